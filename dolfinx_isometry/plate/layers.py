"""The layers of a laminate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.values import (
    check_degrees,
    check_poisson_ratio,
    check_tensor,
    finite,
    positive,
    varies,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Layer:
    """An isotropic or orthotropic layer. Its strain and expansion are in its own axes.

    Attributes:
        youngs_modulus: E, or [E₁, E₂] for an orthotropic layer.
        poisson_ratio: ν, or ν₁₂.
        shear_modulus: G₁₂, which an orthotropic layer needs.
        degrees: From the material's x to the layer's first axis, anticlockwise.
        strain: Its preferred strain, symmetric 2×2.
        expansion: Its strain for each degree: one number, [α₁, α₂], or 2×2.
        density: Per volume.
        strength: For Tsai and Wu's index: the tensile and the compressive strength along its first
            axis, the same along its second, and the shear strength. All are positive.
    """

    thickness: float
    youngs_modulus: float | Sequence[float]
    poisson_ratio: float
    shear_modulus: float | None = None
    degrees: float = 0.0
    strain: Sequence[Sequence[float]] | None = None
    expansion: float | Sequence[float] | Sequence[Sequence[float]] | None = None
    density: float | None = None
    strength: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if varies(self.thickness):
            raise InputError("a layer's thickness must be a number. A plain material's may vary")
        positive("thickness", self.thickness)
        check_degrees("degrees", self.degrees)
        for name in ("shear_modulus", "density"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if self.strength is not None and finite("strength", self.strength, (5,)).min() <= 0:
            raise InputError(f"strength must be positive, in compression too: {self.strength!r}")
        if varies(self.strain):
            raise InputError("a layer's strain must be numbers. The material's may be a function")
        check_tensor("strain", self.strain)
        expansion_tensor(self.expansion)
        if not isinstance(self.youngs_modulus, list | tuple | np.ndarray):
            positive("youngs_modulus", self.youngs_modulus)
            check_poisson_ratio(self.poisson_ratio)
            return
        first, second = finite("youngs_modulus", self.youngs_modulus, (2,))
        positive("youngs_modulus", float(min(first, second)))
        if self.shear_modulus is None:
            raise InputError("an orthotropic layer needs its shear_modulus")
        if not abs(finite("poisson_ratio", self.poisson_ratio)) < (most := (first / second) ** 0.5):
            raise InputError(
                f"poisson_ratio {self.poisson_ratio!r} leaves the layer's stiffness not positive "
                f"definite: it is ν₁₂, whose size must be below √(E₁/E₂) = {most:.3g}"
            )

    @property
    def stiffness(self) -> Array:
        """Q in its own axes, which takes Voigt's strain to the stress."""
        (first, second), nu = np.broadcast_to(self.youngs_modulus, 2), self.poisson_ratio
        matrix = np.array([[first, nu * second, 0], [nu * second, second, 0], [0, 0, 0]])
        matrix = matrix / (1 - nu**2 * second / first)
        matrix[2, 2] = self.shear_modulus or first / (2 * (1 + nu))
        return matrix

    def tsai_wu(self, stresses: Array) -> Array:
        """Tsai and Wu's index of stresses in its own axes, with F₁₂ = −½√(F₁₁F₂₂)."""
        assert self.strength is not None
        (xt, xc, yt, yc, shear), (along, across, skew) = self.strength, np.moveaxis(stresses, -1, 0)
        a, b = along / np.sqrt(xt * xc), across / np.sqrt(yt * yc)
        linear = along * (1 / xt - 1 / xc) + across * (1 / yt - 1 / yc)
        return linear + a * a - a * b + b * b + (skew / shear) ** 2

    @property
    def to_own_axes(self) -> Array:
        """What takes Voigt's strain from the material's axes to its own."""
        c, s = np.cos(np.radians(self.degrees)), np.sin(np.radians(self.degrees))
        return np.array(
            [[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]]
        )


def expansion_tensor(expansion: object) -> Array:
    """The strain for each degree, as a 2×2 matrix."""
    if not isinstance(expansion, list | tuple | np.ndarray):
        return finite("expansion", 0.0 if expansion is None else expansion) * np.eye(2)
    if len(expansion) and isinstance(expansion[0], list | tuple | np.ndarray):
        check_tensor("expansion", expansion)
        return np.array(expansion, dtype=float)
    return np.diag(finite("expansion", expansion, (2,)))


def faces(layers: Sequence[Layer]) -> Array:
    """The heights of each layer's two faces above the middle of the stack, (layers, 2)."""
    heights = np.cumsum([0.0, *(layer.thickness for layer in layers)])
    return np.column_stack([heights[:-1], heights[1:]]) - heights[-1] / 2


def through_thickness(layers: Sequence[Layer], power: int) -> Array:
    """∫zᵖQ over each layer, in the material's axes. Their sums are the laminate's A, B and D."""
    weights = np.diff(faces(layers) ** (power + 1)) / (power + 1)
    turned = [each.to_own_axes.T @ each.stiffness @ each.to_own_axes for each in layers]
    return weights[..., None] * np.array(turned)


def mean_stiffness(matrices: Array) -> Array:
    """The mean over all directions of the first entry of Voigt's matrices."""
    return np.einsum("...ij,ij->...", matrices, [[3, 1, 0], [1, 3, 0], [0, 0, 4]]) / 8
