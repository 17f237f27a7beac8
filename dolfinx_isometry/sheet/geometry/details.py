"""What every rank knows of a sheet, whichever cells it holds."""

from dataclasses import dataclass, field, replace

import numpy as np

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.groups import Group
from dolfinx_isometry.sheet.geometry.quadrics import WIDTH

# The format of the release that last changed how a mesh, a drawing or a selector is read.
RULES = 4


def point_type(dimension: int) -> np.dtype:
    """The record for a member of a group of points, with so many coordinates."""
    return np.dtype([("group", "<i8"), ("at", "<f8", (dimension,)), ("alone", "?")])


@dataclass(frozen=True)
class Surface:
    """What holds for the whole of a sheet's surface. The defaults are for a plane of constant z.

    Attributes:
        quadrics: The rows that patches refer to.
        normal: The positive unit normal, if the sheet is flat.
        facet_angle: The typical angle between facets that seem to stand for a smooth surface.
        fold_length: Of the other edges at which two cells meet at an angle.
        junction_length: Of the edges that have three cells or more.
        parts: How many parts were given a positive side, each by itself.
        outward: For how many of those it is their outside.
    """

    quadrics: Array = field(default_factory=lambda: np.zeros((0, WIDTH)))
    normal: tuple[float, ...] | None = (0.0, 0.0, 1.0)
    facet_angle: float = 0.0
    fold_length: float = 0.0
    junction_length: float = 0.0
    parts: int = 1
    outward: int = 0

    def scaled(self, factor: float) -> "Surface":
        """With every length multiplied."""
        quadrics = self.quadrics * np.where(np.arange(WIDTH) < 4, factor, 1)
        folds, junctions = factor * self.fold_length, factor * self.junction_length
        return replace(self, quadrics=quadrics, fold_length=folds, junction_length=junctions)


@dataclass(frozen=True)
class Details:
    """The part of a sheet that is the same on every rank.

    Attributes:
        groups: In the order in which marks and points count them.
        elevation: The z of a sheet with two coordinates.
        notes: Sentences on what was changed to make the mesh usable.
        points: A `point_type` for each member of a group of points. It is alone if it lies on no
            edge that its group spans.
        cut: Whether seams were kept apart.
        adapted: Whether the cells were refined from the user's own, so that they have origins.
        unknown_gap: The area between the first polygon and the smooth outline that it seems to
            follow where no curve is known, or a curve that was given up, over the sheet's area.
        recipe: A digest of the case's shape or drawing and its options, if it was meshed here.
        surface: What holds for the whole of its surface.
        warnings: Sentences on what was guessed or dropped, where that may change the answer.
        rebuilt: Whether a smooth outline or surface was rebuilt from the vertices.
        cornered: Whether what seems to be a round hole or notch was left a polygon, unasked.
        overruled: A note for a plate that depends on its side, if that is not its cells' own.
        rules: Those that the sheet was first read by, which are older if it was stored then.
        stands_for: The whole fingerprint of today's reading, if this older one takes its place.
    """

    groups: tuple[Group, ...] = ()
    elevation: float = 0.0
    notes: tuple[str, ...] = ()
    points: Array = field(default_factory=lambda: np.zeros(0, dtype=point_type(2)))
    cut: bool = False
    adapted: bool = False
    unknown_gap: float = 0.0
    recipe: str = ""
    surface: Surface = field(default_factory=Surface)
    warnings: tuple[str, ...] = ()
    rebuilt: bool = False
    cornered: bool = False
    overruled: str = ""
    rules: int = RULES
    stands_for: str = ""

    @property
    def dimension(self) -> int:
        """How many coordinates the points have: 2 in a plane of constant z, and 3 in space."""
        return self.points["at"].shape[1]
