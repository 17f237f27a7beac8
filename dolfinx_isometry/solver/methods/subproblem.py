"""The inexact minimisation of E + Dist²/2τ, by SNES's L-BFGS on top of one factor."""

from dataclasses import dataclass

from petsc4py import PETSc

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.hessian import Hessian
from dolfinx_isometry.solver.linalg.reasons import describe_snes
from dolfinx_isometry.solver.linalg.snes import Nonlinear, Reason

DEFAULTS = {
    "snes_type": "qn",
    "snes_qn_type": "lbfgs",
    "snes_qn_m": 12,
    "snes_qn_scale_type": "jacobian",
    "snes_qn_restart_type": "none",
    "snes_linesearch_type": "bt",
    "snes_linesearch_order": 2,
    "snes_linesearch_max_it": 12,
    "snes_max_it": 16,
    "snes_stol": 0,
    "snes_divergence_tolerance": -3,  # Unlimited: the residual's norm mixes units.
}
REDUCTION = 1e-3
ROUNDING = 1e-10  # A larger relative rise of the objective is real.
# A stiff term's factor has gone stale when a correction leaves this part of the last decrement.
STALE = 0.2
# Under a load with no potential, corrections that gain no more than this may be going in circles.
CIRCLING = 0.8
SUFFICIENT_DECREASE = 1e-4
# The third is a line search that met an obstacle. PETSc has renamed it between versions.
EXPECTED_ENDS = (Reason.DIVERGED_MAX_IT, Reason.DIVERGED_LINE_SEARCH, -4)


@dataclass(frozen=True)
class Outcome:
    """Where the corrections led.

    Attributes:
        first, last: The decrement −g·step of the first and of the last correction.
        share: How much of the first correction the line search took.
        solved: Whether the decrement fell as far as asked.
    """

    point: Point
    first: float
    last: float
    corrections: int
    solved: bool
    share: float = 1.0


@dataclass(frozen=True)
class _Trial:
    way: Array
    point: Point
    objective: float
    gradient: Array
    told: float | None = None  # What SNES is given in place of the objective.


class Subproblem(Nonlinear):
    """SNES's unknown is the sum of the corrections, each made in the frames of its time.

    That keeps the matrix nearly constant however far the cells turn.
    """

    def __init__(self, hessian: Hessian) -> None:
        super().__init__(hessian, hessian.size, DEFAULTS)
        self.hessian, self.energy = hessian, hessian.energy
        self.snes.setKSP(hessian.ksp)
        self.snes.setFunction(self._gradient, self.residual)
        self.snes.setObjective(self._objective)
        # The method decides when to factorise, because it needs the inertia first.
        self.snes.setJacobian(lambda *_: None, hessian.matrix)
        self.snes.setConvergenceTest(self._accept)
        self.configure()

    def minimise(self, start: Point, tau: float, negligible: float, allowance: float) -> Outcome:
        """Correct until the decrement has fallen by `REDUCTION`, or below `negligible`.

        The first correction may raise the energy by the allowance.
        """
        self._stiff = self.energy.carries_stress
        self._stale_ratio = STALE if self._stiff else CIRCLING if self.energy.problem.skew else None
        self._allowance, self._share, self._stale = allowance, 0.0, False
        self._weights, self._negligible = self.hessian.metric / tau, negligible
        way = np.zeros_like(start.gradient)
        self._accepted = self._trial = _Trial(way, start, start.energy, start.gradient)
        self._decrements: list[float] = []
        self._searching = False
        self.solution.set(0.0)
        try:
            reason = self.solve()
            end, corrections = self._accepted, self.snes.getIterationNumber() - self._stale
        finally:
            del self._accepted, self._trial
            # PETSc would carry the L-BFGS pairs over to the next subproblem, where they mislead.
            self.snes.setType("ksponly")
            self.configure()
        if reason < 0 and reason not in EXPECTED_ENDS:
            raise SolverError(describe_snes(reason))
        decrements = self._decrements or [0.0]
        first, last = decrements[0], decrements[-1]
        return Outcome(end.point, first, last, corrections, reason > 0, self._share)

    def _evaluate(self, x: PETSc.Vec) -> _Trial:
        comm, base, decrements = self.hessian.comm, self._accepted, self._decrements
        way = x.array_r.reshape(base.way.shape)
        changed = [not np.array_equal(way, known.way) for known in (self._trial, base)]
        step = way - base.way
        *moved, slope = reduce(comm, [*changed, np.vdot(step, base.gradient)])
        if not all(moved):
            return base if moved[0] else self._trial
        way = way.copy()
        # What the line search takes for a good step, and so does not hunt for a better one.
        convincing = np.nextafter(base.objective - abs(slope) / 2, -np.inf)
        if not self._searching:
            self._searching = True
            ratio = self._stale_ratio
            if ratio and decrements and not 0 <= -slope < ratio * decrements[-1]:
                self._stale = True
                self._trial = _Trial(way, base.point, base.objective, base.gradient, convincing)
                return self._trial
            decrements.append(abs(float(slope)))
        refused = _Trial(way, base.point, np.inf, base.gradient)
        turn = largest(comm, self.energy.kinematics.turns(base.point, step))
        if not turn <= self.energy.largest_turn:
            return refused
        share = min(abs(slope) / decrements[-1], 1.0) if decrements[-1] else 1.0
        first, told, energy = len(decrements) == 1, None, self.energy
        point = energy.move(base.point, step, share) if first else energy.correct(base.point, step)
        pull = self._weights * way
        objective = point.energy + float(reduce(comm, np.vdot(way, pull))) / 2
        if not np.isfinite(objective) or self.energy.problem.jumps(base.point, point):
            return refused
        if decrements[-1] <= self._negligible:
            if (
                objective
                > base.objective + ROUNDING * abs(base.objective) + first * self._allowance
            ):
                point, pull = base.point, self._weights * base.way
            # Rounding may hide so small a gain.
            told = min(objective, convincing)
        elif self._stiff:
            # The energy rises too steeply along a long step to be interpolated, so it is halved.
            if objective > base.objective + first * self._allowance + SUFFICIENT_DECREASE * slope:
                return refused
            told = min(objective, convincing)
        self._share = share if first else self._share
        self._trial = _Trial(way, point, objective, point.gradient + pull, told)
        return self._trial

    def _objective(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        trial = self._evaluate(x)
        return trial.objective if trial.told is None or trial is self._accepted else trial.told

    def _gradient(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        residual.array_w[:] = self._evaluate(x).gradient.ravel()

    def _accept(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        if iteration:
            self._accepted, self._searching = self._evaluate(self.solution), False
        if self._stale:
            return Reason.DIVERGED_MAX_IT
        if norms[2] == 0:
            return Reason.CONVERGED_FNORM_ABS
        decrements = self._decrements
        if decrements and decrements[-1] <= max(self._negligible, REDUCTION * decrements[0]):
            return Reason.CONVERGED_FNORM_RELATIVE
        return Reason.CONVERGED_ITERATING
