"""The lines that supports, loads and creases lie on."""

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.parallel import Array, reduce, total
from dolfinx_isometry.sheet.geometry.clipping import Parts


class Line:
    """A line as segments in the owned cells. A segment on an edge is listed from each cell.

    Attributes:
        owners, facets: The cell of each, and the side of that cell that it lies on, or -1.
        ends, barycentric: The segments' end points, as positions at rest and within their cells.
        shares: 1 over the number of cells that have the segment.
    """

    def __init__(self, cells: Cells, segments: Parts) -> None:
        self.cells, self.owners, self.facets = cells, segments.owners, segments.sides
        self.barycentric = segments.corners
        self.ends = self.barycentric @ cells.corners[self.owners]
        self.midpoints = self.ends.mean(axis=1)
        self.shares = np.where(self.facets < 0, 1, 1 / cells.valences[self.owners, self.facets])
        along, weights = lagrange.quadrature(1, 1 + 2 * cells.degree * cells.curved)
        points = along @ self.barycentric
        sizes = weights * self.shares[:, None] * cells.sizes(self.owners, self.barycentric, points)
        self.lengths = sizes.sum(axis=1)
        self.length = total(cells.comm, self.lengths)
        moments = np.einsum("nq,nqi->i", sizes, cells.place(self.owners, points))
        self.centre = reduce(cells.comm, moments) / self.length

    def mean(self, values: Array) -> Array:
        """Return the mean along the line of a vector that is given for each segment."""
        return reduce(self.cells.comm, self.lengths @ values) / self.length


class Edges(Line):
    """A line that is made of whole sides of the owned cells.

    Attributes:
        marked: The mask of those sides, (cells, 3).
        entities: The pairs of a cell and a side, which `ds` can run over.
        normals, tangents: The outward normals and the tangents of the straight sides, in space.
    """

    def __init__(self, cells: Cells, marked: Array) -> None:
        super().__init__(cells, Parts.of_sides(marked))
        self.marked, self.entities = marked, np.argwhere(marked)
        self.normals, self.tangents = cells.normals[marked], cells.tangents[marked]
        self.interior = cells.neighbours[marked] >= 0

    def touch(self, points: Array) -> Array:
        """Return which of a few points, the same on every rank, lie on the line. Collective."""
        distances = np.linalg.norm(self.ends - points[:, None, None], axis=3).sum(axis=2)
        here = (distances <= (1 + 1e-12) * self.cells.side_lengths[self.marked]).any(axis=1)
        return reduce(self.cells.comm, here.astype(float)) > 0
