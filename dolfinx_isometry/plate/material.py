"""What a sheet is made of, as a whole and in regions."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plate.values import Field, check_field, finite, positive, varies
from dolfinx_isometry.sheet import Selector


@dataclass(frozen=True, eq=False)
class Material:
    """An isotropic material.

    Attributes:
        bending_stiffness: D, in units of energy.
        poisson_ratio: In an isometric sheet it acts only on a preferred curvature and on the
            reported moments.
        curvature: A bilayer's preferred curvature, symmetric 2×2. Positive curls towards +z.
        thickness: With D, it fixes Young's modulus.
        extensible: Whether the sheet can stretch. If not, it is the isometric limit.
        density: Per volume, for gravity.
        strain: The preferred Green strain of an extensible sheet, symmetric 2×2.
    """

    bending_stiffness: float = 1.0
    _: KW_ONLY
    poisson_ratio: float = 0.0
    curvature: Field | None = None
    thickness: float | None = None
    extensible: bool = False
    density: float | None = None
    strain: Field | None = None

    def __post_init__(self) -> None:
        positive("bending_stiffness", self.bending_stiffness)
        _check_poisson_ratio(self.poisson_ratio)
        _check_given(self)
        if not isinstance(self.extensible, bool | np.bool_):
            raise InputError(f"extensible must be true or false, not {self.extensible!r}")
        if self.thickness is None and (self.extensible or self.density is not None):
            raise InputError(f"{'extensible' if self.extensible else 'density'} needs a thickness")
        if self.strain is not None and not self.extensible:
            raise InputError("strain needs an extensible material: an isometry cannot stretch")

    @classmethod
    def elastic(
        cls,
        *,
        youngs_modulus: float,
        poisson_ratio: float,
        thickness: float,
        curvature: Field | None = None,
        extensible: bool = False,
        density: float | None = None,
        strain: Field | None = None,
    ) -> Material:
        """The material with D = E t³ / (12 (1 − ν²))."""
        _check_poisson_ratio(poisson_ratio)
        section = _section(positive("thickness", thickness), poisson_ratio)
        return cls(
            positive("youngs_modulus", youngs_modulus) * section,
            poisson_ratio=poisson_ratio,
            curvature=curvature,
            thickness=thickness,
            extensible=extensible,
            density=density,
            strain=strain,
        )

    @property
    def youngs_modulus(self) -> float | None:
        """E, or None if the thickness is not known."""
        if self.thickness is None:
            return None
        return self.bending_stiffness / _section(self.thickness, self.poisson_ratio)


@dataclass(frozen=True, eq=False)
class Region:
    """Cells whose material differs from the plate's in the keys that are given.

    Where regions overlap, the last one alone counts.

    Attributes:
        on: A group of cells, `{"box": ...}` or a function of their barycentres, or a list.
    """

    on: Selector
    _: KW_ONLY
    bending_stiffness: float | None = None
    youngs_modulus: float | None = None
    poisson_ratio: float | None = None
    thickness: float | None = None
    curvature: Field | None = None
    density: float | None = None
    strain: Field | None = None

    def __post_init__(self) -> None:
        if self.bending_stiffness is not None and self.youngs_modulus is not None:
            raise InputError("give a region bending_stiffness or youngs_modulus, but not both")
        for name in ("bending_stiffness", "youngs_modulus"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if self.poisson_ratio is not None:
            _check_poisson_ratio(self.poisson_ratio)
        _check_given(self)

    def applied_to(self, material: Material) -> Material:
        """The region's material. A new thickness or Poisson's ratio keeps Young's modulus."""
        given: dict[str, Any] = {
            name: value for name, value in vars(self).items() if value is not None and name != "on"
        }
        modulus = given.pop("youngs_modulus", material.youngs_modulus)
        changed = replace(material, **given)
        reshaped = (self.youngs_modulus, self.thickness, self.poisson_ratio) != (None, None, None)
        if self.bending_stiffness is not None or not reshaped:
            return changed
        if changed.thickness is None:
            if modulus is not None:
                raise InputError("youngs_modulus needs a thickness, in the region or the material")
            return changed
        if modulus is None:
            raise InputError(
                "a region's thickness cannot set its stiffness without youngs_modulus, in the "
                "region or the material"
            )
        section = _section(changed.thickness, changed.poisson_ratio)
        return replace(changed, bending_stiffness=modulus * section)


def _section(thickness: float, poisson_ratio: float) -> float:
    """D over E."""
    return thickness * thickness * thickness / (12 * (1 - poisson_ratio**2))


def _check_poisson_ratio(value: float) -> None:
    if not -1 < finite("poisson_ratio", value) <= 0.5:
        raise InputError(f"poisson_ratio must be above -1 and at most 0.5, not {value!r}")


def _check_given(part: Material | Region) -> None:
    """Check the data that both may leave out."""
    for name in ("thickness", "density"):
        if getattr(part, name) is not None:
            positive(name, getattr(part, name))
    if part.thickness is not None and not 0 < _section(float(part.thickness), 0.0) < np.inf:
        raise InputError(f"thickness must have a finite cube above zero, not {part.thickness!r}")
    for name in ("curvature", "strain"):
        value = getattr(part, name)
        if value is not None:
            check_field(name, value, (2, 2))
        if value is not None and not varies(value):
            matrix = np.asarray(value, dtype=float)
            if abs(matrix[0, 1] - matrix[1, 0]) > 1e-12 * np.abs(matrix).max():
                raise InputError(f"{name} must be symmetric, not {value!r}")
            # The preferred metric is I + 2 strain.
            if name == "strain" and np.linalg.eigvalsh(matrix)[0] <= -0.5:
                raise InputError(f"strain must be above -0.5, where no length is left: {value!r}")
