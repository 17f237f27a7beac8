"""Exact isometries of unit stiffness, which share no code with the package."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize, root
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
class Resting:
    """A strip of unit width and unit weight that starts at (0, 0), and touches an obstacle.

    Attributes:
        end: Where its far end is, as (x, z).
        push: The obstacle's force on it, as (x, z).
    """

    energy: float
    bending: float
    end: tuple[float, float]
    push: tuple[float, float]


def _arc(start: ArrayLike, length: float, force: ArrayLike) -> Array:
    """The heavy elastica's θ, θ', x, z, ∫θ'²/2 and ∫z, after a length.

    The force is the resultant of all that acts up to the start.
    """
    along, up = np.asarray(force)

    def rates(s: float, state: Array) -> list[float]:
        theta, kappa, _, z = state[:4]
        cosine, sine = np.cos(theta), np.sin(theta)
        return [kappa, (up - s) * cosine - along * sine, cosine, sine, kappa**2 / 2, z]

    return solve_ivp(rates, (0, length), start, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]


def _root(misses: Callable[[Array, float], ArrayLike], guess: ArrayLike) -> Array:
    """Follows a root from a share of 0.1, where the guess is good, to a share of 1."""
    found = np.asarray(guess)
    for share in np.linspace(0.1, 1, 7):
        found = root(misses, found, args=(share,), tol=1e-9).x
    if not np.abs(misses(found, 1.0)).max() < 1e-7:
        raise ArithmeticError("the shooting did not converge")
    return found


def lifted(length: float, lift: float, drop: float, slope: float | None) -> Resting:
    """A strip whose near end is raised by `lift`, over a floor that is `drop` below its start.

    That end is a pin, or a clamp that points up by the angle `slope`. The far end lies flat on
    the floor, or only touches it. One unknown covers both: the length that lies flat, or else
    minus the angle at which the end meets the floor.
    """
    height = lift + drop

    def hanging(unknowns: Array) -> Array:
        push, lying = unknowns
        return _arc([max(-lying, 0), 0, 0, 0, 0, 0], length - max(lying, 0), (0, push))

    def misses(unknowns: Array, share: float) -> list[float]:
        theta, kappa, _, z = hanging(unknowns)[:4]
        return [kappa if slope is None else theta + share * slope, z - share * height]

    # Linear theory.
    factor, part = (24, 1 / 2) if slope is None else (72, 1 / 3)
    free = min((factor * height / 10) ** 0.25, length)
    push, lying = unknowns = _root(misses, [part * free, length - free])
    if push <= 0:
        raise ArithmeticError("the strip does not reach the floor")
    x, _, bending, raised = hanging(unknowns)[2:]
    lying = max(lying, 0)
    return Resting(bending + raised - drop * length, bending, (x + lying, -drop), (0, push + lying))


def peeled(length: float, force: float, curvature: float) -> Resting:
    """A strip on a floor, whose far end is raised by a vertical force and a preferred curvature."""

    def raised(free: float, share: float = 1.0) -> Array:
        return _arc(np.zeros(6), free, (0, free - share * force))

    guess = force / 10 + np.sqrt(force**2 / 100 + curvature / 5)
    (free,) = _root(lambda free, share: [raised(free[0], share)[1] - share * curvature], [guess])
    if not 0 < free < length:
        raise ArithmeticError("none of the strip lies on the floor")
    theta, _, x, z, bending, weight = raised(free)
    energy = bending - curvature * theta + curvature**2 * length / 2 + weight - force * z
    return Resting(energy, bending, (length - free + x, z), (0, length - force))


def draped(length: float, centre: tuple[float, float], radius: float) -> Resting:
    """A clamped strip that hangs over a cylinder, and touches it along one line."""

    def inwards(unknowns: Array, share: float) -> tuple[Array, Array, Array]:
        """From the far end, so with x mirrored. The overhang grows with the share."""
        angle, overhang, push = unknowns
        touch = _arc([angle, 0, 0, 0, 0, 0], overhang, (0, 0))
        normal = np.array([-np.sin(touch[0]), np.cos(touch[0])])
        rest = centre[0] + share * (length - centre[0]) - overhang
        return touch, normal, _arc(touch, rest, push * normal - [0, overhang])

    def misses(unknowns: Array, share: float) -> list[float]:
        touch, normal, clamp = inwards(unknowns, share)
        return [clamp[0], *(touch[2:4] - radius * normal - clamp[2:4] - [-centre[0], centre[1]])]

    unknowns = _root(misses, [0, (length - centre[0]) / 10, centre[0] / 2])
    touch, normal, (_, _, x, z, bending, raised) = inwards(unknowns, 1.0)
    if unknowns[2] <= 0 or abs(touch[1]) * radius > 1:
        raise ArithmeticError("the strip misses the cylinder, or wraps it")
    push = unknowns[2] * normal
    return Resting(bending + raised - z * length, bending, (x, -z), (-push[0], push[1]))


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
