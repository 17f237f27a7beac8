"""How progress, output and checkpoints watch a solve."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.solution import Iteration, Snapshot, Solution


class Observer:
    """Is called on every rank, outside the time that `seconds` counts. Override what you need."""

    def on_start(self, plate: Plate) -> None:
        """See the plate once it has passed every check."""

    def on_goal(self, steps: Sequence[float], accuracy: Mapping[str, float]) -> None:
        """See the load factors that are to be reported, and the largest error of each quantity."""

    def on_compile(self) -> None:
        """See that a form is about to be compiled. Only the ranks that compile it are called."""

    def on_note(self, sentence: str) -> None:
        """See what the solver has chosen or doubts, before it starts."""

    def on_iteration(self, row: Iteration, snapshot: Callable[[], Snapshot]) -> str | None:
        """See an iterate. Return a reason, the same on every rank, to stop the solve there.

        Args:
            row: The history's new row.
            snapshot: Gives the state from which the solve can be resumed. Collective.
        """
        return None

    def on_mesh(self, sheet: Sheet, level: dict[str, Any]) -> None:
        """See the solve move to another mesh.

        Args:
            sheet: The new mesh.
            level: The entry of `refinements` for the mesh that it leaves.
        """

    def on_step(self, solution: Solution) -> None:
        """See a reported load step, or the last good state of a solve that stopped short."""

    def on_finish(self, solution: Solution) -> None:
        """See the solution that is returned."""
