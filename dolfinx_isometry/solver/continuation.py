"""Load stepping along stable states: steps shrink after a failure, and grow after an easy one."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.solver.minimiser import Attempt, Minimiser, Problem, Problems, Stopped
from dolfinx_isometry.solver.path import LoadPath, Start
from dolfinx_isometry.solver.snaps import FASTER, may_have_snapped, motion, stays_away
from dolfinx_isometry.solver.system import S
from dolfinx_isometry.solver.timetable import Timetable

# Steps are measured in a timetable's path length, of which a plain ramp has 1.
SMALLEST_INCREMENT = 1e-5
# After a step with at most the first number of factorisations, the next grows by the second.
EASY_FACTORISATIONS, GROWTH = 7, 2.5
# A step is cut, down to this size, if it adds this many degrees to the sharpest kink.
FOLDING_INCREMENT, SUDDEN_FOLD = 0.01, 60.0
# A state whose cells meet at this many degrees is no answer.
FOLDED = 110.0
# A snap is bracketed to this part of the load.
SNAP_BRACKET = 0.01


class NoStep(Stopped):
    """No load step was small enough to converge."""


@dataclass(frozen=True)
class Continuation(Generic[S]):
    """Follows a load path through stable states, and brackets each snap on the way.

    Attributes:
        increments: The size of the first step after each corner of a ramp, and the largest size.
        problems: Lists what is solved in a load step, from its start and the last accepted state.
        check: Sees the two ends of a step and its size, before and after it is solved. It raises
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
        """Carry a path to a load factor, or solve there again if it has reached it.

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
        """Try one step. Returns the new path, and the step's end unless it is to be taken again."""
        minimiser, system, parameters = self.minimiser, self.minimiser.system, path.parameters(time)
        stride, count = self._stride(path.reached, time), system.factor.factorisations

        def solved(start: Start[S] | Attempt[S]) -> Generator[Attempt[S], None, Attempt[S]]:
            return minimiser.solve_all(self.problems(start, path.last))

        self.check(path.last, Start(path.base, parameters), stride)
        if warm and (warm.parameters.t, warm.parameters.blend) != (parameters.t, parameters.blend):
            warm = None
        attempt = yield from solved(warm or self._predicted(path, time))
        if path.suspected:  # A rough solve would pass for an equilibrium just beyond a limit load.
            attempt = minimiser.minimise(Problem(attempt))
        self._check_folds(path.base, attempt.state, stride)
        self.check(path.last, attempt, stride)

        moved = motion(system, attempt.state.nodes - path.base.nodes)
        # A method that began from a warm start has not seen the whole step.
        softened = None if warm else minimiser.method.softened
        expected = self._expected_motion(path, stride)
        if stride and may_have_snapped(
            minimiser.method, path, attempt, time, moved, expected, softened
        ):
            if stride > self._resolution(time):
                return replace(path, suspected=(time, moved)), None
            if stays_away(minimiser, path, attempt, moved):
                path = replace(path, snaps=[*path.snaps, [path.parameters().t, parameters.t]])
            attempt = yield from solved(Start(attempt.state, parameters))
        # The model may have changed its own parameters, for the rest of the path.
        path = replace(path, first=replace(attempt.parameters, t=0.0, blend=1.0))
        easy = system.factor.factorisations - count <= EASY_FACTORISATIONS and not path.suspected
        return self._accepted(path, attempt.state, time, moved, easy), attempt

    def _accepted(
        self, path: LoadPath[S], state: S, time: float, moved: float, easy: bool
    ) -> LoadPath[S]:
        if time == path.reached:
            return replace(path, base=state)
        first, most = self.increments
        increment = min(most, GROWTH * path.increment) if easy else path.increment
        if time == self.timetable.leg(path.reached)[1]:  # Other loads may set in at a corner.
            increment = min(increment, first)
        suspected = self._still_suspected(path, time, moved)
        return replace(path.extended(state, time, increment), suspected=suspected)

    def _cut(self, path: LoadPath[S], time: float, error: SolverError) -> LoadPath[S]:
        """The path with a third of the step that failed, or `NoStep` if that is too small."""
        if (increment := self._stride(path.reached, time) / 3) >= SMALLEST_INCREMENT:
            return replace(path, increment=increment)
        advice = "a smaller step" if self.minimiser.options.step else self.remedy
        raise NoStep(
            f"{error}, at load factor {path.parameters(time).t:.6g}, however small the load step. "
            f"Try {advice}"
        ) from error

    def _stride(self, start: float, end: float) -> float:
        return self.timetable.path_length(end) - self.timetable.path_length(start)

    def _next_time(self, path: LoadPath[S], stop: float) -> float:
        """The end of the first of some equal steps to a stop, so that the last is no sliver."""
        stop = path.suspected[0] if path.suspected else stop
        left = self._stride(path.reached, stop)
        halves = bool(path.suspected) and left > self._resolution(stop)
        parts = max(1 + halves, np.ceil(left / path.increment - 1e-6))
        return stop if parts == 1 else self.timetable.between(path.reached, stop, 1 / parts)

    def _resolution(self, time: float) -> float:
        """The size of step to which a snap at this time is bracketed."""
        length, origin = self.timetable.path_length, self.timetable.origin
        loaded = length(time) - (time > origin) * length(origin)
        return SNAP_BRACKET * float(np.clip(loaded, SNAP_BRACKET, 1))

    def _expected_motion(self, path: LoadPath[S], stride: float) -> float | None:
        """The motion in a step at the rate of the last, unless a ramp's corner lies between."""
        last = self._stride(path.before, path.reached)
        if path.before < self.timetable.leg(path.reached)[0] or not last > 0:
            return None
        return motion(self.minimiser.system, path.base.nodes - path.earlier.nodes) * stride / last

    def _still_suspected(self, path: LoadPath[S], time: float, moved: float) -> Sequence[float]:
        """What is left to bracket of a suspected snap, unless this step's rate explains it."""
        if not path.suspected or time >= path.suspected[0]:
            return ()
        end, whole = path.suspected
        stride, left = self._stride(path.reached, time), self._stride(time, end)
        return (end, whole - moved) if (whole - moved) * stride > FASTER * moved * left else ()

    def _check_folds(self, base: S, state: S, stride: float) -> None:
        """Refuse a step that has folded the sheet on the scale of its cells."""
        system, descends = self.minimiser.system, self.minimiser.method.leaves_saddles
        before, after = (np.degrees(largest(system.comm, system.kinks(s))) for s in (base, state))
        if descends and stride > FOLDING_INCREMENT and after > before + SUDDEN_FOLD:
            raise SolverError("the step folded the sheet")
        # An angle that passes half a turn looks small again.
        if before > FOLDED and after < before - SUDDEN_FOLD and not system.options.refines:
            raise Stopped("the sheet is folded on the scale of its cells: refine the mesh")

    def _predicted(self, path: LoadPath[S], time: float) -> Start[S] | Attempt[S]:
        """The start of lowest energy along the secant through the last two states."""
        method, start = self.minimiser.method, Start(path.base, path.parameters(time))
        times = self.timetable.leg(path.reached)[0], path.before, path.reached, time
        corner, *lengths = map(self.timetable.path_length, times)
        method.softened = None if method.softened is None else False
        if not (method.system.is_smooth and corner <= lengths[0] < lengths[1] < lengths[2]):
            return start
        # A buckle grows with the square root of the load.
        factors = np.array(lengths) - corner
        ratios = [float(new / old) for old, new in np.diff([factors, np.sqrt(factors)])]
        best = method.predict(self.minimiser.begin(start).iterate, path.earlier, ratios)
        return Attempt(best, start.parameters)
