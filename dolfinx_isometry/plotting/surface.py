"""One crack-free surface of flat triangles that follows the discontinuous quadratic cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plotting.state import State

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
    vertices = state.vertices()
    ends = np.sort(np.stack([vertices, np.roll(vertices, -1, axis=1)], axis=-1), axis=-1)
    keys = ends.reshape(-1, 2) @ [vertices.max() + 1, 1]
    _, first, edges, cells = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    edges = edges.reshape(-1, 3)
    nodes = np.hstack([vertices, vertices.max() + 1 + edges])
    deformed = _mean(state.deformed, nodes)[nodes]
    weights, triangles, sides = _lattice(subdivisions or _enough_subdivisions(deformed))
    numbers = _number(vertices, edges, sides, len(weights))
    shapes = quadratics(weights)
    return Surface(
        _mean(shapes @ state.flat, numbers),
        _mean(shapes @ deformed, numbers),
        numbers[:, triangles].reshape(-1, 3),
        numbers[:, sides].reshape(-1, sides.shape[1])[first],
        cells == 1,
    )


def quadratics(weights: Array) -> Array:
    """The six nodes' shape functions at barycentric points (k, 3)."""
    following = np.roll(weights, -1, axis=1)
    return np.hstack([weights * (2 * weights - 1), 4 * weights * following])


def _number(vertices: Array, edges: Array, sides: Array, size: int) -> Array:
    """Number each cell's `size` lattice points, so that neighbours agree on those they share."""
    length = sides.shape[1]
    first_on_edges, first_inside = vertices.max() + 1, vertices.max() + 1 + edges.size * length
    numbers = first_inside + np.arange(len(vertices) * size).reshape(-1, size)
    forwards = (vertices < np.roll(vertices, -1, axis=1))[..., None]
    along = np.where(forwards, np.arange(length), np.arange(length)[::-1])
    numbers[:, sides] = first_on_edges + length * edges[..., None] + along
    numbers[:, sides[:, 0]] = vertices
    return np.unique(numbers.ravel(), return_inverse=True)[1].reshape(numbers.shape)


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
