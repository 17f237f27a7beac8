"""Leaving an unstable equilibrium, by a line search along its lowest mode."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

import numpy as np
from slepc4py import SLEPc

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.vectors import cross, inner
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.profiling import event
from dolfinx_isometry.solver.system import ALL_STRESS, Iterate, S, System

# A mode is only a search direction, so SLEPc gets a small basis and few restarts, and the looser
# tolerance serves if the tighter one fails.
MODE_TOLERANCES, BASIS_SIZE, MOST_RESTARTS = (1e-3, 0.3), 24, 6
# The line search along the mode measures a step by its largest rotation, in radians.
FIRST_ESCAPE, SMALLEST_ESCAPE, LARGEST_ESCAPE = 0.05, 1e-5, 2.5
# The side that the loads favour is taken, unless the other gains this many times as much energy.
CLEARLY_BETTER = 1.05
# Work below this fraction of force times displacement is rounding, and picks no side.
NO_WORK = 1e-6


def leave_saddle(system: System[S], iterate: Iterate[S]) -> Iterate[S] | None:
    """Return an iterate of lower energy, or None. The system must hold a definite factor."""
    if (mode := lowest_mode(system, iterate)) is None:
        return None
    mode *= loaded_side(system, iterate, mode) / system.turns(iterate, mode)

    def at(turn: float) -> Iterate[S]:
        moved = system.evaluate(system.move(iterate, turn * mode, share=0.0).state)
        return iterate if system.crosses(iterate.state, moved.state) else moved

    turn = FIRST_ESCAPE
    # Beyond an obstacle the energy is not a number, and so not lower.
    while not ((best := at(turn)).energy < iterate.energy or at(-turn).energy < iterate.energy):
        turn /= 4
        if turn < SMALLEST_ESCAPE:
            return None
    while 1.5 * turn < LARGEST_ESCAPE and (further := at(1.5 * turn)).energy < best.energy:
        best, turn = further, 1.5 * turn
    mirrored = at(-turn)
    gains = iterate.energy - best.energy, iterate.energy - mirrored.energy
    return mirrored if not gains[0] > 0 or gains[1] > CLEARLY_BETTER * gains[0] else best


def loaded_side(system: System[S], iterate: Iterate[S], mode: Array) -> float:
    """Return the sign that makes the loads do work along a mode, or else lifts the sheet.

    Energies cannot tell: a small force has already tilted the saddle the other way. Forces along
    the normal are tried first, since that tilt lets a large thrust in the plane work against them.
    """
    cells, comm, motion = system.cells, system.comm, system.nodal(iterate.state, mode)
    dead, others = system.applied_forces(iterate.state)
    across, lift = (inner(each, cells.axes[:, None, :, 2]) for each in (dead, motion))
    # The cube favours the highest crest, and the uneven weights settle a tie.
    upwards = cells.areas * (2 + scatter(cells, 1.0)[:, 0])
    for pushes, moves in (
        (across, lift),
        (dead, motion),
        (others, motion),
        (upwards, lagrange.evaluate(lift, lagrange.BARYCENTRE)[:, 0] ** 3),
    ):
        work = total(comm, pushes * moves)
        if abs(work) > NO_WORK * total(comm, np.abs(pushes)) * largest(comm, abs(moves)):
            return float(np.sign(work))
    return 1.0


@event("IsoLowestMode")
def lowest_mode(system: System[S], iterate: Iterate[S]) -> Array | None:
    """Return the lowest eigenvector of H against the matrix that was last factorised, by SLEPc.

    With the factor of the unstressed sheet this is the classical buckling problem, whose modes
    stay apart however far past critical the load is.
    """
    matrix, shape = system.factor.matrix, iterate.gradient.shape
    definite, vector = matrix.copy(), matrix.createVecRight()
    system.assemble(iterate, 0.0, ALL_STRESS)
    matrix.assemble()
    try:
        with eigensolver(system, matrix, definite, shape) as solver:
            solver.setDimensions(1, min(BASIS_SIZE, matrix.getSize()[0]))
            # Near a bifurcation the eigenvalue is nearly 0, and a relative test would never pass.
            solver.setConvergenceTest(SLEPc.EPS.Conv.ABS)
            for tolerance in MODE_TOLERANCES:
                vector.array_w[:] = system.solve(first_forces(system, iterate.state)).ravel()
                solver.setInitialSpace(vector)
                solver.setTolerances(tolerance, MOST_RESTARTS)
                solver.solve()
                if solver.getConverged():
                    solver.getEigenvector(0, vector)
                    return vector.array_r.reshape(shape).copy()
        return None
    finally:
        definite.destroy()
        vector.destroy()


@contextmanager
def eigensolver(
    system: System[S], matrix: PETSc.Mat, definite: PETSc.Mat, shape: tuple[int, ...]
) -> Iterator[SLEPc.EPS]:
    """Yield an EPS for `matrix` x = λ `definite` x. The system holds the factor of `definite`.

    Args:
        shape: The shape of the system's steps.
    """
    solver = SLEPc.EPS().create(system.comm)
    try:
        solver.setOperators(matrix, definite)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        solver.setPurify(False)
        solver.getST().getKSP().setType("preonly")
        solver.getST().getKSP().getPC().setType("python")
        solver.getST().getKSP().getPC().setPythonContext(_LastFactor(system, shape))
        yield solver
    finally:
        solver.destroy()


class _LastFactor:
    def __init__(self, system: System[S], shape: tuple[int, ...]) -> None:
        self.system, self.shape = system, shape

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.system.solve(x.array_r.reshape(self.shape)).ravel()


def first_forces(system: System[S], state: S) -> Array:
    """Return uneven torques on the cells, whose response excites every mode."""
    cells = system.cells
    # A flat sheet's mode stays clean of turns in its plane, unless they alone are unstable.
    omega = cells.areas[:, None] * (scatter(cells, 5.0) + scatter(cells, 997.0)) * [1, 1, 1e-9]
    axes = state.rotations @ cells.axes
    on_tangents = cross(omega[:, None], np.eye(2, 3)) @ axes.swapaxes(1, 2)
    slopes = np.linalg.inv(cells.chart[:, 1:] - cells.chart[:, :1])
    slopes = slopes @ lagrange.gradients(cells.degree, lagrange.BARYCENTRE)[0]
    return system.generalised(state, slopes.transpose(0, 2, 1) @ on_tangents)


def scatter(cells: Cells, waves: float) -> Array:
    """Return three irregular numbers in [−1, 1] per cell, the same on any partition."""
    centres = cells.rest[:, :3].mean(axis=1)
    place = (centres - reduce(cells.comm, cells.areas @ centres) / cells.area) / cells.length
    directions = [[1.0, -0.73, 0.41], [0.59, 1.13, -0.87], [-0.67, 0.37, 1.07]]
    return np.sin(waves * place @ directions + [0.3, 1.1, 2.0])
