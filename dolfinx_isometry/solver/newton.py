"""Newton's method, for a model whose factor costs little more than a step.

The proximal term's centre moves with each step, so it only shifts the matrix.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem.reasons import describe_snes
from dolfinx_isometry.models.base import Iterate, Model, Stress
from dolfinx_isometry.parallel import Array, dot, largest
from dolfinx_isometry.solver.method import (
    LARGEST_TAU,
    REMEMBERED_ENERGIES,
    ROUNDING_RESIDUAL,
    Method,
    Recorder,
    Step,
    allowance,
)
from dolfinx_isometry.solver.pose import hanging
from dolfinx_isometry.solver.rigid_modes import RigidModes, following
from dolfinx_isometry.solver.skew import NEAR_RESIDUAL, exact_step
from dolfinx_isometry.solver.snes import Reason
from dolfinx_isometry.solver.stability import leave_saddle
from dolfinx_isometry.solver.subproblem import ROUNDING, Subproblem

# The solver's own limits end a solve, so that it can say why.
OPTIONS = {"snes_type": "newtonls", "snes_max_it": 10**6, "snes_max_funcs": 10**9}
# The shares of the compression that a matrix may keep. The more it keeps while it is definite, the
# sooner the steps leave a saddle. The second is tried only on the way back to the first.
KEPT = (1.0, 63 / 64, 15 / 16, 3 / 4, 0.0)
# After a step with a larger residual, the sheet has turned too far for its factor to say anything.
REUSED_BELOW = 0.1
# A step on an old factor gains little along a soft mode, so it is trusted only below this residual.
REUSED_FOR = 1e-3


class Stiff(Model):
    """A model that Newton's method can take: its stress is an unknown, and its supports exact."""

    @abstractmethod
    def meet_supports(self, iterate: Any, factorise: Callable[[Iterate], object]) -> Iterate:
        """Move the held unknowns to their places, and the others as the stiffness asks."""

    @abstractmethod
    def with_true_stress(self, iterate: Any) -> Iterate:
        """The iterate with the stress of its own strain, in place of the predicted one."""

    @abstractmethod
    def shortfall(self, state: Any) -> Array:
        """The step of the held unknowns alone that meets the supports."""

    @abstractmethod
    def assemble_pushed(self, iterate: Iterate, held: Array, shift: float) -> Array:
        """Form H + shift·M, and return the forces that a step of held unknowns puts on others."""

    @abstractmethod
    def advance(self, iterate: Any, step: Array) -> Iterate:
        """The plain retraction along a step of all unknowns, which ends on the supports.

        The iterate may be of other parameters.
        """


def until_stopped(make: Callable[[Iterate], Any], iterate: Iterate) -> None:
    """Run SNES on the subproblems that `make` gives, until one of them has `stopped`."""
    while True:
        steps = make(iterate)
        reason, iterate = steps.solve(OPTIONS), steps.accepted.iterate
        if steps.stopped:
            return
        # The user's snes_max_it only cuts the iterations into several solves.
        if reason != Reason.DIVERGED_MAX_IT or not steps.decrements:
            raise SolverError(describe_snes(reason))


class Newton(Method):
    """Each iteration is one step of SNES's, on a fresh factor but for the last.

    Attributes:
        gains: Those of the last few steps, in energy.
        promised: The energy that is twice as far down as the first step's model has its minimum.
    """

    model: Stiff
    leaves_saddles = True

    def __init__(self, model: Stiff, modes: RigidModes) -> None:
        super().__init__(model, modes)
        self.tau = self.options.step or LARGEST_TAU * self.natural_tau
        self.gains: list[float] = []
        self.promised: float | None = None
        self._rung, self.softened = 0, False

    def begin(self, state: Any) -> Iterate:
        self.gains, self._rung, self.promised = [], 0, None
        if (
            self.modes.swinging
            and not following(self.model)
            and largest(self.model.comm, np.abs(state.nodes)) <= 0
        ):
            state = hanging(self.model, self.modes, state)
        return self.model.meet_supports(self.model.evaluate(state), self.factorise)

    def remember(self) -> dict[str, Any]:
        own = {"gains": list(self.gains), "promised": self.promised, "softened": self.softened}
        return super().remember() | own

    def recall(self, state: Any, memory: dict[str, Any]) -> Iterate:
        self.gains = list(memory.get("gains", []))
        self.promised, self.softened = memory.get("promised"), memory.get("softened", False)
        return super().recall(state, memory)

    def run(self, iterate: Iterate, tolerance: float, record: Recorder) -> None:
        until_stopped(lambda start: _Steps(self, start, tolerance, record), iterate)

    def factorise(self, iterate: Iterate) -> bool:
        """Make a definite factor with as much compression as that allows. Returns whether all."""
        rung = self._rung
        while not self.model.factorise(iterate, 1 / self.tau, Stress(KEPT[rung])):
            if not KEPT[rung]:
                cause = self.model.rounding_cause
                raise SolverError(f"rounding has made the matrix indefinite: {cause}")
            rung, self.softened = max(rung + 1, 2), True
        self._rung = max(rung - 1, 0)
        return rung == 0

    def is_stable(self, iterate: Iterate, rough: bool) -> bool:
        stable = super().is_stable(iterate, rough)
        self._rung = 0 if stable else max(self._rung, 2)
        return stable

    def leave_saddle(self, iterate: Iterate) -> Iterate | None:
        self.factorise(iterate)
        self.gains, self._rung, self.softened = [], 0, True
        return leave_saddle(self.model, iterate)


class _Steps(Subproblem):
    def __init__(self, method: Newton, start: Iterate, tolerance: float, record: Recorder) -> None:
        super().__init__(method.model, start, np.inf)
        self.method, self.tolerance, self.record, self.stopped = method, tolerance, record, False
        self._stuck = self._exact = self._reused = False

    def update_factor(self) -> None:
        self._before = self.accepted.iterate
        self._reused = self._exact and not self._reused and self._is_last_step()
        if not self._reused:
            self._exact = self.method.factorise(self._before)

    def _is_last_step(self) -> bool:
        """Whether the last factor finds the tolerance met, so that no other is worth making."""
        method, iterate = self.method, self._before
        if self.share < 1 or self._residual > REUSED_BELOW:
            return False
        decrement = dot(self.model.comm, self.model.solve(iterate.gradient), iterate.gradient)
        scale = method.energy_scale(iterate, self.tolerance)
        return method.residual(decrement, scale, method.tau) < min(self.tolerance, REUSED_FOR)

    def direction(self, step: Array, decrement: float) -> Array:
        method, iterate = self.method, self._before
        scale = method.energy_scale(iterate, self.tolerance)
        self._residual = method.residual(decrement, scale, method.tau)
        self.negligible = (self.tolerance / method.residual(1.0, scale, method.tau)) ** 2
        self.allowance = allowance(method.gains, max(self.decrements[-1:] + [decrement]))
        self.allowance += ROUNDING * abs(iterate.energy)
        follows = any(each.follows for each in self.model.integrals())
        if follows and self._exact and self._residual < NEAR_RESIDUAL:
            self.allowance += NEAR_RESIDUAL**2 * scale
            return exact_step(self.model, iterate, step)
        return step

    def test(self) -> int:
        method, iterate, residual = self.method, self.accepted.iterate, self._residual
        self.model.newton_steps += 1
        stuck = not self.share and residual > self.tolerance
        if stuck and self._stuck and residual > ROUNDING_RESIDUAL:
            raise SolverError("no step lowers the energy any further")
        if self.cuts > 1 or not self.share:
            # A step that was cut twice shows that the carried stress misleads.
            self.restart_from(iterate := method.model.with_true_stress(iterate))
        gain = self._before.energy - iterate.energy
        method.gains = [*method.gains, gain][1 - REMEMBERED_ENERGIES :]
        # A flat sheet has no energy to compare its first step with, but its end has.
        scale = method.energy_scale(iterate, self.tolerance)
        if method.promised is None:
            method.promised = self._before.energy - self.decrements[-1] - self.tolerance * scale
        method.softened = bool(method.softened or iterate.energy < method.promised)
        residual = min(residual, method.residual(self.decrements[-1], scale, method.tau))
        self.stopped = self.record(Step(iterate, residual, method.tau, stuck and self._stuck))
        self._stuck = stuck
        return Reason.CONVERGED_SNORM_RELATIVE if self.stopped else Reason.CONVERGED_ITERATING
