"""A shell's state as arrays that do not depend on the partition, and back."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.fem import lagrange, taylor
from dolfinx_isometry.fem.transfer import Stored, displacement_at, field_at, nodal_record
from dolfinx_isometry.fem.vectors import components, inner, symmetric
from dolfinx_isometry.models.koiter.geometry import Geometry, ShellState
from dolfinx_isometry.models.koiter.stresses import Stresses
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.terms.body import Body


class Storage:
    """Converts a shell's states on one mesh to stored arrays and back, in the present metric.

    Attributes:
        centres: The shell's `Stresses` at the barycentres.
    """

    def __init__(self, body: Body, geometry: Geometry) -> None:
        self.body, self.cells, self.geometry = body, body.cells, geometry
        self.centres = Stresses(geometry, body.section, lagrange.BARYCENTRE)
        self.order = geometry.element.order

    def restored(self, arrays: Stored | None) -> ShellState:
        """Return the state, without extras, nearest to any model's arrays. None gives rest."""
        cells, geometry, size = self.cells, self.geometry, self.geometry.element.size
        frames, turned = np.tile(np.eye(3), (cells.count, 1, 1)), np.zeros((cells.count, 3))
        own = geometry.rest_directors, geometry.rest_kinks, np.zeros((cells.count, 2 * size))
        if arrays is None:
            return ShellState(0 * cells.rest, frames, turned, {}, *own)
        nodes = geometry.continuous(displacement_at(arrays, cells))
        frames, turned = geometry.framed(nodes, arrays["frames"], arrays["turned"])
        carried = own[2]
        if "membrane_force" in arrays:
            # Read where it was stored: on a curved cell, a stress is not a polynomial.
            points = lagrange.nodes(self.order if self.order > 1 else 0)
            stresses = Stresses(geometry, self.body.section, points)
            moments, forces = (
                components(field_at(arrays, name, cells, stresses.points))
                for name in ("bending_moment", "membrane_force")
            )
            carried = stresses.carried(moments, forces) / self.body.section.reference
        if np.shape(arrays.get("directors", ())) == own[0].shape:
            own = geometry.restored(arrays["directors"]), geometry.fold_guesses(turned), carried
        else:
            own = geometry.mean_directors(nodes), geometry.fold_guesses(turned), carried
        state = ShellState(nodes, frames, turned, {}, *own)
        return replace(state, branches=geometry.branches(state))

    def shape(self, state: ShellState) -> Array:
        """Return the displacement for results. Order 1 gains the sag that its curvature implies."""
        if self.order > 1:
            return state.nodes
        # Its flat cells stand for curved ones.
        cells, points = self.cells, lagrange.BARYCENTRE
        quadratic = lagrange.evaluate(state.nodes, lagrange.nodes(2))
        curvatures = symmetric(self.centres.curvatures(state.carried))
        curvatures += lagrange.evaluate(self.body.section.free.curvature, points)
        sides = lagrange.SIDE_VECTORS @ self.geometry.to_axes(points)[:, 0].swapaxes(1, 2)
        sags = inner(sides @ curvatures[:, 0], sides) / 8
        quadratic[:, 3:] -= sags[..., None] * (state.frames @ cells.axes)[:, None, :, 2]
        return quadratic

    def stored(self, state: ShellState) -> dict[str, Array]:
        """Return a state as named arrays, with a row for each owned cell."""
        cells, reference, centres = self.cells, self.body.section.reference, self.centres
        quadratic = lagrange.evaluate(self.shape(state), lagrange.nodes(2))
        arrays = {
            "coefficients": taylor.from_nodes(cells.chart) @ quadratic,
            "frames": state.frames,
            "turned": state.turned,
            "bending_moment": reference * symmetric(centres.moments(state.carried))[:, 0],
            "membrane_force": reference * symmetric(centres.forces(state.carried))[:, 0],
        }
        if self.order > 1 or cells.dimension == 3 or cells.plane is None:
            arrays |= nodal_record(cells, state.nodes if self.order > 1 else quadratic)
        if self.order > 1:
            stresses = Stresses(self.geometry, self.body.section, lagrange.nodes(self.order))
            nodal = {
                "bending_moment": reference * symmetric(stresses.moments(state.carried)),
                "membrane_force": reference * symmetric(stresses.forces(state.carried)),
            }
            arrays |= {f"{name}_nodes": cells.stored(values) for name, values in nodal.items()}
        return arrays | {"directors": self.geometry.stored(state.directors)} | dict(state.extras)
