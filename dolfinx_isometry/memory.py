"""An estimate of a solve's memory, to refuse at once what would be killed an hour later."""

import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import reduce

GIGABYTE = 1e9


def estimate_gigabytes(cells: int, ranks: int = 1) -> float:
    """The peak over all ranks, above their idle size, fitted to `benchmarks/scaling.py`."""
    per_cell = 20e3 + 2.6e3 * np.log2(max(float(cells), 2.0))
    # On several ranks MUMPS keeps buffers, and a second copy of the matrix's entries.
    return float(cells * per_cell * (1.0 if ranks == 1 else 1.2) / GIGABYTE)


def check_memory(comm: MPI.Comm, cells: int, limit_gb: float | None = None) -> None:
    """Refuse a sheet that will not fit. The limit is for each node."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = node.size / comm.size
    node.Free()
    room = float(reduce(comm, (limit_gb or available_gigabytes()) / share, MPI.MIN))
    needed = estimate_gigabytes(min(cells, 10**30), comm.size)
    if needed > room:
        raise InputError(
            f"{cells:,} cells need about {needed:.3g} GB of memory, and {room:.3g} GB is "
            f"{'allowed' if limit_gb else 'free'}: use fewer cells or more nodes, or set "
            "memory_limit to the gigabytes that each node may use"
        )


def available_gigabytes(root: Path = Path("/")) -> float:
    """This node's free memory, or a container's or batch job's limit if that is lower."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    with suppress(OSError, ValueError):
        for line in (root / "proc/meminfo").read_text().splitlines():
            if line.startswith("MemAvailable:"):
                limits.append(1024.0 * int(line.split()[1]))
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers in ("", "memory"):
                limits += _group_limits(root / "sys/fs/cgroup" / controllers, Path(path))
    return min(limits) / GIGABYTE


def _group_limits(mount: Path, group: Path) -> list[float]:
    limits = []
    for level in (group, *group.parents):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(float((mount / level.relative_to("/") / name).read_text()))
    return limits
