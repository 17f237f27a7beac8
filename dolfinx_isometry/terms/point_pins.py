"""Pins at points, which may lie inside cells, as very stiff springs."""

from functools import partial
from typing import Any

import numpy as np
import ufl

from dolfinx_isometry.fem.kernels import Listed
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.fem.symbols import Symbols
from dolfinx_isometry.kinematics.constraints import Restraint
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.integral import Integral, Kind
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.terms.base import Parameters, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.holds import Hold
from dolfinx_isometry.terms.jumps import weights

# Times D/L². The spring then yields by less than a millionth of what the sheet does.
LEAST_SPRING = 1e8
# Times the sheet's stiffness in its plane.
MEMBRANE_SPRING = 100.0


def energy(u: Displacement, s: Symbols) -> ufl.Form:
    gap = s.held * (u.combined(s.basis) - s.target)
    return s.once(s.spring / 2 * ufl.dot(gap, gap))


class PointPins(Term):
    name = "a pin at a point"

    def __init__(self, body: Body, hold: Hold, points: Points) -> None:
        self.body, self.hold, self.points = body, hold, points
        if not hold.complete:
            self.name += " that holds only some components"
        self.drive = hold.drive()
        places = points.points[points.which]
        self._target = partial(hold.moved, places, points.owners)
        self.restraints = [
            Restraint(points.owners, places, hold.held, self._target, support=hold.index)
        ]
        self._over = body.cells.entities(points.owners)
        self._basis = body.kinematics.acting(points.basis[..., None], points.owners)[..., 0]

    def integrals(self, parameters: Parameters) -> list[Integral]:
        cells, section, owners = self.body.cells, self.body.section, self.points.owners
        if section.thickness is not None and self.body.extensible:
            membrane = 12 / (parameters.thickening * section.thickness) ** 2
            springs = np.maximum(MEMBRANE_SPRING * membrane, LEAST_SPRING / cells.length**2)
        else:
            own = weights(cells, parameters.penalty)
            springs = (own["eta0"] + own["ends"]) / cells.diameters**2
        springs = np.broadcast_to(springs * section.stiffness, cells.count)[owners]
        data = {
            "held": self.hold.held,
            "basis": Listed(self._basis),
            "target": Listed(self._target(parameters.t)),
            "spring": Listed(springs * self.points.shares),
        }
        kind = Kind.ISOTROPIC if self.hold.complete else Kind.QUADRATIC
        return [Integral(energy, self._over, data, kind, support=self.hold.index)]

    def marks(self, state: State) -> list[dict[str, Any]]:
        return [{"kind": "pin", "points": self.points.points.tolist()}]
