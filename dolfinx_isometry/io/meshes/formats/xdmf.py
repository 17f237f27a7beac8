"""XDMF, as DOLFINx writes it, with a grid for each set of tags, and as meshio does, with one.

meshio reads only files of one grid, and DOLFINx must be told the grids' names.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import contents as shapes
from dolfinx_isometry.io.meshes.contents import CORNERS, DIMENSIONS, Block, Contents, left_out
from dolfinx_isometry.io.meshes.elements import by_corners, leading_run, shape_named
from dolfinx_isometry.io.meshes.formats.xdmf_arrays import read_array
from dolfinx_isometry.io.text import as_xml, whole
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.groups import Group

# The codes of a mixed topology. With 0 nodes here, their number follows the code.
_NODES = {
    shapes.POINT: {1: 0},
    shapes.LINE: {2: 0, 34: 3},
    shapes.POLYGON: {3: 0},
    shapes.TRIANGLE: {4: 3, 36: 6},
    shapes.QUADRILATERAL: {5: 4, 35: 9, 37: 8},
    shapes.SOLID: {6: 4, 7: 5, 8: 6, 9: 8, 38: 10, 48: 20, 50: 27},
}
_MIXED = {code: (shape, nodes) for shape, codes in _NODES.items() for code, nodes in codes.items()}


def read_xdmf(path: Path, data: bytes, notes: list[str]) -> Contents:
    """Read the file's one mesh. Its groups are its sets and its whole-number attributes."""
    root = as_xml(data, notes)
    grids = [grid for domain in root.findall("Domain") for grid in _grids(domain)]
    points = _points(grids, root, path.parent)
    blocks = [list(_blocks(grid, root, path.parent)) for grid in grids]
    contents = Contents(points, [block for part in blocks for block in part], notes)
    ends = np.cumsum([0, *(sum(len(rows) for _, rows in part) for part in blocks)])
    arrays: dict[str, tuple[Array, Array]] = {}
    on_points: dict[str, Array] = {}
    names: dict[tuple[str, int, int], str] = {}
    for grid, elements in zip(grids, map(np.arange, ends, ends[1:]), strict=True):
        has_lines = (contents.shapes[elements] == shapes.LINE).any()
        for attribute in grid.findall("Attribute"):
            name, centre = attribute.get("Name", ""), attribute.get("Center", "Node").lower()
            if centre not in ("node", "cell") or not len(elements):
                continue
            try:
                values = _values(attribute, centre, len(elements), root, path.parent)
            except InputError as error:
                # A sheet is whole without the results that were saved with it.
                if has_lines and centre == "cell":
                    raise
                notes.append(f"The attribute {name!r} was left out, because {error}.")
                continue
            if centre == "node":
                on_points[name] = values
            elif values.size == len(elements):
                before = arrays.get(name, (elements[:0], values[:0]))
                arrays[name] = np.append(before[0], elements), np.append(before[1], values)
                # DOLFINx's tags have a name, which is the group's if they have one value.
                if grid.find("Geometry") is None and np.ptp(values) == 0:
                    names[name, DIMENSIONS[contents.shapes[elements[0]]], int(values[0])] = name
    names |= {(array, *key): name for array in arrays for key, name in _named(root)}
    contents.add_tags(arrays, on_points, names)
    for grid, elements in zip(grids, map(np.arange, ends, ends[1:]), strict=True):
        for chosen in grid.findall("Set"):
            _add_set(contents, chosen, elements, root, path.parent)
    return contents


def _values(attribute: Element, centre: str, cells: int, root: Element, directory: Path) -> Array:
    values = read_array(attribute, root, directory)
    scalar = attribute.get("AttributeType", "Scalar") == "Scalar" and values.ndim == 1
    if centre == "cell" and scalar and values.size != cells:
        name = attribute.get("Name")
        raise InputError(f"the attribute {name!r} does not have a value for each cell")
    return values.ravel()


def _add_set(
    contents: Contents, chosen: Element, elements: Array, root: Element, directory: Path
) -> None:
    name, kind = chosen.get("Name", ""), chosen.get("SetType", chosen.get("Type", "Node"))
    if kind not in ("Node", "Cell"):
        contents.notes.append(left_out(f"The {kind} set {name!r}"))
        return
    members = read_array(chosen, root, directory, whole=True).ravel()
    if kind == "Node":
        contents.add(Group(name, dimension=0), members)
    elif ((members < 0) | (members >= len(elements))).any():
        raise InputError(f"the set {name!r} holds a cell that its grid does not have")
    else:
        contents.add_set(name, elements[members])


def _grids(parent: Element) -> Iterator[Element]:
    """The grids that have cells of their own. Of a time series, only the first counts."""
    children = parent.findall("Grid")
    for child in parent:
        if "href" in child.attrib:
            raise InputError(f"the include of {child.get('href')!r} cannot be read. Write one file")
        if child.tag == "Grid" and child.get("GridType") == "Subset":
            raise InputError(f"the Subset grid {child.get('Name')!r} cannot be read. Use a Set")
    for grid in children[:1] if parent.get("CollectionType") == "Temporal" else children:
        if grid.find("Topology") is not None:
            yield grid
        elif grid.find("Geometry") is not None and grid.find("{*}include") is None:
            raise InputError(f"the grid {grid.get('Name')!r} has a geometry but no Topology")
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


def _blocks(grid: Element, root: Element, directory: Path) -> Iterator[Block]:
    topology = grid.findall("Topology")[0]
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    shape = None if kind == "mixed" else shape_named(kind)
    if "Order" in topology.attrib or len(grid.findall("Topology")) > 1:
        raise InputError(f"grid {grid.get('Name')!r} has an Order of nodes, or a second Topology")
    base = whole(topology.get("BaseOffset", topology.get("Offset", "0")).strip())
    numbers = read_array(topology, root, directory, whole=True)
    blocks = list(_mixed(numbers.ravel())) if shape is None else []
    if shape is not None and numbers.size:
        stated = topology.get("NodesPerElement", kind.partition("_")[2])
        usual = 4 if shape == shapes.SOLID else CORNERS[shape]
        nodes = whole(stated) if stated.isdecimal() else usual
        nodes = numbers.shape[1] if numbers.ndim == 2 and numbers.shape[1] > 1 else nodes
        if nodes < usual or numbers.size % nodes:
            raise InputError(f"the {kind} topology of grid {grid.get('Name')!r} is truncated")
        if kind == "polyline" and nodes > 2:
            raise InputError("the topology has a polyline of several segments. Split it")
        blocks = [(shape, numbers.reshape(-1, nodes))]
    for shape, rows in blocks:
        yield by_corners(shape, rows.shape[1]), rows - base


def _mixed(numbers: Array) -> Iterator[Block]:
    while len(numbers):
        if int(numbers[0]) not in _MIXED:
            raise InputError(f"the mixed topology has cells of code {numbers[0]}, not triangles")
        shape, nodes = _MIXED[int(numbers[0])]
        header = 1 if nodes else 2
        nodes = nodes or int(numbers[1:2].sum())
        if nodes < CORNERS[shape] or header + nodes > len(numbers):
            raise InputError("the mixed topology is truncated or damaged")
        if header == 2 and shape == shapes.LINE and nodes > 2:
            raise InputError("the mixed topology has a polyline of several segments. Split it")
        run = leading_run(numbers, header + nodes, slice(header), len(numbers))
        yield shape, run[:, header:]
        numbers = numbers[run.size :]


def _named(root: Element) -> Iterator[tuple[tuple[int, int], str]]:
    """The names of Gmsh's groups, which some versions of meshio keep as information."""
    for information in root.iter("Information"):
        with suppress(ElementTree.ParseError):
            for entry in ElementTree.fromstring((information.text or "").strip()).iter("map"):
                number, dimension = (entry.text or "").strip(), entry.get("dim", "")
                if dimension in ("0", "1", "2") and number.isdecimal() and "key" in entry.attrib:
                    yield (int(dimension), whole(number)), entry.attrib["key"]
