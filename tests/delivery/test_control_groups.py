"""What is left of a container's or batch job's memory, in both versions of Linux's cgroups."""

import pytest

from dolfinx_isometry.memory import available_gigabytes

VERSIONS = {
    "0::/job/step": ("", "memory.max", "memory.current", ""),
    "4:memory:/job/step": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


@pytest.mark.parametrize("membership", VERSIONS)
@pytest.mark.parametrize(
    ("groups", "left"),
    [
        # Megabytes: the limit, the use, and the active and inactive cached files within the use.
        ({"job/step": (400, 300, 0, 0)}, 100),
        ({"job/step": (400, 390, 40, 250)}, 300),
        ({"job/step": (400, 410, 0, 0)}, 0),
        ({"job/step": (400, 10, 20, 20)}, 400),
        ({"job/step": (200, 10, 0, 0), "job": (400, 350, 0, 0)}, 50),
    ],
    ids=["in use", "cached files", "overdrawn", "stale counts", "another step of the job"],
)
def test_what_is_in_use_is_not_free(tmp_path, membership, groups, left):
    mount, limit_file, use_file, prefix = VERSIONS[membership]
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"{membership}\n")
    for group, megabytes in groups.items():
        limit, use, active, inactive = (10**6 * number for number in megabytes)
        folder = tmp_path / "sys/fs/cgroup" / mount / group
        folder.mkdir(parents=True, exist_ok=True)
        (folder / limit_file).write_text(f"{limit}\n")
        (folder / use_file).write_text(f"{use}\n")
        (folder / "memory.stat").write_text(
            f"shmem 7000000\n{prefix}inactive_file {inactive}\n{prefix}active_file {active}\n"
        )
    assert available_gigabytes(tmp_path) == pytest.approx(left / 1000)
