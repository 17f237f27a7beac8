"""What a term tells the solver, and the parameters that the solver steps."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.kinematics.constraints import Restraint
from dolfinx_isometry.kinematics.integral import Integral
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, total


@dataclass(frozen=True)
class Penalty:
    """The weights that join an isometric sheet's cells. The default is the paper's.

    Attributes:
        in_plane: With 0 this is the paper's discretisation. Otherwise η₀ acts only at the ends
            of edges, and the paper's value along them.
        consistent: False turns the bending energy into half a squared H² norm.
    """

    eta0: float = 100.0
    eta1: float = 100.0
    in_plane: float = 0.0
    consistent: bool = True


PAPER_PENALTY = Penalty()


def largest_eta0(cells: Cells) -> float:
    """The power of ten up to which η₀'s rounding is well below the softest bending mode."""
    noise = np.finfo(float).eps * np.sqrt(total(cells.comm, cells.diameters**-4.0))
    return float(10 ** np.floor(np.log10(cells.area / cells.length**4 / noise)))


@dataclass(frozen=True, eq=False)
class Pressing:
    """A proximal step of a `Barrier`: 1/α, ψᵏ, and the pressures expected at its end."""

    softness: float
    anchors: Array
    pressures: Array


@dataclass(frozen=True)
class Parameters:
    """Everything besides the state that the energy depends on.

    Attributes:
        t: The load factor.
        thickening: How many times its thickness an extensible sheet has, at the same D.
        pressing: None outside a proximal step, which leaves the plate's own energy.
    """

    t: float = 0.0
    penalty: Penalty = PAPER_PENALTY
    thickening: float = 1.0
    pressing: Pressing | None = None


@dataclass(frozen=True, eq=False)
class Drive:
    """About how hard the sheet is driven at load factor 1, which sets the size of load steps.

    Attributes:
        turn: The largest angle that is prescribed.
        moments, curvature: The curvature that moments cause, and that which the sheet prefers.
        force: The mean force per area, over D.
        strain: The largest preferred strain.
        shifts: The least and the greatest displacement of each support, with NaN where it is free.
        moves: Whether any support moves.
    """

    turn: float = 0.0
    moments: float = 0.0
    curvature: float = 0.0
    force: float = 0.0
    strain: float = 0.0
    shifts: tuple[Array, ...] = ()
    moves: bool = False

    def __add__(self, other: Drive) -> Drive:
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return replace(Drive(**sums), turn=max(self.turn, other.turn), moves=bool(sums["moves"]))


class Term(ABC):
    """One piece of the energy. Every method is collective.

    Attributes:
        name: What to call it in a message.
        restraints: What it holds, which tells which rigid motions are left.
        follower: If it is a load that turns with the sheet, what to call it in "against its ...".
        mechanism: Whether it lets a part of the sheet move at no cost.
        warnings: Doubts about its data.
    """

    name = "this term"
    restraints: Sequence[Restraint] = ()
    drive = Drive()
    follower = ""
    mechanism = False
    warnings: Sequence[str] = ()

    @abstractmethod
    def integrals(self, parameters: Parameters) -> list[Integral]:
        """Its energy over D."""

    def check(self, t: float, start: State | None) -> None:  # noqa: B027
        """Refuse what cannot be solved up to this load factor, or from this flat start."""

    def initial(self) -> Mapping[str, Array]:
        """Its part of the flat state's extras."""
        return {}

    def follow(self, before: State, after: State) -> Mapping[str, Array]:
        """Its extras after the sheet has moved."""
        return {}

    def fields(self, state: State, parameters: Parameters) -> Mapping[str, Array]:
        """Its cellwise results, in the user's units."""
        return {}

    def measures(self, state: State) -> Mapping[str, Any]:
        """Its keys of the summary."""
        return {}

    def marks(self, state: State) -> list[dict[str, Any]]:
        """What a picture shows of it."""
        return []


class Skew(Term):
    """A load with no potential, whose true matrix differs much from its symmetric one."""

    @abstractmethod
    def left_out(self, parameters: Parameters, turns: Array) -> list[Integral]:
        """Those whose gradient is that difference times a step, which turns each cell so."""


class Stiff(Term):
    """Half of misfit · stress over the sheet, so stiff that its stress must be an unknown.

    Attributes:
        key: The name among the extras of the stress that the last step foresaw.
        moduli: The least and the greatest stress per misfit, with no thickening.
    """

    key: str
    moduli: tuple[float, float]

    @abstractmethod
    def misfit(self, coefficients: Array, parameters: Parameters) -> Array:
        """(cells, k)."""

    @abstractmethod
    def rates(self, coefficients: Array) -> Array:
        """The misfit's derivatives by the Taylor coefficients, (cells, k, 18)."""

    @abstractmethod
    def stress(self, misfit: Array, parameters: Parameters) -> Array:
        """A linear function of the misfit."""

    @abstractmethod
    def squeezes(self, state: State) -> Array:
        """Each cell's compression, over about that at which it would buckle on its own."""


class Barrier(Term):
    """Gaps that must stay positive, with a column for each of a cell's points and each body.

    Attributes:
        key: The name among the extras of the pressures over D.
        areas: The area that each gap stands for.
        normals: The directions in which it can push anywhere, or None if that is not known.
    """

    key = "pressures"
    areas: Array
    normals: Array | None

    @abstractmethod
    def sample(self, state: State) -> tuple[Array, Array]:
        """The gaps, (cells, bodies, points), and their gradients in space."""

    @abstractmethod
    def rates(self, state: State, change: Array) -> Array:
        """How the gaps change with the Taylor coefficients, to first order."""

    @abstractmethod
    def is_crossed(self, before: State, after: State) -> bool:
        """Whether some point would have to pass through a body, from one state to the other."""

    @abstractmethod
    def errors(self, state: State) -> Array:
        """The energy that each cell gains because only some of its points have gaps."""

    @abstractmethod
    def stored(self, values: Array) -> Array:
        """Values like the gaps, as (cells, columns) in an order that no partition changes."""

    @abstractmethod
    def restored(self, values: Array) -> Array:
        """The inverse of `stored`."""

    def gaps(self, state: State) -> Array:
        return self.sample(state)[0]
