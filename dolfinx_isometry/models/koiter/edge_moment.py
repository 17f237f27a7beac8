"""An edge moment on a shell, which does work on the rotation of the directors about the edge."""

from collections.abc import Mapping

import numpy as np
import ufl
from ufl import cross, dot

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.fem.vectors import angle_about, inner, unit
from dolfinx_isometry.models.koiter.forms import Shell
from dolfinx_isometry.models.koiter.geometry import Geometry, ShellState
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.loads import EdgeLoad
from dolfinx_isometry.solver.system import State
from dolfinx_isometry.terms.base import Integral
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.edge_moment import STEADYING, EdgeMoment


def energy(sheet: Shell, s: Symbols) -> ufl.Form:
    """Return minus the work `done` and the work since `frozen`, plus `STEADYING`'s spring."""
    before, after = sheet.frozen.side_tangent, sheet.side_tangent
    # A director that is kept upright on a swinging side turns about it too.
    swing = after - before
    turn = sheet.turn + dot(s.director, before + after) / 2 * dot(cross(before, s.director), swing)
    density = (
        STEADYING / 2 * abs(s.factor * s.moment) * dot(swing, swing) - s.factor * s.moment * turn
    )
    return density * sheet.per_chart * sheet.on_sides - s.at_barycentre(s.factor * s.done)


class TurningMoment(EdgeMoment):
    """An edge moment, whose work depends on the path.

    The work is estimated from the state's rotations, and a correction in `State.extras` makes it
    the work along the real path.
    """

    def __init__(self, body: Body, geometry: Geometry, load: EdgeLoad, index: int) -> None:
        super().__init__(body, load, index)
        cells, element, edges = body.cells, geometry.element, self.edges
        self.geometry, self._key = geometry, f"moment_detour_{index}"
        # Each side point's share of the load is its integral against that point's polynomial.
        shares = np.zeros((cells.count, 3, element.order))
        for side, (_, end) in enumerate(lagrange.SIDE_ENDS):
            at_points = np.vander(element.points[:, end].reshape(3, -1)[side])
            at_nodes = np.vander(lagrange.nodes(element.order)[:, end], element.order)
            here = edges.facets == side
            shares[edges.owners[here], side] = (
                self.moments[here] @ at_nodes @ np.linalg.inv(at_points)
            )
        self._shares = shares.reshape(geometry.sense.shape)
        moment = cells.function(self._shares / element.weights, element.at_sides())
        self._data = {"moment": moment, "done": cells.cellwise(0.0), "factor": self.factor}
        over = {"dx": np.unique(edges.owners)}
        self.integrals = [
            Integral(energy, self._data, over=over, approximation=energy, follows=True)
        ]

    def _apparent_work(self, state: State) -> Array:
        """Return each cell's work as estimated from the state's total rotations alone."""
        assert isinstance(state, ShellState)
        geometry = self.geometry
        of_cells = -inner(state.turned[:, None], geometry.rest_sides) / geometry.rest_lengths
        normals = geometry.rest_directors @ state.frames.swapaxes(1, 2)
        beyond = angle_about(geometry.tangents(state.nodes), state.directors, normals)
        return (self._shares * (of_cells + beyond)).sum(axis=1)

    def initial(self, state: State) -> Mapping[str, Array]:
        return {self._key: np.zeros(self.body.cells.count)}

    def set_state(self, state: State) -> None:
        cells = self.body.cells
        cells.assign(
            self._data["done"], self._apparent_work(state) + cells.areas * state.extras[self._key]
        )

    def follow(self, before: State, after: State) -> Mapping[str, Array]:
        assert isinstance(before, ShellState) and isinstance(after, ShellState)
        axes = unit(self.geometry.tangents(before.nodes) + self.geometry.tangents(after.nodes))
        work = (self._shares * angle_about(axes, after.directors, before.directors)).sum(axis=1)
        correction = work + self._apparent_work(before) - self._apparent_work(after)
        return {self._key: before.extras[self._key] + correction / self.body.cells.areas}
