"""The deformed sheet in UFL, as the terms of the energy use it."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.fem.vectors import NORMAL_TO


class Deformation:
    """The sheet y = rest + u, in UFL. Each model adds what its own terms need.

    Args:
        name: The datum that holds the model's unknowns, or None for the sheet at rest.

    Attributes:
        normal, material_tangents: The unit normal, and ∇y along the material's axes at rest.
    """

    normal: Expr
    material_tangents: Expr

    def __init__(self, s: Symbols, name: str | None = "state") -> None:
        self.s, self.name = s, name

    @cached_property
    def u(self) -> Expr:
        """The displacement."""
        unknowns = self.s.data[self.name] if self.name else ufl.zero(3)
        return unknowns if unknowns.ufl_shape == (3,) else ufl.split(unknowns)[0]

    @property
    def y(self) -> Expr:
        """The position."""
        return self.s.rest + self.u

    @cached_property
    def frozen(self) -> Self:
        """A copy of the deformation that UFL's derivatives treat as constant."""
        return type(self)(self.s, "frozen")

    @cached_property
    def at_rest(self) -> Self:
        """The sheet with no displacement."""
        return type(self)(self.s, None)

    @cached_property
    def chart_tangents(self) -> Expr:
        """The derivatives of y by the cell's two reference coordinates, 3×2."""
        return ufl.grad(self.y) * self.s.jacobian

    @property
    def area(self) -> Expr:
        """The area at rest over the mesh's area, which is 1 unless the cell is curved."""
        tangents = self.at_rest.chart_tangents
        squared = ufl.det(tangents.T * tangents)
        return ufl.sqrt(squared) / abs(ufl.JacobianDeterminant(self.s.mesh))

    @property
    def length(self) -> Expr:
        """The ratio of a side's length at rest to its length in the mesh, for use with `ds`."""
        slopes = ufl.grad(self.s.rest)
        return ufl.sqrt(ufl.inner(slopes, slopes) - (slopes * self.s.n) ** 2)

    @property
    def degree(self) -> int:
        """The polynomial degree of the displacement."""
        return self.s.rest.ufl_element().degree

    def material_axes(self, normal: Expr) -> Expr:
        """Return the material's x and y as columns, in the plane that has this normal at rest."""
        first, spare = (
            each - ufl.dot(each, normal) * normal for each in (self.s.axis, self.s.spare)
        )
        first = ufl.conditional(ufl.dot(first, first) > NORMAL_TO**2, first, spare)
        first /= ufl.sqrt(ufl.dot(first, first))
        return columns(first, ufl.cross(normal, first))

    def at(self, offset: Expr) -> Expr:
        """Return the displacement at an offset from the quadrature point, by Taylor's series."""
        value = self.u
        for order in range(self.degree * bool(self.name), 0, -1):
            value = self.u + ufl.dot(ufl.grad(value), offset) / order
        return value

    @property
    def pressed(self) -> tuple[Expr, Expr]:
        """The displacement and the chart tangents of the surface that a pressure acts on."""
        return self.u, self.chart_tangents

    @property
    def bulge(self) -> Expr:
        """The mean height of the sheet above the surface that a pressure acts on."""
        return ufl.zero()


def columns(*vectors: Expr) -> Expr:
    """Return the matrix that has these vectors in space as its columns."""
    return ufl.as_matrix([[vector[i] for vector in vectors] for i in range(3)])
