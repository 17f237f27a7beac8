"""Points of the flat sheet, and the cells that touch them."""

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.fem.cells import SIDE_ENDS, Cells
from dolfinx_isometry.parallel import Array, reduce
from dolfinx_isometry.sheet.exchange import extent

# As parts of the sheet's size.
OFF_THE_SHEET, TOUCHING = 1e-6, 1e-9


class Points:
    """A value at a point is the mean over the cells that touch it.

    Attributes:
        which, owners: For each pair of a point and an owned cell that touches it, the two.
        shares: Each pair's weight in that mean.
        basis: The cell's Taylor basis at the point, (pairs, 6).
    """

    def __init__(self, cells: Cells, points: ArrayLike, name: str) -> None:
        self.cells, self.points = cells, np.array(points, dtype=float).reshape(-1, 2)
        touching = [self._locate(point, name) for point in self.points]
        counts = np.array([len(found) for found in touching], dtype=int)
        self.which = np.repeat(np.arange(len(counts)), counts)
        self.owners = np.concatenate([cells.owned[:0], *touching])
        self.shares = 1 / reduce(cells.comm, counts)[self.which]
        self.basis = taylor.basis(self.points[self.which] - cells.centres[self.owners])

    def _locate(self, point: Array, name: str) -> Array:
        cells = self.cells
        near = np.flatnonzero(np.hypot(*(cells.centres - point).T) < 2 * cells.diameters)
        arms = point - cells.corners[near][:, SIDE_ENDS[:, 0]]
        outside = (arms * cells.normals[near]).sum(axis=2).max(axis=1)
        least = float(reduce(cells.comm, outside.min(initial=np.inf), MPI.MIN))
        # Refinement may move a curved outline past a point that was on the sheet as given.
        if least > (OFF_THE_SHEET if cells.as_given else 1) * cells.length:
            low, high = extent(cells.comm, cells.corners)
            raise InputError(
                f"the {name} at ({point[0]:g}, {point[1]:g}) is off the sheet, which lies within "
                f"[{low[0]:g}, {high[0]:g}] by [{low[1]:g}, {high[1]:g}]"
            )
        return near[outside <= max(least, 0.0) + TOUCHING * cells.length]

    def mean(self, values: Array) -> Array:
        """From a vector for each pair to one for each point, on every rank."""
        sums = np.zeros((len(self.points), values.shape[1]))
        np.add.at(sums, self.which, self.shares[:, None] * values)
        return reduce(self.cells.comm, sums)

    def displacements(self, coefficients: Array) -> Array:
        return self.mean(np.einsum("na,nai->ni", self.basis, coefficients[self.owners]))


def in_words(point: Array) -> str:
    return f"({point[0]:.6g}, {point[1]:.6g})"
