"""The terms that the automatic penalty adds, to keep an isometry from stretching between cells."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import ufl
from ufl import avg, dot, jump
from ufl.core.expr import Expr

from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.models.isometric.forms import AT_ENDS, Isometry, in_plane, value_jump
from dolfinx_isometry.models.isometric.parameters import penalty_of
from dolfinx_isometry.models.isometric.terms import PenalisedEdges, weights
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.base import Integral, Term, Unknowns

Residuals = Callable[[Isometry, Symbols], tuple[Expr, Expr, ufl.Measure]]
NEAR_SAMPLE, FAR_SAMPLE = 1.5, 3.0
"""The data `near` and `far` are the states at these multiples of the last step."""


def _squares(residuals: Residuals) -> Callable[..., Integral]:
    """Turn a function of residuals r and weights w into a maker of integrals of ½ w r·r.

    Their matrix is Gauss-Newton's, plus the geometric part of the residuals that the last step
    predicted. `excess_work` is the work of the difference between those and the ones at its `end`.
    """

    def at(s: Symbols, name: str) -> Expr:
        return residuals(Isometry(s, name), s)[0]

    def predicted(s: Symbols) -> Expr:
        """Return r linearised along the last step, exactly, since r is quadratic."""
        return (4 * at(s, "near") - at(s, "far")) / 3

    def energy(sheet: Isometry, s: Symbols) -> ufl.Form:
        values, weight, measure = residuals(sheet, s)
        return weight / 2 * dot(values, values) * measure

    def approximation(sheet: Isometry, s: Symbols) -> ufl.Form:
        values, weight, measure = residuals(sheet, s)
        values += s.kept * predicted(s) - at(s, "frozen")
        return weight / 2 * dot(values, values) * measure

    def excess_work(sheet: Isometry, s: Symbols) -> ufl.Form:
        values, weight, measure = residuals(sheet, s)
        return weight * dot(values, at(s, "end") - predicted(s)) * measure

    return partial(Integral, energy, approximation=approximation, excess_work=excess_work)


@_squares
def edge_stretch(sheet: Isometry, s: Symbols) -> tuple[Expr, Expr, ufl.Measure]:
    """Return the mean strain along each side of each cell.

    With the gaps closed at vertices, this asks for the metric's Gauss curvature once per vertex.
    An isometry has as many conditions, so unlike a penalty on all strain this does not lock.
    """

    def strain(index: int, side: Expr, opposite: Expr) -> Expr:
        side, opposite = in_plane(s, side), in_plane(s, opposite)
        rate = dot(sheet.hessian, side)
        across, along = rate * (-opposite / 2), rate * side
        stretch = dot(sheet.tangents * side + across / 2, across) + dot(along, along) / 24
        stretch -= s.side_strains[index] if sheet.grows else 0
        return stretch / dot(side, side)

    a, b = s.jacobian[:, 0], s.jacobian[:, 1]
    strains = ufl.as_vector(list(map(strain, range(3), (b - a, b, a), sheet.corners)))
    return strains, s.in_plane * s.stiffness / (s.h * s.h), s.dx(degree=0)


@_squares
def sliding(sheet: Isometry, s: Symbols) -> tuple[Expr, Expr, ufl.Measure]:
    """Return the in-plane part of the gap at the ends of an interior edge.

    Small deflections need an η₀ whose rounding would drown the bending stiffness, if it also
    acted across the sheet.
    """
    weight = s.sliding * avg(s.stiffness) / avg(s.h) ** 3
    return dot(jump(sheet.u), avg(sheet.tangents)), weight, s.dS(metadata=AT_ENDS)


@_squares
def sliding_at_support(sheet: Isometry, s: Symbols) -> tuple[Expr, Expr, ufl.Measure]:
    """Return the in-plane gap at a supported edge's ends, its penalty's weight and its measure."""
    weight = s.sliding * s.stiffness / s.h**3
    return dot(value_jump(sheet, s), sheet.tangents), weight, s.ds(metadata=AT_ENDS)


class InPlanePenalty(Term):
    """The penalty on in-plane strain and gaps. It has only the integrals with a nonzero weight."""

    name = "the in-plane penalty"

    def __init__(self, cells: Cells, supports: Sequence[PenalisedEdges]) -> None:
        self.cells = cells
        stretch = edge_stretch(nonlinear_in=Unknowns.ROTATION | Unknowns.HESSIAN)
        self._by_weight: dict[str, list[Any]] = {"in_plane": [stretch], "sliding": [sliding()]}
        for each in supports:
            held = sliding_at_support(each.data, over=each.over, support=each.support.index)
            self._by_weight["sliding"].append(held)

    def set_parameters(self, parameters: Parameters) -> None:
        own = weights(self.cells, penalty_of(parameters))
        self.integrals = [
            each for name, group in self._by_weight.items() if own[name] for each in group
        ]
