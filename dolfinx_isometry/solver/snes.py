"""A PETSc SNES with our defaults and the user's options, and its failures in words."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from petsc4py import PETSc

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem.factor import Factor
from dolfinx_isometry.fem.reasons import translated_errors

Reason = PETSc.SNES.ConvergedReason
P = ParamSpec("P")
R = TypeVar("R")
# These take no step through a line search, whose pre-check is where a step is retracted.
WITHOUT_LINE_SEARCH = ("newtontr", "newtontrdc", "newtonal", "ksponly", "ksptransposeonly")


class Nonlinear:
    """One SNES, which is used for one solve, so that nothing carries over to the next.

    Attributes:
        solution, residual: Its vectors.
    """

    def __init__(self, factor: Factor, defaults: Mapping[str, object], size: int) -> None:
        self.factor, self.defaults = factor, defaults
        self.snes = PETSc.SNES().create(factor.comm)
        self.snes.setOptionsPrefix(factor.prefix)
        self.solution = PETSc.Vec().createMPI((size, PETSc.DETERMINE), comm=factor.comm)
        self.residual = self.solution.duplicate()
        self._raised: BaseException | None = None

    def callback(self, function: Callable[P, R]) -> Callable[P, R]:
        """Wrap a callback, so that `solve` raises its exceptions and not PETSc's."""

        def guarded(*arguments: P.args, **keywords: P.kwargs) -> R:
            try:
                return function(*arguments, **keywords)
            except BaseException as error:
                self._raised = error
                raise

        return guarded

    def solve(self) -> int:
        """Solve from the values in `solution`, and return SNES's reason."""
        self.factor.configure(self.snes, self.defaults)
        with translated_errors(), self.factor.scoped_options(self.defaults):
            try:
                self.snes.solve(None, self.solution)
            except PETSc.Error:
                if self._raised is None:
                    raise
        if self._raised is not None:
            raise self._raised
        return int(self.snes.getConvergedReason())


@contextmanager
def nonlinear(
    factor: Factor, defaults: Mapping[str, object], size: int | None = None
) -> Iterator[Nonlinear]:
    """Yield a SNES that solves with the factor's KSP, or a bare one for `size` unknowns."""
    solver = Nonlinear(factor, defaults, factor.right.getLocalSize() if size is None else size)
    if size is None:
        solver.snes.setKSP(factor.ksp)
    try:
        yield solver
    finally:
        # A SNES resets its KSP when it is destroyed, and the factor must outlive it.
        spare = PETSc.KSP().create(factor.comm)
        solver.snes.setKSP(spare)
        for item in (solver.snes, spare, solver.solution, solver.residual):
            item.destroy()


def check_options(factor: Factor) -> None:
    """Refuse PETSc options that are not valid, or that choose a solver which cannot be used."""
    factor.check_options()
    with nonlinear(factor, {}, size=0) as trial:
        factor.configure(trial.snes)
        if (kind := trial.snes.getType()) in WITHOUT_LINE_SEARCH:
            raise InputError(
                f'snes_type = "{kind}" cannot be used, since each step is retracted within a line '
                "search, and it has none. Leave snes_type out"
            )
