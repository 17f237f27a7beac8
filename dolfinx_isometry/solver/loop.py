"""The iteration loop, stopping rules and history that all methods share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem.taylor import defects
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.plate.options import DEFAULT_TOLERANCES
from dolfinx_isometry.profiling import Clock, off_the_clock, stage
from dolfinx_isometry.solution import Iteration
from dolfinx_isometry.solver.course import Course
from dolfinx_isometry.solver.landscape import Point
from dolfinx_isometry.solver.method import Method, Step

# Enough for a state that is only the start of the next solve.
ROUGH_RESIDUAL = 1e-2
MOST_ESCAPES = 30
# A solve may pass its limit, by up to this factor, while a third of the limit gains this much.
LONGEST_DESCENT, STEADY_FALL = 5, 1e-3
# A loose sheet that turns this far in one load step will not stop.
RUNAWAY_RADIANS = 200.0


class Stopped(Exception):
    """The solve ends here, unconverged, for the reason given."""


class OutOfIterations(Stopped):
    """The limit on iterations was reached."""


class Loop:
    """Iterates a method on one load and penalty."""

    def __init__(
        self, method: Method, course: Course, observers: Sequence[Observer], clock: Clock
    ) -> None:
        self.method, self.course, self.observers, self.clock = method, course, observers, clock
        self.options, self.landscape = method.options, method.landscape
        self.problem, self.cells = self.landscape.problem, method.cells
        self.at_rounding = False
        if course.history:
            method.newton_steps = course.history[-1].newton_steps
            method.hessian.factorisations = course.history[-1].factorisations

    def prepare(self, t: float, penalty: tuple[float, float, float], state: State) -> Point:
        """The method's first point for a load and a penalty."""
        with stage("Set up"):
            self.problem.set_load(t)
            self.landscape.set_penalty(penalty)
            memory = self.course.memory
            return self.method.recall(state, memory) if memory else self.method.begin(state)

    def minimise(self, rough: bool, examine: bool, limit: int | None = None) -> bool | None:
        """Converge from the course's current state, and return whether the result is stable.

        Args:
            rough: Whether a loose tolerance will do.
            examine: Whether to check stability. The result is None otherwise.
            limit: The iterations after which to give up, unless the energy is falling steadily.
        """
        course, method = self.course, self.method
        self._limit = limit
        by_residual = self.options.stop == "residual"
        fine = self.options.threshold() if by_residual else DEFAULT_TOLERANCES["residual"]
        self._tolerance = max(fine, ROUGH_RESIDUAL) if rough and by_residual else fine
        point = course.current
        if not isinstance(point, Point):
            point = course.current = self.prepare(course.t, course.penalty, point)
        confirm = method.leaves_saddles and by_residual and not rough
        for escapes in range(MOST_ESCAPES + 1):
            if course.confirming and course.settled:
                return True
            course.confirming = False
            while not course.settled:
                point = self._iterate(point)
            if not examine:
                return None
            with stage("Stability"):
                stable = method.is_stable(point)
                if not stable and escapes < MOST_ESCAPES and (lower := method.leave_saddle(point)):
                    point, course.current, course.settled = lower, lower, False
                    if escapes:
                        # A shallow slope passes for a saddle at every step of a rough solve.
                        self._tolerance = max(fine, self._tolerance / 10)
                    continue
            if not (stable and confirm and self._may_go_on() and escapes < MOST_ESCAPES):
                break
            # The check may have left an exact factor, so one more step confirms the residual.
            course.confirming, before = True, point
            point = self._iterate(point)
            if before.energy - point.energy <= 1e-8 * method.energy_scale(point, 1e-3):
                while not course.settled:
                    point = self._iterate(point)
        return stable

    def _may_go_on(self) -> bool:
        spent, history = self.course.spent, self.course.history
        if spent >= self.options.max_iterations:
            return False
        if self._limit is None or spent < self._limit:
            return True
        earlier, now = history[-1 - self._limit // 3].energy, history[-1].energy
        return spent < LONGEST_DESCENT * self._limit and earlier - now > STEADY_FALL * abs(now)

    def _iterate(self, point: Point) -> Point:
        course = self.course
        if not self._may_go_on():
            raise OutOfIterations(
                f"did not converge in {course.spent} iterations at load factor {course.t:.6g}: "
                "raise max_iterations, or loosen the tolerance"
            )
        with stage("Iterate"):
            step = self.method.advance(point, self._tolerance)
        if not np.isfinite([step.point.energy, step.residual]).all():
            raise SolverError("the energy is no longer a finite number")
        course.spent += 1
        course.settled = self._is_settled(point, step)
        if course.settled:
            step = replace(step, point=self.method.undo_drift(step.point, course.base))
        course.current, course.memory = step.point, self.method.remember()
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
        course = self.course
        row = Iteration(
            iteration=len(course.history) + 1,
            t=course.t,
            energy=self.problem.stiffness * step.point.energy,
            defect=largest(self.cells.comm, defects(step.point.coefficients)),
            residual=step.residual,
            step=float(step.tau),
            eta0=course.penalty[0],
            newton_steps=self.method.newton_steps,
            factorisations=self.method.hessian.factorisations,
            seconds=self.clock.read(),
        )
        course.history.append(row)
        with off_the_clock("Output"):
            reasons = [observer.on_iteration(row, course.snapshot) for observer in self.observers]
        if reason := next(filter(None, reasons), None):
            raise Stopped(reason)

    def _check_runaway(self, point: Point) -> None:
        if not self.landscape.freedom.loose:
            return
        comm, base = self.cells.comm, self.course.base
        if largest(comm, np.abs(point.turned - base.turned)) > RUNAWAY_RADIANS:
            raise Stopped("the edge moments spin the sheet without end: clamp an edge")
        if (
            self.landscape.freedom.may_fall
            and self._gap(point) > self._gap(base) + self.cells.length
        ):
            raise Stopped("the sheet slid off its obstacles and would fall for ever: hold an edge")

    def _gap(self, state: State) -> float:
        gaps = [-contact.gaps(state.coefficients) for contact in self.problem.contacts]
        return -largest(self.cells.comm, gaps)
