"""A path of equilibria on a sequence of meshes: solve, estimate the errors, and refine."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import reduce
from typing import Self

import numpy as np

from dolfinx_isometry.driver.accuracy import Accuracy
from dolfinx_isometry.driver.comparison import Assessment, assess
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.meshes import MeshChooser, NoRefinement, cell_count
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem.transfer import Stored
from dolfinx_isometry.profiling import stage
from dolfinx_isometry.records import Record
from dolfinx_isometry.results.report import Ending
from dolfinx_isometry.sheet import Refinement, Sheet, coarser
from dolfinx_isometry.solver.continuation import NoStep
from dolfinx_isometry.solver.minimiser import Attempt, Stopped
from dolfinx_isometry.solver.path import Position
from dolfinx_isometry.solver.system import State

# A mesh with more error than this on a thickened sheet would lock once the sheet is thinned.
LOCKING_ERROR = 0.01
# A coarse start with less error than this is as good as one from the meshes in between.
GOOD_START = 1e-3


class Run:
    """Solves a task on a sequence of meshes. Use it in a `with` block, which closes its level."""

    def __init__(self, level: Level) -> None:
        self.level, self.task, self.options = level, level.task, level.task.options

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.level.__exit__(kind, error, traceback)

    def present(self) -> tuple[Attempt[State], Record]:
        """Return the last good state, and any measures that only the run knows.

        That is the last iterate, or on a thickened sheet or an arc the last accepted state.
        """
        level, start = self.level, self.level.position.latest
        if not start.parameters.is_real or level.path.arc:
            start = level.path.last
        level.model.set(start.parameters)
        return Attempt(level.model.evaluate(start.state), start.parameters, start.stages), {}

    def reach(self, target: float) -> tuple[Attempt[State], Assessment, Ending]:
        """Solve at a load factor, estimate the errors and refine, until the accuracy is met."""
        attempt, excesses = self._converge(target), list[tuple[float, int]]()
        last = attempt.parameters.t == self.task.targets[-1]
        compare = self.task.compares and (self.options.refines or last)
        while True:
            found = assess(self.level, attempt, compare, may_skip=True)
            self.record_mesh(attempt, found)
            if (accuracy := Accuracy(self.level, found)).excess <= 1:
                return attempt, found, accuracy.ending(attempt.stable)
            excesses += [(accuracy.excess, self.level.cells.global_count)] * accuracy.is_resolved
            refinement = MeshChooser(self.level).for_accuracy(accuracy, excesses)
            if isinstance(refinement, NoRefinement):
                reason = refinement.reason
                break
            attempt, failure = self._converge_on(refinement, target)
            if failure:
                reason, found = f"On a finer mesh {failure}", replace(found, skipped=True)
                break
        if found.skipped:  # This mesh gives the answer after all, so it needs the full estimate.
            self.record_mesh(attempt, found := assess(self.level, attempt, compare))
        return attempt, found, Accuracy(self.level, found).ending(attempt.stable, reason)

    def _converge_on(self, refinement: Refinement, target: float) -> tuple[Attempt[State], str]:
        """Solve on a finer mesh. If that fails, return this mesh's answer and the cause."""
        coarse = self.level.cells.sheet, self.level.stored()
        try:
            self._change_mesh(refinement.fine, self.level.stored(refinement))
            return self._converge(target), ""
        except (NoStep, SolverError, InputError, MemoryError) as error:
            # The other ranks would not know that this one had run out of memory.
            if isinstance(error, MemoryError) and self.level.cells.comm.size > 1:
                raise
            self._change_mesh(*coarse)
            return self.level.converge(target), str(error) or "memory ran out"

    def _converge(self, target: float) -> Attempt[State]:
        """Converge at a load factor, and refine first if locking or contact shows the need."""
        may_refine = self.options.refines
        while True:
            for attempt, reported in self.level.equilibria(target):
                refinement = self._early_refinement(attempt, reported, may_refine)
                if isinstance(refinement, Refinement):
                    self._change_mesh(refinement.fine, self.level.stored(refinement))
                    break
                may_refine &= refinement is None
                if reported:
                    return attempt

    def _early_refinement(
        self, attempt: Attempt[State], reported: bool, may_refine: bool
    ) -> Refinement | NoRefinement | None:
        """Return a finer mesh if this one would lock, misses a defect, or lets an obstacle through.

        The result is None if no finer mesh is needed or allowed, and `NoRefinement` if one is
        needed but cannot be made.
        """
        level, path, chooser = self.level, self.level.path, MeshChooser(self.level)
        slipped = level.slips.too_coarse(path.last, attempt, reported)
        # A finer mesh would not have the loads of the solution that the run started from.
        if not may_refine or (level.model.body.loading.earlier and path.reached < path.origin):
            level.slips.warn(slipped)
            return None
        if level.cells.as_given and (finer := chooser.for_the_strain()):
            self.record_mesh(attempt, assess(level, attempt, compare=False))
            return finer
        if not slipped and (error := level.discretisation.locking_error(attempt)) <= LOCKING_ERROR:
            return None
        found = assess(level, attempt, compare=False)
        if slipped:
            refinement = chooser.around(found, np.any(list(slipped.values()), axis=0))
        else:
            refinement = chooser.for_gain(found, 2 * error / LOCKING_ERROR)
        if isinstance(refinement, NoRefinement):
            level.slips.warn(slipped)
            return refinement
        self.record_mesh(attempt, found)
        if slipped:  # The step is taken again.
            level.latest = path.last
        return refinement

    def _change_mesh(self, sheet: Sheet, position: Position[Stored] | None) -> None:
        """Close the level, and open one on another mesh, at a position or at rest."""
        log, work = self.level.log, self.level.work
        self.level.close()
        with stage("Refine"):
            level = Level(self.task, sheet)
            with ExitStack() as stack:
                stack.enter_context(level).open(
                    level.restored(position) if position else level.starting(), log, work
                )
                self.level = level
                stack.pop_all()
        self.task.notify("on_mesh", sheet, log.refinements[-1])

    def record_mesh(self, attempt: Attempt[State], found: Assessment) -> None:
        """Make or update this mesh's entry of `refinements`."""
        level, entries = self.level, self.level.log.refinements
        if entries and entries[-1]["cells"] == level.cells.global_count:
            entries.pop()
        entries.append(
            {
                "cells": level.cells.global_count,
                "t": attempt.parameters.t,
                "thickening": attempt.parameters.stored().get("thickening", 1.0),
                "energy": level.model.body.section.reference * attempt.iterate.energy,
                "error_estimate": found.errors["energy"],
                "errors": dict(found.errors),
                "seconds": level.cells.comm.bcast(self.task.clock.read()),
            }
        )

    def start(self) -> None:
        """Solve the first reported step on the sheet's coarser meshes, as a warm start."""
        level, chain, sheet = self.level, list[Refinement](), self.level.cells.sheet
        fewest = level.discretisation.fewest_coarse_cells
        while cell_count(sheet) >= 4 * fewest and (step := coarser(sheet)):
            chain, sheet = [step, *chain], step.coarse
        if not chain or level.arc or level.model.has_memory:
            return
        stored, work = None, level.work
        # A selector may miss a coarse mesh, and a thin sheet may not converge on one.
        with suppress(InputError, SolverError, Stopped):
            while chain:
                refinement, *chain = chain
                with Level(self.task.unobserved(), refinement.coarse) as coarse:
                    start = coarse.restored(stored) if stored else coarse.starting()
                    if _solve_until_too_coarse(coarse.open(start, work=work)) < GOOD_START:
                        refinement, chain = reduce(Refinement.then, chain, refinement), []
                    stored, work = coarse.stored(refinement), coarse.work
            assert stored is not None
            if not stored.path.snaps:  # A coarse mesh snaps at another load, and perhaps in error.
                level.resume_from(level.restored(stored))
            level.work = work


def _solve_until_too_coarse(level: Level) -> float:
    """Solve the first reported step, and return the estimate of its error.

    If the mesh locks or lets an obstacle through, stop there, and return infinity.
    """
    for attempt, reported in level.equilibria(level.task.targets[0]):
        if level.slips.too_coarse(level.path.last, attempt, reported):
            level.latest = level.path.last
            return np.inf
        if level.discretisation.locking_error(attempt) > LOCKING_ERROR:
            return np.inf
    return level.discretisation.estimate(attempt.iterate, attempt.stages).mesh
