"""A small change of the sheet's shape at rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plate.values import Field, check_field, count, finite


@dataclass(frozen=True, eq=False, kw_only=True)
class Imperfection:
    """The shape in which the sheet has no stress. Displacements count from that shape.

    Attributes:
        mode: The number of one of the perfect plate's buckling modes, or a list to add up.
        shape: In place of `mode`, a displacement along the normal.
        amplitude: The largest displacement, or a list with that of each mode.
    """

    amplitude: float | Sequence[float]
    mode: int | Sequence[int] | None = None
    shape: Field | None = None

    def __post_init__(self) -> None:
        if (self.mode is None) == (self.shape is None):
            raise InputError("an imperfection needs a mode or a shape, but not both")
        if self.shape is not None:
            check_field("shape", self.shape, ())
        elif not self.modes or len(set(self.modes)) < len(self.modes):
            raise InputError(
                f"mode must be a number from 1, or a list of different ones: {self.mode!r}"
            )
        for each in _listed(self.amplitude):
            finite("amplitude", each)
        if _is_list(self.amplitude) and not 0 < len(_listed(self.amplitude)) == len(self.modes):
            raise InputError("amplitude must be a number, or a list with one for each mode")

    @property
    def modes(self) -> list[int]:
        """The numbers of the modes, of which a `shape` has none."""
        return [] if self.mode is None else [count("mode", each) for each in _listed(self.mode)]


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _listed(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
