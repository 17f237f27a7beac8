"""The loads that the supports put on the sheet."""

import numpy as np

from dolfinx_isometry.kinematics.extensible import Extensible
from dolfinx_isometry.parallel import Array, reduce
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.problem import Problem
from dolfinx_isometry.solver.rigid_modes import resistances
from dolfinx_isometry.terms.body import Body

# The square of the shortest lever that takes a share, as a part of the sheet's size.
SHORTEST_LEVER = 1e-6


def reactions(body: Body, problem: Problem, point: Point) -> list[dict[str, list[float]]]:
    """For each support, its force, its moment about its own centre, and that centre's motion.

    A support's energy does not change when the sheet and the data move together. So its
    derivative by a rigid motion of the data is minus that by the same motion of the sheet.
    Where nodes are held exactly, the reaction is what is left of the gradient at them.

    The supports share the resultant of the residual. Under a large stiffness in the plane, rounding
    alone leaves one that could exceed a small load. Near an obstacle the residual is not a force,
    since it is divided by gaps near rounding, so with contact it is left out.
    """
    cells, kinematics, holds = body.cells, body.kinematics, body.holds
    if not holds:
        return []
    origin = cells.in_space(cells.centroid)

    def resultant(forces: Array) -> Array:
        return reduce(cells.comm, kinematics.resultants(point, forces, origin).sum(axis=0))

    loads = np.zeros((len(holds), 6))
    for hold in holds:
        if own := [each for each in problem.integrals if each.support == hold.index]:
            loads[hold.index] = -resultant(problem.forces(own, point))
    if isinstance(kinematics, Extensible) and problem.constraints:
        gradient = kinematics.pull_back(point, problem.forces(problem.integrals, point))
        places = kinematics.node_positions(point, origin)

        def at_nodes(forces: Array) -> Array:
            parts = [forces[kinematics.is_vertex], np.cross(places, forces)]
            return reduce(cells.comm, np.concatenate([part.sum(axis=0) for part in parts]))

        loads += [at_nodes(problem.constraints.reaction(each.index, gradient)) for each in holds]
        residual = at_nodes(point.gradient)
    else:
        residual = resultant(kinematics.forces(point, point.gradient))
    if problem.barrier is None:
        loads += _shares(problem, point, len(holds), residual)

    found = []
    for hold, load in zip(holds, loads, strict=True):
        moved = hold.mean_motion(kinematics, point, problem.parameters.t)
        force, moment = load[:3], load[3:]
        moment -= np.cross(cells.in_space(hold.centre) + moved - origin, force)
        force, moment = (problem.stiffness * np.array([force, moment])).tolist()
        found.append({"force": force, "moment": moment, "displacement": moved.tolist()})
    return found


def _shares(problem: Problem, point: Point, count: int, residual: Array) -> Array:
    """The least loads that the supports can bear, and that sum to a resultant."""
    cells, resisted = problem.cells, np.zeros((count, 6, 6))
    for each in problem.restraints:
        if each.support is not None:
            resisted[each.support] += resistances(cells, each, point).sum(axis=0)
    resisted, scale = reduce(cells.comm, resisted), np.repeat([1.0, cells.length], 3)
    inverse = np.linalg.pinv(resisted.sum(axis=0), SHORTEST_LEVER, hermitian=True)
    return scale * (resisted @ inverse @ (residual / scale))
