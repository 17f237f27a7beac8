"""Turns the state of a solve into a `Solution`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic

import numpy as np

from dolfinx_isometry.errors import plain_numbers
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.fem.vectors import tangent_axes
from dolfinx_isometry.models.discretisation import Discretisation, Estimate
from dolfinx_isometry.models.rigid.modes import RigidModes, turned_round
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.obstacles import SHAPES, Obstacle
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock
from dolfinx_isometry.records import Log, Record
from dolfinx_isometry.results import warnings
from dolfinx_isometry.results.flaps import pressed_through
from dolfinx_isometry.results.intersection import self_intersection
from dolfinx_isometry.results.nodes import node_positions
from dolfinx_isometry.results.peak import Peak
from dolfinx_isometry.results.reactions import reactions, term_forces
from dolfinx_isometry.solution import Solution
from dolfinx_isometry.solver.continuation import FOLDED
from dolfinx_isometry.solver.method import Method
from dolfinx_isometry.solver.minimiser import Attempt
from dolfinx_isometry.solver.path import LoadPath
from dolfinx_isometry.solver.system import S

STEP_KEYS = (
    "t converged energy defect bounds probes reactions stable gauss_share penalty membrane_energy "
    "max_strain max_stress max_stress_at error_estimate errors obstacle_forces cells intersects "
    "layer_stresses spring_forces foundation_forces obstacle_displacements rigid_bodies "
    "tie_forces max_tsai_wu self_contact_force self_friction_force time kinetic_energy "
    "energy_balance momentum angular_momentum"
)
# Path-dependent work below this fraction of the energy may be rounding, and gets no note.
LEAST_PATH_ENERGY = 1e-6


@dataclass(frozen=True)
class Ending:
    """How a load step ended.

    Attributes:
        failure: Why the state is no equilibrium.
        shortfall: Why an equilibrium is not as accurate as was asked.
        is_last: Whether the failure is only that no equilibrium lies beyond this one.
        accepted: Whether it counts as converged all the same.
        comparison: The warnings from solving a sheet of the real thickness, if that was done.
        warnings: Other warnings about the run.
        measures, fields: More keys of the summary, and more arrays over the cells.
    """

    stable: bool | None = None
    failure: str | None = None
    shortfall: str | None = None
    is_last: bool = False
    accepted: bool = False
    comparison: list[str] | None = None
    warnings: Sequence[str] = ()
    measures: Record = field(default_factory=dict)
    fields: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Reporter(Generic[S]):
    """Makes solutions on one mesh, and adds each to the log's steps.

    Attributes:
        method, rigid: The method that solves the model, and its free rigid motions.
    """

    discretisation: Discretisation[S]
    method: Method[S]
    rigid: RigidModes
    probes: Points
    path: LoadPath[S]
    log: Log
    clock: Clock

    def solution(
        self,
        attempt: Attempt[S],
        ending: Ending,
        errors: Mapping[str, float | None],
        estimate: Estimate | None,
        peak: Peak | None,
    ) -> Solution:
        """Return the solution for an attempt's state, with its warnings, and add to `log.steps`.

        A sheet that is folded on the scale of its cells is reported as a failure.
        """
        model, state, steps = self.discretisation.model, attempt.state, self.log.steps
        kink = warnings.sharpest_kink(model, state)
        if kink[0] > FOLDED and not ending.failure:
            failure = (
                f"the sheet is folded on the scale of its cells, by {kink[0]:.0f} degrees at "
                f"{kink[1]}. Refine the mesh, use more load steps, or put a crease there"
            )
            ending = replace(ending, stable=False, failure=failure)
        moved = self.probes.values(model.shape(state))
        solution = self._measured(attempt, ending, errors, estimate, peak, moved)
        asked = [*ending.warnings, *self._add_notes(solution, attempt), *self.log.slips]
        asked += warnings.snap_warnings(model, self.path, attempt)

        section = model.body.section
        thickest = largest(model.comm, section.thickness) if section.has_thickness else None
        crossing = self_intersection(model.cells.sheet, *node_positions(solution), thickest)
        crossing = crossing or pressed_through(model, state, thickest)
        folds, overfolded = warnings.crease_warnings(model, state)
        solution.intersects = crossing is not None or overfolded

        of_terms = [sentence for term in model.terms for sentence in term.warnings]
        if ending.failure:
            verdict = "The run ends early" if ending.is_last else "This is not an equilibrium"
            found = [f"{verdict}: {ending.failure}.", *asked, *of_terms]
        else:
            found = self._accuracy_warnings(solution, attempt, ending, of_terms, asked) + folds
            found += warnings.shape_warnings(model, state, solution, kink, crossing)
            found += turned_round(model, self.rigid, state)
            found += warnings.saddle_warnings(self.method, ending.stable)
            found += warnings.peak_warnings(peak) + warnings.kink_warnings(peak)
        found += warnings.unused_options(model) if self.log.history else []
        found = [plain_numbers(sentence) for sentence in found]
        # In a load history the last step need not be the hardest.
        hides = not found or model.body.loading.is_history
        earlier = warnings.of_earlier_steps(steps, found, self.path.snaps) if hides else []
        step = {key: getattr(solution, key) for key in STEP_KEYS.split()}
        steps.append({**step, "probe_displacements": moved.tolist(), "warnings": found})
        solution.steps, solution.warnings = list(steps), found + earlier
        return solution

    def _measured(
        self,
        attempt: Attempt[S],
        ending: Ending,
        errors: Mapping[str, float | None],
        estimate: Estimate | None,
        peak: Peak | None,
        moved: Array,
    ) -> Solution:
        """Return the solution with its fields and its numbers, but no warnings yet."""
        model, iterate, state = self.discretisation.model, attempt.iterate, attempt.state
        cells, section, probes = model.cells, model.body.section, self.probes
        survey = self.discretisation.survey(iterate, self.method, probes)
        fields = survey.fields | {"defect": model.defects(iterate), **ending.fields}
        fields |= {"thickness": section.thickness} if section.has_thickness else {}
        fields |= {"error": estimate.indicators} if estimate else {}
        measures: Record = dict.fromkeys(
            ("min_gap", "penetration", "gauss_share", "in_plane_penalty")
        )
        measures |= {"obstacle_forces": [], **survey.measures, **ending.measures}
        measures |= term_forces(model, state) | model.joints(iterate)
        loads, loading = model.body.loading.stored(attempt.parameters)
        fields |= loads
        if cells.dimension == 3 or model.body.plate.material.axis is not None:
            axes = tangent_axes(cells.axes[:, :, 2], section.axis)
            fields |= {"material_axis": axes[:, :, 0], "normal": axes[:, :, 2]}
        for term in model.terms:
            fields |= {
                name: fields.get(name, 0) + each for name, each in term.fields(state).items()
            }
            measures |= term.measures(state)
        if peak:
            measures |= {
                "max_stress": peak.stress,
                "layer_stresses": peak.layers,
                "max_stress_at": peak.place,
                "singular_points": peak.singular_points,
                "singular_radius": peak.singular_radius,
            }
        return Solution(
            cells.sheet,
            fields,
            **measures,
            t=attempt.parameters.t,
            converged=not ending.failure and (ending.accepted or not ending.shortfall),
            reason=ending.failure
            or (not ending.accepted and ending.shortfall)
            or _reason(model.options, attempt),
            energy=section.reference * (iterate.energy - model.dissipation(state)),
            defect=largest(cells.comm, fields["defect"]),
            probes=(cells.in_space(probes.points) + moved).tolist(),
            reactions=reactions(model, iterate),
            stable=ending.stable,
            penalty=attempt.parameters.stored().get("penalty", [])[:2] or None,
            snaps=list(self.path.snaps),
            critical_points=list(self.path.critical_points),
            error_estimate=errors["energy"],
            errors=dict(errors),
            cells=cells.global_count,
            order=model.order,
            unknowns=model.factor.matrix.getSize()[0],
            iterations=len(self.log.history),
            newton_steps=model.newton_steps,
            factorisations=model.factor.factorisations,
            seconds=self.clock.read(),
            ranks=cells.comm.size,
            method=model.options.method,
            warnings=[],
            steps=[],
            history=list(self.log.history),
            extensible=bool(model.body.plate.material.extensible),
            refinements=list(self.log.refinements),
            motion=list(self.log.motion),
            _loading=loading,
            _marks=[mark for term in model.terms for mark in term.marks(state)]
            + model.body.masses.marks,
            _obstacles=_described(model.body.plate.obstacles),
        )

    def _add_notes(self, solution: Solution, attempt: Attempt[S]) -> list[str]:
        """Add the solution's notes, and return those that are warnings in a run that refines."""
        model, state, found = self.discretisation.model, attempt.state, list[str]()
        # The energy's error is unknown if path-dependent work exceeds the mesh's error.
        of_the_way = sum(abs(term.path_energy(state)) for term in model.terms)
        least = max(solution.errors["energy"] or np.inf, LEAST_PATH_ENERGY)
        if of_the_way > least * abs(attempt.iterate.energy):
            solution.errors["energy"] = None
            found.append(
                "The work of a pressure on a sheet with a free edge depends on the way there. So "
                "the energy has no accuracy, and error_estimate is only the mesh's part of its "
                "error."
            )
        solution.notes += [*found, *(note for term in model.terms for note in term.notes)]
        still = not solution.energy and largest(model.comm, np.abs(state.nodes)) <= 0
        # A load history may come back to rest, and an obstacle that slipped through is warned of.
        explained = solution.frequencies or model.body.loading.is_history or self.log.slips
        if still and solution.t and not explained:
            solution.notes.append("Nothing loads or moves the sheet, so it is still at rest.")
        if self.rigid.swinging:
            solution.notes.append(
                "The supports leave the sheet free to turn, and its loads swing it."
            )
        return found * model.options.refines

    def _accuracy_warnings(
        self,
        solution: Solution,
        attempt: Attempt[S],
        ending: Ending,
        of_terms: list[str],
        asked: list[str],
    ) -> list[str]:
        """Return the warnings on an equilibrium's accuracy, in order with the given ones."""
        model, stages, compared = (
            self.discretisation.model,
            attempt.stages,
            ending.comparison is not None,
        )
        found = [f"The accuracy was not met: {ending.shortfall}."] if ending.shortfall else []
        found += ending.comparison or []
        own, fatal = self.discretisation.warnings(attempt.iterate, stages, solution, compared)
        if fatal:
            return found + own
        found += [*of_terms, *(stages.notes if stages else ()), *asked, *own]
        errors = {} if ending.shortfall else solution.errors
        return found + warnings.error_warnings(model.body, errors, model.options)


def _described(obstacles: Sequence[Obstacle]) -> list[Record]:
    return [
        {
            name: {
                key: np.asarray(getattr(obstacle, key), float).tolist()
                for key in kind.__match_args__
            }
            for name, kind in SHAPES.items()
            if isinstance(obstacle, kind)
        }
        for obstacle in obstacles
    ]


def _reason(options: Options, attempt: Attempt[S]) -> str:
    tolerance = options.threshold()
    if options.stop == "energy":
        return f"converged: |dE|/tau fell below {tolerance:g}"
    if attempt.at_rounding:
        return f"converged as far as rounding allows, to {attempt.residual:.1e}"
    return f"converged: the residual fell below {tolerance:g}"
