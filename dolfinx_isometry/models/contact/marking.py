"""The cells to refine where a curved obstacle pushes on a shell."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.models.base import Model
from dolfinx_isometry.models.discretisation import Discretisation, Estimate
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.solver.minimiser import Attempt
from dolfinx_isometry.solver.system import S
from dolfinx_isometry.terms.contact.barrier import contact_in

# A cell with less than this part of the largest force on any cell does not bear an obstacle.
SLIGHT_PUSH = 0.1
# The jumps between cells may miss the error by a few times. Beyond this, it has another cause.
UNEXPLAINED = 10.0


def curved_pushes(model: Model[S], state: S) -> Array:
    """Return the force of curved obstacles on each cell of a shell, or 0 where it is slight."""
    contact = contact_in(model.terms)
    if not (contact and contact.normals is None and model.order):
        return np.zeros(model.cells.count)
    pushes = contact.pushes(state).sum(axis=(1, 2))
    return pushes * (pushes > SLIGHT_PUSH * largest(model.comm, pushes))


def blamed_on_obstacles(
    discretisation: Discretisation[S], attempt: Attempt[S], estimate: Estimate
) -> Estimate | None:
    """Move the error to the cells that curved obstacles push, if it mostly comes from there.

    Two orders impose contact at different points. Their forces then differ, and so do their
    stresses all over the sheet, though only the cells at the obstacle are too coarse.
    """
    comm, pushes = discretisation.model.comm, curved_pushes(discretisation.model, attempt.state)
    if not (force := total(comm, pushes)):
        return None
    jumps = discretisation.estimate(attempt.iterate, attempt.stages)
    local = total(comm, jumps.indicators[pushes > 0]) > jumps.mesh / 2
    if not local and estimate.mesh < UNEXPLAINED * jumps.mesh:
        return None
    rest = max(estimate.mesh - jumps.mesh, 0) * pushes / force
    return replace(estimate, indicators=jumps.indicators + rest)
