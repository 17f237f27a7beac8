"""The plane of a flat drawing in space, and coordinates within it."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.building.drawing import Drawing, Label, check_lines, rows_of
from dolfinx_isometry.sheet.building.outlines import clipped
from dolfinx_isometry.sheet.geometry.places import TOLERANCE, place
from dolfinx_isometry.sheet.geometry.triangles import unit

Point = Sequence[float]
# CAD programs look at a part from the right, the front and the top.
_VIEWS = np.diag([1.0, -1.0, 1.0])


@dataclass(frozen=True)
class Plane:
    """A plane whose `axes` point right, up and to the eye. It is at `height` along the last."""

    axes: Array
    height: float

    @classmethod
    def through(cls, points: ArrayLike, facing: ArrayLike = (0, 0, 0)) -> "Plane | None":
        """The plane of some points in space, or None if they have none.

        One of constant z is seen from +z. Another is seen from the side `facing`, if that is given.
        """
        spots = np.array(points, dtype=float).reshape(-1, 3)
        if not (np.abs(spots) < 1e30).all():
            raise InputError("a line has a coordinate that is not finite, or is above 1e30")
        if not len(spots):
            return cls(np.eye(3), 0.0)
        axes, allowed = np.eye(3), TOLERANCE * np.ptp(spots, axis=0).max()
        if np.ptp(spots[:, 2]) > allowed:
            normal = np.linalg.eigh(np.cov(spots.T))[1][:, 0].round(12)
            side = normal @ np.asarray(facing) or normal @ _VIEWS[np.abs(normal).argmax()]
            normal *= np.sign(side)
            right = unit(np.cross([0, 0, 1], normal)) if abs(normal[2]) < 0.999 else _VIEWS[0]
            up = unit(np.cross(normal, right))
            axes = np.array([np.cross(up, normal), up, normal])
        heights = spots @ axes[2]
        if np.ptp(heights) > allowed:
            return None
        return cls(axes, float(heights.min() + heights.max()) / 2)

    def flat(self, point: Iterable[float]) -> complex:
        """Where a point of the plane is drawn."""
        return complex(*self.axes[:2] @ tuple(point))

    def lay(self, drawing: Drawing) -> None:
        """Give the drawing its elevation, or the note that it was turned."""
        if np.array_equal(self.axes, np.eye(3)):
            drawing.elevation = self.height
        else:
            right, up, eye = map(place, self.axes.round(6))
            drawing.notes.append(
                f"The drawing was turned into the plane z = 0: its directions {right}, {up} and "
                f"{eye} are now x, y and z."
            )


@dataclass(frozen=True)
class Stroke:
    """A line in space.

    Attributes:
        path: The ends of a straight line, or a smooth function on [0, 1].
        placed: Takes the path's points to space.
        label: What it is.
        clips: Polygons in space, each with whether it hides what is inside it, or else outside.
    """

    path: tuple[Point, Point] | Callable[[float], Point]
    placed: Callable[[Point], Point]
    label: Label
    clips: tuple[tuple[Sequence[Point], bool], ...] = ()

    def samples(self) -> list[Point]:
        """Enough of its points to tell its plane."""
        points = map(self.path, (0, 0.3, 0.6, 1)) if callable(self.path) else self.path
        return [tuple(self.placed(point)) for point in points]

    def draw(self, drawing: Drawing, plane: Plane) -> None:
        """Add the parts that its clips show."""
        path, whole = self.path, Drawing()
        if callable(path):
            whole.add_curve(lambda t: plane.flat(self.placed(path(t))), self.label)
        else:
            whole.add_polyline(map(plane.flat, self.samples()), self.label)
        for corners, inverted in self.clips:
            polygon, before = np.array(list(map(plane.flat, corners))), len(whole.rows)
            whole.rows = rows_of(clipped(whole.arcs(), polygon, inverted)) if before else []
            drawing.left_out.update(["lines that a clip hides"] * (before and not whole.rows))
        drawing.add(whole.rows, self.label)


def draw_flat(drawing: Drawing, strokes: Sequence[Stroke]) -> None:
    """Add lines in space as they lie in their plane. Those that have none are refused."""
    check_lines(len(strokes))
    points = np.array([point for stroke in strokes for point in stroke.samples()])
    if (plane := Plane.through(points)) is None:
        raise InputError(
            f"the drawing is not flat: z runs from {points[:, 2].min():.7g} to "
            f"{points[:, 2].max():.7g}, and it lies in no one plane. Export the flat pattern"
        )
    plane.lay(drawing)
    for stroke in strokes:
        stroke.draw(drawing, plane)


def closed_spline(points: Sequence[Point]) -> tuple[Callable[[float], Point], list[float]]:
    """The smooth cubic loop through the points, by the length of its chords, and its knots."""
    loop = np.array([*points, points[0]], dtype=float)
    chords = np.linalg.norm(np.diff(loop, axis=0), axis=1)
    kept = chords > TOLERANCE * chords.max()
    knots = np.append(0, np.cumsum(chords[kept]))
    loop = np.vstack([loop[:-1][kept], loop[:-1][kept][0]])
    return CubicSpline(knots, loop, bc_type="periodic"), knots.tolist()


def count_sides(faces: Sequence[Sequence[int]]) -> Counter[frozenset[int]]:
    """How many of the faces have each pair of points as a side."""
    return Counter(frozenset(side) for face in faces for side in pairwise([*face, face[0]]))


def facing(points: Array, faces: Sequence[Sequence[int]]) -> Array:
    """The sum of the faces' area vectors, which points to where they look anticlockwise."""
    starts = [node for face in faces for node in face]
    ends = [node for face in faces for node in (*face[1:], face[0])]
    areas = np.cross(points[starts] - points[0], points[ends] - points[0]) / 2
    # They cancel if the outside is listed as a face too, and rounding must not then decide.
    return areas.sum(axis=0) * (np.abs(areas.sum(axis=0)).max() > TOLERANCE * np.abs(areas).sum())
