"""The paper's baseline: a gradient flow in H²_h whose steps are only tangent to the constraint."""

from typing import Any

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem.taylor import GRADIENT, nearest_frames
from dolfinx_isometry.models.base import Iterate
from dolfinx_isometry.models.isometric.energy import CondensedEnergy
from dolfinx_isometry.models.isometric.frames import LOCAL, UNKNOWNS
from dolfinx_isometry.models.isometric.methods.base import IsometricMethod
from dolfinx_isometry.models.isometric.quadratic import QuadraticPart
from dolfinx_isometry.parallel import Array, dot, largest
from dolfinx_isometry.solver.method import Step
from dolfinx_isometry.solver.rigid_modes import RigidModes
from dolfinx_isometry.terms.base import Penalty


class GradientFlow(IsometricMethod):
    """Solves (δy, w)_H/τ + a_h(y + δy, w) = (f, w) on the tangent space. Its τ has no units."""

    def __init__(self, model: CondensedEnergy, modes: RigidModes) -> None:
        super().__init__(model, modes)
        # The paper's τ = h, with lengths in quarters of the side as on its square.
        widest = largest(self.cells.comm, self.cells.diameters)
        self.natural_tau = 4 * widest / np.sqrt(self.cells.area)
        self.tau = self.options.step or self.natural_tau
        with model.changed(penalty=Penalty(1.0, 1.0, consistent=False)):
            norm = QuadraticPart(model, model.pattern).scalar
        self._blocks = QuadraticPart(model, model.pattern).scalar + norm / self.tau

    def begin(self, state: Any) -> Iterate:
        return self.model.evaluate(state)

    def extrapolate(self, iterate: Iterate, earlier: Any, ratio: float) -> Iterate:
        return self._displace(iterate, ratio * (iterate.state.coefficients - earlier.coefficients))

    def advance(self, iterate: Any, tolerance: float) -> Step:
        model, gradients = self.model, iterate.state.gradients
        model.project(self._blocks, self.cells.with_ghosts(gradients), _tangent_maps)
        model.add_to_diagonal(model.least_shift)
        if model.factor.factorise():
            raise SolverError("the matrix of a flow step is not positive definite")
        maps = _tangent_maps(gradients)
        gradient = np.einsum("naik,nai->nk", maps, iterate.forces)
        step = -model.solve(gradient)
        model.newton_steps += 1
        moved = self._displace(iterate, np.einsum("naik,nk->nai", maps, step))
        decrement = abs(dot(model.comm, step, gradient)) * (1 + 1 / self.tau)
        return Step(
            moved, float(np.sqrt(decrement / self.energy_scale(moved, tolerance))), self.tau
        )

    def _displace(self, iterate: Iterate, change: Array) -> Iterate:
        coefficients = iterate.state.coefficients + change
        # The nearest rotations give the normals, and have no part in the flow.
        frames = nearest_frames(coefficients[:, GRADIENT] + iterate.state.axes.T[:2])
        return self.model.evaluate(self.model.state_of(coefficients, iterate.state, frames=frames))


def _tangent_maps(gradients: Array) -> Array:
    """T in fixed axes. Off the constraint too, sym(∇yᵀδ∇y) = 0 means δ∇y = ω × ∇y."""
    maps = np.tile(LOCAL, (len(gradients), 1, 1, 1))
    turns = np.cross(np.eye(3), gradients[:, :, None, :])
    maps[:, GRADIENT, :, :3] = turns.transpose(0, 1, 3, 2)
    return maps.reshape(-1, 6, 3, UNKNOWNS)
