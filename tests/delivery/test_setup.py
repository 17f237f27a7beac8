"""The set-up scripts, with mock system tools and no registry."""

import sys
from importlib.metadata import distributions

import pytest
from launch import PROJECT, run_program


@pytest.fixture(autouse=True)
def no_choice_of_route(monkeypatch):
    for name in ("DOLFINX_FROM", "PYTHON"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def bare_debian(mocks):
    """A machine on which only libgl1 is installed."""
    mocks.add("dpkg-query", '[[ $3 == libgl1 ]] && echo "install ok installed"')
    mocks.add("apt-get")
    return mocks


def system_packages(mocks, user):
    mocks.add("id", f"echo {user}")
    done = run_program(["bash", PROJECT / "ci/system-packages.sh"], env={"PATH": mocks.path})
    assert done.returncode == 0
    return done


def test_root_gets_the_missing_libraries_and_no_others(bare_debian):
    assert system_packages(bare_debian, user=0).stderr == ""
    update, install = bare_debian.calls("apt-get")
    assert update[0] == "update"
    assert [word for word in install if word[0] != "-"] == ["install", "libegl1", "libgl1-mesa-dri"]


def test_other_users_are_told_what_is_missing(bare_debian):
    done = system_packages(bare_debian, user=1000)
    assert "sudo apt-get install libegl1 libgl1-mesa-dri" in done.stderr
    assert bare_debian.calls("apt-get") == []


def test_a_failure_of_apt_is_reported_and_stops_nothing(bare_debian):
    bare_debian.add("apt-get", "exit 100")
    assert "apt-get install libegl1" in system_packages(bare_debian, user=0).stderr


def test_without_a_suitable_python_set_up_says_so(tmp_path, copy_project, bare_debian):
    project = copy_project(tmp_path / "project")
    bare_debian.add("old-python", "exit 1")
    done = run_program(
        ["bash", project / "ci/setup.sh"], env={"PATH": bare_debian.path, "PYTHON": "old-python"}
    )
    assert done.returncode == 1
    assert "no Python 3.12 or later" in done.stderr
    assert not (project / ".venv").exists()


@pytest.mark.slow
def test_set_up_recovers_reuses_dolfinx_and_then_does_nothing(
    tmp_path, copy_project, bare_debian, offline_pip
):
    if not {"ruff", "mypy", "gmsh"} <= {package.name for package in distributions()}:
        pytest.skip("with no registry, set-up needs the test and dev extras to be installed")
    project = copy_project(tmp_path / "a checkout")
    venv = project / ".venv"
    env = offline_pip | {"PATH": bare_debian.path, "PYTHON": sys.executable}

    # The interpreter kills the set-up that is making the venv.
    bare_debian.add("killer", 'if [[ $1 == -m ]]; then kill -9 $PPID; else echo "$0"; fi')
    killed = run_program(["bash", project / "ci/setup.sh"], env=env | {"PYTHON": "killer"})
    assert killed.returncode == -9
    (venv / "bin").mkdir()
    (venv / "bin/python").symlink_to(sys.executable)
    (venv / "half-written").touch()

    done = run_program(["bash", project / "ci/setup.sh"], env=env)
    assert done.returncode == 0, done.stderr
    assert not (venv / "half-written").exists()
    installed = {path.name.partition("-")[0] for path in venv.glob("lib/*/*/*.dist-info")}
    assert installed - {"pip", "setuptools"} == {"dolfinx_isometry"}

    report = """
from mpi4py import MPI
import dolfinx, dolfinx_isometry
if MPI.COMM_WORLD.rank == 1: print(dolfinx_isometry.__file__)
"""
    launcher = venv / "bin/mpirun" if (venv / "bin/mpirun").exists() else "mpirun"
    words = [launcher, "-n", 2, venv / "bin/python", "-c", report]
    ranks = run_program(words, cwd=tmp_path, env={"PYTHONPATH": None})
    assert ranks.stdout.startswith(str(project)), ranks.stderr

    again = run_program(["bash", project / "ci/setup.sh"], env=env)
    assert again.returncode == 0
    assert ".venv" not in again.stdout
