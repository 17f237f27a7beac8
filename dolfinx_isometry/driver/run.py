"""A run as it happens: for each reported load step, for each mesh, converge."""

from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_isometry.driver.comparison import Assessment, assess
from dolfinx_isometry.driver.level import FINEST_ACCURACY, PAUSING_ERROR, Level, Task, TooCoarse
from dolfinx_isometry.driver.marking import halvings, spread
from dolfinx_isometry.driver.modes import KEYS
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.parallel import Array, together, total
from dolfinx_isometry.profiling import off_the_clock, stage
from dolfinx_isometry.records import percent
from dolfinx_isometry.results.report import Ending
from dolfinx_isometry.results.warnings import LARGE_ERROR, is_pinned_polygon
from dolfinx_isometry.sheet import Refinement, Sheet, coarser, refine_marked
from dolfinx_isometry.solver.iteration import Stopped
from dolfinx_isometry.solver.journal import Attempt
from dolfinx_isometry.solver.load_path import NoStep
from dolfinx_isometry.solver.slips import Slipped
from dolfinx_isometry.terms.placement import Placements

# A refinement that has room for less than this growth is not worth its solve.
LEAST_GROWTH = 1.05
# A mesh whose error is below this part of the softness has nothing more to give.
SOFTNESS_SHARE = 0.5
# Refining has stopped helping once this many meshes, and this growth, have not halved the error.
PATIENCE, FUTILE_GROWTH = 5, 2.0
# The energy's is seldom the largest error, so a mesh made from it alone aims this much lower.
UNCHECKED_GAIN = 2.5
# Where supports meet, the whole mesh is refined for at most this gain in their reactions.
SHARED_GAIN = 4.0
# Borders that the mesh does not follow may have this part of the accuracy.
BORDER_SHARE = 0.3
# The first refinement follows them twice over, which leaves little of a box or a circle. A later
# one stops short of the gain that it needs, since sliding vertices gains more than halving cells.
FIRST_BORDER_ROUNDS, MOST_BORDER_ROUNDS = 2, 3
# A rebuilt shape with more of the accuracy than this leaves too little for the mesh to aim at.
MOST_REBUILDING = 0.8
REBUILT = (
    "That is the error of the smooth shape that was rebuilt from the mesh's vertices, which "
    "refining does not reduce. Give a finer mesh, or one of second order"
)


def notify(task: Task, hook: str, *arguments: Any) -> None:
    """Call a hook of each observer. If one raises on any rank, all ranks do."""
    with off_the_clock("Output"):
        for observer in task.observers:
            with together(task.plate.sheet.mesh.comm):
                getattr(observer, hook, lambda *_: None)(*arguments)


class Run:
    """Keeps one open level."""

    def __init__(self, level: Level) -> None:
        self.level, self.task, self.options = level, level.task, level.task.options

    def close(self) -> None:
        """Free its PETSc objects."""
        self.level.close()

    def start_coarse(self) -> None:
        """Take the first load step on coarser meshes, unseen, and leave the path to correct it."""
        level, chain = self.level, list[Refinement]()
        sheet, target = level.cells.sheet, self.task.targets[0]
        while _count(sheet) >= 4 * level.model.fewest_coarse_cells and (step := coarser(sheet)):
            chain, sheet = [step, *chain], step.coarse
        if not chain or level.arc:
            return
        # A selector may miss a coarse mesh, and a thin sheet may not converge on one.
        with suppress(InputError, SolverError, Stopped):
            journal, states, work = None, [], level.work
            for refinement in chain:
                coarse = Level(self.task.unseen(), refinement.coarse)
                journal = coarse.taken_over(journal, states) if journal else coarse.starting()
                with closing(coarse.open(journal, work)), suppress(TooCoarse, Slipped):
                    coarse.converge(target, pause=True)
                states, work = coarse.stored(refinement), coarse.work
            assert journal is not None
            if not journal.snaps:  # A coarse mesh snaps at another load, and perhaps in error.
                level.journal.path, level.journal.attempt = journal.path, journal.attempt
                level.taken_over(level.journal, states)
            level.model.newton_steps, level.model.factor.factorisations = work

    def reach(self, target: float) -> tuple[Attempt, Assessment, Ending]:
        """Converge at a load factor, on as fine a mesh as the accuracy needs."""
        attempt, excesses = self._converge(target), []
        last = attempt.parameters.t == self.task.targets[-1]
        compare = self.task.compares and (self.options.refines or last)
        while True:
            found = assess(self.level, attempt, compare, skip_above=self.options.accuracy or np.inf)
            entry = self.note_mesh(attempt, found)
            if (excess := max(self._excesses(found).values(), default=0)) <= 1:
                return attempt, found, self._ending(attempt, found)
            # A mode's error does not fall until the cells are smaller than its waves.
            unresolved = any((found.errors.get(key) or 0) > LARGE_ERROR for key in KEYS.values())
            if not (found.skipped or unresolved or (found.peak and found.peak.undecided)):
                excesses.append((excess, entry["cells"]))
            refinement = self._refinement(found, excesses)
            if not isinstance(refinement, str):
                coarse = self.level.cells.sheet, self.level.stored(), self.level.journal.attempt
                try:
                    self._refine(refinement, entry)
                    attempt = self._converge(target)
                    continue
                except (NoStep, SolverError, MemoryError) as error:
                    refinement = f"On a finer mesh {str(error) or 'memory ran out'}"
                self.level.journal.attempt = coarse[2]
                self._move(*coarse[:2])
                attempt = self.level.converge(target)
                found = replace(found, skipped=True)
            if found.skipped:
                self.note_mesh(attempt, found := assess(self.level, attempt, compare))
            if max(self._excesses(found).values()) <= 1:
                return attempt, found, self._ending(attempt, found)
            return attempt, found, self._ending(attempt, found, refinement)

    def _converge(self, target: float) -> Attempt:
        """Converge, on finer meshes if an easier problem on the way shows the need."""
        pause = self.options.refines
        while True:
            try:
                return self.level.converge(target, pause)
            except (TooCoarse, Slipped) as cause:
                level, attempt = self.level, self.level.journal.attempt
                found = assess(level, attempt, compare=False)
                assert found.estimate is not None
                if isinstance(cause, Slipped):
                    refinement = self._finer(found, 1.0, cause.halvings)
                else:
                    refinement = self._finer(found, 2 * found.estimate.mesh / PAUSING_ERROR)
                refinement = self._along_borders(refinement, 0)
                if isinstance(refinement, str):
                    pause, level.journal.interrupted = False, True
                else:
                    self._refine(refinement, self.note_mesh(attempt, found))

    def _refine(self, refinement: Refinement, entry: dict[str, Any]) -> None:
        self._move(refinement.fine, self.level.stored(refinement))
        notify(self.task, "on_mesh", refinement.fine, entry)

    def _move(self, sheet: Sheet, states: list[dict[str, Array]]) -> None:
        journal, work = self.level.journal, self.level.work
        self.close()
        with stage("Refine"):
            level = Level(self.task, sheet)
            self.level = level.open(level.taken_over(journal, states), work)

    def note_mesh(self, attempt: Attempt, found: Assessment) -> dict[str, Any]:
        """Make or update this mesh's entry of `refinements`."""
        level, entries = self.level, self.level.journal.refinements
        if entries and entries[-1]["cells"] == level.cells.global_count:
            entries.pop()
        assert attempt.iterate is not None
        entries.append(
            {
                "cells": level.cells.global_count,
                "t": attempt.parameters.t,
                "thickening": attempt.parameters.thickening,
                "energy": level.model.body.section.reference * attempt.iterate.energy,
                "error_estimate": found.errors["energy"],
                "errors": dict(found.errors),
                "seconds": level.cells.comm.bcast(self.task.clock.read()),
            }
        )
        return entries[-1]

    def _asked(self, found: Assessment) -> dict[str, float]:
        """The largest error that each quantity may have, for those that have a limit."""
        asked: dict[str, float | None] = dict.fromkeys(found.errors, self.options.accuracy)
        asked["stress"] = self.options.stress_accuracy
        return {name: most for name, most in asked.items() if most}

    def _room_for(self, found: Assessment) -> dict[str, float]:
        """What is left of that, once the rebuilt shape's error is taken off, if it leaves any."""
        return {
            name: max(FINEST_ACCURACY, most - fixed if fixed < MOST_REBUILDING * most else most)
            for name, most in self._asked(found).items()
            for fixed in [found.rebuilding.get(name, 0.0)]
        }

    def _excesses(self, found: Assessment) -> dict[str, float]:
        """The part of each known error that refinement can remove, over what is allowed for it."""
        ratios = {
            name: ((found.errors[name] or 0) - found.rebuilding.get(name, 0)) / most
            for name, most in self._room_for(found).items()
        }
        if found.peak and found.peak.undecided:
            ratios["stress"] = max(ratios["stress"], 1.5)
        if ratios and found.disagrees:
            ratios["energy"] = max(ratios.get("energy", 0), 4)
        return ratios

    def _room(self) -> int:
        """The most cells that memory and the options allow."""
        fitting = self.task.kind.footprint(self.options).cells_within(self.task.gigabytes)
        return min(fitting, self.options.max_cells or fitting)

    def _refinement(self, found: Assessment, excesses: list[tuple[float, int]]) -> Refinement | str:
        """A mesh that should meet the accuracy, or why there is none."""
        ratios, allowed = self._excesses(found), self._room_for(found)
        borders = {name: found.misplacement.get(name, 0) / allowed[name] for name in ratios}
        rest = {
            name: (ratio - borders[name]) / (1 - min(borders[name], BORDER_SHARE))
            for name, ratio in ratios.items()
        }
        if _is_futile(excesses) and max(borders.values()) > BORDER_SHARE:
            return "Refining has stopped helping: mesh along the borders of regions and supports"
        finer = self._for_the_mesh(found, rest, excesses) if max(rest.values()) > 1 else None
        # Each round halves the cells' size along a border, and so its error.
        rounds = int(np.ceil(np.log2(max(1, *(each / BORDER_SHARE for each in borders.values())))))
        return self._along_borders(finer, min(rounds, MOST_BORDER_ROUNDS))

    def _along_borders(self, refinement: Refinement | str | None, rounds: int) -> Refinement | str:
        """A refinement, or the present mesh, made to follow the plate's borders more closely."""
        if isinstance(refinement, str) and not rounds:
            return refinement
        sheet, room = self.level.cells.sheet, self._room()
        done = refinement if isinstance(refinement, Refinement) else None
        for _ in range(max(rounds, FIRST_BORDER_ROUNDS * self.level.cells.as_given)):
            if not (
                placements := Placements(self.task.plate, done.fine if done else sheet)
            ).misplaced:
                break
            with stage("Refine"):
                step = placements.refined()
            if _count(step.fine) > room:
                break
            done = done.then(step) if done else step
        return done or refinement or self._no_room()

    def _for_the_mesh(
        self, found: Assessment, ratios: dict[str, float], excesses: list[tuple[float, int]]
    ) -> Refinement | str:
        """A mesh that should lower the discretisation's own errors by some ratios."""
        estimate, accuracy = found.estimate, self.options.accuracy or 1.0
        assert estimate is not None
        # The stress is local, and so is how two supports share a vertex. Both have their own marks.
        least, local = np.zeros(self.level.cells.count), [ratios.pop("stress", 0)]
        if local[0] > 1 and found.peak:
            least += found.peak.unresolved
        if ratios.get("reactions", 0) > 1:
            found = replace(found, estimate=spread(estimate, self.level.cells))
        junctions: Any = self.level.model.body.junctions() if ratios.get("reactions", 0) > 1 else []
        if total(self.level.cells.comm, junctions):
            local.append(ratios["reactions"])
            ratios["reactions"] = min(local[1], SHARED_GAIN)
            least = np.maximum(least, (2 if local[1] < 4 else 4) * np.array(junctions))
        elif found.skipped:  # The energy alone would leave them too coarse for the reactions.
            least += 2 * self.level.model.body.junctions()
        gain = max([min(max(local), 1.5), *ratios.values()])
        gain *= UNCHECKED_GAIN if found.skipped else 1
        if estimate.softness > accuracy and estimate.mesh < SOFTNESS_SHARE * estimate.softness:
            return estimate.advice
        if estimate.softness:
            gain = estimate.mesh / (accuracy - estimate.softness * (estimate.softness < accuracy))
        futile = "Refining has stopped helping"
        refinement = futile if _is_futile(excesses) else self._finer(found, gain, least)
        if isinstance(refinement, str) and estimate.softness > accuracy:
            return estimate.advice
        if isinstance(refinement, str) and is_pinned_polygon(self.level.model.body):
            return "A pinned curve needs second-order cells"
        return refinement

    def _finer(self, found: Assessment, gain: float, least: Any = 0) -> Refinement | str:
        """A mesh that should lower the error by a factor, or why there is none.

        Args:
            least: How often to halve each cell at any rate.
        """
        model, cells, estimate = self.level.model, self.level.cells, found.estimate
        assert estimate is not None
        most = np.full(cells.count, np.inf)
        if (smallest := model.smallest_cells()) is not None:
            most = np.maximum(np.floor(2 * np.log2(cells.diameters / smallest)), 0)
        too_small = "The cells are as small as the sheet is thick, where the theory of shells ends"
        kept = total(cells.comm, estimate.indicators[most == 0]) / (estimate.mesh or 1.0)
        if kept > max(0.5, 1 / max(gain, 1)) and not total(cells.comm, np.minimum(least, most)):
            return too_small
        budget = room = self._room()
        while budget > LEAST_GROWTH * cells.global_count:
            with stage("Refine"):
                levels = halvings(
                    cells, estimate.indicators, gain, budget, model.rate, (least, most)
                )
                if not total(cells.comm, levels):
                    if budget == room > 2 * cells.global_count:
                        return too_small
                    break
                refinement = refine_marked(cells.sheet, levels)
            if (count := _count(refinement.fine)) <= room:
                return refinement
            old = cells.global_count
            budget = old + int(0.9 * (min(budget, count) - old) * (room - old) / (count - old))
        return self._no_room()

    def _no_room(self) -> str:
        if (room := self._room()) == self.options.max_cells:
            return f"Raise max_cells from {room:,}"
        return f"Memory allows about {room:,} cells"

    def _ending(self, attempt: Attempt, found: Assessment, cause: str = "") -> Ending:
        """How a step ended, with each accuracy that it missed. Only the energy's can fail it.

        Args:
            cause: Why refinement had to stop, if it had.
        """
        cells, ratios = self.level.cells.global_count, self._excesses(found)
        missed, unknown = [], []
        for name, asked in self._asked(found).items():
            error, words = found.errors[name], name.replace("_", " ")
            of = "" if name == "energy" else f" in the {words}"
            if ratios[name] > 1 and (found.disagrees or error is None):
                missed.append(f"two orders do not agree on {cells:,} cells")
            elif name == "stress" and found.peak and found.peak.undecided:
                missed.append(f"{cells:,} cells do not show which corners are singular")
            elif error is None:
                # Two orders that were compared leave a stress unknown only if it is rounding.
                unknown += [words] * (name != "stress" or found.errors["displacement"] is None)
            elif error > max(asked, FINEST_ACCURACY):
                amount = f"{percent(error)} on {cells:,} cells, not {percent(asked)}"
                missed.append(f"the error{of} may be {amount}")
        notes = [
            f"There is no estimate of the error in the {' or the '.join(unknown)}, so the accuracy "
            "may not be met there."
        ] * bool(unknown and self.task.compares and not found.disagrees)
        shortfall = (
            f"{', and '.join(dict.fromkeys(missed))}. {cause or REBUILT}" if missed else None
        )
        accepted = ratios.get("energy", 0) <= 1
        return Ending(attempt.stable, shortfall=shortfall, accepted=accepted, notes=notes)


def _is_futile(excesses: list[tuple[float, int]]) -> bool:
    """From each mesh's error over what was asked, and its cells."""
    if len(excesses) <= PATIENCE:
        return False
    (before, fewer), (now, cells) = excesses[-1 - PATIENCE], excesses[-1]
    return before < 2 * now and (cells > FUTILE_GROWTH * fewer or len(excesses) > 3 * PATIENCE)


def _count(sheet: Sheet) -> int:
    return sheet.mesh.topology.index_map(2).size_global
