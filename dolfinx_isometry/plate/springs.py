"""Springs to the ground, whose stiffness is given along x, y and z."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.values import Vector, check_place, finite, points_of
from dolfinx_isometry.sheet import Selector


@dataclass(frozen=True, eq=False)
class Spring:
    """Springs along a line, per length, or one at each of some points.

    Attributes:
        on: Edges, or a group of points.
        at: A point anywhere on the sheet at rest, or a list of them, in place of `on`.
        rotation_stiffness: Moment per length and radian, about the edge.
    """

    on: Selector | None = None
    _: KW_ONLY
    at: Vector | Sequence[Vector] | None = None
    stiffness: Vector = (0.0, 0.0, 0.0)
    rotation_stiffness: float = 0.0

    def __post_init__(self) -> None:
        check_place("a spring", self.on, self.at)
        _check_stiffness("stiffness", self.stiffness, (3,))
        _check_stiffness("rotation_stiffness", self.rotation_stiffness, ())
        if self.rotation_stiffness and self.on is None:
            raise InputError("rotation_stiffness is about an edge, so it needs on, and not at")

    @property
    def points(self) -> Array:
        """The points of `at`, as rows. There are none if `on` is used."""
        return points_of(self.at)


@dataclass(frozen=True, eq=False)
class Foundation:
    """Winkler's springs per area, under all cells or some. They pull as well as push."""

    on: Selector | None = None
    _: KW_ONLY
    stiffness: Vector

    def __post_init__(self) -> None:
        _check_stiffness("stiffness", self.stiffness, (3,))


def _check_stiffness(name: str, value: object, shape: tuple[int, ...]) -> None:
    if np.any(finite(name, value, shape) < 0):
        raise InputError(f"{name} must not be negative, not {value!r}")
