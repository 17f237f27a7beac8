"""Compilation by FFCx, into a cache that jobs share with no lock.

Each job builds in a folder of its own and then renames the result, so it cannot disturb another,
and one that is killed leaves nothing to wait for.
"""

import ctypes
import gc
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from mpi4py import MPI

import basix
import cffi
import ffcx
import ffcx.codegeneration.jit
import ffcx.compiler
import numpy as np
import ufl
from dolfinx import fem, jit

from dolfinx_isometry.errors import IsometryError
from dolfinx_isometry.parallel import together
from dolfinx_isometry.profiling import off_the_clock

FLAGS = ("-std=c17", "-fPIC", "-shared", "-fno-math-errno", "-w")
ABANDONED_SECONDS = 7 * 24 * 3600
_BUILDING = "building-"


@contextmanager
def _without_collection() -> Iterator[None]:
    """UFL makes millions of objects with no cycles, which the collector would keep scanning."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class Library:
    """A form as a shared library, with some more C that can use it as `FORM`.

    Args:
        form: Its signature names the library.
        finish: Work on the form that the cache spares.
        quick: Whether to lower the usual -O2 to -O1. A kernel of straight-line code then compiles
            in two thirds of the time, and runs 6% slower.
    """

    def __init__(
        self,
        form: ufl.Form,
        finish: Callable[[ufl.Form], ufl.Form] | None = None,
        more: str = "",
        quick: bool = False,
    ) -> None:
        self._form, self._finish, self._more = form, finish, more
        chosen = jit.get_options()["cffi_extra_compile_args"]
        self._flags = ["-O1" if quick and flag == "-O2" else flag for flag in chosen] + [*FLAGS]
        words = (form.signature(), more, self._flags, _toolchain())
        self._name = hashlib.sha1(repr(words).encode()).hexdigest() + ".so"
        self._build: tuple[tempfile.TemporaryDirectory[str], subprocess.Popen[str]] | None = None
        self._loaded: ctypes.CDLL | None = None

    def start(self) -> None:
        """Let the C compiler begin in the background, unless there is no need."""
        if not (self._loaded or self._build or (_folder() / self._name).exists()):
            self._start_build()

    def load(self, comm: MPI.Comm) -> ctypes.CDLL:
        """Collective. The first rank builds, and the others only if they do not see its file."""
        with off_the_clock("Compile"):
            with together(comm):
                if comm.rank == 0:
                    self._open()
            with together(comm):
                library = self._open()
        return library

    def _open(self) -> ctypes.CDLL:
        path = _folder() / self._name
        if not (self._loaded or self._build):
            with suppress(OSError):
                self._loaded = ctypes.CDLL(str(path))
        if self._loaded is None:
            folder, compiler = self._build or self._start_build()
            self._build = None
            with folder:
                messages = compiler.communicate()[0].strip()
                if compiler.returncode:
                    raise _failure(messages[-300:] or f"status {compiler.returncode}")
                built = Path(folder.name) / self._name
                try:
                    self._loaded = ctypes.CDLL(str(built))
                    built.replace(path)
                except OSError as error:
                    raise _failure(str(error)) from error
        return self._loaded

    def _start_build(self) -> tuple[tempfile.TemporaryDirectory[str], subprocess.Popen[str]]:
        folder = _private_folder()
        source = Path(folder.name) / "form.c"
        include = f"-I{ffcx.codegeneration.get_include_path()}"
        target = ["-o", str(source.with_name(self._name)), "-lm"]
        try:
            source.write_text(self._source())
            compiler = subprocess.Popen(
                [*c_compiler(), *self._flags, include, str(source), *target],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
        except OSError as error:
            folder.cleanup()
            raise _failure(str(error)) from error
        self._build = folder, compiler
        return self._build

    @_without_collection()
    def _source(self) -> str:
        form = self._finish(self._form) if self._finish else self._form
        code = "#include <ufcx.h>\n#define FORM ((ufcx_form*) 0)\n"
        if not form.empty():
            options = ffcx.get_options({"scalar_type": np.float64})
            sources, _ = ffcx.compiler.compile_ufl_objects([form], options, namespace="sheet")
            code = sources[1] + "\n#define FORM form_sheet_0\n"
        return code + "void* form(void) { return FORM; }\n" + self._more


def compile_form(
    mesh: Any, form: ufl.Form, subdomains: Mapping[Any, list[Any]] | None = None
) -> fem.Form:
    """A form on DOLFINx's own spaces and functions, for its assembler. Collective."""
    with off_the_clock("Compile"):
        library = Library(form).load(mesh.comm)
        library.form.restype = ctypes.c_void_p
        ffi = _declarations()
        structure = ffi.cast("ufcx_form*", library.form())[0]
        compiled = fem.forms.CompiledForm(form, structure, SimpleNamespace(ffi=ffi), "", np.float64)
        spaces = [argument.ufl_function_space() for argument in form.arguments()]
        data = [{each: each for each in part} for part in (form.coefficients(), form.constants())]
        return fem.create_form(compiled, spaces, mesh, dict(subdomains or {}), *data)


def c_compiler() -> list[str]:
    """The command in CC, or else the one that built this Python, or else cc."""
    if chosen := os.environ.get("CC"):
        return shlex.split(chosen)
    usual = shlex.split(sysconfig.get_config_var("CC") or "cc")
    return usual if shutil.which(usual[0]) else ["cc"]


@cache
def _declarations() -> cffi.FFI:
    ffi, source = cffi.FFI(), ffcx.codegeneration.jit
    ffi.cdef(source.UFC_HEADER_DECL.format("float64") + source.UFC_INTEGRAL_DECL)
    ffi.cdef(source.UFC_FORM_DECL)
    return ffi


@cache
def _toolchain() -> tuple[Any, ...]:
    versions = (ffcx.__version__, ufl.__version__, basix.__version__)
    return (*versions, platform.machine(), platform.libc_ver())


def _folder() -> Path:
    return Path(jit.get_options()["cache_dir"]) / "dolfinx-isometry"


def _private_folder() -> tempfile.TemporaryDirectory[str]:
    shared = _folder()
    try:
        shared.mkdir(parents=True, exist_ok=True)
        for other in shared.glob(_BUILDING + "*"):
            with suppress(OSError):
                if time.time() - other.stat().st_mtime > ABANDONED_SECONDS:
                    shutil.rmtree(other)
        return tempfile.TemporaryDirectory(prefix=_BUILDING, dir=shared, ignore_cleanup_errors=True)
    except OSError as error:
        raise IsometryError(
            f"the form cache {shared} cannot be written: {error.strerror}. "
            "Set XDG_CACHE_HOME to a directory that can"
        ) from error


def _failure(cause: str) -> IsometryError:
    return IsometryError(
        f"a form could not be compiled in {_folder()}: {' '.join(cause.split())}. "
        "A C compiler and free space there are needed"
    )
