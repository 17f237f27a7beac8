"""The boundary of a sheet as one array, which grows only as the square root of the cells."""

from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.triangles import as_complex, as_pairs, unit

# Gmsh draws a circle with at least seven edges, which turn by 51 degrees. A hexagon has corners.
CORNER = np.radians(55)
STRAIGHT = 1e-4


@dataclass
class Outline:
    """The boundary edges. In a plane of constant z they have their cell on the left.

    Attributes:
        pairs: Their nodes, (edges, 2).
        ends: Their coordinates, (edges, 2, 2 or 3).
        inwards: The unit vector across each into its cell.
        size: The longest side of the box around the sheet.
    """

    pairs: Array
    ends: Array
    inwards: Array
    size: float

    def inward(self, nodes: Array) -> Array:
        """Unit vectors from some of its nodes into the sheet, and zero at a slit's tip."""
        flat, across = self.ends.shape[2] == 2, self.inwards
        if flat:
            # Stored results know their mesh by these points, to the last bit.
            chords = np.diff(as_complex(self.ends), axis=1)[:, 0]
            across = as_pairs(1j * chords / np.abs(chords))
        own, rows = np.unique(self.pairs, return_inverse=True)
        sums = np.zeros((len(own), across.shape[1]))
        np.add.at(sums, rows.reshape(-1, 2), across[:, None])
        sums = sums[np.searchsorted(own, nodes)]
        units = as_pairs(np.exp(1j * np.angle(as_complex(sums)))) if flat else unit(sums)
        return np.where(np.linalg.norm(sums, axis=1, keepdims=True) > 1e-2, units, 0)

    def likely_gaps(self, hollow: bool = False) -> Array:
        """The area between each edge and the smooth curve that a run of gentle turns suggests.

        With `hollow`, only three turns or more in a row count, away from the sheet as at a hole.
        """
        # An end is 2 * edge + 0 or 1. Its partner is the other end at its node, if there is one.
        _, nodes, counts = np.unique(self.pairs.ravel(), return_inverse=True, return_counts=True)
        own, plain = np.arange(len(nodes)), counts[nodes] == 2
        partners = np.where(plain, np.bincount(nodes, own)[nodes] - own, own).astype(np.int64)
        arriving = (self.ends - self.ends[:, ::-1]).reshape(-1, self.ends.shape[2])
        lengths, leaving = np.linalg.norm(arriving, axis=1), -arriving[partners]
        aside = np.sum(leaving * self.inwards[own // 2], axis=1)
        turns = np.arctan2(aside, np.sum(leaving * unit(arriving), axis=1))
        curvatures = (2 * np.abs(turns) / (lengths + lengths[partners])).reshape(-1, 2)

        turns = turns.reshape(-1, 2)
        corner = np.abs(turns) > CORNER
        gentle = ~corner & (np.abs(turns) > STRAIGHT)
        curved = gentle.all(axis=1) & (turns.prod(axis=1) > 0)
        if hollow:
            curved &= turns[:, 0] < 0
            curved &= curved[partners.reshape(-1, 2) // 2].any(axis=1)
        # An edge that ends in a corner carries on the curve at its other end.
        carried = corner[:, ::-1] & curved[partners.reshape(-1, 2) // 2]
        bends = np.where(curved, curvatures.min(axis=1), np.sum(carried * curvatures, axis=1))
        return bends * lengths[::2] ** 3 / 12
