"""What the user says about a plate: plain data that knows no solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import ufl

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plate.values import (
    Field,
    Vector,
    check_field,
    direction,
    finite,
    positive,
    varies,
)
from dolfinx_isometry.sheet import Selector, Sheet


@dataclass(frozen=True, eq=False)
class Material:
    """An isotropic material.

    Attributes:
        bending_stiffness: D, in units of energy.
        poisson_ratio: It acts only on a preferred curvature and on the reported moments.
        curvature: A bilayer's preferred curvature, symmetric 2×2. Positive curls towards +z.
    """

    bending_stiffness: float = 1.0
    _: KW_ONLY
    poisson_ratio: float = 0.0
    curvature: Field | None = None

    def __post_init__(self) -> None:
        positive("bending_stiffness", self.bending_stiffness)
        _check_poisson_ratio(self.poisson_ratio)
        if self.curvature is not None:
            check_field("curvature", self.curvature, (2, 2))
            if not varies(self.curvature):
                matrix = np.asarray(self.curvature, dtype=float)
                if abs(matrix[0, 1] - matrix[1, 0]) > 1e-12 * np.abs(matrix).max():
                    raise InputError(f"curvature must be symmetric, not {self.curvature!r}")

    @classmethod
    def elastic(
        cls,
        *,
        youngs_modulus: float,
        poisson_ratio: float,
        thickness: float,
        curvature: Field | None = None,
    ) -> Material:
        """The material with D = E t³ / (12 (1 − ν²))."""
        _check_poisson_ratio(poisson_ratio)
        t = positive("thickness", thickness)
        stiffness = positive("youngs_modulus", youngs_modulus) * t * t * t
        stiffness /= 12 * (1 - poisson_ratio**2)
        return cls(stiffness, poisson_ratio=poisson_ratio, curvature=curvature)


def _check_poisson_ratio(value: float) -> None:
    if not -1 < finite("poisson_ratio", value) <= 0.5:
        raise InputError(f"poisson_ratio must be above -1 and at most 0.5, not {value!r}")


@dataclass(frozen=True, eq=False)
class Rotation:
    """A right-handed turn of a supported edge about its centre. It may exceed a full turn."""

    axis: Vector
    degrees: float

    def __post_init__(self) -> None:
        direction("the rotation's axis", self.axis)
        finite("the rotation's degrees", self.degrees)


@dataclass(frozen=True, eq=False)
class Support:
    """A held part of the boundary, which is first rotated and then displaced."""

    on: Selector
    _: KW_ONLY
    displacement: Field = (0.0, 0.0, 0.0)
    rotation: Rotation | None = None

    def __post_init__(self) -> None:
        check_field("displacement", self.displacement, (3,))
        if not isinstance(self.rotation, Rotation | None):
            raise InputError(f"rotation must be a Rotation(axis, degrees), not {self.rotation!r}")


@dataclass(frozen=True, eq=False)
class Clamp(Support):
    """Holds an edge's position and slope.

    Attributes:
        slope: The deformed outward normal ∇y·n, a unit vector, for data that no rigid
            rotation describes. By default it is the flat sheet's normal, rotated.
    """

    _: KW_ONLY
    slope: Field | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.slope is not None:
            check_field("slope", self.slope, (3,))


@dataclass(frozen=True, eq=False)
class Pin(Support):
    """Holds an edge's position and leaves its slope free."""


@dataclass(frozen=True, eq=False)
class EdgeLoad:
    """A load per unit length on part of the boundary.

    Attributes:
        force: Fixed in direction.
        moment: About the deformed edge. Positive curls the sheet towards +z.
    """

    on: Selector
    _: KW_ONLY
    force: Field = (0.0, 0.0, 0.0)
    moment: Field = 0.0

    def __post_init__(self) -> None:
        check_field("an edge load's force", self.force, (3,))
        check_field("an edge load's moment", self.moment, ())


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


@dataclass(frozen=True, eq=False)
class Plate:
    """A sheet with its material, supports, loads and obstacles, all at load factor 1.

    Attributes:
        force: Per unit area, fixed in direction.
    """

    sheet: Sheet
    _: KW_ONLY
    material: Material = field(default_factory=Material)
    supports: Sequence[Clamp | Pin] = ()
    force: Field = (0.0, 0.0, 0.0)
    edge_loads: Sequence[EdgeLoad] = ()
    obstacles: Sequence[Obstacle] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.sheet, Sheet):
            raise InputError(
                "a plate needs a Sheet: use rectangle(...), read_mesh(...) or "
                f"Sheet(mesh, facet_tags), not a {type(self.sheet).__name__}"
            )
        if not isinstance(self.material, Material):
            raise InputError(f"material must be a Material, not {self.material!r}")
        check_field("force", self.force, (3,))
        _check_list("supports", self.supports, Clamp | Pin, "Clamp or Pin")
        _check_list("edge_loads", self.edge_loads, EdgeLoad, "EdgeLoad")
        _check_list("obstacles", self.obstacles, Obstacle, "Plane, Sphere or SignedDistance")


def _check_list(name: str, items: Any, kind: Any, words: str) -> None:
    if not isinstance(items, Sequence) or not all(isinstance(item, kind) for item in items):
        raise InputError(f"{name} must be a list of {words}, not {items!r}")
