"""A PETSc SNES with our defaults, the user's options, and failures in words."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from dolfinx_isometry.solver.linalg.factor import Factor
from dolfinx_isometry.solver.linalg.reasons import in_words

Reason = PETSc.SNES.ConvergedReason


class Nonlinear:
    """Owns a SNES and its vectors, for some unknowns per node."""

    def __init__(self, factor: Factor, size: int, defaults: Mapping[str, Any]) -> None:
        self.factor, self.defaults = factor, defaults
        self.snes = PETSc.SNES().create(factor.comm)
        self.snes.setOptionsPrefix(factor.prefix)
        sizes = [size * (count // factor.size) for count in factor.right.getSizes()]
        self.solution = PETSc.Vec().createMPI(sizes, bsize=size, comm=factor.comm)
        self.residual = self.solution.duplicate()

    def configure(self) -> None:
        self.factor.configure(self.snes, self.defaults)

    def solve(self) -> int:
        """Solve from the values in `solution`, and return SNES's reason."""
        with in_words(), self.factor.scoped_options(self.defaults):
            self.snes.solve(None, self.solution)
        return int(self.snes.getConvergedReason())

    def destroy(self) -> None:
        for item in (self.snes, self.solution, self.residual):
            item.destroy()
