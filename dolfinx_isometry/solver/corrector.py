"""Newton's method with the load factor as one more unknown, on a plane across the path.

PETSc's own arc-length SNES has steps of one size and no retraction. So each step of SNES's is
bordered here, by a second solve with the same factor (Batoz and Dhatt's two right-hand sides).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.models.base import Iterate
from dolfinx_isometry.parallel import Array, dot
from dolfinx_isometry.solver.method import ROUNDING_RESIDUAL, Method, Recorder, Step
from dolfinx_isometry.solver.newton import Stiff, until_stopped
from dolfinx_isometry.solver.skew import exact_step
from dolfinx_isometry.solver.snes import Reason
from dolfinx_isometry.solver.subproblem import Subproblem

# The step of the difference quotient by t, as a part of the load's scale.
DIFFERENCE = 1e-6
# With a carried stress, three or four iterations are usual. A shorter step is cheaper than more.
MOST_ITERATIONS = 10
# The share of a loose sheet's shift that is kept. Its tether holds it, and the whole shift would
# swamp a soft mode, such as the axis that a disc curls about.
LOOSE = 1e-3


@dataclass(frozen=True)
class Scales:
    """The displacement and the load factor that count as one unit of arc length."""

    model: Stiff
    size: float
    load: float

    def vector(self, nodes: Array, t: float) -> Array:
        """A change of the nodes and of t, as a distributed vector whose norm is its arc length."""
        cells = self.model.cells
        weights = np.sqrt(cells.areas / (cells.area * nodes.shape[1])) / self.size
        return np.append(weights[:, None, None] * nodes, (cells.comm.rank == 0) * t / self.load)

    def norm(self, vector: Array) -> float:
        """The arc length."""
        return float(np.sqrt(dot(self.model.comm, vector, vector)))


def linearise(
    model: Stiff, iterate: Iterate, change: float, shift: float = 0.0
) -> tuple[int, Array]:
    """Factorise H. Returns its negative pivots, and the step per unit of t that keeps the balance.

    Args:
        change: A small one of t, towards the side of a ramp's corner that is meant.
        shift: A multiple of M to add.
    """
    state, t = iterate.state, model.parameters.t
    held = -model.shortfall(state)
    with model.changed(t=t + change):
        held += model.shortfall(state)
        forces = model.evaluate(state).gradient - iterate.gradient
    shift += LOOSE * model.least_shift + _steadying(model)
    forces += model.assemble_pushed(iterate, held, shift)
    pivots = model.factor.factorise()
    return pivots, (held + _exact(model, iterate, -model.solve(forces))) / ((t + change) - t)


def _exact(model: Stiff, iterate: Iterate, step: Array) -> Array:
    following = any(each.follows for each in model.integrals())
    return exact_step(model, iterate, step, _steadying(model)) if following else step


def _steadying(model: Stiff) -> float:
    """The part of the shift that keeps moments from making a loose sheet's matrix indefinite."""
    return (model.least_shift > 0) * model.drive.moments**2


class Corrector(Method):
    """Finds the nearest equilibrium, stable or not. It leaves the model at that load factor.

    Attributes:
        normal: That of the plane which it keeps to, or None to keep t.
        sense: The sign of the change of t on the way here.
    """

    model: Stiff
    scales: Scales
    normal: Array | None = None
    sense = 1.0

    def begin(self, state: Any) -> Iterate:
        return self.model.evaluate(state)

    def run(self, iterate: Iterate, tolerance: float, record: Recorder) -> None:
        until_stopped(lambda start: _Corrections(self, start, tolerance, record), iterate)


class _Corrections(Subproblem):
    model: Stiff

    def __init__(self, method: Corrector, start: Iterate, tolerance: float, record: Recorder):
        super().__init__(method.model, start, np.inf)
        self.method, self.tolerance, self.record, self.stopped = method, tolerance, record, False
        self._residuals = [np.inf]

    def update_factor(self) -> None:
        change = -self.method.sense * DIFFERENCE * self.method.scales.load
        self._rate = linearise(self.model, self.accepted.iterate, change)[1]

    def direction(self, step: Array, decrement: float) -> Array:
        model, method, iterate = self.model, self.method, self.accepted.iterate
        step, change, scales = _exact(model, iterate, step), 0.0, method.scales
        if method.normal is not None:
            fixed, moving = (
                dot(model.comm, method.normal, scales.vector(model.nodal(iterate.state, each), t))
                for each, t in ((step, 0.0), (self._rate, 1.0))
            )
            step = step + (change := -fixed / moving) * self._rate
        if not model.turns(iterate, step) < model.largest_turn:
            raise SolverError("the corrections left the path")
        # The energy's norm sees a false stretch, but is blind along a mode that is critical.
        scale = method.energy_scale(iterate, self.tolerance)
        unbalanced = method.residual(dot(model.comm, step, iterate.gradient), scale, np.inf)
        length = scales.norm(scales.vector(model.nodal(iterate.state, step), change))
        self._residuals.append(max(unbalanced, length))
        model.set(replace(model.parameters, t=model.parameters.t + change))
        return step

    def search(self, step: Array, decrement: float) -> None:
        """The whole step, since no energy falls on the way to a saddle."""
        base, self.share = self.accepted, 1.0
        self._trial = self._tried(base.x + step, self.model.advance(base.iterate, step))

    def test(self) -> int:
        before, residual = self._residuals[-2:]
        self.model.newton_steps += 1
        at_rounding = self.tolerance < residual < ROUNDING_RESIDUAL and residual > before / 2
        self.stopped = self.record(
            Step(self.accepted.iterate, residual, self.method.tau, at_rounding)
        )
        if not self.stopped and len(self.decrements) >= MOST_ITERATIONS:
            raise SolverError(f"the corrections did not converge in {MOST_ITERATIONS} iterations")
        return Reason.CONVERGED_SNORM_RELATIVE if self.stopped else Reason.CONVERGED_ITERATING
