"""The isometric model as a run sees it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange, taylor
from dolfinx_isometry.fem.vectors import cross, determinants, principal_values
from dolfinx_isometry.memory import Footprint
from dolfinx_isometry.models import derivatives
from dolfinx_isometry.models.isometric import gauges
from dolfinx_isometry.models.isometric.bilayer import to_material
from dolfinx_isometry.models.isometric.energy import Condensed, CondensedEnergy
from dolfinx_isometry.models.isometric.frames import METRIC, pull_back
from dolfinx_isometry.models.isometric.methods.gradient_flow import GradientFlow
from dolfinx_isometry.models.isometric.methods.mixed import MixedGalerkin
from dolfinx_isometry.models.isometric.methods.proximal_galerkin import ProximalGalerkin
from dolfinx_isometry.models.isometric.methods.proximal_newton import ProximalNewton
from dolfinx_isometry.models.isometric.penalty import Stage, finished, firmed, movement, tighten
from dolfinx_isometry.models.isometric.warnings import isometry_warnings, overstretch
from dolfinx_isometry.models.solvable import Estimate, Solvable, Survey
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.sheet import surface
from dolfinx_isometry.sheet.exchange import extent
from dolfinx_isometry.solver.iteration import Solver
from dolfinx_isometry.solver.journal import Attempt, Stages
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL, Method
from dolfinx_isometry.solver.rigid_modes import RigidModes
from dolfinx_isometry.terms.base import Kind

METHODS: dict[str, Any] = {
    "proximal-newton": ProximalNewton,
    "proximal-galerkin": ProximalGalerkin,
    "proximal-galerkin-mixed": MixedGalerkin,
    "gradient-flow": GradientFlow,
}
# Fitted to `benchmarks/scaling.py`. The three-field form has an LU factor.
FOOTPRINT, MIXED_FOOTPRINT = Footprint(20e3, 2.6e3), Footprint(86e3, 11.2e3)
# With this the estimate stays above the true error on the strips of `benchmarks/errors.py`.
SAFETY = 1.5
NOT_AN_ISOMETRY = 1e-2  # A defect.


class Isometric(CondensedEnergy, Solvable):
    """A sheet that cannot stretch."""

    fewest_coarse_cells = np.inf  # Its cells slide apart on a coarse mesh, so that is no start.
    always_estimates = False
    remedy = "another mesh or penalty"
    _read: tuple[Any, gauges.Reading] | None = None

    @classmethod
    def settled(
        cls, plate: Plate, options: Options, cells: int, room: float
    ) -> tuple[Options, list[str]]:
        if surface.plane_normal(plate.sheet) is None:
            raise InputError(
                "the sheet is curved or folded at rest, and an isometric sheet must be flat: set "
                "extensible = true in the material, with its thickness"
            )
        if options.order:
            raise InputError("an isometric sheet has no order to choose: set extensible = true")
        if options.stress_accuracy:
            raise InputError("an isometric sheet has no stress_accuracy: set extensible = true")
        return options, []

    @staticmethod
    def footprint(options: Options) -> Footprint:
        return MIXED_FOOTPRINT if METHODS[options.method] is MixedGalerkin else FOOTPRINT

    def method(self, modes: RigidModes) -> Method:
        kind = METHODS[self.options.method]
        for term in self.terms:
            if any(each.kind not in kind.takes for each in term.integrals):
                raise InputError(
                    f"{self.options.method} cannot take {term.name}: use proximal-newton"
                )
        return kind(self, modes)

    def _staged(self, t: float) -> bool:
        """Whether the automatic penalty has stages at this load factor."""
        options = self.options
        with self.changed(t=t):
            automatic = options.method == "proximal-newton" and isinstance(options.penalty, str)
            return automatic and not overstretch(self)

    def take_step(self, solver: Solver, attempt: Attempt, arrived: bool, last: bool) -> Attempt:
        staged = self._staged(attempt.parameters.t)
        examine = solver.method.leaves_saddles or last
        roughness = (staged or not arrived) * ROUGH_RESIDUAL
        attempt = solver.minimise(attempt, roughness=roughness, examine=examine)
        # A single answer has no other to agree with, and a soft path is the cheapest way to it.
        if arrived and staged and self.drive.moves and len(self.options.load_factors()) > 1:
            return firmed(solver, attempt, self._stage)
        return attempt

    def finish(self, solver: Solver, attempt: Attempt) -> Attempt:
        return (
            tighten(solver, attempt, self._stage) if self._staged(attempt.parameters.t) else attempt
        )

    def _reading(self, iterate: Any) -> gauges.Reading:
        if self._read is None or self._read[0] is not iterate:
            self._read = iterate, gauges.read(self, iterate.state)
        return self._read[1]

    def _stage(self, attempt: Attempt, tight: bool) -> Stage:
        assert attempt.iterate is not None
        reading = self._reading(attempt.iterate)
        bent = reading.squared / 2, reading.gauss_share, reading.cell_angle
        gaps = reading.strain, reading.stretch
        return Stage(attempt.parameters.penalty, attempt.iterate.energy, *bent, *gaps, tight)

    def estimate(self, iterate: Any, stages: Stages | None) -> Estimate:
        """The curvature's jumps between cells, and the energy that the penalties hold."""
        body, cells, reading = self.body, self.cells, self._reading(iterate)
        smooth = (cells.neighbours >= 0) & ~body.hinged
        smooth &= cells.across(body.section.labels) == body.section.labels[:, None]
        means, stiff = reading.hessian[:, 0].reshape(-1, 12), cells.areas * body.section.stiffness
        jumps = smooth * ((cells.across(means) - means[:, None]) ** 2).sum(axis=2)
        errors = stiff * jumps.sum(axis=1) / np.maximum(smooth.sum(axis=1), 1) / 8
        self.load(iterate.state)
        with self.changed(penalty=replace(self.parameters.penalty, consistent=False)):
            for each in self.integrals(Kind.ISOTROPIC, Kind.QUADRATIC):
                errors += self.form(derivatives.cell_values, each).cellwise()
        errors -= stiff * (taylor.hessians(iterate.state.coefficients) ** 2).sum(axis=(1, 2, 3)) / 2
        bending = total(self.comm, stiff * (reading.second_form**2).sum(axis=(1, 2))) / 2
        found = self.relative_estimate(iterate, SAFETY * np.maximum(errors, 0), bending)

        # The Gauss share, or three times the last stage's change, unless the share is mere noise.
        done, share = finished(stages), reading.gauss_share
        if done and not done[-1].tight and share < 0.1:
            return found
        advice = (
            "Where a sheet is held flat, or would bend both ways, an isometry's error is not the "
            "mesh's alone. Set extensible = true, with the thickness"
            if done
            else "A fixed penalty leaves a softness that refinement may not remove. "
            'Use proximal-newton with penalty = "auto"'
        )
        softness = max(share, 3 * movement(*done[-2:]) if len(done) > 1 else 0.0)
        return replace(found, softness=softness, advice=advice)

    def survey(self, iterate: Any, method: Method) -> Survey:
        cells, section, reading = self.cells, self.body.section, self._reading(iterate)
        form = (turn := to_material(self.body)) @ reading.second_form[:, None] @ turn.T
        excess = form - section.preferred("curvature", self.parameters, lagrange.BARYCENTRE)
        # Nearly flat cells have a share that means nothing, so it fades there.
        form, floor = form[:, 0], 1e-4 * reading.squared / cells.area or np.inf
        fields = {
            **self.stored(iterate.state),
            "hessian": reading.hessian,
            "second_fundamental_form": form,
            "principal_curvatures": principal_values(form),
            "bending_moment": section.reference * section.moments(excess)[:, 0],
            "gauss_share": 2
            * np.abs(determinants(form))
            / np.maximum((form**2).sum(axis=(1, 2)), floor),
            **self._multipliers(iterate, getattr(method, "multiplier_frames", None)),
        }
        measures = {
            "bounds": extent(self.comm, (cells.rest + iterate.state.nodes)[:, :3]).tolist(),
            "gauss_share": reading.gauss_share,
            "in_plane_penalty": self.parameters.penalty.in_plane,
        }
        return Survey(fields, measures)

    def _multipliers(self, iterate: Condensed, earlier: Array | None) -> dict[str, Array]:
        """μ and γ, from the derivatives by the coefficients and by the rotation vectors."""
        frames, gradient, areas = iterate.state.frames, iterate.gradient, self.cells.areas[:, None]
        if earlier is not None:
            frames, gradient = earlier, pull_back(earlier, iterate.forces)
        omega = -gradient[:, :3] / (areas * METRIC)
        mu = frames @ cross(omega[:, None], np.eye(2, 3)).transpose(0, 2, 1)
        stress = (iterate.forces[:, taylor.GRADIENT] @ frames)[:, :, :2]
        return {"mu": mu, "gamma": -(stress + stress.transpose(0, 2, 1)) / (4 * areas[:, None])}

    def doubts(
        self, iterate: Any, stages: Stages | None, measures: Mapping[str, Any], compared: bool
    ) -> tuple[list[str], bool]:
        reading = self._reading(iterate)
        found, fatal = isometry_warnings(self, iterate.state, reading, finished(stages), compared)
        if measures["defect"] > NOT_AN_ISOMETRY:
            found.append(
                f"The defect is {measures['defect']:.2g}, so this is far from an isometry. Use a "
                "smaller step or a proximal method."
            )
        return found, fatal

    def truer_plate(self) -> Plate | None:
        plate = self.body.plate
        if plate.material.thickness is None:
            return None
        return replace(plate, material=replace(plate.material, extensible=True))
