"""Pressure along the deformed normal, which works on the volume that the sheet sweeps.

Where an edge is free, that volume depends on the way there. So it is kept as that of the straight
way from the flat sheet, plus what the real way has added.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem.data import Datum, present
from dolfinx_isometry.fem.kernels import Cellwise, evaluate
from dolfinx_isometry.fem.moments import moments
from dolfinx_isometry.fem.symbols import Symbols, taylor_basis
from dolfinx_isometry.kinematics.displacement import FLAT, Displacement
from dolfinx_isometry.kinematics.integral import Integral, Unknowns
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.sheet import select_cells
from dolfinx_isometry.terms import marks
from dolfinx_isometry.terms.base import Drive, Parameters, Term
from dolfinx_isometry.terms.body import Body

DETOUR = "swept"
_UNMOVED = [ufl.zero(3)] * 3


def swept(s: Symbols, start: list[Expr], end: list[Expr]) -> Expr:
    """The volume per flat area, as the vertices go straight from some displacements to others."""
    places = [FLAT * corner + u for corner, u in zip(s.corners, start, strict=True)]
    ways = [after - before for before, after in zip(start, end, strict=True)]
    (a, b), (da, db) = ([each[k] - each[0] for k in (1, 2)] for each in (places, ways))
    mean_normal = ufl.cross(a + da / 2, b + db / 2) + ufl.cross(da, db) / 12
    return ufl.dot(mean_normal, ways[0] + ways[1] + ways[2]) / (3 * ufl.det(s.jacobian))


def energy(u: Displacement, s: Symbols) -> ufl.Form:
    now, moved = ([each.at(corner) for corner in s.corners] for each in (u.still, u))
    volume = swept(s, _UNMOVED, now) + s.detour + swept(s, now, moved)
    bulge = ufl.dot(u.normal, 3 * u.rows[0] - moved[0] - moved[1] - moved[2]) / 4
    return -s.scale * s.pressure * (volume + s.bulges * bulge) * s.dx()


def _detour(s: Symbols) -> Expr:
    before, after = (
        [ufl.dot(ufl.as_vector(taylor_basis(corner)), each) for corner in s.corners]
        for each in (s.before, s.after)
    )
    return swept(s, _UNMOVED, before) + swept(s, before, after) - swept(s, _UNMOVED, after)


class Pressure(Term):
    name = "a pressure"
    follower = "pressure"

    def __init__(self, body: Body) -> None:
        self.body, plate, cells = body, body.plate, body.cells
        parts = [("pressure", plate.pressure, cells.owned)] + [
            ("an area load's pressure", load.pressure, select_cells(cells.sheet, load.on))
            for load in plate.area_loads
        ]
        self._means, self.warnings = np.zeros(cells.count), []
        for name, value, chosen in parts:
            if present(value):
                owners = cells.owned[chosen]
                found = moments(Datum(cells, name, value, ()), owners, cells.corners[owners])
                self._means[owners] += found.values[:, 0, 0] / cells.areas[owners]
                self.warnings += found.warnings
        gross = total(cells.comm, cells.areas * np.abs(self._means))
        self.drive = Drive(force=gross / cells.area / body.section.reference)

    def integrals(self, parameters: Parameters) -> list[Integral]:
        data = {
            "pressure": Cellwise(self._means),
            "scale": parameters.t / self.body.section.reference,
            # As forces do, it acts on an extensible sheet's vertices alone.
            "bulges": float(not self.body.extensible),
        }
        return [
            Integral(
                energy,
                self.body.cells.everywhere,
                data,
                sampled=lambda state: {"detour": Cellwise(state.extras[DETOUR])},
                nonlinear_in=Unknowns.ROTATION | Unknowns.POSITION,
            )
        ]

    def initial(self) -> Mapping[str, Array]:
        return {DETOUR: np.zeros(self.body.cells.count)}

    def follow(self, before: State, after: State) -> Mapping[str, Array]:
        ends = {"before": Cellwise(before.coefficients), "after": Cellwise(after.coefficients)}
        return {DETOUR: before.extras[DETOUR] + evaluate(self.body.cells, _detour, **ends)[:, 0]}

    def marks(self, state: State) -> list[dict[str, Any]]:
        cells, vectors = self.body.cells, self._means[:, None] * state.frames[:, :, 2]
        return [marks.arrows("pressure", cells, cells.centres, vectors)]
