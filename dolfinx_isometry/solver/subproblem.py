"""The minimisation of a proximal subproblem, E + |x|²_M/2τ, by SNES."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic

from petsc4py import PETSc

import numpy as np

from dolfinx_isometry.parallel import Array, dot, largest
from dolfinx_isometry.solver.snes import Reason, nonlinear
from dolfinx_isometry.solver.system import Iterate, S, System

LINE_SEARCH_OPTIONS = {
    "snes_linesearch_type": "basic",  # The pre-check has searched already.
    "snes_divergence_tolerance": -3,  # Unlimited: the residual's norm mixes units.
}
ENERGY_ROUNDING = 1e-10  # A larger relative rise of the objective is real.
SUFFICIENT_DECREASE = 1e-4  # Armijo's constant.
MOST_CUTS = 12  # Each at least halves the step, so less than 1/4000 of it is then left.


@dataclass(frozen=True)
class Trial(Generic[S]):
    """An iterate with SNES's unknown there, and the subproblem's objective and gradient."""

    x: Array
    iterate: Iterate[S]
    objective: float
    gradient: Array


class Subproblem(ABC, Generic[S]):
    """One SNES solve. Its unknown x is the sum of the steps, each retracted from its own start.

    SNES gets the true objective and gradient. Its matrix is H + M/τ, with the carried stress if
    the system has one, and without as much of the compression as would make it indefinite. The
    pre-check of its line search shortens each step along the retraction.

    Attributes:
        accepted: The last iterate.
        decrements: −gradient·step, for each step that SNES has proposed.
        share, cuts: The fraction of the last step that was taken, and its number of backtracks.
        negligible: A step with a smaller decrement is not searched along.
        allowance: By how much the next step may raise the objective.
        stopped: Whether `test` has ended the whole minimisation, and not only this solve.
    """

    stopped = False

    def __init__(self, system: System[S], start: Iterate[S], tau: float) -> None:
        self.system, self._weights = system, system.metric / tau
        self.accepted = Trial(np.zeros_like(start.gradient), start, start.energy, start.gradient)
        self._trial, self._untested = self.accepted, False
        self.decrements: list[float] = []
        self.share, self.cuts, self.negligible, self.allowance = 0.0, 0, 0.0, 0.0

    @abstractmethod
    def update_factor(self) -> None:
        """Leave a definite factor in the system, for a step from the accepted iterate."""

    @abstractmethod
    def test(self) -> int:
        """Test for convergence after a step, and return SNES's reason."""

    def direction(self, step: Array, decrement: float) -> Array | None:
        """Return the step to search along in place of SNES's own, or None to take none."""
        return step

    def move(self, step: Array, share: float) -> Iterate[S]:
        """Return the iterate that a step leads to from the accepted one."""
        return self.system.move(self.accepted.iterate, step, share)

    def solve(self, defaults: Mapping[str, object]) -> int:
        """Run SNES, and return its reason."""
        with nonlinear(self.system.factor, LINE_SEARCH_OPTIONS | dict(defaults)) as solver:
            snes, callback = solver.snes, solver.callback
            snes.setFunction(callback(self._gradient), solver.residual)
            snes.setObjective(callback(lambda _, x: self._at(x).objective))
            snes.setJacobian(callback(lambda *_: self.update_factor()), self.system.factor.matrix)
            snes.setLineSearchPreCheck(callback(self._search))
            snes.setConvergenceTest(callback(self._accept))
            reason = solver.solve()
        # A line search that the user has chosen refuses a step of zero, which is ours to judge.
        if reason == Reason.DIVERGED_LINE_SEARCH and self._untested:
            return self.test() or Reason.DIVERGED_MAX_IT
        return reason

    def restart_from(self, iterate: Iterate[S]) -> None:
        """Replace the accepted iterate by one at the same place."""
        self.accepted = self._trial = self._tried(self.accepted.x, iterate)

    def _tried(self, x: Array, iterate: Iterate[S]) -> Trial[S]:
        pull = self._weights * x
        objective = iterate.energy + dot(self.system.comm, x, pull) / 2
        return Trial(x, iterate, objective, iterate.gradient + pull)

    def _at(self, vector: PETSc.Vec) -> Trial[S]:
        """Return the line search's trial, or evaluate x if the user's SNES went elsewhere."""
        x = vector.array_r.reshape(self.accepted.x.shape)
        if largest(self.system.comm, not np.array_equal(x, self._trial.x)) > 0:
            self._trial = self._tried(x.copy(), self.move(x - self.accepted.x, 1.0))
        return self._trial

    def _gradient(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        residual.array_w[:] = self._at(x).gradient.ravel()

    def _accept(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        self.accepted, self._untested = self._trial, False
        return self.test() if iteration else 0

    def _search(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        base, system = self.accepted, self.system
        proposed = -y.array_r.reshape(base.x.shape)
        decrement = -dot(system.comm, proposed, base.gradient)
        self._trial, self.share, self.cuts = base, 0.0, 0
        if (step := self.direction(proposed, decrement)) is not None:
            self.decrements.append(abs(decrement))
            self.search(step, abs(decrement))
        self._untested = not (self.share and decrement)
        y.array_w[:] = -(self.share * (proposed if step is None else step)).ravel()
        return True

    def search(self, step: Array, decrement: float) -> None:
        """Backtrack to Armijo's condition, and set the trial point and `share`."""
        base, system, share = self.accepted, self.system, 1.0
        if not np.isfinite(turn := system.turns(base.iterate, step)):
            return
        if turn > system.largest_turn:
            share = 0.5 ** np.ceil(np.log2(turn / system.largest_turn))
        share *= system.largest_share(base.iterate, share * step)
        for _ in range(4 * MOST_CUTS):
            trial = self._tried(base.x + share * step, self.move(share * step, share))
            rise = trial.objective - base.objective
            if not np.isfinite(rise) or system.crosses(base.iterate.state, trial.iterate.state):
                share /= 2
                continue
            allowed = self.allowance + ENERGY_ROUNDING * abs(base.objective)
            if decrement > self.negligible:
                allowed = self.allowance - SUFFICIENT_DECREASE * share * decrement
            if rise <= allowed:
                self._trial, self.share = trial, share
                return
            if decrement <= self.negligible or self.cuts == MOST_CUTS:
                return
            # A stiff energy rises too steeply along a long step to be interpolated.
            parabola = share * decrement / (2 * (rise + share * decrement))
            share *= 0.5 if system.carries_stress else np.clip(parabola, 0.1, 0.5)
            self.cuts += 1
