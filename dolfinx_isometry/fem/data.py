"""A user's numbers, callables and UFL expressions, at any points of the sheet."""

from collections.abc import Callable
from functools import cache
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_constants, extract_type, has_type
from ufl.core.expr import Expr

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.fem.cells import Cells, Entities
from dolfinx_isometry.fem.compiler import compile_form
from dolfinx_isometry.fem.kernels import Cellwise, Kernel, Listed, at_barycentre
from dolfinx_isometry.fem.symbols import Symbols, taylor_basis
from dolfinx_isometry.parallel import Array, largest, together
from dolfinx_isometry.plate.values import Field, varies
from dolfinx_isometry.profiling import off_the_clock

_UNIT_CELL = np.array([[[0.0, 0, 0], [1, 0, 0], [0, 1, 0]]])
PROJECTION_DEGREE = 8


def present(value: Field | None) -> bool:
    """Whether a field may be other than zero."""
    return value is not None and (varies(value) or bool(np.any(value)))  # type: ignore[arg-type]


def is_tied_to_mesh(value: Any) -> bool:
    """Whether a field is UFL that depends on more than the position and constants."""
    if not isinstance(value, Expr):
        return False
    geometry = extract_type(value, ufl.classes.GeometricQuantity)
    local = any(not isinstance(each, ufl.SpatialCoordinate) for each in geometry)
    return local or has_type(value, ufl.Coefficient)


class Formula:
    """A UFL expression of one point and of constants, compiled for any points."""

    def __init__(self, cells: Cells, expression: Expr, point: Expr) -> None:
        self._cells, self._size = cells, point.ufl_shape[0]
        with off_the_clock("Compile"):
            expression = expand_derivatives(expression)
            numbers = {f"c{i}": each for i, each in enumerate(extract_constants(expression))}
            symbols = {"point": point, **numbers}

            def of_data(s: Symbols) -> Expr:
                replaced = {each: getattr(s, name) for name, each in symbols.items()}
                return ufl.replace(expression, replaced)

            shapes = tuple((name, each.ufl_shape) for name, each in symbols.items())
            self._kernel = Kernel((at_barycentre, of_data), shapes)
        self._numbers = {name: np.array(each.value) for name, each in numbers.items()}
        self(np.zeros((0, self._size)))  # Loading is collective, and later calls need not be.

    def __call__(self, points: Array) -> Array:
        zeros = np.zeros((len(points), 1), np.int32)
        over = Entities(zeros, zeros, zeros.astype(np.uint8), _UNIT_CELL)
        data = {"point": Listed(points[:, : self._size]), **self._numbers}
        return self._kernel.runner(self._cells, over, data)(part=slice(None))


class Datum:
    """One of the user's fields on one mesh.

    Attributes:
        uniform: Its value, if that is the same everywhere.
    """

    def __init__(self, cells: Cells, name: str, value: Field, shape: tuple[int, ...]) -> None:
        self.cells, self.name, self.shape = cells, name, shape
        if isinstance(value, fem.Constant):
            value = np.array(value.value)
        self.uniform = None if varies(value) else np.asarray(value, dtype=float)
        self._sample: Callable[[Array, Array], Array]
        if isinstance(value, Expr):
            self._sample = self._of_expression(value)
        elif callable(value):
            self._sample = lambda points, _: _call(name, value, points, shape)

    def __call__(self, points: Array, owners: Array) -> Array:
        """Its values at flat points, (points, 2), in the given cells. Collective."""
        if self.uniform is not None:
            return np.broadcast_to(self.uniform, (len(points), *self.shape))
        with together(self.cells.comm):
            values = np.zeros((0, *self.shape))
            if len(points):
                values = self._sample(points, owners).reshape(-1, *self.shape)
            if not np.isfinite(values).all():
                raise InputError(f"{self.name} is not finite everywhere on the sheet")
        return values

    def polynomial(self, inside: bool = False) -> Array | Cellwise:
        """Taylor coefficients for `Symbols.polynomial`: of a constant, or of a DG2 interpolant.

        With `inside` it is sampled off the edges, so that a jump along one stays sharp.
        """
        if self.uniform is not None:
            return self.uniform[None]
        cells = self.cells
        points = _nodes(inside) @ cells.corners
        values = self(points.reshape(-1, 2), cells.owned.repeat(6))
        values = values.reshape(cells.count, 6, int(np.prod(self.shape)))
        coefficients = np.linalg.solve(taylor.basis(points - cells.centres[:, None]), values)
        return Cellwise(coefficients.reshape(-1, 6, *self.shape))

    def largest(self, points: Array, owners: Array) -> float:
        """The largest entry at these points, in absolute value."""
        values = self(points, owners) if self.uniform is None else self.uniform
        return max(largest(self.cells.comm, np.abs(values)), 0.0)

    def _of_expression(self, value: Expr) -> Callable[[Array, Array], Array]:
        cells, name = self.cells, self.name
        domains = ufl.domain.extract_domains(value)
        if any(domain not in cells.domains for domain in domains):
            raise InputError(f"{name} is defined on another mesh: build it on sheet.mesh")
        if has_type(value, ufl.classes.GeometricFacetQuantity):
            raise InputError(f"{name} must have values inside the cells, which FacetNormal has not")
        if not is_tied_to_mesh(value):
            formula = Formula(cells, value, ufl.SpatialCoordinate([*domains, *cells.domains][0]))
            return lambda points, _: formula(points)
        if any(domain != cells.mesh.ufl_domain() for domain in domains):
            raise InputError(
                f"{name} is UFL data that cannot be moved to a refined mesh: give it as a "
                "callable, or as an expression of the position alone"
            )
        coefficients = _projected(cells, value)
        return lambda points, owners: np.einsum(
            "na,nak->nk", taylor.basis(points - cells.centres[owners]), coefficients[owners]
        )


def _projected(cells: Cells, value: Expr) -> Array:
    """The Taylor coefficients of the nearest quadratic in each cell, (cells, 6, entries)."""
    mesh, size = cells.mesh, int(np.prod(value.ufl_shape))
    space = fem.functionspace(mesh, ("DG", 0, (6, *value.ufl_shape)))
    centres = taylor.as_function(cells.sheet, cells.centres[:, None], "centres")
    basis = ufl.as_vector(taylor_basis(ufl.SpatialCoordinate(mesh) - centres))
    test = ufl.dot(basis, ufl.TestFunction(space))
    form = compile_form(mesh, ufl.inner(value, test) * ufl.dx(degree=PROJECTION_DEGREE))
    moments = fem.assemble_vector(form).array.reshape(-1, 6, size)
    places, weights = taylor.quadrature(2, 4)
    values = taylor.basis(places @ cells.corners - cells.centres[:, None])
    mass = np.einsum("n,q,nqa,nqb->nab", cells.areas, weights, values, values)
    return np.linalg.solve(mass, moments[space.dofmap.list[: cells.count, 0]])


@cache
def _nodes(inside: bool) -> Array:
    """The barycentric coordinates of six points that fix a quadratic."""
    variant = basix.LagrangeVariant.gl_centroid if inside else basix.LagrangeVariant.gll_warped
    points = basix.create_element(
        basix.ElementFamily.P, basix.CellType.triangle, 2, variant, discontinuous=True
    ).points
    return np.hstack([1 - points.sum(axis=1, keepdims=True), points])


def _call(name: str, field: Any, points: Array, shape: tuple[int, ...]) -> Array:
    """A callable's values as (points, entries). It may give plain numbers for some entries."""

    def spread(values: Any, shape: tuple[int, ...]) -> Array:
        if not shape:
            real = np.asarray(values).astype(np.float64, casting="same_kind")
            return np.broadcast_to(real, len(points))[None]
        if len(shape) == 2 and len(values) == shape[0] * shape[1]:
            return spread(values, (len(values),))
        if len(values) != shape[0]:
            raise ValueError
        return np.concatenate([spread(part, shape[1:]) for part in values])

    values = field(np.vstack([points.T, np.zeros(len(points))]))
    try:
        return spread(values, shape).T
    except (TypeError, ValueError):
        raise InputError(f"{name} must return real values of shape {shape} per point") from None
