"""Which DOLFINx set-up takes, on a machine whose Pythons and package managers are all mocks."""

import shutil

import pytest
from launch import PROJECT, run_program

TOOLS = "bash cat chmod cksum cmp cp dirname mkdir rm sed touch"
# It has DOLFINx if a file beside it says so. Installing the package writes that file.
PYTHON = """
here=$(dirname "$0")
case "$*" in
*require_stack*) [[ -e $here/has-dolfinx ]] ;;
*sys.executable*) echo "$0" ;;
*purelib*) echo "$here" ;;
*addsitedir*) echo "$0"; cp "$here/has-dolfinx" .venv/bin ;;
"-m venv"*) mkdir .venv/bin; cp "$0" .venv/bin/python ;;
"-m pip"*)
    touch "$here/has-dolfinx"
    if [[ $* == *,dolfinx* ]]; then mkdir -p .venv/lib/python/packages/dolfinx_solver; fi ;;
esac
"""
MANAGER = """
while [[ $1 != --prefix ]]; do shift; done
mkdir -p "$2/bin"
cp "$(dirname "$0")/python3" "$2/bin/python"
touch "$2/bin/has-dolfinx"
"""


@pytest.fixture
def project(tmp_path):
    shutil.copytree(PROJECT / "ci", tmp_path / "ci")
    for name in ("pyproject.toml", "environment.yml"):
        shutil.copy(PROJECT / name, tmp_path)
    return tmp_path


@pytest.fixture
def set_up(project, mocks):
    for name in TOOLS.split():
        (mocks.folder / name).symlink_to(shutil.which(name))
    mocks.add("python3", PYTHON)
    mocks.add("uname", "echo Linux x86_64")
    mocks.add("cc")
    machine = {"PATH": mocks.folder, "PYENV_ROOT": project, "PYTHON": None, "DOLFINX_FROM": None}
    return lambda **chosen: run_program(["bash", project / "ci/setup.sh"], env=machine | chosen)


def route_taken(project, done):
    assert done.returncode == 0, done.stderr
    wheel = ",dolfinx]" in (project / ".venv/bin/python.calls").read_text()
    assert ("a third party's wheel" in done.stderr) == wheel
    if wheel:
        return "wheel"
    return (
        "conda" if ".venv/conda" in (project / ".venv/bin/borrowed.pth").read_text() else "existing"
    )


@pytest.mark.parametrize(
    ("importable", "manager", "chosen", "route"),
    [
        (True, "micromamba", {}, "existing"),
        (False, "micromamba", {}, "conda"),
        (False, "mamba", {}, "conda"),
        (False, "conda", {}, "conda"),
        (False, None, {}, "wheel"),
        (False, "conda", {"PYTHON": "python3"}, "wheel"),
        (True, "conda", {"DOLFINX_FROM": "conda"}, "conda"),
        (True, "conda", {"DOLFINX_FROM": "wheel"}, "wheel"),
    ],
)
def test_the_order_of_the_routes(project, mocks, set_up, importable, manager, chosen, route):
    if importable:
        (mocks.folder / "has-dolfinx").touch()
    if manager:
        mocks.add(manager, MANAGER)
    assert route_taken(project, set_up(**chosen)) == route
    again = set_up(**chosen)
    assert (again.returncode, again.stdout) == (0, "")
    assert len(mocks.calls(manager)) == (route == "conda")


def test_conda_takes_one_channel_and_openblas_and_follows_its_file(project, mocks, set_up):
    mocks.add("conda", MANAGER)
    set_up()
    (words,) = mocks.calls("conda")
    assert " --override-channels --channel conda-forge python" in " ".join(words)
    assert {"libblas=*=*openblas", "fenics-dolfinx=0.11"} <= set(words)
    with open(project / "environment.yml", "a") as file:
        file.write("  - sympy\n")
    assert route_taken(project, set_up()) == "conda"
    assert mocks.calls("conda")[1] == [*words, "sympy"]


def test_a_manager_that_fails_leads_to_the_wheel_unless_conda_is_forced(project, mocks, set_up):
    mocks.add("conda", "exit 1")
    assert set_up(DOLFINX_FROM="conda").returncode == 1
    assert not (project / ".venv").exists()
    done = set_up()
    assert "could not install" in done.stderr
    assert route_taken(project, done) == "wheel"


@pytest.mark.parametrize(
    ("route", "cause"),
    [("conda", "none is on PATH"), ("existing", "no Python with"), ("pip", "not 'pip'")],
)
def test_a_route_that_cannot_be_taken_is_refused(project, set_up, route, cause):
    done = set_up(DOLFINX_FROM=route)
    assert done.returncode == 1
    assert cause in done.stderr
    assert not (project / ".venv").exists()


def test_forcing_another_route_keeps_the_venv_that_is_there(project, set_up):
    set_up()
    done = set_up(DOLFINX_FROM="conda")
    assert done.returncode == 1
    assert "Remove it" in done.stderr
    assert (project / ".venv/.ready").exists()
