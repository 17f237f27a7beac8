"""DG2 in each cell's Taylor basis about its barycentre.

The six coefficients are the value, the two first derivatives, and the second derivatives xx,
xy and yy. The isometry constraint touches only the first derivatives, and no coefficient
depends on how a cell numbers its vertices.
"""

from functools import cache

import basix
import numpy as np
from dolfinx import fem

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet import Sheet

VALUE = [0]
GRADIENT = slice(1, 3)
HESSIAN = [3, 4, 5]
FREE = VALUE + HESSIAN
FLAT_GRADIENT = np.eye(2, 3)


def corners(sheet: Sheet, ghosts: bool = False) -> Array:
    """The flat vertices of the owned cells, and of the ghosts if asked, as (cells, 3, 2)."""
    geometry = sheet.mesh.geometry
    owned = None if ghosts else sheet.mesh.topology.index_map(2).size_local
    return geometry.x[:, :2][geometry.dofmaps[0][:owned]]


def areas(corners: Array) -> Array:
    """The areas of triangles, from their corners (cells, 3, 2)."""
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


@cache
def quadrature(dimension: int, degree: int) -> tuple[Array, Array]:
    """Barycentric points on a segment or a triangle, and weights that sum to 1."""
    shape = basix.CellType.triangle if dimension == 2 else basix.CellType.interval
    points, weights = map(np.asarray, basix.make_quadrature(shape, degree))
    return np.hstack([1 - points.sum(axis=1, keepdims=True), points]), weights / weights.sum()


def basis(offsets: Array) -> Array:
    """The six basis functions at offsets (..., 2) from the barycentre, as (..., 6)."""
    x, y = offsets[..., 0], offsets[..., 1]
    return np.stack([np.ones_like(x), x, y, x * x / 2, x * y, y * y / 2], axis=-1)


def hessians(coefficients: Array) -> Array:
    """The second derivatives, (cells, 2, 2, ...)."""
    return coefficients[:, [[3, 4], [4, 5]]]


def recentred(coefficients: Array, offsets: Array) -> Array:
    """The same quadratics, (cells, 6, 3), about points at these offsets."""
    moved = coefficients.copy()
    moved[:, 0] = np.einsum("na,nai->ni", basis(offsets), coefficients)
    moved[:, GRADIENT] += np.einsum("nabi,nb->nai", hessians(coefficients), offsets)
    return moved


def flat_coefficients(sheet: Sheet) -> Array:
    """The undeformed sheet on the owned cells, as (cells, 6, 3)."""
    centres = corners(sheet).mean(axis=1)
    coefficients = np.zeros((len(centres), 6, 3))
    coefficients[:, 0, :2] = centres
    coefficients[:, 0, 2] = sheet.elevation
    coefficients[:, GRADIENT] = FLAT_GRADIENT
    return coefficients


def nodal_basis(sheet: Sheet, space: fem.FunctionSpace) -> Array:
    """The basis at the nodes of a Lagrange space, (cells, nodes, 6)."""
    vertices = corners(sheet)
    return basis((space.element.interpolation_points - 1 / 3) @ (vertices[:, 1:] - vertices[:, :1]))


def as_function(sheet: Sheet, coefficients: Array, name: str) -> fem.Function:
    """The DG function with 1, 3 or 6 Taylor coefficients, (cells, terms, ...), per owned cell."""
    cells, terms, *shape = coefficients.shape
    space = fem.functionspace(sheet.mesh, ("DG", {1: 0, 3: 1, 6: 2}[terms], tuple(shape)))
    function = fem.Function(space, name=name)
    size = int(np.prod(shape))
    values = nodal_basis(sheet, space)[..., :terms] @ coefficients.reshape(cells, terms, size)
    function.x.array.reshape(-1, size)[space.dofmap.list[:cells]] = values
    function.x.scatter_forward()
    return function


def defects(coefficients: Array) -> Array:
    """|∇yᵀ∇y − I| at each barycentre, from the displacement's own coefficients."""
    a, b = (coefficients[:, 1 + k] + FLAT_GRADIENT[k] for k in range(2))
    aa, bb, ab = (np.einsum("ni,ni->n", *pair) for pair in ((a, a), (b, b), (a, b)))
    return np.sqrt((aa - 1) ** 2 + (bb - 1) ** 2 + 2 * ab**2)


def nearest_frames(gradients: Array) -> Array:
    """The rotations whose first two columns are nearest to the rows of (cells, 2, 3)."""
    left, _, right = np.linalg.svd(gradients, full_matrices=False)
    first, second = (left @ right).transpose(1, 0, 2)
    return np.stack([first, second, np.cross(first, second)], axis=2)
