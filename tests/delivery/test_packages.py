"""Every way of installing gives a whole package, which solves a case outside the checkout."""

import json
import re
import shutil
import sys
import tarfile
import tomllib
from importlib.metadata import distributions

import pytest
from launch import PROJECT, run_command, run_program, run_python
from packaging.requirements import Requirement

from dolfinx_isometry._environment import HOW_TO_GET_DOLFINX

METADATA = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]


def succeed(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def package_files(root):
    files = (root / "dolfinx_isometry").rglob("*")
    return {
        path.relative_to(root)
        for path in files
        if path.is_file() and "__pycache__" not in path.parts
    }


def check_installed(target, source, case):
    # The checkout's editable install would silently supply a module that was left out.
    assert package_files(target) == package_files(source)
    assert (target / "dolfinx_isometry/py.typed").exists()
    inherited = [folder for folder in sys.path if folder.endswith("-packages")]
    there = {"cwd": case.parent, "env": {"PYTHONPATH": ":".join([str(target), *inherited])}}
    where = run_python("-c", "import dolfinx_isometry as p; print(p.__file__)", **there)
    assert where.stdout.startswith(str(target))
    succeed(run_program([target / "bin/dolfinx-isometry", "run", case.name], **there))
    summary = json.loads((case.parent / "strip-results/summary.json").read_text())
    # Beam theory: the tip rises by q L^4 / 8 D.
    assert summary["probes"][0][2] == pytest.approx(0.01 / 8, rel=0.02)
    for name in ("tray.svg", "tray.toml"):
        shutil.copy(source / "demos" / name, case.parent)
    for words in (["run", "tray.toml"], ["plot", "tray-results"]):
        succeed(run_program([target / "bin/dolfinx-isometry", *words], **there))
    assert (case.parent / "tray-results/deformation.png").stat().st_size > 10_000


@pytest.fixture(scope="module")
def source(tmp_path_factory, copy_project):
    return copy_project(tmp_path_factory.mktemp("packages") / "source")


def built(source, kind):
    folder = source.parent / kind
    succeed(run_python("-m", "build", "--no-isolation", f"--{kind}", "--outdir", folder, source))
    (archive,) = folder.iterdir()
    return archive


def wheel(source):
    return built(source, "wheel")


def sdist(source):
    archive = built(source, "sdist")
    with tarfile.open(archive) as contents:
        names = {name.partition("/")[2] for name in contents.getnames()}
    assert {"LICENSE", "Makefile", "ci/setup.sh", "demos/plate_with_hole.msh"} <= names
    return archive


def repository(source):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for action in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Everything"]):
        succeed(run_program([*git, *action], cwd=source))
    return f"git+{source.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("deliver", [wheel, sdist, repository])
def test_the_installed_package_solves_a_case(deliver, source, tmp_path, cantilever, offline_pip):
    target = tmp_path / "site"
    install = ["-m", "pip", "install", "--no-deps", "--no-compile", "--target", target]
    succeed(run_python(*install, deliver(source), env=offline_pip))
    check_installed(target, source, cantilever)


@pytest.mark.slow
def test_the_containers_script_installs_from_the_files_that_the_recipes_copy(
    source, tmp_path, cantilever, offline_pip, mocks
):
    dockerfile = (source / "docker/Dockerfile").read_text()
    definition = (source / "docker/apptainer.def").read_text()
    copied = " ".join(re.findall(r"^COPY (.*) /opt/\S+$", dockerfile, re.M)).split()
    assert copied == re.findall(r"^ +(\S+) /opt/dolfinx-isometry/\1$", definition, re.M)
    (image,) = re.findall(r"^FROM (\S+)", dockerfile, re.M)
    assert f"From: {image}\n" in definition
    assert image in HOW_TO_GET_DOLFINX

    opt, target = tmp_path / "opt", tmp_path / "site"
    opt.mkdir()
    for name in copied:
        (shutil.copytree if (source / name).is_dir() else shutil.copy)(source / name, opt / name)
    mocks.add("apt-get")
    mocks.add("python3", f'exec "{sys.executable}" "$@"')
    env = offline_pip | {"PATH": mocks.path, "PIP_TARGET": target, "PIP_NO_DEPS": 1}
    assert "0.11" in succeed(run_program(["bash", opt / "docker/install.sh"], env=env)).stdout
    check_installed(target, source, cantilever)


def under_apptainer(host):
    """The variables in the image, as changes to ours.

    Apptainer runs %environment without the host's variables. Then it restores each of those that
    is unset, and removes each that is empty.
    """
    definition = (PROJECT / "docker/apptainer.def").read_text()
    section = re.search(r"^%environment\n(.*?)^%", definition, re.M | re.S)[1]
    listed = succeed(run_program(["env", "-i", "sh", "-c", section + "env"])).stdout
    image = dict(line.split("=", 1) for line in listed.splitlines())
    return host | image | {name: None for name in host if image.get(name) == ""}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gcc"), reason="the image's compiler is not here")
@pytest.mark.parametrize(
    "names", ["", "CC LDSHARED CFLAGS CPPFLAGS LDFLAGS CPATH LIBRARY_PATH PYTHONHOME"]
)
def test_the_apptainer_image_compiles_whatever_the_host_has_set(names):
    variables = under_apptainer(dict.fromkeys(names.split(), "/site/intel"))
    assert "/site/intel" not in variables.values()
    assert "(built a form)" in succeed(run_command("info", env=variables)).stdout


def test_under_apptainer_mpich_keeps_out_of_the_other_ranks_memory():
    assert under_apptainer({})["MPIR_CVAR_CH4_CMA_ENABLE"] == "0"


def test_a_plain_install_brings_no_dolfinx_mpi_or_petsc():
    installed = {package.name.lower(): package for package in distributions()}
    waiting, needed = list(METADATA["dependencies"]), set()
    while waiting:
        requirement = Requirement(waiting.pop())
        name = requirement.name.lower()
        if name not in needed and (not requirement.marker or requirement.marker.evaluate()):
            needed.add(name)
            waiting += (installed[name].requires or []) if name in installed else []
    assert "vtk" in needed  # The search reached the dependencies of dependencies.
    assert not [name for name in needed if re.search("dolfinx|fenics|mpi|petsc", name)]


def test_the_other_descriptions_agree_with_pyproject():
    assert f"\nversion: {METADATA['version']}\n" in (PROJECT / "CITATION.cff").read_text("utf-8")
    conda = re.findall(r"^  - (\S+)", (PROJECT / "environment.yml").read_text(), re.M)
    only_from_pip = set(METADATA["dependencies"]) - set(conda)
    assert {Requirement(each).name for each in only_from_pip} == {"netgen-mesher", "ipctk"}
    (pin,) = METADATA["optional-dependencies"]["dolfinx"]
    assert pin in HOW_TO_GET_DOLFINX
