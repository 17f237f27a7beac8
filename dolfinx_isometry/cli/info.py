"""`info`: what this installation has and lacks. It must work when anything is missing."""

import argparse
import os
import platform
import shutil
import sys
import sysconfig
from importlib import metadata

from dolfinx_isometry import _environment
from dolfinx_isometry.cli.console import say

_PACKAGES = {
    "numpy": "needed for everything",
    "scipy": "needed for solving",
    "meshio": "needed for mesh files",
    "pyvista": "needed for pictures",
    "matplotlib": "needed for graphs",
}
_DIRECT_SOLVERS = ("mumps", "superlu_dist", "superlu", "umfpack", "cholmod", "pastix", "strumpack")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """`info` takes none."""


def execute(arguments: argparse.Namespace) -> int:
    """Print what was found, and then what is missing."""
    missing: list[str] = []
    found = {
        "dolfinx-isometry": _version("dolfinx-isometry") or "not installed, run from its source",
        "Python": f"{platform.python_version()} ({sys.executable})",
    }
    try:
        _environment.require_stack()
    except ImportError as error:
        missing.append(str(error))
    else:
        found |= _stack()
        if "mumps" not in found["direct solvers"]:
            missing.append("MUMPS, the direct solver: use a PETSc that was built with it")
    for name, purpose in _PACKAGES.items():
        if version := _version(name):
            found[name] = version
        else:
            missing.append(f"{name}, {purpose}: pip install {name}")
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    if path := shutil.which(compiler):
        found["C compiler"] = path
    else:
        missing.append(f"the C compiler {compiler}, needed for the forms: install it or set CC")
    lines = [f"{name:<18}{value}" for name, value in found.items()]
    lines += [f"missing: {entry}" for entry in missing] or ["Nothing is missing."]
    say("\n".join(lines))
    return 0


def _stack() -> dict[str, str]:
    import mpi4py
    from mpi4py import MPI
    from petsc4py import PETSc

    import basix
    import dolfinx
    import ffcx
    import ufl

    library = MPI.Get_library_version().strip("\0").splitlines()[0]
    solvers = [name for name in _DIRECT_SOLVERS if PETSc.Sys.hasExternalPackage(name)]
    return {
        "DOLFINx": dolfinx.__version__,
        "UFL": ufl.__version__,
        "Basix": basix.__version__,
        "FFCx": ffcx.__version__,
        "PETSc": ".".join(map(str, PETSc.Sys.getVersion())),
        "direct solvers": ", ".join(solvers) or "only PETSc's own",
        "mpi4py": mpi4py.__version__,
        "MPI library": " ".join(library.split()),
        "ranks": str(MPI.COMM_WORLD.size),
        "threads per rank": os.environ.get("OMP_NUM_THREADS", "as the BLAS library chooses"),
    }


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
