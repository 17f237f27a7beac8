"""The distributed cells of a sheet, and the sides and joints that are integrated over."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import la

from dolfinx_isometry.fem import taylor
from dolfinx_isometry.parallel import Array, reduce, total
from dolfinx_isometry.sheet import Sheet

SIDE_ENDS = np.array([[1, 2], [0, 2], [0, 1]])
"""The vertices of each side, which is opposite the vertex with its own number."""


@dataclass(frozen=True, eq=False)
class Entities:
    """Cells, or sides of cells, or joints between two.

    Attributes:
        cells, facets: (entities, 1), or (entities, 2) for joints, whose first cell has the lower
            global number. A joint is listed on each rank that owns one of its cells.
        flips: Whether a cell runs along its joint against the first.
        corners: Those of all the rank's cells, (cells, 3, 3).
    """

    cells: Array
    facets: Array
    flips: Array
    corners: Array

    def where(self, chosen: Array) -> Entities:
        return replace(
            self, cells=self.cells[chosen], facets=self.facets[chosen], flips=self.flips[chosen]
        )


class Exchange:
    """Rows that a DOLFINx index map distributes, the owned ones first and then the ghosts."""

    def __init__(self, comm: MPI.Comm, index_map: Any) -> None:
        self.comm, self.index_map, self.count = comm, index_map, index_map.size_local
        self.local_count = self.count + index_map.num_ghosts
        self.global_count = index_map.size_global
        self._alone = comm.size == 1
        self._vectors: dict[int, la.Vector] = {}

    @cached_property
    def numbers(self) -> Array:
        """The global number of each row."""
        return np.concatenate([np.arange(*self.index_map.local_range), self.index_map.ghosts])

    def with_ghosts(self, owned: Array) -> Array:
        if self._alone:
            return owned
        vector, rows = self._rows(owned.shape[1:])
        rows[: self.count] = owned
        vector.scatter_forward()
        return rows.astype(owned.dtype)

    def summed(self, local: Array) -> Array:
        """The owned rows, with what other ranks have in their ghosts added."""
        if self._alone:
            return local
        vector, rows = self._rows(local.shape[1:])
        rows[:] = local
        vector.scatter_reverse(la.InsertMode.add)
        return rows[: self.count].copy()

    def _rows(self, shape: tuple[int, ...]) -> tuple[la.Vector, Array]:
        if (size := prod(shape)) not in self._vectors:
            self._vectors[size] = la.vector(self.index_map, size)
        return self._vectors[size], self._vectors[size].array.reshape(-1, *shape)


class Cells(Exchange):
    """Arrays here have a row for each owned cell, unless they say otherwise.

    Attributes:
        corners: The flat vertices, (cells, 3, 2).
        length: The sheet's size, which is a rectangle's diagonal and ignores rigid motions.
        vertices, edges: Their local numbers in the mesh, (cells, 3), for ghost cells too.
        loaded: The kernels that every rank is known to have loaded.
        domains: Where a user's UFL may be defined: here, or on the sheet that was given.
    """

    def __init__(self, sheet: Sheet, given: Sheet | None = None) -> None:
        self.sheet, self.mesh = sheet, sheet.mesh
        self.as_given = given is None or given is sheet
        self.domains = [each.mesh.ufl_domain() for each in (sheet, given or sheet)]
        topology, geometry = self.mesh.topology, self.mesh.geometry
        super().__init__(self.mesh.comm, topology.index_map(2))
        self.owned = np.arange(self.count, dtype=np.int32)
        self.loaded: dict[Any, Any] = {}
        topology.create_connectivity(2, 1)
        self.vertices = topology.connectivity(2, 0).array.reshape(-1, 3)
        self.edges = topology.connectivity(2, 1).array.reshape(-1, 3)

        self._corners = geometry.x[geometry.dofmaps[0]]
        self.corners = self._corners[: self.count, :, :2]
        self.centres = (self.corners[:, 0] + self.corners[:, 1] + self.corners[:, 2]) / 3
        self.sides = self.corners[:, SIDE_ENDS[:, 1]] - self.corners[:, SIDE_ENDS[:, 0]]
        self.side_lengths = np.hypot(self.sides[..., 0], self.sides[..., 1])
        self.areas = taylor.areas(self.corners)
        self.diameters = self.side_lengths.max(axis=1)
        self.area = total(self.comm, self.areas)
        self.centroid = reduce(self.comm, self.areas @ self.centres) / self.area
        spread = self.areas @ (self.centres - self.centroid) ** 2
        spread = spread.sum() + (self.areas @ self.side_lengths**2).sum() / 36
        self.length = float(np.sqrt(12 * total(self.comm, spread) / self.area))
        self.everywhere = self.entities(self.owned)

    @cached_property
    def normals(self) -> Array:
        """The outward unit normal of each side, (cells, 3, 2)."""
        a, b = self.sides[:, 2], self.sides[:, 1]
        turning = np.sign(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])[:, None] * [1, -1, 1]
        return self.sides[..., ::-1] * [1, -1] * (turning / self.side_lengths)[..., None]

    def entities(self, cells: Array, facets: Array | None = None) -> Entities:
        """Some owned cells, or one side of each. A cell may be repeated."""
        column = np.array(cells, dtype=np.int32)[:, None]
        sides = np.zeros_like(column) if facets is None else facets.astype(np.int32)[:, None]
        return Entities(column, sides, np.zeros(column.shape, np.uint8), self._corners)

    @cached_property
    def neighbours(self) -> Array:
        """Beyond each side, three times the cell's number plus its side's, or −1. (cells, 3)."""
        slots = np.arange(self.edges.size).reshape(-1, 3)
        sums = np.bincount(self.edges.ravel(), slots.ravel() + 1.0).astype(np.int64)
        return (sums[self.edges] - slots - 2)[: self.count]

    @cached_property
    def joints(self) -> Entities:
        """All the joints of the owned cells."""
        slots = np.arange(3 * self.count)
        pairs = np.stack([slots, self.neighbours.ravel()], axis=1)
        pairs = pairs[pairs[:, 1] > slots]
        swapped = np.diff(self.numbers[pairs // 3])[:, 0] < 0
        pairs[swapped] = pairs[swapped, ::-1]
        cells, facets = np.divmod(pairs.astype(np.int32), 3)
        starts = self.vertices[cells, SIDE_ENDS[facets, 0]]
        return Entities(cells, facets, (starts != starts[:, :1]).astype(np.uint8), self._corners)

    @cached_property
    def own_joints(self) -> Entities:
        """Those whose first cell is owned, so that each is on one rank."""
        return self.joints.where(self.joints.cells[:, 0] < self.count)

    def joints_at(self, sides: Array) -> Entities:
        """The joints on some sides, (cells, 3), each of which is marked in both of its cells."""
        joints = self.joints
        own = joints.cells.argmin(axis=1)[:, None]
        cells, facets = (np.take_along_axis(a, own, 1)[:, 0] for a in (joints.cells, joints.facets))
        return joints.where(sides[cells, facets])

    def across(self, values: Array) -> Array:
        """The rows of the cells beyond each side, (cells, 3, ...), or its own at the boundary."""
        beyond = np.where(self.neighbours < 0, self.owned[:, None], self.neighbours // 3)
        return self.with_ghosts(values)[beyond]

    def in_space(self, points: Array) -> Array:
        """Flat points (..., 2) with the sheet's height."""
        heights = np.full((*points.shape[:-1], 1), self.sheet.elevation)
        return np.concatenate([points, heights], axis=-1)

    @cached_property
    def flat(self) -> Array:
        """The Taylor coefficients of the undeformed sheet."""
        return taylor.flat_coefficients(self.sheet)
