"""The part of each obstacle that is near the sheet, as a grid of points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import norm

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.obstacles import Cylinder, Plane, Sphere


@dataclass(frozen=True)
class Patch:
    """Points (m, n, 3) on an obstacle, and the direction from it to the sheet."""

    grid: Array
    facing: Array


def patch(obstacle: Plane | Sphere | Cylinder, sheet: Array) -> Patch:
    """What to draw of an obstacle, given points of the sheet.

    It is set back by a hair, or a sheet that touches it would be speckled with its colour.
    """
    size = float(np.linalg.norm(np.ptp(sheet, axis=0)))
    if isinstance(obstacle, Plane):
        point, normal = np.array(obstacle.point, float), np.array(obstacle.normal, float)
        normal /= norm(normal)
        setback = _setback((sheet - point) @ normal, size)
        return Patch(_shadow(sheet, point - setback * normal, normal, size, 2), normal)
    if isinstance(obstacle, Cylinder):
        return _tube(obstacle, sheet, size)
    centre = np.array(obstacle.centre, float)
    gaps = np.linalg.norm(sheet - centre, axis=1) - obstacle.radius
    radius = obstacle.radius - _setback(gaps, min(size, 2 * obstacle.radius))
    facing = sheet.mean(axis=0) - centre
    facing /= norm(facing) or 1.0
    if radius > size:
        rays = _shadow(sheet, centre + radius * facing, facing, size, 40) - centre
    else:
        down, around = np.meshgrid(np.linspace(0, np.pi, 61), np.linspace(0, 2 * np.pi, 121))
        ring = np.sin(down)
        rays = np.stack([ring * np.cos(around), ring * np.sin(around), np.cos(down)], axis=-1)
    return Patch(centre + radius * rays / np.linalg.norm(rays, axis=-1, keepdims=True), facing)


def _tube(cylinder: Cylinder, sheet: Array, size: float) -> Patch:
    """A closed length of the cylinder, or only its near side if it is larger than the sheet."""
    point, axis = np.array(cylinder.point, float), np.array(cylinder.axis, float)
    axis /= norm(axis)
    heights = (sheet - point) @ axis
    spokes = sheet - point - heights[:, None] * axis
    gaps = np.linalg.norm(spokes, axis=1) - cylinder.radius
    radius = cylinder.radius - _setback(gaps, min(size, 2 * cylinder.radius))
    facing = spokes[gaps.argmin()]
    facing = facing / norm(facing) if facing.any() else np.linalg.svd(axis[None])[2][1]
    across, margin = np.cross(axis, facing), 0.06 * size
    angles, rings = np.linspace(-np.pi, np.pi, 97), np.array([0, 1, 1, 1, 1, 0])
    if radius > size:
        seen = np.arctan2(spokes @ across, spokes @ facing)
        angles = np.linspace(seen.min() - margin / radius, seen.max() + margin / radius, 40)
        rings = np.ones(6)
    # Each rim is there twice, so that shading does not round it off.
    ends = np.repeat([heights.min() - margin, heights.max() + margin], 3)
    rays = radius * (np.cos(angles)[:, None] * facing + np.sin(angles)[:, None] * across)
    return Patch(point + ends[:, None, None] * axis + rings[:, None, None] * rays, facing)


def _setback(gaps: Array, size: float) -> float:
    """Enough for the slight penetration between contact points, too little to hide a real one."""
    return float(np.clip(-gaps.min(), 0, 5e-3 * size) + 2e-3 * size)


def _shadow(sheet: Array, point: Array, normal: Array, size: float, count: int) -> Array:
    """A rectangle in a plane, a little larger than the sheet's shadow on it."""
    first = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    first /= norm(first)
    axes = np.array([first, np.cross(normal, first)])
    shadow = (sheet - point) @ axes.T
    margin = 0.06 * size
    lines = np.linspace(shadow.min(axis=0) - margin, shadow.max(axis=0) + margin, count)
    return point + np.stack(np.meshgrid(*lines.T), axis=-1) @ axes
