"""What the solver and the terms may ask of a kinematics."""

from abc import ABC, abstractmethod

import numpy as np

from dolfinx_isometry.fem.cells import Cells, Exchange
from dolfinx_isometry.fem.taylor import GRADIENT
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array

METRIC = np.array([1.0, 1.0, 2.0])
"""|R ω̂|² over the first two columns is ω·(METRIC ω)."""


class Kinematics(ABC):
    """Unknowns come in blocks, one for each node. A step has a row for each owned node.

    Attributes:
        extensible: Whether the sheet can stretch. Its cells then join with no penalty.
        moved: How UFL sees a state that a cell's increments move.
        cell_nodes: The local nodes of each cell, ghost cells too.
        touching: Barycentric coordinates of the points that obstacles act on, (points, 3).
    """

    extensible: bool
    block: int
    moved: type[Displacement]
    touching: Array
    cells: Cells
    nodes: Exchange
    cell_nodes: Array

    @abstractmethod
    def push_forward(self, state: State, step: Array) -> Array:
        """The change of the Taylor coefficients, to first order."""

    @abstractmethod
    def pull_back(self, state: State, forces: Array) -> Array:
        """Derivatives by the unknowns, from those by the Taylor coefficients."""

    @abstractmethod
    def pull_back_matrices(self, cells: Array, matrices: Array) -> Array:
        """Second derivatives by the unknowns of some cells or joints, from those by increments."""

    @abstractmethod
    def retract(self, state: State, step: Array) -> State:
        """The state that a step leads to."""

    @abstractmethod
    def nearest(self, state: State) -> State:
        """A state of this kinematics near to any field, with its frames and turns brought along."""

    @abstractmethod
    def metric(self, floating: bool) -> Array:
        """The diagonal of M in the proximal term. It measures turns, and translations if asked."""

    @abstractmethod
    def turns(self, state: State, step: Array) -> Array:
        """Numbers whose largest is about how far a step turns any part of the sheet."""

    @abstractmethod
    def forces(self, state: State, gradient: Array) -> Array:
        """Taylor forces with the same effect as derivatives by each cell's increments."""

    @abstractmethod
    def displaced(self, state: State, shifts: Array) -> State:
        """The state with its `touching` points moved, by (cells, points, 3)."""

    def shared(self, flags: Array) -> Array:
        """Flags at the `touching` points, (cells, points, k), set in every cell that shares one."""
        return flags

    def acting(self, moments: Array, owners: Array) -> Array:
        """A load's Taylor moments, (count, 6, ...), as the sheet bears them."""
        return moments

    def torques(self, state: State, omega: Array) -> Array:
        """Taylor forces that turn each cell along a rotation vector in its own frame."""
        forces = np.zeros_like(state.coefficients)
        turning = np.cross(omega[:, None], np.eye(2, 3))
        forces[:, GRADIENT] = turning @ state.frames.transpose(0, 2, 1)
        return forces

    def resultants(self, state: State, forces: Array, about: Array) -> Array:
        """Each cell's force, and its moment about a point, from Taylor forces. (cells, 6)."""
        arms = state.coefficients + self.cells.flat
        arms[:, 0] -= about
        return np.hstack([forces[:, 0], np.cross(arms, forces).sum(axis=1)])
