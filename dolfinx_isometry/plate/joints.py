"""Rigid parts, ties between sheets, and added masses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.ramps import Ramp, RampLike
from dolfinx_isometry.plate.supports import Rotation, held_components
from dolfinx_isometry.plate.values import (
    Vector,
    check_place,
    direction,
    finite,
    points_of,
    positive,
)
from dolfinx_isometry.sheet import Selector


@dataclass(frozen=True, eq=False)
class RigidPart:
    """Edges or cells that move as one rigid body.

    Attributes:
        centre: Its point of reference. By default that is its centroid.
        hold: The components of the centre's position that are held.
        hold_rotation: Two axes, so that it turns only about the third, or all three.
        displacement, rotation: What is prescribed for the motions that are held.
        force, moment: Totals at the centre, which are fixed in direction.
        mass, inertia: At the centre, besides that of its cells. The inertia is about x, y and z.
    """

    on: Selector
    _: KW_ONLY
    centre: Vector | None = None
    hold: str = ""
    hold_rotation: str = ""
    displacement: Vector = (0.0, 0.0, 0.0)
    rotation: Rotation | None = None
    force: Vector = (0.0, 0.0, 0.0)
    moment: Vector = (0.0, 0.0, 0.0)
    mass: float = 0.0
    inertia: Vector = (0.0, 0.0, 0.0)
    ramp: RampLike = None

    def __post_init__(self) -> None:
        Ramp.of(self.ramp)
        for name in ("hold", "hold_rotation"):
            object.__setattr__(self, name, held_components(getattr(self, name), name))
        if len(self.hold_rotation) == 1:
            raise InputError(
                "hold_rotation needs two axes or all three, since turns about two axes add up to "
                "one about the third"
            )
        if self.centre is not None:
            finite("centre", self.centre, (3,))
        for name in ("force", "moment"):
            finite(name, getattr(self, name), (3,))
        for name, shape in (("mass", ()), ("inertia", (3,))):
            if (finite(name, getattr(self, name), shape) < 0).any():
                raise InputError(f"{name} must not be negative, not {getattr(self, name)!r}")
        if (moved := finite("displacement", self.displacement, (3,))).any() and not (
            moved @ self.held
        ).any():
            raise InputError(
                f'displacement would do nothing, since hold = "{self.hold}" leaves its '
                "direction free"
            )
        if not isinstance(self.rotation, Rotation | None):
            raise InputError(f"rotation must be a Rotation(axis, degrees), not {self.rotation!r}")
        if self.rotation and not (direction("axis", self.rotation.axis) @ self.held_axes).any():
            raise InputError(
                f'rotation would do nothing, since hold_rotation = "{self.hold_rotation}" leaves '
                "its axis free"
            )

    @property
    def held(self) -> Array:
        """The projection on the held components of the centre."""
        return np.diag([float(axis in self.hold) for axis in "xyz"])

    @property
    def held_axes(self) -> Array:
        """The projection on the axes about which it cannot turn freely."""
        return np.diag([float(axis in self.hold_rotation) for axis in "xyz"])


@dataclass(frozen=True, eq=False)
class Tie:
    """A weld between parts of the sheet that have no nodes in common. It carries moments too.

    Attributes:
        on: Edges, which are welded to the nearest points of other cells.
        at, radius: In place of `on`, spot welds of this radius between the two nearest layers.
        to: The cells to weld to. By default, those of any other piece.
        reach: The widest gap to bridge. By default, ten thicknesses.
    """

    on: Selector | None = None
    _: KW_ONLY
    to: Selector | None = None
    at: Vector | Sequence[Vector] | None = None
    radius: float | None = None
    reach: float | None = None

    def __post_init__(self) -> None:
        check_place("a tie", self.on, self.at)
        if (self.at is None) != (self.radius is None):
            raise InputError("a spot weld needs both at and radius, and a tie on edges has neither")
        for name in ("radius", "reach"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))

    @property
    def points(self) -> Array:
        """The points of `at`, as rows. There are none if `on` is used."""
        return points_of(self.at)


@dataclass(frozen=True, eq=False)
class Mass:
    """An added mass, which has weight and inertia but no stiffness.

    Attributes:
        at: A point of the sheet at rest, or a list of them, each of which gets the mass.
        on: Edges or cells that it is spread over, or a group of points, in place of `at`.
    """

    at: Vector | Sequence[Vector] | None = None
    _: KW_ONLY
    on: Selector | None = None
    mass: float

    def __post_init__(self) -> None:
        check_place("a mass", self.on, self.at)
        positive("mass", self.mass)

    @property
    def points(self) -> Array:
        """The points of `at`, as rows. There are none if `on` is used."""
        return points_of(self.at)
