"""The default method: proximal steps in the new frame, with a step size that grows."""

import numpy as np

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.pose import nearest_pose
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.solver.hessian import Hessian, Stress
from dolfinx_isometry.solver.landscape import Point
from dolfinx_isometry.solver.method import Method, Step
from dolfinx_isometry.solver.stability import leave_saddle
from dolfinx_isometry.solver.subproblem import Subproblem

# Step sizes, as multiples of the natural one.
FIRST_TAU, SMALLEST_TAU, LARGEST_TAU = 1024.0, 1e-9, 1e9
# A factorisation costs about as much as a dozen corrections.
QUICK_CORRECTIONS = 10
# A residual that leaves the energy right to 1e-7, where rounding may end the descent.
ROUNDING_RESIDUAL = 3e-4
# Above this residual, a matrix that was indefinite will be so again.
FAR_RESIDUAL = 0.5
SAME_GAP = 1e-2  # Relative. The smallest gaps are near rounding.


class ProximalNewton(Method):
    """Minimises E + Dist²/2τ inexactly, and refactorises only when the corrections slow down."""

    takes_nonlinear_terms = True
    leaves_saddles = True

    def __init__(self, hessian: Hessian, options: Options) -> None:
        super().__init__(hessian, options)
        self.tau = options.step or FIRST_TAU * self.natural_tau
        self.subproblem = Subproblem(hessian)
        self._factor_serves = self._was_indefinite = False
        self._penalty = self.landscape.problem.penalty
        self._stress = Stress.ALL
        # Tension helps, unless it only balances a term whose own stress has to be left out.
        terms = self.landscape.problem.terms
        balanced = any(term.nonlinear_in and not term.model for term in terms)
        self._definite = Stress.NONE if balanced else Stress.TENSION

    def begin(self, state: State) -> Point:
        if self.options.step is None:
            self.tau = FIRST_TAU * self.natural_tau
        penalty = self.landscape.problem.penalty
        if penalty != self._penalty:
            # The state's stress under a new penalty says nothing of where it will settle.
            self._penalty, self._factor_serves, self._stress = penalty, False, Stress.NONE
        return super().begin(state)

    def advance(self, point: Point, tolerance: float) -> Step:
        start = point
        scale = self.energy_scale(start, tolerance)
        while True:
            fresh = not self._factor_serves
            if fresh:
                self._refactorise(start)
            tau = self.tau
            negligible = (tolerance / self.residual(1.0, scale, tau)) ** 2
            outcome = self.subproblem.minimise(start, tau, negligible)
            self.newton_steps += outcome.corrections
            point = self.landscape.measure(outcome.point)
            descended = point.energy < start.energy
            self._factor_serves = outcome.solved and outcome.corrections <= QUICK_CORRECTIONS
            gain = start.energy - point.energy
            if outcome.solved or gain > outcome.first / 4:
                self._scale_tau(16 if self._factor_serves else 4)
            elif gain < outcome.first / 40:
                self._scale_tau(1 / 4)

            # The gradient at the new point is what is left, plus the proximal term's pull.
            pull = max(gain, 0.0) * min(1.0, self.cells.length**2 / tau) ** 2
            left = outcome.last if outcome.solved else max(outcome.last, gain)
            decrement = min(outcome.first, left + pull) if outcome.solved else left + pull
            residual = self.residual(decrement, self.energy_scale(point, tolerance), tau)
            if self._was_indefinite and residual > FAR_RESIDUAL:
                self._stress = self._definite
            if descended:
                return Step(point, residual, tau)
            residual = self.residual(outcome.first, scale, tau)
            if residual <= tolerance:
                return Step(start, residual, tau)
            if fresh and residual <= ROUNDING_RESIDUAL:
                return Step(start, residual, tau, at_rounding=True)
            if fresh and (self.options.step or tau <= SMALLEST_TAU * self.natural_tau):
                raise SolverError("no step lowers the energy any further")
            # A rejected step earns no growth, or the retries would never end.
            self._factor_serves, self.tau = False, min(self.tau, tau)
            self._scale_tau(1 / 4 if fresh else 1)

    def _scale_tau(self, factor: float) -> None:
        if self.options.step is None:
            self.tau = min(self.tau * factor, LARGEST_TAU * self.natural_tau)

    def _refactorise(self, point: Point) -> None:
        """Make a positive definite factor, as near to H + M/τ as that allows."""
        wanted, self._stress = self._stress, Stress.ALL
        # Compression makes K negative. L-BFGS learns what leaving it out loses.
        for stress in (wanted, self._definite) if wanted is Stress.ALL else (wanted,):
            self.hessian.assemble(point, 1 / self.tau, stress)
            if self.hessian.factorise() == 0:
                self._was_indefinite = stress is not Stress.ALL
                return
        raise SolverError("rounding has made the matrix indefinite: the penalty is too large")

    def undo_drift(self, point: Point, earlier: State) -> Point:
        landscape, problem = self.landscape, self.landscape.problem
        if not landscape.freedom.loose:
            return point
        moved = nearest_pose(problem, landscape.freedom, point, earlier)
        for contact in problem.contacts:
            # A body that is flat near the sheet may not be so where the sheet came from.
            ratios = contact.gaps(moved.coefficients) / contact.gaps(point.coefficients)
            if largest(self.cells.comm, ~(np.abs(ratios - 1) < SAME_GAP)) > 0:
                return point
        return landscape.measure(moved)

    def is_stable(self, point: Point) -> bool:
        # Where the old factor has gone stale, the exact one is needed anyway.
        if self._factor_serves and self.hessian.proves_stable(point):
            return True
        self._factor_serves = self.hessian.factorise_exact(point)
        self._stress = Stress.ALL if self._factor_serves else self._definite
        return self._factor_serves

    def leave_saddle(self, point: Point) -> Point | None:
        """A point of lower energy along the lowest mode, if there is one."""
        self._refactorise(point)
        lower = leave_saddle(self.hessian, point)
        return lower and self.begin(lower)

    def destroy(self) -> None:
        self.subproblem.destroy()
