"""Integrals of a load against each cell's basis, subdivided wherever the load is not smooth."""

from dataclasses import dataclass
from math import prod

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.data import Datum
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.sheet.geometry.clipping import Parts

# A load is first sampled in about this many parts, on a line or an area, so that a coarse mesh does
# not miss a small patch.
FIRST_PARTS = {1: 4_000, 2: 40_000}
# A part is split while a quadratic fit misses its corners by this share of the largest value.
MISFIT = 1e-3
# A jump is never fitted, so these limits bound the time and the memory that it takes.
MOST_SPLITS, MOST_PARTS = 10, 150_000
# Corners are sampled this far inside a part, so that a jump along its edge does not split it.
INSET = 1e-6
# A load is unresolved if its cell means have less than this share of its squared L² norm.
RESOLVED = 0.6

_CHILDREN = {
    1: np.array([[[2, 0], [1, 1]], [[1, 1], [0, 2]]]) / 2,
    2: np.array([[2, 0, 0], [0, 2, 0], [0, 0, 2], [0, 1, 1], [1, 0, 1], [1, 1, 0]])[
        [[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]
    ]
    / 2,
}


@dataclass(frozen=True)
class Moments:
    """The consistent nodal loads on some segments or cells.

    Attributes:
        values: ∫ load · basis, (sides or cells, nodes, entries).
        warnings: Messages for a load that the mesh does not resolve.
    """

    values: Array
    warnings: list[str]


def moments(
    load: Datum, owners: Array, within: Array | None = None, degree: int | None = None
) -> Moments:
    """Integrate a load against the basis over some cells, or a segment or triangle in each.

    Args:
        within: The barycentric corners of those segments or triangles, (count, 2 or 3, 3).
        degree: The degree of the basis, which is by default the displacement's.
    """
    cells, degree = load.cells, degree or load.cells.degree
    simplices = np.eye(3)[None].repeat(len(owners), axis=0) if within is None else within
    dimension = simplices.shape[1] - 1
    if load.uniform is not None:
        places, weights = lagrange.quadrature(dimension, degree + 2 * cells.degree * cells.curved)
        points = places if within is None else places @ within
        sizes = weights * cells.sizes(owners, simplices, points)
        basis = (sizes[:, None] @ lagrange.basis(degree, points))[:, 0]
        return Moments(basis[:, :, None] * load.uniform.ravel(), [])

    def straight(parts: Array, parents: Array) -> Array:
        return cells.sizes(owners[parents], parts)

    places, weights = lagrange.quadrature(dimension, 4)
    corners = (1 - INSET) * np.eye(dimension + 1) + INSET / (dimension + 1)
    to_corners = _quadratics(corners) @ np.linalg.pinv(_quadratics(places))
    parts, parents, scale, squares = simplices, np.arange(len(owners)), 0.0, 0.0
    sizes = straight(parts, parents)
    finest = total(cells.comm, sizes) / FIRST_PARTS[dimension]
    result = np.zeros((len(owners), len(lagrange.nodes(degree)), prod(load.shape)))
    while largest(cells.comm, coarse := straight(parts, parents) > 2 * finest) > 0:
        children, origins = _split(parts[coarse], parents[coarse])
        parts, parents = np.vstack([parts[~coarse], children]), np.append(parents[~coarse], origins)
    for splits in range(MOST_SPLITS + 1):
        points, own = np.vstack([places, corners]) @ parts, owners[parents]
        values = load(
            cells.place(own, points).reshape(-1, cells.dimension), own.repeat(points.shape[1])
        )
        values = values.reshape(*points.shape[:2], result.shape[2])
        inside, outside = values[:, : len(places)], values[:, len(places) :]
        scale = max(scale, largest(cells.comm, np.abs(values)))
        rough = (np.abs(to_corners @ inside - outside) > MISFIT * scale).any(axis=(1, 2))
        count = total(cells.comm, rough)
        last = splits == MOST_SPLITS or not 0 < count < MOST_PARTS / len(_CHILDREN[dimension])
        done = ~rough | last
        points = points[done, : len(places)]
        weighted = (weights * cells.sizes(own[done], parts[done], points))[..., None]
        weighted = weighted * inside[done]
        basis = lagrange.basis(degree, points)
        np.add.at(result, parents[done], basis.transpose(0, 2, 1) @ weighted)
        squares += float(np.vdot(weighted, inside[done]))
        if last:
            break
        parts, parents = _split(parts[rough], parents[rough])
    means = result.sum(axis=1) / np.where(sizes > 0, sizes, 1)[:, None]
    felt, whole = reduce(cells.comm, [float(np.vdot(means, result.sum(axis=1))), squares])
    return Moments(result, _warnings(load.name, felt, whole))


def cell_moments(load: Datum, parts: Parts | None, degree: int | None = None) -> Moments:
    """Return the nodal loads of every owned cell, for a load on `parts` or else everywhere."""
    cells = load.cells
    if parts is None:
        return moments(load, cells.owned, degree=degree)
    found = moments(load, parts.owners, parts.corners, degree)
    sums = np.zeros((cells.count, *found.values.shape[1:]))
    np.add.at(sums, parts.owners, found.values)
    return Moments(sums, found.warnings)


def _warnings(name: str, felt: float, whole: float) -> list[str]:
    if not whole:
        return [
            f"The function for {name} is zero wherever it was sampled, so it sums to nothing. "
            "If it acts on a very small patch, use a point load."
        ]
    if felt < RESOLVED * whole:
        return [
            f"The mesh cannot resolve the function for {name}, which varies within single cells. "
            "The sheet feels little but its resultant, and a very thin patch may be missed in "
            "part. Refine the mesh there, or use a point load."
        ]
    return []


def _quadratics(barycentric: Array) -> Array:
    return (barycentric[:, :, None] * barycentric[:, None]).reshape(len(barycentric), -1)


def _split(parts: Array, parents: Array) -> tuple[Array, Array]:
    children = _CHILDREN[parts.shape[1] - 1]
    return (children @ parts[:, None]).reshape(-1, *parts.shape[1:]), parents.repeat(len(children))
