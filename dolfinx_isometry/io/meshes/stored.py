"""Storing a sheet, so that it can be read back on any number of ranks.

It is a sharded store, in which each rank's piece has its own cells.
Format 1 lacks the members of groups of cells and points, cuts, curves and origins.
Format 3 adds the patches and the surface of a sheet in space, and format 4 the doubts.
"""

import io
import os
import zipfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.files import read_json, reading
from dolfinx_isometry.io.shards import write_shards
from dolfinx_isometry.parallel import on_root, together
from dolfinx_isometry.records import FORMAT
from dolfinx_isometry.sheet import Sheet, fingerprint
from dolfinx_isometry.sheet.geometry.details import RULES, Details, Surface, point_type
from dolfinx_isometry.sheet.geometry.groups import Group
from dolfinx_isometry.sheet.geometry.quadrics import WIDTH
from dolfinx_isometry.sheet.geometry.triangles import Triangles
from dolfinx_isometry.sheet.meshes.former import as_stored
from dolfinx_isometry.sheet.meshes.model import details_of, from_triangles, to_triangles

_INDEX = "sheet.json"
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile)


def write_sheet(sheet: Sheet, directory: str | os.PathLike[str]) -> None:
    """Store the cells, ids, groups, elevation and notes. An earlier sheet is replaced at once."""
    comm, details, triangles = sheet.mesh.comm, details_of(sheet), to_triangles(sheet)
    index = {
        "format": FORMAT,
        "fingerprint": fingerprint(sheet, whole=True),
        "elevation": sheet.elevation,
        "groups": [
            {"name": group.name, "number": group.number, "dimension": group.dimension}
            for group in details.groups
        ],
        "points": {name: details.points[name].tolist() for name in ("group", "at", "alone")},
        "cut": details.cut,
        "adapted": details.adapted,
        "unknown_gap": details.unknown_gap,
        "recipe": details.recipe,
        "notes": sheet.notes,
        "warnings": details.warnings,
        "rebuilt": details.rebuilt,
        "cornered": details.cornered,
        "overruled": details.overruled,
        "rules": details.rules,
        "pieces": comm.allgather(len(triangles.ids)),
    }
    if triangles.in_space:
        surface = asdict(details.surface) | {"quadrics": details.surface.quadrics.tolist()}
        index["surface"] = surface
    np.savez(piece := io.BytesIO(), **_arrays(triangles))
    write_shards(comm, Path(directory, _INDEX), index, piece.getvalue(), "sheet-*.npz")


def read_sheet(directory: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> Sheet:
    """Read what `write_sheet` stored, with the same cell ids and fingerprint."""
    folder = Path(directory)
    index = on_root(comm, lambda: _read_index(folder))
    none = Triangles.none(index["details"].dimension)
    with together(comm):
        parts = [
            _read_piece(folder / name, none) for name in index["pieces"][comm.rank :: comm.size]
        ]
    triangles = _joined([none, *parts])
    sheet = from_triangles(comm, triangles, index["details"])
    if fingerprint(sheet, whole=index["format"] > 1) != index["fingerprint"]:
        raise InputError(f"the stored sheet in {folder} is damaged: it is not what was written")
    return sheet


def stored_details(directory: Path, comm: MPI.Comm) -> Details:
    """Those of the sheet that is stored there, or the defaults if there is none. Collective."""
    with suppress(InputError):
        return on_root(comm, lambda: _read_index(directory)["details"])
    return Details()


def sheet_as_stored(directory: Path, sheet: Sheet) -> Sheet:
    """This sheet, or what an older version stored there in its place, with a warning."""
    if stored_details(directory, sheet.mesh.comm).rules >= RULES:
        return sheet
    return as_stored(read_sheet(directory, sheet.mesh.comm), sheet) or sheet


def _read_index(folder: Path) -> dict[str, Any]:
    if (index := read_json(folder / _INDEX)) is None:
        raise InputError(f"{folder} holds no stored sheet: {_INDEX} is missing")
    with reading(folder / _INDEX):
        pieces = [Path(each).name for each in index["pieces"]]
        found = {"fingerprint": index["fingerprint"], "format": index["format"]}
        return found | {"details": _details(index), "pieces": pieces}


def _details(index: dict[str, Any]) -> Details:
    groups = tuple(Group(**group) for group in index["groups"])
    elevation, notes = float(index["elevation"]), tuple(index["notes"])
    if index["format"] == 1:
        return Details(groups, elevation, notes, rules=1)
    surface, dimension = Surface(), 2
    if "surface" in index:
        given = index["surface"]
        quadrics = np.array(given["quadrics"], dtype=np.float64).reshape(-1, WIDTH)
        normal = given["normal"] and tuple(given["normal"])
        surface, dimension = Surface(**given | {"quadrics": quadrics, "normal": normal}), 3
    columns = (index["points"][name] for name in ("group", "at", "alone"))
    return Details(
        groups,
        elevation,
        notes,
        points=np.array(list(zip(*columns, strict=True)), dtype=point_type(dimension)),
        cut=bool(index["cut"]),
        adapted=bool(index["adapted"]),
        unknown_gap=float(index["unknown_gap"]),
        recipe=str(index.get("recipe", "")),
        surface=surface,
        warnings=tuple(index.get("warnings", ())),
        rebuilt=bool(index.get("rebuilt")),
        cornered=bool(index.get("cornered")),
        overruled=str(index.get("overruled", "")),
        rules=int(index.get("rules", index["format"])),
    )


def _arrays(triangles: Triangles) -> dict[str, Any]:
    cells = {"nodes": triangles.nodes, "corners": triangles.corners, "ids": triangles.ids}
    return cells | triangles.tables()


def _read_piece(path: Path, like: Triangles) -> Triangles:
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            piece = Triangles(**arrays)
        if piece.in_space != like.in_space:
            raise ValueError("its corners have the wrong number of coordinates")
        return piece
    except _DAMAGE as error:
        raise InputError(f"{path}, a piece of a stored sheet, is missing or damaged") from error


def _joined(parts: list[Triangles]) -> Triangles:
    start = 0
    for part in parts:
        for table in part.tables().values():
            table[:, 0] += start
        start += len(part.ids)
    return Triangles(
        **{
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in _arrays(parts[0])
        }
    )
