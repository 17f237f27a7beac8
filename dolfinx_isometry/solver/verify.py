"""A second solve on a refined mesh, to show how far an answer is from converged in h."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import ufl

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.memory import check_memory
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.sheet import Sheet, refine_with_parents
from dolfinx_isometry.solution import Solution
from dolfinx_isometry.solver.run import parse_options, run


def verify(
    plate: Plate, solution: Solution, *, observers: Sequence[Observer] = (), **options: Any
) -> dict[str, Any]:
    """Solve again on four times the cells, starting from the solution. Collective.

    Args:
        plate: The plate that was solved. Its data must be numbers or callables.
        solution: Its solution.
        observers: For the second solve.
        **options: Those that `solve` was given.

    Returns:
        The refined solve's `cells`, `converged`, `reason`, `energy` and `probes`; the relative
        `energy_change`; and `probe_moves`, the distance that each probe moved.
    """
    chosen = replace(parse_options(options), steps=[solution.t])
    if len(chosen.probes) != len(solution.probes):
        raise InputError("verify needs the same probes that solve was given")
    parts = (plate, plate.material, *plate.supports, *plate.edge_loads)
    if any(isinstance(v, ufl.core.expr.Expr) for part in parts for v in vars(part).values()):
        raise InputError("verify cannot move UFL data to the refined mesh: give it as callables")
    check_memory(plate.sheet.mesh.comm, 4 * solution.cells, chosen.memory_limit)
    sheet, parents = refine_with_parents(plate.sheet)
    start = _prolong(solution, sheet, parents, len(plate.obstacles))
    fine = run(replace(plate, sheet=sheet), chosen, start=start, observers=observers)
    moves = np.reshape(fine.probes, (-1, 3)) - np.reshape(solution.probes, (-1, 3))
    scale = max(abs(fine.energy), abs(solution.energy))
    if plate.material.curvature is not None:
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


def _prolong(solution: Solution, sheet: Sheet, parents: Array, obstacles: int) -> State:
    """The coarse quadratics about the fine barycentres, with the nearest isometric slopes."""
    coarse = solution._cells["coefficients"][parents]
    centres = taylor.corners(solution.sheet).mean(axis=1)[parents]
    offsets = taylor.corners(sheet).mean(axis=1) - centres
    coefficients = coarse.copy()
    coefficients[:, 0] = np.einsum("na,nai->ni", taylor.basis(offsets), coarse)
    slopes = np.einsum("nabi,nb->nai", coarse[:, [[3, 4], [4, 5]]], offsets)
    frames = taylor.nearest_frames(coarse[:, taylor.GRADIENT] + slopes + taylor.FLAT_GRADIENT)
    coefficients[:, taylor.GRADIENT] = frames.transpose(0, 2, 1)[:, :2] - taylor.FLAT_GRADIENT
    turned = solution._cells["turned"][parents]
    old = solution._cells["frames"][parents].transpose(0, 2, 1) @ frames
    turned += (old - old.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2
    return State(coefficients, frames, turned, np.zeros((len(parents), obstacles)))
