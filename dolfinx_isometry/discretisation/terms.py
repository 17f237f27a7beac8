"""The physical terms, each written once as a UFL energy divided by the stiffness."""

from dataclasses import dataclass

import numpy as np
import ufl
from ufl import avg, dot, inner, jump
from ufl.core.expr import Expr

from dolfinx_isometry.discretisation.boundary import Edges, HeldEdges
from dolfinx_isometry.discretisation.cells import Cells
from dolfinx_isometry.discretisation.contact import Contact
from dolfinx_isometry.discretisation.kinematics import Displacement, Motion, Term, Unknowns

# The trapezoidal rule, which sees a gap only at an edge's two ends.
AT_ENDS = {
    "quadrature_rule": "custom",
    "quadrature_points": np.array([[0.0], [1.0]]),
    "quadrature_weights": np.array([0.5, 0.5]),
}


@dataclass(frozen=True)
class Weights:
    """The constants of the interior penalty form.

    Attributes:
        eta0, eta1: The paper's.
        ends: What the automatic penalty adds to η₀ at the ends of edges.
        consistency: 1, or 0 to turn the energy into half a squared H² norm.
    """

    eta0: Expr
    eta1: Expr
    ends: Expr
    consistency: Expr

    def on_edges(
        self, h: Expr, gap: Expr, kink: Expr, moment: Expr, edges: ufl.Measure
    ) -> ufl.Form:
        opening = inner(gap, gap) / (2 * h * h * h)
        folding = self.eta1 / (2 * h) * inner(kink, kink) - self.consistency * inner(kink, moment)
        at_ends = edges.reconstruct(metadata=AT_ENDS)
        return (self.eta0 * opening + folding) * edges + self.ends * opening * at_ends


def bending(cells: Cells, weights: Weights) -> Term:
    """The interior penalty energy, with the jump of the whole gradient."""

    def energy(u: Displacement) -> ufl.Form:
        moment = dot(avg(u.hessian), cells.n("+"))
        edges = weights.on_edges(avg(cells.h), jump(u.value), jump(u.gradient), moment, cells.dS(4))
        return inner(u.hessian, u.hessian) / 2 * cells.dx(0) + edges

    return Term("bending", energy)


def support(edges: HeldEdges, index: int, weights: Weights) -> Term:
    """A clamp, or a pin, which is a clamp without the slope's terms."""
    h, n = edges.cells.h, edges.cells.n
    # A number and not a branch, so that clamps and pins share one compiled form.
    clamped = edges.cells.constant(float(edges.clamped))

    def energy(u: Displacement) -> ufl.Form:
        kink = clamped * edges.slope_jump(u)
        return weights.on_edges(h, edges.value_jump(u), kink, dot(u.hessian, n) * n, edges.ds)

    return Term("a support", energy, support=index)


def dead_load(force: Expr, measure: ufl.Measure) -> Term:
    """A force of fixed direction, on the cells or on an edge."""
    return Term("a force", lambda u: -inner(force, u.value) * measure, linear=True)


def edge_moment(edges: Edges, moment: Expr) -> Term:
    """A moment that follows the edge, and works on the angle by which the sheet turns there."""
    n, offset = edges.cells.n, edges.cells.offset

    def energy(u: Motion) -> ufl.Form:
        at_barycentre = u.turned[0] * n[1] - u.turned[1] * n[0]
        out_to_edge = inner(u.normal, dot(u.hessian, offset) * n)
        return -moment * (at_barycentre + out_to_edge) * edges.ds

    return Term("an edge moment", energy, Unknowns.ROTATION)


def stiffness_law(curvature: Expr, poisson_ratio: Expr) -> Expr:
    """The bending moment over D."""
    return (1 - poisson_ratio) * curvature + poisson_ratio * ufl.tr(curvature) * ufl.Identity(2)


def bilayer(
    cells: Cells, curvature: Expr, poisson_ratio: Expr, supports: list[HeldEdges], degree: int
) -> list[Term]:
    """A preferred curvature, acting on the discrete Hessian: the broken one less its lifting."""
    moment, n = stiffness_law(curvature, poisson_ratio), cells.n

    def inside(u: Motion) -> ufl.Form:
        density = inner(curvature / 2 - dot(u.normal, u.hessian), moment)
        traction = dot(avg(ufl.outer(u.normal, moment)), n("+"))
        lifting = inner(jump(u.gradient), traction)
        return density * cells.dx(2 * degree) + lifting * cells.dS(degree + 1)

    def at_clamp(index: int, edges: HeldEdges) -> Term:
        def energy(u: Motion) -> ufl.Form:
            return inner(edges.slope_jump(u), u.normal) * dot(n, moment * n) * edges.ds

        return Term("a preferred curvature", energy, Unknowns.ROTATION, support=index)

    clamps = [at_clamp(index, edges) for index, edges in enumerate(supports) if edges.clamped]
    return [Term("a preferred curvature", inside, Unknowns.ROTATION), *clamps]


def contact(obstacle: Contact) -> Term:
    """The proximal term of Burg's entropy, which keeps the gap at each barycentre positive.

    Its latent variable is ψ = −1/gap, and minus its derivative, the pressure, is (ψᵏ − ψ)/α.
    """
    dx, softness = obstacle.cells.dx(0), obstacle.inverse_step
    anchor, pressure = obstacle.latent[0], obstacle.latent[1]

    def energy(u: Motion) -> ufl.Form:
        ratio = ufl.conditional(softness > 0, -anchor * obstacle.gap(u), 1.0)
        return softness * (ratio - 1 - ufl.ln(ratio)) * dx

    def model(u: Motion, still: Motion, stress: Expr) -> ufl.Form:
        # With the expected pressure in place of the present one, one step finds the new gap.
        gap, before = obstacle.gap(u), obstacle.gap(still)
        stiffness = (pressure - softness * anchor) / before
        return (stiffness / 2 * (gap - before) ** 2 - stress * pressure * gap) * dx

    return Term("an obstacle", energy, Unknowns.POSITION, model)
