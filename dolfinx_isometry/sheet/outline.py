"""The boundary of a sheet as one array, which grows only as the square root of the cells."""

from dataclasses import dataclass

import numpy as np

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.triangles import as_complex

# Gmsh draws a circle with at least seven edges, which turn by 51 degrees. A hexagon has corners.
_CORNER = np.radians(55)
_STRAIGHT = 1e-4


@dataclass
class Outline:
    """The boundary edges, directed so that their cell is on the left.

    Attributes:
        pairs: Their nodes, (edges, 2).
        ends: Their coordinates, (edges, 2, 2).
    """

    pairs: Array
    ends: Array

    @property
    def size(self) -> float:
        """The longer side of the box around the sheet."""
        return float(np.ptp(self.ends.reshape(-1, 2), axis=0).max())

    def inward(self, nodes: Array) -> Array:
        """Unit vectors (k, 2) from some of its nodes into the sheet, and zero at a slit's tip."""
        chords = np.diff(as_complex(self.ends), axis=1)
        own, rows = np.unique(self.pairs, return_inverse=True)
        sums = np.zeros(len(own), dtype=complex)
        np.add.at(sums, rows.reshape(-1, 2), 1j * chords / np.abs(chords))
        sums = sums[np.searchsorted(own, nodes)]
        units = np.where(np.abs(sums) > 1e-2, np.exp(1j * np.angle(sums)), 0)
        return np.column_stack([units.real, units.imag])

    def likely_gaps(self) -> Array:
        """The area between each edge and the smooth curve that a run of gentle turns suggests."""
        chords = np.diff(as_complex(self.ends), axis=1)[:, 0]
        lengths = np.abs(chords)
        by_start = np.argsort(self.pairs[:, 0])
        after = by_start[np.searchsorted(self.pairs[by_start, 0], self.pairs[:, 1])]
        before = np.arange(len(after))
        before[after] = np.arange(len(after))

        # These are at each edge's end, and so at the start of the edge after it.
        turns = np.angle(chords[after] / chords)
        curvatures = 2 * np.abs(turns) / (lengths + lengths[after])
        corner = np.abs(turns) > _CORNER
        gentle = ~corner & (np.abs(turns) > _STRAIGHT)

        curved = gentle & gentle[before] & (turns * turns[before] > 0)
        bends = np.select(
            [curved, corner & curved[before], corner[before] & curved[after]],
            [np.minimum(curvatures, curvatures[before]), curvatures[before], curvatures],
        )
        return bends * lengths**3 / 12
