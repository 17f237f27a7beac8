"""What a shell's eigenproblems need: its mass, its linear response, and the stiffness of that."""

from dataclasses import replace
from typing import Any

from petsc4py import PETSc

import ufl
from dolfinx.fem import petsc

from dolfinx_isometry.fem.forms import Form, Symbols
from dolfinx_isometry.models.base import Iterate
from dolfinx_isometry.models.koiter import shear, survey
from dolfinx_isometry.models.koiter.elasticity import times
from dolfinx_isometry.models.koiter.energy import ShellEnergy
from dolfinx_isometry.models.koiter.forms import Shell
from dolfinx_isometry.parallel import Array, dot
from dolfinx_isometry.solver.modes import Modal
from dolfinx_isometry.solver.rigid_modes import following


def mass(s: Symbols) -> ufl.Form:
    """∫ m u·v. The turns have no mass, as in Kirchhoff's theory."""
    sheet = Shell(s)
    u, v = (ufl.split(each(sheet.element.state))[0] for each in (s.trial, s.test))
    return s.mass * ufl.dot(u, v) * sheet.area * s.dx(degree=2 * sheet.element.order)


class ModalShell(ShellEnergy, Modal):
    """Koiter's shell with its modes."""

    def _empty(self) -> PETSc.Mat:
        return self.factor.matrix.duplicate()

    def _released(self, matrix: PETSc.Mat) -> PETSc.Mat:
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self.dirichlet.apply(matrix, 0.0)
        return matrix

    def mass_matrix(self) -> PETSc.Mat:
        section = self.body.section
        data = self.data | {"mass": self.cells.cellwise(section.mass / section.reference)}
        form = Form(self.cells, (mass,), data)
        return self._released(petsc.assemble_matrix(self._empty(), form.dolfinx))

    def linear_response(self, iterate: Any, shift: float) -> tuple[Array, Array] | None:
        state = iterate.state
        held = self.by_t(lambda: self.shortfall(state))
        forces = -self.by_t(lambda: self.evaluate(state).gradient)
        forces -= self.assemble_pushed(iterate, held, shift)
        return None if self.factor.factorise() else (held + self.solve(forces), forces)

    def stressed(self, iterate: Any, step: Array, t: float = 0.0) -> Iterate:
        rates, dofs = self._rates(iterate)
        strains = times(rates, self.geometry.unknowns.with_ghosts(step)[dofs])
        if t:
            strains += t * self.by_t(lambda: self.evaluate(iterate.state).strains)
        carried = self._carried(strains)
        energy = dot(self.comm, strains, self._stresses(carried))
        return replace(iterate, state=replace(iterate.state, carried=carried), energy=energy)

    def geometric_matrix(self, stressed: Any, t: float) -> PETSc.Mat:
        def of_loads() -> PETSc.Mat:
            matrix = self._empty()
            for each in following(self):
                petsc.assemble_matrix(matrix, self.hessian_form(each).dolfinx)
            matrix.assemble()
            return matrix

        (rates, dofs), matrix = self._rates(stressed), self._empty()
        stresses = self._stresses(stressed.state.carried)
        self.elasticity.add_stiffness(matrix, (0 * rates, dofs), stresses, 1.0)
        if following(self):
            matrix.assemble()
            matrix.axpy(t, self.by_t(of_loads), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return self._released(matrix)

    def shear_energy(self, stressed: Iterate) -> float:
        return shear.shear_energy(self, stressed.state.carried)

    def roughness(self, stressed: Any) -> Array:
        return survey.jump_energies(self, stressed.state.carried)
