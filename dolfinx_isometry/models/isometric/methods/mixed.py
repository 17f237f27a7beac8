"""Algorithm 1 as the paper prints it: y, μ and γ in one form, under Newton's method.

Given Gᵏ in St(3, 2) on each cell, find y in DG2³, μ in DG0 (3×2) and γ in DG0 (symmetric 2×2):

    a_h(y, w) + (μ, ∇w) + l_h(Gᵏ; ∇w, γ) = (f, w) + F_h(w)   for all w,
                (Exp_Gᵏ(τμ), v) − (∇y, v) = 0                 for all v,
                            l_h(Gᵏ; μ, ζ) = 0                 for all ζ.

Then Gᵏ⁺¹ = Exp_Gᵏ(τ Π μ), where Π projects on the tangent space at Gᵏ. The terms in a_h, f and F_h
are the derivative of the energy E_h, which is in `forms.py`. In a target metric g, each ∇ that
meets μ, γ or v is followed by g^(−1/2).
"""

from collections.abc import Callable

from petsc4py import PETSc

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from ufl import inner
from ufl.core.expr import Expr

from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem import lagrange, taylor
from dolfinx_isometry.fem.forms import Form, Symbols
from dolfinx_isometry.fem.reasons import describe_snes
from dolfinx_isometry.models import derivatives
from dolfinx_isometry.models.isometric.energy import Condensed, CondensedEnergy
from dolfinx_isometry.models.isometric.forms import Isometry, flat, slope
from dolfinx_isometry.models.isometric.frames import METRIC, TaylorState, pull_back
from dolfinx_isometry.models.isometric.methods.algorithm_1 import Algorithm1
from dolfinx_isometry.models.isometric.stiefel import exponential
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.solver.snes import nonlinear
from dolfinx_isometry.solver.system import Iterate
from dolfinx_isometry.terms.base import Kind

NEWTON = {
    "snes_linesearch_type": "none",
    "snes_rtol": 1e-8,
    "snes_stol": 1e-8,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    # MUMPS's own ordering and scaling, in place of those for the condensed matrix.
    "mat_mumps_icntl_7": 7,
    "mat_mumps_icntl_8": 77,
    "mat_mumps_icntl_15": 0,
}
# Newton's method also stops at this part of the residual that a load step began with.
SMALL_RESIDUAL = 1e-7


def constraints(s: Symbols) -> ufl.Form:
    """Return the three equations, less E_h's derivative. The first unknown is y − (x, 0)."""
    u, mu, gamma = ufl.split(s.state)
    w, v, zeta = ufl.split(s.test(s.state.ufl_element()))
    G, tau, grad_y, grad_w = s.G, s.tau, flat(s) + slope(s, u), slope(s, w)
    if Isometry(s).grows:
        grad_y, grad_w = grad_y * s.inverse_stretch, grad_w * s.inverse_stretch
    dx = s.dx(degree=1)  # One point, the barycentre.

    def l_h(rate: Expr, entries: Expr) -> ufl.Form:
        multiplier = ufl.as_matrix([[entries[0], entries[1]], [entries[1], entries[2]]])
        return inner(G.T * rate + rate.T * G, multiplier) * dx

    equilibrium = inner(mu, grad_w) * dx + l_h(grad_w, gamma)
    isometry = inner(exponential(G, tau * mu) - grad_y, v) * dx
    tangency = l_h(mu, zeta)
    return equilibrium + isometry + tangency


def constraints_jacobian(s: Symbols) -> ufl.Form:
    """Return the derivative of `constraints` by y, μ and γ."""
    return ufl.derivative(constraints(s), s.state)


class MixedGalerkin(Algorithm1):
    """Solves for 27 unknowns a cell, with a new LU factor at each Newton step."""

    def __init__(self, model: CondensedEnergy) -> None:
        super().__init__(model)
        if any(each.points for each in model.body.supports):
            raise InputError(
                f"{self.options.method} cannot take a pin at a point: use proximal-newton"
            )
        cells, shapes = self.cells, ((2, (3,)), (0, (3, 2)), (0, (3,)))
        space = cells.space(basix.ufl.mixed_element([lagrange.element(*each) for each in shapes]))
        self._unknowns = fem.Function(space)
        self._data = model.data | {
            "state": self._unknowns,
            "G": cells.cellwise(0.0, (3, 2)),
            "tau": cells.constant(1.0),
        }

        def of_energy(recipe: Callable[..., ufl.Form], *kinds: Kind) -> list[Form]:
            return [
                Form(
                    cells, (recipe, Isometry, each.energy), self._data | dict(each.data), each.over
                )
                for each in model.integrals(*kinds)
            ]

        self._residuals = [
            *of_energy(derivatives.residual),
            Form(cells, (constraints,), self._data),
        ]
        self._jacobians = of_energy(derivatives.hessian, Kind.ISOTROPIC, Kind.NONLINEAR)
        self._jacobians.append(Form(cells, (constraints_jacobian,), self._data))
        self._matrix = petsc.create_matrix(self._jacobians[0].dolfinx)
        self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._ksp = PETSc.KSP().create(cells.comm)
        self._ksp.setOptionsPrefix(model.factor.prefix)
        self._values = self._unknowns.x.array[: 27 * cells.count].reshape(-1, 27)
        self._first_residual = 0.0

    def begin(self, state: TaylorState) -> Iterate[TaylorState]:
        self._first_residual = 0.0
        self._unknowns.x.array[:] = 0
        return super().begin(state)

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self.cells.assign(self._unknowns, x.array_r)
        residual.array_w[:] = sum(each.vector() for each in self._residuals)

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, _: PETSc.Mat) -> None:
        self.cells.assign(self._unknowns, x.array_r)
        matrix.zeroEntries()
        for each in self._jacobians:
            petsc.assemble_matrix(matrix, each.dolfinx)
        matrix.assemble()

    def _solve(self, start: Condensed) -> tuple[Array, Condensed, int]:
        model, state, values = self.system, start.state, self._values
        self.cells.assign(self._data["G"], state.frames[:, :, :2])
        self._data["tau"].value[...] = self.tau
        values[:, :18] = state.nodes.reshape(-1, 18)
        options = NEWTON | {"snes_atol": max(SMALL_RESIDUAL * self._first_residual, 1e-300)}
        with nonlinear(model.factor, options, values.size) as solver:
            snes = solver.snes
            snes.setKSP(self._ksp)
            snes.setFunction(solver.callback(self._residual), solver.residual)
            snes.setJacobian(solver.callback(self._jacobian), self._matrix)
            snes.setConvergenceHistory(reset=True)
            solver.solution.array_w[:] = values.ravel()
            reason, iterations = solver.solve(), snes.getIterationNumber()
            values[:] = solver.solution.array_r.reshape(-1, 27) if reason > 0 else 0
            norms = snes.getConvergenceHistory()[0]
        model.newton_steps += iterations
        model.factor.factorisations += iterations
        if reason < 0:
            raise SolverError(describe_snes(reason))
        self._first_residual = self._first_residual or norms[0]

        # The update of G: `pull_back` projects μ, and the frames follow the geodesic.
        turning = np.zeros_like(state.coefficients)
        turning[:, taylor.GRADIENT] = values[:, 18:24].reshape(-1, 3, 2).swapaxes(1, 2)
        omega = self.tau * pull_back(state.frames, turning)[:, :3] / METRIC
        frames = model.turned_frames(state.frames, omega, geodesic=True)
        found = taylor.from_nodes(self.cells.chart) @ values[:, :18].reshape(-1, 6, 3)
        found = model.target.framed(found, frames)
        moved = model.state_of(found, state, frames=frames, turned=state.turned + omega)
        return omega, model.evaluate(moved), iterations

    def is_stable(self, iterate: Iterate[TaylorState], rough: bool) -> bool:
        self._ksp.reset()  # Its factor makes room for the Hessian's.
        return super().is_stable(iterate, rough)

    def destroy(self) -> None:
        self._ksp.destroy()
        self._matrix.destroy()
