"""Loads and masses that are given as totals, and are spread over edges or cells."""

from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.edges import Line
from dolfinx_isometry.fem.vectors import cross
from dolfinx_isometry.parallel import Array, reduce, total
from dolfinx_isometry.plate.values import Vector
from dolfinx_isometry.sheet.geometry.clipping import Parts

# A line is straight if its second moment about itself is below this share of the largest. It then
# sags by under a thousandth of its length, and tractions that bore a moment about it would be huge.
STRAIGHT = 1e-6


@dataclass(frozen=True)
class Spread:
    """A quadrature rule on points, segments or triangles in the owned cells.

    Attributes:
        points: Barycentric coordinates, (owners, points, 3).
        weights: Each point's share of the whole. They sum to 1 over all ranks.
    """

    cells: Cells
    owners: Array
    points: Array
    weights: Array

    @classmethod
    def over(cls, cells: Cells, parts: Parts) -> "Spread":
        """Return the rule on segments or triangles that is exact for a mass matrix. Collective."""
        dimension = parts.corners.shape[1] - 1
        places, weights = lagrange.quadrature(dimension, 2 * cells.degree + 2 * cells.curved)
        points = places @ parts.corners
        weights = weights * cells.sizes(parts.owners, parts.corners, points)
        if dimension == 1:
            weights *= Line(cells, parts).shares[:, None]
        return cls(cells, parts.owners, points, weights / total(cells.comm, weights))

    @property
    def places(self) -> Array:
        """The points' positions in space at rest."""
        return self.cells.in_space(self.cells.place(self.owners, self.points))

    def mean(self, values: Array) -> Array:
        """Return the mean of values at the points, (owners, points, ...). Collective."""
        return reduce(self.cells.comm, np.einsum("nq,nq...->...", self.weights, values))

    def moments(self, values: Array, degree: int) -> Array:
        """Return the integrals against each owner's basis, of values (owners, points, entries)."""
        basis = lagrange.basis(degree, self.points)
        return basis.swapaxes(1, 2) @ (self.weights[..., None] * values)

    def traction(self, force: Vector, moment: Vector) -> tuple[Array, Array]:
        """Return the nodal loads of the linear traction with a resultant about the centroid.

        The second result is the part of the moment that it cannot give, about a straight line.
        """
        arms = self.places - self.mean(self.places)
        spread = self.mean(arms[..., None] * arms[..., None, :])
        inertia = spread.trace() * np.eye(3) - spread
        turn = np.linalg.pinv(inertia, STRAIGHT, hermitian=True) @ moment
        values = np.asarray(force) + cross(turn, arms)
        return self.moments(values, self.cells.degree), moment - inertia @ turn
