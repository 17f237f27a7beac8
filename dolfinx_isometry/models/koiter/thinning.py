"""A load step of a thin sheet, by way of a thicker one of the same D where that helps."""

from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.models.koiter.energy import ShellEnergy
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.solver.iteration import Solver
from dolfinx_isometry.solver.journal import Attempt

# As a part of the sheet's size: 1% of a square's side.
START_THICKNESS = 0.01 / np.sqrt(2)
# The most that the loads may stretch the thicker sheet by, if they pull straight on it.
START_STRAIN = 0.02
# The most in one stage: two stages to a decade.
THINNING = 3.17
# An attempt is given up after this many iterations, unless it is still descending.
ITERATIONS = 30
# The next stage moves the sheet by more than this residual would.
ROUGHNESS = 0.1


def take_step(model: ShellEnergy, solver: Solver, attempt: Attempt, roughness: float) -> Attempt:
    """Converge at the real thickness.

    A sheet that has no stress yet starts thick. Any other follows its own path, if it can.
    """

    def finish(start: Attempt) -> Attempt:
        return solver.minimise(start, roughness=roughness, limit=ITERATIONS)

    if attempt.parameters.thickening > 1:  # It was interrupted on the way down.
        real = replace(attempt.parameters, thickening=1.0)
        return finish(_thinned(solver, attempt) or Attempt(solver.journal.path.base, real))
    if (thickening := first_thickening(model)) == 1:
        return finish(attempt)
    thick = Attempt(attempt.state, replace(attempt.parameters, thickening=thickening))
    if not attempt.spent and largest(model.comm, np.abs(attempt.state.carried)) <= 0:
        return finish(_thinned(solver, thick) or attempt)
    try:
        return finish(attempt)
    except SolverError:
        if (thinned := _thinned(solver, thick)) is None:
            raise
    return finish(thinned)


def first_thickening(model: ShellEnergy) -> float:
    """How many times its thickness the sheet has at the start."""
    if (
        model.cells.plane is None
    ):  # A shell's strength is its membrane's, so a thick one would snap.
        return 1.0
    moduli, length = model.elasticity.moduli * model.body.section.stiffness, model.cells.length
    least, most = -largest(model.comm, -moduli), largest(model.comm, moduli)
    wanted = most / (12 / (START_THICKNESS * length) ** 2)
    bearable = START_STRAIN * least / max(model.drive.force * length, 1e-300)
    thickening = float(np.sqrt(min(wanted, bearable)))
    # Round values keep the stages the same in any units and on any number of ranks.
    return float(f"{thickening:.3g}") if thickening > 2 else 1.0


def _thinned(solver: Solver, attempt: Attempt) -> Attempt | None:
    """The start at the real thickness, or None if the sheet is taut.

    A taut sheet needs no help, and a thicker one would fix too small a number of wrinkles.
    """
    while (thickening := attempt.parameters.thickening) > 1:
        attempt = solver.minimise(attempt, roughness=ROUGHNESS, limit=ITERATIONS)
        iterate: Any = attempt.iterate
        bending, stretching = iterate.elastic
        if stretching > bending:
            return None
        solver.between_stages(attempt)
        stages = np.ceil(np.log(thickening) / np.log(THINNING))
        following = float(thickening ** (1 - 1 / stages))
        attempt = Attempt(attempt.state, replace(attempt.parameters, thickening=following))
    return attempt
