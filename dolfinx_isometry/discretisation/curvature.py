"""The paper's discrete Hessian, and the curvatures that come from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.jit import compile_form
from dolfinx_isometry.discretisation.problem import Problem
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.parallel import Array, reduce
from dolfinx_isometry.profiling import off_the_clock

SHAPE = (3, 3, 2, 2)  # Three Taylor coefficients of a 3×2×2 tensor.
# A sheet that turns by less than this across its length is flat, and its curvature is noise.
FLAT_ANGLE = 1e-9
RIPPLE = 0.05


@dataclass(frozen=True)
class Curvature:
    """Curvatures on the owned cells, and their integrals over the sheet.

    Attributes:
        hessian: The Taylor coefficients of H_h, (cells, 3, 3, 2, 2).
        second_form: II, from the cell mean of H_h, (cells, 2, 2).
        squared: ∫|II|², which is 0 on a flat sheet.
        gauss_share: 2∫|det II| / ∫|II|².
        cell_angle: The angle by which a typical cell turns, weighted by the bending energy.
    """

    hessian: Array
    second_form: Array
    squared: float
    gauss_share: float
    cell_angle: float


class DiscreteHessian:
    """H_h = ∇²_h − R_h([∇_h ·]), with the lifting over interior and clamped edges."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.cells = problem, problem.cells

    @cached_property
    def _lifting_forms(self) -> list[Any]:
        cells, u = self.cells, self.problem.assembler.displacement
        with off_the_clock("Compile"):
            parts = ufl.TestFunction(cells.space(SHAPE))
            test = ufl.dot(ufl.as_vector([1, cells.offset[0], cells.offset[1]]), parts)
            inside = ufl.inner(ufl.dot(ufl.avg(test), cells.n("+")), ufl.jump(u.gradient))
            forms = [inside * cells.dS(2)] + [
                ufl.inner(ufl.dot(test, cells.n) * cells.n, edges.slope_jump(u)) * edges.ds
                for edges in self.problem.supports
                if edges.clamped
            ]
            return [compile_form(cells.comm, form) for form in forms]

    def coefficients(self, state: State) -> Array:
        cells, assembler = self.cells, self.problem.assembler
        assembler.load(state, frames=False)
        lifting = assembler.vector(self._lifting_forms, SHAPE).reshape(-1, 3, 12)
        lifting /= cells.areas[:, None, None]
        # The linear functions are orthogonal to the constant one.
        arms = taylor.corners(cells.sheet) - cells.centres[:, None]
        lifting[:, 1:] = np.linalg.inv(arms.transpose(0, 2, 1) @ arms / 12) @ lifting[:, 1:]
        hessian = -lifting.reshape(-1, *SHAPE)
        hessian[:, 0] += state.coefficients[:, [[3, 4], [4, 5]]].transpose(0, 3, 1, 2)
        return hessian

    def curvature(self, state: State) -> Curvature:
        cells = self.cells
        hessian = self.coefficients(state)
        form = np.einsum("ni,niab->nab", state.frames[:, :, 2], hessian[:, 0])
        form = (form + form.transpose(0, 2, 1)) / 2
        norms = (form**2).sum(axis=(1, 2))
        densities = [norms, 2 * np.abs(np.linalg.det(form)), (norms * cells.diameters) ** 2]
        # An obstacle pushes at barycentres only, and so ripples a sheet that lies flat on it.
        ripple = RIPPLE * state.pressures.sum(axis=1) * cells.diameters**2
        densities.append((FLAT_ANGLE / cells.length) ** 2 + ripple**2)
        integrals = reduce(cells.comm, np.array(densities) @ cells.areas)
        squared, gauss, quartic, noise = map(float, integrals)
        if not squared > noise:
            return Curvature(hessian, form, 0.0, 0.0, 0.0)
        return Curvature(hessian, form, squared, gauss / squared, (quartic / squared) ** 0.5)
