"""Contact by proximal Galerkin, with a latent variable for each gap."""

from contextlib import AbstractContextManager

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.parallel import Array, dot, largest, total
from dolfinx_isometry.solver.method import Method, Step, Stepwise
from dolfinx_isometry.solver.system import Iterate, S
from dolfinx_isometry.terms.contact.barrier import LEAST_GAP, BarrierStep, Contact, contact_in

# The first step aims at gaps of this fraction of the sheet's size, since a sheet can slide and turn
# only by about the root of its gap.
FIRST_GAP = 3e-3
# α grows by this factor after each subproblem that is solved quickly, and the gaps shrink by it.
# After a subproblem that one step has solved well, it may grow by up to the second.
ALPHA_GROWTH, MOST_GROWTH = 5.0, 100.0
# A step that leaves this share of the residual was stopped by an obstacle. The barrier is then too
# sharp for the way that the sheet still has to go, so α falls, by up to the second number.
BLOCKED, MOST_SOFTENING = 0.8, 10.0
# An expected pressure is at least this share of the barrier's own, to keep its stiffness.
LEAST_PRESSURE = 0.1
# Contact is steady over a load step that began with at least this share of its force. An
# extrapolated state is then so near its answer that α skips its first two subproblems.
STEADY, HEAD_START = 0.1, ALPHA_GROWTH**2
# A subproblem that INNER_STEPS have not solved goes on at the same α. A sheet that is still inside
# after MOST_LIFTS passes over the obstacles has no room between them.
INNER_STEPS, MOST_LIFTS = 8, 12


def with_contact(method: Method[S], model: Model[S]) -> Method[S]:
    """Return the method wrapped in `ProximalContact`, or unchanged if there are no obstacles."""
    contact = contact_in(model.terms)
    return ProximalContact(method, model, contact) if contact else method


class ProximalContact(Stepwise[S]):
    """Solves gap = −1/ψ and pressure = (ψᵏ − ψ)/α, with ψ eliminated point by point.

    With gap = exp(ψ) the gaps close so fast, and so unevenly, that the sheet is trapped before
    it has found its shape. Here they all close like 1/α.

    Args:
        inner: Minimises the energy with the barrier's proximal term.
    """

    leaves_saddles = True

    def __init__(self, inner: Method[S], model: Model[S], contact: Contact) -> None:
        super().__init__(model)
        self.inner, self.model, self.barrier = inner, model, contact
        self.confirms = inner.confirms
        self._guess: S | None = None

    def begin(self, state: S) -> Iterate[S]:
        head_start, self._guess = HEAD_START if state is self._guess else 1.0, None
        model, state = self.model, self._lifted(state)
        iterate = self.inner.begin(state)
        if model.load_scales.moves:
            iterate = model.follow_supports(iterate, self._lifted)
            if model.crosses(state, iterate.state):
                raise SolverError("the supports push the sheet through an obstacle")
        scales, length = model.load_scales, self.cells.length
        first_gap, gaps = FIRST_GAP * length, self.barrier.gaps(iterate.state)
        # About the mean pressure that the loads could put on an obstacle.
        loads = scales.force + (scales.moments + scales.curvature) / length**2
        factors = (abs(model.parameters.factor(ramp)) / (ramp.peak() or 1) for ramp in model.ramps)
        pressure = max([1 - model.parameters.blend, *factors]) * loads + length**-3
        self._pressure = pressure
        self._anchor(gaps, head_start / (pressure * ALPHA_GROWTH * first_gap))
        if model.has_memory and not self.barrier.constraint_force(iterate.state):
            # Without some friction in the first step, a sheet on a slope would slide far away.
            guess = self.barrier.stored(pressure * (gaps < first_gap))
            return model.evaluate(iterate.state.carrying({self.barrier.key: guess}))
        return iterate

    def guess(self, state: S, earlier: S, ratio: float) -> S:
        """Return an extrapolated state if the contact force is steady, or else the last state.

        From the last state, a moving obstacle would begin each load step by denting the sheet.
        """
        model, force = self.model, self.barrier.constraint_force
        if model.has_memory or model.touches_itself or force(earlier) < STEADY * force(state):
            return state
        guess = model.extrapolated(state, earlier, ratio)
        if guess is state or model.crosses(state, guess):
            return state
        self._guess = guess
        return guess

    def resume(self, state: S) -> Iterate[S]:
        """Resume with α taken from the state, in which gap times pressure is about 1/α."""
        gaps, comm = self.barrier.gaps(state), self.model.comm
        products = largest(comm, gaps * self.barrier.pressures(state))
        if not products > 0 or largest(comm, ~(gaps > 0)) > 0:
            return self.begin(state)
        # A barrier that has grown too weak to feel would let the sheet through by rounding.
        length = self.cells.length
        self._pressure = self.model.load_scales.force + length**-3
        products = max(products, LEAST_GAP * length * self._pressure / 100)
        self._psi, self._alpha = -1 / gaps, (ALPHA_GROWTH - 1) / products
        return self.inner.begin(state)

    def _anchor(self, gaps: Array, alpha: float) -> None:
        """Set α and ψᵏ = −1/gap for a new subproblem, with a floor on the gaps that α sets."""
        aim = 1 / (alpha * self._pressure * ALPHA_GROWTH)
        self._alpha, self._psi = (
            alpha,
            -1 / np.maximum(gaps, min(aim, FIRST_GAP * self.cells.length)),
        )

    def advance(self, iterate: Iterate[S], tolerance: float) -> Step[S]:
        model, barrier, start = self.model, self.barrier, iterate
        pressures, gaps = self._pressures(iterate), barrier.gaps(iterate.state)
        closable, count, solved = total(model.comm, barrier.areas * pressures * gaps), 0, False
        while not solved and count < INNER_STEPS:
            step, residual, pressures = self._newton_step(iterate.state, pressures, tolerance)
            iterate, gaps, count = step.iterate, barrier.gaps(step.iterate.state), count + 1
            scale, balanced = model.energy_scale(iterate, tolerance), barrier.stored(pressures)
            # What closing the pressed gaps would still gain, relative to the energy.
            unsettled = total(model.comm, barrier.areas * np.abs(self._psi * gaps + 1))
            unsettled /= self._alpha * scale
            solved = step.at_rounding or residual**2 <= max(unsettled / 10, tolerance**2)
            if not solved and residual > BLOCKED * step.residual and residual**2 > unsettled:
                softening = min(residual**2 / (unsettled or 1e-300), MOST_SOFTENING)
                self._anchor(gaps, self._alpha / softening)
            pressures = np.maximum(pressures, (self._psi + LEAST_PRESSURE / gaps) / self._alpha)
        iterate = model.evaluate(iterate.state.carrying({barrier.key: balanced}))
        gain = (start.energy - iterate.energy) / scale
        growth = ALPHA_GROWTH if count <= 3 else ALPHA_GROWTH / 2
        # Friction follows the pressures one subproblem late, so it needs them all.
        if not model.has_memory:
            gain = min(abs(gain), abs(gain + unsettled - closable / scale))  # Besides closing.
            if count == 1:
                room = unsettled / max(residual**2 / 3, gain / 3, tolerance**2)
                growth = float(np.clip(room, ALPHA_GROWTH, MOST_GROWTH))
        if solved:
            self._anchor(gaps, growth * self._alpha)
        # Squared, the residual bounds the relative energy left, which is about a fifth of these.
        return Step(iterate, float(np.sqrt(residual**2 + (unsettled + abs(gain)) / 10)), step.tau)

    def _newton_step(
        self, state: S, pressures: Array, tolerance: float
    ) -> tuple[Step[S], float, Array]:
        """Take one inner step. Return it, the residual after it, and the balancing pressures.

        Both come from one more solve with its factor. The gaps alone give poor pressures, where
        they are near rounding or the step was cut short.
        """
        model, barrier = self.model, self.barrier
        stiffness = (pressures - self._psi / self._alpha) / barrier.gaps(state)
        with self._pressed(pressures):
            step = self._inner_step(model.evaluate(state), tolerance / 5)
        iterate, response = step.iterate, model.solve(step.iterate.gradient)
        decrement = dot(model.comm, response, iterate.gradient)
        residual = self.residual(decrement, model.energy_scale(iterate, tolerance), step.tau)
        pressures = (self._psi + 1 / barrier.gaps(iterate.state)) / self._alpha
        pressures += stiffness * barrier.rates(state, model.nodal(state, response))
        return step, min(residual, step.residual), pressures

    def _inner_step(self, iterate: Iterate[S], tolerance: float) -> Step[S]:
        steps: list[Step[S]] = []
        self.inner.drop_factor()
        self.inner.run(iterate, tolerance, lambda step: steps.append(step) is None)  # type: ignore[func-returns-value]
        return steps[0]

    def _pressures(self, iterate: Iterate[S]) -> Array:
        return np.maximum(self.barrier.pressures(iterate.state), 0)

    def _lifted(self, state: S) -> S:
        """Return the state with every gap positive. A refined start may be slightly inside."""
        model, length, start = self.model, self.cells.length, state
        for index in list(range(self.barrier.areas.shape[1])) * MOST_LIFTS:
            gaps, normals = self.barrier.sample(state)
            if largest(model.comm, ~(gaps > LEAST_GAP / 2 * length)) <= 0:
                break
            gaps, normals = gaps[:, index], normals[:, index]
            squares = np.maximum((normals**2).sum(axis=2), 1e-300)
            distances = np.maximum(LEAST_GAP * length - gaps, 0) / squares
            state = model.lifted(state, distances[..., None] * normals)
        if largest(model.comm, ~(self.barrier.gaps(state) > 0)) > 0:
            raise SolverError("the obstacles leave the sheet no room")
        return state if state is start else model.follow(start, state)

    def _pressed(self, pressures: Array) -> AbstractContextManager[None]:
        return self.barrier.proximal(BarrierStep(1 / self._alpha, self._psi, pressures))

    def is_stable(self, iterate: Iterate[S], rough: bool) -> bool:
        with self._pressed(self._pressures(iterate)):
            return self.inner.is_stable(iterate, rough)

    def leave_saddle(self, iterate: Iterate[S]) -> Iterate[S] | None:
        with self._pressed(self._pressures(iterate)):
            lower = self.inner.leave_saddle(self.model.evaluate(iterate.state))
        return lower and self.begin(lower.state)
