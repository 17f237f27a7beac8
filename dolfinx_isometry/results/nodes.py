"""A solution at each cell's Lagrange nodes, in an order that does not depend on the partition."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from dolfinx_isometry.fem import lagrange, taylor
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet import Sheet


class _Solved(Protocol):
    sheet: Sheet
    _cells: dict[str, Array]


def corner_order(sheet: Sheet, rest: Array | None = None) -> Array:
    """Return the permutation of each owned cell's corners that matches its stored nodes `rest`.

    A sheet in the xy-plane does not need `rest`: its corners go anticlockwise, starting from the
    one that is least in x and then in y.
    """
    corners = sheet.mesh.geometry.x[_owned_vertices(sheet)]
    if rest is not None and sheet.mesh.geometry.dim == 3:
        return ((rest[:, :3, None] - corners[:, None]) ** 2).sum(axis=3).argmin(axis=2)
    first = np.lexsort((corners[..., 1], corners[..., 0]))[:, :1]
    sense = np.where(np.linalg.det((corners[:, 1:] - corners[:, :1])[..., :2]) < 0, -1, 1)
    return (first + sense[:, None] * np.arange(3)) % 3


def vertex_numbers(sheet: Sheet, rest: Array) -> Array:
    """Return the global number of each stored corner, which tells a slit's two lips apart."""
    local = _ordered_vertices(sheet, rest)
    numbers = sheet.mesh.geometry.index_map().local_to_global(local.ravel())
    return np.asarray(numbers, np.int64).reshape(local.shape)


def subdivision(pieces: int) -> tuple[Array, Array]:
    """Split a cell into triangles between the points `lagrange.vtk_nodes(pieces)`.

    Returns the anticlockwise triangles, and the points along each of the cell's three sides.
    """
    _, i, j = lagrange.vtk_indices(pieces).T
    number = np.full((pieces + 1, pieces + 1), -1)
    number[i, j] = np.arange(len(i))
    here, right, above, across = number[:-1, :-1], number[1:, :-1], number[:-1, 1:], number[1:, 1:]
    triangles = np.stack([(here, right, above), (right, across, above)], axis=-1).reshape(3, -1).T
    k = np.arange(pieces + 1)
    sides = np.array([number[k, 0], number[pieces - k, k], number[0, pieces - k]])
    return triangles[(triangles >= 0).all(axis=1)], sides


def node_positions(solution: _Solved) -> tuple[Array, Array]:
    """Return each owned cell's nodes at rest and deformed, both (cells, nodes, 3)."""
    sheet, cells = solution.sheet, solution._cells
    if "rest_nodes" in cells:
        return cells["rest_nodes"], cells["rest_nodes"] + cells["displacement_nodes"]
    corners = sheet.mesh.geometry.x[_ordered_vertices(sheet)]
    rest = lagrange.vtk_nodes(2) @ corners
    rest[..., 2] = sheet.elevation
    offsets = (rest - corners.mean(axis=1, keepdims=True))[..., :2]
    return rest, rest + taylor.basis(offsets) @ cells["coefficients"]


def node_fields(solution: _Solved) -> dict[str, Array]:
    """Return the fields that are stored at nodes, each (cells, nodes, ...). Order 1 has none."""
    return {
        key.removesuffix("_nodes"): values
        for key, values in solution._cells.items()
        if key.endswith("_nodes") and not key.startswith(("rest_", "displacement_", "loading_"))
    }


def _owned_vertices(sheet: Sheet) -> Array:
    return sheet.mesh.geometry.dofmaps[0][: sheet.mesh.topology.index_map(2).size_local, :3]


def _ordered_vertices(sheet: Sheet, rest: Array | None = None) -> Array:
    return np.take_along_axis(_owned_vertices(sheet), corner_order(sheet, rest), axis=1)
