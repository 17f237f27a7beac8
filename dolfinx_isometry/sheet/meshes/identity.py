"""Telling cells and sheets apart, whatever the partition."""

import hashlib

import numpy as np

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.patches import Patches
from dolfinx_isometry.sheet.geometry.triangles import cells_and_sides, in_order
from dolfinx_isometry.sheet.meshes.model import Sheet, details_of, to_triangles


def cell_ids(sheet: Sheet) -> Array:
    """A number from 0 to N - 1 for each owned cell, the same on any number of ranks."""
    return sheet._labels["ids"].copy()


def fingerprint(sheet: Sheet, *, whole: bool = False) -> str:
    """A digest of the cells with their ids, the elevation, cuts and edge groups. Collective.

    Results of format 1 name their mesh by this, so it cannot take in more. With `whole`, it also
    covers the groups of points and cells, the curves and the origins. In space it always covers
    the cells' curved shape and their positive side.
    """
    triangles, details = to_triangles(sheet), details_of(sheet)
    corners, tables = triangles.corners, triangles.tables()
    cells = _digests(triangles.ids, in_order(corners))
    if triangles.in_space:
        patches = Patches.of(triangles)
        cells = _digests(cells, np.hstack([patches.corners, patches.bows.round(9)]))
    of_edges = [index for index, group in enumerate(details.groups) if group.dimension == 1]
    marked, sides, groups = triangles.marks[np.isin(triangles.marks[:, 2], of_edges)].T
    parts = [
        cells,
        _digests(_scramble(cells[marked]) + groups.astype(np.uint64), corners[marked, sides, None]),
    ]
    names = [(group.name, group.number) for group in details.groups if group.dimension == 1]
    extras: list[object] = ["cut"] * details.cut
    if whole:
        opposite = np.pad(corners, [(0, 0), (0, 1), (0, 0)])
        del tables["doubts"]  # They are no part of the shape.
        for table in tables.values():
            where, values = cells_and_sides(table), table[:, 2:, None]
            values = np.pad(values, [(0, 0), (0, 0), (0, corners.shape[2] - 1)])
            parts.append(_digests(cells[where[0]], np.hstack([opposite[where][:, None], values])))
        points = details.points
        seeds = 2 * points["group"] + points["alone"]
        at = np.stack([points["at"], np.zeros_like(points["at"])], axis=2)
        extras += [details.groups, int(_digests(seeds, at).sum())]
        extras += details.surface.quadrics.tolist()
    # Sums do not depend on the order of their terms.
    sums = [sheet.mesh.comm.allreduce(int(part.sum())) % 2**64 for part in parts]
    text = ascii((sums, sheet.elevation + 0.0, names, *extras))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _digests(seeds: Array, points: Array) -> Array:
    """64 bits for each row of points (rows, k, coordinates) and its seed."""
    digests = _scramble(seeds.astype(np.uint64))
    for column in (column for coordinate in points.T for column in coordinate):
        # Adding zero turns -0.0 into 0.0.
        digests = _scramble(digests ^ (column + 0.0).view(np.uint64))
    return digests


def _scramble(bits: Array) -> Array:
    """The SplitMix64 mixing function."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)
