"""A test that fails or hangs must end the run, or CI would wait for ever."""

import shutil

import pytest
from launch import PROJECT, run_code, run_python

LONE_FAILURE = """
from mpi4py import MPI

def test_one_folder(shared_tmp_path):
    assert len(set(MPI.COMM_WORLD.allgather(shared_tmp_path))) == 1

def test_lone():
    assert MPI.COMM_WORLD.rank == 0
    MPI.COMM_WORLD.barrier()
"""


def test_a_failure_on_one_rank_ends_all_and_is_shown(tmp_path):
    shutil.copy(PROJECT / "tests/conftest.py", tmp_path)
    (tmp_path / "test_lone.py").write_text(LONE_FAILURE)
    done = run_python("-m", "pytest", "-p", "no:cacheprovider", ranks=2, cwd=tmp_path)
    assert done.returncode != 0
    assert "test_lone.py::test_lone on rank 1 of 2" in done.stderr
    assert done.stdout.count("test session starts") == 1


def test_a_hang_is_ended_and_fails():
    with pytest.raises(AssertionError, match="hung"):
        run_code("import time; time.sleep(100)", ranks=2, timeout=0.5)
