"""Detection of snap-through: a load step that has jumped to another stable state.

Cheap signs make a step suspect, and the load path then halves it. Only hysteresis proves a snap:
the sheet does not return when the load is taken back by one small step.
"""

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import Array, dot, reduce, total
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL, Method
from dolfinx_isometry.solver.minimiser import Attempt, Minimiser, Problem
from dolfinx_isometry.solver.path import LoadPath, Start
from dolfinx_isometry.solver.system import S, System

# A step is suspect if its displacement rate is SUDDEN times the last step's, or FASTER times if the
# method also saw the sheet soften.
SUDDEN, FASTER = 3.0, 1.5
# A buckle grows with the square root of the load, so it moves twice as far as its final rate
# predicts. A motion below this multiple of that prediction is taken for buckling.
BUCKLING = 2.5
# That rate is a finite difference over this fraction of the step.
RATE_DIFFERENCE = 1e-4
# With no earlier step to compare, one is suspect if it moves the sheet by this share of its depth.
FAR = 0.25
# A depth or a motion below this fraction of the sheet's size counts as zero.
NOTHING = 1e-6
# The solve that takes the load back only tests for hysteresis, so it is given few iterations.
RETURN_ITERATIONS = 30


def motion(system: System[S], change: Array) -> float:
    """Return the root mean square of a displacement at the nodes."""
    squares = system.cells.areas * (change**2).sum(axis=2).mean(axis=1)
    return float(np.sqrt(total(system.comm, squares) / system.cells.area))


def _depth(system: System[S], state: S) -> float:
    """Return the sheet's root mean square distance from its best-fitting plane."""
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
    """Return whether a load step may have snapped. A step from a flat state only buckles.

    Args:
        attempt, time: The solution at the step's end, and the time there.
        moved, expected: The step's `motion`, and the one extrapolated from the last step, if any.
        softened: Whether the method saw the sheet soften in the step, or None if it cannot tell.
    """
    system = method.system
    least = NOTHING * system.cells.length
    # Friction gives hysteresis without any snap.
    if not method.leaves_saddles or moved < least or system.has_memory:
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
    """Return whether the tangent at a step's end explains its motion, with no energy released."""
    system, state = method.system, attempt.state
    method.drop_factor()
    if not system.is_smooth or not system.factorise(here := method.begin(state), 0.0):
        return False
    energies = []
    for each, at in ((path.earlier, path.before), (path.base, path.reached)):
        system.set(path.parameters(at))
        energies.append(system.evaluate(each).energy)
    system.set(path.parameters(time - RATE_DIFFERENCE * (time - path.reached)))
    near = method.begin(state)
    system.set(attempt.parameters)
    response = system.solve(forces := here.gradient - near.gradient)
    rate = near.state.nodes - here.state.nodes + system.nodal(state, response)
    # On a smooth path the energy changes at a rate between those before and after.
    after = (here.energy - near.energy + dot(system.comm, forces, response) / 2) / RATE_DIFFERENCE
    before = (energies[1] - energies[0]) * (time - path.reached) / (path.reached - path.before)
    kept = here.energy - energies[1] >= min(before, after)
    return kept and moved < BUCKLING * motion(system, rate) / RATE_DIFFERENCE


def shows_hysteresis(
    minimiser: Minimiser[S], path: LoadPath[S], attempt: Attempt[S], moved: float
) -> bool:
    """Return whether the sheet stays in a new, lower state when the load is taken back."""
    system = minimiser.system
    try:
        # The last state may have been solved only roughly, and lag behind its own equilibrium.
        base, found = (
            minimiser.minimise(
                Problem(Start(state, path.parameters()), examine=False, limit=RETURN_ITERATIONS)
            ).iterate
            for state in (path.base, attempt.state)
        )
    except SolverError:
        return False
    noise = ROUGH_RESIDUAL**2 * system.energy_scale(found, ROUGH_RESIDUAL)
    lower = found.energy < base.energy - noise
    return lower and motion(system, found.state.nodes - base.state.nodes) > moved / 2
