"""The whole deformed sheet on one rank, from a solution or from its files."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import meshio
import numpy as np
from dolfinx import fem
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.io.vtk import VERTICES
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.records import SolutionData, cell_fields
from dolfinx_isometry.results.nodes import node_fields, node_positions, vertex_numbers


@dataclass(frozen=True)
class State:
    """The sheet at one load factor.

    Attributes:
        flat: Each cell's nodes before it deforms, (cells, 6 or 10, 3).
        deformed: Where they go.
        fields: A row for each cell.
        numbers: Of each cell's vertices. Files of format 1 have none.
        node_fields: Those of the fields that vary inside a cell, (cells, nodes, ...).
    """

    flat: Array
    deformed: Array
    fields: dict[str, Array]
    numbers: Array | None
    node_fields: dict[str, Array] = field(default_factory=dict)

    @property
    def degree(self) -> int:
        """Of the cells' polynomials."""
        return lagrange.degree_of(self.flat.shape[1])

    def vertices(self) -> Array:
        """Numbers from 0, (cells, 3), which are equal where cells are joined."""
        if self.numbers is not None:
            return np.unique(self.numbers.ravel(), return_inverse=True)[1].reshape(-1, 3)
        # Format 1 had no slits. Positions read from a file differ by rounding.
        corners = self.flat[:, :3, :2]
        spacing = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min()
        pairs = KDTree(corners.reshape(-1, 2)).query_pairs(1e-4 * spacing, output_type="ndarray")
        graph = coo_array((np.ones(len(pairs), bool), pairs.T), shape=(3 * len(corners),) * 2)
        return connected_components(graph, directed=False)[1].reshape(-1, 3)


def name_of(function: fem.Function) -> str:
    """The key of a user's function among the fields. A space keeps it apart from all of ours."""
    return f"{function.name} "


def gather(solution: SolutionData, function: fem.Function | None = None) -> list[State]:
    """Every rank's piece on rank 0, with any function as one more field. Collective."""
    rest, deformed = node_positions(solution)
    numbers = vertex_numbers(solution.sheet, rest)
    local = State(rest, deformed, cell_fields(solution), numbers, node_fields(solution))
    if function is not None:
        if function.function_space.mesh is not solution.sheet.mesh:
            raise InputError("a function to draw must be on the solution's sheet.mesh")
        cells, shape = Cells(solution.sheet), function.ufl_shape
        nodal = fem.Function(cells.space(lagrange.element(local.degree, shape)))
        nodal.interpolate(function)
        values = cells.stored(nodal.x.array.reshape(-1, rest.shape[1], *shape))
        local.node_fields[name_of(function)] = values
        local.fields[name_of(function)] = values.mean(axis=1)
    return solution.sheet.mesh.comm.gather(local, root=0) or []


def join(pieces: list[State]) -> State:
    """The pieces as one."""
    numbers = [piece.numbers for piece in pieces if piece.numbers is not None]
    return State(
        np.concatenate([piece.flat for piece in pieces]),
        np.concatenate([piece.deformed for piece in pieces]),
        {name: np.concatenate([p.fields[name] for p in pieces]) for name in pieces[0].fields},
        np.concatenate(numbers) if numbers else None,
        {n: np.concatenate([p.node_fields[n] for p in pieces]) for n in pieces[0].node_fields},
    )


def read_piece(file: Path) -> State:
    """One rank's file of one step."""
    mesh = meshio.vtu.read(file)
    (nodes,) = (block.data for block in mesh.cells)
    (numbers,) = mesh.cell_data.pop(VERTICES, [None])
    flat = mesh.points - mesh.point_data.pop("displacement")
    fields = {name: _unflattened(values) for name, (values,) in mesh.cell_data.items()}
    nodal = {name: _unflattened(values)[nodes] for name, values in mesh.point_data.items()}
    return State(flat[nodes], mesh.points[nodes], fields, numbers, nodal)


def _unflattened(rows: Array) -> Array:
    """VTK flattens tensors, and all of ours have two columns."""
    size = rows[0].size
    return rows.reshape(-1, *{1: (), 2: (2,), 3: (3,)}.get(size, (size // 2, 2)))
