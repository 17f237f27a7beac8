"""Polynomial cells that lie as close to a curved surface as their degree allows.

A thin shell feels a ripple of a hundredth of its thickness. Interpolation leaves one of order
h⁴ at degree 3, but only its part along the normal counts. Letting the nodes slide removes most of
that, as for curves in de Boor, Höllig and Sabin, "High accuracy geometric Hermite interpolation".
"""

from collections.abc import Callable

import numpy as np

from dolfinx_isometry.fem import lagrange, taylor
from dolfinx_isometry.fem.lagrange import SIDE_ENDS
from dolfinx_isometry.fem.vectors import inner, unit
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.sheet.meshes import surface

# The exact surface is represented by polynomials of this degree, far above any element's.
SURFACE_DEGREE = 7
# The weight of a tangential error in the fit is this times the square of the angle that a cell
# turns by. A sphere does best with less. A tube needs more, since sliding distorts its cells.
SLIDING = 0.02
# Two cells belong to one smooth surface if their normals agree to 5°. Otherwise they meet at a
# fold.
SAME_NORMAL = np.cos(np.radians(5))


def fitted(sheet: Sheet, degree: int, paired: Array, beyond: Callable[[Array], Array]) -> Array:
    """Return each cell's nodes, fitted to the surface by least squares, (cells, nodes, 3).

    The vertices stay fixed. The sides are fitted first, so that neighbours agree, and then the
    interior.

    Args:
        paired: The sides that have just one other cell, (cells, 3).
        beyond: The function `Cells.beyond`, which gives the neighbour's values at each side.
    """
    corners, warped = taylor.corners(sheet), lagrange.warped_nodes(SURFACE_DEGREE)
    centres, orientations = corners.mean(axis=1, keepdims=True), surface.orientations(sheet)
    exact = np.linalg.inv(lagrange.basis(SURFACE_DEGREE, warped))
    exact = exact @ (surface.rest_points(sheet, warped) - centres)
    nodes = lagrange.evaluate(exact, lagrange.nodes(degree))

    def improve(free: Array, points: Array, weights: Array, across: Array, turn: Array) -> None:
        """Move the free nodes to minimise the errors, as projected by the matrices `across`."""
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
    own = np.stack([lagrange.normals(exact, points, orientations) for points in on_sides], axis=1)
    chords = np.diff(corners[:, SIDE_ENDS], axis=2)
    theirs = beyond(own)
    theirs = np.where(inner(beyond(chords), chords)[..., None] < 0, theirs[:, :, ::-1], theirs)
    smooth = paired & (inner(own, theirs).min(axis=2) > SAME_NORMAL)
    mean = unit(own + smooth[..., None, None] * theirs)
    for side, points in enumerate(on_sides):
        # An outline or a fold must keep its place in the surface too.
        tangents = unit(lagrange.SIDE_VECTORS[side] @ lagrange.tangents(exact, points))
        curve = np.eye(3) - tangents[..., None] * tangents[..., None, :]
        normal = mean[:, side, :, :, None] * mean[:, side, :, None]
        turn = ((tangents[:, 0] - tangents[:, -1]) ** 2).sum(axis=1)
        turn += smooth[:, side] * ((mean[:, side, 0] - mean[:, side, -1]) ** 2).sum(axis=1)
        across = np.where(smooth[:, side, None, None, None], normal, curve)
        improve(lagrange.side_nodes(degree)[side, 2:], points, weights, across, turn)
    if degree > 2:
        points, weights = lagrange.quadrature(2, 2 * degree + 2)
        upward = lagrange.normals(exact, points, orientations)
        turn = 4 * ((upward - upward.mean(axis=1, keepdims=True)) ** 2).sum(axis=2).max(axis=1)
        inside = np.arange(3 * degree, nodes.shape[1])
        improve(inside, points, weights, upward[..., None] * upward[..., None, :], turn)
    return nodes + centres
