"""The way off an unstable stationary state: its lowest mode, and how far to follow it."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from dolfinx_isometry.kinematics.integral import Kind, Stress
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.profiling import event
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.hessian import Hessian

LANCZOS_STEPS = 60
MODE_TOLERANCE = 1e-3
FIRST_TURN, SMALLEST_TURN, LARGEST_TURN = 0.05, 1e-5, 2.5  # Radians.
# The other side must gain this much more than the loaded one to be taken instead.
CLEARLY_BETTER = 1.05
NO_WORK = 1e-6


def leave_saddle(hessian: Hessian, point: Point, stress: Stress) -> Point | None:
    """A point of lower energy, or None. The hessian must hold a positive definite factor."""
    energy = hessian.energy
    hessian.assemble(point, 0.0, stress)
    hessian.matrix.assemble()
    mode = lowest_mode(hessian, point)
    mode *= _side(hessian, point, mode) / largest(
        hessian.comm, energy.kinematics.turns(point, mode)
    )

    def at(turn: float) -> Point:
        moved = energy.refresh(energy.move(point, turn * mode, share=0.0))
        return point if energy.problem.jumps(point, moved) else moved

    turn = FIRST_TURN
    # Beyond an obstacle the energy is not a number, and so not lower.
    while not ((best := at(turn)).energy < point.energy or at(-turn).energy < point.energy):
        turn /= 4
        if turn < SMALLEST_TURN:
            return None
    while 1.5 * turn < LARGEST_TURN and (further := at(1.5 * turn)).energy < best.energy:
        best, turn = further, 1.5 * turn
    mirrored = at(-turn)
    gains = point.energy - best.energy, point.energy - mirrored.energy
    return mirrored if not gains[0] > 0 or gains[1] > CLEARLY_BETTER * gains[0] else best


def _side(hessian: Hessian, point: Point, mode: Array) -> float:
    """The sign that makes the loads do work along a mode, or else makes it point upwards.

    Energies cannot tell: a small force has already tilted the saddle the other way. Vertical
    forces speak first, since that tilt lets a large thrust in the plane work against them.
    """
    problem, cells = hessian.problem, hessian.cells
    loads = -problem.forces(problem.of_kind(Kind.LINEAR), point)
    motion = problem.kinematics.push_forward(point, mode)
    curling = problem.kinematics.pull_back(point, point.forces) - point.gradient
    # The uneven weights settle modes that are as much up as down.
    upwards = cells.areas * (2 + _scatter(hessian, 1.0)[:, 0])
    for pushes, moves in (
        (loads[:, 0, 2], motion[:, 0, 2]),
        (loads[:, 0], motion[:, 0]),
        (curling, mode),
        (upwards, motion[:, 0, 2]),
    ):
        work = total(cells.comm, pushes * moves)
        if abs(work) > NO_WORK * total(cells.comm, np.abs(pushes)) * largest(
            cells.comm, abs(moves)
        ):
            return float(np.sign(work))
    return 1.0


@event("IsoLowestMode")
def lowest_mode(hessian: Hessian, point: Point) -> Array:
    """The lowest eigenvector of the matrix against the factor, by Lanczos's method.

    With the factor of the unstressed sheet this is the classical buckling problem, whose modes
    stay apart however far past critical the load is.
    """
    comm, kinematics = hessian.comm, hessian.energy.kinematics
    # A flat sheet's mode stays clean of turns in its plane, unless they alone are unstable.
    omega = (_scatter(hessian, 5.0) + _scatter(hessian, 997.0)) * [1, 1, 1e-9]
    torques = kinematics.torques(point, hessian.cells.areas[:, None] * omega)
    dual = kinematics.pull_back(point, torques)
    vectors: list[Array] = []
    duals: list[Array] = []
    diagonal: list[float] = []
    beside: list[float] = []
    weights = np.ones(1)
    for _ in range(LANCZOS_STEPS):
        vector = hessian.solve(dual)
        norm = np.sqrt(max(total(comm, np.vdot(vector, dual)), 0.0))
        if vectors:
            values, modes = eigh_tridiagonal(np.array(diagonal), np.array(beside))
            weights = modes[:, 0]
            if norm * abs(weights[-1]) <= MODE_TOLERANCE * max(-values[0], 1e-9):
                break
            beside.append(norm)
        vectors.append(vector / norm)
        duals.append(dual / norm)
        dual = hessian.multiply(vectors[-1])
        overlaps = reduce(comm, [np.vdot(earlier, dual) for earlier in vectors])
        diagonal.append(overlaps[-1])
        for overlap, earlier in zip(overlaps, duals, strict=True):
            dual -= overlap * earlier
    mode = np.zeros_like(dual)
    for weight, vector in zip(weights, vectors, strict=False):
        mode += weight * vector
    return mode


def _scatter(hessian: Hessian, waves: float) -> Array:
    """Three numbers in [−1, 1] per cell, with no symmetry, on any partition the same."""
    cells = hessian.cells
    place = (cells.centres - cells.centroid) / cells.length
    return np.sin(waves * place @ [[1.0, -0.73, 0.41], [0.59, 1.13, -0.87]] + [0.3, 1.1, 2.0])
