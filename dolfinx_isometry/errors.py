"""The errors that the package raises, always on every rank together."""

import re

_NUMPY_SCALAR = re.compile(r"\bnp\.(?:(?:float|u?int|complex|str_)\d*\(([^()]*)\)|(True|False)_)")


def plain_numbers(message: str) -> str:
    """A message that quotes what was given, with NumPy's np.float64(2.0) as 2.0."""
    return _NUMPY_SCALAR.sub(r"\1\2", message)


class IsometryError(Exception):
    """The base of every error that the package raises on purpose."""

    def __str__(self) -> str:
        return plain_numbers(super().__str__())


class InputError(IsometryError, ValueError):
    """The mesh, the plate or the options cannot be used. The message names the cause."""


class OutputError(IsometryError, OSError):
    """A result could not be written or drawn."""


class SolverError(IsometryError, RuntimeError):
    """PETSc or MUMPS failed. `solve` reports it as the reason of an unconverged solution."""
