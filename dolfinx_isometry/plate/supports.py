"""What holds a sheet."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.ramps import Ramp, RampLike
from dolfinx_isometry.plate.values import (
    Field,
    Vector,
    check_degrees,
    check_field,
    check_place,
    direction,
    points_of,
    varies,
)
from dolfinx_isometry.sheet import Selector


@dataclass(frozen=True, eq=False)
class Rotation:
    """A right-handed turn of a supported edge about its centre. It may exceed a full turn.

    Attributes:
        ramp: By default its support's.
    """

    axis: Vector
    degrees: float
    _: KW_ONLY
    ramp: RampLike = None

    def __post_init__(self) -> None:
        Ramp.of(self.ramp)
        direction("the rotation's axis", self.axis)
        check_degrees("the rotation's degrees", self.degrees)


@dataclass(frozen=True, eq=False, kw_only=True)
class Support:
    """A held part of the sheet, which is first rotated and then displaced.

    Attributes:
        hold: The components of the position that are held, such as "yz" for a roller.
    """

    displacement: Field = (0.0, 0.0, 0.0)
    rotation: Rotation | None = None
    hold: str = "xyz"
    ramp: RampLike = None

    def __post_init__(self) -> None:
        Ramp.of(self.ramp)
        check_field("displacement", self.displacement, (3,))
        if not isinstance(self.rotation, Rotation | None):
            raise InputError(f"rotation must be a Rotation(axis, degrees), not {self.rotation!r}")
        object.__setattr__(self, "hold", held_components(self.hold))
        if not varies(self.displacement):
            moved = np.asarray(self.displacement) != 0
            if moved.any() and not moved[self.held].any():
                raise InputError(
                    f"displacement {self.displacement!r} would do nothing, since "
                    f'hold = "{self.hold}" leaves its direction free'
                )

    @property
    def held(self) -> Array:
        """Whether each of x, y and z is held."""
        return np.array([axis in self.hold for axis in "xyz"])


@dataclass(frozen=True, eq=False)
class Clamp(Support):
    """Holds a line's slope, and the components of its position that `hold` names.

    Attributes:
        slope: The deformed outward normal ∇y·n, a unit vector, for data that no rigid
            rotation describes. By default it is that at rest, rotated.
    """

    on: Selector
    _: KW_ONLY
    slope: Field | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.slope is not None:
            check_field("slope", self.slope, (3,))


@dataclass(frozen=True, eq=False)
class Pin(Support):
    """Holds the position of a line or of points, and leaves the slope free.

    Attributes:
        at: A point anywhere on the sheet at rest, or a list of them, in place of `on`.
    """

    on: Selector | None = None
    _: KW_ONLY
    at: Vector | Sequence[Vector] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_place("a pin", self.on, self.at)
        if not self.hold:
            raise InputError('hold must name at least one component of a pin, such as "z"')

    @property
    def points(self) -> Array:
        """The points of `at`, as rows. There are none if `on` is used."""
        return points_of(self.at)


@dataclass(frozen=True, eq=False)
class Symmetry:
    """An edge in a mirror plane.

    Attributes:
        normal: The plane's. By default it is found from the edge, and the plane through a straight
            edge is perpendicular to the sheet.
    """

    on: Selector
    _: KW_ONLY
    normal: Vector | None = None

    def __post_init__(self) -> None:
        if self.normal is not None:
            direction("the mirror's normal", self.normal)


def held_components(hold: Any, name: str = "hold") -> str:
    """The letters in order, from such spellings as "zy", "Y, Z" and ["y", "z"]."""
    words = hold if isinstance(hold, list | tuple) else [hold]
    if all(isinstance(word, str) for word in words):
        letters = "".join(sorted(re.sub(r"[\s,]", "", "".join(words).lower())))
        if re.fullmatch("x?y?z?", letters):
            return letters
    raise InputError(f'{name} must be some of the letters x, y and z, such as "yz", not {hold!r}')
