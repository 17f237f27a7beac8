"""Obstacles that get past the points at which contact is imposed.

A load step that was too long is cut, and a mesh that was too coarse is refined. If neither can be
done, the run warns.
"""

from collections.abc import Iterable
from typing import Generic

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.solver.minimiser import Attempt
from dolfinx_isometry.solver.path import Start
from dolfinx_isometry.solver.system import S
from dolfinx_isometry.terms.contact.barrier import contact_in

# A sheet that gets past an obstacle in a load step this short has jumped, and would in any.
SHORTEST_STEP = 1e-4
# In a run with no accuracy, an obstacle that touches no contact point may enter the sheet by this
# fraction of the largest displacement.
UNFELT = 0.05


class Slips(Generic[S]):
    """Checks whether a model's obstacles have passed between its points of contact.

    Args:
        warnings: The run's list of such warnings. An obstacle that has one is not checked again.
    """

    def __init__(self, model: Model[S], warnings: list[str]) -> None:
        self.model, self.warnings, self.contact = model, warnings, contact_in(model.terms)

    def check_step(self, before: Start[S], after: Start[S] | Attempt[S], size: float) -> None:
        """Raise `SolverError` if a shorter load step may keep an obstacle from passing through.

        Args:
            after: The step's answer, or its start if it has not been solved yet.
        """
        if not (contact := self.contact):
            return
        for index, name in self._unwarned():
            if isinstance(after, Start):
                passed = contact.steps_over(
                    index, before.state, before.parameters, after.parameters
                )
            else:
                ends = ((each.state, each.parameters) for each in (before, after.start))
                passed = largest(self.model.comm, contact.passage(index, *ends)[0]) > 0
            if passed and size > SHORTEST_STEP:
                raise SolverError(f"{name} passed through the sheet")
            self.warn([name] * passed)

    def too_coarse(self, before: Start[S], after: Attempt[S], reported: bool) -> dict[str, Array]:
        """Return the cells where each obstacle has got between the points of contact.

        Args:
            reported: Whether the step's end is an answer. If so, it is checked for
                obstacles inside the sheet, and otherwise for ones that passed during the step.
        """
        model, found = self.model, dict[str, Array]()
        if not ((contact := self.contact) and after.parameters.is_real):
            return found
        allowed = (model.options.accuracy_of() or UNFELT) * largest(
            model.comm, np.abs(after.state.nodes)
        )
        for index, name in self._unwarned():
            if reported:
                cells = contact.unfelt(index, after.state) > allowed
            else:
                ends = ((each.state, each.parameters) for each in (before, after.start))
                cells = contact.passage(index, *ends)[1]
            found |= {name: cells} if largest(model.comm, cells) > 0 else {}
        return found

    def warn(self, names: Iterable[str]) -> None:
        """Add a warning for each of these obstacles."""
        self.warnings += map(_warning, names)

    def _unwarned(self) -> list[tuple[int, str]]:
        names = self.contact.names if self.contact else []
        return [(i, name) for i, name in enumerate(names) if _warning(name) not in self.warnings]


def _warning(name: str) -> str:
    return (
        f"The sheet may be on the wrong side of {name}, which has passed between the points where "
        "contact is imposed. Refine the mesh there, or set accuracy if it is not set."
    )
