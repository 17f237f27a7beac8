"""From lines as people draw them to edges that meet only at their ends."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.building.drawing import FOLDING, SEVERING, Drawing, Label, check_lines
from dolfinx_isometry.sheet.geometry.arcs import Arcs
from dolfinx_isometry.sheet.geometry.places import place
from dolfinx_isometry.sheet.geometry.triangles import as_complex, as_pairs

# Over the drawing's extent: about the width of the pen. A built-in shape is exact.
DRAWN_TOLERANCE, EXACT_TOLERANCE = 1e-3, 1e-5
# An outline that is drawn closed has only this share of the tolerance, so a narrow slot is kept.
_FIRM = 0.1
# A fold that meets nothing has this many times the tolerance, since it is seldom meant to stop.
_STRETCH = 5
# Arcs are flattened for Shapely in steps of 2 degrees, which stray by 1.6e-4 of the radius.
_FLAT_DEGREES, _FLAT_ERROR = 2, 2e-4
_ROUNDS = 4
_MOST_PAIRS = 2_000_000


@dataclass
class Network:
    """Edges whose shared ends are equal exactly, with the labels of the lines along each."""

    arcs: Arcs
    labels: list[tuple[Label, ...]]

    @classmethod
    def of(cls, drawing: Drawing) -> "Network":
        """A drawing's lines, before they are joined."""
        return cls(drawing.arcs(), [(label,) for label in drawing.labels])

    def __getitem__(self, rows: Array) -> "Network":
        return Network(self.arcs[rows], [self.labels[row] for row in rows])

    def has(self, *kinds: str) -> Array:
        """Which edges lie on a line of one of these kinds."""
        return np.array([any(x.kind in kinds for x in each) for each in self.labels], dtype=bool)

    def divided(self, counts: Array) -> tuple["Network", Array]:
        """Each edge in so many equal pieces, and the edge of each."""
        arcs, rows = self.arcs.divided(counts)
        return Network(arcs, [self.labels[row] for row in rows]), rows


def flattened(arcs: Arcs) -> Array:
    """A Shapely line for each arc."""
    counts = arcs.pieces(_FLAT_DEGREES)
    rows = np.repeat(np.arange(len(arcs)), counts + 1)
    shares = (np.arange(len(rows)) - np.searchsorted(rows, rows)) / counts[rows]
    # All arcs step away from their ends alike, or the chords of two tangent ones could cross.
    steps = np.where(counts > 1, arcs.lengths / counts, np.nan)
    distances = np.nanmin(steps, initial=np.inf) * 2.0 ** np.arange(-1, 20)
    near, level = np.nonzero(distances < 0.75 * steps[:, None])
    extra = distances[level] / arcs.lengths[near]
    rows, shares = np.concatenate([rows, near, near]), np.concatenate([shares, extra, 1 - extra])
    order = np.lexsort((shares, rows))
    points = as_pairs(np.where(shares == 1, arcs.end[rows], arcs[rows].at(shares))[order])
    return shapely.linestrings(points, indices=rows[order], out=np.empty(len(arcs), dtype=object))


def nodes_of(arcs: Arcs) -> tuple[Array, Array]:
    """The distinct ends, and the two of each arc."""
    points, pairs = np.unique(np.column_stack([arcs.start, arcs.end]), return_inverse=True)
    return points, pairs.reshape(-1, 2)


def where(point: complex) -> str:
    """A complex point as it appears in messages."""
    return place([point.real, point.imag])


def join(network: Network, tolerance: float, notes: list[str]) -> Network:
    """Split lines where they meet, and join what is within the tolerance. Notes say what moved."""
    for attempt in range(_ROUNDS):
        # Moving an end can make its line cross another, so the result is tried again.
        network = _joined(network, tolerance, [] if attempt else notes)
        lines = flattened(network.arcs)
        first, second = near_pairs(shapely.STRtree(lines), lines, 0.0)
        crossed = (first < second) & shapely.relate_pattern(
            lines[first], lines[second], "T********"
        )
        if not crossed.any():
            return network
    spot = shapely.intersection(lines[first[crossed][0]], lines[second[crossed][0]])
    raise InputError(
        f"the lines near {place(shapely.get_coordinates(spot)[0])} graze each other, and cannot "
        f"be joined within the tolerance of {tolerance:.3g}. Redraw them, or change the tolerance"
    )


def _joined(network: Network, tolerance: float, notes: list[str]) -> Network:
    fine = _FIRM * tolerance
    arcs, hard = network.arcs, network.has(*SEVERING)
    lines = flattened(arcs)
    tree = shapely.STRtree(lines)
    slack = tolerance + _FLAT_ERROR * np.max(arcs.chords * (arcs.angle != 0), initial=0)
    reaches = np.where(hard, fine, tolerance)

    def near(points: Array, times: float = 1) -> tuple[Array, Array, Array]:
        rows, edges = near_pairs(tree, shapely.points(as_pairs(points)), times * slack)
        return rows, edges, arcs[edges].distance(points[rows])

    ends, owners = np.concatenate([arcs.start, arcs.end]), np.tile(np.arange(len(arcs)), 2)
    landed, firm = _landings(network, ends, owners, near(ends, _STRETCH), tolerance)

    first, second = near_pairs(tree, lines, slack)
    first, second = first[first < second], second[first < second]
    met, crossings = arcs[first].crossings(arcs[second], fine)
    pairs = np.column_stack([first[met], second[met]])
    to_end = np.abs(ends[pairs[..., None] + [0, len(arcs)]] - crossings[:, None, None]).min(axis=2)
    yielding = (~hard[pairs] & (to_end <= tolerance)).any(axis=1) | ~hard[pairs].any(axis=1)
    points = np.concatenate([landed, crossings])
    ranks = [np.select([firm, hard[owners]], [0, 2], 3), np.where(hard[pairs].all(axis=1), 1, 4)]
    loose = np.concatenate([~firm, yielding])
    nodes, node_of = _clusters(points, np.where(loose, tolerance, fine), np.concatenate(ranks))
    moves = np.abs(nodes[node_of[: len(ends)]] - ends)

    # Each line is cut at the nodes that lie within its reach, between its own two.
    tips = node_of[: len(ends)].reshape(2, -1)
    limits = np.stack([arcs.share_of(nodes[tip]) for tip in tips])
    rows, edges, gaps = near(nodes)
    shares = arcs[edges].share_of(nodes[rows])
    within = (gaps <= reaches[edges]) & (shares > limits[0, edges]) & (shares < limits[1, edges])
    edges = np.concatenate([owners, edges[within]])
    shares = np.concatenate([limits.ravel(), shares[within]])
    order = np.lexsort((shares, edges))
    edges, shares, stops = edges[order], shares[order], np.append(tips, rows[within])[order]
    steps = np.flatnonzero((np.diff(edges) == 0) & (np.diff(stops) != 0))
    check_lines(len(steps))
    angles = arcs.angle[edges[steps]] * np.diff(shares)[steps]
    pieces = Arcs(nodes[stops[steps]], nodes[stops[steps + 1]], angles)

    # Pieces are one if they have the same ends and nearly the same middle.
    middles, kept, twice = pieces.at(0.5), dict[int, tuple[Label, ...]](), []
    between: dict[frozenset[int], list[int]] = {}
    for row, step in enumerate(steps):
        alike = between.setdefault(frozenset(stops[step : step + 2].tolist()), [])
        labels = network.labels[edges[step]]
        same = next((k for k in alike if abs(middles[k] - middles[row]) <= fine), row)
        alike += [row] * (same == row)
        twice += [middles[row]] * (same != row)
        kept[same] = (*(x for x in kept.get(same, ()) if x not in labels), *labels)
    # Less than a hundredth of the tolerance is a file's rounding.
    if moved := np.count_nonzero(moves > 0.01 * tolerance):
        notes.append(
            f"Ends of lines were joined, with a tolerance of {tolerance:.3g}: {moved:,} moved, "
            f"the furthest by {moves.max():.2g} at {where(ends[moves.argmax()])}."
        )
    if twice:
        notes.append(
            f"Lines that are drawn twice count once: {len(twice):,}, such as at {where(twice[0])}."
        )
    return Network(pieces[np.array(list(kept), dtype=int)], list(kept.values()))


def _landings(
    network: Network, ends: Array, owners: Array, nearby: tuple[Array, ...], tolerance: float
) -> tuple[Array, Array]:
    """Where each end goes to meet a line, and which ends are firm, in a closed outline or cut."""
    (rows, edges, gaps), arcs, hard = nearby, network.arcs, network.has(*SEVERING)
    fine, own = _FIRM * tolerance, owners[rows]
    # A line that is drawn twice does not hold its twin's end.
    others = arcs[edges].distance(arcs.at(0.5)[own]) > np.minimum(fine, arcs.chords[own] / 4)
    others &= hard[edges] | ~hard[own]
    held = np.bincount(rows[others & (gaps <= fine)], minlength=len(ends)) > 0
    stretched = ~held & (network.has(*FOLDING) & ~hard)[owners]
    firm = held & hard[owners]
    others &= gaps <= np.select([firm, stretched], [fine, _STRETCH * tolerance], tolerance)[rows]
    # The nearest line counts, but an outline or a cut within the tolerance before any other.
    order = np.flatnonzero(others)
    order = order[np.lexsort((gaps[order], ~hard[edges[order]] | (gaps[order] > tolerance)))]
    order = order[np.unique(rows[order], return_index=True)[1]]
    order = order[gaps[order] > 1e-9 * tolerance]  # An exact end gets no rounding.
    targets, landed = arcs[edges[order]], ends.copy()
    landed[rows[order]] = targets.at(targets.share_of(ends[rows[order]]))
    # A fold that stops near a vertex means that vertex, and could not fold without it.
    if held.any():
        gaps, nearest = KDTree(as_pairs(ends[held])).query(as_pairs(ends))
        middles = np.abs(arcs.at(0.5)[owners] - ends)
        meant = stretched & (gaps <= np.minimum(_STRETCH * tolerance, middles))
        landed[meant] = landed[held][nearest[meant]]
    return landed, firm


def near_pairs(tree: shapely.STRtree, shapes: Array, distance: float) -> Array:
    """The shapes and the tree's lines that are within a distance, as two rows of indices."""
    found, count = [np.zeros((2, 0), dtype=int)], 0
    # In batches, so that a scribble is refused before it fills the memory.
    for start in range(0, len(shapes), 100):
        found.append(tree.query(shapes[start : start + 100], "dwithin", distance) + [[start], [0]])
        count += found[-1].shape[1]
        if count > _MOST_PAIRS:
            raise InputError(
                f"more than {_MOST_PAIRS:,} pairs of lines cross or are within the tolerance. "
                "Simplify the drawing, or lower the tolerance"
            )
    return np.hstack(found)


def _clusters(points: Array, reaches: Array, ranks: Array) -> tuple[Array, Array]:
    """Nodes, and that of each point. In order of rank, a point joins a node in reach or is one."""
    order = np.argsort(ranks, kind="stable")
    distinct = order[np.sort(np.unique(points[order], return_index=True)[1])]
    spots = as_pairs(points[distinct])
    tree, is_node = KDTree(spots), np.zeros(len(spots), dtype=bool)
    for row, spot in enumerate(spots):
        is_node[row] = not is_node[tree.query_ball_point(spot, reaches[distinct[row]])].any()
        if row % 1000 == 0:
            check_lines(int(is_node.sum()))
    return as_complex(spots[is_node]), KDTree(spots[is_node]).query(as_pairs(points))[1]
