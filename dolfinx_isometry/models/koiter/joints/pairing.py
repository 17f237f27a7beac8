"""Finds the pairs of points that a tie joins, which may be on different ranks."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.vectors import inner, unit
from dolfinx_isometry.parallel import Array, reduce

# The nearest point is sought in the cells with the nearest centres. This many reach past a ring
# or two of small cells to a large one.
CANDIDATES = 48
# Distances that differ by less than this share of the sheet's size are the same, but for rounding.
SAME_DISTANCE = 1e-9

Filter = Callable[[Array, Array, Array], Array]
"""Given the numbers of some places, a cell for each and the way to it, says which pairs count."""


@dataclass(frozen=True)
class Located:
    """Points of the sheet, each of which is in a cell of one rank, or of none.

    Attributes:
        count: The number of points on all ranks.
        which, owners, points: The numbers of this rank's points, their cells, and their
            barycentric coordinates.
    """

    cells: Cells
    count: int
    which: Array
    owners: Array
    points: Array

    @classmethod
    def numbered(cls, cells: Cells, owners: Array, points: Array) -> "Located":
        """Return each rank's points, numbered in the order of the ranks."""
        counts = cells.comm.allgather(len(owners))
        which = sum(counts[: cells.comm.rank]) + np.arange(len(owners))
        return cls(cells, sum(counts), which, owners, points)

    def everywhere(self, values: Array) -> Array:
        """Return the rows for all the points, from each rank's rows for its own. Collective."""
        found = np.zeros((self.count, *values.shape[1:]))
        found[self.which] = values
        return reduce(self.cells.comm, found)

    @property
    def positions(self) -> Array:
        """The positions at rest. Collective."""
        return self.everywhere(
            lagrange.evaluate(self.cells.rest[self.owners], self.points[:, None])[:, 0]
        )

    @property
    def tangents(self) -> Array:
        """The derivatives of the rest shape by the reference coordinates. Collective."""
        return self.everywhere(
            lagrange.tangents(self.cells.rest[self.owners], self.points[:, None])[:, 0]
        )

    def __getitem__(self, kept: Array) -> "Located":
        """Return the points in a mask over all of them, numbered anew."""
        own = kept[self.which]
        which = (np.cumsum(kept) - 1)[self.which[own]]
        return Located(self.cells, int(kept.sum()), which, self.owners[own], self.points[own])


def nearest(
    cells: Cells, places: Array, among: Array, counts: Filter | None = None
) -> tuple[Located, Array]:
    """Return the nearest point of some cells to each place, and its distance. Collective.

    The distance is infinite where there is no such point.

    Args:
        places: Points in space, the same on every rank.
        among: The mask of the cells to search.
    """
    among, distances = np.flatnonzero(among), np.full(len(places), np.inf)
    owners, points = np.zeros(len(places), dtype=int), np.zeros((len(places), 3))
    if len(among) and len(places):
        tree = KDTree(cells.rest[among, :3].mean(axis=1))
        near = among[tree.query(places, list(range(1, min(CANDIDATES, len(among)) + 1)))[1]]
        which = np.arange(len(places)).repeat(near.shape[1])
        found, ways = _closest(cells.rest[near.ravel()], places[which])
        apart = np.linalg.norm(ways, axis=1)
        if counts:
            apart[~counts(which, near.ravel(), ways)] = np.inf
        best = apart.reshape(near.shape).argmin(axis=1) + near.shape[1] * np.arange(len(places))
        owners, points, distances = near.ravel()[best], found[best], apart[best]
    least, comm = reduce(cells.comm, distances, MPI.MIN), cells.comm
    close = np.isfinite(distances) & (distances <= least + SAME_DISTANCE * cells.length)
    mine = reduce(comm, np.where(close, comm.rank, comm.size), MPI.MIN) == comm.rank
    return Located(cells, len(places), np.flatnonzero(mine), owners[mine], points[mine]), least


def _closest(nodes: Array, places: Array) -> tuple[Array, Array]:
    """Return each cell's nearest point to its place, and the vector from the place to that."""
    ends = np.eye(3)[lagrange.SIDE_ENDS]
    starts, chords = (
        nodes[:, lagrange.SIDE_ENDS[:, 0]],
        np.diff(nodes[:, lagrange.SIDE_ENDS], axis=2)[:, :, 0],
    )
    shares = np.zeros((len(nodes), 3))
    # Each step projects the miss on the chord. The first is exact for a straight side.
    for _ in range(4):
        shares = (shares + inner(places[:, None] - starts, chords) / inner(chords, chords)).clip(
            0, 1
        )
        on_sides = ends[:, 0] + shares[..., None] * (ends[:, 1] - ends[:, 0])
        starts = lagrange.evaluate(nodes, on_sides)
    inside = lagrange.locate(nodes, places[:, None]).clip(0)
    points = np.hstack([on_sides, inside / inside.sum(axis=2, keepdims=True)])
    ways = lagrange.evaluate(nodes, points) - places[:, None]
    best = np.arange(len(nodes)), inner(ways, ways).argmin(axis=1)
    return points[best], ways[best]


def across_a_gap(
    cells: Cells, own: Located, pieces: Array, among: Array, outward: Array
) -> tuple[Located, Array]:
    """Return `nearest` for points that are to be joined to another layer, and not to their own.

    That is any other piece. If there is none, it is a part of the same piece that lies ahead of the
    points, or over them, or on them without sharing a vertex with their cells.

    Args:
        outward: The direction out of the sheet at each point on an edge, and else zero.
    """
    taken = np.concatenate(cells.comm.allgather(np.unique(pieces[own.owners])))
    if cells.comm.allreduce(int((others := among & ~np.isin(pieces, taken)).any())):
        return nearest(cells, own.positions, others)
    vertices = cells.vertex_exchange.numbers[cells.vertices[: cells.count]]
    theirs, tangents = own.everywhere(vertices[own.owners]), own.tangents
    normals = unit(np.cross(tangents[:, 0], tangents[:, 1]))

    def counts(which: Array, owners: Array, ways: Array) -> Array:
        apart = (vertices[owners, :, None] != theirs[which, None]).all(axis=(1, 2))
        away = np.maximum(inner(ways, outward[which]), np.abs(inner(ways, normals[which])))
        return apart & (away >= np.linalg.norm(ways, axis=1) / 2 - 1e-4 * cells.diameters[owners])

    return nearest(cells, own.positions, among, counts)
