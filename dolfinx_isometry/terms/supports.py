"""Clamps, pins and symmetry on lines.

An isometric sheet is held by the same penalties that join its cells, and an extensible one exactly.
"""

from functools import partial
from typing import Any

import ufl

from dolfinx_isometry.fem.cells import SIDE_ENDS
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.symbols import Symbols
from dolfinx_isometry.kinematics.constraints import Restraint
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.integral import Integral, Kind
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.terms import marks
from dolfinx_isometry.terms.base import Parameters, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.holds import Hold, slope_jump, value_jump
from dolfinx_isometry.terms.jumps import lifting_at_support, penalties, weights


def energy(u: Displacement, s: Symbols) -> ufl.Form:
    moment = s.consistency * lifting_at_support(u, s, s.stiffness * u.hessian)
    jumps = value_jump(u, s), slope_jump(u, s)
    return penalties(s, s.stiffness, s.h, *jumps, s.ds()) - moment * s.ds()


class LineSupport(Term):
    def __init__(self, body: Body, hold: Hold, edges: Edges) -> None:
        self.body, self.hold, self.edges = body, hold, edges
        self.name = "a support" if hold.complete else "a support that holds only some components"
        if hold.kind == "symmetry":
            self.name = "a symmetry edge"
        self.drive = hold.drive()
        owners, ends, exact = edges.owners.repeat(2), edges.ends.reshape(-1, 2), body.extensible
        slots = SIDE_ENDS[edges.facets].ravel() if exact else None
        moved = partial(hold.moved, ends, owners)
        self.restraints = [Restraint(owners, ends, hold.held, moved, None, slots, hold.index)]
        if hold.slope_held.any():
            slots = 3 + edges.facets if exact else None
            where = edges.owners, edges.midpoints, hold.slope_held
            self.restraints.append(Restraint(*where, hold.slopes, edges.normals, slots, hold.index))

    def integrals(self, parameters: Parameters) -> list[Integral]:
        if self.body.extensible:
            return []
        section, hold = self.body.section, self.hold
        data = hold.data(parameters.t) | weights(self.body.cells, parameters.penalty)
        data["stiffness"] = section.datum(section.stiffness)
        kind = Kind.ISOTROPIC if hold.complete else Kind.QUADRATIC
        return [Integral(energy, self.edges.entities, data, kind, support=hold.index)]

    def marks(self, state: State) -> list[dict[str, Any]]:
        return [marks.lines(self.hold.kind, self.edges)]
