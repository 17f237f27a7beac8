"""Messages for the failure codes of PETSc and MUMPS."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from dolfinx_isometry.errors import SolverError

_SNES = {
    "DIVERGED_MAX_IT": "it reached its iteration limit",
    "DIVERGED_FUNCTION_COUNT": "it reached its limit of function evaluations",
    "DIVERGED_LINEAR_SOLVE": "a linear solve failed",
    "DIVERGED_FNORM_NAN": "its residual was not a finite number",
    "DIVERGED_FUNCTION_NANORINF": "its residual was not a finite number",
    "DIVERGED_LINE_SEARCH": "its line search found no better point",
    "DIVERGED_DTOL": "its residual grew without bound",
    "DIVERGED_LOCAL_MIN": "it stalled at a local minimum of the residual",
}
_MUMPS = {
    -5: "it ran out of memory in the analysis; use more nodes or fewer cells",
    -6: "the matrix is singular in structure",
    -7: "it ran out of memory in the analysis; use more nodes or fewer cells",
    -9: "its workspace stayed too small; raise mat_mumps_icntl_14",
    -13: "it ran out of memory; use more nodes or fewer cells",
    -19: "mat_mumps_icntl_23 allows it too little memory",
}


def describe_snes(reason: int) -> str:
    """Return the message for a SNES that stopped with this `ConvergedReason`."""
    codes = vars(PETSc.SNES.ConvergedReason)
    names = [name for name, code in codes.items() if name.isupper() and code == reason]
    name = names[0] if names else str(reason)
    return f"SNES did not solve a subproblem: {_SNES.get(name, 'it gave up')} ({name})"


def describe_mumps(status: int, detail: int) -> str:
    """Return the message for MUMPS's INFOG(1) and INFOG(2)."""
    words = _MUMPS.get(status, "see the error codes in its manual")
    return f"MUMPS failed: {words} (INFOG(1) = {status}, INFOG(2) = {detail})"


def describe_petsc(error: PETSc.Error) -> str:
    """Return the message of a PETSc error, without its call stack."""
    lines = [line.split("] ", 1)[-1].strip() for line in str(error).splitlines()[1:]]
    words = [line for line in lines if line and "() at " not in line]
    return f"PETSc failed: {'. '.join(words) or f'error code {error.ierr}'}"


@contextmanager
def translated_errors() -> Iterator[None]:
    """Raise any PETSc error in the block as a `SolverError`."""
    try:
        yield
    except PETSc.Error as error:
        raise SolverError(describe_petsc(error)) from error
