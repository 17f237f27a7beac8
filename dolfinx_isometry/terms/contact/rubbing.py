"""Friction on the obstacles, at the points where contact is imposed."""

from collections.abc import Mapping

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.parallel import Array, reduce, total
from dolfinx_isometry.solver.system import Parameters, State
from dolfinx_isometry.terms.base import Integral, Term, Unknowns
from dolfinx_isometry.terms.contact.barrier import Contact
from dolfinx_isometry.terms.contact.friction import Coulomb, expansion

# A point sticks within the mean gap, which shrinks as a solve converges, down to this part of the
# sheet's size. A smaller slip is rounding.
LEAST_CREEP = 1e-11


class ObstacleFriction(Term):
    """Coulomb's friction under a state's pressures, which each barrier step updates."""

    name, has_memory = "friction", True

    def __init__(self, contact: Contact) -> None:
        self.contact, self.cells = contact, contact.body.cells
        self._coefficients = np.array([[each.friction] for each in contact.body.plate.obstacles])
        shapes = {"value": (), "slope": (3,), "bend": (3, 3)}
        self._data = {name: contact.at_points(*shape) for name, shape in shapes.items()}
        self.integrals = [
            Integral(expansion, self._data, nonlinear_in=Unknowns.POSITION, approximation=expansion)
        ]
        self._start: Array | None = None
        self._lagged: tuple[Array, Coulomb] | None = None
        contact.rubbing = self.resultants

    def _places(self, state: State, shifts: list[Array]) -> Array:
        """Return each point's displacement relative to each obstacle."""
        return (
            lagrange.evaluate(state.nodes, self.contact.points)[:, None] - np.array(shifts)[:, None]
        )

    def _motions(self, state: State) -> Array:
        now = self._places(state, [each.shift for each in self.contact.distances])
        return 0 * now if self._start is None else now - self._start

    def begin_step(self, state: State, parameters: Parameters) -> None:
        self._start = self._places(
            state, [each.motion(parameters) for each in self.contact.distances]
        )
        self._lagged = None

    def _law(self, state: State) -> Coulomb:
        contact, stored = self.contact, state.extras[self.contact.key]
        if self._lagged is None or self._lagged[0] is not stored:
            gaps, normals = contact.sample(state)
            # At tiny gaps the pressures swing in sign within a cell, and only their sum is sound.
            signed = contact.areas * contact.pressures(state)
            pushes = np.maximum(signed, 0)
            shares = np.maximum(signed.sum(axis=2), 0) / np.maximum(pushes.sum(axis=2), 1e-300)
            pushes *= shares[..., None]
            mean = total(self.cells.comm, pushes * np.abs(gaps)) / (
                total(self.cells.comm, pushes) or 1.0
            )
            normals = normals / np.maximum(np.linalg.norm(normals, axis=3, keepdims=True), 1e-300)
            law = Coulomb(
                self._coefficients * pushes, normals, max(mean, LEAST_CREEP * self.cells.length)
            )
            law.last, self._lagged = self._lagged and self._lagged[1].last, (stored, law)
        return self._lagged[1]

    def _assign(self, arrays: Mapping[str, Array]) -> None:
        weights = self.cells.areas / len(self.contact.points)
        for name, values in arrays.items():
            self.cells.assign(self._data[name], np.einsum("n,nb...->n...", 1 / weights, values))

    def set_state(self, state: State) -> None:
        law, motions = self._law(state), self._motions(state)
        self._assign({"value": law.work(motions), "slope": law.forces(motions)})

    def before_matrix(self, state: State) -> None:
        self._assign({"bend": self._law(state).stiffness(self._motions(state))})

    def dissipation(self, state: State) -> float:
        return total(self.cells.comm, self._law(state).work(self._motions(state)))

    def resultants(self, state: State) -> Array:
        """Return each obstacle's force of friction on the sheet, over D."""
        return -reduce(
            self.cells.comm, self._law(state).forces(self._motions(state)).sum(axis=(0, 2))
        )
