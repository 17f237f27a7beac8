"""Keeps loads that follow the sheet from driving a rigid motion that nothing resists.

Loads that balance along such a motion, as pressure does on a strip between rollers, miss by the
mesh's error. That alone would leave no equilibrium. So one cell of each piece may not move that way
within a step. This adds stiffness, but no force and no energy.
"""

import numpy as np
import ufl

from dolfinx_isometry.fem.kernels import Listed
from dolfinx_isometry.fem.symbols import Symbols
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.integral import Integral, Unknowns
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.solver.pose import neutral_motions
from dolfinx_isometry.solver.problem import Problem
from dolfinx_isometry.solver.rigid_modes import (
    RigidModes,
    follower_names,
    following,
    net_loads,
    piece_name,
)
from dolfinx_isometry.terms.base import Parameters, Term

STIFFNESS = 1e10  # Times D.
# A net load above this part of the gross one is no error of the mesh.
UNBALANCED = 0.005


def energy(u: Displacement, s: Symbols) -> ufl.Form:
    shift, *tilts = (u.combined(s.basis[:, k]) - u.still.combined(s.basis[:, k]) for k in range(3))
    turn = sum(ufl.cross(s.frames[:, k], tilts[k]) for k in range(2))
    shift, turn = s.slides * shift, s.axes * turn
    return s.once(STIFFNESS / 2 * (ufl.dot(shift, shift) + ufl.dot(turn, turn)))


class Tether(Term):
    def __init__(self, problem: Problem, modes: RigidModes) -> None:
        cells, pieces = problem.cells, modes.pieces
        with problem.changed(t=1.0):
            flat = problem.complete(State.flat(cells.count))
            slides, axes, _ = neutral_motions(problem, modes, flat)
        # Moments do no work on a translation, which may then stay eliminated.
        self._unknowns = Unknowns.ROTATION
        for integral in following(problem):
            self._unknowns |= integral.nonlinear_in & Unknowns.POSITION
        slides *= (Unknowns.POSITION in self._unknowns) / cells.length
        self.needed = bool(slides.any() or axes.any())

        # A little off each centroid, so that a regular mesh has no tie.
        middles = pieces.mean(cells, cells.centres) + np.array([3.1e-6, 4.3e-6]) * cells.length
        distances = np.hypot(*(cells.centres - middles[pieces.labels]).T)
        least = np.full(pieces.count, np.inf)
        np.minimum.at(least, pieces.labels, distances)
        least = np.min(cells.comm.allgather(least), axis=0)
        owners = np.flatnonzero(distances == least[pieces.labels])
        self._over, labels = cells.entities(owners), pieces.labels[owners]
        basis = problem.kinematics.acting(np.tile(np.eye(6, 3), (len(owners), 1, 1)), owners)
        data = {"basis": basis, "slides": slides[labels], "axes": axes[labels]}
        self._data = {name: Listed(values) for name, values in data.items()}

    def integrals(self, parameters: Parameters) -> list[Integral]:
        return [Integral(energy, self._over, self._data, nonlinear_in=self._unknowns, model=energy)]


def tether(problem: Problem, modes: RigidModes) -> None:
    """Add a tether to the problem, if it needs one."""
    driven = modes.loose_pieces.any() and follower_names(problem)
    if driven and (term := Tether(problem, modes)).needed:
        problem.add(term)


def strained_tether(problem: Problem, modes: RigidModes, state: State) -> str | None:
    """Why a converged state is no equilibrium, if it is only the tether that holds it."""
    if not any(isinstance(term, Tether) for term in problem.terms):
        return None
    slides, axes, pivots = neutral_motions(problem, modes, state)
    loads, gross = (each.sum(axis=0) for each in net_loads(problem, modes.pieces, state, pivots))
    for piece in range(modes.pieces.count):
        net = slides[piece] @ loads[piece, :3], axes[piece] @ loads[piece, 3:]
        if np.linalg.norm(net) > UNBALANCED * gross[piece]:
            motion = "slide" if np.linalg.norm(net[0]) > np.linalg.norm(net[1]) else "spin"
            return (
                f"once it bends, nothing holds {piece_name(problem.cells, modes.pieces, piece)} "
                f"against its {follower_names(problem)}, and it would {motion} for ever: "
                "hold more components at a support"
            )
    return None
