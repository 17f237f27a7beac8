"""A parallel camera, with z up, that frames a cloud of points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from dolfinx_isometry.parallel import Array

_ELEVATION = 25.0
# Azimuths, with a bias that keeps x running to the right unless another view shows much more.
_AZIMUTHS = {-60: 1.2, -120: 1.15, -30: 1.05, -150: 1.02, 30: 1, 60: 1, 120: 1, 150: 1}
_MARGIN = 0.02
_WIDEST, _TALLEST = 5.0, 0.75


@dataclass(frozen=True)
class Camera:
    """A window on space.

    Attributes:
        axes: Rows of unit vectors: to the right, up, and towards the viewer.
        centre: The point in the middle of the picture.
        extent: The width, height and depth that are seen.
    """

    axes: Array
    centre: Array
    extent: Array

    def pixels(self, width: int) -> tuple[int, int]:
        """The size of a picture this wide."""
        return width, max(1, round(width * self.extent[1] / self.extent[0]))


def view_axes(azimuth: float, elevation: float) -> Array:
    """The axes of a viewer so many degrees anticlockwise from +x, and above the xy plane."""
    a, e = np.radians([azimuth, elevation])
    towards = np.array([np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)])
    right = np.array([-np.sin(a), np.cos(a), 0.0])
    return np.array([right, np.cross(towards, right), towards])


def best_axes(points: Array) -> Array:
    """The oblique view in which the points spread most, so that no roll is seen edge on."""

    def spread(azimuth: int) -> float:
        seen = (points - points.mean(axis=0)) @ view_axes(azimuth, _ELEVATION)[:2].T
        return _AZIMUTHS[azimuth] * ConvexHull(seen, qhull_options="QJ").volume

    return view_axes(max(_AZIMUTHS, key=spread), _ELEVATION)


def frame(points: Array, axes: Array) -> Camera:
    """The tightest camera on the points whose picture is neither a sliver nor a tower."""
    seen = points @ axes.T
    low, high = seen.min(axis=0), seen.max(axis=0)
    width, height, depth = high - low + 2 * _MARGIN * (high - low).max()
    extent = np.array([max(width, height / _TALLEST), max(height, width / _WIDEST), depth])
    return Camera(axes, (low + high) / 2 @ axes, extent)
