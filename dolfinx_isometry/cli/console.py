"""Printing once, however many ranks run the command."""

import os
import sys
from contextlib import suppress
from typing import Any, TextIO

_LAUNCHER_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def world() -> Any:
    """MPI's world if there may be other ranks, and else None, so that --help needs no MPI."""
    if "mpi4py.MPI" in sys.modules or any(name in os.environ for name in _LAUNCHER_VARIABLES):
        with suppress(ImportError, OSError, RuntimeError):
            from mpi4py import MPI

            return MPI.COMM_WORLD
    return None


def say(message: str, stream: TextIO | None = None) -> None:
    """Print on rank 0, at once. A closed pipe or a full log is not an error."""
    comm = world()
    if comm is None or comm.rank == 0:
        with suppress(OSError):
            print(message, file=stream or sys.stdout, flush=True)
