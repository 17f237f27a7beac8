"""DG2 in each cell's Taylor basis about its barycentre.

The six coefficients are the value, the two first derivatives, and the second derivatives xx,
xy and yy. The isometry constraint touches only the first derivatives, and no coefficient
depends on how a cell numbers its vertices, so every result stores its displacement this way.
"""

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.vectors import cross, tangent_axes, unit
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.sheet.meshes import surface

VALUE = [0]
GRADIENT = slice(1, 3)
HESSIAN = [3, 4, 5]
FREE = VALUE + HESSIAN


def corners(sheet: Sheet) -> Array:
    """Return the vertices of the owned cells, (cells, 3, 2 or 3)."""
    geometry, owned = sheet.mesh.geometry, sheet.mesh.topology.index_map(2).size_local
    return geometry.x[:, : geometry.dim][geometry.dofmaps[0][:owned]]


def charted(sheet: Sheet) -> Array:
    """Return the owned cells' vertices in the two coordinates of the Taylor basis.

    These are x and y on a sheet parallel to the xy-plane, and else run along `tangent_axes`.
    """
    points = corners(sheet)
    if points.shape[2] == 2:
        return points
    if (normals := surface.plane_normal(sheet)) is None:
        normals = unit(cross(points[:, 1] - points[:, 0], points[:, 2] - points[:, 0]))
        normals *= surface.orientations(sheet)[:, None]
    return points @ tangent_axes(normals)[..., :2]


def basis(offsets: Array) -> Array:
    """Return the six basis functions at offsets (..., 2) from the barycentre, as (..., 6)."""
    x, y = offsets[..., 0], offsets[..., 1]
    return np.stack([np.ones_like(x), x, y, x * x / 2, x * y, y * y / 2], axis=-1)


def hessians(coefficients: Array) -> Array:
    """Return the second derivatives among the coefficients, as (cells, 2, 2, ...)."""
    return coefficients[:, [[3, 4], [4, 5]]]


def recentred(coefficients: Array, offsets: Array) -> Array:
    """Return the coefficients (cells, 6, 3) of the same quadratics about shifted centres."""
    moved = coefficients.copy()
    moved[:, 0] = np.einsum("na,nai->ni", basis(offsets), coefficients)
    moved[:, GRADIENT] += np.einsum("nabi,nb->nai", hessians(coefficients), offsets)
    return moved


def to_nodes(corners: Array, degree: int = 2) -> Array:
    """Return the matrices from Taylor coefficients to Lagrange nodal values, (cells, nodes, 6)."""
    return basis((lagrange.nodes(degree) - 1 / 3) @ corners)


def from_nodes(corners: Array) -> Array:
    """Return the matrices from quadratic nodal values to Taylor coefficients, (cells, 6, 6)."""
    # In the reference triangle it is one matrix, which the chain rule takes to each cell.
    reference = np.linalg.inv(basis(lagrange.nodes(2)[:, 1:] - 1 / 3))
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    (a, b), (c, d) = inverse.transpose(1, 2, 0)
    chain = np.zeros((len(corners), 6, 6))
    chain[:, 0, 0], chain[:, GRADIENT, GRADIENT] = 1, inverse
    second = [[a * a, 2 * a * b, b * b], [a * c, a * d + b * c, b * d], [c * c, 2 * c * d, d * d]]
    chain[:, 3:, 3:] = np.transpose(second, (2, 0, 1))
    return chain @ reference


def nearest_frames(gradients: Array) -> Array:
    """Return the rotations whose first two columns are nearest to ∇y, from ∇yᵀ as (cells, 2, 3)."""
    left, _, right = np.linalg.svd(gradients, full_matrices=False)
    first, second = (left @ right).transpose(1, 0, 2)
    return np.stack([first, second, np.cross(first, second)], axis=2)
