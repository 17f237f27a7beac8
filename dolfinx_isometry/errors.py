"""The errors that the package raises, always on every rank together."""


class IsometryError(Exception):
    """The base of every error that the package raises on purpose."""


class InputError(IsometryError, ValueError):
    """The mesh, the plate or the options cannot be used. The message names the cause."""


class OutputError(IsometryError, OSError):
    """A result could not be written or drawn."""


class SolverError(IsometryError, RuntimeError):
    """PETSc or MUMPS failed. `solve` reports it as the reason of an unconverged solution."""
