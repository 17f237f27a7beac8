"""The base of both models: an energy that is a sum of terms, assembled from their UFL forms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import ClassVar

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_isometry.fem.forms import Form
from dolfinx_isometry.fem.transfer import Stored
from dolfinx_isometry.fem.vectors import spare_axis
from dolfinx_isometry.models import derivatives
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.plate.options import DEFAULT_TOLERANCES, Options
from dolfinx_isometry.profiling import event
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import ALL_STRESS, Iterate, Parameters, S, State, Stress, System
from dolfinx_isometry.terms.base import EnergyForm, Integral, Kind, LoadScales, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.deformation import Deformation

PREFIX = "isometry_"
# The energy is a difference, so it is resolved only down to this part of its terms.
CANCELLATION = 1e-3
# A definite factor still proves stability after the slopes and the stress have changed by the
# fraction SAME_MATRIX, or by ROUGHLY_THE_SAME for a state that is not reported.
SAME_MATRIX, ROUGHLY_THE_SAME = 2e-3, 0.2

MoreTerms = Sequence[Callable[[Body], Term]]


class Model(System[S]):
    """A `System` whose energy is a sum of terms. It also stores states, and gives their forces.

    Attributes:
        deformation: The class that gives the terms the displacement and the position in UFL.
        is_tethered: Whether free rigid motions need a tether even without follower loads.
        order: The order of the element, if that can be chosen.
        data: The functions and constants that every integral finds in its `Symbols`.
        first: The parameters of the load path at t = 0.
    """

    deformation: ClassVar[type[Deformation]]
    is_tethered = False
    order: int | None = None
    first: Parameters

    def set_up(self, body: Body, options: Options, state: fem.Function) -> None:
        """Start with no terms, and with this function for the unknowns."""
        self.body, self.options, self.cells = body, options, body.cells
        self.comm, cells = body.cells.comm, body.cells
        self.data = {"state": state, "frozen": state.copy(), "rest": cells.function(cells.rest)}
        self.data |= {"t": cells.constant(0.0), "kept": cells.constant(1.0)}
        self.data |= {"orientation": cells.cellwise(cells.orientations)}
        self.data |= {"axis": cells.constant(body.section.axis)}
        self.data |= {"spare": cells.constant(spare_axis(body.section.axis))}
        self.terms: list[Term] = []
        self.parameters = self.first
        self._forms: dict[
            tuple[Callable[..., ufl.Form], Integral, tuple[EnergyForm, ...]], Form
        ] = {}
        self._loaded: State | None = None
        self._last_definite: tuple[Array, Array, Parameters, float] | None = None

    def add(self, *terms: Term) -> None:
        """Add terms to the energy."""
        self.terms += terms
        self.load_scales = sum((term.load_scales for term in self.terms), LoadScales())
        self.restraints = [each for term in self.terms for each in term.restraints]
        self.ramps = self.body.loading.ramps
        for term in terms:
            term.set_parameters(self.parameters)

    @contextmanager
    def without(self, *left_out: Term | None) -> Iterator[None]:
        """Leave some terms out for one block."""
        terms, self.terms = self.terms, [each for each in self.terms if each not in left_out]
        try:
            yield
        finally:
            self.terms = terms

    @contextmanager
    def holding(self, state: S) -> Iterator[None]:
        """For one block, add the stiffness with which contact resists a small motion."""
        with ExitStack() as stack:
            for term in self.terms:
                stack.enter_context(term.holding(state))
            yield

    def opaque_integrals(self) -> list[Integral]:
        """Return the integrals of the energies that the user has written."""
        return [each for term in self.terms if term.is_opaque for each in term.integrals]

    def integrals(self, *kinds: Kind) -> list[Integral]:
        """Return the terms' integrals of these kinds, or of any."""
        found = [each for term in self.terms for each in term.integrals]
        return [each for each in found if each.kind in kinds] if kinds else found

    def set(self, parameters: Parameters) -> None:
        if parameters != self.parameters:
            if (parameters.t, parameters.blend) != (self.parameters.t, self.parameters.blend):
                self._loaded = None  # An obstacle may have moved.
            self.parameters, self.data["t"].value[...] = parameters, parameters.t
            self.body.section.set_parameters(parameters)
            for term in self.terms:
                term.set_parameters(parameters)

    def load(self, state: S) -> None:
        """Put a state in the functions that the forms read."""
        if state is not self._loaded:
            self._loaded = state
            self.assign(self.data["state"], state.nodes)
            self.data["frozen"].x.array[:] = self.data["state"].x.array
            for term in self.terms:
                term.set_state(state)

    def form(self, recipe: Callable[..., ufl.Form], integral: Integral, *more: EnergyForm) -> Form:
        """Return the form that a recipe of `derivatives` makes of an integral.

        Args:
            more: An energy to use in place of the integral's own, with the same data.
        """
        if (key := (recipe, integral, more)) not in self._forms:
            written = (recipe, self.deformation, *(more or [integral.energy]))
            self._forms[key] = Form(
                self.cells, written, {**self.data, **integral.data}, integral.over
            )
        return self._forms[key]

    def hessian_form(self, integral: Integral) -> Form:
        """Return an integral's Hessian, with the stress scaled by the datum `kept`."""
        if integral.approximation or integral.kind is not Kind.NONLINEAR:
            return self.form(
                derivatives.hessian, integral, integral.approximation or integral.energy
            )
        return self.form(derivatives.kept_hessian, integral)

    @event("IsoAssembleForms")
    def value(self, integrals: Iterable[Integral]) -> float:
        """Return the energy of some integrals at the loaded state."""
        return total(self.comm, [self.form(derivatives.value, each).scalar() for each in integrals])

    @event("IsoAssembleForms")
    def residual(
        self, integrals: Iterable[Integral], recipe: Callable[..., ufl.Form] = derivatives.residual
    ) -> Array:
        """Return the integrals' gradient at the loaded state, by the owned unknowns."""
        vector = self.data["state"].x
        zeros = np.zeros(vector.index_map.size_local * vector.block_size)
        return sum((self.form(recipe, each).vector() for each in integrals), zeros)

    def follow(self, before: State, after: S) -> S:
        """Return `after`, with the terms' extras updated for the move from `before`."""
        moved = {name: v for term in self.terms for name, v in term.follow(before, after).items()}
        return after.carrying(moved)

    def with_extras(self, state: S, stored: Stored) -> S:
        """Return the state with the terms' extras, taken from `stored` where they fit."""
        extras = {name: v for term in self.terms for name, v in term.initial(state).items()}
        fitting = (name for name in extras if np.shape(stored.get(name, ())) == extras[name].shape)
        return state.carrying(extras | {name: stored[name] for name in fitting})

    @property
    def is_conservative(self) -> bool:
        follows = any(each.follows for each in self.integrals())
        return not follows and all(term.is_conservative for term in self.terms)

    @property
    def is_smooth(self) -> bool:
        return all(term.is_smooth for term in self.terms)

    @property
    def is_bounded(self) -> bool:
        return not any(term.is_opaque for term in self.terms)

    @property
    def has_memory(self) -> bool:
        return any(term.has_memory for term in self.terms)

    def begin_step(self, state: S, parameters: Parameters) -> None:
        for term in self.terms:
            term.begin_step(state, parameters)
        self._loaded = None

    def dissipation(self, state: S) -> float:
        return sum(term.dissipation(state) for term in self.terms)

    def largest_share(self, iterate: Iterate[S], step: Array) -> float:
        if self.is_smooth and not self.touches_itself:
            return 1.0
        change = self.nodal(iterate.state, step)
        return min(term.largest_share(iterate.state, change) for term in self.terms)

    def crosses(self, before: S, after: S) -> bool:
        return any(term.crosses(before, after) for term in self.terms)

    def noise(self, state: S) -> float:
        """Return the energy below which the sheet merely rests against its constraints."""
        return sum(term.noise(state) for term in self.terms)

    def dead_loads(self, state: S) -> tuple[Array, Array]:
        """Return `loads` for all the forces that are fixed in direction."""
        return self.loads(self.integrals(Kind.LINEAR), state)

    def follower_loads(self, state: S) -> tuple[Array, Array]:
        """Return `loads` for all the loads that turn with the sheet, or have no potential."""
        return self.loads(
            [each for term in self.terms if term.follower for each in term.integrals], state
        )

    def applied_forces(self, state: S) -> tuple[Array, Array]:
        return self.dead_loads(state)[0], self.loads(self.integrals(Kind.NONLINEAR), state)[0]

    def joints(self, iterate: Iterate[S]) -> Record:
        """Return the summary's entries for the rigid parts and the ties."""
        return {}

    def energy_scale(
        self, iterate: Iterate[S], tolerance: float = DEFAULT_TOLERANCES["residual"]
    ) -> float:
        # A sheet that only lies on a floor has no energy, but its weight gives a scale.
        weight = sum(term.constraint_force(iterate.state) for term in self.terms)
        return max(
            super().energy_scale(iterate, tolerance), CANCELLATION * weight * self.cells.length
        )

    def factorise(self, iterate: Iterate[S], shift: float, stress: Stress = ALL_STRESS) -> bool:
        shift, self._last_definite = max(shift, self.least_shift), None
        for term in self.terms:
            term.before_matrix(iterate.state)
        definite = super().factorise(iterate, shift, stress)
        if definite and stress.kept == 1 and self.carries_stress and self.is_smooth:
            stresses = self.membrane_stress(iterate)
            self._last_definite = iterate.state.frames, stresses, self.parameters, shift
        return definite

    def proves_stable(self, iterate: Iterate[S], rough: bool) -> bool:
        """Return whether the last factor was of H, was definite, and is still nearly right."""
        if self._last_definite is None or self._last_definite[2] != self.parameters:
            return False
        (frames, before, _, shift), now = self._last_definite, self.membrane_stress(iterate)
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
        """Refuse options that the model's matrices show to be unusable."""

    def shed(self) -> None:
        """Free the factor, and whatever else the next factorisation makes anew."""
        self.factor.forget()
        self._last_definite = None

    def close(self) -> None:
        """Free the PETSc objects."""
        self.factor.destroy()

    def named_forms(self) -> dict[str, fem.Form]:
        """Return the forms that have been assembled so far."""
        names = {each: term.name for term in self.terms for each in term.integrals}
        return {
            f"{names.get(integral)}: {recipe.__name__} {index}": form.dolfinx
            for index, ((recipe, integral, _), form) in enumerate(self._forms.items())
        }

    def step_space(self) -> fem.FunctionSpace:
        """Return the function space in which steps lie."""
        return self.data["state"].function_space

    def follow_supports(self, iterate: Iterate[S], lift: Callable[[S], S]) -> Iterate[S]:
        """Return a start for supports that have moved. `lift` clears it of obstacles."""
        return self.evaluate(lift(iterate.state))

    @abstractmethod
    def open(self, least_shift: float, floating: bool) -> None:
        """Make the matrix. `floating` says whether M must resist translations too."""

    @abstractmethod
    def assign(self, function: fem.Function, nodes: Array) -> None:
        """Set a function like the datum `state` to a displacement at the cells' nodes."""

    @abstractmethod
    def restored(self, arrays: Stored | None = None) -> S:
        """Return the state nearest to arrays that either model stored, or that at rest."""

    @abstractmethod
    def stored(self, state: S) -> dict[str, Array]:
        """Return a state as arrays over the cells, which do not depend on the partition."""

    @abstractmethod
    def loads(self, integrals: Sequence[Integral], state: S) -> tuple[Array, Array]:
        """Return the forces that integrals put on each cell's nodes, and the cell couples."""

    @abstractmethod
    def displaced(self, state: S, shifts: Array, turns: Array) -> S:
        """Return the state after each cell's rigid motion y → y + shift + turn·y."""

    @abstractmethod
    def lifted(self, state: S, shifts: Array) -> S:
        """Return the state with each contact point moved by about its row of `shifts`."""

    @abstractmethod
    def membrane_stress(self, iterate: Iterate[S]) -> Array:
        """Return the stress in the sheet's plane that the matrix uses, (cells, components)."""

    @abstractmethod
    def defects(self, iterate: Iterate[S]) -> Array:
        """Return the isometry defect |∇yᵀ∇y − g| in each cell, where g is the target metric."""

    @abstractmethod
    def support_loads(self, iterate: Iterate[S], about: Array) -> tuple[Array, Array]:
        """Return each support's force and moment, (supports, 6), and the residual's resultant."""
