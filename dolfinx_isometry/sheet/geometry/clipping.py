"""Cutting triangles and segments along the zero set of a function, in barycentric coordinates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.patches import NODES
from dolfinx_isometry.sheet.geometry.triangles import QUARTERS, SIDES

Level = Callable[[Array, Array], Array]
"""A function's values (n, points) in some cells (n,), at barycentric points (n, points, 3)."""

# The parts are then 1e-6 of their cell across, which is the tolerance of positions.
_MOST_SPLITS = 20


@dataclass(frozen=True)
class Parts:
    """Triangles or segments, each within one owned cell.

    Attributes:
        owners: The cell of each.
        corners: Their barycentric coordinates, (parts, 3, 3), or (parts, 2, 3) for segments.
    """

    owners: Array
    corners: Array

    @classmethod
    def of_cells(cls, chosen: Array) -> "Parts":
        """The whole cells that a mask marks."""
        owners = np.flatnonzero(chosen)
        return cls(owners, np.broadcast_to(np.eye(3), (len(owners), 3, 3)))

    @classmethod
    def of_sides(cls, chosen: Array) -> "Parts":
        """The whole sides that a mask (cells, 3) marks."""
        owners, sides = np.nonzero(chosen)
        return cls(owners, np.eye(3)[np.sort(SIDES[sides])])

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, rows: Array | slice) -> "Parts":
        return Parts(self.owners[rows], self.corners[rows])

    def __add__(self, other: "Parts") -> "Parts":
        corners = np.concatenate([self.corners, other.corners])
        return Parts(np.concatenate([self.owners, other.owners]), corners)

    @property
    def sides(self) -> Array:
        """The side of its cell that each segment lies on, or -1."""
        on_side = (self.corners == 0).all(axis=1)
        return np.where(on_side.any(axis=1), on_side.argmax(axis=1), -1)

    @property
    def shares(self) -> Array:
        """Each triangle's share of its cell's area, or each segment's of its side's length."""
        if self.corners.shape[1] == 3:
            return np.abs(np.linalg.det(self.corners))
        return np.abs(self.corners[:, 1] - self.corners[:, 0]).max(axis=1)

    def quartered(self) -> "Parts":
        """The four children of each triangle."""
        corners = (NODES @ self.corners)[:, QUARTERS].reshape(-1, 3, 3)
        return Parts(self.owners.repeat(4), corners)


def bounds(values: Array) -> tuple[Array, Array]:
    """Lower and upper bounds on quadratics over triangles, from their values at `NODES`.

    A polynomial lies between the least and the greatest of its Bernstein coefficients.
    """
    coefficients = np.hstack([values[:, :3], values[:, 3:] + _misfits(values)])
    return coefficients.min(axis=1), coefficients.max(axis=1)


def clip(triangles: Parts, level: Level, tolerance: float) -> tuple[Parts, Parts]:
    """The parts of some triangles where a function is at most zero, and those where it is more.

    Args:
        tolerance: How far the function may be from linear in a part that is cut.
    """
    below, above, crossed, values = _linearised(triangles, level, tolerance)
    # A chord always cuts inside a convex curve. The mean of the misfit takes that bias away.
    values = values[:, :3] + _misfits(values).mean(axis=1, keepdims=True)
    count = (values > 0).sum(axis=1)
    below, above = below + crossed[count == 0], above + crossed[count == 3]
    tips, rests, positive = _marched(crossed[count % 3 > 0], values[count % 3 > 0])
    twice = np.tile(positive, 2)
    return below + tips[~positive] + rests[twice], above + tips[positive] + rests[~twice]


def contour(triangles: Parts, level: Level, tolerance: float) -> Parts:
    """The segments along which a function is zero in some triangles."""
    crossed, values = _linearised(triangles, level, tolerance)[2:]
    mixed = (values[:, :3] > 0).sum(axis=1) % 3 > 0
    tips = _marched(crossed[mixed], values[mixed, :3])[0]
    return Parts(tips.owners, tips.corners[:, 1:])


def trim(segments: Parts, values: Array, low: float, high: float) -> Parts:
    """The parts of some segments where a linear function lies between two bounds.

    Args:
        values: Those of the function at the segments' ends, (segments, 2).
    """
    kept = np.clip(values, low, high)
    rows = kept[:, 0] != kept[:, 1]
    along = ((kept - values[:, :1])[rows] / np.diff(values[rows], axis=1))[..., None]
    start, end = segments.corners[rows, :1], segments.corners[rows, 1:]
    return Parts(segments.owners[rows], start + along * (end - start))


def _misfits(values: Array) -> Array:
    """By how much the values in the middles of the sides exceed the means of their ends."""
    return values[:, 3:] - values[:, SIDES].mean(axis=2)


def _linearised(
    triangles: Parts, level: Level, tolerance: float
) -> tuple[Parts, Parts, Parts, Array]:
    """Quarter triangles until a function has one sign in each, or is as good as linear.

    Returns:
        The parts where it is at most zero, those where it is more, those where it may be either,
        and its values at the `NODES` of the last.
    """
    below = above = crossed = triangles[:0]
    found = np.zeros((0, len(NODES)))
    for splits in range(_MOST_SPLITS + 1):
        if not len(triangles):
            break
        values = level(triangles.owners, NODES @ triangles.corners)
        least, most = bounds(values)
        below, above = below + triangles[most <= 0], above + triangles[least > 0]
        mixed = (least <= 0) & (most > 0)
        curved = mixed & (np.abs(_misfits(values)).max(axis=1) > tolerance)
        # All the parts of a cell go to one depth, so that their cuts join.
        again = (
            mixed & np.isin(triangles.owners, triangles.owners[curved]) & (splits < _MOST_SPLITS)
        )
        crossed, found = (
            crossed + triangles[mixed & ~again],
            np.vstack([found, values[mixed & ~again]]),
        )
        triangles = triangles[again].quartered()
    return below, above, crossed, found


def _marched(triangles: Parts, values: Array) -> tuple[Parts, Parts, Array]:
    """Cut off the corner at which a linear function has another sign than at the other two.

    Returns:
        Those tips, whose last two corners are on the cut; the rest as two lists of triangles, one
        after the other; and whether the function is positive in each tip.
    """
    positive = (values > 0).sum(axis=1) == 1
    order = (((values > 0) == positive[:, None]).argmax(axis=1)[:, None] + np.arange(3)) % 3
    rows = np.arange(len(values))[:, None]
    values, corners = values[rows, order], triangles.corners[rows, order]
    along = (values[:, :1] / (values[:, :1] - values[:, 1:]))[..., None]
    points = np.hstack([corners, corners[:, :1] + along * (corners[:, 1:] - corners[:, :1])])
    tips, first, second = (
        Parts(triangles.owners, points[:, each]) for each in ([0, 3, 4], [3, 1, 2], [3, 2, 4])
    )
    return tips, first + second, positive
