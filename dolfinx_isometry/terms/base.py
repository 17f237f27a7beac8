"""What a term of the energy is, and what it tells a model and the solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import Enum, Flag, auto

import ufl

from dolfinx_isometry.fem.forms import Data, Domains
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import Parameters, State

Energy = Callable[..., ufl.Form]
"""Writes a functional of a `Deformation` and `Symbols`. Its identity names the compiled forms."""


class Kind(Enum):
    """How an energy depends on the displacement. The last is always safe."""

    LINEAR = auto()
    ISOTROPIC = auto()  # Quadratic, with one scalar matrix for x, y and z.
    QUADRATIC = auto()  # Convex, and within one cell.
    NONLINEAR = auto()


class Unknowns(Flag):
    """Groups of an isometric cell's unknowns."""

    NONE = 0
    ROTATION = auto()
    POSITION = auto()
    HESSIAN = auto()
    ALL = ROTATION | POSITION | HESSIAN


@dataclass(frozen=True, eq=False)
class Integral:
    """A piece of the energy, divided by the plate's bending stiffness.

    Attributes:
        energy: A function at the top of a module.
        data: What it finds in its `Symbols`, besides the load factor `t`.
        over: The cells, sides or interior edges that its measures run over.
        nonlinear_in: The unknowns that a nonlinear energy stops the isometric model from
            eliminating. It may involve the positions only if it lists them.
        approximation: An energy whose Hessian stands in for a nonlinear one's own. It must be
            convex when the symbol `kept` is 0. With none, the whole Hessian is scaled by `kept`.
        excess_work: For a stiff energy, the work of the stress that a step adds at second order.
        follows: Whether it is the work of a load with no potential, on the way from `frozen`.
        support: The index of the support whose data it involves, for the reactions.
    """

    energy: Energy
    data: Data = field(default_factory=dict)
    kind: Kind = Kind.NONLINEAR
    _: KW_ONLY
    over: Domains | None = None
    nonlinear_in: Unknowns = Unknowns.ALL
    approximation: Energy | None = None
    excess_work: Energy | None = None
    follows: bool = False
    support: int | None = None


@dataclass(frozen=True, eq=False)
class Restraint:
    """Components of the position, or of a material direction, that are held at some points.

    Attributes:
        owners, points: Owned cells, and barycentric coordinates in each.
        held: The projection on those components, 3×3, or one for each point.
        target: The change that is asked for at each point, given the parameters. Collective.
        directions: The directions at rest, if it is they that are held.
        sides: The side that each point lies on, if all of that side is held.
        support: The index of the support, for the reactions.
    """

    owners: Array
    points: Array
    held: Array
    target: Callable[[Parameters], Array]
    _: KW_ONLY
    directions: Array | None = None
    sides: Array | None = None
    support: int | None = None


@dataclass(frozen=True, eq=False)
class LoadScales:
    """About how hard the sheet is driven at the most, which sets the size of load steps.

    Attributes:
        turn: The largest angle that is prescribed.
        moments, curvature: The curvature that moments cause, and that which the sheet prefers.
        force: The mean force per area, over D.
        stress: The membrane force, over D, that a preferred strain makes in a flat sheet.
        shifts: The least and the greatest displacement of each support, with NaN where it is free.
        moves: Whether any support or obstacle moves.
        travel: The most of its own radii that a round obstacle moves by.
    """

    turn: float = 0.0
    moments: float = 0.0
    curvature: float = 0.0
    force: float = 0.0
    stress: float = 0.0
    shifts: tuple[Array, ...] = ()
    moves: bool = False
    travel: float = 0.0

    def __add__(self, other: LoadScales) -> LoadScales:
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return replace(
            LoadScales(**sums), turn=max(self.turn, other.turn), moves=bool(sums["moves"])
        )


class Term:
    """One piece of the energy, on one mesh. Every method is collective.

    Attributes:
        name: What to call it in a message.
        integrals: Its energy over D.
        restraints: What it holds, which tells which rigid motions are left.
        follower: If it is a load that turns with the sheet, what to call it in "against its ...".
        mechanism: Whether it lets a part of the sheet move at no cost.
        reported_in: The key of the summary that lists its force on the sheet, if there is one.
        warnings: Doubts about its data.
        singular_points: Where it acts on single points, the same on every rank.
        point_forces: The size over D of a cell's share of a force there, in the cells around it.
    """

    name = "this term"
    integrals: Sequence[Integral] = ()
    restraints: Sequence[Restraint] = ()
    load_scales = LoadScales()
    follower = reported_in = ""
    mechanism = False
    warnings: Sequence[str] = ()
    singular_points: Sequence[Array] = ()
    point_forces: Array | float = 0.0

    def set_parameters(self, parameters: Parameters) -> None:
        """Update the data that depend on the parameters."""

    def set_state(self, state: State) -> None:
        """Update the data that depend on the state."""

    def check(self, t: float, start: State | None) -> None:
        """Refuse what cannot be solved up to this load factor, or from this flat start."""

    def initial(self, state: State) -> Mapping[str, Array]:
        """Its extras, for a state that comes without them."""
        return {}

    def follow(self, before: State, after: State) -> Mapping[str, Array]:
        """Its extras after the sheet has moved."""
        return {}

    def fields(self, state: State) -> Mapping[str, Array]:
        """Its cellwise results, in the user's units."""
        return {}

    def measures(self, state: State) -> Record:
        """Its keys of the summary."""
        return {}

    def errors(self, state: State) -> Array | float:
        """The error that its own discretisation makes in each cell's energy."""
        return 0.0

    def path_energy(self, state: State) -> float:
        """The part of its energy that depends on the way to the state. Collective."""
        return 0.0

    def marks(self, state: State) -> list[Record]:
        """What a picture shows of it."""
        return []
