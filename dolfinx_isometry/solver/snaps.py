"""Whether a load step has jumped to another stable state.

Signs that cost nothing put a step in doubt, and the load path then halves it. Only hysteresis
proves a snap: taking a small step back does not bring the sheet back.
"""

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.parallel import Array, dot, reduce, total
from dolfinx_isometry.solver.iteration import Solver
from dolfinx_isometry.solver.journal import Attempt, LoadPath
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL
from dolfinx_isometry.terms.deformation import State

# A step is in doubt if the sheet moves this many times as fast as in the last, or the second
# number of times and its method saw it soften.
SUDDEN, FASTER = 3.0, 1.5
# A buckle grows with the square root of the load, so it moves twice as far as its last pace says.
BUCKLING = 2.5
DIFFERENCE = 1e-4  # The part of a step over which that pace is taken.
# With nothing else to go by, a step is in doubt if it moves the sheet by this part of its depth.
FAR = 0.25
# A depth or a motion below this part of the sheet's size is none.
NOTHING = 1e-6
RETURN_ITERATIONS = 30
SNAPPED = "The sheet snapped to another stable state"


def motion(model: Model, change: Array) -> float:
    """The root mean square of a displacement at the nodes."""
    squares = model.cells.areas * (change**2).sum(axis=2).mean(axis=1)
    return float(np.sqrt(total(model.comm, squares) / model.cells.area))


def _depth(model: Model, state: State) -> float:
    """The root mean square distance from the nearest plane."""
    cells, points = model.cells, model.cells.rest + state.nodes
    weights = cells.areas / (cells.area * points.shape[1])
    arms = points - reduce(model.comm, np.einsum("n,npi->i", weights, points))
    spread = reduce(model.comm, np.einsum("n,npi,npj->ij", weights, arms, arms))
    return float(np.sqrt(abs(np.linalg.eigvalsh(spread)[0])))


def is_doubtful(
    solver: Solver, attempt: Attempt, time: float, way: float, expected: float | None
) -> bool:
    """Whether a step from the path's last state may have snapped. A flat sheet only buckles.

    Args:
        attempt, time: Its end.
        way, expected: Its `motion`, and that at the pace of the step before, if there is one.
    """
    model, softened = solver.model, solver.method.softened
    least = NOTHING * model.cells.length
    if not solver.method.leaves_saddles or way < least:
        return False
    if (depth := _depth(model, solver.journal.path.base)) < least:
        return False
    if expected is None:
        return way > FAR * depth if softened is None else softened
    sudden = way > (FASTER if softened else SUDDEN) * expected
    return sudden and not _is_buckling(solver, attempt, time, way)


def _is_buckling(solver: Solver, attempt: Attempt, time: float, way: float) -> bool:
    """Whether the rates at a step's end explain its motion, and it has lost no energy."""
    model, method, path, state = solver.model, solver.method, solver.journal.path, attempt.state
    method.drop_factor()
    if model.barrier or not model.factorise(here := method.begin(state), 0.0):
        return False
    energies = []
    for each, at in ((path.earlier, path.before), (path.base, path.reached)):
        model.set(path.parameters(model.first, at))
        energies.append(model.evaluate(each).energy)
    model.set(path.parameters(model.first, time - DIFFERENCE * (time - path.reached)))
    near = method.begin(state)
    model.set(attempt.parameters)
    response = model.solve(forces := here.gradient - near.gradient)
    moved = near.state.nodes - here.state.nodes + model.nodal(state, response)
    # On a smooth path the energy changes at a rate between those before and after.
    after = (here.energy - near.energy + dot(model.comm, forces, response) / 2) / DIFFERENCE
    before = (energies[1] - energies[0]) * (time - path.reached) / (path.reached - path.before)
    kept = here.energy - energies[1] >= min(before, after)
    return kept and way < BUCKLING * motion(model, moved) / DIFFERENCE


def stays_away(solver: Solver, attempt: Attempt, way: float) -> bool:
    """Whether the sheet, taken back to the path's last load, stays in a new and lower state."""
    model, path = solver.model, solver.journal.path
    back = Attempt(attempt.state, path.parameters(model.first))
    try:
        found = solver.minimise(back, examine=False, limit=RETURN_ITERATIONS).iterate
    except SolverError:
        return False
    assert found is not None
    # The last state may have been solved only roughly.
    noise = ROUGH_RESIDUAL**2 * solver.method.energy_scale(found, ROUGH_RESIDUAL)
    lower = found.energy < model.evaluate(path.base).energy - noise
    return lower and motion(model, found.state.nodes - path.base.nodes) > way / 2


def snap_warnings(solver: Solver, state: State) -> list[str]:
    """Sentences on slips, on the first few snaps, and on a path that strays from its answer."""
    model, journal, found = solver.model, solver.journal, list(solver.journal.slips)
    places = [
        f"between t = {before:.4g} and {after:.4g}"
        if before < after
        else f"while the loads at t = {after:.4g} were applied"
        for before, after in journal.snaps[:4]
    ]
    if places:
        more = f", and {len(journal.snaps) - 4} more times" * (len(journal.snaps) > 4)
        found.append(
            f"{SNAPPED} {', and '.join(places)}{more}. "
            'path = "arc-length" follows an extensible sheet through that.'
        )
    # A model's stages start from the path's state, and never lead back into the path.
    if journal.stages and _may_stray(model, state, journal.path, bool(places)):
        found.append(
            "The load path has a softer penalty than the answer, so it may snap early or forget "
            "the sheet's history. Set extensible = true, or a firm penalty such as [1e5, 100]."
        )
    return found


def _may_stray(model: Model, state: State, path: LoadPath, snapped: bool) -> bool:
    """Whether the path is far from its answer, or has snapped without a firm penalty."""
    if not (model.body.loading.is_history or path.penalty):
        return snapped
    least = NOTHING * model.cells.length
    return motion(model, state.nodes - path.base.nodes) > FAR * motion(model, state.nodes) + least
