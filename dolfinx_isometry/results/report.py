"""Turns the state of a solve into a `Solution`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dolfinx_isometry.errors import plain_numbers
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.fem.vectors import tangent_axes
from dolfinx_isometry.models.solvable import Estimate, Solvable
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.obstacles import SHAPES, Obstacle
from dolfinx_isometry.results import warnings
from dolfinx_isometry.results.flaps import pressed_through
from dolfinx_isometry.results.intersection import self_intersection
from dolfinx_isometry.results.nodes import node_positions
from dolfinx_isometry.results.peak import Peak
from dolfinx_isometry.results.reactions import reactions, term_forces
from dolfinx_isometry.solution import Solution
from dolfinx_isometry.solver.iteration import Solver
from dolfinx_isometry.solver.journal import Attempt
from dolfinx_isometry.solver.load_path import FOLDED

STEP_KEYS = (
    "t converged energy defect bounds probes reactions stable gauss_share penalty membrane_energy "
    "max_strain max_stress max_stress_at error_estimate errors obstacle_forces cells intersects "
    "layer_stresses spring_forces foundation_forces obstacle_displacements"
)
# A part of the energy that is below this may be rounding.
LEAST_DETOUR = 1e-6


@dataclass(frozen=True)
class Ending:
    """How a load step ended.

    Attributes:
        failure: Why the state is no equilibrium.
        shortfall: Why an equilibrium is not as accurate as was asked.
        accepted: Whether it counts as converged all the same.
        comparison: What a sheet of the real thickness showed, if one was solved.
        notes: Other warnings about the run.
        measures, fields: More keys of the summary, and more arrays over the cells.
    """

    stable: bool | None = None
    failure: str | None = None
    shortfall: str | None = None
    accepted: bool = False
    comparison: list[str] | None = None
    notes: Sequence[str] = ()
    measures: Mapping[str, Any] = field(default_factory=dict)
    fields: Mapping[str, Array] = field(default_factory=dict)


def report(
    model: Solvable,
    solver: Solver,
    attempt: Attempt,
    probes: Points,
    ending: Ending,
    errors: Mapping[str, float | None],
    estimate: Estimate | None,
    peak: Peak | None,
) -> Solution:
    """An attempt's state as a solution, which adds one entry to the journal's steps."""
    journal, cells, section, iterate = (
        solver.journal,
        model.cells,
        model.body.section,
        attempt.iterate,
    )
    assert iterate is not None
    state, survey = iterate.state, model.survey(iterate, solver.method)
    fields = survey.fields | {"defect": model.defects(iterate), **ending.fields}
    fields |= {} if section.thickness is None else {"thickness": section.thickness}
    fields |= {"error": estimate.indicators} if estimate else {}
    measures: dict[str, Any] = dict.fromkeys(
        ("min_gap", "penetration", "gauss_share", "in_plane_penalty")
    )
    measures |= {"obstacle_forces": [], **survey.measures, **ending.measures}
    measures |= term_forces(model, state)
    loads, loading = model.body.loading.stored(attempt.parameters)
    fields |= loads
    if cells.dimension == 3 or model.body.plate.material.axis is not None:
        axes = tangent_axes(cells.axes[:, :, 2], section.axis)
        fields |= {"material_axis": axes[:, :, 0], "normal": axes[:, :, 2]}
    for term in model.terms:
        fields |= term.fields(state)
        measures |= term.measures(state)
    angle, place = warnings.sharpest_kink(model, state)
    if angle > FOLDED and not ending.failure:
        failure = (
            f"the sheet is folded on the scale of its cells, by {angle:.0f} degrees at {place}. "
            "Refine the mesh, use more load steps, or put a crease there"
        )
        ending = replace(ending, stable=False, failure=failure)
    if peak:
        stresses = model.von_mises(iterate, probes.barycentric[:, None], probes.owners)[:, 0]
        measures |= {
            "max_stress": peak.stress,
            "layer_stresses": peak.layers,
            "max_stress_at": peak.place,
            "singular_points": peak.singular_points,
            "singular_radius": peak.singular_radius,
            "probe_stresses": probes.mean(stresses.max(axis=1, keepdims=True))[:, 0].tolist(),
            "probe_layer_stresses": probes.mean(stresses).tolist(),
        }
    moved = probes.values(model.shape(state))
    solution = Solution(
        cells.sheet,
        fields,
        **measures,
        t=attempt.parameters.t,
        converged=not ending.failure and (ending.accepted or not ending.shortfall),
        reason=ending.failure
        or (not ending.accepted and ending.shortfall)
        or _reason(solver, attempt),
        energy=section.reference * iterate.energy,
        defect=largest(cells.comm, fields["defect"]),
        probes=(cells.in_space(probes.points) + moved).tolist(),
        reactions=reactions(model, iterate),
        stable=ending.stable,
        penalty=model.penalties(),
        error_estimate=errors["energy"],
        errors=dict(errors),
        cells=cells.global_count,
        order=model.order,
        unknowns=model.factor.matrix.getSize()[0],
        iterations=len(journal.history),
        newton_steps=model.newton_steps,
        factorisations=model.factor.factorisations,
        seconds=solver.clock.read(),
        ranks=cells.comm.size,
        method=solver.options.method,
        warnings=[],
        steps=[],
        history=list(journal.history),
        extensible=bool(model.body.plate.material.extensible),
        refinements=list(journal.refinements),
        _loading=loading,
        _marks=[mark for term in model.terms for mark in term.marks(state)],
        _obstacles=_described(model.body.plate.obstacles),
    )
    # An energy that the way there has changed by more than the mesh's error has no accuracy.
    detours = sum(abs(term.path_energy(state)) for term in model.terms)
    if detours > max(errors["energy"] or np.inf, LEAST_DETOUR) * abs(iterate.energy):
        solution.errors["energy"] = None
        solution.notes.append(
            "The work of a pressure on a sheet with a free edge depends on the way there. So the "
            "energy has no accuracy, and error_estimate is only the mesh's part of its error."
        )
        ending = replace(
            ending, notes=[*ending.notes, *solution.notes[-1:] * solver.options.refines]
        )
    still = not solution.energy and largest(cells.comm, np.abs(state.nodes)) <= 0
    if still and solution.t and not solution.frequencies and not model.body.loading.is_history:
        solution.notes.append("Nothing loads or moves the sheet, so it is still at rest.")
    if solver.method.modes.swinging:
        solution.notes.append("The supports leave the sheet free to turn, and its loads swing it.")
    thickness = None if section.thickness is None else largest(cells.comm, section.thickness)
    crossing = self_intersection(cells.sheet, *node_positions(solution), thickness)
    crossing = crossing or pressed_through(model, state, thickness)
    folds, overfolded = warnings.crease_warnings(model, state)
    solution.intersects = crossing is not None or overfolded

    if ending.failure:
        doubts = [f"This is not an equilibrium: {ending.failure}.", *ending.notes]
        doubts += [sentence for term in model.terms for sentence in term.warnings]
    else:
        doubts = _doubts(model, solver, attempt, solution, ending) + folds
        doubts += warnings.shape_warnings(model, state, solution, (angle, place), crossing)
        doubts += warnings.solver_warnings(solver, state, ending.stable) + warnings.peak_warnings(
            peak
        )
    doubts = [plain_numbers(doubt) for doubt in doubts + warnings.unused_options(solver)]
    step = {key: getattr(solution, key) for key in STEP_KEYS.split()}
    journal.steps.append({**step, "probe_displacements": moved.tolist(), "warnings": doubts})
    # In a load history the last step need not be the hardest.
    hides = not doubts or model.body.loading.is_history
    earlier = warnings.earlier_doubts(journal.steps[:-1], doubts) if hides else []
    solution.steps, solution.warnings = list(journal.steps), doubts + earlier
    return solution


def _doubts(
    model: Solvable, solver: Solver, attempt: Attempt, solution: Solution, ending: Ending
) -> list[str]:
    stages, compared = solver.journal.stages, ending.comparison is not None
    assert attempt.iterate is not None
    found = [f"The accuracy was not met: {ending.shortfall}."] if ending.shortfall else []
    found += ending.comparison or []
    own, fatal = model.doubts(attempt.iterate, stages, vars(solution), compared)
    if fatal:
        return found + own
    found += [sentence for term in model.terms for sentence in term.warnings]
    found += [*(stages.notes if stages else ()), *ending.notes, *own]
    errors = {} if ending.shortfall else solution.errors
    return found + warnings.error_warnings(model.body, errors, solver.options.accuracy)


def _described(obstacles: Sequence[Obstacle]) -> list[dict[str, Any]]:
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


def _reason(solver: Solver, attempt: Attempt) -> str:
    tolerance = solver.options.threshold()
    if solver.options.stop == "energy":
        return f"converged: |dE|/tau fell below {tolerance:g}"
    if attempt.at_rounding:
        return f"converged as far as rounding allows, to {attempt.residual:.1e}"
    return f"converged: the residual fell below {tolerance:g}"
