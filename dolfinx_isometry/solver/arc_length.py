"""Riks's arc-length method: steps along the tangent, through limit points and bifurcations.

A critical point shows as a change in the number of negative pivots, or in the sense in which t
runs. The step is then bisected until it is short enough to interpolate in.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.parallel import Array, dot
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.continuation import NoEquilibrium, NoStep
from dolfinx_isometry.solver.corrector import LOAD_DIFFERENCE, Corrector, Scales, load_tangent
from dolfinx_isometry.solver.minimiser import DIVERGED, Attempt, Minimiser, Problem, Stopped
from dolfinx_isometry.solver.path import Arc, LoadPath, Start
from dolfinx_isometry.solver.snaps import motion
from dolfinx_isometry.solver.stability import first_forces, loaded_side
from dolfinx_isometry.solver.system import ExactSystem, Iterate, S, System
from dolfinx_isometry.solver.timetable import Timetable

# Steps aim at AIMED_ANGLE between chord and tangent, which plots as a smooth curve, and are taken
# again beyond REJECTED_ANGLE. None rotates the sheet by more than MOST_ARC_TURN. All are radians.
AIMED_ANGLE, REJECTED_ANGLE, MOST_ARC_TURN = 0.08, 0.2, 0.15
# A step adds at most MOST_LOAD of the whole load. The first deflects the sheet by at most
# FIRST_DEFLECTION of its thickness, so that it stays in the linear range.
MOST_LOAD, FIRST_DEFLECTION = 0.05, 0.1
# These are arc lengths. A critical point is interpolated within LOCATING_LENGTH. A step below
# CORNER_LENGTH may cut any corner of the path, and one that fails below SHORTEST ends the run.
LOCATING_LENGTH, CORNER_LENGTH, SHORTEST = 5e-3, 5e-4, 1e-7
# A bifurcation whose branches veer off within this length counts as perfect.
PERFECT = 0.05
# A missed bifurcation is behind once the softest eigenvalue is this many times its minimum.
EIGENVALUE_RECOVERY = 2.5
WIDEST_GAP = 0.6  # The longest arc that is stepped back, to reach its other branch.
# The first step on a new branch has the length BRANCHING. It grows while t changes by less than
# NEUTRAL of its scale, since rounding decides the stability of so nearly neutral a state.
BRANCHING, NEUTRAL = 0.1, 3e-4
# Near a critical point, each inverse iteration gains two digits of the mode.
INVERSE_ITERATIONS = 5
# A path is given up after MOST_STEPS besides those asked for, or at −FURTHEST_BACK times the load.
MOST_STEPS, FURTHEST_BACK = 2000, 10.0


def check_arc_length(system: System[S]) -> None:
    """Refuse a model or an option that the arc-length method cannot take."""
    for refused, what, remedy in (
        (not isinstance(system, ExactSystem), "an isometric sheet", "set extensible = true"),
        (not system.is_smooth, "an obstacle", "use a load or a moved support in its place"),
        (system.touches_itself, "self-contact", "set self = false"),
        (system.options.stop != "residual", 'stop = "energy"', "leave stop out"),
        (system.options.step, "a proximal step", "leave step out"),
    ):
        if refused:
            raise InputError(f'path = "arc-length" cannot take {what}: {remedy}, or leave path out')


@dataclass(frozen=True, eq=False)
class Point(Generic[S]):
    """An equilibrium, with H's negative pivots, the tangent du/dt, and the sign of dt/ds."""

    attempt: Attempt[S]
    pivots: int
    rate: Array
    sense: float

    @property
    def t(self) -> float:
        return self.attempt.parameters.t

    @property
    def iterate(self) -> Iterate[S]:
        return self.attempt.iterate


class ArcLength(Generic[S]):
    """Carries a load path on from t = 0, through limit points and bifurcations.

    Args:
        watch: Is called after each iteration, as for a `Minimiser`.
        targets: The load factors to land on whenever the path passes them. It ends at the last.

    Attributes:
        is_under_way: Whether the method has been asked for a point yet.
    """

    path: LoadPath[S]

    def __init__(
        self,
        system: System[S],
        watch: Callable[[Attempt[S], float, bool], Iterate[S]],
        probes: Points,
        targets: Sequence[float],
    ) -> None:
        assert isinstance(system, ExactSystem)
        self.system: ExactSystem[S] = system
        self.corrector, self.probes, self.last = Corrector(system), probes, targets[-1]
        self.minimiser, self.is_under_way = Minimiser(self.corrector, watch), False
        self.stops = sorted({*targets, *Timetable(system.ramps).corners} - {0.0})
        self._peaks = [(ramp, ramp.peak() or 1.0) for ramp in system.ramps]
        self._point: Point[S] | None = None
        self._factored: S | None = None
        self._first_push = 0.0

    @property
    def arc(self) -> Arc:
        """The arc-length method's part of the load path's record."""
        assert self.path.arc is not None
        return self.path.arc

    @arc.setter
    def arc(self, arc: Arc) -> None:
        self.path = replace(self.path, arc=arc)

    @property
    def scales(self) -> Scales[S]:
        """The units of arc length for the next step."""
        return Scales(self.system, self.arc.size, self.arc.load)

    def follow(self, path: LoadPath[S], reported: int) -> Generator[LoadPath[S], None, Attempt[S]]:
        """Go on to the next point to report, and yield the path whenever it changes.

        Args:
            reported: How many of the path's points have been reported. If its last has not, that
                is found again, as it must be on a new mesh.
        """
        self.path, self._factored, self.is_under_way = path, None, True
        if path.arc is None:
            self._begin(reported)
            yield self.path
        if self.arc.points > reported:
            self._find_again()
            yield self.path
        while self.arc.points <= reported:
            self._check_progress()
            self._step()
            yield self.path
        point = self._start()
        self.system.set(point.attempt.parameters)
        return replace(point.attempt, stable=point.pivots == 0)

    def across(self, path: LoadPath[S]) -> Attempt[S]:
        """Return this system's equilibrium near the last point of another mesh's or order's path.

        The correction is normal to the last chord, but holds t fixed at a target or a corner.
        """
        assert path.arc is not None
        scales, self.is_under_way = Scales(self.system, path.arc.size, path.arc.load), True
        chord = scales.vector(path.base.nodes - path.earlier.nodes, path.reached - path.before)
        normal = None if self._is_stop(path.reached) else chord
        start = Start(path.base, replace(path.first, t=path.reached))
        return self._correct(start, scales, normal, path.arc.sense)

    def _begin(self, reported: int) -> None:
        """Choose the first scales, so that the first step deflects the sheet only a little."""
        system, path = self.system, self.path
        size = max(system.least_thickness, motion(system, path.base.nodes))
        self.arc = Arc(reported + (path.reached > 0), size, self.last)
        start = self._start()
        rate = motion(system, system.nodal(path.base, start.rate)) / (FIRST_DEFLECTION * size)
        load = max(path.reached, 1 / max(1 / (MOST_LOAD * self.last), rate))
        arc = replace(self.arc, load=load, pivots=start.pivots)
        self.path = replace(path, earlier=path.base, before=path.reached, increment=1.0, arc=arc)

    def _start(self) -> Point[S]:
        """Return the path's last point."""
        path = self.path
        if self._point is None or self._point.attempt.state is not path.base:
            self.system.set(parameters := path.parameters())
            attempt = Attempt(self.system.evaluate(path.base), parameters)
            self._point = self._linearised(attempt, self.arc.sense, self.arc.sense)
        return self._point

    def _linearised(self, attempt: Attempt[S], sense: float, side: float) -> Point[S]:
        self.system.set(attempt.parameters)
        change, self._factored = side * LOAD_DIFFERENCE * self.arc.load, attempt.state
        return Point(attempt, *load_tangent(self.system, attempt.iterate, change), sense)

    def _oriented(self, attempt: Attempt[S], chord: Array, sense: float) -> Point[S]:
        """Return the point at a chord's end, with its tangent pointing along the chord."""
        point = self._linearised(attempt, 1.0, -sense)
        return replace(point, sense=1.0 if self._cosine(self._tangent(point), chord) > 0 else -1.0)

    def _vector(self, point: Point[S], step: Array, t: float) -> Array:
        return self.scales.vector(self.system.nodal(point.attempt.state, step), t)

    def _tangent(self, point: Point[S]) -> Array:
        return point.sense * self._vector(point, point.rate, 1.0)

    def _slope(self, point: Point[S]) -> float:
        """Return dt/ds, the rate of the load factor by the arc length."""
        return point.sense / self.scales.norm(self._tangent(point))

    def _chord(self, start: Point[S], end: Attempt[S]) -> Array:
        change = end.state.nodes - start.attempt.state.nodes
        return self.scales.vector(change, end.parameters.t - start.t)

    def _distance(self, start: Point[S], end: Point[S]) -> float:
        return self.scales.norm(self._chord(start, end.attempt))

    def _cosine(self, one: Array, other: Array) -> float:
        return dot(self.system.comm, one, other) / self.scales.norm(one) / self.scales.norm(other)

    def _is_stop(self, t: float) -> bool:
        return bisect_left(self.stops, t) < bisect_right(self.stops, t)

    def _stop_within(self, start: float, end: float) -> float | None:
        """Return the first load factor to land on in (start, end], or None."""
        index = (
            bisect_right(self.stops, start) if end > start else bisect_left(self.stops, start) - 1
        )
        found = self.stops[index] if 0 <= index < len(self.stops) else np.inf
        return found if abs(found - start) <= abs(end - start) else None

    def _correct(
        self, start: Start[S] | Attempt[S], scales: Scales[S], normal: Array | None, sense: float
    ) -> Attempt[S]:
        self._factored = None
        self.corrector.scales, self.corrector.normal, self.corrector.sense = scales, normal, sense
        return self.minimiser.minimise(Problem(start, examine=False))

    def _trial(self, start: Point[S], step: Array, t: float, normal: Array | None) -> Point[S]:
        """Correct a predicted step on the plane with this normal, or with None at fixed t."""
        self.system.set(parameters := replace(start.attempt.parameters, t=t))
        predicted = self.system.advance(start.iterate, step)
        attempt = self._correct(Attempt(predicted, parameters), self.scales, normal, start.sense)
        return self._oriented(attempt, self._chord(start, attempt), start.sense)

    def _along(self, start: Point[S], length: float) -> Point[S]:
        """Step along the tangent, or land on a stop that comes first."""
        change = length * self._slope(start)
        if (stop := self._stop_within(start.t, start.t + change)) is None:
            end = self._trial(start, change * start.rate, start.t + change, self._tangent(start))
            if (stop := self._stop_within(start.t, end.t)) is None:
                return end
        return self._trial(start, (stop - start.t) * start.rate, stop, None)

    def _longest(self, start: Point[S], step: Array, change: float) -> float:
        """Return the largest multiple of a step that the limits on load and rotation allow."""
        near = start.t + (small := np.copysign(LOAD_DIFFERENCE * self.arc.load, change))
        rate = max(
            (abs(ramp(near) - ramp(start.t)) / peak for ramp, peak in self._peaks), default=0
        )
        load = abs(change) * max(1, rate / abs(small)) / (MOST_LOAD * max(self.last, self.arc.load))
        return 1 / max(load, self.system.turns(start.iterate, step) / MOST_ARC_TURN)

    def _chord_angle(self, start: Point[S], end: Point[S]) -> float:
        """Return the larger of the angles between a step's chord and its two end tangents."""
        chord = self._chord(start, end.attempt)
        cosine = min(self._cosine(self._tangent(each), chord) for each in (start, end))
        # A cubic with these slopes would have two limit points.
        slopes = abs(self._slope(start) + self._slope(end)) * self.scales.norm(chord)
        if start.sense == end.sense and slopes > 4 * start.sense * (end.t - start.t):
            return np.pi
        return float(np.arccos(min(cosine, 1.0)))

    def _is_limit(self, end: Point[S]) -> bool:
        return end.sense != self.arc.sense and (end.pivots - self.arc.pivots) % 2 == 1

    def _branches(self, end: Point[S]) -> bool:
        """Return whether to switch branches at the critical point before `end`.

        The path switches where stability is lost, or where two branches join. One that is unstable
        already goes straight on where one more mode sets in.
        """
        return not self._is_limit(end) and self.arc.pivots in (0, end.pivots)

    def _is_beyond(self, end: Point[S]) -> bool:
        """Return whether a critical point lies between the path's last point and `end`."""
        return (end.pivots, end.sense) != (self.arc.pivots, self.arc.sense)

    def _step(self) -> None:
        """Try one step, and either accept it, shorten it, or handle its critical point."""
        path, start = self.path, self._start()
        if self._is_stop(start.t):  # A corner has another tangent on its far side.
            start = self._linearised(start.attempt, start.sense, start.sense)
        slope = self._slope(start)
        length = min(path.increment, self._longest(start, slope * start.rate, slope))
        try:
            end = self._along(start, length)
            taken, angle = self._distance(start, end), self._chord_angle(start, end)
            if taken > 3 * length or (
                angle > REJECTED_ANGLE and min(length, taken) > CORNER_LENGTH
            ):
                raise SolverError("the path turns too sharply")
            if not self._is_beyond(end):
                growth = np.clip(AIMED_ANGLE / max(angle, 1e-9), 0.5, 2)
                return self._go_on(end, taken, float(np.clip(growth * length, CORNER_LENGTH, 1.0)))
            if path.reached == path.before == 0:
                raise SolverError("the sheet has no stiffness to spare")
            near, far = self._bracket(start, end)
        except SolverError as error:
            return self._shorten(length, error)
        if near is not start and self._branches(far):
            self._accept(near, self._distance(near, far))  # The curve has a corner here.
        else:
            self._pass(near, far, length)

    def _go_on(self, end: Point[S], taken: float, increment: float) -> None:
        """Accept a step with no critical point, unless it has missed an imperfect bifurcation.

        An unstable branch that should join another may veer onto that one's unstable side. The
        eigenvalue nearest to 0 then dips, and the stable side lies straight behind, across a gap.
        """
        if not end.pivots:
            return self._accept(end, increment)
        now, (last, dip) = self._softest(end)[0], self.arc.eigenvalues or (0.0, 0.0)
        if 0 < dip < now / EIGENVALUE_RECOVERY and taken * now < WIDEST_GAP / 2 * (now - last):
            with suppress(SolverError):
                back = replace(end, sense=-end.sense)
                other = self._along(back, 2 * taken * now / (now - last))
                if not other.pivots and self._chord_angle(back, other) < 2 * REJECTED_ANGLE:
                    t, moved = (
                        (end.t + other.t) / 2,
                        (self._probe_displacements(end) + self._probe_displacements(other)) / 2,
                    )
                    self._note(t, "bifurcation", moved)
                    return self._accept(other, increment, passed=True, origin=end)
        self._accept(end, increment)
        self.arc = replace(self.arc, eigenvalues=(now, now if now < last else dip))

    def _bracket(self, near: Point[S], far: Point[S]) -> tuple[Point[S], Point[S]]:
        """Bisect between two points, and return a closer pair around the first critical one.

        The mesh makes each bifurcation a little imperfect, so that the branches veer off near it.
        That counts as the sheet's own imperfection only if it is plain and the sheet is stable.
        """
        while (length := self._distance(near, far)) > LOCATING_LENGTH:
            try:
                middle = self._along(near, length / 2)
                angle = max(self._chord_angle(near, middle), self._chord_angle(middle, far))
                if angle > (REJECTED_ANGLE if self._is_limit(far) else 2 * AIMED_ANGLE):
                    raise SolverError("the path turns too sharply")
            except SolverError:
                if self._is_limit(far) or (length > PERFECT and not self.arc.pivots):
                    raise
                break
            near, far = (near, middle) if self._is_beyond(middle) else (middle, far)
        return near, far

    def _shorten(self, length: float, error: SolverError) -> None:
        path = self.path
        if path.reached == path.before == 0:  # The first step finds the load's scale.
            self.arc = replace(self.arc, load=self.arc.load / 4)
        else:
            self.path = replace(path, increment=length / 2)
        if length < SHORTEST or self.arc.load < SHORTEST**2:
            raise NoStep(
                f"{error}, at load factor {path.reached:.6g}, however short the arc's step. "
                "Try a finer mesh, or leave path out"
            ) from error

    def _accept(
        self, end: Point[S], increment: float, passed: bool = False, origin: Point[S] | None = None
    ) -> None:
        """Move the path to a point, which was reached from its last state or from an `origin`."""
        arc, path, state = self.arc, self.path, end.attempt.state
        earlier, before = (origin.attempt.state, origin.t) if origin else (path.base, path.reached)
        self.path = replace(path.extended(state, end.t, increment), earlier=earlier, before=before)
        size, load = max(arc.size, motion(self.system, state.nodes)), max(arc.load, abs(end.t))
        self.arc = Arc(arc.points + 1, size, load, end.pivots, end.sense, passed)
        self._point = end

    def _pass(self, near: Point[S], far: Point[S], increment: float) -> None:
        """Interpolate the critical point between two points, record it, and step past it."""
        arc, limit, length = self.arc, self._is_limit(far), self._distance(near, far)
        before, after, beyond = self._slope(near), self._slope(far), None
        mode = near.rate
        if far.sense == arc.sense:
            softest, (least, mode) = self._softest(far)[0], self._softest(near)
            # Refinement may have left the critical point a little behind.
            before, after = least * (1 if near.pivots == arc.pivots else -1), -softest
        share = before / (before - after)
        t = near.t + share * (far.t - near.t if far.sense == arc.sense else before * length / 2)
        moved = (1 - share) * self._probe_displacements(near) + share * self._probe_displacements(
            far
        )
        if self._branches(far):
            beyond = self._branch(near, far, mode, share * length, t)
        self._note(t, "limit" if limit else "bifurcation", moved)
        self._accept(beyond or far, BRANCHING if beyond else increment, passed=True)

    def _probe_displacements(self, point: Point[S]) -> Array:
        self.system.set(point.attempt.parameters)
        return self.probes.values(self.system.shape(point.attempt.state))

    def _note(self, t: float, kind: str, moved: Array) -> None:
        probes = (self.system.cells.in_space(self.probes.points) + moved).tolist()
        self._set_critical(
            [*self.path.critical_points, {"t": float(t), "kind": kind, "probes": probes}]
        )

    def _set_critical(self, points: Sequence[Record]) -> None:
        self.path = replace(self.path, critical_points=points)

    def _softest(self, point: Point[S]) -> tuple[float, Array]:
        """Return the magnitude of H's eigenvalue nearest to 0, and its mode."""
        system, size = self.system, 1.0
        if point.attempt.state is not self._factored:
            self._linearised(point.attempt, point.sense, point.sense)
        mode = system.solve(first_forces(system, point.attempt.state))
        for _ in range(INVERSE_ITERATIONS):
            mode = system.solve(system.metric * mode / size)
            size = np.sqrt(dot(system.comm, mode, system.metric * mode))
        return float(1 / size), mode

    def _branch(
        self, near: Point[S], far: Point[S], mode: Array, ahead: float, t: float
    ) -> Point[S] | None:
        """Return a point on the branch that bifurcates between two points, or None.

        The critical point is the arc length `ahead` beyond `near`, at the load factor t. The search
        goes from there at right angles to the old branch, to both sides. The side with fewer
        negative pivots wins, and in a tie the side that the loads favour.
        """
        system, change = self.system, 0.0
        if far.sense != self.arc.sense:
            # This branch came along the mode. A shift keeps that out of the other's rate.
            system.set(near.attempt.parameters)
            shift, self._factored = system.cells.length**-2, None
            step, change = (
                load_tangent(system, near.iterate, LOAD_DIFFERENCE * self.arc.load, shift)[1],
                1.0,
            )
        else:
            step = loaded_side(system, near.iterate, mode) * mode
        slope, across = self._slope(near), self._vector(near, step, change)
        overlap = slope**2 * dot(system.comm, across, self._vector(near, near.rate, 1.0))
        step, change, lead = step - overlap * near.rate, change - overlap, ahead * slope
        size = self.scales.norm(self._vector(near, step, change))
        step, change = step / size, change / size
        normal, longest = self._vector(near, step, change), self._longest(near, step, change)

        def at(length: float) -> Point[S] | None:
            with suppress(SolverError):
                way, to = lead * near.rate + length * step, near.t + lead + length * change
                found = self._trial(near, way, to, normal)
                close = self._distance(near, found) < 3 * abs(length) + abs(ahead)
                return found if close and self._stop_within(near.t, found.t) is None else None
            return None

        length = min(BRANCHING, longest)
        while not (found := {way: each for way in (length, -length) if (each := at(way))}):
            if (length := length / 3) < CORNER_LENGTH:
                return None
        length, best = min(found.items(), key=lambda pair: pair[1].pivots)
        while abs(best.t - t) < NEUTRAL * self.arc.load and 4 * abs(length) < longest:
            if (further := at(length := 4 * length)) is None:
                break
            best = further
        return best

    def _find_again(self) -> None:
        """Find the path's last point on a new mesh, and update its critical points."""
        arc, path = self.arc, self.path
        attempt = self.across(path)
        way, shift = path.base.nodes - path.earlier.nodes, attempt.parameters.t - path.reached
        point = self._linearised(attempt, 1.0, -arc.sense)
        if path.reached != path.before:
            point = self._oriented(
                attempt, self.scales.vector(way, path.reached - path.before), arc.sense
            )
        earlier = replace(path.earlier, nodes=attempt.state.nodes - way)
        moved = replace(path, base=attempt.state, earlier=earlier)
        self.path = replace(moved, reached=point.t, before=path.before + shift)
        self._point, points = point, list(path.critical_points)
        if arc.passed:
            self._set_critical([*points[:-1], points[-1] | {"t": points[-1]["t"] + shift}])
        if point.sense != arc.sense and not arc.passed:
            self._note(point.t, "limit", self._probe_displacements(point))
            arc = replace(arc, passed=True)
        elif point.sense != arc.sense and points[-1]["kind"] == "limit":
            self._set_critical(points[:-1])
            arc = replace(arc, passed=False)
        elif not arc.passed:
            return
        self.arc = replace(arc, pivots=point.pivots, sense=point.sense)

    def _has_met_a_singularity(self) -> bool:
        """Return whether a unit of t now pushes far harder than it did, as at an electrode."""
        point, change = self._start(), LOAD_DIFFERENCE * self.arc.load
        self.system.set(point.attempt.parameters)
        with self.system.changed(t=point.t + change):
            forces = (
                self.system.evaluate(point.attempt.state).gradient - point.iterate.gradient
            ) / change
        push = np.sqrt(dot(self.system.comm, forces, forces))
        self._first_push = self._first_push or push
        return bool(push > DIVERGED * self._first_push and abs(point.t) < MOST_LOAD * self.arc.load)

    def _check_progress(self) -> None:
        arc, t, points = self.arc, self.path.reached, list(self.path.critical_points)
        if not self.system.is_bounded and self._has_met_a_singularity() and points:
            raise NoEquilibrium(max(each["t"] for each in points))
        same = [
            each["kind"] == points[-1]["kind"]
            and abs(each["t"] - points[-1]["t"]) < 1e-5 * arc.load
            for each in points * arc.passed
        ]
        for ends, why in (
            (sum(same) > 4, "it goes round in a loop"),
            (t < -FURTHEST_BACK * self.last, "it leads to ever more negative loads"),
            (arc.points > MOST_STEPS + len(self.stops), f"it has taken {arc.points:,} steps"),
        ):
            if ends:
                raise Stopped(
                    f"the path does not reach t = {self.last:g}: {why}, and is at t = {t:.6g}. "
                    "Leave path out to let the sheet snap"
                )
