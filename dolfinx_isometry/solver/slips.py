"""What is done about an obstacle that gets past the points of contact.

The load step is cut if it was too long, and the mesh is refined if it was too coarse. If neither
can be done, the run warns.
"""

from typing import Protocol, runtime_checkable

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.solver.iteration import Solver
from dolfinx_isometry.solver.journal import Attempt
from dolfinx_isometry.terms.base import Parameters
from dolfinx_isometry.terms.deformation import State

# A sheet that gets past an obstacle in a load step this short has jumped, and would in any.
SHORTEST_STRIDE = 1e-4
# An obstacle that the sheet does not feel may enter it by this part of the largest displacement,
# in a run that has no accuracy.
UNFELT = 0.05
# Each refinement halves the size of the cells, so that the next is nearer to the obstacle.
HALVINGS = 2


@runtime_checkable
class Obstacles(Protocol):
    """What these checks ask of the term for contact."""

    names: list[str]

    def steps_over(self, index: int, state: State, before: Parameters, after: Parameters) -> bool:
        """Whether an obstacle's own motion leaves some point of a state on its other side."""

    def passage(self, index: int, *ends: tuple[State, Parameters]) -> tuple[Array, Array]:
        """The cells that a narrow obstacle gets into between two states, and the too large ones."""

    def unfelt(self, index: int, state: State) -> Array:
        """How deep each cell is in a curved obstacle, if that touches no point of contact."""


class Slipped(Exception):
    """The journal is back at the path's last state, and is to go on with a finer mesh.

    Attributes:
        halvings: How often to halve each cell.
    """

    def __init__(self, halvings: Array) -> None:
        self.halvings = halvings


def check_start(solver: Solver, parameters: Parameters, stride: float) -> None:
    """Raise `SolverError` for a load step in which an obstacle would step right over the sheet."""
    model, path = solver.model, solver.journal.path
    if isinstance(contact := model.barrier, Obstacles):
        for index, name in enumerate(contact.names):
            if contact.steps_over(index, path.base, path.parameters(model.first), parameters):
                _shorten_or_warn(solver, name, stride)


def check_step(solver: Solver, attempt: Attempt, stride: float, pause: bool) -> None:
    """See that no obstacle has passed through the sheet since the path's last state.

    Raises:
        SolverError: If a shorter step may prevent that.
        Slipped: With `pause`, if a finer mesh may.
    """
    model, path = solver.model, solver.journal.path
    if not isinstance(contact := model.barrier, Obstacles):
        return
    ends = (path.base, path.parameters(model.first)), (attempt.state, attempt.parameters)
    for index, name in enumerate(contact.names):
        if (warning := _warning(name)) in solver.journal.slips:
            continue
        passed, coarse = contact.passage(index, *ends)
        if largest(model.comm, coarse) > 0:
            _refine_or_warn(solver, coarse, warning, pause)
        elif largest(model.comm, passed) > 0:
            _shorten_or_warn(solver, name, stride)


def check_answer(solver: Solver, attempt: Attempt, pause: bool) -> Attempt:
    """A reported attempt, once it is seen that the sheet feels each obstacle that is in it."""
    model, state = solver.model, attempt.state
    if not isinstance(contact := model.barrier, Obstacles):
        return attempt
    if solver.journal.stages:
        check_step(solver, attempt, 0.0, pause)
    allowed = (solver.options.accuracy or UNFELT) * largest(model.comm, np.abs(state.nodes))
    for index, name in enumerate(contact.names):
        if largest(model.comm, unfelt := contact.unfelt(index, state) > allowed) > 0:
            _refine_or_warn(solver, unfelt, _warning(name), pause)
    return attempt


def _shorten_or_warn(solver: Solver, name: str, stride: float) -> None:
    if _warning(name) not in solver.journal.slips:
        if stride > SHORTEST_STRIDE:
            raise SolverError(f"{name} passed through the sheet")
        solver.journal.slips.append(_warning(name))


def _refine_or_warn(solver: Solver, cells: Array, warning: str, pause: bool) -> None:
    model, journal = solver.model, solver.journal
    if warning in journal.slips:
        return
    # A finer mesh would not have the data of the solution that the run started from.
    if not pause or (model.body.loading.earlier and journal.path.reached < journal.path.origin):
        journal.slips.append(warning)
        return
    model.set(parameters := journal.path.parameters(model.first))
    journal.attempt = Attempt(
        journal.path.base, parameters, iterate=model.evaluate(journal.path.base)
    )
    journal.stages = None
    raise Slipped(HALVINGS * cells)


def _warning(name: str) -> str:
    return (
        f"The sheet may be on the wrong side of {name}, which has passed between the points where "
        "contact is imposed. Refine the mesh there, or set accuracy if it is not set."
    )
