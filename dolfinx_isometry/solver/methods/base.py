"""What the methods share: each supplies only its step."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_isometry.fem.taylor import FREE
from dolfinx_isometry.kinematics.integral import Kind
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.hessian import Hessian

# A decrease smaller than this many roundings of the state counts as none.
ROUNDING_MARGIN = 1e3
# The energy is a difference, so it is resolved only down to this part of its terms.
CANCELLATION = 1e-3
# Enough for a state that is only the start of the next solve.
ROUGH_RESIDUAL = 1e-2
SMALLEST_TAU = 1e-9  # As a multiple of the natural one.


@dataclass(frozen=True)
class Step:
    """The outcome of one iteration.

    Attributes:
        residual: The size of μ, in the norm of `Method.residual`.
        tau: The step size used.
        at_rounding: Whether rounding, and not the tolerance, ends the descent here.
    """

    point: Point
    residual: float
    tau: float
    at_rounding: bool = False


class Method(ABC):
    """One proximal step after another.

    Attributes:
        takes: The kinds of integral that it can minimise.
        tau: The next step size.
        natural_tau: The step size that suits the sheet's size, 1 for the paper's square.
        multiplier_frames: The frames that define μ and γ, if not the last iterate's own.
    """

    takes: tuple[Kind, ...] = (Kind.LINEAR, Kind.ISOTROPIC)
    leaves_saddles = False

    def __init__(self, hessian: Hessian, options: Options) -> None:
        self.hessian, self.energy, self.options = hessian, hessian.energy, options
        self.cells, self.problem = hessian.cells, hessian.problem
        self.natural_tau = self.cells.length**2 / 32
        self.tau = options.step or self.natural_tau
        self.newton_steps = 0
        self.multiplier_frames: Array | None = None

    @abstractmethod
    def advance(self, point: Point, tolerance: float) -> Step:
        """Take one step, or raise `SolverError`. It may end early within the tolerance."""

    def begin(self, state: State) -> Point:
        """Start on new parameters."""
        return self.energy.relax(state)

    def remember(self) -> dict[str, Any]:
        """What a restart needs besides the state, as numbers and arrays over the cells."""
        return {"tau": float(self.tau)}

    def recall(self, state: State, memory: dict[str, Any]) -> Point:
        """Go on from a state with what `remember` gave, in place of `begin`."""
        self.tau = self.options.step or memory["tau"]
        return self.energy.measure(state)

    def extrapolate(self, point: Point, earlier: State, ratio: float) -> Point:
        """Go on from an isometric point by a multiple of the way that led to it."""
        free = (point.coefficients[:, FREE] - earlier.coefficients[:, FREE]) @ point.frames
        step = np.hstack([point.turned - earlier.turned, free.reshape(-1, 12)])
        return self.energy.move(point, ratio * step)

    def undo_drift(self, point: Point, earlier: State) -> Point:
        """The point without the rigid motion that it has made, at no cost, since then."""
        return point

    def is_stable(self, point: Point, rough: bool) -> bool:
        """Whether H has no negative eigenvalue."""
        return self.hessian.proves_stable(point, rough) or self.hessian.factorise_exact(point)

    def leave_saddle(self, point: Point) -> Point | None:
        """A point of lower energy than an unstable one, if the method can find it."""
        return None

    def dot(self, first: Array, second: Array) -> float:
        return total(self.cells.comm, np.vdot(first, second))

    def energy_scale(self, point: Point, tolerance: float) -> float:
        """What a change of energy is relative to. It is above 0 even on a flat, idle sheet."""
        resolved = max(abs(point.energy), CANCELLATION * abs(point.quadratic_energy))
        return max(resolved, ROUNDING_MARGIN * self.energy.rounding(point) / tolerance**2)

    def residual(self, decrement: float, scale: float, tau: float) -> float:
        """The norm of μ relative to the energy, from the decrement g·(H + M/τ)⁻¹g.

        The factor undoes the damping of a short step, so the square of the result bounds about
        twice the relative energy that is still to be gained.
        """
        return float(np.sqrt(abs(decrement) * (1 + self.cells.length**2 / tau) / scale))

    def destroy(self) -> None:  # noqa: B027
        """Free the method's own PETSc objects."""
