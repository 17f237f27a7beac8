"""The iteration loop, stopping rules and history that all methods share."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.plate.options import DEFAULT_TOLERANCES
from dolfinx_isometry.profiling import Clock, off_the_clock, stage
from dolfinx_isometry.records import Iteration, Snapshot
from dolfinx_isometry.solver.continuation.state import ContinuationState
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.methods.base import ROUGH_RESIDUAL, Method, Step
from dolfinx_isometry.solver.rigid_modes import follower_names
from dolfinx_isometry.solver.tether import strained_tether

MOST_ESCAPES = 30
# A solve may pass its limit, by up to this factor, while a third of the limit gains this much.
LONGEST_DESCENT, STEADY_FALL = 5, 1e-3
# A loose sheet that turns this much further in one load step than it curls will not stop.
RUNAWAY_RADIANS = 4 * np.pi


class Stopped(Exception):
    """The solve ends here, unconverged, for the reason given."""


class OutOfIterations(Stopped):
    """The limit on iterations was reached."""


Watcher = Callable[[Iteration, Callable[[], Snapshot]], str | None]
"""Sees each iterate, as `Observer.on_iteration` does."""


class Loop:
    """Iterates a method on one mesh, at the parameters of the continuation's path."""

    def __init__(
        self, method: Method, path: ContinuationState, watchers: Sequence[Watcher], clock: Clock
    ) -> None:
        self.method, self.path, self.watchers, self.clock = method, path, watchers, clock
        self.options, self.energy = method.options, method.energy
        self.problem, self.cells = method.problem, method.cells
        self.at_rounding = False
        self.take_up_work()

    def take_up_work(self) -> None:
        self.method.newton_steps, self.method.hessian.factorisations = self.path.work

    def work(self) -> tuple[int, int]:
        return self.method.newton_steps, self.method.hessian.factorisations

    def prepare(self, state: State) -> Point:
        """The method's first point at the path's parameters."""
        with stage("Set up"):
            self.energy.set(self.path.parameters)
            memory = self.path.memory
            return self.method.recall(state, memory) if memory else self.method.begin(state)

    def minimise(
        self,
        rough: bool,
        examine: bool,
        limit: int | None = None,
        roughness: float = ROUGH_RESIDUAL,
    ) -> bool | None:
        """Converge from the path's current state, and return whether the result is stable.

        Args:
            rough: Whether a loose tolerance will do.
            examine: Whether to check stability. The result is None otherwise.
            limit: The iterations after which to give up, unless the energy is falling steadily.
            roughness: That loose tolerance.
        """
        path, method = self.path, self.method
        self._limit = limit
        by_residual = self.options.stop == "residual"
        fine = self.options.threshold() if by_residual else DEFAULT_TOLERANCES["residual"]
        self._tolerance = max(fine, roughness) if rough and by_residual else fine
        point = path.current
        if not isinstance(point, Point):
            point = path.current = self.prepare(point)
        confirm = method.leaves_saddles and by_residual and not rough
        for escapes in range(MOST_ESCAPES + 1):
            if path.confirming and path.settled:
                return True
            path.confirming = False
            while not path.settled:
                point = self._iterate(point)
            if not examine:
                return None
            with stage("Stability"):
                stable = method.is_stable(point, rough)
                if not stable and self._tolerance > max(fine, ROUGH_RESIDUAL):
                    # So far from the equilibrium, the stress is too rough to tell.
                    self._tolerance, path.settled = max(fine, ROUGH_RESIDUAL), False
                    continue
                if not stable and escapes < MOST_ESCAPES and (lower := method.leave_saddle(point)):
                    point, path.current, path.settled = lower, lower, False
                    if escapes:
                        # A shallow slope passes for a saddle at every step of a rough solve.
                        self._tolerance = max(fine, self._tolerance / 10)
                    continue
            if not (stable and confirm and self._may_go_on() and escapes < MOST_ESCAPES):
                break
            # The check may have left an exact factor, so one more step confirms the residual.
            path.confirming, before = True, point
            point = self._iterate(point)
            if before.energy - point.energy <= 1e-8 * method.energy_scale(point, 1e-3):
                while not path.settled:
                    point = self._iterate(point)
        return stable

    def _may_go_on(self) -> bool:
        spent, history = self.path.spent, self.path.history
        if spent >= self.options.max_iterations:
            return False
        if self._limit is None or spent < self._limit:
            return True
        earlier, now = history[-1 - self._limit // 3].energy, history[-1].energy
        return spent < LONGEST_DESCENT * self._limit and earlier - now > STEADY_FALL * abs(now)

    def _iterate(self, point: Point) -> Point:
        path = self.path
        if not self._may_go_on():
            raise OutOfIterations(
                f"did not converge in {path.spent} iterations at load factor {path.t:.6g}: "
                "raise max_iterations, or loosen the tolerance"
            )
        with stage("Iterate"):
            step = self.method.advance(point, self._tolerance)
        if not np.isfinite([step.point.energy, step.residual]).all():
            raise SolverError("the energy is no longer a finite number")
        path.spent += 1
        path.settled = self._is_settled(point, step)
        if path.settled:
            step = replace(step, point=self.method.undo_drift(step.point, path.base))
        path.current, path.memory = step.point, self.method.remember()
        self._record(step)
        self._check_runaway(step.point)
        return step.point

    def _is_settled(self, before: Point, step: Step) -> bool:
        self.at_rounding = step.at_rounding
        if self.options.stop == "residual":
            return step.at_rounding or step.residual <= self._tolerance
        # A τ that the solver lets grow without bound would meet any tolerance.
        tau = self.options.step or min(step.tau, self.method.natural_tau)
        return abs(step.point.energy - before.energy) / tau < self.options.threshold()

    def _record(self, step: Step) -> None:
        path = self.path
        row = Iteration(
            iteration=len(path.history) + 1,
            t=path.t,
            energy=self.problem.stiffness * step.point.energy,
            defect=largest(self.cells.comm, self.energy.defects(step.point)),
            residual=step.residual,
            step=float(step.tau),
            eta0=0.0 if self.problem.kinematics.extensible else path.penalty.eta0,
            newton_steps=self.method.newton_steps,
            factorisations=self.method.hessian.factorisations,
            seconds=self.clock.read(),
            cells=self.cells.global_count,
        )
        path.history.append(row)
        with off_the_clock("Output"):
            reasons = [watcher(row, path.snapshot) for watcher in self.watchers]
        if reason := next(filter(None, reasons), None):
            raise Stopped(reason)

    def _check_runaway(self, point: Point) -> None:
        modes, barrier = self.energy.modes, self.problem.barrier
        if not modes.loose:
            return
        comm, base = self.cells.comm, self.path.base
        drive, cause = self.problem.drive, follower_names(self.problem)
        curl = drive.turn + (drive.moments + drive.curvature) * self.cells.length
        if cause and largest(comm, np.abs(point.turned - base.turned)) > RUNAWAY_RADIANS + curl:
            verb = "spin" if cause.endswith("s") or " and " in cause else "spins"
            remedy = "give its creases a stiffness" if modes.hinged else "clamp an edge"
            raise Stopped(f"the {cause} {verb} the sheet without end: {remedy}")
        if self.path.settled and (reason := strained_tether(self.problem, modes, point)):
            raise Stopped(reason)
        if barrier and modes.may_fall:
            now, before = (-largest(comm, -barrier.gaps(state)) for state in (point, base))
            if now > before + self.cells.length:
                raise Stopped(
                    "the sheet slid off its obstacles and would fall for ever: hold an edge"
                )
