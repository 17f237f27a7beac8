"""XDMF, as DOLFINx writes it, with a grid for each set of tags, and as meshio does, with one.

meshio reads only files of one grid, and DOLFINx must be told the grids' names.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.contents import (
    LINE,
    POINT,
    QUADRILATERAL,
    SOLID,
    TRIANGLE,
    Contents,
)
from dolfinx_isometry.io.meshes.runs import leading_run
from dolfinx_isometry.io.meshes.text import code_page_note, decoded, narrowed
from dolfinx_isometry.io.meshes.xdmf_arrays import read_array
from dolfinx_isometry.parallel import Array

_SHAPES = {
    "polyvertex": POINT,
    "polyline": LINE,
    "edge": LINE,
    "tri": TRIANGLE,
    "quad": QUADRILATERAL,
    "tet": SOLID,
    "hex": SOLID,
    "wedge": SOLID,
    "pyramid": SOLID,
}
_CORNERS = {POINT: 1, LINE: 2, TRIANGLE: 3, QUADRILATERAL: 4, SOLID: 4}
# The codes of a mixed topology. With 0 nodes here, their number follows the code.
_MIXED = {
    1: (POINT, 0),
    2: (LINE, 0),
    4: (TRIANGLE, 3),
    5: (QUADRILATERAL, 4),
    6: (SOLID, 4),
    7: (SOLID, 5),
    8: (SOLID, 6),
    9: (SOLID, 8),
    34: (LINE, 3),
    35: (QUADRILATERAL, 9),
    36: (TRIANGLE, 6),
    37: (QUADRILATERAL, 8),
    38: (SOLID, 10),
    48: (SOLID, 20),
    50: (SOLID, 27),
}


def read_xdmf(path: Path) -> Contents:
    """Read the file's one mesh, and the whole-number attributes of its lines as groups."""
    root, notes = _parse(path.read_bytes())
    grids = [grid for domain in root.findall("Domain") for grid in _grids(domain)]
    contents = Contents(_points(grids, root, path.parent), notes=notes)
    arrays: dict[str, list[tuple[Array, Array]]] = {}
    names: dict[tuple[str, int], str] = {}
    for grid in grids:
        blocks = list(_blocks(grid, root, path.parent))
        contents.blocks += blocks
        if not any(shape == LINE for shape, _ in blocks):
            continue
        ends = np.cumsum([len(rows) for _, rows in blocks])
        for attribute in grid.findall("Attribute"):
            if attribute.get("Center", "Node").lower() != "cell":
                continue
            name, values = attribute.get("Name", ""), read_array(attribute, root, path.parent)
            if values.size != ends[-1]:
                if attribute.get("AttributeType", "Scalar") == "Scalar" and values.ndim == 1:
                    raise InputError(f"the attribute {name!r} does not have a value for each cell")
                continue
            parts = zip(blocks, np.split(values.ravel(), ends[:-1]), strict=True)
            arrays.setdefault(name, []).extend((r, v) for (s, r), v in parts if s == LINE)
            if grid.find("Geometry") is None and np.ptp(values) == 0 and np.isfinite(values).all():
                # DOLFINx's tags have a name, which is the group's if they have one value.
                names[name, int(values.flat[0])] = name
    names |= {(array, number): name for array in arrays for number, name in _named(root)}
    contents.add_tags(arrays, names)
    return contents


def _parse(data: bytes) -> tuple[Element, list[str]]:
    data = narrowed(data).lstrip()
    text, guessed = decoded(data)
    if guessed:
        try:
            # It may declare its encoding.
            return ElementTree.fromstring(data), []
        except (ElementTree.ParseError, LookupError, ValueError):
            pass
    try:
        return ElementTree.fromstring(text), [code_page_note("The file")] if guessed else []
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is truncated or damaged: {error}") from None


def _grids(parent: Element) -> Iterator[Element]:
    """The grids that have cells of their own. Of a time series, only the first counts."""
    children = parent.findall("Grid")
    for grid in children[:1] if parent.get("CollectionType") == "Temporal" else children:
        if grid.find("Topology") is not None:
            yield grid
        yield from _grids(grid)


def _points(grids: list[Element], root: Element, directory: Path) -> Array:
    found = {}
    for index, grid in enumerate(grids):
        for geometry in grid.findall("Geometry"):
            kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
            if kind not in ("XY", "XYZ"):
                raise InputError(f"the geometry is of type {kind}. Only XY and XYZ can be read")
            numbers = read_array(geometry, root, directory)
            if numbers.size % len(kind):
                raise InputError(f"the {kind} geometry is truncated: it has {numbers.size} numbers")
            found[index, grid.get("Name", "")] = numbers.reshape(-1, len(kind))
    if not found:
        raise InputError("the file has no grid with a geometry and a topology")
    points, *others = found.values()
    if not all(np.array_equal(points, other, equal_nan=True) for other in others):
        listed = ", ".join(repr(name) for _, name in found)
        raise InputError(f"the file holds several meshes, {listed}. Write the sheet on its own")
    return points


def _blocks(grid: Element, root: Element, directory: Path) -> Iterator[tuple[str, Array]]:
    topology = grid.findall("Topology")[0]
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    shapes = [shape for start, shape in _SHAPES.items() if kind.startswith(start)]
    if not shapes and kind != "mixed":
        raise InputError(f"cells of type {kind!r} cannot be read. Mesh with triangles")
    numbers = read_array(topology, root, directory, whole=True)
    if not shapes:
        yield from _mixed(numbers.ravel())
    elif numbers.size:
        stated = topology.get("NodesPerElement", kind.partition("_")[2])
        nodes = int(stated) if stated.isdecimal() else _CORNERS[shapes[0]]
        nodes = numbers.shape[1] if numbers.ndim == 2 else nodes
        if nodes < _CORNERS[shapes[0]] or numbers.size % nodes:
            raise InputError(f"the {kind} topology of grid {grid.get('Name')!r} is truncated")
        yield shapes[0], numbers.reshape(-1, nodes)


def _mixed(numbers: Array) -> Iterator[tuple[str, Array]]:
    while len(numbers):
        if int(numbers[0]) not in _MIXED:
            raise InputError(f"the mixed topology has cells of code {numbers[0]}, not triangles")
        shape, nodes = _MIXED[int(numbers[0])]
        header = 1 if nodes else 2
        nodes = nodes or int(numbers[1:2].sum())
        if nodes < _CORNERS[shape] or header + nodes > len(numbers):
            raise InputError("the mixed topology is truncated or damaged")
        if header == 2 and shape == LINE and nodes > 2:
            raise InputError("the mixed topology has a polyline of several segments. Split it")
        run = leading_run(numbers, header + nodes, slice(header), len(numbers))
        yield shape, run[:, header:]
        numbers = numbers[run.size :]


def _named(root: Element) -> Iterator[tuple[int, str]]:
    """The names of Gmsh's edge groups, which some versions of meshio keep as information."""
    for information in root.iter("Information"):
        try:
            entries = ElementTree.fromstring((information.text or "").strip())
        except ElementTree.ParseError:
            continue
        for entry in entries.iter("map"):
            number = (entry.text or "").strip()
            if entry.get("dim") == "1" and number.isdecimal() and "key" in entry.attrib:
                yield int(number), entry.attrib["key"]
