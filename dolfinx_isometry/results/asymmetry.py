"""Warns of materials, loads, motions and obstacles that are not symmetric about a mirror.

A mirror gives the sheet's other half the image of everything on this one. That may well be meant
for what stands clear of the mirror, so only what reaches it is judged.
"""

from collections.abc import Iterator

import numpy as np

from dolfinx_isometry.fem.data import Datum, present
from dolfinx_isometry.fem.edges import Edges, Line
from dolfinx_isometry.fem.vectors import cross, in_space, inner, tangent_axes, unit
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.values import Field
from dolfinx_isometry.records import percent
from dolfinx_isometry.sheet import select_points
from dolfinx_isometry.solver.system import Parameters, S
from dolfinx_isometry.terms.contact.barrier import contact_in
from dolfinx_isometry.terms.material.laminate import skew_coupling
from dolfinx_isometry.terms.supports import Support

# The fraction of a stiffness that skew coupling may take. Balanced stacks of many plies have less.
COUPLED = 0.02
# This fraction of a vector or a tensor may be skew, since curved cells and interpolants add some.
SKEW = 0.03
# A line at less than this angle to a mirror's normal goes on through it, and has no corner there.
SQUARELY = np.cos(np.radians(25))
# A point within this fraction of the sheet's size is on the mirror, however it was rounded.
ON_THE_MIRROR = 1e-3
# A strain, or a fraction of the sheet's size, is rounding if it is below this.
ROUNDING = 1e-9
# Newton's method finds where an obstacle's surface meets a mirror in far fewer steps than this.
SEARCH_STEPS = 20


def mirror_warnings(model: Model[S]) -> list[str]:
    """Return a warning for each mirror that some of the problem is not symmetric about."""
    found = []
    for support in model.body.supports:
        if support.kind == "symmetry" and support.edges:
            mirror = _Mirror(model, support.edges, support.normal)
            names = [*mirror.materials(), *mirror.loads(), *mirror.motions(), *mirror.obstacles()]
            found += [
                f"The problem is not symmetric about the mirror {support.in_words()}, because of "
                f"{' and '.join(dict.fromkeys(names))}. The answer is for a sheet whose other half "
                "has the mirror image instead. If that is not meant, model the whole sheet."
            ] * bool(names)
    return found


class _Mirror:
    """One mirror. Its public methods yield the names of what is not symmetric. All collective."""

    def __init__(self, model: Model[S], edges: Edges, normal: Array) -> None:
        self.model, self.cells, self.edges, self.normal = model, model.cells, edges, normal
        self.origin = self.cells.in_space(edges.centre)
        self.times = [Parameters(t) for t in model.body.loading.times]

    def _is_on(self, points: Array) -> Array:
        heights = (self.cells.in_space(points) - self.origin) @ self.normal
        return np.abs(heights) < ON_THE_MIRROR * self.cells.length

    def _exceeds(self, skew: Array, whole: Array) -> bool:
        comm = self.cells.comm
        return largest(comm, np.abs(skew)) > SKEW * max(largest(comm, np.abs(whole)), 0)

    def _meeting(self, line: Line) -> Array:
        """Mark the ends at which a line's segments go through the mirror or lie in it."""
        ends, ways = self._is_on(line.ends), in_space(line.ends[:, 1] - line.ends[:, 0])
        square = np.abs(ways @ self.normal) > SQUARELY * np.linalg.norm(ways, axis=1)
        return ends & (square | ends.all(axis=1))[:, None]

    def materials(self) -> Iterator[str]:
        section, edges, middles = self.model.body.section, self.edges, (1 - np.eye(3)) / 2
        normals = self.cells.rest_normals(middles)[edges.marked]
        across = unit(self.normal @ tangent_axes(normals, section.axis)[..., :2])
        for label, material in enumerate(section.materials):
            if material.layers:
                shares = skew_coupling(
                    material.stack, across[section.labels[edges.owners] == label]
                )
                if (share := largest(self.cells.comm, shares)) > COUPLED:
                    yield f"the layers, whose skew can take {percent(share, 0)} of their stiffness"
        along = across[:, ::-1] * [-1, 1]
        for name in sorted(section.prefers):
            for time in self.times:
                tensors = section.preferred(name, time, middles)
                skew = np.einsum("ni,nij,nj->n", across, tensors[edges.marked], along)
                scale = self.cells.length if name == "curvature" else 1.0
                if self._exceeds(scale * skew, np.append(scale * tensors, ROUNDING)):
                    yield f"the preferred {name}"

    def _is_across(self, force: Field, points: Array, owners: Array, chosen: Array) -> bool:
        """Return whether a force has a part normal to the mirror at the chosen corners."""
        datum = Datum(self.cells, "a force", force, (3,))
        forces = datum(points[chosen], owners[np.nonzero(chosen)[0]])
        return self._exceeds(forces @ self.normal, datum(points.mean(axis=1), owners))

    def loads(self) -> Iterator[str]:
        body, cells, plate = self.model.body, self.cells, self.model.body.plate
        beside = self._is_on(cells.corners)
        for name, force in (("the force", plate.force), ("gravity", plate.gravity)):
            if force is not None and self._is_across(force, cells.corners, cells.owned, beside):
                yield f"{name} across it"
        for patch in (each for each in plate.area_loads if present(each.force)):
            parts = body.cells_under(patch.on, "an area load").loaded
            corners = parts.corners @ cells.corners[parts.owners]
            if self._is_across(patch.force, corners, parts.owners, self._is_on(corners)):
                yield "an area load across it"
        for load in (each for each in plate.edge_loads if present(each.force)):
            line = Line(cells, body.line_under(load.on, through_cells=not present(load.moment)))
            if self._is_across(load.force, line.ends, line.owners, self._meeting(line)):
                yield "an edge load across it"
        for each in plate.point_loads:
            places = (
                each.points if each.on is None else select_points(cells.sheet, each.on, every=True)
            )
            skew = self._is_on(places[:, : self.cells.dimension]) * (self.normal @ each.force)
            if self._exceeds(skew, np.array(each.force)):
                yield "a point load across it"

    def motions(self) -> Iterator[str]:
        for support in self.model.body.supports:
            if support.moves and any(self._moves_across(support, time) for time in self.times):
                yield f"the motion of the {support.kind} {support.in_words()}"

    def _moves_across(self, support: Support, time: Parameters) -> bool:
        """Return whether a support pulls the sheet off the mirror, or tilts a line through it."""
        if not (line := support.edges):
            return False
        ends = self._meeting(line)
        points, owners = line.ends[ends], line.owners[np.nonzero(ends)[0]]
        whole = support.moved(line.midpoints, line.owners, time) @ support.held
        shifts = support.moved(points, owners, time) @ support.held @ self.normal
        turn = support.rotation_vector(time)
        tilt = np.tile(cross(turn, self.normal) @ support.held, (len(points), 1))
        return self._exceeds(shifts, whole) | self._exceeds(tilt, turn)

    def obstacles(self) -> Iterator[str]:
        contact, reach = contact_in(self.model.terms), self.cells.length
        flatten = np.eye(3) - np.outer(self.normal, self.normal)
        for index, body in enumerate(contact.distances if contact else ()):
            for time in (Parameters(0.0), *self.times):
                points = self.cells.in_space(self.edges.midpoints) - body.motion(time) + body.shift
                for _ in range(SEARCH_STEPS):
                    gaps, slopes, _ = body.sample(points)
                    ways = slopes @ flatten
                    steps = gaps / np.maximum(inner(ways, ways), SKEW**2)
                    points = points - steps.clip(-reach, reach)[:, None] * ways
                # A body that only touches the mirror, as a wall may, does not go through it.
                cut = (np.abs(gaps) < ROUNDING * reach) & (inner(ways, ways) > SKEW**2)
                if self._exceeds(slopes[cut] @ self.normal, slopes[cut]):
                    yield f"obstacle {index}"
