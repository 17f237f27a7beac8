"""What every reader collects from a file, whatever its format."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.arrays import Cleaned, check_nodes, clean
from dolfinx_isometry.sheet.checks import check_flat
from dolfinx_isometry.sheet.groups import Group
from dolfinx_isometry.sheet.places import place

POINT, LINE, TRIANGLE, QUADRILATERAL, SOLID = "point", "line", "triangle", "quadrilateral", "solid"
DIMENSIONS = {POINT: 0, LINE: 1, TRIANGLE: 2, QUADRILATERAL: 2, SOLID: 3}

# These number the curves of the geometry, or the partitions, and are not the user's groups.
_NOT_TAGS = {"gmsh:geometrical", "gmsh:dim_tags", "vtkOriginalCellIds", "vtkGhostType"}


@dataclass
class Contents:
    """Points, elements and groups. An element's corners come first among its nodes.

    Attributes:
        points: Coordinates, (n, 2) or (n, 3).
        blocks: A shape and the rows of nodes, for each run of like elements.
        groups: Blocks of lines for each group. Those of other dimensions have none.
        notes: Sentences for the user.
    """

    points: Array
    blocks: list[tuple[str, Array]] = field(default_factory=list)
    groups: dict[Group, list[Array]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add_lines(self, group: Group, lines: Array) -> None:
        """Put lines of any order in a group."""
        self.groups.setdefault(group, []).append(lines[:, :2])

    def add_tags(
        self, arrays: Mapping[str, list[tuple[Array, Array]]], names: Mapping[tuple[str, int], str]
    ) -> None:
        """Make groups of the arrays that give each line a whole number.

        Args:
            arrays: Blocks of lines with their values, under each array's name.
            names: The names that the file gives, for an array's name and a number in it.
        """
        members: dict[tuple[str, int], Array] = {}
        for array, blocks in arrays.items():
            if array in _NOT_TAGS or not all(_are_tags(*block) for block in blocks):
                continue
            lines = np.concatenate([rows[:, :2] for rows, _ in blocks])
            values = np.concatenate([np.ravel(values) for _, values in blocks])
            for number in np.unique(values):
                if number != 0 or array != "gmsh:physical":
                    members[array, int(number)] = lines[values == number]
        uses = Counter(number for _, number in members)
        for (array, number), lines in members.items():
            name = names.get((array, number))
            if uses[number] == 1:
                self.add_lines(Group(name, number), lines)
            else:
                # The number alone would not say which array is meant.
                self.add_lines(Group(name or f"{array}:{number}"), lines)

    def cleaned(self) -> Cleaned:
        """The checked triangles of the sheet."""
        if self.points.ndim != 2 or self.points.shape[1] not in (2, 3):
            raise InputError("the file holds no nodes with two or three coordinates")
        self.points = np.pad(self.points.astype(float), [(0, 0), (0, 3 - self.points.shape[1])])
        for _, rows in self.blocks:
            check_nodes(rows, len(self.points))
        if solids := self._of(SOLID):
            raise InputError(
                f"the mesh is a solid, not a sheet: it has {sum(map(len, solids)):,} volume "
                f"elements, such as the one at {place(self.points[solids[0][0]].mean(axis=0))}. "
                "Mesh its flat mid-surface with triangles instead"
            )
        triangles, quadrilaterals = self._of(TRIANGLE), self._of(QUADRILATERAL)
        if not triangles and not quadrilaterals:
            raise InputError(
                "the file holds no triangles or quadrilaterals. If it is from Gmsh, mesh in 2D "
                "and add a Physical Surface: once there are groups, Gmsh saves nothing else"
            )
        notes = self.notes + self._check_higher_order(triangles, quadrilaterals)
        groups = {group: _corners(lines, 2) for group, lines in self.groups.items()}
        return clean(
            self.points, _corners(triangles, 3), _corners(quadrilaterals, 4), groups, notes
        )

    def _of(self, shape: str) -> list[Array]:
        return [rows for kind, rows in self.blocks if kind == shape and len(rows)]

    def _check_higher_order(self, triangles: list[Array], quadrilaterals: list[Array]) -> list[str]:
        kinds = {f"{rows.shape[1]}-node triangles" for rows in triangles if rows.shape[1] > 3}
        kinds |= {f"{r.shape[1]}-node quadrilaterals" for r in quadrilaterals if r.shape[1] > 4}
        if not kinds:
            return []
        # A shell may bulge between corners that lie in a plane.
        nodes = np.concatenate([rows.ravel() for rows in triangles + quadrilaterals])
        check_flat(MPI.COMM_SELF, self.points[np.unique(nodes)])
        return [
            f"The {' and '.join(sorted(kinds))} are solved on their corner nodes, so curved edges "
            "become straight."
        ]


def _corners(blocks: Iterable[Array], count: int) -> Array:
    empty = np.zeros((0, count), dtype=np.int64)
    return np.concatenate([empty, *(rows[:, :count].astype(np.int64) for rows in blocks)])


def _are_tags(lines: Array, values: Array) -> bool:
    if values.size != len(lines) or values.dtype.kind not in "iuf":
        return False
    return bool(np.all(np.isfinite(values)) and np.all(values == np.round(values)))
