"""The terms that the automatic penalty adds, to keep the sheet from stretching between cells."""

from collections.abc import Callable

import ufl
from ufl import avg, dot, jump
from ufl.core.expr import Expr

from dolfinx_isometry.discretisation.boundary import HeldEdges
from dolfinx_isometry.discretisation.cells import Cells
from dolfinx_isometry.discretisation.kinematics import Motion, Term, Unknowns
from dolfinx_isometry.discretisation.stiefel import tangents
from dolfinx_isometry.discretisation.terms import AT_ENDS


def _squares(
    residuals: Callable[[Motion], Expr],
    weight: Expr,
    measure: ufl.Measure,
    nonlinear_in: Unknowns,
    support: int | None = None,
) -> Term:
    """Half a weighted sum of squares. Without its stress, its matrix is Gauss and Newton's."""

    def energy(values: Expr) -> ufl.Form:
        return weight / 2 * dot(values, values) * measure

    return Term(
        "the in-plane penalty",
        lambda u: energy(residuals(u)),
        Unknowns.ROTATION | nonlinear_in,
        lambda u, still, stress: energy(residuals(u) - (1 - stress) * residuals(still)),
        support=support,
    )


def edge_stretch(cells: Cells, weight: Expr) -> Term:
    """A penalty on the mean strain along each side of each cell.

    With the gaps closed at vertices, it asks for zero Gaussian curvature once per vertex. That
    is as many conditions as an isometry has, so unlike a penalty on all strain it does not lock.
    """
    jacobian = ufl.Jacobian(cells.mesh)
    a, b = jacobian[:, 0], jacobian[:, 1]
    sides_and_midpoints = ((a, a / 6 - b / 3), (b, b / 6 - a / 3), (b - a, (a + b) / 6))

    def strain(u: Motion, side: Expr, midpoint: Expr) -> Expr:
        rate = dot(u.hessian, side)
        at_barycentre = u.frame[:, 0] * side[0] + u.frame[:, 1] * side[1]
        across, along = rate * midpoint, rate * side
        return (dot(at_barycentre + across / 2, across) + dot(along, along) / 24) / dot(side, side)

    def strains(u: Motion) -> Expr:
        return ufl.as_vector([strain(u, *side) for side in sides_and_midpoints])

    return _squares(strains, weight / (cells.h * cells.h), cells.dx(0), Unknowns.HESSIAN)


def sliding(cells: Cells, weight: Expr, supports: list[HeldEdges]) -> list[Term]:
    """More penalty at the ends of edges, on the part of the gap that lies in the sheet's plane.

    Small deflections need an η₀ whose rounding would drown the bending stiffness, if it also
    acted across the sheet.
    """

    def term(
        h: Expr, edges: ufl.Measure, slip: Callable[[Motion], Expr], index: int | None
    ) -> Term:
        ends = edges.reconstruct(metadata=AT_ENDS)
        return _squares(slip, weight / (h * h * h), ends, Unknowns.POSITION, index)

    def at_support(index: int, edges: HeldEdges) -> Term:
        return term(cells.h, edges.ds, lambda u: dot(edges.value_jump(u), tangents(u.frame)), index)

    def between_cells(u: Motion) -> Expr:
        return dot(jump(u.value), avg(tangents(u.frame)))

    inside = term(avg(cells.h), cells.dS(1), between_cells, None)
    return [inside, *(at_support(index, edges) for index, edges in enumerate(supports))]
