"""A crease's spring, on the angle between the slopes of its two sides."""

import ufl
from ufl import dot
from ufl.core.expr import Expr

from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.models.isometric.forms import Isometry, flat, outward
from dolfinx_isometry.plate.model import Crease
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.base import Integral, Unknowns
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.crease import Fold


def _directions(sheet: Isometry, s: Symbols) -> Expr:
    """Return the slopes before and beyond the edge, and its tangent, as nine numbers."""
    n, slopes = outward(s)("+"), flat(s) + sheet.edge_slope
    vectors = slopes("+") * n, slopes("-") * n, ufl.avg(slopes) * ufl.perp(n)
    return ufl.as_vector([vector[i] for vector in vectors for i in range(3)])


def _excess(directions: Expr, s: Symbols) -> Expr:
    """Return the fold's angle less its rest angle. The cells' summed turns pick the branch."""
    before, after, edge = (ufl.as_vector([directions[k + i] for i in range(3)]) for k in (0, 3, 6))
    cosine = dot(before, after)
    sine = dot(ufl.cross(after, before), edge) / ufl.sqrt(dot(edge, edge))
    turn, n = s.turned("-") - s.turned("+"), outward(s)("+")
    guess = turn[0] * n[1] - turn[1] * n[0]
    along, across = ufl.cos(guess), ufl.sin(guess)
    missed = ufl.atan2(sine * along - cosine * across, cosine * along + sine * across)
    return guess + missed - s.angle


def _spring(sheet: Isometry, s: Symbols) -> Expr:
    return s.spring * ufl.avg(sheet.lengthening) if sheet.grows else s.spring


def energy(sheet: Isometry, s: Symbols) -> ufl.Form:
    """Return ½∫ spring · (the angle less its rest angle)²."""
    return _spring(sheet, s) / 2 * _excess(_directions(sheet, s), s) ** 2 * s.dS(degree=1)


def approximation(sheet: Isometry, s: Symbols) -> ufl.Form:
    """Return the energy to second order in the nine directions, whose kernel is far smaller."""
    frozen = ufl.variable(_directions(sheet.frozen, s))
    excess, change = _excess(frozen, s), _directions(sheet, s) - frozen
    rate = ufl.diff(excess, frozen)
    turn = dot(rate, change)
    curved = turn + dot(ufl.diff(rate, frozen) * change, change) / 2
    return _spring(sheet, s) * (turn * turn / 2 + s.kept * excess * curved) * s.dS(degree=1)


class CreaseSpring(Fold):
    """The torsion spring of a crease, integrated at the midpoints of its edges."""

    def __init__(self, body: Body, crease: Crease, index: int) -> None:
        super().__init__(body, crease, index)
        cells, unknowns = body.cells, Unknowns.ROTATION | Unknowns.HESSIAN
        self._data = data = {"spring": cells.constant(self.spring), "angle": cells.constant(0.0)}
        over = {"dS": cells.interior_facets(self.edges.marked)}
        self.integrals = [
            Integral(energy, data, over=over, nonlinear_in=unknowns, approximation=approximation)
        ]

    def set_parameters(self, parameters: Parameters) -> None:
        self._data["angle"].value[...] = self.angle(parameters)
