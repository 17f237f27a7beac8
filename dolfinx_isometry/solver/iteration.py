"""The iteration loop, stopping rules and history that all methods share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.interrupts import raise_if_interrupted
from dolfinx_isometry.models.base import Iterate
from dolfinx_isometry.parallel import largest, together
from dolfinx_isometry.plate.options import DEFAULT_TOLERANCES
from dolfinx_isometry.profiling import Clock, off_the_clock, stage
from dolfinx_isometry.records import Iteration, Snapshot
from dolfinx_isometry.solver.journal import Attempt, Journal
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL, Method, Step
from dolfinx_isometry.solver.rigid_modes import follower_names
from dolfinx_isometry.solver.tether import strained_tether
from dolfinx_isometry.terms.base import Parameters

MOST_ESCAPES = 30
# A solve may pass its limit, by up to this factor, while a third of the limit gains this much.
LONGEST_DESCENT, STEADY_FALL = 5, 1e-3
# A loose sheet that turns this much further in one load step than it curls will not stop.
RUNAWAY_RADIANS = 4 * np.pi


class Stopped(Exception):
    """The solve ends here, unconverged, for the reason given."""


class OutOfIterations(Stopped):
    """An attempt has used up `max_iterations`."""


class TooSlow(SolverError):
    """An attempt has used up the iterations that it was worth. An easier one may do better."""


Watcher = Callable[[Iteration, Callable[[], Snapshot]], str | None]
"""Sees each iterate, as `Observer.on_iteration` does."""


class Solver:
    """Iterates a method on one mesh, and keeps the journal's attempt and history.

    Attributes:
        between_stages: What a model calls with each easier problem that it has solved.
    """

    def __init__(
        self, method: Method, journal: Journal, watchers: Sequence[Watcher], clock: Clock
    ) -> None:
        self.method, self.journal, self.watchers, self.clock = method, journal, watchers, clock
        self.model, self.options = method.model, method.options
        self.between_stages: Callable[[Attempt], None] = lambda _: None

    def interrupted(self, parameters: Parameters) -> Attempt | None:
        """The attempt that a checkpoint left, if this is the first and it leads to these."""
        journal, attempt = self.journal, self.journal.attempt
        waiting, journal.interrupted = journal.interrupted, False
        same = replace(attempt.parameters, thickening=parameters.thickening) == parameters
        return attempt if waiting and same else None

    def begin(self, attempt: Attempt) -> Attempt:
        """The attempt with its first iterate."""
        self.journal.attempt = attempt
        with stage("Set up"):
            self.model.set(attempt.parameters)
            if attempt.iterate is not None:
                return attempt
            if attempt.memory:
                return self._update(self.method.recall(attempt.state, attempt.memory))
            return self._update(self.method.begin(attempt.state))

    def minimise(
        self,
        attempt: Attempt,
        *,
        roughness: float = 0.0,
        examine: bool = True,
        limit: int | None = None,
        escape: bool = True,
    ) -> Attempt:
        """Converge, unless the attempt has already.

        Args:
            roughness: A loose tolerance, if the result is only the start of another attempt.
            examine: Whether to check stability.
            limit: The iterations after which to give up, unless the energy is falling steadily.
            escape: Whether to go on from a saddle, if the method can.
        """
        method, by_residual, rough = self.method, self.options.stop == "residual", roughness > 0
        fine = self.options.threshold() if by_residual else DEFAULT_TOLERANCES["residual"]
        tolerance = max(fine, roughness) if by_residual else fine
        attempt = self.begin(attempt)
        while True:
            if attempt.confirming and self._is_settled(attempt, tolerance):
                return self._update(stable=True)
            self._update(confirming=False)
            attempt = self._converge(tolerance, limit)
            if not examine:
                return attempt
            before = attempt.iterate
            assert before is not None
            with stage("Stability"):
                stable, unsettled = (
                    method.is_stable(before, rough),
                    {"residual": np.inf, "slope": np.inf},
                )
                if not stable and tolerance > max(fine, ROUGH_RESIDUAL):
                    # So far from the equilibrium, the stress is too rough to tell.
                    tolerance = max(fine, ROUGH_RESIDUAL)
                    continue
                leave = not stable and escape and attempt.escapes < MOST_ESCAPES
                if leave and (lower := method.leave_saddle(before)):
                    # A shallow slope passes for a saddle at every step of a rough solve.
                    tolerance = max(fine, tolerance / 10) if attempt.escapes else tolerance
                    attempt = self._update(
                        lower, escapes=attempt.escapes + 1, at_rounding=False, **unsettled
                    )
                    continue
            confirm = stable and method.confirms and by_residual and not rough
            if not confirm or self._exhausted(limit):
                return self._update(stable=stable)
            # The check may have left an exact factor, so one more step confirms the residual.
            self._update(confirming=True)
            method.run(before, tolerance, partial(self._record_last, tolerance=tolerance))
            attempt = self.journal.attempt
            assert attempt.iterate is not None
            if before.energy - attempt.iterate.energy <= 1e-8 * method.energy_scale(
                attempt.iterate, 1e-3
            ):
                attempt = self._converge(tolerance, limit)

    def _update(self, iterate: Iterate | None = None, **changes: Any) -> Attempt:
        changes |= {"iterate": iterate, "state": iterate.state} if iterate else {}
        self.journal.attempt = replace(self.journal.attempt, **changes)
        return self.journal.attempt

    def _converge(self, tolerance: float, limit: int | None) -> Attempt:
        def record(step: Step) -> bool:
            return self._record(step, tolerance) or self._exhausted(limit) is not None

        while not self._is_settled(attempt := self.journal.attempt, tolerance):
            if error := self._exhausted(limit):
                raise error
            assert attempt.iterate is not None
            with stage("Iterate"):
                self.method.run(attempt.iterate, tolerance, record)
        return attempt

    def _exhausted(self, limit: int | None) -> Exception | None:
        attempt, history = self.journal.attempt, self.journal.history
        spent = attempt.spent
        words = f"did not converge in {spent} iterations"
        if spent >= self.options.max_iterations:
            return OutOfIterations(
                f"{words} at load factor {attempt.parameters.t:.6g}: raise max_iterations, or "
                "loosen the tolerance"
            )
        if limit is None or spent < limit:
            return None
        # Means, since single steps may rise.
        energies, third = [row.energy for row in history[-spent:][::-1]], limit // 3
        earlier, now = np.mean(energies[third : 2 * third + 1]), np.mean(energies[: third + 1])
        falling = spent < LONGEST_DESCENT * limit and earlier - now > STEADY_FALL * abs(now)
        return None if falling else TooSlow(words)

    def _is_settled(self, attempt: Attempt, tolerance: float) -> bool:
        if self.options.stop == "residual":
            return attempt.at_rounding or attempt.residual <= tolerance
        return attempt.slope < self.options.threshold()

    def _record_last(self, step: Step, tolerance: float) -> bool:
        return self._record(step, tolerance) or True

    def _record(self, step: Step, tolerance: float) -> bool:
        """Note an iteration, and return whether it meets the stopping rule."""
        journal, model, method, iterate = self.journal, self.model, self.method, step.iterate
        if not np.isfinite([iterate.energy, step.residual]).all():
            raise SolverError("the energy is no longer a finite number")
        assert journal.attempt.iterate is not None
        # A τ that the solver lets grow without bound would meet any tolerance.
        tau = self.options.step or min(step.tau, method.natural_tau)
        attempt = self._update(
            parameters=replace(journal.attempt.parameters, t=model.parameters.t),
            spent=journal.attempt.spent + 1,
            residual=step.residual,
            slope=abs(iterate.energy - journal.attempt.iterate.energy) / tau,
            at_rounding=step.at_rounding,
            memory=method.remember(),
        )
        if settled := self._is_settled(attempt, tolerance):
            iterate = method.undo_drift(iterate, journal.path.base)
        self._update(iterate)
        row = Iteration(
            iteration=len(journal.history) + 1,
            t=attempt.parameters.t,
            energy=model.body.section.reference * iterate.energy,
            defect=largest(model.comm, model.defects(iterate)),
            residual=step.residual,
            step=float(step.tau),
            eta0=(model.penalties() or [0.0])[0],
            newton_steps=model.newton_steps,
            factorisations=model.factor.factorisations,
            seconds=self.clock.read(),
            cells=model.cells.global_count,
        )
        journal.history.append(row)
        with off_the_clock("Output"):
            reasons = []
            for watcher in self.watchers:
                with together(model.comm):
                    reasons.append(watcher(row, journal.snapshot))
        raise_if_interrupted(model.comm)
        if reason := next(filter(None, reasons), None) or self._runaway(iterate.state, settled):
            raise Stopped(reason)
        return settled

    def _runaway(self, state: Any, settled: bool) -> str | None:
        """Why a loose sheet will never come to rest, if that shows."""
        model, modes, base = self.model, self.method.modes, self.journal.path.base
        if not modes.loose:
            return None
        drive, cause, length = model.drive, follower_names(model), model.cells.length
        most = RUNAWAY_RADIANS + drive.turn + (drive.moments + drive.curvature) * length
        if cause and largest(model.comm, np.abs(state.turned - base.turned)) > most:
            verb = "spin" if cause.endswith("s") or " and " in cause else "spins"
            remedy = "give its creases a stiffness" if modes.hinged else "clamp an edge"
            return f"the {cause} {verb} the sheet without end: {remedy}"
        if model.barrier and modes.may_fall:
            now, before = (-largest(model.comm, -model.barrier.gaps(s)) for s in (state, base))
            if now > before + length:
                return "the sheet slid off its obstacles and would fall for ever: hold an edge"
        return strained_tether(model, modes, state) if settled else None
