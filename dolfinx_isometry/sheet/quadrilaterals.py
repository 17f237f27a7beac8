"""Splitting quadrilaterals into triangles."""

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.places import place
from dolfinx_isometry.sheet.triangles import signed_areas

_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]])
_TIE = 1e-6


def split(nodes: Array, corners: Array) -> tuple[Array, Array]:
    """The nodes and corners of two triangles for each quadrilateral, given in order around it.

    The cut is the diagonal that leaves the better triangles. It depends on the shape alone, so
    neither the partition nor the numbering changes it.
    """
    halves = corners[:, _HALVES]
    areas = signed_areas(halves)
    squares = np.sum((halves - np.roll(halves, 1, axis=3)) ** 2, axis=(3, 4))
    orientation = np.where(areas[:, 0].sum(axis=1) < 0, -1, 1)[:, None, None]
    quality = (orientation * areas / np.maximum(squares, np.finfo(float).tiny)).min(axis=2)
    twisted = quality.max(axis=1) < 0
    if twisted.any():
        raise InputError(
            f"the quadrilateral at {place(corners[twisted][0].mean(axis=0))} crosses itself. "
            "Its nodes must go in order around it"
        )
    tied = np.abs(quality[:, 0] - quality[:, 1]) <= _TIE * quality.max(axis=1)
    # A slanted direction, so that rounding does not decide between the corners of a square.
    lowest_corner = np.argmin(corners @ [1, np.pi / 4], axis=1)
    chosen = _HALVES[np.where(tied, lowest_corner % 2, quality.argmax(axis=1))]
    rows = np.arange(len(nodes))[:, None, None]
    return nodes[rows, chosen].reshape(-1, 3), corners[rows, chosen].reshape(-1, 3, 2)
