"""Checks of a plate that need its mesh."""

from typing import Any

import numpy as np

from dolfinx_isometry.discretisation import measures
from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.problem import Problem
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import largest, together
from dolfinx_isometry.plate.obstacles import Obstacle, Plane, SignedDistance

TOUCHING = 1e-9  # As a part of the sheet's size.


def check_supports_apart(problem: Problem) -> None:
    """Refuse two supports on one edge."""
    with together(problem.cells.comm):
        for index, second in enumerate(problem.supports):
            for first in problem.supports[:index]:
                shared = np.isin(first.facets, second.facets)
                if shared.any():
                    x, y = first.ends[shared][0].mean(axis=0)
                    raise InputError(
                        f"two supports, on {first.support.on!r} and on {second.support.on!r}, "
                        f"hold the same edge at ({x:.6g}, {y:.6g}): give each edge one support"
                    )


def check_resolved(problem: Problem, t: float) -> None:
    """Refuse a curvature that would roll a cell up on itself."""
    cells = problem.cells
    turns = []
    if problem.curvature is not None:
        values = cells.sample(problem.curvature, cells.centres, cells.owned)
        turns.append(("the preferred curvature", np.abs(values).max(axis=(1, 2)) * cells.diameters))
    for edges, moment in problem.edge_moments:
        curvatures = np.abs(edges.at_midpoints(moment)).ravel() / problem.stiffness
        turns.append(("an edge moment", curvatures * cells.diameters[edges.owners]))
    for name, angles in turns:
        if (angle := t * largest(cells.comm, angles)) > 2 * np.pi:
            raise InputError(
                f"{name} would bend a single cell through {angle / (2 * np.pi):.2g} full "
                "turns: check its units, or refine the mesh"
            )


def check_clear(problem: Problem, state: State) -> None:
    """Refuse a start that is inside an obstacle. It may touch one."""
    cells = problem.cells
    if not problem.contacts:
        return
    points = measures.positions(problem, state, np.vstack([np.eye(3), np.full(3, 1 / 3)]))
    for index, contact in enumerate(problem.contacts):
        gaps = np.stack([contact.sample(points[:, k])[0] for k in range(4)], axis=1)
        deepest: tuple[Any, ...] = (np.inf, 0.0, 0.0)
        if gaps.size:
            at = np.unravel_index(np.nan_to_num(gaps, nan=-np.inf).argmin(), gaps.shape)
            deepest = (-np.inf if np.isnan(gaps[at]) else gaps[at], *points[at][:2])
        gap, x, y = min(cells.comm.allgather(deepest))
        name, remedy = _in_words(contact.obstacle, index)
        if gap == -np.inf:
            raise InputError(f"{name} has no finite distance at ({x:.6g}, {y:.6g})")
        if gap < -TOUCHING * cells.length:
            raise InputError(
                f"the sheet starts inside {name}, by {-gap:.3g} at ({x:.6g}, {y:.6g}): "
                f"move it clear of the sheet{remedy}"
            )


def _in_words(obstacle: Obstacle, index: int) -> tuple[str, str]:
    """An obstacle's name, and what else may be wrong with one of its kind."""
    if isinstance(obstacle, SignedDistance):
        return f"obstacles[{index}]", ", or check that its distance is negative only inside"
    if isinstance(obstacle, Plane):
        point = ", ".join(f"{value:g}" for value in obstacle.point)
        return f"the plane through ({point})", ", or check that its normal points to the free side"
    return f"the sphere about ({', '.join(f'{value:g}' for value in obstacle.centre)})", ""
