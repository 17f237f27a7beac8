"""The selectors that are written as a table: a plane, a box, a segment or a circle."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.triangles import unit

KEYS = frozenset({"x", "y", "z", "box", "segment", "circle"})
# Over the radius. A drawing program's circle of Bézier curves is 3e-4 off.
ROUNDNESS = 1e-3
OPTIONS = frozenset({"interior", "normal"})


@dataclass
class Shape:
    """A set of points, with the options that say which of its edges are meant.

    It has two coordinates or three, and takes points with three. A circle's numbers are its
    centre and its radius. In space it is a sphere, unless it has an axis.
    """

    key: str
    numbers: Array
    interior: bool
    normal: Array | None
    axis: Array | None

    @classmethod
    def parse(cls, table: Mapping[str, Any], subject: str, dimension: int) -> "Shape":
        """Check a table with one of `KEYS`, for a sheet with so many coordinates."""
        (key,) = KEYS & set(table)
        value, name, interior = table[key], f"{key} in {subject}", table.get("interior", False)
        normal = axis = None
        if key == "circle":
            numbers, axis = _circle(value, f"the {name}", dimension)
        elif key in ("box", "segment"):
            numbers = _points(value, (2,), name, "[[x0, y0, z0], [x1, y1, z1]]", dimension)
        else:
            numbers = checked(value, (), name, "one number")
        if "normal" in table:
            normal = _points(table["normal"], (), f"normal in {subject}", "[nx, ny, nz]", dimension)
        if not isinstance(interior, bool | np.bool_):
            raise InputError(f"interior in {subject} must be true or false, not {interior!r}")
        if key == "segment" and np.array_equal(*numbers):
            raise InputError(f"the two ends of a segment must differ, not {numbers.tolist()}")
        if normal is not None and not normal.any():
            raise InputError(f"normal in {subject} must not be zero")
        if normal is not None and interior:
            raise InputError(
                f"{subject} cannot have a normal and be interior: an interior edge has two sides"
            )
        return cls(key, numbers, bool(interior), normal, axis)

    def holds(self, points: Array, margin: float) -> Array:
        """Which of the points (..., 3) are in the shape, or within the margin of it."""
        if self.key == "circle":
            gaps = np.abs(self.beyond(points))
            if self.axis is not None:
                gaps = np.hypot(gaps, (points - self.numbers[:3]) @ unit(self.axis))
            return gaps <= max(margin, ROUNDNESS * self.numbers[-1])
        if self.key in "xyz":
            return np.abs(points[..., "xyz".index(self.key)] - self.numbers) <= margin
        points = points[..., : self.numbers.shape[1]]
        if self.key == "box":
            lower, upper = np.sort(self.numbers, axis=0)
            return ((points >= lower - margin) & (points <= upper + margin)).all(axis=-1)
        along = self.along(points)
        past = (along - np.clip(along, 0, 1)) * np.linalg.norm(np.diff(self.numbers, axis=0))
        return np.hypot(past, self.off_line(points)) <= margin

    def along(self, points: Array) -> Array:
        """How far the points are along a segment, from 0 at its start to 1 at its end."""
        start, end = self.numbers.astype(float)
        return (points[..., : len(start)] - start) @ (end - start) / np.sum((end - start) ** 2)

    def off_line(self, points: Array) -> Array:
        """How far the points are from the infinite line through a segment."""
        start, end = self.numbers.astype(float)
        nearest = start + self.along(points)[..., None] * (end - start)
        return np.linalg.norm(points[..., : len(start)] - nearest, axis=-1)

    def faces(self) -> list[Callable[[Array], Array]]:
        """Functions of points that are all negative just within the shape, or a segment's ends.

        Each is linear or quadratic, and near its zero it is the distance from there.
        """
        if self.key == "segment":
            length = np.linalg.norm(np.diff(self.numbers, axis=0))
            return [lambda x: -length * self.along(x), lambda x: length * (self.along(x) - 1)]
        if self.key == "circle":
            return [lambda x: (gap := self.beyond(x)) * (1 + gap / (2 * self.numbers[-1]))]
        return [
            partial(lambda x, axis, at, sign: sign * (x[..., axis] - at), axis=i, at=at, sign=sign)
            for sign, corner in zip((-1, 1), np.sort(self.numbers, axis=0), strict=True)
            for i, at in enumerate(corner)
        ]

    @property
    def width(self) -> float:
        """A circle's radius, or the shortest side of a box that is not zero."""
        if self.key == "circle":
            return float(self.numbers[-1])
        sides = np.ptp(self.numbers, axis=0).astype(float)
        return float(sides[sides > 0].min(initial=np.inf))

    def beyond(self, points: Array) -> Array:
        """How much further than its radius the points are from a circle's centre, or its axis."""
        seen = points[..., : len(self.numbers) - 1] - self.numbers[:-1]
        seen = seen if self.axis is None else np.cross(seen, unit(self.axis))
        return np.linalg.norm(seen, axis=-1) - self.numbers[-1]

    def __str__(self) -> str:
        value = self.numbers.tolist()
        if self.key == "circle":
            axis = "" if self.axis is None else f", axis = {self.axis.tolist()}"
            value = f"{{ centre = {value[:-1]}, radius = {value[-1]}{axis} }}"
        normal = "" if self.normal is None else f", normal = {self.normal.tolist()}"
        return f"{{ {self.key} = {value}{normal} }}"


def circle(table: Any, subject: str) -> tuple[complex, float]:
    """The centre and the radius in a table."""
    if not isinstance(table, Mapping) or set(table) - {"centre"} != {"radius"}:
        raise InputError(f"{subject} must be {{ centre = [x, y], radius = r }}, not {table!r}")
    centre = checked(table.get("centre", (0, 0)), (2,), f"centre of {subject}", "[x, y]")
    if not checked(table["radius"], (), f"radius of {subject}", "one number") > 0:
        raise InputError(f"radius of {subject} must be positive, not {table['radius']!r}")
    return complex(*centre), float(table["radius"])


def checked(value: Any, shape: tuple[int, ...], name: str, wanted: str) -> Array:
    """Finite numbers of a given shape, which `wanted` puts into words."""
    try:
        numbers = np.asarray(value)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "iuf" or numbers.shape != shape or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be {wanted}, and finite, not {value!r}")
    return numbers


def _points(value: Any, shape: tuple[int, ...], name: str, wanted: str, dimension: int) -> Array:
    """Points with three coordinates, or on a sheet in a plane of constant z with two."""
    if dimension == 3:
        return checked(value, (*shape, 3), name, f"{wanted} on a sheet in space")
    with suppress(InputError):
        return checked(value, (*shape, 3), name, wanted)
    return checked(value, (*shape, 2), name, re.sub(r", n?z\d?", "", wanted))


def _circle(table: Any, subject: str, dimension: int) -> tuple[Array, Array | None]:
    """The centre followed by the radius, and the axis if there is one."""
    if not isinstance(table, Mapping) or set(table) - {"centre", "axis"} != {"radius"}:
        centre = "[x, y, z]" if dimension == 3 else "[x, y]"
        raise InputError(f"{subject} must be {{ centre = {centre}, radius = r }}, not {table!r}")
    radius, axis = circle({"radius": table["radius"]}, subject)[1], None
    if "axis" in table:
        axis, dimension = checked(table["axis"], (3,), f"axis of {subject}", "[x, y, z]"), 3
        if not axis.any():
            raise InputError(f"axis of {subject} must not be zero")
    centre = table.get("centre", [0] * dimension)
    return np.append(
        _points(centre, (), f"centre of {subject}", "[x, y, z]", dimension), radius
    ), axis
