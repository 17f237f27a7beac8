"""A shell's mass and its Rayleigh damping, as terms of the energy of one stage in time."""

from dataclasses import dataclass

import numpy as np
import ufl

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.data import densities
from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.fem.transfer import Stored, field_at
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.model import has_masses, knows_its_mass
from dolfinx_isometry.solver.system import S
from dolfinx_isometry.terms.base import Integral, Kind, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.deformation import Deformation

# The names of the rates in `State.extras`, and so in stored files.
RATES = ("velocity", "acceleration")


def check_mass(body: Body, what: str) -> None:
    """Refuse a plate that has a part with no density."""
    plate, comm, labels = body.plate, body.cells.comm, body.section.labels
    used = [each for k, each in enumerate(plate.materials) if total(comm, labels == k)]
    if not knows_its_mass(used, has_masses(plate.masses, plate.rigid_parts)):
        raise InputError(f"{what} needs a density, in every part of the sheet")


def energy(sheet: Deformation, s: Symbols) -> ufl.Form:
    """Return rate/2 · ∫ m |u − centre|². There is no rotary inertia, as in Kirchhoff's theory."""
    way = sheet.u - s.centre
    return s.rate / 2 * s.mass * ufl.dot(way, way) * s.dx(degree=2 * s.mass.ufl_element().degree)


class Inertia(Term):
    """The pull of the sheet's mass towards where it would go by itself.

    Attributes:
        weights: The mass over D at the nodes of twice the degree, which integrate u·v exactly.
        scale: The energy of the motion, which the solver's tolerance is relative to.
    """

    name, has_mass, scale = "inertia", True, 0.0

    def __init__(self, body: Body) -> None:
        self.cells = cells = body.cells
        self.weights = body.masses.moments(2 * cells.degree) / body.section.reference
        self._parts = len(body.plate.rigid_parts), 4, 3
        self._rate, self._centre = cells.constant(0.0), cells.function(0 * cells.rest)
        mass = cells.function(densities(cells, self.weights[..., None])[..., 0])
        data = {"rate": self._rate, "centre": self._centre, "mass": mass}
        self.integrals = [Integral(energy, data, Kind.QUADRATIC)]

    def pull(self, rate: float, centre: Array | float) -> None:
        """Set the stiffness per mass, and the displacement that it pulls towards."""
        self._rate.value[...] = rate
        self.cells.assign(self._centre, centre + np.zeros_like(self.cells.rest))

    def with_rates(self, state: S, arrays: Stored) -> S:
        """Return a state that carries the rates in arrays of any order, or else rates of zero."""
        cells, found = self.cells, dict[str, Array]()
        for name in RATES:
            nodal, parts = 0 * cells.rest, np.zeros((cells.count, *self._parts))
            if f"{name}_nodes" in arrays:
                nodal = field_at(arrays, name, cells, lagrange.nodes(cells.degree))
            if np.shape(arrays.get(f"rigid_{name}", ())) == parts.shape:
                parts = arrays[f"rigid_{name}"]
            found |= self.extras(name, nodal, parts)
        return state.carrying(found)

    def extras(self, name: str, nodal: Array, parts: Array) -> dict[str, Array]:
        """Return one of `RATES` as a state's extras, from those of the nodes and rigid parts."""
        cells = self.cells
        points, weights = lagrange.quadrature(2, cells.degree)
        # They are stored at the nodes of the stored displacement, which is at least quadratic.
        nodal = lagrange.evaluate(nodal, lagrange.nodes(max(cells.degree, 2)))
        found = {
            name: weights @ lagrange.evaluate(nodal, points),
            f"{name}_nodes": cells.stored(nodal),
        }
        tiled = np.broadcast_to(parts, (cells.count, *self._parts))
        return found | ({f"rigid_{name}": tiled.copy()} if self._parts[0] else {})


@dataclass(frozen=True)
class Viscosity:
    """The stress β·K·ds/dt, which is `ratio`·(K s − `past`) in a stage. No rigid motion has any.

    Attributes:
        past: In the form of `ShellState.carried`.
    """

    ratio: float
    past: Array
