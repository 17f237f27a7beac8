"""What a mesh cannot say of itself: whether it stands for something smooth, and its side."""

from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.sheet.geometry.outline import CORNER

# The most that a vertex may turn by, if it is to be smoothed unasked.
GENTLE_DEGREES = 20
# So that rounding does not decide for a polygon that turns by just the limit.
_SLACK = 1e-3


@dataclass(frozen=True)
class Choices:
    """The `smooth` and `side` of `read_mesh`. The defaults take the cells as they are.

    Attributes:
        guesses: Whether gentle runs are smoothed if `smooth` is None.
        by_bays: Whether each bay between ribs has its own positive side, as up to format 3.
    """

    smooth: bool | None = False
    side: str | None = None
    guesses: bool = True
    by_bays: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.smooth, bool | np.bool_ | None):
            raise InputError(f"smooth must be true or false, not {self.smooth!r}")
        if not isinstance(self.side, str | None) or self.side not in (None, "file", "outside"):
            raise InputError(f'side must be "file" or "outside", not {self.side!r}')

    @property
    def limit(self) -> float:
        """The largest turn that is smoothed, in radians, or 0."""
        if self.smooth is None and self.guesses:
            return np.radians(GENTLE_DEGREES) + _SLACK
        return CORNER if self.smooth else 0.0

    def remarks(self, what: str) -> tuple[list[str], list[str]]:
        """The notes and the warnings for a sheet of which this was rebuilt, if anything was."""
        if self.smooth and not what:
            return [
                "smooth = true rebuilt nothing, so the cells are solved as they are. It takes a "
                "first-order mesh with three turns or more in a row, or two between even facets, "
                f"of at most {np.degrees(CORNER):.0f} degrees each."
            ], []
        if not what or self.smooth:
            return [f"A smooth {what} was rebuilt from the vertices."] * bool(what), []
        return [], [
            f"The mesh seems to stand for a smooth {what}, which was rebuilt from its vertices "
            f"where three or more in a row turn by at most {GENTLE_DEGREES} degrees. Set "
            "smooth = true if that is right, or smooth = false to keep its facets and corners."
        ]


# How format 3 and those before it read every mesh.
FORMER = Choices(by_bays=True)
