"""Splitting quadrilaterals into triangles."""

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.places import place
from dolfinx_isometry.sheet.geometry.triangles import area_vectors, signed_areas

_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]])
_TIE = 1e-6


def split(nodes: Array, corners: Array, numbers: Array) -> tuple[Array, Array]:
    """The nodes and corners of two triangles for each quadrilateral, given in order around it.

    The cut is the diagonal that leaves the better triangles. In a plane it depends on the shape
    alone. In space a tie goes to the corner with the least of `numbers`, which no turning changes.
    """
    halves = corners[:, _HALVES]
    if corners.shape[2] == 2:
        # A slanted direction, so that rounding does not decide between the corners of a square.
        areas, numbers = signed_areas(halves), corners @ [1, np.pi / 4]
    else:
        vectors = area_vectors(halves).reshape(-1, 4, 3)
        areas = np.linalg.norm(vectors, axis=2)
        largest = vectors[np.arange(len(areas)), areas.argmax(axis=1)]
        areas = np.copysign(areas, np.einsum("qhi,qi->qh", vectors, largest)).reshape(-1, 2, 2)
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
    chosen = _HALVES[np.where(tied, numbers.argmin(axis=1) % 2, quality.argmax(axis=1))]
    rows = np.arange(len(nodes))[:, None, None]
    return nodes[rows, chosen].reshape(-1, 3), corners[rows, chosen].reshape(
        -1, 3, corners.shape[2]
    )
