"""The paper's baseline: a gradient flow in H²_h whose steps are only tangent to the constraint."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem.taylor import FLAT_GRADIENT, GRADIENT, nearest_frames
from dolfinx_isometry.kinematics.isometric import LOCAL, UNKNOWNS
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.methods.base import Method, Step
from dolfinx_isometry.solver.quadratic import QuadraticPart
from dolfinx_isometry.solver.reduced_hessian import ReducedHessian
from dolfinx_isometry.terms.base import Penalty


class GradientFlow(Method):
    """Solves (δy, w)_H/τ + a_h(y + δy, w) = (f, w) on the tangent space. Its τ has no units."""

    hessian: ReducedHessian

    def __init__(self, hessian: ReducedHessian, options: Options) -> None:
        super().__init__(hessian, options)
        # The paper's τ = h, with lengths in quarters of the side as on its square.
        widest = largest(self.cells.comm, self.cells.diameters)
        self.natural_tau = 4 * widest / np.sqrt(self.cells.area)
        self.tau = options.step or self.natural_tau
        with self.problem.changed(penalty=Penalty(1.0, 1.0, consistent=False)):
            norm = QuadraticPart(self.problem).scalar
        self._blocks = hessian.energy.quadratic.scalar.data + norm.data / self.tau

    def begin(self, state: State) -> Point:
        return self.energy.measure(state)

    def extrapolate(self, point: Point, earlier: State, ratio: float) -> Point:
        return self._displace(point, ratio * (point.coefficients - earlier.coefficients))

    def advance(self, point: Point, tolerance: float) -> Step:
        gradients = point.coefficients[:, GRADIENT] + FLAT_GRADIENT
        self.hessian.project(self._blocks, self.cells.with_ghosts(gradients), _tangent_maps)
        self.hessian.add_to_diagonal(self.hessian.least_shift)
        if self.hessian.factorise():
            raise SolverError("the matrix of a flow step is not positive definite")
        maps = _tangent_maps(gradients)
        gradient = np.einsum("naik,nai->nk", maps, point.forces)
        step = -self.hessian.solve(gradient)
        self.newton_steps += 1
        moved = self._displace(point, np.einsum("naik,nk->nai", maps, step))
        decrement = abs(self.dot(step, gradient)) * (1 + 1 / self.tau)
        return Step(
            moved, float(np.sqrt(decrement / self.energy_scale(moved, tolerance))), self.tau
        )

    def _displace(self, point: Point, change: Array) -> Point:
        coefficients = point.coefficients + change
        # The nearest rotations give the normals, and have no part in the flow.
        frames = nearest_frames(coefficients[:, GRADIENT] + FLAT_GRADIENT)
        return self.energy.measure(replace(point, coefficients=coefficients, frames=frames))


def _tangent_maps(gradients: Array) -> Array:
    """T in fixed axes. Off the constraint too, sym(∇yᵀδ∇y) = 0 means δ∇y = ω × ∇y."""
    maps = np.tile(LOCAL, (len(gradients), 1, 1, 1))
    turns = np.cross(np.eye(3), gradients[:, :, None, :])
    maps[:, GRADIENT, :, :3] = turns.transpose(0, 1, 3, 2)
    return maps.reshape(-1, 6, 3, UNKNOWNS)
