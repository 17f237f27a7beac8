"""The steps of Koiter's shell: their retraction, their corrections, and meeting the supports.

A step that turns a thin sheet stretches it at second order, which would make a spurious stress.
So the matrix uses the stress that the last step predicted (Magisano, Leonetti and Garcea, 2017),
and each step is corrected until its strain is the predicted one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem.vectors import cross, inner, unit
from dolfinx_isometry.models.koiter.elasticity import matvec
from dolfinx_isometry.models.koiter.energy import ShellEnergy, evaluated
from dolfinx_isometry.models.koiter.geometry import ShellState
from dolfinx_isometry.models.koiter.parameters import thickening_of
from dolfinx_isometry.parallel import Array, dot, largest
from dolfinx_isometry.profiling import event
from dolfinx_isometry.solver.system import Iterate

# Second-order corrections cost a solve each. They stop after this many, or once the spurious
# membrane strain has less than this share of the energy that the step gains.
MOST_CORRECTIONS, SPURIOUS_SHARE = 3, 0.02
# If meeting the supports rotates no side by more than this angle, only the held unknowns are moved.
# The energy is quadratic in the turns, so the first Newton step makes up for any change in those.
NEARLY_MET = 0.01
# If the corrections leave OVERSTRAINED times the sheet's energy as false stretch, Newton's method
# needs ten times the iterations. The load step is then cut, unless it turns by under SMALL_SWING.
OVERSTRAINED, SMALL_SWING = 10.0, 0.08


class ShellSystem(ShellEnergy):
    """Koiter's energy with the steps that the solvers take on it."""

    def meet_supports(
        self, start: ShellState, factorise: Callable[[Iterate[ShellState]], object]
    ) -> Iterate[ShellState]:
        self.load(start)
        step, directors = self.constraints.shortfall(start, self.parameters)
        if largest(self.comm, np.abs(step)) <= 0:
            return self.evaluate(start)
        swing = self._turns(start, self.geometry.without_turns(step))
        if swing < NEARLY_MET and self._turns(start, step) < self.largest_turn:
            state = self._retracted(start, step)
        else:
            iterate = self.evaluate(start)
            step = step - self.solve(self.pushed(step, lambda: factorise(iterate)))
            if not self.turns(iterate, step) < 2 * self.largest_turn:
                raise SolverError("the supports turn the sheet too far at once")
            stressed, step, spurious = self._corrected(iterate, step, 1.0)
            is_loaded = largest(self.comm, np.abs(start.carried)) > 0
            if is_loaded and swing > SMALL_SWING and spurious > OVERSTRAINED * iterate.scale:
                raise SolverError("the supports turn the sheet too far at once")
            state = self._retracted(stressed, step)
        if self.contact and self.contact.crosses(start, state):
            raise SolverError("the supports push the sheet through itself")
        return self.evaluate(self._clamped(start, state, directors))

    def _clamped(self, before: ShellState, state: ShellState, directors: Array) -> ShellState:
        """Return `state` as the successor of `before`, with these directors at the clamps."""
        directors = np.where(self.dirichlet.fixed[..., None], directors, state.directors)
        return self.follow(before, replace(state, directors=directors))

    def advance(self, iterate: Iterate[ShellState], step: Array) -> Iterate[ShellState]:
        self.load(before := iterate.state)
        now = self.strains_of(replace(evaluated(iterate), strains=self.elasticity.strains()))
        predicted = [a + b for a, b in zip(now, self.strain_changes(iterate, step), strict=True)]
        held, directors = self.constraints.shortfall(before, self.parameters)
        step = self.constraints.release(step.copy()) + held
        moved = self._retracted(self.stressed_by(before, predicted), step)
        return self.evaluate(self._clamped(before, moved, directors))

    def step_towards(self, state: ShellState, nodal: Array, parts: Array) -> Array:
        """Return the free step that is nearest to a change of the nodes' and the parts' places."""
        geometry, axes = self.geometry, np.eye(3) + self.rigid.places(state.poses)[:, 1:]
        step = np.zeros(geometry.unknowns.local_count)
        step[geometry.node_dofs] = nodal
        turns = cross(axes, parts[:, 1:]).sum(axis=1) / 2
        motions = np.hstack([parts[:, 0], turns * self.cells.length])
        self.load(state)
        step = self.rigid.with_motions(step[: geometry.unknowns.count], motions)
        return self.constraints.release(step)

    def extrapolated(self, state: ShellState, earlier: ShellState, ratio: float) -> ShellState:
        def change(of: Callable[[ShellState], Array]) -> Array:
            return ratio * (of(state) - of(earlier))

        places = change(lambda each: each.nodes), change(lambda each: self.rigid.places(each.poses))
        free = ~(self.dirichlet.fixed | self.rigid.sides)[..., None]
        guess = replace(
            state,
            directors=unit(state.directors + free * change(lambda each: each.directors)),
            carried=state.carried + change(lambda each: each.carried),
        )
        return self.predicted(guess, self.step_towards(state, *places))

    def predicted(self, state: ShellState, step: Array) -> ShellState:
        """Return a state after a guessed step, with the supports met and its old stress."""
        held, directors = self.constraints.shortfall(state, self.parameters)
        return self._clamped(state, self._retracted(state, step + held), directors)

    @event("IsoMove")
    def move(
        self, iterate: Iterate[ShellState], step: Array, share: float = 1.0
    ) -> Iterate[ShellState]:
        state = self._retracted(*self._corrected(iterate, step, share)[:2])
        return self.evaluate(self.follow(iterate.state, state))

    def _corrected(
        self, iterate: Iterate[ShellState], step: Array, share: float
    ) -> tuple[ShellState, Array, float]:
        """Return the state with a step's predicted stress, and the step with corrections.

        The third result is the energy of the false stretch that is left.

        Each correction solves, with the same factor, for the forces of the membranes' and the ties'
        strains beyond the linear prediction. `share` is the fraction of Newton's step that it is.
        """
        state, size, dofs = iterate.state, self.elasticity.size, self.layout.dofs
        rates = self.strain_rates(state)
        now, changes = self.strains_of(iterate), self.strain_changes(iterate, step)
        predicted = [a + b for a, b in zip(now, changes, strict=True)]
        # The part of Newton's step that is not taken leaves its part of the old stress.
        stressed = self.stressed_by(
            state, [share * a + b for a, b in zip(now, changes, strict=True)], 1 - share
        )

        enough, best, trial = (
            SPURIOUS_SHARE * abs(dot(self.comm, step, iterate.gradient)),
            np.inf,
            step,
        )
        for corrections in range(MOST_CORRECTIONS + 1):
            with self.displaced_by(state, trial) as poses:
                energy, _, strains, _ = self._energy(poses)
                tied = [
                    (each, each.strains(self.values) - own)
                    for each, own in zip(self.ties, predicted[1:], strict=True)
                ]
            # Near a soft mode a correction can raise the energy.
            if corrections and (not energy < best or self.largest_share(iterate, trial) < 1):
                break
            best, step = np.nan_to_num(energy, nan=np.inf), trial
            excess = strains[:, size:] - predicted[0][:, size:]
            spurious = matvec(self.elasticity.membrane, excess)
            spurious *= self._stiffening / thickening_of(self.parameters) ** 2
            twice = dot(self.comm, spurious, excess) + sum(
                each.stiffness @ own**2 for each, own in tied
            )
            if corrections == MOST_CORRECTIONS or not twice / 2 > enough:
                break
            forces = self.geometry.unknowns.assembled(
                dofs, (spurious[:, None] @ rates[:, size:])[:, 0]
            )
            for each, own in tied:
                forces += each.samples.forces(each.stiffness * own @ each.rates(self.values))
            trial = step - self.solve(self.rigid.reduced(state, forces))
        return stressed, step, twice / 2

    def _retracted(self, state: ShellState, step: Array) -> ShellState:
        """Return the state after a step, with the turns absorbed into the directors."""
        geometry, local = self.geometry, self.constraints.local(state, step)
        nodes, directors = state.nodes + local[geometry.node_dofs], state.directors.copy()
        self.rigid.place(poses := self.rigid.moved(state, step), nodes, directors)
        turned = geometry.turned_directors(state.directors, nodes, local[geometry.turn_dofs])
        directors = np.where(
            (self.dirichlet.fixed | self.rigid.sides)[..., None], directors, turned
        )
        frames, turned = geometry.framed(nodes, state.frames, state.turned)
        moved = replace(
            state, nodes=nodes, frames=frames, turned=turned, directors=directors, poses=poses
        )
        return replace(moved, branches=geometry.branches(moved))

    def turns(self, iterate: Iterate[ShellState], step: Array) -> float:
        return self._turns(iterate.state, step)

    def _turns(self, state: ShellState, step: Array) -> float:
        geometry, local = self.geometry, self.constraints.local(state, step)
        swings = geometry.sides(local[geometry.node_dofs]) / geometry.rest_lengths[..., None]
        sizes = [np.abs(each).max(initial=0) for each in (swings, local[geometry.turn_dofs])]
        return largest(self.comm, np.nan_to_num(sizes, nan=np.inf))

    def displaced(self, state: ShellState, shifts: Array, turns: Array) -> ShellState:
        nodes = (
            state.nodes + shifts[:, None] + (self.cells.rest + state.nodes) @ turns.swapaxes(1, 2)
        )
        nodes = self.geometry.continuous(nodes)
        directors = state.directors + state.directors @ turns.swapaxes(1, 2)
        directors[self.dirichlet.fixed] = state.directors[self.dirichlet.fixed]
        self.rigid.place(poses := self.rigid.displaced(state, shifts, turns), nodes, directors)
        frames = state.frames + turns @ state.frames
        return replace(state, nodes=nodes, frames=frames, directors=directors, poses=poses)

    def lifted(self, state: ShellState, shifts: Array) -> ShellState:
        """Move each node by 1.5 times a mean of its cells' shifts, which favours the longest."""
        geometry, lengths = self.geometry, np.sqrt(inner(shifts, shifts))
        longest = shifts[self.cells.owned, lengths.argmax(axis=1)]
        weights = (lengths.max(axis=1, keepdims=True) / self.cells.length) ** 4
        values = np.hstack([weights * longest, weights])[:, None].repeat(
            state.nodes.shape[1], axis=1
        )
        sums = geometry.unknowns.shared(geometry.node_dofs[..., 0], values)
        step = np.zeros(geometry.unknowns.local_count)
        step[geometry.node_dofs] = 1.5 * sums[..., :3] / np.maximum(sums[..., 3:], 1e-300)
        step = self.rigid.lifted(step[: geometry.unknowns.count])
        return self._retracted(state, self.constraints.release(step))
