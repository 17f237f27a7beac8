"""The energy of a preferred curvature, in the discrete Hessian: the broken one less its lifting."""

from collections.abc import Sequence
from typing import Any

import ufl

from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.models.isometric.forms import Isometry, lifting, lifting_at_support
from dolfinx_isometry.models.isometric.metric import Metric
from dolfinx_isometry.models.isometric.terms import PenalisedEdges
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.base import Integral, Unknowns
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.material.curvature import PreferredCurvature


def energy(sheet: Isometry, s: Symbols) -> ufl.Form:
    """Return ½∫Z : C(Z) − ∫C(Z) : II, where the datum `moment` is C(Z)."""
    moment, degree = s.moment, s.Z.ufl_element().degree
    excess = s.Z / 2 - ufl.dot(sheet.normal, sheet.curving)
    lifted = lifting(sheet, s, ufl.outer(sheet.normal, moment))
    return ufl.inner(excess, moment) * sheet.growth * s.dx(degree=2 * degree) + lifted * s.dS(
        degree=degree + 1
    )


def at_support(sheet: Isometry, s: Symbols) -> ufl.Form:
    """Return the energy's lifting term on an edge where a support holds the slope."""
    lifted = lifting_at_support(sheet, s, ufl.outer(sheet.normal, s.moment))
    return lifted * s.ds(degree=s.Z.ufl_element().degree + 1)


class Bilayer(PreferredCurvature):
    """An isometric sheet's preferred curvature. Its energy is nonlinear only in the rotations."""

    def __init__(self, body: Body, metric: Metric, supports: Sequence[PenalisedEdges]) -> None:
        super().__init__(body)
        self.metric = metric
        cells, turning = body.cells, dict[str, Any](nonlinear_in=Unknowns.ROTATION)
        zero = body.section.free.curvature
        self._data = data = {name: cells.function(zero) for name in ("Z", "moment")}
        smooth = {"dS": cells.interior_facets(~body.hinged)}
        self.integrals = [Integral(energy, data, over=smooth, **turning)] + [
            Integral(
                at_support, data | each.data, over=each.over, support=each.support.index, **turning
            )
            for each in supports
            if each.support.slope_held.any()
        ]

    def set_parameters(self, parameters: Parameters) -> None:
        cells, section = self.body.cells, self.body.section
        turn = self.metric.to_material[:, None]
        curvature = turn.swapaxes(2, 3) @ section.free.curvature @ turn
        cells.assign(self._data["Z"], curvature)
        cells.assign(self._data["moment"], section.moments(curvature))
