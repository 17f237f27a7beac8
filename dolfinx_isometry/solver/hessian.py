"""The 15-unknown matrix of a proximal subproblem."""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import Any

import numpy as np

from dolfinx_isometry.discretisation.kinematics import UNKNOWNS
from dolfinx_isometry.discretisation.tangent import METRIC, geometric_stiffness, tangent_maps
from dolfinx_isometry.fem.taylor import GRADIENT
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.profiling import event
from dolfinx_isometry.solver.factor import Factor
from dolfinx_isometry.solver.landscape import Landscape, Point

PREFIX = "isometry_"
# In units of 1/L², where the softest mode of a cantilever has 2.5.
RIGID_SHIFT = 1e-2
BLOCKS_AT_ONCE = 256  # Small enough for the temporaries to stay in cache.


class Stress(Enum):
    """How much of the geometric stiffness a matrix has. Only all of it can be indefinite."""

    NONE = auto()
    TENSION = auto()
    ALL = auto()


class Hessian(Factor):
    """Tᵀ(A⊗I₃)T, with the geometric stiffness and the proximal term as asked.

    Attributes:
        metric: The diagonal of M, (cells, 15).
        least_shift: 0, or for a sheet with rigid motions just enough of M to lift them.
    """

    def __init__(self, landscape: Landscape, options: Mapping[str, Any]) -> None:
        super().__init__(landscape.cells, landscape.matrix, UNKNOWNS, PREFIX, options)
        self.landscape = landscape
        self._scalar_test_failed = False
        self.least_shift = 0.0
        if landscape.freedom.loose:
            # A moment that follows the sheet couples rigid turns to twist, by its square.
            self.least_shift = RIGID_SHIFT / self.cells.length**2
            self.least_shift += landscape.problem.moment_curvature() ** 2
        areas = self.cells.areas[:, None]
        self.metric = np.zeros((self.cells.count, UNKNOWNS))
        self.metric[:, :3] = areas * METRIC
        if landscape.freedom.floating:
            # Nothing else resists a translation.
            self.metric[:, 3:6] = areas / self.cells.length**2

    @event("IsoHessian")
    def assemble(self, point: Point, shift: float, stress: Stress) -> None:
        """Form H + shift·M at a point."""
        landscape, problem = self.landscape, self.landscape.problem
        self.project(landscape.matrix.data, landscape.with_ghosts(point.frames), tangent_maps)
        stiffness = geometric_stiffness(point.frames, point.forces)
        if stress is Stress.TENSION:
            values, axes = np.linalg.eigh(stiffness)
            stiffness = (axes * np.maximum(values, 0)[:, None]) @ axes.transpose(0, 2, 1)
        elif stress is Stress.NONE:
            stiffness[:] = 0
        self.add_to_diagonal(max(shift, self.least_shift), stiffness)
        if problem.nonlinear:
            problem.assembler.load(point)
            problem.assembler.add_hessians(problem.nonlinear, self.matrix, stress is Stress.ALL)

    def project(self, blocks: Array, frames: Array, maps: Callable[[Array], Array]) -> None:
        """Start afresh from a scalar matrix's blocks, with T = maps(frames)."""
        self.matrix.zeroEntries()
        for start in range(0, len(self.upper), BLOCKS_AT_ONCE):
            part = slice(start, start + BLOCKS_AT_ONCE)
            rows, columns = self.rows[part], self.columns[part]
            left = maps(frames[rows]).reshape(-1, 18, UNKNOWNS)
            right = blocks[self.upper[part]] @ maps(frames[columns]).reshape(-1, 6, 3 * UNKNOWNS)
            self.add(rows, columns, left.transpose(0, 2, 1) @ right.reshape(-1, 18, UNKNOWNS))

    def add_to_diagonal(self, shift: float, rotation_blocks: Array | None = None) -> None:
        for start in range(0, self.cells.count, 4 * BLOCKS_AT_ONCE):
            part = slice(start, start + 4 * BLOCKS_AT_ONCE)
            cells = self.cells.owned[part]
            blocks = np.zeros((len(cells), UNKNOWNS, UNKNOWNS))
            np.einsum("nii->ni", blocks)[:] = shift * self.metric[part]
            if rotation_blocks is not None:
                blocks[:, :3, :3] += rotation_blocks[part]
            self.add(cells, cells, blocks)

    def proves_stable(self, point: Point) -> bool:
        """A cheap test that is enough for H to be positive definite, though not necessary.

        H is the restriction to the tangent space of three copies of one scalar matrix: A with
        the membrane stress added. That has 6 unknowns a cell, and a fifteenth of the flops.
        """
        landscape = self.landscape
        if self._scalar_test_failed or landscape.problem.nonlinear or landscape.freedom.loose:
            return False
        blocks = landscape.matrix.data[self.upper]
        stress = (point.forces[:, GRADIENT] @ point.frames)[:, :, :2]
        blocks[self.rows == self.columns, GRADIENT, GRADIENT] -= (
            stress + stress.transpose(0, 2, 1)
        ) / 2
        factor = landscape.scalar_factor(6)
        try:
            factor.add(self.rows, self.columns, blocks)
            self._scalar_test_failed = factor.factorise() > 0
        finally:
            factor.destroy()
        self.factorisations += factor.factorisations
        return not self._scalar_test_failed

    def factorise_exact(self, point: Point) -> bool:
        """Factorise H itself, and say whether it is positive definite."""
        self.assemble(point, self.least_shift, Stress.ALL)
        return self.factorise() == 0
