"""Points of the sheet at rest, and the cells that touch them."""

from collections.abc import Sequence

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.sheet.selection.selectors import check_on_sheet

# Both are shares of the sheet's size. A point within the first of the meshed surface is kept as
# given. Cells whose distances from a point differ by less than the second, as by rounding, share
# it.
ON_THE_SURFACE, SAME_DISTANCE = 1e-3, 1e-9


class Points:
    """Points located in the mesh. A value at a point is the mean over the cells that touch it.

    Attributes:
        points: The positions as given, or projected onto the surface if they are well off it.
        which, owners: The point and the cell in each pair of a point and an owned cell touching it.
        shares: Each pair's weight in that mean.
        barycentric: Each pair's coordinates in its cell, (pairs, 3).
    """

    def __init__(self, cells: Cells, points: Array | Sequence[Sequence[float]], name: str) -> None:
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
            found = self.values(cells.perfect)
            off = np.linalg.norm(found - given, axis=1) > ON_THE_SURFACE * cells.length
            self.points = np.where(off[:, None], found, given)

    def _nearest(self, owners: Array, places: Array) -> tuple[Array, Array]:
        """Return each place's barycentric coordinates in its cell, and its distance from it."""
        cells = self.cells
        points = lagrange.locate(cells.perfect[owners], places[:, None])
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
        return near[distances <= SAME_DISTANCE * cells.length - largest(cells.comm, -distances)]

    def mean(self, values: Array) -> Array:
        """Average a vector for each pair into one for each point, the same on every rank."""
        sums = np.zeros((len(self.points), values.shape[1]))
        np.add.at(sums, self.which, self.shares[:, None] * values)
        return reduce(self.cells.comm, sums)

    def values(self, nodal: Array) -> Array:
        """Evaluate a nodal vector field at the points, with the same result on every rank."""
        return self.mean(lagrange.evaluate(nodal[self.owners], self.barycentric[:, None])[:, 0])


def in_words(point: Array, digits: int = 6) -> str:
    """Format a point's coordinates for a message."""
    point = np.where(np.abs(point) < 1e-12 * np.abs(point).max(), 0.0, point)
    return f"({', '.join(f'{value:.{digits}g}' for value in point)})"
