"""The number of threads, and the message for a stack that is missing or unsuitable."""

import json
import sys

import numpy as np
import pytest
from launch import run_code

from dolfinx_isometry import _environment

UNSET = dict.fromkeys(["OMP_NUM_THREADS", *_environment.BLAS_VARIABLES.values()])
REPORT = """
import json, threadpoolctl
print(json.dumps([pool["num_threads"] for pool in threadpoolctl.threadpool_info()]))
"""


def most_threads(imports, **chosen):
    done = run_code(f"import {imports}\n{REPORT}", env=UNSET | chosen)
    assert done.returncode == 0, done.stderr
    return max(json.loads(done.stdout))


@pytest.mark.parametrize(
    "imports",
    ["dolfinx_isometry, numpy", "numpy, dolfinx_isometry", "mpi4py.MPI, dolfinx, dolfinx_isometry"],
)
def test_one_thread_whatever_was_imported_first(imports):
    assert most_threads(imports) == 1


@pytest.mark.parametrize("imports", ["numpy, dolfinx_isometry", "dolfinx_isometry, numpy"])
def test_the_users_number_of_threads_stands(imports):
    for chosen in [{"OMP_NUM_THREADS": 2}, dict.fromkeys(_environment.BLAS_VARIABLES.values(), 2)]:
        assert most_threads(imports, **chosen) == most_threads("numpy", **chosen)


def test_a_choice_for_a_library_that_is_not_loaded_frees_no_other():
    assert most_threads("numpy, dolfinx_isometry", BLIS_NUM_THREADS=2) == 1


@pytest.mark.parametrize("module", ["mpi4py", "dolfinx", "petsc4py"])
def test_without_the_stack_the_first_use_says_how_to_get_it(module):
    done = run_code(f"""
        import sys
        sys.modules["{module}"] = None
        import dolfinx_isometry
        try:
            dolfinx_isometry.solve
        except ImportError as error:
            print(error)
    """)
    assert "cannot be imported" in done.stdout, done.stderr
    assert module in done.stdout.splitlines()[0]
    assert "conda install" in done.stdout


@pytest.mark.parametrize(
    ("module", "name", "value", "cause"),
    [
        ("dolfinx", "__version__", "0.5.2", "0.5.2 is too old"),
        ("dolfinx", "__version__", "0.10.0.post5", "too old"),
        ("petsc4py", "__version__", "3.22.4", "PETSc 3.22.4 is too old.*\n.*3.23 or later"),
        ("petsc4py", "__version__", "3.9.0", "PETSc 3.9.0 is too old"),
        ("dolfinx", "has_petsc4py", False, "without petsc4py"),
        ("petsc4py.PETSc", "ScalarType", np.complex128, "complex128 scalars"),
        ("petsc4py.PETSc", "ScalarType", np.float32, "float32 scalars"),
    ],
)
def test_an_unsuitable_stack_is_refused(monkeypatch, module, name, value, cause):
    _environment.require_stack()
    monkeypatch.setattr(sys.modules[module], name, value)
    with pytest.raises(ImportError, match=cause):
        _environment.require_stack()
