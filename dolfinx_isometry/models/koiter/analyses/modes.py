"""The mass, the linear response and the geometric stiffness for a shell's eigenproblems."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from typing import TypeVar

from petsc4py import PETSc

import numpy as np
from scipy.sparse import csr_array

from dolfinx_isometry.models.koiter.energy import ShellEnergy
from dolfinx_isometry.models.koiter.geometry import ShellState
from dolfinx_isometry.models.koiter.inertia import Inertia
from dolfinx_isometry.models.rigid.modes import following
from dolfinx_isometry.parallel import Array, dot
from dolfinx_isometry.solver.system import Iterate

# This is the step in t for finite differences of the loads. Its square is their relative error.
NUDGE = 2.0**-14
T = TypeVar("T", Array, PETSc.Mat)


class Perturbations:
    """The linearisation about an equilibrium. The caller must destroy the matrices it returns."""

    def __init__(self, model: ShellEnergy) -> None:
        self.model = model

    def _empty(self) -> PETSc.Mat:
        return self.model.assembled.duplicate()

    def _released(
        self, state: ShellState, matrix: PETSc.Mat, couplings: list[csr_array], blocks: Array
    ) -> PETSc.Mat:
        """Free a matrix, and return it with the joints' parts, and zeros for all that is held."""
        constraints = self.model.constraints
        with ExitStack() as stack:
            stack.callback(matrix.destroy)
            matrix.assemble()
            return constraints.applied(
                state, constraints.coupled(matrix, couplings, stack), blocks, 0.0, stack
            ).copy()

    def mass_matrix(self, state: ShellState) -> PETSc.Mat:
        """Return the mass matrix over D, with zeros in the held rows and columns."""
        model, inertia = self.model, Inertia(self.model.body)
        inertia.pull(1.0, 0.0)
        model.layout.assemble(matrix := self._empty(), model.hessian_form(inertia.integrals[0]))
        return self._released(state, matrix, [], model.rigid.inertia(state))

    def linear_response(
        self, iterate: Iterate[ShellState], shift: float
    ) -> tuple[Array, Array] | None:
        """Return the step and the forces per unit of t, or None if H + shift·M is not definite."""
        state = iterate.state
        held = self.by_t(lambda: self.model.shortfall(state))
        forces = -self.by_t(lambda: self.model.evaluate(state).gradient)
        forces -= self.model.assemble_pushed(iterate, held, shift)
        return None if self.model.factor.factorise() else (held + self.model.solve(forces), forces)

    def stressed(
        self, iterate: Iterate[ShellState], step: Array, t: float = 0.0
    ) -> Iterate[ShellState]:
        """Return the iterate with only the first-order stress of a step and a change of t.

        Its `energy` is sᵀK s for those strains.
        """
        model = self.model
        strains = model.strain_changes(iterate, step)
        if t:
            strains[0] += t * self.by_t(lambda: model.evaluate(iterate.state).strains)
        state = model.stressed_by(iterate.state, strains)
        return replace(
            iterate,
            state=state,
            energy=dot(model.comm, strains[0], model.resultants(state.carried)),
        )

    def geometric_matrix(self, stressed: Iterate[ShellState], step: Array, t: float) -> PETSc.Mat:
        """Return the geometric stiffness of `stressed`, plus the load stiffness for a change t.

        A user's energy also changes its stiffness along the `step` that caused that stress.
        """
        model, state, start = self.model, stressed.state, self.model.parameters.t
        opaque = model.opaque_integrals()

        def responding() -> AbstractContextManager[object]:
            return model.displaced_by(state, (model.parameters.t - start) / t * step)

        def of_loads() -> PETSc.Mat:
            matrix = self._empty()
            model.load(state)
            for each in following(model):
                model.layout.assemble(matrix, model.hessian_form(each))
            with responding():
                for each in opaque:
                    model.layout.assemble(matrix, model.hessian_form(each))
            matrix.assemble()
            return matrix

        def load_gradient() -> Array:
            with responding():
                return model.residual(model.integrals())

        model.load(state)
        matrix = self._empty()
        stresses = model.resultants(state.carried)
        for part, blocks in model.elasticity.stiffnesses(None, stresses):
            model.layout.add(matrix, part, blocks)
        couplings = [each.geometric_stiffness(model.values, state) for each in model.ties]
        blocks = np.zeros((0, 6, 6))
        if model.rigid.parts:
            forces = model.carried_gradient(state) - model.residual(model.integrals())
            forces += t * self.by_t(load_gradient)
            blocks = model.rigid.stiffness(state, forces, t * self.by_t(model.rigid.loads))
        if following(model) or opaque:
            matrix.assemble()
            matrix.axpy(t, self.by_t(of_loads), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return self._released(state, matrix, couplings, blocks)

    def by_t(self, quantity: Callable[[], T]) -> T:
        """Return an array's or a matrix's derivative by t, by second-order forward differences."""
        t, values = self.model.parameters.t, []
        corners = [each - t for ramp in self.model.ramps for each in ramp.corners if each > t]
        nudge = min(NUDGE, min(corners, default=1.0) / 2)
        for count in range(3):
            with self.model.changed(t=t + count * nudge):
                values.append(quantity())
        return (values[1] - values[0]) * (2 / nudge) - (values[2] - values[0]) * (0.5 / nudge)
