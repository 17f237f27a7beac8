"""Detects a deformed sheet that passes through itself.

Boxes find the cells that are close in space, and Newton's method a point that two of them share.
Layers that only touch share points too, within the solver's error. So a point counts only if the
layers meet at an angle, away from any edge or crease. Neither test depends on the cells' size.
"""

from collections.abc import Callable, Iterator

from mpi4py import MPI

import numpy as np
from dolfinx import la
from scipy.spatial import KDTree

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.results.nodes import corner_order, subdivision, vertex_numbers
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.sheet.geometry.exchange import send
from dolfinx_isometry.sheet.geometry.triangles import cell_facets, has_one_cell

# Layers closer to parallel than this, plus a share of how far their cells turn, lie on each other.
_PARALLEL, _SHARE_OF_TURN = np.radians(2), 0.1
# A larger jump of the normal between two cells is a crease.
_KINK = np.radians(15)
# An edge or a crease may poke through by the first fraction of the root of the area, which is 1.2%
# of the side of a cube's net. It is held to the second fraction of the mean width, since narrow
# ribbons would otherwise never cross.
_OF_SIZE, _OF_WIDTH = 0.005, 0.1
# A crossing may lie this fraction of a cell outside it, since isometric cells have gaps.
_SLACK = 0.02
# Cells are nearly flat, so Newton's method finds a shared point in a few steps or not at all.
_NEWTON_STEPS = 5
# Cells and pairs are handled this many at a time, which bounds the memory.
_BATCH = 50_000


def self_intersection(
    sheet: Sheet, rest_nodes: Array, deformed_nodes: Array, thickness: float | None
) -> list[float] | None:
    """Return a rest position at which the sheet passes through itself, or None. Collective.

    The nodes are those of `node_positions`. Flat panels at a crease of 200° have the shape of a
    crease of −160°, so only the crease's angle can tell that they went through each other.
    """
    comm = sheet.mesh.comm
    if total(comm, ~np.isfinite(deformed_nodes)):
        return None
    # The normals are those at the corners, and then at the middles of the sides.
    batches = np.array_split(deformed_nodes, 1 + len(deformed_nodes) // _BATCH)
    normals = np.concatenate(
        [_normals(_slopes(batch, lagrange.vtk_nodes(2)[None])) for batch in batches]
    )
    vertices, order = vertex_numbers(sheet, rest_nodes), corner_order(sheet, rest_nodes)
    facets = np.take_along_axis(cell_facets(sheet.mesh), order[:, [2, 0, 1]], axis=1)
    outline = has_one_cell(sheet.mesh)[facets]
    if _casts_a_simple_shadow(comm, rest_nodes, deformed_nodes, normals, vertices, outline):
        return None

    cells, sides = np.nonzero(outline | _kinked(sheet, facets, normals[:, 3:]))
    chords = np.roll(rest_nodes[:, :3], -1, axis=1) - rest_nodes[:, :3]
    lengths = np.linalg.norm(chords[cells, sides], axis=1)
    area = total(comm, np.linalg.norm(np.cross(chords[:, 0], chords[:, 1]), axis=1)) / 2
    margin = allowance(area, thickness)
    margin = min(margin, _OF_WIDTH * 2 * area / max(total(comm, lengths), np.sqrt(area)))
    # Points that meet must have been two margins apart, so one has moved by a margin.
    if largest(comm, np.linalg.norm(deformed_nodes - rest_nodes, axis=2)) < margin:
        return None

    nearby = by_slabs(comm, deformed_nodes, rest_nodes, normals, vertices)
    places = np.concatenate([np.empty((0, 2, 3)), *_crossings(*nearby, margin=margin)])
    if not total(comm, len(places)):
        return None
    along = _along(rest_nodes[cells], sides, np.ceil(4 * lengths / margin).astype(int))
    depths = KDTree(np.concatenate(comm.allgather(along))).query(places)[0].min(axis=1) / margin
    # Take the deepest, after rounding so that the choice does not depend on the partition.
    rows = np.c_[-depths.repeat(2), places.reshape(-1, 3) / margin].round(3)
    first = np.lexsort(rows.T[::-1])[:1]
    found = zip(rows[first].tolist(), places.reshape(-1, 3)[first].tolist(), strict=True)
    (depth, *_), place = min(comm.allreduce(list(found)))
    return place if -depth > 1 else None


def allowance(area: float, thickness: float | None) -> float:
    """Return how far one layer of a wide sheet may poke through another."""
    return max(thickness or 0.0, _OF_SIZE * area**0.5)


def _casts_a_simple_shadow(
    comm: MPI.Comm, rest: Array, deformed: Array, normals: Array, vertices: Array, outline: Array
) -> bool:
    """Return whether the sheet faces one way, and its outline seen from there does not cross.

    Such a sheet cannot pass through itself, so the costly search is skipped.
    """
    facing = reduce(comm, normals.sum(axis=(0, 1)))
    if total(comm, normals @ facing <= 0):
        return False
    cells, sides = np.nonzero(outline)
    nodes = cells[:, None], subdivision(lagrange.degree_of(rest.shape[1]))[1][sides]
    own = deformed[nodes], rest[nodes], vertices[nodes[0], nodes[1][:, [0, -1]]]
    points, rest, ends = map(np.concatenate, zip(*comm.allgather(own), strict=True))
    order = z_order(rest[:, 0])
    chords, ends = _unit(rest[order, -1] - rest[order, 0]), ends[order]
    shadows = points[order] @ np.linalg.svd(facing[None])[2][1:].T
    low, high = boxes(shadows)
    for i, j in pairs(low, high, lambda *_: True):
        joined = (ends[i] == ends[j, ::-1]).any(axis=1)
        # Sides that double back are the tip of a cut, whose lips may overlap.
        if not (joined & (np.sum(chords[i] * chords[j], axis=1) > -0.5)).all():
            return False
    return True


def _kinked(sheet: Sheet, facets: Array, normals: Array) -> Array:
    """Mark the sides, (cells, 3), across which the normal jumps."""
    sums = la.vector(sheet.mesh.topology.index_map(1), 4)
    rows = sums.array.reshape(-1, 4)
    for axis, values in enumerate([*normals.reshape(-1, 3).T, None]):
        rows[:, axis] = np.bincount(facets.ravel(), values, len(rows))
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    return (np.linalg.norm(rows[:, :3], axis=1) < rows[:, 3] * np.cos(_KINK / 2))[facets]


def _along(nodes: Array, sides: Array, pieces: Array) -> Array:
    """Return points that cut one side of each cell into its number of pieces, with both ends."""
    cells = np.repeat(np.arange(len(nodes)), pieces + 1)
    shares = ((np.arange(len(cells)) - np.searchsorted(cells, cells)) / pieces[cells])[:, None]
    start, end = np.eye(3)[sides[cells]], np.eye(3)[(sides[cells] + 1) % 3]
    return _at(nodes[cells], start + shares * (end - start))


def by_slabs(comm: MPI.Comm, deformed: Array, *others: Array) -> list[Array]:
    """Give each rank a slab of space with an even share of the cells that reach into it."""
    if comm.size == 1:
        return [deformed, *others]
    # The slabs are slanted, so that no flat part of a sheet is likely to lie within one.
    slant = np.array([0.74, 0.53, 0.41])
    heights = (deformed @ slant)[..., None]
    low, high = boxes(heights)
    samples = np.concatenate(comm.allgather(low[:: 1 + len(low) // 100, 0]))
    walls = np.quantile(samples, np.arange(1, comm.size) / comm.size)
    first, last = np.searchsorted(walls, [low[:, 0], high[:, 0]])
    cells = np.repeat(np.arange(len(low)), last - first + 1)
    ranks = first[cells] + np.arange(len(cells)) - np.searchsorted(cells, cells)
    return send(comm, ranks, *(array[cells] for array in (deformed, *others)))


def _crossings(
    deformed: Array, rest: Array, normals: Array, vertices: Array, *, margin: float
) -> Iterator[Array]:
    """Yield pairs of distinct points at rest, (k, 2, 3), that meet in space at an angle."""
    if not len(rest):
        return
    order = z_order(rest[:, :3].mean(axis=1))
    low, high = np.concatenate([boxes(each)[:, order] for each in (deformed, rest, normals)], 2)
    sizes, turns = (np.linalg.norm((high - low)[:, k : k + 3], axis=1) for k in (3, 6))

    def may_cross(low_a: Array, high_a: Array, low_b: Array, high_b: Array) -> Array:
        spread = np.maximum(high_a - low_b, high_b - low_a) ** 2
        opposed = np.maximum(high_a + high_b, -low_a - low_b)[:, 6:] ** 2
        angled = np.minimum(spread[:, 6:].sum(axis=1), opposed.sum(axis=1)) > _PARALLEL**2
        return angled & (spread[:, 3:6].sum(axis=1) > (2 * margin) ** 2)

    for i, j in pairs(low, high, may_cross):
        a, b = order[i], order[j]
        shared = (vertices[a][:, :, None] == vertices[b][:, None]).sum(axis=(1, 2))
        # Cells that share only a corner may cross, but only if the sheet folds between them.
        folded = np.sum(normals[a, 3] * normals[b, 3], axis=1) < 0.5
        keep = shared <= folded
        i, j, cells = i[keep], j[keep], np.c_[a[keep], b[keep]]
        least_angles = _PARALLEL + _SHARE_OF_TURN * (turns[i] + turns[j])
        met, weights = _meet(deformed[cells], least_angles)
        weights = np.maximum(weights, 0)
        places = _at(rest[cells[met]], weights / weights.sum(axis=2, keepdims=True))
        distances = np.linalg.norm(places[:, 0] - places[:, 1], axis=1)
        yield places[distances > 2 * margin + _SLACK * (sizes[i] + sizes[j])[met]]


def _meet(nodes: Array, least_angles: Array) -> tuple[Array, Array]:
    """Return the pairs of cells that meet at over these angles, and their barycentric points.

    Each step is the shortest that closes the gap, so the point is near the middles of the cells.
    """
    nodes = nodes - nodes[:, :1, :1]
    left, weights = np.arange(len(nodes)), np.full((len(nodes), 2, 3), 1 / 3)
    for step in range(_NEWTON_STEPS + 1):
        gaps = np.diff(_at(nodes, weights), axis=1)[:, 0]
        slopes = _slopes(nodes, weights[..., None, :])[:, :, 0]
        normals = _normals(slopes)
        angled = np.linalg.norm(np.cross(normals[:, 0], normals[:, 1]), axis=1) > least_angles[left]
        jacobians = (slopes * np.array([1, -1])[:, None, None]).reshape(-1, 6, 3)
        squares = jacobians.transpose(0, 2, 1) @ jacobians
        scales = np.trace(squares, axis1=1, axis2=2)
        if step == _NEWTON_STEPS or not len(left):
            break
        # Damping keeps the step finite between parallel cells.
        damped = squares + (1e-6 * scales + 1e-300)[:, None, None] * np.eye(3)
        weights = weights + (jacobians @ np.linalg.solve(damped, gaps[..., None])).reshape(-1, 2, 3)
        # The middles of curved cells say little of the angle where they meet.
        keep = (weights.min(axis=(1, 2)) > -0.5) & (angled | (step == 0))
        left, nodes, weights = left[keep], nodes[keep], weights[keep]
    met = angled & (weights.min(axis=(1, 2)) > -_SLACK) & (np.sum(gaps**2, axis=1) < 1e-12 * scales)
    return left[met], weights[met]


def pairs(
    low: Array, high: Array, wanted: Callable[..., Array | bool]
) -> Iterator[tuple[Array, Array]]:
    """Yield batches of `wanted` pairs i < j of boxes that overlap in their first three axes.

    Runs of 2, 4, 8... boxes make a tree, so `wanted` must hold of any boxes around a wanted pair.
    """
    tree = [(low, high)]
    while len(low) > 16:
        starts = np.arange(0, len(low), 2)
        low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
        tree.append((low, high))
    stack = [(len(tree) - 1, np.array(np.triu_indices(len(low))))]
    while stack:
        level, (i, j) = stack.pop()
        low, high = tree[level]
        keep = (i <= j - (level == 0)) & (j < len(low))
        i, j = i[keep], j[keep]
        keep = ((low[i, :3] <= high[j, :3]) & (low[j, :3] <= high[i, :3])).all(axis=1)
        i, j = i[keep], j[keep]
        keep = np.broadcast_to(wanted(low[i], high[i], low[j], high[j]), i.shape)
        if level == 0:
            yield i[keep], j[keep]
        elif keep.any():
            children = (
                np.add.outer(2 * i[keep], [0, 0, 1, 1]),
                np.add.outer(2 * j[keep], [0, 1] * 2),
            )
            count = 1 + children[0].size // _BATCH
            batches = np.array_split(np.reshape(children, (2, -1)), count, axis=1)
            stack += [(level - 1, batch) for batch in batches]


def boxes(nodes: Array) -> Array:
    """Return the low and high corners of a box around each cell, with room for it to bulge."""
    by_node = np.ascontiguousarray(nodes.transpose(1, 0, 2))
    low, high = by_node.min(axis=0), by_node.max(axis=0)
    room = _SLACK * np.linalg.norm(high - low, axis=1, keepdims=True)
    return np.array([low - room, high + room])


def z_order(points: Array) -> Array:
    """Return the Morton order of the points, in which successive ones are close together."""
    grid = (points - points.min(axis=0)) * (2**15 / np.ptp(points, axis=0).max(initial=1e-300))
    keys, digits = np.zeros(len(points), np.int64), grid.astype(np.int64)
    for bit in range(16):
        keys |= ((digits >> bit) & 1) @ [1, 2, 4] << 3 * bit
    return np.argsort(keys)


def _at(nodes: Array, weights: Array) -> Array:
    """Evaluate each cell (..., n, 3) at its own barycentric point (..., 3)."""
    shapes = lagrange.vtk_basis(lagrange.degree_of(nodes.shape[-2]), weights.reshape(-1, 3))
    return (shapes.reshape(*nodes.shape[:-2], 1, nodes.shape[-2]) @ nodes)[..., 0, :]


def _slopes(nodes: Array, weights: Array) -> Array:
    """Return the derivatives towards each corner, (..., k, 3, 3), at barycentric points."""
    count, k = nodes.shape[-2], weights.shape[-2]
    rates = (np.eye(3) - 1 / 3)[:, 1:] @ lagrange.gradients(lagrange.degree_of(count), weights)
    rates = rates[..., lagrange.stored_order(lagrange.degree_of(count))[0]]
    rates = rates.reshape(*weights.shape[:-2], 3 * k, count)
    return (rates @ (nodes - nodes[..., :1, :])).reshape(*nodes.shape[:-2], k, 3, 3)


def _normals(slopes: Array) -> Array:
    return _unit(np.cross(slopes[..., 0, :], slopes[..., 1, :]))


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
