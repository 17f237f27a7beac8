"""The paper's Algorithm 1, condensed to one rotation vector per cell."""

from petsc4py import PETSc

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem.reasons import describe_snes
from dolfinx_isometry.models.isometric.energy import (
    QUADRATIC,
    Condensed,
    CondensedEnergy,
)
from dolfinx_isometry.models.isometric.frames import TaylorState
from dolfinx_isometry.models.isometric.methods.algorithm_1 import Algorithm1
from dolfinx_isometry.parallel import Array, dot, largest
from dolfinx_isometry.solver.snes import Reason, nonlinear
from dolfinx_isometry.solver.system import NO_STRESS, Iterate

ANDERSON_OPTIONS = {
    "snes_type": "anderson",
    "snes_anderson_m": 10,
    "snes_max_it": 30,
    # The correction that is left, relative to the step, and in radians per cell.
    "snes_rtol": 3e-5,
    "snes_atol": 1e-12,
    "snes_divergence_tolerance": -3,
}
# A step on a fresh factor needs about QUICK_ITERATIONS, and the factor costs FACTOR_ITERATIONS. So
# it is made again once the extra iterations have cost that much.
QUICK_ITERATIONS, FACTOR_ITERATIONS = 2, 12
# A subproblem that this many fresh factors have not solved needs a smaller τ.
FACTORS_PER_STEP = 4


class ProximalGalerkin(Algorithm1):
    """Solves g(Rᵏ, F) + Mω/τ = 0, with F from the relaxed state at Exp(Rᵏ, ω).

    SNES sees that residual times the inverse of one factor, which serves many steps.
    """

    kinds = QUADRATIC

    def __init__(self, model: CondensedEnergy) -> None:
        super().__init__(model)
        self._factor_tau: float | None = None
        self._wasted = 0

    def _solve(self, start: Condensed) -> tuple[Array, Condensed, int]:
        self._start = self._latest = start
        self._omega = np.zeros((self.cells.count, 3))
        guess = self._guess()
        for _ in range(FACTORS_PER_STEP):
            if self._factor_tau != self.tau:
                if not self.system.factorise(self._latest, 1 / self.tau, NO_STRESS):
                    raise SolverError("the matrix of a proximal step is not positive definite")
                self._factor_tau, self._wasted = self.tau, 0
            self._best = (np.inf, guess, self._latest)
            with nonlinear(self.system.factor, ANDERSON_OPTIONS, guess.size) as solver:
                solver.snes.setFunction(solver.callback(self._correction), solver.residual)
                solver.snes.setConvergenceTest(solver.callback(self._test))
                solver.solution.array_w[:] = guess.ravel()
                reason, iterations = solver.solve(), solver.snes.getIterationNumber()
            self.system.newton_steps += iterations
            self._wasted += max(iterations - QUICK_ITERATIONS, 0) if len(self._recent) > 1 else 0
            if reason < 0 or self._wasted > FACTOR_ITERATIONS:
                self._factor_tau = None
            if reason > 0:
                return self._omega, self.system.evaluate(self._latest.state), iterations
            _, guess, self._latest = self._best
        raise SolverError(describe_snes(reason))

    def _guess(self) -> Array:
        """Predict the step as the last one, shrunk by its ratio to the one before."""
        if len(self._recent) < 2:
            return np.zeros((self.cells.count, 3))
        older, last = self._recent
        size = dot(self.system.comm, older, older)
        return last * (np.clip(dot(self.system.comm, last, older) / size, -1, 1) if size else 0)

    def _correction(self, snes: PETSc.SNES, x: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._omega = x.array_r.reshape(-1, 3).copy()
        step = np.zeros_like(self._start.gradient)
        step[:, :3] = self._omega
        self._latest = self.system.retract(self._start, step, geodesic=True)
        residual = self.system.pull_back(self._start.state.frames, self._latest.all_forces)
        residual += self.system.metric * step / self.tau
        correction.array_w[:] = self.system.solve(residual)[:, :3].ravel()

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        relative, absolute, _, _ = snes.getTolerances()
        size = np.sqrt(dot(self.system.comm, self._omega, self._omega))
        if norms[2] < self._best[0]:
            self._best = (norms[2], self._omega, self._latest)
        if norms[2] <= max(relative * size, absolute * np.sqrt(self.cells.global_count)):
            return Reason.CONVERGED_FNORM_RELATIVE
        if largest(self.cells.comm, np.abs(self._omega)) > 2 * np.pi:
            return Reason.DIVERGED_DTOL
        return Reason.CONVERGED_ITERATING

    def is_stable(self, iterate: Iterate[TaylorState], rough: bool) -> bool:
        self._factor_tau = None
        return super().is_stable(iterate, rough)
