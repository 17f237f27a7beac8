"""The paper's baseline: a gradient flow in H²_h whose steps are only tangent to the constraint."""

import numpy as np

from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem.taylor import GRADIENT, nearest_frames
from dolfinx_isometry.models.isometric.energy import CondensedEnergy, condensed
from dolfinx_isometry.models.isometric.frames import LOCAL, UNKNOWNS, TaylorState
from dolfinx_isometry.models.isometric.methods.base import IsometricMethod
from dolfinx_isometry.models.isometric.parameters import Penalty
from dolfinx_isometry.models.isometric.quadratic import QuadraticPart
from dolfinx_isometry.parallel import Array, dot, largest
from dolfinx_isometry.solver.method import Step
from dolfinx_isometry.solver.system import Iterate


class GradientFlow(IsometricMethod):
    """Solves (δy, w)_H/τ + a_h(y + δy, w) = (f, w) on the tangent space. Its τ has no units."""

    def __init__(self, model: CondensedEnergy) -> None:
        super().__init__(model)
        if model.target.grows:
            raise InputError("gradient-flow cannot take a preferred strain: use proximal-newton")
        # The paper's τ = h, with lengths in quarters of the side as on its square.
        widest = largest(self.cells.comm, self.cells.diameters)
        self.natural_tau = 4 * widest / np.sqrt(self.cells.area)
        self.tau = self.options.step or self.natural_tau
        with model.changed(penalty=Penalty(1.0, 1.0, consistent=False)):
            norm = QuadraticPart(model, model.pattern).scalar
        self._blocks = QuadraticPart(model, model.pattern).scalar + norm / self.tau

    def begin(self, state: TaylorState) -> Iterate[TaylorState]:
        return self.system.evaluate(state)

    def extrapolate(
        self, iterate: Iterate[TaylorState], earlier: TaylorState, ratio: float
    ) -> Iterate[TaylorState]:
        return self._displace(iterate, ratio * (iterate.state.coefficients - earlier.coefficients))

    def advance(self, iterate: Iterate[TaylorState], tolerance: float) -> Step[TaylorState]:
        model, gradients = self.system, iterate.state.gradients
        local = self.cells.with_ghosts(gradients)
        model.project(self._blocks, lambda cells: _tangent_maps(local[cells]))
        model.add_to_diagonal(model.least_shift)
        if model.factor.factorise():
            raise SolverError("the matrix of a flow step is not positive definite")
        maps = _tangent_maps(gradients)
        gradient = np.einsum("naik,nai->nk", maps, condensed(iterate).forces)
        step = -model.solve(gradient)
        model.newton_steps += 1
        moved = self._displace(iterate, np.einsum("naik,nk->nai", maps, step))
        decrement = abs(dot(model.comm, step, gradient)) * (1 + 1 / self.tau)
        return Step(
            moved, float(np.sqrt(decrement / self.system.energy_scale(moved, tolerance))), self.tau
        )

    def _displace(self, iterate: Iterate[TaylorState], change: Array) -> Iterate[TaylorState]:
        coefficients = iterate.state.coefficients + change
        # The nearest rotations give the normals, and have no part in the flow.
        frames = nearest_frames(coefficients[:, GRADIENT] + iterate.state.axes.T[:2])
        return self.system.evaluate(
            self.system.state_of(coefficients, iterate.state, frames=frames)
        )


def _tangent_maps(gradients: Array) -> Array:
    """Return T in fixed axes. Off the constraint too, sym(∇yᵀδ∇y) = 0 means δ∇y = ω × ∇y."""
    maps = np.tile(LOCAL, (len(gradients), 1, 1, 1))
    turns = np.cross(np.eye(3), gradients[:, :, None, :])
    maps[:, GRADIENT, :, :3] = turns.transpose(0, 1, 3, 2)
    return maps.reshape(-1, 6, 3, UNKNOWNS)
