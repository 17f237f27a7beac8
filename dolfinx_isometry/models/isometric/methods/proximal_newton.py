"""The default method: proximal steps in the new frame, with a step size that grows."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem.reasons import describe_snes
from dolfinx_isometry.models.isometric.energy import Condensed, CondensedEnergy, condensed
from dolfinx_isometry.models.isometric.frames import TaylorState
from dolfinx_isometry.models.isometric.methods.base import IsometricMethod
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.solver.easing import Easing
from dolfinx_isometry.solver.method import (
    LARGEST_TAU,
    REMEMBERED_ENERGIES,
    ROUNDING_RESIDUAL,
    SMALLEST_TAU,
    Step,
    allowance,
)
from dolfinx_isometry.solver.skew import NEAR_RESIDUAL, exact_step
from dolfinx_isometry.solver.snes import Reason
from dolfinx_isometry.solver.stability import leave_saddle
from dolfinx_isometry.solver.subproblem import Subproblem
from dolfinx_isometry.solver.system import Iterate
from dolfinx_isometry.terms.base import Kind

LBFGS_OPTIONS = {
    "snes_type": "qn",
    "snes_qn_type": "lbfgs",
    "snes_qn_m": 12,
    "snes_qn_scale_type": "jacobian",
    "snes_qn_restart_type": "none",
    "snes_max_it": 16,
}
# The first τ, over `natural_tau`. It is large, so that an easy problem takes Newton's steps.
FIRST_TAU = 1024.0
# A subproblem is solved once its Newton decrement has fallen by this factor.
REDUCTION = 1e-3
# With a carried stress, a factor is stale after a correction that leaves more than this share of
# the last decrement.
STALE = 0.2
# An old factor whose first correction is cut to less than this costs more than a new one.
USELESS = 0.1


class Corrections(Subproblem[TaylorState]):
    """One proximal subproblem, solved by L-BFGS with one factor as its initial Hessian.

    Each step is written in the frames that it starts from, which keeps the matrix nearly constant
    however far the cells turn.

    Attributes:
        first_share: How much of the first correction the line search took.
    """

    system: CondensedEnergy

    def __init__(
        self, method: "ProximalNewton", start: Iterate[TaylorState], negligible: float, rise: float
    ) -> None:
        super().__init__(method.system, start, method.tau)
        self.method, self.negligible, self.allowance = method, negligible, rise
        self.first_share, self._stale, self._inherited = 0.0, False, method.factor_is_current

    def update_factor(self) -> None:
        self.method.update_factor(self.accepted.iterate)

    def direction(self, step: Array, decrement: float) -> Array | None:
        last = self.decrements[-1:] * self.system.carries_stress
        self._stale = bool(last and not 0 <= decrement < STALE * last[0])
        return None if self._stale else step

    def move(self, step: Array, share: float) -> Iterate[TaylorState]:
        """Retract a correction. Only the first of a subproblem updates the carried stress."""
        base = condensed(self.accepted.iterate)
        if len(self.decrements) <= 1:
            return self.system.move(base, step, share)
        return replace(self.system.retract(base, step), prediction=base.prediction)

    def test(self) -> int:
        decrements, self.allowance = self.decrements, 0.0
        if self._stale:
            return Reason.CONVERGED_ITS  # As far as this factor goes.
        self.first_share = self.share if len(decrements) == 1 else self.first_share
        if decrements and decrements[-1] <= self.negligible:
            return Reason.CONVERGED_FNORM_RELATIVE
        if len(decrements) == 1 and self._inherited and self.share < USELESS:
            self._stale = True
            return Reason.CONVERGED_ITS
        if decrements and not self.share:
            return Reason.DIVERGED_LINE_SEARCH
        if decrements and decrements[-1] <= REDUCTION * decrements[0]:
            return Reason.CONVERGED_FNORM_RELATIVE
        return Reason.CONVERGED_ITERATING

    def minimise(self) -> bool:
        """Run SNES, and return whether the decrement fell as far as asked."""
        reason = self.solve(LBFGS_OPTIONS)
        if reason < 0 and reason not in (Reason.DIVERGED_MAX_IT, Reason.DIVERGED_LINE_SEARCH):
            raise SolverError(describe_snes(reason))
        self.system.newton_steps += len(self.decrements)
        return reason > 0 and not self._stale


class ProximalNewton(IsometricMethod):
    """Minimises E + Dist²/2τ inexactly, and refactorises only when the corrections slow down."""

    kinds = tuple(Kind)
    leaves_saddles = confirms = True

    def __init__(self, model: CondensedEnergy) -> None:
        super().__init__(model)
        self.tau = self.options.step or FIRST_TAU * self.natural_tau
        self.factor_is_current = False
        self._penalty = model.penalty
        self._gains: list[float] = []
        self._residual = np.inf
        # Tension helps, unless it only balances a term whose own stress has to be left out.
        balanced = any(not each.approximation for each in model.integrals(Kind.NONLINEAR))
        self._easing = Easing(model, tension=not balanced)

    def begin(self, state: TaylorState) -> Iterate[TaylorState]:
        self.tau = self.options.step or FIRST_TAU * self.natural_tau
        self._gains, self._residual = [], np.inf
        penalty, iterate = self.system.penalty, self.system.relax(state)
        if penalty != self._penalty:
            iterate = self.system.stiffened(iterate, self._penalty, state)
            # The state's stress under a new penalty says nothing of where it will settle.
            self._easing.restart(0 if iterate.prediction else -1)
            self._penalty, self.factor_is_current = penalty, False
        return iterate

    def drop_factor(self) -> None:
        self.factor_is_current = False

    def advance(self, iterate: Iterate[TaylorState], tolerance: float) -> Step[TaylorState]:
        model, start = self.system, self._without_circling(condensed(iterate))
        scale, carried = self.system.energy_scale(start, tolerance), model.carries_stress
        rise = allowance(self._gains)
        while True:
            fresh, tau = not self.factor_is_current, self.tau
            steps = Corrections(
                self, start, (tolerance / self.residual(1.0, scale, tau)) ** 2, rise
            )
            solved, iterate = steps.minimise(), model.refresh(steps.accepted.iterate)
            first, last = (steps.decrements or [0.0])[0], (steps.decrements or [0.0])[-1]
            gain = start.energy - iterate.energy
            self.factor_is_current = solved
            self._scale_tau(self._growth(steps.first_share, solved, gain / (first or 1.0)))

            # The gradient at the new iterate is what is left, plus the proximal term's pull.
            pull = max(gain, 0.0) * min(1.0, self.cells.length**2 / tau) ** 2
            decrement = min(first, last + pull) if solved else max(last, gain) + pull
            residual = self.residual(decrement, self.system.energy_scale(iterate, tolerance), tau)
            if gain > -rise and steps.accepted.iterate is not start:
                if carried:
                    self._gains = [*self._gains, gain][1 - REMEMBERED_ENERGIES :]
                self._residual = residual
                return Step(iterate, residual, tau)
            residual = self.residual(first, scale, tau)
            if residual <= tolerance:
                # Even a step that gains nothing brings the carried stress up to date.
                return Step(iterate if carried else start, residual, tau)
            if fresh and residual <= ROUNDING_RESIDUAL:
                return Step(start, residual, tau, at_rounding=True)
            if fresh and (self.options.step or tau <= SMALLEST_TAU * self.natural_tau):
                # The energy of a grown sheet with no stress is what is left of large terms.
                if first <= self.system.rounding(start.state) / np.finfo(float).eps:
                    return Step(start, residual, tau, at_rounding=True)
                raise SolverError("no step lowers the energy any further")
            # A rejected step earns no growth, or the retries would never end.
            self.factor_is_current, self.tau = False, min(self.tau, tau)
            self._scale_tau(1 / 4 if fresh else 1)

    def _without_circling(self, iterate: Condensed) -> Condensed:
        """Take one step with the unsymmetric Jacobian, since descent may circle the equilibrium."""
        model = self.system
        if model.is_conservative or not self._residual < NEAR_RESIDUAL:
            return iterate
        self.factor_is_current = False
        self.update_factor(iterate)
        self.factor_is_current = not model.carries_stress
        moved = model.move(iterate, exact_step(model, iterate, -model.solve(iterate.gradient)))
        harmless = moved.energy - iterate.energy < NEAR_RESIDUAL**2 * self.system.energy_scale(
            iterate
        )
        return model.refresh(moved) if harmless else iterate

    def _growth(self, share: float, solved: bool, gained: float) -> float:
        """Return the factor on τ, after a subproblem that `gained` a part of its decrement."""
        if self.factor_is_current:
            return 16
        if self.system.carries_stress:
            # The energy may rise on the way, so the step's length has to tell.
            return 4 if share > 0.4 else 1
        return 4 if solved or gained > 1 / 4 else 1 / 4 if gained < 1 / 40 else 1

    def _scale_tau(self, factor: float) -> None:
        if self.options.step is None:
            self.tau = min(self.tau * factor, LARGEST_TAU * self.natural_tau)

    def update_factor(self, iterate: Iterate[TaylorState]) -> None:
        """Unless the factor is current, make a definite one as near to H + M/τ as possible.

        L-BFGS makes up for any compression that has to be left out.
        """
        if self.factor_is_current:
            return
        self._easing.factorise(iterate, 1 / self.tau)
        self.factor_is_current = True

    def is_stable(self, iterate: Iterate[TaylorState], rough: bool) -> bool:
        # Where the old factor has gone stale, the exact one is needed anyway.
        cheap = self.factor_is_current or self.system.carries_stress
        if cheap and self.system.proves_stable(iterate, rough):
            return True
        exact = iterate if rough else replace(condensed(iterate), prediction=None)
        self.factor_is_current = self.system.factorise(exact, 0.0)
        if self.factor_is_current:
            self._easing.restart()
        else:
            self._easing.after_saddle()
        return self.factor_is_current

    def leave_saddle(self, iterate: Iterate[TaylorState]) -> Iterate[TaylorState] | None:
        self.update_factor(iterate)
        self.factor_is_current = False
        lower = leave_saddle(self.system, iterate)
        return lower and self.begin(lower.state)
