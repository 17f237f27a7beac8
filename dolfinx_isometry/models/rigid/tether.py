"""The tether, a stiff spring that holds free rigid motions within each step.

Loads that balance along such a motion, as pressure does on a strip between rollers, miss by the
mesh's error. That alone would leave no equilibrium. So one cell of each piece may not move that way
within a step. This adds stiffness, but no force and no energy.

It also serves a free shell, whose rigid motions rounding can otherwise give a negative stiffness.
"""

from contextlib import AbstractContextManager

import numpy as np
import ufl

from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.models.rigid.modes import (
    UNBALANCED,
    RigidModes,
    follower_names,
    following,
    net_loads,
    piece_name,
)
from dolfinx_isometry.models.rigid.pose import neutral_motions
from dolfinx_isometry.solver.system import S
from dolfinx_isometry.terms.base import Integral, Term, Unknowns
from dolfinx_isometry.terms.deformation import Deformation

# The spring's stiffness over D, which is so large that a step does not move the held cell.
STIFFNESS = 1e10
# The held cell is the one nearest to this far off the centroid, so that a regular mesh has no tie.
TIE_BREAK = np.array([3.1e-6, 4.3e-6, 5.9e-6])


def energy(sheet: Deformation, s: Symbols) -> ufl.Form:
    """Return the energy of springs on a barycentre's shift and turn since the frozen state."""
    way, tangents = sheet.u - sheet.frozen.u, ufl.grad(sheet.frozen.y)
    shift, turn = (
        s.slides * way,
        s.axes * sum(ufl.cross(tangents[:, k], way.dx(k)) for k in range(s.dimension)),
    )
    return s.at_barycentre(STIFFNESS / 2 * (ufl.dot(shift, shift) + ufl.dot(turn, turn)))


class Tether(Term):
    """A spring on the middle cell of each piece. `needed` says whether it holds anything."""

    def __init__(self, model: Model[S], modes: RigidModes) -> None:
        cells, pieces = model.cells, modes.pieces
        with model.changed(t=1.0):
            slides, axes, _ = neutral_motions(
                model, modes, model.restored(), model.body.loading.times
            )
        # Moments do no work on a translation, which may then stay eliminated.
        unknowns = Unknowns.ROTATION | (Unknowns.POSITION if model.is_tethered else Unknowns(0))
        for integral in following(model):
            unknowns |= integral.nonlinear_in & Unknowns.POSITION
        slides *= (Unknowns.POSITION in unknowns) / cells.length
        self.needed = bool(slides.any() or axes.any())

        middles = pieces.mean(cells, cells.centres) + TIE_BREAK[: cells.dimension] * cells.length
        distances = np.linalg.norm(cells.centres - middles[pieces.labels], axis=1)
        least = np.full(pieces.count, np.inf)
        np.minimum.at(least, pieces.labels, distances)
        least = np.min(cells.comm.allgather(least), axis=0)
        owners = np.flatnonzero(distances == least[pieces.labels])
        data = {"slides": slides[pieces.labels], "axes": axes[pieces.labels]}
        data = {name: cells.cellwise(values, (3, 3)) for name, values in data.items()}
        self.integrals = [
            Integral(energy, data, over={"dx": owners}, nonlinear_in=unknowns, approximation=energy)
        ]


def tether(model: Model[S], modes: RigidModes) -> None:
    """Add a tether to the model, if it needs one."""
    wanted = follower_names(model) or (model.is_tethered and model.is_smooth)
    if wanted and modes.loose_pieces.any() and (term := Tether(model, modes)).needed:
        model.add(term)


def untethered(model: Model[S]) -> AbstractContextManager[None]:
    """Leave the model's tether out for one block, so that its matrix is the true stiffness."""
    return model.without(*(each for each in model.terms if isinstance(each, Tether)))


def strained_tether(model: Model[S], modes: RigidModes, state: S) -> str | None:
    """Return why a converged state is no equilibrium if only the tether holds it, or None."""
    if not follower_names(model) or not any(isinstance(term, Tether) for term in model.terms):
        return None
    slides, axes, pivots = neutral_motions(model, modes, state)
    loads, gross = (each.sum(axis=0) for each in net_loads(model, modes.pieces, state, pivots))
    for piece in range(modes.pieces.count):
        net = slides[piece] @ loads[piece, :3], axes[piece] @ loads[piece, 3:]
        if np.linalg.norm(net) > UNBALANCED * gross[piece]:
            motion = "slide" if np.linalg.norm(net[0]) > np.linalg.norm(net[1]) else "spin"
            return (
                f"once it bends, nothing holds {piece_name(model.cells, modes.pieces, piece)} "
                f"against its {follower_names(model)}, and it would {motion} for ever: "
                "hold more components at a support"
            )
    return None
