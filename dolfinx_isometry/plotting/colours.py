"""Which number colours the sheet, and on what scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.io.vtk import component_names
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plotting.state import State
from dolfinx_isometry.records import missing_field


@dataclass(frozen=True)
class Quantity:
    """One component of a field, or its norm."""

    field: str
    component: str | int | None

    def values(self, state: State, weights: Array) -> Array:
        """Its values (cells, k) at the same barycentric points (k, 3) of every cell."""
        fields = {"displacement": state.deformed - state.flat}
        fields |= {name: means[:, None] for name, means in state.fields.items()}
        fields |= state.node_fields
        if "principal_curvatures" in fields:
            fields["curvature"] = fields["principal_curvatures"]
        if not isinstance(self.field, str) or self.field not in fields:
            raise missing_field(self.field, fields)
        given = fields[self.field]
        names = component_names(given.shape[2:])
        columns = given.reshape(*given.shape[:2], -1)
        if given.shape[1] > 1:
            columns = lagrange.vtk_basis(state.degree, weights) @ columns
        if self.field == "curvature":
            larger = np.abs(columns).argmax(axis=2, keepdims=True)
            columns, names = np.take_along_axis(columns, larger, axis=2), []
        elif self.field.endswith("von_mises"):
            # Its polynomial dips below zero beside a line of no stress.
            columns = np.maximum(columns, 0)
        if self.component is None:
            values = np.linalg.norm(columns, axis=2) if names else columns[..., 0]
        elif str(self.component) in names:
            values = columns[..., names.index(str(self.component))]
        else:
            choice = f"choose from {', '.join(names)}" if names else "it is one number"
            raise InputError(f"{self.field} has no component {self.component!r}; {choice}")
        return np.broadcast_to(values, (len(values), len(weights)))

    def label(self, state: State) -> str:
        """The colour bar's caption."""
        words = self.field.replace("von_mises", "von Mises stress").replace("_", " ").strip()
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
