"""DOLFINx's form compiler, in a cache that concurrent or killed jobs cannot spoil.

FFCx locks its cache while it compiles, so another job times out, and a killed one leaves the lock
behind. Here each form is compiled in a private folder, which is renamed once it is complete.
"""

import gc
import hashlib
import platform
import shutil
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path

from mpi4py import MPI

import basix
import ffcx
import numpy as np
import ufl
from dolfinx import fem, jit
from dolfinx.fem.forms import CompiledForm

from dolfinx_isometry.errors import IsometryError
from dolfinx_isometry.parallel import together
from dolfinx_isometry.profiling import off_the_clock

# A private folder that is a week old belongs to a killed job, and can be deleted.
ABANDONED_SECONDS = 7 * 24 * 3600
# A matrix's kernel is twice as fast with its loops unrolled and its sums in any order. Energies and
# forces keep their order, since they are written to lose no digits.
MATRIX_FLAGS = (
    "-ftree-vectorize",
    "-fpeel-loops",
    "-fassociative-math",
    "-fno-signed-zeros",
    "-fno-trapping-math",
)
_BUILDING = "building-"
_COMPILED: dict[str, CompiledForm] = {}
_LISTENERS: list[Callable[[], None]] = []


@contextmanager
def announcing(listeners: Sequence[Callable[[], None]]) -> Iterator[None]:
    """For one block, call these before each form that this rank has to compile."""
    before, _LISTENERS[:] = list(_LISTENERS), listeners
    try:
        yield
    finally:
        _LISTENERS[:] = before


def compile_form(comm: MPI.Comm, form: ufl.Form) -> CompiledForm:
    """Compile a form, or load it from the cache. Collective.

    The first rank compiles, and the others only if they do not see its result.
    """
    with off_the_clock("Compile"):
        key = hashlib.sha1((form.signature() + _toolchain()).encode()).hexdigest()
        for turn in (comm.rank == 0, comm.rank > 0):
            with together(comm):
                if turn and key not in _COMPILED:
                    _COMPILED[key] = _load(form, _folder() / key) or _build(form, _folder() / key)
    known = _COMPILED[key]
    return type(known)(_data_of(form), known.ufcx_form, known.module, known.code, known.dtype)


@lru_cache(maxsize=512)
def _data_of(form: ufl.Form) -> ufl.Form:
    """Return a small form with the same coefficients and constants, for `create_form` to search."""
    data = [each[(0,) * len(each.ufl_shape)] for each in (*form.coefficients(), *form.constants())]
    return sum(data, ufl.as_ufl(1.0)) * ufl.dx(form.ufl_domains()[0])


def _compile(form: ufl.Form, folder: Path) -> CompiledForm:
    flags = [*_flags(), *MATRIX_FLAGS * (len(form.arguments()) == 2)]
    options = {"cache_dir": folder, "timeout": 1, "cffi_extra_compile_args": flags}
    return fem.compile_form(MPI.COMM_SELF, form, {"scalar_type": np.float64}, options)


def _load(form: ufl.Form, folder: Path) -> CompiledForm | None:
    """Return the compiled form from the cache, or None if it is missing or damaged."""
    if folder.exists():
        with suppress(ImportError, OSError):
            return _compile(form, folder)
        shutil.rmtree(folder, ignore_errors=True)
    return None


def _build(form: ufl.Form, folder: Path) -> CompiledForm:
    for listener in _LISTENERS:
        listener()
    private, collecting = _private_folder(), gc.isenabled()
    # UFL makes millions of objects with no cycles, which the collector would keep scanning.
    gc.disable()
    try:
        compiled = _compile(form, private)
        with suppress(OSError):  # Another job was first.
            private.rename(folder)
        return compiled
    except Exception as error:
        if not isinstance(error, OSError | ImportError) and "cffi" not in type(error).__module__:
            raise
        cause = " ".join(str(error).split())[-300:]
        raise IsometryError(
            f"a form could not be compiled in {_folder()}: {cause}. "
            "A C compiler and free space there are needed"
        ) from error
    finally:
        shutil.rmtree(private, ignore_errors=True)
        if collecting:
            gc.enable()


def _flags() -> list[str]:
    flags = jit.get_options()["cffi_extra_compile_args"]
    # DOLFINx's -O2 takes GCC ten times as long on a form of many blocks, for no faster a solve.
    lighter = ["-O1"] * ("-O2" in flags)
    return [*flags, *lighter, "-fno-math-errno", "-w"]


@cache
def _toolchain() -> str:
    """Return the versions, flags and platform that a compiled form depends on, for its key."""
    versions = ffcx.__version__, ufl.__version__, basix.__version__
    python = sysconfig.get_config_vars("CFLAGS", "SOABI")
    flags = _flags(), MATRIX_FLAGS, jit.get_options()["cffi_debug"]
    options = sorted(ffcx.get_options().items()), flags
    features = platform.processor() if platform.system() != "Linux" else ""
    if any("native" in flag for flag in _flags()):
        with suppress(OSError), open("/proc/cpuinfo") as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return repr((versions, python, options, platform.machine(), platform.libc_ver(), features))


def _folder() -> Path:
    return Path(jit.get_options()["cache_dir"]) / "dolfinx-isometry"


def _private_folder() -> Path:
    shared = _folder()
    try:
        shared.mkdir(parents=True, exist_ok=True)
        for other in shared.glob(_BUILDING + "*"):
            with suppress(OSError):
                if time.time() - other.stat().st_mtime > ABANDONED_SECONDS:
                    shutil.rmtree(other)
        private = Path(tempfile.mkdtemp(prefix=_BUILDING, dir=shared))
        private.chmod(shared.stat().st_mode)
        return private
    except OSError as error:
        raise IsometryError(
            f"the form cache {shared} cannot be written: {error.strerror}. "
            "Set XDG_CACHE_HOME to a directory that can"
        ) from error
