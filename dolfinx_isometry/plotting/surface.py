"""One crack-free surface of flat triangles that follows the discontinuous quadratic cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plotting.sources import State

_DEGREES_PER_TRIANGLE = 4
_MOST_TRIANGLES = 400_000
_MOST_SUBDIVISIONS = 12
_MOST_REQUESTED = 20_000_000


@dataclass(frozen=True)
class Surface:
    """Each cell cut into the same number of triangles, which follow one another in `triangles`.

    Attributes:
        flat: Where each point is on the flat sheet.
        points: Where it is in space.
        triangles: Anticlockwise on the flat sheet.
        edges: The points along each edge of the mesh.
        boundary: Whether each of those edges is on the boundary.
    """

    flat: Array
    points: Array
    triangles: Array
    edges: Array
    boundary: Array


def weld(state: State, subdivisions: int | None = None) -> Surface:
    """Cut each cell's sides into pieces, and join the cells at their mean where they meet."""
    if not np.isfinite(state.deformed).all():
        raise InputError("the deformed sheet has positions that are not finite")
    if subdivisions and subdivisions > 1 and len(state.flat) * subdivisions**2 > _MOST_REQUESTED:
        raise InputError(f"{subdivisions} subdivisions make over {_MOST_REQUESTED:,} triangles")
    nodes = _match(state.flat)
    flat, deformed = _mean(state.flat, nodes)[nodes], _mean(state.deformed, nodes)[nodes]
    weights, triangles, sides = _lattice(subdivisions or _enough_subdivisions(deformed))
    following = np.roll(weights, -1, axis=1)
    quadratics = np.hstack([weights * (2 * weights - 1), 4 * weights * following])
    flat = quadratics @ flat
    numbers = _match(flat)
    # An edge is known by its middle node.
    _, first, cells = np.unique(nodes[:, 3:], return_index=True, return_counts=True)
    return Surface(
        _mean(flat, numbers),
        _mean(quadratics @ deformed, numbers),
        numbers[:, triangles].reshape(-1, 3),
        numbers[:, sides].reshape(-1, sides.shape[1])[first],
        cells == 1,
    )


def _match(flat: Array) -> Array:
    """Number the points (cells, k, 3) so that those at the same flat position share a number."""
    # Positions read from a file differ by rounding, so equality will not do.
    spacing = np.linalg.norm(flat[:, 1:] - flat[:, :1], axis=2).min()
    points = flat.reshape(-1, 3)[:, :2]
    pairs = KDTree(points).query_pairs(1e-4 * spacing, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs), bool), pairs.T), shape=(len(points),) * 2)
    return connected_components(graph, directed=False)[1].reshape(flat.shape[:2])


def _mean(points: Array, numbers: Array) -> Array:
    sums = [np.bincount(numbers.ravel(), points[..., axis].ravel()) for axis in range(3)]
    return np.stack(sums, axis=1) / np.bincount(numbers.ravel())[:, None]


def _enough_subdivisions(nodes: Array) -> int:
    starts, ends = nodes[:, :3], np.roll(nodes[:, :3], -1, axis=1)
    sag = np.linalg.norm(nodes[:, 3:] - (starts + ends) / 2, axis=2)
    # An arc turns through 8 times its sag over its chord.
    turn = np.degrees(np.arctan2(8 * sag, np.linalg.norm(ends - starts, axis=2)).max())
    affordable = min(np.sqrt(_MOST_TRIANGLES / len(nodes)), _MOST_SUBDIVISIONS)
    return max(1, int(min(np.ceil(turn / _DEGREES_PER_TRIANGLE), affordable)))


def _lattice(n: int) -> tuple[Array, Array, Array]:
    """The barycentric points of a triangle cut n ways, its triangles, and its three sides."""
    i, j = np.nonzero(np.add.outer(np.arange(n + 1), np.arange(n + 1)) <= n)
    number = np.full((n + 1, n + 1), -1)
    number[i, j] = np.arange(len(i))
    here, right, above, across = number[:-1, :-1], number[1:, :-1], number[:-1, 1:], number[1:, 1:]
    triangles = np.stack([(here, right, above), (right, across, above)], axis=-1).reshape(3, -1).T
    k = np.arange(n + 1)
    sides = np.array([number[k, 0], number[n - k, k], number[0, n - k]])
    return np.stack([n - i - j, i, j], axis=1) / n, triangles[(triangles >= 0).all(axis=1)], sides
