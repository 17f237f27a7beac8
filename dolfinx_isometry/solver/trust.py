"""Sentences that say when an answer should not be trusted, and what to change."""

from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.curvature import Curvature
from dolfinx_isometry.discretisation.problem import Problem
from dolfinx_isometry.discretisation.stretch import Stretch
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.parallel import reduce, total
from dolfinx_isometry.solver.course import Course, Stage
from dolfinx_isometry.solver.tightening import is_taut, is_too_flat, movement

SOFT_SHARE = 0.03
# The part of the bending energy that the last stage may move, for an error below 10%.
MOVING = 0.03
COARSE_ANGLE = 0.5
KINK_SHARE = 0.08
STRETCH_SHARE = 0.5
# About twice the relative error of a deflection.
STRETCH_RATIO = 0.1
TORN_STRAIN = 0.2
SAMPLED_SUPPORT_POINTS = 400
USE_AUTO = 'Use proximal-newton with penalty = "auto"'


@dataclass(frozen=True)
class Shares:
    """Parts of the elastic energy that sit in the penalties, where a true isometry has none."""

    gaps: float
    kinks: float
    strain: float


def penalty_shares(problem: Problem, state: State) -> Shares:
    """The energy is linear in each penalty, so a term's share is what doubling it adds."""
    assembler, cells = problem.assembler, problem.cells
    terms = [each for each in problem.quadratic if not each.term.linear]
    assembler.load(state, frames=False)
    eta0, eta1, in_plane = penalty = problem.penalty
    values = []
    for trial in (penalty, (2 * eta0, eta1, in_plane), (eta0, 2 * eta1, in_plane)):
        problem.set_penalty(trial)
        values.append(assembler.local_value(terms))
    problem.set_penalty(penalty)
    elastic, more_gaps, more_kinks = reduce(cells.comm, values)
    if not elastic > 0:
        return Shares(0.0, 0.0, 0.0)
    gaps = max(more_gaps - elastic, 0.0)
    # Gaps of ε·h along edges act like a strain ε.
    strain = np.sqrt(gaps / eta0 / total(cells.comm, cells.areas / cells.diameters**2))
    return Shares(gaps / elastic, (more_kinks - elastic) / elastic, float(strain))


def overstretch(problem: Problem) -> str | None:
    """A sentence if supports on a convex sheet are further apart than the sheet is long."""
    cells, rows = problem.cells, [np.zeros((0, 6))]
    if not problem.moves_supports():
        return None
    for edges in problem.supports:
        for points in (edges.ends[:, 0], edges.ends[:, 1]):
            flat = np.insert(points, 2, 0.0, axis=1)
            rows.append(np.hstack([flat, flat + edges.moved(points, problem.t)]))
    held = np.unique(np.concatenate(cells.comm.allgather(np.concatenate(rows))), axis=0)
    held = held[np.linspace(0, len(held) - 1, min(len(held), SAMPLED_SUPPORT_POINTS)).astype(int)]
    apart = held[:, None] - held
    excess = np.linalg.norm(apart[..., 3:], axis=2) - np.linalg.norm(apart[..., :3], axis=2)
    first, second = np.unravel_index(excess.argmax(), excess.shape)
    if excess.max() <= 1e-6 * cells.length or not _is_convex(problem):
        return None
    places = [f"({held[index, 0]:.4g}, {held[index, 1]:.4g})" for index in (first, second)]
    return (
        f"No isometry satisfies the supports: they pull the points {' and '.join(places)} apart "
        f"by {excess.max():.3g}, which stretches the sheet. The energy and reactions are the "
        "penalty's, not the material's. Move the supports closer together."
    )


def _is_convex(problem: Problem) -> bool:
    from scipy.spatial import ConvexHull, QhullError  # Slow to import, and seldom needed.

    cells = problem.cells
    points = taylor.corners(cells.sheet).reshape(-1, 2)
    try:
        points = points[ConvexHull(points).vertices]
    except (QhullError, ValueError):
        points = points[:3]
    hull = ConvexHull(np.concatenate(cells.comm.allgather(points)))
    return bool(hull.volume <= cells.area * (1 + 1e-9))


def accuracy_warnings(
    problem: Problem, state: State, curvature: Curvature, stretch: Stretch, course: Course
) -> list[str]:
    """One sentence if the state is no isometry at all, and otherwise one for each doubt."""
    stages, shares = course.stages, penalty_shares(problem, state)
    if fault := overstretch(problem) or _no_isometry(problem, shares, stages):
        return [fault]
    found = _idle_loads(problem) + course.notes
    if shares.strain > 1e-2:
        found.append(
            f"Cells are apart by about {shares.strain:.0%} of their size, so the sheet stretches. "
            "Refine the mesh or raise eta0."
        )
    soft = _softness(curvature.gauss_share, stages)
    found += soft or (_yielding(stretch, stages) if curvature.squared else [])
    if curvature.cell_angle > COARSE_ANGLE:
        found.append(
            "There are too few cells per radius of curvature: a typical one turns by "
            f"{np.degrees(curvature.cell_angle):.0f} degrees. Refine the mesh."
        )
    elif curvature.squared and shares.kinks > KINK_SHARE:
        found.append(
            "There are too few cells where the curvature changes: kinks between them hold "
            f"{shares.kinks:.0%} of the energy, which stiffens the sheet. Refine the mesh, and "
            "check that the supports' slopes do not contradict each other."
        )
    return found


def _idle_loads(problem: Problem) -> list[str]:
    found = []
    for kind, loads in (("force", problem.edge_forces), ("moment", problem.edge_moments)):
        held = [edges.facets for edges in problem.supports if edges.clamped or kind == "force"]
        for edges, _ in loads:
            if not total(problem.cells.comm, ~np.isin(edges.facets, np.concatenate([[], *held]))):
                found.append(
                    f"The edge {kind} around ({edges.centre[0]:.4g}, {edges.centre[1]:.4g}) goes "
                    "straight into a support, and cannot bend the sheet. Put it on a free edge."
                )
    return found


def _no_isometry(problem: Problem, shares: Shares, stages: list[Stage]) -> str | None:
    if shares.strain > TORN_STRAIN:
        return (
            f"The loads tear the cells apart, by {shares.strain:.2g} times their size, so these "
            f"numbers mean nothing. Check the units: the sheet is {problem.cells.length:.3g} "
            f"across, and its bending stiffness is {problem.stiffness:.3g}."
        )
    if is_taut(stages):
        return (
            "The supports hold the sheet taut: it cannot bend this way without stretching. Its "
            "deflection and tension come from the penalty, not the material. Move a support "
            "inwards to give it slack, or use a model that can stretch."
        )
    if shares.gaps > STRETCH_SHARE and shares.strain > 1e-6 and problem.moves_supports():
        return (
            f"The sheet is stretched or squeezed in its plane by about {shares.strain:.1g}, which "
            f"holds {shares.gaps:.0%} of the energy, so this is no isometry. "
            + ("Check" if stages else f"{USE_AUTO}, and check")
            + " that the sheet can reach its supports by bending alone."
        )
    return None


def _yielding(stretch: Stretch, stages: list[Stage]) -> list[str]:
    # After the stages, what tension still stretches is too little to matter.
    if abs(stretch.ratio) <= STRETCH_RATIO or (stages and stretch.ratio > 0):
        return []
    return [
        f"The sheet is too soft in its plane: the gaps between cells change its length by "
        f"{abs(stretch.strain):.1g}, which is {abs(stretch.ratio):.2g} times what bending does. "
        f"{'Refine the mesh' if stages else USE_AUTO}."
    ]


def _softness(share: float, stages: list[Stage]) -> list[str]:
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
            f"the energy and deflection may be {size} too large. {advice}."
        ]
    moved = movement(*stages[-2:])
    if moved > MOVING:
        doubt = f"the last penalty stage moved the energy by {moved:.0%}, and the error may be "
        doubt += "three times that"
    elif share > 3 * SOFT_SHARE:
        doubt = f"its Gauss share stays at {share:.2g} where an isometry has 0"
    else:
        return []
    return [
        f"The sheet may still be too soft: {doubt}. Allow for that in the deflections, and refine "
        "the mesh where the sheet folds."
    ]
