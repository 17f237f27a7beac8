"""Quadratic integrals as one UFL form of a DOLFINx function, for DOLFINx's own assembler."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.kernels import Cellwise
from dolfinx_isometry.fem.symbols import Symbols, sided
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.integral import Integral
from dolfinx_isometry.parallel import Array


class _Field(Displacement):
    """The increment is the displacement itself, and `rows` are right at the barycentre."""

    @cached_property
    def rows(self) -> list[Expr]:
        u = self.increment
        return [u, u.dx(0), u.dx(1), u.dx(0, 0), u.dx(0, 1), u.dx(1, 1)]

    value = property(lambda self: self.increment)
    gradient = property(lambda self: ufl.grad(self.increment))
    hessian = property(lambda self: ufl.grad(ufl.grad(self.increment)))


class EnergyOnMesh:
    """Each integral has a subdomain of its own.

    Attributes:
        everywhere: Symbols for one more integral, over all cells.
        parts: The subdomains, for `compile_form`.
    """

    def __init__(self, cells: Cells, integrals: Sequence[Integral], u: Expr) -> None:
        self.cells, domain = cells, cells.mesh.ufl_domain()
        self.everywhere = Symbols({}, domain, 0)
        self.parts: dict[Any, list[Any]] = {fem.IntegralType.cell: [(0, cells.owned)]}
        self.form, self._data = ufl.Form([]), []
        own = {"h": self._holder(Cellwise(cells.diameters))}
        own["centre"] = self._holder(Cellwise(cells.centres))
        for number, integral in enumerate(integrals, start=1):
            data = {name: self._holder(value) for name, value in integral.data.items()}
            self._data.append(data)
            # The paper's penalty has no more weight at the ends of edges.
            symbols = Symbols(own | data | {"ends": ufl.zero()}, domain, number)
            form = integral.energy(_Field(symbols, u), symbols)
            kind, over = fem.IntegralType[form.integrals()[0].integral_type()], integral.over
            over = over.where(over.cells[:, 0] < cells.count)
            entities = np.stack([over.cells, over.facets], axis=2)
            entities = over.cells if kind == fem.IntegralType.cell else entities
            self.parts.setdefault(kind, []).append((number, entities.ravel()))
            self.form += sided(form)

    def update(self, integrals: Sequence[Integral]) -> None:
        """Take the data of the same integrals at other parameters."""
        for holders, integral in zip(self._data, integrals, strict=True):
            for name, value in integral.data.items():
                if isinstance(value, Cellwise):
                    self.assign(holders[name], value.values)
                else:
                    holders[name].value[...] = value

    def assign(self, function: fem.Function, values: Array) -> None:
        """Set a DG0 function from a row for each owned cell."""
        rows = function.function_space.dofmap.list[: self.cells.count, 0]
        function.x.array.reshape(-1, *function.ufl_shape)[rows] = values
        function.x.scatter_forward()

    def _holder(self, value: Any) -> Expr:
        mesh = self.cells.mesh
        if not isinstance(value, Cellwise):
            return fem.Constant(mesh, np.array(value, dtype=np.float64))
        shape = value.values.shape[1:]
        function = fem.Function(fem.functionspace(mesh, ("DG", 0, shape) if shape else ("DG", 0)))
        self.assign(function, value.values)
        return function
