"""A case file's `[mesh]`: a shape, or a drawing, a CAD file or a mesh file beside the case."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.case.document import Document
from dolfinx_isometry.io.drawings.kinds import Kinds
from dolfinx_isometry.io.drawings.reading import is_drawing, read_bytes, share_drawing
from dolfinx_isometry.io.meshes import read_mesh
from dolfinx_isometry.io.meshes.cad import cad_bytes, is_cad, load_cad
from dolfinx_isometry.io.meshes.stored import read_sheet, sheet_as_stored, stored_details
from dolfinx_isometry.memory import check_memory
from dolfinx_isometry.parallel import on_root, together
from dolfinx_isometry.plate.values import count, finite, positive
from dolfinx_isometry.sheet import Sheet, rectangle, refine
from dolfinx_isometry.sheet.building.drawing import Drawing
from dolfinx_isometry.sheet.building.figures import (
    add_details,
    disc_outline,
    mesh_figure,
    polygon_outline,
)
from dolfinx_isometry.sheet.building.rectangles import boxes_for, rectangle_outline
from dolfinx_isometry.sheet.building.revolved import Cylinder, Revolved, Sphere
from dolfinx_isometry.sheet.cleaning.choices import Choices
from dolfinx_isometry.sheet.geometry.details import RULES
from dolfinx_isometry.sheet.meshes.arrays import scatter
from dolfinx_isometry.sheet.meshes.former import as_stored
from dolfinx_isometry.sheet.refinement.uniform import refine_on_arcs

# No machine holds more, and the bounds keep the memory estimate finite.
MOST_REFINEMENTS = 20
MOST_CELLS_ALONG = 10**9

_SOURCES = ("file", "rectangle", "disc", "polygon", "cylinder", "sphere")
_MESHED = ("a rectangle", "a disc", "a polygon", "a drawing")
# What each key can go with, if not with everything.
_OWNERS = {
    "cells": ("a rectangle",),
    "diagonal": ("a rectangle",),
    **dict.fromkeys(("seams", "smooth"), ("a file",)),
    "side": ("a file", "a CAD file"),
    "holes": _MESHED,
    "size": (*_MESHED, "a cylinder", "a sphere", "a CAD file"),
    "tolerance": ("a drawing", "a CAD file"),
    **dict.fromkeys(("width", "kinds"), ("a drawing",)),
}
# The keys of each surface of revolution: those that it needs, and the others.
_REVOLVED: dict[str, tuple[Callable[..., Revolved], tuple[str, ...], tuple[str, ...]]] = {
    "a cylinder": (Cylinder, ("radius", "length"), ("degrees",)),
    "a sphere": (Sphere, ("radius",), ("latitude", "longitude")),
}
_RIVALS = (("cells", "size"), ("cells", "holes"), ("diagonal", "holes"), ("scale", "width"))


def build_sheet(
    document: Document, comm: MPI.Comm, memory_limit: float | None, stored: Path | None = None
) -> Sheet:
    """The sheet that `[mesh]` describes, from the folder `stored` if it is there. Collective."""
    table = document.table("mesh")
    source = _source(document)
    with document.blame("mesh"):
        for name in ("scale", "size", "width", "tolerance"):
            positive(name, table.get(name, 1.0))
        scale, levels = table.get("scale", 1.0), table.get("refine", 0)
        if levels not in range(MOST_REFINEMENTS + 1):
            raise InputError(
                f"refine must be a whole number from 0 to {MOST_REFINEMENTS}, not {levels!r}"
            )
    if source == "a rectangle" and not table.get("holes"):
        return _rectangle(document, comm, scale, int(levels), memory_limit)
    if source == "a file":
        sheet = _from_file(document, comm, scale, int(levels), memory_limit)
        return sheet if stored is None else sheet_as_stored(stored, sheet)

    path, content = None, b""
    if "file" in table:
        with document.blame("mesh", "file"):
            path = on_root(comm, lambda: _locate(document.path.parent, table["file"]))
            content = on_root(comm, lambda: _digest(path))
    settings = sorted(item for item in table.items() if item[0] != "file")
    recipe = hashlib.sha256(ascii(settings).encode() + content).hexdigest()[:32]
    # Another machine's mesher may give other cells, which a checkpoint would not fit.
    if stored is None or (then := stored_details(stored, comm)).recipe != recipe:
        return _from_recipe(document, comm, path, recipe, memory_limit)
    kept, today = read_sheet(stored, comm), None
    if path is None or then.rules >= RULES:
        return kept
    with suppress(InputError):
        today = _from_recipe(document, comm, path, recipe, memory_limit)
    return as_stored(kept, today) or kept


def _from_recipe(
    document: Document, comm: MPI.Comm, path: Path | None, recipe: str, memory_limit: float | None
) -> Sheet:
    """The sheet of a shape, a drawing or a CAD file, meshed afresh."""
    source, levels = _source(document), document.table("mesh").get("refine", 0)
    if source in _REVOLVED:
        sheet = _revolved(document, comm, source, memory_limit)
    else:
        most_cells = check_memory(comm, 0, memory_limit) // 4 ** int(levels)
        sheet = _meshed(document, comm, path, most_cells)
    with document.blame("mesh", "refine" if levels else "size"):
        _check_cells(document, comm, sheet.mesh.topology.index_map(2).size_global, memory_limit)
    for _ in range(int(levels)):
        sheet = refine_on_arcs(sheet)
    sheet._details = replace(sheet._details, recipe=recipe)
    return sheet


def _source(document: Document) -> str:
    """What the sheet is made from, in words. Keys that do not go with it are refused."""
    table = document.table("mesh")
    given = [name for name in _SOURCES if name in table]
    if len(given) != 1:
        raise document.error(
            ("mesh", *given[1:2]),
            "[mesh] needs exactly one of file, rectangle, disc, polygon, cylinder and sphere",
        )
    source, name = f"a {given[0]}", table.get("file", "")
    if source == "a file" and (not isinstance(name, str) or not name.strip() or "\0" in name):
        raise document.error(("mesh", "file"), f"file must be a path in quotes, not {name!r}")
    source = "a drawing" if is_drawing(name.strip()) else source
    source = "a CAD file" if is_cad(name.strip()) else source
    for key, owners in _OWNERS.items():
        if key in table and source not in owners:
            shape = "a shape" if source == "a file" else "a flat shape"
            owner = f"{shape} or a drawing" if "a disc" in owners else owners[0]
            owner += " or a CAD file" * ("a CAD file" in owners)
            message = f"{key} belongs to {owner}, not to {source}"
            raise document.error(("mesh", key), message.replace("a file", "a file with a mesh"))
    for one, other in _RIVALS:
        if one in table and table.get(other):
            raise document.error(("mesh", one), f"{one} cannot go with {other}: leave it out")
    return source


def _digest(path: Path) -> bytes:
    try:
        return hashlib.sha256(cad_bytes(path) if is_cad(path) else read_bytes(path)).digest()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _meshed(document: Document, comm: MPI.Comm, path: Path | None, most_cells: int) -> Sheet:
    """The mesh of a drawing or a CAD file, or without a path of a shape."""
    table = document.table("mesh")
    holes = table.get("holes", [])
    with document.blame("mesh", "holes"):
        add_details(Drawing(), holes, None, None)
    with document.blame("mesh", "kinds"):
        Kinds(table.get("kinds", {}))
    if path is not None:
        options = {name: value for name, value in table.items() if name not in ("file", "refine")}
        with document.blame("mesh", "side"):
            Choices(side=table.get("side"))
        with document.blame("mesh", "file"):
            if not is_cad(path):
                return share_drawing(comm, path, **options, most_cells=most_cells)
            with together(comm):
                cleaned = None if comm.rank else load_cad(path, **options, most_cells=most_cells)
            return scatter(comm, cleaned)
    (name,) = set(_SOURCES) & set(table)
    with document.blame("mesh", name):
        if name == "rectangle":
            outline = rectangle_outline(*finite(name, table[name], (2, 2)))
        else:
            outline = (disc_outline if name == "disc" else polygon_outline)(table[name])
    with document.blame("mesh"):
        scale = table.get("scale", 1.0)
        return mesh_figure(outline, holes, None, None, table.get("size"), comm, scale, most_cells)


def _revolved(document: Document, comm: MPI.Comm, source: str, limit: float | None) -> Sheet:
    table, name = document.table("mesh"), source.removeprefix("a ")
    (kind, needed, optional), given = _REVOLVED[source], table[name]
    size, scale = table.get("size"), table.get("scale", 1.0)
    with document.blame("mesh", name):
        if not isinstance(given, dict) or set(given) - set(optional) != set(needed):
            raise InputError(
                f"{name} must be a table of {' and '.join(needed)}, and perhaps "
                f"{' and '.join(optional)}, not {given!r}"
            )
        shape = kind(**given)
    with document.blame("mesh", "size" if size else "refine" if table.get("refine") else name):
        _check_cells(document, comm, shape.count(size and size / scale), limit)
    with document.blame("mesh"):
        return shape.mesh(size, comm, scale)


def _check_cells(document: Document, comm: MPI.Comm, cells: int, limit: float | None) -> None:
    cells *= 4 ** int(document.table("mesh").get("refine", 0))
    check_memory(comm, cells, limit)


def _rectangle(
    document: Document, comm: MPI.Comm, scale: float, levels: int, memory_limit: float | None
) -> Sheet:
    table = document.table("mesh")
    diagonal = table.get("diagonal", "crossed")
    with document.blame("mesh", "rectangle"):
        corners = finite("rectangle", table["rectangle"], (2, 2)).tolist()
        lower, upper = ([scale * value for value in corner] for corner in corners)
        boxes = table["cells"] if "cells" in table else boxes_for(lower, upper, table.get("size"))
    with document.blame("mesh", "cells" if "cells" in table else "size"):
        finite("cells", boxes, (2,))
        nx, ny = (count("cells", number) for number in boxes)
        if max(nx, ny) > MOST_CELLS_ALONG:
            raise InputError(f"no memory can hold cells = {boxes}")
        _check_cells(document, comm, nx * ny * (4 if diagonal == "crossed" else 2), memory_limit)
    with document.blame("mesh"):
        sheet = rectangle(lower, upper, cells=(nx, ny), diagonal=diagonal, comm=comm)
    for _ in range(levels):
        sheet = refine(sheet)
    return sheet


def _from_file(
    document: Document, comm: MPI.Comm, scale: float, levels: int, memory_limit: float | None
) -> Sheet:
    table = document.table("mesh")
    seams = table.get("seams")
    if seams not in (None, "keep", "merge"):
        raise document.error(("mesh", "seams"), f'seams must be "keep" or "merge", not {seams!r}')
    given = {name: table[name] for name in ("smooth", "side") if name in table}
    for name, value in given.items():
        with document.blame("mesh", name):
            Choices(**{name: value})
    with document.blame("mesh", "file"):
        path = on_root(comm, lambda: _locate(document.path.parent, table["file"]))
        return read_mesh(
            path,
            scale=scale,
            refine=levels,
            memory_limit=memory_limit,
            seams=seams,
            comm=comm,
            **given,
        )


def _locate(folder: Path, name: str) -> Path:
    """The file as Windows would find it, with backslashes and in any letter case."""
    try:
        if (folder / name).exists():
            return folder / name
        found = folder
        for part in Path(name.strip().replace("\\", "/")).expanduser().parts:
            alike = []
            if found.is_dir() and not (found / part).exists():
                alike = [path.name for path in found.iterdir() if path.name.lower() == part.lower()]
            if len(alike) > 1:
                raise InputError(f"{name!r} could mean any of {', '.join(sorted(alike))}")
            found /= alike[0] if alike else part
        return found
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot look for the mesh file {name!r}: {error}") from None
