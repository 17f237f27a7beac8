"""The loop over a run's reported steps, each of which is reached, judged and reported.

`Run` reaches a step of statics, and `MovingRun` one in time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from dolfinx_isometry.driver.comparison import Assessment
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.modes import check_modes
from dolfinx_isometry.driver.motion import MovingRun
from dolfinx_isometry.driver.real_sheet import compare_with_real_sheet
from dolfinx_isometry.driver.run import Run
from dolfinx_isometry.driver.task import Task
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.interrupts import deferred_interrupts, raise_if_interrupted
from dolfinx_isometry.plate.options import QUANTITIES
from dolfinx_isometry.profiling import stage
from dolfinx_isometry.records import Log
from dolfinx_isometry.results.asymmetry import mirror_warnings
from dolfinx_isometry.results.peak import find_peak
from dolfinx_isometry.results.report import Ending, Reporter
from dolfinx_isometry.results.warnings import ORDERS_DISAGREE, ramp_warnings, units_warnings
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.solution import Solution
from dolfinx_isometry.solver.continuation import NoEquilibrium
from dolfinx_isometry.solver.minimiser import Stopped
from dolfinx_isometry.solver.path import Position
from dolfinx_isometry.solver.system import State

Begin = Callable[[Level], tuple[Position[State], Log]]
"""A function that returns a run's starting position on its first level, and its log so far."""


@deferred_interrupts()
def follow(
    task: Task, sheet: Sheet, begin: Begin | None, earlier: Solution | None = None
) -> Solution:
    """Solve each reported step in turn, from the sheet at rest or from what `begin` gives."""
    with (MovingRun if task.options.dynamics else Run)(Level(task, sheet, earlier)) as run:
        targets, warnings = task.targets, _open(run.level, begin)
        log = run.level.log
        log.snapshot = lambda: run.level.snapshot()
        task.notify("on_start", task.plate)
        asked = {name: most for name in QUANTITIES if (most := task.options.accuracy_of(name))}
        task.notify("on_goal", targets, asked)
        for sentence in (*task.notes, *warnings):
            task.notify("on_note", sentence)
        if begin is None:
            run.start()
        elif isinstance(run, MovingRun) and not run.level.path.ledger:
            run.begin(run.level.model.stored(run.level.path.base))
        while True:
            # Each reported step adds itself to `log.steps`. An arc chooses its own after t = 0.
            chooses = run.level.arc and (log.steps or targets[0])
            solution = _reported_step(run, targets[-1 if chooses else len(log.steps)], warnings)
            task.notify("on_step", solution)
            if not solution.converged:
                log.steps.pop()  # A checkpoint that is taken now must not count this step as done.
            if not solution.converged or solution.t == targets[-1]:
                break
    task.notify("on_finish", solution)
    raise_if_interrupted(sheet.mesh.comm)
    return solution


def _open(level: Level, begin: Begin | None) -> list[str]:
    """Check the rest of the input, open the level, and return the warnings about what was asked."""
    model = level.model
    check_modes(level)
    warnings = [*level.task.warnings, *units_warnings(model), *ramp_warnings(model)]
    warnings += mirror_warnings(model)
    position, log = begin(level) if begin else (level.starting(), Log())
    model.set(position.path.parameters())
    for term in model.terms:
        term.check(level.task.targets[-1], None if begin else position.path.base)
    last = log.history[-1] if log.history else None
    level.open(position, log, (last.newton_steps, last.factorisations) if last else (0, 0))
    return warnings


def _reported_step(run: Run, target: float, warnings: list[str]) -> Solution:
    """Return the solution at a reported load factor, or after a failure the last good state."""
    last = run.task.targets[-1]
    try:
        attempt, found, ending = run.reach(target)
        unsure = found.disagrees and not ending.shortfall
        warnings = [*warnings, *found.warnings, *ending.warnings] + [ORDERS_DISAGREE] * unsure
        warnings += run.level.placements.warnings(counted=run.options.refines)
        ending = replace(ending, warnings=warnings, measures=found.measures, fields=found.fields)
        if attempt.parameters.t == last:
            ending = compare_with_real_sheet(run.level, attempt, ending)
    except (Stopped, SolverError) as error:
        if is_last := isinstance(error, NoEquilibrium):
            run.level.latest = run.level.path.last
        attempt, measures = run.present()
        ending = Ending(False, str(error), is_last=is_last, warnings=warnings, measures=measures)
        found = Assessment(peak=find_peak(run.level.discretisation, attempt.iterate))
        run.record_mesh(attempt, found)
    level = run.level
    if level.arc and ending.stable is False and attempt.parameters.t == last:
        unstable = "The path ends in an unstable state, which a real sheet would not stay in."
        ending = replace(ending, warnings=[*ending.warnings, unstable])
    solver = level.discretisation, level.method, level.rigid, level.probes
    with stage("Report"):
        reporter = Reporter(*solver, level.path, level.log, run.task.clock)
        solution = reporter.solution(attempt, ending, found.errors, found.estimate, found.peak)
    solution.notes[:0] = [*run.task.plate.sheet.notes, *run.task.notes]
    return solution
