"""An energy that the user writes in UFL."""

from collections.abc import Callable
from dataclasses import dataclass

from ufl.core.expr import Expr

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plate.ramps import Ramp, RampLike
from dolfinx_isometry.sheet import Selector


@dataclass(frozen=True, eq=False)
class SheetSymbols:
    """The UFL expressions that an `Energy` is written in.

    Attributes:
        x, y, u: The position at rest, the deformed position, and the displacement.
        normal: The deformed unit normal, on the positive side.
        tangents: ∇y along the material's axes at rest, 3×2.
        factor: The value of the energy's ramp.
    """

    x: Expr
    y: Expr
    u: Expr
    normal: Expr
    tangents: Expr
    factor: Expr


@dataclass(frozen=True, eq=False)
class Energy:
    """An energy per area at rest, in the user's units.

    Attributes:
        density: A function from the sheet's symbols to a UFL scalar. It may use DOLFINx constants
            and functions on the sheet's mesh.
        on: The cells, which are selected as for an `AreaLoad`. By default all.
    """

    density: Callable[[SheetSymbols], Expr]
    on: Selector | None = None
    ramp: RampLike = None

    def __post_init__(self) -> None:
        Ramp.of(self.ramp)
        if not callable(self.density) or isinstance(self.density, Expr):
            raise InputError("an Energy needs a function from the sheet to a UFL scalar")
