"""Points of the sheet at rest, and the cells that touch them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.sheet.selectors import check_on_sheet

# As parts of the sheet's size.
ON_THE_SURFACE, TOUCHING = 1e-3, 1e-9


class Points:
    """A value at a point is the mean over the cells that touch it.

    Attributes:
        points: As they were given, or else the nearest of the surface.
        which, owners: For each pair of a point and an owned cell that touches it, the two.
        shares: Each pair's weight in that mean.
        barycentric: Each pair's coordinates in its cell, (pairs, 3).
    """

    def __init__(self, cells: Cells, points: Array | Sequence[Any], name: str) -> None:
        given = np.array(points, dtype=float).reshape(len(points), -1 if len(points) else 3)
        if len(given) and cells.as_given:  # Refinement may move an outline past a point.
            check_on_sheet(cells.sheet, given, name)
        self.cells, self.points = cells, given[:, : cells.dimension]
        touching = [self._locate(point) for point in self.points]
        counts = np.array([len(found) for found in touching], dtype=int)
        self.which = np.repeat(np.arange(len(counts)), counts)
        self.owners = np.concatenate([cells.owned[:0], *touching])
        self.shares = 1 / reduce(cells.comm, counts)[self.which]
        self.barycentric = self._nearest(self.owners, self.points[self.which])[0]
        if cells.dimension == 3 and len(given):
            found = self.values(cells.rest)
            off = np.linalg.norm(found - given, axis=1) > ON_THE_SURFACE * cells.length
            self.points = np.where(off[:, None], found, given)

    def _nearest(self, owners: Array, places: Array) -> tuple[Array, Array]:
        """Each cell's barycentric point for a place, and how far the place is from the cell."""
        cells = self.cells
        points = lagrange.locate(cells.rest[owners], places[:, None])
        heights = 2 * cells.areas[owners, None] / cells.side_lengths[owners]
        distances = np.maximum(-points[:, 0] * heights, 0).max(axis=1)
        if cells.dimension == 3:
            points = points.clip(0) / points.clip(0).sum(axis=2, keepdims=True)
            distances = np.linalg.norm(cells.place(owners, points)[:, 0] - places, axis=1)
        return points[:, 0], distances

    def _locate(self, point: Array) -> Array:
        cells, apart = self.cells, np.linalg.norm(self.cells.centres - point, axis=1)
        near = np.flatnonzero(apart < 2 * cells.diameters - largest(cells.comm, -apart))
        distances = self._nearest(near, np.tile(point, (len(near), 1)))[1]
        return near[distances <= TOUCHING * cells.length - largest(cells.comm, -distances)]

    def mean(self, values: Array) -> Array:
        """From a vector for each pair to one for each point, on every rank."""
        sums = np.zeros((len(self.points), values.shape[1]))
        np.add.at(sums, self.which, self.shares[:, None] * values)
        return reduce(self.cells.comm, sums)

    def values(self, nodal: Array) -> Array:
        """From vectors at each cell's nodes to one at each point, on every rank."""
        return self.mean(lagrange.evaluate(nodal[self.owners], self.barycentric[:, None])[:, 0])


def in_words(point: Array, digits: int = 6) -> str:
    """A place, for a message."""
    point = np.where(np.abs(point) < 1e-12 * np.abs(point).max(), 0.0, point)
    return f"({', '.join(f'{value:.{digits}g}' for value in point)})"
