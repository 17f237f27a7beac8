"""A crease's spring, on the angle between the slopes of its two sides."""

from typing import Any

import numpy as np
import ufl
from ufl import dot
from ufl.core.expr import Expr

from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.symbols import Symbols
from dolfinx_isometry.kinematics.displacement import FLAT, Displacement
from dolfinx_isometry.kinematics.integral import Integral, Unknowns
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.plate.model import Crease
from dolfinx_isometry.terms import marks
from dolfinx_isometry.terms.base import Drive, Parameters, Term
from dolfinx_isometry.terms.body import Body


def _directions(u: Displacement, s: Symbols) -> Expr:
    """At the edge's midpoint: the slope towards it, the slope beyond it, and the edge's tangent."""
    n, slopes = s.n("+"), FLAT + u.gradient
    vectors = slopes("+") * n, slopes("-") * n, ufl.avg(slopes) * ufl.perp(n)
    return ufl.as_vector([vector[i] for vector in vectors for i in range(3)])


def _excess(directions: Expr, s: Symbols) -> Expr:
    """The fold's angle less its rest angle. How far the two cells have turned tells the branch."""
    before, after, edge = (ufl.as_vector([directions[k + i] for i in range(3)]) for k in (0, 3, 6))
    cosine = dot(before, after)
    sine = dot(ufl.cross(after, before), edge) / ufl.sqrt(dot(edge, edge))
    turn, n = s.turned("-") - s.turned("+"), s.n("+")
    guess = turn[0] * n[1] - turn[1] * n[0]
    along, across = ufl.cos(guess), ufl.sin(guess)
    missed = ufl.atan2(sine * along - cosine * across, cosine * along + sine * across)
    return guess + missed - s.rest


def energy(u: Displacement, s: Symbols) -> ufl.Form:
    return s.spring / 2 * _excess(_directions(u, s), s) ** 2 * s.dS(1)


def model(u: Displacement, s: Symbols) -> ufl.Form:
    """The angle is expanded about the state's nine directions, which keeps the kernel small."""
    still = ufl.variable(_directions(u.still, s))
    excess, change = _excess(still, s), _directions(u, s) - still
    rate = ufl.diff(excess, still)
    turn = dot(rate, change)
    curved = turn + dot(ufl.diff(rate, still) * change, change) / 2
    return s.spring * (turn * turn / 2 + s.stress * excess * curved) * s.dS(1)


class CreaseSpring(Term):
    name = "a crease"

    def __init__(self, body: Body, crease: Crease, edges: Edges) -> None:
        self.edges, self._rest = edges, float(np.radians(crease.degrees))
        self._spring = crease.stiffness / body.section.reference
        self._joints = body.cells.joints_at(edges.marked)
        self.mechanism = not self._spring
        self.drive = Drive(turn=abs(self._rest) * bool(self._spring))
        if self._rest and not self._spring:
            self.warnings = [
                f"The crease on {crease.on!r} has a rest angle and no stiffness, so the angle "
                "does nothing. Give it a stiffness."
            ]

    def integrals(self, parameters: Parameters) -> list[Integral]:
        angle, unknowns = parameters.t * self._rest, Unknowns.ROTATION | Unknowns.HESSIAN
        data = {"spring": self._spring, "rest": angle}
        return [Integral(energy, self._joints, data, nonlinear_in=unknowns, model=model)]

    def marks(self, state: State) -> list[dict[str, Any]]:
        return [marks.lines("crease", self.edges)]
