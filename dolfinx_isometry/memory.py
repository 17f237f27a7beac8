"""An estimate of a solve's memory, to refuse at once what would be killed an hour later."""

import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import reduce

GIGABYTE = 1e9
# The LU factor of the three-field form, over the estimate for the other isometric methods.
MIXED_FACTOR = 4.3


def estimate_gigabytes(cells: int, ranks: int = 1, extensible: bool = False) -> float:
    """The peak over all ranks, above their idle size, fitted to `benchmarks/scaling.py`."""
    fixed, growing = (12e3, 0.28e3) if extensible else (20e3, 2.6e3)
    per_cell = fixed + growing * np.log2(max(float(cells), 2.0))
    # On several ranks MUMPS keeps buffers, and a second copy of the matrix's entries.
    return float(cells * per_cell * (1.0 if ranks == 1 else 1.2) / GIGABYTE)


def check_memory(
    comm: MPI.Comm,
    cells: int,
    limit_gb: float | None = None,
    extensible: bool = False,
    method: str = "",
) -> int:
    """Refuse a sheet that will not fit, and return how many cells would.

    The limit is for each node.
    """
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = node.size / comm.size
    node.Free()
    room = float(reduce(comm, (limit_gb or available_gigabytes()) / share, MPI.MIN))
    factor = MIXED_FACTOR if method == "proximal-galerkin-mixed" else 1.0
    needed = factor * estimate_gigabytes(min(cells, 10**30), comm.size, extensible)
    if needed > room:
        raise InputError(
            f"{cells:,} cells need about {needed:.3g} GB of memory, and {room:.3g} GB is "
            f"{'allowed' if limit_gb else 'free'}: use fewer cells or more nodes, or set "
            "memory_limit to the gigabytes that each node may use"
        )
    most = max(cells, 1)
    for _ in range(4):
        most = int(
            min(most * room / factor / estimate_gigabytes(most, comm.size, extensible), 1e15)
        )
    return max(most, cells)


def available_gigabytes(root: Path = Path("/")) -> float:
    """This node's free memory, or what is left of a container's or batch job's limit."""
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
    """The bytes left under the limit of a control group, and of each group above it."""
    left = []
    for level in (group, *group.parents):
        folder = mount / level.relative_to("/")
        for limit, use, prefix in (
            ("memory.max", "memory.current", ""),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            used = 0.0
            with suppress(OSError, ValueError):
                words = (folder / "memory.stat").read_text().split()
                counts = dict(zip(words[::2], map(float, words[1::2]), strict=True))
                # The use includes cached files, which the kernel drops before it kills.
                cached = sum(counts.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive"))
                used = max(float((folder / use).read_text()) - cached, 0.0)
            with suppress(OSError, ValueError):
                left.append(max(float((folder / limit).read_text()) - used, 0.0))
    return left
