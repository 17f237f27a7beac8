"""One UFL energy on some cells, sides or joints, and the derivatives that UFL takes of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import Enum, Flag, auto
from functools import cached_property

import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem.cells import Cells, Entities
from dolfinx_isometry.fem.kernels import Data, Recipe, runner, start_compiling
from dolfinx_isometry.fem.symbols import Symbols, constants
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array

Energy = Callable[[Displacement, Symbols], ufl.Form]


class Kind(Enum):
    """How an energy depends on the Taylor coefficients. The last is always safe."""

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


@dataclass(frozen=True)
class Stress:
    """How much of the geometric stiffness a matrix has.

    Attributes:
        kept: The share of what can make it indefinite.
        tension: Whether it has the rest.
        squeeze: The most of it that a side may have, over what would buckle its cell alone.
    """

    kept: float
    tension: bool = True
    squeeze: float = 1e100


ALL_STRESS, TENSION_ONLY, NO_STRESS = Stress(1.0), Stress(0.0), Stress(0.0, tension=False)


@dataclass(frozen=True, eq=False)
class Integral:
    """A piece of the energy, divided by the plate's bending stiffness.

    Attributes:
        energy: A function at the top of a module, since its identity names its compiled kernels.
        data: What it finds in its `Symbols`: numbers, arrays, `Cellwise` and `Listed`.
        sampled: Gives more data, which depend on the state.
        nonlinear_in: The unknowns that a nonlinear energy stops the solver from eliminating. It
            may involve the positions only if it lists them.
        model: An energy whose Hessian stands in for a nonlinear one's own. It must be convex when
            the symbol `stress` is 0, and may then keep what `tension` allows. With no model, the
            whole Hessian counts as stress.
        false_work: For a stiff term, the work of the stress that the coefficients `end` have
            beyond that of the linear step from `start` by `change`. Its model has that step's.
        support: The index of the support whose data it involves, for the reactions.
    """

    energy: Energy
    over: Entities
    data: Data = field(default_factory=dict)
    kind: Kind = Kind.NONLINEAR
    _: KW_ONLY
    sampled: Callable[[State], Data] | None = None
    nonlinear_in: Unknowns = Unknowns.ALL
    model: Energy | None = None
    false_work: Energy | None = None
    support: int | None = None

    def gradient(
        self, cells: Cells, moved: type[Displacement], state: State, out: Array | None = None
    ) -> Array:
        """For each owned cell, its share of the energy and then the derivatives by increments."""
        return runner(cells, self.gradient_recipe(moved), self.over, self.all_data(state))(out)

    def hessian(
        self, cells: Cells, moved: type[Displacement], state: State, stress: Stress = ALL_STRESS
    ) -> Callable[..., Array]:
        """A runner that gives each entity's second derivatives."""
        return runner(cells, self.hessian_recipe(moved), self.over, self.all_data(state, stress))

    def falsified(self) -> Integral:
        """The integral whose gradient is the force of a step's false strain."""
        assert self.false_work is not None
        return replace(self, energy=self.false_work)

    def start_compiling(self, cells: Cells, moved: type[Displacement], state: State) -> None:
        """Let the C compiler work on its kernels in the background, the largest first."""
        recipes, data = [], self.all_data(state)
        if self.kind is not Kind.LINEAR:
            scalar = self.kind is Kind.ISOTROPIC and moved.size < Displacement.size
            recipes.append(self.hessian_recipe(AlongX if scalar else moved))
        if self.false_work:
            recipes.append(self.falsified().gradient_recipe(moved))
        for recipe in (*recipes, self.gradient_recipe(moved)):
            start_compiling(cells, recipe, data)

    def gradient_recipe(self, moved: type[Displacement]) -> Recipe:
        nonlinear = self.kind is Kind.NONLINEAR
        return (_value_and_gradient, self.energy, moved if nonlinear else Displacement)

    def hessian_recipe(self, moved: type[Displacement]) -> Recipe:
        own = self.kind is Kind.NONLINEAR or moved is AlongX
        doubtful = self.kind is Kind.NONLINEAR and not self.model
        return (_hessian, self.model or self.energy, moved if own else Displacement, doubtful)

    def all_data(self, state: State, stress: Stress = ALL_STRESS) -> Data:
        switches = {
            "stress": stress.kept,
            "tension": float(stress.tension),
            "squeeze": stress.squeeze,
        }
        sampled = self.sampled(state) if self.sampled else {}
        step = state.step_data() if self.false_work else {}
        return {**state.data(), **step, **switches, **self.data, **sampled}


class AlongX(Displacement):
    """An increment of the first component alone, for the scalar matrix."""

    size = 6

    @cached_property
    def rows(self) -> list[Expr]:
        return [ufl.as_vector([self.increment[a], 0, 0]) for a in range(6)]


def _value_and_gradient(s: Symbols, energy: Energy, moved: type[Displacement]) -> ufl.Form:
    increment = ufl.Coefficient(constants(moved.size))
    test = ufl.TestFunction(constants(1 + moved.size))
    form = energy(moved(s, increment), s)
    # A joint's two cells get half of its energy each.
    share = ufl.avg(test[0]) if form.integrals_by_type("interior_facet") else test[0]
    direction = ufl.as_vector([test[1 + k] for k in range(moved.size)])
    return _times(share, form) + ufl.derivative(form, increment, direction)


def _hessian(s: Symbols, energy: Energy, moved: type[Displacement], doubtful: bool) -> ufl.Form:
    increment = ufl.Coefficient(constants(moved.size))
    form = energy(moved(s, increment), s)
    form = _times(s.stress, form) if doubtful else form
    return ufl.derivative(ufl.derivative(form, increment), increment)


def _times(factor: Expr, form: ufl.Form) -> ufl.Form:
    return ufl.Form([each.reconstruct(each.integrand() * factor) for each in form.integrals()])
