"""Turning a file's lists of elements, with its own numbering, into blocks."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import contents as shapes
from dolfinx_isometry.io.meshes.contents import CORNERS, Block, Contents, Names
from dolfinx_isometry.parallel import Array

# Parts of the names that XDMF and meshio give to types of cell.
_WORDS = {"vertex": shapes.POINT, "line|^edge": shapes.LINE, "tet|hex|wedge|pyr": shapes.SOLID}
_WORDS |= {"tri": shapes.TRIANGLE, "quad": shapes.QUADRILATERAL, "polygon": shapes.POLYGON}
# A shape and its nodes. The corners come first, then the sides' middles, with 0 for one left out.
Element = tuple[int, list[int]]


class Nodes:
    """Points that elements refer to by the file's own numbers."""

    def __init__(self, numbers: ArrayLike, points: ArrayLike) -> None:
        numbers = np.asarray(numbers, dtype=np.int64)
        if not len(numbers):
            raise InputError("the file holds no nodes. Mesh the geometry before saving it")
        order = np.argsort(numbers, kind="stable")
        self.numbers, self.points = numbers[order], np.asarray(points)[order]
        clashes = (np.diff(self.numbers) == 0) & (self.points[1:] != self.points[:-1]).any(axis=1)
        if clashes.any():
            twice = self.numbers[1:][clashes][0]
            raise InputError(f"node {twice} is given twice, at different places")

    def find(self, numbers: ArrayLike, user: str = "an element") -> Array:
        """The rows of `points` for these numbers."""
        numbers = np.asarray(numbers, dtype=np.int64)
        rows = np.minimum(np.searchsorted(self.numbers, numbers), len(self.numbers) - 1)
        if len(missing := numbers[self.numbers[rows] != numbers]):
            raise InputError(f"{user} refers to node {missing[0]}, which is not in the file")
        return rows

    def contents(self, elements: Iterable[Element], notes: list[str]) -> Contents:
        """The points and these elements. A side whose middle node is left out is straight."""
        kinds, sizes, numbers, gaps = [], [], list[int](), []
        for shape, nodes in elements:
            corners, nodes = CORNERS[shape], list(nodes)
            if shape != shapes.SOLID and 0 in nodes[corners:]:
                nodes = nodes[: 2 * corners if any(nodes[corners : 2 * corners]) else corners]
                for side in (i for i, node in enumerate(nodes[corners:]) if not node):
                    middle_and_ends = corners + side, side, (side + 1) % corners
                    gaps.append(np.add(len(numbers), middle_and_ends))
                    nodes[corners + side] = nodes[side]
            kinds.append(shape)
            sizes.append(len(nodes))
            numbers += nodes
        rows, places = self.find(numbers), np.array(gaps, dtype=np.int64).reshape(-1, 3)
        points = np.vstack([self.points, self.points[rows[places[:, 1:]]].mean(axis=1)])
        rows[places[:, 0]] = np.arange(len(self.points), len(points))
        return Contents(points, blocks_of(kinds, sizes, rows), notes)


def blocks_of(kinds: ArrayLike, sizes: ArrayLike, nodes: ArrayLike) -> list[Block]:
    """The blocks for each element's shape and number of nodes, and all their nodes in a row."""
    kinds, sizes, nodes = (np.asarray(part, dtype=np.int64) for part in (kinds, sizes, nodes))
    if (sizes < np.array(list(CORNERS.values()))[kinds]).any() or sizes.sum() != len(nodes):
        raise InputError("the file is truncated or damaged: an element has too few nodes")
    firsts = np.flatnonzero(np.diff(kinds, prepend=-1) | np.diff(sizes, prepend=-1))
    parts = np.split(nodes, np.cumsum(sizes)[firsts[1:] - 1])
    runs = zip(kinds[firsts].tolist(), sizes[firsts].tolist(), parts, strict=False)
    return [(by_corners(shape, size), part.reshape(-1, size)) for shape, size, part in runs]


def shape_named(kind: str) -> int:
    """The shape of a type of cell, such as "Triangle_6" or "quad8"."""
    for words, shape in _WORDS.items():
        if re.search(words, kind.lower()):
            return shape
    raise InputError(f"cells of type {kind!r} cannot be read. Mesh with triangles")


def by_corners(shape: int, nodes: int) -> int:
    """The shape, with polygons of up to four corners called what they are."""
    small = (shapes.POINT, shapes.LINE, shapes.TRIANGLE, shapes.QUADRILATERAL)
    return small[nodes - 1] if shape == shapes.POLYGON and nodes < 5 else shape


def leading_run(numbers: Array, width: int, header: slice, most: int) -> Array:
    """The first rows of `width` numbers that all have the first row's header, at most `most`."""
    available = min(most, len(numbers) // width)
    rows = numbers[: available * width].reshape(available, width)
    # Looking ahead in growing windows keeps the cost linear when types alternate.
    checked, window = 0, 16
    while checked < available:
        differs = (rows[checked : checked + window, header] != rows[0, header]).any(axis=1)
        if differs.any():
            return rows[: checked + int(np.argmax(differs))]
        checked, window = checked + window, 4 * window
    return rows


def cartesian(system: str, point: Sequence[float]) -> list[float]:
    """A point that is rectangular ("R"), cylindrical ("C") or spherical ("S"), in degrees."""
    if system == "R":
        return list(point)
    radius, angle = point[0], np.radians(point[1])
    if system == "C":
        return [radius * np.cos(angle), radius * np.sin(angle), point[2]]
    return cartesian("C", [radius * np.sin(angle), point[2], radius * np.cos(angle)])


def field_names(field_data: Mapping[str, ArrayLike], arrays: Iterable[str]) -> Names:
    """The names of tags, which meshio keeps as fields of a number and a dimension."""
    pairs = {name: np.asarray(entry) for name, entry in field_data.items()}
    return {
        (array, int(pair[1]), int(pair[0])): name
        for name, pair in pairs.items()
        if pair.shape == (2,) and pair.dtype.kind in "iuf" and np.isfinite(pair).all()
        for array in arrays
    }
