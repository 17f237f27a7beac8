"""Finding the edges or cells that a name, a number or a position stands for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np
from dolfinx import mesh as dmesh
from scipy.spatial import KDTree

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, together
from dolfinx_isometry.sheet.geometry import shapes
from dolfinx_isometry.sheet.geometry.details import Details
from dolfinx_isometry.sheet.geometry.exchange import extent, lowest
from dolfinx_isometry.sheet.geometry.groups import find_groups, is_boundary
from dolfinx_isometry.sheet.geometry.patches import Patches
from dolfinx_isometry.sheet.geometry.places import TOLERANCE, place
from dolfinx_isometry.sheet.geometry.triangles import (
    SIDES,
    Triangles,
    cell_facets,
    cells_and_sides,
    has_one_cell,
    inwards,
    own_origins,
    unit,
    with_z,
)

Selector: TypeAlias = str | int | Mapping[str, Any] | Callable[[Array], Any] | Sequence["Selector"]

_BOX = "{ box = [[x0, y0], [x1, y1]] }"
_CIRCLE = "{ circle = { centre = [x, y], radius = r } }"
_FORMS = {
    "points": "a group's name or number",
    "edges": f'a name, a number, "boundary", {{ x = 0 }}, {{ y = 4 }}, {{ z = 1 }}, {_BOX}, '
    f"{{ segment = [[x0, y0], [x1, y1]] }}, {_CIRCLE}",
    "cells": f"a name, a number, {_BOX}, {_CIRCLE}",
}
_BOUNDARY_ONLY = "Only edges on the boundary can be selected"
# An edge goes on from another if it turns by less than this many radians, as a faceted curve does.
_STRAIGHT_ON = 0.5
# A box's margin round the last vertex that it is meant to hold is seldom more of an edge than this.
_GRAZED = 1 / 3


def entries(selector: Any, kind: str) -> Iterator[Any]:
    """The names, numbers, tables and functions in a selector of "points", "edges" or "cells"."""
    if isinstance(selector, np.ndarray):
        selector = selector.tolist()
    if isinstance(selector, Integral) and not isinstance(selector, bool):
        yield int(selector)
    elif isinstance(selector, str) or _is_geometric(selector, kind):
        yield selector
    elif isinstance(selector, list | tuple | set | frozenset | range) and len(selector) > 0:
        # The ranks must take the entries in the same order, which a set does not promise.
        unordered = isinstance(selector, set | frozenset)
        for entry in sorted(selector, key=str) if unordered else selector:
            yield from entries(entry, kind)
    else:
        raise InputError(
            f"{selector!r} does not select {kind}. Give {_FORMS[kind]}, or a list of these"
        )


def _is_geometric(selector: object, kind: str) -> bool:
    if not isinstance(selector, Mapping):
        return callable(selector) and kind != "points"
    if kind == "edges":
        keys = set(selector) - shapes.OPTIONS
        return len(keys) == 1 and keys <= shapes.KEYS
    return kind == "cells" and set(selector) in ({"box"}, {"circle"})


class _Finder:
    kind: str

    def __init__(self, mesh: dmesh.Mesh, triangles: Triangles, details: Details) -> None:
        self.comm, self.triangles, self.details = mesh.comm, triangles, details
        self.extent = extent(self.comm, mesh.geometry.x[:, : details.dimension])
        self.margin = TOLERANCE * np.max(self.extent[1] - self.extent[0])
        self.reach = f"The sheet reaches from {place(self.extent[0])} to {place(self.extent[1])}"

    def _marks(self, groups: list[int]) -> tuple[Array, Array]:
        return cells_and_sides(self.triangles.marks[np.isin(self.triangles.marks[:, 2], groups)])

    def ask(self, function: Callable[[Array], Any], points: Array) -> tuple[Array, str]:
        """A function's verdict on the points (..., 3), and its name for a message."""
        text = f"the function {getattr(function, '__name__', type(function).__name__)}"
        x = points.reshape(-1, 3).T.copy()
        inside = np.zeros(0, dtype=bool)
        with together(self.comm):
            if x.size:
                inside = np.asarray(function(x))
            if inside.dtype != bool or inside.shape != x.shape[1:]:
                raise InputError(
                    f"to select {self.kind}, {text} must take points x of shape (3, n) and "
                    "return n booleans, as lambda x: np.isclose(x[0], 0) does"
                )
        return inside.reshape(points.shape[:-1]), text


class CellFinder(_Finder):
    """Turns selectors into masks over the owned cells."""

    kind = "cells"

    @cached_property
    def _centres(self) -> Array:
        if not self.triangles.in_space:
            return with_z(self.triangles.corners.mean(axis=1), self.details.elevation)
        quadrics = self.details.surface.quadrics
        return Patches.of(self.triangles).at(quadrics, np.full((1, 3), 1 / 3))[:, 0]

    def centred_in(self, shape: shapes.Shape) -> Array:
        """The cells whose barycentres are in a box or a circle."""
        if shape.key == "circle":
            return shape.beyond(self._centres) <= self.margin
        return shape.holds(self._centres, self.margin)

    def pick(self, entry: str | int | Callable[[Array], Any]) -> Array:
        """The cells of a group, or those whose barycentres a function accepts."""
        missed = f"matches no cell: a cell's barycentre must satisfy it. {self.reach}"
        if callable(entry):
            chosen, text = self.ask(entry, self._centres)
        else:
            found = find_groups(self.details.groups, entry, [2])
            chosen = np.bincount(self._marks(found)[0], minlength=len(self.triangles.ids)) > 0
            text, missed = f"the cell group {self.details.groups[found[0]]}", "holds no cell"
        if not self.comm.allreduce(int(chosen.any())):
            raise InputError(f"{text} {missed}")
        return chosen


class EdgeFinder(_Finder):
    """Turns selectors into masks over the sides of the owned cells, (cells, 3).

    Args:
        only: The kind of edge that the caller can use, if it cannot use both.
        allow_points: Whether a group of points may span no edge.
    """

    kind = "edges"

    def __init__(
        self,
        mesh: dmesh.Mesh,
        triangles: Triangles,
        details: Details,
        only: Literal["boundary", "interior"] | None = None,
        allow_points: bool = False,
    ) -> None:
        super().__init__(mesh, triangles, details)
        self.only, self.allow_points = only, allow_points
        self.on_boundary = has_one_cell(mesh)[cell_facets(mesh)]

    def select(self, selector: Selector) -> Array:
        """The sides that the selector picks. Every entry of a list must pick some."""
        return np.logical_or.reduce([self._pick(entry) for entry in entries(selector, self.kind)])

    @cached_property
    def _origins(self) -> Array:
        """Positions are tried on the user's own edges, so that refining changes no selection."""
        if self.details.adapted:
            return self.triangles.origins
        return own_origins(self.triangles.corners)

    def _pick(self, entry: Any) -> Array:
        if is_boundary(self.details.groups, entry):
            outer = self.on_boundary[cells_and_sides(self._origins)]
            return self._by_position(outer, '"boundary"', interior=False)
        if isinstance(entry, str | int):
            return self._in_group(entry)
        if not isinstance(entry, Mapping):
            inside, text = self.ask(entry, self._origin_points[:, :2])
            return self._by_position(inside.all(axis=1), text, interior=False)
        return self.on_shape(shapes.Shape.parse(entry, "an edge selector", self.details.dimension))

    def on_shape(self, shape: shapes.Shape) -> Array:
        """The sides of the edges that have both ends in a shape."""
        matching = shape.holds(self._origin_points[:, :2], self.margin).all(axis=1)
        return self._by_position(matching & self._facing(shape), str(shape), shape.interior)

    def along(self, segment: shapes.Shape, optional: bool) -> tuple[Array, Array]:
        """The sides that lie wholly on a segment, and those that may lie on it in part.

        Args:
            optional: Whether it is no error if there are none.
        """
        ends, within = self._origin_points[:, :2], np.zeros_like(self.on_boundary)
        within[cells_and_sides(self._origins)] = segment.holds(ends, self.margin).all(axis=1)
        overlaps = np.ptp(segment.along(ends).clip(0, 1), axis=1)
        overlaps *= np.linalg.norm(np.diff(segment.numbers, axis=0))
        matching = (segment.off_line(ends).max(axis=1) <= self.margin) & (overlaps > self.margin)
        matching &= self._facing(segment)
        if optional and not self.comm.allreduce(int(matching.any())):
            return (np.zeros_like(within),) * 2
        touched = self._by_position(matching, str(segment), segment.interior)
        return within & touched, touched

    def cut_short(self, box: shapes.Shape) -> float:
        """The length in a box of the edges that it leaves out, where they go on from picked ones.

        An edge that turns a corner, or that the box only grazes, is within a generous box's margin.
        """
        ends = self._origin_points[:, :2]
        usable = self.on_boundary[cells_and_sides(self._origins)]
        usable = ~usable if self.only == "interior" else usable | box.interior
        ends = ends[usable & self._facing(box)]
        ends = np.concatenate([ends, ends[:, ::-1]])
        inside = box.holds(ends, self.margin)
        picked, cut = ends[inside.all(axis=1)], ends[inside[:, 0] & ~inside[:, 1]]
        cut = np.unique(np.concatenate(self.comm.allgather(cut)), axis=0)
        heights = np.array([face(cut) for face in box.faces()])
        leaves = heights[..., 1] > self.margin
        shares = -heights[..., 0] / np.where(leaves, np.diff(heights)[..., 0], 1)
        shares = np.where(leaves, shares, 1).min(axis=0)

        def headings(edges: Array, end: int) -> Array:
            return np.hstack([edges[:, end] / (100 * self.margin), unit(edges[:, 1] - edges[:, 0])])

        turns = KDTree(headings(picked, 1)).query(headings(cut, 0))[0]
        goes_on = self.comm.allreduce((turns < _STRAIGHT_ON).astype(int)) > 0
        lengths = np.linalg.norm(cut[:, 1] - cut[:, 0], axis=1)
        return float(np.sum(lengths * shares * (goes_on & (shares > _GRAZED))))

    @cached_property
    def _origin_points(self) -> Array:
        """The ends of each of `_origins`, and in space the opposite vertex too."""
        width = self.details.dimension
        return with_z(self._origins[:, 2:].reshape(-1, width, width), self.details.elevation)

    def _facing(self, shape: shapes.Shape) -> Array | bool:
        """Which of `_origins` a shape's normal allows."""
        if shape.normal is None:
            return True
        if self.only == "interior":
            raise InputError(f"{shape} cannot have a normal: an interior edge has two sides")
        points, ends = self._origin_points, self._origin_points[:, :2]
        left = ends[:, 0] + np.cross([0, 0, 1], ends[:, 1] - ends[:, 0])
        across = inwards(ends, points[:, 2] if self.details.dimension == 3 else left)
        outward = across @ unit(with_z(shape.normal, 0)) < -1e-3
        return outward & self.on_boundary[cells_and_sides(self._origins)]

    def _in_group(self, key: str | int) -> Array:
        found = find_groups(self.details.groups, key, [1, 0])
        chosen = np.zeros_like(self.on_boundary)
        chosen[self._marks(found)] = True
        group = self.details.groups[found[0]]
        text = f"the edge group {group}" if group.dimension else f"{group}, a group of points,"
        outer, inner = self._locate(chosen)
        if not (outer or inner):
            points = self.details.points["at"][np.isin(self.details.points["group"], found)]
            if len(points) == 0:
                causes = "".join(f". {n[:-1]}" for n in self.details.notes if " group" in n)
                raise InputError(f"{text} holds no edge of the sheet's cells{causes}")
            if not self.allow_points:
                raise InputError(
                    f"{text} spans no edge: none has both of its ends among its points, such as "
                    f"{place(points[0])}. Only a pin or a point load can act on single points"
                )
        elif self.only == "boundary" and inner:
            raise InputError(
                f"{text} {'includes' if outer else 'is'} an interior line, through {inner}. "
                + _BOUNDARY_ONLY
            )
        elif self.only == "interior":
            return self._interior(chosen, text, outer, inner)
        return chosen

    def _by_position(self, matching: Array, text: str, interior: bool) -> Array:
        chosen = np.zeros_like(self.on_boundary)
        chosen[cells_and_sides(self._origins[matching])] = True
        outer, inner = self._locate(chosen)
        if not (outer or inner):
            kind = "edge" if interior or self.only == "interior" else "boundary edge"
            line = ", so the mesh needs edges along the line" * (kind == "edge")
            raise InputError(
                f"{text} matches no {kind}: both ends of an edge must satisfy it{line}. "
                + self.reach
            )
        if self.only == "interior":
            return self._interior(chosen, text, outer, inner)
        if interior and self.only is None:
            return chosen
        if interior and inner:
            raise InputError(f"{text} includes an interior line, through {inner}. {_BOUNDARY_ONLY}")
        if not outer:
            cure = _BOUNDARY_ONLY if self.only else "To select it, use a table with interior = true"
            raise InputError(
                f"{text} matches no boundary edge, only an interior line through {inner}. {cure}"
            )
        return chosen & self.on_boundary

    def _interior(self, chosen: Array, text: str, outer: str | None, inner: str | None) -> Array:
        if not inner:
            raise InputError(
                f"{text} lies on the boundary, such as at {outer}. It must be an interior line, "
                "along edges that have a cell on both sides"
            )
        return chosen & ~self.on_boundary

    def _locate(self, chosen: Array) -> list[str | None]:
        """The middle of a chosen boundary side and of an interior one, on any partition alike."""
        cells, sides = np.nonzero(chosen)
        middles = self.triangles.corners[cells[:, None], SIDES[sides]].mean(axis=1)
        outer = self.on_boundary[cells, sides]
        found = [lowest(self.comm, middles[part]) for part in (outer, ~outer)]
        return [place(points[0]) if len(points) else None for points in found]
