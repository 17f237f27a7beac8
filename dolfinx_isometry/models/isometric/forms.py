"""The paper's discrete energy in UFL, for the displacement u = y − (x, 0) in DG2³.

E_h = ½ a_h(u, u) − (f, u), where jumps at the boundary are taken against the supports' data. That
differs from the paper's ½ a_h(y, y) − F_h(y) − (f, y) by a constant. (f, u) is `terms/forces.py`.

In a target metric, derivatives, sizes and areas are those of the grown sheet. `Metric` gives the
data for that, and without them every form is the paper's.
"""

from functools import cached_property

import numpy as np
import ufl
from ufl import avg, dot, grad, inner, jump
from ufl.core.expr import Expr

from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.terms.deformation import Deformation, columns
from dolfinx_isometry.terms.springs import torsion_density
from dolfinx_isometry.terms.supports import towards

AT_ENDS = {
    "quadrature_rule": "custom",
    "quadrature_points": np.array([[0.0], [1.0]]),
    "quadrature_weights": np.array([0.5, 0.5]),
}
"""The trapezoidal rule, which sees a gap only at an edge's two ends."""


def flat(s: Symbols) -> Expr:
    """Return the gradient of the sheet at rest, by the two coordinates in its plane."""
    return ufl.as_matrix([[1, 0], [0, 1], [0, 0]]) if s.dimension == 2 else s.plane


def in_plane(s: Symbols, value: Expr) -> Expr:
    """Convert a value's last index from the mesh's coordinates to the two in the plane."""
    return value if s.dimension == 2 else dot(value, s.plane)


def slope(s: Symbols, value: Expr) -> Expr:
    """Return a value's gradient by the two coordinates in the sheet's plane."""
    return in_plane(s, grad(value))


def outward(s: Symbols) -> Expr:
    """Return an edge's outward normal, in the two coordinates of the sheet's plane."""
    return in_plane(s, s.n)


class Isometry(Deformation):
    """An isometric sheet's deformation in UFL.

    The data `centre`, `h`, `stiffness`, `frames` and `turned` are constant in a cell.
    """

    area = 1.0

    @property
    def hessian(self) -> Expr:
        """The broken Hessian, 3×2×2."""
        return slope(self.s, slope(self.s, self.u))

    @cached_property
    def tangents(self) -> Expr:
        """G = ∇y at the barycentre."""
        return flat(s := self.s) + slope(s, self.u) - dot(self.hessian, in_plane(s, s.x - s.centre))

    @property
    def material_tangents(self) -> Expr:
        """∇y at the barycentre, along the material's axes at rest."""
        plane = flat(self.s)
        return self.tangents * plane.T * self.material_axes(ufl.cross(plane[:, 0], plane[:, 1]))

    @property
    def grows(self) -> bool:
        """Whether there is a target metric g = U²."""
        return "inverse_stretch" in self.s.data

    @property
    def growth(self) -> Expr:
        """The cell's grown area over its area at rest."""
        return 1 / ufl.det(self.s.inverse_stretch) if self.grows else 1

    @property
    def unit_tangents(self) -> Expr:
        """∇y U⁻¹ at the barycentre, which the constraint keeps in St(3, 2)."""
        return self.tangents * self.s.inverse_stretch if self.grows else self.tangents

    @property
    def normal(self) -> Expr:
        """The normal at the barycentre."""
        return ufl.cross(self.tangents[:, 0], self.tangents[:, 1]) / self.growth

    @cached_property
    def curving(self) -> Expr:
        """The covariant Hessian ∇²y − Γ∇y along `unit_tangents`. On an isometry it is n⊗II."""
        if not self.grows:
            return self.hessian
        covariant = self.hessian - dot(self.tangents, self.s.christoffel)
        return _in_axes(covariant, self.s.inverse_stretch)

    @cached_property
    def _edge_turn(self) -> Expr:
        """The rotation from an edge's normal and tangent in the mesh to those of the grown edge."""
        n = outward(self.s)
        grown = self.s.local_inverse_stretch * n
        grown /= ufl.sqrt(dot(grown, grown))
        return ufl.outer(grown, n) + ufl.outer(ufl.perp(grown), ufl.perp(n))

    @property
    def lengthening(self) -> Expr:
        """An edge's grown length over its length at rest."""
        if not self.grows:
            return ufl.as_ufl(1)
        inverse = self.s.local_inverse_stretch
        return ufl.sqrt((inverse * outward(self.s)) ** 2) / ufl.det(inverse)

    @property
    def edge_slope(self) -> Expr:
        """∇u on an edge. On a grown sheet it is per grown length, across and along the grown edge.

        So it has no jump where the sheet is smooth, even if the metric has one.
        """
        if not self.grows:
            return slope(self.s, self.u)
        slopes = flat(self.s) + slope(self.s, self.u)
        return slopes * self.s.local_inverse_stretch * self._edge_turn - flat(self.s)

    def on_edge(self, tensor: Expr) -> Expr:
        """Return a tensor like `curving` in the axes of `edge_slope`, per length at rest."""
        return self.lengthening * _in_axes(tensor, self._edge_turn) if self.grows else tensor

    @property
    def corners(self) -> list[Expr]:
        """The offsets of the cell's vertices from its barycentre."""
        a, b = self.s.jacobian[:, 0], self.s.jacobian[:, 1]
        return [-(a + b) / 3, (2 * a - b) / 3, (2 * b - a) / 3]

    @cached_property
    def pressed(self) -> tuple[Expr, Expr]:
        """The mean displacement and the Jacobian of the flat triangle through the vertices.

        A pressure acts on that triangle, so that the Hessian's coefficients can still be
        eliminated.
        """
        first, second, third = map(self.at, self.corners)
        edges = columns(second - first, third - first)
        return (first + second + third) / 3, flat(self.s) * in_plane(
            self.s, self.s.jacobian.T
        ).T + edges

    @property
    def bulge(self) -> Expr:
        return 3 / 4 * dot(self.normal, self.u - self.pressed[0])


def _in_axes(tensor: Expr, axes: Expr) -> Expr:
    """Return a 3×2×2 tensor with its last two indices along the columns of `axes`."""
    i, a, b, c, d = ufl.indices(5)
    return ufl.as_tensor(tensor[i, a, b] * axes[a, c] * axes[b, d], (i, c, d))


def lifting(sheet: Isometry, s: Symbols, tensor: Expr) -> Expr:
    """Return the integrand [∇u] : {tensor}n of the lifting, on an interior edge."""
    return inner(jump(sheet.edge_slope), dot(avg(sheet.on_edge(tensor)), outward(s)("+")))


def lifting_at_support(sheet: Isometry, s: Symbols, tensor: Expr) -> Expr:
    """Return the integrand of the lifting on a supported edge."""
    return inner(slope_jump(sheet, s), dot(sheet.on_edge(tensor), outward(s)) * outward(s))


def value_jump(sheet: Isometry, s: Symbols) -> Expr:
    """Return y − y_D, in the held components."""
    return s.held * (sheet.u - s.turn * (s.x - s.pivot) - s.shift)


def slope_jump(sheet: Isometry, s: Symbols) -> Expr:
    """Return (∇y − G_D)n, in the held components."""
    change = towards(flat(s) * outward(s), s.slope, s.factor) if "slope" in s.data else s.turn * s.n
    return s.slope_held * (sheet.edge_slope * outward(s) - change)


def _penalties(
    s: Symbols, stiffness: Expr, h: Expr, gap: Expr, kink: Expr, edges: ufl.Measure
) -> ufl.Form:
    """Return η₀/2h³ on the gap and η₁/2h on the kink. `ends` adds to η₀ at an edge's ends."""
    opening = stiffness * inner(gap, gap) / (2 * h * h * h)
    folding = stiffness * s.eta1 / (2 * h) * inner(kink, kink)
    return (s.eta0 * opening + folding) * edges(degree=4) + s.ends * opening * edges(
        metadata=AT_ENDS
    )


def bending(sheet: Isometry, s: Symbols) -> ufl.Form:
    """Return ½ a_h(u, u) on the cells and the interior edges."""
    inside = s.stiffness * sheet.growth / 2 * inner(sheet.curving, sheet.curving) * s.dx(degree=0)
    consistency = s.consistency * lifting(sheet, s, s.stiffness * sheet.curving) * s.dS(degree=4)
    jumps = jump(sheet.u), jump(sheet.edge_slope)
    return (
        inside
        - consistency
        + _penalties(s, avg(s.stiffness * sheet.lengthening), avg(s.h), *jumps, s.dS)
    )


def hinge(sheet: Isometry, s: Symbols) -> ufl.Form:
    """Return the penalty on the gap alone, for an interior edge that the sheet may turn about."""
    return _penalties(
        s, avg(s.stiffness * sheet.lengthening), avg(s.h), jump(sheet.u), ufl.zero(), s.dS
    )


def support(sheet: Isometry, s: Symbols) -> ufl.Form:
    """Return the part of ½ a_h(u, u) on a supported edge, which includes −F_h(y)."""
    consistency = s.consistency * lifting_at_support(sheet, s, s.stiffness * sheet.curving)
    jumps = value_jump(sheet, s), slope_jump(sheet, s)
    return _penalties(s, s.stiffness * sheet.lengthening, s.h, *jumps, s.ds) - consistency * s.ds(
        degree=4
    )


def torsion(sheet: Isometry, s: Symbols, whole: bool = True) -> ufl.Form:
    """Return the energy of a spring about some sides, on the angle of the outward slope."""

    def angle(each: Isometry) -> Expr:
        slopes, n = flat(s) + each.edge_slope, outward(s)
        rise = dot(ufl.cross(slopes * n, flat(s) * n), slopes * ufl.perp(n))
        return ufl.atan2(rise, dot(slopes * n, flat(s) * n))

    return torsion_density(s.spring, angle(sheet), angle(sheet.frozen), s, whole) * s.ds(degree=1)


def eased_torsion(sheet: Isometry, s: Symbols) -> ufl.Form:
    """Return the approximation of `torsion` whose Hessian goes in the matrix."""
    return torsion(sheet, s, whole=False)
