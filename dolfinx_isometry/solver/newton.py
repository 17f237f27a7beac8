"""Newton's method, for a system whose factor costs little more than a step.

The proximal term's centre moves with each step, so it only shifts the matrix.
"""

from collections.abc import Callable

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem.reasons import describe_snes
from dolfinx_isometry.parallel import Array, dot
from dolfinx_isometry.solver.easing import Easing
from dolfinx_isometry.solver.method import (
    LARGEST_TAU,
    REMEMBERED_ENERGIES,
    ROUNDING_RESIDUAL,
    Method,
    Recorder,
    Step,
    allowance,
)
from dolfinx_isometry.solver.skew import NEAR_RESIDUAL, exact_step
from dolfinx_isometry.solver.snes import Reason
from dolfinx_isometry.solver.stability import leave_saddle
from dolfinx_isometry.solver.subproblem import ENERGY_ROUNDING, Subproblem
from dolfinx_isometry.solver.system import ExactSystem, Iterate, S

# SNES's limits are out of reach, so that `Minimiser` ends a solve and can say why.
NEWTON_OPTIONS = {"snes_type": "newtonls", "snes_max_it": 10**6, "snes_max_funcs": 10**9}
# A step on an old factor gains little along a soft mode, so it is trusted only below this residual.
REUSED_FOR = 1e-3
# A step may raise the energy by this many times its decrement. A poor start would allow far more.
MOST_RISE = 3.0


def until_stopped(make: Callable[[Iterate[S]], Subproblem[S]], iterate: Iterate[S]) -> None:
    """Run SNES on the subproblems that `make` gives, until one of them has `stopped`."""
    while True:
        steps = make(iterate)
        reason, iterate = steps.solve(NEWTON_OPTIONS), steps.accepted.iterate
        if steps.stopped:
            return
        # The user's snes_max_it only cuts the iterations into several solves.
        if reason != Reason.DIVERGED_MAX_IT or not steps.decrements:
            raise SolverError(describe_snes(reason))


class Newton(Method[S]):
    """Newton's method under SNES. Each iteration has a fresh factor, except perhaps the last.

    Args:
        prepare: Gives a better state to begin a minimisation from, or the same one.

    Attributes:
        gains: How far the energy fell in each of the last few steps.
        predicted_floor: The first energy, less twice the fall that the first step predicted. To
            end below it is a sign of a snap-through.
    """

    system: ExactSystem[S]
    leaves_saddles = True

    def __init__(self, system: ExactSystem[S], prepare: Callable[[S], S]) -> None:
        super().__init__(system)
        self._prepare = prepare
        self.tau = self.options.step or LARGEST_TAU * self.natural_tau
        self.gains: list[float] = []
        self.predicted_floor: float | None = None
        self._easing, self.softened = Easing(system), False

    def begin(self, state: S) -> Iterate[S]:
        self.gains, self.predicted_floor = [], None
        self._easing.restart()
        return self.system.meet_supports(self._prepare(state), self.factorise)

    def run(self, iterate: Iterate[S], tolerance: float, record: Recorder[S]) -> None:
        if self.system.is_at_rest(iterate) and record(Step(iterate, 0.0, self.tau)):
            return
        until_stopped(lambda start: _Steps(self, start, tolerance, record), iterate)

    def factorise(self, iterate: Iterate[S]) -> bool:
        """Factorise with as much compression as stays definite. Return whether all is kept."""
        exact = self._easing.factorise(iterate, 1 / self.tau)
        self.softened = self.softened or self._easing.has_failed
        return exact

    def is_stable(self, iterate: Iterate[S], rough: bool) -> bool:
        if stable := super().is_stable(iterate, rough):
            self._easing.restart()
        else:
            self._easing.after_saddle()
        return stable

    def leave_saddle(self, iterate: Iterate[S]) -> Iterate[S] | None:
        self.factorise(iterate)
        self.gains, self.softened = [], True
        self._easing.restart()
        return leave_saddle(self.system, iterate)


class _Steps(Subproblem[S]):
    def __init__(
        self, method: Newton[S], start: Iterate[S], tolerance: float, record: Recorder[S]
    ) -> None:
        super().__init__(method.system, start, np.inf)
        self.method, self.tolerance, self.record = method, tolerance, record
        self._stuck = self._exact = self._reused = False

    def update_factor(self) -> None:
        self._before = self.accepted.iterate
        self._reused = self._exact and not self._reused and self._is_last_step()
        if not self._reused:
            self._exact = self.method.factorise(self._before)

    def _is_last_step(self) -> bool:
        """Return whether the old factor shows the tolerance to be met, which saves a new one."""
        method, iterate = self.method, self._before
        if self.share < 1:
            return False
        decrement = dot(self.system.comm, self.system.solve(iterate.gradient), iterate.gradient)
        scale = self.system.energy_scale(iterate, self.tolerance)
        return method.residual(decrement, scale, method.tau) < min(self.tolerance, REUSED_FOR)

    def direction(self, step: Array, decrement: float) -> Array:
        method, iterate = self.method, self._before
        scale = self.system.energy_scale(iterate, self.tolerance)
        self._residual = method.residual(decrement, scale, method.tau)
        self.negligible = (self.tolerance / method.residual(1.0, scale, method.tau)) ** 2
        promised = max([*self.decrements[-1:], decrement])
        self.allowance = min(allowance(method.gains), MOST_RISE * promised)
        self.allowance += ENERGY_ROUNDING * abs(iterate.energy)
        if not self.system.is_conservative and self._exact and self._residual < NEAR_RESIDUAL:
            self.allowance += NEAR_RESIDUAL**2 * scale
            return exact_step(self.system, iterate, step)
        return step

    def test(self) -> int:
        method, iterate, residual = self.method, self.accepted.iterate, self._residual
        self.system.newton_steps += 1
        stuck = not self.share and residual > self.tolerance
        if stuck and self._stuck and residual > ROUNDING_RESIDUAL:
            raise SolverError("no step lowers the energy any further")
        if self.cuts > 1 or not self.share:
            # A step that was cut twice shows that the carried stress misleads.
            self.restart_from(iterate := method.system.with_true_stress(iterate))
        gain = self._before.energy - iterate.energy
        method.gains = [*method.gains, gain][1 - REMEMBERED_ENERGIES :]
        # A flat sheet has no energy to compare its first step with, but its end has.
        scale = self.system.energy_scale(iterate, self.tolerance)
        if method.predicted_floor is None:
            method.predicted_floor = (
                self._before.energy - self.decrements[-1] - self.tolerance * scale
            )
        method.softened = bool(method.softened or iterate.energy < method.predicted_floor)
        residual = min(residual, method.residual(self.decrements[-1], scale, method.tau))
        self.stopped = self.record(Step(iterate, residual, method.tau, stuck and self._stuck))
        self._stuck = stuck
        return Reason.CONVERGED_SNORM_RELATIVE if self.stopped else Reason.CONVERGED_ITERATING
