"""The matrix H + M/τ of a proximal subproblem."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dolfinx_isometry.fem.cells import Entities
from dolfinx_isometry.fem.taylor import GRADIENT
from dolfinx_isometry.kinematics.integral import ALL_STRESS, Integral, Kind, Stress
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.solver.energy import Energy, Point
from dolfinx_isometry.solver.linalg.factor import Factor
from dolfinx_isometry.terms.base import Parameters

PREFIX = "isometry_"
# In units of 1/L², where the softest mode of a cantilever has 2.5.
RIGID_SHIFT = 1e-2
BLOCKS_AT_ONCE = 256  # Small enough for the temporaries to stay in cache.
# A factor still shows stability after the slopes and the stress have changed by this much, for a
# state that is reported and for one that is only passed through.
SAME_MATRIX, ROUGHLY_THE_SAME = 2e-3, 0.2


class _Assembly(NamedTuple):
    coefficients: Array
    membrane: Array
    parameters: Parameters
    shift: float
    stress: Stress


class Hessian(Factor, ABC):
    """One for each kinematics.

    Attributes:
        metric: The diagonal of M.
        least_shift: 0, or for a sheet with rigid motions just enough of M to lift them.
    """

    def __init__(self, energy: Energy, joints: Sequence[Entities], options: Mapping[str, Any]):
        self.energy, self.problem, self.cells = energy, energy.problem, energy.cells
        kinematics = energy.kinematics
        couplings = [self._nodes(each.cells) for each in (self.cells.everywhere, *joints)]
        super().__init__(kinematics.nodes, couplings, kinematics.block, PREFIX, options)
        energy.respond = self.solve
        self.metric = kinematics.metric(energy.modes.floating)
        self.least_shift = 0.0
        self._assembled: _Assembly | None = None
        self._definite: _Assembly | None = None
        if energy.modes.loose:
            # A moment that follows the sheet couples rigid turns to twist, by its square.
            self.least_shift = RIGID_SHIFT / self.cells.length**2 + self.problem.drive.moments**2

    @abstractmethod
    def assemble(self, point: Point, shift: float, stress: Stress) -> None:
        """Form H + shift·M at a point."""

    @abstractmethod
    def proves_stable(self, point: Point, rough: bool) -> bool:
        """A cheap test that is enough for H to be positive definite, though not necessary."""

    @abstractmethod
    def membrane_stress(self, point: Point) -> Array:
        """The stress in the sheet's plane that the matrix uses, (cells, components)."""

    def note_assembly(self, point: Point, shift: float, stress: Stress) -> None:
        self._assembled = None
        if stress.kept == 1 and self.energy.carries_stress:
            state = point.coefficients, self.membrane_stress(point)
            self._assembled = _Assembly(*state, self.problem.parameters, shift, stress)

    def factorise(self) -> int:
        negative = super().factorise()
        self._definite = None if negative else self._assembled
        return negative

    def definite_nearby(self, point: Point, rough: bool) -> Stress | None:
        """The last factor's stress, if it was of H itself, and little has changed since."""
        if (last := self._definite) is None or last.parameters != self.problem.parameters:
            return None
        cells, now = self.cells, self.membrane_stress(point)
        turns = np.abs(point.coefficients[:, GRADIENT] - last.coefficients[:, GRADIENT])
        squares = [cells.areas @ (each**2).sum(axis=1) for each in (now - last.membrane, now)]
        change, size = np.sqrt(reduce(cells.comm, squares) / cells.area)
        # A stress of D/L² is about what it takes to buckle the softest sheet.
        changes = (
            largest(cells.comm, turns),
            change / (size + cells.length**-2),
            (last.shift - self.least_shift) * cells.length**2,
        )
        return last.stress if max(changes) < (ROUGHLY_THE_SAME if rough else SAME_MATRIX) else None

    def factorise_exact(self, point: Point, stress: Stress = ALL_STRESS) -> bool:
        """Factorise H itself, and say whether it is positive definite."""
        self.assemble(point, self.least_shift, stress)
        return self.factorise() == 0

    def _nodes(self, cells: Array) -> Array:
        nodes = self.energy.kinematics.cell_nodes[cells]
        return nodes.reshape(-1, nodes.shape[1] * nodes.shape[2])

    def matrices(
        self, integrals: Sequence[Integral], state: State, stress: Stress
    ) -> Iterator[tuple[Array, Array]]:
        """The local nodes and the matrices of some entities at a time, each on one rank only."""
        kinematics, groups = self.energy.kinematics, dict[Entities, list[Any]]()
        for each in integrals:
            if stress.kept or each.model or each.kind is not Kind.NONLINEAR:
                run = each.hessian(self.cells, kinematics.moved, state, stress)
                groups.setdefault(each.over, []).append(run)
        for over, runs in groups.items():
            for start in range(0, len(over.cells), BLOCKS_AT_ONCE):
                part, found = slice(start, start + BLOCKS_AT_ONCE), None
                for run in runs:
                    found = run(found, part)
                assert found is not None
                cells = over.cells[part]
                if not (own := cells[:, 0] < self.cells.count).all():
                    cells, found = cells[own], found[own]
                if len(cells):
                    yield self._nodes(cells), kinematics.pull_back_matrices(cells, found)

    def add_to_diagonal(self, shift: float, corner: Array | None = None) -> None:
        """Add shift·M, and some blocks to the first three unknowns of each node."""
        owned = np.arange(len(self.metric))[:, None]
        at_once = BLOCKS_AT_ONCE * 1024 // self.size**2
        for start in range(0, len(owned), at_once):
            part = slice(start, start + at_once)
            blocks = np.zeros((len(owned[part]), self.size, self.size))
            np.einsum("nii->ni", blocks)[:] = shift * self.metric[part]
            if corner is not None:
                blocks[:, :3, :3] += corner[part]
            self.add(owned[part], owned[part], blocks)
