"""The loads that the supports put on the sheet."""

import numpy as np

from dolfinx_isometry.kinematics.extensible import Extensible
from dolfinx_isometry.parallel import Array, reduce
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.problem import Problem
from dolfinx_isometry.terms.body import Body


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
    residual *= problem.barrier is None
    shared = np.linalg.pinv(sum(hold.held for hold in holds), 1e-9, hermitian=True) @ residual[:3]

    found = []
    for hold, load in zip(holds, loads, strict=True):
        moved = hold.mean_motion(problem.parameters.t)
        force, moment = load[:3] + hold.held @ shared, load[3:] + residual[3:] / len(holds)
        moment -= np.cross(cells.in_space(hold.centre) + moved - origin, force)
        force, moment = (problem.stiffness * np.array([force, moment])).tolist()
        found.append({"force": force, "moment": moment, "displacement": moved.tolist()})
    return found
