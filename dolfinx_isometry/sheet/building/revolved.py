"""Cylinders and spheres, whole or in part, meshed in rings of second-order cells."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import ceil

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, together
from dolfinx_isometry.sheet.building.figures import checked_size
from dolfinx_isometry.sheet.building.rectangles import check_countable, check_room
from dolfinx_isometry.sheet.cleaning.checks import check_size
from dolfinx_isometry.sheet.geometry.shapes import checked
from dolfinx_isometry.sheet.geometry.triangles import SIDES, unit
from dolfinx_isometry.sheet.meshes.arrays import Cleaned, clean, scatter
from dolfinx_isometry.sheet.meshes.model import Sheet

_DEFAULT_CELLS, _MOST_BY_DEFAULT = 150, 4000
# The most that a cell turns by, as for an arc in a drawing.
_WIDEST = np.radians(30)
# An equilateral triangle's height over its side.
_HEIGHT = 3**0.5 / 2


def cylinder(
    radius: float,
    length: float,
    degrees: ArrayLike = (-180, 180),
    size: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Sheet:
    """Mesh a circular cylinder about the y-axis, whose outside is its positive side.

    Its edges are "bottom" at y = 0, "top", and unless it is closed "left" and "right".

    Args:
        radius: Of its middle surface.
        length: Along y, from 0.
        degrees: The angles of "left" and "right", from +z towards +x. By default it is closed.
        size: Of the cells. By default they are coarse.
        comm: The ranks that share the sheet.
    """
    return Cylinder(radius, length, degrees).mesh(size, comm)


def sphere(
    radius: float,
    latitude: ArrayLike = (-90, 90),
    longitude: ArrayLike = (0, 360),
    size: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Sheet:
    """Mesh a sphere about the origin, whose outside is its positive side.

    Args:
        radius: Of its middle surface.
        latitude: Of the edges "bottom" and "top", in degrees towards +z. A pole has no edge.
        longitude: Of "left" and "right", in degrees from +x towards +y. All round has neither.
        size: Of the cells. By default they are coarse.
        comm: The ranks that share the sheet.
    """
    return Sphere(radius, latitude, longitude).mesh(size, comm)


class Revolved(ABC):
    """A surface of revolution, on which u runs from left to right and v from bottom to top.

    Args:
        radius: The largest.
        span: The angle from left to right.
        height: The length from bottom to top.
        area: Of the surface.
    """

    def __init__(self, radius: float, span: float, height: float, area: float) -> None:
        check_size(max(radius * span, height))
        self.radius, self.span, self.height, self.area = map(float, (radius, span, height, area))
        self.closed = span > 2 * np.pi - 1e-9

    def spacing(self, size: float | None) -> float:
        """The length of the cells' sides."""
        by_count = np.sqrt(2 * self.area / _HEIGHT / np.array([_DEFAULT_CELLS, _MOST_BY_DEFAULT]))
        narrowest = min(self.height, self.area / self.height)
        default = max(min(by_count[0], narrowest / 2), by_count[1])
        return float(min(checked_size(size) or default, _WIDEST * self.radius))

    def count(self, size: float | None) -> int:
        """About how many cells there will be."""
        spacing = self.spacing(size)
        rows, along = self.height / spacing / _HEIGHT, self.area / self.height / spacing
        check_countable(cells := 2 * max(rows, 2) * max(along, 2))
        return int(cells)

    def mesh(self, size: float | None, comm: MPI.Comm, scale: float = 1.0) -> Sheet:
        """The sheet, with its coordinates multiplied by `scale`. Its `size` is after that."""
        size = (given := checked_size(size)) and given / scale
        check_size(scale * max(self.radius * self.span, self.height))
        cleaned = None
        with together(comm):
            if comm.rank == 0:
                check_room(MPI.COMM_SELF, self.count(size))
                cleaned = self._cleaned(self.spacing(size))
                cleaned.scale(scale)
        return scatter(comm, cleaned)

    def levels(self, spacing: float) -> Array:
        """The v of the rings, one of which is halfway."""
        return np.linspace(0, 1, 2 * max(round(self.height / spacing / _HEIGHT / 2), 1) + 1)

    @abstractmethod
    def ring(self, row: int, v: float, spacing: float) -> Array:
        """The u of a ring's nodes, with the first again at the end if it is closed."""

    @abstractmethod
    def place(self, u: Array, v: Array) -> Array:
        """The points with these coordinates."""

    @abstractmethod
    def onto(self, points: Array) -> Array:
        """The nearest points of the surface."""

    def _pieces(self, pieces: float, rounding: Callable[[float], int], fewest: int) -> int:
        # A closed ring has nodes in the planes of the axes.
        return 4 * max(rounding(pieces / 4), 2) if self.closed else max(rounding(pieces), fewest)

    def _cleaned(self, spacing: float) -> Cleaned:
        levels = self.levels(spacing)
        rings = [self.ring(row, v, spacing) for row, v in enumerate(levels)]
        starts = np.cumsum([0, *map(len, rings)])
        numbers = np.split(np.arange(starts[-1]), starts[1:-1])
        for ring in numbers if self.closed else ():
            ring[-1] = ring[0]
        points = self.place(np.concatenate(rings), np.repeat(levels, np.diff(starts)))
        triangles = np.vstack(
            [_stitched(rings[i : i + 2], numbers[i : i + 2]) for i in range(len(rings) - 1)]
        )
        sides = triangles[:, SIDES].reshape(-1, 2)
        middles = self.onto(points[sides].mean(axis=1))

        chains = {}
        if not self.closed:
            chains = {"left": starts[:-1], "right": starts[1:] - 1}
        for name, row in (("bottom", 0), ("top", -1)):
            if len(u := rings[row]) > 1:
                chains[name] = numbers[row]
                # These edges follow their circle, which on a sphere is not the shortest way.
                along = np.flatnonzero(np.isin(sides, numbers[row]).all(axis=1))
                steps = sides[along, row] - numbers[row][0]
                middles[along] = self.place((u[steps] + u[steps + 1]) / 2, levels[[row]])
        groups = {name: np.column_stack([each[:-1], each[1:]]) for name, each in chains.items()}
        midpoints = np.column_stack([sides, len(points) + np.arange(len(sides))])
        return clean(np.vstack([points, middles]), triangles, (), groups, (), None, midpoints)


class Cylinder(Revolved):
    """See `cylinder`."""

    def __init__(self, radius: float, length: float, degrees: ArrayLike = (-180, 180)) -> None:
        radius, length = (
            _length(radius, "a cylinder's radius"),
            _length(length, "a cylinder's length"),
        )
        self.start, span = _angles(degrees, "a cylinder's degrees")
        super().__init__(radius, span, length, radius * span * length)

    def ring(self, row: int, v: float, spacing: float) -> Array:
        u = np.linspace(0, 1, self._pieces(self.radius * self.span / spacing - 1e-9, ceil, 2) + 1)
        if row % 2 == 0:
            return u
        return u + u[1] / 2 if self.closed else np.concatenate([[0], u[:-1] + u[1] / 2, [1]])

    def place(self, u: Array, v: Array) -> Array:
        z, x = self.radius * _on_circle(self.start + self.span * u)
        return np.column_stack(np.broadcast_arrays(x, self.height * v, z))

    def onto(self, points: Array) -> Array:
        return self.radius * unit(points * [1, 0, 1]) + points * [0, 1, 0]


class Sphere(Revolved):
    """See `sphere`."""

    def __init__(
        self, radius: float, latitude: ArrayLike = (-90, 90), longitude: ArrayLike = (0, 360)
    ) -> None:
        radius = _length(radius, "a sphere's radius")
        self.south, self.rise = _angles(latitude, "a sphere's latitude")
        self.west, span = _angles(longitude, "a sphere's longitude")
        if np.abs(np.asarray(latitude)).max() > 90:
            raise InputError(f"a sphere's latitude must be within [-90, 90], not {latitude!r}")
        area = radius * radius * span * (np.sin(self.south + self.rise) - np.sin(self.south))
        super().__init__(radius, span, radius * self.rise, area)

    def levels(self, spacing: float) -> Array:
        even = super().levels(spacing)
        # From a small hole at a pole, rings double in radius until they are as far apart as these.
        holes = np.array([np.pi / 2 + self.south, np.pi / 2 - self.south - self.rise]) / self.rise
        south, north = (hole * (2.0 ** np.arange(1, 30) - 1) * (hole > 1e-9) for hole in holes)
        near = 0.6 * even[1]
        return np.unique(np.concatenate([even, south[south < near], 1 - north[north < near]]))

    def ring(self, row: int, v: float, spacing: float) -> Array:
        width = _on_circle(self.south + self.rise * v)[0]
        # The rim of a small hole needs its pieces as much as a large one does.
        fewest = ceil(self.span / _WIDEST / 1.5 - 1e-9)
        pieces = self._pieces(self.radius * self.span * width / spacing, round, fewest)
        return np.linspace(0, 1, pieces + 1 if width else 1)

    def place(self, u: Array, v: Array) -> Array:
        width, z = self.radius * _on_circle(self.south + self.rise * v)
        x, y = _on_circle(self.west + self.span * u)
        return np.column_stack(np.broadcast_arrays(width * x, width * y, z))

    def onto(self, points: Array) -> Array:
        return self.radius * unit(points)


def _stitched(rings: list[Array], numbers: list[Array]) -> Array:
    """The triangles between two rings: one for each piece of either, in the order of their u."""
    centres = np.concatenate([u[:-1] + u[1:] for u in rings])
    above = np.argsort(centres.round(12), kind="stable") >= len(rings[0]) - 1
    i, j = np.cumsum(~above), np.cumsum(above)
    lower, upper = numbers
    return np.column_stack(
        [lower[i - ~above], np.where(above, upper[j], lower[i]), upper[j - above]]
    )


def _on_circle(angles: Array | float) -> Array:
    """The cosines and sines, with those of right angles exactly 0."""
    values = np.array([np.cos(angles), np.sin(angles)])
    return np.where(np.abs(values) < 1e-14, 0, values)


def _length(value: float, name: str) -> float:
    if not checked(value, (), name, "one number") > 0:
        raise InputError(f"{name} must be positive, not {value}")
    return float(value)


def _angles(degrees: ArrayLike, name: str) -> tuple[float, float]:
    """The first of two angles, and the way from it to the second, in radians."""
    start, end = checked(degrees, (2,), name, "[from, to]").tolist()
    if not 0 < end - start <= 360 + 1e-9:
        raise InputError(f"{name} must rise, by at most 360, not {degrees!r}")
    return float(np.radians(start % 360 if abs(start) > 360 else start)), np.radians(end - start)
