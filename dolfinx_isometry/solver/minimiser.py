"""The loop that minimises an energy at fixed parameters, with the stopping rules of all methods."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Generic, TypeAlias

import numpy as np

from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.plate.options import DEFAULT_TOLERANCES
from dolfinx_isometry.profiling import stage
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL, Method, Step
from dolfinx_isometry.solver.path import Stages, Start
from dolfinx_isometry.solver.system import Iterate, Parameters, S

# A state that is still unstable after leaving this many saddles is reported as unstable.
MOST_ESCAPES = 30
# A long descent is no failure. A solve may take LONGEST_DESCENT times its `limit` of iterations, so
# long as each third of that limit lowers the energy by the fraction STEADY_FALL.
LONGEST_DESCENT, STEADY_FALL = 5, 1e-3
# Below this residual a slow descent follows a shallow valley, which a shorter step would meet too.
NEARLY_THERE = 0.1
# A descent has met a singularity if a lower energy has a residual above this, which promises ten
# thousand times the energy that there is. It has run away if it moves by this many sheet sizes.
DIVERGED = 100.0


class Stopped(Exception):
    """The run ends here, unconverged, for the reason given."""


class OutOfIterations(Stopped):
    """A minimisation has used up `max_iterations`."""


class TooSlow(SolverError):
    """A minimisation has passed its problem's `limit`, so an easier problem should be tried."""


class Unbounded(SolverError):
    """The energy falls without bound."""


@dataclass(frozen=True)
class Attempt(Generic[S]):
    """A minimisation, finished or under way.

    Attributes:
        iterate: Its last iterate.
        stages: The model's stages that were finished before it began.
        energies: The energy after each of its iterations.
        residual, slope: What the rules "residual" and "energy" compare with their tolerance.
        at_rounding: Whether rounding has ended it, before the tolerance could.
        stable: Whether the iterate is a minimum, or None if that was not examined.
    """

    iterate: Iterate[S]
    parameters: Parameters
    stages: Stages[S] | None = None
    energies: tuple[float, ...] = ()
    residual: float = np.inf
    slope: float = np.inf
    at_rounding: bool = False
    stable: bool | None = None

    @property
    def state(self) -> S:
        """The last iterate's state."""
        return self.iterate.state

    @property
    def start(self) -> Start[S]:
        """The last iterate's state, as the start of a new minimisation at the same parameters."""
        return Start(self.state, self.parameters, self.stages)


@dataclass(frozen=True)
class Problem(Generic[S]):
    """A request for one minimisation.

    Attributes:
        start: The first guess, or an earlier attempt to continue.
        roughness: A loose tolerance, if its answer is only the start of another problem.
        examine: Whether to check that the answer is stable.
        limit: The iterations after which to give up, unless the energy is falling steadily.
        escape: Whether to go on downhill from a saddle, if the method can.
        is_patient: Whether any fall counts as steady once the residual is small.
    """

    start: Start[S] | Attempt[S]
    roughness: float = 0.0
    examine: bool = True
    limit: int | None = None
    escape: bool = True
    is_patient: bool = False


Problems: TypeAlias = Generator[Problem[S], Attempt[S], Attempt[S]]
"""The generator by which a model lists the problems that lead to an answer.

It yields each problem, and is sent the attempt that solved it. If the solve fails, the error is
raised at the `yield`. The generator returns the answer.
"""


class Minimiser(Generic[S]):
    """Iterates a method until a stopping rule is met, and leaves any saddle that it ends on.

    Args:
        watch: Is called after each iteration with the attempt, τ, and whether the stopping rule is
            met. It returns the iterate to go on with, and raises `Stopped` to end the run.
    """

    def __init__(
        self, method: Method[S], watch: Callable[[Attempt[S], float, bool], Iterate[S]]
    ) -> None:
        self.method, self.watch = method, watch
        self.system, self.options = method.system, method.options

    def begin(self, start: Start[S] | Attempt[S]) -> Attempt[S]:
        """Set the system's parameters, and return the attempt with its first iterate."""
        with stage("Set up"):
            self.system.set(start.parameters)
            if isinstance(start, Attempt):
                return start
            begin = self.method.resume if start.resumed else self.method.begin
            return Attempt(begin(start.state), start.parameters, start.stages)

    def solve_all(self, problems: Problems[S]) -> Generator[Attempt[S], None, Attempt[S]]:
        """Solve the problems that a model lists, yield each solution, and return its answer."""
        try:
            problem = next(problems)
            while True:
                try:
                    attempt = self.minimise(problem)
                except (SolverError, OutOfIterations, InputError) as error:
                    problem = problems.throw(error)
                else:
                    yield attempt
                    problem = problems.send(attempt)
        except StopIteration as finished:
            self.system.set(finished.value.parameters)
            return finished.value

    def minimise(self, problem: Problem[S]) -> Attempt[S]:
        """Iterate to convergence, check stability, and go on downhill from any saddle.

        Raises:
            SolverError: If the method breaks down, or passes the problem's limit.
            Stopped: If it passes `max_iterations`, or an observer ends the run.
        """
        method, rough = self.method, problem.roughness > 0
        by_residual = self.options.stop == "residual"
        fine = self.options.threshold() if by_residual else DEFAULT_TOLERANCES["residual"]
        tolerance = max(fine, problem.roughness) if by_residual else fine
        if not self.system.is_bounded:  # A rough solve would pass beyond a limit load.
            tolerance = fine
        attempt, escapes, saddle = self.begin(problem.start), 0, np.inf
        while True:
            attempt = self._converge(attempt, tolerance, problem)
            if not problem.examine:
                return attempt
            with stage("Stability"):
                stable = method.is_stable(attempt.iterate, rough)
                if not stable and tolerance > max(fine, ROUGH_RESIDUAL):
                    # So far from the equilibrium, the stress is too rough to tell.
                    tolerance = max(fine, ROUGH_RESIDUAL)
                    continue
                # A rough answer is only a start, so it may keep a saddle if the last gave little.
                gained, saddle = saddle - attempt.iterate.energy, attempt.iterate.energy
                little = rough and gained < ROUGH_RESIDUAL**2 * attempt.iterate.scale
                leave = not (stable or little) and problem.escape and escapes < MOST_ESCAPES
                if leave and (lower := method.leave_saddle(attempt.iterate)):
                    # A shallow slope passes for a saddle at every step of a rough solve.
                    tolerance = max(fine, tolerance / 10) if escapes else tolerance
                    attempt = Attempt(lower, attempt.parameters, attempt.stages, attempt.energies)
                    escapes += 1
                    continue
            confirm = stable and method.confirms and by_residual and not rough
            if not confirm or self._exhausted(attempt, problem):
                return replace(attempt, stable=stable)
            # The residual came from an old factor. The check may have left an exact one, so one
            # more step confirms it. If that step gains much, stability is examined again.
            before = attempt.iterate.energy
            attempt = self._iterate(attempt, tolerance, lambda _: True)
            negligible = 1e-8 * self.system.energy_scale(attempt.iterate, 1e-3)
            if (
                self._is_settled(attempt, tolerance)
                or before - attempt.iterate.energy <= negligible
            ):
                return replace(self._converge(attempt, tolerance, problem), stable=True)

    def _converge(self, attempt: Attempt[S], tolerance: float, problem: Problem[S]) -> Attempt[S]:
        def is_over(now: Attempt[S]) -> bool:
            return self._is_settled(now, tolerance) or self._exhausted(now, problem) is not None

        while not self._is_settled(attempt, tolerance):
            if error := self._exhausted(attempt, problem):
                raise error
            with stage("Iterate"):
                attempt = self._iterate(attempt, tolerance, is_over)
        return attempt

    def _iterate(
        self, attempt: Attempt[S], tolerance: float, is_over: Callable[[Attempt[S]], bool]
    ) -> Attempt[S]:
        """Run the method from an attempt, until `is_over` says so after an iteration."""
        first = attempt.iterate.energy

        def record(step: Step[S]) -> bool:
            nonlocal attempt
            if not np.isfinite([step.iterate.energy, step.residual]).all():
                raise SolverError("the energy is no longer a finite number")
            if not self.system.is_bounded and step.iterate.energy < first:
                reach = largest(self.system.comm, np.abs(step.iterate.state.nodes))
                if max(step.residual, reach / self.system.cells.length) > DIVERGED:
                    raise Unbounded("the energy falls without bound")
            # A τ that the method lets grow without bound would meet any tolerance.
            tau = self.options.step or min(step.tau, self.method.natural_tau)
            attempt = replace(
                attempt,
                iterate=step.iterate,
                parameters=replace(attempt.parameters, t=self.system.parameters.t),
                energies=(*attempt.energies, step.iterate.energy),
                residual=step.residual,
                slope=abs(step.iterate.energy - attempt.iterate.energy) / tau,
                at_rounding=step.at_rounding,
            )
            settled = self._is_settled(attempt, tolerance)
            attempt = replace(attempt, iterate=self.watch(attempt, step.tau, settled))
            return is_over(attempt)

        self.method.run(attempt.iterate, tolerance, record)
        return attempt

    def _is_settled(self, attempt: Attempt[S], tolerance: float) -> bool:
        if self.options.stop == "residual":
            return attempt.at_rounding or attempt.residual <= tolerance
        return attempt.slope < self.options.threshold()

    def _exhausted(self, attempt: Attempt[S], problem: Problem[S]) -> Exception | None:
        """Return the error to raise if an attempt is out of iterations, or else None."""
        count = len(attempt.energies)
        words = f"did not converge in {count} iterations"
        if count >= self.options.max_iterations:
            return OutOfIterations(
                f"{words} at load factor {attempt.parameters.t:.6g}: raise max_iterations, or "
                "loosen the tolerance"
            )
        if (limit := problem.limit) is None or count < limit:
            return None
        # Mean energies are compared, since single steps may rise.
        energies, third = attempt.energies[::-1], limit // 3
        earlier, now = np.mean(energies[third : 2 * third + 1]), np.mean(energies[: third + 1])
        is_near = problem.is_patient and attempt.residual < NEARLY_THERE
        least = 0.0 if is_near else STEADY_FALL * abs(now)
        falling = count < LONGEST_DESCENT * limit and earlier - now > least
        return None if falling else TooSlow(words)
