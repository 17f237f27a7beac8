"""Algorithm 1 as the paper prints it: y, μ and γ in one form, under Newton's method.

Given Gᵏ in St(3, 2) on each cell, find y in DG2³, μ in DG0 (3×2) and γ in DG0 (symmetric 2×2):

    a_h(y, w) + (μ, ∇w) + l_h(Gᵏ; ∇w, γ) = (f, w) + F_h(w)   for all w,
                (Exp_Gᵏ(τμ), v) − (∇y, v) = 0                 for all v,
                            l_h(Gᵏ; μ, ζ) = 0                 for all ζ.

Then Gᵏ⁺¹ = Exp_Gᵏ(τ Π μ), where Π projects on the tangent space at Gᵏ. The terms in a_h, f and F_h
are the derivative of the energy E_h, whose parts are in `terms/`.
"""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from ufl import grad, inner
from ufl.core.expr import Expr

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


def subproblem(energy: EnergyOnMesh, unknowns: fem.Function, G: Expr, tau: Expr) -> ufl.Form:
    """The residual of the three equations. Its first unknown is the displacement y − (x, 0)."""
    u, mu, gamma = ufl.split(unknowns)
    w, v, zeta = ufl.TestFunctions(unknowns.function_space)
    grad_y = FLAT + grad(u)
    dx = energy.everywhere.dx(1)  # One point, the barycentre.

    def l_h(slope: Expr, entries: Expr) -> ufl.Form:
        multiplier = ufl.as_matrix([[entries[0], entries[1]], [entries[1], entries[2]]])
        return inner(G.T * slope + slope.T * G, multiplier) * dx

    first_variation = ufl.derivative(energy.form, unknowns)
    equilibrium = first_variation + inner(mu, grad(w)) * dx + l_h(grad(w), gamma)
    isometry = inner(exponential(G, tau * mu) - grad_y, v) * dx
    tangency = l_h(mu, zeta)
    return equilibrium + isometry + tangency


class MixedGalerkin(Algorithm1):
    """Solves for 27 unknowns a cell, with a new LU factor at each Newton step."""

    def __init__(self, hessian: ReducedHessian, options: Options) -> None:
        super().__init__(hessian, options)
        mesh = self.cells.mesh
        quadratic = basix.ufl.element("DG", "triangle", 2, shape=(3,))
        matrices = basix.ufl.element("DG", "triangle", 0, shape=(3, 2))
        symmetric = basix.ufl.element("DG", "triangle", 0, shape=(3,))
        space = fem.functionspace(mesh, basix.ufl.mixed_element([quadratic, matrices, symmetric]))
        self._unknowns = fem.Function(space)
        self._latent = fem.Function(fem.functionspace(mesh, matrices))
        self._tau = fem.Constant(mesh, 1.0)

        with off_the_clock("Compile"):
            self._plate = EnergyOnMesh(
                self.cells, self.problem.integrals, ufl.split(self._unknowns)[0]
            )
            equations = subproblem(self._plate, self._unknowns, self._latent, self._tau)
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

        # The update of G: `pull_back` projects μ, and `turn` follows the geodesic.
        kinematics = self.energy.kinematics
        turning = np.zeros_like(start.coefficients)
        turning[:, taylor.GRADIENT] = values[self._rows[:, 18:24]].reshape(-1, 3, 2).swapaxes(1, 2)
        omega = self.tau * kinematics.pull_back(start, turning)[:, :3] / METRIC
        moved = kinematics.turn(start, omega, geodesic=True)
        found = np.linalg.solve(self._to_nodes, values[self._rows[:, :18]].reshape(-1, 6, 3))
        moved.coefficients[:, taylor.FREE] = found[:, taylor.FREE]
        return omega, self.energy.measure(moved), iterations

    def is_stable(self, point: Point, rough: bool) -> bool:
        self._newton.solver.getKSP().reset()  # Its factor makes room for the Hessian's.
        return super().is_stable(point, rough)

    def destroy(self) -> None:
        del self._newton
