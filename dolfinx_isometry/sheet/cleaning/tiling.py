"""From bare triangles and the members of their groups to checked and marked ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.parallel import Array, on_root, together, total
from dolfinx_isometry.sheet.cleaning import seams as seaming
from dolfinx_isometry.sheet.cleaning.checks import check_cells
from dolfinx_isometry.sheet.cleaning.choices import Choices
from dolfinx_isometry.sheet.cleaning.patching import Patching
from dolfinx_isometry.sheet.cleaning.runs import arcs_along, rounding_of
from dolfinx_isometry.sheet.cleaning.sides import overruled
from dolfinx_isometry.sheet.geometry.details import Details, Surface, point_type
from dolfinx_isometry.sheet.geometry.exchange import lowest
from dolfinx_isometry.sheet.geometry.groups import Group
from dolfinx_isometry.sheet.geometry.outline import Outline
from dolfinx_isometry.sheet.geometry.places import TOLERANCE, place
from dolfinx_isometry.sheet.geometry.triangles import (
    INSIDE,
    SIDES,
    Triangles,
    as_complex,
    doubts_table,
    edge_keys,
    flat_areas,
    look_up,
    side_ends,
    signed_areas,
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
        choices: Choices,
        halves: Array,
    ) -> tuple[Triangles, Details]:
        """The triangles with their tables, and the details of the sheet.

        Args:
            ids: The cells' ids.
            members: Local rows for a group of cells, and pairs of nodes for one of edges. For
                one of points, all of its nodes on every rank.
            middles: The edges for which a third point is known.
            elevation: The sheet's z.
            notes: Sentences to put before the tiling's own.
            choices: How to read the cells.
            halves: The rows of the two cells of each quadrilateral, (k, 2).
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

        known, points_on = edge_keys(self._renumbered(middles.nodes)), middles.points
        triangles = Triangles(self.nodes, self.corners, ids, marked)
        smooths = bool(choices.limit) and not self.comm.allreduce(len(known))
        lines = self._lines(marked, list(members), choices) if smooths else [known[:0]] * 2
        if triangles.in_space:
            one, other = edge_keys(self.nodes[halves][:, :, SIDES]).swapaxes(0, 1)
            diagonals = one[(one[:, :, None] == other[:, None]).any(axis=2)]
            found = self._patches(triangles, known, points_on, [diagonals, *lines], choices)
            surface, known, rebuilt, against = found
        else:
            surface, rebuilt, against = Surface(), "", ""
            if smooths:
                known, points_on, triangles.doubts = self._curves(lines[0], lines[1], choices)
            if self.comm.allreduce(len(known)):
                triangles.arcs = self._arcs(known, points_on, marked)
            if smooths and self.comm.allreduce(len(triangles.arcs)):
                rebuilt = "outline"
            if not total(self.comm, signed_areas(self.corners) > 0):
                against = overruled(lowest(self.comm, self.corners.mean(axis=1))[0])
        remarks, warnings = choices.remarks(rebuilt)
        rim = edge_keys(self.outline.pairs)
        described = self.comm.allreduce(rim[np.isin(rim, known)].tolist())
        unknown = ~np.isin(rim, described)
        gap, hollow = (self.outline.likely_gaps(each)[unknown].sum() for each in (False, True))
        details = Details(
            tuple(members),
            elevation,
            (*notes, *self.notes, *remarks),
            np.concatenate(points),
            self.cut,
            unknown_gap=float(gap) / total(self.comm, flat_areas(self.corners)),
            surface=surface,
            warnings=tuple(warnings),
            rebuilt=bool(rebuilt),
            cornered=bool(hollow) and choices.smooth is None,
            overruled=against,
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

    def _patches(
        self,
        triangles: Triangles,
        known: Array,
        middles: Array,
        lines: list[Array],
        choices: Choices,
    ) -> tuple[Surface, Array, str, str]:
        """Set the patches and doubts. Rank 0 finds them, since they need every cell.

        Returns:
            The `surface`, `described`, `rebuilt` and `overruled` of the `Patching`.
        """
        parts = self.comm.gather((triangles.ids, self.nodes, self.corners, known, middles, *lines))
        tables = whole = None
        with together(self.comm):
            if parts is not None:
                columns = map(np.concatenate, zip(*parts, strict=True))
                ids, nodes, corners, known, middles, *lines = columns
                order, cuts = np.argsort(ids), np.cumsum([len(part[0]) for part in parts])[:-1]
                found = Patching(nodes[order], corners[order], known, middles, lines, choices)
                shares = [(found.patches[rows], found.shifts[rows]) for rows in np.split(ids, cuts)]
                tables = [(own.table(), doubts_table(own.corners, moves)) for own, moves in shares]
                rim = np.intersect1d(found.described, edge_keys(self.outline.pairs))
                whole = found.notes, (found.surface, rim, found.rebuilt, found.overruled)
        notes, facts = self.comm.bcast(whole)
        self.notes += notes
        triangles.patches, triangles.doubts = self.comm.scatter(tables)
        return facts

    def _borders(self, marks: Array) -> Array:
        """The keys of the edges around the groups of cells, on every rank."""
        keys, regions = edge_keys(self.nodes[:, SIDES]), marks[marks[:, 1] == INSIDE]
        borders = [keys[:0, 0]]
        for group in sorted(set(self.comm.allreduce(np.unique(regions[:, 2]).tolist()))):
            own = _single(keys[regions[regions[:, 2] == group, 0]])
            borders.append(_single(np.concatenate(self.comm.allgather(own))))
        return np.concatenate(borders)

    def _lines(self, marks: Array, groups: list[Group], choices: Choices) -> list[Array]:
        """The keys of the lines that may be curves, and of those that may be creases."""
        keys, lines = edge_keys(self.nodes[:, SIDES]), [np.zeros(0, dtype=np.int64)]
        for index, group in enumerate(groups):
            cells, sides, _ = marks[(marks[:, 2] == index) & (marks[:, 1] != INSIDE)].T
            # Points may fill an area, and a file's tag 0 is on the edges that are in no line.
            filled = total(self.comm, np.bincount(cells) == 3)
            if not filled or group.dimension == 1 and group.number != 0:
                lines += self.comm.allgather(keys[cells, sides])
        named = np.setdiff1d(np.concatenate(lines), edge_keys(self.outline.pairs))
        return [np.union1d(self._borders(marks), named), named[: 0 if choices.smooth else None]]

    def _curves(self, followed: Array, kept: Array, choices: Choices) -> tuple[Array, Array, Array]:
        """The keys and middles of a level sheet's edges that stand for curves, and its doubts."""
        keys, rim = edge_keys(self.nodes[:, SIDES]), edge_keys(self.outline.pairs)
        cells, sides = np.nonzero(np.isin(keys, np.union1d(rim, np.setdiff1d(followed, kept))))
        own = (each[cells[:, None], SIDES[sides]] for each in (self.nodes, self.corners))
        pairs, ends = map(np.concatenate, zip(*self.comm.allgather(tuple(own)), strict=True))
        # In an order that no partition changes.
        flipped = np.argsort(as_complex(ends), axis=1)
        pairs, ends = (each[np.arange(len(ends))[:, None], flipped] for each in (pairs, ends))
        order = np.lexsort(ends.reshape(-1, 4).T)
        rows = order[np.sort(np.unique(edge_keys(pairs[order]), return_index=True)[1])]
        lines, ends = edge_keys(pairs[rows]), ends[rows]
        # An outline carries on past a line that ends on it.
        numbers = 2 * pairs[rows] + np.isin(lines, rim)[:, None]
        run, offsets, doubts = arcs_along(numbers, ends, choices, rounding_of(ends.reshape(-1, 2)))
        order, shifts = np.argsort(lines), np.zeros_like(self.corners)
        shifts[cells, sides] = doubts[order[np.searchsorted(lines[order], keys[cells, sides])]]
        return lines[run], (ends.mean(axis=1) + offsets)[run], doubts_table(self.corners, shifts)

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

        lines = marks[marks[:, 1] != INSIDE]
        named = keys[lines[:, 0], lines[:, 1]]
        followed = [edge_keys(self.outline.pairs), named, self._borders(marks)]
        return arcs[np.isin(keys[cells[bent], sides[bent]], np.concatenate(followed))]


def _single(keys: Array) -> Array:
    """The keys that occur once."""
    keys, counts = np.unique(keys, return_counts=True)
    return keys[counts == 1]


def _beside(points: Array, ends: Array) -> Array:
    """Which points lie within a circle that has one of the edges as its diameter."""
    from scipy.spatial import KDTree

    radii = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / 2
    near = KDTree(points).query_ball_point(ends.mean(axis=1), radii)
    return np.isin(np.arange(len(points)), np.concatenate(near))
