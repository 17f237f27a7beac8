"""The rest surface of a sheet in space, as a smooth map of each of the user's own cells.

A side is the circular arc through its three nodes, moved onto the quadrics of its cells if they
have any. The sides are blended into the cell, which is then moved onto its own quadric. So the
map along a side depends on that side alone, and its cells agree there.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry import quadrics as implicit
from dolfinx_isometry.sheet.geometry.triangles import INSIDE, SIDES, Triangles, unit

# These stand in place of a quadric's number. The plane is that of a side's arc.
NONE, PLANE = -1, -2
# The barycentric coordinates of a cell's vertices, and then of the middles of its sides.
NODES = np.vstack([np.eye(3), (1 - np.eye(3)) / 2])


@dataclass
class Patches:
    """For each cell, the user's cell that it is a part of.

    Attributes:
        corners: Of that cell, anticlockwise about the positive normal, (cells, 3, 3).
        bows: For each of its sides, a vector from the chord towards the arc, whose length is
            the angle between the two, (cells, 3, 3).
        within: The barycentric coordinates in it of this cell's vertices, (cells, 3, 3).
        guides: The two quadrics that each of its sides lies on, (cells, 3, 2).
        faces: The quadric that it lies on.
    """

    corners: Array
    bows: Array
    within: Array
    guides: Array
    faces: Array

    @classmethod
    def of(cls, triangles: Triangles) -> "Patches":
        """Those in the table of some triangles, in the order of the cells."""
        rows = triangles.patches[np.argsort(triangles.patches[:, 0]), 2:]
        corners, bows, within = rows[:, :27].reshape(-1, 3, 3, 3).swapaxes(0, 1)
        numbers = rows[:, 27:].astype(np.int64)
        return cls(corners, bows, within, numbers[:, :6].reshape(-1, 3, 2), numbers[:, 6])

    def table(self) -> Array:
        """The rows for `Triangles.patches`."""
        count = len(self.faces)
        blocks = np.hstack([self.corners, self.bows, self.within]).reshape(count, 27)
        labels = np.arange(count), np.full(count, INSIDE)
        return np.column_stack([*labels, blocks, self.guides.reshape(count, 6), self.faces])

    def __getitem__(self, rows: Array) -> "Patches":
        return Patches(*(getattr(self, each.name)[rows] for each in fields(self)))

    @property
    def curved(self) -> Array:
        """Which are not straight and flat."""
        return self.bows.any(axis=(1, 2)) | (self.guides >= 0).any(axis=(1, 2))

    @property
    def orientations(self) -> Array:
        """1 where a cell's own vertices run anticlockwise about the positive normal, or else -1."""
        return np.sign(np.linalg.det(self.within[:, 1:, 1:] - self.within[:, :1, 1:]))

    def at(self, quadrics: Array, barycentric: Array) -> Array:
        """The surface, (cells, points, 3), at barycentric points ([cells,] points, 3)."""
        weights = barycentric @ self.within
        points, rows = weights @ self.corners, np.flatnonzero(self.curved)
        # Blocks of this size stay in the processor's cache.
        for block in np.array_split(rows, len(rows) * weights.shape[1] // 20_000 + 1):
            points[block] = self[block]._mapped(quadrics, weights[block])
        return points

    def scaled(self, factor: float) -> "Patches":
        """With every coordinate multiplied."""
        return replace(self, corners=factor * self.corners)

    def _mapped(self, quadrics: Array, weights: Array) -> Array:
        known = np.vstack([quadrics, implicit.planes(np.zeros((2, 3)), np.zeros((2, 3)))])
        own, sizes = known[self.faces], np.ptp(self.corners, axis=1).max(axis=1)
        points = weights @ self.corners
        # The nodes miss a quadric by the file's rounding, so levels are blended as points are.
        misses = implicit.evaluate(own, self.corners)[0]
        level = (weights @ misses[..., None])[..., 0]
        for side, pair in enumerate(SIDES):
            a, b, c = np.moveaxis(weights[..., [*pair, side]], 2, 0)
            shares = np.stack([a + c / 2, b + c / 2], axis=2)
            curve = self._side(known, side, shares, sizes)
            # Zlámal's blending: the curve's gap from its chord fades towards the opposite vertex.
            fading = a * b / np.maximum(shares[..., 0] * shares[..., 1], 1e-300)
            points += fading[..., None] * (curve - shares @ self.corners[:, pair])
            if len(quadrics):
                on_chord = (shares @ misses[:, pair, None])[..., 0]
                level += fading * (implicit.evaluate(own, curve)[0] - on_chord)
        return implicit.project(points, [own], [level], sizes) if len(quadrics) else points

    def _side(self, known: Array, side: int, shares: Array, sizes: Array) -> Array:
        """The points of a side that have these shares (cells, points, 2) of its two ends."""
        ends, bow = self.corners[:, SIDES[side]], self.bows[:, side]
        chord, turn = ends[:, 1] - ends[:, 0], np.linalg.norm(bow, axis=1, keepdims=True) / np.pi
        along, both = shares[..., 1] - shares[..., 0], shares * np.sinc(turn[..., None] * shares)
        forwards = along * (np.sinc(turn * along) / np.sinc(turn) - 1) / 2
        outwards = both[..., 0] * both[..., 1] / np.sinc(turn)
        outwards *= np.linalg.norm(chord, axis=1, keepdims=True)
        arc = shares @ ends + np.stack([forwards, outwards], axis=2) @ np.stack([chord, bow], 1)
        if (self.guides[:, side, 0] == NONE).all():
            return arc
        plane = implicit.planes(ends[:, 0], unit(np.cross(chord, bow)))
        guides = [np.where(g[:, None] == PLANE, plane, known[g]) for g in self.guides[:, side].T]
        levels = [(shares @ implicit.evaluate(g, ends)[0][..., None])[..., 0] for g in guides]
        return implicit.project(arc, guides, levels, sizes)
