"""VTK's own formats, through PyVista, with all their pieces and blocks."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import contents as shapes
from dolfinx_isometry.io.meshes.contents import Block, Contents
from dolfinx_isometry.io.meshes.elements import blocks_of, field_names
from dolfinx_isometry.io.meshes.formats.libraries import read_with
from dolfinx_isometry.io.meshes.formats.xdmf_arrays import opened_hdf5
from dolfinx_isometry.io.text import as_text, as_xml, is_text, narrowed
from dolfinx_isometry.parallel import Array

_CODES = {
    shapes.POINT: (1, 2),
    shapes.LINE: (3, 4, 21, 35, 68),
    shapes.TRIANGLE: (5, 6, 22, 34, 69),
    shapes.QUADRILATERAL: (8, 9, 23, 28, 70),
    shapes.POLYGON: (7,),
    shapes.SOLID: (*range(10, 17), *range(24, 28), 29, 31, 32, 33, 37, 41, 42, *range(71, 75)),
}
_SHAPES = {code: shape for shape, codes in _CODES.items() for code in codes}
_EMPTY, _PIXEL = 0, 8
# These cells are chains, in which every so many consecutive nodes make an element.
_CHAINS = {2: 1, 4: 2, 6: 3}
_DUPLICATE, _HIDDEN = 1, 32
_LISTS = (".pvtu", ".pvd", ".vtm")


def read_vtk(path: Path, data: bytes, notes: list[str]) -> Contents:
    """Read every piece. The groups are the whole-number arrays, and the names of the blocks."""
    suffix = path.suffix.lower()
    # A file that names others has to be read where it is.
    copy = None if suffix in (*_LISTS, ".vtkhdf") else data
    if copy is not None and is_text(data):
        copy = re.sub(r"^<\?xml[^>]*>", "", as_text(data, notes).lstrip()).encode()
    pieces = _pieces(path, data)
    grids, _ = read_with("pyvista", path, copy)
    contents, parents = assembled(grids, notes)
    if len(grids) > 1 or pieces > 1:
        contents.loose = "the file is in pieces, which are joined where their nodes coincide"
        notes.append(f"{contents.loose.capitalize()}.")
    else:
        _check_whole(path, grids)

    on_cells, on_points = (
        _arrays(grids, *kind) for kind in (("cell_data", "types"), ("point_data", "points"))
    )
    elements = np.arange(len(parents))
    names = field_names(grids[0]["field_data"], on_cells)
    contents.add_tags({a: (elements, v[parents]) for a, v in on_cells.items()}, on_points, names)
    owners = np.repeat(np.arange(len(grids)), [len(grid["types"]) for grid in grids])[parents]
    for index, grid in enumerate(grids):
        for name in grid["names"]:
            contents.add_set(name, elements[owners == index])
    return contents


def assembled(grids: list[dict[str, Any]], notes: list[str]) -> tuple[Contents, Array]:
    """The grids as one mesh without groups, and the cell of theirs that each element is from."""
    if not grids:
        raise InputError("the file is truncated or damaged, or holds no points")
    firsts = np.cumsum([0, *(len(grid["points"]) for grid in grids)])
    for grid in grids:
        if len(grid["types"]) != len(grid["sizes"]):
            raise InputError("the file is truncated or damaged: it lacks the types of its cells")
        if ((grid["nodes"] < 0) | (grid["nodes"] >= len(grid["points"]))).any():
            raise InputError("a cell refers to a node that is not in the file")
    points, types, sizes = (
        np.concatenate([g[k] for g in grids]) for k in ("points", "types", "sizes")
    )
    nodes = np.concatenate([g["nodes"] + first for g, first in zip(grids, firsts, strict=False)])
    blocks, parents = _blocks(np.where(_ghosts(grids) & _HIDDEN, _EMPTY, types), sizes, nodes)
    return Contents(points, blocks, notes), parents


def _blocks(types: Array, sizes: Array, nodes: Array) -> tuple[list[Block], Array]:
    if (sizes < 0).any() or sizes.sum() != len(nodes):
        raise InputError("the file is damaged: the offsets of its cells do not fit their nodes")
    forms, widths = np.zeros_like(types), sizes.copy()
    for code in np.unique(types[types != _EMPTY]).tolist():
        if code not in _SHAPES:
            raise InputError(f"cells of VTK's type {code} cannot be read. Mesh with triangles")
        forms[types == code] = _SHAPES[code]
        if code in _CHAINS:
            widths[types == code] = np.minimum(_CHAINS[code], sizes[types == code])
    if ((types == 5) & (sizes != 3) | np.isin(types, (_PIXEL, 9)) & (sizes != 4)).any():
        raise InputError("the file is damaged: a cell has the wrong number of nodes for its type")
    counts = np.where(types == _EMPTY, 0, sizes - widths + 1)
    parents = np.repeat(np.arange(len(types)), counts)
    starts, widths = (np.cumsum(sizes) - sizes)[parents] + _ramps(counts), widths[parents]
    within = _ramps(widths)
    # A pixel's corners go row by row.
    within ^= (within >> 1) * np.repeat(types[parents] == _PIXEL, widths)
    return blocks_of(forms[parents], widths, nodes[np.repeat(starts, widths) + within]), parents


def _ramps(lengths: Array) -> Array:
    """0, 1, ... up to each length in turn."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def _ghosts(grids: list[dict[str, Any]]) -> Array:
    none = np.zeros(sum(len(grid["types"]) for grid in grids))
    return _arrays(grids, "cell_data", "types").get("vtkGhostType", none).astype(int)


def _arrays(grids: list[dict[str, Any]], kind: str, counted: str) -> dict[str, Array]:
    """The arrays of single numbers, with 0 in the grids that lack them."""
    arrays: dict[str, list[Array]] = {}
    for index, grid in enumerate(grids):
        for name, values in grid[kind].items():
            if values.dtype.kind in "iufb" and values.size == len(grid[counted]):
                if name not in arrays:
                    arrays[name] = [np.zeros(len(other[counted])) for other in grids]
                arrays[name][index] = values.ravel()
    return {name: np.concatenate(parts) for name, parts in arrays.items()}


def _pieces(path: Path, data: bytes, *above: Path) -> int:
    """How many pieces there are. VTK puts them in one grid, without joining them."""
    if path.suffix.lower() == ".vtkhdf":
        with opened_hdf5(path) as file:
            return 1 if "VTKHDF/Steps" in file else len(file.get("VTKHDF/NumberOfPoints", [0]))
    if path.suffix.lower() not in _LISTS:
        return len(re.findall(rb"<Piece\s", narrowed(data)))
    named = _named(path, data)
    if missing := [part for part in named if not os.path.isfile(part)]:
        raise InputError(f"its piece {missing[0]} does not exist. Keep the files together")
    if circle := [part for part in named if any(map(part.samefile, (*above, path)))]:
        raise InputError(f"the lists of pieces are circular: {path.name} names {circle[0].name}")
    return sum(_pieces(part, part.read_bytes(), *above, path) for part in named)


def _named(path: Path, data: bytes) -> list[Path]:
    """The files that a list names. Of a time series, only the first step counts."""
    entries = [e for e in as_xml(data, []).iter() if e.get("file") or e.get("Source")]
    step = [e for e in entries if e.get("timestep") == entries[0].get("timestep")]
    return [path.parent / (entry.get("file") or entry.attrib["Source"]) for entry in step]


def _check_whole(path: Path, grids: list[dict[str, Any]]) -> None:
    """Refuse one rank's share of a mesh, which would pass for a smaller sheet."""
    for listing in (*path.parent.glob("*.pvtu"), *path.absolute().parent.parent.glob("*.pvtu")):
        try:
            pieces = set(map(os.path.abspath, _named(listing, listing.read_bytes())))
        except (InputError, OSError):
            continue
        if len(pieces) > 1 and os.path.abspath(path) in pieces:
            raise InputError(f"this is one piece of {len(pieces)}. Give {listing.name} instead")
    if (_ghosts(grids) & _DUPLICATE).any():
        raise InputError("this is one piece of a mesh, with ghost cells. Give the .pvtu instead")
