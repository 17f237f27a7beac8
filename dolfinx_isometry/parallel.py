"""Collective helpers that keep the ranks in step, since a lone exception hangs the others."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dolfinx_isometry.errors import IsometryError

Array = NDArray[Any]
T = TypeVar("T")


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. The block must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    shared = failure
    if not isinstance(failure, IsometryError | OSError):
        # Foreign exceptions may not survive pickling.
        shared = RuntimeError(f"rank {first} failed: {failure!r}")
    shared = comm.bcast(shared, root=first)
    assert shared is not None
    raise failure if comm.rank == first and failure is not None else shared


def abort_if_out_of_memory(comm: MPI.Comm, error: BaseException | None) -> None:
    """End the whole job if this rank has run out of memory, since the others would wait for it."""
    if isinstance(error, MemoryError) and comm.size > 1:
        words = f"rank {comm.rank} is out of memory; use more nodes or fewer cells"
        print(f"dolfinx-isometry: error: {words}", file=sys.stderr, flush=True)
        time.sleep(0.5)  # mpirun drops the output that it has not passed on when a rank aborts.
        comm.Abort(1)


def on_root(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0, and give every rank its result or its error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = action()
    return comm.bcast(result, root=0)


def reduce(comm: MPI.Comm, local: ArrayLike, op: MPI.Op = MPI.SUM) -> Array:
    """Combine an array of floats over the ranks, entry by entry."""
    result = np.array(local, dtype=np.float64, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op=op)
    return result


def total(comm: MPI.Comm, local: ArrayLike) -> float:
    """The sum of all entries on all ranks."""
    return float(reduce(comm, np.asarray(local).sum()))


def largest(comm: MPI.Comm, local: ArrayLike) -> float:
    """The largest entry on any rank, or minus infinity if there is none."""
    return float(reduce(comm, np.max(np.asarray(local, float), initial=-np.inf), MPI.MAX))


def dot(comm: MPI.Comm, first: Array, second: Array) -> float:
    """The inner product of two distributed arrays."""
    return total(comm, np.vdot(first, second))
