"""Making a refined mesh follow boxes, circles and the ends of segments, by sliding its vertices.

Of each edge that a border crosses, one end slides along it onto the border, as in Börgers's
algorithm. A vertex never leaves the cell or the edge of the user's mesh that it was made in, so
the sheet keeps its shape and its groups.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.sheet.geometry.exchange import least
from dolfinx_isometry.sheet.geometry.patches import Patches
from dolfinx_isometry.sheet.geometry.shapes import Shape
from dolfinx_isometry.sheet.geometry.triangles import (
    SIDES,
    area_vectors,
    cells_and_sides,
    cross_2d,
    with_z,
)
from dolfinx_isometry.sheet.meshes.finders import CellFinder
from dolfinx_isometry.sheet.meshes.model import Sheet, details_of, from_mesh, to_triangles
from dolfinx_isometry.sheet.refinement.adaptation import move
from dolfinx_isometry.sheet.selection.coverage import Predicate, RestSurface

Face = Callable[[Array], Array]
"""The signed distance from a border, at points (..., 3)."""

# A vertex is free, or slides along an edge of the user's mesh, or stays where it is.
_FREE, _ON_EDGE, _FIXED = range(3)
# The most of an edge that a vertex slides along, if the nearer end could not.
_FURTHEST = 0.75
# A cell keeps this quality, where an equilateral one has 1, or half of its own. That leaves
# angles of about 8 degrees.
_LEAST_QUALITY = 0.25
# An arc that leaves its chord by more radians than this could turn such a cell inside out.
_WIDEST_ARC = 0.1
# This finds a border to 1e-12 of an edge.
_BISECTIONS = 40


def follow_shapes(sheet: Sheet, shapes: Sequence[Shape | Predicate]) -> Sheet:
    """A sheet that refinement has just made, with its vertices moved onto the shapes' borders.

    The DOLFINx mesh is changed in place, so the sheet that was given must not be used again.
    Where a move would spoil a cell, the border stays inside it. Collective.

    Args:
        shapes: Boxes, circles and functions that pick cells, and segments.
    """
    slider = _Slider(sheet)
    for shape in shapes:
        if not isinstance(shape, Shape):
            slider.slide_onto(slider.border_of(shape), np.ones_like(slider.on_edge), flat=True)
            continue
        for index, face in enumerate(shape.faces()):
            slider.slide_onto(face, slider.sides_near(shape, index), flat=shape.key != "circle")
        if shape.key == "circle" and not slider.triangles.in_space:
            slider.bend_onto(shape)
    move(sheet.mesh, triangles := slider.triangles)
    return from_mesh(sheet.mesh, {"ids": triangles.ids, **triangles.tables()}, slider.details)


class _Slider:
    """The owned cells of a sheet, while their vertices move."""

    def __init__(self, sheet: Sheet) -> None:
        self.mesh, self.comm = sheet.mesh, sheet.mesh.comm
        self.triangles, self.details = to_triangles(sheet), details_of(sheet)
        self.margin = self._surface().margin
        triangles, width = self.triangles, self.details.dimension
        self.on_edge = np.zeros(triangles.nodes.shape, dtype=bool)
        self.on_edge[cells_and_sides(triangles.origins)] = True
        self.kept: list[tuple[Face, bool]] = []

        cells, sides = cells_and_sides(triangles.origins)
        own = triangles.corners[cells[:, None], SIDES[sides]]
        users = triangles.origins[:, 2 : 2 + 2 * width].reshape(-1, 1, 2, width)
        at_end = np.abs(own[:, :, None] - users).max(axis=3).min(axis=2) <= self.margin
        self.freedom = np.full(triangles.nodes.shape, _FREE)
        np.maximum.at(self.freedom, (cells[:, None], SIDES[sides]), _ON_EDGE + at_end)
        cells, sides = cells_and_sides(triangles.arcs)
        self.freedom[cells[:, None], SIDES[sides]] = _FIXED
        self.freedom = -self._least(-self.freedom[..., None])[..., 0]

    def _surface(self) -> RestSurface:
        return RestSurface(CellFinder(self.mesh, self.triangles, self.details), None)

    def _least(self, rows: Array) -> Array:
        """From a row for each corner of each cell, to the least row that its vertex has."""
        nodes = self.triangles.nodes
        return least(self.comm, nodes.ravel(), rows.reshape(nodes.size, rows.shape[2]), nodes)

    def _facets(self) -> Array:
        """The corners on the flat triangles of the user's mesh, which is where they slide."""
        if self.triangles.in_space:
            patches = Patches.of(self.triangles)
            return patches.within @ patches.corners
        return with_z(self.triangles.corners, self.details.elevation)

    def _place(self, owners: Array, points: Array) -> Array:
        if self.triangles.in_space:
            return Patches.of(self.triangles)[owners].at(self.details.surface.quadrics, points)
        return points @ self._facets()[owners]

    def sides_near(self, shape: Shape, face: int) -> Array:
        """The sides (cells, 3) on which one of a shape's faces is a part of its border."""
        if shape.key != "segment":
            return self._surface().classify(shape)[1][face][:, None].repeat(3, axis=1)
        corners = with_z(self.triangles.corners, self.details.elevation)
        return self.on_edge & (shape.off_line(corners)[:, SIDES].max(axis=2) <= self.margin)

    def border_of(self, function: Predicate) -> Face:
        """A face that is negative where a function is true, and zero near where that changes."""
        ask = self._surface().finder.ask
        axes = self.margin * np.eye(3)[: self.details.dimension]

        def face(points: Array) -> Array:
            accepted = ask(function, points[..., None, :] + np.vstack([axes, -axes]))[0]
            return 2 * self.margin * ((~accepted).all(axis=-1) - 1.0 * accepted.all(axis=-1))

        return face

    def slide_onto(self, face: Face, near: Array, flat: bool) -> None:
        """Move vertices onto a face. They then slide only along it, and only if it is flat."""
        for nearer in (True, False):
            self._slide(face, near, nearer)
        self.kept.append((face, flat))

    def _slide(self, face: Face, near: Array, nearer: bool) -> None:
        """Move one end of each side that crosses a face onto it: the nearer, or else the other."""
        corners = with_z(self.triangles.corners, self.details.elevation)
        values = face(corners)
        ends = values[:, SIDES]
        crosses = near & (ends.min(axis=2) < -self.margin) & (ends.max(axis=2) > self.margin)
        if not largest(self.comm, crosses) > 0:
            return
        cells, sides = np.nonzero(crosses)
        pairs, owners = SIDES[sides], cells[:, None]
        # The end inside comes first, so that both cells of an edge make the same choice.
        pairs = np.where(ends[crosses][:, :1] < 0, pairs, pairs[:, ::-1])
        along = self._crossings(face, cells, np.eye(3)[pairs])
        shares = np.column_stack([along, 1 - along])

        allowed = self.freedom[owners, pairs] < _ON_EDGE + self.on_edge[crosses][:, None]
        for other, flat in self.kept:
            on_face = np.abs(other(corners[owners, pairs])) <= self.margin
            allowed &= ~on_face | (on_face[:, ::-1] & flat)
        allowed &= (shares <= _FURTHEST) & ((along <= 0.5 + 1e-9)[:, None] == [nearer, not nearer])
        facets = self._facets()
        targets = np.einsum("ne,nei->ni", shares[:, ::-1], facets[owners, pairs])

        moves = np.concatenate([np.full((*values.shape, 1), np.inf), facets], axis=2)
        rows, columns = np.nonzero(allowed)
        # Of the rows for one corner the last is kept, so the shortest move comes last.
        order = np.argsort(-shares[rows, columns])
        rows, columns = rows[order], columns[order]
        moves[cells[rows], pairs[rows, columns]] = np.c_[shares[rows, columns], targets[rows]]
        moves = self._least(moves)
        moved = self._sound(facets, moves, np.abs(values) <= self.margin)
        self._put(np.where(moved[..., None], moves[..., 1:], facets), moved)

    def _crossings(self, face: Face, owners: Array, ends: Array) -> Array:
        """How far along some sides a face is zero, from their end where it is negative."""
        along, step = np.full(len(owners), 0.5), 0.25
        for _ in range(_BISECTIONS):
            points = ends[:, :1] + along[:, None, None] * (ends[:, 1:] - ends[:, :1])
            along, step = along - step * np.sign(face(self._place(owners, points))[:, 0]), step / 2
        return along

    def _sound(self, facets: Array, moves: Array, on_face: Array) -> Array:
        """Which corners may move, once the longest move in each spoilt cell is given up."""
        lengths, normals = moves[..., 0], area_vectors(facets)
        floor = np.minimum(_LEAST_QUALITY, _quality(facets, normals) / 2)
        moved = np.isfinite(lengths)
        while True:
            after = np.where(moved[..., None], moves[..., 1:], facets)
            spoilt = (_quality(after, normals) < floor) | (moved | on_face).all(axis=1)
            longest = np.where(moved, lengths, 0).max(axis=1, keepdims=True)
            blamed = spoilt[:, None] & moved & (lengths == longest)
            if not largest(self.comm, blamed) > 0:
                return moved
            moved &= self._least(1 - blamed[..., None].astype(int))[..., 0] > 0

    def _put(self, facets: Array, moved: Array) -> None:
        triangles = self.triangles
        if not triangles.in_space:
            self.triangles = replace(triangles, corners=facets[..., :2])
            return
        patches, rows = Patches.of(triangles), np.flatnonzero(moved.any(axis=1))
        first = patches.corners[rows, :1]
        along = (facets[rows] - first) @ np.linalg.pinv(patches.corners[rows, 1:] - first)
        within = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2).clip(0, 1)
        patches.within[moved] = within[moved[rows]]
        points = triangles.corners.copy()
        points[moved] = patches[rows].at(self.details.surface.quadrics, np.eye(3))[moved[rows]]
        # A vertex's cells differ by rounding.
        self.triangles = replace(triangles, corners=self._least(points), patches=patches.table())

    def bend_onto(self, circle: Shape) -> None:
        """Make arcs of the new sides that are chords of a circle, in a plane of constant z."""
        triangles, radius = self.triangles, circle.numbers[-1]
        on_circle = np.abs(circle.beyond(self._facets())) <= self.margin
        chords = on_circle[:, SIDES].all(axis=2) & ~self.on_edge
        chords[cells_and_sides(triangles.arcs)] = False
        cells, sides = np.nonzero(chords)
        start, end = triangles.corners[cells[:, None], SIDES[sides]].swapaxes(0, 1)
        angles = np.arcsin(np.minimum(np.linalg.norm(end - start, axis=1) / (2 * radius), 1))
        inward = cross_2d(end - start, circle.numbers[:2] - start)
        signs = np.sign(inward * cross_2d(end - start, triangles.corners[cells, sides] - start))
        arcs = np.column_stack([cells, sides, signs * angles])[angles <= _WIDEST_ARC]
        self.triangles = replace(triangles, arcs=np.vstack([triangles.arcs, arcs]))
        cells, sides = cells_and_sides(arcs)
        self.freedom[cells[:, None], SIDES[sides]] = _FIXED
        self.freedom = -self._least(-self.freedom[..., None])[..., 0]


def _quality(corners: Array, normals: Array) -> Array:
    """1 for an equilateral triangle, 0 for a flat one, and less if it faces against a normal."""
    areas = np.einsum("ni,ni->n", area_vectors(corners), normals) / np.linalg.norm(normals, axis=1)
    squares = (np.diff(corners[:, SIDES], axis=2) ** 2).sum(axis=(1, 2, 3))
    return 4 * np.sqrt(3) * areas / squares
