"""The surface that a sheet is at rest. Rows are for owned cells, in the mesh's own vertex order."""

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.sheet.geometry.patches import Patches
from dolfinx_isometry.sheet.geometry.triangles import signed_areas
from dolfinx_isometry.sheet.meshes.model import Sheet, details_of, to_triangles


def orientations(sheet: Sheet) -> Array:
    """For each cell, the sign that makes (x1 - x0) x (x2 - x0) its positive normal."""
    triangles = to_triangles(sheet)
    if triangles.in_space:
        return Patches.of(triangles).orientations
    return np.sign(signed_areas(triangles.corners))


def plane_normal(sheet: Sheet) -> Array | None:
    """The positive unit normal if the whole sheet is flat, or else None."""
    normal = details_of(sheet).surface.normal
    return None if normal is None else np.array(normal)


def is_curved(sheet: Sheet) -> bool:
    """Whether any cell of a sheet in space is not a straight flat triangle. Collective."""
    return largest(sheet.mesh.comm, Patches.of(to_triangles(sheet)).curved) > 0


def rest_points(sheet: Sheet, barycentric: ArrayLike) -> Array:
    """A sheet in space at barycentric points ([cells,] points, 3), as (cells, points, 3).

    The map is smooth in each cell, and the cells of an edge agree along it to rounding.
    """
    quadrics = details_of(sheet).surface.quadrics
    return Patches.of(to_triangles(sheet)).at(quadrics, np.asarray(barycentric, dtype=np.float64))


def facet_angle(sheet: Sheet) -> float:
    """The typical angle in radians between facets that seem to stand for a smooth surface, or 0."""
    return details_of(sheet).surface.facet_angle
