"""Load stepping along stable states: steps shrink after a failure, and grow after an easy one."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.solver.minimiser import (
    Attempt,
    Minimiser,
    Problem,
    Problems,
    Stopped,
    Unbounded,
)
from dolfinx_isometry.solver.path import LoadPath, Start
from dolfinx_isometry.solver.snaps import FASTER, may_have_snapped, motion, shows_hysteresis
from dolfinx_isometry.solver.system import S
from dolfinx_isometry.solver.timetable import Timetable

# Load steps are measured in `Timetable.path_length`, which is 1 for a whole linear ramp. A step
# that fails at this size will not be saved by a smaller one.
SMALLEST_INCREMENT = 1e-5
# A step with at most EASY_FACTORISATIONS was easy, so the next is INCREMENT_GROWTH times longer.
EASY_FACTORISATIONS, INCREMENT_GROWTH = 7, 2.5
# A step with HARD times that many factorisations makes the next INCREMENT_GROWTH times shorter,
# since a hard step is mostly followed by a harder one.
HARD = 4
# Obstacles and friction solve about this many subproblems in even the shortest step.
CONTACT_SOLVES = 5
# A step that adds SUDDEN_FOLD degrees to the sharpest kink has probably left the path. It is cut,
# unless it is already as short as FOLDING_INCREMENT.
FOLDING_INCREMENT, SUDDEN_FOLD = 0.01, 60.0
# If neighbouring cells meet at this many degrees, the mesh does not resolve the fold.
FOLDED = 110.0
# A snap-through is bracketed to this fraction of the load.
SNAP_BRACKET = 0.01


class NoStep(Stopped):
    """No load step was small enough to converge."""


class NoEquilibrium(NoStep):
    """The load path ends, since an energy with no lower bound has lost its last minimum."""

    def __init__(self, t: float) -> None:
        super().__init__(
            f"there is no equilibrium beyond this load, t = {t:.4g}, since the energy then falls "
            "without bound, as it does at pull-in"
        )


@dataclass(frozen=True)
class Continuation(Generic[S]):
    """Follows a load path through stable states, and brackets each snap on the way.

    Attributes:
        increments: The size of the first step after each corner of a ramp, and the largest size.
        problems: Lists a load step's minimisations, given its start and the last accepted state.
        check: Is called with a step's two ends and its size, before and after the solve. It raises
            `SolverError` to have the step cut.
        remedy: What to advise if no step is small enough.
    """

    minimiser: Minimiser[S]
    timetable: Timetable
    increments: tuple[float, float]
    problems: Callable[[Start[S] | Attempt[S], Start[S]], Problems[S]]
    check: Callable[[Start[S], Start[S] | Attempt[S], float], None]
    remedy: str

    def follow(
        self, path: LoadPath[S], target: float, warm: Start[S] | None = None
    ) -> Generator[LoadPath[S] | Attempt[S], None, Attempt[S]]:
        """Step to the target load factor, or solve there again if the path has reached it.

        Args:
            warm: An iterate to begin with, if it belongs to the first step.

        Yields:
            The path whenever it changes, and the solution of each problem within a step. The
            caller may stop at any of them, and go on later from the last path.

        Returns:
            The equilibrium at the target.
        """
        while True:
            time = self._next_time(path, min(target, self.timetable.leg(path.reached)[1]))
            try:
                path, attempt = yield from self._step(path, time, warm)
            except SolverError as error:
                path, attempt = self._cut(path, time, error), None
            yield path
            if attempt and time == target:
                return attempt
            warm = None

    def _step(
        self, path: LoadPath[S], time: float, warm: Start[S] | None
    ) -> Generator[Attempt[S], None, tuple[LoadPath[S], Attempt[S] | None]]:
        """Try one step, and return the new path and the solution, or None to halve the step."""
        minimiser, system, parameters = self.minimiser, self.minimiser.system, path.parameters(time)
        size, count = self._length(path.reached, time), system.factor.factorisations

        def solved(start: Start[S] | Attempt[S]) -> Generator[Attempt[S], None, Attempt[S]]:
            return minimiser.solve_all(self.problems(start, path.last))

        self.check(path.last, Start(path.base, parameters), size)
        # To solve again where the path stands is to take its last step again.
        if time == path.reached:
            system.begin_step(path.earlier, path.parameters(path.before))
        else:
            system.begin_step(path.base, path.parameters())
        if warm and (warm.parameters.t, warm.parameters.blend) != (parameters.t, parameters.blend):
            warm = None
        attempt = yield from solved(warm or self._predicted(path, time))
        if path.suspected:  # A rough solve would pass for an equilibrium just beyond a limit load.
            attempt = minimiser.minimise(Problem(attempt))
        self._check_folds(path.base, attempt.state, size)
        self.check(path.last, attempt, size)

        moved = motion(system, attempt.state.nodes - path.base.nodes)
        # A method that began from a warm start has not seen the whole step.
        softened = None if warm else minimiser.method.softened
        expected = self._expected_motion(path, size)
        if size and may_have_snapped(
            minimiser.method, path, attempt, time, moved, expected, softened
        ):
            if size > self._resolution(time):
                return replace(path, suspected=(time, moved)), None
            if shows_hysteresis(minimiser, path, attempt, moved):
                path = replace(path, snaps=[*path.snaps, [path.parameters().t, parameters.t]])
            attempt = yield from solved(Start(attempt.state, parameters))
        # The model may have changed its own parameters, for the rest of the path.
        path = replace(path, first=replace(attempt.parameters, t=0.0, blend=1.0))
        most = EASY_FACTORISATIONS * (
            CONTACT_SOLVES if system.has_memory or not system.is_smooth else 1
        )
        work = system.factor.factorisations - count
        if size and work > HARD * most:
            path = replace(path, increment=size / INCREMENT_GROWTH)
        easy = work <= most and not path.suspected
        return self._accepted(path, attempt.state, time, moved, easy), attempt

    def _accepted(
        self, path: LoadPath[S], state: S, time: float, moved: float, easy: bool
    ) -> LoadPath[S]:
        """Return the path with a converged step added, and the size of the next step chosen."""
        if time == path.reached:
            return replace(path, base=state)
        first, most = self.increments
        increment = min(most, INCREMENT_GROWTH * path.increment) if easy else path.increment
        if time == self.timetable.leg(path.reached)[1]:  # Other loads may set in at a corner.
            increment = min(increment, first)
        suspected = self._still_suspected(path, time, moved)
        return replace(path.extended(state, time, increment), suspected=suspected)

    def _cut(self, path: LoadPath[S], time: float, error: SolverError) -> LoadPath[S]:
        """Return the path with a third of the failed step, or raise `NoStep` if too small."""
        increment = self._length(path.reached, time) / 3
        if isinstance(error, Unbounded) and increment < self._resolution(time) / 20:
            raise NoEquilibrium(path.parameters().t) from error
        if increment >= SMALLEST_INCREMENT:
            return replace(path, increment=increment)
        advice = "a smaller step" if self.minimiser.options.step else self.remedy
        raise NoStep(
            f"{error}, at load factor {path.parameters(time).t:.6g}, however small the load step. "
            f"Try {advice}"
        ) from error

    def _length(self, start: float, end: float) -> float:
        return self.timetable.path_length(end) - self.timetable.path_length(start)

    def _next_time(self, path: LoadPath[S], stop: float) -> float:
        """Return the next step's end. Steps to a stop are equal, so the last is no sliver."""
        stop = path.suspected[0] if path.suspected else stop
        left = self._length(path.reached, stop)
        halves = bool(path.suspected) and left > self._resolution(stop)
        parts = max(1 + halves, np.ceil(left / path.increment - 1e-6))
        return stop if parts == 1 else self.timetable.between(path.reached, stop, 1 / parts)

    def _resolution(self, time: float) -> float:
        """Return the step size to which a snap-through at this time is bracketed."""
        length, origin = self.timetable.path_length, self.timetable.origin
        loaded = length(time) - (time > origin) * length(origin)
        return SNAP_BRACKET * float(np.clip(loaded, SNAP_BRACKET, 1))

    def _expected_motion(self, path: LoadPath[S], size: float) -> float | None:
        """Extrapolate the last step's displacement, or return None after a ramp's corner."""
        last = self._length(path.before, path.reached)
        if path.before < self.timetable.leg(path.reached)[0] or not last > 0:
            return None
        return motion(self.minimiser.system, path.base.nodes - path.earlier.nodes) * size / last

    def _still_suspected(self, path: LoadPath[S], time: float, moved: float) -> Sequence[float]:
        """Return the end time and the displacement of a suspected snap that is left to bracket.

        The result is empty if this step's displacement rate accounts for the rest.
        """
        if not path.suspected or time >= path.suspected[0]:
            return ()
        end, whole = path.suspected
        size, left = self._length(path.reached, time), self._length(time, end)
        return (end, whole - moved) if (whole - moved) * size > FASTER * moved * left else ()

    def _check_folds(self, base: S, state: S, size: float) -> None:
        """Refuse a step that has folded the sheet on the scale of its cells."""
        system, descends = self.minimiser.system, self.minimiser.method.leaves_saddles
        before, after = (np.degrees(largest(system.comm, system.kinks(s))) for s in (base, state))
        if descends and size > FOLDING_INCREMENT and after > before + SUDDEN_FOLD:
            raise SolverError("the step folded the sheet")
        # An angle that passes half a turn looks small again.
        if before > FOLDED and after < before - SUDDEN_FOLD and not system.options.refines:
            raise Stopped("the sheet is folded on the scale of its cells: refine the mesh")

    def _predicted(self, path: LoadPath[S], time: float) -> Start[S] | Attempt[S]:
        """Return the guess of lowest energy on the secant through the last two states."""
        method, start = self.minimiser.method, Start(path.base, path.parameters(time))
        times = self.timetable.leg(path.reached)[0], path.before, path.reached, time
        corner, *lengths = map(self.timetable.path_length, times)
        method.softened = None if method.softened is None else False
        if not corner <= lengths[0] < lengths[1] < lengths[2]:
            return start
        # A buckle grows with the square root of the load.
        factors = np.array(lengths) - corner
        ratios = [float(new / old) for old, new in np.diff([factors, np.sqrt(factors)])]
        if not method.system.is_smooth:
            if path.snaps and path.snaps[-1][1] == path.parameters().t:
                return start
            method.system.set(start.parameters)
            return Start(method.guess(path.base, path.earlier, ratios[0]), start.parameters)
        best = method.predict(self.minimiser.begin(start).iterate, path.earlier, ratios)
        return Attempt(best, start.parameters)
