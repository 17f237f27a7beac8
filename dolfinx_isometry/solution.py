"""What a solve returns: its data, with fields, files and pictures on demand."""

from __future__ import annotations

from functools import cached_property
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import basix.ufl
import numpy as np
from dolfinx import fem

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange, taylor
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.io import schema
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.records import Iteration, Snapshot, SolutionData, cell_fields, missing_field

if TYPE_CHECKING:
    import pyvista

__all__ = ["Iteration", "Snapshot", "Solution"]


class Solution(SolutionData):
    """The state of a plate at one load factor, with its measures and its history.

    Most attributes are the keys of `summary.json`, and are the same on every rank. Fields are
    DOLFINx functions, so asking for one is collective the first time.
    """

    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        return schema.summary(self)

    @cached_property
    def deformation(self) -> fem.Function:
        """y, in DG2³."""
        rest = self._mesh.rest
        if self._mesh.dimension == 3:
            rest = lagrange.evaluate(
                self._mesh.restored(self._cells["rest_nodes"]), lagrange.nodes(2)
            )
        elif "rest_nodes" in self._cells:  # A flat sheet may have an imperfection.
            heights = self._mesh.restored(self._cells["rest_nodes"])[..., 2:]
            rest = np.dstack([rest[..., :2], lagrange.evaluate(heights, lagrange.nodes(2))])
        return self._function(rest + self._nodal("coefficients"), "deformation")

    @cached_property
    def displacement(self) -> fem.Function:
        """y minus the sheet at rest, in DG2³."""
        return self._function(self._nodal("coefficients"), "displacement")

    @cached_property
    def mu(self) -> fem.Function:
        """The paper's μ, in DG0 (3×2): minus the gradient of E/D along the constraint."""
        return self.field("mu")

    @cached_property
    def gamma(self) -> fem.Function:
        """The paper's multiplier γ for E/D, in DG0 (2×2)."""
        return self.field("gamma")

    @cached_property
    def hessian(self) -> fem.Function:
        """The paper's discrete Hessian H_h, with its lifting, in DG1 (3×2×2)."""
        if "hessian" not in self._cells:
            raise InputError(
                'only the isometric model has a hessian; use field("second_fundamental_form")'
            )
        return self._function(self._nodal("hessian"), "hessian")

    def field(self, name: str, *, full_order: bool = False) -> fem.Function:
        """One of the cellwise fields of the results, by name, in DG0.

        With `full_order` it is in DG of the solution's order, where it varies within cells. The
        name may then also be "displacement" or "deformation".
        """
        cells, available = self._cells, cell_fields(self)
        if full_order and name in ("displacement", "deformation") and "rest_nodes" in cells:
            values = cells["displacement_nodes"] + (name == "deformation") * cells["rest_nodes"]
            return self._function(self._mesh.restored(values), name)
        if full_order and name in ("displacement", "deformation"):
            return getattr(self, name)
        if name not in available:
            raise missing_field(name, available)
        if full_order and f"{name}_nodes" in cells:
            return self._function(self._mesh.restored(cells[f"{name}_nodes"]), name)
        return self._function(available[name][:, None], name)

    @cached_property
    def _mesh(self) -> Cells:
        return Cells(self.sheet)

    def _nodal(self, key: str) -> Array:
        """Stored Taylor coefficients as values at the nodes."""
        count, terms, *shape = self._cells[key].shape
        basis = taylor.to_nodes(self._mesh.chart, lagrange.degree_of(terms))[..., :terms]
        return (basis @ self._cells[key].reshape(count, terms, prod(shape))).reshape(
            count, terms, *shape
        )

    def _function(self, values: Array, name: str) -> fem.Function:
        degree, shape = lagrange.degree_of(values.shape[1]), values.shape[2:]
        # Up to degree 2, DOLFINx's default nodes are the equally spaced ones.
        default = basix.ufl.element("DG", "triangle", degree, shape=shape or None)
        function = self._mesh.function(values, default if degree < 3 else None)
        function.name = name
        return function

    def to_pyvista(self) -> pyvista.UnstructuredGrid | None:
        """The deformed sheet with its fields on rank 0, and None on the others. Collective."""
        from dolfinx_isometry.plotting.grids import to_pyvista

        return to_pyvista(self)

    def plot(self, path: str | Path | None = None, **options: Any) -> Any:
        """Draw the deformed sheet. See `docs/pictures.md` for the options."""
        from dolfinx_isometry.plotting import plot

        return plot(self, path, **options)

    def save(self, directory: str | Path) -> None:
        """Write the results to a directory, from which `load` reads them back. Collective.

        Args:
            directory: New, empty, or holding earlier results, which move to a numbered backup.

        Raises:
            InputError: If the directory holds other files, or another run is writing to it.
            OutputError: If a file cannot be written.
        """
        from dolfinx_isometry.io.writer import save

        save(self, directory)
