"""The meshes that a solve passes through: coarser ones for a start, finer ones for accuracy."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from petsc4py import PETSc

from dolfinx_isometry.diagnostics.report import Ending
from dolfinx_isometry.diagnostics.warnings import is_pinned_polygon
from dolfinx_isometry.driver.level import Level, MoreTerms
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.parallel import total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock, off_the_clock, stage
from dolfinx_isometry.records import percent
from dolfinx_isometry.sheet import Refinement, Sheet, coarser, refine_marked
from dolfinx_isometry.solver.continuation.load import increments
from dolfinx_isometry.solver.continuation.mesh import (
    against_buckling,
    carried,
    halvings,
    on_supports,
)
from dolfinx_isometry.solver.continuation.state import ContinuationState
from dolfinx_isometry.solver.continuation.thickness import TooThin, path_thickening
from dolfinx_isometry.solver.loop import Stopped
from dolfinx_isometry.terms.base import Parameters

# A sheet is not thinned further on a mesh whose error is above this, if a finer one is to come.
THINNING_ERROR = 0.1
# A coarser mesh is worth starting on if it has this many cells.
FEWEST_CELLS = 300
# A refinement that has room for less than this growth is not worth its solve.
LEAST_GROWTH = 1.05
# Failures to thin the sheet that are met by refining, in one load step.
MOST_SETBACKS = 3
# A mesh whose error is below this part of the softness has nothing more to give.
SOFTNESS_SHARE = 0.5


@dataclass(frozen=True)
class Task:
    """What is to be solved.

    Attributes:
        room: The most cells that memory and the options allow.
    """

    plate: Plate
    options: Options
    observers: Sequence[Observer]
    clock: Clock
    room: int
    more_terms: MoreTerms = ()

    def level(self, sheet: Sheet) -> Level:
        return Level(self.plate, sheet, self.options, self.more_terms)


def first_path(level: Level, start: State | None = None, thick: bool = True) -> ContinuationState:
    """From the flat sheet, or else from a state at the first load factor that is reported."""
    problem, t = level.problem, 0.0 if start is None else level.options.load_factors()[0]
    thickening = path_thickening(problem) if thick else 1.0
    problem.set(Parameters(penalty=level.penalty, thickening=thickening))
    state = problem.complete(start or State.flat(level.cells.count))
    first = increments(problem)[0]
    path = ContinuationState(state, state, state, state, level.penalty, first, t, t, t)
    path.thickening = path.path_thickening = thickening
    return path


def coarser_sheets(sheet: Sheet) -> list[Refinement]:
    """The refinements that lead to a sheet, the finest first."""
    chain: list[Refinement] = []
    while sheet.mesh.topology.index_map(2).size_global >= 4 * FEWEST_CELLS:
        if (refinement := coarser(sheet)) is None:
            break
        chain.append(refinement)
        sheet = refinement.coarse
    return chain


class Meshes:
    """Keeps one open level, and the path on it."""

    def __init__(self, task: Task, level: Level, path: ContinuationState) -> None:
        self.task, self.level, self.path = task, level, path
        self._watchers = [observer.on_iteration for observer in task.observers]

    def open(self) -> None:
        self.level.open(self.path, self._watchers, self.task.clock)

    def close(self) -> None:
        self.level.close()
        PETSc.garbage_cleanup(self.level.cells.comm)

    def start_coarse(self) -> None:
        """Take the first load step on coarser meshes, unseen, and leave the path to correct it."""
        task, target = self.task, self.task.options.load_factors()[0]
        unseen = Task(task.plate, task.options, (), task.clock, task.room, task.more_terms)
        if not (chain := coarser_sheets(self.level.cells.sheet)):
            return
        # A selector may miss a coarse mesh, and a thin sheet may not converge on one.
        with suppress(InputError, SolverError, Stopped):
            level = unseen.level(chain[-1].coarse)
            coarse = Meshes(unseen, level, first_path(level))
            try:
                coarse.open()
                for refinement in reversed(chain):
                    with suppress(TooThin):
                        coarse.level.converge(target, coarse._too_coarse)
                    last = refinement is chain[0]
                    coarse._carry(refinement, self.level if last else None)
                    if not last:
                        coarse.open()
            finally:
                if coarse.level is not self.level:
                    coarse.close()
            vars(self.path).update(vars(coarse.path), history=[], sheet=None)
            self.level.loop.take_up_work()

    def reach(self, target: float) -> Ending:
        """Converge at a load factor, on as fine a mesh as the accuracy needs."""
        accuracy, setbacks = self.task.options.accuracy, 0
        rough = self.level.body.extensible
        if accuracy is None:
            stable = self.level.converge(target, lambda: False)
            return Ending(self.level.polish() if rough else stable)
        while True:
            try:
                stable = self.level.converge(target, self._should_pause)
            except TooThin:
                setbacks += 1
                if setbacks > MOST_SETBACKS or not self._refine(self.level.estimate().mesh / 3):
                    raise
                continue
            if self.path.thickening > 1:
                if not self._refine(THINNING_ERROR / 2):
                    self.path.closing = True
                continue
            if self._wants_cells(accuracy) and self._refine(accuracy):
                continue
            stable = self.level.polish() if rough else stable
            if not (rough and self._wants_cells(accuracy) and self._refine(accuracy)):
                return Ending(stable, shortfall=self._shortfall(accuracy))

    def _too_coarse(self) -> bool:
        return self.level.estimate().mesh > THINNING_ERROR

    def _should_pause(self) -> bool:
        return not self.path.closing and self._too_coarse()

    def _wants_cells(self, accuracy: float) -> bool:
        found = self.level.estimate()
        hopeless = found.softness > accuracy and found.mesh < SOFTNESS_SHARE * found.softness
        return found.total > accuracy and not hopeless

    def _shortfall(self, accuracy: float) -> str | None:
        found, cells = self.level.estimate(), self.level.cells.global_count
        if found.total <= accuracy:
            return None
        reached = f"the error may be {percent(found.total)} on {cells:,} cells, not {accuracy:.2%}"
        if found.softness > accuracy and not self.path.stages:
            return (
                f"{reached}. A fixed penalty leaves a softness that refinement may not remove. "
                'Use proximal-newton with penalty = "auto"'
            )
        if found.softness > accuracy:
            return (
                f"{reached}. Where a sheet is held flat, or would bend both ways, an isometry's "
                "error is not the mesh's alone. Set extensible = true, with the thickness"
            )
        if is_pinned_polygon(self.level.body):
            return f"{reached}. A pinned curve needs second-order cells"
        if self.task.room == self.task.options.max_cells:
            return f"{reached}. Raise max_cells from {self.task.room:,}"
        return f"{reached}. Memory allows about {self.task.room:,} cells"

    def _refine(self, allowed: float) -> bool:
        """Move to a finer mesh, unless there is no room for one."""
        cells, room, found = self.level.cells, self.task.room, self.level.estimate()
        if found.softness < allowed:
            allowed -= found.softness
        budget, least = room, against_buckling(self.level.problem, self.level.point)
        while budget > LEAST_GROWTH * cells.global_count:
            with stage("Refine"):
                levels = halvings(cells, found.errors, min(allowed, found.mesh), budget, least)
                if not total(cells.comm, levels):
                    break
                refinement = refine_marked(cells.sheet, levels)
            count = refinement.fine.mesh.topology.index_map(2).size_global
            if count <= room:
                entry = self.note_mesh()
                self._carry(refinement)
                self.open()
                with off_the_clock("Output"):
                    for observer in self.task.observers:
                        observer.on_mesh(refinement.fine, entry)
                return True
            old = cells.global_count
            budget = old + int(0.9 * (min(budget, count) - old) * (room - old) / (count - old))
        return False

    def note_mesh(self) -> dict[str, float | None]:
        """Make or update this mesh's entry of `refinements`."""
        level, entries = self.level, self.path.refinements
        estimated = level.body.extensible or self.task.options.accuracy
        if entries and entries[-1]["cells"] == level.cells.global_count:
            entries.pop()
        entries.append(
            {
                "cells": level.cells.global_count,
                "t": self.path.t,
                "thickening": self.path.thickening,
                "energy": level.problem.stiffness * level.point.energy,
                "error_estimate": level.estimate().total if estimated else None,
                "seconds": level.cells.comm.bcast(self.task.clock.read()),
            }
        )
        return entries[-1]

    def _carry(self, refinement: Refinement, level: Level | None = None) -> None:
        """Close this level, and put the path on a finer one, which is yet to be opened."""
        path, centres, extensible = self.path, self.level.cells.centres, self.level.body.extensible
        path.work = self.level.loop.work()
        self.close()
        with stage("Refine"):
            self.level = level or self.task.level(refinement.fine)
            problem = self.level.problem

            def moved(state: State) -> State:
                return on_supports(carried(state, centres, refinement, problem), problem, path.t)

            # The load path matters only if it has further to go.
            further = path.t < self.task.options.load_factors()[-1] and path.path_thickening > 1
            start = moved(path.current if extensible else path.base)
            path.base = path.earlier = moved(path.base) if further else start
        path.fallback, path.before, path.sheet = start, path.reached, refinement.fine
        path.stages, path.notes = [], []
        path.start_solve(start, penalty=self.level.penalty)
