"""The displacement as UFL sees it."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem.symbols import Symbols, taylor_basis


class Displacement:
    """The state's field u in DG2, moved by an increment of each cell's 18 Taylor coefficients.

    Each kinematics has a subclass, which also gives the deformed `normal`, and `turned`, the
    rotation vectors that the cell has turned by. All are right to second order at no increment.
    """

    size = 18
    normal: Expr
    turned: Expr

    def __init__(self, s: Symbols, increment: Expr) -> None:
        self.s, self.increment = s, increment

    @cached_property
    def still(self) -> Self:
        """The state itself, which derivatives treat as a constant."""
        return type(self)(self.s, ufl.zero(self.size))

    def part(self, index: int) -> Expr:
        """Three of the increment's entries."""
        return ufl.as_vector([self.increment[3 * index + i] for i in range(3)])

    @cached_property
    def rows(self) -> list[Expr]:
        """u, its two first derivatives, and those by xx, xy and yy, at the barycentre."""
        return [self.s.coefficients[a, :] + self.part(a) for a in range(6)]

    def combined(self, weights: Expr | list[Expr]) -> Expr:
        """A combination of the six rows."""
        return sum((weights[a] * self.rows[a] for a in range(6)), ufl.zero(3))

    def at(self, offset: Expr) -> Expr:
        return self.combined(taylor_basis(offset))

    @property
    def value(self) -> Expr:
        return self.at(self.s.offset)

    @property
    def gradient(self) -> Expr:
        x, y = self.s.offset[0], self.s.offset[1]
        _, ux, uy, uxx, uxy, uyy = self.rows
        return columns(ux + uxx * x + uxy * y, uy + uxy * x + uyy * y)

    @property
    def hessian(self) -> Expr:
        *_, uxx, uxy, uyy = self.rows
        return ufl.as_tensor([[[uxx[i], uxy[i]], [uxy[i], uyy[i]]] for i in range(3)])

    @property
    def tangents(self) -> Expr:
        """∇y at the barycentre."""
        return FLAT + columns(self.rows[1], self.rows[2])


def columns(*vectors: Expr) -> Expr:
    """The matrix that has these vectors in space as its columns."""
    return ufl.as_matrix([[vector[i] for vector in vectors] for i in range(3)])


FLAT = ufl.as_matrix([[1, 0], [0, 1], [0, 0]])
"""The gradient of the flat sheet."""
