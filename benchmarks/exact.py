"""Exact isometries of unit stiffness, which share no code with the package."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.optimize import brentq, minimize
from scipy.special import ellipe, ellipk

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Exact:
    energy: float
    height: float


def rolled(length: float, widths: tuple[float, float], force: float) -> Exact:
    """A trapezium that is clamped along one base and bends about it, under a vertical force.

    With θ the slope at distance s, b the width, and B the area beyond s, the energy is
    ∫ bθ'²/2 − f B sin θ. It is minimised over polynomials, which converge exponentially.
    """
    nodes, weights = legendre.leggauss(80)
    s, weights = (nodes + 1) / 2, weights * length / 2
    width = widths[0] + (widths[1] - widths[0]) * s
    beyond = length * (1 - s) * (width + widths[1]) / 2
    curvatures = legendre.legvander(nodes, 23) / length
    slopes = legendre.legval(nodes, legendre.legint(np.eye(24), lbnd=-1)).T / 2
    scale = min(abs(force) * length**3, 1.0)

    def scaled(coefficients: Array) -> tuple[float, Array]:
        theta, kappa = slopes @ coefficients * scale, curvatures @ coefficients * scale
        value = weights @ (width * kappa**2 / 2 - force * beyond * np.sin(theta))
        slope = (weights * width * kappa) @ curvatures
        slope -= (weights * force * beyond * np.cos(theta)) @ slopes
        return value / scale**2, slope / scale

    best = minimize(scaled, np.zeros(24), jac=True, method="BFGS", options={"gtol": 1e-11})
    return Exact(best.fun * scale**2, weights @ np.sin(slopes @ best.x * scale))


def cantilever(length: float, width: float, force: float) -> Exact:
    return rolled(length, (width, width), force)


def corner_clamped(a: float, b: float, force: float) -> Exact:
    """The best isometry known for a rectangle clamped on two adjacent sides.

    The triangle between the clamps stays flat, and the other rolls about the diagonal. Its
    energy is an upper bound on the minimum.
    """
    diagonal = np.hypot(a, b)
    return rolled(a * b / diagonal, (diagonal, 0.0), force)


def buckled(length: float, width: float, shortening: float) -> Exact:
    """Euler's elastica between two clamps, in its first mode."""
    m = brentq(lambda m: 2 - 2 * ellipe(m) / ellipk(m) - shortening / length, 0, 1 - 1e-12)
    k, e = ellipk(m), ellipe(m)
    return Exact(32 * width * k * (e - (1 - m) * k) / length, length * np.sqrt(m) / k)


@dataclass(frozen=True)
class Cone:
    """A rectangle rolled into a cone with its apex at the origin, outside the rectangle.

    Attributes:
        sine: The sine of half the opening angle. A flat sheet has 1.
    """

    sine: float

    def position(self, x: Array) -> Array:
        radius, turn = np.hypot(x[0], x[1]), np.arctan2(x[1], x[0]) / self.sine
        cosine = np.sqrt(1 - self.sine**2)
        # About an axis tilted so that the ray along x stays where it is.
        across, up = self.sine * np.sin(turn), self.sine * cosine * (1 - np.cos(turn))
        return radius * np.array([cosine**2 + self.sine**2 * np.cos(turn), across, up])

    def displacement(self, x: Array) -> Array:
        return self.position(x) - x

    def slope(self, normal: tuple[float, float]) -> Callable[[Array], Array]:
        step = 1e-5 * np.array([*normal, 0.0])[:, None]
        return lambda x: (self.position(x + step) - self.position(x - step)) / 2e-5

    def energy(self, lower: tuple[float, float], upper: tuple[float, float]) -> float:
        """The one curvature that is not 0 is cot(half the opening angle)/r."""
        nodes, weights = legendre.leggauss(40)
        x, y = (
            low + (high - low) * (nodes + 1) / 2 for low, high in zip(lower, upper, strict=True)
        )
        area = np.prod(np.subtract(upper, lower))
        mean = weights @ (1 / (x[:, None] ** 2 + y**2)) @ weights / 4
        return float((1 / self.sine**2 - 1) * mean * area / 2)
