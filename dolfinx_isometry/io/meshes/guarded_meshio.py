"""Calling meshio so that it cannot print, exit, or wait for ever at the end of a cut file."""

import io
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import IO, Any

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.text import code_page_note, decoded, narrowed, with_plain_lines

_READS_PAST_THE_END = 1000
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def read_quietly(path: Path) -> tuple[Any, list[str]]:
    """The meshio mesh in a file, and meshio's remarks on it as notes."""
    # meshio is slow to import, and Gmsh and XDMF files do without it.
    import meshio

    name = path.name.lower()
    suffixes = meshio.extension_to_filetypes
    formats = [kinds[0] for suffix, kinds in suffixes.items() if name.endswith(suffix) and kinds]
    if not formats:
        raise InputError(
            f"the suffix {path.suffix!r} is not that of a known mesh format, such as .msh, .xdmf, "
            ".vtu, .vtk, .stl, .obj, .ply, .inp or .med"
        )
    kind = "ansys" if name.endswith(".msh") else formats[0]
    said, notes = io.StringIO(), list[str]()
    try:
        with redirect_stdout(said), redirect_stderr(said), _guarded_files(notes):
            mesh = meshio.read(path, kind)
    except ImportError as error:
        raise InputError(f"the {kind} format needs the package {error.name}") from None
    except (Exception, SystemExit) as error:
        # Before it exits, meshio prints the cause and then a line of its own.
        printed = said.getvalue().partition("Error:")[0]
        cause = " ".join((printed if isinstance(error, SystemExit) else str(error)).split())[:200]
        raise InputError(
            f"the file is truncated or damaged, or is not {kind} in a form that meshio reads"
            + (f" (meshio: {cause})" if cause else "")
        ) from None
    _check_complete(path, kind, mesh)
    remarks = (" ".join(remark.split()) for remark in said.getvalue().split("Warning:"))
    return mesh, list(dict.fromkeys(notes + [f"meshio: {remark}" for remark in remarks if remark]))


def _check_complete(path: Path, kind: str, mesh: Any) -> None:
    """Refuse the cut files of which meshio returns the part that is there."""
    if kind not in ("stl", "off", "ply", "permas", "medit"):
        return
    data = narrowed(path.read_bytes())
    cells = sum(len(block) for block in mesh.cells)
    announced = {"off": rb"(?m)^\s*\d+\s+(\d+)", "ply": rb"element face (\d+)"}
    ending = {"stl": b"endsolid", "medit": b"end", "permas": b"$fin"}
    if kind in announced:
        count = re.search(announced[kind], data)
        if count and cells < int(count[1]):
            raise InputError(f"the file is truncated: it has {cells} of {int(count[1])} faces")
    elif not _CONTROL.search(data) and ending[kind] not in data[-1000:].lower():
        raise InputError(f"the file is truncated: it does not close with {ending[kind].decode()}")


class _Ending:
    """Raises when a reader keeps asking for more at the end of the file."""

    _empty_reads = 0

    def _counted(self, data: Any) -> Any:
        self._empty_reads += not data
        if self._empty_reads > _READS_PAST_THE_END:
            raise EOFError("it ends too early")
        return data

    def read(self, size: Any = -1) -> Any:
        return self._counted(super().read(size))  # type: ignore[misc]

    def readline(self, size: Any = -1) -> Any:
        return self._counted(super().readline(size))  # type: ignore[misc]


class _BinaryFile(_Ending, io.BufferedReader):
    pass


class _TextFile(_Ending, io.TextIOWrapper):
    pass


@contextmanager
def _guarded_files(notes: list[str]) -> Iterator[None]:
    """Give meshio's modules an `open` whose files end, and whose text is plain UTF-8.

    Handing meshio an open file would not do: several of its readers take only a path.
    """

    def guarded_open(name: Any, mode: str = "r", **_: Any) -> IO[Any]:
        data = Path(name).read_bytes()
        text = narrowed(data)
        if not _CONTROL.search(text):
            words, guessed = decoded(with_plain_lines(text))
            if guessed:
                notes.append(code_page_note("The file"))
            if (plain := words.encode()) != data:
                # NumPy reads from the descriptor, so the copy has to be a real file.
                copy = stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
                copy.write(plain)
                copy.flush()
                name = copy.name
        file = io.FileIO(name)
        return _BinaryFile(file) if "b" in mode else _TextFile(io.BufferedReader(file), "utf-8")

    modules = [module for name, module in sys.modules.items() if name.startswith("meshio.")]
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        for module in modules:
            vars(module)["open"] = guarded_open
            stack.callback(vars(module).pop, "open")
        yield
