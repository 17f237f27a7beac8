"""A solution as a PyVista grid."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dolfinx_isometry.io.vtk import QUADRATIC_TRIANGLE, VERTICES, component_names
from dolfinx_isometry.parallel import together
from dolfinx_isometry.plotting.graphics import import_pyvista
from dolfinx_isometry.plotting.state import State, gather, join
from dolfinx_isometry.records import SolutionData

if TYPE_CHECKING:
    import pyvista


def to_pyvista(solution: SolutionData) -> pyvista.UnstructuredGrid | None:
    """What a step of `deformation.pvd` holds, on rank 0. Collective."""
    pieces = gather(solution)
    with together(solution.sheet.mesh.comm):
        return _grid(join(pieces)) if pieces else None


def _grid(state: State) -> pyvista.UnstructuredGrid:
    cells = np.arange(6 * len(state.flat)).reshape(-1, 6)
    points = state.deformed.reshape(-1, 3)
    grid = import_pyvista().UnstructuredGrid({QUADRATIC_TRIANGLE: cells}, points)
    grid.point_data["displacement"] = points - state.flat.reshape(-1, 3)
    grid.cell_data[VERTICES] = state.numbers
    for name, values in state.fields.items():
        grid.cell_data[name] = values.reshape(len(cells), -1) if values.ndim > 1 else values
        for index, component in enumerate(component_names(values.shape[1:])):
            grid.GetCellData().GetArray(name).SetComponentName(index, component)
    grid.set_active_scalars("displacement")
    return grid
