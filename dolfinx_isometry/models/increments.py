"""The limits on a load step, from how far the loads and the supports would move the sheet."""

import numpy as np

from dolfinx_isometry.models.base import Model
from dolfinx_isometry.solver.continuation import SMALLEST_INCREMENT
from dolfinx_isometry.solver.system import S

# These are radians per step. A support turns by at most SUPPORT_TURN, since its data cannot tell θ
# from θ + 2π. The sheet curls by at most FIRST_CURL in the first step and CURLING_TURN in a later
# one, since it finds other minima if it is hurried.
FIRST_CURL, SUPPORT_TURN, CURLING_TURN = 1.0, np.pi / 4, 4.0
# Supports approach by at most FIRST_SHIFT of the sheet's size in the first step, and SHIFT in a
# later one. A flat sheet that is squeezed hard crumples in its plane instead of buckling.
FIRST_SHIFT, SHIFT = 0.04, 0.3
# A step moves an obstacle by at most this many radii, so that its centre cannot pass the sheet.
OBSTACLE_SHIFT = 0.5
# The stress that a preferred strain may make in the first step, times L²/D. A disc buckles at 60.
FIRST_STRESS = 200.0
# Within a step, friction acts as if each point slid straight. So a whole ramp takes twenty.
FRICTION_STEP = 0.05


def increments(model: Model[S]) -> tuple[float, float]:
    """Return the sizes of the first and of the largest step, in `Timetable.path_length`."""
    scales, length = model.load_scales, model.cells.length
    curl = (scales.moments + scales.curvature) * length
    shifts = np.reshape(scales.shifts, (-1, 3))
    spreads = np.fmax.reduce(shifts, initial=-np.inf) - np.fmin.reduce(shifts, initial=np.inf)
    squeeze = shift = float(np.linalg.norm(np.maximum(spreads, 0))) / length
    for normal in scales.walls:
        # An obstacle is one more support, which stays where it is.
        moves = np.nan_to_num(shifts) / length
        sizes = np.linalg.norm(moves, axis=1)
        towards = sizes if normal is None else -moves @ normal
        squeeze, shift = towards.max(initial=squeeze), sizes.max(initial=shift)
    stress = scales.stress * length**2
    most = 1 / max(1.0, scales.turn / SUPPORT_TURN, curl / CURLING_TURN, shift / SHIFT)
    most = min(most, 1 / max(1.0, scales.obstacle_motion / OBSTACLE_SHIFT))
    most = min(most, FRICTION_STEP) if model.has_memory else most
    first = 1 / max(1.0, curl / FIRST_CURL, squeeze / FIRST_SHIFT, stress / FIRST_STRESS)
    return float(max(min(most, first), 10 * SMALLEST_INCREMENT)), float(most)
