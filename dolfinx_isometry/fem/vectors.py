"""Arrays of vectors in space and of symmetric 2×2 tensors, along their last axes."""

import numpy as np

from dolfinx_isometry.parallel import Array

X, Z = np.eye(3)[[0, 2]]
# An axis within 1° of a surface's normal has too short a projection to give a direction in it.
NORMAL_TO = np.sin(np.radians(1))


def cross(a: Array, b: Array) -> Array:
    """Return cross products in space. On a small mesh this is much faster than `np.cross`."""
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]


def inner(a: Array, b: Array) -> Array:
    """Return the dot products of vectors along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def unit(vectors: Array) -> Array:
    """Return the vectors scaled to unit length."""
    return vectors / np.sqrt(inner(vectors, vectors))[..., None]


def in_space(vectors: Array) -> Array:
    """Return vectors with three components, adding z = 0 if they have two."""
    return vectors if vectors.shape[-1] == 3 else np.insert(vectors, 2, 0.0, axis=-1)


def spare_axis(axis: Array) -> Array:
    """Return the axis to project in place of this one, where this one is normal to the surface."""
    return Z if abs(axis[2]) < 0.9 else X


def tangent_axes(normals: Array, axis: Array = X) -> Array:
    """Return orthonormal frames with the columns: `axis` projected, normal × that, and normal."""
    first, spare = (
        each - (normals @ each)[..., None] * normals for each in (axis, spare_axis(axis))
    )
    first = unit(np.where((inner(first, first) > NORMAL_TO**2)[..., None], first, spare))
    return np.stack([first, cross(normals, first), normals], axis=-1)


def turned_about(axes: Array, vectors: Array, angles: Array) -> Array:
    """Rotate vectors right-handedly about unit axes that are perpendicular to them."""
    return vectors * np.cos(angles)[..., None] + cross(axes, vectors) * np.sin(angles)[..., None]


def angle_about(axes: Array, start: Array, end: Array) -> Array:
    """Return the right-handed angles about unit axes from the vectors `start` to `end`."""
    cosines = inner(start, end) - inner(start, axes) * inner(end, axes)
    return np.arctan2(inner(axes, cross(start, end)), cosines)


def rotation_vectors(rotations: Array) -> Array:
    """Return axis times angle for rotation matrices (n, 3, 3) of less than half a turn."""
    axes = (rotations - rotations.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2
    sines = np.sqrt(inner(axes, axes) + 1e-300)
    return axes * (np.arctan2(sines, (np.einsum("nii->n", rotations) - 1) / 2) / sines)[:, None]


def symmetric(components: Array) -> Array:
    """Return the symmetric 2×2 tensors that have the components xx, yy and xy."""
    return components[..., [[0, 2], [2, 1]]]


def components(tensors: Array) -> Array:
    """Return the components xx, yy and xy of symmetric 2×2 tensors."""
    return tensors[..., [0, 1, 0], [0, 1, 1]]


def determinants(tensors: Array) -> Array:
    """Return the determinants of 2×2 tensors, which need not be symmetric."""
    return tensors[..., 0, 0] * tensors[..., 1, 1] - tensors[..., 0, 1] * tensors[..., 1, 0]


def principal_values(tensors: Array) -> Array:
    """Return the two eigenvalues of symmetric 2×2 tensors, the greater first."""
    xx, yy, xy = np.moveaxis(components(tensors), -1, 0)
    return ((xx + yy) / 2)[..., None] + np.hypot((xx - yy) / 2, xy)[..., None] * [1, -1]


def square_roots(tensors: Array) -> Array:
    """Return the symmetric square roots of positive definite 2×2 tensors."""
    root = np.sqrt(determinants(tensors))[..., None, None]
    trace = np.einsum("...ii->...", tensors)[..., None, None]
    return (tensors + root * np.eye(2)) / np.sqrt(trace + 2 * root)


def hats(vectors: Array) -> Array:
    """Return the matrices of the cross product with each vector, (..., 3, 3)."""
    return cross(np.eye(3), vectors[..., None, :])


def turn_matrices(vectors: Array) -> Array:
    """Return R − I for rotation vectors, by Rodrigues' formula, with no digits lost."""
    angles, skew = np.linalg.norm(vectors, axis=-1)[..., None, None], hats(vectors)
    return np.sinc(angles / np.pi) * skew + np.sinc(angles / (2 * np.pi)) ** 2 / 2 * skew @ skew
