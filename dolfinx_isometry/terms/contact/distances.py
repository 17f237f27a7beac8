"""An obstacle's signed distance, with its first two derivatives."""

from collections.abc import Iterable

import numpy as np
import ufl

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.data import Formula
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.parallel import Array, together
from dolfinx_isometry.plate.obstacles import Cylinder, Obstacle, Plane, Sphere
from dolfinx_isometry.plate.values import direction
from dolfinx_isometry.terms.body import Body

# A penetration below this share of the sheet's size is rounding, and counts as touching.
# A curved sheet's cells miss its true surface by more, so one that lies on a drum is allowed more.
TOUCHING, CURVED_TOUCHING = 1e-9, 1e-5


class Distance:
    """The signed distance to one obstacle, which is negative inside it.

    Attributes:
        name: The obstacle's name in messages.
        normal: The normal of a plane, and otherwise None.
        radius: The radius of a sphere or a cylinder, and otherwise 0.
        motion, shift: The obstacle's ramped displacement, and its present value.
    """

    def __init__(self, body: Body, obstacle: Obstacle, index: int) -> None:
        self.cells, self.normal, self._remedy, self.radius = (cells := body.cells), None, "", 0.0
        self.motion = body.loading.numbers(
            f"obstacle {index}", obstacle.ramp, obstacle.displacement
        )
        self.shift, self._axis = np.zeros(3), np.zeros(3)
        if isinstance(obstacle, Plane):
            self.normal, self._origin = direction("normal", obstacle.normal), obstacle.point
            self.name = f"the plane through ({_numbers(obstacle.point)})"
            self._remedy = ", or check that its normal points to the free side"
            return
        if isinstance(obstacle, Sphere):
            self.name = f"the sphere about ({_numbers(obstacle.centre)})"
            self._origin, self.radius = obstacle.centre, obstacle.radius
        elif isinstance(obstacle, Cylinder):
            self.name = f"the cylinder through ({_numbers(obstacle.point)})"
            self._origin, self.radius = obstacle.point, obstacle.radius
            self._axis = direction("axis", obstacle.axis)
        else:
            self.name, self._origin = f"obstacles[{index}]", np.zeros(3)
            point = ufl.Coefficient(ufl.FunctionSpace(cells.domains[0], lagrange.element(0, (3,))))
            self._remedy = ", or check that its distance is negative only inside"
            with together(cells.comm):
                distance = ufl.as_ufl(obstacle.distance(point))
            if distance.ufl_shape or list(ufl.algorithms.extract_coefficients(distance)) != [point]:
                raise InputError("a signed distance must be one number that depends on the point")
            slope = ufl.diff(distance, point)
            bend = ufl.diff(slope, point)
            values = [distance, *slope, *(bend[index] for index in np.ndindex(3, 3))]
            self._formula = Formula(cells.comm, ufl.as_vector(values), point)

    def sample(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the distance, its gradient and its Hessian at points (..., 3)."""
        arms, shape = points - (self._origin + self.shift), points.shape[:-1]
        if self.normal is not None:
            normals = np.broadcast_to(self.normal, points.shape)
            return arms @ self.normal, normals, np.broadcast_to(0.0, (*shape, 3, 3))
        if self.radius:
            arms = arms @ (across := np.eye(3) - np.outer(self._axis, self._axis))
            sizes = np.maximum(np.linalg.norm(arms, axis=-1), 1e-12 * self.radius)
            normals = arms / sizes[..., None]
            bends = (across - normals[..., None] * normals[..., None, :]) / sizes[..., None, None]
            return sizes - self.radius, normals, bends
        values = self._formula(arms.reshape(-1, 3)).reshape(*shape, 13)
        return values[..., 0], values[..., 1:4], values[..., 4:].reshape(*shape, 3, 3)

    def check_clear(self, points: Array, event: str, what: str) -> None:
        """Refuse points that are inside the obstacle. They may touch it."""
        gaps = self.sample(points)[0]
        deepest: tuple[float, ...] = (np.inf, 0.0, 0.0)
        if gaps.size:
            at = np.unravel_index(np.nan_to_num(gaps, nan=-np.inf).argmin(), gaps.shape)
            deepest = (
                -np.inf if np.isnan(gaps[at]) else gaps[at],
                *points[at][: self.cells.dimension],
            )
        gap, *place = min(self.cells.comm.allgather(deepest))
        if gap == -np.inf:
            raise InputError(f"{self.name} has no finite distance at {in_words(np.array(place))}")
        if gap < -(CURVED_TOUCHING if self.cells.plane is None else TOUCHING) * self.cells.length:
            raise InputError(
                f"{event} inside {self.name}, by {-gap:.3g} at {in_words(np.array(place))}: "
                f"move it clear of {what}{self._remedy}"
            )


def _numbers(vector: Iterable[float]) -> str:
    return ", ".join(f"{value:g}" for value in vector)
