"""Whether a load step has jumped to another stable state.

Signs that cost nothing make a step suspect, and the load path then halves it. Only hysteresis
proves a snap: taking a small step back does not bring the sheet back.
"""

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import Array, dot, reduce, total
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL, Method
from dolfinx_isometry.solver.minimiser import Attempt, Minimiser, Problem
from dolfinx_isometry.solver.path import LoadPath, Start
from dolfinx_isometry.solver.system import S, System

# A step is suspect if the sheet moves this many times as fast as in the last, or the second
# number of times and its method saw it soften.
SUDDEN, FASTER = 3.0, 1.5
# A buckle grows with the square root of the load, so it moves twice as far as its last pace says.
BUCKLING = 2.5
DIFFERENCE = 1e-4  # The part of a step over which that pace is taken.
# With nothing else to go by, a step is suspect if it moves the sheet by this part of its depth.
FAR = 0.25
# A depth or a motion below this part of the sheet's size is none.
NOTHING = 1e-6
RETURN_ITERATIONS = 30


def motion(system: System[S], change: Array) -> float:
    """The root mean square of a displacement at the nodes."""
    squares = system.cells.areas * (change**2).sum(axis=2).mean(axis=1)
    return float(np.sqrt(total(system.comm, squares) / system.cells.area))


def _depth(system: System[S], state: S) -> float:
    """The root mean square distance from the nearest plane."""
    cells, points = system.cells, system.cells.rest + state.nodes
    weights = cells.areas / (cells.area * points.shape[1])
    arms = points - reduce(system.comm, np.einsum("n,npi->i", weights, points))
    spread = reduce(system.comm, np.einsum("n,npi,npj->ij", weights, arms, arms))
    return float(np.sqrt(abs(np.linalg.eigvalsh(spread)[0])))


def may_have_snapped(
    method: Method[S],
    path: LoadPath[S],
    attempt: Attempt[S],
    time: float,
    moved: float,
    expected: float | None,
    softened: bool | None,
) -> bool:
    """Whether a step from the path's last state is suspected of a snap. A flat sheet only buckles.

    Args:
        attempt, time: The step's end.
        moved, expected: Its `motion`, and that at the rate of the step before, if there is one.
        softened: Whether the method saw the sheet soften in the step, or None if it cannot tell.
    """
    system = method.system
    least = NOTHING * system.cells.length
    if not method.leaves_saddles or moved < least:
        return False
    if (depth := _depth(system, path.base)) < least:
        return False
    if expected is None:
        return moved > FAR * depth if softened is None else softened
    sudden = moved > (FASTER if softened else SUDDEN) * expected
    return sudden and not _is_buckling(method, path, attempt, time, moved)


def _is_buckling(
    method: Method[S], path: LoadPath[S], attempt: Attempt[S], time: float, moved: float
) -> bool:
    """Whether the rates at a step's end explain its motion, and it has lost no energy."""
    system, state = method.system, attempt.state
    method.drop_factor()
    if not system.is_smooth or not system.factorise(here := method.begin(state), 0.0):
        return False
    energies = []
    for each, at in ((path.earlier, path.before), (path.base, path.reached)):
        system.set(path.parameters(at))
        energies.append(system.evaluate(each).energy)
    system.set(path.parameters(time - DIFFERENCE * (time - path.reached)))
    near = method.begin(state)
    system.set(attempt.parameters)
    response = system.solve(forces := here.gradient - near.gradient)
    rate = near.state.nodes - here.state.nodes + system.nodal(state, response)
    # On a smooth path the energy changes at a rate between those before and after.
    after = (here.energy - near.energy + dot(system.comm, forces, response) / 2) / DIFFERENCE
    before = (energies[1] - energies[0]) * (time - path.reached) / (path.reached - path.before)
    kept = here.energy - energies[1] >= min(before, after)
    return kept and moved < BUCKLING * motion(system, rate) / DIFFERENCE


def stays_away(
    minimiser: Minimiser[S], path: LoadPath[S], attempt: Attempt[S], moved: float
) -> bool:
    """Whether the sheet, taken back to the path's last load, stays in a new and lower state."""
    system, back = minimiser.system, Start(attempt.state, path.parameters())
    try:
        found = minimiser.minimise(Problem(back, examine=False, limit=RETURN_ITERATIONS)).iterate
    except SolverError:
        return False
    # The last state may have been solved only roughly.
    noise = ROUGH_RESIDUAL**2 * system.energy_scale(found, ROUGH_RESIDUAL)
    lower = found.energy < system.evaluate(path.base).energy - noise
    return lower and motion(system, found.state.nodes - path.base.nodes) > moved / 2
