"""Continuation in the thickness: a load step may first solve thicker sheets of the same D."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.models.koiter.energy import ShellEnergy, evaluated
from dolfinx_isometry.models.koiter.geometry import ShellState
from dolfinx_isometry.models.koiter.parameters import thickening_of
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.solver.minimiser import Attempt, Problem, Problems
from dolfinx_isometry.solver.path import Start

# The first stage is this share of the sheet's size thick, or 1% of a square's side. Newton's method
# converges readily at that thickness.
START_THICKNESS = 0.01 / np.sqrt(2)
# The most that the loads may stretch the thicker sheet by, if they pull straight on it.
START_STRAIN = 0.02
# The most that one stage thins the sheet by: two stages to a decade.
THINNING = 3.17
# A problem is given up after this many iterations, unless its energy is still falling.
ITERATIONS = 30
# Thicker stages are solved only to this residual, since the next stage moves the sheet by more.
ROUGHNESS = 0.1

Guess = Start[ShellState] | Attempt[ShellState]


def load_step(
    model: ShellEnergy,
    start: Guess,
    accepted: ShellState,
    roughness: float,
) -> Problems[ShellState]:
    """Yield the problems of one load step, the last of which has the real thickness.

    A sheet that has no stress yet starts thick. Any other is tried at its real thickness first, and
    is thickened only if that fails.
    """

    def real(guess: Guess) -> Problem[ShellState]:
        return Problem(guess, roughness, limit=ITERATIONS, is_patient=True)

    if not start.parameters.is_real:  # A checkpoint or a new mesh came on the way down.
        thinned = yield from _thinned(model, start)
        return (yield real(thinned or _thickened(Start(accepted, start.parameters), 1.0)))
    if (thickening := first_thickening(model)) == 1:
        return (yield real(start))
    if largest(model.comm, np.abs(start.state.carried)) <= 0:
        thinned = yield from _thinned(model, _thickened(start, thickening))
        return (yield real(thinned or start))
    try:
        return (yield real(start))
    except SolverError:
        if (thinned := (yield from _thinned(model, _thickened(start, thickening)))) is None:
            raise
    return (yield real(thinned))


def first_thickening(model: ShellEnergy) -> float:
    """Return the first stage's thickness over the real one, or 1 if thickening would not help."""
    # A curved shell carries its load by membrane stress, so a softer membrane would let it snap.
    if model.cells.plane is None:
        return 1.0
    moduli, length = model.elasticity.moduli * model.body.section.stiffness, model.cells.length
    least, most = -largest(model.comm, -moduli), largest(model.comm, moduli)
    wanted = most / (12 / (START_THICKNESS * length) ** 2)
    bearable = START_STRAIN * least / max(model.load_scales.force * length, 1e-300)
    thickening = float(np.sqrt(min(wanted, bearable)))
    # Round values keep the stages the same in any units and on any number of ranks.
    return float(f"{thickening:.3g}") if thickening > 2 else 1.0


def is_taut(attempt: Attempt[ShellState]) -> bool:
    """Return whether a sheet stores more energy in stretching than in bending.

    Such a sheet needs no thick start, and a thicker one would settle on too few wrinkles.
    """
    bending, stretching = evaluated(attempt.iterate).elastic
    return stretching > bending


def _thickened(start: Guess, factor: float) -> Start[ShellState]:
    return Start(start.state, replace(start.parameters, thickening=factor))  # type: ignore[call-arg]


def _thinned(
    model: ShellEnergy,
    following: Guess,
) -> Generator[Problem[ShellState], Attempt[ShellState], Guess | None]:
    """Yield ever thinner problems. Return the start at the real thickness, or None if taut."""
    while (thickening := thickening_of(following.parameters)) > 1:
        attempt = yield Problem(following, ROUGHNESS, limit=ITERATIONS)
        if is_taut(attempt):
            return None
        if largest(model.comm, np.abs(attempt.state.nodes)) < model.least_thickness:
            return _thickened(attempt, 1.0)  # So small a deflection hardly stretches the sheet.
        stages = np.ceil(np.log(thickening) / np.log(THINNING))
        following = _thickened(attempt, float(thickening ** (1 - 1 / stages)))
    return following
