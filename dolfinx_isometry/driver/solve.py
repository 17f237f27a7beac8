"""The entry point: checks a plate, and follows its load to the end."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import fields, replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from dolfinx_isometry.driver.comparison import Assessment
from dolfinx_isometry.driver.level import Level, Task
from dolfinx_isometry.driver.modes import check_modes
from dolfinx_isometry.driver.real_sheet import compare_with_real_sheet
from dolfinx_isometry.driver.run import Run, notify
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.interrupts import deferred_interrupts, raise_if_interrupted
from dolfinx_isometry.models.base import MoreTerms
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock, stage
from dolfinx_isometry.results.asymmetry import mirror_warnings
from dolfinx_isometry.results.peak import find_peak
from dolfinx_isometry.results.report import Ending, report
from dolfinx_isometry.results.warnings import ORDERS_DISAGREE, ramp_warnings, units_warnings
from dolfinx_isometry.sheet import Sheet, fingerprint
from dolfinx_isometry.sheet.exchange import extent
from dolfinx_isometry.sheet.model import details_of
from dolfinx_isometry.sheet.surface import orientations
from dolfinx_isometry.solution import Snapshot, Solution
from dolfinx_isometry.solver.iteration import Stopped
from dolfinx_isometry.solver.journal import Attempt, Journal
from dolfinx_isometry.solver.snaps import snap_warnings
from dolfinx_isometry.solver.timetable import Timetable

# A refined sheet's outline lies within this part of the first one's size.
SAME_OUTLINE = 0.02


def solve(
    plate: Plate,
    *,
    start: Solution | None = None,
    observers: Sequence[Observer] = (),
    **options: Any,
) -> Solution:
    """Find the plate's equilibrium. Collective.

    Args:
        plate: What to solve.
        start: A solution on the same sheet, or on one that `accuracy` refined from it. Its loads
            are changed gradually into those at the first reported load factor or corner of a ramp.
        observers: Such as `Progress()` and `Results(directory)`.
        **options: `method`, `penalty`, `step`, `stop`, `tolerance`, `max_iterations`, `steps`,
            `path`, `probes`, `order`, `accuracy`, `stress_accuracy`, `max_cells`, `memory_limit`,
            `buckling` and `vibration`, as in a case file, and `petsc_options`.

    Returns:
        The last reported step. If `converged` is false, it is the last good state.

    Raises:
        InputError: On every rank, before any iteration.
    """
    return run(plate, parse_options(options), start=start, observers=observers)


def parse_options(options: dict[str, Any]) -> Options:
    """The keyword arguments of `solve`, checked."""
    known = [entry.name for entry in fields(Options)]
    for name in sorted(options.keys() - known):
        nearest = get_close_matches(name, known, n=1, cutoff=0)[0]
        raise InputError(f"there is no option {name!r}; the nearest is {nearest!r}")
    return Options(**options)


def run(
    plate: Plate,
    options: Options,
    *,
    start: Solution | None = None,
    resume: Snapshot | None = None,
    observers: Sequence[Observer] = (),
    more_terms: MoreTerms = (),
) -> Solution:
    """`solve`, which can also go on from a snapshot, and take terms that a plate cannot list."""
    if not isinstance(plate, Plate):
        raise InputError(f"solve needs a Plate, not a {type(plate).__name__}")
    history = resume.record["history"] if resume else []
    clock = Clock(history[-1]["seconds"] if history else 0.0)
    sheet = plate.sheet if start is None else sheet_of(start, plate.sheet)
    if resume:
        sheet = resume.sheet or plate.sheet
        options = replace(options, order=options.order or resume.record.get("order"))
    elif start and sheet is not plate.sheet and plate.material.extensible:
        # A mesh that was refined keeps the order that it was refined for.
        options = replace(options, order=options.order or start.order)
    cells = sheet.mesh.topology.index_map(2).size_global
    task = Task.of(plate, options, cells, clock, observers=observers, more_terms=more_terms)
    if start and (own := details_of(sheet)).stands_for:
        # It is an older version's reading of the plate's mesh, with other things to warn of.
        others = [each for each in task.warnings if each not in details_of(plate.sheet).warnings]
        task = replace(task, warnings=[*others, *own.warnings])

    def begin(level: Level) -> Journal:
        if resume:
            return Journal.resume(level.model, resume)
        assert start is not None
        # Pressures are found afresh, since the obstacles may be others.
        arrays = {name: array for name, array in start._cells.items() if name != "pressures"}
        origin = min(task.targets[0], Timetable(level.model, 0.0).leg(0.0)[1])
        origin = 0.0 if options.path == "arc-length" else origin
        journal = level.starting(arrays, origin, blend=bool(start._loading))
        journal.refinements = list(start.refinements) if sheet is not plate.sheet else []
        return journal

    # A run refines only once it has left the earlier loads behind.
    earlier = start if start and start.cells == cells else None
    return follow(task, sheet, begin if resume or start else None, earlier)


@deferred_interrupts()
def follow(
    task: Task,
    sheet: Sheet,
    begin: Callable[[Level], Journal] | None,
    earlier: Solution | None = None,
) -> Solution:
    """Solve from the sheet at rest, or from the journal that `begin` gives."""
    with closing(ongoing := Run(Level(task, sheet, earlier))):
        targets, doubts = task.targets, _open(ongoing.level, begin)
        notify(task, "on_start", task.plate)
        for sentence in (*task.notes, *doubts):
            notify(task, "on_note", sentence)
        if begin is None:
            ongoing.start_coarse()
        while True:
            done = len(ongoing.level.journal.steps)
            # An arc chooses its own steps, once it has left t = 0.
            index = -1 if ongoing.level.arc and (done or targets[0]) else done
            solution = _step(ongoing, targets[index], doubts)
            notify(task, "on_step", solution)
            journal = ongoing.level.journal
            if not solution.converged:
                journal.steps.pop()  # The last snapshot callable stays fit to resume from.
                break
            journal.stages = None
            if solution.t == targets[-1]:
                break
    notify(task, "on_finish", solution)
    raise_if_interrupted(sheet.mesh.comm)
    return solution


def _open(level: Level, begin: Callable[[Level], Journal] | None) -> list[str]:
    """Check what is left to check, and return the warnings about what was asked."""
    check_modes(level)
    doubts = [*level.task.warnings, *units_warnings(level.model), *ramp_warnings(level.model)]
    doubts += mirror_warnings(level.model)
    journal = begin(level) if begin else level.starting()
    level.model.set(journal.path.parameters(level.model.first))
    for term in level.model.terms:
        term.check(level.task.targets[-1], None if begin else journal.path.base)
    last = journal.history[-1] if journal.history else None
    level.open(journal, (last.newton_steps, last.factorisations) if last else (0, 0))
    return doubts


def _step(ongoing: Run, target: float, doubts: list[str]) -> Solution:
    """The solution at a reported load factor, or else the last good state."""
    try:
        attempt, found, ending = ongoing.reach(target)
        unsure = found.disagrees and not ending.shortfall
        notes = [*doubts, *found.warnings, *ending.notes] + [ORDERS_DISAGREE] * unsure
        notes += ongoing.level.placements.warnings(counted=ongoing.options.refines)
        ending = replace(ending, notes=notes, measures=found.measures, fields=found.fields)
        if attempt.parameters.t == ongoing.task.targets[-1]:
            ending = compare_with_real_sheet(ongoing.level, attempt, ending)
    except (Stopped, SolverError) as error:
        model, ending = ongoing.level.model, Ending(False, str(error), notes=doubts)
        attempt = _last_good(ongoing.level)
        assert attempt.iterate is not None
        found = Assessment(peak=find_peak(model, attempt.iterate))
        ongoing.note_mesh(attempt, found)
    level, journal = ongoing.level, ongoing.level.journal
    events = {"critical_points": list(journal.critical_points), "snaps": list(journal.snaps)}
    notes = [*ending.notes, *snap_warnings(level.solver, attempt.state)]
    if level.arc and ending.stable is False and attempt.parameters.t == ongoing.task.targets[-1]:
        notes.append("The path ends in an unstable state, which a real sheet would not stay in.")
    ending = replace(ending, notes=notes, measures={**ending.measures, **events})
    with stage("Report"):
        known = found.errors, found.estimate, found.peak
        solution = report(level.model, level.solver, attempt, level.probes, ending, *known)
    solution.notes[:0] = [*ongoing.task.plate.sheet.notes, *ongoing.task.notes]
    return solution


def _last_good(level: Level) -> Attempt:
    """The last iterate, unless that is of a thicker sheet than the real one, or off an arc."""
    attempt, path = level.journal.attempt, level.journal.path
    if attempt.parameters.thickening > 1 or level.journal.arc:
        attempt = Attempt(path.base, path.parameters(level.model.first))
    level.model.set(attempt.parameters)
    return replace(attempt, iterate=attempt.iterate or level.model.evaluate(attempt.state))


def sheet_of(start: Solution, sheet: Sheet, name: str = "start") -> Sheet:
    """The sheet to solve on from a solution, which messages call by this name."""
    if not isinstance(start, Solution):
        raise InputError(f"{name} must be a Solution, not a {type(start).__name__}")
    if (today := details_of(start.sheet).stands_for) and today == fingerprint(sheet, whole=True):
        return start.sheet
    comm, mine, theirs = sheet.mesh.comm, taylor.corners(sheet), taylor.corners(start.sheet)
    # The nodes of a solution's cells are stored in order about the positive side.
    sided = mine.shape[2] == 2 or np.array_equal(orientations(sheet), orientations(start.sheet))
    if largest(comm, not (np.array_equal(mine, theirs) and sided)) <= 0:
        return sheet
    first = start.refinements[0]["cells"] if len(start.refinements) > 1 else 0
    box, other = extent(comm, mine), extent(comm, theirs)
    alike = np.abs(box - other).max() < SAME_OUTLINE * np.ptp(box, axis=0).max()
    if alike and first == sheet.mesh.topology.index_map(2).size_global:
        return start.sheet
    raise InputError(
        f"the {name} is on another sheet: build the plate on {name}.sheet, or read the {name} "
        "with load(directory, sheet=plate.sheet)"
    )
