"""Surfaces that are fitted to the vertices around each vertex.

In a frame at the vertex, each is z = a sum of `_terms`. A plain fit has the first six, which hold
every cylinder. The best fit adds those of any quadric if that is exact, and else those of a cubic.
"""

from math import prod

import numpy as np

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.triangles import SIDES, angles_between, unit

# Ten terms need some points to spare, or any would fit. Two rings have 19 inside a mesh.
# A strip of one cell has fewer terms.
_FEWEST_POINTS, _FEWEST_IN_STRIP, _MOST_RINGS = 16, 10, 4
_PLAIN, _QUADRIC, _CUBIC = np.arange(6), np.arange(9), np.r_[:6, 9:13]
# The terms that bend a strip across its width, of which one cell says nothing.
_ACROSS = [5, 11, 12]
# Holds back the terms of a cubic that the points hardly fix, over the terms' own sizes.
_CUBIC_DAMPING = 1e-2
# A quadric whose normal is further than this from the plain fit's is a pair of sheets.
_WILD = np.radians(20)
# A fit from a vertex nearby is taken if it is this much closer to its points.
_BETTER = 20


class Stencils:
    """The fits for some smooth cells.

    Args:
        cells: Their vertices, numbered from 0, and apart on the two sides of a fold, (cells, 3).
        facets: A number for each cell, which the halves of a quadrilateral share.
        corners: Their coordinates, anticlockwise, (cells, 3, 3).
        normals: The cells' unit normals.
        borders: The sides beyond which the surface does not go on smoothly, (cells, 3).
        rounding: Of the coordinates.

    Attributes:
        fits: The terms' factors in the best fit and in the plain one, (2, vertices, terms).
        exact: Which vertices' points lie on a quadric.
        chosen: The two fits whose mean is the surface at each side, (cells, 3, 2).
    """

    def __init__(
        self,
        cells: Array,
        facets: Array,
        corners: Array,
        normals: Array,
        borders: Array,
        rounding: float,
    ) -> None:
        from scipy.sparse import csr_array, diags_array

        count, self._rounding = cells.max() + 1, rounding
        self._points = np.zeros((count, 3))
        self._points[cells] = corners
        # The directions of the borders, and none inside the surface.
        ends = cells[:, SIDES][borders]
        along = unit(np.diff(self._points[ends], axis=1))
        rims = sums_at(ends, along.swapaxes(1, 2) * along, count)
        inner = ~rims.any(axis=(1, 2))
        touching = csr_array((np.ones(cells.size), (cells.ravel(), np.repeat(facets, 3))))
        touching.data[:] = 1
        upward = unit(touching @ unit(sums_at(facets[:, None], normals, touching.shape[1])))
        ring = touching @ touching.T
        near = ring @ ring
        for _ in range(2, _MOST_RINGS):
            few = np.diff(near.indptr) < np.where(near @ inner, _FEWEST_POINTS, _FEWEST_IN_STRIP)
            near += diags_array(1.0 * few) @ near @ ring
        near.sort_indices()
        near.data[:] = 1
        # The least slopes leave the least to higher terms. A strip's frame keeps to its rungs.
        upward = unit(upward + (near @ inner > 0)[:, None] * (near @ upward))

        self._origins = self._points.copy()
        self._frames, self.fits = np.zeros((count, 3, 3)), np.zeros((2, count, 13))
        self.exact, misfits, sizes = np.zeros(count, bool), np.zeros(count), np.diff(near.indptr)
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            for rows in np.array_split(alike, len(alike) * size // 20_000 + 1):
                members = near.indices[near.indptr[rows, None] + np.arange(size)]
                misfits[rows] = self._fit(rows, members, upward[rows], rims)

        # Beside a fold or a jump in curvature, a fit that lies on one side is far the closest.
        order = np.argsort(misfits, kind="stable")
        nearby = np.minimum.reduceat(np.argsort(order)[ring.indices], ring.indptr[:-1])
        best, own = order[nearby[cells].min(axis=1)][:, None, None], cells[:, SIDES]
        worst = misfits[own].max(axis=2, keepdims=True)
        self.chosen = np.where(_BETTER * misfits[best] < worst, best, own)

    def heights(self, fit: int, chosen: Array, points: Array) -> tuple[Array, Array]:
        """How far each of two fits (k, 2) is above a point (k, 3), and the gradients of that."""
        frames = self._frames[chosen]
        local = np.einsum("kcij,kcj->kci", frames, points[:, None] - self._origins[chosen])
        heights, slopes = _evaluate(self.fits[fit, chosen], local)
        return heights, np.einsum("kci,kcij->kcj", slopes, frames)

    def levels(self, fit: int, chosen: Array, ends: Array) -> Array:
        """The mean height of two fits above the middle of the side that has these ends.

        The side passes through its ends, which the fits miss a little. It is Hermite's cubic
        with each end's own slope, since a fit's slope is far better than its curvature.
        The plain fit, which is the second opinion, does without that.
        """
        start, end = (self.heights(fit, chosen, ends[:, k]) for k in (0, 1))
        heights, slopes = start[0] + end[0], start[1] + end[1]
        apart = np.sum((slopes[:, 0] - slopes[:, 1]) * (ends[:, 1] - ends[:, 0]), axis=1)
        return heights.sum(axis=1) / 4 - (0 if fit else apart / 16)

    def _fit(self, rows: Array, members: Array, upward: Array, rims: Array) -> Array:
        """Fit at some vertices with equally many points, and return how badly that went."""
        seen = self._points[members] - self._points[rows, None]
        narrow = rims[members].any(axis=(2, 3)).all(axis=1)
        spread = seen.swapaxes(1, 2) @ seen
        spread[narrow] = rims[members[narrow]].sum(axis=1)
        level = np.eye(3) - upward[:, :, None] * upward[:, None]
        first = np.linalg.eigh(level @ spread @ level)[1][..., 2]
        self._frames[rows] = np.stack([first, np.cross(upward, first), upward], axis=1)
        local = seen @ self._frames[rows].swapaxes(1, 2)

        squares = local[..., :2] ** 2
        weights = 1 / (0.5 + np.sum(squares / squares.mean(axis=1, keepdims=True), axis=2))
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        # About the points' middle, a term is like the others only if the points hardly fix it.
        middles = np.einsum("kp,kpi->ki", weights**2, local) * [1, 1, 0]
        self._origins[rows] += np.einsum("ki,kij->kj", middles, self._frames[rows])
        local -= middles[:, None]
        terms, z = _terms(local) * weights[..., None], local[..., 2] * weights
        terms[np.ix_(narrow, np.arange(members.shape[1]), _ACROSS)] = 0
        scales = np.linalg.norm(terms, axis=1) + 1e-150
        terms /= scales[:, None]
        gram = terms.swapaxes(1, 2) @ terms

        def solved(used: Array, damping: Array | float, base: Array) -> tuple[Array, Array]:
            """The factors that least squares makes of some others, and what they leave of z."""
            held = 1e-13 + np.multiply.outer(damping, used >= len(_PLAIN))
            left = gram[:, used[:, None], used] + held[..., None] * np.eye(len(used))
            factors, own = base * scales, terms[..., used].swapaxes(1, 2)
            right = own @ (z[..., None] - terms @ factors[..., None])
            factors[:, used] += np.linalg.solve(left, right)[..., 0]
            misses = z - (terms @ factors[..., None])[..., 0]
            return factors / scales, np.linalg.norm(misses, axis=1)

        noise = self._rounding / np.maximum(np.linalg.norm(z, axis=1), self._rounding)
        plain, plain_miss = solved(_PLAIN, 0.0, np.zeros_like(scales))
        quadric, miss = solved(_QUADRIC, noise**2 + 1e-13, plain)
        one, other = (_evaluate(each[:, None], local)[1] for each in (plain, quadric))
        wild = angles_between(one, other) > _WILD
        miss = np.where(wild.any(axis=1), plain_miss, miss)
        self.exact[rows] = miss <= 10 * self._rounding
        best = np.where(wild.any(axis=1, keepdims=True), plain, quadric)
        cubic = solved(_CUBIC, _CUBIC_DAMPING, plain)[0]
        best = np.where(self.exact[rows, None], best, cubic)
        self.fits[:, rows] = best, plain
        # Any five points of a profile lie on a conic, so the plain fit has a say too.
        return miss + (plain_miss + self._rounding) / 100


def sums_at(places: Array, values: Array, count: int) -> Array:
    """The sums at so many places, of values (k, ...) that each go to some of them (k, n)."""
    columns = np.repeat(values, places.shape[1], axis=0).reshape(
        places.size, prod(values.shape[1:])
    )
    sums = [np.bincount(places.ravel(), column, count) for column in columns.T]
    return np.stack(sums, axis=1).astype(float).reshape(count, *values.shape[1:])


def _terms(local: Array) -> Array:
    x, y, z = np.moveaxis(local, -1, 0)
    plain = [np.ones_like(x), x, y, x * x + z * z, x * y, y * y + z * z]
    return np.stack([*plain, z * z, x * z, y * z, x * x * x, x * x * y, x * y * y, y * y * y], -1)


def _evaluate(factors: Array, local: Array) -> tuple[Array, Array]:
    """The sum of the terms less z, and its gradient."""
    (x, y, z), c = (np.moveaxis(each, -1, 0).copy() for each in (local, factors))
    slopes = [
        c[1] + (2 * c[3] + 3 * c[9] * x + 2 * c[10] * y) * x + (c[4] + c[11] * y) * y + c[7] * z,
        c[2] + (2 * c[5] + 3 * c[12] * y + 2 * c[11] * x) * y + (c[4] + c[10] * x) * x + c[8] * z,
        2 * (c[3] + c[5] + c[6]) * z + c[7] * x + c[8] * y - 1,
    ]
    values = c[0] + (c[1] + (c[3] + c[9] * x + c[10] * y) * x + c[4] * y + c[7] * z) * x
    values += (c[2] + (c[5] + c[12] * y + c[11] * x) * y + c[8] * z) * y
    return values + ((c[3] + c[5] + c[6]) * z - 1) * z, np.stack(slopes, axis=-1)
