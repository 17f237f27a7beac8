"""Storing a sheet, so that it can be read back on any number of ranks.

Each rank writes its own cells, and `sheet.json` is written last and lists the pieces.
"""

import json
import os
import uuid
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError, OutputError
from dolfinx_isometry.parallel import on_root, together
from dolfinx_isometry.sheet import Sheet, fingerprint
from dolfinx_isometry.sheet.groups import Group
from dolfinx_isometry.sheet.model import from_triangles, groups_of, to_triangles
from dolfinx_isometry.sheet.triangles import Triangles

FORMAT = 1
_INDEX = "sheet.json"
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile)


def write_sheet(sheet: Sheet, directory: str | os.PathLike[str]) -> None:
    """Store the cells, ids, groups, elevation and notes. An earlier sheet is replaced at once."""
    comm, folder = sheet.mesh.comm, Path(directory)
    # New names leave the earlier sheet whole until the index is replaced.
    batch = comm.bcast(uuid.uuid4().hex[:8], root=0)
    pieces = [f"sheet-{batch}-{rank}.npz" for rank in range(comm.size)]
    index = {
        "format": FORMAT,
        "fingerprint": fingerprint(sheet),
        "elevation": sheet.elevation,
        "groups": [asdict(group) for group in groups_of(sheet)],
        "notes": sheet.notes,
        "pieces": pieces,
    }
    arrays = vars(to_triangles(sheet))
    with together(comm):
        _write(folder / pieces[comm.rank], lambda file: np.savez(file, **arrays))

    def publish() -> None:
        _write(folder / _INDEX, lambda file: file.write(json.dumps(index, indent=1).encode()))
        for stale in set(folder.glob("sheet-*.npz")) - {folder / piece for piece in pieces}:
            with suppress(OSError):
                stale.unlink()

    on_root(comm, publish)


def read_sheet(directory: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> Sheet:
    """Read what `write_sheet` stored, with the same cell ids and fingerprint."""
    folder = Path(directory)
    index = on_root(comm, lambda: _read_index(folder))
    with together(comm):
        parts = [_read_piece(folder / name) for name in index["pieces"][comm.rank :: comm.size]]
    triangles = _joined([Triangles.none(), *parts])
    sheet = from_triangles(comm, triangles, index["groups"], index["elevation"], index["notes"])
    if fingerprint(sheet) != index["fingerprint"]:
        raise InputError(f"the stored sheet in {folder} is damaged: it is not what was written")
    return sheet


def _write(path: Path, fill: Callable[[IO[bytes]], object]) -> None:
    partial = path.with_name(path.name + ".partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            fill(file)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from None


def _read_index(folder: Path) -> dict[str, Any]:
    path = folder / _INDEX
    if not path.is_file():
        raise InputError(f"{folder} holds no stored sheet: {_INDEX} is missing")
    try:
        index = json.loads(path.read_bytes())
        if index["format"] <= FORMAT:
            return {
                "fingerprint": index["fingerprint"],
                "elevation": float(index["elevation"]),
                "groups": [Group(**group) for group in index["groups"]],
                "notes": list(index["notes"]),
                "pieces": [Path(piece).name for piece in index["pieces"]],
            }
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged: {error}") from None
    raise InputError(
        f"{path} has format {index['format']}, from a newer version of dolfinx-isometry. "
        f"This one reads format {FORMAT}"
    )


def _read_piece(path: Path) -> Triangles:
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return Triangles(**arrays)
    except _DAMAGE as error:
        raise InputError(f"{path}, a piece of a stored sheet, is missing or damaged") from error


def _joined(parts: list[Triangles]) -> Triangles:
    starts = np.cumsum([0] + [len(part.ids) for part in parts[:-1]])
    return Triangles(
        np.concatenate([part.nodes for part in parts]),
        np.concatenate([part.corners for part in parts]),
        np.concatenate([part.ids for part in parts]),
        np.concatenate([p.marks + [start, 0, 0] for p, start in zip(parts, starts, strict=True)]),
    )
