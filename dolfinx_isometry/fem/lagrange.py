"""Lagrange polynomials on the reference triangle, with points in barycentric coordinates."""

from functools import cache
from itertools import permutations
from typing import Any

import basix
import basix.ufl
import numpy as np

from dolfinx_isometry.fem.vectors import cross, in_space, inner
from dolfinx_isometry.parallel import Array

SIDE_ENDS = np.array([[1, 2], [0, 2], [0, 1]])
"""The vertices of each side, which is opposite the vertex with its own number."""
SIDES = np.array([[-1.0, 1], [0, -1], [1, 0]])
"""The reference sides as vectors, anticlockwise."""
BARYCENTRE = np.full((1, 3), 1 / 3)
CORNER_ORDERS = np.array(list(permutations(range(3))))
_INVERSION_STEPS = 6  # Newton's method, from the straight cell's coordinates.


@cache
def element(degree: int, shape: tuple[int, ...] = (), family: str = "DG") -> Any:
    """A UFL element with equally spaced nodes."""
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element(family, "triangle", degree, variant, shape=shape or None)


def barycentric(points: Array) -> Array:
    """From reference coordinates (..., 2) to barycentric ones (..., 3)."""
    return np.concatenate([1 - points.sum(axis=-1, keepdims=True), points], axis=-1)


@cache
def nodes(degree: int) -> Array:
    """The nodes in Basix's order: the vertices, each side's, and the interior's."""
    return barycentric(np.asarray(element(degree).basix_element.points))


@cache
def warped_nodes(degree: int) -> Array:
    """Those nodes, moved so that each side has Gauss and Lobatto's points."""
    warped = basix.ufl.element("P", "triangle", degree, basix.LagrangeVariant.gll_warped)
    return barycentric(np.asarray(warped.basix_element.points))


def degree_of(count: int) -> int:
    """The degree that has this many nodes."""
    return round(np.sqrt(2 * count + 0.25) - 1.5)


def _tabulate(degree: int, points: Array, derivatives: int) -> Array:
    flat = np.ascontiguousarray(points.reshape(-1, 3)[:, 1:])
    shape = (1 + 2 * derivatives, *points.shape[:-1], len(nodes(degree)))
    if not len(flat):
        return np.zeros(shape)
    return np.asarray(element(degree).basix_element.tabulate(derivatives, flat)).reshape(shape)


def basis(degree: int, points: Array) -> Array:
    """The basis functions at points (..., 3), as (..., nodes)."""
    return _tabulate(degree, points, 0)[0]


def gradients(degree: int, points: Array) -> Array:
    """Their derivatives by the reference coordinates, (..., 2, nodes)."""
    return np.moveaxis(_tabulate(degree, points, 1)[1:], 0, -2)


def evaluate(values: Array, points: Array) -> Array:
    """Polynomials given at their nodes, (cells, nodes, ...), at points ([cells,] points, 3)."""
    count, size, *shape = values.shape
    flat = values.reshape(count, size, int(np.prod(shape)))
    return (basis(degree_of(size), points) @ flat).reshape(count, points.shape[-2], *shape)


def tangents(values: Array, points: Array) -> Array:
    """The reference derivatives of such polynomials in space, (cells, points, 2, 3)."""
    slopes = gradients(degree_of(values.shape[1]), points)
    rows = slopes.reshape(*slopes.shape[:-3], 2 * points.shape[-2], values.shape[1])
    return (rows @ values).reshape(len(values), points.shape[-2], 2, values.shape[2])


def _pseudo_inverse(arms: Array) -> Array:
    """What takes a vector to its coordinates along two arms, (..., 2, dimension)."""
    a, b = arms[..., 0, :], arms[..., 1, :]
    normals = cross(in_space(a), in_space(b))
    normals /= np.maximum(inner(normals, normals), 1e-300)[..., None]
    duals = cross(in_space(b), normals), cross(normals, in_space(a))
    return np.stack(duals, axis=-1)[..., : arms.shape[-1], :]


def locate(cells: Array, places: Array) -> Array:
    """The barycentric coordinates nearest to places (cells, points, 2 or 3), given cells' nodes."""
    size = min(cells.shape[-1], places.shape[-1])
    cells, places = cells[..., :size], places[..., :size]
    straight = cells[:, :3]
    inverse = _pseudo_inverse(straight[:, 1:] - straight[:, :1])
    points = barycentric((places - straight[:, :1]) @ inverse)
    bulge = np.abs(nodes(degree_of(cells.shape[1])) @ straight - cells).sum(axis=(1, 2))
    bulge *= np.abs(inverse).sum(axis=(1, 2))
    # Far outside a curved cell, its map has no meaning.
    curved = np.flatnonzero((bulge > 1e-8) & (points > -1).all(axis=(1, 2)))
    for _ in range(_INVERSION_STEPS * bool(len(curved))):
        missed = places[curved] - evaluate(cells[curved], points[curved])
        slopes = _pseudo_inverse(tangents(cells[curved], points[curved]))
        step = (missed[..., None, :] @ slopes)[..., 0, :].clip(-0.5, 0.5)
        points[curved] = barycentric(points[curved, :, 1:] + step)
        if np.abs(step).max() < 1e-7:  # The next would be its square.
            break
    return points


@cache
def quadrature(dimension: int, degree: int) -> tuple[Array, Array]:
    """Barycentric points on a segment or a triangle, and weights that sum to 1."""
    shape = basix.CellType.triangle if dimension == 2 else basix.CellType.interval
    points, weights = map(np.asarray, basix.make_quadrature(shape, degree))
    return barycentric(points), weights / weights.sum()


@cache
def side_nodes(degree: int) -> Array:
    """The nodes on each side, its two ends first, (3, degree + 1)."""
    return np.array([np.flatnonzero(nodes(degree)[:, side] < 1e-9) for side in range(3)])


@cache
def stored_order(degree: int) -> Array:
    """For each of `CORNER_ORDERS`, the nodes as VTK lists them, starting from those corners."""
    points, count = nodes(degree), degree - 1
    if degree > 1:
        first, second, third = np.split(np.arange(3, 3 + 3 * count), 3)
        inside = np.arange(3 * degree, len(points))
        points = points[np.concatenate([[0, 1, 2], third, first, second[::-1], inside])]
    wanted = points @ np.eye(3)[CORNER_ORDERS]
    return np.abs(wanted[:, :, None] - nodes(degree)).sum(axis=3).argmin(axis=2)
