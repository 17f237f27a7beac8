"""The unknowns of a shell on one mesh, and its frames and directors in arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Exchange
from dolfinx_isometry.fem.vectors import (
    angle_about,
    cross,
    determinants,
    inner,
    rotation_vectors,
    square_roots,
    tangent_axes,
    turned_about,
    unit,
)
from dolfinx_isometry.models.koiter.element import Element
from dolfinx_isometry.models.koiter.joints.pose import Pose
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.solver.system import State
from dolfinx_isometry.terms.body import Body


@dataclass(frozen=True, eq=False)
class ShellState(State):
    """A shell's state. Each step's turns are absorbed into the directors, so they stay small.

    Attributes:
        directors: The unit normal that an edge's cells share, at each cell's side points.
        branches: At each side point, the angle that picks the kink's branch among multiples of 2π.
            It is the last kink on a crease, and else the kink at rest.
        carried: The stress that the last step predicted: the bending moment's unknowns, and the
            Regge moments of the strain that gives the membrane force at the real thickness.
        poses: The pose of each rigid part.
        tied: The forces of each tie's springs that the last step predicted.
    """

    directors: Array
    branches: Array
    carried: Array
    poses: tuple[Pose, ...] = ()
    tied: tuple[Array, ...] = ()


class Geometry:
    """The layout of a shell's unknowns, and its kinematics in NumPy.

    Arrays at the side points are (cells, 3·order, ...). A kink is the angle about a side from a
    cell's own normal to the director.

    Attributes:
        unknowns: The distribution of the state's unknowns.
        node_dofs, turn_dofs: Each cell's local unknowns, (cells, nodes, 3) and at the side points.
        along: The chart's vector along each side, anticlockwise about the normal.
        leads: The mask of the side points on `Cells.leading` sides, so each point is there once.
        sense: 1 where a side runs the same way as in its leading cell, and else −1.
        hinges: The side points whose kink is a crease's fold. The director stays with the leader.
        rest_sides: The derivative of the rest shape along `along`.
        rest_directors: The leading cell's normals at rest, projected into the mirror on a symmetry
            edge.
        rest_kinks: The kinks at rest.
    """

    def __init__(self, body: Body, element: Element) -> None:
        self.cells = cells = body.cells
        self.element, self.space = element, cells.space(element.state)
        self.unknowns = Exchange(cells.comm, self.space.dofmap.index_map)
        dofs, count = self.space.dofmap.list[: cells.count], 3 * cells.rest.shape[1]
        self.node_dofs, self.turn_dofs = dofs[:, :count].reshape(cells.rest.shape), dofs[:, count:]
        self.along = cells.orientations[:, None, None] * element.sides
        self.leads, self.section = self.at_points(cells.leading), body.section
        self.hinges = self.at_points(body.creased & ~body.clamped & ~cells.leading)
        self._side_slopes = (
            element.sides[:, None] @ lagrange.gradients(element.order, element.points)
        )[:, 0]
        self.rest_sides = self.sides(cells.rest)
        self.rest_lengths = np.sqrt(inner(self.rest_sides, self.rest_sides))
        slopes = lagrange.tangents(cells.rest, lagrange.BARYCENTRE)[:, 0]
        self._to_chart = np.linalg.inv(slopes @ cells.axes[..., :2])
        normals = cells.rest_normals(element.points)
        own = np.concatenate([self.rest_sides, normals], axis=2)
        for each in body.supports:
            if each.edges and each.kind == "symmetry":
                here = self.at_points(each.edges.marked)
                own[here, 3:] = unit(own[here, 3:] @ each.slope_held)
        leaders = self.unknowns.shared(self.turn_dofs, self.leads[..., None] * own)
        self.sense = np.sign(inner(leaders[..., :3], self.rest_sides))
        self.rest_directors = leaders[..., 3:]
        self.rest_kinks = angle_about(unit(self.rest_sides), self.rest_directors, normals)

    def at_points(self, values: Array) -> Array:
        """Repeat a value for each side at each of its side points."""
        return values.repeat(self.element.order, axis=1)

    def without_turns(self, step: Array) -> Array:
        """Return a copy of a step with its turns set to zero."""
        step = step.copy()
        step[self.turn_dofs[self.turn_dofs < len(step)]] = 0
        return step

    def sides(self, nodes: Array) -> Array:
        """Return the derivative of a nodal field along the sides, at the side points."""
        return self._side_slopes @ nodes * self.cells.orientations[:, None, None]

    def tangents(self, nodes: Array) -> Array:
        """Return the unit tangents at the side points, for a nodal displacement."""
        return unit(self.rest_sides + self.sides(nodes))

    def normals(self, nodes: Array, points: Array, owners: Array | slice = slice(None)) -> Array:
        """Return the unit normals at barycentric points of some cells, for a nodal displacement."""
        positions = self.cells.rest[owners] + nodes[owners]
        return lagrange.normals(positions, points, self.cells.orientations[owners])

    def to_axes(self, points: Array, owners: Array | slice = slice(None)) -> Array:
        """Return the maps from reference coordinates to the grown axes, (cells, points, 2, 2)."""
        maps = self._to_rest_axes(points, owners)
        return self.section.stretches(points, owners) @ maps if self.section.grows else maps

    def _to_rest_axes(self, points: Array, owners: Array | slice = slice(None)) -> Array:
        cells, slopes = self.cells, lagrange.tangents(self.cells.rest[owners], points)
        normals = cells.rest_normals(points, owners) if cells.plane is None else cells.plane[:, 2]
        return (slopes @ tangent_axes(normals, self.section.axis)[..., :2]).swapaxes(2, 3)

    def side_measures(self) -> tuple[Array, Array]:
        """Return the grown length of each side at its points, and the weight of a kink there."""
        maps = self.to_axes(self.element.points)
        lengths = np.linalg.norm((maps @ self.element.sides[..., None])[..., 0], axis=2)
        return lengths, np.abs(determinants(maps)) / lengths

    def rest_curvatures(self, points: Array) -> Array:
        """Return II of the rest shape once it has grown, in its axes, (cells, points, 2, 2)."""
        cells = self.cells
        slopes = lagrange.tangents(cells.rest, lagrange.nodes(cells.degree))
        second = lagrange.tangents(slopes.reshape(*slopes.shape[:2], 6), points)
        form = inner(
            second.reshape(*second.shape[:3], 2, 3), cells.rest_normals(points)[:, :, None, None]
        )
        to_chart = np.linalg.inv(self._to_rest_axes(points))
        form = to_chart.swapaxes(2, 3) @ form @ to_chart
        if not self.section.grows:
            return form
        grown = self.section.stretches(points)
        form, back = form @ square_roots(grown.swapaxes(2, 3) @ grown), np.linalg.inv(grown)
        return back.swapaxes(2, 3) @ (form + form.swapaxes(2, 3)) @ back / 2

    def kinks(self, state: ShellState, owners: Array | slice = slice(None)) -> Array:
        """Return the kinks of some cells, each on the branch nearest to `state.branches`."""
        normals, tangents = (
            self.normals(state.nodes, self.element.points, owners),
            self.tangents(state.nodes),
        )
        angles = angle_about(tangents[owners], state.directors[owners], normals)
        branches = state.branches[owners]
        return branches + (angles - branches + np.pi) % (2 * np.pi) - np.pi

    def branches(self, state: ShellState) -> Array:
        """Return `ShellState.branches` brought up to date with the state's kinks at creases."""
        if not len(owners := np.flatnonzero(self.hinges.any(axis=1))):
            return state.branches
        branches = self.rest_kinks.copy()
        branches[owners] = np.where(
            self.hinges[owners], self.kinks(state, owners), branches[owners]
        )
        return branches

    def framed(self, nodes: Array, frames: Array, turned: Array) -> tuple[Array, Array]:
        """Return each cell's rotation for a nodal displacement, and its accumulated rotation.

        The second is `turned` plus the rotation vector from the nearby `frames` to the new ones.
        """
        slopes = lagrange.tangents(self.cells.rest + nodes, lagrange.BARYCENTRE)[:, 0]
        first, second = (self._to_chart @ slopes).swapaxes(0, 1)
        normals = unit(cross(first, second))
        first = unit(first + cross(second, normals))  # The polar decomposition's.
        new = np.stack([first, cross(normals, first), normals], axis=2) @ self.cells.axes.swapaxes(
            1, 2
        )
        return new, turned + rotation_vectors(frames.swapaxes(1, 2) @ new)

    def turned_directors(self, directors: Array, nodes: Array, turns: Array) -> Array:
        """Return the directors, made perpendicular to the displaced sides and then turned."""
        tangents, angles = self.tangents(nodes), self.sense * turns
        upright = unit(directors - inner(directors, tangents)[..., None] * tangents)
        return turned_about(tangents, upright, -angles)

    def mean_directors(self, nodes: Array) -> Array:
        """Return directors for a displacement that comes without any.

        Each cell proposes the director that keeps its kink at rest, and an edge takes their mean.
        At a crease only the leading cell counts.
        """
        normals = self.normals(nodes, self.element.points) * ~self.hinges[..., None]
        normals = turned_about(self.tangents(nodes), normals, -self.rest_kinks)
        return unit(self.unknowns.shared(self.turn_dofs, normals))

    def fold_guesses(self, turned: Array) -> Array:
        """Estimate the kinks at creases, with whole turns, from the cells' total rotations."""
        relative = self.at_points(turned[:, None] - self.cells.across(turned))
        return self.rest_kinks + inner(relative, self.rest_sides) / self.rest_lengths * self.hinges

    def stored(self, values: Array) -> Array:
        """Reorder values at the side points so that they do not depend on the partition."""
        return values[self.cells.owned[:, None], self._stored_order]

    def restored(self, values: Array) -> Array:
        """Reorder stored values at the side points back into this mesh's order."""
        return values[self.cells.owned[:, None], self._stored_order.argsort(axis=1)]

    @cached_property
    def _stored_order(self) -> Array:
        """The side points, sorted by their barycentric coordinates in the stored corner order."""
        corners = self.cells.stored(np.tile(np.arange(3), (self.cells.count, 1)))
        return (np.array([0, 1, np.pi]) @ self.element.points.T[corners]).argsort(axis=1)

    def continuous(self, nodes: Array) -> Array:
        """Make a nodal field continuous, by averaging the cells' values at each node."""
        ones = np.ones((*nodes.shape[:2], 1))
        sums = self.unknowns.shared(self.node_dofs[..., 0], np.concatenate([nodes, ones], axis=2))
        return sums[..., :3] / sums[..., 3:]
