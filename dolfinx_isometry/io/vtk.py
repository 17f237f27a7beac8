"""`deformation.pvd` and its pieces.

They are written without PyVista, whose import would cost every rank 84 MB and 0.4 s.
"""

from __future__ import annotations

import base64
from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise, product
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from dolfinx_isometry.io.files import append_file, replace_file, writing
from dolfinx_isometry.parallel import Array, on_root, together
from dolfinx_isometry.records import SolutionData, cell_fields
from dolfinx_isometry.results.nodes import node_fields, node_positions, vertex_numbers

if TYPE_CHECKING:
    from mpi4py import MPI

COLLECTION = "deformation.pvd"
STEPS = "deformation"
VERTICES = "vertices"
LOAD_FACTOR = "load_factor"
# VTK's quadratic triangle and its Lagrange triangle, by the number of nodes.
CELL_TYPES = {6: 22, 10: 69}
_TYPES = {"<f8": "Float64", "<i8": "Int64", "|u1": "UInt8"}
_OPENING = b'<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n  <Collection>\n'
_ENDING = b"  </Collection>\n</VTKFile>\n"


def step_name(index: int) -> str:
    """The file of a reported step, relative to the results directory."""
    return f"{STEPS}/step-{index:04d}.pvtu"


def write_step(solution: SolutionData, directory: str | Path, index: int) -> str:
    """Write each rank's owned cells and the file that lists them, and return its name."""
    comm = solution.sheet.mesh.comm
    listing = Path(directory) / step_name(index)
    flat, deformed = node_positions(solution)
    # With the size in the names, a restart on other ranks leaves the old step whole until
    # the new listing replaces it.
    names = [f"{listing.stem}-{rank}of{comm.size}.vtu" for rank in range(comm.size)]
    counts = comm.allgather(len(flat))
    pieces = [name for name, count in zip(names, counts, strict=True) if count]
    sections = {
        "Points": {"Points": deformed.reshape(-1, 3)},
        "PointData": {"displacement": (deformed - flat).reshape(-1, 3)},
        "CellData": {name: np.asarray(a, "<f8") for name, a in cell_fields(solution).items()},
    }
    for name, values in node_fields(solution).items():
        sections["PointData"][name] = np.asarray(values, "<f8").reshape(-1, *values.shape[2:])
    sections["CellData"][VERTICES] = vertex_numbers(solution.sheet, flat)
    with together(comm):
        if len(flat):
            _write(listing.with_name(names[comm.rank]), _piece(sections, *flat.shape[:2]))

    def publish() -> None:
        again = listing.exists()
        _write(listing, _listing(sections, pieces))
        for old in listing.parent.glob(f"{listing.stem}-*of*.vtu") if again else ():
            if old.name not in pieces:
                with suppress(OSError):
                    old.unlink()

    on_root(comm, publish)
    return step_name(index)


def write_collection(
    comm: MPI.Comm, directory: str | Path, steps: Iterable[tuple[float, str]]
) -> bool:
    """Write `deformation.pvd`, from each step's load factor and file.

    ParaView sorts steps by their time. That is the load factor if it rises, and else their number.
    Returns whether it rises.
    """
    steps = list(steps)
    rises = all(before < after for (before, _), (after, _) in pairwise(steps))
    entries = [_entry(t, name, None if rises else k) for k, (t, name) in enumerate(steps)]
    content = b"".join([_OPENING, *entries, _ENDING])
    on_root(comm, lambda: replace_file(Path(directory) / COLLECTION, content))
    return rises


def extend_collection(
    comm: MPI.Comm, directory: Path, t: float, name: str, number: int | None
) -> None:
    """Add a step to that collection, with its number if the load factor does not rise."""
    entry = _entry(t, name, number)
    on_root(comm, lambda: append_file(directory / COLLECTION, entry, over=_ENDING))


def _entry(t: float, name: str, number: int | None) -> bytes:
    entry = Element("DataSet", timestep=repr(float(t)), part="0", file=name)
    if number is not None:
        entry.attrib |= {"timestep": str(number), LOAD_FACTOR: repr(float(t))}
    return b"    " + tostring(entry) + b"\n"


def component_names(shape: tuple[int, ...]) -> list[str]:
    """What each entry of a field is called: axes, or numbers for the principal values."""
    if shape == (2,):
        return ["1", "2"]
    return ["".join(axes) for axes in product(*("xyz"[:size] for size in shape))] if shape else []


def _document(kind: str) -> Element:
    root = Element(
        "VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64"
    )
    SubElement(root, kind)
    return root


def _piece(sections: dict[str, dict[str, Array]], cells: int, nodes: int) -> Element:
    root = _document("UnstructuredGrid")
    piece = SubElement(
        root[0], "Piece", NumberOfPoints=str(nodes * cells), NumberOfCells=str(cells)
    )
    topology = {
        "connectivity": np.arange(nodes * cells, dtype="<i8"),
        "offsets": nodes * np.arange(1, cells + 1, dtype="<i8"),
        "types": np.full(cells, CELL_TYPES[nodes], dtype="u1"),
    }
    for tag, arrays in {**sections, "Cells": topology}.items():
        section = SubElement(piece, tag)
        for name, values in arrays.items():
            array = SubElement(section, "DataArray", _describe(name, values), format="binary")
            payload = values.nbytes.to_bytes(8, "little") + values.tobytes()
            array.text = base64.b64encode(payload).decode("ascii")
    return root


def _listing(sections: dict[str, dict[str, Array]], pieces: list[str]) -> Element:
    root = _document("PUnstructuredGrid")
    root[0].set("GhostLevel", "0")
    for tag, arrays in sections.items():
        section = SubElement(root[0], f"P{tag}")
        for name, values in arrays.items():
            SubElement(section, "PDataArray", _describe(name, values))
    for name in pieces:
        SubElement(root[0], "Piece", Source=name)
    return root


def _describe(name: str, values: Array) -> dict[str, str]:
    components = ["1", "2", "3"] if name == VERTICES else component_names(values.shape[1:])
    return {
        "type": _TYPES[values.dtype.str],
        "Name": name,
        "NumberOfComponents": str(max(len(components), 1)),
        **{f"ComponentName{i}": component for i, component in enumerate(components)},
    }


def _write(path: Path, root: Element) -> None:
    indent(root)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    replace_file(path, tostring(root, encoding="utf-8", xml_declaration=True))
