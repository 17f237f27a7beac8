"""The default method: proximal steps in the new frame, with a step size that grows."""

from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.kinematics.integral import ALL_STRESS, NO_STRESS, TENSION_ONLY, Kind, Stress
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.hessian import Hessian
from dolfinx_isometry.solver.methods.base import ROUGH_RESIDUAL, SMALLEST_TAU, Method, Step
from dolfinx_isometry.solver.methods.skew import newton_step
from dolfinx_isometry.solver.methods.stability import leave_saddle
from dolfinx_isometry.solver.methods.subproblem import Outcome, Subproblem
from dolfinx_isometry.solver.pose import nearest_pose
from dolfinx_isometry.solver.stretching_hessian import StretchingHessian

# Step sizes, as multiples of the natural one.
FIRST_TAU, LARGEST_TAU = 1024.0, 1e9
# A factorisation costs about as much as a dozen corrections.
QUICK_CORRECTIONS = 10
# A residual that leaves the energy right to 1e-7, where rounding may end the descent.
ROUNDING_RESIDUAL = 3e-4
# Above this residual, a matrix that was indefinite will be so again.
FAR_RESIDUAL = 0.5
# With a carried stress, a factor goes stale in a step that gains this part of the energy.
STALING_GAIN = 1e-3
# Below the first the gradient is nearly linear, so an iteration should leave less than the second
# part of the residual.
NEAR_RESIDUAL, SLOW = 0.02, 0.3
# Relative changes that a rigid motion may make. The smallest gaps are near rounding.
SAME_GAP, SAME_ENERGY = 1e-2, 1e-6
# With a carried stress, a step need only end below the worst of this many energies.
REMEMBERED_ENERGIES = 5
# It may not rise by more than this many times what the residual says is left to gain.
MOST_RISE = 3.0
# The share of the compression that a stiff term's matrix drops at first, the factor by which that
# rises after a failure and falls after a success, and the least that is worth dropping.
FIRST_DROP, DROP_RATIO, LEAST_DROP = 1 / 16, 4.0, 1 / 64
# No cell buckles on its own below this.
SAFE_SQUEEZE = 0.6
# Supports that are missed by less than this are met, in radians or parts of the sheet's size.
MET = 1e-12


class ProximalNewton(Method):
    """Minimises E + Dist²/2τ inexactly, and refactorises only when the corrections slow down."""

    takes = tuple(Kind)
    leaves_saddles = True

    def __init__(self, hessian: Hessian, options: Options) -> None:
        super().__init__(hessian, options)
        self.tau = options.step or FIRST_TAU * self.natural_tau
        self.subproblem = Subproblem(hessian)
        self._factor_serves = self._was_indefinite = False
        self._penalty = self.problem.parameters.penalty
        self._stress = ALL_STRESS
        self._gains: list[float] = []
        self._residuals, self._rough = (np.inf, np.inf), True
        # Tension helps, unless it only balances a term whose own stress has to be left out.
        balanced = any(not each.model for each in self.problem.of_kind(Kind.NONLINEAR))
        self._definite = NO_STRESS if balanced else TENSION_ONLY

    def begin(self, state: State) -> Point:
        if self.options.step is None:
            self.tau = FIRST_TAU * self.natural_tau
        self._gains, self._residuals, self._rough = [], (np.inf, np.inf), True
        penalty, point = self.problem.parameters.penalty, super().begin(state)
        if penalty != self._penalty:
            point = self.energy.stiffened(point, self._penalty, state)
            # The state's stress under a new penalty says nothing of where it will settle.
            self._stress = ALL_STRESS if point.foresight else NO_STRESS
            self._penalty, self._factor_serves = penalty, False
        if isinstance(self.hessian, StretchingHessian):
            self._factor_serves = False
            point = self._meet_supports(self.hessian, point)
        return point

    def _meet_supports(self, hessian: StretchingHessian, point: Point) -> Point:
        """Move the held nodes to their places, and the others as the sheet's stiffness asks."""
        energy, comm = hessian.energy, self.cells.comm
        held = energy.constraints.shortfall(point, self.problem.parameters.t)
        if largest(comm, np.abs(held)) <= MET * max(self.cells.length, 1.0):
            return point
        for stress in (ALL_STRESS, TENSION_ONLY):
            forces = hessian.assemble_pushed(point, 1 / self.tau, self._eased(stress), held)
            if hessian.factorise() == 0:
                break
        step = held - hessian.solve(forces)
        if not largest(comm, energy.kinematics.turns(point, step)) < 2 * energy.largest_turn:
            raise SolverError("the supports turn the sheet too far at once")
        return energy.move(point, step, rigid=True)

    def remember(self) -> dict[str, Any]:
        return super().remember() | ({"gains": list(self._gains)} if self._gains else {})

    def recall(self, state: State, memory: dict[str, Any]) -> Point:
        self._gains = list(memory.get("gains", []))
        return super().recall(state, memory)

    def advance(self, point: Point, tolerance: float) -> Step:
        self._rough &= max(tolerance, self._residuals[1]) >= ROUGH_RESIDUAL
        start = self._without_circling(point)
        scale = self.energy_scale(start, tolerance)
        allowance = float(np.cumsum([0.0, *self._gains[::-1]]).max())
        allowance = min(allowance, MOST_RISE * self._residuals[1] ** 2 * scale)
        carried = self.energy.carries_stress
        while True:
            fresh = not self._factor_serves
            if fresh:
                self._refactorise(start)
            tau = self.tau
            negligible = (tolerance / self.residual(1.0, scale, tau)) ** 2
            outcome = self.subproblem.minimise(start, tau, negligible, allowance)
            self.newton_steps += outcome.corrections
            point = self.energy.refresh(outcome.point)
            gain = start.energy - point.energy
            self._factor_serves = outcome.solved and outcome.corrections <= QUICK_CORRECTIONS
            self._factor_serves &= not (carried and outcome.first > STALING_GAIN * scale)
            self._scale_tau(self._growth(outcome, gain))

            # The gradient at the new point is what is left, plus the proximal term's pull.
            pull = max(gain, 0.0) * min(1.0, self.cells.length**2 / tau) ** 2
            left = outcome.last if outcome.solved else max(outcome.last, gain)
            decrement = min(outcome.first, left + pull) if outcome.solved else left + pull
            residual = self.residual(decrement, self.energy_scale(point, tolerance), tau)
            doubtful = self._was_indefinite or (carried and residual > 1)
            if doubtful and residual > FAR_RESIDUAL and not self.problem.stiff:
                self._stress = self._definite
            if gain > -allowance and outcome.point is not start:
                if carried:
                    self._gains = [*self._gains, gain][1 - REMEMBERED_ENERGIES :]
                self._residuals = self._residuals[1], residual
                return Step(point, residual, tau)
            residual = self.residual(outcome.first, scale, tau)
            if residual <= tolerance:
                # Even a step that gains nothing brings the carried stress up to date.
                return Step(point if carried else start, residual, tau)
            if fresh and residual <= ROUNDING_RESIDUAL:
                return Step(start, residual, tau, at_rounding=True)
            if fresh and (self.options.step or tau <= SMALLEST_TAU * self.natural_tau):
                raise SolverError("no step lowers the energy any further")
            # A rejected step earns no growth, or the retries would never end.
            self._factor_serves, self.tau = False, min(self.tau, tau)
            self._scale_tau(1 / 4 if fresh else 1)

    def _without_circling(self, point: Point) -> Point:
        before, now = self._residuals
        if not (self.problem.skew and SLOW * before < now < NEAR_RESIDUAL):
            return point
        self._refactorise(point)
        self._factor_serves = not self.energy.carries_stress
        moved = newton_step(self.hessian, point)
        harmless = moved.energy - point.energy < NEAR_RESIDUAL**2 * self.energy_scale(point, 1e-4)
        return moved if harmless else point

    def _growth(self, outcome: Outcome, gain: float) -> float:
        if self._factor_serves:
            return 16
        if self.energy.carries_stress:
            # The energy may rise on the way, so the step's length has to tell.
            return 4 if outcome.share > 0.4 else 1
        if outcome.solved or gain > outcome.first / 4:
            return 4
        return 1 / 4 if gain < outcome.first / 40 else 1

    def _scale_tau(self, factor: float) -> None:
        if self.options.step is None:
            self.tau = min(self.tau * factor, LARGEST_TAU * self.natural_tau)

    def _refactorise(self, point: Point) -> None:
        """Make a positive definite factor, as near to H + M/τ as that allows."""
        stress, self._stress = self._stress, ALL_STRESS
        while True:
            self.hessian.assemble(point, 1 / self.tau, self._eased(stress))
            if self.hessian.factorise() == 0:
                break
            if not stress.kept:
                cause = (
                    "the sheet is too thin" if self.problem.stiff else "the penalty is too large"
                )
                raise SolverError(f"rounding has made the matrix indefinite: {cause}")
            stress = self._safer(stress)
        self._was_indefinite = stress != ALL_STRESS
        if self.problem.stiff and (dropped := (1 - stress.kept) / DROP_RATIO) >= LEAST_DROP / 2:
            self._stress = Stress(1 - dropped)

    def _eased(self, stress: Stress) -> Stress:
        """Cells that buckle singly cost many steps and little energy, so they come last."""
        return (
            replace(stress, squeeze=SAFE_SQUEEZE) if self._rough and self.problem.stiff else stress
        )

    def _safer(self, stress: Stress) -> Stress:
        """Compression makes K negative.

        L-BFGS learns what leaving it out loses, but only while a factor stays fresh. A stiff term's
        does not, so it drops as little as it can, which also leaves a saddle quickly.
        """
        if not self.problem.stiff:
            return self._definite
        first = FIRST_DROP * DROP_RATIO if self._rough else FIRST_DROP
        return Stress(max(0.0, 1 - max((1 - stress.kept) * DROP_RATIO, first)))

    def undo_drift(self, point: Point, earlier: State) -> Point:
        energy, problem = self.energy, self.problem
        if not energy.modes.loose_pieces.any():
            return point
        moved = problem.follow(point, nearest_pose(problem, energy.modes, point, earlier))
        if problem.barrier:
            # A body that is flat near the sheet may not be so where the sheet came from.
            ratios = problem.barrier.gaps(moved) / problem.barrier.gaps(point)
            if largest(self.cells.comm, ~(np.abs(ratios - 1) < SAME_GAP)) > 0:
                return point
        posed = energy.measure(moved)
        same = abs(posed.energy - point.energy) <= SAME_ENERGY * self.energy_scale(point, 1e-4)
        return posed if same else point

    def is_stable(self, point: Point, rough: bool) -> bool:
        # Where the old factor has gone stale, the exact one is needed anyway.
        cheap = self._factor_serves or self.energy.carries_stress
        if cheap and self.hessian.proves_stable(point, rough):
            return True
        self._rough = rough
        point = point if rough else replace(point, foresight=None)
        self._factor_serves = self.hessian.factorise_exact(point, self._eased(ALL_STRESS))
        self._stress = ALL_STRESS if self._factor_serves else self._safer(ALL_STRESS)
        return self._factor_serves

    def leave_saddle(self, point: Point) -> Point | None:
        """A point of lower energy along the lowest mode, if there is one."""
        self._refactorise(point)
        lower = leave_saddle(self.hessian, point, self._eased(ALL_STRESS))
        return lower and self.begin(lower)

    def destroy(self) -> None:
        self.subproblem.destroy()
