"""The paper's Algorithm 1, condensed to one rotation vector per cell."""

from typing import Any

from petsc4py import PETSc

import numpy as np

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.tangent import pull_back
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.solver.hessian import Hessian, Stress
from dolfinx_isometry.solver.landscape import Point
from dolfinx_isometry.solver.method import Method, Step
from dolfinx_isometry.solver.reasons import describe_snes
from dolfinx_isometry.solver.snes import Nonlinear, Reason

DEFAULTS = {
    "snes_type": "anderson",
    "snes_anderson_m": 10,
    "snes_max_it": 30,
    # The correction that is left, relative to the step, and in radians per cell.
    "snes_rtol": 3e-5,
    "snes_atol": 1e-12,
    "snes_divergence_tolerance": -3,
}
# A fresh factor needs about two iterations, and costs as much as a dozen.
QUICK_ITERATIONS, FACTOR_ITERATIONS = 2, 12
FACTORS_PER_STEP = 4
SMALLEST_TAU = 1e-9  # As a multiple of the natural one.


class ProximalGalerkin(Method):
    """Solves g(Rᵏ, F) + Mω/τ = 0, with F from the relaxed state at Exp(Rᵏ, ω).

    SNES sees that residual times the inverse of one factor, which serves many steps.
    """

    def __init__(self, hessian: Hessian, options: Options) -> None:
        super().__init__(hessian, options)
        self.nonlinear = Nonlinear(hessian, 3, DEFAULTS)
        self.nonlinear.snes.setFunction(self._correction, self.nonlinear.residual)
        self.nonlinear.snes.setConvergenceTest(self._test)
        self.nonlinear.configure()
        self._factor_tau: float | None = None
        self._recent: list[Array] = []
        self._wasted = 0

    def begin(self, state: State) -> Point:
        self._recent = []
        return super().begin(state)

    def remember(self) -> dict[str, Any]:
        return super().remember() | {f"step_{i}": step for i, step in enumerate(self._recent)}

    def recall(self, state: State, memory: dict[str, Any]) -> Point:
        self._recent = [memory[name] for name in ("step_0", "step_1") if name in memory]
        return super().recall(state, memory)

    def advance(self, point: Point, tolerance: float) -> Step:
        while True:
            tau = self.tau
            try:
                omega, moved = self._solve(point)
                slack = 1e-12 * self.energy_scale(point, tolerance)
                if self.options.step or moved.energy <= point.energy + slack:
                    break
            except SolverError:
                if self.options.step:
                    raise
            self.tau, self._recent = tau / 3, []
            if self.tau < SMALLEST_TAU * self.natural_tau:
                raise SolverError("no step lowers the energy any further")
        self._recent = [*self._recent[-1:], omega]
        self._adapt(omega)
        self.multiplier_frames = point.frames
        decrement = self.dot(omega, self.hessian.metric[:, :3] * omega) / tau
        return Step(moved, self.residual(decrement, self.energy_scale(moved, tolerance), tau), tau)

    def _adapt(self, omega: Array) -> None:
        """Lengthen the step while successive ones agree: the old frame makes long ones zigzag."""
        if self.options.step or len(self._recent) < 2:
            return
        if self.dot(omega, self._recent[0]) < 0:
            self.tau, self._recent = self.tau / 2, []
        elif self.nonlinear.snes.getIterationNumber() < 2 * QUICK_ITERATIONS + 2:
            self.tau, self._recent = min(2 * self.tau, 64 * self.natural_tau), []

    def _solve(self, start: Point) -> tuple[Array, Point]:
        self._start = self._latest = start
        self._omega = np.zeros((self.cells.count, 3))
        guess = self._guess()
        for _ in range(FACTORS_PER_STEP):
            if self._factor_tau != self.tau:
                self.hessian.assemble(self._latest, 1 / self.tau, Stress.NONE)
                if self.hessian.factorise():
                    raise SolverError("the matrix of a proximal step is not positive definite")
                self._factor_tau, self._wasted = self.tau, 0
            self.nonlinear.solution.array_w[:] = guess.ravel()
            self._best = (np.inf, guess, self._latest)
            reason = self.nonlinear.solve()
            iterations = self.nonlinear.snes.getIterationNumber()
            self.newton_steps += iterations
            self._wasted += max(iterations - QUICK_ITERATIONS, 0) if len(self._recent) > 1 else 0
            if reason < 0 or self._wasted > FACTOR_ITERATIONS:
                self._factor_tau = None
            if reason > 0:
                return self._omega, self.landscape.measure(self._latest)
            _, guess, self._latest = self._best
        raise SolverError(describe_snes(reason))

    def _guess(self) -> Array:
        """The last step, shrunk as it shrank from the one before."""
        if len(self._recent) < 2:
            return np.zeros((self.cells.count, 3))
        older, last = self._recent
        size = self.dot(older, older)
        return last * (np.clip(self.dot(last, older) / size, -1, 1) if size else 0)

    def _correction(self, snes: PETSc.SNES, x: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._omega = x.array_r.reshape(-1, 3).copy()
        step = np.zeros_like(self._start.gradient)
        step[:, :3] = self._omega
        self._latest = self.landscape.move(self._start, step, geodesic=True)
        residual = pull_back(self._start.frames, self._latest.forces)
        residual += self.hessian.metric * step / self.tau
        correction.array_w[:] = self.hessian.solve(residual)[:, :3].ravel()

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        relative, absolute, _, _ = snes.getTolerances()
        size = np.sqrt(self.dot(self._omega, self._omega))
        if norms[2] < self._best[0]:
            self._best = (norms[2], self._omega, self._latest)
        if norms[2] <= max(relative * size, absolute * np.sqrt(self.cells.global_count)):
            return Reason.CONVERGED_FNORM_RELATIVE
        if largest(self.cells.comm, np.abs(self._omega)) > 2 * np.pi:
            return Reason.DIVERGED_DTOL
        return Reason.CONVERGED_ITERATING

    def is_stable(self, point: Point) -> bool:
        self._factor_tau = None
        return super().is_stable(point)

    def destroy(self) -> None:
        self.nonlinear.destroy()
