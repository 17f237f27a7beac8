"""The relative differences between two solutions of nearly the same problem."""

from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.transfer import carried, displacement_at
from dolfinx_isometry.models.rigid.pose import sliding_ways
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.records import Record
from dolfinx_isometry.results.reactions import reactions, term_forces
from dolfinx_isometry.sheet import Refinement
from dolfinx_isometry.solver.system import Iterate, State

# A deflection below this part of the largest displacement is noise.
DEFLECTION_NOISE = 1e-6
# A prestressed sheet that is held all round moves only by the mesh's error. So a displacement is
# taken to be at least this part of what would release the strain.
PRESTRAIN_SHARE = 0.1
# A displacement also counts as at least this fraction of the sheet's size, since rounding moves an
# unloaded sheet.
LEAST_MOTION = 1e-10


@dataclass(frozen=True)
class Answer:
    """An equilibrium, with the open level that it was found on."""

    level: Level
    iterate: Iterate[State]

    @property
    def shape(self) -> Array:
        """The displacement at the nodes of each cell."""
        return self.level.model.shape(self.iterate.state)

    def readings(self) -> Record:
        """Return the probes' places and the forces on the sheet, by their keys in the summary."""
        level, model, state = self.level, self.level.model, self.iterate.state
        places = level.cells.in_space(level.probes.points) + level.probes.values(self.shape)
        found: Record = {"probes": places.tolist(), "reactions": reactions(model, self.iterate)}
        pushes = [force for term in model.terms for force in term.constraint_forces(state)]
        found |= model.joints(self.iterate) | term_forces(model, state)
        return found | {"obstacle_forces": pushes}


def motion_and_forces(
    own: Answer, other: Answer, refinement: Refinement | None
) -> dict[str, float]:
    """Return the relative differences in the "displacement" and the "reactions".

    Args:
        refinement: The map from the mesh of `own` to that of `other`, if the two differ.
    """
    if refinement:
        arrays = carried(own.level.model.stored(own.iterate.state), refinement)
        size, displacement = _displacement(other, displacement_at(arrays, other.level.cells))
    else:
        size, displacement = _displacement(own, other.shape)
    reactions = _reactions(own, other, size)
    if arc := own.level.path.arc:  # The other has found its equilibrium at another load factor.
        reactions = max(
            reactions, abs(other.level.model.parameters.t - own.level.path.reached) / arc.load
        )
    return {"displacement": displacement, "reactions": reactions}


def stress_difference(own: Answer, other: Answer, place: list[float]) -> float:
    """Return the relative difference in the largest stress of the cells around a place."""

    def around(answer: Answer) -> float:
        cells, model = answer.level.cells, answer.level.discretisation
        near = np.linalg.norm(cells.in_space(cells.centres) - place, axis=1) <= cells.diameters
        points = lagrange.nodes(2 * cells.degree)
        return largest(cells.comm, model.von_mises(answer.iterate, points, np.flatnonzero(near)))

    first, second = around(own), around(other)
    return abs(first - second) / first if first > 0 else 0.0


def _displacement(answer: Answer, shape: Array) -> tuple[float, float]:
    """Return the largest displacement, and the relative difference there and at the probes.

    The part along the normal is also judged alone, since a motion in the sheet can be far larger.
    """
    level, iterate = answer.level, answer.iterate
    cells, comm = level.cells, level.cells.comm
    own, others = (lagrange.evaluate(each, lagrange.nodes(4)) for each in (answer.shape, shape))
    slide = reduce(comm, cells.areas @ (own - others).mean(axis=1)) / cells.area
    others = others + slide @ sliding_ways(level.model, iterate.state)
    # A sheet that only lies on an obstacle is lifted by no more than the barrier's gap.
    resolved, whole, worst = cells.length * 1e-2 * (not level.model.is_smooth), 0.0, 0.0
    strain = total(comm, cells.areas * level.model.defects(iterate)) / cells.area / 2
    for part, least in (
        (np.eye(3), max(PRESTRAIN_SHARE * strain, LEAST_MOTION)),
        (cells.axes[:, :, 2:], LEAST_MOTION),
    ):
        own_sizes, other_sizes, differences = (
            np.linalg.norm(each @ part, axis=2).max(axis=1) for each in (own, others, own - others)
        )
        most = largest(comm, sizes := np.maximum(own_sizes, other_sizes))
        whole = max(whole, size := max(most, least * cells.length))
        if size > DEFLECTION_NOISE * max(whole, resolved):
            chosen = np.union1d(np.flatnonzero(sizes >= most * (1 - 1e-6)), level.probes.owners)
            worst = max(worst, largest(comm, differences[chosen]) / size)
    return whole, worst


def _reactions(own: Answer, other: Answer, size: float) -> float:
    """Return the largest difference in a reaction, relative to the largest reaction.

    If all reactions are near zero, the reference is the energy over the displacement `size`.
    """
    level, model = own.level, own.level.model
    first, second = (_loads(each) / [[1], [level.cells.length]] for each in (own, other))
    natural = model.energy_scale(own.iterate)
    if not model.is_smooth:  # The solver's scale then dwarfs the energy of a small deflection.
        natural = min(natural, own.iterate.scale + model.noise(own.iterate.state))
    natural *= model.body.section.reference / (size or level.cells.length)
    scale = max(np.linalg.norm(first, axis=2).max(initial=0), natural)
    return float(np.linalg.norm(first - second, axis=2).max(initial=0) / scale)


def _loads(answer: Answer) -> Array:
    """Return the force and the moment of each support, joint, spring, foundation and obstacle."""
    model, state = answer.level.model, answer.iterate.state
    found = [[each["force"], each["moment"]] for each in reactions(model, answer.iterate)]
    forces = [force for kind in term_forces(model, state).values() for force in kind]
    forces += [force for term in model.terms for force in term.constraint_forces(state)]
    joints = model.joints(answer.iterate)
    found += [[each["force"], each["moment"]] for each in joints.get("rigid_bodies", [])]
    forces += joints.get("tie_forces", [])
    return np.reshape(found + [[force, [0, 0, 0]] for force in forces], (-1, 2, 3))
