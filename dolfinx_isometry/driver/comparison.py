"""How far an answer may be from the truth, judged by a solve at another order on the same mesh."""

from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.modes import KEYS, Spectra, described, find_modes, mode_errors
from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.models.base import Iterate
from dolfinx_isometry.models.solvable import Estimate
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.results.peak import Peak, find_peak
from dolfinx_isometry.results.reactions import reactions, term_forces
from dolfinx_isometry.solver.contact import LEAST_GAP
from dolfinx_isometry.solver.iteration import Stopped
from dolfinx_isometry.solver.journal import Attempt
from dolfinx_isometry.solver.modes import Spectrum
from dolfinx_isometry.solver.pose import sliding_ways

QUANTITIES = ("energy", "displacement", "reactions", "stress")
# From so near a start, Newton's method needs a few iterations. If not, the orders disagree.
MOST_ITERATIONS = 12
# A deflection below this part of the largest displacement is noise.
FLAT = 1e-6
# A prestressed sheet that is held all round moves only by the mesh's error. So a displacement is
# taken to be at least this part of what would release the strain.
HELD = 0.1
# And at least this part of the size, since rounding moves a sheet that has no load.
STILL = 1e-10
# Errors are relative to at least this part of the most energy that a load history has had.
UNLOADED = 1e-2
# Another order finds about this many times the model's own estimate.
UNCHECKED = 2.0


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
        measures, fields, warnings: What it adds to the solution.
    """

    errors: dict[str, float | None] = field(default_factory=lambda: dict.fromkeys(QUANTITIES))
    estimate: Estimate | None = None
    peak: Peak | None = None
    skipped: bool = False
    disagrees: bool = False
    measures: dict[str, Any] = field(default_factory=dict)
    fields: dict[str, Array] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def assess(level: Level, attempt: Attempt, compare: bool, skip_above: float = np.inf) -> Assessment:
    """Estimate an attempt's errors.

    Args:
        compare: Whether to solve at another order, if the model has one, and to find the modes at
            the last load factor.
        skip_above: The model's own estimate beyond which that is not worth it.
    """
    model, iterate, found = level.model, attempt.iterate, Assessment()
    assert iterate is not None
    idle = max(abs(iterate.energy), iterate.scale) < _contact_noise(level, iterate)
    if level.task.options.refines or model.always_estimates:
        share = 0.0 if idle else _loaded(level, iterate)
        estimate = _scaled(model.estimate(iterate, level.journal.stages), share)
        found = Assessment(found.errors | {"energy": estimate.total}, estimate)
    order = model.other_order(level.task.gigabytes) if compare else None
    if order and idle:
        order = None
        found.errors.update(displacement=0.0, reactions=0.0)
    if order and (own := found.errors["energy"] or 0) > skip_above:
        return replace(found, errors=found.errors | {"energy": UNCHECKED * own}, skipped=True)
    last = compare and attempt.parameters.t == level.task.targets[-1]
    spectra = find_modes(level, iterate) if last else {}
    if order:
        with closing(other := Level(level.task.unseen(order=order), level.cells.sheet)):
            if (theirs := _solved(other, level, attempt)) is not None:
                # At a crack, the worst place that a sheet can have, errors fall as order squared.
                factor = 1 / abs(1 - ((model.order or 0) / order) ** 2)
                found = _compared(level, iterate, other, theirs, factor)
                others = find_modes(other, theirs) if spectra else {}
                return _with_modes(found, level, spectra, mode_errors(spectra, others, factor))
        # How far a higher order had fallen when it was stopped is the least that the error can be.
        lowest = min((row.energy for row in other.journal.history), default=np.inf)
        fall = iterate.energy - lowest / model.body.section.reference
        if order > (model.order or 0):
            least = fall / level.solver.method.energy_scale(iterate)
            found.errors["energy"] = max(found.errors["energy"] or 0, least)
    found = replace(found, peak=find_peak(model, iterate), disagrees=bool(order))
    return _with_modes(found, level, spectra, mode_errors(spectra, {}, 1.0))


def _contact_noise(level: Level, iterate: Iterate) -> float:
    """The work of contact over a gap that counts as none. A sheet that only touches has less."""
    if not (barrier := level.model.barrier):
        return 0.0
    return LEAST_GAP * level.cells.length * total(level.cells.comm, barrier.pushes(iterate.state))


def _loaded(level: Level, iterate: Iterate) -> float:
    """1, or if a load history has unloaded the sheet, its energy over the least that counts."""
    model = level.model
    if not model.body.loading.is_history:
        return 1.0
    most = max((abs(row.energy) for row in level.journal.history if row.residual < 0.1), default=0)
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


def _solved(other: Level, level: Level, attempt: Attempt) -> Iterate | None:
    try:
        limit = MOST_ITERATIONS * (1 + bool(other.model.barrier))
        return other.solve_beside(level, attempt, limit)
    except (SolverError, Stopped):
        return None
    finally:
        level.model.newton_steps, level.model.factor.factorisations = other.work


def _compared(
    level: Level, mine: Iterate, other: Level, theirs: Iterate, factor: float
) -> Assessment:
    model, rival = level.model, other.model
    share = _loaded(level, mine)
    estimate = _scaled(model.compared_estimate(mine, rival, theirs, factor), share)
    factor *= share**0.5
    peak = find_peak(model, mine, (rival, theirs, factor) if share > STILL else None)
    size, displacement = _displacement_error(level, mine, other, theirs)
    forces = _reaction_error(level, mine, other, theirs, size)
    errors = {
        "energy": estimate.total,
        "displacement": factor * displacement,
        "reactions": factor * max(forces, level.load_error(other)),
        "stress": peak.error if peak else None,
    }
    return Assessment(errors, estimate, peak)


def _displacement_error(
    level: Level, mine: Iterate, other: Level, theirs: Iterate
) -> tuple[float, float]:
    """The largest displacement, and the relative difference in its cell and in the probes'.

    The part along the normal is also judged alone, since a motion in the sheet can be far larger.
    """
    cells, comm, points = level.cells, level.cells.comm, lagrange.nodes(4)
    own, others = (
        lagrange.evaluate(each.model.shape(it.state), points)
        for each, it in ((level, mine), (other, theirs))
    )
    slide = reduce(comm, cells.areas @ (own - others).mean(axis=1)) / cells.area
    others = others + slide @ sliding_ways(level.model, mine.state)
    # A sheet that only lies on an obstacle is lifted by no more than the barrier's gap.
    resolved, whole, worst = cells.length * 1e-2 * bool(level.model.barrier), 0.0, 0.0
    strain = total(comm, cells.areas * level.model.defects(mine)) / cells.area / 2
    for part, least in ((np.eye(3), max(HELD * strain, STILL)), (cells.axes[:, :, 2:], STILL)):
        mine_sizes, their_sizes, differences = (
            np.linalg.norm(each @ part, axis=2).max(axis=1) for each in (own, others, own - others)
        )
        most = largest(comm, sizes := np.maximum(mine_sizes, their_sizes))
        whole = max(whole, size := max(most, least * cells.length))
        if size > FLAT * max(whole, resolved):
            chosen = np.union1d(np.flatnonzero(sizes >= most * (1 - 1e-6)), level.probes.owners)
            worst = max(worst, largest(comm, differences[chosen]) / size)
    return whole, worst


def _reaction_error(
    level: Level, mine: Iterate, other: Level, theirs: Iterate, size: float
) -> float:
    """Relative to the largest, or to the force that the energy suggests if all are near zero."""

    def loads(each: Level, iterate: Iterate) -> Array:
        model = each.model
        found: Any = [[one["force"], one["moment"]] for one in reactions(model, iterate)]
        forces = [force for kind in term_forces(model, iterate.state).values() for force in kind]
        forces += model.barrier.measures(iterate.state)["obstacle_forces"] if model.barrier else []
        found += [[force, [0, 0, 0]] for force in forces]
        return np.reshape(found, (-1, 2, 3)) / [[1], [level.cells.length]]

    own, others, model = loads(level, mine), loads(other, theirs), level.model
    natural = level.solver.method.energy_scale(mine)
    if model.barrier:  # The solver's scale then dwarfs the energy of a small deflection.
        natural = min(natural, mine.scale + _contact_noise(level, mine))
    natural *= model.body.section.reference
    scale = max(np.linalg.norm(own, axis=2).max(initial=0), natural / (size or level.cells.length))
    return float(np.linalg.norm(own - others, axis=2).max(initial=0) / scale)
