"""Contact as one more proximal Galerkin constraint, with a latent variable for each gap."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.solver.hessian import Hessian
from dolfinx_isometry.solver.landscape import Point
from dolfinx_isometry.solver.method import CANCELLATION, Step
from dolfinx_isometry.solver.newton import ProximalNewton

# Lengths, as parts of the sheet's size. A sheet that touches starts this far off, and the first
# step lifts it further, since it can slide and turn only by about the square root of its gap.
LEAST_GAP, FIRST_GAP = 1e-7, 3e-3
GROWTH = 5.0
FACTORS_PER_STEP = 8
# The stiffness of a smooth patch of cells, as a part of that of one cell.
SMOOTH = 1e-3


class ProximalContact(ProximalNewton):
    """Solves gap = −1/ψ and pressure = (ψᵏ − ψ)/α, with ψ eliminated cell by cell.

    With gap = exp(ψ) the gaps close so fast, and so unevenly, that the sheet is trapped before
    it has found its shape. Here they all close like 1/α.
    """

    def __init__(self, hessian: Hessian, options: Options) -> None:
        super().__init__(hessian, options)
        self.contacts = self.landscape.problem.contacts
        self._areas = self.cells.areas[:, None]

    def begin(self, state: State) -> Point:
        first_gap = FIRST_GAP * self.cells.length
        point = super().begin(self._lifted(state))
        self._psi = -1 / np.maximum(self._gaps(point), first_gap)
        self._alpha = 1 / (self.landscape.problem.pressure_scale() * GROWTH * first_gap)
        return point

    def remember(self) -> dict[str, Any]:
        return super().remember() | {"psi": self._psi, "alpha": float(self._alpha)}

    def recall(self, state: State, memory: dict[str, Any]) -> Point:
        self._psi, self._alpha = memory["psi"], memory["alpha"]
        return super().recall(state, memory)

    def advance(self, point: Point, tolerance: float) -> Step:
        comm, alpha, start = self.cells.comm, self._alpha, point
        pressures, growth = np.maximum(point.pressures, 0), 1.0
        for count in range(FACTORS_PER_STEP):
            self._factor_serves = False
            with self._pressed(pressures):
                step = super().advance(self.landscape.measure(point), tolerance / 5)
            point, gaps = step.point, self._gaps(step.point)
            pressures = (self._psi + 1 / gaps) / alpha
            # What closing the pressed gaps would still gain, relative to the energy.
            unsettled = total(comm, self._areas * np.abs(pressures) * gaps)
            unsettled /= self.energy_scale(point, tolerance)
            if step.at_rounding or step.residual**2 <= max(unsettled / 10, tolerance**2):
                growth = GROWTH if count < 3 else GROWTH / 2
                break
        if growth > 1:
            self._psi, self._alpha = -1 / gaps, alpha * growth
        point = self.landscape.measure(replace(point, pressures=self._balanced(point, pressures)))
        change = abs(point.energy - start.energy) / self.energy_scale(point, tolerance)
        # Squared, the residual bounds the relative energy left, which is about a fifth of these.
        return Step(point, float(np.sqrt(step.residual**2 + (unsettled + change) / 10)), step.tau)

    def energy_scale(self, point: Point, tolerance: float) -> float:
        """A sheet that only lies on a floor has no energy, but its weight gives a scale."""
        force = total(self.cells.comm, self._areas * np.abs(point.pressures))
        return max(super().energy_scale(point, tolerance), CANCELLATION * force * self.cells.length)

    def _balanced(self, point: Point, pressures: Array) -> Array:
        """The pressures after a Newton step in each gap alone, which equilibrium then sets."""
        leftover = np.einsum("nij,nj->ni", point.frames, point.gradient[:, 3:6]) / self._areas
        own = SMOOTH * self.landscape.diagonal[:, 0] / self.cells.areas
        corrected = pressures.copy()
        for index, contact in enumerate(self.contacts):
            gaps, normals = contact.sample(contact.flat_centres + point.coefficients[:, 0])
            share = 1 / ((normals**2).sum(axis=1) + own * self._alpha * gaps**2)
            change = share * (leftover * normals).sum(axis=1)
            corrected[:, index] += change
            leftover -= change[:, None] * normals
        return corrected

    def _gaps(self, state: State) -> Array:
        return np.stack([contact.gaps(state.coefficients) for contact in self.contacts], axis=1)

    def _lifted(self, state: State) -> State:
        """The state with every gap positive. A refined start may be slightly inside."""
        coefficients, least = state.coefficients.copy(), LEAST_GAP * self.cells.length
        for contact in self.contacts * 4:
            gaps, normals = contact.sample(contact.flat_centres + coefficients[:, 0])
            close = gaps < least / 2
            distance = (least - gaps[close]) / (normals[close] ** 2).sum(axis=1)
            coefficients[close, 0] += distance[:, None] * normals[close]
        lifted = State(coefficients, state.frames, state.turned, state.pressures)
        if largest(self.cells.comm, ~(self._gaps(lifted) > 0)) > 0:
            raise SolverError("the obstacles leave the sheet no room")
        return lifted

    @contextmanager
    def _pressed(self, pressures: Array) -> Iterator[None]:
        for index, contact in enumerate(self.contacts):
            contact.press(1 / self._alpha, self._psi[:, index], pressures[:, index])
        try:
            yield
        finally:
            for contact in self.contacts:
                contact.release()

    def is_stable(self, point: Point) -> bool:
        with self._pressed(np.maximum(point.pressures, 0)):
            return super().is_stable(point)

    def leave_saddle(self, point: Point) -> Point | None:
        with self._pressed(np.maximum(point.pressures, 0)):
            lower = super().leave_saddle(self.landscape.measure(point))
        return lower and self.landscape.measure(lower)
