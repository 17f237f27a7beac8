"""Load stepping: a predictor, and steps that shrink after a failure and grow after an easy one."""

from collections.abc import Callable

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.loop import Loop, OutOfIterations, Stopped
from dolfinx_isometry.solver.problem import Problem
from dolfinx_isometry.terms.base import Penalty

# How far one step may turn the sheet, in radians. A support's data cannot tell a turn from a
# turn plus 2π, and a curling sheet finds other minima if it is hurried.
FIRST_TURN, SUPPORT_TURN, CURLING_TURN = 1.0, np.pi / 4, 4.0
# How far it may move supports towards each other. A flat sheet that is squeezed hard crumples
# in its plane instead of buckling.
FIRST_SHIFT, SHIFT = 0.04, 0.3
# The stress that a preferred strain may make in the first step, times L²/D. A disc buckles at 60.
FIRST_STRESS = 200.0
SMALLEST_INCREMENT = 1e-5
EASY_FACTORISATIONS, GROWTH = 7, 2.5
# An extensible sheet's step is cut after this many iterations, unless it is still descending.
STEP_ITERATIONS = 30
# A step is cut, down to this size, if it adds this many degrees to the sharpest fold between cells.
FOLDING_INCREMENT, SUDDEN_FOLD = 0.01, 60.0


def increments(problem: Problem) -> tuple[float, float]:
    """The first and the largest step in the load factor."""
    drive, length = problem.drive, problem.cells.length
    curl = (drive.moments + drive.curvature) * length
    shifts = np.reshape(drive.shifts, (-1, 3))
    spreads = np.fmax.reduce(shifts, initial=-np.inf) - np.fmin.reduce(shifts, initial=np.inf)
    squeeze = shift = float(np.linalg.norm(np.maximum(spreads, 0))) / length
    if barrier := problem.barrier:
        # An obstacle is one more support, which stays where it is.
        moves = np.nan_to_num(shifts) / length
        sizes = np.linalg.norm(moves, axis=1)
        towards = sizes if barrier.normals is None else -moves @ barrier.normals.T
        squeeze, shift = towards.max(initial=shift), sizes.max(initial=shift)
    modulus = sum(term.moduli[1] for term in problem.stiff) / problem.parameters.thickening**2
    stress = drive.strain * modulus * length**2
    most = 1 / max(1.0, drive.turn / SUPPORT_TURN, curl / CURLING_TURN, shift / SHIFT)
    first = 1 / max(1.0, curl / FIRST_TURN, squeeze / FIRST_SHIFT, stress / FIRST_STRESS)
    return float(max(min(most, first), 10 * SMALLEST_INCREMENT)), float(most)


def follow_path(
    loop: Loop,
    target: float,
    penalty: Penalty,
    last: bool,
    rough: bool,
    fold: Callable[[State], float],
) -> bool | None:
    """Carry the path's base to the target load factor. Returns whether it is stable there.

    Args:
        last: Whether stability is wanted there, even of a method that cannot leave a saddle.
        rough: Whether the state there is only the start of another solve.
        fold: The largest angle between a state's neighbouring cells, in degrees.
    """
    path, method = loop.path, loop.method
    most = increments(loop.problem)[1]
    while True:
        count = method.hessian.factorisations
        try:
            if not path.solving:
                # Equal steps, so that the last is no sliver.
                parts = max(1, np.ceil((target - path.reached) / path.increment - 1e-9))
                t = target if parts == 1 else path.reached + (target - path.reached) / parts
                changes = {"t": float(t), "penalty": penalty, "thickening": path.path_thickening}
                path.start_solve(path.base, **changes)
                path.current = _predict(loop)
            arrived = path.t == target
            examine = method.leaves_saddles or (arrived and last)
            cuts = loop.problem.stiff and path.t - path.reached > 3 * SMALLEST_INCREMENT
            limit = STEP_ITERATIONS if cuts else None
            stable = loop.minimise(rough=rough or not arrived, examine=examine, limit=limit)
            hurried = method.leaves_saddles and path.t - path.reached > FOLDING_INCREMENT
            if hurried and fold(path.current) > fold(path.base) + SUDDEN_FOLD:
                raise SolverError("the step folded the sheet")
        except (SolverError, OutOfIterations) as error:
            if isinstance(error, OutOfIterations) and path.spent >= loop.options.max_iterations:
                raise
            failed = path.t - path.reached
            if failed / 3 < SMALLEST_INCREMENT:
                raise Stopped(
                    f"{error}, at load factor {path.t:.6g}, however small the load step. Try "
                    + _remedy(loop)
                ) from error
            path.increment, path.solving = failed / 3, False
            continue
        if method.hessian.factorisations - count <= EASY_FACTORISATIONS:
            path.increment = min(most, GROWTH * path.increment)
        path.earlier, path.before = path.base, path.reached
        path.base, path.reached = path.current.carrying(), path.t
        path.solving = False
        if arrived:
            return stable


def _remedy(loop: Loop) -> str:
    if loop.options.step:
        return "a smaller step"
    return "a finer mesh" if loop.problem.stiff else "another mesh or penalty"


def _predict(loop: Loop) -> Point:
    """The start of lowest energy along the secant through the last two states.

    A secant would stretch an extensible sheet, and cross an obstacle.
    """
    path = loop.path
    best = start = loop.prepare(path.base)
    if path.reached <= path.before or loop.problem.barrier or loop.problem.stiff:
        return best
    linear = (path.t - path.reached) / (path.reached - path.before)
    # A buckle grows with the square root of the load.
    t, reached, before = np.sqrt([path.t, path.reached, path.before])
    for ratio in (linear, (t - reached) / (reached - before)):
        candidate = loop.method.extrapolate(start, path.earlier, float(ratio))
        if candidate.energy < best.energy:
            best = candidate
    return best if best is start else loop.method.begin(best)
