"""The positive side of a sheet in space, which is one for all the bays of a skin."""

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.sheet.cleaning.choices import Choices
from dolfinx_isometry.sheet.cleaning.seams import components
from dolfinx_isometry.sheet.geometry.places import place
from dolfinx_isometry.sheet.geometry.triangles import SIDES, area_vectors, cross_2d

# The outside is clear if the parts that face it outweigh the others by this share of both.
_CLEAR = 0.05
FACES_DOWN = "The cells face -z, so the sheet is taken as one in space, whose points need a z."


def faces_down(comm: MPI.Comm, choices: Choices | None, *polygons: Array) -> bool:
    """Whether a level sheet's positive side is to be -z, from the corners around its cells."""
    if choices is None or choices.side != "file":
        return False
    upward = [cross_2d(p[:, 2] - p[:, 0], p[:, -1] - p[:, 1]) for p in polygons]
    return total(comm, np.sign(np.concatenate(upward))) < 0


def overruled(where: Array) -> str:
    """The note for cells that agree on a side, which is not taken for the positive one."""
    return (
        f"The positive side is opposite to the one that the mesh's cells face, as at {place(where)}"
        '. Set side = "file" if pressure, curvature, layers and moments refer to theirs.'
    )


class Sides:
    """Which way the cells face.

    Args:
        nodes: Of all the cells, as they were given, (cells, 3).
        corners: Their coordinates.
        pairs: The sides of the edges with two cells, as 3 * cell + side, (2, pairs).
        bridges: The same for the sides that continue each other where more cells meet.
        plane: A normal, if the sheet is flat.
        least: A part that bulges by less has no outside.

    Attributes:
        signs: What makes each cell's normal positive.
        outward: For each part with a side of its own, whether that is its outside.
        notes: Sentences for the user.
        overruled: One more, for a plate that depends on its side, or "".
    """

    def __init__(
        self,
        nodes: Array,
        corners: Array,
        pairs: Array,
        bridges: Array,
        plane: Array | None,
        least: float,
        choices: Choices,
    ) -> None:
        self._starts, self._vectors = nodes[:, SIDES[:, 0]].ravel(), area_vectors(corners)
        self._centres, self._least, self.notes = corners.mean(axis=1), least, list[str]()
        bays, signs = self._agreeing(pairs)
        if plane is not None:
            bays, signs = np.zeros_like(bays), np.where(self._vectors @ plane > 0, 1, -1)
        if not signs.all():
            raise InputError(
                "the mesh has only one side, like a Möbius strip, in the part through "
                f"{place(self._centres[signs == 0][0])}. Cut it across"
            )
        parts, self.signs = bays, self._voted(bays, signs)
        if bridges.size and not choices.by_bays:
            skins, turned = self._agreeing(np.hstack([pairs, bridges]))
            # Bays may join into a skin with one side, which then has none to give them.
            parts = np.where(turned == 0, len(bays) + bays, skins)
            parts = np.unique(parts, return_inverse=True)[1]
            self.signs = self._voted(parts, np.where(turned == 0, signs, turned))
        faced, outside = self.signs, np.zeros_like(bays)
        if choices.side == "outside":
            outside = self._outside(parts, faced, 0.0)
            self.signs = np.where(outside, outside, faced)
        elif choices.side is None:
            outside = self._outside(bays, signs, _CLEAR)
            alone = np.where(outside, outside, self._voted(bays, signs))
            split = (np.abs(np.bincount(parts, alone * faced)) < np.bincount(parts))[parts]
            self.signs, outside = np.where(split, faced, alone), outside * ~split
            parts = np.where(split, len(bays) + parts, bays)
            if split.any():
                self.notes.append(
                    f"The bays of the skin through {place(self._centres[split][0])} have no common "
                    "outside, so its positive side is the one that most of its cells face. Set "
                    'side = "file" or "outside" to choose.'
                )
        self.outward = outside[np.unique(parts, return_index=True)[1]] != 0
        against = self._centres[(np.bincount(parts, self.signs > 0) == 0)[parts]]
        self.overruled = overruled(against[0]) if len(against) and not choices.side else ""

    def _agreeing(self, pairs: Array) -> tuple[Array, Array]:
        """Each cell's part, and signs that make its cells agree, which are 0 if none can."""
        # Cell c has the faces 2c and 2c + 1, of which each is joined to one of a neighbour's.
        one, other = pairs // 3
        links = np.column_stack([2 * one, 2 * other + np.equal(*self._starts[pairs])])
        faces = components(np.vstack([links, links ^ 1]), 2 * len(self._centres))
        front, back = faces.reshape(-1, 2).T
        return np.unique(np.minimum(front, back), return_inverse=True)[1], np.sign(back - front)

    def _voted(self, parts: Array, signs: Array) -> Array:
        """The signs for the side that most of each part's cells face, or in a tie its first."""
        votes = 2 * np.bincount(parts, signs) + signs[np.unique(parts, return_index=True)[1]]
        return signs * np.where(votes > 0, 1, -1)[parts]

    def _outside(self, parts: Array, signs: Array, clear: float) -> Array:
        """The signs for each part's outside, or 0 if that is not so clear."""
        areas, centres = np.linalg.norm(self._vectors, axis=1), self._centres
        weights = np.bincount(parts, areas)
        centroids = np.column_stack([np.bincount(parts, areas * x) / weights for x in centres.T])
        heights = signs * np.einsum("ci,ci->c", centres - centroids[parts], self._vectors)
        volumes, either = np.bincount(parts, heights), np.bincount(parts, np.abs(heights))
        outward = np.abs(volumes) > np.maximum(clear * either, self._least * weights)
        return signs * (np.where(volumes > 0, 1, -1) * outward)[parts]
