"""How far an answer may be from the truth, judged by other solves that start from it.

The mesh's error is found at another order, or on a finer mesh if the model has only one order.
Where the mesh is not quite the problem that was posed, problems on either side of it are solved.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dolfinx_isometry.driver.differences import (
    STILL,
    Answer,
    contact_noise,
    motion_and_forces,
    stress_difference,
)
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.modes import KEYS, Spectra, described, find_modes, mode_errors
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem.transfer import Stored, carried
from dolfinx_isometry.models.discretisation import Estimate, Spectrum
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.records import Record
from dolfinx_isometry.results.peak import Peak, find_peak
from dolfinx_isometry.sheet import Refinement, cell_ids, rebuilt_otherwise, refine_uniformly
from dolfinx_isometry.sheet.exchange import extent
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL
from dolfinx_isometry.solver.minimiser import Attempt, Problem, Stopped
from dolfinx_isometry.solver.path import Start
from dolfinx_isometry.solver.system import Iterate, State

QUANTITIES = ("energy", "displacement", "reactions", "stress")
# From so near a start, Newton's method needs a few iterations. If not, the orders disagree.
MOST_ITERATIONS = 12
# Another mesh or another problem starts further from its answer.
MOST_ITERATIONS_ELSEWHERE = 60
# Errors are relative to at least this part of the most energy that a load history has had.
UNLOADED = 1e-2
# Another order finds about this many times the model's own estimate.
UNCHECKED = 2.0
# The error over the change when the cells' size is halved. That is 4/3 for errors that fall as h²,
# and 1.5 at the rate of 1.6 which the isometric strips show on coarse meshes.
SECOND_MESH = 1.5
# A roll's end is in doubt if it may be off by this part of its radius.
ROLL_ERROR = 0.15
UNCOUNTED = (
    "There is no estimate of the error of the smooth shape that was rebuilt from the mesh's "
    "vertices, since a slightly different one could not be solved. A thin shell may be sensitive "
    "to it: give a mesh of second order."
)

Errors = dict[str, float]


@dataclass(frozen=True)
class Assessment:
    """What is known of an answer's errors.

    Attributes:
        errors: The relative error of each of `QUANTITIES`, and of the modes that were asked for.
            It is None where it is not known.
        estimate: That of the energy and the modes, cell by cell.
        peak: The largest stress, if the model has one.
        skipped: Whether another order was not worth trying.
        disagrees: Whether another order was tried, and found no equilibrium nearby.
        misplacement: The part of each error that is due to borders which the mesh does not follow.
        rebuilding: The part that is due to a shape rebuilt from facets. Refining leaves it.
        measures, fields, warnings: What it adds to the solution.
    """

    errors: dict[str, float | None] = field(default_factory=lambda: dict.fromkeys(QUANTITIES))
    estimate: Estimate | None = None
    peak: Peak | None = None
    skipped: bool = False
    disagrees: bool = False
    misplacement: Errors = field(default_factory=dict)
    rebuilding: Errors = field(default_factory=dict)
    measures: Record = field(default_factory=dict)
    fields: dict[str, Array] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def assess(
    level: Level, attempt: Attempt[State], compare: bool, skip_above: float = np.inf
) -> Assessment:
    """Estimate an attempt's errors.

    Args:
        compare: Whether to solve at another order, if the model has one, and to find the modes at
            the last load factor.
        skip_above: The model's own estimate beyond which that is not worth it.
    """
    model, iterate, found = level.discretisation, attempt.iterate, Assessment()
    own, refines = Answer(level, iterate), level.task.options.refines
    idle = max(abs(iterate.energy), iterate.scale) < contact_noise(own)
    if refines or model.always_estimates:
        share = 0.0 if idle else _loaded(level, iterate)
        estimate = _scaled(model.estimate(iterate, attempt.stages), share)
        found = Assessment(found.errors | {"energy": estimate.total}, estimate)
    checks = compare and (
        model.other_order(level.task.gigabytes) or refines and not level.model.order
    )
    if checks and idle:
        checks = False
        found.errors.update(displacement=0.0, reactions=0.0)
    if checks and (error := found.errors["energy"] or 0) > skip_above:
        errors = {"energy": UNCHECKED * error} if level.model.order else {}
        return replace(found, errors=found.errors | errors, skipped=True)
    last = compare and attempt.parameters.t == level.task.targets[-1]
    spectra = find_modes(level, iterate) if last else {}
    if checks and level.model.order:
        found = _at_another_order(found, own, attempt, spectra)
    else:
        found = replace(found, peak=find_peak(model, iterate))
        found = _with_modes(found, level, spectra, mode_errors(spectra, {}, 1.0))
    if checks and not level.model.order:
        found = _on_a_finer_mesh(found, own, attempt)
    if compare and found.estimate and not idle and not found.disagrees:
        found = _as_posed(found, own, attempt, spectra)
    return replace(found, warnings=(*found.warnings, *_roll_warnings(own, attempt)))


@contextmanager
def _beside(
    other: Level, level: Level, attempt: Attempt[State], limit: int, onto: Refinement | None = None
) -> Iterator[Answer | None]:
    """Open another level, and give its equilibrium next to an attempt's, or None if it finds none.

    Args:
        onto: From the attempt's mesh to the other level's, unless they have the same cells.
    """
    with other:
        try:
            found = _solve_beside(
                other, level, attempt, limit * (1 + bool(other.model.contact)), onto
            )
        except (SolverError, Stopped):
            found = None
        finally:
            level.work = other.work
        yield Answer(other, found.iterate) if found else None


def _solve_beside(
    other: Level, level: Level, attempt: Attempt[State], limit: int, onto: Refinement | None
) -> Attempt[State]:
    def moved(state: State) -> Stored:
        return carried(level.model.stored(state), onto) if onto else level.model.stored(state)

    other.open(other.starting(moved(attempt.state), attempt.parameters.t), work=level.work)
    if other.arc and level.path.arc:
        earlier = other.model.restored(moved(level.path.earlier))
        return other.arc.across(replace(level.path, base=other.path.base, earlier=earlier))
    # Only its distance from the first answer counts, and a step ends far inside its tolerance.
    asked = level.task.options.accuracy, level.task.options.stress_accuracy
    roughness = min(ROUGH_RESIDUAL, min(filter(None, asked), default=0.0))
    if not level.model.order:  # An isometry's steps are inexact, and end near the tolerance.
        roughness /= 30
    if level.model.contact:
        # The residual of contact is relative to far more than a small deflection's energy.
        roughness *= (attempt.iterate.scale / level.model.energy_scale(attempt.iterate)) ** 0.5
    start = Start(other.path.base, attempt.parameters)
    return other.minimiser.minimise(
        Problem(start, roughness, limit=limit, escape=bool(attempt.stable))
    )


def _at_another_order(
    found: Assessment, own: Answer, attempt: Attempt[State], spectra: Spectra
) -> Assessment:
    level, model = own.level, own.level.model
    order = level.discretisation.other_order(level.task.gigabytes)
    assert order and model.order
    other = Level(level.task.unseen(order=order), level.cells.sheet)
    with _beside(other, level, attempt, MOST_ITERATIONS) as theirs:
        if theirs:
            # At a crack, the worst place that a sheet can have, errors fall as order squared.
            factor = 1 / abs(1 - (model.order / order) ** 2)
            found = _compared(own, theirs, factor)
            others = find_modes(other, theirs.iterate) if spectra else {}
            return _with_modes(found, level, spectra, mode_errors(spectra, others, factor))
    # How far a higher order had fallen when it was stopped is the least that the error can be.
    lowest = min((row.energy for row in other.log.history), default=np.inf)
    fall = own.iterate.energy - lowest / model.body.section.reference
    if order > model.order:
        least = fall / level.model.energy_scale(own.iterate)
        found.errors["energy"] = max(found.errors["energy"] or 0, least)
    found = replace(found, peak=find_peak(level.discretisation, own.iterate), disagrees=True)
    return _with_modes(found, level, spectra, mode_errors(spectra, {}, 1.0))


def _on_a_finer_mesh(found: Assessment, own: Answer, attempt: Attempt[State]) -> Assessment:
    """Add the errors in the displacement and the reactions, from a solve on 4 times the cells."""
    level, task = own.level, own.level.task
    assert found.estimate is not None
    fits = (
        task.kind.footprint(task.options).gigabytes(5 * level.cells.global_count) <= task.gigabytes
    )
    # A softness that no mesh removes would not show in the comparison.
    if not fits or found.estimate.softness > (task.options.accuracy or 0):
        return found
    refinement = refine_uniformly(level.cells.sheet)
    other = Level(task.unseen(), refinement.fine)
    with _beside(other, level, attempt, MOST_ITERATIONS_ELSEWHERE, refinement) as theirs:
        if not theirs:
            return found
        changes = motion_and_forces(own, theirs, refinement)
    factor = SECOND_MESH * _loaded(level, own.iterate) ** 0.5
    return replace(found, errors=found.errors | {k: factor * v for k, v in changes.items()})


def _as_posed(
    found: Assessment, own: Answer, attempt: Attempt[State], spectra: Spectra
) -> Assessment:
    """Add the errors of borders that the mesh does not follow, and of a rebuilt shape."""
    level, known = own.level, [name for name, error in found.errors.items() if error is not None]
    misplacement: Errors = {}
    rebuilding: Errors = {}

    changes, warnings = partial(_changes, found, own, attempt, spectra), found.warnings
    if level.task.options.refines and level.placements.misplaced:
        # A stepped border has a stress of its own, however little it changes elsewhere.
        misplacement["stress"] = max(share for _, share in level.placements.misplaced)
        for up in (True, False):
            plate, share = level.placements.rounded(up)
            if not share:
                continue
            for name, change in (changes(plate, None) or dict.fromkeys(known, 1.0)).items():
                # A thin part of a cell does more than its share, if it is a rib or a hinge.
                misplacement[name] = max(misplacement.get(name, 0.0), share**0.5 * change)
    if other := rebuilt_otherwise(sheet := level.cells.sheet):
        rebuilding = changes(level.task.plate, Refinement(sheet, other, cell_ids(other))) or {}
        warnings += (UNCOUNTED,) * (not rebuilding)
    misplacement, rebuilding = (
        {name: each[name] for name in known if name in each} for each in (misplacement, rebuilding)
    )
    errors = {
        name: (found.errors[name] or 0) + misplacement.get(name, 0) + rebuilding.get(name, 0)
        for name in known
    }
    parts: Record = {"misplacement": misplacement, "rebuilding": rebuilding}
    return replace(found, errors=found.errors | errors, warnings=warnings, **parts)


def _changes(
    found: Assessment,
    own: Answer,
    attempt: Attempt[State],
    spectra: Spectra,
    plate: Plate,
    reshaped: Refinement | None,
) -> Errors | None:
    """How much each quantity differs for another plate on the same cells, if that has an answer.

    Args:
        reshaped: To those cells with another shape at rest, if they are to have one.
    """
    level = own.level
    assert found.estimate is not None
    try:
        other = Level(
            replace(level.task.unseen(), plate=plate),
            reshaped.fine if reshaped else level.cells.sheet,
        )
        with _beside(other, level, attempt, MOST_ITERATIONS_ELSEWHERE, reshaped) as theirs:
            if not theirs:
                return None
            loaded = _loaded(level, own.iterate)
            changes = motion_and_forces(own, theirs, reshaped)
            if found.peak:
                changes["stress"] = stress_difference(own, theirs, found.peak.place)
            changes = {name: loaded**0.5 * change for name, change in changes.items()}
            energy = abs(own.iterate.energy - theirs.iterate.energy)
            changes["energy"] = loaded * energy / found.estimate.scale
            others = find_modes(other, theirs.iterate) if spectra else {}
            return changes | {k: v or 0.0 for k, v in mode_errors(spectra, others, 1.0).items()}
    except InputError:  # A support may have shrunk to nothing, or grown into another.
        return None


def _roll_warnings(own: Answer, attempt: Attempt[State]) -> list[str]:
    """A sentence if the small error in an isometry's curvature adds up along a roll."""
    level, model = own.level, own.level.model
    turns = float(np.ptp(extent(model.comm, own.iterate.state.turned), axis=0).max())
    if model.order or turns < np.pi:
        return []
    # The curvature's relative error is about that of the energy.
    if (
        error := turns * level.discretisation.estimate(own.iterate, attempt.stages).mesh
    ) < ROLL_ERROR:
        return []
    return [
        f"The sheet rolls by {turns / (2 * np.pi):.2g} turns, so the mesh's error may move its end "
        f"by {error:.0%} of the roll's radius. Refine the mesh, or set a smaller accuracy."
    ]


def _loaded(level: Level, iterate: Iterate[State]) -> float:
    """1, or if a load history has unloaded the sheet, its energy over the least that counts."""
    model = level.model
    if not model.body.loading.is_history:
        return 1.0
    most = max((abs(row.energy) for row in level.log.history if row.residual < 0.1), default=0)
    least = UNLOADED * most / model.body.section.reference
    return min(1.0, max(abs(iterate.energy), iterate.scale) / least) if least else 1.0


def _scaled(estimate: Estimate, share: float) -> Estimate:
    return replace(estimate, indicators=share * estimate.indicators, mesh=share * estimate.mesh)


def _with_modes(
    found: Assessment, level: Level, spectra: Spectra, errors: dict[str, float | None]
) -> Assessment:
    """The assessment with the modes, whose errors join the energy's in the estimate."""
    if not spectra or (estimate := found.estimate) is None:
        return found
    for kind, spectrum in spectra.items():
        if isinstance(spectrum, Spectrum) and (error := errors[KEYS[kind]]):
            indicators = estimate.indicators + error * spectrum.roughness
            estimate = replace(estimate, indicators=indicators, mesh=estimate.mesh + error)
    added = described(level, spectra, errors)
    return replace(found, errors=found.errors | errors, estimate=estimate, **added)


def _compared(own: Answer, theirs: Answer, factor: float) -> Assessment:
    """The errors that are `factor` times the differences from another order's answer."""
    level, model, reference = own.level, own.level.discretisation, theirs.level.discretisation
    share = _loaded(level, own.iterate)
    estimate = _scaled(
        model.compared_estimate(own.iterate, reference.model, theirs.iterate, factor), share
    )
    factor *= share**0.5
    peak = find_peak(
        model, own.iterate, (reference, theirs.iterate, factor) if share > STILL else None
    )
    changes = motion_and_forces(own, theirs, None)
    errors = {
        "energy": estimate.total,
        "displacement": factor * changes["displacement"],
        "reactions": factor * changes["reactions"],
        "stress": peak.error if peak else None,
    }
    return Assessment(errors, estimate, peak)
