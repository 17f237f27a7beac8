"""The state of a load path, as plain records that a checkpoint can store.

Each record is generic in its states, so that the same one serves for a model's own states and for
the arrays that are stored, or carried to another mesh.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar, cast

from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import Parameters

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Stages(Generic[T]):
    """The intermediate problems, such as higher penalties, solved at one reported load factor.

    Attributes:
        state: The answer to the last of them.
        finished: The model's record of each stage.
        closing: Whether no further stage is to be tried.
        notes: Warnings about the stages.
    """

    state: T
    finished: tuple[Record, ...]
    closing: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Start(Generic[T]):
    """A state to minimise from, with the parameters to do so at.

    Attributes:
        stages: The stages that are already finished.
        resumed: Whether the state is an iterate of this very minimisation, from a checkpoint.
    """

    state: T
    parameters: Parameters
    stages: Stages[T] | None = None
    resumed: bool = False


@dataclass(frozen=True)
class Arc:
    """The arc-length method's variables at the load path's last state.

    Attributes:
        points: The number of accepted points, all of which are to be reported.
        size, load: The largest displacement and load factor so far, which scale the arc length.
        pivots: The number of negative pivots.
        sense: 1 if t is rising along the path, and −1 if it is falling.
        passed: Whether the last step passed the last of the critical points.
        eigenvalues: On an unstable branch, the size of H's eigenvalue that is nearest to 0: now,
            and where it last had a minimum.
    """

    points: int
    size: float
    load: float
    pivots: int = 0
    sense: float = 1.0
    passed: bool = False
    eigenvalues: Sequence[float] = ()


@dataclass(frozen=True)
class Ledger:
    """A motion's balance of energy, over D, and the errors of its time steps so far.

    Attributes:
        initial: The kinetic and the stored energy at the start.
        work: That of the loads, the supports and the obstacles.
        damping, friction, impact: What each has taken.
        most_energy, most_stored: The largest sum of kinetic and stored energy, and of the latter.
        error, size, travel: The sum of the steps' errors, the largest displacement and the length
            of the way, each as a root mean square.
        tolerance, expected: The sum of the errors that is aimed at, relative to the size, and the
            size that is assumed until the motion has reached it.
        touches: Whether contact acted in the last step.
        restarts: Whether the accelerations may jump before the next step.
        is_given: Whether the motion began from an earlier solution, and not from its own loads.
    """

    kinetic: float = 0.0
    stored: float = 0.0
    initial: float = 0.0
    work: float = 0.0
    damping: float = 0.0
    friction: float = 0.0
    impact: float = 0.0
    most_energy: float = 0.0
    most_stored: float = 0.0
    error: float = 0.0
    size: float = 0.0
    travel: float = 0.0
    tolerance: float = 0.0
    expected: float = 0.0
    steps: int = 0
    touches: bool = False
    restarts: bool = True
    is_given: bool = False

    @property
    def lost(self) -> float:
        """The energy that is not accounted for, which the time steps have lost."""
        taken = self.damping + self.friction + self.impact
        return self.initial + self.work - self.kinetic - self.stored - taken


@dataclass(frozen=True)
class LoadPath(Generic[T]):
    """The last two accepted states on the load path, and what has happened on the way.

    Its time is the load factor from `origin` on. In the unit of time before that, the load factor
    stays at `origin`, while the loads are blended in from those of an earlier solution.

    Attributes:
        base, reached: The last state, and its time.
        earlier, before: The state before that, and its time.
        increment: The size of the next step.
        first: The parameters at t = 0, with the model's own, such as the penalty, as the path uses.
        suspected: While a possible snap is being bracketed, the time at the bracket's end and the
            displacement that is still unexplained. Otherwise it is empty.
        snaps: The load factors before and after each snap.
        arc, critical_points: The arc-length method's variables, and the limit points and
            bifurcations that it has found.
        ledger: The account of a motion in time.
    """

    base: T
    earlier: T
    reached: float
    before: float
    increment: float
    first: Parameters
    origin: float = 0.0
    suspected: Sequence[float] = ()
    snaps: Sequence[list[float]] = ()
    arc: Arc | None = None
    critical_points: Sequence[Record] = ()
    ledger: Ledger | None = None

    def parameters(self, time: float | None = None) -> Parameters:
        """Return the parameters at a time, by default that of the last state."""
        time = self.reached if time is None else time
        blend = 1.0 if time >= self.origin else max(time - self.origin + 1, 0.0)
        return replace(self.first, t=max(time, self.origin), blend=blend)

    @property
    def last(self) -> Start[T]:
        """The last state, with its parameters."""
        return Start(self.base, self.parameters())

    def extended(self, state: T, time: float, increment: float) -> LoadPath[T]:
        """Return the path with one more accepted state."""
        moved = replace(self, base=state, earlier=self.base, reached=time, before=self.reached)
        return replace(moved, increment=increment)


@dataclass(frozen=True)
class Position(Generic[T]):
    """The data that a solve resumes from: the accepted states, and its last iterate."""

    path: LoadPath[T]
    latest: Start[T]

    def converted(self, convert: Callable[[T], U]) -> Position[U]:
        """Return the position with `convert` applied once to each distinct state."""
        path, latest, stages = self.path, self.latest, self.latest.stages
        states = [path.base, path.earlier, latest.state, *([stages.state] if stages else [])]
        new = {key: convert(state) for key, state in {id(each): each for each in states}.items()}
        path = replace(path, base=new[id(path.base)], earlier=new[id(path.earlier)])  # type: ignore[arg-type]
        stages = stages and replace(stages, state=new[id(stages.state)])  # type: ignore[arg-type]
        return Position(
            cast(LoadPath[U], path),
            Start(
                new[id(latest.state)],
                latest.parameters,
                cast(Stages[U] | None, stages),
                latest.resumed,
            ),
        )
