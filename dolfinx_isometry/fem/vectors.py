"""Arrays of vectors in space and of symmetric 2×2 tensors, along their last axes."""

import numpy as np

from dolfinx_isometry.parallel import Array

X, Z = np.eye(3)[[0, 2]]
NORMAL_TO = np.sin(np.radians(1))
"""An axis is normal to a surface if less than this part of it lies in it."""


def cross(a: Array, b: Array) -> Array:
    """As `np.cross`, whose overhead is most of its time on a small mesh."""
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]


def inner(a: Array, b: Array) -> Array:
    """The dot products."""
    return np.einsum("...i,...i->...", a, b)


def unit(vectors: Array) -> Array:
    """The vectors over their lengths."""
    return vectors / np.sqrt(inner(vectors, vectors))[..., None]


def in_space(vectors: Array) -> Array:
    """Vectors with a z of 0, if they have none."""
    return vectors if vectors.shape[-1] == 3 else np.insert(vectors, 2, 0.0, axis=-1)


def spare_axis(axis: Array) -> Array:
    """What serves where an axis is normal to the surface."""
    return Z if abs(axis[2]) < 0.9 else X


def tangent_axes(normals: Array, axis: Array = X) -> Array:
    """The rotations whose columns are a unit axis's projection, the next axis, and the normal."""
    first, spare = (
        each - (normals @ each)[..., None] * normals for each in (axis, spare_axis(axis))
    )
    first = unit(np.where((inner(first, first) > NORMAL_TO**2)[..., None], first, spare))
    return np.stack([first, cross(normals, first), normals], axis=-1)


def turned_about(axes: Array, vectors: Array, angles: Array) -> Array:
    """Vectors that are square to some unit axes, turned right-handedly about them."""
    return vectors * np.cos(angles)[..., None] + cross(axes, vectors) * np.sin(angles)[..., None]


def angle_about(axes: Array, start: Array, end: Array) -> Array:
    """The right-handed angles from some vectors to others, as seen along unit axes."""
    cosines = inner(start, end) - inner(start, axes) * inner(end, axes)
    return np.arctan2(inner(axes, cross(start, end)), cosines)


def rotation_vectors(rotations: Array) -> Array:
    """The axes of rotations (n, 3, 3) by less than half a turn, times their angles."""
    axes = (rotations - rotations.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2
    sines = np.sqrt(inner(axes, axes) + 1e-300)
    return axes * (np.arctan2(sines, (np.einsum("nii->n", rotations) - 1) / 2) / sines)[:, None]


def symmetric(components: Array) -> Array:
    """The tensors with these xx, yy and xy."""
    return components[..., [[0, 2], [2, 1]]]


def components(tensors: Array) -> Array:
    """The inverse of `symmetric`."""
    return tensors[..., [0, 1, 0], [0, 1, 1]]


def determinants(tensors: Array) -> Array:
    """Of any 2×2 tensors."""
    return tensors[..., 0, 0] * tensors[..., 1, 1] - tensors[..., 0, 1] * tensors[..., 1, 0]


def principal_values(tensors: Array) -> Array:
    """The eigenvalues, the greater first."""
    xx, yy, xy = np.moveaxis(components(tensors), -1, 0)
    return ((xx + yy) / 2)[..., None] + np.hypot((xx - yy) / 2, xy)[..., None] * [1, -1]
