"""Sentences that say when an isometric answer should not be trusted, and what to change."""

from dataclasses import dataclass, replace

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.points import in_words
from dolfinx_isometry.fem.vectors import principal_values
from dolfinx_isometry.models.isometric.energy import CondensedEnergy
from dolfinx_isometry.models.isometric.frames import TaylorState
from dolfinx_isometry.models.isometric.gauges import Reading
from dolfinx_isometry.models.isometric.penalty import Stage, energy_change, is_taut, is_too_flat
from dolfinx_isometry.parallel import largest, total
from dolfinx_isometry.records import percent
from dolfinx_isometry.terms.base import Kind

# Above this Gauss share, an untightened sheet's deflection may be 10% too large.
SOFT_SHARE = 0.03
# The part of the bending energy that the last stage may move, for an error below 10%.
MOVING = 0.03
# A mesh is too coarse if a typical cell turns by more than this many radians.
COARSE_ANGLE = 0.5
# A mesh is also too coarse if the penalty on kinks holds more than this share of the energy.
KINK_SHARE = 0.08
# A state is no isometry if moved supports put more than this share of the energy in the gaps.
STRETCH_SHARE = 0.5
# The largest `Reading.stretch` with no warning. It is about twice a deflection's relative error.
STRETCH_RATIO = 0.1
# Gaps of this fraction of a cell's size mean loads far too large, probably in other units.
TORN_STRAIN = 0.2
# A held edge may miss its grown length by this share, which the gaps between cells take up.
OUTGROWN = 0.005
# Every pair of held points is compared, so only this many are sampled.
SAMPLED_SUPPORT_POINTS = 400
THE_LIMIT = (
    "That is against the limit of zero thickness. A real sheet is usually softer still: give its "
    "thickness and set extensible = true."
)
USE_AUTO = 'Use proximal-newton with penalty = "auto"'


@dataclass(frozen=True)
class Shares:
    """The penalties' shares of the elastic energy, and the strain that the gaps amount to."""

    gaps: float
    kinks: float
    strain: float


def penalty_shares(model: CondensedEnergy, state: TaylorState) -> Shares:
    """Return each penalty's share of the energy, which is what doubling its weight adds."""
    cells, penalty, values = model.cells, model.penalty, []
    eta0, eta1 = penalty.eta0, penalty.eta1
    for trial in (penalty, replace(penalty, eta0=2 * eta0), replace(penalty, eta1=2 * eta1)):
        with model.changed(penalty=trial):
            model.load(state)
            values.append(model.value(model.integrals(Kind.ISOTROPIC, Kind.QUADRATIC)))
    elastic, more_gaps, more_kinks = values
    if not elastic > 0:
        return Shares(0.0, 0.0, 0.0)
    gaps = max(more_gaps - elastic, 0.0)
    # Gaps of ε·h along edges act like a strain ε.
    strain = np.sqrt(gaps / eta0 / total(cells.comm, cells.areas / cells.diameters**2))
    return Shares(gaps / elastic, (more_kinks - elastic) / elastic, float(strain))


def overstretch(model: CondensedEnergy) -> str | None:
    """Return a warning if the supports pull two points of a convex sheet further apart."""
    cells, rows = model.cells, [np.zeros((0, 6))]
    if not model.load_scales.moves:
        return None
    if model.target.grows and (fault := _outgrown(model)):
        return fault
    # No line can grow by more than the largest principal stretch.
    stretch = largest(cells.comm, np.sqrt(principal_values(model.target.at(lagrange.nodes(3)))))
    for each in model.restraints:
        if each.directions is None and each.support is not None and each.held.trace() > 2.5:
            flat = lagrange.evaluate(cells.rest[each.owners], each.points[:, None])[:, 0]
            rows.append(np.hstack([flat, flat + each.target(model.parameters)]))
    held = np.unique(np.concatenate(cells.comm.allgather(np.concatenate(rows))), axis=0)
    if not len(held):
        return None
    held = held[np.linspace(0, len(held) - 1, min(len(held), SAMPLED_SUPPORT_POINTS)).astype(int)]
    apart = held[:, None] - held
    excess = np.linalg.norm(apart[..., 3:], axis=2) - stretch * np.linalg.norm(
        apart[..., :3], axis=2
    )
    first, second = np.unravel_index(excess.argmax(), excess.shape)
    if excess.max() <= 1e-6 * cells.length or not _is_convex(model):
        return None
    places = [in_words(held[index, : cells.dimension], 4) for index in (first, second)]
    return (
        f"No isometry satisfies the supports: they pull the points {' and '.join(places)} apart "
        f"by {excess.max():.3g}, which stretches the sheet. The energy and reactions are the "
        "penalty's, not the material's. Move the supports closer together, or set "
        "extensible = true."
    )


def _outgrown(model: CondensedEnergy) -> str | None:
    """Return a warning if a support holds an edge at another length than it has grown to."""
    cells, metrics = model.cells, model.target.at((1 - np.eye(3)) / 2)
    for held in (each for each in model.held if each.support.complete):
        edges, sides = held.edges, np.diff(held.edges.barycentric, axis=1)
        flat = (sides @ cells.chart[edges.owners])[:, 0]
        grown = np.sqrt(np.einsum("na,nab,nb->n", flat, metrics[edges.marked], flat))
        moved = held.restraints[0].target(model.parameters).reshape(-1, 2, 3)
        kept = np.linalg.norm(np.diff(cells.in_space(edges.ends) + moved, axis=1)[:, 0], axis=1)
        # A side that a support bends is longer than its chord, so only a clear miss counts.
        if (miss := total(cells.comm, np.abs(grown - kept)) / total(cells.comm, kept)) > OUTGROWN:
            return (
                f"No isometry satisfies the supports: the edge {held.support.in_words()} is held "
                f"at a length that is {miss:.1%} off its grown one. The energy and reactions are "
                "the penalty's, not the material's. Let it slide along itself, or set "
                "extensible = true."
            )
    return None


def _is_convex(model: CondensedEnergy) -> bool:
    from scipy.spatial import ConvexHull, QhullError  # Slow to import, and seldom needed.

    cells = model.cells
    points = cells.chart.reshape(-1, 2)
    try:
        points = points[ConvexHull(points).vertices]
    except (QhullError, ValueError):
        points = points[:3]
    hull = ConvexHull(np.concatenate(cells.comm.allgather(points)))
    return bool(hull.volume <= cells.area * (1 + 1e-9))


def isometry_warnings(
    model: CondensedEnergy,
    state: TaylorState,
    reading: Reading,
    stages: list[Stage],
    compared: bool,
) -> tuple[list[str], bool]:
    """Return the warnings about a state, and whether they say that it is no isometry at all.

    Args:
        compared: Whether the real sheet was solved too, which replaces the warnings of softness.
    """
    shares, found = penalty_shares(model, state), []
    if fault := overstretch(model) or _no_isometry(model, shares, stages):
        return [fault], True
    if shares.strain > 1e-2:
        found.append(
            f"Cells are apart by about {shares.strain:.0%} of their size, so the sheet stretches. "
            "Refine the mesh or raise eta0."
        )
    soft = _softness(reading.gauss_share, stages, "off" if model.target.grows else "too large")
    soft = soft or (_yielding(reading, stages) if reading.squared else [])
    found += [] if compared else [f"{sentence} {THE_LIMIT}" for sentence in soft]
    if reading.cell_angle > COARSE_ANGLE:
        found.append(
            "There are too few cells per radius of curvature: a typical one turns by "
            f"{np.degrees(reading.cell_angle):.0f} degrees. Refine the mesh."
        )
    elif reading.squared and shares.kinks > KINK_SHARE:
        found.append(
            "There are too few cells where the curvature changes: kinks between them hold "
            f"{shares.kinks:.0%} of the energy, which stiffens the sheet. Refine the mesh, and "
            "check that the supports' slopes do not contradict each other."
        )
    return found, False


def _no_isometry(model: CondensedEnergy, shares: Shares, stages: list[Stage]) -> str | None:
    if shares.strain > TORN_STRAIN:
        return (
            f"The loads tear the cells apart, by {shares.strain:.2g} times their size, so these "
            f"numbers mean nothing. Check the units: the sheet is {model.cells.length:.3g} "
            f"across, and its bending stiffness is {model.body.section.reference:.3g}."
        )
    if is_taut(stages):
        return (
            "The supports hold the sheet taut: it cannot bend this way without stretching. Its "
            "deflection and tension come from the penalty, not the material. Move a support "
            "inwards to give it slack, or set extensible = true, with its thickness."
        )
    if shares.gaps > STRETCH_SHARE and shares.strain > 1e-6 and model.load_scales.moves:
        return (
            f"The sheet is stretched or squeezed in its plane by about {shares.strain:.1g}, which "
            f"holds {shares.gaps:.0%} of the energy, so this is no isometry. "
            + ("Check" if stages else f"{USE_AUTO}, and check")
            + " that the sheet can reach its supports by bending alone."
            + " A sheet that has grown may need a small force to leave its plane."
            * model.target.grows
        )
    return None


def _yielding(reading: Reading, stages: list[Stage]) -> list[str]:
    # After the stages, what tension still stretches is too little to matter.
    if abs(reading.stretch) <= STRETCH_RATIO or (stages and reading.stretch > 0):
        return []
    return [
        f"The sheet is too soft in its plane: the gaps between cells change its length by "
        f"{abs(reading.strain):.1g}, which is {abs(reading.stretch):.2g} times what bending does. "
        f"{'Refine the mesh' if stages else USE_AUTO}."
    ]


def _softness(share: float, stages: list[Stage], how: str) -> list[str]:
    if not stages or not stages[-1].tight:
        # With two stages, tightening was tried and showed the share to be the mesh's noise.
        if share <= (2 * SOFT_SHARE if len(stages) > 1 else SOFT_SHARE):
            return []
        advice = "Refine the mesh" if stages else USE_AUTO
        if stages and is_too_flat(stages[-1]):
            advice = "It bends too little to be tightened, so this is linear plate theory's answer"
        size = "several times" if share > 5 * SOFT_SHARE else "10% or more"
        return [
            f"The sheet is too soft: its Gauss share is {share:.2g} where an isometry has 0, so "
            f"the energy and deflection may be {size} {how}. {advice}."
        ]
    moved = energy_change(*stages[-2:])
    if moved > MOVING:
        evidence = f"the last penalty stage moved the energy by {percent(moved, 0)}, and the error "
        evidence += "may be three times that"
    elif share > 3 * SOFT_SHARE:
        evidence = f"its Gauss share stays at {share:.2g} where an isometry has 0"
    else:
        return []
    return [
        f"The sheet may still be too soft: {evidence}. Allow for that in the deflections, and "
        "refine the mesh where the sheet folds."
    ]
