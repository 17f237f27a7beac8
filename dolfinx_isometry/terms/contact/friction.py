"""Coulomb's friction, as the work that is lost in one load step at given normal forces.

That is Σ μ·force·|slip|, with the slip counted from the step's start. The normal forces lag behind,
and are updated until they agree with the answer (Li and others, 2020).
"""

import numpy as np
import ufl

from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.fem.vectors import inner
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.terms.deformation import Deformation


class Coulomb:
    """Friction at some points, whose arrays share their leading axes.

    Attributes:
        limits, normals: μ times the normal force at each point, and its direction.
        creep: The slip within which a point sticks. |slip| is smoothed to √(slip² + creep²).
    """

    def __init__(self, limits: Array, normals: Array, creep: float) -> None:
        self.limits, self.creep = limits, creep
        self._across = np.eye(3) - normals[..., None] * normals[..., None, :]
        self.last: tuple[Array, Array, Array] | None = None

    def _slips(self, motions: Array) -> tuple[Array, Array]:
        slips = (self._across @ motions[..., None])[..., 0]
        return slips, np.sqrt(inner(slips, slips) + self.creep**2)[..., None]

    def work(self, motions: Array) -> Array:
        """Return the work that is lost at each point, given its relative motion."""
        return self.limits * (self._slips(motions)[1][..., 0] - self.creep)

    def forces(self, motions: Array) -> Array:
        """Return the derivative of `work`, which is minus the force of friction."""
        slips, sizes = self._slips(motions)
        return self.limits[..., None] * slips / sizes

    def stiffness(self, motions: Array) -> Array:
        """Return a definite matrix for Newton's step, (..., 3, 3).

        The force's direction is an unknown of its own, which follows from the last call (Chan,
        Golub and Mulet, 1999). With the true Hessian, a step would overshoot where a point sticks.
        """
        slips, sizes = self._slips(motions)
        directions = np.zeros_like(slips)
        if self.last is not None:
            before, old_sizes, old = self.last
            directions = (
                slips - old * inner(before, slips - before)[..., None] / old_sizes
            ) / old_sizes
            directions /= np.maximum(np.sqrt(inner(directions, directions)), 1)[..., None]
        self.last = slips, sizes, directions
        product = directions[..., None] * (slips / sizes)[..., None, :]
        matrices = np.eye(3) - (product + product.swapaxes(-1, -2)) / 2
        return (self.limits[..., None] / sizes)[..., None] * (
            self._across @ matrices @ self._across
        )


def expansion(sheet: Deformation, s: Symbols) -> ufl.Form:
    """Return the Taylor expansion about `frozen` of an energy that is given at some points."""
    motion = sheet.u - sheet.frozen.u
    return (s.value + ufl.dot(s.slope + s.bend * motion / 2, motion)) * s.dx
