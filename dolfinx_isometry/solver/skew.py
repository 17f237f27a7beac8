"""Newton's step under loads that have no potential.

Their Jacobian has a skew part, which a Cholesky factor leaves out. Where that part is the larger,
as on a strip that a moment rolls into a ring, descent circles the equilibrium and never reaches it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from petsc4py import PETSc

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.solver.system import Iterate, S, System

# No line search on the energy can guard this step. So it is taken only at a residual below
# NEAR_RESIDUAL, and only if it rotates the sheet by less than MOST_SKEW_TURN radians.
NEAR_RESIDUAL, MOST_SKEW_TURN = 0.02, 0.2
# An inexact step serves, since Newton's next iteration corrects it.
GMRES_TOLERANCE, GMRES_ITERATIONS = 1e-4, 30


def exact_step(
    system: System[S], iterate: Iterate[S], symmetric: Array, shift: float = 0.0
) -> Array:
    """Return the step of the true Jacobian, by GMRES from the step that the last factor gave.

    Args:
        shift: The multiple of M in that factor, if it is to be taken out too.
    """

    def missing(step: Array) -> Array:
        return system.left_out(iterate, step) - shift * system.metric * step

    step = corrected(system, symmetric, missing, GMRES_TOLERANCE, GMRES_ITERATIONS)
    return step if system.turns(iterate, step) < MOST_SKEW_TURN else symmetric


def corrected(
    system: System[S], start: Array, missing: Callable[[Array], Array], tolerance: float, most: int
) -> Array:
    """Return the solution for the factor's matrix plus `missing`, given that for the factor's."""
    matrix, comm = system.factor.matrix, system.comm
    right, left = matrix.createVecs()
    right.array_w[:] = start.ravel()
    context = _Preconditioned(system, missing, start.shape)
    operator = PETSc.Mat().createPython(matrix.getSizes(), context, comm)
    gmres = PETSc.KSP().create(comm)
    try:
        gmres.setOperators(operator)
        gmres.getPC().setType("none")
        gmres.setTolerances(rtol=tolerance, max_it=most)
        missing(start)  # So that no form is compiled inside PETSc.
        gmres.solve(right, left)
        return left.array_r.reshape(start.shape).copy()
    finally:
        for item in (gmres, operator, right, left):
            item.destroy()


@dataclass
class _Preconditioned(Generic[S]):
    """The factor's inverse times the true Jacobian."""

    system: System[S]
    missing: Callable[[Array], Array]
    shape: tuple[int, ...]

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        step = x.array_r.reshape(self.shape)
        y.array_w[:] = (step + self.system.solve(self.missing(step))).ravel()
