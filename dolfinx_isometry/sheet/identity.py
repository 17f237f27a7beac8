"""Telling cells and sheets apart, whatever the partition."""

import hashlib

import numpy as np

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.model import Sheet, to_triangles
from dolfinx_isometry.sheet.triangles import as_complex


def cell_ids(sheet: Sheet) -> Array:
    """A number from 0 to N - 1 for each owned cell, the same on any number of ranks."""
    return sheet._ids.copy()


def fingerprint(sheet: Sheet) -> str:
    """A digest of the cells with their ids, the elevation and the edge groups. Collective."""
    triangles = to_triangles(sheet)
    corners = as_complex(triangles.corners)
    cells = _digests(triangles.ids, np.sort(corners, axis=1))
    marked, sides, groups = triangles.marks.T
    marks = _digests(
        _scramble(cells[marked]) + groups.astype(np.uint64), corners[marked, sides, None]
    )
    # Sums do not depend on the order of their terms.
    sums = [sheet.mesh.comm.allreduce(int(part.sum())) % 2**64 for part in (cells, marks)]
    names = [(group.name, group.number) for group in sheet._groups if group.dimension == 1]
    return hashlib.sha256(ascii((sums, sheet.elevation + 0.0, names)).encode()).hexdigest()[:32]


def _digests(seeds: Array, points: Array) -> Array:
    """64 bits for each row of complex points and its seed."""
    digests = _scramble(seeds.astype(np.uint64))
    for column in (*points.real.T, *points.imag.T):
        # Adding zero turns -0.0 into 0.0.
        digests = _scramble(digests ^ (column + 0.0).view(np.uint64))
    return digests


def _scramble(bits: Array) -> Array:
    """The SplitMix64 mixing function."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)
