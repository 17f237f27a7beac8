"""A plate on one mesh: its model, its solvers, and where its load path stands."""

from __future__ import annotations

import gc
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import count
from typing import Self

from petsc4py import PETSc

from dolfinx_isometry.driver.checkpoint import restored, snapshot_of
from dolfinx_isometry.driver.task import Task
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.fem.transfer import Stored, carried
from dolfinx_isometry.interrupts import raise_if_interrupted
from dolfinx_isometry.models.contact.method import with_contact
from dolfinx_isometry.models.contact.slips import Slips
from dolfinx_isometry.models.increments import increments
from dolfinx_isometry.models.rigid.drift import runaway, without_drift
from dolfinx_isometry.models.rigid.modes import find_rigid_modes, least_shift
from dolfinx_isometry.models.rigid.tether import tether
from dolfinx_isometry.parallel import abort_if_out_of_memory, largest
from dolfinx_isometry.profiling import stage
from dolfinx_isometry.records import Iteration, Log, Snapshot, SolutionData
from dolfinx_isometry.sheet import Refinement, Sheet
from dolfinx_isometry.solver.arc_length import ArcLength, check_arc_length
from dolfinx_isometry.solver.continuation import Continuation
from dolfinx_isometry.solver.minimiser import Attempt, Minimiser, Problems, Stopped
from dolfinx_isometry.solver.path import LoadPath, Position, Start
from dolfinx_isometry.solver.snes import check_options
from dolfinx_isometry.solver.system import Iterate, State
from dolfinx_isometry.solver.timetable import Timetable
from dolfinx_isometry.terms.placement import Placements

# A closed level keeps its memory and up to 200 of MPICH's 2,048 communicators until Python collects
# its cycles. So garbage is collected every COLLECTED_LEVELS levels, and before each level with more
# than COLLECTED_CELLS cells.
COLLECTED_LEVELS, COLLECTED_CELLS = 6, 2000
_made = count(1)


class Level:
    """Solves a task on one mesh. Use it in a `with` block, and `open` it there.

    Args:
        earlier: A solution on this sheet, from whose loads the task's are blended in.

    Attributes:
        path: The accepted states.
        latest: The last iterate, from which a checkpoint or a finer mesh goes on.
        log: The run's history and reported steps.
        arc: The arc-length method, if the task asks for it.
        span: The time of `Moving.hold`, while a state of motion is being judged.
    """

    path: LoadPath[State]
    latest: Start[State] | Attempt[State]
    arc: ArcLength[State] | None = None
    span = 0.0

    def __init__(self, task: Task, sheet: Sheet, earlier: SolutionData | None = None) -> None:
        large = sheet.mesh.topology.index_map(2).size_global > COLLECTED_CELLS
        if next(_made) % COLLECTED_LEVELS == 0 or large:
            gc.collect()
        self.task, self._stack = task, ExitStack()
        with stage("Set up"):
            self.discretisation = task.kind(
                task.plate, sheet, task.options, task.more_terms, earlier
            )
            self.model, self.cells = self.discretisation.model, self.discretisation.model.cells
            self.probes = Points(self.cells, task.options.probes, "probe")
        if task.options.path == "arc-length":
            check_arc_length(self.model)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        abort_if_out_of_memory(self.cells.comm, error)
        self.close()

    def close(self) -> None:
        """Free the PETSc objects. Collective."""
        self._stack.close()

    def starting(
        self, arrays: Stored | None = None, t: float = 0.0, blend: bool = False
    ) -> Position[State]:
        """Return the start of a new path at load factor t: at rest, or in a stored state.

        Args:
            blend: Whether the stored state is under the earlier solution's loads, and not these.
        """
        model = self.model
        with model.changed(t=t, blend=float(not blend)):
            state = model.restored(arrays)
        time = t - 1 if (blend or arrays is None) and model.body.loading.distance(t) else t
        path = LoadPath(state, state, time, time, increments(model)[0], model.first, origin=t)
        return Position(path, path.last)

    def restored(self, position: Position[Stored]) -> Position[State]:
        """Return a stored position as states of this level's model.

        If this mesh's facets would cross there, the path starts again from rest.
        """
        found = restored(self.model, position)
        if all(
            term.admits(each)
            for term in self.model.terms
            for each in (found.path.base, found.latest.state)
        ):
            return found
        return self.starting()

    def open(
        self, position: Position[State], log: Log | None = None, work: tuple[int, int] = (0, 0)
    ) -> Self:
        """Make the matrix and the solvers, and start from a position.

        Args:
            work: The Newton steps and the factorisations that the run has made so far.
        """
        model, self.log = self.model, log or Log()
        self.resume_from(position)
        with stage("Set up"):
            self.rigid = find_rigid_modes(model)
            tether(model, self.rigid)
            model.open(least_shift(model, self.rigid), self.rigid.floating)
            self._stack.callback(PETSc.garbage_cleanup, model.comm)
            self._stack.callback(model.close)
            check_options(model.factor)
            self.method = self.discretisation.method(self.rigid)
            self._stack.callback(self.method.destroy)
            model.check()
        self.work = work
        self.minimiser = Minimiser(with_contact(self.method, model), self._after_iteration)
        self.slips = Slips(model, self.log.slips)
        if self.task.options.path == "arc-length":
            self.arc = ArcLength(model, self._after_iteration, self.probes, self.task.targets)
        return self

    def resume_from(self, position: Position[State]) -> None:
        """Go on from a position, whose last iterate is a warm start for the next problem."""
        self.path, self.latest = position.path, position.latest
        self._warm: Start[State] | None = position.latest

    def equilibria(self, target: float) -> Iterator[tuple[Attempt[State], bool]]:
        """Follow the load to a reported load factor, or under arc-length take one step.

        Yields:
            The solution of each problem on the way, with False, and then the answer, with True.
            The caller may stop at any of them, and go on from `stored` on a finer mesh.
        """
        for event in self._solved(target):
            if isinstance(event, LoadPath):
                self.path = event
            else:
                self.latest = event
                yield event, False
        assert isinstance(self.latest, Attempt)
        yield self.latest, True

    def converge(self, target: float) -> Attempt[State]:
        """Take load steps to a reported load factor, and return the answer there. Never refine."""
        return next(attempt for attempt, reported in self.equilibria(target) if reported)

    def _solved(self, target: float) -> Generator[LoadPath[State] | Attempt[State], None, None]:
        """Yield each change of the path and each solved problem, and put the answer in `latest`."""
        if self.arc and target:
            if not (self.path.arc or self.path.origin):  # An arc starts from the state at t = 0.
                yield from self._load_steps(0.0)
            self.latest = yield from self.arc.follow(self.path, len(self.log.steps))
            return
        yield from self._load_steps(target)
        problems = self.discretisation.reported_step(self.latest, self.path.last)
        self.latest = answer = yield from self.minimiser.solve_all(problems)
        if answer.stages:
            self.slips.check_step(self.path.last, answer, 0.0)

    def _load_steps(self, goal: float) -> Generator[LoadPath[State] | Attempt[State], None, None]:
        """Take load steps to a load factor. The first starts from the iterate that was resumed."""
        warm, self._warm = self._warm, None
        if warm and warm.stages and self.path.reached == warm.parameters.t == goal:
            self.latest = warm  # The run was stopped in the stages that follow the load steps.
        else:
            warm = None if warm and warm.stages else warm
            self.latest = yield from self._continuation(goal).follow(self.path, goal, warm)

    def _continuation(self, goal: float) -> Continuation[State]:
        def problems(start: Start[State] | Attempt[State], last: Start[State]) -> Problems[State]:
            t = start.parameters.t if start.parameters.blend == 1 else None
            return self.discretisation.load_step(start, last, t == goal, t == self.task.targets[-1])

        swings = "holding the sheet against turning, since its supports leave it free to swing"
        remedy = swings if self.rigid.swinging else self.discretisation.remedy
        if not self.model.is_bounded:
            remedy = "a smaller load: the Energy may leave no equilibrium beyond this load"
        steps = self.timetable, increments(self.model)
        return Continuation(self.minimiser, *steps, problems, self.slips.check_step, remedy)

    def _after_iteration(
        self, attempt: Attempt[State], tau: float, settled: bool
    ) -> Iterate[State]:
        """Add an iterate to the history and show it to the observers, who may stop the run."""
        model, iterate, base = self.model, attempt.iterate, self.path.base
        if settled and self.method.leaves_saddles and not (self.arc and self.arc.is_under_way):
            iterate = without_drift(model, self.rigid, iterate, base)
        self.latest = Attempt(iterate, attempt.parameters, attempt.stages)
        row = Iteration(
            iteration=len(self.log.history) + 1,
            t=attempt.parameters.t,
            energy=model.body.section.reference * iterate.energy,
            defect=largest(model.comm, model.defects(iterate)),
            residual=attempt.residual,
            step=float(tau),
            eta0=attempt.parameters.stored().get("penalty", [0.0])[0],
            newton_steps=model.newton_steps,
            factorisations=model.factor.factorisations,
            seconds=self.task.clock.read(),
            cells=self.cells.global_count,
        )
        self.log.history.append(row)
        reasons = self.task.notify("on_iteration", row, self.log.snapshot or self.snapshot)
        raise_if_interrupted(model.comm)
        if reason := next(iter(reasons), runaway(model, self.rigid, iterate.state, base, settled)):
            raise Stopped(reason)
        return iterate

    @property
    def position(self) -> Position[State]:
        """The accepted states and the last iterate, from which the solve can resume."""
        latest = self.latest
        return Position(self.path, latest.start if isinstance(latest, Attempt) else latest)

    def snapshot(self) -> Snapshot:
        """Return what a checkpoint stores. Collective."""
        return snapshot_of(self.model, self.position, self.log)

    def stored(self, refinement: Refinement | None = None) -> Position[Stored]:
        """Return the position as arrays on this mesh or a finer one, without any stages."""
        position = Position(self.path, self.path.last) if self.latest.stages else self.position
        arrays: Position[Stored] = position.converted(self.model.stored)
        return arrays.converted(lambda each: carried(each, refinement)) if refinement else arrays

    @property
    def work(self) -> tuple[int, int]:
        """The numbers of Newton steps and of factorisations in the run so far."""
        return self.model.newton_steps, self.model.factor.factorisations

    @work.setter
    def work(self, counts: tuple[int, int]) -> None:
        self.model.newton_steps, self.model.factor.factorisations = counts

    @cached_property
    def placements(self) -> Placements:
        """The record of how well the mesh follows the borders of supports and regions."""
        return Placements(self.task.plate, self.cells.sheet)

    @cached_property
    def timetable(self) -> Timetable:
        """The corners of the ramps, and the path length that load steps are measured in."""
        origin = self.path.origin
        return Timetable(self.model.ramps, origin, self.model.body.loading.distance(origin))
