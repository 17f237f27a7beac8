"""The mass, the linear response and the geometric stiffness for a shell's eigenproblems."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from petsc4py import PETSc

import ufl
from dolfinx.fem import petsc

from dolfinx_isometry.fem.data import densities
from dolfinx_isometry.fem.forms import Form, Symbols
from dolfinx_isometry.models.koiter.elasticity import matvec
from dolfinx_isometry.models.koiter.energy import ShellEnergy
from dolfinx_isometry.models.koiter.forms import Shell
from dolfinx_isometry.models.koiter.geometry import ShellState
from dolfinx_isometry.models.rigid.modes import following
from dolfinx_isometry.parallel import Array, dot
from dolfinx_isometry.solver.system import Iterate

# This is the step in t for finite differences of the loads. Its square is their relative error.
NUDGE = 2.0**-14
T = TypeVar("T", Array, PETSc.Mat)


def mass(s: Symbols) -> ufl.Form:
    """Return the mass form ∫ m u·v. There is no rotary inertia, as in Kirchhoff's theory."""
    sheet = Shell(s)
    u, v = (ufl.split(each(sheet.element.state))[0] for each in (s.trial, s.test))
    return s.mass * ufl.dot(u, v) * s.dx(degree=4 * sheet.element.order)


class Perturbations:
    """The linearisation about an equilibrium. The caller must destroy the matrices it returns."""

    def __init__(self, model: ShellEnergy) -> None:
        self.model = model

    def _empty(self) -> PETSc.Mat:
        return self.model.factor.matrix.duplicate()

    def _released(self, matrix: PETSc.Mat) -> PETSc.Mat:
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self.model.dirichlet.apply(matrix, 0.0)
        return matrix

    def mass_matrix(self) -> PETSc.Mat:
        """Return the mass matrix over D, with zeros in the held rows and columns."""
        cells, section = self.model.cells, self.model.body.section
        # Its projection on polynomials of the degree of u·v gives the same integrals.
        density = densities(cells, section.mass_moments(2 * cells.degree)[..., None])[..., 0]
        data = self.model.data | {"mass": cells.function(density / section.reference)}
        form = Form(cells, (mass,), data)
        return self._released(petsc.assemble_matrix(self._empty(), form.dolfinx))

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
        rates, dofs = self.model.strain_rates(iterate)
        strains = matvec(rates, self.model.geometry.unknowns.with_ghosts(step)[dofs])
        if t:
            strains += t * self.by_t(lambda: self.model.evaluate(iterate.state).strains)
        carried = self.model.carried_for(strains)
        energy = dot(self.model.comm, strains, self.model.resultants(carried))
        return replace(iterate, state=replace(iterate.state, carried=carried), energy=energy)

    def geometric_matrix(self, stressed: Iterate[ShellState], step: Array, t: float) -> PETSc.Mat:
        """Return the geometric stiffness of `stressed`, plus the load stiffness for a change t.

        A user's energy also changes its stiffness along the `step` that caused that stress.
        """
        model, start = self.model, self.model.parameters.t
        opaque = [each for term in model.terms if term.is_opaque for each in term.integrals]

        def of_loads() -> PETSc.Mat:
            matrix = self._empty()
            model.load(stressed.state)
            for each in following(model):
                petsc.assemble_matrix(matrix, model.hessian_form(each).dolfinx)
            with model.displaced_by((model.parameters.t - start) / t * step):
                for each in opaque:
                    petsc.assemble_matrix(matrix, model.hessian_form(each).dolfinx)
            matrix.assemble()
            return matrix

        (rates, dofs), matrix = model.strain_rates(stressed), self._empty()
        stresses = model.resultants(stressed.state.carried)
        model.elasticity.add_stiffness(matrix, (0 * rates, dofs), stresses, 1.0)
        if following(model) or opaque:
            matrix.assemble()
            matrix.axpy(t, self.by_t(of_loads), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return self._released(matrix)

    def by_t(self, quantity: Callable[[], T]) -> T:
        """Return an array's or a matrix's derivative by t, by second-order forward differences."""
        t, values = self.model.parameters.t, []
        corners = [each - t for ramp in self.model.ramps for each in ramp.corners if each > t]
        nudge = min(NUDGE, min(corners, default=1.0) / 2)
        for count in range(3):
            with self.model.changed(t=t + count * nudge):
                values.append(quantity())
        return (values[1] - values[0]) * (2 / nudge) - (values[2] - values[0]) * (0.5 / nudge)
