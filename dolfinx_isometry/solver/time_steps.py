"""Time steps by TR-BDF2 (Bank and others, 1985), with Hosea and Shampine's estimate of the error.

An implicit stage of length d minimises E(y) + |y − ŷ|²_M / 2d². That is a proximal step, so the
methods of statics take it. The scheme is of second order, and damps what it cannot resolve.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.dynamics import Dynamics
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.continuation import NoStep
from dolfinx_isometry.solver.minimiser import Attempt, Minimiser, Problems
from dolfinx_isometry.solver.path import Ledger, LoadPath, Start
from dolfinx_isometry.solver.system import Parameters, S
from dolfinx_isometry.solver.timetable import Timetable

# Each of the two stages has this share of the step as its d.
STAGE = 1 - 0.5**0.5
# A step's error is √½ − ⅔ times h³ times the third derivative. In a vibration the places show on
# average 2/π of it, and the rest is in the velocities.
ERROR_CONSTANT = (0.5**0.5 - 2 / 3) * np.pi / 2
# The steps' errors add up. Each is allowed its share of the duration, and at least this over the
# count of steps so far plus EARLY_STEPS, since an impact or a jump would otherwise be met by ever
# shorter steps. Those least shares add up to 1 only after some 10,000 steps.
LEAST_SHARE, EARLY_STEPS = 0.2, 50
# A step is taken again only if its error is so many times too large, since only the sum counts.
REJECTED = 4.0
# The bounds on the ratio of one step to the last.
LEAST_RATIO, MOST_RATIO = 0.2, 2.0
# The first step, the longest and the shortest, as shares of the duration. The longest keeps a
# quiet start from stepping over what follows.
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 2e-3, 0.05, 1e-10
# A motion is at least half as large as a parabola makes it after this many steps.
LOOK_AHEAD = 8
# In contact, a step that gains this share of the energy has bounced too hard, unless that is
# within this share of what friction has taken in it.
GAIN, RUBBING = 1e-5, 0.5


@dataclass(frozen=True)
class Instant(Generic[S]):
    """A state of motion, with all that has a rate in time as flat arrays.

    Attributes:
        accelerations: None where they may jump: at the start, at a corner of a ramp, in an impact.
        lost: The work of friction in the stage that ended here.
    """

    attempt: Attempt[S]
    places: Array
    velocities: Array
    accelerations: Array | None
    lost: float = 0.0


class Moving(ABC, Generic[S]):
    """A system with mass. Energies are over D, and every method is collective."""

    dynamics: Dynamics

    @abstractmethod
    def launched(self, state: S) -> tuple[S, Ledger]:
        """Return a state at t = 0 with its velocity, as far as the supports allow, and a ledger."""

    @abstractmethod
    def expected_size(self, state: S) -> float:
        """Return the size of the linear response in one stage of half the duration."""

    @abstractmethod
    def set_scale(self, energy: float) -> None:
        """Make the solver's tolerance relative to at least this energy."""

    @abstractmethod
    def hold(self, instant: Instant[S], span: float) -> None:
        """Put an instant's inertial forces on the sheet, so that its state is an equilibrium.

        Args:
            span: The time within which the mass resists any other displacement.
        """

    @abstractmethod
    def momenta(self, instant: Instant[S]) -> Record:
        """Return the summary's momentum, and its angular momentum about the origin."""

    @abstractmethod
    def instant(self, state: S, parameters: Parameters) -> Instant[S]:
        """Return the instant that a state stands for, with the rates that it carries."""

    @abstractmethod
    def state(self, instant: Instant[S]) -> S:
        """Return an instant's state, carrying its rates."""

    @abstractmethod
    def places(self, attempt: Attempt[S]) -> Array:
        """Return the places at the end of the present stage."""

    @abstractmethod
    def size(self, motion: Array) -> float:
        """Return the root mean square of a change of the places, weighted by mass."""

    @abstractmethod
    def stage(
        self, last: Instant[S], at: Parameters, d: float, known: tuple[Array, Array], guess: Array
    ) -> Problems[S]:
        """List the problems of a stage, in which places and velocities are `known` plus d·rates."""

    @abstractmethod
    def booked(self, ledger: Ledger, instants: Sequence[Instant[S]]) -> Ledger:
        """Return the ledger with the work and the losses of a step through some instants."""


@dataclass(frozen=True)
class TimeSteps(Generic[S]):
    """Follows a motion. Its path's `earlier` is the state that has stored the most energy.

    Attributes:
        check: As in `Continuation`.
    """

    minimiser: Minimiser[S]
    moving: Moving[S]
    timetable: Timetable
    check: Callable[[Start[S], Start[S] | Attempt[S], float], None]

    def follow(self, path: LoadPath[S], target: float) -> Generator[LoadPath[S], None, None]:
        """Step to the time t·duration, and yield the path whenever it changes."""
        fixed = (
            self.moving.dynamics.step and self.moving.dynamics.step / self.moving.dynamics.duration
        )
        while path.reached < target:
            stop = min(target, self.timetable.leg(path.reached)[1])
            parts = int(np.ceil((stop - path.reached) / path.increment - 1e-6))
            time = stop if parts <= 1 else path.reached + (stop - path.reached) / parts
            try:
                path = self._step(path, time)
                path = replace(path, increment=min(fixed, 2 * path.increment)) if fixed else path
            except SolverError as error:
                path = replace(path, increment=(time - path.reached) / 3)
                if path.increment < SHORTEST_STEP:
                    raise NoStep(
                        f"{error}, at the time {time * self.moving.dynamics.duration:.6g}, however "
                        "short the time step. Try a finer mesh"
                    ) from error
            yield path

    def _step(self, path: LoadPath[S], time: float) -> LoadPath[S]:
        """Return the path after one step, or with a shorter step to try if its error is large."""
        moving, ledger, share = self.moving, path.ledger, time - path.reached
        assert ledger is not None
        moving.set_scale(ledger.most_energy)
        h, first = (
            share * self.moving.dynamics.duration,
            moving.instant(path.base, path.parameters()),
        )
        if ledger.restarts:
            first = replace(first, accelerations=None)
        instants, error = self._second_order(first, path.parameters(time), h)
        after = moving.booked(ledger, instants)
        noise = GAIN * after.most_energy + RUBBING * (after.friction - ledger.friction)
        if collides := after.touches and after.lost < ledger.lost - noise:
            # The trapezium rule reflects what hits, and the second stage then adds to its speed.
            known = first.places, first.velocities
            instants = [first, self._stage(first, path.parameters(time), h, known)]
            error = h / 2 * moving.size(instants[1].velocities - first.velocities)
            after = moving.booked(ledger, instants)
        last = instants[-1]
        assert last.accelerations is not None
        self.check(path.last, last.attempt, share)

        ahead = min(LOOK_AHEAD * h, (1 - time) * self.moving.dynamics.duration)
        coming = last.places + ahead * (last.velocities + ahead / 2 * last.accelerations)
        size, length = (
            max(ledger.size, moving.size(last.places)),
            self.minimiser.system.cells.length,
        )
        allowed = ledger.tolerance * min(
            max(size, moving.size(coming) / 2, ledger.expected), length
        )
        allowed *= max(share, LEAST_SHARE / (ledger.steps + EARLY_STEPS))
        excess = 0.0 if self.moving.dynamics.step else error / max(allowed, 1e-13 * length)
        increment = share * float(np.clip((excess + 1e-300) ** -0.4, LEAST_RATIO, MOST_RATIO))
        if excess > REJECTED and increment > SHORTEST_STEP:
            return replace(path, increment=increment)
        if self.moving.dynamics.step or (excess < 1 and increment < path.increment):
            increment = path.increment  # The step was short only so as to end on a stop.
        corner = time == self.timetable.leg(path.reached)[1]
        after = replace(
            after,
            steps=ledger.steps + 1,
            size=size,
            error=ledger.error + error,
            travel=ledger.travel + moving.size(last.places - first.places),
            restarts=collides or corner,
        )
        if after.touches:
            after = replace(after, impact=after.impact + after.lost - ledger.lost)
        # The model may have changed its own parameters, for the rest of the motion.
        state, path = (
            moving.state(last),
            replace(path, first=replace(last.attempt.parameters, t=0.0)),
        )
        if after.most_stored > ledger.most_stored:
            path = replace(path, earlier=state, before=time)
        increment = increment if self.moving.dynamics.step else min(increment, LONGEST_STEP)
        return replace(path, base=state, reached=time, increment=increment, ledger=after)

    def _second_order(
        self, first: Instant[S], end: Parameters, h: float
    ) -> tuple[list[Instant[S]], float]:
        """Return the three instants of a step, and its error.

        Without accelerations the first stage is Euler's and half as long, which is Alexander's
        scheme of 1977. It has the same order and damping, but is less exact on a thin sheet.
        """
        u, v, a, d = first.places, first.velocities, first.accelerations, STAGE * h
        share, known = (STAGE, (u, v)) if a is None else (2 * STAGE, (u + d * v, v + d * a))
        begins = first.attempt.parameters.t
        middle = self._stage(first, replace(end, t=begins + share * (end.t - begins)), d, known)
        ratio = (1 - STAGE) / share
        known = u + ratio * (middle.places - u), v + ratio * (middle.velocities - v)
        last = self._stage(middle, end, d, known)
        bend = (v / share + last.velocities / (1 - share)) - middle.velocities / share / (1 - share)
        return [first, middle, last], 2 * ERROR_CONSTANT * h * self.moving.size(bend)

    def _stage(
        self, last: Instant[S], at: Parameters, d: float, known: tuple[Array, Array]
    ) -> Instant[S]:
        guess = known[0] + d * known[1]
        if last.accelerations is not None:
            guess = guess + d**2 * last.accelerations
        *_, attempt = self.minimiser.solve_all(self.moving.stage(last, at, d, known, guess))
        velocities = ((places := self.moving.places(attempt)) - known[0]) / d
        lost = self.minimiser.system.dissipation(attempt.state)
        return Instant(attempt, places, velocities, (velocities - known[1]) / d, lost)
