"""The smooth surface that flat facets in space stand for, as a middle node on each edge."""

import numpy as np

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.cleaning.choices import Choices
from dolfinx_isometry.sheet.cleaning.runs import LONG, TANGENT, arcs_along, are_even, rounding_of
from dolfinx_isometry.sheet.cleaning.seams import components
from dolfinx_isometry.sheet.cleaning.stencils import Stencils, sums_at
from dolfinx_isometry.sheet.geometry.outline import CORNER
from dolfinx_isometry.sheet.geometry.triangles import SIDES, angles_between, area_vectors, unit

# Between flat cells, a smaller angle is rounding.
KINK = 1e-3
# The next fold of a run is within 42 degrees of parallel, which this is the squared cosine of.
_PARALLEL = 0.55
# Keeps a middle node from sliding far to where two surfaces cross that are nearly parallel.
_SLIDING, _MOST_STEPS = 3e-3, 8
# A plane crosses the surface if the cosine between their normals is below this.
_LEANING = 0.5
# Two fits to the same points share some of their error, so they differ by less than it.
_GENEROUS = 2
# Facets that are too coarse have some gentle folds too. This share of their cells has others.
_COARSE = 0.4
# A cell's slope from its facet may be this many times the sharpest fold at its vertices.
_STEEPEST = 1.5


class Smoothing:
    """Finds the parts that are curved, and the middles of their edges and of curved lines.

    Args:
        nodes: Of all the cells, (cells, 3).
        corners: Their coordinates, anticlockwise about the positive normal.
        edges: The number of each side's edge, (cells, 3).
        pairs: The sides that continue each other, as 3 * cell + side, (2, pairs).
        kinds: For each edge, whether it is a quadrilateral's diagonal, on a line to be followed,
            and on a line to be kept as it is.
        choices: How to read the cells.

    Attributes:
        middles: For each edge.
        doubts: What a second opinion would add to them.
        line_doubts: The part of that which is about the lines alone.
        lines: Which edges are on a line whose shape its own vertices give.
        curved: Which cells are on a curved part.
        coarse: Which edges are in a run of folds, but turn by too much to be smoothed.
        exact: Which of those seem to be on a quadric.
        rounding: Of the coordinates.
        what: "surface", "outline" or "", for what was rebuilt.
    """

    def __init__(
        self,
        nodes: Array,
        corners: Array,
        edges: Array,
        pairs: Array,
        kinds: Array,
        choices: Choices,
    ) -> None:
        self._nodes, self._corners, self._edges = nodes, corners, edges.ravel()
        self._pairs, self.rounding = pairs, rounding_of(corners.reshape(-1, 3))
        self._normals = unit(area_vectors(corners))
        (diagonal, followed, kept), limit = kinds, choices.limit
        joined, level, gentle = self._classify(diagonal, kept, choices)
        first = np.unique(edges, return_index=True)[1]
        self._ends, counts = corners[:, SIDES].reshape(-1, 2, 3)[first], np.bincount(self._edges)

        on_curved = self._on_edges(np.repeat(self.curved, 3))
        inside = self._on_edges(pairs[0, joined | level]) & (counts == 2) | diagonal
        # A fold between flat cells is straight, and so is a line that may be a crease.
        fixed = ~on_curved & (counts > 1) & (kept | ~self._on_edges(pairs[0, level]))
        rows = np.flatnonzero((~inside | followed) & ~fixed)
        # An outline carries on past a line that ends on it.
        numbers = 2 * nodes[:, SIDES].reshape(-1, 2)[first[rows]] + (counts[rows, None] == 1)
        self.lines, offsets = np.zeros(len(first), bool), np.zeros((2, len(first), 3))
        found = arcs_along(numbers, self._ends[rows], choices, self.rounding)
        self.lines[rows], offsets[0, rows], offsets[1, rows] = found
        # A flat cell stays flat, though its outline turns where it crosses folds.
        normals = self._normals[first // 3] * ~on_curved[:, None]
        rises = np.sum(offsets * normals, axis=2, keepdims=True)
        self.lines &= np.abs(rises[0, :, 0]) <= _LEANING * np.linalg.norm(offsets[0], axis=1)
        offsets = (offsets - rises * normals) * self.lines[:, None]
        # Asked to, a warped quadrilateral that is in no run is still one smooth cell.
        lone = pairs[
            :, (diagonal & ~on_curved)[self._edges[pairs[0]]] & ~level & bool(choices.smooth)
        ]
        tips, warped = corners.reshape(-1, 3)[lone], self._edges[lone[0]]
        offsets[0, warped] = (tips.mean(axis=0) - self._ends[warped].mean(axis=1)) / 2
        self.what = (
            "surface" if self.curved.any() or len(warped) else "outline" if offsets.any() else ""
        )
        self.middles, self.line_doubts = self._ends.mean(axis=1) + offsets[0], offsets[1]
        self.doubts, self.exact = self.line_doubts, self.curved.copy()
        if self.curved.any():
            self._onto_surface(joined, pairs[:, gentle | level], self.lines & ~inside)
            self._restrain(pairs[:, joined] // 3, limit)
        self.doubts = self.doubts * (np.linalg.norm(self.doubts, axis=1) > self.rounding)[:, None]

    def _restrain(self, pairs: Array, limit: float) -> None:
        """Flatten what is far steeper than the folds nearby, as a fit to slivers or noise is."""
        edges, chords = self._edges.reshape(-1, 3), self._ends.mean(axis=1)
        kinks = np.zeros(self._nodes.max() + 1)
        np.maximum.at(kinks, self._nodes[pairs], angles_between(*self._normals[pairs])[:, None])
        steepest = _STEEPEST * kinks[self._nodes].max(axis=1).clip(KINK, limit)
        offsets = self.middles - chords
        for _ in range(_MOST_STEPS):
            rises = np.einsum("csi,ci->cs", offsets[edges], self._normals)[..., None]
            kept = bearable(self._corners, edges, rises, steepest)
            if kept.min() > 0.99:
                break
            offsets *= kept[:, None]
            self.exact &= (kept[edges] == 1).all(axis=1)
        self.doubts, self.middles = self.doubts + self.middles - chords - offsets, chords + offsets

    def _on_edges(self, sides: Array) -> Array:
        return np.bincount(self._edges[sides], minlength=self._edges.max() + 1) > 0

    def _classify(
        self, diagonal: Array, kept: Array, choices: Choices
    ) -> tuple[Array, Array, Array]:
        """Find the curved cells. Gives the pairs that are smooth, level, and at a gentle fold."""
        cells, sides = np.divmod(self._pairs, 3)
        diagonal, kept = (each[self._edges[self._pairs[0]]] for each in (diagonal, kept))
        vectors, count = area_vectors(self._corners), len(self._nodes)
        chords = np.diff(self._corners[cells[0, :, None], SIDES[sides[0]]], axis=1)[:, 0]
        heights = 2 * np.linalg.norm(vectors, axis=1)[cells] / np.linalg.norm(chords, axis=1)
        least, along = np.maximum(KINK, 2 * self.rounding / heights.min(axis=0)), unit(chords)
        level = angles_between(*vectors[cells]) <= least
        # A quadrilateral counts as one facet, however warped.
        self._facets = np.arange(count)
        self._facets[cells[1, diagonal]] = cells[0, diagonal]
        vectors[cells[:, diagonal]] = vectors[cells[:, diagonal]].sum(axis=0)
        kinks = angles_between(*vectors[cells])
        turns = np.sum(np.cross(*unit(vectors)[cells]) * along, axis=1)
        level &= kinks <= least
        gentle = ~level & ~diagonal & (kinks <= choices.limit)
        ends = self._nodes[cells[0, :, None], SIDES[sides[0]]]

        def followed(by: Array) -> Array:
            """For both sides of each pair, whether one of these folds lies beyond, parallel."""
            sums = sums_at(ends[by], along[by, :, None] * along[by, None], self._nodes.max() + 1)
            beyond = sums[self._nodes.ravel()[self._pairs]]
            return np.einsum("ki,skij,kj->sk", along, beyond, along) > _PARALLEL

        middle = gentle & followed(gentle).all(axis=0)
        if choices.smooth:
            # Two folds one way between three even facets are an arc, unlike those of a chamfer.
            for even in (gentle & are_even(*heights) & (sign * turns > 0) for sign in (1, -1)):
                middle |= even & followed(even).any(axis=0)
        # Facets that twist about a line do not fold along it.
        run = middle | followed(middle).any(axis=0) | (np.abs(turns) < kinks / 2)
        senses = [ends[gentle & (sign * turns > 0)] for sign in (1, -1)]
        flat = self._flat(level, gentle, senses, kinks, heights)
        joined = (gentle & run | level | diagonal) & ~kept & ~flat[cells].any(axis=0)
        parts = components(cells[:, joined].T, count)
        coarse = ~level & ~diagonal & (kinks <= CORNER)
        coarse &= followed(coarse).all(axis=0) & ~gentle
        self.coarse = self._on_edges(self._pairs[0, coarse])
        shares = np.bincount(parts, np.isin(np.arange(count), cells[:, coarse])) / np.bincount(
            parts
        )
        self.curved = np.isin(parts, parts[cells[0, middle & joined]]) & (shares < _COARSE)[parts]
        return joined & self.curved[cells[0]], level, gentle

    def _flat(
        self, level: Array, gentle: Array, senses: list[Array], kinks: Array, heights: Array
    ) -> Array:
        """Which cells are in a plane that is more than a facet of a curved surface.

        `senses` has the nodes of the gentle ridges, and those of the valleys.
        """
        nodes, cells, count = self._nodes, self._pairs // 3, len(self._nodes)
        planes, inner = components(cells[:, level].T, count), np.zeros((count, 3), bool)
        inner.flat[self._pairs[:, level]] = True
        surrounded = ~np.isin(nodes, nodes[:, SIDES][~inner])
        # Between a ridge and a valley, two facets may lie in a plane at an inflection.
        ridge, valley = (np.isin(nodes, nodes[np.isin(nodes, on).any(axis=1)]) for on in senses)
        witness = (inner.all(axis=1) | surrounded.any(axis=1)) & ~(ridge & valley).any(axis=1)
        flat = np.isin(planes, planes[witness])
        # A plane that is one cell wide is far wider than the facets beside it, or is their
        # tangent, so that it turns by half as much as they do.
        beside, kinks, heights = planes[cells[:, gentle]], kinks[gentle], heights[:, gentle]
        sharpest = np.zeros(count)
        np.maximum.at(sharpest, beside.ravel(), np.tile(kinks, 2))
        tangent = np.abs(sharpest[beside[::-1]] / 2 - kinks) < TANGENT * kinks
        facets = beside[~tangent & (heights < LONG * heights[::-1])]
        wide = np.isin(planes, np.setdiff1d(beside, facets)) & (np.bincount(planes)[planes] > 1)
        return flat | wide

    def _onto_surface(self, joined: Array, tangent: Array, rims: Array) -> None:
        """Move the middles to where the surfaces of their cells meet, and find the doubts."""
        cells, sides = np.divmod(self._pairs[:, joined], 3)
        one, other = 3 * cells[..., None] + SIDES[sides]
        wedges = components(np.stack([one, other[:, ::-1]], 2).reshape(-1, 2), self._nodes.size)
        wedges = np.unique(wedges.reshape(-1, 3)[self.curved], return_inverse=True)[1]
        borders = np.ones(self._nodes.shape, bool)
        borders[cells, sides] = False
        rows = self.curved
        shape = self._facets[rows], self._corners[rows], self._normals[rows], borders[rows]
        stencils = Stencils(wedges.reshape(-1, 3), *shape, self.rounding)
        self.exact[self.curved] = stencils.exact[stencils.chosen].all(axis=(1, 2))

        curved, chosen = np.repeat(self.curved, 3), np.full((self._nodes.size, 2), -1)
        chosen[curved] = stencils.chosen.reshape(-1, 2)
        # A plane has the last word where a surface runs into it, and equal fits count once.
        heard = self._on_edges(curved)[self._edges]
        heard[tangent[curved[tangent] & ~curved[tangent[::-1]]]] = False
        # A fit is at its worst on its rim, where the line's own vertices know better.
        heard &= ~(rims[self._edges] & curved & np.repeat(~self.exact, 3))
        one, other = self._pairs[:, joined]
        heard[np.maximum(one, other)[(chosen[one] == chosen[other, ::-1]).all(axis=1)]] = False
        self._project(self.middles, stencils, 0, np.flatnonzero(heard), chosen[heard])
        other = self.middles + self.line_doubts
        self._project(other, stencils, 1, np.flatnonzero(heard), chosen[heard])
        # Ripples stiffen a thin shell, so the second opinion is the one that adds to ours.
        self.doubts = _GENEROUS * (self.middles - other)

    def _project(
        self, points: Array, stencils: Stencils, fit: int, sides: Array, chosen: Array
    ) -> None:
        """Newton's steps for some sides' edges, onto their fits, or planes if they have none."""
        edges, fitted = self._edges[sides], chosen[:, 0] >= 0
        levels, ends = np.zeros(len(sides)), self._corners[:, SIDES].reshape(-1, 2, 3)[sides]
        levels[fitted] = stencils.levels(fit, chosen[fitted], ends[fitted])
        chords = np.linalg.norm(spans := self._ends[:, 1] - self._ends[:, 0], axis=1)
        # An edge stays in a plane of constant x, y or z, since selectors and mirrors rely on it.
        tilts = np.ones_like(points)
        np.minimum.at(tilts, self._edges, np.abs(self._normals).repeat(3, axis=0))
        tilts[np.abs(spans) > self.rounding] = 1
        free = (tilts > _LEANING) | (np.arange(3) != tilts.argmin(axis=1, keepdims=True))
        for _ in range(_MOST_STEPS):
            normals, fitted = self._normals[sides // 3], chosen[:, 0] >= 0
            gaps = np.sum((self._ends[edges, 0] - points[edges]) * normals, axis=1)
            found = stencils.heights(fit, chosen[fitted], points[edges[fitted]])
            heights, slopes = (each.mean(axis=1) for each in found)
            gaps[fitted] = (levels[fitted] - heights) / np.linalg.norm(slopes, axis=1)
            normals[fitted] = unit(slopes)
            gaps /= np.linalg.norm(normals * free[edges], axis=1).clip(_LEANING)
            normals = unit(normals * free[edges])
            moves, shared = np.zeros_like(points), np.bincount(edges)[edges] > 1
            moves[edges] = gaps[:, None] * normals
            rows, places = np.unique(edges[shared], return_inverse=True)
            left = sums_at(
                places[:, None], normals[shared, :, None] * normals[shared, None], len(rows)
            )
            right = sums_at(places[:, None], gaps[shared, None] * normals[shared], len(rows))
            left += _SLIDING * (np.eye(3) - left / np.einsum("kii->k", left).clip(1)[:, None, None])
            moves[rows] = np.linalg.solve(left, right[..., None])[..., 0]
            points += moves
            # On one surface the next step is about this one's square, times the curvature.
            shares = (np.linalg.norm(moves, axis=1) / chords)[edges]
            going = np.where(shared, shares, shares**3) > 1e-11
            sides, edges, chosen, levels = (each[going] for each in (sides, edges, chosen, levels))


def bearable(corners: Array, edges: Array, shifts: Array, steepest: Array | float) -> Array:
    """For each edge, the share of its shift that leaves its cells' slopes within a bound.

    The shifts are those of the middles of the sides, (cells, 3, any).
    """
    # A side over twice the area is as large as the slope of a barycentric coordinate.
    sides = np.diff(corners[:, SIDES], axis=2)[:, :, 0]
    sides /= 2 * np.linalg.norm(area_vectors(corners), axis=1)[:, None, None]
    slopes = 4 * shifts[:, SIDES].swapaxes(2, 3) @ sides[:, SIDES[:, ::-1]]
    slopes, shares = np.linalg.norm(slopes, axis=(2, 3)).max(axis=1), np.ones(edges.max() + 1)
    np.minimum.at(shares, edges, (steepest / np.maximum(slopes, steepest))[:, None])
    return shares
