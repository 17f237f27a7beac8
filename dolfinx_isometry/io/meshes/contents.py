"""What every reader collects from a file, whatever its format."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.cleaning.checks import check_level
from dolfinx_isometry.sheet.cleaning.choices import Choices
from dolfinx_isometry.sheet.geometry.groups import Group
from dolfinx_isometry.sheet.geometry.places import place
from dolfinx_isometry.sheet.meshes.arrays import Cleaned, check_nodes, clean

POINT, LINE, TRIANGLE, QUADRILATERAL, SOLID, POLYGON = range(6)
DIMENSIONS = {POINT: 0, LINE: 1, TRIANGLE: 2, QUADRILATERAL: 2, SOLID: 3, POLYGON: 2}
CORNERS = {POINT: 1, LINE: 2, TRIANGLE: 3, QUADRILATERAL: 4, SOLID: 1, POLYGON: 1}
_SECOND_ORDER = {TRIANGLE: (6, 7), QUADRILATERAL: (8, 9)}

# These number the curves of the geometry, or the partitions, and are not the user's groups.
_NOT_TAGS = {"gmsh:geometrical", "gmsh:dim_tags", "vtkGhostType"}
_NOT_TAGS |= {"vtkOriginalCellIds", "vtkOriginalPointIds"}
# An array with more values than this on cells or points is a field, or a numbering.
_MOST_TAGS = 256

# A shape, and a row of nodes for each element. The corners come first, then the sides' middles.
Block = tuple[int, Array]
# For an array's name, a dimension and a number, the name that the file gives to that group.
Names = Mapping[tuple[str, int, int], str]


@dataclass
class Contents:
    """Points, elements and groups. The elements are numbered through all the blocks, from 0.

    Attributes:
        points: Coordinates, (n, 2) or (n, 3).
        blocks: The runs of like elements.
        notes: Sentences for the user.
        groups: The members of each group, in parts: points for dimension 0, otherwise elements.
        loose: Why the file cannot say which cells share a node, if it cannot.
        warnings: Sentences on what the file holds and the sheet lacks, if that changes the answer.
    """

    points: Array
    blocks: list[Block]
    notes: list[str] = field(default_factory=list)
    groups: dict[Group, list[Array]] = field(default_factory=dict)
    loose: str = ""
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def shapes(self) -> Array:
        """The shape of each element."""
        counts = [len(rows) for _, rows in self.blocks]
        return np.repeat(np.array([shape for shape, _ in self.blocks], dtype=np.int8), counts)

    @cached_property
    def _dimensions(self) -> Array:
        return np.array(list(DIMENSIONS.values()), dtype=np.int8)[self.shapes]

    @cached_property
    def _ends(self) -> Array:
        """Each element's first two nodes, which are all of a point's or a straight line's."""
        return _joined((rows[:, [0, min(1, rows.shape[1] - 1)]] for _, rows in self.blocks), 2)

    def add(self, group: Group, members: ArrayLike) -> None:
        """Put points, or elements of the group's dimension, in a group."""
        self.groups.setdefault(group, []).append(np.asarray(members, dtype=np.int64))

    def add_set(self, name: str | None, elements: ArrayLike, number: int | None = None) -> None:
        """Make a group for each dimension among some elements."""
        elements = np.asarray(elements, dtype=np.int64)
        dimensions = self._dimensions[elements]
        for dimension in dict.fromkeys(dimensions.tolist() or [1]):
            part = elements[dimensions == dimension]
            self.add(Group(name, number, dimension), part if dimension else self._ends[part, 0])

    def add_tags(
        self,
        on_elements: Mapping[str, tuple[Array, Array]],
        on_points: Mapping[str, Array],
        names: Names,
    ) -> None:
        """Make groups of the arrays of whole numbers, one for each value.

        Args:
            on_elements: Elements and their values, under each array's name.
            on_points: A value for every point, under each array's name.
            names: The names that the file gives.
        """
        found: dict[tuple[str, int, int], list[Array]] = {}
        arrays = [(a, 0, np.arange(len(self.points)), values) for a, values in on_points.items()]
        for array, (elements, values) in on_elements.items():
            for dimension in range(3) if values.size == len(elements) else ():
                chosen = self._dimensions[elements] == dimension
                members = elements[chosen] if dimension else self._ends[elements[chosen], 0]
                arrays.append((array, dimension, members, values.ravel()[chosen]))
        for array, dimension, members, values in arrays:
            numbers = _tags(array, dimension, values) if values.size == len(members) else []
            if dimension != 1 and len(numbers) > _MOST_TAGS and array != "netgen:index":
                self.notes.append(left_out(f"The array {array!r}, with over {_MOST_TAGS} values,"))
                continue
            for number in numbers:
                chosen = values.ravel() == number
                found.setdefault((array, dimension, number), []).append(members[chosen])
        # Stored results are matched by the positions of the edge groups, so those come first.
        found = dict(sorted(found.items(), key=lambda entry: entry[0][1] != 1))
        uses = Counter(key[1:] for key in found)
        tags = Counter(key[:2] for key in found)
        for (array, dimension, number), parts in found.items():
            is_mask = array in on_points and dimension == 0 and tags[array, 0] == 1
            name = names.get((array, dimension, number), array if is_mask else None)
            group = Group(name, number, dimension)
            if uses[dimension, number] > 1:
                # The number alone would not say which array is meant.
                group = Group(name or f"{array}:{number}", None, dimension)
            self.add(group, np.concatenate(parts))

    def cleaned(self, seams: str | None = None, choices: Choices | None = None) -> Cleaned:
        """The checked triangles of the sheet."""
        if self.points.ndim != 2 or self.points.shape[1] not in (2, 3):
            raise InputError("the file holds no nodes with two or three coordinates")
        self.points = np.pad(self.points.astype(float), [(0, 0), (0, 3 - self.points.shape[1])])
        self._check_elements()
        used = np.concatenate([rows.ravel() for rows in self._of(TRIANGLE, QUADRILATERAL)])
        in_space = check_level(MPI.COMM_SELF, self.points[np.bincount(used).nonzero()])[0] is None
        notes = self.notes + self._higher_order(in_space)
        if self.loose and seams == "keep":
            raise InputError(
                f'{self.loose}, so seams = "keep" cannot tell a cut from a joint. Give the cut '
                "a width, or save the mesh whole in another format"
            )
        same = np.arange(len(self.points))
        if self.loose:
            _, first, twins = np.unique(
                self.points + 0.0, axis=0, return_index=True, return_inverse=True
            )
            same = first[twins.ravel()]
        triangles, quads = (
            same[_joined(self._of(shape), CORNERS[shape])] for shape in (TRIANGLE, QUADRILATERAL)
        )
        # The sheet counts the triangles first, and then the quadrilaterals.
        cells = np.concatenate(
            [np.flatnonzero(self.shapes == s) for s in (TRIANGLE, QUADRILATERAL)]
        )
        rows = np.zeros(len(self.shapes), dtype=np.int64)
        rows[cells] = np.arange(len(cells))
        groups = {}
        for group, parts in self.groups.items():
            members = np.concatenate([np.zeros(0, dtype=np.int64), *parts])
            if group.dimension == 0:
                check_nodes(members, len(same))
                groups[group] = np.unique(same[members])
            else:
                groups[group] = same[self._ends[members]] if group.dimension == 1 else rows[members]
        seams = "merge" if self.loose else seams
        midpoints = same[self._midpoints(in_space)]
        cleaned = clean(self.points, triangles, quads, groups, notes, seams, midpoints, choices)
        warnings = (*self.warnings, *cleaned.details.warnings)
        return replace(cleaned, details=replace(cleaned.details, warnings=warnings))

    def _midpoints(self, in_space: bool) -> Array:
        """The two ends and the middle of each side of the second-order cells."""
        sides = []
        for shape, counts in _SECOND_ORDER.items():
            corners = np.arange(CORNERS[shape])
            columns = np.column_stack([corners, np.roll(corners, -1), corners + len(corners)])
            sides += [r[:, columns].reshape(-1, 3) for r in self._of(shape) if r.shape[1] in counts]
        # A quadrilateral's centre is the middle of whichever diagonal it is cut along.
        centred = [rows for rows in self._of(QUADRILATERAL) if rows.shape[1] == 9 and in_space]
        return _joined(sides + [rows[:, [0, 2, 8, 1, 3, 8]].reshape(-1, 3) for rows in centred], 3)

    def _of(self, *shapes: int) -> list[Array]:
        return [rows for shape, rows in self.blocks if shape in shapes and len(rows)]

    def _check_elements(self) -> None:
        for _, rows in self.blocks:
            check_nodes(rows, len(self.points))
        if solids := self._of(SOLID):
            raise InputError(
                f"the mesh is a solid, not a sheet: it has {sum(map(len, solids)):,} volume "
                f"elements, such as the one at {place(self.points[solids[0][0]].mean(axis=0))}. "
                "Mesh its mid-surface with triangles instead"
            )
        if polygons := self._of(POLYGON):
            raise InputError(
                f"the mesh has polygon cells of {polygons[0].shape[1]} nodes, such as the one at "
                f"{place(self.points[polygons[0][0]].mean(axis=0))}. "
                "Mesh with triangles or quadrilaterals"
            )
        if not self._of(TRIANGLE, QUADRILATERAL):
            raise InputError(
                "the file holds no triangles or quadrilaterals. If it is from Gmsh, mesh in 2D "
                "and add a Physical Surface: once there are groups, Gmsh saves nothing else"
            )

    def _higher_order(self, in_space: bool) -> list[str]:
        kinds = {
            f"{rows.shape[1]}-node {word}"
            for shape, word in ((TRIANGLE, "triangles"), (QUADRILATERAL, "quadrilaterals"))
            for rows in self._of(shape)
            if rows.shape[1] > CORNERS[shape]
            and not (in_space and rows.shape[1] in _SECOND_ORDER[shape])
        }
        if not kinds:
            return []
        return [
            f"The {' and '.join(sorted(kinds))} are solved on their corner nodes. Second-order "
            "cells keep the curves of the outline and of groups as arcs, and higher ones lose them."
        ]


def left_out(what: str) -> str:
    """The note for groups that a file holds and the sheet does not get."""
    return f"{what} cannot be selected: use another group, or select by position."


def _joined(blocks: Iterable[Array], count: int) -> Array:
    empty = np.zeros((0, count), dtype=np.int64)
    return np.concatenate([empty, *(rows[:, :count].astype(np.int64) for rows in blocks)])


def _tags(array: str, dimension: int, values: Array) -> list[int]:
    """The values of an array that stand for groups."""
    if array in _NOT_TAGS or values.dtype.kind not in "iuf":
        return []
    numbers = np.unique(values).astype(float)
    if not np.all((np.abs(numbers) <= 2**53) & (numbers == np.round(numbers))):
        return []
    if dimension != 1 and not numbers.any():
        return []
    zero_is_none = dimension == 0 or array == "gmsh:physical"
    return [int(number) for number in numbers if number or not zero_is_none]
