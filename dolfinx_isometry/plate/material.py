"""What a sheet is made of, as a whole and in regions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plate.layers import Layer, expansion_tensor, mean_stiffness, through_thickness
from dolfinx_isometry.plate.ramps import Ramp, RampLike
from dolfinx_isometry.plate.values import (
    Field,
    Vector,
    check_field,
    check_poisson_ratio,
    check_tensor,
    direction,
    positive,
    varies,
)
from dolfinx_isometry.sheet import Selector

_NOT_BOTH = "give layers, or the sheet's own stiffness, poisson_ratio and thickness, but not both"


class _AtUnitThickness(float):
    """The bending stiffness of a material whose thickness varies, where that thickness is 1."""


@dataclass(frozen=True, eq=False)
class Material:
    """An isotropic material, or a stack of layers.

    Attributes:
        bending_stiffness: D, in units of energy.
        poisson_ratio: In an isometric sheet it acts only on a preferred curvature and on the
            reported moments.
        curvature: A bilayer's preferred curvature, symmetric 2×2. Positive curls towards the
            positive side, which on a level sheet is +z.
        thickness: With D, it fixes Young's modulus. In `elastic` it may vary in space.
        extensible: Whether the sheet can stretch. If not, it is the isometric limit.
        density: Per volume, for gravity.
        strain: The preferred Green strain, symmetric 2×2. The target metric is I + 2·strain.
        expansion: The strain for each degree of temperature, as a `Layer` takes it.
        layers: From the negative side up, in place of D, ν and the thickness. A layer without a
            density or an expansion has the material's.
        axis: The vector in space whose projection on the sheet is the x of all tensors.
        ramp: Of the preferred curvature and strains.
    """

    bending_stiffness: float = 1.0
    _: KW_ONLY
    poisson_ratio: float = 0.0
    curvature: Field | None = None
    thickness: Field | None = None
    extensible: bool = False
    density: float | None = None
    strain: Field | None = None
    expansion: Any = None
    layers: Sequence[Layer] | None = None
    axis: Vector | None = None
    ramp: RampLike = None

    def __post_init__(self) -> None:
        positive("bending_stiffness", self.bending_stiffness)
        check_poisson_ratio(self.poisson_ratio)
        _check_given(self)
        if self.axis is not None:
            direction("axis", self.axis)
        if self.layers is not None:
            self._take_from(self.layers)
        if not isinstance(self.extensible, bool | np.bool_):
            raise InputError(f"extensible must be true or false, not {self.extensible!r}")
        if self.thickness is None and (self.extensible or self.density is not None):
            raise InputError(f"{'extensible' if self.extensible else 'density'} needs a thickness")
        if varies(self.thickness) and not isinstance(self.bending_stiffness, _AtUnitThickness):
            raise InputError("a thickness that varies needs youngs_modulus, not bending_stiffness")

    def _take_from(self, layers: Sequence[Layer]) -> None:
        """Set the thickness, and the mean bending stiffness."""
        if not self.extensible:
            raise InputError("layers need extensible = true: an isometry has no stress in them")
        thickness = float(sum(layer.thickness for layer in layers))
        with np.errstate(all="ignore"):
            stiffness = float(mean_stiffness(through_thickness(layers, 2).sum(axis=0)))
        if not 0 < stiffness < np.inf:
            raise InputError("layers must give a finite bending stiffness above zero")
        given = self.bending_stiffness, self.thickness, self.poisson_ratio
        if given not in ((1.0, None, 0.0), (stiffness, thickness, 0.0)):
            raise InputError(_NOT_BOTH)
        vars(self).update(bending_stiffness=stiffness, thickness=thickness)

    @classmethod
    def elastic(
        cls,
        *,
        youngs_modulus: float,
        poisson_ratio: float,
        thickness: Field,
        curvature: Field | None = None,
        extensible: bool = False,
        density: float | None = None,
        strain: Field | None = None,
        expansion: Any = None,
        axis: Vector | None = None,
        ramp: RampLike = None,
    ) -> Material:
        """The material with D = E t³ / (12 (1 − ν²))."""
        check_poisson_ratio(poisson_ratio)
        _check_thickness(thickness)
        return cls(
            _stiffness(positive("youngs_modulus", youngs_modulus), thickness, poisson_ratio),
            poisson_ratio=poisson_ratio,
            curvature=curvature,
            thickness=thickness,
            extensible=extensible,
            density=density,
            strain=strain,
            expansion=expansion,
            axis=axis,
            ramp=ramp,
        )

    @property
    def youngs_modulus(self) -> float | None:
        """E, or None if the thickness is not known, or if there are layers."""
        if self.thickness is None or self.layers:
            return None
        return self.bending_stiffness / _stiffness(1.0, self.thickness, self.poisson_ratio)

    @property
    def stack_thickness(self) -> float:
        """The thickness of `stack`. It is 1 if the material's varies, or is not known."""
        return _number(self.thickness)

    def at_thickness(self, thickness: float) -> Material:
        """The material where a thickness that varies has this value."""
        stiffness = float(self.bending_stiffness) * thickness**3
        return replace(self, bending_stiffness=stiffness, thickness=thickness)

    @property
    def stack(self) -> list[Layer]:
        """Its layers in full. A plain material is one, if its thickness is known."""
        shared = {"density": self.density, "expansion": self.expansion}
        if self.layers:
            return [
                replace(each, **{key: v for key, v in shared.items() if getattr(each, key) is None})
                for each in self.layers
            ]
        own: Any = {"thickness": self.stack_thickness, "youngs_modulus": self.youngs_modulus}
        known = self.thickness is not None
        return [Layer(poisson_ratio=self.poisson_ratio, **own, **shared)] if known else []

    @property
    def mass(self) -> float | None:
        """Per area, if it is known."""
        masses = [(layer.density or 0.0) * layer.thickness for layer in self.stack]
        return sum(masses) if masses and all(masses) else None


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
    thickness: Field | None = None
    curvature: Field | None = None
    density: float | None = None
    strain: Field | None = None
    expansion: Any = None
    layers: Sequence[Layer] | None = None
    ramp: RampLike = None

    def __post_init__(self) -> None:
        if self.layers is not None and self._elastic_keys():
            raise InputError(_NOT_BOTH)
        if self.bending_stiffness is not None and self.youngs_modulus is not None:
            raise InputError("give a region bending_stiffness or youngs_modulus, but not both")
        for name in ("bending_stiffness", "youngs_modulus"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if self.poisson_ratio is not None:
            check_poisson_ratio(self.poisson_ratio)
        _check_given(self)

    def _elastic_keys(self) -> int:
        keys = self.bending_stiffness, self.youngs_modulus, self.poisson_ratio, self.thickness
        return sum(value is not None for value in keys)

    def applied_to(self, material: Material) -> Material:
        """The region's material. A new thickness or Poisson's ratio keeps Young's modulus."""
        given: dict[str, Any] = {
            name: value for name, value in vars(self).items() if value is not None and name != "on"
        }
        if material.layers and 0 < self._elastic_keys() < 3:
            raise InputError(
                "a region of a layered sheet needs its own layers, or all of youngs_modulus, "
                "poisson_ratio and thickness"
            )
        if self.layers or (material.layers and self._elastic_keys()):
            unset = {"bending_stiffness": 1.0, "thickness": None, "poisson_ratio": 0.0}
            given = unset | {"layers": None} | given
        modulus = given.pop("youngs_modulus", material.youngs_modulus)
        reshaped = any(
            each is not None for each in (self.youngs_modulus, self.thickness, self.poisson_ratio)
        )
        if self.bending_stiffness is not None or not reshaped:
            return replace(material, **given)
        if (thickness := given.get("thickness", material.thickness)) is None:
            if modulus is not None:
                raise InputError("youngs_modulus needs a thickness, in the region or the material")
            return replace(material, **given)
        if modulus is None:
            raise InputError(
                "a region's thickness cannot set its stiffness without youngs_modulus, in the "
                "region or the material"
            )
        ratio = given.get("poisson_ratio", material.poisson_ratio)
        given["bending_stiffness"] = _stiffness(modulus, thickness, ratio)
        return replace(material, **given)


def _number(thickness: Any) -> float:
    return 1.0 if thickness is None or varies(thickness) else float(thickness)


def _stiffness(modulus: float, thickness: Field, poisson_ratio: float) -> float:
    """D = E t³ / (12 (1 − ν²))."""
    size = _number(thickness)
    stiffness = modulus * (size * size * size / (12 * (1 - poisson_ratio**2)))
    return _AtUnitThickness(stiffness) if varies(thickness) else stiffness


def _check_thickness(thickness: Field) -> None:
    if varies(thickness):
        check_field("thickness", thickness, ())
    elif not 0 < _stiffness(1.0, positive("thickness", thickness), 0.0) < np.inf:
        raise InputError(f"thickness must have a finite cube above zero, not {thickness!r}")


def _check_given(part: Material | Region) -> None:
    """Check the data that both may leave out."""
    if part.thickness is not None:
        _check_thickness(part.thickness)
    if part.density is not None:
        positive("density", part.density)
    for name in ("curvature", "strain"):
        check_tensor(name, getattr(part, name))
    expansion_tensor(part.expansion)
    Ramp.of(part.ramp)
    layers: Any = part.layers
    if layers is not None and not (
        isinstance(layers, list | tuple) and layers and all(isinstance(x, Layer) for x in layers)
    ):
        raise InputError(f"layers must be a list of one or more layers, not {layers!r}")
