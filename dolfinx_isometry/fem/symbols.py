"""What a UFL energy is written in: a cell's geometry, its data by name, and the measures."""

from collections.abc import Mapping
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

TRIANGLE = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
"""Stands for every mesh, so that a form is traced and compiled once."""

# The trapezoidal rule, which sees a gap only at an edge's two ends.
AT_ENDS = {
    "quadrature_rule": "custom",
    "quadrature_points": np.array([[0.0], [1.0]]),
    "quadrature_weights": np.array([0.5, 0.5]),
}


class Symbols:
    """Each datum is an attribute, and is constant in a cell.

    `h`, the cell's diameter, and `centre`, its barycentre, are always among them. On a joint, a
    datum that is given no side is the first cell's.

    Attributes:
        used: The names that have been asked for.
    """

    def __init__(
        self, values: Mapping[str, Expr], domain: ufl.Mesh = TRIANGLE, part: Any = "everywhere"
    ) -> None:
        self._values, self._domain, self._part = values, domain, part
        self.used: set[str] = set()
        self.x, self.n = ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
        self.area, self.jacobian = ufl.CellVolume(domain), ufl.Jacobian(domain)

    def __getattr__(self, name: str) -> Expr:
        if name not in self._values:
            raise AttributeError(f"the integral has no datum {name!r}")
        self.used.add(name)
        return self._values[name]

    @property
    def offset(self) -> Expr:
        return self.x - self.centre

    @property
    def corners(self) -> list[Expr]:
        """The offsets of the cell's vertices."""
        a, b = self.jacobian[:, 0], self.jacobian[:, 1]
        return [-(a + b) / 3, (2 * a - b) / 3, (2 * b - a) / 3]

    def dx(self, degree: int = 0) -> ufl.Measure:
        return ufl.dx(self._part, domain=self._domain, degree=degree)

    def ds(self, degree: int = 4) -> ufl.Measure:
        """Along a side, as one cell sees it."""
        return ufl.ds(self._part, domain=self._domain, degree=degree)

    def dS(self, degree: int = 4) -> ufl.Measure:
        """Along a joint between two cells."""
        return ufl.dS(self._part, domain=self._domain, degree=degree)

    def once(self, value: Expr) -> ufl.Form:
        """An integral that equals a value at the barycentre."""
        return value / self.area * self.dx()

    def polynomial(self, coefficients: Expr) -> Expr:
        """The field that has these Taylor coefficients along its first axis, 1 or 6 of them."""
        basis = [1] if coefficients.ufl_shape[0] == 1 else taylor_basis(self.offset)
        return ufl.dot(ufl.as_vector(basis), coefficients)


def taylor_basis(offset: Expr) -> list[Expr]:
    x, y = offset[0], offset[1]
    return [1, x, y, x * x / 2, x * y, y * y / 2]


def constants(size: int) -> ufl.FunctionSpace:
    """The space of `size` numbers in each cell."""
    return ufl.FunctionSpace(TRIANGLE, basix.ufl.element("DG", "triangle", 0, shape=(size,)))


def shaped(entries: list[Expr], shape: tuple[int, ...]) -> Expr:
    """A tensor from its entries, row by row."""
    if not shape:
        return entries[0]
    step = len(entries) // shape[0]
    rows = [shaped(entries[i * step : (i + 1) * step], shape[1:]) for i in range(shape[0])]
    return ufl.as_tensor(rows)


def entries(tensor: Expr) -> list[Expr]:
    """The inverse of `shaped`."""
    return [tensor[index] if index else tensor for index in np.ndindex(tensor.ufl_shape)]


class _FirstSide(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def restricted(self, expression: Expr) -> Expr:
        return expression

    def coefficient(self, expression: Expr) -> Expr:
        return expression("+")


def sided(form: ufl.Form) -> ufl.Form:
    """The form with the first cell's side given to data on joints that have none."""
    return ufl.Form(
        [
            each.reconstruct(map_expr_dag(_FirstSide(), each.integrand()))
            if each.integral_type() == "interior_facet"
            else each
            for each in form.integrals()
        ]
    )
