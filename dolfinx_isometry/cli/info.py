"""`info`: what this installation has and lacks. It must work when anything is missing."""

import argparse
import os
import platform
import shlex
import shutil
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

from dolfinx_isometry import _environment
from dolfinx_isometry.cli.console import say

_PACKAGES = {
    "numpy": "needed for everything",
    "scipy": "needed for solving",
    "h5py": "needed for XDMF meshes",
    "meshio": "needed for mesh files",
    "pyvista": "needed for pictures",
    "pillow": "needed for pictures",
    "matplotlib": "needed for graphs",
}
_DIRECT_SOLVERS = ("mumps", "superlu_dist", "superlu", "umfpack", "cholmod", "pastix", "strumpack")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """`info` takes none."""


def execute(arguments: argparse.Namespace) -> int:
    """Print what was found, and then what is missing. The status is 1 if anything is."""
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
        if not _can_create(Path(found["form cache"])):
            missing.append("a form cache that can be written: set XDG_CACHE_HOME to a directory")
    for name, purpose in _PACKAGES.items():
        if version := _version(name):
            found[name] = version
        else:
            missing.append(f"{name}, {purpose}: pip install {name}")
    compiler = _compiler()
    if path := shutil.which(compiler):
        found["C compiler"] = path
    else:
        missing.append(f"the C compiler {compiler}, needed for the forms: install it or set CC")
    lines = [f"{name:<18}{value}" for name, value in found.items()]
    lines += [f"missing: {entry}" for entry in missing] or ["Nothing is missing."]
    say("\n".join(lines))
    return 1 if missing else 0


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
    tested = _environment.series(dolfinx.__version__) == _environment.TESTED_DOLFINX
    return {
        "DOLFINx": dolfinx.__version__ + ("" if tested else " (newer than any that is tested)"),
        "UFL": ufl.__version__,
        "Basix": basix.__version__,
        "FFCx": ffcx.__version__,
        "PETSc": ".".join(map(str, PETSc.Sys.getVersion())),
        "PETSc's indices": f"{8 * PETSc.IntType().itemsize}-bit",
        "direct solvers": ", ".join(solvers) or "only PETSc's own",
        "mpi4py": mpi4py.__version__,
        "MPI library": " ".join(library.split()),
        "ranks": str(MPI.COMM_WORLD.size),
        "threads per rank": os.environ.get("OMP_NUM_THREADS", "as the BLAS library chooses"),
        "form cache": str(dolfinx.jit.get_options()["cache_dir"]),
    }


def _compiler() -> str:
    command = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
    try:
        return shlex.split(command)[0]
    except (ValueError, IndexError):  # An open quote, or only spaces.
        return repr(command)


def _can_create(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
