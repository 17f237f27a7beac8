"""What the methods share: each supplies only its iterations."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from dolfinx_isometry.solver.system import Iterate, S, System

# Enough for a state that is only the start of the next solve.
ROUGH_RESIDUAL = 1e-2
# A residual that leaves the energy right to 1e-7, where rounding may end the descent.
ROUNDING_RESIDUAL = 3e-4
# Step sizes, as multiples of the natural one.
SMALLEST_TAU, LARGEST_TAU = 1e-9, 1e9
# With a carried stress, a step need only end below the worst of this many energies. It may not rise
# by more than the second number times what the residual says is left to gain.
REMEMBERED_ENERGIES, MOST_RISE = 5, 3.0


@dataclass(frozen=True)
class Step(Generic[S]):
    """The outcome of one iteration.

    Attributes:
        residual: The size of μ, in the norm of `Method.residual`.
        tau: The step size used.
        at_rounding: Whether rounding, and not the tolerance, ends the descent here.
    """

    iterate: Iterate[S]
    residual: float
    tau: float
    at_rounding: bool = False


Recorder = Callable[[Step[S]], bool]
"""Sees each iteration, and returns whether to stop there."""


class Method(ABC, Generic[S]):
    """One proximal step after another.

    Attributes:
        leaves_saddles: Whether it can go on from an unstable state.
        confirms: Whether its residual may come from an old factor, and so needs confirming.
        softened: Whether it has met an indefinite matrix, or gained far more than a first step
            promised, since the load path last cleared this. None if it cannot tell.
        tau: The next step size.
        natural_tau: The step size that suits the sheet's size, 1 for the paper's square.
    """

    leaves_saddles = confirms = False
    softened: bool | None = None

    def __init__(self, system: System[S]) -> None:
        self.system, self.options, self.cells = system, system.options, system.cells
        self.natural_tau = self.cells.length**2 / 32
        self.tau = self.options.step or self.natural_tau

    @abstractmethod
    def run(self, iterate: Iterate[S], tolerance: float, record: Recorder[S]) -> None:
        """Iterate until `record` says to stop, or raise `SolverError`."""

    @abstractmethod
    def begin(self, state: S) -> Iterate[S]:
        """Start on new parameters."""

    def resume(self, state: S) -> Iterate[S]:
        """Go on from an iterate that a checkpoint stored."""
        return self.begin(state)

    def predict(self, start: Iterate[S], earlier: S, ratios: Sequence[float]) -> Iterate[S]:
        """A better start, if one lies at these multiples of the way from an earlier state."""
        return start

    def drop_factor(self) -> None:  # noqa: B027
        """Make the next iteration factorise afresh."""

    def is_stable(self, iterate: Iterate[S], rough: bool) -> bool:
        """Whether H has no negative eigenvalue."""
        return self.system.proves_stable(iterate, rough) or self.system.factorise(iterate, 0.0)

    def leave_saddle(self, iterate: Iterate[S]) -> Iterate[S] | None:
        """An iterate of lower energy than an unstable one, if the method can find it."""
        return None

    def residual(self, decrement: float, scale: float, tau: float) -> float:
        """The norm of μ relative to the energy, from the decrement g·(H + M/τ)⁻¹g.

        The factor undoes the damping of a short step, so the square of the result bounds about
        twice the relative energy that is still to be gained.
        """
        return float(np.sqrt(abs(decrement) * (1 + self.cells.length**2 / tau) / scale))

    def destroy(self) -> None:  # noqa: B027
        """Free the method's own PETSc objects."""


class Stepwise(Method[S]):
    """A method with one SNES solve, or none, in each iteration."""

    @abstractmethod
    def advance(self, iterate: Iterate[S], tolerance: float) -> Step[S]:
        """Take one step. It may end early within the tolerance."""

    def run(self, iterate: Iterate[S], tolerance: float, record: Recorder[S]) -> None:
        while not record(step := self.advance(iterate, tolerance)):
            iterate = step.iterate


def allowance(gains: Sequence[float], left: float) -> float:
    """How far the energy may rise, after these gains and with about `left` still to gain."""
    return min(float(np.cumsum([0.0, *gains[::-1]]).max()), MOST_RISE * left)
