"""A sheet that cannot stretch: ∇y at each barycentre is two columns of a rotation.

A cell has 15 unknowns, in its own frame: a rotation vector, then the four free Taylor coefficients.
T is the map from them to the 18 coefficients.
"""

from functools import cached_property

import numpy as np
from ufl.core.expr import Expr

from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.kernels import Cellwise, at_barycentre, evaluate, start_compiling
from dolfinx_isometry.fem.symbols import Symbols
from dolfinx_isometry.fem.taylor import FLAT_GRADIENT, FREE, GRADIENT, HESSIAN, nearest_frames
from dolfinx_isometry.kinematics import stiefel
from dolfinx_isometry.kinematics.base import METRIC, Kinematics
from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.profiling import event

UNKNOWNS = 15


class Turning(Displacement):
    """The state moved by an increment of the 15 unknowns."""

    size = UNKNOWNS

    @cached_property
    def _change(self) -> Expr:
        spin = stiefel.hat(self.part(0))
        return self.s.frames * (spin + spin * spin / 2)

    @cached_property
    def rows(self) -> list[Expr]:
        rows = [self.s.coefficients[a, :] for a in range(6)]
        for column in range(2):
            rows[1 + column] += self._change[:, column]
        for index, row in enumerate(FREE, start=1):
            rows[row] += self.s.frames * self.part(index)
        return rows

    @property
    def tangents(self) -> Expr:
        return stiefel.tangents(self.s.frames + self._change)

    @property
    def normal(self) -> Expr:
        return (self.s.frames + self._change)[:, 2]

    @property
    def turned(self) -> Expr:
        return self.s.turned + self.part(0)


class Isometric(Kinematics):
    """Each cell is a node."""

    extensible = False
    block = UNKNOWNS
    moved = Turning
    touching = np.full((1, 3), 1 / 3)

    def __init__(self, cells: Cells) -> None:
        self.cells = self.nodes = cells
        self.cell_nodes = np.arange(cells.local_count, dtype=np.int32)[:, None]

    def start_compiling(self, state: State) -> None:
        """Let the C compiler work on the exponential in the background."""
        data = {"frames": Cellwise(state.frames), "omega": Cellwise(state.turned)}
        start_compiling(self.cells, (at_barycentre, _about_axis), data)

    def push_forward(self, state: State, step: Array) -> Array:
        local = (step @ LOCAL.reshape(18, -1).T).reshape(-1, 6, 3)
        return local @ state.frames.transpose(0, 2, 1)

    def pull_back(self, state: State, forces: Array) -> Array:
        return (forces @ state.frames).reshape(-1, 18) @ LOCAL.reshape(18, -1)

    def pull_back_matrices(self, cells: Array, matrices: Array) -> Array:
        return matrices

    @event("IsoExponential")
    def turn(self, state: State, omega: Array, geodesic: bool = False) -> State:
        """The state with its frames turned, and its free coefficients as they were."""
        exponential = _along_geodesic if geodesic else _about_axis
        data = {"frames": Cellwise(state.frames), "omega": Cellwise(omega)}
        frames = evaluate(self.cells, exponential, **data).reshape(-1, 3, 3)
        return _framed(state, frames, omega)

    def retract(self, state: State, step: Array) -> State:
        omega = step[:, :3]
        moved = self.turn(state, omega)
        # Turning these with the frame keeps a normal curvature normal.
        local = state.coefficients[:, HESSIAN] @ state.frames
        local += step[:, 6:].reshape(-1, 3, 3) - np.cross(omega[:, None], local)
        moved.coefficients[:, HESSIAN] = local @ moved.frames.transpose(0, 2, 1)
        moved.coefficients[:, 0] += np.einsum("nij,nj->ni", state.frames, step[:, 3:6])
        return moved

    def nearest(self, state: State) -> State:
        frames = nearest_frames(state.coefficients[:, GRADIENT] + FLAT_GRADIENT)
        turn = state.frames.transpose(0, 2, 1) @ frames
        return _framed(state, frames, (turn - turn.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2)

    def metric(self, floating: bool) -> Array:
        areas = self.cells.areas[:, None]
        metric = np.zeros((self.cells.count, UNKNOWNS))
        metric[:, :3] = areas * METRIC
        metric[:, 3:6] = floating * areas / self.cells.length**2
        return metric

    def turns(self, state: State, step: Array) -> Array:
        return np.abs(step[:, :3])

    def forces(self, state: State, gradient: Array) -> Array:
        forces = self.torques(state, gradient[:, :3] / METRIC)
        forces[:, FREE] = gradient[:, 3:].reshape(-1, 4, 3) @ state.frames.transpose(0, 2, 1)
        return forces

    def displaced(self, state: State, shifts: Array) -> State:
        coefficients = state.coefficients.copy()
        coefficients[:, :1] += shifts
        return State(coefficients, state.frames, state.turned, state.extras)


def _about_axis(s: Symbols) -> Expr:
    return stiefel.about_axis(s.frames, s.omega)


def _along_geodesic(s: Symbols) -> Expr:
    return stiefel.along_geodesic(s.frames, s.omega)


def _framed(state: State, frames: Array, omega: Array) -> State:
    coefficients = state.coefficients.copy()
    coefficients[:, GRADIENT] = frames.transpose(0, 2, 1)[:, :2] - FLAT_GRADIENT
    return State(coefficients, frames, state.turned + omega, state.extras)


def _in_own_frame() -> Array:
    """T for the identity frame, (6, 3, 15)."""
    matrix = np.zeros((6, 3, UNKNOWNS))
    for column in range(2):
        matrix[1 + column, :, :3] = np.cross(np.eye(3), np.eye(3)[column]).T
    for index, row in enumerate(FREE, start=1):
        matrix[row, :, 3 * index : 3 * index + 3] = np.eye(3)
    return matrix


LOCAL = _in_own_frame()


def tangent_maps(frames: Array) -> Array:
    """T, (cells, 6, 3, 15)."""
    product = frames.reshape(-1, 3) @ LOCAL.transpose(1, 0, 2).reshape(3, -1)
    return np.ascontiguousarray(product.reshape(-1, 3, 6, UNKNOWNS).transpose(0, 2, 1, 3))


def geometric_stiffness(membrane: Array) -> Array:
    """K, the part of the Hessian that the constraint's curvature gives, (cells, 3, 3).

    `membrane` is the forces on the gradient's coefficients, in each cell's frame.
    """
    stress = np.zeros((len(membrane), 3, 3))
    stress[:, :2] = membrane
    trace = stress[:, 0, 0] + stress[:, 1, 1]
    return (stress + stress.transpose(0, 2, 1)) / 2 - trace[:, None, None] * np.eye(3)
