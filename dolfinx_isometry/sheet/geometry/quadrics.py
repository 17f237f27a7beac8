"""Quadrics, such as spheres, cylinders, cones and hypars: finding them, and landing on them.

A quadric is a row of `WIDTH` numbers: a centre, a length, and a symmetric 4 by 4 matrix M. With
y = ((x - centre) / length, 1), its function is length * y.M y, whose slope is about 1.
"""

import numpy as np

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.triangles import SIDES

WIDTH = 20
# Added to a squared slope, which vanishes at a cone's tip and for a row that stands for nothing.
_LEAST_SLOPE = 1e-10
_MOST_STEPS = 12
# Over the sheet's size: five digits, as in Nastran's short fields, and a gap not worth closing.
_MOST_ROUNDING, _NEGLIGIBLE = 2e-5, 1e-10
# A quadric helps a cell only if it is this much nearer to the nodes than to the map between them.
_GAIN = 4
# Any nine points lie on a quadric. Four cells have fifteen nodes, and twelve fix it well.
_FEWEST_CELLS, _SEED_CELLS = 4, 12
# After so many seeds have failed, the surface is probably no quadric, and fewer are tried.
_PATIENCE = 500


def planes(points: Array, normals: Array) -> Array:
    """The rows for the planes through points (k, 3), which stand for nothing if a normal is 0."""
    matrices = np.zeros((len(points), 4, 4))
    matrices[:, 3, :3] = matrices[:, :3, 3] = normals / 2
    return np.column_stack([points, np.ones(len(points)), matrices.reshape(-1, 16)])


def evaluate(quadrics: Array, points: Array) -> tuple[Array, Array]:
    """The values and gradients of quadrics ([cells,] WIDTH) at points (cells, k, 3)."""
    matrices = quadrics[..., 4:].reshape(*quadrics.shape[:-1], 4, 4)
    length = quadrics[..., None, 3]
    y = (points - quadrics[..., None, :3]) / length[..., None]
    image = y @ matrices[..., :3, :] + matrices[..., None, 3, :]
    values = np.einsum("...i,...i", image[..., :3], y) + image[..., 3]
    return length * values, 2 * image[..., :3]


def project(points: Array, quadrics: list[Array], levels: list[Array], sizes: Array) -> Array:
    """Points (cells, k, 3) moved by Newton's shortest steps until each quadric has its level."""
    points, moving = points.copy(), np.arange(len(points))
    for _ in range(_MOST_STEPS):
        step, earlier = np.zeros_like(points[moving]), np.zeros_like(points[moving])
        for rows, level in zip(quadrics, levels, strict=True):
            values, slopes = evaluate(rows[moving], points[moving])
            gaps = level[moving] - values - np.einsum("...i,...i", slopes, step)
            slopes -= np.einsum("...i,...i", slopes, earlier)[..., None] * earlier
            norms = np.sqrt(np.einsum("...i,...i", slopes, slopes) + _LEAST_SLOPE)
            earlier = slopes / norms[..., None]
            step += (gaps / norms)[..., None] * earlier
        points[moving] += step
        # The next step would be the square of this one.
        moving = moving[np.abs(step).max(axis=(1, 2), initial=0) > 1e-8 * sizes[moving]]
        if len(moving) == 0:
            break
    return points


def find_faces(
    nodes: Array, between: Array, neighbours: Array, curved: Array, size: float, noise: float = 0.0
) -> tuple[Array, Array]:
    """The quadrics that runs of cells lie on, and the number of each cell's, or -1.

    Args:
        nodes: Each cell's six nodes, (cells, 6, 3).
        between: Some other points of its map, (cells, k, 3).
        neighbours: The cell that carries on smoothly beyond each side, or the cell itself.
        curved: Which cells are not flat.
        size: Of the sheet.
        noise: How far off the nodes may be, if the middle ones were rebuilt from the vertices.
    """
    faces, untried, failures = np.full(len(nodes), -1), curved.copy(), 0
    found: list[Array] = []

    def beyond(cells: Array) -> Array:
        near = np.unique(neighbours[cells])
        return near[faces[near] < 0]

    def fitting(quadric: Array, cells: Array, rounding: float = 0.0) -> Array:
        misses, gaps = (_distances(quadric, points[cells]) for points in (nodes, between))
        return misses <= np.clip(gaps / _GAIN, rounding + _NEGLIGIBLE * size, _MOST_ROUNDING * size)

    for seed in np.flatnonzero(curved):
        if not untried[seed]:
            continue
        cells = new = np.array([seed])
        while len(new) and len(cells) < _SEED_CELLS:
            faces[new] = len(found)
            new = beyond(new)
            new = new[curved[new]]
            cells = np.concatenate([cells, new])
        quadric = _fit(nodes[cells]) if len(cells) >= _FEWEST_CELLS else None
        if quadric is not None and noise:
            # One row of facets has its nodes on three lines, and so on a pair of planes.
            bows = np.linalg.norm(nodes[cells, 3:] - nodes[cells][:, SIDES].mean(axis=2), axis=2)
            quadric = (
                quadric if _distances(quadric, between[cells]).max() < bows.max() / _GAIN else None
            )
        if quadric is None or not fitting(quadric, cells).all():
            faces[cells], failures = -1, failures + 1
            untried[cells] &= failures < _PATIENCE
            continue
        faces[cells], fitted = len(found), 0
        # The seed shows the file's rounding, though not at its worst.
        rounding = max(4 * _distances(quadric, nodes[cells]).max(), noise)
        while len(cells) > fitted:
            # Rounding spoils a fit far from its cells, so it is made again as they double.
            new, fitted = cells, len(cells)
            while len(new) and len(cells) < 2 * fitted:
                new = beyond(new)
                new = new[fitting(quadric, new, rounding)]
                faces[new], cells = len(found), np.concatenate([cells, new])
            quadric = quadric if (better := _fit(nodes[cells])) is None else better
        untried[cells] = False
        found.append(quadric)
    return np.reshape(found, (-1, WIDTH)), faces


def _distances(quadric: Array, points: Array) -> Array:
    """The furthest of each cell's points from the quadric."""
    values, slopes = evaluate(quadric, points)
    return (np.abs(values) / np.maximum(np.linalg.norm(slopes, axis=2), 1e-3)).max(axis=1)


def _fit(nodes: Array) -> Array | None:
    """The quadric of least squares through points (cells, 6, 3), unless another is as good."""
    points = nodes.reshape(-1, 3)
    centre = points.mean(axis=0)
    length = np.sqrt(np.mean((points - centre) ** 2) * 3)
    y = np.column_stack([(points - centre) / length, np.ones(len(points))])
    i, j = np.triu_indices(4)
    # With these weights the matrix has its Frobenius norm, which no rotation changes.
    weights = np.where(i == j, 1, np.sqrt(2))
    _, misfits, solutions = np.linalg.svd(y[:, i] * y[:, j] * weights, full_matrices=False)
    if misfits[-2] < 10 * misfits[-1] + 1e-9 * misfits[0]:
        return None
    matrix = np.zeros((4, 4))
    matrix[i, j] = matrix[j, i] = solutions[-1] / weights
    matrix /= 2 * np.sqrt(np.mean((y @ matrix[:, :3]) ** 2) * 3)
    return np.concatenate([centre, [length], matrix.ravel()])
