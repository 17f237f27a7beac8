"""Faults that show as a boundary where there should be none: seams, hanging nodes, overlaps.

The solver would take each for a free edge, and quietly bend a sheet with a cut in it.
"""

from itertools import chain

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.cleaning.checks import STACKED
from dolfinx_isometry.sheet.geometry.outline import Outline
from dolfinx_isometry.sheet.geometry.places import TOLERANCE, place
from dolfinx_isometry.sheet.geometry.triangles import (
    as_complex,
    distances,
    in_order,
    sortable,
    unit,
)

_SHARE_OF_EDGE = 1e-3
_JOIN = "In Gmsh, join the surfaces with BooleanFragments or Coherence"


def check_choice(seams: object) -> None:
    """Refuse a value of `seams` that has no meaning."""
    if seams is not None and not (isinstance(seams, str) and seams in ("keep", "merge")):
        raise InputError(f'seams must be "keep" or "merge", not {seams!r}')


def _rim(outline: Outline) -> tuple[Array, Array, Array]:
    """The sorted nodes of an outline, their places, and how near another must be to touch each."""
    nodes, first, ends = np.unique(outline.pairs, return_index=True, return_inverse=True)
    lengths = np.linalg.norm(outline.ends[:, 1] - outline.ends[:, 0], axis=1)
    margins = np.full(len(nodes), TOLERANCE * outline.size)
    np.minimum.at(margins, ends.ravel(), np.repeat(_SHARE_OF_EDGE * lengths, 2))
    return nodes, outline.ends[np.divmod(first, 2)], margins


def touches(outline: Outline, nodes: Array, corners: Array) -> tuple[Array, Array]:
    """Where the outline's nodes lie on other cells in space, as a loose stiffener's do.

    Returns:
        The cell's node at each such place, or -1 if it has none there, and the places.
    """
    from scipy.spatial import KDTree

    rim, points, margins = _rim(outline)
    if len(rim) == 0 or len(nodes) == 0:
        return rim[:0], points[:0]
    tree, centres = KDTree(points), corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1) + margins.max()
    cells = np.flatnonzero(tree.query(centres)[0] <= radii)
    rows, near = _pairs(tree.query_ball_point(centres[cells], radii[cells]))
    cells = cells[rows]
    on = distances(points[near], corners[cells]) <= margins[near]
    on &= (nodes[cells] != rim[near, None]).all(axis=1)
    cells, near = cells[on], near[on]
    same = np.linalg.norm(corners[cells] - points[near, None], axis=2) <= margins[near, None]
    return np.where(same, nodes[cells], -1).max(axis=1), points[near]


def check_touches(nodes: Array, points: Array) -> None:
    """Refuse what `touches` found."""
    if (nodes < 0).any():
        raise InputError(_hanging(in_order(points[nodes < 0])[0], "another cell"))
    if len(nodes):
        raise InputError(_seam(points))


def twins(outline: Outline, others: Array, places: Array) -> tuple[Array, Array, Array]:
    """The sorted nodes that share a place with another, the node kept for each, and its place.

    They are the outline's, and the `others` that `touches` found.
    """
    from scipy.spatial import KDTree

    nodes, points, margins = _rim(outline)
    nodes, first = np.unique(np.append(nodes, others[others >= 0]), return_index=True)
    points = np.vstack([points, places[others >= 0]])[first]
    margins = np.append(margins, np.zeros(len(others)))[first]
    close = KDTree(points).query_pairs(margins.max(initial=0), output_type="ndarray")
    gaps = np.linalg.norm(points[close[:, 0]] - points[close[:, 1]], axis=1)
    clusters = components(close[gaps <= margins[close].max(axis=1)], len(nodes))
    # The lowest point of each cluster is kept, which no partition changes.
    order = np.argsort(sortable(points), kind="stable")
    kept = order[np.unique(clusters[order], return_index=True)[1]][clusters]
    welded = np.bincount(clusters)[clusters] > 1
    return nodes[welded], nodes[kept[welded]], points[kept[welded]]


def check_boundary(outline: Outline, keep: bool) -> Array:
    """Refuse the faults in an outline. With `keep` a seam is none, and its nodes are returned."""
    if len(outline.pairs) == 0:
        return outline.pairs[:, 0]
    order = np.argsort(sortable(outline.ends.sum(axis=1)), kind="stable")
    pairs, points, inwards = outline.pairs[order], outline.ends[order], outline.inwards[order]
    chords = points[:, 1] - points[:, 0]
    lengths, directions = np.linalg.norm(chords, axis=1), unit(chords)
    long, short = _close_edges(points, lengths)
    margin = np.minimum(TOLERANCE * outline.size, _SHARE_OF_EDGE * lengths[short])[:, None]

    # The shorter edge's ends: along the longer one, across it into its cell, and off that cell.
    length, seen = lengths[long, None], points[short] - points[long, :1]
    axes = np.stack([directions[long], inwards[long]], axis=1)
    within = seen @ axes.swapaxes(1, 2)
    along, aside = within[..., 0], within[..., 1]
    in_plane = np.linalg.norm(seen - within @ axes, axis=2) <= margin
    on_line = in_plane & (np.abs(aside) <= margin)
    shared = np.clip(along, 0, length)
    alongside = on_line.all(axis=1) & (np.ptp(shared, axis=1) > 2 * margin[:, 0])
    straddles = (in_plane & ~on_line).all(axis=1) & (aside[:, 0] * aside[:, 1] < 0)
    drop = np.where(straddles, aside[:, 0] - aside[:, 1], 1)
    meeting = along[:, 0] + (along[:, 1] - along[:, 0]) * aside[:, 0] / drop
    crossing = straddles & (meeting > margin[:, 0]) & (meeting < (length - margin)[:, 0])

    stacked = alongside & (np.sum(inwards[long] * inwards[short], axis=1) > STACKED)
    if stacked.any():
        raise InputError(_overlap(points[short[stacked][0]].mean(axis=0)))
    same_node = pairs[short, :, None] == pairs[long, None]
    gaps = np.linalg.norm(points[short, :, None] - points[long, None], axis=3)
    same_place = gaps <= margin[..., None]
    doubled = (same_place & ~same_node).any(axis=2)
    where = points[short][doubled]
    if len(where) and not keep:
        raise InputError(_seam(where))
    hanging = alongside[:, None] & (along > margin) & (along < length - margin)
    if keep:
        # The two sides of a cut need not match, but a cut of one edge is a fault of the mesher.
        joined = np.zeros(pairs.shape, dtype=bool)
        np.logical_or.at(joined, long[alongside], same_node[alongside].any(axis=1))
        hanging &= joined.all(axis=1)[long, None]
    if hanging.any():
        raise InputError(_hanging(points[short][hanging][0], "another cell's edge"))
    if crossing.any():
        crossings = points[long, 0] + meeting[:, None] * directions[long]
        raise InputError(_overlap(crossings[crossing][0]))
    # Rounding may push one side of a cut a little way into the other.
    _check_nesting(pairs, points, inwards, 2 * _SHARE_OF_EDGE if keep else TOLERANCE)
    lips = [pairs[short][doubled], pairs[short[alongside]].ravel(), pairs[long[alongside]].ravel()]
    return np.unique(np.concatenate(lips)) if keep else pairs[:0, 0]


def _close_edges(points: Array, lengths: Array) -> tuple[Array, Array]:
    """The pairs of edges that may touch, as the longer and the shorter of each."""
    # SciPy is slow to import, and only one rank needs it.
    from scipy.spatial import KDTree

    middles = points.mean(axis=1)
    long, short = _pairs(
        KDTree(middles).query_ball_point(middles, lengths * (1 + 2 * _SHARE_OF_EDGE))
    )
    keep = (long != short) & (lengths[short] <= lengths[long])
    return long[keep], short[keep]


def _pairs(near: Array) -> tuple[Array, Array]:
    """Each entry of some lists, after the number of its list."""
    rows = np.repeat(np.arange(len(near)), np.fromiter(map(len, near), dtype=np.int64))
    return rows, np.fromiter(chain.from_iterable(near), dtype=np.int64)


def _check_nesting(pairs: Array, ends: Array, inwards: Array, inset: float) -> None:
    """Refuse a flat piece that lies wholly on another, so that their outlines never cross."""
    points = as_complex(ends)
    if ends.shape[2] == 3:
        axes = np.array([unit(ends[0, 1] - ends[0, 0]), inwards[0]])
        seen, normal = ends - ends[0, 0], np.cross(*axes)
        heights = np.append(seen @ normal / np.abs(seen).max(), inwards @ normal)
        if np.abs(heights).max() > _SHARE_OF_EDGE:
            return
        points = as_complex(seen @ axes.T)
        right = (as_complex(inwards @ axes.T) / (points[:, 1] - points[:, 0])).imag < 0
        points[right] = points[right, ::-1]
    nodes = np.unique(pairs, return_inverse=True)[1].reshape(-1, 2)
    loops = components(nodes, int(nodes.max()) + 1)[nodes[:, 0]]
    first_edges = np.unique(loops, return_index=True)[1]
    local = points - points[first_edges[loops], :1]
    outlines = np.bincount(loops, (local[:, 0].conj() * local[:, 1]).imag) > 0
    for edge in first_edges[outlines]:
        start, end = points[edge]
        inside = (start + end) / 2 + 1j * inset * (end - start)
        turns = np.angle((points[:, 1] - inside) / (points[:, 0] - inside)).sum() / (2 * np.pi)
        if turns > 1.5:
            raise InputError(_overlap(ends[edge].mean(axis=0)))


def components(pairs: Array, count: int) -> Array:
    """A label for each of `count` nodes, which is the same for those that pairs connect."""
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(pairs)), tuple(pairs.astype(np.int32).T)), shape=(count, count))
    return csgraph.connected_components(links, directed=False)[1]


def span(points: Array) -> str:
    """The reach of some points, in words."""
    return "from {} to {}".format(*map(place, in_order(points)[[0, -1]]))


def _seam(points: Array) -> str:
    return (
        f"the mesh has an unmerged seam {span(points)}: separate nodes lie at the same place, "
        f'so the cells on its two sides are not joined. Set seams = "merge" to join them, or '
        f'seams = "keep" if it is a cut. {_JOIN}'
    )


def _hanging(point: Array, within: str) -> str:
    return (
        f"the mesh has a hanging node at {place(point)}: it lies within {within}, so the cells "
        f"there are not joined. {_JOIN}"
    )


def _overlap(point: Array) -> str:
    return f"cells overlap at {place(point)}: two parts of the mesh cover the same area. {_JOIN}"
