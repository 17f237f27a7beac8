"""Motion in time: its settings, and what the ramps mean in it."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, is_dataclass, replace
from typing import TypeVar

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plate.material import Region
from dolfinx_isometry.plate.obstacles import Movable
from dolfinx_isometry.plate.ramps import Ramp, RampLike
from dolfinx_isometry.plate.supports import Rotation
from dolfinx_isometry.plate.values import Field, check_field, finite, positive, varies

SUDDEN = Ramp(((0.0, 0.0), (0.0, 1.0), (1.0, 1.0)))
"""The default ramp of a load in a motion, which acts in full from the start."""

T = TypeVar("T")


@dataclass(frozen=True)
class Dynamics:
    """A motion in time, in which the load factor t is the time over `duration`.

    Attributes:
        damping: Rayleigh's α and β, which multiply the mass and the elastic stiffness.
        velocity: At the start. By default that of a `start` which was moving, or else none.
        step: A fixed time step. By default the steps adapt to `accuracy`.
    """

    duration: float
    _: KW_ONLY
    damping: Sequence[float] = (0.0, 0.0)
    velocity: Field | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        positive("duration", self.duration)
        if (finite("damping", self.damping, (2,)) < 0).any():
            raise InputError(f"damping must not be negative, not {self.damping!r}")
        if self.velocity is not None:
            check_field("velocity", self.velocity, (3,))
        if self.step is not None:
            positive("step", self.step)


def _is_driven(part: object) -> bool:
    """Return whether a part's ramp scales a prescribed displacement or rotation."""
    moved = getattr(part, "displacement", 0.0)
    if isinstance(part, Movable) or varies(moved):
        return True
    turned = getattr(part, "rotation", None) or getattr(part, "slope", None) is not None
    return bool(turned or np.any(moved))


def _with_ramps(part: T, new: Callable[[RampLike, bool], RampLike]) -> T:
    """Return a plate, or a part of one, with each ramp replaced by new(ramp, is driven)."""
    if isinstance(part, list | tuple) and any(hasattr(each, "ramp") for each in part):
        return [_with_ramps(each, new) for each in part]  # type: ignore[return-value]
    if not (is_dataclass(part) and hasattr(part, "ramp")):
        return part
    found = {name: _with_ramps(value, new) for name, value in vars(part).items()}
    changes = {name: value for name, value in found.items() if value is not getattr(part, name)}
    # A rotation takes its support's ramp, and a region the material's.
    if part.ramp is not None or not isinstance(part, Rotation | Region):
        changes["ramp"] = new(part.ramp, isinstance(part, Rotation) or _is_driven(part))
    return replace(part, **changes)  # type: ignore[type-var]


def in_time(plate: T) -> T:
    """Return a plate whose loads act at once by default. What is driven still moves evenly."""

    def history(ramp: RampLike, is_driven: bool) -> RampLike:
        if is_driven and Ramp.of(ramp).jumps:
            raise InputError(
                "a support, a rigid part or an obstacle cannot jump, which takes an infinite "
                "speed: give its ramp two different times"
            )
        return SUDDEN if ramp is None and not is_driven else ramp

    return _with_ramps(plate, history)


def at_the_start(plate: T) -> T:
    """Return a plate whose loads at t = 1 are the given one's at t = 0."""
    return _with_ramps(plate, lambda ramp, _: [[0, 0], [1, Ramp.of(ramp)(0.0)]])
