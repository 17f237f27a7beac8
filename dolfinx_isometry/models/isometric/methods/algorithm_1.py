"""The outer iteration of the paper's Algorithm 1, however its subproblems are solved."""

from abc import abstractmethod

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.models.isometric.bilayer import Bilayer
from dolfinx_isometry.models.isometric.energy import Condensed, CondensedEnergy, condensed
from dolfinx_isometry.models.isometric.frames import TaylorState
from dolfinx_isometry.models.isometric.methods.base import IsometricMethod
from dolfinx_isometry.parallel import Array, dot
from dolfinx_isometry.solver.method import SMALLEST_TAU, Step
from dolfinx_isometry.solver.subproblem import ENERGY_ROUNDING
from dolfinx_isometry.solver.system import Iterate
from dolfinx_isometry.terms.base import Term

# The cap on τ, over `natural_tau`. With the gradient in the old frame, long steps zigzag.
LARGEST_OLD_FRAME_TAU = 64
# τ is doubled only after a subproblem that took fewer iterations than this.
EASY_ITERATIONS = 6


class Algorithm1(IsometricMethod):
    """The paper's outer iteration. It adapts τ from the last two steps, unless `step` is set."""

    def __init__(self, model: CondensedEnergy) -> None:
        super().__init__(model)
        self._recent: list[Array] = []

    @classmethod
    def takes(cls, term: Term) -> bool:
        # A bilayer's energy is linear in the free coefficients, so they are still eliminated.
        return isinstance(term, Bilayer) or super().takes(term)

    @abstractmethod
    def _solve(self, start: Condensed) -> tuple[Array, Condensed, int]:
        """Solve one subproblem. Return τμ as rotation vectors, the iterate, and SNES's count."""

    def begin(self, state: TaylorState) -> Iterate[TaylorState]:
        self._recent = []
        return super().begin(state)

    def advance(self, iterate: Iterate[TaylorState], tolerance: float) -> Step[TaylorState]:
        while True:
            tau = self.tau
            try:
                omega, moved, iterations = self._solve(condensed(iterate))
                slack = ENERGY_ROUNDING * self.system.energy_scale(iterate, tolerance)
                if self.options.step or moved.energy <= iterate.energy + slack:
                    break
            except SolverError:
                if self.options.step:
                    raise
            self.tau, self._recent = tau / 3, []
            if self.tau < SMALLEST_TAU * self.natural_tau:
                raise SolverError("no step lowers the energy any further")
        self._recent = [*self._recent[-1:], omega]
        self._adapt(omega, iterations)
        self.multiplier_frames = iterate.state.frames
        decrement = dot(self.system.comm, omega, self.system.metric[:, :3] * omega) / tau
        return Step(
            moved, self.residual(decrement, self.system.energy_scale(moved, tolerance), tau), tau
        )

    def _adapt(self, omega: Array, iterations: int) -> None:
        """Double τ if the last two steps agree in direction, and halve it if they zigzag."""
        if self.options.step or len(self._recent) < 2:
            return
        if dot(self.system.comm, omega, self._recent[0]) < 0:
            self.tau, self._recent = self.tau / 2, []
        elif iterations < EASY_ITERATIONS:
            self.tau, self._recent = min(2 * self.tau, LARGEST_OLD_FRAME_TAU * self.natural_tau), []
