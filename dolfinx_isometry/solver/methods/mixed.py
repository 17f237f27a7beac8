"""Algorithm 1 as the paper prints it: y, μ and γ in one form, under Newton's method.

Given the latent variable Gᵏ in St(3, 2), find y in DG2³, μ in DG0 (3×2) and γ in DG0 (symmetric):

    E′(y)w + (μ + 2Gᵏγ, ∇w) = 0   for all w,
    (Exp(Gᵏ, τμ) − ∇y, v)   = 0   for all v,
    (2Gᵏζ, μ)               = 0   for all ζ,

with these products taken at the barycentres. Then Gᵏ⁺¹ = Exp(Gᵏ, τμ).
"""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from ufl import grad, inner

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.fem.compiler import compile_form
from dolfinx_isometry.kinematics.base import METRIC
from dolfinx_isometry.kinematics.displacement import FLAT
from dolfinx_isometry.kinematics.on_mesh import EnergyOnMesh
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.kinematics.stiefel import exponential
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import off_the_clock
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.linalg.factor import scoped_options
from dolfinx_isometry.solver.linalg.reasons import describe_snes, in_words
from dolfinx_isometry.solver.methods.algorithm_1 import Algorithm1
from dolfinx_isometry.solver.reduced_hessian import ReducedHessian

NEWTON = {
    "snes_linesearch_type": "none",
    "snes_rtol": 1e-8,
    "snes_stol": 1e-8,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
}
# Newton's method also stops at this part of the residual that a load step began with.
SMALL_RESIDUAL = 1e-7


class MixedGalerkin(Algorithm1):
    """Its unknown is the displacement u = y − (x, 0), with 27 unknowns a cell in all."""

    def __init__(self, hessian: ReducedHessian, options: Options) -> None:
        super().__init__(hessian, options)
        mesh = self.cells.mesh
        quadratic = basix.ufl.element("DG", "triangle", 2, shape=(3,))
        matrices = basix.ufl.element("DG", "triangle", 0, shape=(3, 2))
        symmetric = basix.ufl.element("DG", "triangle", 0, shape=(3,))
        space = fem.functionspace(mesh, basix.ufl.mixed_element([quadratic, matrices, symmetric]))
        self._unknowns = fem.Function(space)
        self._latent = latent = fem.Function(fem.functionspace(mesh, matrices))
        self._tau = tau = fem.Constant(mesh, 1.0)

        with off_the_clock("Compile"):
            u, mu, gamma = ufl.split(self._unknowns)
            w, v, zeta = ufl.TestFunctions(space)
            gamma, zeta = (ufl.as_matrix([[s[0], s[1]], [s[1], s[2]]]) for s in (gamma, zeta))
            self._plate = EnergyOnMesh(self.cells, self.problem.integrals, u)
            at_barycentres = (
                inner(mu + 2 * latent * gamma, grad(w))
                + inner(exponential(latent, tau * mu) - (FLAT + grad(u)), v)
                + inner(2 * latent * zeta, mu)
            )
            equations = ufl.derivative(self._plate.form, self._unknowns, ufl.TestFunction(space))
            equations += at_barycentres * self._plate.everywhere.dx(1)
            forms = equations, ufl.derivative(equations, self._unknowns)
            residual, jacobian = (compile_form(mesh, each, self._plate.parts) for each in forms)
        with self._scoped_options():
            self._newton = NonlinearProblem(
                residual, self._unknowns, J=jacobian, petsc_options_prefix=hessian.prefix
            )
            self._newton.solver.setFromOptions()
        self._rows = space.dofmap.list[: self.cells.count]
        self._to_nodes = taylor.nodal_basis(self.cells.sheet, space.sub(0).collapse()[0])
        self._first_residual = 0.0

    def _scoped_options(self) -> Any:
        hessian = self.hessian
        return scoped_options(hessian.prefix, NEWTON, hessian.options, hessian.used_options)

    def begin(self, state: State) -> Point:
        self._first_residual = 0.0
        self._unknowns.x.array[:] = 0
        return super().begin(state)

    def _solve(self, start: Point) -> tuple[Array, Point, int]:
        values, snes, count = self._unknowns.x.array, self._newton.solver, self.cells.count
        self._plate.update(self.problem.integrals)
        self._plate.assign(self._latent, start.frames[:, :, :2])
        self._tau.value[...] = self.tau
        values[self._rows[:, :18]] = (self._to_nodes @ start.coefficients).reshape(count, 18)
        self._unknowns.x.scatter_forward()

        snes.setConvergenceHistory(reset=True)
        if "snes_atol" not in self.hessian.options:
            snes.setTolerances(atol=max(SMALL_RESIDUAL * self._first_residual, 1e-300))
        with in_words(), self._scoped_options():
            self._newton.solve()
        iterations = snes.getIterationNumber()
        self.newton_steps += iterations
        self.hessian.factorisations += iterations
        if snes.getConvergedReason() < 0:
            values[:] = 0
            raise SolverError(describe_snes(snes.getConvergedReason()))
        self._first_residual = self._first_residual or snes.getConvergenceHistory()[0][0]

        kinematics = self.energy.kinematics
        turning = np.zeros_like(start.coefficients)
        turning[:, taylor.GRADIENT] = values[self._rows[:, 18:24]].reshape(-1, 3, 2).swapaxes(1, 2)
        omega = self.tau * kinematics.pull_back(start, turning)[:, :3] / METRIC
        moved = kinematics.turn(start, omega, geodesic=True)
        found = np.linalg.solve(self._to_nodes, values[self._rows[:, :18]].reshape(-1, 6, 3))
        moved.coefficients[:, taylor.FREE] = found[:, taylor.FREE]
        return omega, self.energy.measure(moved), iterations

    def destroy(self) -> None:
        del self._newton
