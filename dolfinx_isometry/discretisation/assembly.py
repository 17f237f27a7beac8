"""Compiled terms: their values, and the derivatives that UFL takes of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from petsc4py import PETSc

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc as fem_petsc
from ufl.algorithms import expand_derivatives

from dolfinx_isometry.discretisation.cells import Cells
from dolfinx_isometry.discretisation.jit import compile_form
from dolfinx_isometry.discretisation.kinematics import UNKNOWNS, Displacement, Motion, Term
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.profiling import event, off_the_clock


@dataclass(frozen=True)
class State:
    """A deformation on the owned cells.

    Attributes:
        coefficients: The displacement's Taylor coefficients, (cells, 6, 3).
        frames: Rotations whose first two columns are the barycentres' ∇y, (cells, 3, 3).
        turned: The sum of each cell's turns, in its own frame, (cells, 3).
        pressures: Each obstacle's contact pressure over D, (cells, obstacles).
    """

    coefficients: Array
    frames: Array
    turned: Array
    pressures: Array

    @classmethod
    def flat(cls, count: int, obstacles: int = 0) -> State:
        frames = np.tile(np.eye(3), (count, 1, 1))
        return cls(
            np.zeros((count, 6, 3)), frames, np.zeros((count, 3)), np.zeros((count, obstacles))
        )

    def arrays(self, prefix: str = "") -> dict[str, Array]:
        return {prefix + entry.name: getattr(self, entry.name) for entry in fields(State)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], prefix: str = "") -> State:
        return cls(*(np.ascontiguousarray(arrays[prefix + entry.name]) for entry in fields(State)))


@dataclass(frozen=True)
class CompiledTerm:
    """A term with its forms.

    A quadratic term's gradient is by the 18 coefficients, and its matrix is the scalar one.
    A nonlinear term's are both by the 15 unknowns.
    """

    term: Term
    value: Any
    gradient: Any
    matrix: Any


class Assembler:
    """Holds the state that the forms read, and assembles them."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.coefficients = cells.function((6, 3))
        self.frames = cells.function((3, 3))
        self.turned = cells.function((3,))
        self._stress = cells.constant(1.0)
        self.displacement = Displacement(cells, [self.coefficients[a, :] for a in range(6)])

    def compile(self, term: Term) -> CompiledTerm:
        with off_the_clock("Compile"):
            forms = self._nonlinear(term) if term.nonlinear_in else self._quadratic(term)
            compiled = [form and compile_form(self.cells.comm, form) for form in forms]
        return CompiledTerm(term, *compiled)

    def _quadratic(self, term: Term) -> list[Any]:
        value = term.energy(self.displacement)
        matrix = None
        if not term.linear:
            scalar = ufl.Coefficient(self.cells.space((6,)))
            along_x = [ufl.as_vector([scalar[a], 0, 0]) for a in range(6)]
            energy = term.energy(Displacement(self.cells, along_x))
            matrix = expand_derivatives(ufl.derivative(ufl.derivative(energy, scalar), scalar))
        return [value, ufl.derivative(value, self.coefficients), matrix]

    def _nonlinear(self, term: Term) -> list[Any]:
        increment, zero = ufl.Coefficient(self.cells.space((UNKNOWNS,))), ufl.zero(UNKNOWNS)
        moved, still = (
            Motion(self.cells, self.coefficients, self.frames, self.turned, step)
            for step in (increment, zero)
        )
        value = term.energy(moved)
        curved = term.model(moved, still, self._stress) if term.model else value
        hessian = ufl.derivative(ufl.derivative(curved, increment), increment)
        forms = [value, ufl.derivative(value, increment), hessian]
        return [ufl.replace(expand_derivatives(form), {increment: zero}) for form in forms]

    def load(self, state: State, frames: bool = True) -> None:
        """Make the forms read this state."""
        self.cells.assign(self.coefficients, state.coefficients)
        if frames:
            self.cells.assign(self.frames, state.frames)
            self.cells.assign(self.turned, state.turned, ghosts=False)

    @event("IsoAssembleForms")
    def local_value(self, terms: list[CompiledTerm]) -> float:
        """This rank's share of the terms' sum."""
        return float(sum(fem.assemble_scalar(term.value) for term in terms))

    def gradient(self, terms: list[CompiledTerm], shape: tuple[int, ...]) -> Array:
        return self.vector([term.gradient for term in terms], shape)

    @event("IsoAssembleForms")
    def vector(self, forms: list[Any], shape: tuple[int, ...]) -> Array:
        """The sum of linear forms on one DG0 space, with a row for each owned cell."""
        vector = la.vector(self.cells.index_map, int(np.prod(shape)))
        for form in forms:
            fem.assemble_vector(vector.array, form)
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array.reshape(-1, *shape)[: self.cells.count].copy()

    @event("IsoAssembleForms")
    def add_hessians(self, terms: list[CompiledTerm], matrix: PETSc.Mat, stress: bool) -> None:
        """Without the stress, what is added is positive semi-definite."""
        self._stress.value[...] = stress
        for compiled in terms:
            if stress or compiled.term.model:
                fem_petsc.assemble_matrix(matrix, compiled.matrix)

    @event("IsoScalarMatrix")
    def scalar_matrix(self, terms: list[CompiledTerm]) -> scipy.sparse.bsr_array:
        """The owned rows of the scalar matrix, in 6×6 blocks. The first term couples most."""
        forms = [term.matrix for term in terms if term.matrix is not None]
        matrix = fem.create_matrix(forms[0])
        for form in forms:
            fem.assemble_matrix(matrix, form)
        matrix.scatter_reverse()
        # An owned cell's neighbours are all among the mesh's ghosts, which come first.
        count, index_map = self.cells.count, self.cells.index_map
        pointers = matrix.indptr[: count + 1].astype(np.int32)
        blocks = matrix.data.reshape(-1, 6, 6)[: pointers[-1]].copy()
        shape = (6 * count, 6 * (count + index_map.num_ghosts))
        columns = matrix.indices[: pointers[-1]].copy()
        return scipy.sparse.bsr_array((blocks, columns, pointers), shape=shape, blocksize=(6, 6))
