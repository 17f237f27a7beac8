"""Pressure along the deformed normal, whose work is the pressure times the swept volume.

If an edge is free, that volume depends on the path. It is computed for the straight path from the
sheet at rest, plus a correction that each state carries for the real path.
"""

from collections.abc import Mapping

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.data import Datum, densities, present
from dolfinx_isometry.fem.forms import Form, Symbols
from dolfinx_isometry.fem.moments import cell_moments
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.ramps import RampLike
from dolfinx_isometry.plate.values import Field
from dolfinx_isometry.records import Record
from dolfinx_isometry.sheet.selection.coverage import Coverage
from dolfinx_isometry.solver.system import Parameters, State
from dolfinx_isometry.terms import marks
from dolfinx_isometry.terms.base import Integral, LoadScales, Term, Unknowns
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.deformation import Deformation

# This is the key of the correction in `State.extras`, and so in stored files.
CORRECTION = "swept"


def swept(start: Deformation, end: Deformation) -> Expr:
    """Return the volume swept per area at rest, on the straight path between two deformations."""
    (before, tangents), (after, new_tangents) = start.pressed, end.pressed
    mean, change = (tangents + new_tangents) / 2, new_tangents - tangents
    normal = ufl.cross(mean[:, 0], mean[:, 1]) + ufl.cross(change[:, 0], change[:, 1]) / 12
    per_area = end.s.orientation / (abs(ufl.JacobianDeterminant(end.s.mesh)) * end.area)
    if "offset" in end.s.data:
        after += change * end.s.offset
    return ufl.dot(normal, after - before) * per_area


def _measure(s: Symbols) -> ufl.Measure:
    return s.dx(degree=2 * s.pressure.ufl_element().degree)


def energy(sheet: Deformation, s: Symbols) -> ufl.Form:
    """Return −∫p · swept volume. Derivatives see only the volume swept since `frozen`."""
    volume = (
        swept(sheet.at_rest, sheet.frozen) + s.correction + swept(sheet.frozen, sheet) + sheet.bulge
    )
    return -s.pressure * volume * _measure(s)


def _correction(s: Symbols, kind: type[Deformation]) -> ufl.Form:
    """Return the form for what a move from `before` to `after` adds to each cell's correction."""
    rest, before, after = (kind(s, name) for name in (None, "before", "after"))
    volume = swept(rest, before) + swept(before, after) - swept(rest, after)
    return volume * after.area * s.test(lagrange.element(0)) * _measure(s)


def _centres_of_pressure(moments: Array, owners: Array) -> Array:
    """Return the centres of pressure in `owners`, as reference offsets from the barycentre."""
    offsets, sums = np.zeros((len(moments), 2)), moments[owners].sum(axis=1, keepdims=True)
    arms = lagrange.nodes(lagrange.degree_of(moments.shape[1]))[:, 1:] - 1 / 3
    # Pressures that nearly cancel would put it far outside the cell.
    offsets[owners] = (moments[owners] @ arms / np.where(sums, sums, np.inf)).clip(-1, 1)
    return offsets


class Pressure(Term):
    """The sum of all the pressures, as one term.

    Args:
        kind: The model's `Deformation`.
        means: Whether each cell has only the mean of its pressure. Where a patch ends within a
            cell, that acts at an `offset`, which is the centre of the pressure.
    """

    name = "a pressure"
    follower = "pressure"

    def __init__(self, body: Body, kind: type[Deformation], means: bool) -> None:
        self.body, plate, cells = body, body.plate, body.cells
        parts: list[tuple[str, RampLike, Field, Coverage | None]] = [
            ("an area load's pressure", each.ramp, each.pressure, body.cells_under(each.on, ""))
            for each in plate.area_loads
        ]
        fields, self.warnings = [], []
        whole = np.zeros(cells.rest.shape[:2])
        for name, ramp, value, patch in [("pressure", plate.ramp, plate.pressure, None), *parts]:
            sums = np.zeros_like(whole)
            if present(value):
                found = cell_moments(Datum(cells, name, value, ()), patch.loaded if patch else None)
                sums = found.values[..., 0] / body.section.reference
                self.warnings += found.warnings
            whole += sums
            own = sums.sum(axis=1, keepdims=True) / cells.areas[:, None]
            fields.append((ramp, own if means else densities(cells, sums[..., None])[..., 0]))
        self._means = whole.sum(axis=1) / cells.areas
        self._pressure = body.loading.field("pressure", fields)
        sizes = self._pressure.sizes().mean(axis=1)
        self.load_scales = LoadScales(force=total(cells.comm, cells.areas * sizes) / cells.area)
        self._data = data = {
            "pressure": cells.function(fields[0][1]),
            "correction": cells.cellwise(0.0),
        }
        cut = np.unique(np.concatenate([[], *(each[3].parts.owners for each in parts if each[3])]))
        if means and total(cells.comm, len(cut)):
            data["offset"] = cells.cellwise(_centres_of_pressure(whole, cut.astype(int)), (2,))
        unknowns = Unknowns.ROTATION | Unknowns.POSITION
        self.integrals = [Integral(energy, data, nonlinear_in=unknowns, follows=not means)]
        self._ends = {name: cells.function(cells.rest) for name in ("rest", "before", "after")}
        self._correction = Form(
            cells,
            (_correction, kind),
            data | self._ends | {"orientation": cells.cellwise(cells.orientations)},
        )

    def set_parameters(self, parameters: Parameters) -> None:
        self._now = self._pressure(parameters)
        self.body.cells.assign(self._data["pressure"], self._now)

    def initial(self, state: State) -> Mapping[str, Array]:
        return {CORRECTION: np.zeros(self.body.cells.count)}

    def set_state(self, state: State) -> None:
        self.body.cells.assign(self._data["correction"], state.extras[CORRECTION])

    def follow(self, before: State, after: State) -> Mapping[str, Array]:
        cells = self.body.cells
        cells.assign(self._ends["before"], before.nodes)
        cells.assign(self._ends["after"], after.nodes)
        return {CORRECTION: before.extras[CORRECTION] + self._correction.cellwise() / cells.areas}

    def path_energy(self, state: State) -> float:
        cells = self.body.cells
        return total(cells.comm, cells.areas * self._now.mean(axis=1) * state.extras[CORRECTION])

    def marks(self, state: State) -> list[Record]:
        cells, pressures = self.body.cells, self.body.section.reference * self._means
        vectors = pressures[:, None] * (state.rotations @ cells.axes)[:, :, 2]
        return [marks.arrows("pressure", cells, cells.centres, vectors)]
