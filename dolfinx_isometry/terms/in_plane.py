"""The terms that the automatic penalty adds, to keep an isometry from stretching between cells."""

from collections.abc import Callable
from functools import partial

import ufl
from ufl import avg, dot, jump
from ufl.core.expr import Expr

from dolfinx_isometry.fem.symbols import AT_ENDS, Symbols
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.integral import Integral, Unknowns
from dolfinx_isometry.terms.base import Parameters, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.holds import value_jump
from dolfinx_isometry.terms.jumps import weights
from dolfinx_isometry.terms.strain import side_stretches, sides

Residuals = Callable[[Displacement, Symbols], tuple[Expr, Expr, ufl.Measure]]


def _squares(residuals: Residuals) -> Callable[..., Integral]:
    """Makes integrals of half a weighted sum of squares.

    Without its stress, such a matrix is Gauss and Newton's.
    """

    def at(s: Symbols, coefficients: Expr) -> Expr:
        u = Displacement(s, ufl.zero(Displacement.size))
        u.rows = [coefficients[a, :] for a in range(6)]
        return residuals(u, s)[0]

    def foreseen(s: Symbols) -> Expr:
        """The residuals are quadratic, so these two give their linearisation exactly."""
        return (4 * at(s, s.start + 1.5 * s.change) - at(s, s.start + 3 * s.change)) / 3

    def energy(u: Displacement, s: Symbols) -> ufl.Form:
        values, weight, measure = residuals(u, s)
        return weight / 2 * dot(values, values) * measure

    def model(u: Displacement, s: Symbols) -> ufl.Form:
        values, weight, measure = residuals(u, s)
        values += s.stress * foreseen(s) - residuals(u.still, s)[0]
        return weight / 2 * dot(values, values) * measure

    def false_work(u: Displacement, s: Symbols) -> ufl.Form:
        values, weight, measure = residuals(u, s)
        return weight * dot(values, at(s, s.end) - foreseen(s)) * measure

    return partial(Integral, energy, model=model, false_work=false_work)


@_squares
def edge_stretch(u: Displacement, s: Symbols) -> tuple[Expr, Expr, ufl.Measure]:
    """The mean strain along each side of each cell.

    With the gaps closed at vertices, it asks for zero Gaussian curvature once per vertex. That
    is as many conditions as an isometry has, so unlike a penalty on all strain it does not lock.
    """
    pairs = zip(side_stretches(u, s), sides(s), strict=True)
    strains = ufl.as_vector([stretch / dot(side, side) for stretch, side in pairs])
    return strains, s.weight * s.stiffness / (s.h * s.h), s.dx()


@_squares
def sliding(u: Displacement, s: Symbols) -> tuple[Expr, Expr, ufl.Measure]:
    """The part of the gap at the ends of a joint that lies in the sheet's plane.

    Small deflections need an η₀ whose rounding would drown the bending stiffness, if it also
    acted across the sheet.
    """
    weight = s.weight * avg(s.stiffness) / avg(s.h) ** 3
    return dot(jump(u.value), avg(u.tangents)), weight, s.dS().reconstruct(metadata=AT_ENDS)


@_squares
def sliding_at_support(u: Displacement, s: Symbols) -> tuple[Expr, Expr, ufl.Measure]:
    weight = s.weight * s.stiffness / s.h**3
    return dot(value_jump(u, s), u.tangents), weight, s.ds().reconstruct(metadata=AT_ENDS)


class InPlanePenalty(Term):
    name = "the in-plane penalty"

    def __init__(self, body: Body) -> None:
        self.body = body

    def integrals(self, parameters: Parameters) -> list[Integral]:
        cells, section, found = self.body.cells, self.body.section, []
        stiffness = {"stiffness": section.datum(section.stiffness)}
        if weight := parameters.penalty.in_plane:
            data, unknowns = stiffness | {"weight": weight}, Unknowns.ROTATION | Unknowns.HESSIAN
            found.append(edge_stretch(cells.everywhere, data, nonlinear_in=unknowns))
        if weight := weights(cells, parameters.penalty)["sliding"]:
            data = stiffness | {"weight": weight}
            found.append(sliding(cells.joints, data))
            for hold in self.body.holds:
                if hold.edges:
                    where = hold.edges.entities, data | hold.data(parameters.t)
                    found.append(sliding_at_support(*where, support=hold.index))
        return found
