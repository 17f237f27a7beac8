"""Fixtures for every test, and what pytest needs to run on several ranks."""

import os
import sys
import time
from pathlib import Path

# MPICH's UCX starts better on some hosts without its fast networks. Tests need none of them.
os.environ.setdefault("UCX_TLS", "self,sm,tcp")
os.environ.setdefault("OMPI_MCA_btl", "^tcp")  # Open MPI complains of some hosts' interfaces.
# With more ranks than cores a waiting MPICH rank must sleep. With fewer, that triples the time.
if int(os.environ.get("PMI_SIZE", 1)) > (os.cpu_count() or 1):
    os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

from mpi4py import MPI  # noqa: E402

import pytest  # noqa: E402

WORLD = MPI.COMM_WORLD


@pytest.fixture
def shared_tmp_path(tmp_path_factory):
    """A new empty directory, the same one on every rank."""
    return WORLD.bcast(tmp_path_factory.mktemp("shared") if WORLD.rank == 0 else None)


@pytest.fixture(scope="session")
def shared_files():
    """The folder of outside files beside the project. The test is skipped without it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("there is no folder of outside files beside the project")
    return folder


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    """Let only rank 0 print its progress."""
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if WORLD.rank > 0 and reporter is not None:
        reporter._tw.write = lambda *arguments, **markup: None
        reporter._tw.write_raw = lambda *arguments, **markup: None


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """On several ranks a slow test runs only its last case, unless EVERY_CASE is set."""
    if WORLD.size == 1 or os.environ.get("EVERY_CASE"):
        return
    last = {item.nodeid.partition("[")[0]: item for item in items}.values()
    spared = [item for item in items if item.get_closest_marker("slow") and item not in last]
    config.hook.pytest_deselected(items=spared)
    items[:] = [item for item in items if item not in spared]


def pytest_runtest_logreport(report):
    """End the whole job at the first failure, since the other ranks may wait for this one."""
    if not report.failed or WORLD.size == 1:
        return
    captured = "".join(f"--- {title}\n{text}\n" for title, text in report.sections)
    sys.stderr.write(
        f"\n{report.longreprtext}\n{captured}"
        f"FAILED {report.nodeid} on rank {WORLD.rank} of {WORLD.size}\n"
    )
    sys.stderr.flush()
    time.sleep(0.5)  # mpirun drops the output that it has not passed on when a rank aborts.
    WORLD.Abort(1)


pytest_collectreport = pytest_runtest_logreport
