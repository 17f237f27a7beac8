"""The outer iteration of the paper's Algorithm 1, however its subproblems are solved."""

from abc import abstractmethod
from typing import Any

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.methods.base import SMALLEST_TAU, Method, Step
from dolfinx_isometry.solver.reduced_energy import ReducedEnergy
from dolfinx_isometry.solver.reduced_hessian import ReducedHessian

LARGEST_TAU = 64  # As a multiple of the natural one.
EASY_ITERATIONS = 6


class Algorithm1(Method):
    """Keeps the last two steps, as rotation vectors, to adapt τ by."""

    hessian: ReducedHessian
    energy: ReducedEnergy

    def __init__(self, hessian: ReducedHessian, options: Options) -> None:
        super().__init__(hessian, options)
        self._recent: list[Array] = []

    @abstractmethod
    def _solve(self, start: Point) -> tuple[Array, Point, int]:
        """τμ as rotation vectors, the next iterate, and the iterations of SNES's last solve."""

    def begin(self, state: State) -> Point:
        self._recent = []
        return super().begin(state)

    def remember(self) -> dict[str, Any]:
        return super().remember() | {f"step_{i}": step for i, step in enumerate(self._recent)}

    def recall(self, state: State, memory: dict[str, Any]) -> Point:
        self._recent = [memory[name] for name in ("step_0", "step_1") if name in memory]
        return super().recall(state, memory)

    def advance(self, point: Point, tolerance: float) -> Step:
        while True:
            tau = self.tau
            try:
                omega, moved, iterations = self._solve(point)
                slack = 1e-12 * self.energy_scale(point, tolerance)
                if self.options.step or moved.energy <= point.energy + slack:
                    break
            except SolverError:
                if self.options.step:
                    raise
            self.tau, self._recent = tau / 3, []
            if self.tau < SMALLEST_TAU * self.natural_tau:
                raise SolverError("no step lowers the energy any further")
        self._recent = [*self._recent[-1:], omega]
        self._adapt(omega, iterations)
        self.multiplier_frames = point.frames
        decrement = self.dot(omega, self.hessian.metric[:, :3] * omega) / tau
        return Step(moved, self.residual(decrement, self.energy_scale(moved, tolerance), tau), tau)

    def _adapt(self, omega: Array, iterations: int) -> None:
        """Lengthen the step while successive ones agree: the old frame makes long ones zigzag."""
        if self.options.step or len(self._recent) < 2:
            return
        if self.dot(omega, self._recent[0]) < 0:
            self.tau, self._recent = self.tau / 2, []
        elif iterations < EASY_ITERATIONS:
            self.tau, self._recent = min(2 * self.tau, LARGEST_TAU * self.natural_tau), []
