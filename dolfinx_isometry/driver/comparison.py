"""Error estimates, which come from further solves that start at the answer.

The mesh's error is found at another order, or on a finer mesh if the model has only one order.
Where the mesh misses a border, or its shape was rebuilt from facets, variants of the problem that
bracket the true one are solved too.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dolfinx_isometry.driver.differences import (
    LEAST_MOTION,
    Answer,
    motion_and_forces,
    stress_difference,
)
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.modes import (
    MODE_KEYS,
    Spectra,
    find_modes,
    mode_errors,
    mode_results,
    unresolved_modes,
)
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem.transfer import Stored, carried
from dolfinx_isometry.models.discretisation import Estimate, Spectrum
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.records import Record
from dolfinx_isometry.results.peak import Peak, find_peak
from dolfinx_isometry.sheet import Refinement, cell_ids, rebuilt_otherwise, refine_uniformly
from dolfinx_isometry.sheet.geometry.exchange import extent
from dolfinx_isometry.solver.method import ROUGH_RESIDUAL
from dolfinx_isometry.solver.minimiser import Attempt, Problem, Stopped
from dolfinx_isometry.solver.path import Position, Start
from dolfinx_isometry.solver.system import Iterate, State

STATIC_QUANTITIES = ("energy", "displacement", "reactions", "stress")
# From the answer at one order, Newton's method needs only a few iterations at another. If it needs
# more than this, the two orders disagree.
ORDER_ITERATIONS = 12
# On more cells than this, the answer's factor is freed to make room for the other order's. On
# fewer, its analysis is worth more than its memory.
SHED_CELLS = 2000
# A finer mesh, or a variant of the problem, starts further from its answer.
VARIANT_ITERATIONS = 60
# Once a load history has unloaded the sheet, errors are relative to this fraction of its peak
# energy.
UNLOADED = 1e-2
# Where the solve at another order is skipped, the reported error is this times the jump estimate,
# which is about what that solve finds.
JUMP_SAFETY = 2.0
# The error over the change when the cells' size is halved. That is 4/3 for errors that fall as h²,
# and 1.5 at the rate of 1.6 which the isometric strips show on coarse meshes.
SECOND_MESH = 1.5
# A run warns if the mesh's error may move a roll's end by this fraction of its radius.
ROLL_ERROR = 0.15
UNCOUNTED = (
    "There is no estimate of the error of the smooth shape that was rebuilt from the mesh's "
    "vertices, since a slightly different one could not be solved. A thin shell may be sensitive "
    "to it: give a mesh of second order."
)

Errors = dict[str, float]


@dataclass(frozen=True)
class Assessment:
    """The estimated errors of an answer, and the results that were found along with them.

    Attributes:
        errors: The relative error of each of `STATIC_QUANTITIES`, and of any modes asked for.
            It is None where it is not known.
        estimate: The error of the energy and the modes, cell by cell.
        peak: The largest stress, if the model has one.
        skipped: Whether the second solve was skipped, since the mesh is plainly too coarse.
        disagrees: Whether another order was tried, and found no equilibrium nearby.
        misplacement: The part of each error that is due to borders which the mesh does not follow.
        rebuilding: The part that is due to a shape rebuilt from facets. Refining leaves it.
        measures, fields, warnings: The summary's keys, cell fields and warnings to add.
    """

    errors: dict[str, float | None] = field(
        default_factory=lambda: dict.fromkeys(STATIC_QUANTITIES)
    )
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
    level: Level, attempt: Attempt[State], compare: bool, may_skip: bool = False
) -> Assessment:
    """Estimate an attempt's errors, mostly by solving the problem again in other ways.

    A shell is solved at another order, and an isometry, which has no `order`, on a finer mesh.

    Args:
        compare: Whether to solve at another order, if the model has one, and to find the modes at
            the last load factor.
        may_skip: Whether to skip the second solve if the model's own estimates show that the
            accuracy is not met.
    """
    model, iterate, found = level.discretisation, attempt.iterate, Assessment()
    own, options = Answer(level, iterate), level.task.options
    idle = max(abs(iterate.energy), iterate.scale) < level.model.noise(iterate.state)
    if options.refines or model.always_estimates:
        share = 0.0 if idle else _unloading_factor(level, iterate)
        estimate = _scaled(model.estimate(iterate, attempt.stages), share)
        found = Assessment(found.errors | {"energy": estimate.total}, estimate)
    has_orders = level.model.order is not None
    wanted = options.accuracy_of("displacement", "reactions")
    checks = compare and (model.other_order(level.task.gigabytes) if has_orders else wanted)
    if checks and idle:
        checks = False
        found.errors.update(displacement=0.0, reactions=0.0)
    most = options.accuracy_of("energy", "displacement", "reactions") or np.inf
    if may_skip and checks and (error := found.errors["energy"] or 0) > most:
        errors = {"energy": JUMP_SAFETY * error} if has_orders else {}
        return replace(found, errors=found.errors | errors, skipped=True)
    last = compare and attempt.parameters.t == level.task.targets[-1]
    spectra = find_modes(level, iterate) if last else {}
    if may_skip and checks and (unresolved := unresolved_modes(level, spectra)):
        return replace(_with_modes(found, level, spectra, unresolved), skipped=True)
    if checks and has_orders:
        found = _at_another_order(found, own, attempt, spectra)
    else:
        found = replace(found, peak=find_peak(model, iterate))
        found = _with_modes(found, level, spectra, mode_errors(spectra, {}, 1.0))
    if checks and not has_orders:
        found = _on_a_finer_mesh(found, own, attempt)
    if compare and found.estimate and not idle and not found.disagrees:
        found = _with_geometry_errors(found, own, attempt, spectra)
    return replace(found, warnings=(*found.warnings, *_roll_warnings(own, attempt)))


@contextmanager
def _beside(
    other: Level,
    level: Level,
    attempt: Attempt[State],
    limit: int,
    onto: Refinement | None = None,
    error: float = 0.0,
) -> Iterator[Answer | None]:
    """Open another level, and yield its equilibrium nearest to an attempt's, or None.

    Args:
        limit: The iterations after which to give up. It is doubled under contact.
        onto: The map from the attempt's mesh to the other level's, if the two differ.
        error: A guess at the relative difference in energy, which sets the tolerance.
    """
    with other:
        try:
            found = _solve_beside(
                other, level, attempt, limit if other.model.is_smooth else 2 * limit, onto, error
            )
        except (SolverError, Stopped):
            found = None
        finally:
            level.work = other.work
        yield Answer(other, found.iterate) if found else None


def _solve_beside(
    other: Level,
    level: Level,
    attempt: Attempt[State],
    limit: int,
    onto: Refinement | None,
    error: float,
) -> Attempt[State]:
    def moved(state: State) -> Stored:
        return carried(level.model.stored(state), onto) if onto else level.model.stored(state)

    if level.model.has_memory or (level.model.order and attempt.stages):
        # The answer depends on the last load step, or on stages that start from the path's state.
        position = Position(level.path, level.path.last).converted(moved)
        return other.open(other.restored(position), work=level.work).converge(attempt.parameters.t)
    other.open(other.starting(moved(attempt.state), attempt.parameters.t), work=level.work)
    if level.span:
        motion = other.discretisation.moving
        motion.hold(motion.instant(other.path.base, attempt.parameters), level.span)
        motion.set_scale(level.model.energy_scale(attempt.iterate))
    if not all(term.admits(other.path.base) for term in other.model.terms):
        other.resume_from(other.starting())
        return other.converge(attempt.parameters.t)
    if other.arc and level.path.arc:
        earlier = other.model.restored(moved(level.path.earlier))
        return other.arc.across(replace(level.path, base=other.path.base, earlier=earlier))
    # Only its distance from the first answer counts, and a step ends far inside its tolerance.
    options = level.task.options
    asked = options.accuracy_of(), options.stress_accuracy
    roughness = min(ROUGH_RESIDUAL, min(filter(None, asked), default=error**0.5 / 10))
    if not level.model.order:  # An isometry's steps are inexact, and end near the tolerance.
        roughness /= 30
    if not level.model.is_smooth:
        # The residual of contact is relative to far more than a small deflection's energy.
        roughness *= (attempt.iterate.scale / level.model.energy_scale(attempt.iterate)) ** 0.5
    start = Start(other.path.base, attempt.parameters)
    # A richer model may buckle where this one does not, which a lower order cannot show.
    examine = bool(attempt.stable) and (other.model.order or 0) >= (level.model.order or 0)
    return other.minimiser.minimise(Problem(start, roughness, examine, limit))


def _at_another_order(
    found: Assessment, own: Answer, attempt: Attempt[State], spectra: Spectra
) -> Assessment:
    """Estimate the errors from a solve on the same mesh at another order."""
    level, model = own.level, own.level.model
    order = level.discretisation.other_order(level.task.gigabytes)
    assert order and model.order
    if level.cells.global_count > SHED_CELLS and not level.arc:
        model.shed()
    other = Level(level.task.unobserved(order=order), level.cells.sheet)
    with _beside(
        other, level, attempt, ORDER_ITERATIONS, error=found.errors["energy"] or 0
    ) as theirs:
        if theirs:
            # At a crack, the worst place that a sheet can have, errors fall as order squared.
            factor = 1 / abs(1 - (model.order / order) ** 2)
            found = _order_errors(own, theirs, factor)
            others = find_modes(other, theirs.iterate, spectra) if spectra else {}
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
    if not fits or found.estimate.softness > (task.options.accuracy_of() or 0):
        return found
    refinement = refine_uniformly(level.cells.sheet)
    other = Level(task.unobserved(), refinement.fine)
    with _beside(other, level, attempt, VARIANT_ITERATIONS, refinement) as theirs:
        if not theirs:
            return found
        changes = motion_and_forces(own, theirs, refinement)
    factor = SECOND_MESH * _unloading_factor(level, own.iterate) ** 0.5
    return replace(found, errors=found.errors | {k: factor * v for k, v in changes.items()})


def _with_geometry_errors(
    found: Assessment, own: Answer, attempt: Attempt[State], spectra: Spectra
) -> Assessment:
    """Add the errors of borders that the mesh misses, and of a shape rebuilt from facets."""
    level, known = own.level, [name for name, error in found.errors.items() if error is not None]
    misplacement: Errors = {}
    rebuilding: Errors = {}

    changes, warnings = partial(_variant_changes, found, own, attempt, spectra), found.warnings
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


def _variant_changes(
    found: Assessment,
    own: Answer,
    attempt: Attempt[State],
    spectra: Spectra,
    plate: Plate,
    reshaped: Refinement | None,
) -> Errors | None:
    """Return each quantity's relative change in a variant of the plate, or None if it fails.

    Args:
        plate: The variant, which is solved on the same cells.
        reshaped: The map to those cells with another shape at rest, if the variant has one.
    """
    level = own.level
    assert found.estimate is not None
    try:
        other = Level(
            replace(level.task.unobserved(), plate=plate),
            reshaped.fine if reshaped else level.cells.sheet,
        )
        with _beside(other, level, attempt, VARIANT_ITERATIONS, reshaped) as theirs:
            if not theirs:
                return None
            loaded = _unloading_factor(level, own.iterate)
            changes = motion_and_forces(own, theirs, reshaped)
            if found.peak:
                changes["stress"] = stress_difference(own, theirs, found.peak.place)
            changes = {name: loaded**0.5 * change for name, change in changes.items()}
            energy = abs(own.iterate.energy - theirs.iterate.energy)
            changes["energy"] = loaded * energy / found.estimate.scale
            others = find_modes(other, theirs.iterate, spectra) if spectra else {}
            return changes | {k: v or 0.0 for k, v in mode_errors(spectra, others, 1.0).items()}
    except InputError:  # A support may have shrunk to nothing, or grown into another.
        return None


def _roll_warnings(own: Answer, attempt: Attempt[State]) -> list[str]:
    """Return a warning if an isometry's small error in curvature adds up along a roll."""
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


def _unloading_factor(level: Level, iterate: Iterate[State]) -> float:
    """Return the factor, at most 1, that makes errors relative to `UNLOADED` of the peak energy.

    It is below 1 only where a load history has left the sheet with less energy than that.
    """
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
    """Return the assessment with the modes added, and their errors in the cell indicators."""
    if not spectra or (estimate := found.estimate) is None:
        return found
    for kind, spectrum in spectra.items():
        if isinstance(spectrum, Spectrum) and (error := errors[MODE_KEYS[kind]]):
            shares = spectrum.roughness / total(level.cells.comm, spectrum.roughness)
            indicators = estimate.indicators + error * shares
            estimate = replace(estimate, indicators=indicators, mesh=estimate.mesh + error)
    added = mode_results(level, spectra, errors)
    return replace(found, errors=found.errors | errors, estimate=estimate, **added)


def _order_errors(own: Answer, theirs: Answer, factor: float) -> Assessment:
    """Return the errors as `factor` times the differences from another order's answer."""
    level, model, reference = own.level, own.level.discretisation, theirs.level.discretisation
    share = _unloading_factor(level, own.iterate)
    estimate = _scaled(
        model.compared_estimate(own.iterate, reference.model, theirs.iterate, factor), share
    )
    factor *= share**0.5
    peak = find_peak(
        model, own.iterate, (reference, theirs.iterate, factor) if share > LEAST_MOTION else None
    )
    changes = motion_and_forces(own, theirs, None)
    errors = {
        "energy": estimate.total,
        "displacement": factor * changes["displacement"],
        "reactions": factor * changes["reactions"],
        "stress": peak.error if peak else None,
    }
    return Assessment(errors, estimate, peak)
