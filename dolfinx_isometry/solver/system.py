"""The interface between the solvers and a discrete energy, which hides the model and its terms."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import ClassVar, Generic, Self, TypeVar

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.factor import Factor
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.options import DEFAULT_TOLERANCES, Options
from dolfinx_isometry.plate.ramps import Ramp
from dolfinx_isometry.records import Record

# A change of energy that is smaller than this many rounding errors of the state counts as none.
ROUNDING_MARGIN = 1e3


@dataclass(frozen=True, eq=False)
class State:
    """A deformation on the owned cells. Each model adds its own unknowns.

    Attributes:
        nodes: The displacement at each cell's nodes, (cells, nodes, 3).
        frames: Each cell's rotation since rest, times `axes`, (cells, 3, 3).
        turned: The sum of each cell's rotation vectors, in its own frame, (cells, 3).
        extras: The terms' own cell data, such as contact pressures, by their stored names. All are
            densities, so that a finer cell can copy its parent's.
        axes: The value of every frame at rest, (3, 3).
    """

    nodes: Array
    frames: Array
    turned: Array
    extras: Mapping[str, Array]
    axes: Array = field(default_factory=lambda: np.eye(3), kw_only=True)

    @property
    def rotations(self) -> Array:
        """The rotation that takes a direction at rest to its present one, in each cell."""
        return self.frames @ self.axes.T

    @property
    def turns(self) -> Array:
        """The sum of each cell's rotation vectors, about the axes at rest."""
        return self.turned @ self.axes.T

    def carrying(self, extras: Mapping[str, Array]) -> Self:
        """Return the state with some of its extras replaced."""
        return replace(self, extras={**self.extras, **extras}) if extras else self


S = TypeVar("S", bound=State)


@dataclass(frozen=True)
class Parameters:
    """The inputs of the energy besides the state. Each model adds its own.

    Attributes:
        t: The load factor.
        blend: A homotopy parameter. It takes the loads from those of an earlier solution, at 0,
            to their own values at `t`, at 1.
    """

    t: float = 0.0
    blend: float = 1.0

    def factor(self, ramp: Ramp) -> float:
        """Return the multiplier of a load that follows this ramp."""
        return self.blend * ramp(self.t)

    @property
    def is_real(self) -> bool:
        """Whether the parameters are the user's own, and not those of a thicker sheet."""
        return True

    def stored(self) -> Record:
        """Return the parameters as the keys of a checkpoint."""
        return {"t": self.t, "blend": self.blend}

    def restored(self, record: Record) -> Self:
        """Return parameters of this class, read from a record that `stored` wrote."""
        return replace(self, t=record["t"], blend=record["blend"])


@dataclass(frozen=True, eq=False)
class Iterate(Generic[S]):
    """A state with its energy and gradient.

    Attributes:
        energy: The energy over the plate's bending stiffness D.
        scale: The reference energy for relative changes and residuals.
        gradient: The energy's derivative by the owned unknowns that are free.
    """

    state: S
    energy: float
    scale: float
    gradient: Array


@dataclass(frozen=True)
class Stress:
    """The parts of the geometric stiffness that a tangent matrix includes.

    Attributes:
        kept: The fraction included of the compressive part, which can make the matrix indefinite.
        tension: Whether the tensile part is included.
    """

    kept: float
    tension: bool = True


ALL_STRESS, TENSION_ONLY, NO_STRESS = Stress(1.0), Stress(0.0), Stress(0.0, tension=False)


class System(ABC, Generic[S]):
    """A plate's discrete energy on one mesh, at the parameters that were last set.

    A step is an array over the owned unknowns. H is the symmetric part of the energy's Hessian,
    and M the diagonal matrix of the proximal term. Every method is collective.

    Attributes:
        largest_turn: How far one step may rotate the sheet, in radians.
        rounding_cause: What to blame in a message if rounding makes the matrix indefinite.
        ramps: The ramps that the loads follow.
        factor: Holds the matrix H + shift·M and its Cholesky factor.
        metric: The diagonal of M.
        least_shift: The shift that makes free rigid motions regular, or 0 if there are none.
        touches_itself: Whether steps must keep the sheet from passing through itself.
        newton_steps: The number of Newton steps taken so far.
    """

    largest_turn: ClassVar[float]
    rounding_cause: ClassVar[str]
    cells: Cells
    comm: MPI.Comm
    options: Options
    parameters: Parameters
    ramps: Sequence[Ramp]
    factor: Factor
    metric: Array
    least_shift = 0.0
    touches_itself = False
    newton_steps = 0

    @abstractmethod
    def evaluate(self, state: S) -> Iterate[S]:
        """Return a state's energy and gradient."""

    @abstractmethod
    def assemble(self, iterate: Iterate[S], shift: float, stress: Stress) -> None:
        """Put H + shift·M in the factor's matrix."""

    @abstractmethod
    def left_out(self, iterate: Iterate[S], step: Array) -> Array:
        """Return (J − H)·step, where J is the unsymmetric Jacobian under follower loads."""

    @abstractmethod
    def move(self, iterate: Iterate[S], step: Array, share: float = 1.0) -> Iterate[S]:
        """Return the iterate after retracting a step, which is `share` of Newton's step."""

    @abstractmethod
    def turns(self, iterate: Iterate[S], step: Array) -> float:
        """Estimate the largest angle by which a step rotates any part of the sheet."""

    @abstractmethod
    def nodal(self, state: S, step: Array) -> Array:
        """Return the displacement of the cells' nodes that a step causes, to first order."""

    @abstractmethod
    def generalised(self, state: S, forces: Array) -> Array:
        """Convert forces on the cells' nodes to generalised forces on the unknowns."""

    @abstractmethod
    def applied_forces(self, state: S) -> tuple[Array, Array]:
        """Return the nodal forces of the dead loads, and those of all nonlinear terms."""

    @abstractmethod
    def rounding(self, state: S) -> float:
        """Return the energy that the rounding of a state's unknowns can cause."""

    @abstractmethod
    def kinks(self, state: S) -> Array:
        """Return the angle between the cells across each side, (cells, 3), or 0 at a crease."""

    @property
    def carries_stress(self) -> bool:
        """Whether H has the stress that the last step predicted, in place of the state's own."""
        return False

    @property
    def is_conservative(self) -> bool:
        """Whether the loads have a potential, so that the Jacobian is symmetric."""
        return True

    @property
    def is_smooth(self) -> bool:
        """Whether there is no contact, so that states may be extrapolated."""
        return True

    @property
    def is_bounded(self) -> bool:
        """Whether the energy is known to have a lower bound, which a user's own may lack."""
        return True

    @property
    def has_memory(self) -> bool:
        """Whether the answer depends on the states before it, as it does with friction."""
        return False

    def begin_step(self, state: S, parameters: Parameters) -> None:  # noqa: B027
        """Take note of the equilibrium that a load step starts from."""

    def dissipation(self, state: S) -> float:
        """Return the part of a state's energy that has been lost since `begin_step`."""
        return 0.0

    def largest_share(self, iterate: Iterate[S], step: Array) -> float:
        """Return the share of a step that can be taken before the sheet would hit something."""
        return 1.0

    def extrapolated(self, state: S, earlier: S, ratio: float) -> S:
        """Return a state moved on by `ratio` times its change since an earlier one, if it can be.

        The result meets the supports, but may be inside an obstacle.
        """
        return state

    def shape(self, state: S) -> Array:
        """Return the displacement that results show, at the nodes of any degree."""
        return state.nodes

    def crosses(self, before: S, after: S) -> bool:
        """Return whether the straight line between two states crosses an obstacle or itself."""
        return False

    def set(self, parameters: Parameters) -> None:
        """Evaluate at these parameters from now on."""
        self.parameters = parameters

    @contextmanager
    def changed(self, **changes: object) -> Iterator[None]:
        """Evaluate with some of the parameters changed, for one block."""
        before = self.parameters
        self.set(replace(before, **changes))  # type: ignore[arg-type]
        try:
            yield
        finally:
            self.set(before)

    def factorise(self, iterate: Iterate[S], shift: float, stress: Stress = ALL_STRESS) -> bool:
        """Factorise H + shift·M, and return whether it is positive definite."""
        self.assemble(iterate, max(shift, self.least_shift), stress)
        return self.factor.factorise() == 0

    def solve(self, forces: Array) -> Array:
        """Return the solution for these forces, with the last factor that was made."""
        return self.factor.solve(forces)

    def is_at_rest(self, iterate: Iterate[S]) -> bool:
        """Return whether an iterate is known, with no factor, to be a stable equilibrium."""
        return False

    def proves_stable(self, iterate: Iterate[S], rough: bool) -> bool:
        """Return whether H is known to be positive definite without factorising it."""
        return False

    def energy_scale(
        self, iterate: Iterate[S], tolerance: float = DEFAULT_TOLERANCES["residual"]
    ) -> float:
        """Return the reference energy, which is positive even on an unloaded sheet."""
        return max(iterate.scale, ROUNDING_MARGIN * self.rounding(iterate.state) / tolerance**2)


class ExactSystem(System[S]):
    """A system whose supports hold unknowns exactly, and whose stress is an unknown of its own.

    Newton's method and the arc-length method need both of these properties.
    """

    @property
    def steadying_shift(self) -> float:
        """The part of `least_shift` that keeps follower moments from making H indefinite."""
        return 0.0

    @property
    def least_thickness(self) -> float:
        """The sheet's thickness, as the deflection up to which it responds linearly."""
        return self.cells.length

    @abstractmethod
    def meet_supports(self, start: S, factorise: Callable[[Iterate[S]], object]) -> Iterate[S]:
        """Move the held unknowns to their prescribed values, and the rest by a linear solve."""

    @abstractmethod
    def with_true_stress(self, iterate: Iterate[S]) -> Iterate[S]:
        """Return the iterate with the stress of its own strain, in place of the predicted one."""

    @abstractmethod
    def load_change(self, iterate: Iterate[S], change: float, shift: float) -> tuple[Array, Array]:
        """Assemble H + shift·M, and find what a small change of t does.

        Returns:
            The step of the held unknowns, and the change of the gradient at the free ones.
        """

    @abstractmethod
    def advance(self, iterate: Iterate[S], step: Array) -> Iterate[S]:
        """Return the iterate after an uncorrected step, with the supports' values imposed.

        The given iterate may have been evaluated at other parameters than the present ones.
        """
