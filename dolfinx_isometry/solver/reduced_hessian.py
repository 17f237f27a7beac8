"""An isometric sheet's matrix, with 15 unknowns a cell."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_isometry.fem.taylor import GRADIENT
from dolfinx_isometry.kinematics.integral import NO_STRESS, TENSION_ONLY, Kind, Stress
from dolfinx_isometry.kinematics.isometric import UNKNOWNS, geometric_stiffness, tangent_maps
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.profiling import event
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.hessian import BLOCKS_AT_ONCE, Hessian
from dolfinx_isometry.solver.quadratic import ALL_ROWS
from dolfinx_isometry.solver.reduced_energy import ReducedEnergy


def _membrane(point: Point) -> Array:
    return point.foresight.membrane if point.foresight else point.forces[:, GRADIENT] @ point.frames


class ReducedHessian(Hessian):
    """Tᵀ(A⊗I₃)T, with the geometric stiffness and the nonlinear terms."""

    energy: ReducedEnergy

    def __init__(self, energy: ReducedEnergy, options: Mapping[str, Any]) -> None:
        super().__init__(energy, [energy.cells.own_joints], options)
        self._scalar_test_failed = False

    @event("IsoHessian")
    def assemble(self, point: Point, shift: float, stress: Stress) -> None:
        quadratic = self.energy.quadratic
        self.project(quadratic.scalar.data, self.cells.with_ghosts(point.frames), tangent_maps)
        owners = quadratic.mixed_cells[:, None]
        maps = tangent_maps(point.frames[owners[:, 0]]).reshape(-1, 18, UNKNOWNS)
        self.add(owners, owners, maps.swapaxes(1, 2) @ quadratic.mixed.reshape(-1, 18, 18) @ maps)
        foresight = point.foresight
        stiffness = geometric_stiffness(_membrane(point))
        if stress == TENSION_ONLY:
            values, axes = np.linalg.eigh(stiffness)
            stiffness = (axes * np.maximum(values, 0)[:, None]) @ axes.transpose(0, 2, 1)
        elif stress == NO_STRESS:
            stiffness[:] = 0
        self.add_to_diagonal(max(shift, self.least_shift), stiffness)
        state: State = point
        if foresight:
            state = point.stepping(foresight.start, foresight.change, point.coefficients)
            stress = replace(stress, kept=stress.kept * foresight.scale)
        for nodes, blocks in self.matrices(self.problem.of_kind(Kind.NONLINEAR), state, stress):
            self.add(nodes, nodes, blocks)
        self.note_assembly(point, shift, stress)

    def membrane_stress(self, point: Point) -> Array:
        return _membrane(point).reshape(-1, 6) / self.cells.areas[:, None]

    def project(self, blocks: Array, frames: Array, maps: Callable[[Array], Array]) -> None:
        """Start afresh from a scalar matrix's blocks, with T = maps(frames)."""
        quadratic = self.energy.quadratic
        self.matrix.zeroEntries()
        for start in range(0, len(quadratic.upper), BLOCKS_AT_ONCE):
            part = slice(start, start + BLOCKS_AT_ONCE)
            rows, columns = quadratic.rows[part], quadratic.columns[part]
            left = maps(frames[rows]).reshape(-1, 18, UNKNOWNS).swapaxes(1, 2)
            right = maps(frames[columns]).reshape(-1, 6, 3 * UNKNOWNS)
            right = (blocks[quadratic.upper[part]] @ right).reshape(-1, 18, UNKNOWNS)
            self.add(rows[:, None], columns[:, None], left @ right)

    def proves_stable(self, point: Point, rough: bool) -> bool:
        """H is the restriction to the tangent space of three copies of one scalar matrix.

        That is A with the membrane stress added: 6 unknowns a cell, and a fifteenth of the flops.
        """
        if self.definite_nearby(point, rough):
            return True
        quadratic = self.energy.quadratic
        other_terms = self.problem.of_kind(Kind.QUADRATIC, Kind.NONLINEAR)
        if self._scalar_test_failed or other_terms or self.energy.modes.loose:
            return False
        blocks = quadratic.upper_blocks(ALL_ROWS)
        stress = (point.forces[:, GRADIENT] @ point.frames)[:, :, :2]
        own = quadratic.rows == quadratic.columns
        blocks[own, GRADIENT, GRADIENT] -= (stress + stress.transpose(0, 2, 1)) / 2
        factor = self.energy.new_factor(6)
        try:
            factor.add(quadratic.rows[:, None], quadratic.columns[:, None], blocks)
            self._scalar_test_failed = factor.factorise() > 0
        finally:
            factor.destroy()
        self.factorisations += factor.factorisations
        return not self._scalar_test_failed
