"""Faults that show as a boundary where there should be none: seams, hanging nodes, overlaps.

The solver would take each for a free edge, and quietly bend a sheet with a cut in it.
"""

from itertools import chain

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.places import TOLERANCE, place
from dolfinx_isometry.sheet.triangles import as_complex

_SHARE_OF_EDGE = 1e-3
_JOIN = "In Gmsh, join the surfaces with BooleanFragments or Coherence"


def check_boundary(pairs: Array, ends: Array) -> None:
    """Check the boundary edges, given as nodes (k, 2) and points (k, 2, 2), cell on the left."""
    points = as_complex(ends)
    order = np.argsort(points.sum(axis=1), kind="stable")
    pairs, points = pairs[order], points[order]
    lengths = np.abs(points[:, 1] - points[:, 0])
    size = np.ptp(ends.reshape(-1, 2), axis=0).max()
    long, short = _close_edges(points, lengths)
    margin = np.minimum(TOLERANCE * size, _SHARE_OF_EDGE * lengths[short])[:, None]

    # The shorter edge's ends, where the longer one runs from 0 along the real axis.
    length = lengths[long, None]
    direction = (points[long, 1:] - points[long, :1]) / length
    seen = (points[short] - points[long, :1]) / direction
    along, aside = seen.real, seen.imag
    on_line = np.abs(aside) <= margin
    shared = np.clip(along, 0, length)
    alongside = on_line.all(axis=1) & (np.ptp(shared, axis=1) > 2 * margin[:, 0])
    straddles = ~on_line.any(axis=1) & (aside[:, 0] * aside[:, 1] < 0)
    drop = np.where(straddles, aside[:, 0] - aside[:, 1], 1)
    meeting = along[:, 0] + (along[:, 1] - along[:, 0]) * aside[:, 0] / drop
    crossing = straddles & (meeting > margin[:, 0]) & (meeting < (length - margin)[:, 0])

    stacked = alongside & (along[:, 1] > along[:, 0])
    if stacked.any():
        raise InputError(_overlap(points[short[stacked][0]].mean()))
    twins = np.abs(points[short, :, None] - points[long, None]) <= margin[..., None]
    twins = (twins & (pairs[short, :, None] != pairs[long, None])).any(axis=2)
    if twins.any():
        where = np.sort(points[short][twins])
        span = f"from {_place(where[0])} to {_place(where[-1])}"
        raise InputError(
            f"the mesh has an unmerged seam {span}: separate nodes lie at the same place, so the "
            f"cells on its two sides are not joined. {_JOIN}. If it is a cut, give it a width"
        )
    hanging = alongside[:, None] & (along > margin) & (along < length - margin)
    if hanging.any():
        raise InputError(
            f"the mesh has a hanging node at {_place(points[short][hanging][0])}: it lies within "
            f"another cell's edge, so the cells there are not joined. {_JOIN}"
        )
    if crossing.any():
        crossings = points[long, 0] + meeting * direction[:, 0]
        raise InputError(_overlap(crossings[crossing][0]))
    _check_nesting(pairs, points)


def _close_edges(points: Array, lengths: Array) -> tuple[Array, Array]:
    """The pairs of edges that may touch, as the longer and the shorter of each."""
    # SciPy is slow to import, and only one rank needs it.
    from scipy.spatial import KDTree

    middles = points.mean(axis=1)
    middles = np.column_stack([middles.real, middles.imag])
    near = KDTree(middles).query_ball_point(middles, lengths * (1 + 2 * _SHARE_OF_EDGE))
    long = np.repeat(np.arange(len(near)), np.fromiter(map(len, near), dtype=np.int64))
    short = np.fromiter(chain.from_iterable(near), dtype=np.int64)
    keep = (long != short) & (lengths[short] <= lengths[long])
    return long[keep], short[keep]


def _check_nesting(pairs: Array, points: Array) -> None:
    """Refuse a piece that lies wholly on top of another, so that their outlines never cross."""
    from scipy.sparse import coo_array, csgraph

    nodes = np.unique(pairs, return_inverse=True)[1].reshape(-1, 2).astype(np.int32)
    links = coo_array((np.ones(len(nodes)), tuple(nodes.T)), shape=(nodes.max() + 1,) * 2)
    loops = csgraph.connected_components(links, directed=False)[1][nodes[:, 0]]
    first_edges = np.unique(loops, return_index=True)[1]
    local = points - points[first_edges[loops], :1]
    outlines = np.bincount(loops, (local[:, 0].conj() * local[:, 1]).imag) > 0
    for start, end in points[first_edges[outlines]]:
        inside = (start + end) / 2 + 1j * TOLERANCE * (end - start)
        turns = np.angle((points[:, 1] - inside) / (points[:, 0] - inside)).sum() / (2 * np.pi)
        if turns > 1.5:
            raise InputError(_overlap((start + end) / 2))


def _overlap(point: complex) -> str:
    return f"cells overlap at {_place(point)}: two parts of the mesh cover the same area. {_JOIN}"


def _place(point: complex) -> str:
    return place([point.real, point.imag])
