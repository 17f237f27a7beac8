"""The energy of bending: the broken Hessian's, with interior penalties if the cells need them."""

import ufl
from ufl import avg, inner, jump

from dolfinx_isometry.fem.cells import Entities
from dolfinx_isometry.fem.symbols import Symbols
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.integral import Integral, Kind
from dolfinx_isometry.parallel import total
from dolfinx_isometry.terms.base import Parameters, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.jumps import lifting, penalties, weights
from dolfinx_isometry.terms.section import tensor_law


def inside(u: Displacement, s: Symbols) -> ufl.Form:
    hessians = [u.hessian[i, :, :] for i in range(3)]
    density = sum(inner(hessian, tensor_law(hessian, s.poisson_ratio)) for hessian in hessians)
    return s.stiffness / 2 * density * s.dx()


def between(u: Displacement, s: Symbols) -> ufl.Form:
    """With the jump of the whole gradient, which a hinge leaves free."""
    jumps = jump(u.value), s.smooth * jump(u.gradient)
    moment = s.smooth * s.consistency * lifting(u, s, s.stiffness * u.hessian)
    return penalties(s, avg(s.stiffness), avg(s.h), *jumps, s.dS()) - moment * s.dS()


class Bending(Term):
    name = "bending"

    def __init__(self, body: Body) -> None:
        self.body, cells = body, body.cells
        self._joints: list[tuple[Entities, float]] = []
        if not body.extensible:
            self._joints.append((body.smooth_joints, 1.0))
            if total(cells.comm, body.hinged):
                self._joints.append((cells.joints_at(body.hinged), 0.0))

    def integrals(self, parameters: Parameters) -> list[Integral]:
        cells, section = self.body.cells, self.body.section
        stiffness = {"stiffness": section.datum(section.stiffness)}
        # Poisson's part is zero on an isometry.
        ratio = section.datum(section.poisson_ratio) if self.body.extensible else 0.0
        data = stiffness | {"poisson_ratio": ratio}
        found = [Integral(inside, cells.everywhere, data, Kind.ISOTROPIC)]
        for joints, smooth in self._joints:
            data = stiffness | weights(cells, parameters.penalty) | {"smooth": smooth}
            found.append(Integral(between, joints, data, Kind.ISOTROPIC))
        return found
