"""A plate on one mesh, with the solver's objects for it."""

import gc
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

from petsc4py import PETSc

from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.fem.transfer import carried
from dolfinx_isometry.memory import check_memory, room
from dolfinx_isometry.models.base import Iterate, MoreTerms
from dolfinx_isometry.models.isometric.model import Isometric
from dolfinx_isometry.models.koiter.model import Koiter
from dolfinx_isometry.models.solvable import Solvable
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock, stage
from dolfinx_isometry.records import SolutionData
from dolfinx_isometry.results.sides import side_notes
from dolfinx_isometry.results.warnings import assumptions
from dolfinx_isometry.sheet import Refinement, Sheet
from dolfinx_isometry.sheet.model import details_of
from dolfinx_isometry.solver.arc_length import ArcLength, check_arc_length
from dolfinx_isometry.solver.contact import ProximalContact
from dolfinx_isometry.solver.corrector import Corrector
from dolfinx_isometry.solver.iteration import Solver
from dolfinx_isometry.solver.journal import Attempt, Journal, LoadPath
from dolfinx_isometry.solver.load_path import follow_path, increments
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL
from dolfinx_isometry.solver.rigid_modes import find_rigid_modes, least_shift
from dolfinx_isometry.solver.slips import check_answer
from dolfinx_isometry.solver.snes import nonlinear
from dolfinx_isometry.solver.tether import tether
from dolfinx_isometry.solver.timetable import Timetable
from dolfinx_isometry.terms.placement import Placements

# The solver's own tolerance and rounding leave relative errors of about this size.
FINEST_ACCURACY = 1e-7
# A mesh with this error would lock if the sheet were any thinner.
PAUSING_ERROR = 0.01
# A closed level keeps its memory and some 40 of MPICH's 2,048 communicators until Python collects
# its cycles. That is asked for after this many levels, and before any of this many cells.
COLLECTED_LEVELS, COLLECTED_CELLS = 20, 2000
_made = count(1)


class TooCoarse(Exception):
    """The journal's attempt is to go on with a finer mesh."""


@dataclass(frozen=True)
class Task:
    """What is to be solved.

    Attributes:
        kind: The model.
        gigabytes: The memory that it may use.
        compares: Whether errors may be judged by a second solve.
        notes: Sentences on what was chosen for the user.
        warnings: Doubts about what was asked.
    """

    plate: Plate
    options: Options
    kind: type[Solvable]
    gigabytes: float
    clock: Clock
    observers: Sequence[Observer] = ()
    more_terms: MoreTerms = ()
    compares: bool = True
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, plate: Plate, options: Options, cells: int, clock: Clock, **more: Any) -> "Task":
        """Choose the model and its order, and refuse what will not fit on so many cells."""
        kind, comm = Koiter if plate.material.extensible else Isometric, plate.sheet.mesh.comm
        gigabytes = room(comm, options.memory_limit)
        options, notes = kind.settled(plate, options, cells, gigabytes)
        notes += assumptions(plate) + side_notes(plate)
        check_memory(comm, cells, options.memory_limit, kind.footprint(options))
        warnings = [
            f"Rounding cannot give an accuracy of {asked:g}. The run aims at {FINEST_ACCURACY:g}, "
            "and ends when refining stops helping."
            for asked in {options.accuracy, options.stress_accuracy}
            if asked and asked < FINEST_ACCURACY
        ]
        warnings += details_of(plate.sheet).warnings
        return cls(plate, options, kind, gigabytes, clock, notes=notes, warnings=warnings, **more)

    @cached_property
    def targets(self) -> list[float]:
        """The load factors to report."""
        return self.options.load_factors()

    def unseen(self, **changes: Any) -> "Task":
        """The same with no observers, and with other options."""
        return replace(self, observers=(), options=self.options.changed(**changes))


class Level:
    """It has a `solver` and a `journal` between `open` and `close`.

    Args:
        earlier: A solution on this sheet, from whose loads the model's are blended in.
    """

    solver: Solver
    journal: Journal
    arc: ArcLength | None = None

    def __init__(self, task: Task, sheet: Sheet, earlier: SolutionData | None = None) -> None:
        large = sheet.mesh.topology.index_map(2).size_global > COLLECTED_CELLS
        if next(_made) % COLLECTED_LEVELS == 0 or large:
            gc.collect()
        with stage("Set up"):
            self.task = task
            self.model = task.kind(task.plate, sheet, task.options, task.more_terms, earlier)
            self.cells = self.model.cells
            self.probes = Points(self.cells, task.options.probes, "probe")
        if task.options.path == "arc-length":
            check_arc_length(self.model)
        self._stack = ExitStack()

    def starting(
        self, arrays: Mapping[str, Array] | None = None, t: float = 0.0, blend: bool = False
    ) -> Journal:
        """A journal that starts at rest, or at a load factor from what some model has stored.

        Args:
            blend: Whether the stored state is that of the model's earlier data.
        """
        model, state = self.model, self.model.restored(arrays)
        time = t - 1 if (blend or arrays is None) and model.distance(t) else t
        path = LoadPath(state, state, time, time, increments(model)[0], origin=t)
        return Journal(model, path, Attempt(state, path.parameters(model.first)))

    def taken_over(self, journal: Journal, states: list[dict[str, Array]]) -> Journal:
        """Put a journal on this mesh, with its path's two states and its attempt's as stored."""
        distinct = {id(arrays): arrays for arrays in states}
        restored = {key: self.model.restored(arrays) for key, arrays in distinct.items()}
        base, earlier, current = (restored[id(arrays)] for arrays in states)
        parameters = journal.attempt.parameters
        journal.path = replace(journal.path, base=base, earlier=earlier)
        journal.model, journal.stages, journal.interrupted = self.model, None, True
        journal.attempt = Attempt(current, parameters)
        return journal

    def stored(self, refinement: Refinement | None = None) -> list[dict[str, Array]]:
        """Those states, for this mesh or for a finer one. The model's stages are left out."""
        journal, path = self.journal, self.journal.path
        if journal.stages:
            journal.attempt = Attempt(path.base, path.parameters(self.model.first))
        states = path.base, path.earlier, journal.attempt.state
        arrays = {each: self.model.stored(each) for each in dict.fromkeys(states)}
        if refinement:
            arrays = {each: carried(stored, refinement) for each, stored in arrays.items()}
        return [arrays[each] for each in states]

    def open(self, journal: Journal, work: tuple[int, int] = (0, 0)) -> "Level":
        """Make the matrix and the method. `work` is the Newton steps and factorisations so far."""
        model, self.journal = self.model, journal
        with stage("Set up"), ExitStack() as stack:
            modes = find_rigid_modes(model)
            tether(model, modes)
            model.open(least_shift(model, modes), modes.floating)
            stack.callback(PETSc.garbage_cleanup, model.comm)
            stack.callback(model.close)
            model.factor.check_options()
            if model.options.petsc_options:
                with nonlinear(model.factor, {}, size=0) as trial:
                    model.factor.configure(trial.snes)
            method = model.method(modes)
            stack.callback(method.destroy)
            model.check()
            self._stack = stack.pop_all()
        model.newton_steps, model.factor.factorisations = work
        watchers = [observer.on_iteration for observer in self.task.observers]
        method = ProximalContact(method) if model.barrier else method
        self.solver = Solver(method, journal, watchers, self.task.clock)
        if model.options.path == "arc-length":
            corrector = Solver(Corrector(model, modes), journal, watchers, self.task.clock)
            self.arc = ArcLength(corrector, self.probes, self.task.targets)
        return self

    @cached_property
    def placements(self) -> Placements:
        """How well this mesh follows what is given by position."""
        return Placements(self.task.plate, self.cells.sheet)

    @cached_property
    def timetable(self) -> Timetable:
        """That of the journal's path."""
        return Timetable(self.model, self.journal.path.origin)

    def solve_beside(
        self, level: "Level", attempt: Attempt, limit: int, refinement: Refinement | None = None
    ) -> Iterate | None:
        """Open, and find the equilibrium next to another level's.

        Args:
            refinement: From that level's mesh to this one's, unless they have the same cells.
        """
        stored, path, arc = level.model.stored, level.journal.path, level.journal.arc

        def moved(state: Any) -> dict[str, Array]:
            return carried(stored(state), refinement) if refinement else stored(state)

        self.open(self.starting(moved(attempt.state), attempt.parameters.t), level.work)
        start = self.journal.attempt
        start = replace(
            start, parameters=replace(start.parameters, penalty=attempt.parameters.penalty)
        )
        if self.arc and arc:
            earlier = self.model.restored(moved(path.earlier))
            return self.arc.across(start.state, earlier, path, arc).iterate
        # Only its distance from the other counts, and a step ends far inside its tolerance.
        asked = self.task.options.accuracy, self.task.options.stress_accuracy
        own: Any = {"limit": limit, "escape": bool(attempt.stable)}
        roughness = min(ROUGH_RESIDUAL, min(filter(None, asked), default=0.0))
        if not self.model.order:  # An isometry's steps are inexact, and end near the tolerance.
            roughness /= 30
        if self.model.barrier and (known := attempt.iterate):
            # The residual of contact is relative to far more than a small deflection's energy.
            roughness *= (known.scale / level.solver.method.energy_scale(known)) ** 0.5
        return self.solver.minimise(start, roughness=roughness, **own).iterate

    def load_error(self, other: "Level") -> float:
        """The relative difference from the load factor that another's `solve_beside` ended at."""
        arc, t = self.journal.arc, other.journal.attempt.parameters.t
        return abs(t - self.journal.path.reached) / arc.load if arc else 0.0

    def close(self) -> None:
        """Free the PETSc objects."""
        self._stack.close()

    @property
    def work(self) -> tuple[int, int]:
        """The Newton steps and the factorisations so far."""
        return self.model.newton_steps, self.model.factor.factorisations

    def converge(self, target: float, pause: bool = False) -> Attempt:
        """Follow the load to a reported load factor, and then the model's own stages.

        An arc only takes its next step towards it.

        Raises:
            TooCoarse: With `pause`, if an easier problem on the way has a large error already.
            Slipped: With `pause`, if an obstacle gets between the points of contact.
        """

        def judge(attempt: Attempt) -> None:
            assert attempt.iterate is not None
            # A finer mesh would not have the earlier data.
            may_pause = pause and attempt.parameters.blend == 1
            if may_pause and self.model.estimate(attempt.iterate, None).mesh > PAUSING_ERROR:
                raise TooCoarse

        self.solver.between_stages = judge
        model, solver, last = self.model, self.solver, self.task.targets[-1]

        def take_step(attempt: Attempt) -> Attempt:
            t, whole = attempt.parameters.t, attempt.parameters.blend == 1
            return model.take_step(solver, attempt, whole and t == goal, whole and t == last)

        journal, attempt = self.journal, self.journal.attempt
        goal = journal.path.origin if self.arc else target
        if journal.stages is None and journal.arc is None and not (self.arc and goal):
            swings = "holding the sheet against turning, since its supports leave it free to swing"
            remedy = swings if solver.method.modes.swinging else model.remedy
            attempt = follow_path(solver, self.timetable, goal, take_step, remedy, pause)
        if self.arc and target:
            return self.arc.next_point()
        return check_answer(solver, model.finish(solver, attempt), pause)
