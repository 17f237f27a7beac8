"""Contact as one more proximal Galerkin constraint: each gap is L·exp(ψ), with ψ latent."""

from dataclasses import replace

import numpy as np
from scipy.special import wrightomega

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.solver.hessian import Hessian
from dolfinx_isometry.solver.landscape import Point
from dolfinx_isometry.solver.method import Step
from dolfinx_isometry.solver.newton import ProximalNewton
from dolfinx_isometry.solver.options import Options

# Lengths, as parts of the sheet's size.
LEAST_FIRST_GAP = 1e-3  # A latent gap near 0 could open only one row of cells at a time.
FEASIBLE = 1e-6
CLEARANCE = 1e-14
LINEARISATIONS = 10
ATTEMPTS = 8
LARGEST_GROWTH = 1e14


class ProximalContact(ProximalNewton):
    """Solves gap = L·exp(ψ), pressure = (ψᵏ − ψ)/α by Newton's method in ψ.

    Each linearisation eliminates ψ cell by cell and leaves a spring, with which the parent
    class takes a step. Where exp(ψ) underflows that spring would be rigid, so the gap gets a
    small extra term in the *change* of pressure, which vanishes at convergence.
    """

    def __init__(self, hessian: Hessian, options: Options) -> None:
        super().__init__(hessian, options)
        self.contacts = self.landscape.problem.contacts
        self._areas = self.cells.areas[:, None]

    def begin(self, state: State) -> Point:
        length = self.cells.length
        self._release()
        point = super().begin(self._feasible(state))
        self._psi = np.log(np.maximum(self._gaps(point) / length, LEAST_FIRST_GAP))
        pressure = self.landscape.problem.pressure_scale()
        self._alpha = self._first_alpha = 1 / pressure
        stiffer_than_cells = 1e-4 * self.cells.diameters[:, None] ** 4
        self._give = np.minimum(stiffer_than_cells, 1e-7 * length / pressure)
        return point

    def advance(self, point: Point, tolerance: float) -> Step:
        try:
            for _ in range(ATTEMPTS):
                if step := self._proximal_step(point, tolerance):
                    return step
                self._alpha /= 8
        finally:
            self._release()
        raise SolverError("the contact did not settle, however short the step")

    def _proximal_step(self, start: Point, tolerance: float) -> Step | None:
        length, alpha, comm = self.cells.length, self._alpha, self.cells.comm
        anchor = np.maximum(self._psi, np.log(self._give / (alpha * length)))
        psi = np.minimum(anchor, anchor - alpha * start.pressures)
        point = start
        for count in range(1, LINEARISATIONS + 1):
            slack = length * np.exp(psi)
            rest = slack * (1 + anchor - psi) + self._give * start.pressures
            self._springs = (rest, alpha * slack + self._give)
            self._factor_serves = False
            step = super().advance(self._pressed(point), tolerance)
            point = step.point
            gaps = self._gaps(point)
            pressures = (rest - gaps) / self._springs[1]
            linear_gaps = gaps + self._give * (pressures - start.pressures)
            newton = anchor - alpha * pressures
            # Newton overshoots an exponential from below, so a rising ψ stops where the gap is.
            psi = np.minimum(newton, np.maximum(psi, self._psi_for(gaps, anchor, start.pressures)))
            weights = self._areas * np.abs(pressures)
            mismatch = total(comm, weights * np.abs(length * np.exp(psi) - linear_gaps))
            unsettled = total(comm, weights * np.abs(gaps))
            scale = self.energy_scale(point, tolerance)
            inside = largest(comm, -linear_gaps)
            if inside <= FEASIBLE * length and mismatch <= unsettled / 2 + tolerance**2 * scale:
                break
        else:
            return None
        self._psi = psi
        growth = 8 if count == 1 else 3 if count <= 3 else 1.5
        self._alpha = min(alpha * growth, LARGEST_GROWTH * self._first_alpha)
        # The energy still to be gained: gaps that are pressed, and cells that are held back.
        held = total(comm, self._areas * np.maximum(-pressures, 0)) * FEASIBLE * length
        residual = float(np.hypot(step.residual, np.sqrt((unsettled + held) / scale) / 10))
        self._release()
        feasible = self.landscape.measure(self._feasible(replace(point, pressures=pressures)))
        return Step(feasible, residual, step.tau)

    def _psi_for(self, gaps: Array, anchor: Array, pressures: Array) -> Array:
        """The exact ψ for given gaps."""
        unit = self._give / self._alpha
        offset = np.log(self.cells.length / unit)
        argument = (gaps - self._give * pressures) / unit + anchor + offset
        return np.log(np.maximum(wrightomega(argument), 1e-300)) - offset

    def _gaps(self, state: State) -> Array:
        return np.stack([contact.gaps(state.coefficients) for contact in self.contacts], axis=1)

    def _feasible(self, state: State) -> State:
        """Move out the barycentres that an inexact solve left inside, as R sets their slopes."""
        coefficients = state.coefficients.copy()
        for contact in self.contacts * 4:
            points = contact.flat_centres + coefficients[:, 0]
            gaps, slopes = contact.sample(points)
            inside = gaps < 0
            size = self.cells.length + np.abs(points[inside]).max(axis=1)
            distance = (CLEARANCE * size - gaps[inside]) / (slopes[inside] ** 2).sum(axis=1)
            coefficients[inside, 0] += distance[:, None] * slopes[inside]
        return State(coefficients, state.frames, state.turned, state.pressures)

    def _pressed(self, state: State) -> Point:
        springs = np.stack(self._springs, axis=2)
        for index, contact in enumerate(self.contacts):
            self.cells.assign(contact.spring, springs[:, index], ghosts=False)
        return self.landscape.measure(state)

    def _release(self) -> None:
        for contact in self.contacts:
            contact.release()

    def is_stable(self, point: Point) -> bool:
        try:
            return super().is_stable(self._pressed(point))
        finally:
            self._release()

    def leave_saddle(self, point: Point) -> Point | None:
        try:
            return super().leave_saddle(self._pressed(point))
        finally:
            self._release()
