"""Forces of fixed direction: on areas, on lines and at points, and the sheet's weight."""

import numpy as np
import ufl

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.data import Datum, densities, present
from dolfinx_isometry.fem.edges import Line
from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.fem.moments import cell_moments, moments
from dolfinx_isometry.fem.points import Points, in_words
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.plate.loads import AreaLoad, EdgeLoad, PointLoad
from dolfinx_isometry.plate.ramps import Ramp, RampLike
from dolfinx_isometry.plate.values import Field
from dolfinx_isometry.records import Record
from dolfinx_isometry.sheet import select_points
from dolfinx_isometry.sheet.geometry.clipping import Parts
from dolfinx_isometry.solver.system import Parameters, State
from dolfinx_isometry.terms import marks
from dolfinx_isometry.terms.base import Integral, Kind, LoadScales, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.deformation import Deformation
from dolfinx_isometry.terms.totals import Spread

# About this many points of a point load are tested for lying on a support, to bound the cost.
SAMPLED_POINTS = 100


def energy(sheet: Deformation, s: Symbols) -> ufl.Form:
    """Return −∫f·u, where f is the polynomial that does the same work as all of a cell's forces."""
    return -ufl.dot(s.f, sheet.u) * s.dx


class Forces(Term):
    """The sum of all the dead loads, as one term."""

    name = "a force"

    def __init__(self, body: Body) -> None:
        self.body, plate, cells = body, body.plate, body.cells
        self._moments = {Ramp(): np.zeros_like(cells.rest)}
        self._arrows: list[tuple[str, Array, Array]] = []
        self._warnings: list[str] = []
        self._gross = 0.0
        if present(plate.force):
            self._on_cells("force", plate.ramp, plate.force)
        if plate.gravity is not None and present(plate.gravity):
            weights = body.masses.moments(cells.degree)[..., None] * np.array(plate.gravity)
            self._add("area_force", plate.ramp, cells.owned, weights, cells.centres, cells.areas)
            self.singular_points = body.masses.points
        for area in plate.area_loads:
            patch = body.cells_under(area.on, "an area load").loaded
            if present(area.force):
                self._on_cells("an area load's force", area.ramp, area.force, patch)
            self._totals("area_force", area, patch)
        for line in plate.edge_loads:
            segments = body.line_under(line.on, through_cells=not present(line.moment))
            if present(line.force):
                self._on_line(line.ramp, line.force, Line(cells, segments))
            self._totals("edge_force", line, segments)
        for point in plate.point_loads:
            self._at_points(point)
        parts = [
            (ramp, densities(cells, each) / body.section.reference)
            for ramp, each in self._moments.items()
        ]
        self._force, self._now = body.loading.field("force", parts), cells.function(0 * cells.rest)
        self.integrals = [Integral(energy, {"f": self._now}, Kind.LINEAR)]
        del self._moments
        self.warnings, gross = self._warnings, self._gross / body.section.reference
        if body.loading.had("force"):
            points, weights = lagrange.quadrature(2, cells.degree)
            means = weights @ lagrange.evaluate(self._force.earlier, points)
            gross += cells.areas @ np.abs(means).max(axis=1)
        self.load_scales = LoadScales(force=total(cells.comm, gross) / cells.area)

    def set_parameters(self, parameters: Parameters) -> None:
        self.body.cells.assign(self._now, self._force(parameters))

    def _add(
        self, kind: str, given: RampLike, owners: Array, values: Array, points: Array, sizes: Array
    ) -> None:
        sums = self._moments.setdefault(ramp := Ramp.of(given), 0 * self.body.cells.rest)
        np.add.at(sums, owners, values)
        self._gross += ramp.peak() * np.abs(values.sum(axis=1)).max(axis=1).sum()
        self._arrows.append((kind, points, values.sum(axis=1) / sizes[:, None]))

    def _totals(self, kind: str, load: AreaLoad | EdgeLoad, parts: Parts) -> None:
        if not (present(load.total_force) or present(load.total_moment)):
            return
        cells, spread = self.body.cells, Spread.over(self.body.cells, parts)
        values = spread.traction(load.total_force, load.total_moment)[0]
        sizes = np.maximum(cells.sizes(parts.owners, parts.corners), 1e-300)
        middles = spread.places.mean(axis=1)[:, : cells.dimension]
        self._add(kind, load.ramp, parts.owners, values, middles, sizes)

    def _on_cells(
        self,
        name: str,
        ramp: RampLike,
        force: Field,
        patch: Parts | None = None,
    ) -> None:
        cells = self.body.cells
        found = cell_moments(Datum(cells, name, force, (3,)), patch)
        self._warnings += found.warnings
        self._add("area_force", ramp, cells.owned, found.values, cells.centres, cells.areas)

    def _on_line(self, ramp: RampLike, force: Field, line: Line) -> None:
        cells = self.body.cells
        datum = Datum(cells, "an edge load's force", force, (3,))
        found = moments(datum, line.owners, line.barycentric)
        self._warnings += found.warnings
        values = found.values * line.shares[:, None, None]
        self._add("edge_force", ramp, line.owners, values, line.midpoints, line.lengths)
        free = whole = values.sum(axis=1)
        for support in self.body.supports:
            if support.edges:
                held = support.edges.marked[line.owners, line.facets] & (line.facets >= 0)
                free = free - held[:, None] * (free @ support.held)
        if total(cells.comm, np.abs(free)) < 1e-9 * total(cells.comm, np.abs(whole)):
            self._warnings.append(supported_load_warning("force", line))

    def _at_points(self, load: PointLoad) -> None:
        cells, places = self.body.cells, load.points
        if load.on is not None:
            places = select_points(cells.sheet, load.on, every=True, what="a point load")
        points = Points(cells, places, "point load")
        basis = lagrange.basis(cells.degree, points.barycentric)
        values = (points.shares[:, None] * basis)[..., None] * np.array(load.force, float)
        self._add(
            "point_force",
            load.ramp,
            points.owners,
            values,
            points.points[points.which],
            points.shares,
        )
        sample = points.points[:: 1 + len(points.points) // SAMPLED_POINTS]
        free = np.tile(np.array(load.force, float), (len(sample), 1))
        for support in self.body.supports:
            if support.edges:
                free -= support.edges.touch(sample)[:, None] * (free @ support.held)
        if np.abs(free).max(initial=0) < 1e-9 * np.abs(load.force).max():
            self._warnings.append(
                f"The point load at {in_words(sample[0])} goes straight into a support, "
                "and cannot bend the sheet. Put it on a free part."
            )
        elif np.any(load.force):
            self.singular_points = [*self.singular_points, *points.points]
            size = (
                Ramp.of(load.ramp).peak() * np.linalg.norm(load.force) / self.body.section.reference
            )
            shares = np.zeros(cells.count)
            np.maximum.at(shares, points.owners, points.shares)
            # Include the ring around those cells, since refining it would refine them too.
            near = cells.vertex_sums(shares[:, None].repeat(3, axis=1))
            share = largest(cells.comm, shares)
            self.point_forces = np.maximum(self.point_forces, size * share * near.any(axis=1))

    def marks(self, state: State) -> list[Record]:
        return [marks.arrows(kind, self.body.cells, *rest) for kind, *rest in self._arrows]


def supported_load_warning(kind: str, line: Line) -> str:
    """Return the warning for an edge load that goes straight into a support."""
    return (
        f"The edge {kind} around {in_words(line.centre, 4)} goes straight "
        "into a support, and cannot bend the sheet. Put it on a free edge."
    )
