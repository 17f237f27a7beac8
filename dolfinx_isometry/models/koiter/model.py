"""Koiter's shell on one mesh, with the choices and estimates that the driver asks of it."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange, taylor
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.memory import LEANEST, Footprint
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.models.discretisation import Discretisation, Estimate, Spectrum, Survey
from dolfinx_isometry.models.koiter import survey
from dolfinx_isometry.models.koiter.analyses import spectra
from dolfinx_isometry.models.koiter.analyses.motion import ShellMotion
from dolfinx_isometry.models.koiter.analyses.spectra import LARGE_SHEAR
from dolfinx_isometry.models.koiter.energy import ShellEnergy, evaluated
from dolfinx_isometry.models.koiter.geometry import ShellState
from dolfinx_isometry.models.koiter.retraction import ShellSystem
from dolfinx_isometry.models.koiter.shear import shear_energy
from dolfinx_isometry.models.koiter.stresses import Stresses, von_mises
from dolfinx_isometry.models.koiter.thinning import Guess, is_taut, load_step
from dolfinx_isometry.models.koiter.touching import stages as touching
from dolfinx_isometry.models.rigid.modes import RigidModes
from dolfinx_isometry.models.rigid.pose import hanging
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.records import SolutionData
from dolfinx_isometry.sheet.meshes import surface
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL, Method
from dolfinx_isometry.solver.minimiser import Attempt, Problems
from dolfinx_isometry.solver.newton import Newton
from dolfinx_isometry.solver.path import Stages, Start
from dolfinx_isometry.solver.system import ROUNDING_MARGIN, Iterate
from dolfinx_isometry.terms.material.thickness import nominal_materials

# The memory that each order needs, together with the order below it that it is compared with.
# `benchmarks/scaling.py` prints these beside the measured peaks.
FOOTPRINTS = {
    1: LEANEST,
    2: Footprint(30e3, 1.5e3),
    3: Footprint(75e3, 2e3),
    4: Footprint(180e3, 4e3),
}
# The most cells on which an order is the default. An iteration on them takes about a second.
QUICK_CELLS = {3: 3_000, 2: 10_000}
# Flat cells of size h stiffen a sheet of thickness d by (κh²/d)²/48. That is a thousandth if h²/d
# is this part of the sheet's size, and the sheet turns by ten radians over that.
LOCKING_SIZE = 0.02
# The solver may leave this fraction of an energy, which is the square of its tolerance.
UNSTRESSED = 1e-8
# A force P at a point pulls a spike out of cells that are a few times P/(Ed) across, and the energy
# then has no minimum. Six cells share a point, and each stays ten times that size.
SPIKE = 60.0
# At a hole or a fillet, cells may be this fraction of its radius, which gives the stress to 0.1%,
# plus the second fraction of their distance from it.
ARC_SIZE, ARC_GRADING = 1 / 32, 1 / 8
# A flat sheet's bending is rounding if it has less than this part of the elastic energy.
UNBENT = 1e-6
# A run that does not refine is compared with a higher order on at most this many unknowns. Beyond
# that the check would cost far more than the solve, and a lower order is used.
COMPARED_UNKNOWNS = 30_000


class Koiter(Discretisation[ShellState]):
    """A sheet that has its real thickness, and can stretch."""

    model_class = ShellSystem
    model: ShellSystem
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
    def fewest_coarse_cells(self) -> float:
        return 900 / self.model.order**2

    @property
    def rate(self) -> float:
        # The error falls at the order's own rate where the sheet is smooth, and at 1 at a corner.
        return (self.model.order + 1) / 2

    def smallest_cells(self) -> Array:
        section, forces = (
            self.model.body.section,
            sum(term.point_forces for term in self.model.terms),
        )
        spikes = SPIKE * forces / (section.moduli * section.stiffness)
        thickness = section.thickness
        return np.maximum(
            np.minimum(thickness, _sizes_at_arcs(self.model.cells, thickness)), spikes
        )

    def other_order(self, gigabytes: float) -> int | None:
        both = FOOTPRINTS[self.model.order + 1].gigabytes(self.model.cells.global_count)
        small = self.model.geometry.unknowns.global_count <= COMPARED_UNKNOWNS
        if both <= gigabytes and (small or self.model.options.refines):
            return self.model.order + 1
        return self.model.order - 1 or None

    def von_mises(
        self, iterate: Iterate[ShellState], points: Array, owners: Array | slice = slice(None)
    ) -> Array:
        stresses = Stresses(self.model.geometry, self.model.body.section, points, owners)
        return von_mises(stresses.in_layers(iterate.state.carried))

    def compared_estimate(
        self,
        iterate: Iterate[ShellState],
        other: Model[ShellState],
        theirs: Iterate[ShellState],
        factor: float,
    ) -> Estimate:
        assert isinstance(other, ShellEnergy)
        errors = survey.difference_energies(
            self.model, iterate.state.carried, other, theirs.state.carried
        )
        # The two energies can agree by chance, which their stresses cannot.
        excess = abs(iterate.energy - theirs.energy) / (total(self.model.comm, errors) or np.inf)
        return self.relative_estimate(
            iterate, factor * max(excess, 1) * errors, self.model.bending_scale(iterate)
        )

    def is_unstressed(self, iterate: Iterate[ShellState]) -> bool:
        noise = UNSTRESSED * max(self.model.bending_scale(iterate), abs(iterate.energy))
        return bool(
            sum(evaluated(iterate).elastic)
            <= noise + ROUNDING_MARGIN * self.model.rounding(iterate.state)
        )

    def method(self, rigid: RigidModes) -> Method[ShellState]:
        return Newton(self.model, partial(hanging, self.model, rigid))

    def load_step(
        self,
        start: Start[ShellState] | Attempt[ShellState],
        accepted: Start[ShellState],
        reported: bool,
        last: bool,
    ) -> Problems[ShellState]:
        roughness = 0.0 if reported else ROUGH_RESIDUAL
        problems = load_step(self.model, start, accepted.state, roughness)
        return (
            touching.load_step(self.model, start, problems, roughness)
            if self.model.contact
            else problems
        )

    def reported_step(self, start: Guess, accepted: Start[ShellState]) -> Problems[ShellState]:
        return (
            touching.shortened(self.model, start)
            if self.model.contact
            else super().reported_step(start, accepted)
        )

    def locking_error(self, attempt: Attempt[ShellState]) -> float:
        if attempt.parameters.is_real or attempt.parameters.blend < 1 or is_taut(attempt):
            return 0.0
        return self.estimate(attempt.iterate, None).mesh

    @property
    def moving(self) -> ShellMotion:
        return ShellMotion(self.model)

    def spectrum(
        self, kind: str, iterate: Iterate[ShellState], rigid: RigidModes, beside: Spectrum | None
    ) -> Spectrum:
        find = spectra.buckling if kind == "buckling" else spectra.vibration
        return find(self.model, rigid, iterate, getattr(self.model.options, kind), beside)

    def estimate(self, iterate: Iterate[ShellState], stages: Stages[ShellState] | None) -> Estimate:
        errors = survey.jump_energies(self.model, iterate.state.carried)
        return self.relative_estimate(iterate, errors, self.model.bending_scale(iterate))

    def survey(
        self, iterate: Iterate[ShellState], method: Method[ShellState], probes: Points
    ) -> Survey:
        return survey.survey(self.model, evaluated(iterate), probes)

    def warnings(
        self,
        iterate: Iterate[ShellState],
        stages: Stages[ShellState] | None,
        solution: SolutionData,
        compared: bool,
    ) -> tuple[list[str], bool]:
        return survey.warnings(
            self.model, iterate, solution.max_strain or 0.0
        ) + self._shear_warnings(iterate), False

    def _shear_warnings(self, iterate: Iterate[ShellState]) -> list[str]:
        bending, stretching = evaluated(iterate).elastic
        # A curved sheet bears its load by stretching too, and a flat one only its prestress.
        energy = bending + stretching * (1.0 if self.model.cells.plane is None else UNBENT)
        added = shear_energy(self.model, iterate.state.carried)
        if added <= LARGE_SHEAR * energy or self.is_unstressed(iterate):
            return []
        return [
            "The sheet is too stiff, since the model leaves out transverse shear, in which its "
            f"layers are soft. That would add about {added / energy:.0%} to the deflection under "
            "these forces. Use a model with shear, such as a thick shell or a solid."
        ]


def _sizes_at_arcs(cells: Cells, thickness: Array) -> Array:
    """Return the size that each cell may need for tightly curved edges near it. Collective."""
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
    """Return whether the sheet is too thin for so many cells of order 1."""
    corners = taylor.charted(plate.sheet)
    area = total(plate.sheet.mesh.comm, np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))) / 2
    thickness = min(each.stack_thickness for each in nominal_materials(plate))
    return bool(4 * area / cells > LOCKING_SIZE * thickness * np.sqrt(2 * area))
