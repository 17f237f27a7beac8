"""Computes the forces and moments that the supports put on the sheet."""

import numpy as np

from dolfinx_isometry.models.base import Model
from dolfinx_isometry.models.rigid.modes import resistances, resultants
from dolfinx_isometry.parallel import Array, reduce
from dolfinx_isometry.solver.system import Iterate, S

# The square of the shortest lever that may bear a moment, as a fraction of the sheet's size.
# A shorter one would turn rounding in the residual into large forces.
SHORTEST_LEVER = 1e-6


def reactions(model: Model[S], iterate: Iterate[S]) -> list[dict[str, list[float]]]:
    """Return each support's force, its moment about its own centre, and that centre's motion.

    A penalty's energy does not change when the sheet and the data move together. So its
    derivative by a rigid motion of the data is minus that by the same motion of the sheet.
    Where unknowns are held exactly, the reaction is what is left of the gradient at them.

    The supports share the resultant of the residual. Under a large stiffness in the plane, rounding
    alone leaves one that could exceed a small load. Near an obstacle the residual is not a force,
    since it is divided by gaps near rounding, so with contact it is left out.
    """
    cells, supports, state = model.cells, model.body.supports, iterate.state
    if not supports:
        return []
    origin = cells.in_space(cells.centroid)
    loads, residual = model.support_loads(iterate, origin)
    for support in supports:
        if own := [each for each in model.integrals() if each.support == support.index]:
            loads[support.index] += reduce(
                cells.comm, resultants(model, model.loads(own, state), state, origin).sum(axis=0)
            )
    if model.is_smooth:
        loads += _shares(model, state, residual)

    found = []
    for support, load in zip(supports, loads, strict=True):
        moved = support.mean_motion(state, model.parameters)
        force, moment = load[:3], load[3:]
        moment -= np.cross(cells.in_space(support.centre) + moved - origin, force)
        force, moment = (model.body.section.reference * np.array([force, moment])).tolist()
        found.append({"force": force, "moment": moment, "displacement": moved.tolist()})
    return found


def term_forces(model: Model[S], state: S) -> dict[str, list[list[float]]]:
    """Return the forces of springs and foundations on the sheet, by their key in the summary."""
    found: dict[str, list[list[float]]] = {}
    for term in model.terms:
        if term.reported_in:
            force = reduce(model.comm, model.loads(term.integrals, state)[0].sum(axis=(0, 1)))
            found.setdefault(term.reported_in, []).append(
                (model.body.section.reference * force).tolist()
            )
    return found


def _shares(model: Model[S], state: S, residual: Array) -> Array:
    """Share the residual's resultant between the supports, with the least sum of squares."""
    cells, resisted = model.cells, np.zeros((len(model.body.supports), 6, 6))
    for each in model.restraints:
        if each.support is not None:
            resisted[each.support] += resistances(cells, each, state).sum(axis=0)
    resisted, scale = reduce(cells.comm, resisted), np.repeat([1.0, cells.length], 3)
    inverse = np.linalg.pinv(resisted.sum(axis=0), SHORTEST_LEVER, hermitian=True)
    return scale * (resisted @ inverse @ (residual / scale))
