"""From one mesh to a finer one: how much to refine, and the state there."""

import numpy as np

from dolfinx_isometry.fem import taylor
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.sheet import Refinement
from dolfinx_isometry.solver.problem import Problem

# Refinement aims at this part of the error that is allowed, so as not to fall just short.
AIM = 0.9
# One refinement lowers the error by at most this factor, and halves a cell at most this often.
MOST_GAIN, MOST_HALVINGS = 4.0, 4
# Conformity adds cells to those that are asked for.
CLOSURE = 1.35
# Cells buckle singly above about this squeeze, which grows as this power of the thinning.
MOST_SQUEEZE, SQUEEZE_POWER = 1.2, 0.7


def halvings(cells: Cells, errors: Array, allowed: float, room: int, least: Array) -> Array:
    """How often to halve each cell, for the fewest cells that should meet the error allowed.

    A cell's error falls as one over its number of children, so the best number goes with the
    square root of that error. Where there is room, a cell is halved `least` times at any rate.
    """
    comm, now = cells.comm, total(cells.comm, errors)
    steps = max(1.0, np.ceil(np.log(now / (AIM * allowed)) / np.log(MOST_GAIN)))
    aim = now * min(AIM * allowed / now, AIM) ** (1 / steps)
    sizes = np.log2(np.maximum(errors, 1e-300 * now + 1e-300) / now) / 2

    if cells.global_count + 2 * CLOSURE * total(comm, 2**least - 1) > room:
        least = 0 * least

    def at(level: float) -> Array:
        return np.clip(np.floor(sizes + level), least, MOST_HALVINGS)

    low, high = 0.0, 40.0
    for _ in range(16):
        children = 2 ** at(middle := (low + high) / 2)
        too_many = cells.global_count + CLOSURE * total(comm, children - 1) > room
        if too_many or total(comm, errors / children) <= aim:
            high = middle
        else:
            low = middle
    crowded = cells.global_count + CLOSURE * total(comm, 2 ** at(high) - 1) > room
    return at(low if crowded else high).astype(int)


def against_buckling(problem: Problem, state: State) -> Array:
    """How often to halve each cell, so that it does not buckle on its own at the real thickness."""
    squeezes = np.zeros(problem.cells.count)
    for term in problem.stiff:
        squeezes = term.squeezes(state) * problem.parameters.thickening**SQUEEZE_POWER
    return np.clip(np.ceil(np.log2(np.maximum(squeezes / MOST_SQUEEZE, 1.0))), 0, 2)


def carried(state: State, coarse_centres: Array, refinement: Refinement, fine: Problem) -> State:
    """A coarse state on the fine mesh. Its supports are still to be met."""
    arrays = state.arrays() | {"centres": coarse_centres}
    widths = [int(np.prod(array.shape[1:])) for array in arrays.values()]
    rows = [array.reshape(len(array), w) for array, w in zip(arrays.values(), widths, strict=True)]
    parts = np.split(refinement.carry(np.hstack(rows)), np.cumsum(widths)[:-1], axis=1)
    moved = {
        name: part.reshape(len(part), *array.shape[1:])
        for (name, array), part in zip(arrays.items(), parts, strict=True)
    }
    offsets = fine.cells.centres - moved.pop("centres")
    moved["coefficients"] = taylor.recentred(moved["coefficients"], offsets)
    return fine.complete(fine.kinematics.nearest(State.from_arrays(moved)))


def on_supports(state: State, problem: Problem, t: float) -> State:
    """A state that nearly meets the exact supports, with its held nodes put in their places."""
    if problem.constraints is None:
        return state
    return problem.kinematics.retract(state, problem.constraints.shortfall(state, t))
