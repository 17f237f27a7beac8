"""What the methods share: each supplies only its iterations."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_isometry.models.base import CANCELLATION, Iterate, Model
from dolfinx_isometry.parallel import largest, total
from dolfinx_isometry.plate.options import DEFAULT_TOLERANCES
from dolfinx_isometry.solver.pose import nearest_pose
from dolfinx_isometry.solver.rigid_modes import RigidModes
from dolfinx_isometry.terms.base import Kind
from dolfinx_isometry.terms.deformation import State

# A decrease smaller than this many roundings of the state counts as none.
ROUNDING_MARGIN = 1e3
# Enough for a state that is only the start of the next solve.
ROUGH_RESIDUAL = 1e-2
# A residual that leaves the energy right to 1e-7, where rounding may end the descent.
ROUNDING_RESIDUAL = 3e-4
# Step sizes, as multiples of the natural one.
SMALLEST_TAU, LARGEST_TAU = 1e-9, 1e9
# With a carried stress, a step need only end below the worst of this many energies. It may not rise
# by more than the second number times what the residual says is left to gain.
REMEMBERED_ENERGIES, MOST_RISE = 5, 3.0
# Relative changes that a rigid motion may make. The smallest gaps are near rounding.
SAME_GAP, SAME_ENERGY = 1e-2, 1e-6


@dataclass(frozen=True)
class Step:
    """The outcome of one iteration.

    Attributes:
        residual: The size of μ, in the norm of `Method.residual`.
        tau: The step size used.
        at_rounding: Whether rounding, and not the tolerance, ends the descent here.
    """

    iterate: Iterate
    residual: float
    tau: float
    at_rounding: bool = False


Recorder = Callable[[Step], bool]
"""Sees each iteration, and returns whether to stop there."""


class Method(ABC):
    """One proximal step after another.

    Attributes:
        takes: The kinds of integral that it can minimise.
        leaves_saddles: Whether it can go on from an unstable state.
        confirms: Whether its residual may come from an old factor, and so needs confirming.
        softened: Whether it has met an indefinite matrix, or gained far more than a first step
            promised, since the load path last cleared this. None if it cannot tell.
        tau: The next step size.
        natural_tau: The step size that suits the sheet's size, 1 for the paper's square.
    """

    takes: tuple[Kind, ...] = tuple(Kind)
    leaves_saddles = confirms = False
    softened: bool | None = None

    def __init__(self, model: Model, modes: RigidModes) -> None:
        self.model, self.modes, self.options, self.cells = model, modes, model.options, model.cells
        self.natural_tau = self.cells.length**2 / 32
        self.tau = self.options.step or self.natural_tau

    @abstractmethod
    def run(self, iterate: Iterate, tolerance: float, record: Recorder) -> None:
        """Iterate until `record` says to stop, or raise `SolverError`."""

    @abstractmethod
    def begin(self, state: Any) -> Iterate:
        """Start on new parameters."""

    def remember(self) -> dict[str, Any]:
        """What a restart needs besides the state, as numbers and arrays over the cells."""
        return {"tau": float(self.tau)}

    def recall(self, state: Any, memory: dict[str, Any]) -> Iterate:
        """Go on from a state with what `remember` gave, in place of `begin`."""
        self.tau = self.options.step or memory["tau"]
        return self.model.evaluate(state)

    def predict(self, start: Iterate, earlier: Any, ratios: Sequence[float]) -> Iterate:
        """A better start, if one lies at these multiples of the way from an earlier state."""
        return start

    def drop_factor(self) -> None:  # noqa: B027
        """Make the next iteration factorise afresh."""

    def is_stable(self, iterate: Iterate, rough: bool) -> bool:
        """Whether H has no negative eigenvalue."""
        return self.model.proves_stable(iterate, rough) or self.model.factorise(iterate, 0.0)

    def leave_saddle(self, iterate: Iterate) -> Iterate | None:
        """An iterate of lower energy than an unstable one, if the method can find it."""
        return None

    def undo_drift(self, iterate: Iterate, earlier: State) -> Iterate:
        """The iterate without the rigid motion that it has made, at no cost, since then."""
        model, state = self.model, iterate.state
        if not (self.leaves_saddles and self.modes.loose_pieces.any()):
            return iterate
        moved = model.follow(state, nearest_pose(model, self.modes, state, earlier))
        if model.barrier:
            # A body that is flat near the sheet may not be so where the sheet came from.
            ratios = model.barrier.gaps(moved) / model.barrier.gaps(state)
            if largest(model.comm, ~(np.abs(ratios - 1) < SAME_GAP)) > 0:
                return iterate
        posed = model.evaluate(moved)
        same = abs(posed.energy - iterate.energy) <= SAME_ENERGY * self.energy_scale(iterate)
        return posed if same else iterate

    def energy_scale(
        self, iterate: Iterate, tolerance: float = DEFAULT_TOLERANCES["residual"]
    ) -> float:
        """What a change of energy is relative to. It is above 0 even on a flat, idle sheet."""
        model, barrier = self.model, self.model.barrier
        scale = max(iterate.scale, ROUNDING_MARGIN * model.rounding(iterate.state) / tolerance**2)
        # A sheet that only lies on a floor has no energy, but its weight gives a scale.
        if barrier:
            pushes = barrier.pushes(iterate.state)
            scale = max(scale, CANCELLATION * total(model.comm, pushes) * self.cells.length)
        return scale

    def residual(self, decrement: float, scale: float, tau: float) -> float:
        """The norm of μ relative to the energy, from the decrement g·(H + M/τ)⁻¹g.

        The factor undoes the damping of a short step, so the square of the result bounds about
        twice the relative energy that is still to be gained.
        """
        return float(np.sqrt(abs(decrement) * (1 + self.cells.length**2 / tau) / scale))

    def destroy(self) -> None:  # noqa: B027
        """Free the method's own PETSc objects."""


class Stepwise(Method):
    """A method with one SNES solve, or none, in each iteration."""

    @abstractmethod
    def advance(self, iterate: Any, tolerance: float) -> Step:
        """Take one step. It may end early within the tolerance."""

    def run(self, iterate: Iterate, tolerance: float, record: Recorder) -> None:
        while not record(step := self.advance(iterate, tolerance)):
            iterate = step.iterate


def allowance(gains: Sequence[float], left: float) -> float:
    """How far the energy may rise, after these gains and with about `left` still to gain."""
    return min(float(np.cumsum([0.0, *gains[::-1]]).max()), MOST_RISE * left)
