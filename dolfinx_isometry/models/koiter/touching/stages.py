"""The problems that self-contact adds: a shorter reach, and rounds of lagged friction."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.models.koiter.energy import ShellEnergy
from dolfinx_isometry.models.koiter.geometry import ShellState
from dolfinx_isometry.models.koiter.parameters import shell_parameters
from dolfinx_isometry.models.koiter.thinning import ITERATIONS, Guess
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL
from dolfinx_isometry.solver.minimiser import Attempt, OutOfIterations, Problem, Problems
from dolfinx_isometry.solver.path import Stages, Start

# What is left of the reach may take this share of the accuracy, or of 1% if none is asked for.
REACH_SHARE = 0.25
# Each stage shortens the reach this many times. Twelve take it to the rounding of a position.
SHORTENING, MOST_STAGES = 4.0, 12
# Friction has settled once a round, of at most so many, changes its forces by under this share.
SETTLED, MOST_ROUNDS = 0.01, 12
# The path's reach falls no further than this, or layers would catch on each other's facets.
SLIDING_REACH = SHORTENING**-4
# A point sticks within a slip that falls from the first share of the sheet's size, by the second
# number in each round, to the third share of the step's motion.
FIRST_CREEP, CREEP_FALL, LAST_CREEP = 1e-4, 30.0, 1e-5


def miss(model: ShellEnergy, attempt: Attempt[ShellState]) -> tuple[float, float]:
    """Return by how much the faces miss touching, and that over what the accuracy allows."""
    assert model.contact is not None
    if (pairs := model.contact.pairs(attempt.state)) is None:
        return 0.0, 0.0
    mean = float(np.average(model.contact.misses(pairs), weights=pairs.forces))
    moved = largest(model.comm, np.abs(attempt.state.nodes)) or np.inf
    share = max(mean / moved, mean * pairs.forces.sum() / model.error_scale(attempt.iterate))
    return mean, share / (REACH_SHARE * model.options.aimed_accuracy)


def _retuned(
    model: ShellEnergy, attempt: Attempt[ShellState], shortening: float
) -> Start[ShellState] | None:
    assert model.contact is not None
    pairs = model.contact.pairs(attempt.state)
    if pairs is None:
        return None
    return Start(attempt.state, model.contact.tuned(pairs, shortening), attempt.stages)


def _reaches_too_far(model: ShellEnergy, attempt: Attempt[ShellState]) -> bool:
    """Return whether the faces miss by too much, and the reach can still fall along the path."""
    return (
        miss(model, attempt)[1] > 1 and shell_parameters(attempt.parameters).reach > SLIDING_REACH
    )


def load_step(
    model: ShellEnergy, start: Guess, frictionless: Problems[ShellState], roughness: float
) -> Problems[ShellState]:
    """Yield a load step's problems, and then those that keep the barrier stiff and friction true.

    Friction and inertia remember the way, so with them the path itself has a short reach.
    """
    contact, creep = model.contact, FIRST_CREEP * model.cells.length
    assert contact is not None
    if contact.has_memory:
        model.set(start.parameters)
        contact.lag(start.state, creep)
    attempt = yield from frictionless
    if not contact.has_memory:
        while model.inertia and _reaches_too_far(model, attempt):
            shorter = _retuned(model, attempt, SHORTENING) or attempt
            attempt = yield Problem(shorter, roughness, examine=False, limit=ITERATIONS)
        stiffer = _retuned(model, attempt, 1.0)
        if (
            stiffer
            and shell_parameters(stiffer.parameters).barrier
            > SHORTENING * contact.parameters.barrier
        ):
            return (yield Problem(stiffer, roughness, limit=ITERATIONS))
        return attempt
    for _ in range(MOST_ROUNDS + MOST_STAGES):
        least = max(LAST_CREEP * contact.slide(attempt.state), 1e-12 * model.cells.length)
        was_least, creep = creep <= 2 * least, max(creep / CREEP_FALL, least)
        change, following = (
            contact.lag(attempt.state, creep),
            Start(attempt.state, attempt.parameters),
        )
        if _reaches_too_far(model, attempt):
            following = _retuned(model, attempt, SHORTENING) or following
        elif change < SETTLED and (was_least or not contact.pairs(attempt.state)):
            return (yield Problem(following, roughness, limit=ITERATIONS))
        attempt = yield Problem(
            following, roughness and ROUGH_RESIDUAL / 10, examine=False, limit=ITERATIONS
        )
    raise SolverError("friction does not settle")


def shortened(model: ShellEnergy, start: Guess) -> Problems[ShellState]:
    """Yield problems with ever shorter reaches, until the faces touch to within the accuracy."""
    attempt = start if isinstance(start, Attempt) else (yield Problem(start))
    for _ in range(MOST_STAGES):
        model.set(attempt.parameters)
        left, excess = miss(model, attempt)
        if excess <= 1 or not (following := _retuned(model, attempt, SHORTENING)):
            return attempt
        stages = Stages(attempt.state, ({"reach": attempt.parameters.stored()["reach"]},))
        try:
            attempt = yield Problem(replace(following, stages=stages), limit=2 * ITERATIONS)
        except (SolverError, OutOfIterations):
            break
    note = (
        f"Where the sheet touches itself, its faces still miss each other by about {left:.2g}, "
        "since a shorter reach did not converge. Refine the mesh there, or set accuracy."
    )
    return replace(attempt, stages=Stages(attempt.state, stages.finished, True, (note,)))
