"""A PETSc SNES with our defaults, the user's options, and failures in words."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.solver.hessian import Hessian
from dolfinx_isometry.solver.reasons import describe_petsc

Reason = PETSc.SNES.ConvergedReason


class Nonlinear:
    """Owns a SNES and its vectors, for some unknowns per cell."""

    def __init__(self, hessian: Hessian, size: int, defaults: Mapping[str, Any]) -> None:
        cells = hessian.cells
        self.hessian, self.defaults = hessian, defaults
        self.snes = PETSc.SNES().create(cells.comm)
        self.snes.setOptionsPrefix(hessian.prefix)
        sizes = (size * cells.count, size * cells.global_count)
        self.solution = PETSc.Vec().createMPI(sizes, bsize=size, comm=cells.comm)
        self.residual = self.solution.duplicate()

    def configure(self) -> None:
        self.hessian.configure(self.snes, self.defaults)

    def solve(self) -> int:
        """Solve from the values in `solution`, and return SNES's reason."""
        try:
            with self.hessian.scoped_options(self.defaults):
                self.snes.solve(None, self.solution)
        except PETSc.Error as error:
            raise SolverError(describe_petsc(error)) from error
        return int(self.snes.getConvergedReason())

    def destroy(self) -> None:
        for item in (self.snes, self.solution, self.residual):
            item.destroy()
