"""An estimate of a solve's memory, to refuse at once what would be killed an hour later."""

import os
import resource
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import reduce

GIGABYTE = 1e9


@dataclass(frozen=True)
class Footprint:
    """A solve's peak for each of N cells is `fixed` + `growing`·log₂N bytes above idle."""

    fixed: float
    growing: float

    def gigabytes(self, cells: int) -> float:
        """The peak on one rank."""
        cells = min(cells, 10**30)
        return float(cells * (self.fixed + self.growing * np.log2(max(float(cells), 2))) / GIGABYTE)

    def cells_within(self, gigabytes: float) -> int:
        """The inverse of `gigabytes`."""
        most = 1000
        for _ in range(5):
            most = max(int(min(most * gigabytes / self.gigabytes(most), 1e15)), 1)
        return most


LEANEST = Footprint(10e3, 0.15e3)
"""That of any model, for a mesh whose use is not yet known."""
# On several ranks MUMPS keeps buffers, and a second copy of the matrix's entries.
SHARING = 1.2
# MUMPS and the allocator reserve about twice the addresses that they touch.
RESIDENT_SHARE = 0.5


def room(comm: MPI.Comm, limit_gb: float | None = None) -> float:
    """The gigabytes of `Footprint` that all ranks have together. The limit is for each node."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = node.size / comm.size
    node.Free()
    free = float(reduce(comm, (limit_gb or available_gigabytes()) / share, MPI.MIN))
    return free / (SHARING if comm.size > 1 else 1.0)


def check_memory(
    comm: MPI.Comm, cells: int, limit_gb: float | None = None, footprint: Footprint = LEANEST
) -> int:
    """Refuse a sheet that will not fit, and return how many cells would."""
    free, sharing = room(comm, limit_gb), SHARING if comm.size > 1 else 1.0
    if (needed := footprint.gigabytes(cells)) > free:
        raise InputError(
            f"{cells:,} cells need about {sharing * needed:.3g} GB of memory, and "
            f"{sharing * free:.3g} GB is {'allowed' if limit_gb else 'free'}: use fewer cells or "
            "more nodes, or set memory_limit to the gigabytes that each node may use"
        )
    return max(footprint.cells_within(free), cells)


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
    with suppress(OSError, ValueError):  # `ulimit -v`
        if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            pages = int((root / "proc/self/statm").read_text().split()[0])
            limits.append(RESIDENT_SHARE * max(most - pages * resource.getpagesize(), 0))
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
