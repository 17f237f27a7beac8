"""The entry point: checks a plate and its options, and chooses where the run starts."""

from collections.abc import Sequence
from dataclasses import fields, replace
from difflib import get_close_matches

import numpy as np

from dolfinx_isometry.driver.checkpoint import resumed
from dolfinx_isometry.driver.imperfection import with_imperfection
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.steps import follow
from dolfinx_isometry.driver.task import Task
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.fem.jit import announcing
from dolfinx_isometry.models.base import MoreTerms
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock
from dolfinx_isometry.records import Log, Record
from dolfinx_isometry.sheet import Sheet, fingerprint
from dolfinx_isometry.sheet.geometry.exchange import extent
from dolfinx_isometry.sheet.meshes.model import details_of
from dolfinx_isometry.sheet.meshes.surface import orientations
from dolfinx_isometry.solution import Snapshot, Solution
from dolfinx_isometry.solver.path import Position
from dolfinx_isometry.solver.system import State
from dolfinx_isometry.solver.timetable import Timetable
from dolfinx_isometry.terms.contact.barrier import without_pressures

# A refined sheet's outline lies within this part of the first one's size.
SAME_OUTLINE = 0.02


def solve(
    plate: Plate,
    *,
    start: Solution | None = None,
    observers: Sequence[Observer] = (),
    **options: object,
) -> Solution:
    """Find the plate's equilibrium. Collective.

    Args:
        plate: What to solve.
        start: A solution on the same sheet, or on one that `accuracy` refined from it. Its loads
            are changed gradually into those at the first reported load factor or corner of a ramp.
        observers: Such as `Progress()` and `Results(directory)`.
        **options: `method`, `penalty`, `step`, `stop`, `tolerance`, `max_iterations`, `steps`,
            `path`, `probes`, `order`, `accuracy`, `stress_accuracy`, `max_cells`, `memory_limit`,
            `buckling` and `vibration`, as in a case file, `dynamics` and `petsc_options`.

    Returns:
        The last reported step. If `converged` is false, it is the last good state.

    Raises:
        InputError: On every rank, before any iteration.
    """
    return run(plate, parse_options(options), start=start, observers=observers)


def parse_options(options: Record) -> Options:
    """Check the keyword arguments of `solve`, and return them as `Options`."""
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
    compares: bool = True,
) -> Solution:
    """Do what `solve` does, but perhaps from a snapshot, with more terms, or without any checks."""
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
    task = replace(
        Task.of(plate, options, cells, clock),
        observers=observers,
        more_terms=more_terms,
        compares=compares,
    )
    if start and (own := details_of(sheet)).stands_for:
        # It is an older version's reading of the plate's mesh, with other things to warn of.
        others = [each for each in task.warnings if each not in details_of(plate.sheet).warnings]
        task = replace(task, warnings=[*others, *own.warnings])

    def begin(level: Level) -> tuple[Position[State], Log]:
        if resume:
            return resumed(level.model, resume)
        assert start is not None
        arrays = without_pressures(start._cells)
        origin = min(task.targets[0], Timetable(level.model.ramps).leg(0.0)[1])
        origin = 0.0 if options.path == "arc-length" or options.dynamics else origin
        log = Log(refinements=list(start.refinements) if sheet is not plate.sheet else [])
        return level.starting(
            arrays, origin, blend=bool(start._loading) and not options.dynamics
        ), log

    # A run refines only once it has left the earlier loads behind.
    earlier = start if start and start.cells == cells else None
    with announcing([each.on_compile for each in observers if hasattr(each, "on_compile")]):
        return follow(with_imperfection(task), sheet, begin if resume or start else None, earlier)


def sheet_of(start: Solution, sheet: Sheet, name: str = "start") -> Sheet:
    """Return the sheet on which to go on from a solution. Errors call the solution `name`."""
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
