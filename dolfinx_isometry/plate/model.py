"""What the user says about a plate: plain data that knows no solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plate.energy import Energy
from dolfinx_isometry.plate.imperfection import Imperfection
from dolfinx_isometry.plate.joints import Mass, RigidPart, Tie
from dolfinx_isometry.plate.loads import AreaLoad, EdgeLoad, PointLoad
from dolfinx_isometry.plate.material import Material, Region
from dolfinx_isometry.plate.obstacles import Obstacle
from dolfinx_isometry.plate.ramps import Ramp, RampLike
from dolfinx_isometry.plate.springs import Foundation, Spring
from dolfinx_isometry.plate.supports import Clamp, Pin, Symmetry
from dolfinx_isometry.plate.values import (
    Field,
    Vector,
    check_degrees,
    check_field,
    check_friction,
    finite,
    varies,
)
from dolfinx_isometry.sheet import Selector, Sheet

NEEDS_STRETCHING = {
    "rigid_parts": "a rigid part",
    "ties": "a tie",
    "imperfection": "an imperfection",
    "self_contact": "self-contact",
}
"""The parts of a plate that the isometric model refuses, with their names in a message."""


@dataclass(frozen=True, eq=False)
class Crease:
    """An interior line whose sides stay joined, and turn about it.

    Attributes:
        stiffness: Moment per length and radian. Zero is a free hinge.
        degrees: The rest angle, beyond any fold that the mesh has there. Positive folds both
            sides towards the positive side, which on a level sheet is +z.
    """

    on: Selector
    _: KW_ONLY
    stiffness: float = 0.0
    degrees: float = 0.0
    ramp: RampLike = None

    def __post_init__(self) -> None:
        Ramp.of(self.ramp)
        if finite("a crease's stiffness", self.stiffness) < 0:
            raise InputError(f"a crease's stiffness must not be negative, not {self.stiffness!r}")
        check_degrees("a crease's degrees", self.degrees)


@dataclass(frozen=True, eq=False)
class Plate:
    """A sheet with its materials, supports, creases, loads and obstacles, all at load factor 1.

    Attributes:
        force: Per unit area, fixed in direction.
        pressure: Along the deformed normal, towards the positive side.
        gravity: An acceleration, which acts on density times thickness.
        temperature: A rise, which acts on the material's expansion.
        ramp: Of the force, the pressure, gravity and the temperature.
        self_contact, self_friction: Whether the sheet's faces stop each other, and Coulomb's
            coefficient between them.
    """

    sheet: Sheet
    _: KW_ONLY
    material: Material = field(default_factory=Material)
    supports: Sequence[Clamp | Pin | Symmetry] = ()
    force: Field = (0.0, 0.0, 0.0)
    edge_loads: Sequence[EdgeLoad] = ()
    obstacles: Sequence[Obstacle] = ()
    regions: Sequence[Region] = ()
    creases: Sequence[Crease] = ()
    area_loads: Sequence[AreaLoad] = ()
    point_loads: Sequence[PointLoad] = ()
    pressure: Field = 0.0
    gravity: Vector | None = None
    temperature: Field = 0.0
    ramp: RampLike = None
    springs: Sequence[Spring] = ()
    foundations: Sequence[Foundation] = ()
    energies: Sequence[Energy] = ()
    rigid_parts: Sequence[RigidPart] = ()
    ties: Sequence[Tie] = ()
    masses: Sequence[Mass] = ()
    imperfection: Imperfection | None = None
    self_contact: bool = False
    self_friction: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.sheet, Sheet):
            raise InputError(
                "a plate needs a Sheet: use rectangle(...), read_mesh(...) or "
                f"Sheet(mesh, facet_tags), not a {type(self.sheet).__name__}"
            )
        if not isinstance(self.material, Material):
            raise InputError(f"material must be a Material, not {self.material!r}")
        check_field("force", self.force, (3,))
        check_field("pressure", self.pressure, ())
        Ramp.of(self.ramp)
        _check_list("supports", self.supports, Clamp | Pin | Symmetry, "Clamp or Pin or Symmetry")
        _check_list("edge_loads", self.edge_loads, EdgeLoad, "EdgeLoad")
        _check_list(
            "obstacles", self.obstacles, Obstacle, "Plane, Sphere, Cylinder or SignedDistance"
        )
        _check_list("springs", self.springs, Spring, "Spring")
        _check_list("foundations", self.foundations, Foundation, "Foundation")
        _check_list("regions", self.regions, Region, "Region")
        _check_list("creases", self.creases, Crease, "Crease")
        _check_list("area_loads", self.area_loads, AreaLoad, "AreaLoad")
        _check_list("point_loads", self.point_loads, PointLoad, "PointLoad")
        _check_list("energies", self.energies, Energy, "Energy")
        _check_list("rigid_parts", self.rigid_parts, RigidPart, "RigidPart")
        _check_list("ties", self.ties, Tie, "Tie")
        _check_list("masses", self.masses, Mass, "Mass")
        if not isinstance(self.imperfection, Imperfection | None):
            raise InputError(f"imperfection must be an Imperfection, not {self.imperfection!r}")
        check_contact(self.self_contact, self.self_friction)
        for name, words in NEEDS_STRETCHING.items():
            if getattr(self, name):
                check_extensible(words, self.material)
        check_gravity(self.gravity, self.materials, has_masses(self.masses, self.rigid_parts))
        check_temperature(self.temperature, self.materials)

    @property
    def materials(self) -> list[Material]:
        """The plate's own material, and then that of each region."""
        materials = [self.material]
        for index, region in enumerate(self.regions):
            try:
                materials.append(region.applied_to(self.material))
            except InputError as error:
                raise InputError(f"region {index}: {error}") from None
        return materials


def check_extensible(what: str, material: Material) -> None:
    """Refuse something that only an extensible sheet can have."""
    if not material.extensible:
        raise InputError(f"{what} needs an extensible material: set extensible = true")


def check_contact(self_contact: object, friction: float) -> None:
    """Check the keys of self-contact."""
    if not isinstance(self_contact, bool | np.bool_):
        raise InputError(f"self must be true or false, not {self_contact!r}")
    check_friction(friction)
    if friction and not self_contact:
        raise InputError("friction between faces needs self-contact. An obstacle has its own key")


def has_masses(masses: Sequence[Mass], parts: Sequence[RigidPart]) -> bool:
    """Whether there is any mass besides the sheet's own."""
    return bool(masses) or any(each.mass or any(each.inertia) for each in parts)


def knows_its_mass(materials: Sequence[Material], added: bool) -> bool:
    """Whether every material has a density, or none has and `added` masses stand in for them."""
    weightless = not any(layer.density for each in materials for layer in each.stack)
    return all(each.mass for each in materials) or (added and weightless)


def check_gravity(gravity: Vector | None, materials: Sequence[Material], added: bool) -> None:
    """Refuse gravity on a sheet whose weight is not known everywhere."""
    if gravity is not None:
        finite("gravity", gravity, (3,))
        if not knows_its_mass(materials, added):
            layered = ", in every layer" * any(each.layers for each in materials)
            raise InputError(f"gravity needs the material's density{layered}")


def check_temperature(temperature: Field, materials: Sequence[Material]) -> None:
    """Refuse a temperature that could do nothing."""
    check_field("temperature", temperature, ())
    if varies(temperature) or temperature:
        if not materials[0].extensible:
            raise InputError("temperature needs an extensible material: an isometry cannot stretch")
        if all(layer.expansion is None for each in materials for layer in each.stack):
            raise InputError("temperature needs an expansion, in the material or in a layer")


def _check_list(name: str, items: Any, kind: Any, words: str) -> None:
    if not isinstance(items, Sequence) or not all(isinstance(item, kind) for item in items):
        raise InputError(f"{name} must be a list of {words}, not {items!r}")
