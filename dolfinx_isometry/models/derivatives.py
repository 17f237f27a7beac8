"""The forms that UFL derives from a term's energy. Each is a recipe for `Form`."""

import ufl

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.forms import Symbols, scaled_form
from dolfinx_isometry.terms.base import EnergyForm
from dolfinx_isometry.terms.deformation import Deformation


def value(s: Symbols, kind: type[Deformation], energy: EnergyForm) -> ufl.Form:
    """Return the energy itself."""
    return energy(kind(s), s)


def cell_values(s: Symbols, kind: type[Deformation], energy: EnergyForm) -> ufl.Form:
    """Return the linear form that gives each cell's part of the energy."""
    return scaled_form(s.test(lagrange.element(0)), value(s, kind, energy))


def residual(s: Symbols, kind: type[Deformation], energy: EnergyForm) -> ufl.Form:
    """Return the energy's first derivative."""
    return ufl.derivative(value(s, kind, energy), s.state)


def hessian(s: Symbols, kind: type[Deformation], energy: EnergyForm) -> ufl.Form:
    """Return the energy's second derivative."""
    return ufl.derivative(residual(s, kind, energy), s.state)


def kept_hessian(s: Symbols, kind: type[Deformation], energy: EnergyForm) -> ufl.Form:
    """Return the second derivative, times the datum `kept`."""
    return scaled_form(s.kept, hessian(s, kind, energy))


def left_out(s: Symbols, kind: type[Deformation], energy: EnergyForm) -> ufl.Form:
    """Return (J − H)·`direction`: the residual's derivative by the frozen deformation."""
    return ufl.derivative(residual(s, kind, energy), s.frozen, s.direction)


def left_out_transposed(s: Symbols, kind: type[Deformation], energy: EnergyForm) -> ufl.Form:
    """Return (J − H)ᵀ·`direction`."""
    return ufl.derivative(ufl.derivative(value(s, kind, energy), s.state, s.direction), s.frozen)
