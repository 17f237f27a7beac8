"""The constraint as a rotation in each cell: ∇y at the barycentre is its first two columns.

A cell has 15 unknowns, in its own frame: a rotation vector, then the four free Taylor coefficients.
T is the map from them to the 18 coefficients. In a target metric, `Metric.stretched` follows it.
"""

from dataclasses import dataclass

import numpy as np
from ufl.core.expr import Expr

from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.fem.taylor import FREE, GRADIENT
from dolfinx_isometry.models.isometric import stiefel
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.solver.system import State

UNKNOWNS = 15
METRIC = np.array([1.0, 1.0, 2.0])
"""|R ω̂|² over the first two columns is ω·(METRIC ω)."""


@dataclass(frozen=True, eq=False)
class TaylorState(State):
    """An isometric state. `coefficients` is u in each cell's Taylor basis, (cells, 6, 3)."""

    coefficients: Array

    @property
    def gradients(self) -> Array:
        """The rows of ∇yᵀ at the barycentres, (cells, 2, 3)."""
        return self.coefficients[:, GRADIENT] + self.axes.T[:2]


def about_axis(s: Symbols) -> Expr:
    """Return R·exp(ω), for the data `frames` and `omega`."""
    return stiefel.about_axis(s.frames, s.omega)


def along_geodesic(s: Symbols) -> Expr:
    """Return the datum `frames`, moved by the paper's exponential of `omega`."""
    return stiefel.along_geodesic(s.frames, s.omega)


def push_forward(frames: Array, step: Array) -> Array:
    """Return T times a step, which is the change of the coefficients to first order."""
    return (step @ LOCAL.reshape(18, -1).T).reshape(-1, 6, 3) @ frames.transpose(0, 2, 1)


def pull_back(frames: Array, forces: Array) -> Array:
    """Return Tᵀ times forces on the coefficients, which gives the forces on the unknowns."""
    return (forces @ frames).reshape(-1, 18) @ LOCAL.reshape(18, -1)


def _in_own_frame() -> Array:
    """Return T for the identity frame, (6, 3, 15)."""
    matrix = np.zeros((6, 3, UNKNOWNS))
    for column in range(2):
        matrix[1 + column, :, :3] = np.cross(np.eye(3), np.eye(3)[column]).T
    for index, row in enumerate(FREE, start=1):
        matrix[row, :, 3 * index : 3 * index + 3] = np.eye(3)
    return matrix


LOCAL = _in_own_frame()


def tangent_maps(frames: Array) -> Array:
    """Return T for each cell, (cells, 6, 3, 15)."""
    product = frames.reshape(-1, 3) @ LOCAL.transpose(1, 0, 2).reshape(3, -1)
    return np.ascontiguousarray(product.reshape(-1, 3, 6, UNKNOWNS).transpose(0, 2, 1, 3))


def geometric_stiffness(membrane: Array) -> Array:
    """Return K, the part of the Hessian that the constraint's curvature gives, (cells, 3, 3).

    `membrane` is the forces on the gradient's coefficients, in each cell's frame.
    """
    stress = np.zeros((len(membrane), 3, 3))
    stress[:, :2] = membrane
    trace = stress[:, 0, 0] + stress[:, 1, 1]
    return (stress + stress.transpose(0, 2, 1)) / 2 - trace[:, None, None] * np.eye(3)
