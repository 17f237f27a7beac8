"""When two points count as one, and how a point is written in a message."""

from collections.abc import Iterable

# A share of the sheet's size, which is the longer side of the box around it.
TOLERANCE = 1e-6


def place(point: Iterable[float]) -> str:
    """A point as it appears in messages."""
    return "(" + ", ".join(f"{value + 0.0:.7g}" for value in point) + ")"
