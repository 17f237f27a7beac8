"""The energy as the methods see it: a function of the unknowns, and a way to move among them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.fem.taylor import GRADIENT, defects
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.integral import Kind
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.solver.problem import QUADRATIC, Problem
from dolfinx_isometry.solver.rigid_modes import RigidModes
from dolfinx_isometry.terms.base import Parameters, Penalty


@dataclass(frozen=True)
class Foresight:
    """The stresses that a step's linearisation foresaw, free of the false ones that it added.

    Attributes:
        membrane: The quadratic terms' forces on the gradient, in each cell's frame, (cells, 2, 3).
        start, change: The coefficients that the step began at, and their change to first order.
        scale: A factor on the other terms' stresses.
    """

    membrane: Array
    start: Array
    change: Array
    scale: float = 1.0


@dataclass(frozen=True)
class Point(State):
    """A state with its energy and derivatives.

    Attributes:
        energy: E/D.
        quadratic_energy: The part of it that the quadratic terms give.
        forces: That part's derivative by the coefficients, (cells, 6, 3).
        gradient: The whole energy's derivative by the unknowns that are free.
        foresight: What an isometric sheet's matrix uses under a tight penalty.
    """

    energy: float
    quadratic_energy: float
    forces: Array
    gradient: Array
    foresight: Foresight | None = None


class Energy(ABC):
    """One for each kinematics.

    Attributes:
        largest_turn: How far one correction may turn the sheet, in radians.
        diagonal: About the stiffness of each Taylor coefficient, (cells, 6).
        respond: Gives the step that the last factor asks for under some forces.
    """

    largest_turn: float
    diagonal: Array
    respond: Callable[[Array], Array]

    def __init__(self, problem: Problem, modes: RigidModes) -> None:
        self.problem, self.modes = problem, modes
        self.cells, self.kinematics = problem.cells, problem.kinematics

    @property
    @abstractmethod
    def carries_stress(self) -> bool:
        """Whether it is so stiff that its matrices use the stress that the last step foresaw."""

    def stiffened(self, point: Point, before: Penalty, balanced: State) -> Point:
        """The point, with the stress that a state nearby had under the penalty before."""
        return point

    def set(self, parameters: Parameters) -> None:
        self.problem.set(parameters)

    @abstractmethod
    def move(self, point: Point, step: Array, share: float = 1.0) -> Point:
        """The point that a step leads to, which is this share of a Newton step."""

    @abstractmethod
    def correct(self, point: Point, step: Array) -> Point:
        """A later step on the same factor. It mostly removes false strain, so it is not bent, and
        leaves the carried stress alone.
        """

    @abstractmethod
    def gradient(self, state: State, forces: Array, nonlinear: Array | None) -> Array:
        """From the quadratic terms' forces, and the others' derivatives by the increments."""

    def relax(self, state: State) -> Point:
        """The state with any unknowns that are eliminated at their best values."""
        return self.measure(state)

    def drawn(self, state: State) -> State:
        """The state shifted, with no turn, towards supports that hold it by a penalty."""
        return state

    def refresh(self, point: Point) -> Point:
        """A point from `move`, with no rounding left over from the way there."""
        return point

    def measure(self, state: State) -> Point:
        parts = self.problem.assemble(self.problem.of_kind(*QUADRATIC), state, Displacement.size)
        forces = np.ascontiguousarray(parts[:, 1:]).reshape(-1, 6, 3)
        return self.complete(state, total(self.cells.comm, parts[:, 0]), forces)

    def complete(self, state: State, quadratic: float, forces: Array) -> Point:
        energy, nonlinear = quadratic, None
        if integrals := self.problem.of_kind(Kind.NONLINEAR):
            parts = self.problem.assemble(integrals, state, self.kinematics.moved.size)
            energy, nonlinear = energy + total(self.cells.comm, parts[:, 0]), parts[:, 1:]
        pose = state.coefficients, state.frames, state.turned, state.extras
        return Point(*pose, energy, quadratic, forces, self.gradient(state, forces, nonlinear))

    def defects(self, state: State) -> Array:
        """How far each cell is from an isometry."""
        return defects(state.coefficients)

    def rounding(self, state: State) -> float:
        """The energy that rounding the coefficients alone can put in a state."""
        sizes = np.einsum("nai,nai->na", state.coefficients, state.coefficients)
        sizes[:, GRADIENT] += 1
        return float(np.finfo(float).eps) ** 2 * total(
            self.cells.comm, np.vdot(sizes, self.diagonal)
        )

    def destroy(self) -> None:  # noqa: B027
        """Free its PETSc objects."""
