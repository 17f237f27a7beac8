"""The finite elements of one order, after Neunteufel and Schöberl (2019, 2021)."""

from functools import cache

import basix
import basix.ufl
import numpy as np
from ufl import AbstractFiniteElement

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.lagrange import SIDE_ENDS, SIDE_VECTORS
from dolfinx_isometry.fem.rules import Rule
from dolfinx_isometry.parallel import Array


class Element:
    """The elements of order k. A symmetric tensor is its xx, yy and xy, each of degree k − 1.

    Attributes:
        points, weights: The side points, which are k Gauss points on each side in barycentric
            coordinates, and their weights, which sum to 3.
        inside, on_sides: The quadrature rules for a cell's interior, and at the side points.
        sides: The reference side that each of them lies on, as an anticlockwise vector.
        state: The unknowns: a continuous displacement of degree k, and at each side point a turn,
            which is the director's rotation about the side.
        stress: What a cell's curvature and strain are tested with: a bending moment, a tension at
            each side point, and a membrane force of degree k − 2. The last two are Regge's.
        size: The number of unknowns in one tensor, which is half the number in `stress`.
        to_bernstein: The matrix from the membrane force's nodal values to its Bernstein
            coefficients.
        from_regge: The matrix from a strain's Regge degrees of freedom to its nodal values.
    """

    def __init__(self, order: int) -> None:
        self.order, self.size = order, 3 * len(lagrange.nodes(order - 1))
        along, weights = np.polynomial.legendre.leggauss(order)
        ends = np.stack([1 - along, 1 + along], axis=1) / 2
        self.points = (ends @ np.eye(3)[SIDE_ENDS]).reshape(-1, 3)
        self.weights, self.sides = np.tile(weights / 2, 3), SIDE_VECTORS.repeat(order, axis=0)
        points, weights = lagrange.quadrature(2, 2 * order - 1)
        self.inside, self.on_sides = Rule(points, weights / 2), Rule(self.points, self.weights)

        tensor = lagrange.element(order - 1, (3,))
        inside = [lagrange.element(order - 2, (3,))] if order > 1 else []
        displacement = lagrange.element(order, (3,), "P")
        self.state = basix.ufl.mixed_element([displacement, self._side_values(shared=True)])
        self.stress = basix.ufl.mixed_element([tensor, self._side_values(shared=False), *inside])
        self.to_bernstein = np.eye(len(lagrange.nodes(order - 2)) if inside else 0)
        if order == 4:
            self.to_bernstein[3:] = np.hstack([(np.eye(3) - 1) / 2, 2 * np.eye(3)])
        self.from_regge = np.linalg.inv(self._regge_moments(inside))

    def at_sides(self, *shape: int) -> AbstractFiniteElement:
        """Return the quadrature element for data at each cell's side points."""
        return self.on_sides.element(*shape)

    def _side_values(self, shared: bool) -> AbstractFiniteElement:
        """Return an element whose unknowns are values at the side points, and valid only there."""
        triangle, points = basix.CellType.triangle, self.points[:, 1:].copy()
        legendre, degree = basix.PolynomialType.legendre, self.order + 1
        span = np.ascontiguousarray(
            basix.tabulate_polynomials(legendre, triangle, degree, points).T
        )
        none = np.zeros((0, 2))
        x = (
            [[none] * 3, np.split(points, 3), [none]]
            if shared
            else [[none] * 3, [none] * 3, [points]]
        )
        values = [
            [np.eye(len(p)).reshape(len(p), 1, len(p), 1) for p in entities] for entities in x
        ]
        identity, l2 = basix.MapType.identity, basix.SobolevSpace.L2
        return basix.ufl.custom_element(
            triangle, [], span, x, values, 0, identity, l2, not shared, -1, degree
        )

    def _regge_moments(self, inside: list[AbstractFiniteElement]) -> Array:
        """Return the Regge degrees of freedom of each tensor basis function, (size, size)."""
        x, y = self.sides.T
        stretch = self.weights[:, None] * np.stack([x * x, y * y, 2 * x * y], axis=1)
        rows = [lagrange.basis(self.order - 1, self.points)[:, :, None] * stretch[:, None]]
        for element in inside:
            points, weights = lagrange.quadrature(2, 2 * self.order)
            tests = element.basix_element.tabulate(0, points[:, 1:].copy())[0, :, :, 0]
            mass = tests.T * weights / 2 @ lagrange.basis(self.order - 1, points)
            rows.append(np.kron(mass, np.diag([1, 1, 2])))
        return np.vstack([each.reshape(-1, self.size) for each in rows])


element_of = cache(Element)
