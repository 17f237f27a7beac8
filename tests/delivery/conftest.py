"""Stand-ins for the machines that the package is delivered to."""

import os
import shutil

import pytest
from launch import PROJECT, environment

CASE = """
[mesh]
rectangle = [[0, 0], [1, 0.25]]
cells = [8, 2]
[[clamp]]
on = "left"
[load]
force = [0, 0, 0.01]
[solver]
penalty = [100, 100]
[output]
probes = [[1, 0.125]]
"""


@pytest.fixture
def cantilever(tmp_path):
    """A case in a folder of its own: a strip of unit length and stiffness under a weak load."""
    case = tmp_path / "my cases" / "strip.toml"
    case.parent.mkdir()
    case.write_text(CASE)
    return case


@pytest.fixture(scope="session")
def copy_project():
    """A function that copies the project's sources, so that no build writes in the checkout."""
    litter = shutil.ignore_patterns(
        ".git", ".venv", ".*_cache", ".hypothesis", "__pycache__", "*.egg-info", "build", "dist"
    )
    return lambda target: shutil.copytree(PROJECT, target, ignore=litter)


@pytest.fixture(scope="session")
def offline_pip():
    """Variables that make pip build with what is installed, and ask no registry."""
    # pip reads its negative switch backwards: 0 turns isolation off.
    return {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0", "PIP_NO_CACHE_DIR": "1"}


class Mocks:
    """Shell scripts that stand first on `path`, and record how they are called."""

    def __init__(self, folder):
        self.folder = folder
        self.path = f"{folder}{os.pathsep}{environment()['PATH']}"

    def add(self, name, body=""):
        program = self.folder / name
        record = """(IFS=$'\\t'; printf '%s\\n' "$*" >>"$0.calls")"""
        program.write_text(f"#!/usr/bin/env bash\n{record}\n{body}\n")
        program.chmod(0o755)

    def calls(self, name):
        log = self.folder / f"{name}.calls"
        return [line.split("\t") for line in log.read_text().splitlines()] if log.exists() else []


@pytest.fixture
def mocks(tmp_path_factory):
    return Mocks(tmp_path_factory.mktemp("mocks"))
