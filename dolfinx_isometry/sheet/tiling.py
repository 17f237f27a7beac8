"""From bare triangles and the members of their groups to checked and marked ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.parallel import Array, on_root, together, total
from dolfinx_isometry.sheet import seams as seaming
from dolfinx_isometry.sheet.checks import check_cells
from dolfinx_isometry.sheet.details import Details, Surface, point_type
from dolfinx_isometry.sheet.groups import Group
from dolfinx_isometry.sheet.outline import Outline
from dolfinx_isometry.sheet.patching import Patching
from dolfinx_isometry.sheet.places import TOLERANCE, place
from dolfinx_isometry.sheet.triangles import (
    INSIDE,
    SIDES,
    Triangles,
    as_complex,
    edge_keys,
    flat_areas,
    look_up,
    side_ends,
)


@dataclass
class Placed:
    """Nodes (k,) with their coordinates, or pairs of nodes (k, 2) with a point between them."""

    nodes: Array
    points: Array


class Tiling:
    """Triangles that tile a surface, with their seams welded or kept. Collective.

    Args:
        comm: The ranks that hold the triangles.
        nodes: Global node numbers of this rank's triangles, (cells, 3).
        corners: Their coordinates, (cells, 3, 2 or 3).
        seams: "keep", "merge", or None to refuse them.
    """

    def __init__(self, comm: MPI.Comm, nodes: Array, corners: Array, seams: str | None) -> None:
        seaming.check_choice(seams)
        self.comm, self.nodes, self.corners = comm, nodes, corners
        self.notes: list[str] = []
        self.outline: Outline = check_cells(comm, nodes, corners)
        self._twins = self._kept = np.zeros(0, dtype=np.int64)
        if seams == "merge":
            self._weld()
        self._lips = on_root(comm, lambda: seaming.check_boundary(self.outline, seams == "keep"))
        loose, places = self._touches()
        if seams != "keep":
            seaming.check_touches(loose, places)
        elif not np.isin(loose, self._lips).all():
            self.notes.append(f"Parts that touch {seaming.span(places)} were left unjoined.")
        self.cut, self.welded = len(self._lips) > 0, len(self._twins) > 0
        if self.cut:
            lips = self.outline.ends[np.isin(self.outline.pairs, self._lips)]
            self.notes.append(f"The seams {seaming.span(lips)} were kept as cuts.")

    def labelled(
        self,
        ids: Array,
        members: Mapping[Group, Array | Placed],
        middles: Placed,
        elevation: float,
        notes: list[str],
    ) -> tuple[Triangles, Details]:
        """The triangles with their tables, and the details of the sheet.

        Args:
            ids: The cells' ids.
            members: Local rows for a group of cells, and pairs of nodes for one of edges. For
                one of points, all of its nodes on every rank.
            middles: The edges for which a third point is known.
            elevation: The sheet's z.
            notes: Sentences to put before the tiling's own.
        """
        record = point_type(self.corners.shape[2])
        marks, points = [np.zeros((0, 3), dtype=np.int64)], [np.zeros(0, dtype=record)]
        for index, (group, member) in enumerate(members.items()):
            if isinstance(member, Placed):
                sides, alone = self._spanned(member)
                marks.append(np.column_stack([sides, np.full(len(sides), index)]))
                points.append(np.zeros(len(alone), dtype=record))
                points[-1]["group"], points[-1]["alone"] = index, alone
                points[-1]["at"] = self._off_the_cuts(member)
            elif group.dimension == 2:
                marks.append(np.column_stack([member, np.tile([INSIDE, index], (len(member), 1))]))
            else:
                cells, sides = self._sides_of(member)[0].T
                marks.append(np.column_stack([cells, sides, np.full(len(cells), index)]))
        marked = np.concatenate(marks)

        known = edge_keys(self._renumbered(middles.nodes))
        triangles, surface = Triangles(self.nodes, self.corners, ids, marked), Surface()
        if triangles.in_space:
            triangles.patches, surface = self._patches(ids, known, middles.points)
        elif self.comm.allreduce(len(known)):
            triangles.arcs = self._arcs(known, middles.points, marked)
        rim = edge_keys(self.outline.pairs)
        described = self.comm.allreduce(rim[np.isin(rim, known)].tolist())
        gap = self.outline.likely_gaps()[~np.isin(rim, described)].sum()
        details = Details(
            tuple(members),
            elevation,
            (*notes, *self.notes),
            np.concatenate(points),
            self.cut,
            unknown_gap=float(gap) / total(self.comm, flat_areas(self.corners)),
            surface=surface,
        )
        return triangles, details

    def are_edges(self, pairs: Array) -> Array:
        """Which pairs of nodes are sides of this rank's cells."""
        return self._sides_of(pairs)[1]

    @cached_property
    def _sorted_sides(self) -> tuple[Array, Array]:
        keys = edge_keys(self.nodes[:, SIDES]).ravel()
        order = np.argsort(keys)
        return keys[order], order

    def _sides_of(self, pairs: Array) -> tuple[Array, Array]:
        """The rows (cell, side) that join the pairs of nodes, and which pairs have one."""
        keys, order = self._sorted_sides
        wanted = edge_keys(self._renumbered(pairs))
        found, sides = look_up(keys, wanted)[1], np.sort(order[look_up(np.sort(wanted), keys)[1]])
        return np.column_stack(np.divmod(sides, 3)), found

    def _touches(self) -> list[Array]:
        if self.corners.shape[2] == 2:
            return [self.nodes[:0, 0], self.corners[:0, 0]]
        parts = self.comm.allgather(seaming.touches(self.outline, self.nodes, self.corners))
        return [np.concatenate(part) for part in zip(*parts, strict=True)]

    def _weld(self) -> None:
        others = self._touches()
        self._twins, self._kept, places = on_root(
            self.comm, lambda: seaming.twins(self.outline, *others)
        )
        if len(self._twins):
            rows, found = look_up(self._twins, self.nodes)
            self.corners = np.where(found[..., None], places[rows], self.corners)
            self.nodes = self._renumbered(self.nodes)
            self.outline = check_cells(self.comm, self.nodes, self.corners)
            self.notes.append(
                f"Seams were merged at {len(np.unique(self._kept)):,} places, such as "
                f"{place(min(places.tolist()))}."
            )

    def _renumbered(self, nodes: Array) -> Array:
        if len(self._twins) == 0:
            return nodes
        rows, found = look_up(self._twins, nodes)
        return np.where(found, self._kept[rows], nodes)

    def _off_the_cuts(self, member: Placed) -> Array:
        """The points, with those on a cut moved a hair, so that their place tells their side."""
        points, on_cut = member.points.copy(), np.isin(member.nodes, self._lips)
        if on_cut.any():
            points[on_cut] += (
                2 * TOLERANCE * self.outline.size * self.outline.inward(member.nodes[on_cut])
            )
        return points

    def _spanned(self, member: Placed) -> tuple[Array, Array]:
        """The rows (cell, side) that a group of points spans, and which points are on none."""
        nodes = self._renumbered(member.nodes)
        inside = np.isin(self.nodes, nodes)
        sides = np.argwhere(inside[:, SIDES].all(axis=2))
        pairs = self.nodes[sides[:, :1], SIDES[sides[:, 1]]]
        # The nodes along two sides of a plate do not mean the edge that cuts off its corner.
        rim = self.outline.pairs[np.isin(self.outline.pairs, nodes).all(axis=1)]
        shortcut = np.isin(pairs, rim).all(axis=1) & ~np.isin(edge_keys(pairs), edge_keys(rim))
        sides, pairs = sides[~shortcut], pairs[~shortcut]

        on_edge = np.isin(nodes, pairs)
        corner = np.isin(nodes, self.nodes[inside])
        self.comm.Allreduce(MPI.IN_PLACE, corner, op=MPI.LOR)
        if len(sides) and not corner.all():
            ends = self.corners[sides[:, :1], SIDES[sides[:, 1]]]
            on_edge[~corner] = _beside(member.points[~corner], ends)
        self.comm.Allreduce(MPI.IN_PLACE, on_edge, op=MPI.LOR)
        return sides, ~on_edge

    def _patches(self, ids: Array, known: Array, middles: Array) -> tuple[Array, Surface]:
        """The table of patches, and the surface. Rank 0 finds them, since they need every cell."""
        parts = self.comm.gather((ids, self.nodes, self.corners, known, middles))
        tables = whole = None
        with together(self.comm):
            if parts is not None:
                ids, nodes, corners, *rest = map(np.concatenate, zip(*parts, strict=True))
                order, cuts = np.argsort(ids), np.cumsum([len(part[0]) for part in parts])[:-1]
                found = Patching(nodes[order], corners[order], *rest)
                tables = [found.patches[rows].table() for rows in np.split(ids, cuts)]
                whole = found.surface, found.notes
        surface, notes = self.comm.bcast(whole)
        self.notes += notes
        return self.comm.scatter(tables), surface

    def _arcs(self, known: Array, middles: Array, marks: Array) -> Array:
        """The arcs of the sides that are on the boundary, in a group or around a group of cells."""
        keys = edge_keys(self.nodes[:, SIDES])
        order = np.argsort(known)
        rows, found = look_up(known[order], keys)
        cells, sides = np.nonzero(found)
        ends = as_complex(side_ends(self.corners, cells, sides))
        # The middle node, where the side runs from 0 to 1 with its cell above it.
        chords = ends[:, 1] - ends[:, 0]
        seen = (as_complex(middles[order[rows[found]]]) - ends[:, 0]) / chords
        bent = np.abs(seen.imag * chords) > TOLERANCE * self.outline.size
        bent &= np.abs(seen - 0.5) <= 0.5 + TOLERANCE
        arcs = np.column_stack([cells, sides, np.angle((1 - seen) * seen.conj())])[bent]

        curved = np.zeros_like(found)
        curved[cells[bent], sides[bent]] = True
        lines, regions = marks[marks[:, 1] != INSIDE], marks[marks[:, 1] == INSIDE]
        followed = [edge_keys(self.outline.pairs), keys[lines[:, 0], lines[:, 1]]]
        for group in sorted(set(self.comm.allreduce(np.unique(regions[:, 2]).tolist()))):
            region = regions[regions[:, 2] == group, 0]
            around = np.concatenate(self.comm.allgather(keys[region][curved[region]]))
            edges, counts = np.unique(around, return_counts=True)
            followed.append(edges[counts == 1])
        return arcs[np.isin(keys[cells[bent], sides[bent]], np.concatenate(followed))]


def _beside(points: Array, ends: Array) -> Array:
    """Which points lie within a circle that has one of the edges as its diameter."""
    from scipy.spatial import KDTree

    radii = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / 2
    near = KDTree(points).query_ball_point(ends.mean(axis=1), radii)
    return np.isin(np.arange(len(points)), np.concatenate(near))
