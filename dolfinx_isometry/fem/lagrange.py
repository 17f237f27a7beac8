"""Lagrange polynomials on the reference triangle, with points in barycentric coordinates."""

from functools import cache, lru_cache
from itertools import permutations

import basix
import basix.ufl
import numpy as np
from ufl import AbstractFiniteElement

from dolfinx_isometry.fem.vectors import cross, in_space, inner, unit
from dolfinx_isometry.parallel import Array

# The two vertices of each side. Side i is opposite vertex i.
SIDE_ENDS = np.array([[1, 2], [0, 2], [0, 1]])
# The sides of the reference triangle as vectors, running anticlockwise.
SIDE_VECTORS = np.array([[-1.0, 1], [0, -1], [1, 0]])
BARYCENTRE = np.full((1, 3), 1 / 3)
CORNER_ORDERS = np.array(list(permutations(range(3))))
# Newton's method starts from the straight cell's coordinates, so it needs only a few steps.
_INVERSION_STEPS = 6
# Rules and lattices have at most this many points. Their tables are asked for at every step.
_FEW_POINTS = 200


@cache
def element(degree: int, shape: tuple[int, ...] = (), family: str = "DG") -> AbstractFiniteElement:
    """Return the UFL Lagrange element with equally spaced nodes."""
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element(family, "triangle", degree, variant, shape=shape or None)


def barycentric(points: Array) -> Array:
    """Convert reference coordinates (..., 2) to barycentric coordinates (..., 3)."""
    return np.concatenate([1 - points.sum(axis=-1, keepdims=True), points], axis=-1)


@cache
def nodes(degree: int) -> Array:
    """Return the barycentric nodes in Basix's order: the vertices, the sides, the interior."""
    return barycentric(np.asarray(element(degree).basix_element.points))


@cache
def warped_nodes(degree: int) -> Array:
    """Return barycentric nodes that have the Gauss-Lobatto points on each side."""
    warped = basix.ufl.element("P", "triangle", degree, basix.LagrangeVariant.gll_warped)
    return barycentric(np.asarray(warped.basix_element.points))


def degree_of(count: int) -> int:
    """Return the degree of the Lagrange triangle that has this many nodes."""
    return round(np.sqrt(2 * count + 0.25) - 1.5)


def _tabulate(degree: int, points: Array, derivatives: int) -> Array:
    if points.ndim == 2 and len(points) <= _FEW_POINTS:
        return _remembered(degree, np.asarray(points, dtype=float).tobytes(), derivatives)
    return _tabulated(degree, points, derivatives)


@lru_cache(maxsize=256)
def _remembered(degree: int, points: bytes, derivatives: int) -> Array:
    table = _tabulated(degree, np.frombuffer(points).reshape(-1, 3), derivatives)
    table.flags.writeable = False
    return table


def _tabulated(degree: int, points: Array, derivatives: int) -> Array:
    flat = np.ascontiguousarray(points.reshape(-1, 3)[:, 1:])
    shape = (1 + 2 * derivatives, *points.shape[:-1], len(nodes(degree)))
    if not len(flat):
        return np.zeros(shape)
    return np.asarray(element(degree).basix_element.tabulate(derivatives, flat)).reshape(shape)


def basis(degree: int, points: Array) -> Array:
    """Return the basis functions at barycentric points (..., 3), as (..., nodes)."""
    return _tabulate(degree, points, 0)[0]


def gradients(degree: int, points: Array) -> Array:
    """Return the basis functions' derivatives by the reference coordinates, (..., 2, nodes)."""
    return np.moveaxis(_tabulate(degree, points, 1)[1:], 0, -2)


def hessians(degree: int, points: Array) -> Array:
    """Return the basis functions' second derivatives xx, yy and xy, (points, 3, nodes)."""
    table = np.asarray(element(degree).basix_element.tabulate(2, points[:, 1:].copy()))
    return table[[3, 5, 4], :, :, 0].swapaxes(0, 1)


def evaluate(values: Array, points: Array) -> Array:
    """Evaluate nodal values (cells, nodes, ...) at barycentric points ([cells,] points, 3)."""
    count, size, *shape = values.shape
    flat = values.reshape(count, size, int(np.prod(shape)))
    return (basis(degree_of(size), points) @ flat).reshape(count, points.shape[-2], *shape)


def tangents(values: Array, points: Array) -> Array:
    """Return a nodal vector field's reference derivatives, (cells, points, 2, components)."""
    slopes = gradients(degree_of(values.shape[1]), points)
    rows = slopes.reshape(*slopes.shape[:-3], 2 * points.shape[-2], values.shape[1])
    return (rows @ values).reshape(len(values), points.shape[-2], 2, values.shape[2])


def normals(positions: Array, points: Array, orientations: Array) -> Array:
    """Return cells' positive unit normals at points, from their nodes, (cells, points, 3)."""
    slopes = tangents(positions, points)
    return orientations[:, None, None] * unit(cross(slopes[:, :, 0], slopes[:, :, 1]))


def _pseudo_inverse(arms: Array) -> Array:
    """Return the matrices (..., dimension, 2) that resolve a row vector along two vectors."""
    a, b = arms[..., 0, :], arms[..., 1, :]
    normals = cross(in_space(a), in_space(b))
    normals /= np.maximum(inner(normals, normals), 1e-300)[..., None]
    duals = cross(in_space(b), normals), cross(normals, in_space(a))
    return np.stack(duals, axis=-1)[..., : arms.shape[-1], :]


def locate(cells: Array, places: Array) -> Array:
    """Return the barycentric coordinates of places (cells, points, 2 or 3), given cells' nodes.

    A place off a cell's surface is projected onto it. Curved cells use Gauss-Newton steps.
    """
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
    """Return barycentric points on a segment or a triangle, and weights that sum to 1."""
    shape = basix.CellType.triangle if dimension == 2 else basix.CellType.interval
    points, weights = map(np.asarray, basix.make_quadrature(shape, degree))
    return barycentric(points), weights / weights.sum()


@cache
def side_nodes(degree: int) -> Array:
    """Return the numbers of the nodes on each side, its two ends first, (3, degree + 1)."""
    return np.array([np.flatnonzero(nodes(degree)[:, side] < 1e-9) for side in range(3)])


def vtk_indices(degree: int) -> Array:
    """Return the nodes' barycentric coordinates times the degree, in VTK's order.

    VTK lists the corners, then each side from its first corner, then the interior recursively.
    """
    if degree <= 0:
        return np.zeros((int(degree == 0), 3), int)
    corners, k = np.eye(3, dtype=int), np.arange(1, degree)[:, None]
    sides = [(degree - k) * corners[side] + k * corners[(side + 1) % 3] for side in range(3)]
    return np.concatenate([degree * corners, *sides, vtk_indices(degree - 3) + 1])


def vtk_nodes(degree: int) -> Array:
    """Return the barycentric coordinates of the nodes in VTK's order, (nodes, 3)."""
    return vtk_indices(degree) / degree


def vtk_basis(degree: int, points: Array) -> Array:
    """Return `basis` at barycentric points, with its functions permuted into VTK's order."""
    return basis(degree, points)[..., _node_numbers(degree, vtk_nodes(degree))]


@cache
def stored_order(degree: int) -> Array:
    """Return the permutation from Basix's nodes to stored ones, for each of `CORNER_ORDERS`.

    Files have VTK's order up to degree 4. Above that their interior nodes keep Basix's order.
    """
    points = nodes(degree).copy()
    if degree:
        points[: 3 * degree] = vtk_nodes(degree)[: 3 * degree]
    return _node_numbers(degree, points @ np.eye(3)[CORNER_ORDERS])


def _node_numbers(degree: int, points: Array) -> Array:
    """Return Basix's number of the node at each barycentric point."""
    return np.abs(points[..., None, :] - nodes(degree)).sum(axis=-1).argmin(axis=-1)
