"""The lines that supports, loads and creases lie on."""

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.lagrange import SIDE_ENDS
from dolfinx_isometry.parallel import Array, reduce, total


class Edges:
    """Some sides of the owned cells. An interior edge is there once from each of its cells.

    Attributes:
        marked: Which they are, (cells, 3).
        owners, facets: The cell of each, and its number in that cell.
        entities: Those two as pairs, which `ds` can run over.
        ends, barycentric: Their end points at rest and in their cells.
        normals, tangents: Of their chords, in space.
        shares: 1 over the number of cells at the edge.
    """

    def __init__(self, cells: Cells, marked: Array) -> None:
        self.cells, self.marked = cells, marked
        self.owners, self.facets = np.nonzero(marked)
        self.entities = np.argwhere(marked)
        self.barycentric = np.eye(3)[SIDE_ENDS[self.facets]]
        self.ends = cells.corners[self.owners[:, None], SIDE_ENDS[self.facets]]
        self.midpoints = self.ends.mean(axis=1)
        self.normals, self.tangents = cells.normals[marked], cells.tangents[marked]
        self.interior = cells.neighbours[marked] >= 0
        self.shares = 1 / cells.valences[marked]
        along, weights = lagrange.quadrature(1, 1 + 2 * cells.degree * cells.curved)
        points = along @ self.barycentric
        sizes = weights * self.shares[:, None] * cells.sizes(self.owners, self.barycentric, points)
        self.lengths = sizes.sum(axis=1)
        self.length = total(cells.comm, self.lengths)
        moments = np.einsum("nq,nqi->i", sizes, cells.place(self.owners, points))
        self.centre = reduce(cells.comm, moments) / self.length

    def mean(self, values: Array) -> Array:
        """The mean along the line of one vector for each side."""
        return reduce(self.cells.comm, self.lengths @ values) / self.length

    def touch(self, points: Array) -> Array:
        """Whether each of a few points, the same on every rank, is on one of them. Collective."""
        detours = np.linalg.norm(self.ends - points[:, None, None], axis=3).sum(axis=2)
        here = (detours <= (1 + 1e-12) * self.cells.side_lengths[self.marked]).any(axis=1)
        return reduce(self.cells.comm, here.astype(float)) > 0
