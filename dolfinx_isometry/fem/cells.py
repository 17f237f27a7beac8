"""The distributed cells of a sheet as arrays, and DOLFINx's spaces and functions on them."""

from __future__ import annotations

from functools import cached_property
from math import prod

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la
from dolfinx.common import IndexMap
from numpy.typing import ArrayLike
from ufl import AbstractFiniteElement

from dolfinx_isometry.fem import lagrange, taylor
from dolfinx_isometry.fem.fitting import fitted
from dolfinx_isometry.fem.lagrange import SIDE_ENDS
from dolfinx_isometry.fem.vectors import cross, in_space, inner, tangent_axes, unit
from dolfinx_isometry.parallel import Array, reduce, total
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.sheet.geometry.triangles import cells_and_sides
from dolfinx_isometry.sheet.meshes import surface
from dolfinx_isometry.sheet.meshes.model import to_triangles

# Curved sides may change a corner's angle by this share of its distance from 0° or 180°, where the
# cell's map would be singular.
MOST_BULGE = 0.8


class Exchange:
    """Moves the rows of arrays between ranks, by an index map. Owned rows come before ghosts."""

    def __init__(self, comm: MPI.Comm, index_map: IndexMap) -> None:
        self.comm, self.index_map, self.count = comm, index_map, index_map.size_local
        self.local_count = self.count + index_map.num_ghosts
        self.global_count = index_map.size_global
        self._vectors: dict[int, la.Vector] = {}

    @cached_property
    def numbers(self) -> Array:
        """The global number of each row."""
        return np.concatenate([np.arange(*self.index_map.local_range), self.index_map.ghosts])

    def with_ghosts(self, owned: Array) -> Array:
        """Return the owned rows followed by the ghost rows, which their owners supply."""
        if self.comm.size == 1:
            return owned
        vector, rows = self._rows(owned.shape[1:])
        rows[: self.count] = owned
        vector.scatter_forward()
        return rows.astype(owned.dtype)

    def summed(self, local: Array) -> Array:
        """Return the owned rows, with the other ranks' ghost contributions added."""
        if self.comm.size == 1:
            return local
        vector, rows = self._rows(local.shape[1:])
        rows[:] = local
        vector.scatter_reverse(la.InsertMode.add)
        return rows[: self.count].copy()

    def assembled(self, rows: Array, values: Array) -> Array:
        """Assemble values at the local `rows`, summed over all ranks, and return the owned rows."""
        shape = values.shape[rows.ndim :]
        columns = values.reshape(rows.size, prod(shape)).T
        sums = [np.bincount(rows.ravel(), column, self.local_count) for column in columns]
        return self.summed(np.stack(sums, axis=1).astype(float).reshape(-1, *shape))

    def shared(self, rows: Array, values: Array) -> Array:
        """Assemble values as `assembled` does, and return the sum at each entry of `rows`."""
        return self.with_ghosts(self.assembled(rows, values))[rows]

    def _rows(self, shape: tuple[int, ...]) -> tuple[la.Vector, Array]:
        if (size := prod(shape)) not in self._vectors:
            self._vectors[size] = la.vector(self.index_map, size)
        return self._vectors[size], self._vectors[size].array.reshape(-1, *shape)


class Cells(Exchange):
    """The geometry and topology of a mesh, as arrays that have a row for each owned cell.

    Args:
        given: The plate's own sheet, if this one was refined or coarsened from it.
        degree: The polynomial degree of the displacement.
        curved: Whether cells follow the sheet's arcs and surface, as polynomials of that degree.

    Attributes:
        dimension: The number of coordinates: 2 on a sheet parallel to the xy-plane, and else 3.
        corners: The vertices, (cells, 3, dimension).
        orientations: 1 if the corners run anticlockwise seen from the positive side, and else −1.
        plane: If the sheet is flat, two axes in it and its normal, as columns.
        rest: The positions at rest of the displacement's nodes, (cells, nodes, 3).
        perfect: Those positions without any imperfection. Places are given on this shape.
        length: The sheet's size: √12 times its radius of gyration, or a rectangle's diagonal.
        vertices, edges: Their local numbers in the mesh, (cells, 3), for ghost cells too.
        domains: The UFL domains that a user's expression may use: this mesh and the given one.
        leaders: The mask of the cells that lead at their sides, if the other cell is not one too.
    """

    leaders: Array | bool = False

    def __init__(
        self, sheet: Sheet, given: Sheet | None = None, degree: int = 2, curved: bool = False
    ) -> None:
        self.sheet, self.mesh, self.degree = sheet, sheet.mesh, degree
        self.given, self.as_given = given or sheet, given is None or given is sheet
        self.domains = [each.mesh.ufl_domain() for each in (sheet, self.given)]
        topology, self.dimension = self.mesh.topology, self.mesh.geometry.dim
        super().__init__(self.mesh.comm, topology.index_map(2))
        self.owned = np.arange(self.count, dtype=np.int32)
        self._spaces: dict[AbstractFiniteElement, fem.FunctionSpace] = {}
        topology.create_connectivity(2, 1)
        self.vertices = topology.connectivity(2, 0).array.reshape(-1, 3)
        self.edges = topology.connectivity(2, 1).array.reshape(-1, 3)

        self.corners = taylor.corners(sheet)
        self.centres = (self.corners[:, 0] + self.corners[:, 1] + self.corners[:, 2]) / 3
        self.sides = self.corners[:, SIDE_ENDS[:, 1]] - self.corners[:, SIDE_ENDS[:, 0]]
        self.side_lengths = np.sqrt(inner(self.sides, self.sides))
        self.areas = _spans(self.sides[:, 1:])
        self.orientations, normal = surface.orientations(sheet), surface.plane_normal(sheet)
        self.plane = None if normal is None else tangent_axes(normal)
        self.diameters = self.side_lengths.max(axis=1)
        self.area = total(self.comm, self.areas)
        self.centroid = reduce(self.comm, self.areas @ self.centres) / self.area
        spread = self.areas @ (self.centres - self.centroid) ** 2
        spread = spread.sum() + (self.areas @ self.side_lengths**2).sum() / 36
        self.length = float(np.sqrt(12 * total(self.comm, spread) / self.area))
        self.rest = self.in_space(lagrange.nodes(degree) @ self.corners)
        self.curved = curved and degree > 1 and self._follow_curves()
        self.perfect = self.rest

    def displace(self, offsets: Array) -> None:
        """Move the nodes at rest by an imperfection."""
        self.rest, self.plane, self.curved = self.perfect + offsets, None, self.degree > 1
        vars(self).pop("axes", None)

    def rest_normals(self, points: Array, owners: Array | slice = slice(None)) -> Array:
        """Return the positive unit normals at rest at barycentric points, (cells, points, 3)."""
        if self.plane is not None:
            return np.broadcast_to(self.plane[:, 2], (len(self.owned[owners]), points.shape[-2], 3))
        return lagrange.normals(self.rest[owners], points, self.orientations[owners])

    @cached_property
    def axes(self) -> Array:
        """Two tangent axes and the normal at each barycentre, as columns, (cells, 3, 3)."""
        if self.plane is not None:
            return np.broadcast_to(self.plane, (self.count, 3, 3))
        return tangent_axes(self.rest_normals(lagrange.BARYCENTRE)[:, 0])

    @cached_property
    def chart(self) -> Array:
        """The corners in the coordinates of the Taylor basis, (cells, 3, 2). Collective."""
        return taylor.charted(self.sheet)

    @cached_property
    def tangents(self) -> Array:
        """The unit vector in space along each straight side, anticlockwise, (cells, 3, 3)."""
        turning = self.orientations[:, None] * [1, -1, 1]
        return in_space(self.sides * (turning / self.side_lengths)[..., None])

    @cached_property
    def normals(self) -> Array:
        """The outward unit normal of each straight side in its cell's plane, (cells, 3, 3)."""
        upward = unit(cross(self.tangents[:, 0], self.tangents[:, 1])) * self.orientations[:, None]
        return cross(self.tangents, upward[:, None])

    @cached_property
    def valences(self) -> Array:
        """The number of cells that share each side, (cells, 3)."""
        return np.bincount(self.edges.ravel())[self.edges[: self.count]]

    @cached_property
    def neighbours(self) -> Array:
        """The neighbour across each side, as 3·cell + side, or −1 at the boundary, (cells, 3).

        Where more than two cells meet, each names the next in a ring.
        """
        edges = self.edges.ravel().astype(np.int64)
        slots = np.argsort(edges * self.global_count + self.numbers.repeat(3))
        last = np.append(np.diff(edges[slots]) > 0, True)[: len(slots)]
        following = np.roll(slots, -1)
        following[last] = slots[np.roll(last, 1)]
        beyond = np.empty_like(slots)
        beyond[slots] = np.where(following == slots, -1, following)
        return beyond.reshape(-1, 3)[: self.count]

    @cached_property
    def leading(self) -> Array:
        """A mask (cells, 3) that picks each edge in just one of its cells, on any partition.

        The leading cell is the one in `leaders`, or else the one that lies towards −x of the edge,
        or else −y, or else −z.
        """
        leaders = np.reshape(self.leaders, (-1, 1))
        scores = self.with_ghosts(self.normals @ [1.0, 1e-6, 1.7e-9] + 4 * leaders)
        best = np.full(self.edges.max(initial=0) + 1, -np.inf)
        np.maximum.at(best, self.edges, scores)
        return (scores == best[self.edges])[: self.count]

    @cached_property
    def folds(self) -> Array:
        """The angle at rest between the normals at each side, or π at a junction. Collective."""
        if self.plane is not None:
            return np.zeros((self.count, 3))
        own = self.rest_normals((1 - np.eye(3)) / 2)
        return np.where(
            self.valences > 2, np.pi, np.arccos(inner(own, self.beyond(own)).clip(-1, 1))
        )

    @cached_property
    def vertex_exchange(self) -> Exchange:
        """The exchange for arrays that have a row for each vertex."""
        return Exchange(self.comm, self.mesh.topology.index_map(0))

    def vertex_sums(self, values: Array) -> Array:
        """Replace each corner's value, (cells, 3, ...), by the sum at its vertex. Collective."""
        return self.vertex_exchange.shared(self.vertices[: self.count], values)

    def interior_facets(self, marked: Array | bool = True) -> Array:
        """Return the marked interior edges as (cell, side, cell, side) for `dS`, each once."""
        slots = np.flatnonzero(marked & self.leading & (self.neighbours >= 0))
        pairs = np.stack([slots, self.neighbours.ravel()[slots]], axis=1)
        return np.stack(np.divmod(pairs, 3), axis=2).reshape(-1, 4)

    def across(self, values: Array) -> Array:
        """Return the neighbours' values for each side, (cells, 3, ...), from one value per cell.

        A side on the boundary gets its own cell's value.
        """
        beyond = np.where(self.neighbours < 0, self.owned[:, None], self.neighbours // 3)
        return self.with_ghosts(values)[beyond]

    def beyond(self, values: Array) -> Array:
        """Return the neighbour's value at each side, from values at each side, (cells, 3, ...)."""
        sides = np.where(self.neighbours < 0, np.arange(3), self.neighbours % 3)
        return self.across(values)[self.owned[:, None], np.arange(3), sides]

    def in_space(self, points: Array) -> Array:
        """Return points with three coordinates, adding the sheet's elevation if they have two."""
        if points.shape[-1] == 3:
            return points
        heights = np.full((*points.shape[:-1], 1), self.sheet.elevation)
        return np.concatenate([points, heights], axis=-1)

    def place(self, owners: Array | slice, points: Array) -> Array:
        """Return the positions at rest of barycentric points ([cells,] points, 3) in some cells."""
        if self.curved:
            return lagrange.evaluate(self.perfect[owners], points)[..., : self.dimension]
        return points @ self.corners[owners]

    def sizes(self, owners: Array, simplices: Array, points: Array | None = None) -> Array:
        """Return the lengths or areas at rest of barycentric simplices in some cells.

        With points, each size uses the Jacobian at each point, (cells, points), for quadrature.
        """
        arms = simplices[..., 1:, :] - simplices[..., :1, :]
        if points is None or not self.curved:
            sizes = _spans(arms @ self.corners[owners])
            return sizes if points is None else sizes[:, None].repeat(points.shape[-2], axis=1)
        return _spans(arms[..., None, :, 1:] @ lagrange.tangents(self.perfect[owners], points))

    def space(self, element: AbstractFiniteElement) -> fem.FunctionSpace:
        """Return the space of a UFL element on this mesh. The first call is collective."""
        if element not in self._spaces:
            self._spaces[element] = fem.functionspace(self.mesh, element)
        return self._spaces[element]

    def function(self, values: Array, element: AbstractFiniteElement | None = None) -> fem.Function:
        """Return a discontinuous function, by default from nodal values (cells, nodes, ...)."""
        element = element or lagrange.element(lagrange.degree_of(values.shape[1]), values.shape[2:])
        function = fem.Function(self.space(element))
        self.assign(function, values)
        return function

    def cellwise(self, values: ArrayLike, shape: tuple[int, ...] = ()) -> fem.Function:
        """Return a DG0 function, from a value for each cell or one for all."""
        return self.function(np.broadcast_to(values, (self.count, *shape))[:, None])

    def constant(self, value: ArrayLike) -> fem.Constant:
        """Return a constant, whose value can change without a form being compiled again."""
        return fem.Constant(self.mesh, np.array(value, dtype=np.float64))

    def assign(self, function: fem.Function, values: Array) -> None:
        """Set a discontinuous function, whose unknowns DOLFINx numbers cell by cell. Collective."""
        vector = function.x
        vector.array[: values.size] = values.ravel()
        if self.comm.size > 1:
            vector.scatter_forward()

    def stored(self, values: Array) -> Array:
        """Reorder nodal values (cells, nodes, ...) so that they do not depend on the partition."""
        return values[self.owned[:, None], self._stored_order(values.shape[1])]

    def restored(self, values: Array) -> Array:
        """Reorder stored nodal values back into this mesh's order."""
        return values[self.owned[:, None], self._stored_order(values.shape[1]).argsort(axis=1)]

    def _stored_order(self, count: int) -> Array:
        """Return the stored order of each cell's nodes."""
        return lagrange.stored_order(lagrange.degree_of(count))[self._corner_orders]

    @cached_property
    def _corner_orders(self) -> Array:
        """The stored order of the corners: anticlockwise from the least in x, then y, then z."""
        first = np.lexsort(np.moveaxis(self.corners, 2, 0)[::-1])[:, 0]
        second = (first + self.orientations.astype(int)) % 3
        return 2 * first + second - (second > first)

    def _follow_curves(self) -> bool:
        """Move the nodes onto the sheet's surface or arcs, and return whether it has any."""
        if self.dimension == 3:
            if curved := surface.is_curved(self.sheet):
                self.rest = fitted(self.sheet, self.degree, self.valences == 2, self.beyond)
            return curved
        arcs, angles = to_triangles(self.sheet).arcs, np.zeros((self.count, 3))
        angles[cells_and_sides(arcs)] = arcs[:, 2]
        if not total(self.comm, angles != 0):
            return False
        # Each corner's angle changes by those of its two sides, and must stay within (0°, 180°).
        lengths = self.side_lengths
        squares = (lengths**2).sum(axis=1, keepdims=True) - 2 * lengths**2
        corner = np.arccos(squares * lengths / (2 * lengths.prod(axis=1, keepdims=True)))
        change = angles.sum(axis=1, keepdims=True) - angles
        room = MOST_BULGE * np.where(change > 0, np.pi - corner, corner)
        share = (room / np.maximum(np.abs(change), room)).min(axis=1)
        angles = angles * np.minimum(share[:, None], self.across(share))
        nodes = lagrange.nodes(self.degree)
        for side, (a, b) in enumerate(SIDE_ENDS):
            owners = np.flatnonzero(angles[:, side])
            angle, along = angles[owners, side, None], nodes[:, b] - nodes[:, a]
            # Zlámal's blending: the arc's gap from its chord fades towards the opposite vertex.
            fading = 4 * nodes[:, a] * nodes[:, b] / np.maximum(1 - along**2, 1e-9)
            forwards = np.sin(angle * along) / np.sin(angle) - along
            outwards = np.sin(angle * (1 + along) / 2) * np.sin(angle * (1 - along) / 2)
            outwards *= 2 / np.sin(angle) * lengths[owners, side, None]
            gap = forwards[..., None] * self.sides[owners, side, None]
            gap += outwards[..., None] * self.normals[owners, side, None, :2]
            self.rest[owners, :, :2] += fading[:, None] * gap / 2
        return True


def _spans(arms: Array) -> Array:
    """Return the length of one vector, or the area of the triangle that two vectors span."""
    vectors = arms[..., 0, :]
    if arms.shape[-2] == 2:
        vectors = cross(in_space(vectors), in_space(arms[..., 1, :])) / 2
    return np.sqrt(inner(vectors, vectors))
