"""What a run may ask of a model, beyond its energy: how it is solved, and how far to trust it."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from dolfinx_isometry.memory import Footprint
from dolfinx_isometry.models.base import Iterate, Model, MoreTerms
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.records import SolutionData
from dolfinx_isometry.sheet import Sheet, bulges
from dolfinx_isometry.solver.iteration import Solver
from dolfinx_isometry.solver.journal import Attempt, Stages
from dolfinx_isometry.solver.method import Method
from dolfinx_isometry.solver.rigid_modes import RigidModes

# A loaded plate's energy goes with the cube of its area.
OUTLINE_POWER = 3.0
# An energy below this many roundings of the state is noise.
NOISE = 1e6


@dataclass(frozen=True)
class Estimate:
    """The error in the energy, relative to the larger of its size and the bending energy.

    Attributes:
        indicators: Each cell's part of what refinement can remove.
        mesh: Their sum.
        scale: The energy that they are relative to.
        softness, advice: What it cannot remove, and what to do about that.
    """

    indicators: Array
    mesh: float
    scale: float
    softness: float = 0.0
    advice: str = ""

    @property
    def total(self) -> float:
        """The summary's `error_estimate`."""
        return self.mesh + self.softness


@dataclass(frozen=True)
class Survey:
    """What a model says of a state, in the user's units.

    Attributes:
        fields: Arrays for the results, with a row for each owned cell.
        measures: Its keys of the summary.
    """

    fields: dict[str, Array]
    measures: dict[str, Any] = field(default_factory=dict)


class Solvable(Model):
    """A model with its methods, its stages, its estimate and its results.

    Attributes:
        fewest_coarse_cells: A coarser mesh is worth starting on if it has this many cells.
        rate: The power of its number of children that a cell's error is expected to fall as.
        always_estimates: Whether a run that does not refine has an estimate too.
        remedy: What to try when no load step converges.
    """

    fewest_coarse_cells: float
    rate = 1.0
    always_estimates: ClassVar[bool]
    remedy: ClassVar[str]

    @abstractmethod
    def __init__(
        self,
        plate: Plate,
        sheet: Sheet,
        options: Options,
        more: MoreTerms = (),
        earlier: SolutionData | None = None,
    ) -> None:
        """The plate on this sheet, with options that `settled` has completed.

        Args:
            earlier: A solution on that sheet, whose loads `Parameters.blend` leads away from.
        """

    @classmethod
    @abstractmethod
    def settled(
        cls, plate: Plate, options: Options, cells: int, room: float
    ) -> tuple[Options, list[str]]:
        """The options completed for so many cells and gigabytes, with notes on what it chose."""

    @staticmethod
    @abstractmethod
    def footprint(options: Options) -> Footprint:
        """The memory that a solve takes."""

    @abstractmethod
    def method(self, modes: RigidModes) -> Method:
        """The method that the options name."""

    @abstractmethod
    def take_step(self, solver: Solver, attempt: Attempt, arrived: bool, last: bool) -> Attempt:
        """Converge on the load path, at a reported load factor if `arrived`, or at the `last`."""

    def finish(self, solver: Solver, attempt: Attempt) -> Attempt:
        """The answer at a reported load factor, from the load path's state there."""
        return attempt

    @abstractmethod
    def estimate(self, iterate: Iterate, stages: Stages | None) -> Estimate:
        """The mesh's error."""

    def is_unstressed(self, iterate: Iterate) -> bool:
        """Whether the stress is no more than the solver's tolerance leaves, as in a rigid fold."""
        return False

    def relative_estimate(self, iterate: Iterate, errors: Array, bending: float) -> Estimate:
        """The estimate from its own errors of energy, with those of contact and of the outline."""
        if self.barrier:
            errors = errors + self.barrier.errors(iterate.state)
        scale = max(abs(iterate.energy), bending, NOISE * self.rounding(iterate.state))
        errors = errors / scale
        if not self.cells.curved:
            errors += OUTLINE_POWER * bulges(self.cells.sheet) / self.cells.area
        return Estimate(errors, total(self.comm, errors), scale)

    @abstractmethod
    def survey(self, iterate: Iterate, method: Method) -> Survey:
        """The fields and measures of a state."""

    @abstractmethod
    def doubts(
        self, iterate: Iterate, stages: Stages | None, measures: Mapping[str, Any], compared: bool
    ) -> tuple[list[str], bool]:
        """Its own warnings, and whether they make all others moot.

        Args:
            compared: Whether the state has been compared with the `truer_plate`.
        """

    def smallest_cells(self) -> Array | None:
        """If it has stresses: the size in each cell below which it no longer holds."""
        return None

    def von_mises(
        self, iterate: Iterate, points: Array, owners: Array | slice = slice(None)
    ) -> Array:
        """Each layer's at barycentric points of some cells, (cells, points, layers)."""
        raise NotImplementedError

    def other_order(self, gigabytes: float) -> int | None:
        """The order that its answers are to be compared with, if there is one."""
        return None

    def compared_estimate(
        self, iterate: Iterate, rival: Any, theirs: Iterate, factor: float
    ) -> Estimate:
        """The estimate that is `factor` times the difference from a solution at that order."""
        raise NotImplementedError

    def truer_plate(self) -> Plate | None:
        """The plate that this model idealises, if enough is known to solve that too."""
        return None
