"""The base class of the isometric model's methods."""

from collections.abc import Sequence

import numpy as np

from dolfinx_isometry.fem.taylor import FREE
from dolfinx_isometry.models.isometric.energy import CondensedEnergy
from dolfinx_isometry.models.isometric.frames import TaylorState
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.solver.method import Stepwise
from dolfinx_isometry.solver.system import Iterate
from dolfinx_isometry.terms.base import Kind, Term


class IsometricMethod(Stepwise[TaylorState]):
    """A method for the isometric model.

    Attributes:
        kinds: The kinds of integral that the method can minimise.
        multiplier_frames: The frames that define μ and γ, if not the last iterate's own.
    """

    system: CondensedEnergy
    kinds: tuple[Kind, ...] = (Kind.LINEAR, Kind.ISOTROPIC)
    multiplier_frames: Array | None = None

    @classmethod
    def takes(cls, term: Term) -> bool:
        """Return whether the method can minimise a term."""
        return all(each.kind in cls.kinds for each in term.integrals)

    def begin(self, state: TaylorState) -> Iterate[TaylorState]:
        return self.system.relax(state)

    def predict(
        self, start: Iterate[TaylorState], earlier: TaylorState, ratios: Sequence[float]
    ) -> Iterate[TaylorState]:
        best = start
        for ratio in ratios:
            candidate = self.extrapolate(start, earlier, ratio)
            best = candidate if candidate.energy < best.energy else best
        return best if best is start else self.begin(best.state)

    def extrapolate(
        self, iterate: Iterate[TaylorState], earlier: TaylorState, ratio: float
    ) -> Iterate[TaylorState]:
        """Return the iterate moved on by `ratio` times its change since an earlier state."""
        state = iterate.state
        free = (state.coefficients[:, FREE] - earlier.coefficients[:, FREE]) @ state.frames
        step = np.hstack([state.turned - earlier.turned, free.reshape(-1, 12)])
        return self.system.move(iterate, ratio * step)
