"""Compilation by FFCx, safe for jobs that share a cache or were killed while filling it."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, jit

from dolfinx_isometry.errors import IsometryError
from dolfinx_isometry.parallel import together
from dolfinx_isometry.profiling import off_the_clock

T = TypeVar("T")
BARYCENTRE = np.array([[1 / 3, 1 / 3]])
# Without file locks, jobs wait this long for each other through FFCx's own marker files.
TIMEOUT_SECONDS = 900


def compile_form(comm: MPI.Comm, form: ufl.Form) -> Any:
    """The compiled form."""
    return _compile(comm, lambda options: fem.form(form, jit_options=options))


def compile_expression(
    comm: MPI.Comm, expression: ufl.core.expr.Expr, points: Any = BARYCENTRE
) -> fem.Expression:
    """The compiled expression, at each cell's barycentre unless other points are given."""
    return _compile(
        comm, lambda options: fem.Expression(expression, points, comm=comm, jit_options=options)
    )


def _compile(comm: MPI.Comm, build: Callable[[dict[str, Any]], T]) -> T:
    # A directory of our own, because we clear it of what killed jobs left behind.
    cache = Path(jit.get_options()["cache_dir"]) / "dolfinx-isometry"
    with off_the_clock("Compile"), ExitStack() as stack:
        with together(comm):
            if comm.rank == 0:
                stack.enter_context(_exclusive(cache))
        try:
            return build({"cache_dir": cache, "timeout": TIMEOUT_SECONDS})
        except Exception as error:
            if not _is_compiler_failure(error):
                raise
            raise IsometryError(
                f"a form could not be compiled in {cache}: {error}. "
                "A C compiler, Python's headers and free space there are needed"
            ) from error


def _is_compiler_failure(error: Exception) -> bool:
    return isinstance(error, OSError) or "JIT" in str(error) or "Verification" in repr(error)


@contextmanager
def _exclusive(cache: Path) -> Iterator[None]:
    import fcntl

    try:
        cache.mkdir(parents=True, exist_ok=True)
        lock = os.open(cache / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise IsometryError(
            f"the form cache {cache} cannot be written: {error.strerror}. "
            "Set XDG_CACHE_HOME to a directory that can"
        ) from error
    try:
        # Some parallel file systems have no locks.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
            _remove_abandoned(cache)
        yield
    finally:
        os.close(lock)


def _remove_abandoned(cache: Path) -> None:
    """FFCx takes a source file with no marker for a compilation under way, and waits for it."""
    names = set(os.listdir(cache))
    for name in names:
        if name.endswith(".c") and f"{name}.cached" not in names:
            (cache / name).unlink()
