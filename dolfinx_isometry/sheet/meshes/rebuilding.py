"""A second opinion on a shape that was rebuilt from vertices, by which its error is measured."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.sheet.geometry.exchange import least
from dolfinx_isometry.sheet.geometry.patches import Patches
from dolfinx_isometry.sheet.geometry.triangles import (
    SIDES,
    Triangles,
    as_complex,
    as_pairs,
    cells_and_sides,
    side_ends,
    signed_areas,
)
from dolfinx_isometry.sheet.meshes.model import Sheet, details_of, from_triangles, to_triangles


def rebuilt_otherwise(sheet: Sheet) -> Sheet | None:
    """The sheet with another rest shape, about as far from its own as the true one may be.

    Its cells have the same ids and groups, and may be on other ranks. Collective.

    Returns:
        None if nothing was rebuilt, or if that was exact, as for vertices on a circle or a quadric.
    """
    triangles, details = to_triangles(sheet), details_of(sheet)
    if not total(sheet.mesh.comm, len(triangles.doubts)):
        return None
    cells, width = triangles.doubts[:, 0].astype(np.int64), details.dimension
    first = np.zeros((len(triangles.ids), 2, 3, width))
    first[:, 0] = triangles.corners
    first[cells] = triangles.doubts[:, 2:].reshape(-1, 2, 3, width)
    corners, shifts = first.swapaxes(0, 1)
    if triangles.in_space:
        patches, quadrics = Patches.of(triangles), details.surface.quadrics
        chords = np.linalg.norm(np.diff(corners[:, SIDES], axis=2), axis=3)
        other = replace(patches, bows=patches.bows + 4 * shifts / chords)
        moves = other.at(quadrics, np.eye(3)) - patches.at(quadrics, np.eye(3))
        triangles = replace(triangles, corners=triangles.corners + moves, patches=other.table())
    else:
        triangles = _shifted_in_plane(triangles, corners, shifts)
    # A vertex's cells differ by rounding.
    comm, nodes = sheet.mesh.comm, triangles.nodes
    corners = least(comm, nodes.ravel(), triangles.corners.reshape(-1, width), nodes)
    other_cells = replace(triangles, corners=corners, doubts=triangles.doubts[:0])
    return from_triangles(comm, other_cells, details)


def _shifted_in_plane(triangles: Triangles, corners: Array, shifts: Array) -> Triangles:
    """Moved by the quadratic on each of the user's cells that shifts its sides' middles so."""

    def moved(rows: Array | slice, points: Array) -> Array:
        around = np.repeat(corners[rows, None, None], 3, axis=2).repeat(points.shape[1], axis=1)
        around[:, :, np.arange(3), np.arange(3)] = points[:, :, None]
        shares = signed_areas(around) / signed_areas(corners[rows])[:, None, None]
        return points + 4 * shares[..., SIDES].prod(axis=3) @ shifts[rows]

    arcs, (cells, sides) = triangles.arcs.copy(), cells_and_sides(triangles.arcs)
    start, end = as_complex(side_ends(triangles.corners, cells, sides)).T
    top = (start + end) / 2 - 0.5j * (end - start) * np.tan(arcs[:, 2] / 2)
    start, top, end = as_complex(moved(cells, as_pairs(np.column_stack([start, top, end])))).T
    arcs[:, 2] = np.angle((end - top) * np.conj(top - start))
    return replace(triangles, corners=moved(slice(None), triangles.corners), arcs=arcs)
