"""Transfer of a stored state to another mesh, order or model."""

from collections.abc import Mapping

import numpy as np

from dolfinx_isometry.fem import lagrange, taylor
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet import Refinement

Stored = Mapping[str, Array]
"""A state as named arrays with a row for each owned cell, which no partition changes."""


def carried(arrays: Stored, refinement: Refinement) -> dict[str, Array]:
    """Transfer stored arrays to a refined mesh, by giving each fine cell its parent's rows.

    The Taylor coefficients move to the fine cell's barycentre, and the directors are dropped.
    """
    arrays = {name: array for name, array in arrays.items() if name != "directors"}
    arrays |= {"centres": taylor.charted(refinement.coarse).mean(axis=1)}
    moved = {name: refinement.carry(array) for name, array in sorted(arrays.items())}
    offsets = taylor.charted(refinement.fine).mean(axis=1) - moved.pop("centres")
    return moved | {"coefficients": taylor.recentred(moved["coefficients"], offsets)}


def nodal_record(cells: Cells, displacement: Array) -> dict[str, Array]:
    """Return the arrays that store a nodal displacement and its nodes' positions at rest."""
    rest = lagrange.evaluate(cells.rest, lagrange.nodes(lagrange.degree_of(displacement.shape[1])))
    return {"rest_nodes": cells.stored(rest), "displacement_nodes": cells.stored(displacement)}


def displacement_at(arrays: Stored, cells: Cells) -> Array:
    """Evaluate the stored displacement at the cells' nodes."""
    if "displacement_nodes" in arrays:
        return field_at(arrays, "displacement", cells, lagrange.nodes(cells.degree))
    arms = (cells.rest - cells.in_space(cells.centres)[:, None]) @ cells.axes[..., :2]
    return taylor.basis(arms) @ arrays["coefficients"]


def field_at(arrays: Stored, name: str, cells: Cells, points: Array) -> Array:
    """Evaluate a stored field at barycentric points. Each cell must lie within its stored cell."""
    if f"{name}_nodes" not in arrays:
        return arrays[name][:, None].repeat(len(points), axis=1)
    order = lagrange.stored_order(lagrange.degree_of(arrays["rest_nodes"].shape[1]))[0].argsort()
    places = lagrange.locate(arrays["rest_nodes"][:, order], lagrange.evaluate(cells.rest, points))
    return lagrange.evaluate(np.asarray(arrays[f"{name}_nodes"])[:, order], places)
