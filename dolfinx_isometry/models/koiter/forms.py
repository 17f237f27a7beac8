"""Koiter's shell in UFL, with each cell's reference triangle as its chart.

With e the Green strain and II the second fundamental form, the energy is

    ½∫ (e − e₀) : A(e − e₀) + ½∫ (ρ − Z) : D(ρ − Z),  where ρ = II − II₀ − sym(II₀e).

The laws A and D, the area, and the weights of the kinks are those of the target metric g₀ + 2e₀
(Efrati, Sharon and Kupferman, 2009), so e₀ may be of any size.

A cell's curvature is n·∇²y plus the kinks at its sides, and its strain is Regge's interpolant of e.
Both belong to the cell alone, and one linear form, `strains`, gives them as a vector s. So the
cell's energy is ½ sᵀK s, where K comes from `law`. There is no integral between cells.
"""

from functools import cached_property

import numpy as np
import ufl
from ufl import cross, dot, grad, inner
from ufl.core.expr import Expr

from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.models.koiter.element import Element, element_of
from dolfinx_isometry.terms.deformation import Deformation, columns
from dolfinx_isometry.terms.springs import torsion_density


def unit(vector: Expr) -> Expr:
    """Return a UFL vector scaled to unit length."""
    return vector / ufl.sqrt(dot(vector, vector))


def tensor(v: Expr) -> Expr:
    """Return the symmetric UFL tensor that has the components xx, yy and xy."""
    return ufl.as_matrix([[v[0], v[2]], [v[2], v[1]]])


class Shell(Deformation):
    """The kinematics of Koiter's shell in UFL.

    The data `along`, `sense`, `director`, `branch` and `kink_weight` are given at the side points.
    `Geometry` and `ShellState` define them.
    """

    @property
    def element(self) -> Element:
        """The finite elements of the shell's order."""
        return element_of(self.degree)

    @property
    def per_chart(self) -> Expr:
        """The factor that turns `dx` into the measure of the reference triangle."""
        return 1 / abs(ufl.JacobianDeterminant(self.s.mesh))

    @property
    def inside(self) -> ufl.Measure:
        """The measure for integrals over a cell's interior."""
        return self.element.inside.measure(self.s)

    @property
    def on_sides(self) -> ufl.Measure:
        """The measure for a cell's sides. It is a custom rule in `dx`, so a cell has one kernel."""
        return self.element.on_sides.measure(self.s)

    @cached_property
    def _area_vector(self) -> Expr:
        return cross(self.chart_tangents[:, 0], self.chart_tangents[:, 1])

    @cached_property
    def _side_vector(self) -> Expr:
        return self.chart_tangents * self.s.along

    @cached_property
    def normal(self) -> Expr:
        """The unit normal n, on the sheet's positive side."""
        return self.s.orientation * unit(self._area_vector)

    @cached_property
    def side_tangent(self) -> Expr:
        """The unit tangent of a side, anticlockwise about n."""
        return unit(self._side_vector)

    @cached_property
    def shared_turn(self) -> Expr:
        """The unknown rotation of the director about the side, as its two cells share it."""
        return ufl.split(self.s.data[str(self.name)])[1]

    @property
    def turn(self) -> Expr:
        """That rotation, positive towards this cell."""
        return self.s.sense * self.shared_turn

    @cached_property
    def slopes(self) -> Expr:
        """The derivatives of u by the reference coordinates, 3×2."""
        return grad(self.u) * self.s.jacobian

    @cached_property
    def bends(self) -> Expr:
        """The second derivatives of y by the reference coordinates, as columns xx, yy and xy."""
        x, y = (dot(grad(grad(self.y)), self.s.jacobian[:, k]) for k in range(2))
        return columns(*(a * self.s.jacobian[:, k] for a, k in ((x, 0), (y, 1), (x, 1))))

    @property
    def green(self) -> Expr:
        """The Green strain e = (∇yᵀ∇y − g₀)/2, written in u so that a small u loses no digits."""
        change = self.slopes
        return ufl.sym(self.at_rest.chart_tangents.T * change) + change.T * change / 2

    @property
    def second_form(self) -> Expr:
        """The second fundamental form n·∇²y, in the reference coordinates."""
        return tensor(dot(self.normal, self.bends))

    @property
    def kink(self) -> Expr:
        """The angle about a side from n to the director, on the branch nearest to `branch`."""
        director, branch = self.s.orientation * self.s.director, self.s.branch
        # The angle does not need n to be a unit vector, and its derivatives are cheaper without.
        normal, side = self._area_vector, self._side_vector
        sine = dot(normal, cross(side, director)) / ufl.sqrt(dot(side, side))
        cosine = dot(normal, director)
        c, s = ufl.cos(branch), ufl.sin(branch)
        return branch + ufl.atan2(sine * c - cosine * s, cosine * c + sine * s) + self.turn

    @cached_property
    def to_axes(self) -> Expr:
        """The matrix from reference coordinates to the material's axes at rest."""
        return self.material_axes(self.at_rest.normal).T * self.at_rest.chart_tangents

    @property
    def material_tangents(self) -> Expr:
        """∇y along the material's axes at rest, 3×2."""
        return self.chart_tangents * ufl.inv(self.to_axes)

    @cached_property
    def stretch(self) -> Expr:
        """The upper triangular F, from the material's axes at rest to the grown ones."""
        if "e0" not in self.s.data:
            return ufl.Identity(2)
        metric = ufl.Identity(2) + 2 * self.s.e0
        first = ufl.sqrt(metric[0, 0])
        shear = metric[0, 1] / first
        return ufl.as_matrix([[first, shear], [0, ufl.sqrt(metric[1, 1] - shear * shear)]])

    @cached_property
    def to_grown_axes(self) -> Expr:
        """The matrix from reference coordinates to the axes of the grown sheet."""
        return self.stretch * self.to_axes

    @property
    def grown_form(self) -> Expr:
        """What growing adds to a curved sheet's II without bending it, in reference coordinates.

        That is sym(II₀(U − I)), with U² = I + 2e₀. So a shell that swells evenly keeps its shape.
        """
        if "e0" not in self.s.data:
            return ufl.zero(2, 2)
        one, e0, area = ufl.Identity(2), self.s.e0, ufl.det(self.stretch)
        root = (one + 2 * e0 + area * one) / ufl.sqrt(2 + 2 * ufl.tr(e0) + 2 * area)
        biot = 2 * e0 * ufl.inv(root + one)  # U − I, with no digits lost.
        return ufl.sym(self.at_rest.second_form * ufl.inv(self.to_axes) * biot * self.to_axes)

    def swelling(self, strain: Expr) -> Expr:
        """Return sym(II e), which an elastic strain adds to a curved sheet's II without bending."""
        form, axes = self.at_rest.second_form + self.grown_form, self.to_grown_axes
        return ufl.sym(form * ufl.inv(axes.T * axes) * strain)

    def bending_moments(self, curvature: Expr, kink: Expr | None, moment: Expr) -> ufl.Form:
        """Return the work of a bending moment on a curvature, and on a kink at the sides."""
        along, moment = self.s.along, tensor(moment) * self.per_chart
        inside = inner(curvature, moment) * self.inside
        if kink is None:
            return inside
        across = ufl.perp(along)
        on_sides = kink * dot(across, moment * across) * self.s.kink_weight * self.on_sides
        return inside + on_sides if self.element.order > 1 else on_sides

    def regge_moments(self, strain: Expr, tension: Expr, force: Expr | None = None) -> ufl.Form:
        """Return the work on a strain of tensions along the sides, and a membrane force inside."""
        along = self.s.along
        on_sides = dot(along, strain * along) * tension * self.per_chart * self.on_sides
        if force is None:
            return on_sides
        return on_sides + inner(strain, tensor(force)) * self.per_chart * self.inside

    def work(self, moment: Expr, *membrane: Expr) -> ufl.Form:
        """Return the work of the parts of an `Element.stress` on the curvature and the strain."""
        bending = self.bending_moments(self.second_form, self.kink, moment)
        return bending + self.regge_moments(self.green, *membrane)


def strains(s: Symbols) -> ufl.Form:
    """Return the form for s: each cell's curvature and strain, tested with the stress basis."""
    sheet = Shell(s)
    return sheet.work(*ufl.split(s.test(sheet.element.stress)))


def strain_rates(s: Symbols) -> ufl.Form:
    """Return the form for B, the derivative of s by the unknowns."""
    return ufl.derivative(strains(s), s.state)


def internal_forces(s: Symbols) -> ufl.Form:
    """Return the form for the internal forces, Bᵀ times the datum `stress`."""
    return ufl.derivative(Shell(s).work(*ufl.split(s.stress)), s.state)


def geometric_stiffness(s: Symbols) -> ufl.Form:
    """Return the derivative of the internal forces at a fixed stress. The Hessian adds BᵀK B."""
    return ufl.derivative(internal_forces(s), s.state)


def preferred_strains(s: Symbols) -> ufl.Form:
    """Return the form for s at the preferred curvature Z and the preferred strain e₀."""
    sheet = Shell(s)
    moment, *membrane = ufl.split(s.test(sheet.element.stress))
    curvature = sheet.to_grown_axes.T * s.Z * sheet.to_grown_axes + sheet.grown_form
    work = sheet.bending_moments(curvature, None, moment)
    if "e0" in s.data:
        work += sheet.regge_moments(sheet.to_axes.T * s.e0 * sheet.to_axes, *membrane)
    return work


def law(s: Symbols) -> ufl.Form:
    """Return the form for the section's law at the inner points, from which each cell's K comes.

    It has three 3×3 matrices on the reference components: of M : D⁻¹M for the bending moment, of
    e : A e for the strain, and of the moment's work on the curvature that a strain causes, in a
    laminate or a curved sheet.
    """
    sheet = Shell(s)
    to_axes, area = sheet.to_grown_axes, abs(ufl.det(sheet.to_grown_axes))
    taper = ufl.exp(s.taper) if "taper" in s.data else 1
    units = [tensor(ufl.as_vector(each)) for each in np.eye(3).tolist()]
    moments = [to_axes * each * to_axes.T / area for each in units]
    strains = [ufl.inv(to_axes).T * each * ufl.inv(to_axes) for each in units]
    moment = columns(*(ufl.as_vector([m[0, 0], m[1, 1], m[0, 1]]) for m in moments))
    strain = columns(*(ufl.as_vector([e[0, 0], e[1, 1], 2 * e[0, 1]]) for e in strains))
    swelling = ufl.as_matrix([[inner(m, sheet.swelling(e)) for e in units] for m in units])
    blocks = (
        area / taper**3 * moment.T * s.flexibility * moment,
        area * taper * strain.T * s.A * strain,
        area * moment.T * s.coupling * strain + swelling,
    )
    test = s.test(sheet.element.inside.element(3, 3, 3))
    density = sum(inner(each, test[k, :, :]) for k, each in enumerate(blocks))
    return density * sheet.per_chart * sheet.inside


def torsion(sheet: Shell, s: Symbols, whole: bool = True) -> ufl.Form:
    """Return the energy of a torsion spring on the angle from `upright` to the director."""

    def angle(each: Shell) -> Expr:
        axis = each.side_tangent
        cosine = dot(s.director, s.upright) - dot(s.director, axis) * dot(s.upright, axis)
        return ufl.atan2(dot(s.director, cross(s.upright, axis)), cosine) + each.turn

    density = torsion_density(s.spring, angle(sheet), angle(sheet.frozen), s, whole)
    return density * sheet.per_chart * sheet.on_sides


def eased_torsion(sheet: Shell, s: Symbols) -> ufl.Form:
    """Return the torsion spring's `Integral.approximation`, whose moment is scaled by `kept`."""
    return torsion(sheet, s, whole=False)
