"""Calling VTK or meshio so that it cannot print, crash, exit or run for ever in this process."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from dolfinx_isometry.errors import InputError

# Processor seconds for an empty file. VTK's may name other files, whose size is not known here.
_SECONDS = {"pyvista": 600, "meshio": 2}
_SECONDS_PER_BYTE = 5e-6
_MEMORY, _MEMORY_PER_BYTE = 8 << 30, 200


def read_with(library: str, path: Path, data: bytes | None, *arguments: str) -> tuple[Any, str]:
    """What `library_script` returns for a file, and what the library printed.

    Args:
        library: "pyvista" or "meshio".
        path: The file.
        data: What to read in its place, if anything, under the same name.
        arguments: More for the script's function.
    """
    if data is None:
        return _run(library, path, *arguments)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / path.name.lower().removesuffix(".gz")
        copy.write_bytes(data)
        return _run(library, copy, *arguments)


def _run(library: str, path: Path, *arguments: str) -> tuple[Any, str]:
    size = path.stat().st_size
    limits = _SECONDS[library] + int(_SECONDS_PER_BYTE * size), _MEMORY + _MEMORY_PER_BYTE * size
    script = Path(__file__).with_name("library_script.py")
    done = subprocess.run(
        [sys.executable, "-PWignore", script, library, *map(str, limits), path, *arguments],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    said = done.stderr.decode(errors="replace")
    # Before it exits, meshio prints the cause and then a line of its own.
    ended = said.partition("Error:")[0] if done.returncode > 0 else "it crashed, or did not end"
    result = ValueError(ended) if done.returncode else pickle.loads(done.stdout)
    if isinstance(result, ImportError):
        raise InputError(f"this format needs a package that does not import: {result}")
    if isinstance(result, ValueError):
        name, cause = library.replace("pyvista", "VTK"), " ".join(str(result).split())[:200]
        raise InputError(
            f"the file is truncated or damaged, or is not in a form that {name} reads"
            + (f" ({name}: {cause})" if cause else "")
        )
    return result, said
