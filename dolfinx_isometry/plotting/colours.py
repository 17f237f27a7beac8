"""Which number colours the sheet, and on what scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.vtk import component_names
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plotting.state import State
from dolfinx_isometry.records import missing_field

_CAPTIONS = {"von_mises": "von Mises stress"}


@dataclass(frozen=True)
class Quantity:
    """One component of a field, or its norm."""

    field: str
    component: str | int | None

    def values(self, state: State, displacement: Array) -> Array:
        """A number for each row of `displacement` if that is the field, else for each cell."""
        fields = {"displacement": displacement, **state.fields}
        if "principal_curvatures" in fields:
            both = fields["principal_curvatures"]
            fields["curvature"] = both[np.arange(len(both)), np.abs(both).argmax(axis=1)]
        if not isinstance(self.field, str) or self.field not in fields:
            raise missing_field(self.field, fields)
        names = component_names(fields[self.field].shape[1:])
        columns = fields[self.field].reshape(len(fields[self.field]), -1)
        if self.component is None:
            return np.linalg.norm(columns, axis=1) if names else columns[:, 0]
        if str(self.component) not in names:
            choice = f"choose from {', '.join(names)}" if names else "it is one number"
            raise InputError(f"{self.field} has no component {self.component!r}; {choice}")
        return columns[:, names.index(str(self.component))]

    def label(self, state: State) -> str:
        """The colour bar's caption."""
        words = _CAPTIONS.get(self.field) or self.field.replace("_", " ")
        if self.component is not None:
            return f"{words.replace('curvatures', 'curvature')} {self.component}"
        has_parts = self.field == "displacement" or np.ndim(state.fields.get(self.field, 0)) > 1
        return f"|{words}|" if has_parts else words


def colour_scale(
    low: float, high: float, limits: tuple[float, float] | None, colormap: str | None
) -> ScalarMappable:
    """The scale for values in a range: centred on zero if both signs matter."""
    if colormap is not None and (not isinstance(colormap, str) or colormap not in colormaps):
        raise InputError(f"{colormap!r} is not a Matplotlib colour map; try 'viridis'")
    low, high = limits or ((low, high) if low <= high else (0.0, 0.0))
    size = max(abs(low), abs(high))
    signed = min(-low, high) > 0.25 * size
    if limits is None and signed:
        low, high = -size, size
    elif limits is None and high - low <= 1e-6 * size:
        # Rounding noise on a constant would otherwise fill the scale.
        low, high = (low - 0.1 * size, high + 0.1 * size) if size else (0.0, 1.0)
    elif limits is None and min(abs(low), abs(high)) < 0.02 * size:
        low, high = min(low, 0.0), max(high, 0.0)
    diverging = signed and low == -high
    return ScalarMappable(
        Normalize(low, high), colormaps[colormap or ("coolwarm" if diverging else "viridis")]
    )
