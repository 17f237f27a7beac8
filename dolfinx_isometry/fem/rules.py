"""Quadrature rules on the reference triangle, and the products BᵀDB at their points."""

from dataclasses import dataclass
from functools import cache
from math import prod

import basix.ufl
import numpy as np
import ufl
from ufl import AbstractFiniteElement

from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.parallel import Array


@dataclass(frozen=True, eq=False)
class Rule:
    """Barycentric points, and their weights."""

    points: Array
    weights: Array

    @cache  # noqa: B019 (a rule lives as long as the process)
    def element(self, *shape: int) -> AbstractFiniteElement:
        """Return the quadrature element for values of this shape at the points."""
        rule = {"points": self.points[:, 1:].copy(), "weights": self.weights}
        return basix.ufl.quadrature_element("triangle", shape, **rule)

    def measure(self, s: Symbols) -> ufl.Measure:
        """Return `dx` with this rule."""
        rule = {"quadrature_points": self.points[:, 1:].copy(), "quadrature_weights": self.weights}
        return s.dx(metadata={"quadrature_rule": "custom", **rule})


class Projection:
    """The sum over some points of leftᵀ·D·right, where all cells share the tables left and right.

    The tables are of scalar basis functions, and act on each component of a vector alike. So D is
    (cells, points, components, derivatives, components, derivatives), and the result's rows and
    columns list the components at each basis function in turn.

    Args:
        components: How many there are on the left, and on the right.
        tables: For each rule, the left and the right table, (points, derivatives, functions).
    """

    def __init__(self, components: tuple[int, int], *tables: tuple[Array, Array]) -> None:
        (rows, columns), height, width = components, tables[0][0].shape[2], tables[0][1].shape[2]
        products = (np.einsum("qia,qjb->qijab", left, right) for left, right in tables)
        self._table = np.vstack([each.reshape(-1, height * width) for each in products])
        # These reorder the entries, so that the sum is one large product for all the cells.
        before, start = [], 0
        for left, right in tables:
            shape = len(left), rows, left.shape[1], columns, right.shape[1]
            places = start + np.arange(prod(shape)).reshape(shape).transpose(1, 3, 0, 2, 4)
            before.append(places.reshape(rows * columns, -1))
            start += prod(shape)
        self._before = np.hstack(before)
        after = np.arange(rows * columns * height * width).reshape(rows, columns, height, width)
        self._after = after.transpose(2, 0, 3, 1).reshape(height * rows, width * columns)

    def __call__(self, *matrices: Array) -> Array:
        """Return each cell's sum, given D at the points of each rule."""
        count = len(matrices[0])
        rows = [each.reshape(count, -1) for each in matrices]
        entries = np.concatenate(rows, axis=1) if len(rows) > 1 else rows[0]
        # The indices are in range, and clipping is quicker than checking them.
        sums = (
            entries.take(self._before, axis=1, mode="clip").reshape(-1, len(self._table))
            @ self._table
        )
        return sums.reshape(count, -1).take(self._after, axis=1, mode="clip")
