"""An extensible sheet's matrix, with 3 unknowns at each vertex and each edge."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dolfinx_isometry.kinematics.integral import ALL_STRESS, Kind, Stress
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.profiling import event
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.hessian import Hessian
from dolfinx_isometry.solver.stretching_energy import StretchingEnergy

ROUNDING_MARGIN = 30.0


class StretchingHessian(Hessian):
    """Held components have rows of their own, which couple to nothing."""

    energy: StretchingEnergy

    def __init__(self, energy: StretchingEnergy, options: Mapping[str, Any]) -> None:
        cells = energy.cells
        joints = [each.over for each in energy.problem.integrals if each.over.cells.shape[1] == 2]
        super().__init__(energy, [j.where(j.cells[:, 0] < cells.count) for j in joints], options)
        self._held_stiffness = 1 / largest(cells.comm, cells.areas)
        if energy.modes.loose:
            # Rounding in the membrane's stiffness must not pass for a rigid motion's.
            noise = np.finfo(float).eps * energy.stiff.moduli[1] * np.sqrt(cells.global_count)
            self.least_shift += ROUNDING_MARGIN * noise * cells.length**2 / cells.area

    def assemble(self, point: Point, shift: float, stress: Stress) -> None:
        self.assemble_pushed(point, shift, stress, None)

    @event("IsoHessian")
    def assemble_pushed(
        self, point: Point, shift: float, stress: Stress, held_step: Array | None
    ) -> Array:
        """Also return the forces that a step of the held components puts on the others."""
        constraints, nodes_here = self.energy.constraints, self.energy.kinematics.nodes
        shift = max(shift, self.least_shift)
        self.matrix.zeroEntries()
        forces = np.zeros((0 if held_step is None else nodes_here.local_count, 3))
        if held_step is not None:
            held_step = nodes_here.with_ghosts(held_step)
        integrals = [each for each in self.problem.integrals if each.kind is not Kind.LINEAR]
        for nodes, blocks in self.matrices(integrals, point, stress):
            if held_step is not None:
                pushes = blocks @ held_step[nodes].reshape(len(nodes), -1, 1)
                np.add.at(forces, nodes, pushes.reshape(*nodes.shape, 3))
            constraints.release_matrices(nodes, blocks)
            self.add(nodes, nodes, blocks)
        self.add_to_diagonal(shift)
        held = constraints.nodes[:, None]
        self.add(held, held, self._held_stiffness * constraints.held)
        self.note_assembly(point, shift, stress)
        return forces if held_step is None else constraints.release(nodes_here.summed(forces))

    def solve(self, right: Array) -> Array:
        return self.energy.constraints.release(super().solve(right))

    def membrane_stress(self, point: Point) -> Array:
        return point.extras[self.energy.stiff.key]

    def proves_stable(self, point: Point, rough: bool) -> bool:
        if not (last := self.definite_nearby(point, rough)):
            return False
        if rough or last == ALL_STRESS:
            return True
        return largest(self.cells.comm, self.energy.stiff.squeezes(point)) < last.squeeze
