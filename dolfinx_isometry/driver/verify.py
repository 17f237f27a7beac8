"""A second solve on a refined mesh, to show how far an answer is from converged in h."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.meshes import first_path
from dolfinx_isometry.driver.solve import follow, parse_options, prepare
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.memory import check_memory
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.parallel import total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.profiling import Clock
from dolfinx_isometry.sheet import refine_uniformly
from dolfinx_isometry.solution import Solution
from dolfinx_isometry.solver.continuation.mesh import carried, on_supports
from dolfinx_isometry.solver.continuation.state import ContinuationState


def verify(
    plate: Plate, solution: Solution, *, observers: Sequence[Observer] = (), **options: Any
) -> dict[str, Any]:
    """Solve again on four times the cells, starting from the solution. Collective.

    Args:
        plate: The plate that was solved. UFL data may depend on the position alone.
        solution: Its solution.
        observers: For the second solve.
        **options: Those that `solve` was given.

    Returns:
        The refined solve's `cells`, `converged`, `reason`, `energy` and `probes`; the relative
        `energy_change`; and `probe_moves`, the distance that each probe moved.
    """
    chosen = replace(parse_options(options), steps=[solution.t], accuracy=None, max_cells=None)
    if len(chosen.probes) != len(solution.probes):
        raise InputError("verify needs the same probes that solve was given")
    comm, extensible = plate.sheet.mesh.comm, plate.material.extensible
    check_memory(comm, 4 * solution.cells, chosen.memory_limit, extensible, chosen.method)
    clock, refinement = Clock(), refine_uniformly(solution.sheet)

    def begin(level: Level) -> ContinuationState:
        names = ("coefficients", "frames", "turned", *level.problem.complete(State.flat(0)).extras)
        coarse = State.from_arrays({k: v for k, v in solution._cells.items() if k in names})
        centres = taylor.corners(solution.sheet).mean(axis=1)
        start = carried(coarse, centres, refinement, level.problem)
        return first_path(level, on_supports(start, level.problem, solution.t), thick=False)

    fine = follow(prepare(plate, refinement.fine, chosen, observers, clock), refinement.fine, begin)
    moves = np.reshape(fine.probes, (-1, 3)) - np.reshape(solution.probes, (-1, 3))
    scale = max(abs(fine.energy), abs(solution.energy))
    if any(
        z is not None for z in (plate.material.curvature, *(r.curvature for r in plate.regions))
    ):
        # A bilayer that takes the shape it prefers has no energy to compare with.
        scale = max(scale, plate.material.bending_stiffness * _bending(solution))
    return {
        "cells": fine.cells,
        "converged": fine.converged,
        "reason": fine.reason,
        "energy": fine.energy,
        "energy_change": (fine.energy - solution.energy) / scale if scale else 0.0,
        "probes": fine.probes,
        "probe_moves": np.linalg.norm(moves, axis=1).tolist(),
    }


def _bending(solution: Solution) -> float:
    """½∫|II|²."""
    areas = taylor.areas(taylor.corners(solution.sheet))
    squares = (solution._cells["second_fundamental_form"] ** 2).sum(axis=(1, 2))
    return total(solution.sheet.mesh.comm, areas * squares) / 2
