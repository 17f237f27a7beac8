"""The corners of the ramps, where a load path must stop, and the path's length between them."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from dolfinx_isometry.plate.ramps import Ramp

# A ramp that is a function is sampled at this many steps from 0 to 1, to find where it turns.
RAMP_SAMPLES = 2000
# The path length per unit time while no load changes, which keeps the map between them invertible.
IDLE = 1e-9


class Timetable:
    """The map between a load path's time and its length, in which load steps are measured.

    From `origin` on, the time is the load factor. In the unit of time before it, the loads of an
    earlier solution are blended out. The path length adds up the change of whichever ramp changes
    fastest, as a share of that ramp's peak.

    Args:
        blending: The path length of the unit of time before `origin`.

    Attributes:
        corners: The origin, and the times at which a ramp bends, or a function turns or rests.
    """

    def __init__(self, ramps: Sequence[Ramp], origin: float = 0.0, blending: float = 0.0) -> None:
        corners = {t for ramp in ramps for t in ramp.corners}
        grid = np.linspace(0, 1, RAMP_SAMPLES + 1).tolist()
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
        """Return the path length up to a time."""
        return float(np.interp(time, self._times, self._lengths))

    def between(self, start: float, end: float, share: float) -> float:
        """Return the time at which a share of the path length from one time to another is done."""
        length = (1 - share) * self.path_length(start) + share * self.path_length(end)
        return float(np.interp(length, self._lengths, self._times))

    def leg(self, time: float) -> tuple[float, float]:
        """Return the times of the corners before and after a time. The start is a corner too."""
        index, corners = bisect_right(self.corners, time), self.corners
        begins = max(corners[index - 1] if index else -np.inf, self._times[0])
        return float(begins), corners[index] if index < len(corners) else np.inf
