"""The mean strain along each side of a cell, which is all the strain that does not lock."""

import ufl
from ufl import dot
from ufl.core.expr import Expr

from dolfinx_isometry.fem.symbols import Symbols
from dolfinx_isometry.kinematics.displacement import Displacement


def sides(s: Symbols) -> list[Expr]:
    """Each side as a vector. It is opposite the vertex with its own number."""
    a, b = s.jacobian[:, 0], s.jacobian[:, 1]
    return [b - a, b, a]


def side_stretches(u: Displacement, s: Symbols) -> list[Expr]:
    """Each side's squared length times what its mean strain exceeds the barycentre's by."""

    def stretch(side: Expr, opposite: Expr) -> Expr:
        rate = dot(u.hessian, side)
        across, along = rate * (-opposite / 2), rate * side
        return dot(u.tangents * side + across / 2, across) + dot(along, along) / 24

    return [stretch(side, corner) for side, corner in zip(sides(s), s.corners, strict=True)]


def tensor(s: Symbols, stretches: list[Expr]) -> Expr:
    """The constant strain that gives the sides these stretches."""
    across, second, first = stretches
    mixed, inverse = (first + second - across) / 2, ufl.inv(s.jacobian)
    return inverse.T * ufl.as_matrix([[first, mixed], [mixed, second]]) * inverse


def side_tensions(s: Symbols, stress: Expr) -> list[Expr]:
    """What does the same work on the sides' stretches as a stress does on that strain."""
    inverse = ufl.inv(s.jacobian)
    own = inverse * stress * inverse.T
    return [-own[0, 1], own[1, 1] + own[0, 1], own[0, 0] + own[0, 1]]
