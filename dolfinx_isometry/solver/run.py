"""The entry point: checks a plate, and follows its load to the end."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from petsc4py import PETSc

import numpy as np

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.checks import check_clear, check_resolved, check_supports_apart
from dolfinx_isometry.discretisation.pieces import check_held
from dolfinx_isometry.discretisation.probes import Probes
from dolfinx_isometry.discretisation.problem import PAPER_PENALTY, Penalty, Problem
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.memory import check_memory
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock, off_the_clock, stage
from dolfinx_isometry.solution import Snapshot, Solution
from dolfinx_isometry.solver.course import Course
from dolfinx_isometry.solver.flow import GradientFlow
from dolfinx_isometry.solver.galerkin import ProximalGalerkin
from dolfinx_isometry.solver.gauges import Gauges
from dolfinx_isometry.solver.hessian import Hessian
from dolfinx_isometry.solver.landscape import Landscape, Point
from dolfinx_isometry.solver.latent import ProximalContact
from dolfinx_isometry.solver.loading import follow_path, increments
from dolfinx_isometry.solver.loop import Loop, Stopped
from dolfinx_isometry.solver.method import Method
from dolfinx_isometry.solver.newton import ProximalNewton
from dolfinx_isometry.solver.report import report
from dolfinx_isometry.solver.tightening import tighten
from dolfinx_isometry.solver.trust import overstretch

METHODS: dict[str, type[Method]] = {
    "proximal-newton": ProximalNewton,
    "proximal-galerkin": ProximalGalerkin,
    "gradient-flow": GradientFlow,
}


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
        start: A solution on the same sheet. The solve goes from it straight to the first
            reported load factor, in place of loading the flat sheet gradually.
        observers: Such as `Progress()` and `Results(directory)`.
        **options: `method`, `penalty`, `step`, `stop`, `tolerance`, `max_iterations`, `steps`,
            `probes` and `memory_limit`, as in a case file, and `petsc_options`.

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
    start: Solution | State | None = None,
    resume: Snapshot | None = None,
    observers: Sequence[Observer] = (),
) -> Solution:
    """`solve`, which can also go on from a snapshot that an observer took."""
    if not isinstance(plate, Plate):
        raise InputError(f"solve needs a Plate, not a {type(plate).__name__}")
    mesh = plate.sheet.mesh
    history = resume.record["history"] if resume else []
    clock = Clock(history[-1]["seconds"] if history else 0.0)
    check_memory(mesh.comm, mesh.topology.index_map(2).size_global, options.memory_limit)
    with ExitStack() as stack:
        stack.callback(PETSc.garbage_cleanup, mesh.comm)
        with stage("Set up"):
            problem = Problem(plate)
            probes = Probes(problem.cells, options.probes)
            course = Course.resume(resume) if resume else _first_course(problem, options, start)
            loop = Loop(_method(problem, options, course, stack), course, observers, clock)
        with off_the_clock("Output"):
            for observer in observers:
                observer.on_start(plate)
        solution = _follow(loop, probes)
    with off_the_clock("Output"):
        for observer in observers:
            observer.on_finish(solution)
    return solution


def _path_penalty(options: Options) -> Penalty:
    if isinstance(options.penalty, str):
        return PAPER_PENALTY
    return (float(options.penalty[0]), float(options.penalty[1]), 0.0)


def _first_course(problem: Problem, options: Options, start: Solution | State | None) -> Course:
    cells = problem.cells
    state = State.flat(cells.count, len(problem.contacts))
    increment = increments(problem)[0]
    if isinstance(start, Solution):
        mine, theirs = cells.sheet.mesh.geometry, start.sheet.mesh.geometry
        same = np.array_equal(mine.x[mine.dofmaps[0]], theirs.x[theirs.dofmaps[0]])
        if largest(cells.comm, not same):
            raise InputError(
                "the start is on another sheet: build the plate on start.sheet, or read the start "
                "with load(directory, sheet=plate.sheet)"
            )
        start = State.from_arrays({**start._cells, "pressures": state.pressures})
    elif not isinstance(start, State | None):
        raise InputError(f"start must be a Solution, not a {type(start).__name__}")
    if start is None:
        check_clear(problem, state)
        return Course(state, state, state, state, _path_penalty(options), increment)
    t = options.load_factors()[0]
    return Course(start, start, start, start, _path_penalty(options), increment, t, t, t)


def _method(problem: Problem, options: Options, course: Course, stack: ExitStack) -> Method:
    kind = METHODS[options.method]
    for term in problem.terms:
        if term.nonlinear_in and not kind.takes_nonlinear_terms:
            raise InputError(f"{options.method} cannot take {term.name}: use proximal-newton")
    check_supports_apart(problem)
    check_resolved(problem, options.load_factors()[-1])
    landscape = Landscape(problem, check_held(problem), options.petsc_options)
    stack.callback(landscape.destroy)
    landscape.assemble(_path_penalty(options))
    hessian = Hessian(landscape, options.petsc_options)
    stack.callback(hessian.destroy)
    method = (ProximalContact if problem.contacts else kind)(hessian, options)
    stack.callback(method.destroy)
    hessian.check_options()
    # This refuses a penalty that is too small. Any other failure is met again, as a result.
    with suppress(SolverError):
        landscape.set_penalty(_path_penalty(options))
    return method


def _follow(loop: Loop, probes: Probes) -> Solution:
    course, options = loop.course, loop.options
    gauges = Gauges(loop.problem)
    automatic = options.method == "proximal-newton" and isinstance(options.penalty, str)
    targets = options.load_factors()
    for target in targets[len(course.steps) :]:
        stable, failure = None, None
        try:
            if not course.stages:
                stable = follow_path(loop, target, _path_penalty(options), target == targets[-1])
            loop.problem.set_load(target)
            if automatic and not overstretch(loop.problem):
                stable = tighten(loop, gauges, stable)
        except (Stopped, SolverError) as error:
            stable, failure = False, str(error)
        with stage("Report"):
            if not isinstance(course.current, Point):
                course.current = loop.landscape.measure(course.current)
            solution = report(loop, gauges, probes, stable, failure)
        with off_the_clock("Output"):
            for observer in loop.observers:
                observer.on_step(solution)
        if failure:
            # The last snapshot callable stays fit to resume from.
            course.steps.pop()
            break
        course.stages, course.notes, course.solving = [], [], False
    return solution
