"""Writes the warnings that say when an answer should not be trusted, and what to change."""

from collections.abc import Mapping, Sequence

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem.data import present
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.models.rigid.pose import sliding_ways
from dolfinx_isometry.parallel import largest, reduce
from dolfinx_isometry.plate.dynamics import SUDDEN
from dolfinx_isometry.plate.model import Plate, has_masses
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.plate.ramps import Ramp
from dolfinx_isometry.records import Record, SolutionData, percent
from dolfinx_isometry.results.flaps import fold_angles
from dolfinx_isometry.results.peak import Peak
from dolfinx_isometry.sheet import outline_error
from dolfinx_isometry.sheet.meshes import surface
from dolfinx_isometry.sheet.meshes.model import details_of
from dolfinx_isometry.sheet.selection.selectors import is_cells_or_edges, selects_cells
from dolfinx_isometry.solver.method import Method
from dolfinx_isometry.solver.minimiser import Attempt
from dolfinx_isometry.solver.path import LoadPath
from dolfinx_isometry.solver.snaps import FAR, NOTHING, motion
from dolfinx_isometry.solver.system import S
from dolfinx_isometry.terms.body import Body

# An obstacle that enters the sheet by this fraction of its size would show in a picture.
DEEP_PENETRATION = 5e-3
# A sheet that is free to slide has slipped if it is entered by this fraction of its displacement.
SLIPPED = 0.01
# A larger error in the energy or the displacement is more than engineering work usually allows.
LARGE_ERROR = 0.05
# Neighbouring cells that meet at more than this many degrees do not resolve the bend between them.
SHARP = 60.0
# A crease counts as reversed, or past 180°, only by more than this, so that noise does not warn.
CLEAR_FOLD = np.radians(2)
# A peak stress that changes by this much between two orders is at a strong singularity.
STRONG_GROWTH = 0.15
# Loads that would strain a sheet by the first of these, if they pulled straight on it, are beyond
# any elastic solid. At the second they are beyond the solver too.
ABSURD_STRAIN, HOPELESS_STRAIN = 1.0, 1e3
# With no thickness, the load is judged by force·L³/D. This is ABSURD_STRAIN at L/t = 10⁶.
ABSURD_LOAD = 1e13
ORDERS_DISAGREE = (
    "Another order found no equilibrium near this one, so the errors may be larger than estimated. "
    "The mesh may be too coarse for wrinkles or folds: set accuracy."
)


def units_warnings(model: Model[S]) -> list[str]:
    """Warn of loads so large that the units are probably wrong, and refuse hopeless ones."""
    section, length, load = model.body.section, model.cells.length, model.load_scales.force
    strain = load * length**3 / ABSURD_LOAD
    if section.has_thickness:
        strain = load * length * -largest(model.comm, -1 / (section.moduli * section.stiffness))
    sentence = (
        f"loads are out of all proportion to the sheet, which is {length:.3g} across and has a "
        f"bending stiffness of {section.reference:.3g}. Check the units: a modulus in GPa or MPa "
        "with lengths in metres is the usual cause"
    )
    if not strain < HOPELESS_STRAIN:
        raise InputError(f"the {sentence}")
    return [f"The {sentence}."] * bool(strain > ABSURD_STRAIN)


def ramp_warnings(model: Model[S]) -> list[str]:
    """Warn of ramps that turn after the run has ended, or that scale no load."""
    plate, found = model.body.plate, []
    for ramp in () if model.options.dynamics else model.ramps:
        ramp.refuse_jumps()
    late = [t for ramp in model.body.loading.ramps for t in ramp.corners if t >= 1]
    if late and model.options.path != "arc-length":
        found.append(
            f"A ramp turns at t = {min(late):g}, but a run ends at t = 1. Fit the whole history "
            "between 0 and 1."
        )
    loads = plate.force, plate.pressure, plate.temperature
    if (
        plate.ramp is not None
        and plate.ramp is not SUDDEN
        and plate.gravity is None
        and not any(map(present, loads))
    ):
        found.append(
            "The load's ramp does nothing, since there is no force, pressure, gravity or "
            "temperature. Supports, obstacles and other loads each have their own ramp."
        )
    return found


def assumptions(plate: Plate) -> list[str]:
    """Return notes on defaults of the material and the loads that the user may not have meant."""
    materials = plate.materials
    layers, found = [layer for each in materials for layer in each.stack], []
    if present(plate.temperature) and any(layer.expansion is None for layer in layers):
        found.append("A layer or a region has no expansion, and so does not feel the temperature.")
    if has_masses(plate.masses, plate.rigid_parts) and not any(each.density for each in layers):
        found.append("The sheet has no density, so only the added masses have weight and inertia.")
    selectors = {f"rigid part {index}": each.on for index, each in enumerate(plate.rigid_parts)}
    selectors |= {
        f"mass {index}": each.on for index, each in enumerate(plate.masses) if each.on is not None
    }
    for name, selector in selectors.items():
        if is_cells_or_edges(selector):
            kind = "cells" if selects_cells(plate.sheet, selector) else "edges"
            found.append(f"The selector of {name} is taken to pick {kind}.")
    grained = any(np.ndim(layer.youngs_modulus) for layer in layers)
    if grained and plate.material.axis is None and surface.plane_normal(plate.sheet) is None:
        found.append(
            "The layers' degrees count from x, projected onto the surface. Set the material's axis "
            "to count from another direction, such as that of a tube."
        )
    if present(plate.pressure) and details_of(plate.sheet).surface.junction_length:
        found.append(
            "The pressure acts on every cell, so it also pushes ribs and webs sideways. To press "
            "on the skin alone, give it in an [[area_load]] on the skin's cells."
        )
    return found


def sharpest_kink(model: Model[S], state: S) -> tuple[float, str]:
    """Return the largest angle between cells away from creases, in degrees, and its place."""
    angles = np.append(model.kinks(state).max(axis=1), 0.0)
    places = np.vstack([model.cells.centres, [0] * model.cells.dimension])
    angle, *place = max(model.comm.allgather((angles.max(), *places[angles.argmax()])))
    return float(np.degrees(angle)), in_words(np.array(place))


def crease_warnings(model: Model[S], state: S) -> tuple[list[str], bool]:
    """Warn of creases that are folded the wrong way or past 180°, and say if any is past."""
    body, cells, found, past = model.body, model.cells, list[str](), False
    if not body.folds:
        return found, past
    folds, meshed = fold_angles(cells, state)
    for crease, edges in zip(body.plate.creases, body.folds, strict=True):
        angle = float(edges.mean((folds + meshed)[edges.marked]))
        where = f"The crease on {crease.on!r}, around {in_words(edges.centre)}, is folded"
        if abs(angle) > np.pi + CLEAR_FOLD:
            found.append(
                f"{where} by {np.degrees(angle):.0f} degrees, so its sides pass through each other."
            )
            past = True
        elif (
            crease.stiffness
            and Ramp.of(crease.ramp)(model.parameters.t) > 0
            and largest(model.comm, -np.sign(crease.degrees) * folds[edges.marked]) > CLEAR_FOLD
        ):
            kinds = ("mountain", "valley")[:: 1 if crease.degrees < 0 else -1]
            found.append(
                f"{where} the other way, in part or whole: it is a {kinds[0]} that has become a "
                f"{kinds[1]}."
            )
    return found, past


def shape_warnings(
    model: Model[S],
    state: S,
    solution: SolutionData,
    kink: tuple[float, str],
    crossing: list[float] | None,
) -> list[str]:
    """Warn of kinks, and of a sheet that enters an obstacle or passes through itself."""
    found = []
    if kink[0] > SHARP:
        found.append(f"Cells meet at {kink[0]:.0f} degrees at {kink[1]}. Refine the mesh there.")
    if (depth := solution.penetration) and depth > DEEP_PENETRATION * model.cells.length:
        found.append(
            f"The sheet enters an obstacle by {depth:.2g} between the points where contact is "
            "imposed. Refine the mesh where it touches."
        )
    rounded = any(normal is None for normal in model.load_scales.walls)
    slipped = (depth or 0) > SLIPPED * largest(model.comm, np.abs(state.nodes))
    if rounded and slipped and sliding_ways(model, state).any():
        found.append(
            "Nothing stops the sheet sliding over its obstacles, so it slips until they lie "
            "between the points where contact is imposed, and the forces are too low. Hold it "
            "along its surface, with a pin or a mirror."
        )
    if crossing:
        place = in_words(np.array(crossing[: model.cells.dimension]))
        advice = (
            "Refine the mesh there"
            if model.body.plate.self_contact
            else "To stop that, set self = true in [contact]"
        )
        advice += ", with an extensible material" * (not model.body.plate.material.extensible)
        found.append(f"The sheet passes through itself at {place}. {advice}.")
    return found


def saddle_warnings(method: Method[S], stable: bool | None) -> list[str]:
    """Warn if a path of stable states has ended on an unstable one."""
    if stable is not False or method.options.path != "stable":
        return []
    advice = "Add a small force" if method.leaves_saddles else "Use proximal-newton"
    return [f"The state is unstable: a saddle, not a minimum. {advice} to leave it."]


def snap_warnings(model: Model[S], path: LoadPath[S], attempt: Attempt[S]) -> list[str]:
    """Warn of the snaps so far, and of a load path that may differ from the real sheet's."""
    found = _snap_sentences(path.snaps)
    # A model's stages start from the path's state, and never lead back into the path. Without a
    # load history the path has a soft penalty, which may snap where the answer would not.
    staged = bool(attempt.stages) and not model.body.plate.material.extensible
    strays = staged and bool(path.snaps)
    if staged and model.body.loading.is_history:
        apart = motion(model, attempt.state.nodes - path.base.nodes)
        strays = apart > FAR * motion(model, attempt.state.nodes) + NOTHING * model.cells.length
    return (
        found
        + [
            "The load path has a softer penalty than the answer, so it may snap early or forget "
            "the sheet's history. Set extensible = true, or a firm penalty such as [1e5, 100]."
        ]
        * strays
    )


def _snap_sentences(snaps: Sequence[list[float]]) -> list[str]:
    places = [
        f"between t = {before:.4g} and {after:.4g}"
        if before < after
        else f"while the loads at t = {after:.4g} were applied"
        for before, after in snaps[:4]
    ]
    more = f", and {len(snaps) - 4} more times" * (len(snaps) > 4)
    return [
        f"The sheet snapped to another stable state {', and '.join(places)}{more}. "
        'path = "arc-length" follows an extensible sheet through that.'
    ] * bool(snaps)


def peak_warnings(peak: Peak | None) -> list[str]:
    """Warn if the peak stress is at a singular point, has a large error, or hides a larger one."""
    if peak and peak.left_out:
        stress, place = peak.left_out
        return [
            f"max_stress is {peak.stress:.4g}, but leaves out a larger stress: {stress:.4g} at "
            f"{in_words(np.array(place), 4)}, on this mesh. That is within "
            f"{peak.singular_radius:.3g} of a corner, a pin or a point load, where the stress has "
            "no limit. If it matters there, model the corner's radius or the load's patch."
        ]
    if peak and peak.unsure:
        return [
            f"max_stress, at {in_words(np.array(peak.place), 4)}, may be off by "
            f"{percent(peak.error or 0, 0)}. If you need the stress, set stress_accuracy."
        ]
    if peak is None or peak.growth < STRONG_GROWTH:
        return []
    return [
        f"max_stress is at {in_words(np.array(peak.place))}, a singular point, where it has no "
        "limit as the mesh is refined. Set stress_accuracy for the peak away from such points."
    ]


def kink_warnings(peak: Peak | None) -> list[str]:
    """Warn if some singular points come from rebuilding a curve, and are not the sheet's own."""
    return [
        f"The curve that was rebuilt from the vertices has slight kinks, as at "
        f"{in_words(np.array(place), 4)}. They are listed as singular points, and the stress near "
        "them is not that of the smooth curve. Mesh it with second-order cells."
        for place in (peak.kinks[:1] if peak else [])
    ]


def is_pinned_polygon(body: Body) -> bool:
    """Return whether a flat plate is pinned along a polygon that seems to stand for a curve.

    Such a plate does not tend to the curved one as it gains sides, which is Babuška's paradox.
    """
    if (plane := body.cells.plane) is None or not outline_error(body.cells.sheet)[1]:
        return False
    for support in body.supports:
        if support.kind == "pin" and support.edges and (support.held @ plane[:, 2]).any():
            x, y = (support.edges.normals @ plane[:, :2])[~support.edges.interior].T
            # The shift keeps rounding from splitting a straight edge between two degrees.
            degrees = np.floor(np.degrees(np.arctan2(y, x)) + 0.437).astype(int) % 360
            if np.count_nonzero(reduce(body.cells.comm, np.bincount(degrees, minlength=360))) > 4:
                return True
    return False


def error_warnings(body: Body, errors: Mapping[str, float | None], options: Options) -> list[str]:
    """Warn of a mesh that is too coarse, or whose outline is."""
    name = max(("energy", "displacement"), key=lambda each: errors.get(each) or 0)
    found, accuracy = [], options.accuracy_of()
    if (error := errors.get(name) or 0) > max(LARGE_ERROR, options.accuracy_of(name) or 0):
        found.append(
            f"The mesh is too coarse: the error in the {name} may be {percent(error, 0)}. "
            "Set accuracy, or refine the mesh where the field `error` is large."
        )
    if accuracy and is_pinned_polygon(body):
        found.append(
            "A pinned edge seems to be a polygon that stands for a curve. Its corners act as "
            "clamps, however many there are, so refining makes the sheet too stiff and its "
            "stress too high. Mesh it with second-order cells, set smooth = true for a mesh of "
            "your own, or leave accuracy out."
        )
    elif accuracy and (error := 3 * outline_error(body.cells.sheet)[1]) > accuracy:
        found.append(
            "The outline seems to be a polygon that stands for a curve. Refinement keeps that "
            f"polygon, whose own error may be {error:.2%}, more than the accuracy asked for. Mesh "
            "the outline more finely or with second-order cells, or set smooth = true for a mesh "
            "of your own."
        )
    return found


def unused_options(model: Model[S]) -> list[str]:
    """Warn of PETSc options that were never read."""
    unused = sorted(set(model.options.petsc_options) - model.factor.used_options)
    sentence = f"PETSc did not use the options {', '.join(unused)}. Check their spelling."
    return [sentence] * bool(unused)


def of_earlier_steps(
    steps: list[Record], known: list[str], snaps: Sequence[list[float]]
) -> list[str]:
    """Return a pointer to those warnings of earlier steps that are not among the `known`."""
    # The present list of snaps has the earlier ones in it.
    known = known + [each for count in range(len(snaps)) for each in _snap_sentences(snaps[:count])]
    others = ([each for each in step["warnings"] if each not in known] for step in steps)
    doubtful = [(step["t"], own[0]) for step, own in zip(steps, others, strict=True) if own]
    return [
        f"{len(doubtful)} earlier load step(s) have warnings, under `steps`. At t = {t:.4g}: {text}"
        for t, text in doubtful[-1:]
    ]
