"""Loads on lines, on some of the cells, and at points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.ramps import Ramp, RampLike
from dolfinx_isometry.plate.values import (
    Field,
    Vector,
    check_field,
    check_place,
    finite,
    points_of,
)
from dolfinx_isometry.sheet import Selector


@dataclass(frozen=True, eq=False)
class EdgeLoad:
    """A load per unit length on part of the boundary, or on an interior line.

    Attributes:
        force: Fixed in direction.
        moment: About the deformed edge. Positive curls the sheet towards its positive side.
        total_force, total_moment: The resultant, about the centroid, of a traction that is linear
            in the position. The part of the moment about a straight edge is a uniform `moment`.
    """

    on: Selector
    _: KW_ONLY
    force: Field = (0.0, 0.0, 0.0)
    moment: Field = 0.0
    total_force: Vector = (0.0, 0.0, 0.0)
    total_moment: Vector = (0.0, 0.0, 0.0)
    ramp: RampLike = None

    def __post_init__(self) -> None:
        Ramp.of(self.ramp)
        check_field("an edge load's force", self.force, (3,))
        check_field("an edge load's moment", self.moment, ())
        _check_totals(self)


@dataclass(frozen=True, eq=False)
class AreaLoad:
    """A load per unit area on some cells, which are selected as for a `Region`.

    Attributes:
        force: Fixed in direction.
        pressure: Along the deformed normal, towards the positive side.
        total_force, total_moment: The resultant, about the centroid, of a traction that is linear
            in the position.
    """

    on: Selector
    _: KW_ONLY
    force: Field = (0.0, 0.0, 0.0)
    pressure: Field = 0.0
    total_force: Vector = (0.0, 0.0, 0.0)
    total_moment: Vector = (0.0, 0.0, 0.0)
    ramp: RampLike = None

    def __post_init__(self) -> None:
        Ramp.of(self.ramp)
        check_field("an area load's force", self.force, (3,))
        check_field("an area load's pressure", self.pressure, ())
        _check_totals(self)


@dataclass(frozen=True, eq=False)
class PointLoad:
    """A force, fixed in direction, on each of some points.

    Attributes:
        at: A point anywhere on the sheet at rest, or a list of them.
        on: A group of points, in place of `at`.
    """

    at: Vector | Sequence[Vector] | None = None
    _: KW_ONLY
    on: Selector | None = None
    force: Vector
    ramp: RampLike = None

    def __post_init__(self) -> None:
        Ramp.of(self.ramp)
        check_place("a point load", self.on, self.at)
        finite("a point load's force", self.force, (3,))

    @property
    def points(self) -> Array:
        """The points of `at`, as rows. There are none if `on` is used."""
        return points_of(self.at)


def _check_totals(load: EdgeLoad | AreaLoad) -> None:
    finite("total_force", load.total_force, (3,))
    finite("total_moment", load.total_moment, (3,))
