"""The energy of an isometric sheet, with the free coefficients eliminated."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem.taylor import FREE, GRADIENT, VALUE
from dolfinx_isometry.kinematics.integral import Kind, Unknowns
from dolfinx_isometry.kinematics.isometric import UNKNOWNS, Isometric
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.profiling import event
from dolfinx_isometry.solver.energy import Energy, Foresight, Point
from dolfinx_isometry.solver.linalg.factor import Factor
from dolfinx_isometry.solver.problem import QUADRATIC, Problem
from dolfinx_isometry.solver.quadratic import QuadraticPart
from dolfinx_isometry.solver.rigid_modes import RigidModes
from dolfinx_isometry.terms.base import Parameters, Penalty

# Keeps the matrix of a floating sheet regular. It acts on increments, so adds no stress.
GROUNDING = 1e-11
# A step that gains this part of what its quadratic model foresaw is not bent.
STRAIGHT_ENOUGH = 0.95


class ReducedEnergy(Energy):
    """Moves along the constraint, and minimises over what one constant factor can eliminate."""

    largest_turn = 1.5
    kinematics: Isometric

    def __init__(self, problem: Problem, modes: RigidModes, options: Mapping[str, Any]) -> None:
        super().__init__(problem, modes)
        self._options = {name: v for name, v in options.items() if name.startswith("mat_mumps")}
        self._factor: Factor | None = None
        self._assembled_for: Penalty | None = None
        self._factorised = False
        self._assemble()

    @property
    def carries_stress(self) -> bool:
        return self.problem.parameters.penalty.in_plane > 0

    def stiffened(self, point: Point, before: Penalty, balanced: State) -> Point:
        now = self.problem.parameters.penalty
        if not (self.carries_stress and before.eta0 < now.eta0):
            return point
        with self.problem.changed(penalty=before):
            forces = self.problem.forces(self.problem.of_kind(*QUADRATIC), balanced)
        membrane, start = forces[:, GRADIENT] @ balanced.frames, balanced.coefficients
        foresight = Foresight(membrane, start, 0 * start, before.in_plane / now.in_plane)
        return replace(point, foresight=foresight)

    def set(self, parameters: Parameters) -> None:
        """Also assemble and factorise for a new penalty."""
        super().set(parameters)
        self._assemble()
        if not self._factorised:
            self._factorise()
            self._factorised = True

    def _assemble(self) -> None:
        if self.problem.parameters.penalty == self._assembled_for:
            return
        self._assembled_for, self._factorised = self.problem.parameters.penalty, False
        self.problem.start_compiling()
        self.quadratic = QuadraticPart(self.problem)
        self.diagonal = self.quadratic.diagonal
        self._nonlinear_in = Unknowns.NONE
        for integral in self.problem.of_kind(Kind.NONLINEAR):
            self._nonlinear_in |= integral.nonlinear_in
        self._exact = Unknowns.POSITION not in self._nonlinear_in
        self._inner = VALUE if Unknowns.HESSIAN in self._nonlinear_in else FREE
        self._outer = [row for row in range(6) if row not in self._inner]
        self._coupling = self.quadratic.product(self._inner, self._outer)

    def new_factor(self, size: int) -> Factor:
        """An empty matrix with a block for each pair of neighbouring cells."""
        couplings = [self.cells.owned[:, None], self.cells.own_joints.cells]
        return Factor(self.cells, couplings, size, "isometry_scalar_", self._options)

    def _factorise(self) -> None:
        quadratic, copies = self.quadratic, 1 if self.quadratic.isotropic else 3
        size = copies * len(self._inner)
        if self._factor is None or self._factor.size != size:
            self.destroy()
            self._factor = self.new_factor(size)
        blocks = quadratic.upper_blocks(self._inner)
        if self.modes.floating:
            own, values = quadratic.rows == quadratic.columns, np.arange(copies)
            ground = GROUNDING * (self.diagonal[:, 0] + 1 / self.cells.areas)
            blocks[np.flatnonzero(own)[:, None], values, values] += ground[:, None]
        self._factor.matrix.zeroEntries()
        self._factor.add(quadratic.rows[:, None], quadratic.columns[:, None], blocks)
        if self._factor.factorise():
            penalty = self.problem.parameters.penalty
            raise InputError(
                f"the penalty {[penalty.eta0, penalty.eta1]} leaves the energy without a lower "
                "bound on this mesh: raise it, or improve the mesh's thinnest cells"
            )

    def gradient(self, state: State, forces: Array, nonlinear: Array | None) -> Array:
        gradient = self.kinematics.pull_back(state, forces)
        return gradient if nonlinear is None else gradient + nonlinear

    def relax(self, state: State) -> Point:
        point = self.measure(state)
        return self.move(point, np.zeros_like(point.gradient)) if self._exact else point

    def drawn(self, state: State) -> State:
        holding = [each for each in self.problem.integrals if each.support is not None]
        coefficients, pulls = state.coefficients.copy(), self.problem.forces(holding, state)
        coefficients[:, self._inner] -= self._solve(pulls[:, self._inner])
        return State(coefficients, state.frames, state.turned, state.extras)

    def _solve(self, right: Array) -> Array:
        assert self._factor is not None
        solve = self._factor.solve_components if self.quadratic.isotropic else self._factor.solve
        return solve(right)

    def refresh(self, point: Point) -> Point:
        """The forms take jumps first, so they round far less than the products with A."""
        return replace(self.measure(point), foresight=point.foresight)

    @event("IsoMove")
    def move(self, point: Point, step: Array, share: float = 1.0, geodesic: bool = False) -> Point:
        moved = self._retracted(point, step, geodesic)
        if not (self.carries_stress and share and largest(self.cells.comm, np.abs(step)) > 0):
            return moved
        change = self.kinematics.push_forward(point, step)
        forces = self.quadratic.times(change)
        gain = -total(self.cells.comm, np.vdot(step, point.gradient)) * (1 - share / 2)
        if point.energy - moved.energy < STRAIGHT_ENOUGH * gain:
            moved = self._bent(point, moved, change, forces)
        # The stress takes the whole of Newton's step, however little of it the sheet does.
        membrane = (point.forces + forces / share)[:, GRADIENT] @ point.frames
        return replace(moved, foresight=Foresight(membrane, point.coefficients, change / share))

    @event("IsoMove")
    def correct(self, point: Point, step: Array) -> Point:
        return replace(self._retracted(point, step), foresight=point.foresight)

    def _bent(self, start: Point, end: Point, change: Array, forces: Array) -> Point:
        """The end of a step, corrected for the false strain that it has added.

        The strain's derivatives are those at the start, which the factor has too.
        """
        integrals = [each.falsified() for each in self.problem.integrals if each.false_work]
        stepping = start.stepping(start.coefficients, change, end.coefficients)
        false = self.problem.assemble(integrals, stepping, UNKNOWNS)[:, 1:]
        pull = self.gradient(start, end.forces - start.forces - forces, false)
        bend = self.respond(-pull)
        if not largest(self.cells.comm, self.kinematics.turns(end, bend)) < self.largest_turn:
            return end
        bent = self._retracted(end, bend)
        return bent if bent.energy < end.energy else end

    def _retracted(self, point: Point, step: Array, geodesic: bool = False) -> Point:
        kinematics, inner, outer = self.kinematics, self._inner, self._outer
        if inner == VALUE and not geodesic:
            state = kinematics.retract(point, step)
            state.coefficients[:, 0] = point.coefficients[:, 0]
        else:
            state = kinematics.turn(point, step[:, :3], geodesic)
        coefficients = state.coefficients
        change = coefficients[:, outer] - point.coefficients[:, outer]
        if self._exact:
            residual = point.forces[:, inner] + self._coupling(change)
            if self._nonlinear_in and inner == FREE:
                nonlinear = self.problem.of_kind(Kind.NONLINEAR)
                rest = self.problem.assemble(nonlinear, state, UNKNOWNS)[:, 4:]
                residual += rest.reshape(-1, 4, 3) @ state.frames.transpose(0, 2, 1)
        else:
            # Follow the step, and correct only for what the turn adds to it at second order.
            linear = kinematics.push_forward(point, step)
            coefficients[:, inner] += linear[:, inner]
            residual = self._coupling(change - linear[:, outer])
        coefficients[:, inner] -= self._solve(residual)
        return self._shift(point, self.problem.follow(point, state))

    def _shift(self, point: Point, state: State) -> Point:
        """Evaluate a state from a point nearby, with rounding in proportion to the distance."""
        change = state.coefficients - point.coefficients
        forces = point.forces + self.quadratic.times(change)
        rise = total(self.cells.comm, np.vdot(point.forces, change) + np.vdot(forces, change)) / 2
        return self.complete(state, point.quadratic_energy + rise, forces)

    def destroy(self) -> None:
        if self._factor is not None:
            self._factor.destroy()
            self._factor = None
