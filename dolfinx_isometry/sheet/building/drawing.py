"""The lines that describe a flat sheet, whether they come from a file or from a built-in shape."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.sheet.geometry.arcs import Arcs, fit

# Where lines coincide, the earlier kind counts. A "line" is only a group, and does nothing.
KINDS = ("outline", "hole", "cut", "mountain", "valley", "hinge", "facet", "line")
SEVERING, FOLDING = KINDS[:3], KINDS[3:6]
# A fold's group is named by its angle, so that the angle is stored wherever the sheet is.
FOLD_GROUP = re.compile(r"(mountain|valley)(?: (\d+(?:\.\d+)?))?", re.IGNORECASE)
MOST_LINES = 50_000


@dataclass(frozen=True)
class Label:
    """What a line is: one of `KINDS`, the groups that it names, and a fold's unsigned angle.

    It is `guessed` if only the line's colour gave the kind, and `painted` if it is the edge of a
    fill, with sheet on exactly one side.
    """

    kind: str
    names: tuple[str | int, ...] = ()
    degrees: float = 180.0
    guessed: bool = False
    painted: bool = False

    @property
    def fold(self) -> str | None:
        """The group of the folds that are alike, such as "valley 90"."""
        angle = f"{self.degrees:.4f}".rstrip("0").rstrip(".")
        return f"{self.kind} {angle}" if self.kind in ("mountain", "valley") else None


@dataclass
class Drawing:
    """Labelled lines and arcs, in the order in which they were drawn.

    Attributes:
        rows: The start, end and angle of each, as in `Arcs`.
        left_out: How many things of each description were passed over.
        elevation: The z of the drawing's plane.
    """

    rows: list[tuple[complex, complex, float]] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    elevation: float = 0.0
    warnings: list[str] = field(default_factory=list)

    def add(self, rows: Iterable[tuple[complex, complex, float]], label: Label) -> None:
        """Add lines and arcs, but for those of no length."""
        for start, end, angle in rows:
            if not max(abs(start), abs(end)) < 1e30 or not np.isfinite(start + end + angle):
                raise InputError("a line has a coordinate that is not finite, or is above 1e30")
            if start != end:
                self.rows.append((start, end, angle))
                self.labels.append(label)
            check_lines(len(self.rows))

    def add_polyline(self, points: Iterable[complex], label: Label) -> None:
        """Add straight lines through the points."""
        self.add(((start, end, 0.0) for start, end in pairwise(points)), label)

    def close(self, first: int) -> int:
        """Close the run of lines from the row `first` with a straight one. Return the next row."""
        if first < len(self.rows):
            self.add_polyline([self.rows[-1][1], self.rows[first][0]], self.labels[-1])
        return len(self.rows)

    def add_curve(self, curve: Callable[[float], complex], label: Label) -> None:
        """Add arcs that follow a smooth curve, from 0 to 1."""
        self.add(fit(curve), label)

    def arcs(self) -> Arcs:
        """The rows as arrays."""
        start, end, angle = np.array(self.rows, dtype=complex).reshape(-1, 3).T
        return Arcs(start, end, angle.real)


def rows_of(arcs: Arcs) -> list[tuple[complex, complex, float]]:
    """The start, end and angle of each arc, as a drawing holds them."""
    return list(zip(arcs.start.tolist(), arcs.end.tolist(), arcs.angle.tolist(), strict=True))


def check_lines(count: int) -> None:
    """Refuse more lines than can be joined and meshed in a few minutes."""
    if count > MOST_LINES:
        raise InputError(
            f"the drawing has more than {MOST_LINES:,} lines or crossings. Simplify it, or mesh "
            "it with another program"
        )
