"""Load stepping: a predictor, and steps that shrink after a failure and grow after an easy one."""

import numpy as np

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.problem import Penalty, Problem
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.solver.landscape import Point
from dolfinx_isometry.solver.loop import Loop, Stopped

# How far one step may turn the sheet, in radians. A support's data cannot tell a turn from a
# turn plus 2π, and a curling sheet finds other minima if it is hurried.
FIRST_TURN, SUPPORT_TURN, CURLING_TURN = 1.0, np.pi / 4, 4.0
# How far it may move supports towards each other. A flat sheet that is squeezed hard crumples
# in its plane instead of buckling.
FIRST_SHIFT, SHIFT = 0.04, 0.3
SMALLEST_INCREMENT = 1e-5
EASY_FACTORISATIONS = 7


def increments(problem: Problem) -> tuple[float, float]:
    """The first and the largest step in the load factor."""
    turns = [float(np.linalg.norm(edges.rotation_vector())) for edges in problem.supports]
    curl = problem.driven_curvature() * problem.cells.length
    shift = _relative_shift(problem)
    most = 1 / max(1.0, max(turns, default=0.0) / SUPPORT_TURN, curl / CURLING_TURN, shift / SHIFT)
    return min(most, 1 / max(1.0, curl / FIRST_TURN, shift / FIRST_SHIFT)), most


def _relative_shift(problem: Problem) -> float:
    """How far the supports' displacements differ, as a part of the sheet's size."""
    comm = problem.cells.comm
    shifts = [edges.at_midpoints(edges.displacement) for edges in problem.supports]
    rows = np.concatenate([np.zeros((0, 3)), *shifts])
    spreads = [max(largest(comm, column) + largest(comm, -column), 0.0) for column in rows.T]
    return float(np.linalg.norm(spreads)) / problem.cells.length


def follow_path(loop: Loop, target: float, penalty: Penalty, last: bool) -> bool | None:
    """Carry the course's base to the target load factor. Returns whether it is stable there."""
    course, method = loop.course, loop.method
    most = increments(loop.problem)[1]
    while True:
        count = method.hessian.factorisations
        try:
            if not course.solving:
                # Equal steps, so that the last is no sliver.
                parts = max(1, np.ceil((target - course.reached) / course.increment - 1e-9))
                t = target if parts == 1 else course.reached + (target - course.reached) / parts
                course.start_solve(float(t), penalty, course.base)
                course.current = _predict(loop)
            arrived = course.t == target
            examine = method.leaves_saddles or (arrived and last)
            stable = loop.minimise(rough=not arrived, examine=examine)
        except SolverError as error:
            failed = course.t - course.reached
            if failed / 3 < SMALLEST_INCREMENT:
                raise Stopped(
                    f"{error}, at load factor {course.t:.6g}, however small the load step. Try "
                    + ("a smaller step" if loop.options.step else "another mesh or penalty")
                ) from error
            course.increment, course.solving = failed / 3, False
            continue
        if method.hessian.factorisations - count <= EASY_FACTORISATIONS:
            course.increment = min(most, 2.5 * course.increment)
        course.earlier, course.before = course.base, course.reached
        course.base, course.reached = State(**course.current.arrays()), course.t
        course.solving = False
        if arrived:
            return stable


def _predict(loop: Loop) -> Point:
    """The start of lowest energy along the secant through the last two states."""
    course = loop.course
    best = start = loop.prepare(course.t, course.penalty, course.base)
    if course.reached <= course.before or loop.problem.contacts:
        return best
    linear = (course.t - course.reached) / (course.reached - course.before)
    # A buckle grows with the square root of the load.
    t, reached, before = np.sqrt([course.t, course.reached, course.before])
    for ratio in (linear, (t - reached) / (reached - before)):
        candidate = loop.method.extrapolate(start, course.earlier, float(ratio))
        if candidate.energy < best.energy:
            best = candidate
    return best if best is start else loop.method.begin(best)
