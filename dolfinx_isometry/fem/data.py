"""Evaluation of a user's numbers, callables and UFL expressions at any points of the sheet."""

from collections.abc import Callable
from functools import cache
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_constants, extract_type, has_type
from ufl.core.expr import Expr

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.forms import Form, Symbols, at_barycentres
from dolfinx_isometry.fem.jit import compile_form
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.fem.vectors import in_space
from dolfinx_isometry.parallel import Array, largest, together
from dolfinx_isometry.plate.formulas import as_function, has_formula
from dolfinx_isometry.plate.values import Field, varies
from dolfinx_isometry.profiling import off_the_clock
from dolfinx_isometry.sheet import rectangle

# A user's UFL has no known degree, so its quadrature has twice the degree that quadratics need.
PROJECTION_DEGREE = 8


def present(value: Field | None) -> bool:
    """Return whether a field may be other than zero."""
    return value is not None and (varies(value) or bool(np.any(value)))  # type: ignore[arg-type]


def is_tied_to_mesh(value: object) -> bool:
    """Return whether a field is UFL that depends on more than the position and constants."""
    if not isinstance(value, Expr):
        return False
    geometry = extract_type(value, ufl.classes.GeometricQuantity)
    local = any(not isinstance(each, ufl.SpatialCoordinate) for each in geometry)
    return local or has_type(value, ufl.Coefficient)


@cache
def _batch() -> Cells:
    """Return a small serial mesh, on which a `Formula` evaluates one point in each cell."""
    return Cells(rectangle((0, 0), (1, 1), cells=(16, 16), comm=MPI.COMM_SELF))


class Formula:
    """A UFL expression of one point and of constants, compiled for any points."""

    def __init__(self, comm: MPI.Comm, expression: Expr, point: Expr) -> None:
        with off_the_clock("Compile"), together(comm):
            expression, batch = expand_derivatives(expression), _batch()
            numbers = {f"c{i}": each for i, each in enumerate(extract_constants(expression))}

            def of_data(s: Symbols) -> Expr:
                given = {"point": point, **numbers}
                return ufl.replace(expression, {each: s.data[name] for name, each in given.items()})

            self._point, self._shape = batch.cellwise(0.0, point.ufl_shape), expression.ufl_shape
            data = {name: batch.constant(each.value) for name, each in numbers.items()}
            self._form = Form(batch, (at_barycentres, of_data), {"point": self._point, **data})

    def __call__(self, points: Array) -> Array:
        batch, values = self._form.cells, np.zeros((len(points), *self._shape))
        for start in range(0, len(points), batch.count):
            part = points[start : start + batch.count]
            batch.assign(self._point, part)
            values[start : start + len(part)] = self._form.cellwise(*self._shape)[: len(part)]
        return values


class Datum:
    """A field that the user gave, ready to be evaluated on one mesh.

    Attributes:
        uniform: The field's value if it is the same everywhere, and else None.
    """

    def __init__(self, cells: Cells, name: str, value: Field, shape: tuple[int, ...]) -> None:
        self.cells, self.name, self.shape = cells, name, shape
        if isinstance(value, fem.Constant):
            value = np.array(value.value)
        self.uniform = None if varies(value) else np.asarray(value, dtype=float)
        if has_formula(value):
            self.name, value = f"the formula for {name}", as_function(name, value)
        self._sample: Callable[[Array, Array], Array]
        if isinstance(value, Expr):
            self._sample = self._of_expression(value)
        elif callable(value):
            self._sample = lambda points, _: _call(name, value, points, shape)

    def __call__(self, points: Array, owners: Array) -> Array:
        """Return the field's values at positions at rest, in the given cells. Collective."""
        if self.uniform is not None:
            return np.broadcast_to(self.uniform, (len(points), *self.shape))
        with together(self.cells.comm):
            values = np.zeros((0, *self.shape))
            if len(points):
                values = self._sample(points, owners).reshape(-1, *self.shape)
            if len(bad := np.nonzero(~np.isfinite(values))[0]):
                place = in_words(points[bad[0]], 3)
                raise InputError(
                    f"{self.name} is not finite everywhere on the sheet, as at {place}"
                )
        return values

    def interpolant(self, degree: int = 2, inside: bool = False) -> Array:
        """Return the nodal values of the field's interpolant in each cell, (cells, nodes, ...).

        With `inside` it is sampled off the edges, so that a jump along one stays sharp.
        """
        points = sample_points(degree, inside)
        return interpolated(self.at(points, self.cells.owned), points)

    def at(self, points: Array, owners: Array) -> Array:
        """Return the field at barycentric points of some cells, (cells, points, ...)."""
        places = self.cells.place(owners, points).reshape(-1, self.cells.dimension)
        values = self(places, owners.repeat(len(points)))
        return values.reshape(len(owners), len(points), *self.shape)

    def sample(self, points: Array) -> Array:
        """Return a callable's or a formula's values at any points, on this rank alone."""
        return self._sample(points, np.zeros(len(points), dtype=int)).reshape(-1, *self.shape)

    def _of_expression(self, value: Expr) -> Callable[[Array, Array], Array]:
        cells, name = self.cells, self.name
        domains = ufl.domain.extract_domains(value)
        if any(domain not in cells.domains for domain in domains):
            raise InputError(f"{name} is defined on another mesh: build it on sheet.mesh")
        if has_type(value, ufl.classes.GeometricFacetQuantity):
            raise InputError(f"{name} must have values inside the cells, which FacetNormal has not")
        if not is_tied_to_mesh(value):
            position = ufl.SpatialCoordinate([*domains, *cells.domains][0])
            formula = Formula(cells.comm, value, position)
            return lambda points, _: formula(points)
        if all(domain == cells.mesh.ufl_domain() for domain in domains):
            nodal = _projected(cells, value)
        else:
            given = Cells(cells.given)
            nodal = interpolated_from(given, _projected(given, value), cells)
        return lambda points, owners: lagrange.evaluate(
            nodal[owners], lagrange.locate(cells.corners[owners], points[:, None])
        )


def interpolated(values: Array, points: Array) -> Array:
    """Return the nodal values of the polynomials that have these values at barycentric points."""
    to_nodes = np.linalg.inv(lagrange.basis(lagrange.degree_of(len(points)), points))
    return np.einsum("ap,np...->na...", to_nodes, values)


def interpolated_from(source: Cells, nodal: Array, cells: Cells) -> Array:
    """Return a nodal field (cells, nodes, entries) on another mesh of one surface. Collective."""
    degree, shape = lagrange.degree_of(nodal.shape[1]), nodal.shape[2:]
    variant = basix.LagrangeVariant.gl_centroid  # Inside the cells, so that a jump stays sharp.
    element = basix.ufl.element("DG", "triangle", degree, variant, shape=shape)
    old, new = source.function(nodal), fem.Function(cells.space(element))
    # A refined mesh follows curves, and so lies a little outside the cells that it came from.
    padding = largest(source.comm, source.diameters) / 4
    found = fem.create_interpolation_data(
        new.function_space, old.function_space, cells.owned, padding
    )
    new.interpolate_nonmatching(old, cells.owned, found)
    values = new.x.array.reshape(-1, *nodal.shape[1:])[: cells.count]
    return interpolated(values, sample_points(degree, True))


def densities(cells: Cells, moments: Array) -> Array:
    """Return the nodal values of the polynomials that have these integrals against the basis."""
    degree = lagrange.degree_of(moments.shape[1])
    points, weights = lagrange.quadrature(2, 2 * degree)
    values = lagrange.basis(degree, points)
    return np.linalg.inv(values.T * weights @ values) @ moments / cells.areas[:, None, None]


def _projected(cells: Cells, value: Expr) -> Array:
    """Return the L² projection on quadratics in each cell, as nodal values (cells, 6, entries)."""
    space, size = cells.space(lagrange.element(2, value.ufl_shape)), int(np.prod(value.ufl_shape))
    form = ufl.inner(value, ufl.TestFunction(space)) * ufl.dx(degree=PROJECTION_DEGREE)
    own = {each: each for each in (*form.coefficients(), *form.constants())}
    created = fem.create_form(compile_form(cells.comm, form), [space], cells.mesh, {}, own, own)
    return densities(cells, fem.assemble_vector(created).array.reshape(-1, 6, size)[: cells.count])


@cache
def sample_points(degree: int, inside: bool) -> Array:
    """Return barycentric interpolation points, which with `inside` avoid the cell's sides."""
    if not (inside and degree):
        return lagrange.nodes(degree)
    variant, triangle = basix.LagrangeVariant.gl_centroid, basix.CellType.triangle
    element = basix.create_element(
        basix.ElementFamily.P, triangle, degree, variant, discontinuous=True
    )
    return lagrange.barycentric(np.asarray(element.points))


def _call(name: str, field: Callable[[Array], Any], points: Array, shape: tuple[int, ...]) -> Array:
    """Call a user's function, and return (points, entries). Constant entries are broadcast."""

    def spread(values: Array, shape: tuple[int, ...]) -> Array:
        if not shape:
            real = np.asarray(values).astype(np.float64, casting="same_kind")
            return np.broadcast_to(real, len(points))[None]
        if len(shape) == 2 and len(values) == shape[0] * shape[1]:
            return spread(values, (len(values),))
        if len(values) != shape[0]:
            raise ValueError
        return np.concatenate([spread(part, shape[1:]) for part in values])

    values = field(np.ascontiguousarray(in_space(points).T))
    try:
        return spread(values, shape).T
    except (TypeError, ValueError):
        raise InputError(f"{name} must return real values of shape {shape} per point") from None
