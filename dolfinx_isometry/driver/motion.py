"""A run in time: from its first equilibrium through its reported steps, on a mesh that suffices.

The mesh is judged in the state that has stored the most energy, by solving it again at another
order under its inertial forces. Errors add up in time, so a finer mesh starts from the beginning.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dolfinx_isometry.driver.accuracy import Accuracy
from dolfinx_isometry.driver.comparison import ORDER_ITERATIONS, Assessment, assess
from dolfinx_isometry.driver.differences import Answer
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.meshes import MeshChooser, NoRefinement
from dolfinx_isometry.driver.run import Run
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem.transfer import Stored, carried
from dolfinx_isometry.plate.dynamics import at_the_start
from dolfinx_isometry.records import Record, percent
from dolfinx_isometry.results.peak import find_peak
from dolfinx_isometry.results.report import Ending
from dolfinx_isometry.solver.minimiser import Attempt, Problem
from dolfinx_isometry.solver.path import Ledger, LoadPath
from dolfinx_isometry.solver.system import State
from dolfinx_isometry.solver.time_steps import FIRST_STEP, Instant, Moving, TimeSteps
from dolfinx_isometry.terms.contact.barrier import without_pressures

# The time steps aim at this share of the accuracy.
TIME_SHARE = 0.7
# The mesh is judged again once the stored energy has reached this many times what it was judged at.
JUDGED_AGAIN = 2.0
# In that check the mass resists a change within this many mean time steps. That is a radian or two
# of the motion, so that stiffness decides the answer, and yet a snap does not go on. If it does,
# one step is taken instead.
SPAN = 20
# A relative error ε in the stiffness changes a frequency by ε/2, and a vibration travels its
# amplitude in a quarter of a turn. So each such way adds this times ε to the error.
DRIFT = np.pi / 4
# The motion is followed again with shorter steps at most this many times.
REPEATS = 2


class MovingRun(Run):
    """Follows a motion in time. A level's path has a ledger once the motion has begun on it."""

    _judged: tuple[float, Assessment] | None = None
    _excesses: tuple[tuple[float, int], ...] = ()
    _given: Stored | None = None
    _stuck, _repeats = "", 0

    def begin(self, given: Stored | None = None, aim: tuple[float, float] | None = None) -> None:
        """Start at t = 0: in a given state, or in equilibrium under the ramps' first values.

        Args:
            aim: The ledger's `tolerance` and `expected`, if an earlier pass has shown them.
        """
        level, arrays, dynamics, self._given = self.level, given, self.options.dynamics, given
        assert dynamics is not None
        if given is None and level.model.body.loading.distance(0.0):
            task = self.task.unobserved(dynamics=None, steps=1)
            with Level(replace(task, plate=at_the_start(task.plate)), level.cells.sheet) as still:
                state = still.open(still.starting(), work=level.work).converge(1.0).state
                arrays, level.work = without_pressures(still.model.stored(state)), still.work
        level.model.set(first := level.model.first)
        state, ledger = self._motion.launched(level.model.restored(arrays))
        step = dynamics.step / dynamics.duration if dynamics.step else FIRST_STEP
        # A sheet that stretches moves less than its linear response.
        tolerance, expected = aim or (
            TIME_SHARE * self.options.aimed_accuracy,
            self._motion.expected_size(state) / 2,
        )
        ledger = replace(ledger, is_given=given is not None, tolerance=tolerance, expected=expected)
        level.log.steps[:], level.log.motion[:], self._judged = [], [], None
        self._accept(LoadPath(state, state, 0.0, 0.0, step, first, ledger=ledger))

    def start(self) -> None:
        self.begin()

    @property
    def _motion(self) -> Moving[State]:
        return self.level.discretisation.moving

    @property
    def _ledger(self) -> Ledger:
        assert self.level.path.ledger is not None
        return self.level.path.ledger

    @property
    def _time_error(self) -> float:
        return self._ledger.error / (min(self._ledger.size, self.level.cells.length) or np.inf)

    def _accept(self, path: LoadPath[State]) -> None:
        """Make a path the level's own, and add a row to `log.motion` if it has a new step."""
        level, model = self.level, self.level.model
        level.path, level.latest = path, path.last
        if len(level.log.motion) <= self._ledger.steps:
            attempt, row = self.present()
            row |= Answer(level, attempt.iterate).readings()
            for term in (each for each in model.terms if each.bears_pieces):
                row |= term.measures(attempt.state)
            level.log.motion.append(row)

    def present(self) -> tuple[Attempt[State], Record]:
        path, motion = self.level.path, self._motion
        if (ledger := path.ledger) is None:
            return super().present()
        instant = motion.instant(path.base, path.parameters())
        motion.hold(instant, motion.dynamics.duration)
        motion.set_scale(ledger.most_energy)
        reference = self.level.model.body.section.reference
        names = ("work", "stored", "damping", "friction", "impact", "lost")
        measures: Record = {
            "time": path.reached * motion.dynamics.duration,
            "kinetic_energy": reference * ledger.kinetic,
            "energy_balance": {name: reference * getattr(ledger, name) for name in names},
        }
        return instant.attempt, measures | motion.momenta(instant)

    def reach(self, target: float) -> tuple[Attempt[State], Assessment, Ending]:
        while True:
            level = self.level
            steps = TimeSteps(
                level.minimiser, self._motion, level.timetable, level.slips.check_step
            )
            for path in steps.follow(level.path, target):
                self._accept(path)
                # A mesh that is too coarse is best found early, once the motion is under way.
                if self._is_due():
                    break
            is_last = level.path.reached == self.task.targets[-1]
            accuracy = Accuracy(level, found := self._mesh_errors(is_last))
            if self._begins_again(accuracy, is_last):
                target = self.task.targets[0]
            elif level.path.reached == target:
                ending = accuracy.ending(None, self._stuck) if is_last else Ending()
                return self._reported(found, ending, is_last)

    def _is_due(self) -> bool:
        """Return whether a run that refines should estimate the mesh's error now.

        It should once the motion is under way, and again whenever the stored energy has doubled.
        """
        ledger, judged = self._ledger, self._judged[0] if self._judged else -np.inf
        is_under_way = ledger.size > ledger.expected
        return self.options.refines and is_under_way and ledger.most_stored > JUDGED_AGAIN * judged

    def _begins_again(self, accuracy: Accuracy, is_last: bool) -> bool:
        """Go back to t = 0 if a finer mesh or shorter steps are needed, and return whether so."""
        level, ledger = self.level, self._ledger
        if ledger.is_given and self._given is None:
            self._stuck = "A restarted run no longer has the state that `start` gave"
            return False
        if accuracy.excess > 1 and not self._stuck:
            self._excesses += ((accuracy.excess, level.cells.global_count),) * accuracy.is_resolved
            finer = MeshChooser(level).for_accuracy(accuracy, list(self._excesses))
            if not isinstance(finer, NoRefinement):
                self._change_mesh(finer.fine, None)
                aim = ledger.tolerance, max(ledger.expected, ledger.size)
                self.begin(self._given and carried(self._given, finer), aim)
                return True
            self._stuck = finer.reason
        excess = self._time_error / (self.options.accuracy_of() or np.inf)
        if not is_last or excess <= 1 or self._motion.dynamics.step or self._repeats == REPEATS:
            return False
        self._repeats += 1
        self.task.notify("on_note", "The time steps were too long, so the motion begins again.")
        # Where the motion was smaller than expected, that alone may have been the cause.
        shorter = min(1.0, TIME_SHARE / excess * max(1.0, ledger.expected / ledger.size))
        self.begin(self._given, (shorter * ledger.tolerance, ledger.size))
        return True

    def _mesh_errors(self, is_last: bool) -> Assessment:
        """Return the mesh's errors, with the drift in phase added to the displacement's."""
        ledger = self._ledger
        is_new = not self._judged or ledger.most_stored > self._judged[0]
        if (is_last and is_new) or self._is_due():
            self._judged = ledger.most_stored, self._judge()
        found = self._judged[1] if self._judged else Assessment()
        if (error := found.errors["displacement"]) is not None and ledger.size:
            stiffness = max(error, found.errors["energy"] or 0)
            error += stiffness * DRIFT * ledger.travel / ledger.size
            found = replace(found, errors=found.errors | {"displacement": error})
        return found

    def _judge(self) -> Assessment:
        """Estimate the mesh's errors in the state that has stored the most energy."""
        level, motion, path, ledger = self.level, self._motion, self.level.path, self._ledger
        step = motion.dynamics.duration * (path.reached or 1) / max(ledger.steps, 1)
        for level.span in (SPAN * step, step):
            instant = motion.instant(path.earlier, path.parameters(path.before))
            motion.hold(instant, level.span)
            attempt, compare = instant.attempt, level.model.is_smooth and self.task.compares
            if compare := compare and not level.model.touches_itself:
                with suppress(SolverError):
                    attempt = self._without_viscosity(instant)
            if not (found := assess(level, attempt, compare)).disagrees:
                break
        level.latest = path.last
        if error := found.errors["displacement"]:
            error *= motion.size(instant.places) / (ledger.size or 1.0)
            found = replace(found, errors=found.errors | {"displacement": error})
        self.record_mesh(attempt, found)
        return found

    def _without_viscosity(self, held: Instant[State]) -> Attempt[State]:
        """Solve an instant under its inertial forces, but with no viscous stress.

        That stress cannot be carried to another order, so neither solve may have it.
        """
        level, motion = self.level, self._motion
        problem = Problem(held.attempt.start, examine=False, limit=ORDER_ITERATIONS)
        places = motion.places(attempt := level.minimiser.minimise(problem))
        # With these, the other order is pulled towards the same places as this one.
        accelerations = held.accelerations + (places - held.places) / level.span**2
        state = motion.state(Instant(attempt, places, held.velocities, accelerations))
        return replace(attempt, iterate=replace(attempt.iterate, state=state))

    def _reported(
        self, found: Assessment, ending: Ending, is_last: bool
    ) -> tuple[Attempt[State], Assessment, Ending]:
        """Return the present state, with the errors of the time steps added to the mesh's."""
        (attempt, measures), ledger = self.present(), self._ledger
        asked, error, warnings = (
            self.options.aimed_accuracy,
            self._time_error,
            list(ending.warnings),
        )
        remedy = "a shorter step" if self._motion.dynamics.step else "a smaller accuracy"
        # Both are relative to the whole motion, which is not known before its end.
        if is_last and error > asked:
            warnings.append(
                f"The time steps' error in the displacement may be {percent(error)}, and not "
                f"{percent(asked)}. Set {remedy}."
            )
        if is_last and abs(share := ledger.lost / (ledger.most_energy or np.inf)) > asked:
            warnings.append(
                f"The time steps have {'lost' if share > 0 else 'gained'} {percent(abs(share))} of "
                "the energy, in vibrations that are too fast for them. If those matter, set "
                f"{remedy}."
            )
        peak = find_peak(self.level.discretisation, attempt.iterate)
        found = replace(found, errors=found.errors | {"time": error}, peak=peak, measures=measures)
        return attempt, found, replace(ending, warnings=warnings)
