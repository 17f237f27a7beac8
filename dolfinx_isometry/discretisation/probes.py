"""Points of the flat sheet, followed to their deformed places."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.discretisation.cells import Cells
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.parallel import Array, reduce
from dolfinx_isometry.sheet.exchange import extent

# As parts of the sheet's size.
OFF_THE_SHEET, TOUCHING = 1e-6, 1e-9


class Probes:
    """Each probe's value is the mean over the cells that touch it."""

    def __init__(self, cells: Cells, points: Sequence[Sequence[float]]) -> None:
        self.cells = cells
        self.points = np.array(points, dtype=float).reshape(-1, 2)
        self.flat = np.insert(self.points, 2, cells.sheet.elevation, axis=1)
        self._touching = [self._locate(point) for point in self.points]

    def _locate(self, point: Array) -> Array:
        cells = self.cells
        near = np.flatnonzero(np.linalg.norm(cells.centres - point, axis=1) < 2 * cells.diameters)
        corners = taylor.corners(cells.sheet)[near]
        sides = np.roll(corners, -1, axis=1) - corners
        arms = point - corners
        turning = np.sign(np.linalg.det(sides[:, :2]))[:, None]
        beyond = turning * (sides[..., 1] * arms[..., 0] - sides[..., 0] * arms[..., 1])
        outside = (beyond / np.linalg.norm(sides, axis=2)).max(axis=1)
        least = float(reduce(cells.comm, outside.min(initial=np.inf), MPI.MIN))
        if least > OFF_THE_SHEET * cells.length:
            low, high = extent(cells.comm, taylor.corners(cells.sheet))
            raise InputError(
                f"the probe at ({point[0]:g}, {point[1]:g}) is off the sheet, which lies within "
                f"[{low[0]:g}, {high[0]:g}] by [{low[1]:g}, {high[1]:g}]"
            )
        return near[outside <= max(least, 0.0) + TOUCHING * cells.length]

    def displacements(self, coefficients: Array) -> Array:
        sums = np.zeros((len(self.points), 4))
        for row, point, touching in zip(sums, self.points, self._touching, strict=True):
            basis = taylor.basis(point - self.cells.centres[touching])
            row[:] = *np.einsum("na,nai->i", basis, coefficients[touching]), len(touching)
        sums = reduce(self.cells.comm, sums)
        return sums[:, :3] / sums[:, 3:]
