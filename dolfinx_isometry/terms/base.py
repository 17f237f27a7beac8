"""The interface of an energy term, and the records that it gives to a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import Enum, Flag, auto

import numpy as np
import ufl
from scipy.sparse import csr_array

from dolfinx_isometry.fem.forms import Data, Domains
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import Parameters, State

EnergyForm = Callable[..., ufl.Form]
"""A function that writes an energy in UFL, from a `Deformation` and `Symbols`."""


class Kind(Enum):
    """How an energy depends on the displacement. NONLINEAR is always correct, but slowest."""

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
    """A UFL integral in the energy, divided by the plate's bending stiffness D.

    Attributes:
        energy: The function that writes it. Forms are cached by it, so define it at the top of a
            module.
        data: The functions and constants in its `Symbols`, besides the load factor `t`.
        over: The cells, sides or interior edges that its measures run over.
        nonlinear_in: The unknowns that a nonlinear energy stops the isometric model from
            eliminating. It may involve the positions only if it lists them.
        approximation: An energy whose Hessian replaces this one's in the matrix. The symbol `kept`,
            from 0 to 1, scales the part that may be indefinite, so the energy must be convex at 0.
            If this is None, the whole Hessian is scaled by `kept`.
        excess_work: For a stiff energy, the work of the stress that a step adds at second order.
        follows: Whether it is the work of a follower load with no potential, done since the
            deformation `frozen`.
        support: The index of the support whose data it involves, for the reactions.
    """

    energy: EnergyForm
    data: Data = field(default_factory=dict)
    kind: Kind = Kind.NONLINEAR
    _: KW_ONLY
    over: Domains | None = None
    nonlinear_in: Unknowns = Unknowns.ALL
    approximation: EnergyForm | None = None
    excess_work: EnergyForm | None = None
    follows: bool = False
    support: int | None = None


@dataclass(frozen=True, eq=False)
class Restraint:
    """Components of the position, or of a material direction, that are held at some points.

    Attributes:
        owners, points: Owned cells, and barycentric coordinates in each.
        held: The 3×3 projection on the held components, or one for each point.
        target: Returns the prescribed change at each point, given the parameters. Collective.
        directions: The material directions at rest, or None if positions are held.
        sides: The side that each point lies on, if all of that side is held.
        support: The index of the support, for the reactions.
        offset: The vector at rest from each point to the one that is held, which turns with it.
    """

    owners: Array
    points: Array
    held: Array
    target: Callable[[Parameters], Array]
    _: KW_ONLY
    directions: Array | None = None
    sides: Array | None = None
    support: int | None = None
    offset: Array = field(default_factory=lambda: np.zeros(3))


@dataclass(frozen=True, eq=False)
class LoadScales:
    """Rough peak sizes of the loads and prescribed motions, which set the size of load steps.

    Attributes:
        turn: The largest angle that is prescribed.
        moments, curvature: The curvature that moments cause, and that which the sheet prefers.
        force: The mean force per area, over D.
        stress: The membrane force, over D, that a preferred strain makes in a flat sheet.
        shifts: The least and the greatest displacement of each support, with NaN where it is free.
        moves: Whether any support or obstacle moves.
        obstacle_motion: The greatest displacement of a sphere or cylinder, over its radius.
        walls: The normal of each thing that the sheet may be pushed against, or None for one that
            can push in any direction.
    """

    turn: float = 0.0
    moments: float = 0.0
    curvature: float = 0.0
    force: float = 0.0
    stress: float = 0.0
    shifts: tuple[Array, ...] = ()
    moves: bool = False
    obstacle_motion: float = 0.0
    walls: tuple[Array | None, ...] = ()

    def __add__(self, other: LoadScales) -> LoadScales:
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return replace(
            LoadScales(**sums), turn=max(self.turn, other.turn), moves=bool(sums["moves"])
        )


class Term:
    """One term of the energy, on one mesh. Every method is collective.

    A term keeps any history, such as contact pressures, as named arrays in `State.extras`.

    Attributes:
        name: The term's name in messages.
        integrals: The term's energy over D.
        restraints: The positions and directions that it holds, from which free rigid motions are
            found.
        follower: For a follower load, its name in warnings. It is empty for any other term.
        is_smooth: False for a one-sided constraint, which an extrapolated state could break.
        is_conservative: False for a load with no potential that no `Integral.follows` shows.
        is_opaque: Whether nothing is known of its energy. It may then resist or drive any rigid
            motion, and need have no lower bound.
        has_memory: Whether its energy counts from the start of each load step, as friction's does.
        has_mass: Whether it resists every motion, so that none is free.
        bears_pieces: Whether it may hold up one piece of the sheet on another.
        notes: Sentences on what it has chosen for the user.
        mechanism: Whether it lets a part of the sheet move at no cost.
        reported_in: The key of the summary that lists its force on the sheet, if there is one.
        warnings: Messages about data that are probably not what the user meant.
        singular_points: The points where it applies a concentrated force, the same on every rank.
        point_forces: For each cell near a concentrated force, one cell's share of that force over
            D.
    """

    name = "this term"
    integrals: Sequence[Integral] = ()
    restraints: Sequence[Restraint] = ()
    load_scales = LoadScales()
    follower = reported_in = ""
    is_smooth = is_conservative = True
    is_opaque = mechanism = has_memory = has_mass = bears_pieces = False
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    singular_points: Sequence[Array] = ()
    point_forces: Array | float = 0.0

    def set_parameters(self, parameters: Parameters) -> None:
        """Update the data that depend on the parameters."""

    def set_state(self, state: State) -> None:
        """Update the data that depend on the state."""

    def begin_step(self, state: State, parameters: Parameters) -> None:
        """Take note of the equilibrium that a load step starts from."""

    def before_matrix(self, state: State) -> None:
        """Update the data that only the matrix needs, at each state that one is made for."""

    def admits(self, state: State) -> bool:
        """Return whether a solve can start from a state that another mesh or order has given."""
        return True

    def dissipation(self, state: State) -> float:
        """Return the part of its energy that has been lost since the load step began."""
        return 0.0

    def links(self, labels: Array) -> Array:
        """Return all ranks' pairs of labels that it joins, given a label for each cell."""
        return np.zeros((0, 2), dtype=int)

    def check(self, t: float, start: State | None) -> None:
        """Refuse what cannot be solved up to this load factor, or from this flat start."""

    def initial(self, state: State) -> Mapping[str, Array]:
        """Return the term's entries in `State.extras`, for a state that has none yet."""
        return {}

    def follow(self, before: State, after: State) -> Mapping[str, Array]:
        """Return the term's entries in `State.extras` after a move from `before` to `after`."""
        return {}

    def largest_share(self, state: State, change: Array) -> float:
        """Return the share of a change of the nodes that the term's constraint lets through."""
        return 1.0

    def crosses(self, before: State, after: State) -> bool:
        """Return whether the straight way between two states breaks the term's constraint."""
        return False

    def constraint_force(self, state: State) -> float:
        """Return the sum of the sizes of the forces over D that keep its constraint."""
        return 0.0

    def constraint_forces(self, state: State) -> list[list[float]]:
        """Return the resultants of those forces on the sheet, in the user's units."""
        return []

    def noise(self, state: State) -> float:
        """Return the energy that its constraint puts in a sheet which merely rests against it."""
        return 0.0

    def holding(self, state: State) -> AbstractContextManager[None]:
        """For one block, add the stiffness with which its constraint resists a vibration."""
        return nullcontext()

    def fields(self, state: State) -> Mapping[str, Array]:
        """Return the term's cellwise results, in the user's units."""
        return {}

    def measures(self, state: State) -> Record:
        """Return the term's entries in the summary."""
        return {}

    def errors(self, state: State) -> Array | float:
        """Return the error that the term's own discretisation makes in each cell's energy."""
        return 0.0

    def path_energy(self, state: State) -> float:
        """Return the part of the term's work that depends on the path to the state."""
        return 0.0

    def marks(self, state: State) -> list[Record]:
        """Return the lines, points and arrows that show the term in a picture."""
        return []


class Coupling(Term, ABC):
    """A term that couples points of a shell which are far apart, so that no UFL integral gives it.

    Its methods take the values of the unknowns, of which `fem/coupling.py` makes those points.
    """

    @abstractmethod
    def energy(self, values: Array) -> float:
        """Return the energy over D."""

    @abstractmethod
    def gradient(self, values: Array, carried: State | None = None) -> Array:
        """Return the gradient by the owned unknowns, with a state's carried forces if given."""

    @abstractmethod
    def hessian(self, values: Array, state: State, kept: float) -> csr_array | None:
        """Return the Hessian's owned rows, or None if it is zero. It is convex if `kept` is 0."""
