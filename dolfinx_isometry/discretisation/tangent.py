"""The tangent map T from a cell's 15 unknowns to its 18 coefficients, and what it induces."""

import numpy as np

from dolfinx_isometry.discretisation.kinematics import UNKNOWNS
from dolfinx_isometry.fem.taylor import FREE
from dolfinx_isometry.parallel import Array

METRIC = np.array([1.0, 1.0, 2.0])
"""|R ω̂|² over the first two columns is ω·(METRIC ω)."""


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


def push_forward(frames: Array, step: Array) -> Array:
    """T times a step."""
    return (step @ LOCAL.reshape(18, -1).T).reshape(-1, 6, 3) @ frames.transpose(0, 2, 1)


def pull_back(frames: Array, forces: Array) -> Array:
    """Tᵀ times derivatives by the coefficients."""
    return (forces @ frames).reshape(-1, 18) @ LOCAL.reshape(18, -1)


def geometric_stiffness(frames: Array, forces: Array) -> Array:
    """K, the part of the Hessian that the constraint's curvature gives, (cells, 3, 3)."""
    stress = np.zeros((len(frames), 3, 3))
    stress[:, :2] = forces[:, 1:3] @ frames
    trace = stress[:, 0, 0] + stress[:, 1, 1]
    return (stress + stress.transpose(0, 2, 1)) / 2 - trace[:, None, None] * np.eye(3)
