"""Newton's step under loads that have no potential.

Their Jacobian has a skew part, which a Cholesky factor leaves out. Where that part is the larger,
as on a strip that a moment rolls into a ring, descent circles the equilibrium and never reaches it.
"""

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
    matrix, comm = system.factor.matrix, system.comm
    right, left = matrix.createVecs()
    right.array_w[:] = symmetric.ravel()
    context = _Preconditioned(system, iterate, shift)
    operator = PETSc.Mat().createPython(matrix.getSizes(), context, comm)
    gmres = PETSc.KSP().create(comm)
    try:
        gmres.setOperators(operator)
        gmres.getPC().setType("none")
        gmres.setTolerances(rtol=GMRES_TOLERANCE, max_it=GMRES_ITERATIONS)
        system.left_out(iterate, symmetric)  # So that no form is compiled inside PETSc.
        gmres.solve(right, left)
        step = left.array_r.reshape(symmetric.shape).copy()
    finally:
        for item in (gmres, operator, right, left):
            item.destroy()
    return step if system.turns(iterate, step) < MOST_SKEW_TURN else symmetric


class _Preconditioned:
    """The factor's inverse times the true Jacobian."""

    def __init__(self, system: System[S], iterate: Iterate[S], shift: float) -> None:
        self.system, self.iterate, self.shift = system, iterate, shift

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        step = x.array_r.reshape(self.iterate.gradient.shape)
        missing = self.system.left_out(self.iterate, step) - self.shift * self.system.metric * step
        y.array_w[:] = (step + self.system.solve(missing)).ravel()
