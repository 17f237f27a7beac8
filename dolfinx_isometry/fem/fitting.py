"""Polynomial cells that lie as close to a curved surface as their degree allows.

A thin shell feels a ripple of a hundredth of its thickness. Interpolation leaves one of order
h⁴ at degree 3, but only its part along the normal counts. Letting the nodes slide removes most of
that, as for curves in de Boor, Höllig and Sabin, "High accuracy geometric Hermite interpolation".
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.lagrange import SIDE_ENDS
from dolfinx_isometry.fem.vectors import cross, inner, unit
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet import surface

if TYPE_CHECKING:
    from dolfinx_isometry.fem.cells import Cells

# The surface is known by a polynomial of this degree, far above any element's.
DEGREE = 7
# What a miss along the surface counts for, over the square of the angle that a cell turns by.
# A sphere does best with less, and a tube with more, as a side that slides distorts its cells.
SLIDING = 0.02
SAME_NORMAL = np.cos(np.radians(5))


def fitted(cells: Cells) -> Array:
    """The nodes of each cell: its vertices, then the best sides, then the best inside."""
    degree, warped = cells.degree, lagrange.warped_nodes(DEGREE)
    exact = np.linalg.solve(lagrange.basis(DEGREE, warped), np.eye(len(warped)))
    exact = exact @ (surface.rest_points(cells.sheet, warped) - cells.centres[:, None])
    nodes = lagrange.evaluate(exact, lagrange.nodes(degree))

    def normals(points: Array) -> Array:
        slopes = lagrange.tangents(exact, points)
        return cells.orientations[:, None, None] * unit(cross(slopes[:, :, 0], slopes[:, :, 1]))

    def improve(free: Array, points: Array, weights: Array, across: Array, turn: Array) -> None:
        """Least squares for the free nodes, on the misses in the projections `across`."""
        across = across + (SLIDING * turn + 1e-12)[:, None, None, None] * np.eye(3)
        basis = lagrange.basis(degree, points)
        misses = lagrange.evaluate(exact, points) - basis @ nodes
        basis, size = basis[:, free], 3 * len(free)
        left = np.einsum(
            "qa,qb,nqij->naibj", basis * weights[:, None], basis, across, optimize=True
        )
        right = basis.T * weights @ (across @ misses[..., None])[..., 0]
        steps = np.linalg.solve(left.reshape(-1, size, size), right.reshape(-1, size, 1))
        nodes[:, free] += steps.reshape(-1, len(free), 3)

    along, weights = np.polynomial.legendre.leggauss(degree + 3)
    on_sides = np.stack([1 - along, 1 + along], axis=1) / 2 @ np.eye(3)[SIDE_ENDS]
    own = np.stack([normals(points) for points in on_sides], axis=1)
    mean, smooth = _mean_normals(cells, own)
    for side, points in enumerate(on_sides):
        # An outline or a fold must keep its place in the surface too.
        tangents = unit(lagrange.SIDES[side] @ lagrange.tangents(exact, points))
        curve = np.eye(3) - tangents[..., None] * tangents[..., None, :]
        sheet = mean[:, side, :, :, None] * mean[:, side, :, None]
        turn = ((tangents[:, 0] - tangents[:, -1]) ** 2).sum(axis=1)
        turn += smooth[:, side] * ((mean[:, side, 0] - mean[:, side, -1]) ** 2).sum(axis=1)
        across = np.where(smooth[:, side, None, None, None], sheet, curve)
        improve(lagrange.side_nodes(degree)[side, 2:], points, weights, across, turn)
    if degree > 2:
        points, weights = lagrange.quadrature(2, 2 * degree + 2)
        upward = normals(points)
        turn = 4 * ((upward - upward.mean(axis=1, keepdims=True)) ** 2).sum(axis=2).max(axis=1)
        inside = np.arange(3 * degree, nodes.shape[1])
        improve(inside, points, weights, upward[..., None] * upward[..., None, :], turn)
    return nodes + cells.centres[:, None]


def _mean_normals(cells: Cells, own: Array) -> tuple[Array, Array]:
    """At symmetric points of each side: the mean with the cell beyond, and whether they agree."""
    sides = np.where(cells.neighbours < 0, np.arange(3), cells.neighbours % 3)
    pick = cells.owned[:, None], np.arange(3), sides
    beyond, chords = cells.across(own)[pick], cells.across(cells.sides)[pick]
    backwards = (inner(chords, cells.sides) < 0)[..., None, None]
    beyond = np.where(backwards, beyond[:, :, ::-1], beyond)
    smooth = (cells.valences == 2) & (inner(own, beyond).min(axis=2) > SAME_NORMAL)
    return unit(own + smooth[..., None, None] * beyond), smooth
