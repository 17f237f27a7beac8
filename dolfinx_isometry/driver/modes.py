"""The buckling and vibration modes that a run was asked for, and their errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dolfinx_isometry.driver.differences import Answer
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.models.discretisation import Spectrum
from dolfinx_isometry.models.koiter.inertia import check_mass
from dolfinx_isometry.parallel import total
from dolfinx_isometry.profiling import stage
from dolfinx_isometry.records import Record, percent
from dolfinx_isometry.results.warnings import LARGE_ERROR
from dolfinx_isometry.solver.minimiser import Stopped
from dolfinx_isometry.solver.system import Iterate, State

MODE_KEYS = {"buckling": "buckling_factors", "vibration": "frequencies"}
"""The summary's key for each option."""

# A mode that the mesh does not resolve has jumps of up to this many times its error.
JUMP_EXCESS = 6.0

Spectra = dict[str, Spectrum | str]
"""For each option that asks for modes, its spectrum, or the reason why none was found."""


def check_modes(level: Level) -> None:
    """Refuse modes that cannot be found."""
    model, options = level.model, level.task.options
    for kind in MODE_KEYS:
        if getattr(options, kind) and not model.body.plate.material.extensible:
            raise InputError(f"{kind} needs an extensible material: set extensible = true")
    plate = model.body.plate
    if options.vibration or options.dynamics:
        check_mass(model.body, "dynamics" if options.dynamics else "vibration")
    if options.buckling and plate.self_contact:
        raise InputError("buckling cannot take self-contact, which has no linear response")
    if options.buckling and model.body.plate.obstacles:
        raise InputError(
            "buckling cannot take an obstacle, since contact has no linear response: leave the "
            "obstacle out, or put a support in its place"
        )


def find_modes(level: Level, iterate: Iterate[State], beside: Spectra | None = None) -> Spectra:
    """Return the spectra that the options ask for, given the equilibrium at the last load.

    Args:
        beside: The spectra that these are only to be compared with.
    """
    found: Spectra = {}
    for kind in MODE_KEYS:
        if getattr(level.task.options, kind):
            try:
                other = (beside or {}).get(kind)
                found[kind] = _spectrum(
                    level, iterate, kind, None if isinstance(other, str) else other
                )
            except (SolverError, Stopped) as error:
                found[kind] = str(error)
    return found


@contextmanager
def at_zero_load(level: Level) -> Iterator[Answer]:
    """Yield the equilibrium at t = 0, on a level of its own with the same mesh."""
    with Level(level.task.unobserved(steps=[0.0], path="stable"), level.cells.sheet) as first:
        yield Answer(first, first.open(first.starting()).converge(0.0).iterate)


def _spectrum(
    level: Level, iterate: Iterate[State], kind: str, beside: Spectrum | None
) -> Spectrum:
    """Return one spectrum. Buckling is linearised about the equilibrium at t = 0."""
    if kind == "buckling" and level.model.parameters.t:
        with at_zero_load(level) as first:
            return _spectrum(first.level, first.iterate, kind, beside)
    with stage("Modes"):
        return level.discretisation.spectrum(kind, iterate, level.rigid, beside)


def mode_errors(mine: Spectra, theirs: Spectra, factor: float) -> dict[str, float | None]:
    """Return `factor` times each spectrum's largest relative difference from the other's."""
    errors: dict[str, float | None] = dict.fromkeys(MODE_KEYS[kind] for kind in mine)
    for kind, own in mine.items():
        if isinstance(own, Spectrum) and own.too_coarse:
            errors[MODE_KEYS[kind]] = 1.0
        elif isinstance(own, Spectrum) and isinstance(other := theirs.get(kind), Spectrum):
            # What only one order has found lies beyond the other's limit.
            count = max(len(own.values), len(other.values))
            low, high = np.sort(
                [each.values + [each.limit] * (count - len(each.values)) for each in (own, other)],
                axis=0,
            )
            errors[MODE_KEYS[kind]] = factor * float((1 - low / high).max(initial=0))
    return errors


def unresolved_modes(level: Level, spectra: Spectra) -> dict[str, float | None]:
    """Return the errors that the modes' jumps suggest, if some are far from the accuracy asked."""
    options, comm = level.task.options, level.cells.comm
    errors, missed = mode_errors(spectra, {}, 1.0), False
    for kind, own in spectra.items():
        if isinstance(own, Spectrum) and own.values:
            jumps = total(comm, own.roughness) / len(own.values)
            error = errors[MODE_KEYS[kind]] = min(jumps / JUMP_EXCESS, 1.0)
            missed |= error > max(options.accuracy_of(MODE_KEYS[kind]) or np.inf, LARGE_ERROR)
    return errors if missed else {}


def mode_results(level: Level, spectra: Spectra, errors: dict[str, float | None]) -> Record:
    """Return the `measures`, `fields` and `warnings` that the modes add to an assessment."""
    cells, options, warnings, notes = level.cells, level.task.options, [], list[str]()
    measures: dict[str, Any] = {"notes": notes}
    fields, (points, weights) = {}, lagrange.quadrature(2, cells.degree)
    for kind, found in spectra.items():
        name = MODE_KEYS[kind].replace("_", " ")
        if isinstance(found, str):
            warnings.append(f"The {name} could not be found: {found}.")
            continue
        measures[MODE_KEYS[kind]] = found.values
        measures |= found.measures
        notes += found.notes
        warnings += found.warnings
        for number, shape in enumerate(found.shapes, start=1):
            nodal = lagrange.evaluate(shape, lagrange.nodes(max(cells.degree, 2)))
            fields[f"{kind}_mode_{number}"] = weights @ lagrange.evaluate(shape, points)
            fields[f"{kind}_mode_{number}_nodes"] = cells.stored(nodal)
        if (error := errors[MODE_KEYS[kind]] or 0) > LARGE_ERROR and not options.accuracy_of(
            MODE_KEYS[kind]
        ):
            warnings.append(
                f"The mesh is too coarse: the error in the {name} may be {percent(error, 0)}. "
                "Set accuracy, or ask for fewer modes."
            )
    if fields and any(each.kind == "symmetry" for each in level.model.body.supports):
        notes.append("Only the modes that are symmetric about the mirrors are found.")
    factors = measures.get("buckling_factors")
    if factors and factors[0] < level.task.targets[-1] and not level.task.plate.imperfection:
        notes.append(
            f"The load is past the first buckling factor, {factors[0]:.4g}. For the factors alone, "
            "with no nonlinear path, set steps = [0]."
        )
    return {"measures": measures, "fields": fields, "warnings": tuple(warnings)}
