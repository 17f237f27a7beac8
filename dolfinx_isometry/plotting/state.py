"""The whole deformed sheet on one rank, from a solution or from its files."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import meshio
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from dolfinx_isometry.io.vtk import VERTICES
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.records import SolutionData, cell_fields, node_positions, vertex_numbers


@dataclass(frozen=True)
class State:
    """The sheet at one load factor.

    Attributes:
        flat: Each cell's nodes before it deforms, (cells, 6, 3).
        deformed: Where they go.
        fields: A row for each cell.
        numbers: Of each cell's vertices. Files of format 1 have none.
    """

    flat: Array
    deformed: Array
    fields: dict[str, Array]
    numbers: Array | None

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


def gather(solution: SolutionData) -> list[State]:
    """Every rank's piece on rank 0, and none on the others. Collective."""
    local = State(*node_positions(solution), cell_fields(solution), vertex_numbers(solution.sheet))
    return solution.sheet.mesh.comm.gather(local, root=0) or []


def join(pieces: list[State]) -> State:
    """The pieces as one."""
    numbers = [piece.numbers for piece in pieces if piece.numbers is not None]
    return State(
        np.concatenate([piece.flat for piece in pieces]),
        np.concatenate([piece.deformed for piece in pieces]),
        {name: np.concatenate([p.fields[name] for p in pieces]) for name in pieces[0].fields},
        np.concatenate(numbers) if numbers else None,
    )


def read_piece(file: Path) -> State:
    """One rank's file of one step."""
    mesh = meshio.vtu.read(file)
    nodes = mesh.cells_dict["triangle6"]
    (numbers,) = mesh.cell_data.pop(VERTICES, [None])
    fields = {}
    for name, (values,) in mesh.cell_data.items():
        size = values.size // len(nodes)
        # VTK flattens tensors, and all of ours have two columns.
        fields[name] = values.reshape(-1, *{1: (), 2: (2,)}.get(size, (size // 2, 2)))
    flat = mesh.points - mesh.point_data["displacement"]
    return State(flat[nodes], mesh.points[nodes], fields, numbers)
