"""The arc-length corrector: Newton's method for the state and t, on a plane across the path.

PETSc's own arc-length SNES has steps of one size and no retraction. So each step of SNES's is
bordered here, by a second solve with the same factor (Batoz and Dhatt's two right-hand sides).
"""

from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.parallel import Array, dot
from dolfinx_isometry.solver.method import ROUNDING_RESIDUAL, Method, Recorder, Step
from dolfinx_isometry.solver.newton import until_stopped
from dolfinx_isometry.solver.skew import exact_step
from dolfinx_isometry.solver.snes import Reason
from dolfinx_isometry.solver.subproblem import Subproblem
from dolfinx_isometry.solver.system import ExactSystem, Iterate, S

# The step of the finite difference in t, as a fraction of the load's scale.
LOAD_DIFFERENCE = 1e-6
# With a carried stress, three or four iterations are usual. A shorter step is cheaper than more.
CORRECTOR_ITERATIONS = 10
# The fraction of `least_shift` that is kept. A tether already holds the rigid motions, and the
# whole shift would swamp a soft mode, such as the turning of the axis that a disc curls about.
RIGID_SHIFT_SHARE = 1e-3


@dataclass(frozen=True)
class Scales(Generic[S]):
    """The displacement and the load factor that count as one unit of arc length."""

    system: ExactSystem[S]
    size: float
    load: float

    def vector(self, nodes: Array, t: float) -> Array:
        """Return a change of the nodes and of t, scaled so that its norm is the arc length."""
        cells = self.system.cells
        weights = np.sqrt(cells.areas / (cells.area * nodes.shape[1])) / self.size
        return np.append(weights[:, None, None] * nodes, (cells.comm.rank == 0) * t / self.load)

    def norm(self, vector: Array) -> float:
        """Return the arc length of a scaled change."""
        return float(np.sqrt(dot(self.system.comm, vector, vector)))


def load_tangent(
    system: ExactSystem[S], iterate: Iterate[S], change: float, shift: float = 0.0
) -> tuple[int, Array]:
    """Factorise H, and return its number of negative pivots and the path's tangent du/dt.

    Args:
        change: A small change of t, whose sign picks the side at a ramp's corner.
        shift: A multiple of M to add.
    """
    t, shift = (
        system.parameters.t,
        shift + RIGID_SHIFT_SHARE * system.least_shift + system.steadying_shift,
    )
    held, forces = system.load_change(iterate, change, shift)
    pivots = system.factor.factorise()
    if not system.factor.is_ready:  # A pivot was exactly zero, as it may be at a critical point.
        held, forces = system.load_change(
            iterate, change, shift + LOAD_DIFFERENCE / system.cells.length**2
        )
        pivots = system.factor.factorise()
    return pivots, (held + _unsymmetric_step(system, iterate, -system.solve(forces))) / (
        (t + change) - t
    )


def _unsymmetric_step(system: ExactSystem[S], iterate: Iterate[S], step: Array) -> Array:
    return (
        step
        if system.is_conservative
        else exact_step(system, iterate, step, system.steadying_shift)
    )


class Corrector(Method[S]):
    """Finds the nearest equilibrium, stable or not, and leaves the system at its load factor.

    Attributes:
        normal: The normal of the plane that the iterates stay on, or None to hold t fixed.
        sense: The sign of the change of t in the step that is being corrected.
    """

    system: ExactSystem[S]
    scales: Scales[S]
    normal: Array | None = None
    sense = 1.0

    def begin(self, state: S) -> Iterate[S]:
        return self.system.evaluate(state)

    def run(self, iterate: Iterate[S], tolerance: float, record: Recorder[S]) -> None:
        until_stopped(lambda start: _Corrections(self, start, tolerance, record), iterate)


class _Corrections(Subproblem[S]):
    system: ExactSystem[S]

    def __init__(
        self, method: Corrector[S], start: Iterate[S], tolerance: float, record: Recorder[S]
    ):
        super().__init__(method.system, start, np.inf)
        self.method, self.tolerance, self.record = method, tolerance, record
        self._residuals = [np.inf]

    def update_factor(self) -> None:
        change = -self.method.sense * LOAD_DIFFERENCE * self.method.scales.load
        self._rate = load_tangent(self.system, self.accepted.iterate, change)[1]

    def direction(self, step: Array, decrement: float) -> Array:
        system, method, iterate = self.system, self.method, self.accepted.iterate
        step, change, scales = _unsymmetric_step(system, iterate, step), 0.0, method.scales
        if method.normal is not None:
            fixed, moving = (
                dot(system.comm, method.normal, scales.vector(system.nodal(iterate.state, each), t))
                for each, t in ((step, 0.0), (self._rate, 1.0))
            )
            step = step + (change := -fixed / moving) * self._rate
        if not system.turns(iterate, step) < system.largest_turn:
            raise SolverError("the corrections left the path")
        # The energy's norm sees a false stretch, but is blind along a mode that is critical.
        scale = system.energy_scale(iterate, self.tolerance)
        unbalanced = method.residual(dot(system.comm, step, iterate.gradient), scale, np.inf)
        length = scales.norm(scales.vector(system.nodal(iterate.state, step), change))
        self._residuals.append(max(unbalanced, length))
        system.set(replace(system.parameters, t=system.parameters.t + change))
        return step

    def search(self, step: Array, decrement: float) -> None:
        """Take the whole step, since the energy need not fall on the way to a saddle."""
        base, self.share = self.accepted, 1.0
        self._trial = self._tried(base.x + step, self.system.advance(base.iterate, step))

    def test(self) -> int:
        before, residual = self._residuals[-2:]
        self.system.newton_steps += 1
        at_rounding = self.tolerance < residual < ROUNDING_RESIDUAL and residual > before / 2
        self.stopped = self.record(
            Step(self.accepted.iterate, residual, self.method.tau, at_rounding)
        )
        if not self.stopped and len(self.decrements) >= CORRECTOR_ITERATIONS:
            raise SolverError(
                f"the corrections did not converge in {CORRECTOR_ITERATIONS} iterations"
            )
        return Reason.CONVERGED_SNORM_RELATIVE if self.stopped else Reason.CONVERGED_ITERATING
