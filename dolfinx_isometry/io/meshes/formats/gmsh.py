"""Gmsh's formats 2.2 and 4.1, as text or binary.

meshio is not used for these. In format 4.1 it drops an unnamed group whose curve is also in
another, and a group that holds a curve reversed. It also fails on files that are partitioned or
saved with Mesh.SaveAll.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import contents as shapes
from dolfinx_isometry.io.meshes.contents import DIMENSIONS, Contents
from dolfinx_isometry.io.meshes.elements import Nodes, leading_run
from dolfinx_isometry.io.meshes.formats.gmsh_sections import GmshFile, Section
from dolfinx_isometry.io.text import code_page_note, decoded
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.groups import Group

# The number of nodes for each of Gmsh's element types.
_NODES = {
    shapes.POINT: {15: 1},
    shapes.LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    shapes.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    shapes.QUADRILATERAL: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    shapes.SOLID: {4: 4, 5: 8, 6: 6, 7: 5, 11: 10, 12: 27, 13: 18, 14: 14, 17: 20, 18: 15, 19: 13}
    | {29: 20, 30: 35, 31: 56, 92: 64, 93: 125},
}
_TYPES = {code: (shape, nodes) for shape, codes in _NODES.items() for code, nodes in codes.items()}
_NAME = re.compile(rb'\s*([0-3])\s+(-?\d{1,18})\s+(?:"(.*)"|([^"\s].*?))\s*')

# A dimension and a number, which together identify an entity or a physical group.
Key = tuple[int, int]
# A shape, rows of node numbers, and the physical groups that all of the rows are in.
Block = tuple[int, Array, list[int]]


def read_gmsh(path: Path, data: bytes, notes: list[str]) -> Contents:
    """Read the nodes, the elements and every physical group."""
    file = GmshFile(data)
    modern = file.version == "4.1"
    names: dict[Key, str] = {}
    entities: dict[Key, list[int]] = {}
    partitions: dict[Key, list[int]] = {}
    nodes: list[tuple[Array, Array]] = []
    blocks: list[Block] = []
    seen = set()
    for section in file.sections():
        seen.add(section.name)
        if section.name == "PhysicalNames":
            names |= _names(section, notes)
            continue
        if section.name in ("Entities", "PartitionedEntities") and modern:
            entities |= _entities(section, partitions)
        elif section.name == "Nodes":
            nodes += _nodes_4(section) if modern else _nodes_2(section)
        elif section.name == "Elements":
            blocks += (
                _elements_4(section, entities, partitions) if modern else _elements_2(section, path)
            )
        elif section.name == "ParametricNodes":
            raise InputError("parametric nodes need format 4.1. Or set Mesh.SaveParametric = 0")
        else:
            continue
        section.finish()
    for required in ("Nodes", "Elements"):
        if required not in seen:
            raise InputError(f"the file has no ${required} section: it is truncated, or not meshed")
    if names and not modern and not any(groups for _, _, groups in blocks):
        notes.append(
            "The file names groups but puts nothing in them, as format 2.2 does with "
            "Mesh.SaveAll. Save it without that option, or in format 4.1."
        )
    numbered = Nodes(
        *map(np.concatenate, zip((np.zeros(0, int), np.zeros((0, 3))), *nodes, strict=True))
    )
    keys = {(DIMENSIONS[shape], number) for shape, _, numbers in blocks for number in numbers}
    groups = {key: Group(names.get(key), key[1], key[0]) for key in sorted(keys | set(names))}
    found = [(shape, numbered.find(tags)) for shape, tags, _ in blocks]
    contents = Contents(numbered.points, found, notes, {group: [] for group in groups.values()})
    first = 0
    for (shape, rows), (_, _, numbers) in zip(found, blocks, strict=True):
        members = rows[:, 0] if shape == shapes.POINT else first + np.arange(len(rows))
        for number in numbers:
            contents.add(groups[DIMENSIONS[shape], number], members)
        first += len(rows)
    return contents


def _one_partition(number: int) -> InputError:
    return InputError(
        f"the file holds only partition {number} of a mesh. Save the mesh in one file, with "
        "Mesh.PartitionSplitMeshFiles = 0"
    )


def _names(section: Section, notes: list[str]) -> dict[Key, str]:
    names = {}
    lines = section.file.data[section.start : section.end].split(b"\n")
    filled = [(offset, line) for offset, line in enumerate(lines) if line.strip()]
    for offset, line in filled[1:]:
        entry = _NAME.fullmatch(line)
        if entry is None:
            raise InputError(
                f"line {section.file.line_at(section.start) + offset}, in $PhysicalNames, is not "
                'a dimension, a number and a "name"'
            )
        name, guessed = decoded(entry[3] or entry[4] or b"")
        if name:
            names[int(entry[1]), abs(int(entry[2]))] = name
        if guessed:
            notes.append(code_page_note(f"The name {Group(name)}"))
    return names


def _entities(section: Section, partitions: dict[Key, list[int]]) -> dict[Key, list[int]]:
    """The physical groups of each entity. A minus sign only reverses the entity in its group."""

    def counted() -> list[int]:
        return section.integers(section.integers(1, "size")[0], "int")

    partitioned = section.name == "PartitionedEntities"
    if partitioned:
        _, ghosts = section.integers(2, "size")
        section.take(2 * ghosts, "int")
    entities = {}
    for dimension, count in enumerate(section.integers(4, "size")):
        for _ in range(count):
            (tag,) = section.integers(1, "int")
            parent_dimension = dimension
            if partitioned:
                parent_dimension, _ = section.integers(2, "int")
                partitions[dimension, tag] = counted()
            section.take(6 if dimension else 3, "real")
            groups = sorted({abs(number) for number in counted()})
            # A curve between two partitions may carry the groups of the surface that it cuts.
            entities[dimension, tag] = groups if parent_dimension == dimension else []
            if dimension:
                counted()
    return entities


def _nodes_4(section: Section) -> Iterator[tuple[Array, Array]]:
    for _ in range(section.integers(4, "size")[0]):
        dimension, _, parametric = section.integers(3, "int")
        (count,) = section.integers(1, "size")
        if dimension not in range(4):
            raise section.damaged(f"a block of nodes has dimension {dimension}")
        width = 3 + (dimension if parametric else 0)
        tags = section.take(count, "size")
        yield tags, section.take(count * width, "real").reshape(count, width)[:, :3]


def _nodes_2(section: Section) -> Iterator[tuple[Array, Array]]:
    count = section.count_line()
    if section.file.binary:
        records = section.records(count, [("tag", "int", ()), ("point", "real", (3,))])
        yield records["tag"].astype(np.int64), records["point"].astype(np.float64)
    else:
        rows = section.take(4 * count, "real").reshape(count, 4)
        yield section.whole(rows[:, 0]), rows[:, 1:]


def _elements_4(
    section: Section, entities: dict[Key, list[int]], partitions: dict[Key, list[int]]
) -> Iterator[Block]:
    filled = set[int]()
    for _ in range(section.integers(4, "size")[0]):
        dimension, entity, code = section.integers(3, "int")
        (count,) = section.integers(1, "size")
        shape, nodes = _element_type(section, code)
        rows = section.take(count * (1 + nodes), "size").reshape(count, 1 + nodes)
        yield shape, rows[:, 1:], entities.get((dimension, entity), [])
        filled.update(partitions.get((dimension, entity), []) if dimension == 2 and count else [])
    # Each file of a split mesh lists the surfaces of all partitions. Those in groups are saved.
    surfaces = [key for key in partitions if key[0] == 2]
    saved = [key for key in surfaces if entities[key]] or surfaces
    if len(filled) == 1 and any(not filled.issuperset(partitions[key]) for key in saved):
        raise _one_partition(*filled)


def _elements_2(section: Section, path: Path) -> Iterator[Block]:
    """Text has (number, type, tag count, tags, nodes) for each element.

    Binary has (type, element count, tag count), then (number, tags, nodes) for each of them.
    """
    left, partitions = section.count_line(), set[int]()
    while left > 0:
        numbers = section.peek("int")
        if len(numbers) < 3:
            raise section.too_short()
        first, second, tags = section.whole(numbers[:3]).tolist()
        code, count = (first, second) if section.file.binary else (second, 1)
        shape, nodes = _element_type(section, code)
        if tags < 0 or count < 1:
            raise section.damaged("an element has a negative count")
        width = 3 + count * (section.file.binary + tags + nodes)
        if width > len(numbers):
            raise section.too_short()
        header = slice(0 if section.file.binary else 1, 3)
        run = leading_run(numbers, width, header, max(1, left // count))
        rows = section.take(run.size, "int").reshape(run.shape)[:, 3:].reshape(len(run) * count, -1)
        left -= len(rows)
        groups = np.abs(rows[:, -nodes - tags]) if tags else np.zeros(len(rows), dtype=np.int64)
        if DIMENSIONS[shape] == 2:
            partitions.update(rows[:, 3 - nodes - tags].tolist() if tags > 3 else [0])
        # Cells stay in the file's order.
        cuts = np.flatnonzero(np.diff(groups)) + 1
        for part, number in zip(np.split(rows, cuts), groups[[0, *cuts]].tolist(), strict=True):
            yield shape, part[:, -nodes:], [number] if number else []
    # This format does not count the partitions, but Gmsh puts the number in a split file's name.
    if len(partitions) == 1 and max(partitions) > (0 if path.stem.endswith("_1") else 1):
        raise _one_partition(*partitions)


def _element_type(section: Section, code: int) -> tuple[int, int]:
    if code not in _TYPES:
        raise section.damaged(f"element type {code} is unknown, or of an order above 5")
    return _TYPES[code]
