"""A barrier as one more proximal Galerkin constraint, with a latent variable for each gap."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.hessian import Hessian
from dolfinx_isometry.solver.methods.base import CANCELLATION, Step
from dolfinx_isometry.solver.methods.proximal_newton import ProximalNewton
from dolfinx_isometry.terms.base import Pressing

# Lengths, as parts of the sheet's size. A sheet that touches starts this far off, and the first
# step lifts it further, since it can slide and turn only by about the square root of its gap.
LEAST_GAP, FIRST_GAP = 1e-7, 3e-3
GROWTH = 5.0
FACTORS_PER_STEP = 8


class ProximalContact(ProximalNewton):
    """Solves gap = −1/ψ and pressure = (ψᵏ − ψ)/α, with ψ eliminated cell by cell.

    With gap = exp(ψ) the gaps close so fast, and so unevenly, that the sheet is trapped before
    it has found its shape. Here they all close like 1/α.
    """

    def __init__(self, hessian: Hessian, options: Options) -> None:
        super().__init__(hessian, options)
        assert self.problem.barrier is not None
        self.barrier = self.problem.barrier

    def begin(self, state: State) -> Point:
        state = self._lifted(state)
        point = super().begin(state)
        if self.problem.constraints:
            point = self.energy.measure(self._lifted(point))
            if self.problem.jumps(state, point):
                raise SolverError("the supports push the sheet through an obstacle")
        elif self.problem.drive.moves:
            # A sheet that a support has left behind would be torn, and its cells pulled over.
            drawn = self.energy.measure(self._lifted(self.energy.drawn(point)))
            if drawn.energy < point.energy and not self.problem.jumps(point, drawn):
                point = drawn
        drive, length = self.problem.drive, self.cells.length
        first_gap, gaps = FIRST_GAP * length, self.barrier.gaps(point)
        # About the mean pressure that the loads could put on an obstacle.
        loads = drive.force + (drive.moments + drive.curvature) / length**2
        pressure = self.problem.parameters.t * loads + length**-3
        self._psi = -1 / np.maximum(gaps, first_gap)
        self._alpha = 1 / (pressure * GROWTH * first_gap)
        return point

    def remember(self) -> dict[str, Any]:
        own = {"psi": self.barrier.stored(self._psi), "alpha": float(self._alpha)}
        return super().remember() | own

    def recall(self, state: State, memory: dict[str, Any]) -> Point:
        self._psi, self._alpha = self.barrier.restored(memory["psi"]), memory["alpha"]
        return super().recall(state, memory)

    def advance(self, point: Point, tolerance: float) -> Step:
        comm, barrier, alpha, start = self.cells.comm, self.barrier, self._alpha, point
        pressures, growth = self._pressures(point), 1.0
        for count in range(FACTORS_PER_STEP):
            self._factor_serves = False
            factored, stiffness = point, (pressures - self._psi / alpha) / barrier.gaps(point)
            with self._pressed(pressures):
                step = super().advance(self.energy.measure(point), tolerance / 5)
            point, gaps = step.point, barrier.gaps(step.point)
            pressures = (self._psi + 1 / gaps) / alpha
            # What closing the pressed gaps would still gain, relative to the energy.
            unsettled = total(comm, barrier.areas * np.abs(pressures) * gaps)
            unsettled /= self.energy_scale(point, tolerance)
            if step.at_rounding or step.residual**2 <= max(unsettled / 10, tolerance**2):
                growth = GROWTH if count < 3 else GROWTH / 2
                break
        # Gaps near rounding give poor pressures. One more Newton step makes them balance the loads.
        change = self.energy.kinematics.push_forward(factored, self.hessian.solve(point.gradient))
        balanced = barrier.stored(pressures + stiffness * barrier.rates(factored, change))
        if growth > 1:
            self._psi, self._alpha = -1 / gaps, alpha * growth
        point = self.energy.measure(point.carrying({barrier.key: balanced}))
        gain = abs(point.energy - start.energy) / self.energy_scale(point, tolerance)
        # Squared, the residual bounds the relative energy left, which is about a fifth of these.
        return Step(point, float(np.sqrt(step.residual**2 + (unsettled + gain) / 10)), step.tau)

    def _pressures(self, state: State) -> Array:
        return np.maximum(self.barrier.restored(state.extras[self.barrier.key]), 0)

    def energy_scale(self, point: Point, tolerance: float) -> float:
        """A sheet that only lies on a floor has no energy, but its weight gives a scale."""
        pressures = self.barrier.restored(point.extras[self.barrier.key])
        force = total(self.cells.comm, self.barrier.areas * np.abs(pressures))
        return max(super().energy_scale(point, tolerance), CANCELLATION * force * self.cells.length)

    def _lifted(self, state: State) -> State:
        """The state with every gap positive. A refined start may be slightly inside."""
        comm, least, start = self.cells.comm, LEAST_GAP * self.cells.length, state
        bodies, kinematics = self.barrier.areas.shape[1], self.energy.kinematics
        for index in list(range(bodies)) * 4:
            gaps, normals = (each[:, index] for each in self.barrier.sample(state))
            if largest(comm, gaps < least / 2) > 0:
                if constraints := self.problem.constraints:
                    free = constraints.free_at(kinematics.cell_nodes[: self.cells.count, :3])
                    normals = np.einsum("npij,npj->npi", free, normals)
                squares = np.maximum((normals**2).sum(axis=2), 1e-300)
                distances = np.maximum(least - gaps, 0) / squares
                state = kinematics.displaced(state, distances[..., None] * normals)
        if largest(comm, ~(self.barrier.gaps(state) > 0)) > 0:
            raise SolverError("the obstacles leave the sheet no room")
        return self.problem.follow(start, state)

    def _pressed(self, pressures: Array) -> AbstractContextManager[None]:
        return self.problem.changed(pressing=Pressing(1 / self._alpha, self._psi, pressures))

    def is_stable(self, point: Point, rough: bool) -> bool:
        with self._pressed(self._pressures(point)):
            return super().is_stable(point, rough)

    def leave_saddle(self, point: Point) -> Point | None:
        with self._pressed(self._pressures(point)):
            lower = super().leave_saddle(self.energy.measure(point))
        return lower and self.energy.measure(lower)
