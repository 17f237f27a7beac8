"""Load stepping: a predictor, and steps that shrink after a failure and grow after an easy one."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.solver.iteration import Solver, Stopped
from dolfinx_isometry.solver.journal import Attempt, LoadPath
from dolfinx_isometry.solver.slips import check_start, check_step
from dolfinx_isometry.solver.snaps import FASTER, is_doubtful, motion, stays_away
from dolfinx_isometry.solver.timetable import Timetable
from dolfinx_isometry.terms.deformation import State

# How far one step may turn the sheet, in radians. A support's data cannot tell a turn from a
# turn plus 2π, and a curling sheet finds other minima if it is hurried.
FIRST_TURN, SUPPORT_TURN, CURLING_TURN = 1.0, np.pi / 4, 4.0
# How far it may move supports towards each other. A flat sheet that is squeezed hard crumples
# in its plane instead of buckling.
FIRST_SHIFT, SHIFT = 0.04, 0.3
# How many of its radii it may move an obstacle, whose middle must not pass the sheet.
OBSTACLE_TRAVEL = 0.5
# The stress that a preferred strain may make in the first step, times L²/D. A disc buckles at 60.
FIRST_STRESS = 200.0
SMALLEST_INCREMENT = 1e-5
EASY_FACTORISATIONS, GROWTH = 7, 2.5
# A step is cut, down to this size, if it adds this many degrees to the sharpest kink.
FOLDING_INCREMENT, SUDDEN_FOLD = 0.01, 60.0
# A state whose cells meet at this many degrees is no answer.
FOLDED = 110.0
# A snap is bracketed to this part of the load.
SNAP_BRACKET = 0.01


class NoStep(Stopped):
    """No load step was small enough to converge."""


def increments(model: Model) -> tuple[float, float]:
    """The first and the largest step, in a timetable's travel."""
    drive, length = model.drive, model.cells.length
    curl = (drive.moments + drive.curvature) * length
    shifts = np.reshape(drive.shifts, (-1, 3))
    spreads = np.fmax.reduce(shifts, initial=-np.inf) - np.fmin.reduce(shifts, initial=np.inf)
    squeeze = shift = float(np.linalg.norm(np.maximum(spreads, 0))) / length
    if barrier := model.barrier:
        # An obstacle is one more support, which stays where it is.
        moves = np.nan_to_num(shifts) / length
        sizes = np.linalg.norm(moves, axis=1)
        towards = sizes if barrier.normals is None else -moves @ barrier.normals.T
        squeeze, shift = towards.max(initial=shift), sizes.max(initial=shift)
    stress = drive.stress * length**2
    most = 1 / max(1.0, drive.turn / SUPPORT_TURN, curl / CURLING_TURN, shift / SHIFT)
    most = min(most, 1 / max(1.0, drive.travel / OBSTACLE_TRAVEL))
    first = 1 / max(1.0, curl / FIRST_TURN, squeeze / FIRST_SHIFT, stress / FIRST_STRESS)
    return float(max(min(most, first), 10 * SMALLEST_INCREMENT)), float(most)


def follow_path(
    solver: Solver,
    timetable: Timetable,
    target: float,
    take_step: Callable[[Attempt], Attempt],
    remedy: str,
    pause: bool = False,
) -> Attempt:
    """Carry the journal's path to a load factor, or solve there again if it has reached it.

    Args:
        take_step: Converges from the start of a step.
        remedy: What to advise if no step is small enough.
        pause: Whether to raise `Slipped` for a mesh that an obstacle gets through.
    """
    journal, model, (first, most) = solver.journal, solver.model, increments(solver.model)
    while True:
        path, count = journal.path, model.factor.factorisations
        corner = timetable.leg(path.reached)[1]
        time = _next_time(timetable, path, min(target, corner))
        stride = timetable.travel(time) - timetable.travel(path.reached)
        parameters = path.parameters(model.first, time)
        try:
            check_start(solver, parameters, stride)
            attempt = solver.interrupted(parameters) or _predict(solver, timetable, time)
            attempt = take_step(attempt)
            if path.doubt:  # A rough solve would pass for an equilibrium just beyond a limit load.
                attempt = solver.minimise(attempt)
            _check_folds(solver, attempt.state, stride)
            check_step(solver, attempt, stride, pause)
            way = motion(model, attempt.state.nodes - path.base.nodes)
            expected = _expected(model, timetable, path, stride)
            if stride and is_doubtful(solver, attempt, time, way, expected):
                if stride > _resolution(timetable, time):
                    journal.path = replace(path, doubt=(time, way))
                    continue
                snapped = stays_away(solver, attempt, way)
                attempt = take_step(Attempt(attempt.state, parameters))
                if snapped:
                    journal.snaps.append([path.parameters(model.first).t, parameters.t])
        except SolverError as error:
            if stride / 3 < SMALLEST_INCREMENT:
                advice = "a smaller step" if solver.options.step else remedy
                raise NoStep(
                    f"{error}, at load factor {parameters.t:.6g}, however small the load step. "
                    f"Try {advice}"
                ) from error
            journal.path = replace(path, increment=stride / 3)
            continue
        if attempt.parameters.penalty != parameters.penalty:
            path = replace(path, penalty=attempt.parameters.penalty)
        easy = model.factor.factorisations - count <= EASY_FACTORISATIONS and not path.doubt
        increment = min(most, GROWTH * path.increment) if easy else path.increment
        if time == corner:  # Other loads may set in.
            increment = min(increment, first)
        doubt = _doubt_left(timetable, path, time, way)
        journal.path = LoadPath(
            attempt.state,
            path.base,
            time,
            path.reached,
            increment,
            path.origin,
            doubt,
            path.penalty,
        )
        if time == path.reached:
            journal.path = replace(path, base=attempt.state)
        if time == target:
            return attempt


def _next_time(timetable: Timetable, path: LoadPath, stop: float) -> float:
    """The end of the first of some equal steps to a stop, so that the last is no sliver."""
    stop = path.doubt[0] if path.doubt else stop
    left = timetable.travel(stop) - timetable.travel(path.reached)
    halves = bool(path.doubt) and left > _resolution(timetable, stop)
    parts = max(1 + halves, np.ceil(left / path.increment - 1e-6))
    return stop if parts == 1 else timetable.between(path.reached, stop, 1 / parts)


def _resolution(timetable: Timetable, time: float) -> float:
    travel = timetable.travel(time) - (time > timetable.origin) * timetable.travel(timetable.origin)
    return SNAP_BRACKET * float(np.clip(travel, SNAP_BRACKET, 1))


def _expected(model: Model, timetable: Timetable, path: LoadPath, stride: float) -> float | None:
    """The motion in a step at the pace of the last, unless a corner lies between them."""
    last = timetable.travel(path.reached) - timetable.travel(path.before)
    if path.before < timetable.leg(path.reached)[0] or not last > 0:
        return None
    return motion(model, path.base.nodes - path.earlier.nodes) * stride / last


def _doubt_left(timetable: Timetable, path: LoadPath, time: float, way: float) -> Sequence[float]:
    """The doubt after a step, if its pace does not explain the rest of the doubtful motion."""
    if not path.doubt or time >= path.doubt[0]:
        return ()
    (end, whole), travel = path.doubt, timetable.travel
    stride, left = np.diff([travel(path.reached), travel(time), travel(end)])
    return (end, whole - way) if (whole - way) * stride > FASTER * way * left else ()


def _check_folds(solver: Solver, state: State, stride: float) -> None:
    before, after = (_kink(solver.model, each) for each in (solver.journal.path.base, state))
    if solver.method.leaves_saddles and stride > FOLDING_INCREMENT and after > before + SUDDEN_FOLD:
        raise SolverError("the step folded the sheet")
    # An angle that passes half a turn looks small again.
    if before > FOLDED and after < before - SUDDEN_FOLD and not solver.options.refines:
        raise Stopped("the sheet is folded on the scale of its cells: refine the mesh")


def _kink(model: Model, state: State) -> float:
    return float(np.degrees(largest(model.comm, model.kinks(state))))


def _predict(solver: Solver, timetable: Timetable, time: float) -> Attempt:
    """The start of lowest energy along the secant through the last two states."""
    path, method = solver.journal.path, solver.method
    attempt = Attempt(path.base, parameters := path.parameters(solver.model.first, time))
    times = timetable.leg(path.reached)[0], path.before, path.reached, time
    corner, *travels = map(timetable.travel, times)
    method.softened = None if method.softened is None else False
    # A secant would cross an obstacle.
    if solver.model.barrier or not corner <= travels[0] < travels[1] < travels[2]:
        return attempt
    start = solver.begin(attempt).iterate
    assert start is not None
    # A buckle grows with the square root of the load.
    factors = np.array(travels) - corner
    ratios = [float(new / old) for old, new in np.diff([factors, np.sqrt(factors)])]
    best = method.predict(start, path.earlier, ratios)
    return Attempt(best.state, parameters, iterate=best)
