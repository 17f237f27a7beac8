"""I-DEAS universal files, as Salome and Gmsh write them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import contents as shapes
from dolfinx_isometry.io.meshes.elements import Element, Nodes
from dolfinx_isometry.io.meshes.formats.unused import say_unused
from dolfinx_isometry.io.text import as_text, real, whole
from dolfinx_isometry.sheet.geometry.groups import Group

_GROUPS = (752, 2417, 2429, 2430, 2432, 2435, 2452, 2467, 2477)
_GLOBAL_AXES = np.eye(4, 3).ravel()
_NODE, _ELEMENT = 7, 8
_TRIANGLES = {41, 42, 43, 51, 52, 53, 61, 62, 63, 72, 73, 74, 81, 82, 91, 92, 93}


def read_unv(path: Path, data: bytes, notes: list[str]) -> shapes.Contents:
    """Read the nodes, the elements and the groups. Lengths stay in the file's own units."""
    parts = re.split(r"(?m)^[ \t]*-1[ \t]*$", as_text(data, notes))
    if len(parts) % 2 == 0 or parts[-1].strip():
        raise InputError("the file is truncated or damaged: a dataset does not close with -1")
    numbers, points, systems, local, records, groups = [], [], set(), set(), [], []
    elements: dict[int, Element] = {}
    for part in parts[1::2]:
        head, *lines = part.strip().split("\n")
        dataset = whole(head[:6].strip())
        records.append(f"dataset {dataset}")
        try:
            if dataset in (15, 71, 780):
                raise InputError("this old form cannot be read. Save datasets 2411 and 2412")
            if dataset == 164 and (factor := real(lines[1].split()[0])) != 1:
                notes.append(f"Lengths stay in the file's unit, of which {factor:g} make a metre.")
            # The first two lines of 2420 name the part.
            rest = iter(lines[2:] if dataset == 2420 else lines)
            for line in rest:
                if dataset in (781, 2411):
                    node, system, _, _, *point = _words(rest, 7, line)
                    numbers.append(whole(node))
                    points.append(list(map(real, point)))
                    systems.add(whole(system))
                elif dataset == 2412:
                    number, kind, _, _, _, count = map(whole, _words(rest, 6, line))
                    # A beam first has its orientation and its sections.
                    element = _element(kind, [*map(whole, _words(rest, 3 * (kind < 40) + count))])
                    if elements.setdefault(number, element) != element:
                        raise InputError(f"element {number} is given twice")
                    records.append(f"element {kind}")
                elif dataset in _GROUPS:
                    number, *_, count = map(whole, line.split())
                    name, width = next(rest).strip() or None, 4 if dataset >= 2435 else 2
                    members = np.reshape(list(map(whole, _words(rest, width * count))), (-1, width))
                    groups.append((name, number, members[:, 0], members[:, 1]))
                elif dataset == 2420:
                    (number, kind, *_), _name = map(whole, line.split()), next(rest)
                    if not np.allclose(list(map(real, _words(rest, 12))), _GLOBAL_AXES) or kind:
                        local.add(number)
        except (IndexError, StopIteration, ValueError) as error:
            cause = error if isinstance(error, InputError) else "a record is cut short"
            raise InputError(f"dataset {dataset}: {cause}") from None

    nodes, labels = Nodes(numbers, points), np.array(list(elements))
    contents = nodes.contents(elements.values(), notes)
    for name, number, kinds, members in groups:
        if _NODE in kinds:
            contents.add(Group(name, number, 0), nodes.find(members[kinds == _NODE], "a group"))
        if len(chosen := np.flatnonzero(np.isin(labels, members[kinds == _ELEMENT]))):
            contents.add_set(name, chosen, number)
        elif _NODE not in kinds:
            notes.append(shapes.left_out(f"The group {Group(name, number)}, which is empty,"))
    if systems & local:
        contents.warnings.append(
            f"Nodes name the coordinate system {min(systems & local)}. Their coordinates are taken "
            "as the part's, as I-DEAS defines them, but Salome would move them: check the extent."
        )
    say_unused(contents, records)
    return contents


def _words(lines: Iterator[str], count: int, first: str = "") -> list[str]:
    """The fields of a record, which takes as many lines as it needs."""
    words = first.split()
    while len(words) < count and (line := next(lines, None)) is not None:
        words += line.split()
    if len(words) != count:
        raise InputError(f"a record has {len(words)} fields where {count} belong")
    return words


def _element(kind: int, nodes: list[int]) -> Element:
    """The element of an FE descriptor. Its nodes run along it, or round it, middles included."""
    if kind < 40:
        return shapes.LINE, [nodes[3], nodes[5 if len(nodes) == 6 else 4]]
    if kind > 100:
        return (shapes.SOLID, nodes) if kind < 120 else (shapes.POINT, nodes[:1])
    shape = shapes.TRIANGLE if kind in _TRIANGLES else shapes.QUADRILATERAL
    # Gmsh calls the cells that UNV lacks linear, and lists their corners first.
    step = 1 if kind % 10 in (1, 4) else len(nodes) // shapes.CORNERS[shape]
    corners = range(0, step * shapes.CORNERS[shape], step)
    return shape, [nodes[i] for i in sorted(range(len(nodes)), key=lambda i: i not in corners)]
