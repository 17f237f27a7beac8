"""The rarer formats, through meshio. The records that it would skip are looked for here."""

import re
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.contents import POINT, Block, Contents, Names, left_out
from dolfinx_isometry.io.meshes.elements import blocks_of, field_names, shape_named
from dolfinx_isometry.io.meshes.formats.libraries import read_with
from dolfinx_isometry.io.meshes.formats.unused import say_unused
from dolfinx_isometry.io.text import as_text, is_text, whole
from dolfinx_isometry.sheet.geometry.groups import Group

_KINDS = {".msh": "ansys", ".avs": "avsucd", ".vol": "netgen"}
_KINDS |= {f".{kind}": kind for kind in ("mdpa", "su2", "ugrid", "wkt", "h5m", "hmf", "cgns")}
_KINDS |= {".mesh": "medit", ".meshb": "medit", ".dat": "tecplot", ".tec": "tecplot"}
_KINDS |= {".post": "permas", ".dato": "permas", ".f3grid": "flac3d"}
_KINDS |= dict.fromkeys((".e", ".exo", ".ex2"), "exodus")

# Patterns for the start of a line. meshio would lose or misplace cells at each of these,
_MISREAD = {
    "medit": r"(?:Edges|Triangles|Quadrilaterals)[PQ]\d|Polygons",
    "mdpa": r"Begin\s+Geometries",
    "permas": r"\$(?:INCLUDE|COOR[ \t]+\w)|!.*(?=\n\s*\d)",
    "su2": r"NZONE\s*=\s*(?!1\s)\d+",
    "ansys": r"\((?:20|30)?12\s*\(\s*[1-9a-f]\w*(?:\s+\w+){3}\s+0\s*\)",
}
# at the second of each of these,
_ONLY_ONCE = {
    "medit": r"Vertices",
    "mdpa": r"Begin\s+Nodes",
    "permas": r"\$COOR",
    "tecplot": r"ZONE\b",
    "netgen": r"points\b",
    "su2": r"NPOIN",
}
# and it would drop these groups.
_GROUPS = {"mdpa": r"Begin\s+SubModelPart\b", "permas": r"\$[NE]SET"}
# The names of the records that describe an analysis. Empty Properties are only a placeholder.
_RECORDS = {
    "mdpa": r"Begin\s+(?:Elements\s+|Conditions\s+|\w+alData\s+)?(?!Prop.*\n\s*End)(\w+)",
    "permas": r"(\$GEODAT +\w+|\$\w+)",
}
# meshio writes these in PERMAS's order of nodes, and leaves them in it on reading.
_PERMAS_ORDER = {"triangle6": [0, 2, 4, 1, 3, 5], "quad9": [0, 2, 8, 6, 1, 5, 7, 3, 4]}


def read_with_meshio(path: Path, data: bytes, notes: list[str]) -> Contents:
    """Read a file. Its groups are its named sets and its arrays of whole numbers."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in _KINDS:
        raise InputError(
            f"the suffix {path.suffix!r} is not that of a known mesh format, such as .msh, .xdmf, "
            ".vtu, .vtk, .stl, .obj, .ply, .inp, .bdf or .med"
        )
    kind, text = _KINDS[suffix], ""
    names: Names = {}
    if is_text(data):
        text = as_text(data, notes)
        _check_records(kind, text, notes)
        if kind == "netgen":
            text, names = _plain_netgen(text, notes)
        data = text.encode()
    mesh, said = read_with("meshio", path, data, kind)
    for remark in (" ".join(part.split()) for part in said.split("Warning:")):
        if re.search(
            "Gmf(Edges|Triangles|Quadrilaterals|Polygons)|End-of-file|parse|NMARK", remark
        ):
            raise InputError(f"the file cannot be read whole (meshio: {remark})")
        if remark and f"meshio: {remark}" not in notes:
            notes.append(f"meshio: {remark}")

    blocks = [_block(*cells) for cells in mesh["cells"]]
    for (name, _), (_, rows) in zip(mesh["cells"], blocks, strict=True):
        if kind == "permas" and rows.shape[1] == len(_PERMAS_ORDER.get(name, ())):
            rows[:] = rows[:, _PERMAS_ORDER[name]]
    contents = Contents(np.asarray(mesh["points"]), blocks, notes)
    firsts = np.cumsum([0, *(len(rows) for _, rows in blocks)])
    counts = re.findall(r"(?m)^\s*(?:NELEM|MARKER_ELEMS)=\s*(\d+)", text) if kind == "su2" else []
    if counts and sum(map(int, counts)) != firsts[-1]:
        raise InputError("the file is truncated: it has fewer elements than it announces")
    for name, parts in mesh["cell_sets"].items():
        chosen = [f + np.asarray(p) for f, p in zip(firsts, parts, strict=False) if p is not None]
        contents.add_set(str(name), np.concatenate([[], *chosen]))
    for name, members in mesh["point_sets"].items():
        contents.add(Group(str(name), dimension=0), members)
    arrays = {
        name: (np.arange(firsts[-1]), np.concatenate([[], *map(np.ravel, parts)]))
        for name, parts in mesh["cell_data"].items()
    }
    contents.add_tags(arrays, mesh["point_data"], names or field_names(mesh["field_data"], arrays))
    if kind in _RECORDS:
        records = re.findall(rf"(?im)^[ \t]*{_RECORDS[kind]}", text)
        say_unused(contents, map(str.upper, records) if kind == "permas" else records)
    return contents


def _plain_netgen(text: str, notes: list[str]) -> tuple[str, Names]:
    """A .vol file as meshio can read it, and its names, of which meshio would lose some."""
    _, *parts = re.split(r"(?im)^[ \t]*([a-z]\w*)[ \t]*$", text)
    parts = parts[: 2 * [*map(str.lower, parts[::2]), "endmesh"].index("endmesh")]
    sections = dict(zip(map(str.lower, parts[::2]), parts[1::2], strict=True))
    if sections.pop("curvedelements", ""):
        notes.append("The curvedelements are not read: only the cells of SecondOrder() are curved.")
    if newer := sections.pop("edgesegmentsgi3", ""):
        # It has the two nodes first, and its edge last, counted from 0.
        row = r"(?m)^ *(\d+ +\d+) .* (\d{1,9}) *$"
        sections["edgesegments"] = re.sub(row, lambda m: f"{int(m[2]) + 1} 0 {m[1]}", newer)
    top = whole(sections.get("dimension", "3").strip().partition("\n")[0].strip())
    if top == 3 and "cd2names" in sections and (older := sections.get("edgesegmentsgi2")):
        # In space, names go by the ninth column. The first may be a face.
        sections["edgesegmentsgi2"] = re.sub(r"(?m)^ *\d+((?: +\S+){7} +(\d+))", r"\2\1", older)
    names = {
        ("netgen:index", top - lower, int(number)): name.strip()
        for lower, key in enumerate(("materials", "bcnames", "cd2names", "cd3names"))
        for number, name in re.findall(r"(?m)^ *(\d{1,9})[ \t]+(\S.*)", sections.get(key, ""))
    }
    kept = filter(re.compile("mesh3d|dimension|points|.*(elements|segments)").match, sections)
    return "".join(key + sections[key] for key in kept), names


def _check_records(kind: str, text: str, notes: list[str]) -> None:
    def found(pattern: str | None) -> list[str]:
        matches = re.finditer(rf"(?im)^[ \t]*({pattern})", text) if pattern else ()
        return [
            f"line {text.count(chr(10), 0, m.start()) + 1}, {m[1]!r}," for m in islice(matches, 2)
        ]

    if records := found(_MISREAD.get(kind)) + found(_ONLY_ONCE.get(kind))[1:]:
        raise InputError(f"{records[0]} cannot be read in this format. Save the mesh in another")
    notes += [left_out(f"The groups from {where}") for where in found(_GROUPS.get(kind))[:1]]
    if kind == "permas" and not found(r"\$FIN"):
        raise InputError("the file is truncated: it does not close with $FIN")
    if (end := {"medit": "End", "netgen": "endmesh"}.get(kind)) and not found(rf"{end}\b"):
        notes.append(f"The file does not close with {end}, so check that the sheet is whole.")
    if kind == "mdpa" and (nodes := re.search(r"(?s)Begin Nodes[^\n]*\n(.*?)End Nodes", text)):
        numbers = nodes[1].split()[::4]
        if numbers != [str(number + 1) for number in range(len(numbers))]:
            raise InputError("the nodes of a .mdpa file must be numbered in order, from 1")


def _block(kind: str, data: Any) -> Block:
    shape, rows = shape_named(kind), np.asarray(data)
    if rows.size == 0:
        return POINT, np.zeros((0, 1), dtype=np.int64)
    if rows.ndim != 2 or rows.dtype.kind not in "iu":
        raise InputError(f"the {kind} cells are truncated or damaged")
    return blocks_of([shape] * len(rows), [rows.shape[1]] * len(rows), rows.ravel())[0]
