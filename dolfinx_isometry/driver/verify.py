"""A second solve on a refined mesh, to show how far an answer is from converged in h."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dolfinx_isometry.driver.imperfection import with_imperfection
from dolfinx_isometry.driver.solve import parse_options
from dolfinx_isometry.driver.steps import follow
from dolfinx_isometry.driver.task import Task
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.transfer import carried
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.parallel import total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock
from dolfinx_isometry.records import Log, Record
from dolfinx_isometry.sheet import refine_uniformly
from dolfinx_isometry.solution import Solution
from dolfinx_isometry.terms.material.thickness import nominal_materials


def verify(
    plate: Plate, solution: Solution, *, observers: Sequence[Observer] = (), **options: object
) -> Record:
    """Solve again on four times the cells, starting from the solution. Collective.

    Args:
        plate: The plate that was solved.
        solution: Its solution.
        observers: The observers of the second solve.
        **options: The options that `solve` was given.

    Returns:
        The refined solve's `cells`, `converged`, `reason`, `energy` and `probes`; the relative
        `energy_change`; and `probe_moves`, the distance that each probe moved.
    """
    chosen = parse_options(options)
    chosen = chosen.changed(steps=[solution.t], order=chosen.order or solution.order)
    if len(chosen.probes) != len(solution.probes):
        raise InputError("verify needs the same probes that solve was given")
    task = with_imperfection(refined_task(plate, chosen, solution.cells, observers))
    refinement = refine_uniformly(solution.sheet)
    arrays = carried(solution._cells, refinement)
    fine = follow(task, refinement.fine, lambda level: (level.starting(arrays, solution.t), Log()))
    moves = np.reshape(fine.probes, (-1, 3)) - np.reshape(solution.probes, (-1, 3))
    scale = max(abs(fine.energy), abs(solution.energy))
    if any(
        z is not None for z in (plate.material.curvature, *(r.curvature for r in plate.regions))
    ):
        # A bilayer that takes the shape it prefers has no energy to compare with.
        scale = max(scale, nominal_materials(plate)[0].bending_stiffness * _bending(solution))
    return {
        "cells": fine.cells,
        "converged": fine.converged,
        "reason": fine.reason,
        "energy": fine.energy,
        "energy_change": (fine.energy - solution.energy) / scale if scale else 0.0,
        "probes": fine.probes,
        "probe_moves": np.linalg.norm(moves, axis=1).tolist(),
    }


def refined_task(
    plate: Plate, options: Options, cells: int, observers: Sequence[Observer] = ()
) -> Task:
    """Return the task for four times these cells, or refuse it if it will not fit in memory."""
    if options.dynamics:
        raise InputError("verify checks an equilibrium: with dynamics, set accuracy instead")
    options = options.changed(accuracy=None, stress_accuracy=None, max_cells=None)
    return replace(Task.of(plate, options, 4 * cells, Clock()), observers=observers, compares=False)


def _bending(solution: Solution) -> float:
    """Return the bending energy ½∫|II|², over D."""
    areas = Cells(solution.sheet).areas
    squares = (solution._cells["second_fundamental_form"] ** 2).sum(axis=(1, 2))
    return total(solution.sheet.mesh.comm, areas * squares) / 2
