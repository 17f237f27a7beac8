"""The isometric model's `Discretisation`: its penalty stages, error estimate and results."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.fem.vectors import cross, determinants, principal_values
from dolfinx_isometry.memory import Footprint
from dolfinx_isometry.models import derivatives
from dolfinx_isometry.models.discretisation import Discretisation, Estimate, Survey
from dolfinx_isometry.models.isometric import gauges
from dolfinx_isometry.models.isometric.energy import Condensed, CondensedEnergy, condensed
from dolfinx_isometry.models.isometric.frames import METRIC, TaylorState
from dolfinx_isometry.models.isometric.methods.base import IsometricMethod
from dolfinx_isometry.models.isometric.methods.gradient_flow import GradientFlow
from dolfinx_isometry.models.isometric.methods.mixed import MixedGalerkin
from dolfinx_isometry.models.isometric.methods.proximal_galerkin import ProximalGalerkin
from dolfinx_isometry.models.isometric.methods.proximal_newton import ProximalNewton
from dolfinx_isometry.models.isometric.parameters import penalty_of
from dolfinx_isometry.models.isometric.penalty import (
    Guess,
    Stage,
    energy_change,
    finished,
    firmed,
    tighten,
)
from dolfinx_isometry.models.isometric.warnings import isometry_warnings, overstretch
from dolfinx_isometry.models.rigid.modes import RigidModes
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.records import SolutionData
from dolfinx_isometry.sheet.geometry.exchange import extent
from dolfinx_isometry.sheet.meshes import surface
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL, Method
from dolfinx_isometry.solver.minimiser import Attempt, Problem, Problems
from dolfinx_isometry.solver.path import Stages, Start
from dolfinx_isometry.solver.system import Iterate
from dolfinx_isometry.terms.base import Kind

METHODS: dict[str, type[IsometricMethod]] = {
    "proximal-newton": ProximalNewton,
    "proximal-galerkin": ProximalGalerkin,
    "proximal-galerkin-mixed": MixedGalerkin,
    "gradient-flow": GradientFlow,
}
# Fitted to `benchmarks/scaling.py`. The three-field form has an LU factor.
FOOTPRINT, MIXED_FOOTPRINT = Footprint(20e3, 2.6e3), Footprint(86e3, 11.2e3)
# With this the estimate stays above the true error on the strips of `benchmarks/errors.py`.
SAFETY = 1.5
# A run warns above this defect, which only the gradient flow can have.
NOT_AN_ISOMETRY = 1e-2


class Isometric(Discretisation[TaylorState]):
    """A sheet that cannot stretch. It never starts on a coarse mesh, whose cells would part."""

    model_class = CondensedEnergy
    model: CondensedEnergy
    always_estimates = False
    remedy = "another mesh or penalty"
    _read: tuple[Iterate[TaylorState], gauges.Reading] | None = None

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
            raise InputError(
                "an isometric sheet has no stress_accuracy, nor accuracy.stress: set "
                "extensible = true"
            )
        return options, []

    @staticmethod
    def footprint(options: Options) -> Footprint:
        return MIXED_FOOTPRINT if METHODS[options.method] is MixedGalerkin else FOOTPRINT

    def method(self, rigid: RigidModes) -> Method[TaylorState]:
        name = self.model.options.method
        for term in self.model.terms:
            if not METHODS[name].takes(term):
                raise InputError(f"{name} cannot take {term.name}: use proximal-newton")
        return METHODS[name](self.model)

    def _staged(self, t: float) -> bool:
        """Return whether the automatic penalty has stages at this load factor."""
        options = self.model.options
        with self.model.changed(t=t):
            automatic = options.method == "proximal-newton" and isinstance(options.penalty, str)
            return automatic and not overstretch(self.model)

    def load_step(
        self, start: Guess, accepted: Start[TaylorState], reported: bool, last: bool
    ) -> Problems[TaylorState]:
        model, staged = self.model, self._staged(start.parameters.t)
        examine = METHODS[model.options.method].leaves_saddles or last
        attempt = yield Problem(start, (staged or not reported) * ROUGH_RESIDUAL, examine)
        # A single answer has no other to agree with, and a soft path is the cheapest way to it.
        if (
            reported
            and staged
            and model.load_scales.moves
            and len(model.options.load_factors()) > 1
        ):
            return (yield from firmed(model, attempt, penalty_of(accepted.parameters), self._stage))
        return attempt

    def reported_step(self, start: Guess, accepted: Start[TaylorState]) -> Problems[TaylorState]:
        if self._staged(start.parameters.t):
            return tighten(self.model, start, accepted, self._stage)
        return super().reported_step(start, accepted)

    def _reading(self, iterate: Iterate[TaylorState]) -> gauges.Reading:
        if self._read is None or self._read[0] is not iterate:
            self._read = iterate, gauges.read(self.model, iterate.state)
        return self._read[1]

    def _stage(self, attempt: Attempt[TaylorState], tight: bool) -> Stage:
        reading = self._reading(attempt.iterate)
        bent = reading.squared / 2, reading.gauss_share, reading.cell_angle
        gaps = reading.strain, reading.stretch
        return Stage(penalty_of(attempt.parameters), attempt.iterate.energy, *bent, *gaps, tight)

    def estimate(
        self, iterate: Iterate[TaylorState], stages: Stages[TaylorState] | None
    ) -> Estimate:
        """Estimate each cell's error from the curvature's jumps and the penalties' energy.

        Where it matters, add the softness that finite penalties leave, with advice on removing it.
        """
        body, cells, reading = self.model.body, self.model.cells, self._reading(iterate)
        smooth = (cells.neighbours >= 0) & ~body.hinged
        smooth &= cells.across(body.section.labels) == body.section.labels[:, None]
        means, target = reading.hessian[:, 0].reshape(-1, 12), self.model.target
        stiff = cells.areas * target.growth * body.section.stiffness
        jumps = smooth * ((cells.across(means) - means[:, None]) ** 2).sum(axis=2)
        errors = stiff * jumps.sum(axis=1) / np.maximum(smooth.sum(axis=1), 1) / 8
        self.model.load(iterate.state)
        with self.model.changed(penalty=replace(self.model.penalty, consistent=False)):
            for each in self.model.integrals(Kind.ISOTROPIC, Kind.QUADRATIC):
                errors += self.model.form(derivatives.cell_values, each).cellwise()
        errors -= stiff * (target.curvings(iterate.state.coefficients) ** 2).sum(axis=(1, 2, 3)) / 2
        bending = total(self.model.comm, stiff * (reading.second_form**2).sum(axis=(1, 2))) / 2
        found = self.relative_estimate(iterate, SAFETY * np.maximum(errors, 0), bending)

        # The softness is the Gauss share, or three times the last stage's change if that is more.
        # A small share that no stage has lowered is only the mesh's noise.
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
        softness = max(share, 3 * energy_change(*done[-2:]) if len(done) > 1 else 0.0)
        return replace(found, softness=softness, advice=advice)

    def survey(
        self, iterate: Iterate[TaylorState], method: Method[TaylorState], probes: Points
    ) -> Survey:
        cells, section, reading = self.model.cells, self.model.body.section, self._reading(iterate)
        turn, gauss = self.model.target.to_material, self.model.target.gauss
        form = (turn @ reading.second_form @ turn.swapaxes(1, 2))[:, None]
        excess = form - section.preferred("curvature", self.model.parameters, lagrange.BARYCENTRE)
        # Nearly flat cells have a share that means nothing, so it fades there.
        form, floor = form[:, 0], 1e-4 * reading.squared / cells.area or np.inf
        fields = {
            **self.model.stored(iterate.state),
            "hessian": reading.hessian,
            "second_fundamental_form": form,
            "principal_curvatures": principal_values(form),
            "bending_moment": section.reference * section.moments(excess)[:, 0],
            "gauss_share": 2
            * np.abs(determinants(form) - gauss)
            / np.maximum((form**2).sum(axis=(1, 2)), floor),
            **self._multipliers(condensed(iterate), getattr(method, "multiplier_frames", None)),
        }
        measures = {
            "bounds": extent(self.model.comm, (cells.rest + iterate.state.nodes)[:, :3]).tolist(),
            "gauss_share": reading.gauss_share,
            "in_plane_penalty": self.model.penalty.in_plane,
        }
        return Survey(fields, measures)

    def _multipliers(self, iterate: Condensed, earlier: Array | None) -> dict[str, Array]:
        """Return the paper's multipliers μ and γ, recovered from the energy's derivatives."""
        frames, gradient, areas = (
            iterate.state.frames,
            iterate.gradient,
            self.model.cells.areas[:, None],
        )
        if earlier is not None:
            frames, gradient = earlier, self.model.pull_back(earlier, iterate.all_forces)
        omega = -gradient[:, :3] / (areas * METRIC)
        mu = frames @ cross(omega[:, None], np.eye(2, 3)).transpose(0, 2, 1)
        gamma = -self.model.multipliers(iterate.forces, frames) / (2 * areas[:, None])
        return {"mu": mu, "gamma": gamma}

    def warnings(
        self,
        iterate: Iterate[TaylorState],
        stages: Stages[TaylorState] | None,
        solution: SolutionData,
        compared: bool,
    ) -> tuple[list[str], bool]:
        reading = self._reading(iterate)
        found, fatal = isometry_warnings(
            self.model, iterate.state, reading, finished(stages), compared
        )
        if solution.defect > NOT_AN_ISOMETRY:
            found.append(
                f"The defect is {solution.defect:.2g}, so this is far from an isometry. Use a "
                "smaller step or a proximal method."
            )
        return found, fatal

    def truer_plate(self) -> Plate | None:
        plate = self.model.body.plate
        if plate.material.thickness is None:
            return None
        return replace(plate, material=replace(plate.material, extensible=True))
