"""The automatic penalty: stages that tighten the discretisation while that helps."""

import numpy as np

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.curvature import DiscreteHessian
from dolfinx_isometry.discretisation.problem import PAPER_PENALTY, Penalty
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.solver.course import Stage
from dolfinx_isometry.solver.landscape import Point
from dolfinx_isometry.solver.loop import Loop, OutOfIterations

# A penalty acts through η₀ times the squared angle that a cell turns by, whatever the load.
# Beyond the last value the mesh's own stiffness would take over from the softness removed.
STRENGTHS = (3e2, 1e4, 1e5)
# Below this Gauss share there is nothing to gain.
DEVELOPABLE = 0.004
# A stage that moves the energy by less than this part of the bending energy changes nothing.
STILL = 0.005
STAGE_ITERATIONS = 80


def movement(before: Stage, after: Stage) -> float:
    return abs(after.energy - before.energy) / max(after.bending, np.finfo(float).tiny)


def tighten(loop: Loop, hessian: DiscreteHessian, stable: bool | None) -> bool | None:
    """Leave in the course the best answer at its load factor. Returns whether that is stable.

    The load path itself stays on the paper's penalty, where steps are cheap, so the answer
    does not depend on which steps are reported.
    """
    course = loop.course
    if not course.stages:
        course.closing = False
        _finish_stage(loop, hessian)
        if course.stages[0].gauss_share < DEVELOPABLE:
            return stable
        _start_stage(loop)
    while True:
        if course.closing and course.penalty == PAPER_PENALTY and stable is not None:
            course.current = loop.prepare(course.t, course.penalty, course.current)
            return stable
        last = course.closing or len(course.stages) == len(STRENGTHS)
        try:
            limit = None if len(course.stages) == 1 and course.closing else STAGE_ITERATIONS
            result = loop.minimise(rough=not last, examine=last, limit=limit)
        except (SolverError, OutOfIterations, InputError) as error:
            if course.penalty == PAPER_PENALTY:
                raise
            cause = "did not converge" if isinstance(error, OutOfIterations) else "broke down"
            course.notes.append(
                f"The penalty stage with eta0 = {course.penalty[0]:g} {cause}, so this is the "
                "answer of an earlier stage, which may be too soft. Raise max_iterations if you "
                "lowered it, or refine the mesh where the sheet folds."
            )
            if course.closing:
                del course.stages[1:]
                course.fallback = course.base
            _fall_back(loop)
            continue
        if course.closing:
            return result
        previous, fallback = course.stages[-1], course.fallback
        stage = _finish_stage(loop, hessian)
        still = movement(previous, stage) < STILL
        if last and stage.gauss_share <= 1.2 * previous.gauss_share:
            return result
        first = len(course.stages) == 2
        if (still and first) or (not first and stage.gauss_share > 1.2 * previous.gauss_share):
            # The paper's answer was good already, or the mesh has begun to lock.
            course.fallback = fallback
            _fall_back(loop, previous)
        elif still:
            _fall_back(loop)
        else:
            _start_stage(loop)


def _finish_stage(loop: Loop, hessian: DiscreteHessian) -> Stage:
    course = loop.course
    point = course.current
    assert isinstance(point, Point)
    curvature = hessian.curvature(point)
    eta0, _, in_plane = course.penalty
    measures = (curvature.squared / 2, curvature.gauss_share, curvature.cell_angle)
    course.stages.append(Stage(eta0, in_plane, point.energy, *measures))
    course.fallback = State(**point.arrays())
    return course.stages[-1]


def _start_stage(loop: Loop) -> None:
    course = loop.course
    stage = course.stages[-1]
    wanted = STRENGTHS[len(course.stages) - 1] / stage.cell_angle**2
    # Round values keep the choice the same on any number of ranks.
    eta0 = max(_round(wanted), _round(3.2 * stage.eta0))
    penalty: Penalty = (eta0, PAPER_PENALTY[1], eta0)
    course.start_solve(course.t, penalty, course.fallback)
    course.tau = 0.0


def _fall_back(loop: Loop, stage: Stage | None = None) -> None:
    """Finish on a stage already solved, by default the last."""
    course = loop.course
    stage = stage or course.stages[-1]
    course.start_solve(course.t, (stage.eta0, PAPER_PENALTY[1], stage.in_plane), course.fallback)
    course.closing, course.tau = True, 0.0


def _round(value: float) -> float:
    """The nearest of 1, 3, 10, 30, ..."""
    halves = round(2 * np.log10(value))
    return float((3 if halves % 2 else 1) * 10.0 ** (halves // 2))
