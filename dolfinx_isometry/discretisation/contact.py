"""An obstacle as a UFL signed distance, imposed at the cells' barycentres."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_isometry.discretisation.cells import Cells
from dolfinx_isometry.discretisation.jit import compile_expression
from dolfinx_isometry.discretisation.kinematics import Displacement
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.obstacles import Obstacle, Plane, Sphere
from dolfinx_isometry.plate.values import direction


class Contact:
    """One obstacle.

    Attributes:
        latent: For each cell, ψᵏ and the pressure expected at the end of the step.
        inverse_step: 1/α. It is 0 outside a proximal step, which leaves the plate's own energy.
    """

    def __init__(self, cells: Cells, obstacle: Obstacle) -> None:
        self.cells, self.obstacle = cells, obstacle
        self._distance = _signed_distance(cells, obstacle)
        heights = np.full((cells.count, 1), cells.sheet.elevation)
        self.flat_centres = np.hstack([cells.centres, heights])
        self._flat = cells.function((3,), self.flat_centres)
        self._points = cells.function((3,))
        self.latent = cells.function((2,))
        self.inverse_step = cells.constant(0.0)

    def gap(self, u: Displacement) -> Expr:
        return self._distance(self._flat + u.at_barycentre)

    def press(self, inverse_step: float, anchor: Array, pressure: Array) -> None:
        self.inverse_step.value[...] = inverse_step
        self.cells.assign(self.latent, np.stack([anchor, pressure], axis=1), ghosts=False)

    def release(self) -> None:
        self.inverse_step.value[...] = 0

    @cached_property
    def _sampler(self) -> fem.Expression:
        # Not a ufl.variable, whose label would make each solve compile this again.
        point = self._points
        distance = ufl.as_ufl(self._distance(point))
        if distance.ufl_shape != () or not ufl.algorithms.extract_coefficients(distance):
            raise InputError("a signed distance must be one number that depends on the point")
        slope = ufl.diff(distance, point)
        values = ufl.as_vector([distance, slope[0], slope[1], slope[2]])
        return compile_expression(self.cells.comm, values)

    def sample(self, points: Array) -> tuple[Array, Array]:
        """The distance and its gradient at one point in space for each owned cell."""
        self.cells.assign(self._points, points, ghosts=False)
        values = self.cells.evaluate(self._sampler)
        return values[:, 0], values[:, 1:]

    def gaps(self, coefficients: Array) -> Array:
        return self.sample(self.flat_centres + coefficients[:, 0])[0]


def _signed_distance(cells: Cells, obstacle: Obstacle) -> Callable[[Expr], Expr]:
    if isinstance(obstacle, Plane):
        origin = cells.constant(obstacle.point)
        normal = cells.constant(direction("normal", obstacle.normal))
        return lambda y: ufl.dot(y - origin, normal)
    if isinstance(obstacle, Sphere):
        centre, radius = cells.constant(obstacle.centre), cells.constant(obstacle.radius)
        return lambda y: ufl.sqrt(ufl.dot(y - centre, y - centre)) - radius
    return obstacle.distance
