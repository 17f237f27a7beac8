"""The distributed cells of a sheet, and cellwise constant data on them."""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl.core.expr import Expr

from dolfinx_isometry.discretisation.jit import compile_expression
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.parallel import Array, largest, reduce, together, total
from dolfinx_isometry.plate.values import Field, varies
from dolfinx_isometry.sheet import Sheet


class Cells:
    """DG0 spaces whose arrays have a row for each cell, owned cells first.

    Attributes:
        count: The number of owned cells.
        length: The sheet's size, which is a rectangle's diagonal and ignores rigid motions.
    """

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.mesh, self.comm = sheet, sheet.mesh, sheet.mesh.comm
        self._spaces: dict[tuple[int, ...], fem.FunctionSpace] = {}
        self.index_map = self.space(()).dofmap.index_map
        self.count = self.index_map.size_local
        self.global_count = self.index_map.size_global
        self.owned = np.arange(self.count, dtype=np.int32)

        corners = taylor.corners(sheet)
        sides = corners - np.roll(corners, 1, axis=1)
        self.centres = corners.mean(axis=1)
        self.areas = taylor.areas(corners)
        self.diameters = np.linalg.norm(sides, axis=2).max(axis=1)
        self.area = total(self.comm, self.areas)
        self.centroid = reduce(self.comm, self.areas @ self.centres) / self.area
        spread = ((self.centres - self.centroid) ** 2).sum(axis=1) + (sides**2).sum((1, 2)) / 36
        self.length = float(np.sqrt(12 * total(self.comm, self.areas * spread) / self.area))

        self.x = ufl.SpatialCoordinate(self.mesh)
        self.offset = self.x - self.function((2,), self.centres)
        self.n = ufl.FacetNormal(self.mesh)
        # Cheaper in a kernel than UFL's CellDiameter, which it equals.
        self.h = self.function((), self.diameters)

    def space(self, shape: tuple[int, ...]) -> fem.FunctionSpace:
        if shape not in self._spaces:
            element = basix.ufl.element("DG", "triangle", 0, shape=shape or None)
            space = fem.functionspace(self.mesh, element)
            numbers = space.dofmap.list.ravel()
            with together(self.comm):
                if not np.array_equal(numbers, np.arange(len(numbers))):
                    raise RuntimeError("this DOLFINx does not number DG0 unknowns by cell")
            self._spaces[shape] = space
        return self._spaces[shape]

    def function(self, shape: tuple[int, ...], values: Array | None = None) -> fem.Function:
        function = fem.Function(self.space(shape))
        if values is not None:
            self.assign(function, values)
        return function

    def assign(self, function: fem.Function, values: Array, ghosts: bool = True) -> Array:
        """Set a function from its owned rows, and return a view of all its rows."""
        rows = function.x.array.reshape(-1, *function.ufl_shape)
        rows[: self.count] = values
        if ghosts and self.comm.size > 1:
            function.x.scatter_forward()
        return rows

    def evaluate(self, expression: fem.Expression) -> Array:
        """An expression at the owned cells' barycentres."""
        if self.count == 0:
            return np.zeros((0, *expression.value_shape))
        return expression.eval(self.mesh, self.owned).reshape(-1, *expression.value_shape)

    def constant(self, value: Any) -> fem.Constant:
        return fem.Constant(self.mesh, np.array(value, dtype=np.float64))

    def dx(self, degree: int) -> ufl.Measure:
        return ufl.dx(domain=self.mesh, degree=degree)

    def dS(self, degree: int) -> ufl.Measure:
        return ufl.dS(domain=self.mesh, degree=degree)

    def ds(self, facets: Array, degree: int = 4) -> ufl.Measure:
        """The measure on some boundary edges. One tag for all keeps the compiled form the same."""
        tags = mesh.meshtags(self.mesh, 1, facets, np.ones(len(facets), dtype=np.int32))
        return ufl.ds(1, domain=self.mesh, subdomain_data=tags, degree=degree)

    def data(self, name: str, value: Field, shape: tuple[int, ...], inside: bool = False) -> Expr:
        """A user's field as a constant or a DG2 function, so that new data compiles no form.

        With `inside` it is sampled off the edges, so that a jump along one stays sharp.
        """
        if not varies(value):
            return self.constant(value)
        variants = basix.LagrangeVariant
        variant = variants.gl_centroid if inside else variants.gll_warped
        element = basix.ufl.element("DG", "triangle", 2, variant, shape=shape or None)
        function = fem.Function(fem.functionspace(self.mesh, element))
        if isinstance(value, Expr):
            self._interpolate_expression(name, value, function)
        else:
            with together(self.comm):
                function.interpolate(lambda x: _sample(name, value, x, shape))
        function.x.scatter_forward()
        if largest(self.comm, ~np.isfinite(function.x.array)) > 0:
            raise InputError(f"{name} is not finite everywhere on the sheet")
        return function

    def sample(self, data: Expr, points: Array, owners: Array) -> Array:
        """What `data` made, at flat points in the given cells."""
        shape = (len(points), *data.ufl_shape)
        if isinstance(data, ufl.Constant):
            return np.broadcast_to(data.value, shape)
        if not len(points):
            return np.zeros(shape)
        return data.eval(np.insert(points, 2, 0.0, axis=1), owners).reshape(shape)

    def _interpolate_expression(self, name: str, value: Expr, function: fem.Function) -> None:
        if any(domain != self.mesh.ufl_domain() for domain in ufl.domain.extract_domains(value)):
            raise InputError(f"{name} is defined on another mesh: build it on sheet.mesh")
        if ufl.algorithms.analysis.has_type(value, ufl.classes.GeometricFacetQuantity):
            raise InputError(f"{name} must have values inside the cells, which FacetNormal has not")
        # The zero gives a domain to an expression that has none.
        anchored = value + self.constant(np.zeros(value.ufl_shape))
        points = function.function_space.element.interpolation_points
        function.interpolate(compile_expression(self.comm, anchored, points))


def _sample(name: str, field: Any, x: Array, shape: tuple[int, ...]) -> Array:
    """A callable's values as (components, points). Components may be plain numbers."""

    def spread(values: Any, shape: tuple[int, ...]) -> Array:
        if not shape:
            real = np.asarray(values).astype(np.float64, casting="same_kind")
            return np.broadcast_to(real, x.shape[1:])[None]
        if len(shape) == 2 and len(values) == shape[0] * shape[1]:
            return spread(values, (len(values),))
        if len(values) != shape[0]:
            raise ValueError
        return np.concatenate([spread(part, shape[1:]) for part in values])

    values = field(x)
    try:
        return spread(values, shape)
    except (TypeError, ValueError):
        raise InputError(f"{name} must return real values of shape {shape} per point") from None
