"""Integrals of a load against the Taylor basis, subdivided wherever the load is not smooth."""

from dataclasses import dataclass
from math import prod

import numpy as np

from dolfinx_isometry.fem import taylor
from dolfinx_isometry.fem.data import Datum
from dolfinx_isometry.parallel import Array, largest, reduce, total

# The whole load is first looked at in about this many parts, on lines and on areas.
FIRST_PARTS = {1: 4_000, 2: 40_000}
# A part is split while a quadratic misses its corners by this much of the largest value.
MISFIT = 1e-3
MOST_SPLITS, MOST_PARTS = 10, 150_000
# Corners are sampled this far inside, so that a jump along an edge is none.
INSET = 1e-6
# A load is unresolved if its cell means hold less than this part of its square.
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
    """What a load does to each of some sides or cells.

    Attributes:
        values: ∫ load · basis, (sides or cells, 6, entries).
        warnings: If the mesh cannot feel the load as it was meant.
    """

    values: Array
    warnings: list[str]


def moments(load: Datum, owners: Array, simplices: Array) -> Moments:
    """Over segments or triangles, (count, 2 or 3, 2), that lie in the given cells. Collective."""
    cells, dimension = load.cells, simplices.shape[1] - 1
    sizes = _sizes(simplices)
    if load.uniform is not None:
        places, weights = taylor.quadrature(dimension, 2)
        basis = weights @ taylor.basis(places @ simplices - cells.centres[owners][:, None])
        return Moments((sizes[:, None] * basis)[:, :, None] * load.uniform.ravel(), [])

    places, weights = taylor.quadrature(dimension, 4)
    corners = (1 - INSET) * np.eye(dimension + 1) + INSET / (dimension + 1)
    to_corners = _quadratics(corners) @ np.linalg.pinv(_quadratics(places))
    finest = total(cells.comm, sizes) / FIRST_PARTS[dimension]
    result, squares = np.zeros((len(owners), 6, prod(load.shape))), 0.0
    parts, parents, scale = simplices, np.arange(len(owners)), 0.0
    while largest(cells.comm, coarse := _sizes(parts) > 2 * finest) > 0:
        children, origins = _split(parts[coarse], parents[coarse])
        parts, parents = np.vstack([parts[~coarse], children]), np.append(parents[~coarse], origins)
    for splits in range(MOST_SPLITS + 1):
        points = np.vstack([places, corners]) @ parts
        values = load(points.reshape(-1, 2), owners[parents].repeat(points.shape[1]))
        values = values.reshape(*points.shape[:2], result.shape[2])
        inside, outside = values[:, : len(places)], values[:, len(places) :]
        scale = max(scale, largest(cells.comm, np.abs(values)))
        rough = (np.abs(to_corners @ inside - outside) > MISFIT * scale).any(axis=(1, 2))
        count = total(cells.comm, rough)
        last = splits == MOST_SPLITS or not 0 < count < MOST_PARTS / len(_CHILDREN[dimension])
        done = ~rough | last
        weighted = (_sizes(parts[done])[:, None] * weights)[..., None] * inside[done]
        offsets = points[done, : len(places)] - cells.centres[owners[parents[done]]][:, None]
        np.add.at(result, parents[done], taylor.basis(offsets).transpose(0, 2, 1) @ weighted)
        squares += float(np.vdot(weighted, inside[done]))
        if last:
            break
        parts, parents = _split(parts[rough], parents[rough])
    felt, whole = reduce(cells.comm, [(result[:, 0] ** 2 / sizes[:, None]).sum(), squares])
    return Moments(result, _doubts(load.name, felt, whole))


def _doubts(name: str, felt: float, whole: float) -> list[str]:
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


def _sizes(simplices: Array) -> Array:
    if simplices.shape[1] == 3:
        return taylor.areas(simplices)
    return np.linalg.norm(simplices[:, 1] - simplices[:, 0], axis=1)


def _quadratics(barycentric: Array) -> Array:
    return (barycentric[:, :, None] * barycentric[:, None]).reshape(len(barycentric), -1)


def _split(parts: Array, parents: Array) -> tuple[Array, Array]:
    children = _CHILDREN[parts.shape[1] - 1]
    return (children @ parts[:, None]).reshape(-1, *parts.shape[1:]), parents.repeat(len(children))
