"""The geometry of St(3, 2) and of rotations, expanded by hand in UFL."""

from math import factorial

import ufl
from ufl.core.expr import Expr

# Below this squared angle, SERIES_TERMS of the Taylor series are exact to rounding. The bound is
# large because the closed forms' second derivatives cancel badly at small angles.
SERIES_BELOW = 0.25
SERIES_TERMS = 9


def hat(vector: Expr) -> Expr:
    """Return the matrix of the cross product with a vector."""
    x, y, z = vector[0], vector[1], vector[2]
    return ufl.as_matrix([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def rodrigues(skew: Expr) -> Expr:
    """Return the matrix exponential of a skew 2×2 or 3×3 matrix."""
    squared = ufl.inner(skew, skew) / 2
    small = ufl.lt(squared, SERIES_BELOW)
    # The square root never sees 0, where its derivative would poison both branches.
    angle = ufl.sqrt(ufl.conditional(small, 1.0, squared))
    first = ufl.conditional(small, _series(squared, 1), ufl.sin(angle) / angle)
    second = ufl.conditional(small, _series(squared, 2), (1 - ufl.cos(angle)) / angle**2)
    return ufl.Identity(skew.ufl_shape[0]) + first * skew + second * skew * skew


def _series(squared: Expr, offset: int) -> Expr:
    """Return Σ (−θ²)ᵏ / (2k + offset)!, given θ²."""
    result = ufl.zero()
    for k in reversed(range(SERIES_TERMS)):
        result = 1 / factorial(2 * k + offset) - squared * result
    return result


def project(point: Expr, matrix: Expr) -> Expr:
    """Return the orthogonal projection of a 3×2 matrix on the tangent space at a point."""
    return matrix - point * ufl.sym(point.T * matrix)


def exponential(point: Expr, tangent: Expr) -> Expr:
    """Return the end of the geodesic of the Euclidean metric with this initial velocity."""
    turn = rodrigues(tangent * point.T - point * tangent.T)
    return turn * point * rodrigues(-ufl.skew(point.T * tangent))


def tangents(frame: Expr) -> Expr:
    """Return the first two columns of a 3×3 matrix."""
    return ufl.as_matrix([[frame[i, 0], frame[i, 1]] for i in range(3)])


def along_geodesic(frame: Expr, omega: Expr) -> Expr:
    """Return the frame moved by the paper's exponential, for a rotation vector in that frame."""
    point = tangents(frame)
    moved = exponential(point, project(point, tangents(frame * hat(omega))))
    normal = ufl.cross(moved[:, 0], moved[:, 1])
    return _polish(ufl.as_matrix([[moved[i, 0], moved[i, 1], normal[i]] for i in range(3)]))


def about_axis(frame: Expr, omega: Expr) -> Expr:
    """Return the frame turned about one axis. It agrees with `along_geodesic` to first order."""
    return _polish(frame * rodrigues(hat(omega)))


def _polish(frame: Expr) -> Expr:
    """Orthonormalise a frame by one Newton–Schulz step, so that rounding does not pile up."""
    return frame + frame * (ufl.Identity(3) - frame.T * frame) / 2
