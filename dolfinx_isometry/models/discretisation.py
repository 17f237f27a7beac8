"""The interface between the driver and a model on one mesh: its problems, errors and results."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Generic

import numpy as np

from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.memory import Footprint
from dolfinx_isometry.models.base import Model, MoreTerms
from dolfinx_isometry.models.rigid.modes import RigidModes
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.records import Record, SolutionData
from dolfinx_isometry.sheet import Sheet, bulges
from dolfinx_isometry.solver.method import Method
from dolfinx_isometry.solver.minimiser import Attempt, Problems
from dolfinx_isometry.solver.path import Stages, Start
from dolfinx_isometry.solver.system import Iterate, S
from dolfinx_isometry.solver.time_steps import Moving

# A loaded plate's energy goes with the cube of its area, so an error in the area counts thrice.
OUTLINE_POWER = 3.0
# An energy below this many rounding errors of the state is noise.
NOISE = 1e6


@dataclass(frozen=True)
class Estimate:
    """The error in the energy, relative to the larger of its size and the bending energy.

    Attributes:
        indicators: Each cell's part of the error that refinement can remove.
        mesh: The sum of the indicators.
        scale: The energy that the errors are relative to.
        softness, advice: The error that refinement cannot remove, and what to do about it.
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
    """A state's results, in the user's units.

    Attributes:
        fields: Arrays with a row for each owned cell.
        measures: The model's own keys of the summary.
    """

    fields: dict[str, Array]
    measures: Record = field(default_factory=dict)


@dataclass(frozen=True)
class Spectrum:
    """The answer to one eigenproblem.

    Attributes:
        values: The buckling factors or the frequencies, rising, in the user's units.
        shapes: Each mode's displacement at the cells' nodes.
        roughness: Each cell's part of the modes' relative error, as the jumps between cells show.
        limit: The value at which the search ended.
        notes, warnings: Sentences for the user.
        too_coarse: Whether the list may be short only because the cells are too large.
        measures: More keys of the summary.
        vectors: The modes as steps.
    """

    values: list[float]
    shapes: list[Array]
    roughness: Array
    limit: float = np.inf
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    too_coarse: bool = False
    measures: Record = field(default_factory=dict)
    vectors: list[Array] = field(default_factory=list)


class Discretisation(ABC, Generic[S]):
    """A model on one mesh, with the problems that lead to its answers, and their errors.

    It never calls a solver. It only lists the problems, which the run then solves.

    Args:
        options: The options that `settled` returned.
        more: Terms that the plate does not list.
        earlier: A solution on this sheet, from whose loads the plate's are blended in.

    Attributes:
        model_class, model: The model's class, and its instance on this mesh.
        always_estimates: Whether a run that does not refine has an error estimate too.
        remedy: What to advise when no load step converges.
    """

    model_class: ClassVar[type]
    always_estimates: ClassVar[bool]
    remedy: ClassVar[str]
    model: Model[S]

    def __init__(
        self,
        plate: Plate,
        sheet: Sheet,
        options: Options,
        more: MoreTerms = (),
        earlier: SolutionData | None = None,
    ) -> None:
        self.model = self.model_class(plate, sheet, options, more, earlier)

    @classmethod
    @abstractmethod
    def settled(
        cls, plate: Plate, options: Options, cells: int, room: float
    ) -> tuple[Options, list[str]]:
        """Return the options with defaults for these cells and gigabytes, and notes on them."""

    @staticmethod
    @abstractmethod
    def footprint(options: Options) -> Footprint:
        """Return the memory that a solve takes."""

    @abstractmethod
    def method(self, rigid: RigidModes) -> Method[S]:
        """Return the method that the options name."""

    @abstractmethod
    def load_step(
        self, start: Start[S] | Attempt[S], accepted: Start[S], reported: bool, last: bool
    ) -> Problems[S]:
        """List the problems that lead to the end of one load step.

        Args:
            start: The first guess at that end.
            accepted: The load path's last state.
            reported, last: Whether the step ends on a reported load factor, and on the last one.
        """

    @abstractmethod
    def estimate(self, iterate: Iterate[S], stages: Stages[S] | None) -> Estimate:
        """Estimate the mesh's error in the energy, without a second solve."""

    @abstractmethod
    def survey(self, iterate: Iterate[S], method: Method[S], probes: Points) -> Survey:
        """Return a state's cell fields, and the model's own keys of the summary."""

    @abstractmethod
    def warnings(
        self, iterate: Iterate[S], stages: Stages[S] | None, solution: SolutionData, compared: bool
    ) -> tuple[list[str], bool]:
        """Return the model's own warnings, and whether they make all others pointless.

        Args:
            compared: Whether the state has been compared with the `truer_plate`.
        """

    def reported_step(self, start: Start[S] | Attempt[S], accepted: Start[S]) -> Problems[S]:
        """List the problems that lead from the load path's state to the reported answer."""
        assert isinstance(start, Attempt)
        yield from ()
        return start

    @property
    def fewest_coarse_cells(self) -> float:
        """The fewest cells of a coarser mesh that is worth starting on."""
        return np.inf

    @property
    def rate(self) -> float:
        """The convergence rate r: splitting a cell into n should divide its error by nʳ."""
        return 1.0

    def locking_error(self, attempt: Attempt[S]) -> float:
        """Return the error estimate of a thickened sheet, which foretells locking, or 0."""
        return 0.0

    def relative_estimate(self, iterate: Iterate[S], errors: Array, bending: float) -> Estimate:
        """Add the errors of the terms and curved edges to the cells' own, and normalise them."""
        model, cells = self.model, self.model.cells
        for term in model.terms:
            errors = errors + term.errors(iterate.state)
        scale = max(abs(iterate.energy), bending, NOISE * model.rounding(iterate.state))
        errors = errors / scale
        if not cells.curved:
            errors += OUTLINE_POWER * bulges(cells.sheet) / cells.area
        return Estimate(errors, total(model.comm, errors), scale)

    def truer_plate(self) -> Plate | None:
        """Return the plate that this model idealises, if enough is known to solve that too."""
        return None

    # The rest is for a sheet with a thickness, which has stresses, an order and modes.

    def smallest_cells(self) -> Array | None:
        """Return the size in each cell below which shell theory fails, or None."""
        return None

    def is_unstressed(self, iterate: Iterate[S]) -> bool:
        """Return whether the stress is only the solver's noise, as in a rigid fold."""
        return False

    def other_order(self, gigabytes: float) -> int | None:
        """Return the order of the solve that judges the errors, or None if there is none."""
        return None

    def von_mises(
        self, iterate: Iterate[S], points: Array, owners: Array | slice = slice(None)
    ) -> Array:
        """Return the stress at barycentric points of some cells, (cells, points, layers)."""
        raise NotImplementedError

    def compared_estimate(
        self, iterate: Iterate[S], other: Model[S], theirs: Iterate[S], factor: float
    ) -> Estimate:
        """Estimate the error as `factor` times the difference from another order's answer."""
        raise NotImplementedError

    @property
    def moving(self) -> Moving[S]:
        """The model with its mass, for a run that has `dynamics`."""
        raise NotImplementedError

    def spectrum(
        self, kind: str, iterate: Iterate[S], rigid: RigidModes, beside: Spectrum | None
    ) -> Spectrum:
        """Return the modes of "buckling" or of "vibration" about an equilibrium.

        Args:
            beside: A spectrum that this one is only to be compared with, so its modes may be rough.
        """
        raise NotImplementedError
