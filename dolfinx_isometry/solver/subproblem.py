"""The inexact minimisation of E + Dist²/2τ, by SNES's L-BFGS on top of one factor."""

from dataclasses import dataclass

from petsc4py import PETSc

import numpy as np

from dolfinx_isometry.discretisation.kinematics import UNKNOWNS
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.solver.hessian import Hessian
from dolfinx_isometry.solver.landscape import Point
from dolfinx_isometry.solver.reasons import describe_snes
from dolfinx_isometry.solver.snes import Nonlinear, Reason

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
LARGEST_TURN = 1.5  # Radians, for one correction.
# The third is a line search that met an obstacle. PETSc has renamed it between versions.
EXPECTED_ENDS = (Reason.DIVERGED_MAX_IT, Reason.DIVERGED_LINE_SEARCH, -4)


@dataclass(frozen=True)
class Outcome:
    """Where the corrections led.

    Attributes:
        first, last: The decrement −g·step of the first and of the last correction.
        solved: Whether the decrement fell as far as asked.
    """

    point: Point
    first: float
    last: float
    corrections: int
    solved: bool


@dataclass(frozen=True)
class _Trial:
    way: Array
    point: Point
    objective: float
    gradient: Array


class Subproblem(Nonlinear):
    """SNES's unknown is the sum of the corrections, each made in the frames of its time.

    That keeps the matrix nearly constant however far the cells turn.
    """

    def __init__(self, hessian: Hessian) -> None:
        super().__init__(hessian, UNKNOWNS, DEFAULTS)
        self.snes.setKSP(hessian.ksp)
        self.snes.setFunction(self._gradient, self.residual)
        self.snes.setObjective(self._objective)
        # The method decides when to factorise, because it needs the inertia first.
        self.snes.setJacobian(lambda *_: None, hessian.matrix)
        self.snes.setConvergenceTest(self._accept)
        self.configure()

    def minimise(self, start: Point, tau: float, negligible: float) -> Outcome:
        """Correct until the decrement has fallen by `REDUCTION`, or below `negligible`."""
        self._weights, self._negligible = self.hessian.metric / tau, negligible
        way = np.zeros_like(start.gradient)
        self._accepted = self._trial = _Trial(way, start, start.energy, start.gradient)
        self._decrements: list[float] = []
        self._searching = False
        self.solution.set(0.0)
        try:
            reason = self.solve()
            point, corrections = self._accepted.point, self.snes.getIterationNumber()
        finally:
            del self._accepted, self._trial
            # PETSc would carry the L-BFGS pairs over to the next subproblem, where they mislead.
            self.snes.setType("ksponly")
            self.configure()
        if reason < 0 and reason not in EXPECTED_ENDS:
            raise SolverError(describe_snes(reason))
        decrements = self._decrements or [0.0]
        return Outcome(point, decrements[0], decrements[-1], corrections, reason > 0)

    def _evaluate(self, x: PETSc.Vec) -> _Trial:
        comm, base = self.hessian.cells.comm, self._accepted
        way = x.array_r.reshape(-1, UNKNOWNS)
        changed = [not np.array_equal(way, known.way) for known in (self._trial, base)]
        step = way - base.way
        *moved, slope = reduce(comm, [*changed, np.vdot(step, base.gradient)])
        if not all(moved):
            return base if moved[0] else self._trial
        if not self._searching:
            self._searching = True
            self._decrements.append(abs(float(slope)))
        way = way.copy()
        if not largest(comm, np.abs(step[:, :3])) <= LARGEST_TURN:
            return _Trial(way, base.point, np.inf, base.gradient)
        point = self.hessian.landscape.move(base.point, step)
        pull = self._weights * way
        objective = point.energy + float(reduce(comm, np.vdot(way, pull))) / 2
        if not np.isfinite(objective):
            return _Trial(way, base.point, np.inf, base.gradient)
        if self._decrements[-1] <= self._negligible:
            if objective > base.objective + ROUNDING * abs(base.objective):
                point, pull = base.point, self._weights * base.way
            # Rounding may hide so small a gain, and the line search would hunt for it.
            objective = min(objective, np.nextafter(base.objective + slope / 2, -np.inf))
        self._trial = _Trial(way, point, objective, point.gradient + pull)
        return self._trial

    def _objective(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        return self._evaluate(x).objective

    def _gradient(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        residual.array_w[:] = self._evaluate(x).gradient.ravel()

    def _accept(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        if iteration:
            self._accepted, self._searching = self._evaluate(self.solution), False
        if norms[2] == 0:
            return Reason.CONVERGED_FNORM_ABS
        decrements = self._decrements
        if decrements and decrements[-1] <= max(self._negligible, REDUCTION * decrements[0]):
            return Reason.CONVERGED_FNORM_RELATIVE
        return Reason.CONVERGED_ITERATING
