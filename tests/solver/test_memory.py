"""The memory that a node, a container or a batch job leaves, read from made-up system files."""

from mpi4py import MPI

import pytest

from dolfinx_isometry import InputError
from dolfinx_isometry.memory import available_gigabytes, check_memory

MEMINFO = "MemTotal:        900000 kB\nMemAvailable:     500000 kB\n"


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        ("0::/", {"memory.max": "max"}, 0.512),
        ("0::/", {"memory.max": "300000000"}, 0.3),
        ("0::/job/step", {"job/memory.max": "200000000", "job/step/memory.max": "max"}, 0.2),
        ("5:cpu:/a\n4:memory:/slurm/7", {"memory/slurm/7/memory.limit_in_bytes": "100000000"}, 0.1),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": "400000000"}, 0.4),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, 0.512),
        ("nonsense", {}, 0.512),
    ],
)
def test_the_lowest_limit_counts(tmp_path, groups, limits, expected):
    files = {"proc/meminfo": MEMINFO, "proc/self/cgroup": groups}
    files |= {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.rstrip() + "\n")
    assert available_gigabytes(tmp_path) == pytest.approx(expected)


def test_a_system_without_those_files_has_its_physical_memory(tmp_path):
    assert available_gigabytes(tmp_path) >= available_gigabytes() > 0


@pytest.mark.mpi
def test_a_huge_sheet_is_refused_unless_the_limit_is_raised():
    with pytest.raises(InputError, match=r"10,000,000,000 cells need about .* GB .*memory_limit"):
        check_memory(MPI.COMM_WORLD, 10**10)
    check_memory(MPI.COMM_WORLD, 10**10, limit_gb=1e9)
