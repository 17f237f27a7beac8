"""What supports hold, and how nodes that can be held exactly are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.kinematics.extensible import Extensible
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array


@dataclass(frozen=True, eq=False)
class Restraint:
    """Some components of the displacement, or of a slope, that are held at some points.

    Attributes:
        owners, points: Owned cells, and a flat point in each.
        held: The projection on those components, 3×3.
        target: What is asked for at each point, given the load factor. Collective.
        normals: If it is a slope that is held, the flat directions that it is taken in.
        slots: The node of its cell that each point is, if the term does not hold it by an energy.
        support: The index of the support, for the reactions.
    """

    owners: Array
    points: Array
    held: Array
    target: Callable[[float], Array]
    normals: Array | None = None
    slots: Array | None = None
    support: int | None = None


class Constraints:
    """Dirichlet conditions on an extensible sheet's nodes, along any axes.

    Attributes:
        nodes: The owned nodes that are held in some way.
        held: The projection on what is held at each of them.
    """

    def __init__(self, kinematics: Extensible, restraints: Sequence[Restraint]) -> None:
        self.kinematics = kinematics
        self.restraints = [each for each in restraints if each.slots is not None]
        counts = [self._sum(each, np.ones((len(each.owners), 1))) for each in self.restraints]
        self.nodes = np.flatnonzero(sum(counts, np.zeros((kinematics.nodes.count, 1))))
        self._counts = [count[self.nodes] for count in counts]
        total = np.zeros((len(self.nodes), 3, 3))
        for each, count in zip(self.restraints, self._counts, strict=True):
            total += (count > 0)[..., None] * each.held
        # Supports that meet share a node's components through this.
        self._inverse = np.linalg.pinv(total, 1e-9, hermitian=True)
        self.held = np.round(self._inverse @ total, 15)

        flags = np.zeros(kinematics.nodes.count, dtype=bool)
        flags[self.nodes] = True
        self._touched = kinematics.nodes.with_ghosts(flags)
        self._rows = np.cumsum(self._touched) * self._touched
        by_row = [self._spread(self.held[:, row])[self._touched] for row in range(3)]
        self._free = np.eye(3) - np.concatenate([np.zeros((1, 3, 3)), np.stack(by_row, axis=1)])

    def _sum(self, restraint: Restraint, values: Array) -> Array:
        nodes = self.kinematics.cell_nodes[restraint.owners, restraint.slots]
        return self.kinematics.at_nodes(values, nodes)

    def _spread(self, values: Array) -> Array:
        everywhere = np.zeros((self.kinematics.nodes.count, 3))
        everywhere[self.nodes] = values
        return self.kinematics.nodes.with_ghosts(everywhere)

    def release(self, vector: Array) -> Array:
        """Remove the held components, in place."""
        vector[self.nodes] -= (self.held @ vector[self.nodes][..., None])[..., 0]
        return vector

    def free_at(self, nodes: Array) -> Array:
        """The projection on what is not held at each of some local nodes."""
        return self._free[self._rows[nodes]]

    def release_matrices(self, nodes: Array, matrices: Array) -> None:
        """The same for the rows and columns of matrices on these local nodes."""
        touched = np.flatnonzero(self._touched[nodes].any(axis=1))
        if len(touched):
            free, part = self.free_at(nodes[touched]), matrices[touched]
            for _ in range(2):
                part = (free @ part.reshape(*free.shape[:3], -1)).reshape(part.shape).swapaxes(1, 2)
            matrices[touched] = part

    def shortfall(self, state: State, t: float) -> Array:
        """The step of the held components that would meet the supports at a load factor."""
        kinematics, wanted = self.kinematics, np.zeros((len(self.nodes), 3))
        for each, count in zip(self.restraints, self._counts, strict=True):
            values = kinematics.node_values(state.coefficients, each.owners)
            missing = each.target(t) - values[np.arange(len(values)), each.slots]
            missing *= kinematics.signs[each.owners, each.slots][:, None]
            wanted += self._sum(each, missing)[self.nodes] / np.maximum(count, 1) @ each.held
        step = np.zeros((kinematics.nodes.count, 3))
        step[self.nodes] = (self._inverse @ wanted[..., None])[..., 0]
        return step

    def reaction(self, support: int, gradient: Array) -> Array:
        """One support's share of the energy's derivative, at each owned node."""
        shared = (self._inverse @ gradient[self.nodes][..., None])[..., 0]
        result = np.zeros_like(gradient)
        for each, count in zip(self.restraints, self._counts, strict=True):
            if each.support == support:
                result[self.nodes] += (count > 0) * (shared @ each.held)
        return result
