"""The formats that meshio reads, with the groups that it finds."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.contents import (
    DIMENSIONS,
    LINE,
    POINT,
    QUADRILATERAL,
    SOLID,
    TRIANGLE,
    Contents,
)
from dolfinx_isometry.io.meshes.guarded_meshio import read_quietly
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.groups import Group
from dolfinx_isometry.sheet.places import place

_SHAPES = {
    "vertex": (POINT, 1),
    "line": (LINE, 2),
    "curve": (LINE, 2),
    "triangle": (TRIANGLE, 3),
    "quad": (QUADRILATERAL, 4),
    "tetra": (SOLID, 4),
    "hexahedron": (SOLID, 4),
    "wedge": (SOLID, 4),
    "pyramid": (SOLID, 4),
    "polyhedron": (SOLID, 1),
}


def read_with_meshio(path: Path) -> Contents:
    """Read a file. Its groups are its named sets and the whole-number data on its lines."""
    mesh, notes = read_quietly(path)
    contents = Contents(np.asarray(mesh.points), notes=notes)
    contents.blocks = [_block(block, contents.points) for block in mesh.cells]
    lines = {index: rows for index, (shape, rows) in enumerate(contents.blocks) if shape == LINE}

    for name, members in mesh.cell_sets.items():
        _add_set(contents, str(name), members)
    for name in mesh.point_sets:
        contents.groups[Group(str(name), dimension=0)] = []
    arrays = {
        name: [(rows, np.asarray(data[index])) for index, rows in lines.items()]
        for name, data in mesh.cell_data.items()
        if lines
    }
    # MED numbers families of cells, each of which lists the groups that it is in.
    if getattr(mesh, "cell_tags", None):
        for rows, families in arrays.pop("cell_tags", []):
            for family in np.unique(families):
                for name in mesh.cell_tags.get(family, []):
                    contents.add_lines(Group(name), rows[families == family])
    names = {
        (array, int(entry[0])): name
        for name, entry in mesh.field_data.items()
        if np.shape(entry) == (2,) and entry[1] == 1
        for array in arrays
    }
    contents.add_tags(arrays, names)
    return contents


def _block(block: Any, points: Array) -> tuple[str, Array]:
    kind = block.type.lower()
    if kind.startswith("polyhedron"):
        return SOLID, np.array([[faces[0][0]] for faces in block.data])
    rows = np.asarray(block.data)
    if rows.size == 0:
        return POINT, np.zeros((0, 1), dtype=np.int64)
    if rows.ndim != 2 or rows.dtype.kind not in "iu":
        raise InputError(f"the {kind} cells are truncated or damaged")
    if kind.startswith("polygon"):
        kind = {3: "triangle", 4: "quad"}.get(rows.shape[1], kind)
    if kind == "pixel":
        kind, rows = "quad", rows[:, [0, 1, 3, 2]]
    word = re.search("|".join(_SHAPES), kind)
    if word is None:
        where = place(points.take(rows[0], axis=0, mode="clip").mean(axis=0))
        raise InputError(
            f"the mesh has {kind} cells of {rows.shape[1]} nodes, such as the one at {where}. "
            "Mesh with triangles or quadrilaterals"
        )
    shape, corners = _SHAPES[word[0]]
    if rows.shape[1] < corners:
        raise InputError(f"the {kind} cells are truncated or damaged")
    return shape, rows.astype(np.int64)


def _add_set(contents: Contents, name: str, members: list[Any]) -> None:
    """Add a set, which lists the chosen rows of each block."""
    if not any(np.size(chosen) for chosen in members if chosen is not None):
        contents.groups.setdefault(Group(name), [])
    for (shape, rows), chosen in zip(contents.blocks, members, strict=False):
        if chosen is None or np.size(chosen) == 0:
            continue
        if shape != LINE:
            contents.groups[Group(name, dimension=DIMENSIONS[shape])] = []
        elif np.ndim(chosen) == 1 and np.max(chosen) < len(rows):
            contents.add_lines(Group(name), rows[np.asarray(chosen, dtype=np.int64)])
        else:
            raise InputError(f"the set {Group(name)} cannot be read: list its elements by number")
