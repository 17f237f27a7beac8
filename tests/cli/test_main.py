"""`info` and `--help`, with DOLFINx and without."""

import dolfinx
import pytest
from launch import run_code

from dolfinx_isometry.cli import COMMANDS, main

BARE = """
    import sys
    sys.modules.update(dict.fromkeys(["dolfinx", "mpi4py", "petsc4py", "ufl", "pyvista"]))
    from dolfinx_isometry.cli import main
    sys.exit(main())
"""


def test_info_names_the_stack(capsys):
    assert main(["info"]) == 0
    printed = capsys.readouterr().out
    assert dolfinx.__version__ in printed and "mumps" in printed


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["info"], 0, "missing: mpi4py cannot be imported"),
        (["--help"], 0, "Exit status"),
        *(([name, "--help"], 0, f"usage: dolfinx-isometry {name}") for name in COMMANDS),
        (["run", "case.toml"], 2, "conda install"),
        ([], 2, "--help"),
    ],
)
def test_without_dolfinx(words, status, message):
    job = run_code(BARE, *words)
    assert job.returncode == status
    assert message in (job.stderr if status else job.stdout)
    assert "Traceback" not in job.stderr
