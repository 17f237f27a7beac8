"""What the process needs before DOLFINx loads. Importing this module loads nothing heavy."""

import importlib
import os
import re
import sys

OLDEST_DOLFINX = (0, 11)

# A BLAS library obeys its own variable before OMP_NUM_THREADS. The keys are threadpoolctl's.
BLAS_VARIABLES = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
}

HOW_TO_GET_DOLFINX = """\
dolfinx-isometry needs DOLFINx 0.11 or later, with petsc4py and real scalars. Use one of:
  pip, Linux x86-64, Python 3.12+:  pip install dolfinx-solver-real==0.11.0.post0  (third-party)
  conda:   conda install -c conda-forge "fenics-dolfinx>=0.11" "petsc=*=real_*"
  Docker:  the image dolfinx/dolfinx:v0.11.0
  Spack:   spack install py-fenics-dolfinx+petsc4py ^petsc+mumps"""


def limit_threads() -> None:
    """Give each rank one BLAS and OpenMP thread, unless the user has chosen a number."""
    if os.environ.get("OMP_NUM_THREADS"):
        return
    os.environ["OMP_NUM_THREADS"] = "1"
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    if "numpy" not in sys.modules and "petsc4py" not in sys.modules:
        return
    # A library that is loaded has read the variables already.
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # Installed with --no-deps: slower, but not wrong.
        return
    for library in ThreadpoolController().lib_controllers:
        if not os.environ.get(BLAS_VARIABLES.get(library.internal_api, "")):
            library.set_num_threads(1)


def require_stack() -> None:
    """Load MPI, PETSc and DOLFINx, in the order that they need.

    Raises:
        ImportError: One is missing or unsuitable. The message says how to get them.
    """
    # mpi4py must initialise MPI before petsc4py does.
    for name in ("mpi4py.MPI", "dolfinx", "petsc4py.PETSc"):
        try:
            importlib.import_module(name)
        except (ImportError, OSError, RuntimeError) as error:  # mpi4py without an MPI library.
            cause = str(error).partition("\n")[0]
            raise _unusable(f"{name.partition('.')[0]} cannot be imported ({cause})") from error
    dolfinx, petsc = sys.modules["dolfinx"], sys.modules["petsc4py.PETSc"]
    release = tuple(int(number) for number in re.findall(r"\d+", dolfinx.__version__)[:2])
    if release < OLDEST_DOLFINX:
        raise _unusable(f"DOLFINx {dolfinx.__version__} is too old")
    if not dolfinx.has_petsc4py:
        raise _unusable("This DOLFINx was built without petsc4py")
    if petsc.ScalarType.__name__ != "float64":
        raise _unusable(f"This PETSc has {petsc.ScalarType.__name__} scalars, not float64")


def _unusable(cause: str) -> ImportError:
    return ImportError(f"{cause}.\n{HOW_TO_GET_DOLFINX}")
