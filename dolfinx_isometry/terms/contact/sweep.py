"""Collision detection for obstacles narrow enough to pass between a sheet's contact points.

From a few seeds in each cell, the search alternates two projections: to the middle of the nearest
part of the obstacle, and to the place and time at which the cell comes nearest to that middle.
"""

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.vectors import tangent_axes
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.terms.contact.distances import Distance

# Each seed has three barycentric coordinates and the share of the motion that is done.
SEEDS = np.array([[*point, share] for share in (0.0, 0.5, 1.0) for point in lagrange.nodes(2)])
ROUNDS = 4  # A ball takes one or two. Along a rod or a ring the nearest middle moves.
# A body's middle is sought at these depths, in spacings of the points of contact.
DEPTHS = 2.0 ** np.arange(1, -15, -1)
# A sheet that gets this share of the way to the middle is not held by its points. Over a body that
# is as wide as two spacings it gets less than a fifth of the way.
ENTERED = 0.3
# Halvings of the search for a cell's deepest point. The last misses a depth of about 1e-5 h²/R.
ZOOMS = 6


def sweep(body: Distance, start: Array, end: Array, spacings: Array) -> tuple[Array, Array, Array]:
    """Follow each cell in a straight line past a body. Collective.

    Args:
        start, end: The cells' nodes, less the body's displacement at the time.
        spacings: How far apart each cell's points of contact are.

    Returns:
        How deep each cell gets in the narrow parts of the body, whether it is well on the way to
        their middle, and whether it is also too coarse to be stopped by them.
    """
    count, widest = len(start), largest(body.cells.comm, spacings)
    depths, entered, coarse = np.zeros(count), np.zeros(count, bool), np.zeros(count, bool)
    if body.normal is not None or body.radius > widest:
        return depths, entered, coarse
    owners, seeds = np.arange(count).repeat(len(SEEDS)), np.tile(SEEDS, (count, 1))
    reach = 2 * body.cells.diameters + np.linalg.norm(end - start, axis=2).max(axis=1)
    places = _places(start[owners], end[owners], seeds)
    for _ in range(ROUNDS):
        gaps, normals = _gaps_and_normals(body, places)
        feet = places - gaps[:, None] * normals
        # Most bodies are plainly deep, which spares the search for their middle.
        keep = (gaps < reach[owners]) & (_distances(body, feet - widest * normals) > -0.9 * widest)
        owners, seeds, feet, normals = (each[keep] for each in (owners, seeds, feet, normals))
        found = np.array([_distances(body, feet - depth * widest * normals) for depth in DEPTHS])
        middles = feet - widest * DEPTHS[found.argmin(axis=0), None] * normals
        keep = _is_narrow(body, middles, normals, np.full(len(owners), widest))
        owners, seeds, middles, normals = (each[keep] for each in (owners, seeds, middles, normals))
        if not len(owners):
            break
        seeds = _nearest(start[owners], end[owners], seeds, middles)
        places = _places(start[owners], end[owners], seeds)
        here = _distances(body, places)
        deep = here < ENTERED * np.minimum(found.min(axis=0)[keep], 0)
        np.maximum.at(depths, owners, -here)
        entered[owners[deep]] = True
        coarse[owners[deep & _is_narrow(body, middles, normals, spacings[owners])]] = True
    return depths, entered, coarse


def deepest(body: Distance, nodes: Array) -> Array:
    """Return how deep each cell is in a body, by a search that closes in on its deepest point.

    A ball's first dent is too narrow for any fixed set of points to meet it.

    Args:
        nodes: The cells' nodes, less the body's displacement.
    """
    best, grid = np.full((len(nodes), 1, 3), 1 / 3), 2 * (lagrange.nodes(6) - 1 / 3)
    for zoom in range(ZOOMS + 1):
        points = np.maximum(best + grid / 2**zoom, 0)
        points /= points.sum(axis=2, keepdims=True)
        gaps = _distances(body, lagrange.evaluate(nodes, points))
        best = np.take_along_axis(points, gaps.argmin(axis=1)[:, None, None], axis=1)
    return np.maximum(-gaps.min(axis=1), 0)


def _distances(body: Distance, points: Array) -> Array:
    return np.nan_to_num(body.sample(points + body.shift)[0], nan=np.inf)


def _gaps_and_normals(body: Distance, points: Array) -> tuple[Array, Array]:
    """Return the distance to the obstacle and its unit normal. With no normal, it is huge."""
    gaps, slopes, _ = body.sample(points + body.shift)
    sizes = np.linalg.norm(slopes, axis=1)
    known = np.isfinite(gaps + sizes) & (sizes > 0)
    sizes = np.where(known, sizes, 1.0)
    normals = np.where(known[:, None], slopes / sizes[:, None], 0.0)
    return np.where(known, gaps / sizes, np.finfo(float).max), normals


def _is_narrow(body: Distance, middles: Array, normals: Array, spacings: Array) -> Array:
    """Return whether the obstacle ends within a spacing of its middle, on two opposite sides."""
    angles = np.arange(4) * np.pi / 4
    sideways = tangent_axes(normals)[:, :, :2] @ [np.cos(angles), np.sin(angles)]
    arms = spacings[:, None, None] * sideways.swapaxes(1, 2)
    ends = _distances(body, middles[:, None] + np.array([arms, -arms]))
    return (ends > 0).all(axis=0).any(axis=1)


def _places(start: Array, end: Array, seeds: Array) -> Array:
    nodes = start + seeds[:, 3:, None] * (end - start)
    return lagrange.evaluate(nodes, seeds[:, None, :3])[:, 0]


def _nearest(start: Array, end: Array, seeds: Array, targets: Array) -> Array:
    """Return the seeds after two Gauss-Newton steps towards the targets, kept in their cells."""
    for _ in range(2):
        points, nodes = seeds[:, None, :3], start + seeds[:, 3:, None] * (end - start)
        tangents, motion = (
            lagrange.tangents(nodes, points)[:, 0],
            lagrange.evaluate(end - start, points),
        )
        misses = (targets - _places(start, end, seeds))[:, None]
        # First the time, and then the place at that time, which may be the first or the last.
        change = (misses @ np.linalg.pinv(np.hstack([tangents, motion]), 1e-8))[:, 0, 2:]
        shares = (seeds[:, 3:] + change).clip(0, 1)
        misses = misses - (shares - seeds[:, 3:])[..., None] * motion
        points = lagrange.barycentric(seeds[:, 1:3] + (misses @ np.linalg.pinv(tangents))[:, 0])
        points = np.maximum(points, 0)
        seeds = np.hstack([points / points.sum(axis=1, keepdims=True), shares])
    return seeds
