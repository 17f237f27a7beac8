"""The formats of graphics: STL, OBJ, PLY and OFF.

VTK reads the first three. It rounds STL's and PLY's coordinates to single precision, makes up
what a cut PLY file lacks, and skips OBJ's groups and the statements that it does not know. So
each file is also counted here, and those things are taken from the file itself.
"""

import re
from pathlib import Path

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.contents import POLYGON, Contents
from dolfinx_isometry.io.meshes.elements import blocks_of
from dolfinx_isometry.io.meshes.formats.libraries import read_with
from dolfinx_isometry.io.meshes.formats.vtk_formats import assembled
from dolfinx_isometry.io.text import Source, as_text, is_text, real, whole
from dolfinx_isometry.parallel import Array

_OBJ_DISPLAY = re.compile(
    "v[tnp]|s|mg|lod|bevel|[cd]_interp|(shadow|trace)_obj|(mtl|map)lib|use(mtl|map)"
)
_PLY_LISTS = ("vertex_indices", "vertex_index", "texcoord")
_PLY_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4"}
_PLY_TYPES |= {"uint": "u4", "float": "f4", "double": "f8"}
_PLY_TYPES |= {np.dtype(code).name: code for code in _PLY_TYPES.values()}


def _through_vtk(path: Path, data: bytes, notes: list[str]) -> tuple[Contents, Array]:
    contents, parents = assembled(read_with("pyvista", path, data)[0], notes)
    nodes = np.concatenate([np.zeros(0, dtype=int), *(r.ravel() for _, r in contents.blocks)])
    if len(parents) > 1 and len(np.unique(nodes)) == len(nodes):
        contents.loose = "each face of the file has nodes of its own"
    return contents, parents


def read_stl(path: Path, data: bytes, notes: list[str]) -> Contents:
    """Read the facets. In a text file, each named solid is a group."""
    announced = int.from_bytes(data[80:84], "little")
    if len(data) == 84 + 50 * announced:
        # A binary file's title may start with "solid" too.
        return _through_vtk(path, bytes(80) + data[80:], notes)[0]
    if not is_text(data):
        raise InputError(
            f"the file is truncated or damaged: it has {len(data):,} bytes for {announced:,} facets"
        )
    text = re.sub(r"[^\S\n ]", " ", as_text(data, notes)).strip()
    if not text.rpartition("\n")[2].strip().lower().startswith("endsolid"):
        raise InputError("the file is truncated: it does not close with endsolid")
    _, *solids = re.split(r"(?im)^[ \t]*solid\b(.*)", text)
    vertices = [re.findall(r"(?im)^[ \t]*vertex\s+(\S+)\s+(\S+)\s+(\S+)", s) for s in solids[1::2]]
    points = np.array([real(word) for solid in vertices for row in solid for word in row])
    contents, facets = _through_vtk(path, f"{text.lower()}\n".encode(), notes)
    if not points.size == contents.points.size == 9 * len(facets):
        raise InputError("the file is damaged: its facets do not have three vertices each")
    contents.points = points.reshape(-1, 3)
    ends = np.cumsum([len(solid) // 3 for solid in vertices])
    for name, members in zip(solids[::2], np.split(facets, ends), strict=False):
        if name.strip() and len(members):
            contents.add_set(name.strip(), members)
    return contents


def read_obj(path: Path, data: bytes, notes: list[str]) -> Contents:
    """Read the faces, lines and points. Their groups are those of `g`, and of `o` for faces."""
    text = re.sub(r"\\[ \t]*\n", " ", re.sub("#.*", "", as_text(data, notes)))
    plain, groups, objects = [], list[str](), list[str]()
    # VTK puts its cells in this order.
    names: dict[str, list[list[str]]] = {"p": [], "l": [], "f": []}
    for where, line in Source((path,), text).lines():
        statement, *words = line.split()
        if statement == "v" and len(words) >= 3:
            plain.append(" ".join(["v", *words[:3]]))
        elif statement in names and len(words) > "plf".index(statement):
            # With textures and normals, VTK would cut the sheet where they change.
            plain.append(" ".join([statement, *(word.partition("/")[0] for word in words)]))
            names[statement].append(groups + objects * (statement == "f"))
        elif statement == "g":
            groups = words
        elif statement == "o":
            objects = [" ".join(words)] if words else []
        elif not _OBJ_DISPLAY.fullmatch(statement):
            raise InputError(f"{where}: the statement {line.strip()[:40]!r} cannot be read")
    contents, parents = _through_vtk(path, "\n".join([*plain, ""]).encode(), notes)
    cells = [entry for kind in names.values() for entry in kind]
    if len(np.unique(parents)) != len(cells):
        raise InputError(f"VTK read {len(np.unique(parents)):,} of the {len(cells):,} elements")
    members: dict[str, list[int]] = {}
    for element, parent in enumerate(parents):
        for name in cells[parent]:
            members.setdefault(name, []).append(element)
    for name, elements in members.items():
        contents.add_set(name, elements)
    return contents


def read_ply(path: Path, data: bytes, notes: list[str]) -> Contents:
    """Read the vertices and the faces, whatever other properties they have."""
    binary = re.search(rb"(?m)^format\s+binary_(little|big)", data[:4096])
    data = data if binary else as_text(data, notes).lstrip().encode()
    header, *rest = re.split(rb"(?m)^[ \t]*end_header[ \t\r]*\n", data, maxsplit=1)
    if not rest:
        raise InputError("the file is truncated, or is not PLY: it has no end_header")
    lines = [line.split() for line in header.decode(errors="replace").split("\n")]
    lines = [words for words in lines if words and words[0] not in ("comment", "obj_info")]
    elements = _ply_elements(lines, notes)
    body = (
        rest[0]
        if binary
        else b"".join(b" ".join(row.split()) + b"\n" for row in rest[0].split(b"\n") if row.strip())
    )
    plain = "".join(" ".join(words) + "\n" for words in [*lines, ["end_header"]])
    plain = plain.replace(" vertex_index\n", " vertex_indices\n")
    contents, _ = _through_vtk(path, plain.encode() + body, notes)

    # The body's length is in bytes, or in words for text.
    corners, length, words = sum(rows.size for _, rows in contents.blocks), 0, body.split()
    for name, (count, properties) in elements.items():
        sizes = {
            key: [int(t[1]) if binary else 1 for t in types] for key, types in properties.items()
        }
        if name == "vertex":
            start, width = length, sum(size[0] for size in sizes.values())
        for key, size in sizes.items():
            length += count * size[0] + sum(size[1:]) * corners * (2 if key == "texcoord" else 1)
    if length != len(words) if not binary else len(body) < length or body[length:].strip():
        raise InputError("the file is truncated or damaged: it does not hold what its header says")
    count, properties = elements["vertex"]
    order = ">" if binary and binary[1] == b"big" else "<"
    table = (
        np.frombuffer(body, [(k, order + t[0]) for k, t in properties.items()], count, start)
        if binary
        else None
    )
    contents.points = contents.points.astype(float)
    for axis, key in enumerate("xyz"):
        if properties.get(key) == ["f8"]:
            column = words[start + list(properties).index(key) : start + count * width : width]
            contents.points[:, axis] = (
                [real(w.decode()) for w in column] if table is None else table[key]
            )
    return contents


def _ply_elements(
    header: list[list[str]], notes: list[str]
) -> dict[str, tuple[int, dict[str, list[str]]]]:
    """Each element's count, and the type of each property, or the two types of a list."""
    elements: dict[str, tuple[int, dict[str, list[str]]]] = {}
    for first, *words in header[2:]:
        types = [_PLY_TYPES.get(word, "") for word in words[:-1] if word != "list"]
        name = next(reversed(elements), "")
        listed = name == "face" and "".join(words[-1:]) in _PLY_LISTS
        if first == "element" and len(words) == 2 and words[0] not in elements:
            elements[words[0]] = whole(words[1]), {}
        elif first == "property" and name and all(types) and len(types) == 1 + listed:
            elements[name][1][words[-1]] = types
        else:
            raise InputError(f"the header's line {' '.join([first, *words])!r} cannot be read")
    if list(elements)[:2] != ["vertex", "face"]:
        raise InputError("the file must start with the elements vertex and face, in that order")
    notes += [f"PLY's {n} elements were left out." for n in list(elements)[2:] if elements[n][0]]
    return elements


def read_off(path: Path, data: bytes, notes: list[str]) -> Contents:
    """Read the vertices and the faces, without their colours or normals."""
    text = re.sub("#.*", "", as_text(data, notes))
    header = re.match(r"\s*(?:ST)?C?N?OFF\s*(\d+)\s+(\d+)[ \t]*\d*\s", text)
    if header is None:
        raise InputError("the file is truncated, or is not OFF as text in three dimensions")
    vertices, faces = whole(header[1]), whole(header[2])
    rows = [line.split() for line in text[header.end() :].split("\n") if line.strip()]
    sizes = [whole(row[0]) for row in rows[vertices:]]
    if len(rows) != vertices + faces or any(len(row) < 3 for row in rows):
        raise InputError(
            f"the file is truncated or damaged: it does not have {vertices:,} lines of vertices "
            f"and {faces:,} of faces"
        )
    points = np.array([[real(word) for word in row[:3]] for row in rows[:vertices]])
    nodes = [whole(word) for row in rows[vertices:] for word in row[1 : 1 + int(row[0])]]
    return Contents(points, blocks_of([POLYGON] * faces, sizes, nodes), notes)
