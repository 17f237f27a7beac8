"""A bilayer's preferred curvature, acting on the discrete Hessian.

That is the broken one less its lifting. An extensible sheet's slopes join in the mean, so it has
no lifting.
"""

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem.kernels import Cellwise
from dolfinx_isometry.fem.symbols import Symbols
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.integral import Integral, Unknowns
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.terms.base import Drive, Parameters, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.jumps import lifting, lifting_at_support
from dolfinx_isometry.terms.section import tensor_law

# That part also ties the cells' slopes, so cells this many thicknesses wide keep it all, and none
# keeps less than the second share.
WHOLLY_KEPT, LEAST_KEPT = 5.0, 0.05


def _moment(s: Symbols) -> Expr:
    return s.t * s.stiffness * tensor_law(s.polynomial(s.curvature), s.poisson_ratio)


def _degree(s: Symbols) -> int:
    return 0 if s.curvature.ufl_shape[0] == 1 else 2


def inside(u: Displacement, s: Symbols) -> ufl.Form:
    excess = s.t * s.polynomial(s.curvature) / 2 - ufl.dot(u.normal, u.hessian)
    return ufl.inner(excess, _moment(s)) * s.dx(2 * _degree(s))


def stretchable(u: Displacement, s: Symbols) -> ufl.Form:
    """Less some of the energy of the Hessian's part in the sheet's plane, the strain's gradient.

    Koiter's plate has none, and along a bilayer's free edge it can be 1% of the energy.
    """
    parts = [ufl.dot(u.normal, u.hessian), *(u.hessian[i, :, :] for i in range(3))]
    across, *whole = (ufl.inner(each, tensor_law(each, s.poisson_ratio)) for each in parts)
    within = sum(whole) - across / ufl.dot(u.normal, u.normal)
    return inside(u, s) - s.faded * s.stiffness / 2 * within * s.dx(2 * _degree(s))


def between(u: Displacement, s: Symbols) -> ufl.Form:
    return lifting(u, s, ufl.outer(u.normal, _moment(s))) * s.dS(_degree(s) + 1)


def at_support(u: Displacement, s: Symbols) -> ufl.Form:
    return lifting_at_support(u, s, ufl.outer(u.normal, _moment(s))) * s.ds(_degree(s) + 1)


class PreferredCurvature(Term):
    name = "a preferred curvature"

    def __init__(self, body: Body, curvature: Array | Cellwise) -> None:
        self.body, self._curvature = body, curvature
        self._sizes = np.abs(body.section.at_barycentres(curvature)).max(axis=(1, 2))
        self.drive = Drive(curvature=largest(body.cells.comm, self._sizes))

    def check(self, t: float, start: State | None) -> None:
        angles = t * self._sizes * self.body.cells.diameters
        self.body.check_resolved("the preferred curvature", angles)

    def integrals(self, parameters: Parameters) -> list[Integral]:
        body, section, turning = self.body, self.body.section, Unknowns.ROTATION
        data = {
            "t": parameters.t,
            "curvature": self._curvature,
            "stiffness": section.datum(section.stiffness),
            "poisson_ratio": section.datum(section.poisson_ratio),
        }
        if body.extensible:
            kept = np.clip(body.cells.diameters / section.thickness / WHOLLY_KEPT, LEAST_KEPT, 1)
            data["faded"] = Cellwise(1 - kept)
            return [Integral(stretchable, body.cells.everywhere, data)]
        found = [Integral(inside, body.cells.everywhere, data, nonlinear_in=turning)]
        found.append(Integral(between, body.smooth_joints, data, nonlinear_in=turning))
        for hold in body.holds:
            if hold.edges and hold.slope_held.any():
                where = hold.edges.entities, data | hold.data(parameters.t)
                found.append(Integral(at_support, *where, nonlinear_in=turning, support=hold.index))
        return found
