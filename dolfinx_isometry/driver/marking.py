"""Marking for refinement: the number of times to halve each cell."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.models.discretisation import Estimate
from dolfinx_isometry.parallel import Array, total

# Refinement aims at this part of the error that is allowed, since falling short costs a whole mesh.
AIM = 0.8
# One refinement aims at no more gain than MOST_GAIN uniform halvings would give, and halves no cell
# more than MOST_HALVINGS times, since the indicators say little about much smaller cells.
MOST_GAIN, MOST_HALVINGS = 2.0, 4
# It aims at no less gain than this many times the cells would give, since each mesh costs a solve.
LEAST_GAIN = 1.4
# Keeping the mesh conforming adds about this many cells for each one that is asked for.
CLOSURE = 1.35


def halvings(
    cells: Cells,
    errors: Array,
    gain: float,
    room: int,
    rate: float,
    bounds: tuple[Array | int, Array],
) -> Array:
    """Return each cell's halvings, for the fewest cells that divide the total error by `gain`.

    The fewest cells result when all children have the same error. That common error is found by
    bisection.

    Args:
        room: The most cells that there may be.
        rate: A cell's error is taken to fall as its number of children to this power.
        bounds: The least halvings of each cell, if there is room, and the most.
    """
    comm, now = cells.comm, total(cells.comm, errors)
    steps = max(1.0, np.ceil(np.log2(max(gain, 1) / AIM) / (MOST_GAIN * rate)))
    aim = now * min((AIM / gain) ** (1 / steps), LEAST_GAIN**-rate) if gain > 1 else now
    sizes = np.log2(np.maximum(errors / (now or 1.0), 1e-300)) / (rate + 1)
    most = np.minimum(bounds[1], MOST_HALVINGS)
    least = np.minimum(bounds[0], most)

    def crowded(levels: Array) -> bool:
        return cells.global_count + CLOSURE * total(comm, 2**levels - 1) > room

    least = 0 * least if crowded(least) else least
    # Cells that may not be halved keep their errors.
    aim = max(aim, min(now, 1.25 * total(comm, errors / 2 ** (rate * most))))

    def at(level: float) -> Array:
        return np.clip(np.floor(sizes + level), least, most)

    low, high = 0.0, 40.0
    for _ in range(16):
        levels = at(middle := (low + high) / 2)
        if crowded(levels) or total(comm, errors / 2 ** (rate * levels)) <= aim:
            high = middle
        else:
            low = middle
    return at(low if crowded(at(high)) else high).astype(int)


def spread(estimate: Estimate, cells: Cells) -> Estimate:
    """Return the estimate with half its weight moved to the cells that spoil the reactions.

    A reaction's error is the product of the solution's error and the dual solution's, which is
    taken to be uniform. So large cells count for more than they do in the energy.
    """
    products = np.sqrt(estimate.indicators * cells.areas)
    products *= estimate.mesh / (total(cells.comm, products) or 1.0)
    return replace(estimate, indicators=(estimate.indicators + products) / 2)
