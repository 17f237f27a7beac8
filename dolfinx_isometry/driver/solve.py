"""The entry point: checks a plate, and follows its load to the end."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from dolfinx_isometry.diagnostics.report import Ending, report
from dolfinx_isometry.driver.level import Level, MoreTerms
from dolfinx_isometry.driver.meshes import Meshes, Task, first_path
from dolfinx_isometry.driver.real_sheet import compare_with_real_sheet
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.memory import check_memory
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock, off_the_clock, stage
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.sheet.exchange import extent
from dolfinx_isometry.solution import Snapshot, Solution
from dolfinx_isometry.solver.continuation.mesh import on_supports
from dolfinx_isometry.solver.continuation.state import ContinuationState
from dolfinx_isometry.solver.loop import Stopped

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
        start: A solution on the same sheet, or on one that `accuracy` refined from it. The solve
            goes from it straight to the first reported load factor, in place of loading the flat
            sheet gradually.
        observers: Such as `Progress()` and `Results(directory)`.
        **options: `method`, `penalty`, `step`, `stop`, `tolerance`, `max_iterations`, `steps`,
            `probes`, `accuracy`, `max_cells` and `memory_limit`, as in a case file, and
            `petsc_options`.

    Returns:
        The last reported step. If `converged` is false, it is the last good state.

    Raises:
        InputError: On every rank, before any iteration.
    """
    return run(plate, parse_options(options), start=start, observers=observers)


def parse_options(options: dict[str, Any]) -> Options:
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
    if not isinstance(start, Solution | None):
        raise InputError(f"start must be a Solution, not a {type(start).__name__}")
    history = resume.record["history"] if resume else []
    clock = Clock(history[-1]["seconds"] if history else 0.0)
    if resume:
        sheet = resume.sheet or plate.sheet
        task = prepare(plate, sheet, options, observers, clock, more_terms)
        return follow(task, sheet, lambda _: ContinuationState.resume(resume))
    sheet = plate.sheet if start is None else _sheet_of(start, plate.sheet)
    task = prepare(plate, sheet, options, observers, clock, more_terms)
    return follow(task, sheet, None if start is None else lambda level: _path_from(start, level))


def prepare(
    plate: Plate,
    sheet: Sheet,
    options: Options,
    observers: Sequence[Observer],
    clock: Clock,
    more_terms: MoreTerms = (),
) -> Task:
    """Refuse what needs no mesh to be refused."""
    if plate.material.extensible:
        if options.method != "proximal-newton":
            raise InputError(f"{options.method} cannot take extensible: use proximal-newton")
        if not isinstance(options.penalty, str):
            raise InputError("an extensible sheet has no penalty: leave penalty out")
    mesh, extensible = sheet.mesh, plate.material.extensible
    cells = mesh.topology.index_map(2).size_global
    room = check_memory(mesh.comm, cells, options.memory_limit, extensible, options.method)
    return Task(plate, options, observers, clock, min(room, options.max_cells or room), more_terms)


def follow(
    task: Task, sheet: Sheet, begin: Callable[[Level], ContinuationState] | None
) -> Solution:
    """Solve from the flat sheet, or from the path that `begin` gives."""
    with stage("Set up"):
        level = task.level(sheet)
        path = (begin or first_path)(level)
        for name in ("current", "base", "earlier", "fallback"):
            setattr(path, name, level.problem.complete(getattr(path, name)))
        path.sheet = None if sheet is task.plate.sheet else sheet
        for term in level.problem.terms:
            term.check(task.options.load_factors()[-1], None if begin else path.base)
    meshes = Meshes(task, level, path)
    try:
        with stage("Set up"):
            meshes.open()
        with off_the_clock("Output"):
            for observer in task.observers:
                observer.on_start(task.plate)
        if begin is None and level.body.extensible:
            meshes.start_coarse()
        del level
        solution = _report_steps(task, meshes)
    finally:
        meshes.close()
    with off_the_clock("Output"):
        for observer in task.observers:
            observer.on_finish(solution)
    return solution


def _report_steps(task: Task, meshes: Meshes) -> Solution:
    path, targets = meshes.path, task.options.load_factors()
    for target in targets[len(path.steps) :]:
        try:
            ending = meshes.reach(target)
        except (Stopped, SolverError) as error:
            ending = Ending(stable=False, failure=str(error))
        level = meshes.level
        if target == targets[-1] and not ending.failure:
            ending.comparison = compare_with_real_sheet(task, level)
        with stage("Report"):
            estimated = meshes.note_mesh()["error_estimate"] is not None
            known = level.reading(), level.estimate() if estimated else None
            solution = report(level.body, level.loop, level.probes, *known, ending)
        with off_the_clock("Output"):
            for observer in task.observers:
                observer.on_step(solution)
        if not solution.converged:
            # The last snapshot callable stays fit to resume from.
            path.steps.pop()
            break
        if level.body.extensible and path.path_thickening == 1:
            path.base = path.current.carrying()
        path.stages, path.notes, path.thinned = [], [], 0.0
        path.solving = path.closing = False
    return solution


def _sheet_of(start: Solution, sheet: Sheet) -> Sheet:
    """The sheet to solve on from a start."""
    comm, mine, theirs = sheet.mesh.comm, taylor.corners(sheet), taylor.corners(start.sheet)
    if largest(comm, not np.array_equal(mine, theirs)) <= 0:
        return sheet
    first = start.refinements[0]["cells"] if len(start.refinements) > 1 else 0
    box, other = extent(comm, mine), extent(comm, theirs)
    alike = np.abs(box - other).max() < SAME_OUTLINE * np.ptp(box, axis=0).max()
    if alike and first == sheet.mesh.topology.index_map(2).size_global:
        return start.sheet
    raise InputError(
        "the start is on another sheet: build the plate on start.sheet, or read the start "
        "with load(directory, sheet=plate.sheet)"
    )


def _path_from(start: Solution, level: Level) -> ContinuationState:
    state, problem = State.from_arrays(start._cells), level.problem
    # Pressures are found afresh, since the obstacles may be others.
    state = replace(state, extras={k: v for k, v in state.extras.items() if k != "pressures"})
    if start.extensible != level.body.extensible:
        state = on_supports(problem.kinematics.nearest(state), problem, start.t)
    path = first_path(level, state, thick=not start.extensible)
    if level.cells.sheet is not level.body.plate.sheet:
        path.refinements = list(start.refinements)
    return path
