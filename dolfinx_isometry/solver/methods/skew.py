"""Newton's step under loads that have no potential.

Their matrix has a skew part, which a Cholesky factor leaves out. Where that part is the larger, as
on a strip that a moment rolls into a ring, descent circles the equilibrium and never reaches it.
"""

from petsc4py import PETSc

import numpy as np

from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.hessian import Hessian

PROBE, LONGEST = 1e-6, 0.2  # Radians.
TOLERANCE, MOST_PRODUCTS = 1e-4, 30


def newton_step(hessian: Hessian, point: Point) -> Point:
    """By GMRES on the last factor. The energy cannot judge it, so it is for use near the end."""
    energy, comm = hessian.energy, hessian.comm
    right, left = hessian.matrix.createVecs()
    right.array_w[:] = hessian.solve(-point.gradient).ravel()
    operator = PETSc.Mat().createPython(hessian.matrix.getSizes(), _Whole(hessian, point), comm)
    gmres = PETSc.KSP().create(comm)
    try:
        gmres.setOperators(operator)
        gmres.getPC().setType("none")
        gmres.setTolerances(rtol=TOLERANCE, max_it=MOST_PRODUCTS)
        gmres.solve(right, left)
        step = left.array_r.reshape(point.gradient.shape).copy()
    finally:
        for item in (gmres, operator, right, left):
            item.destroy()
    if not largest(comm, energy.kinematics.turns(point, step)) < LONGEST:
        return point
    moved = energy.move(point, step)
    return energy.refresh(moved) if np.isfinite(moved.energy) else point


class _Whole:
    """The factor's inverse times the true matrix."""

    def __init__(self, hessian: Hessian, point: Point) -> None:
        self.hessian, self.point = hessian, point

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        step = x.array_r.reshape(self.point.gradient.shape)
        y.array_w[:] = (step + self.hessian.solve(self._left_out(step))).ravel()

    def _left_out(self, step: Array) -> Array:
        point, energy, problem = self.point, self.hessian.energy, self.hessian.problem
        size = largest(self.hessian.comm, energy.kinematics.turns(point, step)) / PROBE or 1.0
        turns = (energy.kinematics.retract(point, step / size).turned - point.turned) * size
        integrals = [
            each for term in problem.skew for each in term.left_out(problem.parameters, turns)
        ]
        parts = problem.assemble(integrals, point, energy.kinematics.moved.size)
        return energy.gradient(point, np.zeros_like(point.forces), parts[:, 1:])
