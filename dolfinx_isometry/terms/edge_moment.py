"""A moment that follows an edge, and works on the angle by which the sheet turns there."""

from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem.data import Datum
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.kernels import Cellwise, Listed
from dolfinx_isometry.fem.moments import moments
from dolfinx_isometry.fem.symbols import Symbols
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.integral import Integral, Unknowns
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.plate.loads import EdgeLoad
from dolfinx_isometry.sheet import select_sides
from dolfinx_isometry.terms import marks
from dolfinx_isometry.terms.base import Drive, Parameters, Skew
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.forces import idle

# The spring's stiffness over the moment.
STEADYING = 20.0


def energy(u: Displacement, s: Symbols) -> ufl.Form:
    """`moment` has the side's means of the load, and of the load times the offset."""
    at_barycentre = u.turned[0] * s.n[1] - u.turned[1] * s.n[0]
    arm = ufl.as_vector([s.moment[1], s.moment[2]])
    out_to_edge = ufl.inner(u.normal, ufl.dot(u.hessian, arm) * s.n)
    return -s.scale * (s.moment[0] * at_barycentre + out_to_edge) * s.ds(0)


def _across(s: Symbols, turn: Expr) -> Expr:
    """The turns that swing the edge itself: about its outward normal, and about the sheet's."""
    return ufl.as_vector([turn[0] * s.n[0] + turn[1] * s.n[1], turn[2]])


def steadying(u: Displacement, s: Symbols) -> ufl.Form:
    """A spring that is always at rest. It is there for its matrix, which outweighs the skew one."""
    swing = _across(s, u.turned - u.still.turned)
    return STEADYING / 2 * abs(s.scale * s.moment[0]) * ufl.dot(swing, swing) * s.ds(0)


def left_out(u: Displacement, s: Symbols) -> ufl.Form:
    moment, swing = s.scale * s.moment[0], _across(s, s.turns)
    torque = moment / 2 * ufl.perp(swing) - STEADYING * abs(moment) * swing
    return ufl.dot(torque, _across(s, u.turned)) * s.ds(0)


class EdgeMoment(Skew):
    """An interior line counts as the edge of what lies towards −x of it, or else towards −y."""

    name = "an edge moment"
    follower = "edge moments"

    def __init__(self, body: Body, load: EdgeLoad) -> None:
        self.body, cells = body, body.cells
        forwards = (cells.neighbours < 0) | (cells.normals @ [1.0, 1e-6] > 0)
        sides = select_sides(cells.sheet, load.on, what="an edge load")
        self.edges = edges = Edges(cells, sides & forwards)
        moment = Datum(cells, "an edge load's moment", load.moment, ())
        found = moments(moment, edges.owners, edges.ends)
        self._means = found.values[:, :3, 0] / cells.side_lengths[edges.marked][:, None]
        self._values = self._means[:, 0]
        stiffness = np.broadcast_to(body.section.stiffness, cells.count)[edges.owners]
        self._curvatures = np.abs(self._values) / (body.section.reference * stiffness)
        self.drive = Drive(moments=max(largest(cells.comm, self._curvatures), 0.0))
        free = edges.marked.copy()
        for hold in body.holds:
            if hold.edges and hold.slope_held.any():
                free &= ~hold.edges.marked
        self.warnings = found.warnings if total(cells.comm, free) else [idle("moment", edges)]

    def check(self, t: float, start: State | None) -> None:
        sizes = self.body.cells.diameters[self.edges.owners]
        self.body.check_resolved(self.name, t * self._curvatures * sizes)

    def _data(self, parameters: Parameters) -> dict[str, Any]:
        return {"moment": Listed(self._means), "scale": parameters.t / self.body.section.reference}

    def integrals(self, parameters: Parameters) -> list[Integral]:
        where = self.edges.entities, self._data(parameters)
        return [
            Integral(energy, *where, nonlinear_in=Unknowns.ROTATION),
            Integral(steadying, *where, nonlinear_in=Unknowns.ROTATION, model=steadying),
        ]

    def left_out(self, parameters: Parameters, turns: Array) -> list[Integral]:
        data = self._data(parameters) | {"turns": Cellwise(turns)}
        return [Integral(left_out, self.edges.entities, data)]

    def marks(self, state: State) -> list[dict[str, Any]]:
        edges = self.edges
        axes = state.frames[edges.owners, :, :2] @ (edges.normals[:, ::-1] * [1, -1])[..., None]
        vectors = self._values[:, None] * axes[..., 0]
        arrows = marks.arrows("edge_moment", edges.cells, edges.midpoints, vectors)
        return [marks.lines("edge_moment", edges) | arrows]
