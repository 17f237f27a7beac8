"""Contact by proximal Galerkin, with a latent variable for each gap."""

from contextlib import AbstractContextManager

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.solver.method import Method, Step, Stepwise
from dolfinx_isometry.solver.system import Iterate, S
from dolfinx_isometry.terms.contact.barrier import LEAST_GAP, BarrierStep, Contact, contact_in

# The first step aims at gaps of this fraction of the sheet's size, since a sheet can slide and turn
# only by about the root of its gap.
FIRST_GAP = 3e-3
# α grows by this factor after each subproblem that is solved quickly, and the gaps shrink by it.
ALPHA_GROWTH = 5.0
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

    leaves_saddles = confirms = True

    def __init__(self, inner: Method[S], model: Model[S], contact: Contact) -> None:
        super().__init__(model)
        self.inner, self.model, self.barrier = inner, model, contact

    def begin(self, state: S) -> Iterate[S]:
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
        self._psi = -1 / np.maximum(gaps, first_gap)
        self._alpha = 1 / (pressure * ALPHA_GROWTH * first_gap)
        if model.has_memory and not self.barrier.constraint_force(iterate.state):
            # Without some friction in the first step, a sheet on a slope would slide far away.
            guess = self.barrier.stored(pressure * (gaps < first_gap))
            return model.evaluate(iterate.state.carrying({self.barrier.key: guess}))
        return iterate

    def resume(self, state: S) -> Iterate[S]:
        """Resume with α taken from the state, in which gap times pressure is about 1/α."""
        gaps, comm = self.barrier.gaps(state), self.model.comm
        products = largest(comm, gaps * self.barrier.pressures(state))
        if not products > 0 or largest(comm, ~(gaps > 0)) > 0:
            return self.begin(state)
        # A barrier that has grown too weak to feel would let the sheet through by rounding.
        length = self.cells.length
        products = max(
            products, LEAST_GAP * length * (self.model.load_scales.force + length**-3) / 100
        )
        self._psi, self._alpha = -1 / gaps, (ALPHA_GROWTH - 1) / products
        return self.inner.begin(state)

    def advance(self, iterate: Iterate[S], tolerance: float) -> Step[S]:
        model, barrier, alpha, start = self.model, self.barrier, self._alpha, iterate
        pressures, growth = self._pressures(iterate), 1.0
        for count in range(INNER_STEPS):
            factored = iterate.state
            stiffness = (pressures - self._psi / alpha) / barrier.gaps(factored)
            with self._pressed(pressures):
                step = self._inner_step(model.evaluate(factored), tolerance / 5)
            iterate, gaps = step.iterate, barrier.gaps(step.iterate.state)
            pressures = (self._psi + 1 / gaps) / alpha
            # What closing the pressed gaps would still gain, relative to the energy.
            unsettled = total(model.comm, barrier.areas * np.abs(pressures) * gaps)
            unsettled /= model.energy_scale(iterate, tolerance)
            if step.at_rounding or step.residual**2 <= max(unsettled / 10, tolerance**2):
                growth = ALPHA_GROWTH if count < 3 else ALPHA_GROWTH / 2
                break
        # Gaps near rounding give poor pressures. One more Newton step makes them balance the loads.
        change = model.nodal(factored, model.solve(iterate.gradient))
        balanced = barrier.stored(pressures + stiffness * barrier.rates(factored, change))
        if growth > 1:
            self._psi, self._alpha = -1 / gaps, alpha * growth
        iterate = model.evaluate(iterate.state.carrying({barrier.key: balanced}))
        gain = abs(iterate.energy - start.energy) / model.energy_scale(iterate, tolerance)
        # Squared, the residual bounds the relative energy left, which is about a fifth of these.
        return Step(iterate, float(np.sqrt(step.residual**2 + (unsettled + gain) / 10)), step.tau)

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
