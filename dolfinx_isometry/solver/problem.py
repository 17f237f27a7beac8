"""A sum of terms on one kinematics, at the parameters that a solver has set."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_isometry.kinematics.base import Kinematics
from dolfinx_isometry.kinematics.constraints import Constraints
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.extensible import Extensible
from dolfinx_isometry.kinematics.integral import Integral, Kind
from dolfinx_isometry.kinematics.isometric import Isometric
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.profiling import event
from dolfinx_isometry.terms.base import Barrier, Drive, Parameters, Skew, Stiff, Term

QUADRATIC = (Kind.LINEAR, Kind.ISOTROPIC, Kind.QUADRATIC)


class Problem:
    """The discrete energy of a plate, divided by its stiffness.

    Attributes:
        integrals: Those of all the terms, at `parameters`.
    """

    def __init__(
        self,
        kinematics: Kinematics,
        terms: Sequence[Term],
        stiffness: float,
        parameters: Parameters,
    ) -> None:
        self.kinematics, self.cells = kinematics, kinematics.cells
        self.terms, self.stiffness = terms, stiffness
        self.drive = sum((term.drive for term in terms), Drive())
        self.restraints = [each for term in terms for each in term.restraints]
        self.constraints = (
            Constraints(kinematics, self.restraints) if isinstance(kinematics, Extensible) else None
        )
        self.stiff = [term for term in terms if isinstance(term, Stiff)]
        self.skew = [term for term in terms if isinstance(term, Skew)]
        self.barrier = next((term for term in terms if isinstance(term, Barrier)), None)
        self.parameters, self.integrals = parameters, self.integrals_at(parameters)

    def add(self, term: Term) -> None:
        """One more term, which has no drive, restraints or extras."""
        self.terms = [*self.terms, term]
        self.integrals = self.integrals_at(self.parameters)

    def integrals_at(self, parameters: Parameters) -> list[Integral]:
        return [integral for term in self.terms for integral in term.integrals(parameters)]

    def set(self, parameters: Parameters) -> None:
        if parameters != self.parameters:
            self.parameters, self.integrals = parameters, self.integrals_at(parameters)

    @contextmanager
    def changed(self, **changes: Any) -> Iterator[None]:
        """Other parameters, for one block."""
        before = self.parameters, self.integrals
        self.set(replace(self.parameters, **changes))
        try:
            yield
        finally:
            self.parameters, self.integrals = before

    def start_compiling(self) -> None:
        """Let the C compiler work on the kernels of all the integrals at once."""
        flat = self.complete(State.flat(self.cells.count))
        if isinstance(self.kinematics, Isometric):
            self.kinematics.start_compiling(flat)
        for integral in self.integrals:
            integral.start_compiling(self.cells, self.kinematics.moved, flat)

    def of_kind(self, *kinds: Kind) -> list[Integral]:
        return [integral for integral in self.integrals if integral.kind in kinds]

    @event("IsoAssembleForms")
    def assemble(self, integrals: Iterable[Integral], state: State, size: int) -> Array:
        """For each cell, the energy and then its derivatives by `size` increments."""
        result = np.zeros((self.cells.count, 1 + size))
        for integral in integrals:
            integral.gradient(self.cells, self.kinematics.moved, state, result)
        return result

    def forces(self, integrals: Sequence[Integral], state: State) -> Array:
        """The derivatives of any integrals, as forces on the Taylor coefficients."""
        quadratic = [each for each in integrals if each.kind in QUADRATIC]
        forces = self.assemble(quadratic, state, Displacement.size)[:, 1:].reshape(-1, 6, 3)
        if nonlinear := [each for each in integrals if each.kind not in QUADRATIC]:
            gradient = self.assemble(nonlinear, state, self.kinematics.moved.size)[:, 1:]
            forces += self.kinematics.forces(state, gradient)
        return forces

    def complete(self, state: State) -> State:
        """The state with the extras of these terms and no others. What it has of them is kept."""
        extras = {name: array for term in self.terms for name, array in term.initial().items()}
        for name, array in state.extras.items():
            if name in extras and extras[name].shape == array.shape:
                extras[name] = array
        return State(state.coefficients, state.frames, state.turned, extras)

    def jumps(self, before: State, after: State) -> bool:
        """Whether the way between two states leads through an obstacle."""
        return self.barrier is not None and self.barrier.is_crossed(before, after)

    def follow(self, before: State, after: State) -> State:
        """A moved state, with its extras brought along."""
        moved = {name: v for term in self.terms for name, v in term.follow(before, after).items()}
        return after.carrying(moved)
