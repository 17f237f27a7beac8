"""Numbers and fields that describe a state: its extent, reactions, multipliers and contact."""

import numpy as np

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.kinematics import UNKNOWNS
from dolfinx_isometry.discretisation.problem import Problem
from dolfinx_isometry.discretisation.tangent import METRIC, pull_back
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.sheet.exchange import extent

# Barycentric coordinates of the points at which each cell is searched for penetration.
LATTICE = np.array([(i, j, 4 - i - j) for i in range(5) for j in range(5 - i)]) / 4


def positions(problem: Problem, state: State, barycentric: Array) -> Array:
    """The deformed places of the same points in every cell, (cells, points, 3)."""
    cells = problem.cells
    offsets = barycentric @ taylor.corners(cells.sheet) - cells.centres[:, None]
    return taylor.basis(offsets) @ (state.coefficients + taylor.flat_coefficients(cells.sheet))


def bounds(problem: Problem, state: State) -> list[list[float]]:
    return extent(problem.cells.comm, positions(problem, state, np.eye(3))).tolist()


def reactions(problem: Problem, state: State, residual: Array) -> list[dict[str, list[float]]]:
    """For each clamp and then each pin, the load that it puts on the sheet, and its own motion.

    A support's energy does not change when the sheet and the data move together. So its
    derivative by a rigid motion of the data is minus that by the same motion of the sheet.

    The supports share the resultant of the residual. Under a large in-plane penalty, rounding
    alone leaves one that could exceed a small load. Near an obstacle the residual is not a
    force, since it is divided by gaps near rounding, so with contact it is left out.
    """
    cells, assembler = problem.cells, problem.assembler
    assembler.load(state)
    residual = residual * (not problem.contacts)
    deformation = state.coefficients + taylor.flat_coefficients(cells.sheet)
    found = []
    for index, edges in sorted(enumerate(problem.supports), key=lambda item: not item[1].clamped):
        quadratic = [each for each in problem.quadratic if each.term.support == index]
        nonlinear = [each for each in problem.nonlinear if each.term.support == index]
        gradient = pull_back(state.frames, assembler.gradient(quadratic, (6, 3)))
        gradient += assembler.gradient(nonlinear, (UNKNOWNS,)) - residual / len(problem.supports)
        loads = -problem.stiffness * gradient.reshape(-1, 5, 3) @ state.frames.transpose(0, 2, 1)
        moved = edges.mean(edges.moved(edges.ends.mean(axis=1), problem.t))
        arms = deformation[:, taylor.FREE]
        arms[:, 0] -= np.append(edges.centre, cells.sheet.elevation) + moved
        moment = loads[:, 0].sum(axis=0) + np.cross(arms, loads[:, 1:]).sum(axis=(0, 1))
        force, moment = reduce(cells.comm, [loads[:, 1].sum(axis=0), moment]).tolist()
        found.append({"force": force, "moment": moment, "displacement": moved.tolist()})
    return found


def multipliers(
    problem: Problem, frames: Array, forces: Array, gradient: Array
) -> dict[str, Array]:
    """μ and γ, from the derivatives by the coefficients and by the rotation vectors."""
    areas = problem.cells.areas[:, None]
    omega = -gradient[:, :3] / (areas * METRIC)
    mu = frames @ np.cross(omega[:, None], np.eye(2, 3)).transpose(0, 2, 1)
    stress = (forces[:, taylor.GRADIENT] @ frames)[:, :, :2]
    return {"mu": mu, "gamma": -(stress + stress.transpose(0, 2, 1)) / (4 * areas[:, None])}


def clearances(problem: Problem, state: State) -> tuple[float | None, float | None]:
    """The smallest gap at a barycentre and the deepest penetration anywhere, if any obstacle."""
    if not problem.contacts:
        return None, None
    comm, points = problem.cells.comm, positions(problem, state, LATTICE)
    imposed = [-contact.gaps(state.coefficients) for contact in problem.contacts]
    anywhere = [
        -contact.sample(points[:, k])[0]
        for contact in problem.contacts
        for k in range(len(LATTICE))
    ]
    return 0.0 - largest(comm, imposed), max(0.0, largest(comm, anywhere))
