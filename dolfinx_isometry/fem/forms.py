"""UFL forms that are written and compiled once, and then created on each mesh."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from ufl import AbstractFiniteElement
from ufl.core.expr import Expr

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.jit import compile_form
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.profiling import off_the_clock

Data = Mapping[str, fem.Function | fem.Constant]
Kinds = tuple[tuple[str, AbstractFiniteElement | tuple[int, ...]], ...]
Domains = Mapping[str, Array]
"""What `dx`, `ds` and `dS` run over: cells, (cell, side) pairs, and `Cells.interior_facets`.

By default that is every cell, the boundary, and every interior edge.
"""

# UFL orders operands by their counts as text, so those must not depend on what else was made.
_FIRST_COUNT = 1000
_TRIANGLES = {n: ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(n,))) for n in (2, 3)}
_MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS"}


class Symbols:
    """The UFL symbols that a form is written in: measures, geometry, and each datum by name.

    Args:
        kinds: Each datum's name, with the element of a function or the shape of a constant.
        dimension: The geometric dimension of the mesh.
    """

    def __init__(self, kinds: Kinds, dimension: int = 2) -> None:
        self.mesh, self.dimension = (mesh := _TRIANGLES[dimension]), dimension
        self.x, self.n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
        self.jacobian = ufl.Jacobian(mesh)
        self.dx, self.ds, self.dS = (ufl.Measure(name, mesh, 0) for name in _MEASURES.values())
        self.data = {
            name: ufl.Constant(mesh, kind, count)
            if isinstance(kind, tuple)
            else ufl.Coefficient(ufl.FunctionSpace(mesh, kind), count)
            for count, (name, kind) in enumerate(kinds, _FIRST_COUNT)
        }

    def __getattr__(self, name: str) -> Expr:
        if name not in self.data:
            raise AttributeError(f"the form has no datum {name!r}")
        return self.data[name]

    def test(self, element: AbstractFiniteElement) -> Expr:
        """Return the test function of an element's space."""
        return ufl.TestFunction(ufl.FunctionSpace(self.mesh, element))

    def trial(self, element: AbstractFiniteElement) -> Expr:
        """Return the trial function of an element's space."""
        return ufl.TrialFunction(ufl.FunctionSpace(self.mesh, element))

    def at_barycentre(self, value: Expr) -> ufl.Form:
        """Return an integral whose value on each cell is `value` at its barycentre."""
        return 2 * value / abs(ufl.JacobianDeterminant(self.mesh)) * self.dx(degree=0)


class Form:
    """A DOLFINx form, made by a function of `Symbols`. All methods but `scalar` are collective.

    Args:
        recipe: That function, followed by its further arguments. The tuple is the key of a cache,
            so define the function at the top of a module.

    Attributes:
        ufl: The form as it was written.
        dolfinx: The form with its data, on the cells' mesh.
    """

    def __init__(
        self, cells: Cells, recipe: tuple[Any, ...], data: Data, over: Domains | None = None
    ) -> None:
        kinds = tuple(
            (name, each.ufl_shape if isinstance(each, fem.Constant) else each.ufl_element())
            for name, each in data.items()
        )
        symbols, self.ufl = _written(recipe, kinds, cells.dimension)
        self.cells, domains = cells, {}
        for kind in sorted({each.integral_type() for each in self.ufl.integrals()}):
            entities = (over or {}).get(_MEASURES[kind])
            entities = _everywhere(cells, kind) if entities is None else entities
            domains[fem.IntegralType[kind]] = [(0, entities.astype(np.int32).ravel())]
        self._spaces = [cells.space(each.ufl_element()) for each in self.ufl.arguments()]
        given = {symbols.data[name]: each for name, each in data.items()}
        compiled = compile_form(cells.comm, self.ufl)
        self.dolfinx = fem.create_form(compiled, self._spaces, cells.mesh, domains, given, given)
        self._vector: la.Vector | None = None
        self._matrix: la.MatrixCSR | None = None

    def scalar(self) -> float:
        """Assemble a functional, and return this rank's part of it."""
        return float(fem.assemble_scalar(self.dolfinx))

    def vector(self) -> Array:
        """Assemble a linear form, and return its owned entries."""
        dofmap, values = self._spaces[0].dofmap, self._local()
        if self.cells.comm.size > 1:
            self._vector = self._vector or la.vector(dofmap.index_map, dofmap.index_map_bs)
            self._vector.array[:] = values
            self._vector.scatter_reverse(la.InsertMode.add)
            values = self._vector.array.copy()
        return values[: dofmap.index_map.size_local * dofmap.index_map_bs]

    def _local(self) -> Array:
        """Assemble this rank's part of a linear form, at its owned and its ghost unknowns."""
        dofmap = self._spaces[0].dofmap
        count = dofmap.index_map.size_local + dofmap.index_map.num_ghosts
        fem.assemble_vector(values := np.zeros(count * dofmap.index_map_bs), self.dolfinx)
        return values

    def at_points(self) -> Array:
        """Assemble a form in `dx` whose test function is a rule's, as (cells, points, *shape)."""
        element = self._spaces[0].ufl_element()
        shape = element.dim // element.block_size, *element.reference_value_shape
        return self._local().reshape(-1, *shape)[: self.cells.count]

    def cellwise(self, *shape: int) -> Array:
        """Assemble a linear form with discontinuous test functions, as (cells, *shape)."""
        return self.vector().reshape(self.cells.count, *shape)

    def matrix(self) -> la.MatrixCSR:
        """Assemble a bilinear form, into a matrix that the next call overwrites."""
        if self._matrix is None:
            self._matrix = fem.create_matrix(self.dolfinx)
        self._matrix.data[:] = 0
        fem.assemble_matrix(self._matrix, self.dolfinx)
        if self.cells.comm.size > 1:
            self._matrix.scatter_reverse()
        return self._matrix


def at_barycentres(s: Symbols, expression: Callable[[Symbols], Expr]) -> ufl.Form:
    """Return the form whose `cellwise` entries are an expression's values at the barycentres."""
    value = expression(s)
    return s.at_barycentre(ufl.inner(value, s.test(lagrange.element(0, value.ufl_shape))))


def scaled_form(factor: Expr, form: ufl.Form) -> ufl.Form:
    """Return a form with each integrand times a factor, which is averaged on interior edges."""
    return ufl.Form(
        [
            each.reconstruct(each.integrand() * (ufl.avg(factor) if inside else factor))
            for each in form.integrals()
            for inside in [each.integral_type() == "interior_facet"]
        ]
    )


@lru_cache(maxsize=512)
def _written(recipe: tuple[Any, ...], kinds: Kinds, dimension: int) -> tuple[Symbols, ufl.Form]:
    with off_the_clock("Compile"):
        symbols = Symbols(kinds, dimension)
        return symbols, recipe[0](symbols, *recipe[1:])


def _everywhere(cells: Cells, kind: str) -> Array:
    if kind == "cell":
        return cells.owned
    return (
        np.argwhere(cells.neighbours < 0) if kind == "exterior_facet" else cells.interior_facets()
    )
