"""Rigid bodies that a sheet may touch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import ufl

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plate.values import Vector, direction, finite, positive


@dataclass(frozen=True, eq=False)
class Plane:
    """A rigid, frictionless half-space. The normal points to the allowed side."""

    point: Vector
    normal: Vector

    def __post_init__(self) -> None:
        finite("the plane's point", self.point, (3,))
        direction("the plane's normal", self.normal)


@dataclass(frozen=True, eq=False)
class Sphere:
    """A rigid, frictionless ball."""

    centre: Vector
    radius: float

    def __post_init__(self) -> None:
        finite("the sphere's centre", self.centre, (3,))
        positive("the sphere's radius", self.radius)


@dataclass(frozen=True, eq=False)
class SignedDistance:
    """A rigid, frictionless body of any shape.

    Attributes:
        distance: Maps a UFL point in space to its distance from the body, negative inside.
    """

    distance: Callable[[ufl.core.expr.Expr], ufl.core.expr.Expr]

    def __post_init__(self) -> None:
        if not callable(self.distance) or isinstance(self.distance, ufl.core.expr.Expr):
            raise InputError("a signed distance must be a function from a UFL point to a number")


Obstacle = Plane | Sphere | SignedDistance
