"""Thinning in stages. The load path is followed by a thicker sheet of the same D."""

from collections.abc import Callable

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.solver.loop import Loop, OutOfIterations, Stopped
from dolfinx_isometry.solver.problem import Problem

# As a part of the sheet's size: 1% of a square's side.
PATH_THICKNESS = 0.01 / np.sqrt(2)
# The most that the loads may stretch the thicker sheet by, if they pull straight on it.
PATH_STRAIN = 0.02
# A stage thins by at most the first factor. After a failure it is cut, down to the second.
THINNING, LEAST_THINNING = np.sqrt(10) * 1.001, 1.1
STAGE_ITERATIONS = 30
# The next stage or mesh moves the sheet by more than this residual would.
ROUGHNESS = 0.1
# With that, the gaps to an obstacle would still be wide enough to move the energy by 2%.
CONTACT_ROUGHNESS = 0.02


class TooThin(Stopped):
    """The mesh cannot take the sheet any thinner. The path is back on its last stage."""


def path_thickening(problem: Problem) -> float:
    """How many times its thickness the sheet has on the load path."""
    if not problem.stiff:
        return 1.0
    least, most = problem.stiff[0].moduli
    length = problem.cells.length
    wanted = most / (12 / (PATH_THICKNESS * length) ** 2)
    bearable = PATH_STRAIN * least / max(problem.drive.force * length, 1e-300)
    thickening = float(np.sqrt(min(wanted, bearable)))
    # Round values keep the stages the same in any units and on any number of ranks.
    return float(f"{thickening:.3g}") if thickening > 1.5 else 1.0


def thin(loop: Loop, pause: Callable[[], bool]) -> bool | None:
    """Go from the path's last stage to the real thickness, roughly. Returns whether it is stable.

    Args:
        pause: Asked after each stage but the last, whether to return there for now.
    """
    path, most = loop.path, THINNING
    while True:
        if not path.solving:
            stages = np.ceil(np.log(path.thinned) / np.log(most))
            thickening = path.thinned ** (1 - 1 / stages) if stages else 1.0
            path.start_solve(path.fallback, thickening=float(thickening))
        real, ratio = path.thickening == 1, path.thinned / path.thickening
        limit = STAGE_ITERATIONS if ratio > LEAST_THINNING else 4 * STAGE_ITERATIONS
        try:
            roughness = CONTACT_ROUGHNESS if real and loop.problem.barrier else ROUGHNESS
            stable = loop.minimise(rough=True, examine=True, limit=limit, roughness=roughness)
        except (SolverError, OutOfIterations) as error:
            if isinstance(error, OutOfIterations) and path.spent >= loop.options.max_iterations:
                raise
            most, path.solving = np.sqrt(ratio) * 1.001, False
            if most > LEAST_THINNING:
                continue
            path.start_solve(path.fallback, thickening=path.thinned)
            path.solving = False
            raise TooThin(_too_thin(path.thinned)) from error
        path.thinned, path.fallback, path.solving = path.thickening, path.current.carrying(), False
        most = min(THINNING, most**2)
        if real or pause():
            return stable


def _too_thin(thickening: float) -> str:
    shown = f"; what is shown is {thickening:.3g} times as thick" if thickening > 1 else ""
    return (
        "the solver found no equilibrium for so thin a sheet on this mesh, whose cells may be "
        f"buckling one by one{shown}. Set accuracy, or refine the mesh where the sheet is squeezed"
    )
