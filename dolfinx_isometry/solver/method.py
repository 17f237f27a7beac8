"""The base classes of the minimisation methods, each of which supplies only its iterations."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from dolfinx_isometry.solver.system import Iterate, S, System

# This residual is small enough for a state that is only the start of the next solve.
ROUGH_RESIDUAL = 1e-2
# Below this residual the energy is right to 1e-7, so a stall may be put down to rounding.
ROUNDING_RESIDUAL = 3e-4
# Bounds on τ, over `natural_tau`. They are so wide that they only keep τ finite and positive.
SMALLEST_TAU, LARGEST_TAU = 1e-9, 1e9
# With a carried stress the line search is non-monotone: a step need only end below the highest of
# the last REMEMBERED_ENERGIES.
REMEMBERED_ENERGIES = 5


@dataclass(frozen=True)
class Step(Generic[S]):
    """The outcome of one iteration.

    Attributes:
        residual: The size of the gradient, in the norm of `Method.residual`.
        tau: The step size used.
        at_rounding: Whether rounding, and not the tolerance, ends the descent here.
    """

    iterate: Iterate[S]
    residual: float
    tau: float
    at_rounding: bool = False


Recorder = Callable[[Step[S]], bool]
"""A callback that is given each iteration, and returns whether to stop there."""


class Method(ABC, Generic[S]):
    """A minimisation method that takes proximal steps, each of which lowers E + |step|²_M/2τ.

    Attributes:
        leaves_saddles: Whether the method can go on from an unstable state.
        confirms: Whether its residual may come from an old factor, and so needs confirming.
        softened: Whether this load step has met an indefinite matrix, or lowered the energy far
            more than its first iteration predicted. It is None if the method cannot tell.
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
        """Reset the method for the system's present parameters, and return a first iterate."""

    def resume(self, state: S) -> Iterate[S]:
        """Go on from an iterate that a checkpoint stored."""
        return self.begin(state)

    def predict(self, start: Iterate[S], earlier: S, ratios: Sequence[float]) -> Iterate[S]:
        """Return the best of `start` and the guesses start + ratio·(start − earlier)."""
        return start

    def guess(self, state: S, earlier: S, ratio: float) -> S:
        """Return a first guess for a load step with contact, from the last two equilibria."""
        return state

    def drop_factor(self) -> None:  # noqa: B027
        """Make the next iteration factorise afresh."""

    def is_stable(self, iterate: Iterate[S], rough: bool) -> bool:
        """Return whether H has no negative eigenvalue."""
        system = self.system
        known = system.is_at_rest(iterate) or system.proves_stable(iterate, rough)
        return known or system.factorise(iterate, 0.0)

    def leave_saddle(self, iterate: Iterate[S]) -> Iterate[S] | None:
        """Return an iterate of lower energy than an unstable one, or None if none is found."""
        return None

    def residual(self, decrement: float, scale: float, tau: float) -> float:
        """Return the relative residual, from the Newton decrement g·(H + M/τ)⁻¹g.

        1 + L²/τ undoes the damping of a short step, so the square of the result bounds about
        twice the relative energy that is still to be gained.
        """
        return float(np.sqrt(abs(decrement) * (1 + self.cells.length**2 / tau) / scale))

    def destroy(self) -> None:  # noqa: B027
        """Free the method's own PETSc objects."""


class Stepwise(Method[S]):
    """A method with one SNES solve, or none, in each iteration."""

    @abstractmethod
    def advance(self, iterate: Iterate[S], tolerance: float) -> Step[S]:
        """Take one proximal step, whose inner solve need only be as exact as the tolerance."""

    def run(self, iterate: Iterate[S], tolerance: float, record: Recorder[S]) -> None:
        while not record(step := self.advance(iterate, tolerance)):
            iterate = step.iterate


def allowance(gains: Sequence[float]) -> float:
    """Return how far a non-monotone line search may let the energy rise, given its last falls."""
    return float(np.cumsum([0.0, *gains[::-1]]).max())
