"""How much of the sheet's length the gaps between cells make up, under a force in its plane."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.jit import compile_form
from dolfinx_isometry.discretisation.problem import Problem
from dolfinx_isometry.discretisation.stiefel import tangents
from dolfinx_isometry.parallel import reduce
from dolfinx_isometry.profiling import off_the_clock

STRAIN_NOISE = 1e-12


@dataclass(frozen=True)
class Stretch:
    """The gaps' mean strain. An isometry has none.

    Attributes:
        strain: Its largest principal value, which is positive in tension.
        ratio: That over the strain by which bending draws the sheet in. It is 1 for a sheet
            that sags only by stretching, and about twice the relative error of a buckle's height.
    """

    strain: float
    ratio: float


class StretchGauge:
    """Takes the mean over the sheet, in which the mesh's own mismatches cancel."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.cells = problem, problem.cells

    @cached_property
    def _forms(self) -> list[Any]:
        cells, assembler = self.cells, self.problem.assembler
        u, along = assembler.displacement, tangents(assembler.frames)
        with off_the_clock("Compile"):
            test = ufl.TestFunction(cells.space((2, 2)))
            overlap = ufl.dot(ufl.jump(u.value), ufl.avg(along))
            forms = [-ufl.dot(overlap, ufl.avg(test) * cells.n("+")) * cells.dS(2)] + [
                -ufl.dot(ufl.dot(edges.value_jump(u), along), test * cells.n) * edges.ds
                for edges in self.problem.supports
            ]
            return [compile_form(cells.comm, form) for form in forms]

    def read(self, state: State) -> Stretch:
        cells, assembler = self.cells, self.problem.assembler
        assembler.load(state)
        mean = reduce(cells.comm, assembler.vector(self._forms, (2, 2)).sum(axis=0)) / cells.area
        if not np.isfinite(mean).all():
            return Stretch(0.0, 0.0)
        strain = float(max(np.linalg.eigvalsh((mean + mean.T) / 2), key=abs))
        if abs(strain) < STRAIN_NOISE:
            return Stretch(0.0, 0.0)
        normals = state.frames[:, :, 2]
        tilts = normals - reduce(cells.comm, cells.areas @ normals) / cells.area
        drawn_in = float(reduce(cells.comm, cells.areas @ (tilts**2).sum(axis=1))) / cells.area / 2
        return Stretch(strain, strain / max(drawn_in, STRAIN_NOISE))
