"""Rigid bodies that a sheet may touch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ufl

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plate.ramps import Ramp, RampLike
from dolfinx_isometry.plate.values import Vector, check_friction, direction, finite, positive


@dataclass(frozen=True, eq=False, kw_only=True)
class Movable:
    """A body that the load factor moves by `displacement`, without turning it.

    Attributes:
        friction: Coulomb's coefficient between it and the sheet.
    """

    displacement: Vector = (0.0, 0.0, 0.0)
    friction: float = 0.0
    ramp: RampLike = None

    def __post_init__(self) -> None:
        finite("displacement", self.displacement, (3,))
        check_friction(self.friction)
        Ramp.of(self.ramp)


@dataclass(frozen=True, eq=False)
class Plane(Movable):
    """A rigid half-space. The normal points to the allowed side."""

    point: Vector
    normal: Vector

    def __post_init__(self) -> None:
        super().__post_init__()
        finite("the plane's point", self.point, (3,))
        direction("the plane's normal", self.normal)


@dataclass(frozen=True, eq=False)
class Sphere(Movable):
    """A rigid ball."""

    centre: Vector
    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        finite("the sphere's centre", self.centre, (3,))
        positive("the sphere's radius", self.radius)


@dataclass(frozen=True, eq=False)
class Cylinder(Movable):
    """A rigid rod without ends, whose axis passes through the point."""

    point: Vector
    axis: Vector
    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        finite("the cylinder's point", self.point, (3,))
        direction("the cylinder's axis", self.axis)
        positive("the cylinder's radius", self.radius)


@dataclass(frozen=True, eq=False)
class SignedDistance(Movable):
    """A rigid body of any shape.

    Attributes:
        distance: Maps a UFL point in space to its distance from the body, negative inside.
    """

    distance: Callable[[ufl.core.expr.Expr], ufl.core.expr.Expr]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.distance) or isinstance(self.distance, ufl.core.expr.Expr):
            raise InputError("a signed distance must be a function from a UFL point to a number")


Obstacle = Plane | Sphere | Cylinder | SignedDistance
SHAPES: dict[str, Any] = {"plane": Plane, "sphere": Sphere, "cylinder": Cylinder}
"""Those that a case file can hold, by their keys."""
