"""`info`: what this installation has and lacks. It must work when anything is missing."""

import argparse
import os
import platform
import re
import sys
import sysconfig
import tempfile
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import IO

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
    "shapely": "needed for shapes and drawings",
    "netgen-mesher": "needed for shapes and drawings",
    "svgelements": "needed for SVG drawings",
    "tinycss2": "needed for SVG drawings",
    "cssselect2": "needed for SVG drawings",
    "ezdxf": "needed for DXF drawings",
    "ipctk": "needed for self-contact",
}
_OLDEST = {"pyvista": "0.47"}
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
        found["C compiler"] = "not tried, since that takes DOLFINx"
    else:
        found |= _stack()
        if "mumps" not in found["direct solvers"]:
            missing.append("MUMPS, the direct solver: use a PETSc that was built with it")
        cache = _nearest_writable(Path(found["form cache"]))
        if cache is None:
            missing.append("a form cache that can be written: set XDG_CACHE_HOME to a directory")
        # setuptools takes CC even if it is empty, and has no fallback.
        compiler = os.environ.get("CC", sysconfig.get_config_var("CC") or "").strip() or "''"
        if failure := _compilation_failure(cache):
            missing.append(
                f"the C compiler {compiler} could not build a form ({failure}). Forms need a C "
                "compiler, Python's headers and setuptools: install them, or set CC"
            )
        else:
            found["C compiler"] = f"{compiler} (built a form)"
    for name, purpose in _PACKAGES.items():
        version, oldest = _version(name), _OLDEST.get(name, "")
        if version is None:
            missing.append(f"{name}, {purpose}: pip install {name}")
            continue
        found[name] = version
        if _environment.series(version) < _environment.series(oldest):
            missing.append(f"{name} {oldest} or later, {purpose}: pip install --upgrade {name}")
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


def _compilation_failure(folder: Path | None) -> str:
    """Why DOLFINx cannot compile and load a form under this folder, or "" if it can. Collective."""
    from mpi4py import MPI

    import basix.ufl
    import ufl
    from dolfinx import fem

    failure = ""
    # In a solve, too, only the first rank compiles.
    if MPI.COMM_WORLD.rank == 0:
        domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
        try:
            # The folder is a new one, since a cached form would hide a broken compiler.
            with (
                tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as empty,
                tempfile.TemporaryFile("w+", errors="replace", dir=empty) as log,
            ):
                try:
                    with _errors_into(log):
                        options = {"cache_dir": os.path.abspath(empty)}
                        fem.compile_form(MPI.COMM_SELF, 1 * ufl.dx(domain), jit_options=options)
                except Exception as error:  # From cffi, setuptools, the shell's quoting or dlopen.
                    log.seek(0)
                    complaint = re.search(r"(?i)(fatal )?error:.*|cannot .*", log.read())
                    failure = complaint[0] if complaint else f"{type(error).__name__}: {error}"
        except OSError as error:
            failure = str(error)
    return MPI.COMM_WORLD.bcast(textwrap.shorten(failure, 200))


@contextmanager
def _errors_into(log: IO[str]) -> Iterator[None]:
    """Divert the standard error of the programs that this process starts."""
    original = os.dup(2)
    os.dup2(log.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)


def _nearest_writable(folder: Path) -> Path | None:
    """The folder, or the existing one that it would be made in, if that can be written."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    return nearest if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK) else None


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
