"""One crack-free surface of flat triangles that follows the curved cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plotting.state import State
from dolfinx_isometry.results.nodes import subdivision

_DEGREES_PER_TRIANGLE = 4
_MOST_TRIANGLES = 400_000
_MOST_SUBDIVISIONS = 24
_MOST_REQUESTED = 20_000_000


@dataclass(frozen=True)
class Surface:
    """Each cell cut into the same number of triangles, which follow one another in `triangles`.

    Attributes:
        flat: Where each point is at rest.
        points: Where it is in space.
        triangles: Anticlockwise from the positive side.
        edges: The points along each edge of the mesh.
        boundary: Whether each of those edges is on the boundary.
        subdivisions: The pieces in each side of a cell.
    """

    flat: Array
    points: Array
    triangles: Array
    edges: Array
    boundary: Array
    subdivisions: int


def weld(state: State, subdivisions: int | None = None, fewest_triangles: int = 0) -> Surface:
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
    nodes = _number(vertices, edges, state.degree)
    deformed = _mean(state.deformed, nodes)[nodes]
    pieces = subdivisions or _enough_subdivisions(deformed, state.degree, fewest_triangles)
    triangles, sides = subdivision(pieces)
    numbers = _number(vertices, edges, pieces)
    shapes = lagrange.vtk_basis(state.degree, lagrange.vtk_nodes(pieces))
    return Surface(
        _mean(shapes @ state.flat, numbers),
        _mean(shapes @ deformed, numbers),
        numbers[:, triangles].reshape(-1, 3),
        numbers[:, sides].reshape(-1, sides.shape[1])[first],
        cells == 1,
        pieces,
    )


def _number(vertices: Array, edges: Array, pieces: int) -> Array:
    """Number each cell's lattice points, so that neighbours agree on those they share."""
    sides, size, length = subdivision(pieces)[1], len(lagrange.vtk_nodes(pieces)), pieces + 1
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


def _enough_subdivisions(nodes: Array, degree: int, fewest_triangles: int) -> int:
    sides = nodes[:, subdivision(degree)[1]]
    # A side turns through about its second derivative over its chord.
    bend = degree**2 * np.linalg.norm(np.diff(sides, 2, axis=2), axis=3).max(axis=2)
    chord = np.linalg.norm(sides[:, :, -1] - sides[:, :, 0], axis=2)
    for_turns = np.degrees(bend / np.maximum(chord, 1e-300)).max() / _DEGREES_PER_TRIANGLE
    # Cubic cells are so large that their corners alone would miss a slight deflection.
    wanted = max(for_turns, np.sqrt(fewest_triangles / len(nodes)), 3 if degree == 3 else 1)
    affordable = min(np.sqrt(_MOST_TRIANGLES / len(nodes)), _MOST_SUBDIVISIONS)
    return max(1, int(min(np.ceil(wanted), affordable)))
