"""A shell in motion: its stages in time, its rates, and its balance of energy."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.data import Datum
from dolfinx_isometry.fem.vectors import cross
from dolfinx_isometry.models.koiter.energy import evaluated
from dolfinx_isometry.models.koiter.geometry import ShellState
from dolfinx_isometry.models.koiter.inertia import RATES, Viscosity
from dolfinx_isometry.models.koiter.retraction import ShellSystem
from dolfinx_isometry.models.koiter.thinning import ITERATIONS
from dolfinx_isometry.models.koiter.touching import stages as touching
from dolfinx_isometry.models.rigid.modes import following
from dolfinx_isometry.parallel import Array, dot, largest, reduce, total
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.minimiser import Attempt, Problem, Problems
from dolfinx_isometry.solver.path import Ledger, Start
from dolfinx_isometry.solver.system import TENSION_ONLY, Iterate, Parameters
from dolfinx_isometry.solver.time_steps import Instant, Moving
from dolfinx_isometry.terms.base import Kind
from dolfinx_isometry.terms.contact.barrier import contact_in

# A stage ends after a step whose residual was below this share of the accuracy. What that step
# leaves is far smaller, and so adds up to little.
STAGE_SHARE = 0.3
# Friction lags behind its pressures, and so leaves about the whole residual. It gets this part.
LAGGING = 0.2
# Contact counts as acting if it bears this share of the force that could stop the motion within
# the sheet's size. A barrier is never quite zero.
TOUCHING = 1e-6
# The loads are looked at this many times, for the size of the motion that they may cause.
LOOKS = 8
# A barrier that goes on from the last stage starts afresh after this many iterations. It goes on
# only if the sheet rests on an obstacle, with a gap below this share of its size.
WARM_ITERATIONS, RESTING = 4, 1e-5


class ShellMotion(Moving[ShellState]):
    """Koiter's shell with its mass and damping, as the time steps see it.

    Its vector of `places` holds the nodes' displacements, the rigid parts' poses and the elastic
    stress. The stress has no mass, and is there since Rayleigh's β needs its rate.
    """

    def __init__(self, model: ShellSystem) -> None:
        assert model.inertia and model.options.dynamics
        self.model, self.inertia, self.dynamics = model, model.inertia, model.options.dynamics
        self.cells, self.rigid = model.cells, model.rigid
        self._obstacles = contact_in(model.terms)
        self.alpha, self.beta = map(float, self.dynamics.damping)
        self._nodes = lagrange.nodes(2 * self.cells.degree)
        self.mass = total(model.comm, self.inertia.weights) + self.rigid.masses[:, 0].sum()

    def _split(self, flat: Array) -> tuple[Array, Array, Array]:
        nodes, parts, stress = np.split(
            flat, np.cumsum([self.cells.rest.size, self.rigid.centres.size])
        )
        stress = stress.reshape(self.model.elasticity.preferred.shape)
        return nodes.reshape(self.cells.rest.shape), parts.reshape(-1, 4, 3), stress

    @staticmethod
    def _joined(*arrays: Array) -> Array:
        return np.concatenate([each.ravel() for each in arrays])

    def _product(self, one: Array, other: Array) -> float:
        """Return oneᵀ M other."""
        (a, p, _), (b, q, _) = self._split(one), self._split(other)
        products = (lagrange.evaluate(a, self._nodes) * lagrange.evaluate(b, self._nodes)).sum(
            axis=2
        )
        return dot(self.model.comm, self.inertia.weights, products) + float(
            (self.rigid.masses * p * q).sum()
        )

    def size(self, motion: Array) -> float:
        return float(np.sqrt(abs(self._product(motion, motion)) / self.mass))

    def _pull(self, rate: float = 0.0, centres: Array | None = None) -> None:
        """Set the inertia of a stage, with no viscosity. By default there is none at all."""
        nodes, parts, _ = (
            (0.0, self.rigid.centres, 0.0) if centres is None else self._split(centres)
        )
        self.inertia.pull(rate, nodes)
        self.rigid.rate, self.rigid.centres, self.model.viscosity = rate, parts, None

    def set_scale(self, energy: float) -> None:
        self.inertia.scale = energy

    def hold(self, instant: Instant[ShellState], span: float) -> None:
        assert instant.accelerations is not None
        pulls = instant.accelerations + self.alpha * instant.velocities
        self._pull(span**-2, instant.places - span**2 * pulls)

    def _rate(self, state: ShellState, name: str, stress: Array) -> Array:
        cells, parts = self.cells, 0 * self.rigid.centres
        nodal = cells.restored(state.extras[f"{name}_nodes"])
        if self.rigid.parts:
            sums = np.einsum("n,n...->...", cells.areas, state.extras[f"rigid_{name}"])
            parts = reduce(cells.comm, sums) / cells.area
        return self._joined(lagrange.evaluate(nodal, lagrange.nodes(cells.degree)), parts, stress)

    def launched(self, state: ShellState) -> tuple[ShellState, Ledger]:
        model, cells = self.model, self.cells
        if self.dynamics.velocity is not None:
            nodal = Datum(cells, "velocity", self.dynamics.velocity, (3,)).interpolant(cells.degree)
            nodal, parts = model.geometry.continuous(nodal), 0 * self.rigid.centres
            for row, part, pose in zip(parts, self.rigid.parts, state.poses, strict=True):
                # Its own cells alone cannot show how a straight edge turns about itself.
                near = part.nodes | part.nodes.any(axis=1, keepdims=True)
                rates = part.motions(pose.rotated(cells.rest[near] - part.centre)).reshape(-1, 6)
                sums = reduce(cells.comm, rates.T @ np.column_stack([rates, nodal[near].ravel()]))
                motion = part.free(pose) @ np.linalg.solve(sums[:, :6], sums[:, 6])
                row[:] = [motion[:3], *cross(motion[3:] / cells.length, pose.rotated(np.eye(3)))]
            nodal = model.nodal(state, self.model.step_towards(state, nodal, parts))
            state = state.carrying(self.inertia.extras("velocity", nodal, parts))
        state = state.carrying(
            self.inertia.extras("acceleration", 0 * cells.rest, 0 * self.rigid.centres)
        )
        first = self.instant(state, replace(model.parameters, t=0.0, blend=1.0))
        ledger = self._energies(Ledger(), first)
        # This state has no accelerations yet, so the mesh cannot be judged in it.
        return state, replace(ledger, initial=ledger.kinetic + ledger.stored, most_stored=0.0)

    def expected_size(self, state: ShellState) -> float:
        model, d, found = self.model, self.dynamics.duration / 2, 0.0
        first = self.instant(state, model.first)
        self._pull(d**-2, first.places + d * first.velocities)
        with model.without(self._obstacles):  # Their barrier is not defined where they touch.
            if not model.factorise(first.attempt.iterate, 0.0, TENSION_ONLY):
                return 0.0
        for t in np.linspace(0, 1, LOOKS + 1)[1:].tolist():
            with model.changed(t=t):
                step = model.shortfall(state) - model.solve(model.evaluate(state).gradient)
            nodal = model.nodal(state, step)
            found = max(
                found, self.size(self._joined(nodal, 0 * self.rigid.centres, state.carried))
            )
        return found

    def _elastic(self, iterate: Iterate[ShellState]) -> Array:
        """Return K s, in the form of `ShellState.carried`."""
        viscosity, self.model.viscosity = self.model.viscosity, None
        carried = self.model.with_true_stress(iterate).state.carried
        self.model.viscosity = viscosity
        return carried

    def places(self, attempt: Attempt[ShellState]) -> Array:
        state = attempt.state
        stress = self._elastic(attempt.iterate) if self.beta else state.carried
        return self._joined(state.nodes, self.rigid.places(state.poses), stress)

    def _unpulled(self, state: ShellState, parameters: Parameters) -> Attempt[ShellState]:
        """Evaluate a state with no inertia, damping or friction."""
        self._pull()
        self.model.set(parameters)
        self.model.begin_step(state, parameters)
        return Attempt(self.model.evaluate(state), parameters, residual=0.0)

    def instant(self, state: ShellState, parameters: Parameters) -> Instant[ShellState]:
        places = self.places(attempt := self._unpulled(state, parameters))
        flow = (state.carried - self._split(places)[2]) / (self.beta or np.inf)
        rates = self._rate(state, RATES[0], flow), self._rate(state, RATES[1], 0 * flow)
        return Instant(attempt, places, *rates)

    def state(self, instant: Instant[ShellState]) -> ShellState:
        state = instant.attempt.state
        for name, rates in zip(RATES, (instant.velocities, instant.accelerations), strict=True):
            assert rates is not None
            state = state.carrying(self.inertia.extras(name, *self._split(rates)[:2]))
        return state

    def stage(
        self,
        last: Instant[ShellState],
        at: Parameters,
        d: float,
        known: tuple[Array, Array],
        guess: Array,
    ) -> Problems[ShellState]:
        model, state, drag = self.model, last.attempt.state, 1 + self.alpha * d
        model.begin_step(state, last.attempt.parameters)
        model.set(at := replace(last.attempt.parameters, t=at.t))
        self._pull(drag / d**2, known[0] + d / drag * known[1])
        model.viscosity = Viscosity(self.beta / d, self._split(known[0])[2]) if self.beta else None
        step = self.model.step_towards(state, *self._split(guess - last.places)[:2])
        moved = model.predicted(state, step)
        before, after, near = np.inf, np.inf, RESTING * self.cells.length
        if obstacles := self._obstacles:
            before, after = (-largest(model.comm, -obstacles.gaps(each)) for each in (state, moved))
        start = Start(state if after <= 0 or model.crosses(state, moved) else moved, at)
        rests = before < near and abs(after) < near
        roughness = 0.0 if self.dynamics.step else STAGE_SHARE * model.options.aimed_accuracy
        roughness *= LAGGING if model.has_memory else 1.0

        def plain() -> Problems[ShellState]:
            problem = Problem(start, roughness, examine=False, limit=ITERATIONS)
            if rests and not model.load_scales.moves:
                # Contact changes little in a stage, so its barrier may go on from the last one's.
                with suppress(SolverError):
                    return (
                        yield replace(
                            problem, start=replace(start, resumed=True), limit=WARM_ITERATIONS
                        )
                    )
            return (yield problem)

        return touching.load_step(model, start, plain(), roughness) if model.contact else plain()

    def _potential(self, state: ShellState) -> float:
        """Return the potential of the loads, which is no stored energy."""
        model = self.model
        model.load(state)
        loads = dict.fromkeys([*model.integrals(Kind.LINEAR), *following(model)])
        return model.value(loads) - self.rigid.work(state.poses)

    def _energies(self, ledger: Ledger, instant: Instant[ShellState]) -> Ledger:
        """Return the ledger with an instant's energies. It must be evaluated without inertia."""
        kinetic = self._product(instant.velocities, instant.velocities) / 2
        stored = instant.attempt.iterate.energy - self._potential(instant.attempt.state)
        most = max(ledger.most_energy, kinetic + abs(stored))
        return replace(
            ledger,
            kinetic=kinetic,
            stored=stored,
            most_energy=most,
            most_stored=max(ledger.most_stored, stored),
        )

    def _driving(self, first: Instant[ShellState], last: Instant[ShellState]) -> float:
        """Return the work of the supports on edges, the driven parts and the obstacles."""
        model, work, contact = self.model, 0.0, self._obstacles
        ends = [each.attempt.parameters for each in (first, last)]
        model.set(ends[1])
        held = model.shortfall(first.attempt.state)
        for each in (first, last):
            state = each.attempt.state
            model.set(each.attempt.parameters)
            self.hold(
                each
                if each.accelerations is not None
                else replace(each, accelerations=0 * each.places),
                self.dynamics.duration,
            )
            forces = self.rigid.reduced(state, model.carried_gradient(state)) - self.rigid.loads()
            work += dot(model.comm, forces, held) / 2
            if contact:
                ways = [own.motion(ends[1]) - own.motion(ends[0]) for own in contact.distances]
                forces = np.array(contact.constraint_forces(state)) / model.body.section.reference
                work += float((forces * ways).sum()) / 2
        return work

    def booked(self, ledger: Ledger, instants: Sequence[Instant[ShellState]]) -> Ledger:
        model, first, last, damping = self.model, instants[0], instants[-1], 0.0
        for one, other in pairwise(instants):
            way, speeds = other.places - one.places, (one.velocities + other.velocities) / 2
            strains = (
                evaluated(other.attempt.iterate).strains - evaluated(one.attempt.iterate).strains
            )
            damping += self.alpha * self._product(speeds, way)
            damping += self.beta * dot(
                model.comm, model.resultants(self._split(speeds)[2]), strains
            )
        work = self._driving(first, last) if model.load_scales.moves else 0.0
        # The work of data that change is ∂E/∂t by the trapezium rule, after any jump.
        (begins, old), (ends, new) = (
            (each.attempt.parameters, each.attempt.state) for each in (first, last)
        )
        later, energy = (
            replace(begins, t=float(np.nextafter(begins.t, 2))),
            first.attempt.iterate.energy,
        )
        self._pull()
        model.set(begins)
        work += self._potential(old)
        end = self._unpulled(new, ends)
        if (
            any(ramp.function or ramp(begins.t) != ramp(ends.t) for ramp in model.ramps)
            or not model.is_bounded
        ):
            a, b, c = (
                self._unpulled(*each).iterate.energy
                for each in ((old, later), (old, ends), (new, later))
            )
            work += a - energy + (b - a + end.iterate.energy - c) / 2
            model.set(ends)
        work -= self._potential(new)
        ledger = self._energies(ledger, replace(last, attempt=end))
        force = max(
            term.constraint_force(each.attempt.state) for term in model.terms for each in instants
        )
        pressed = model.contact and any(
            model.contact.pairs(each.attempt.state) for each in instants
        )
        return replace(
            ledger,
            work=ledger.work + work,
            damping=ledger.damping + damping,
            friction=ledger.friction + sum(each.lost for each in instants[1:]),
            touches=bool(pressed or force * self.cells.length > TOUCHING * ledger.most_energy),
        )

    def momenta(self, instant: Instant[ShellState]) -> Record:
        (nodes, parts, _), (speeds, rates, _) = map(
            self._split, (instant.places, instant.velocities)
        )
        places = lagrange.evaluate(self.cells.rest + nodes, self._nodes)
        each = self.inertia.weights[..., None] * lagrange.evaluate(speeds, self._nodes)
        sums = reduce(
            self.model.comm, [own.sum(axis=(0, 1)) for own in (each, cross(places, each))]
        )
        rest = np.reshape([[part.centre, *np.eye(3)] for part in self.rigid.parts], (-1, 4, 3))
        rates = self.rigid.masses * rates
        sums += [rates[:, 0].sum(axis=0), cross(rest + parts, rates).sum(axis=(0, 1))]
        linear, angular = (self.model.body.section.reference * sums).tolist()
        return {"momentum": linear, "angular_momentum": angular}
