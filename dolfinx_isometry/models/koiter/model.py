"""Koiter's shell as a run sees it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange, taylor
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.memory import LEANEST, Footprint
from dolfinx_isometry.models.base import Iterate
from dolfinx_isometry.models.koiter import survey
from dolfinx_isometry.models.koiter.elasticity import times
from dolfinx_isometry.models.koiter.modes import ModalShell
from dolfinx_isometry.models.koiter.stresses import Stresses, von_mises
from dolfinx_isometry.models.koiter.thinning import take_step
from dolfinx_isometry.models.solvable import Estimate, Solvable, Survey
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.sheet import surface
from dolfinx_isometry.solver.iteration import Solver
from dolfinx_isometry.solver.journal import Attempt, Stages
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL, ROUNDING_MARGIN, Method
from dolfinx_isometry.solver.modes import LARGE_SHEAR
from dolfinx_isometry.solver.newton import Newton
from dolfinx_isometry.solver.rigid_modes import RigidModes

# `benchmarks/scaling.py` sets these beside the measured peaks. Each includes the order below it.
FOOTPRINTS = {
    1: LEANEST,
    2: Footprint(30e3, 1.5e3),
    3: Footprint(105e3, 2e3),
    4: Footprint(230e3, 4e3),
}
# The most cells on which an order is the default. An iteration on them takes about a second.
QUICK_CELLS = {3: 3_000, 2: 10_000}
# Flat cells of size h stiffen a sheet of thickness d by (κh²/d)²/48. That is a thousandth if h²/d
# is this part of the sheet's size, and the sheet turns by ten radians over that.
LOCKING_SIZE = 0.02
# A sheet with less than this part of its flat energy has as good as none.
RELAXED = 0.01
# The square of the solver's tolerance, which is the part of an energy that it may leave.
UNSTRESSED = 1e-8
# A force P at a point pulls a spike out of cells that are a few times P/(Ed) across, and the energy
# then has no minimum. Six cells share a point, and each stays ten times that size.
SPIKE = 60.0
# At a hole or a fillet, cells may be this part of its radius, which resolves the stress to 0.1%,
# plus the second part of their distance from it.
ARC_SIZE, ARC_GRADING = 1 / 32, 1 / 8
# A flat sheet's bending is rounding if it has less than this part of the elastic energy.
UNBENT = 1e-6
# A run that does not refine is compared with a higher order on at most this many unknowns.
COMPARED_UNKNOWNS = 30_000


class Koiter(ModalShell, Solvable):
    """A sheet that has its real thickness, and can stretch."""

    always_estimates = True
    remedy = "a finer mesh"

    @classmethod
    def settled(
        cls, plate: Plate, options: Options, cells: int, room: float
    ) -> tuple[Options, list[str]]:
        if options.method != "proximal-newton":
            raise InputError(f"{options.method} cannot take extensible: use proximal-newton")
        if not isinstance(options.penalty, str):
            raise InputError("an extensible sheet has no penalty: leave penalty out")
        if options.order:
            return options, []
        quick = [order for order, most in QUICK_CELLS.items() if cells <= most]
        quick += [2] * (surface.plane_normal(plate.sheet) is None or _would_lock(plate, cells))
        needs = {k: cls.footprint(replace(options, order=k)).gigabytes(cells) for k in quick}
        order = max((each for each in quick if needs[each] <= room), default=1)
        note = (
            f"{cells:,} cells are solved at order {order}, since order 3 would be slow or too "
            "large. A coarser mesh with accuracy is usually both faster and nearer; or set order."
        )
        return replace(options, order=order), [note] * (order < 3)

    @staticmethod
    def footprint(options: Options) -> Footprint:
        return FOOTPRINTS[(options.order or 1) + options.refines]

    @property
    def fewest_coarse_cells(self) -> float:  # type: ignore[override]
        return 900 / self.order**2

    @property
    def rate(self) -> float:  # type: ignore[override]
        # Between the order's own, where the sheet is smooth, and 1, which a corner allows.
        return (self.order + 1) / 2

    def smallest_cells(self) -> Array:
        section, forces = self.body.section, sum(term.point_forces for term in self.terms)
        spikes = SPIKE * forces / (section.moduli * section.stiffness)
        thickness = section.values("thickness")
        return np.maximum(np.minimum(thickness, _sizes_at_arcs(self.cells, thickness)), spikes)

    def other_order(self, gigabytes: float) -> int | None:
        both = FOOTPRINTS[self.order + 1].gigabytes(self.cells.global_count)
        small = self.geometry.unknowns.global_count <= COMPARED_UNKNOWNS
        if both <= gigabytes and (small or self.options.refines):
            return self.order + 1
        return self.order - 1 or None

    def von_mises(
        self, iterate: Iterate, points: Array, owners: Array | slice = slice(None)
    ) -> Array:
        stresses = Stresses(self.geometry, self.body.section, points, owners)
        return von_mises(stresses.in_layers(iterate.state.carried, self.parameters))

    def compared_estimate(self, iterate: Any, rival: Any, theirs: Any, factor: float) -> Estimate:
        errors = survey.difference_energies(
            self, iterate.state.carried, rival, theirs.state.carried
        )
        # The two energies can agree by chance, which their stresses cannot.
        excess = abs(iterate.energy - theirs.energy) / (total(self.comm, errors) or np.inf)
        return self.relative_estimate(
            iterate, factor * max(excess, 1) * errors, self._bending(iterate)
        )

    def is_unstressed(self, iterate: Any) -> bool:
        noise = UNSTRESSED * max(self._bending(iterate), abs(iterate.energy))
        return bool(sum(iterate.elastic) <= noise + ROUNDING_MARGIN * self.rounding(iterate.state))

    def _bending(self, iterate: Any) -> float:
        """The bending energy, or a part of the flat sheet's if it has the shape that it prefers."""
        preferred = self.elasticity.preferred[:, : self.elasticity.size]
        flat = total(self.comm, preferred * times(self.elasticity.bending, preferred)) / 2
        return max(iterate.elastic[0], RELAXED * flat)

    def method(self, modes: RigidModes) -> Method:
        return Newton(self, modes)

    def take_step(self, solver: Solver, attempt: Attempt, arrived: bool, last: bool) -> Attempt:
        return take_step(self, solver, attempt, 0.0 if arrived else ROUGH_RESIDUAL)

    def estimate(self, iterate: Any, stages: Stages | None) -> Estimate:
        errors = survey.jump_energies(self, iterate.state.carried)
        return self.relative_estimate(iterate, errors, self._bending(iterate))

    def survey(self, iterate: Any, method: Method) -> Survey:
        return survey.survey(self, iterate)

    def doubts(
        self, iterate: Any, stages: Stages | None, measures: Mapping[str, Any], compared: bool
    ) -> tuple[list[str], bool]:
        return survey.doubts(self, iterate, measures) + self._shear_warnings(iterate), False

    def _shear_warnings(self, iterate: Any) -> list[str]:
        bending, stretching = iterate.elastic
        # A curved sheet bears its load by stretching too, and a flat one only its prestress.
        energy = bending + stretching * (1.0 if self.cells.plane is None else UNBENT)
        added = self.shear_energy(iterate)
        if added <= LARGE_SHEAR * energy or self.is_unstressed(iterate):
            return []
        return [
            "The sheet is too stiff, since the model leaves out transverse shear, in which its "
            f"layers are soft. That would add about {added / energy:.0%} to the deflection under "
            "these forces. Use a model with shear, such as a thick shell or a solid."
        ]


def _sizes_at_arcs(cells: Cells, thickness: Array) -> Array:
    """The size that each cell may need for the tightly curved edges near it. Collective."""
    ends = lagrange.evaluate(cells.rest, np.eye(3))[:, lagrange.SIDE_ENDS]
    middles = lagrange.evaluate(cells.rest, (1 - np.eye(3)) / 2)
    sags = np.linalg.norm(middles - ends.mean(axis=2), axis=2)
    sizes = ARC_SIZE * cells.side_lengths**2 / np.maximum(8 * sags, 1e-12 * cells.side_lengths)
    # On a flat sheet, curved sides within it are the borders of regions and the like.
    tight = (sizes < thickness[:, None]) & ((cells.neighbours < 0) | (cells.plane is not None))
    arcs = np.vstack(cells.comm.allgather(np.column_stack([middles[tight], sizes[tight]])))
    if not len(arcs):
        return thickness
    distances, nearest = KDTree(arcs[:, :3]).query(cells.in_space(cells.centres))
    return arcs[nearest, 3] + ARC_GRADING * distances


def _would_lock(plate: Plate, cells: int) -> bool:
    """Whether the sheet is too thin for so many cells of order 1."""
    corners = taylor.charted(plate.sheet)
    area = total(plate.sheet.mesh.comm, np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))) / 2
    materials = [plate.material, *(each.applied_to(plate.material) for each in plate.regions)]
    thickness = min(each.thickness or np.inf for each in materials)
    return bool(4 * area / cells > LOCKING_SIZE * thickness * np.sqrt(2 * area))
