"""What the solver may ask of a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_isometry.fem.factor import Factor
from dolfinx_isometry.fem.forms import Form
from dolfinx_isometry.models import derivatives
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import event
from dolfinx_isometry.terms.base import Barrier, Drive, Integral, Kind, Parameters, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.deformation import Deformation, State

PREFIX = "isometry_"
# The energy is a difference, so it is resolved only down to this part of its terms.
CANCELLATION = 1e-3
# A factor still shows stability after the slopes and the stress have changed by this much, for a
# state that is reported and for one that is only passed through.
SAME_MATRIX, ROUGHLY_THE_SAME = 2e-3, 0.2

MoreTerms = Sequence[Callable[[Body], Term]]


@dataclass(frozen=True, eq=False)
class Iterate:
    """A state with its energy and derivatives.

    Attributes:
        energy: E/D.
        scale: What a change of that is relative to.
        gradient: Its derivative by the owned unknowns that are free.
    """

    state: Any
    energy: float
    scale: float
    gradient: Array


@dataclass(frozen=True)
class Stress:
    """How much of the geometric stiffness a matrix has.

    Attributes:
        kept: The share of what can make it indefinite.
        tension: Whether it has the rest.
    """

    kept: float
    tension: bool = True


ALL_STRESS, TENSION_ONLY, NO_STRESS = Stress(1.0), Stress(0.0), Stress(0.0, tension=False)


class Model(ABC):
    """A plate's discrete energy over D on one mesh, at the parameters that a solver has set.

    A step is an array over the owned unknowns. Every method is collective.

    Attributes:
        deformation: How its terms see the sheet in UFL.
        largest_turn: How far one step may turn the sheet, in radians.
        is_tethered: Whether its loose pieces need a tether even if no load follows them.
        rounding_cause: What to blame if rounding makes its matrix indefinite.
        order: Of its element, if that can be chosen.
        data: What every integral finds in its `Symbols`.
        ramps: Those that its data follow.
        first: The parameters of the load path at t = 0.
        factor: Its matrix H + M/τ, from `open` until `close`.
        metric: The diagonal of M.
        least_shift: 0, or for a sheet with rigid motions just enough of M to lift them.
    """

    deformation: ClassVar[type[Deformation]]
    largest_turn: ClassVar[float]
    is_tethered = False
    rounding_cause: ClassVar[str]
    order: int | None = None
    factor: Factor
    metric: Array

    def set_up(self, body: Body, options: Options, state: fem.Function) -> None:
        """Start with no terms, and with this function for the unknowns."""
        self.body, self.options, self.cells = body, options, body.cells
        self.comm, cells = body.cells.comm, body.cells
        self.data = {"state": state, "still": state.copy(), "rest": cells.function(cells.rest)}
        self.data |= {"t": cells.constant(0.0), "kept": cells.constant(1.0)}
        self.data |= {"orientation": cells.cellwise(cells.orientations)}
        self.terms: list[Term] = []
        self.first = self.parameters = Parameters()
        self.least_shift, self.newton_steps = 0.0, 0
        self._forms: dict[tuple[Any, ...], Form] = {}
        self._loaded: State | None = None
        self._definite: tuple[Array, Array, Parameters, float] | None = None

    def add(self, *terms: Term) -> None:
        """More terms of the energy."""
        self.terms += terms
        self.drive = sum((term.drive for term in self.terms), Drive())
        self.restraints = [each for term in self.terms for each in term.restraints]
        self.barrier = next((term for term in self.terms if isinstance(term, Barrier)), None)
        self.ramps = self.body.loading.ramps
        for term in terms:
            term.set_parameters(self.parameters)

    def integrals(self, *kinds: Kind) -> list[Integral]:
        """The terms' integrals of these kinds, or of any."""
        found = [each for term in self.terms for each in term.integrals]
        return [each for each in found if each.kind in kinds] if kinds else found

    def set(self, parameters: Parameters) -> None:
        """Evaluate at these parameters from now on."""
        if parameters != self.parameters:
            if (parameters.t, parameters.blend) != (self.parameters.t, self.parameters.blend):
                self._loaded = None  # An obstacle may have moved.
            self.parameters, self.data["t"].value[...] = parameters, parameters.t
            for term in self.terms:
                term.set_parameters(parameters)

    def distance(self, t: float) -> float:
        """How far `blend` has to lead the data at a load factor, as a share of `drive`."""
        return self.body.loading.distance(t)

    @contextmanager
    def changed(self, **changes: Any) -> Iterator[None]:
        """Other parameters, for one block."""
        before = self.parameters
        self.set(replace(before, **changes))
        try:
            yield
        finally:
            self.set(before)

    def load(self, state: State) -> None:
        """Put a state in the functions that the forms read."""
        if state is not self._loaded:
            self._loaded = state
            self.assign(self.data["state"], state.nodes)
            self.data["still"].x.array[:] = self.data["state"].x.array
            for term in self.terms:
                term.set_state(state)

    def form(self, recipe: Callable[..., ufl.Form], integral: Integral, *more: Any) -> Form:
        """One of `derivatives` of an integral's energy, or of the first of `more`."""
        if (key := (recipe, integral, *more)) not in self._forms:
            written = (recipe, self.deformation, *(more or [integral.energy]))
            self._forms[key] = Form(
                self.cells, written, {**self.data, **integral.data}, integral.over
            )
        return self._forms[key]

    def hessian_form(self, integral: Integral) -> Form:
        """An integral's part of the matrix, with as much stress as the datum `kept` says."""
        if integral.approximation or integral.kind is not Kind.NONLINEAR:
            return self.form(
                derivatives.hessian, integral, integral.approximation or integral.energy
            )
        return self.form(derivatives.kept_hessian, integral)

    @event("IsoAssembleForms")
    def value(self, integrals: Iterable[Integral]) -> float:
        """The energy of some integrals at the loaded state."""
        return total(self.comm, [self.form(derivatives.value, each).scalar() for each in integrals])

    @event("IsoAssembleForms")
    def residual(self, integrals: Iterable[Integral], recipe: Any = derivatives.residual) -> Array:
        """Their derivative there by the owned unknowns of the datum `state`."""
        vector = self.data["state"].x
        zeros = np.zeros(vector.index_map.size_local * vector.block_size)
        return sum((self.form(recipe, each).vector() for each in integrals), zeros)

    def follow(self, before: State, after: Any) -> Any:
        """A moved state, with the terms' extras brought along."""
        moved = {name: v for term in self.terms for name, v in term.follow(before, after).items()}
        return after.carrying(moved)

    def with_extras(self, state: Any, stored: Mapping[str, Array]) -> Any:
        """A state with the extras of these terms, taken from `stored` where they fit."""
        extras = {name: v for term in self.terms for name, v in term.initial(state).items()}
        fitting = (name for name in extras if np.shape(stored.get(name, ())) == extras[name].shape)
        return state.carrying(extras | {name: stored[name] for name in fitting})

    def crosses(self, before: State, after: State) -> bool:
        """Whether the way between two states leads through an obstacle."""
        return self.barrier is not None and self.barrier.is_crossed(before, after)

    def factorise(self, iterate: Iterate, shift: float, stress: Stress = ALL_STRESS) -> bool:
        """Factorise H + shift·M, and say whether it is positive definite."""
        self.assemble(iterate, shift := max(shift, self.least_shift), stress)
        definite, self._definite = self.factor.factorise() == 0, None
        if definite and stress.kept == 1 and self.carries_stress:
            stresses = self.membrane_stress(iterate)
            self._definite = iterate.state.frames, stresses, self.parameters, shift
        return definite

    def proves_stable(self, iterate: Iterate, rough: bool) -> bool:
        """Whether the last factor was of H itself and definite, and little has changed since."""
        if self._definite is None or self._definite[2] != self.parameters:
            return False
        (frames, before, _, shift), now = self._definite, self.membrane_stress(iterate)
        squares = [self.cells.areas @ (each**2).sum(axis=1) for each in (now - before, now)]
        change, size = np.sqrt(reduce(self.comm, squares) / self.cells.area)
        # A stress of D/L² is about what it takes to buckle the softest sheet.
        changes = (
            largest(self.comm, np.abs(iterate.state.frames - frames)),
            change / (size + self.cells.length**-2),
            (shift - self.least_shift) * self.cells.length**2,
        )
        return bool(max(changes) < (ROUGHLY_THE_SAME if rough else SAME_MATRIX))

    def check(self) -> None:  # noqa: B027
        """Refuse options that its matrices show to be unusable."""

    def close(self) -> None:
        """Free the PETSc objects."""
        self.factor.destroy()

    def solve(self, forces: Array) -> Array:
        """The step that the last factor gives for these forces."""
        return self.factor.solve(forces)

    def named_forms(self) -> dict[str, fem.Form]:
        """The forms that have been assembled so far."""
        names = {each: term.name for term in self.terms for each in term.integrals}
        return {
            f"{names.get(integral)}: {recipe.__name__} {index}": form.dolfinx
            for index, ((recipe, integral, *_), form) in enumerate(self._forms.items())
        }

    def step_space(self) -> fem.FunctionSpace:
        """The space whose owned unknowns a step has."""
        return self.data["state"].function_space

    def shape(self, state: Any) -> Array:
        """The displacement for results, at the nodes of any degree."""
        return state.nodes

    def penalties(self) -> list[float] | None:
        """η₀ and η₁, if it has them."""
        return None

    def drawn(self, iterate: Iterate, lift: Callable[[Any], Any]) -> Iterate:
        """A start clear of the obstacles, by `lift`, after the supports have moved."""
        return self.evaluate(lift(iterate.state))

    @property
    @abstractmethod
    def carries_stress(self) -> bool:
        """Whether it is so stiff that its matrix uses the stress that the last step predicted."""

    @abstractmethod
    def open(self, least_shift: float, floating: bool) -> None:
        """Make the matrix. `floating` says whether M must resist translations too."""

    @abstractmethod
    def assign(self, function: fem.Function, nodes: Array) -> None:
        """Set a function like the datum `state` to a displacement at the cells' nodes."""

    @abstractmethod
    def restored(self, arrays: Mapping[str, Array] | None = None) -> Any:
        """The state nearest to what any model has `stored` on these cells, or that at rest."""

    @abstractmethod
    def stored(self, state: Any) -> dict[str, Array]:
        """A state as arrays over the cells, which do not depend on the partition."""

    @abstractmethod
    def evaluate(self, state: Any) -> Iterate:
        """The energy and its gradient."""

    @abstractmethod
    def move(self, iterate: Any, step: Array, share: float = 1.0) -> Iterate:
        """The retraction along a step, which is this share of a Newton step."""

    @abstractmethod
    def turns(self, iterate: Iterate, step: Array) -> float:
        """About the largest angle by which a step turns any part of the sheet."""

    @abstractmethod
    def nodal(self, state: Any, step: Array) -> Array:
        """How a step moves the cells' nodes, to first order."""

    @abstractmethod
    def generalised(self, state: Any, forces: Array) -> Array:
        """The transpose of `nodal`."""

    @abstractmethod
    def loads(self, integrals: Sequence[Integral], state: Any) -> tuple[Array, Array]:
        """The forces that some integrals put on each cell's nodes, and the couple on each cell."""

    @abstractmethod
    def left_out(self, iterate: Iterate, step: Array) -> Array:
        """What the true Jacobian has beyond the symmetric matrix, times a step.

        Only integrals that are marked `follows` count, and an isometry's pressure is not.
        """

    @abstractmethod
    def displaced(self, state: Any, shifts: Array, turns: Array) -> Any:
        """The state after each cell's rigid motion y → y + shift + turn·y."""

    @abstractmethod
    def lifted(self, state: Any, shifts: Array) -> Any:
        """The state with each point of contact moved about as far as (cells, points, 3) asks."""

    @abstractmethod
    def assemble(self, iterate: Any, shift: float, stress: Stress) -> None:
        """Form H + shift·M."""

    @abstractmethod
    def membrane_stress(self, iterate: Any) -> Array:
        """The stress in the sheet's plane that the matrix uses, (cells, components)."""

    @abstractmethod
    def rounding(self, state: Any) -> float:
        """The energy that rounding alone can put in a state."""

    @abstractmethod
    def defects(self, iterate: Any) -> Array:
        """|∇yᵀ∇y − I| in each cell."""

    @abstractmethod
    def kinks(self, state: Any) -> Array:
        """The angle at which the sheet kinks across each side, (cells, 3), but for creases."""

    @abstractmethod
    def support_loads(self, iterate: Any, about: Array) -> tuple[Array, Array]:
        """Each support's force and moment on the sheet, (supports, 6), and the residual's."""
