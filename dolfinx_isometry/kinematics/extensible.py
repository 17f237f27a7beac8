"""A sheet that can stretch: the Morley subspace of DG2.

Its nodes hold u at each vertex, and the slope across each edge at its midpoint. A crease's edge has
a slope for each of its sides.
"""

from functools import cached_property

import numpy as np
import scipy.sparse
import ufl
from dolfinx.common import IndexMap
from ufl.core.expr import Expr

from dolfinx_isometry.fem import taylor
from dolfinx_isometry.fem.cells import Cells, Exchange
from dolfinx_isometry.fem.kernels import evaluate
from dolfinx_isometry.fem.symbols import Symbols, entries
from dolfinx_isometry.kinematics.base import Kinematics
from dolfinx_isometry.kinematics.displacement import FLAT, Displacement, columns
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.kinematics.stiefel import tangents
from dolfinx_isometry.parallel import Array

_MESSAGE_TAG = 1729


class Stretching(Displacement):
    """The state moved by an increment of its Taylor coefficients."""

    @property
    def normal(self) -> Expr:
        """That of the three vertices' plane. Left unnormalised, it is only quadratic."""
        first, second, third = (FLAT * corner + self.at(corner) for corner in self.s.corners)
        return ufl.cross(second - first, third - first) / ufl.det(self.s.jacobian)

    @property
    def turned(self) -> Expr:
        """From the polar decomposition ∇y = R U. The turn about the normal is first order only."""
        frames, change = self.s.frames, columns(self.part(1), self.part(2))
        stretch = tangents(frames).T * self.still.tangents
        along, across = tangents(frames).T * change, frames[:, 2]
        spin = (along[1, 0] - along[0, 1]) / ufl.tr(stretch)
        tilt = ufl.dot(ufl.dot(across, change), ufl.inv(stretch))
        restretch = along - spin * ufl.as_matrix([[0, -1], [1, 0]]) * stretch
        tilt -= ufl.dot(tilt, restretch * ufl.inv(stretch)) - spin / 2 * ufl.perp(tilt)
        return self.s.turned + ufl.as_vector([tilt[1], -tilt[0], spin])


class Extensible(Kinematics):
    """Nodes are numbered after DOLFINx's vertices and edges, and live on the same ranks.

    Attributes:
        signs: Whether a node's slope is along its cell's outward normal, or against it. (cells, 6).
    """

    extensible = True
    block = 3
    moved = Stretching
    touching = np.eye(3)

    def __init__(self, cells: Cells, creased: Array) -> None:
        self.cells = cells
        normals = cells.normals
        # The two cells of an edge compute exactly opposite normals.
        along = np.where(normals[..., 0] == 0, normals[..., 1], normals[..., 0]) > 0
        self.signs = np.hstack([np.ones(along.shape), np.where(along, 1.0, -1.0)])
        self.nodes, own = _number_nodes(cells, creased, along)
        self._own = own
        self.cell_nodes = own if cells.comm.size == 1 else self._ghosted(own)
        self._taylor = cells.with_ghosts(_taylor_maps(cells) * self.signs[:, None])
        pointers = np.arange(0, 6 * own.size + 1, 6, dtype=np.int32)
        self._to_taylor = scipy.sparse.csr_array(
            (self._taylor[: cells.count].ravel(), own.repeat(6, axis=0).ravel(), pointers),
            shape=(own.size, self.nodes.local_count),
        )
        self._from_taylor = self._to_taylor.T

    def _ghosted(self, own: Array) -> Array:
        numbers = self.cells.with_ghosts(self.nodes.numbers[own])[self.cells.count :]
        local = self.nodes.index_map.global_to_local(numbers.ravel()).reshape(-1, 6)
        return np.vstack([own, local])

    def push_forward(self, state: State, step: Array) -> Array:
        return (self._to_taylor @ self.nodes.with_ghosts(step)).reshape(-1, 6, 3)

    def pull_back(self, state: State, forces: Array) -> Array:
        return self.nodes.summed(self._from_taylor @ forces.reshape(-1, 3))

    def pull_back_matrices(self, cells: Array, matrices: Array) -> Array:
        count, sides = cells.shape
        maps = self._taylor[cells].swapaxes(2, 3)
        half = (maps @ matrices.reshape(count, sides, 6, -1)).reshape(matrices.shape)
        return (maps @ half.swapaxes(1, 2).reshape(count, sides, 6, -1)).reshape(matrices.shape)

    def retract(self, state: State, step: Array) -> State:
        return self.reframed(state, state.coefficients + self.push_forward(state, step))

    def reframed(self, state: State, coefficients: Array) -> State:
        """The state with other coefficients, and the frames and turns that go with them."""
        data = State(coefficients, state.frames, state.turned, {}).data()
        values = evaluate(self.cells, _frames_and_turn, **data)
        frames = np.ascontiguousarray(values[:, :9]).reshape(-1, 3, 3)
        return State(coefficients, frames, state.turned + values[:, 9:], state.extras)

    def node_values(self, coefficients: Array, owners: Array | slice = slice(None)) -> Array:
        """Some cells' three vertex values and three outward slopes, (cells, 6, 3)."""
        cells, own = self.cells, coefficients[owners]
        offsets, normals = (
            cells.corners[owners] - cells.centres[owners, None],
            cells.normals[owners],
        )
        (x, y), (a, b) = np.moveaxis(-offsets / 2, 2, 0), np.moveaxis(normals, 2, 0)
        slopes = np.stack([0 * x, a, b, a * x, a * y + b * x, b * y], axis=2)
        return np.concatenate([taylor.basis(offsets), slopes], axis=1) @ own

    def at_nodes(self, values: Array, nodes: Array | None = None) -> Array:
        """The sum at each owned node of rows that belong to local nodes, by default each cell's."""
        nodes = (self._own if nodes is None else nodes).ravel()
        rows = values.reshape(len(nodes), values.shape[-1]).T
        sums = [np.bincount(nodes, row, self.nodes.local_count) for row in rows]
        return self.nodes.summed(np.stack(sums, axis=1).astype(float, copy=False))

    @cached_property
    def _node_areas(self) -> Array:
        """A third of the area of the cells around each node."""
        return self.at_nodes(self.cells.areas.repeat(6)[:, None] / 3)

    @cached_property
    def is_vertex(self) -> Array:
        """For each owned node."""
        return np.arange(self.nodes.count) < self.cells.mesh.topology.index_map(0).size_local

    def _at_nodes_in_the_mean(self, coefficients: Array) -> Array:
        weights = self.cells.areas[:, None] / 3 * self.signs
        return self.at_nodes(weights[..., None] * self.node_values(coefficients)) / self._node_areas

    def node_positions(self, state: State, origin: Array) -> Array:
        """y less the origin at each owned vertex, and its slope at each edge."""
        deformation = state.coefficients + self.cells.flat
        deformation[:, 0] -= origin
        return self._at_nodes_in_the_mean(deformation)

    def nearest(self, state: State) -> State:
        means = self._at_nodes_in_the_mean(state.coefficients)
        return self.reframed(state, self.push_forward(state, means))

    def metric(self, floating: bool) -> Array:
        # A slope is one of the gradient's two components.
        weights = np.repeat([floating / self.cells.length**2, 2.0], 3)
        return self.at_nodes((self.cells.areas[:, None] / 3 * weights)[..., None]).repeat(3, axis=1)

    def turns(self, state: State, step: Array) -> Array:
        return np.abs(self.push_forward(state, step)[:, taylor.GRADIENT])

    def forces(self, state: State, gradient: Array) -> Array:
        return gradient.reshape(-1, 6, 3)

    def displaced(self, state: State, shifts: Array) -> State:
        weighted = self.cells.areas[:, None, None] / 3 * shifts
        return self.retract(state, self.at_nodes(weighted, self._own[:, :3]) / self._node_areas)

    def shared(self, flags: Array) -> Array:
        counts = self.at_nodes(flags.astype(float), self._own[:, :3])
        return self.nodes.with_ghosts(counts)[self._own[:, :3]] > 0

    def acting(self, moments: Array, owners: Array) -> Array:
        """Loads act on the vertices' plane, since only bending resists a bulge within the plane."""
        offsets = self.cells.corners[owners] - self.cells.centres[owners][:, None]
        shares = _barycentric(self.cells, owners)
        planes = taylor.basis(offsets)[..., 3:].swapaxes(1, 2) @ shares
        return np.concatenate([moments[:, :3], planes @ moments[:, :3]], axis=1)


def _frames_and_turn(s: Symbols) -> Expr:
    """The rotation in ∇y's polar decomposition, and the rotation vector that leads to it."""
    slopes = Displacement(s, ufl.zero(18)).tangents
    metric = slopes.T * slopes
    root = ufl.sqrt(ufl.det(metric))
    axes = slopes * ufl.inv(metric + root * ufl.Identity(2)) * ufl.sqrt(ufl.tr(metric) + 2 * root)
    frames = columns(axes[:, 0], axes[:, 1], ufl.cross(axes[:, 0], axes[:, 1]))
    turn = s.frames.T * frames
    axis = ufl.as_vector([turn[k, j] - turn[j, k] for j, k in ((1, 2), (2, 0), (0, 1))]) / 2
    sine = ufl.sqrt(ufl.dot(axis, axis) + 1e-60)
    omega = ufl.atan2(sine, (ufl.tr(turn) - 1) / 2) / sine * axis
    return ufl.as_vector([*entries(frames), *entries(omega)])


def _barycentric(cells: Cells, owners: Array | slice) -> Array:
    """The value and the gradient of each vertex's hat function, (cells, 3, 3)."""
    heights = 2 * cells.areas[owners, None] / cells.side_lengths[owners]
    gradients = -cells.normals[owners] / heights[..., None]
    return np.concatenate([np.full((*heights.shape, 1), 1 / 3), gradients], axis=2)


def _taylor_maps(cells: Cells) -> Array:
    """Taylor coefficients from vertex values and outward slopes, (cells, 6, 6).

    A side's function is hλ(λ − 1), where λ is the hat of the vertex opposite and h its height.
    A vertex's is its hat, less that hat's slopes times the sides' functions.
    """
    hats = _barycentric(cells, slice(None))
    x, y = hats[..., 1], hats[..., 2]
    heights = 2 * cells.areas[:, None] / cells.side_lengths
    maps = np.zeros((cells.count, 6, 6))
    for row, values in enumerate((-2 / 9, -x / 3, -y / 3, 2 * x * x, 2 * x * y, 2 * y * y)):
        maps[:, row, 3:] = heights * values
    maps[:, :3, :3] = hats.swapaxes(1, 2)
    maps[:, :, :3] -= maps[:, :, 3:] @ (cells.normals @ hats[..., 1:].swapaxes(1, 2))
    return maps


def _number_nodes(cells: Cells, creased: Array, along: Array) -> tuple[Exchange, Array]:
    """The distribution of the nodes, and each owned cell's local nodes."""
    comm, topology = cells.comm, cells.mesh.topology
    vertices, edges = (Exchange(comm, topology.index_map(k)) for k in (0, 1))
    own_edges = cells.edges[: cells.count]
    split = edges.summed(np.bincount(own_edges[creased], minlength=edges.local_count)) > 0
    # Each entity's first node: the vertices, the edges, and the second slopes of creases.
    counts = np.array([vertices.count, edges.count, split.sum()])
    starts = np.cumsum([0, *counts])
    first = sum(comm.allgather(int(starts[-1]))[: comm.rank])
    seconds = np.where(split, first + starts[2] + np.cumsum(split) - 1, -1)
    kinds = [
        (vertices, first + np.arange(counts[0])),
        (edges, first + starts[1] + np.arange(counts[1])),
        (edges, seconds),
    ]
    ghosts: list[Array] = []
    owners, local = [], []
    for entities, numbers in kinds:
        theirs = entities.with_ghosts(numbers)[entities.count :]
        places = starts[-1] + sum(map(len, ghosts)) + np.cumsum(theirs >= 0) - 1
        local.append(np.concatenate([numbers - first, places]))
        ghosts.append(theirs[theirs >= 0])
        owners.append(entities.index_map.owners[theirs >= 0])
    index_map = IndexMap(
        comm, int(starts[-1]), np.concatenate(ghosts), np.concatenate(owners), _MESSAGE_TAG
    )
    slopes = np.where(creased & ~along, local[2][own_edges], local[1][own_edges])
    own = np.hstack([local[0][cells.vertices[: cells.count]], slopes])
    return Exchange(comm, index_map), own.astype(np.int32)
