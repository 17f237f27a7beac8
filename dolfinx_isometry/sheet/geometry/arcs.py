"""Circular arcs in the complex plane, of which a straight line is the case with no angle."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.parallel import Array

# Over a curve's extent. A Bézier quarter circle is 2e-4 off, and so becomes one true arc.
_FIT = 3e-4
_SAMPLES = np.linspace(0, 1, 9)
_MOST_HALVINGS = 8


@dataclass
class Arcs:
    """Arcs of at most half a turn. Arguments of the methods have one entry for each.

    Attributes:
        start, end: Complex points.
        angle: Between the chord and the arc at its ends, positive if the arc turns left.
    """

    start: Array
    end: Array
    angle: Array

    def __len__(self) -> int:
        return len(self.angle)

    def __getitem__(self, rows: Array) -> "Arcs":
        return Arcs(self.start[rows], self.end[rows], self.angle[rows])

    @property
    def chords(self) -> Array:
        """The distances between the ends."""
        return np.abs(self.end - self.start)

    @property
    def lengths(self) -> Array:
        """Along the arcs."""
        return self.chords / np.sinc(self.angle / np.pi)

    def at(self, share: Array | float) -> Array:
        """The points at a share of the length."""
        reach = share * np.sinc(self.angle * share / np.pi) / np.sinc(self.angle / np.pi)
        return self.start + (self.end - self.start) * reach * np.exp(1j * self.angle * (share - 1))

    def share_of(self, points: Array) -> Array:
        """The share of the length at which each arc, if extended, comes nearest to its point."""
        seen = (points - self.at(0.5)) / (self.end - self.start)
        bend = 2 * np.sin(self.angle)
        turn = np.arctan2(bend * seen.real, 1 - bend * seen.imag)
        return 0.5 + np.divide(turn, 2 * self.angle, out=seen.real.copy(), where=self.angle != 0)

    def distance(self, points: Array) -> Array:
        """From each arc to its point."""
        return np.abs(points - self.at(np.clip(self.share_of(points), 0, 1)))

    def divided(self, counts: Array) -> tuple["Arcs", Array]:
        """Each arc in so many equal pieces, and the arc of each. Shared ends are equal exactly."""
        rows = np.repeat(np.arange(len(self)), counts)
        steps, counts = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows], counts[rows]
        whole = self[rows]
        ends = np.where(steps + 1 == counts, whole.end, whole.at((steps + 1) / counts))
        return Arcs(whole.at(steps / counts), ends, whole.angle / counts), rows

    def pieces(self, degrees: float) -> Array:
        """How many pieces each arc needs, so that none turns by more than this."""
        # The slack keeps a quarter circle with rounding in it to three pieces of 30 degrees.
        return np.ceil(2 * np.degrees(np.abs(self.angle)) / degrees - 0.02).astype(int).clip(1)

    def crossings(self, other: "Arcs", margin: float) -> tuple[Array, Array]:
        """The rows at which an arc meets its partner within the margin, and the points."""
        # The partner is a Möbius map of u in [0, 1], so being on our circle is a quadratic in u.
        weight, turn = np.exp(-1j * other.angle), np.exp(1j * self.angle) / self.chords
        ahead = other.start - self.start, (other.end - self.start) * weight
        behind = np.conj(self.end - other.start), np.conj((self.end - other.end) * weight)
        c, last = (turn * ahead[0] * behind[0]).imag, (turn * ahead[1] * behind[1]).imag
        mixed = (turn * (ahead[0] * behind[1] + ahead[1] * behind[0])).imag
        a, b = c - mixed + last, mixed - 2 * c
        discriminant = b * b - 4 * a * c
        # Rounding would turn a tangent's one point into two or none.
        tangent = discriminant < 4 * np.abs(a) * margin
        q = -(b + np.copysign(np.sqrt(np.where(tangent, 0, discriminant)), b)) / 2
        with np.errstate(all="ignore"):
            roots = np.stack([q / a, np.where(tangent & (np.abs(a) > margin), np.nan, c / q)])
        apart = np.abs([c, mixed / 2, last]).max(axis=0) > margin
        which, rows = np.nonzero((roots >= 0) & (roots <= 1) & apart)
        u, weight = roots[which, rows], weight[rows]
        points = other.start[rows] + (other.end - other.start)[rows] * u * weight / (
            1 - u + u * weight
        )
        met = self[rows].distance(points) <= margin
        return rows[met], points[met]


def fit(curve: Callable[[float], complex]) -> list[tuple[complex, complex, float]]:
    """The start, end and angle of arcs that follow a smooth curve, from 0 to 1."""

    def follow(low: float, high: float, allowed: float, depth: int) -> list:
        points = np.array([curve(t) for t in (low + (high - low) * _SAMPLES).tolist()])
        start, middle, end = points[::4]
        allowed = allowed or _FIT * np.abs(points - start).max()
        if not allowed > 0 or depth == _MOST_HALVINGS:
            return [(start, end, 0.0)]
        angle = float(np.angle((end - middle) * np.conj(middle - start)))
        angle *= abs(angle) > 1e-7  # Less is rounding, in a straight line.
        if start != end and abs(angle) < np.pi / 2 + 1e-6:
            arc = Arcs(*(np.full(len(points), value) for value in (start, end, angle)))
            if arc.distance(points).max() <= allowed:
                return [(start, end, angle)]
        half = (low + high) / 2
        return follow(low, half, allowed, depth + 1) + follow(half, high, allowed, depth + 1)

    return follow(0.0, 1.0, 0.0, 0)
