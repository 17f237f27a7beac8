"""The energy of an extensible sheet, with its stiff terms' stresses carried as unknowns.

A step that turns the sheet stretches it at second order, which would make a huge false stress.
So each step is bent until the strain is the one that its linearisation foresaw, and the stress that
the matrices use is the foreseen one too.
"""

import numpy as np

from dolfinx_isometry.fem.taylor import GRADIENT
from dolfinx_isometry.kinematics.extensible import Extensible
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.profiling import event
from dolfinx_isometry.solver.energy import Energy, Point
from dolfinx_isometry.solver.problem import Problem
from dolfinx_isometry.solver.rigid_modes import RigidModes

MOST_BENDS = 4
# Bending ends once the false strain's energy is below this part of the step's own.
STRAIGHT_ENOUGH = 0.05
# It also ends when a bend leaves more than this part of that energy.
SLOW_BEND = 0.5


class StretchingEnergy(Energy):
    largest_turn = 0.7
    kinematics: Extensible

    def __init__(self, problem: Problem, modes: RigidModes) -> None:
        super().__init__(problem, modes)
        assert problem.constraints is not None
        self.constraints = problem.constraints
        (self.stiff,) = problem.stiff
        cells = self.cells
        self.diagonal = np.zeros((cells.count, 6))
        self.diagonal[:, 0] = 100 * cells.areas / cells.diameters**4
        self.diagonal[:, GRADIENT] = self.stiff.moduli[1] * cells.areas[:, None]
        self._linearised: tuple[Array, Array] | None = None

    @property
    def carries_stress(self) -> bool:
        return True

    def gradient(self, state: State, forces: Array, nonlinear: Array | None) -> Array:
        assert nonlinear is not None
        whole = forces + nonlinear.reshape(-1, 6, 3)
        return self.constraints.release(self.kinematics.pull_back(state, whole))

    def defects(self, state: State) -> Array:
        return 2 * np.sqrt(
            self.stiff.misfit(state.coefficients, self.problem.parameters) ** 2 @ [1, 1, 2]
        )

    def _rates(self, coefficients: Array) -> Array:
        if self._linearised is None or self._linearised[0] is not coefficients:
            self._linearised = coefficients, self.stiff.rates(coefficients)
        return self._linearised[1]

    @event("IsoMove")
    def correct(self, point: Point, step: Array) -> Point:
        return self.measure(self.problem.follow(point, self.kinematics.retract(point, step)))

    @event("IsoMove")
    def move(self, point: Point, step: Array, share: float = 1.0, rigid: bool = False) -> Point:
        """With `rigid`, the strain to aim for is the present one."""
        kinematics, stiff, parameters = self.kinematics, self.stiff, self.problem.parameters
        areas, comm = self.cells.areas[:, None], self.cells.comm
        rates, present = (
            self._rates(point.coefficients),
            stiff.misfit(point.coefficients, parameters),
        )

        def linear(change: Array) -> Array:
            return np.einsum("nkj,nj->nk", rates, change.reshape(-1, 18))

        change = kinematics.push_forward(point, step)
        coefficients = point.coefficients + change
        foreseen = aim = present if rigid else present + linear(change)
        enough = STRAIGHT_ENOUGH * abs(total(comm, np.vdot(step, point.gradient)))
        before = np.inf
        for _ in range(MOST_BENDS):
            misfit = stiff.misfit(coefficients, parameters)
            false = areas * stiff.stress(misfit - aim, parameters)
            energy = total(comm, np.vdot(false, misfit - aim)) / 2
            if not enough < energy < SLOW_BEND * before:
                break
            forces = np.einsum("nkj,nk->nj", rates, false).reshape(-1, 6, 3)
            pull = self.constraints.release(kinematics.pull_back(point, forces))
            change = kinematics.push_forward(point, self.respond(-pull))
            coefficients, foreseen, before = coefficients + change, misfit + linear(change), energy
        # The part of the step that was not taken leaves its part of the old false stress.
        stress = stiff.stress(foreseen - (1 - share) * present, parameters)
        stress += (1 - share) * point.extras[stiff.key]
        moved = kinematics.reframed(point, coefficients).carrying({stiff.key: stress})
        return self.measure(self.problem.follow(point, moved))
