"""The energy as a function on the constraint, with the free coefficients eliminated."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from dolfinx import fem

from dolfinx_isometry.discretisation import stiefel
from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.jit import compile_expression
from dolfinx_isometry.discretisation.kinematics import UNKNOWNS, Unknowns
from dolfinx_isometry.discretisation.pieces import Freedom
from dolfinx_isometry.discretisation.problem import Penalty, Problem
from dolfinx_isometry.discretisation.tangent import pull_back, push_forward
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem.taylor import FLAT_GRADIENT, FREE, GRADIENT, HESSIAN, VALUE
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.profiling import event
from dolfinx_isometry.solver.factor import Factor

# Keeps the scalar matrix of a floating sheet regular. It acts on increments, so adds no stress.
GROUNDING = 1e-11


@dataclass(frozen=True)
class Point(State):
    """A state with its energy and derivatives.

    Attributes:
        energy: E/D.
        quadratic_energy: The part of it that the quadratic terms give.
        forces: That part's derivative by the coefficients, (cells, 6, 3).
        gradient: The whole energy's derivative by the 15 unknowns, (cells, 15).
    """

    energy: float
    quadratic_energy: float
    forces: Array
    gradient: Array


class Landscape:
    """Moves along the constraint, and minimises over what one constant factor can eliminate."""

    def __init__(self, problem: Problem, freedom: Freedom, options: Mapping[str, Any]) -> None:
        self.problem, self.cells, self.freedom = problem, problem.cells, freedom
        self._options = {name: v for name, v in options.items() if name.startswith("mat_mumps")}
        self._frames, self._omega = self.cells.function((3, 3)), self.cells.function((3,))
        self._buffers: dict[int, fem.Function] = {}
        self._factor: Factor | None = None
        self._assembled_for: Penalty | None = None
        self._factorised = False

    def set_penalty(self, penalty: Penalty) -> None:
        """Assemble and factorise the scalar matrix, unless that has been done."""
        self.assemble(penalty)
        if not self._factorised:
            self._factorise_scalar()
            self._factorised = True

    def assemble(self, penalty: Penalty) -> None:
        self.problem.set_penalty(penalty)
        if penalty == self._assembled_for:
            return
        self._assembled_for, self._factorised = penalty, False
        self.matrix = self.problem.scalar_matrix()
        nonlinear_in = Unknowns.NONE
        for compiled in self.problem.nonlinear:
            nonlinear_in |= compiled.term.nonlinear_in
        self._exact = Unknowns.POSITION not in nonlinear_in
        self._inner = VALUE if Unknowns.HESSIAN in nonlinear_in else FREE
        self._outer = [row for row in range(6) if row not in self._inner]
        self._coupling = _part(self.matrix, self._inner, self._outer)

    def scalar_factor(self, size: int) -> Factor:
        """An empty matrix with A's sparsity and some of its rows."""
        return Factor(self.cells, self.matrix, size, "isometry_scalar_", self._options)

    def _factorise_scalar(self) -> None:
        size = len(self._inner)
        if self._factor is None or self._factor.size != size:
            self.destroy()
            self._factor = self.scalar_factor(size)
        factor = self._factor
        blocks = self.matrix.data[np.ix_(factor.upper, self._inner, self._inner)]
        own = factor.rows == factor.columns
        self.diagonal = np.einsum("nii->ni", self.matrix.data[factor.upper[own]]).copy()
        if self.freedom.floating:
            blocks[own, 0, 0] += GROUNDING * (blocks[own, 0, 0] + 1 / self.cells.areas)
        factor.matrix.zeroEntries()
        factor.add(factor.rows, factor.columns, blocks)
        if factor.factorise():
            raise InputError(
                f"the penalty {list(self.problem.penalty[:2])} leaves the energy without a lower "
                "bound on this mesh: raise it, or improve the mesh's thinnest cells"
            )

    @cached_property
    def _about_axis(self) -> fem.Expression:
        return compile_expression(self.cells.comm, stiefel.about_axis(self._frames, self._omega))

    @cached_property
    def _along_geodesic(self) -> fem.Expression:
        moved = stiefel.along_geodesic(self._frames, self._omega)
        return compile_expression(self.cells.comm, moved)

    @event("IsoExponential")
    def turn(self, frames: Array, omega: Array, geodesic: bool = False) -> Array:
        self.cells.assign(self._frames, frames, ghosts=False)
        self.cells.assign(self._omega, omega, ghosts=False)
        return self.cells.evaluate(self._along_geodesic if geodesic else self._about_axis)

    def with_ghosts(self, values: Array) -> Array:
        """Rows (cells, k, 3) with the ghost cells' appended, valid until the next call."""
        if self.cells.comm.size == 1:
            return values
        size = values.shape[1]
        if size not in self._buffers:
            self._buffers[size] = self.cells.function((size, 3))
        return self.cells.assign(self._buffers[size], values)

    @event("IsoScalarProduct")
    def apply(self, matrix: scipy.sparse.bsr_array, values: Array) -> Array:
        """A scalar block matrix times each of three components."""
        product = matrix @ self.with_ghosts(values).reshape(-1, 3)
        return product.reshape(len(values), matrix.blocksize[0], 3)

    def measure(self, state: State) -> Point:
        """Evaluate the forms afresh. They take jumps first, so they round far less than A·u."""
        assembler, terms = self.problem.assembler, self.problem.quadratic
        assembler.load(state, frames=False)
        return self._complete(
            state, assembler.local_value(terms), assembler.gradient(terms, (6, 3))
        )

    def relax(self, state: State) -> Point:
        """The state with the eliminated coefficients at their best values."""
        point = self.measure(state)
        return self.move(point, np.zeros_like(point.gradient)) if self._exact else point

    @event("IsoMove")
    def move(self, point: Point, step: Array, geodesic: bool = False) -> Point:
        """The point that a step in the 15 unknowns leads to."""
        omega = step[:, :3]
        frames = self.turn(point.frames, omega, geodesic)
        coefficients = point.coefficients.copy()
        coefficients[:, GRADIENT] = frames.transpose(0, 2, 1)[:, :2] - FLAT_GRADIENT
        if self._inner == VALUE:
            # Turning these with the frame keeps a normal curvature normal.
            local = point.coefficients[:, HESSIAN] @ point.frames
            local += step[:, 6:].reshape(-1, 3, 3) - np.cross(omega[:, None], local)
            coefficients[:, HESSIAN] = local @ frames.transpose(0, 2, 1)
        state = State(coefficients, frames, point.turned + omega, point.pressures)

        change = coefficients[:, self._outer] - point.coefficients[:, self._outer]
        if self._exact:
            residual = point.forces[:, self._inner] + self.apply(self._coupling, change)
            if self.problem.nonlinear and self._inner == FREE:
                gradient = self._nonlinear_gradient(state)
                residual += gradient[:, 3:].reshape(-1, 4, 3) @ frames.transpose(0, 2, 1)
        else:
            # Follow the step, and correct only for what the turn adds to it at second order.
            linear = push_forward(point.frames, step)
            coefficients[:, self._inner] += linear[:, self._inner]
            residual = self.apply(self._coupling, change - linear[:, self._outer])
        assert self._factor is not None
        coefficients[:, self._inner] -= self._factor.solve_components(residual)
        return self.shift(point, state)

    def shift(self, point: Point, state: State) -> Point:
        """Evaluate a state from a point nearby, with rounding in proportion to the distance."""
        change = state.coefficients - point.coefficients
        forces = point.forces + self.apply(self.matrix, change)
        rise = (np.vdot(point.forces, change) + np.vdot(forces, change)) / 2
        return self._complete(state, float(rise), forces, point.quadratic_energy)

    def _complete(self, state: State, local: float, forces: Array, base: float = 0.0) -> Point:
        energy = quadratic = base + total(self.cells.comm, local)
        gradient = pull_back(state.frames, forces)
        if self.problem.nonlinear:
            gradient += self._nonlinear_gradient(state)
            extra = self.problem.assembler.local_value(self.problem.nonlinear)
            energy += total(self.cells.comm, extra)
        return Point(
            **state.arrays(),
            energy=energy,
            quadratic_energy=quadratic,
            forces=forces,
            gradient=gradient,
        )

    def _nonlinear_gradient(self, state: State) -> Array:
        self.problem.assembler.load(state)
        return self.problem.assembler.gradient(self.problem.nonlinear, (UNKNOWNS,))

    def rounding(self, state: State) -> float:
        """The energy that rounding the coefficients alone can put in a state."""
        sizes = (state.coefficients**2).sum(axis=2)
        sizes[:, GRADIENT] += 1
        return float(np.finfo(float).eps) ** 2 * total(self.cells.comm, sizes * self.diagonal)

    def destroy(self) -> None:
        if self._factor is not None:
            self._factor.destroy()
            self._factor = None


def _part(
    matrix: scipy.sparse.bsr_array, rows: list[int], columns: list[int]
) -> scipy.sparse.bsr_array:
    """The same rows and columns of every block."""
    blocks = np.ascontiguousarray(matrix.data[:, rows][:, :, columns])
    shape = (matrix.shape[0] // 6 * len(rows), matrix.shape[1] // 6 * len(columns))
    return scipy.sparse.bsr_array(
        (blocks, matrix.indices, matrix.indptr), shape=shape, blocksize=blocks.shape[1:]
    )
