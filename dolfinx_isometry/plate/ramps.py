"""How a datum varies with the load factor t, which is the time of a load history."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plate.values import finite

RampLike: TypeAlias = "str | Sequence[Sequence[float]] | Callable[[float], float] | Ramp | None"
"""Points [t, factor] joined by lines, "constant", a function of t, or None for t itself."""

# A function is looked at in this many steps from 0 to 1, for its size.
SAMPLES = 200


@dataclass(frozen=True)
class Ramp:
    """A factor at each t. Beyond its first and last points it goes on straight.

    Two points at one time are a jump. At that very time the factor is the first of them.
    """

    points: tuple[tuple[float, float], ...] = ((0.0, 0.0), (1.0, 1.0))
    function: Callable[[float], float] | None = None

    @classmethod
    def of(cls, given: RampLike) -> "Ramp":
        """The ramp that a user has written, checked."""
        if given is None or isinstance(given, Ramp):
            return given or cls()
        if callable(given):
            return cls(function=given)
        if isinstance(given, str) and given.strip().lower() == "constant":
            return cls(((0.0, 1.0), (1.0, 1.0)))
        if not isinstance(given, list | tuple | np.ndarray) or len(given) < 2:
            raise InputError(
                f'ramp must be "constant", or two or more points [t, factor], not {given!r}'
            )
        points = np.array([finite("each point of ramp", point, (2,)) for point in given])
        if (np.diff(points[:, 0]) < 0).any() or (points[2:, 0] == points[:-2, 0]).any():
            raise InputError(f"ramp must have rising times t, not {points[:, 0].tolist()}")
        if points[0, 0] > 0 or points[-1, 0] < 1:
            raise InputError(
                f"ramp must cover t from 0 to 1, not {points[0, 0]:g} to {points[-1, 0]:g}"
            )
        return cls(tuple(map(tuple, points.tolist())))

    def __call__(self, t: float) -> float:
        if self.function:
            return float(finite(f"the ramp's value at t = {t:.6g}", self.function(t)))
        piece = bisect_left(self.corners, t)
        (start, low), (end, high) = self.points[piece : piece + 2]
        if t == end or start == end:
            return high if start < t else low
        return low + (high - low) * (t - start) / (end - start)

    @cached_property
    def corners(self) -> list[float]:
        """The times at which two of its lines meet."""
        return [time for time, _ in self.points[1:-1]]

    def peak(self, until: float = 1.0) -> float:
        """Its largest size from t = 0 to a load factor."""
        times: Any = np.linspace(0, 1, SAMPLES + 1).tolist() if self.function else self.corners
        times = [*times, *np.nextafter(self.jumps, np.inf).tolist()]
        return max(abs(self(t)) for t in (0.0, until, *times) if 0 <= t <= until)

    @property
    def jumps(self) -> list[float]:
        """The times at which it has two points."""
        return [one for (one, _), (other, _) in pairwise(self.points) if one == other]

    def refuse_jumps(self) -> None:
        """Raise `InputError` if it jumps, which a load on an equilibrium cannot."""
        if self.jumps:
            raise InputError(
                f"ramp must have rising times t, but jumps at t = {self.jumps[0]:g}, which it may "
                "do only with dynamics"
            )
