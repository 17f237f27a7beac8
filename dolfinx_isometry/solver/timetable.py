"""What the ramps ask of a path: where it must stop, and how far the loads change in between."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from dolfinx_isometry.plate.ramps import Ramp

# A ramp that is a function is looked at in this many steps from 0 to 1.
SAMPLES = 2000
# Time counts this much while no factor changes, so that each path length belongs to one time.
IDLE = 1e-9


class Timetable:
    """A path's time is the load factor from its origin on. In the unit before, the data blend in.

    Its path length adds up the change of whichever factor changes fastest, as a share of its peak.

    Args:
        blending: The path length of that unit, over which the loads are blended in.

    Attributes:
        corners: The origin, and the times at which a ramp bends, or a function turns or rests.
    """

    def __init__(self, ramps: Sequence[Ramp], origin: float = 0.0, blending: float = 0.0) -> None:
        corners = {t for ramp in ramps for t in ramp.corners}
        grid = np.linspace(0, 1, SAMPLES + 1).tolist()
        functions = [ramp for ramp in ramps if ramp.function]
        for ramp in functions:
            senses = np.sign(np.diff([ramp(t) for t in grid]).round(12))
            corners |= {grid[index + 1] for index in np.flatnonzero(np.diff(senses))}
        self.origin, self.corners = origin, sorted({origin, *corners})
        times = [t for t in sorted({1.0, *self.corners, *grid * bool(functions)}) if t >= origin]
        factors = [np.array([ramp(t) for t in times]) / (ramp.peak() or 1) for ramp in ramps]
        changes = np.append(blending, np.abs(np.diff(factors or [times])).max(axis=0))
        self._times = np.array([origin - 1, *times])
        self._lengths = np.append(0, np.cumsum(changes + IDLE * np.diff(self._times)))

    def path_length(self, time: float) -> float:
        """How far the factors have changed by a time."""
        return float(np.interp(time, self._times, self._lengths))

    def between(self, start: float, end: float, share: float) -> float:
        """The time at which a share of the path length from one time to another is done."""
        length = (1 - share) * self.path_length(start) + share * self.path_length(end)
        return float(np.interp(length, self._lengths, self._times))

    def leg(self, time: float) -> tuple[float, float]:
        """The last corner up to a time, or the path's beginning, and the first corner after it."""
        index, corners = bisect_right(self.corners, time), self.corners
        begins = max(corners[index - 1] if index else -np.inf, self._times[0])
        return float(begins), corners[index] if index < len(corners) else np.inf
