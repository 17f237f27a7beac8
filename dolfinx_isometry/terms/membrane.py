"""The energy of stretching, (6/t²) e : C(e), where e is the Green strain less the preferred one."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_isometry.fem.kernels import Cellwise, evaluate, runner
from dolfinx_isometry.fem.symbols import Symbols, constants
from dolfinx_isometry.kinematics.displacement import FLAT, Displacement, columns
from dolfinx_isometry.kinematics.integral import Integral
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.terms import strain
from dolfinx_isometry.terms.base import Drive, Parameters, Stiff
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.section import law, symmetric, tensor_law

GAUSS_POINT = 0.5 / np.sqrt(3)


def _stretches(u: Displacement, s: Symbols) -> list[Expr]:
    # Written in u, so that small displacements lose no digits.
    slopes = columns(u.rows[1], u.rows[2])
    return [
        ufl.dot((FLAT + slopes / 2) * side, slopes * side) + excess
        for side, excess in zip(strain.sides(s), strain.side_stretches(u, s), strict=True)
    ]


def _strain(u: Displacement, s: Symbols) -> Expr:
    return strain.tensor(s, [q - s.t * s.preferred[k] for k, q in enumerate(_stretches(u, s))])


def _stored(s: Symbols, e: Expr) -> Expr:
    return s.modulus / 2 * ufl.inner(e, tensor_law(e, s.poisson_ratio))


def energy(u: Displacement, s: Symbols) -> ufl.Form:
    return _stored(s, _strain(u, s)) * s.dx()


def model(u: Displacement, s: Symbols) -> ufl.Form:
    """With the stress that the last step foresaw, and not the false one that its turning adds."""
    now, before = _stretches(u, s), _stretches(u.still, s)
    changes = [after - start for after, start in zip(now, before, strict=True)]
    work = 0.0
    for side, tension, change in zip(strain.sides(s), _tensions(s), changes, strict=True):
        kept = s.tension * ufl.max_value(tension, s.stress * tension)
        excess = ufl.max_value(-kept - s.squeeze * _buckling(s, side), 0)
        sag = ufl.dot(u.hessian - u.still.hessian, side) * side
        work += kept * change + excess * ufl.dot(sag, sag) / 24
    return (_stored(s, strain.tensor(s, changes)) + work) * s.dx()


def _tensions(s: Symbols) -> list[Expr]:
    xx, yy, twice_xy = s.foreseen[0], s.foreseen[1], s.foreseen[2]
    return strain.side_tensions(s, ufl.as_matrix([[xx, twice_xy / 2], [twice_xy / 2, yy]]))


def _buckling(s: Symbols, side: Expr) -> Expr:
    """The compression of a side at which its cell would gain by sagging along it."""
    return 12 * s.stiffness / ufl.dot(side, side) ** 2


def _squeezes(s: Symbols) -> Expr:
    pairs = zip(_tensions(s), strain.sides(s), strict=True)
    return ufl.as_vector([-tension / _buckling(s, side) for tension, side in pairs])


def _misfit(s: Symbols) -> Expr:
    e = _strain(Displacement(s, ufl.zero(18)), s)
    return ufl.as_vector([e[0, 0], e[1, 1], e[0, 1]])


def _rates(s: Symbols) -> ufl.Form:
    increment, test = ufl.Coefficient(constants(18)), ufl.TestFunction(constants(54))
    e = strain.tensor(s, _stretches(Displacement(s, increment), s))
    rows = [ufl.as_vector([test[18 * k + j] for j in range(18)]) for k in range(3)]
    parts = zip((e[0, 0], e[1, 1], e[0, 1]), rows, strict=True)
    return sum(ufl.derivative(s.once(entry), increment, row) for entry, row in parts)


class Membrane(Stiff):
    """A misfit is the strain's xx, yy and xy, so the stress has twice its xy."""

    name = "an extensible sheet"
    key = "foreseen"

    def __init__(self, body: Body) -> None:
        self.body, section, comm = body, body.section, body.cells.comm
        assert section.thickness is not None
        self._modulus = 12 * section.stiffness / section.thickness**2
        self.moduli = (-largest(comm, -self._modulus), largest(comm, self._modulus))
        if section.strain is not None:
            self.drive = Drive(strain=largest(comm, np.abs(section.at_barycentres(section.strain))))

    @cached_property
    def _preferred(self) -> Array | Cellwise:
        """The sides' stretches. Their means leave a strain that fits the sheet with no stress."""
        cells, section = self.body.cells, self.body.section
        if section.strain is None:
            return np.zeros(3)
        midpoints = (cells.centres[:, None] - cells.corners) / 2
        ends = [
            section.at(section.strain, midpoints + k * GAUSS_POINT * cells.sides) for k in (-1, 1)
        ]
        return Cellwise(np.einsum("nsi,nsij,nsj->ns", cells.sides, sum(ends) / 2, cells.sides))

    def _data(self, parameters: Parameters) -> dict[str, Any]:
        return {"t": parameters.t, "preferred": self._preferred}

    def integrals(self, parameters: Parameters) -> list[Integral]:
        section = self.body.section
        data = self._data(parameters) | {
            "modulus": section.datum(self._modulus / parameters.thickening**2),
            "poisson_ratio": section.datum(section.poisson_ratio),
            "stiffness": section.datum(section.stiffness),
        }

        def foreseen(state: State) -> dict[str, Any]:
            return {"foreseen": Cellwise(state.extras[self.key])}

        return [Integral(energy, self.body.cells.everywhere, data, sampled=foreseen, model=model)]

    def initial(self) -> Mapping[str, Array]:
        return {self.key: np.zeros((self.body.cells.count, 3))}

    def misfit(self, coefficients: Array, parameters: Parameters) -> Array:
        data = self._data(parameters)
        return evaluate(self.body.cells, _misfit, coefficients=Cellwise(coefficients), **data)

    def rates(self, coefficients: Array) -> Array:
        cells, data = self.body.cells, {"coefficients": Cellwise(coefficients)}
        return runner(cells, (_rates,), cells.everywhere, data)(part=slice(None)).reshape(-1, 3, 18)

    def stress(self, misfit: Array, parameters: Parameters) -> Array:
        xx, yy, xy = law(misfit[:, 0], misfit[:, 1], misfit[:, 2], self.body.section.poisson_ratio)
        return (np.array([xx, yy, 2 * xy]) * (self._modulus / parameters.thickening**2)).T

    def squeezes(self, state: State) -> Array:
        section = self.body.section
        data = {"foreseen": Cellwise(state.extras[self.key])}
        stiffness = section.datum(section.stiffness)
        return evaluate(self.body.cells, _squeezes, stiffness=stiffness, **data).max(axis=1)

    def fields(self, state: State, parameters: Parameters) -> Mapping[str, Array]:
        misfit = self.misfit(state.coefficients, parameters)
        xx, yy, twice_xy = self.body.section.reference * self.stress(misfit, parameters).T
        return {"strain": symmetric(*misfit.T), "membrane_force": symmetric(xx, yy, twice_xy / 2)}
