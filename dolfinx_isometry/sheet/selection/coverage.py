"""What a selector covers of each cell or side, where the mesh need not follow it.

A box or a circle over cells, and a segment along edges, mean exactly that shape. Loads act on its
parts of the cells. What needs whole cells or sides takes the nearest ones.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.sheet.geometry.clipping import Level, Parts, bounds, clip, contour, trim
from dolfinx_isometry.sheet.geometry.patches import NODES, Patches
from dolfinx_isometry.sheet.geometry.shapes import ROUNDNESS, Shape
from dolfinx_isometry.sheet.geometry.triangles import (
    SIDES,
    area_vectors,
    as_complex,
    as_pairs,
    cell_counts,
    cells_and_sides,
    side_ends,
    unit,
    with_z,
)
from dolfinx_isometry.sheet.meshes.finders import CellFinder, EdgeFinder, Selector, entries
from dolfinx_isometry.sheet.meshes.model import Sheet, details_of, to_triangles

Predicate = Callable[[Array], object]
"""A user's selector, from points (3, n) to n booleans."""
Placing = Callable[[Array, Array], Array]
"""Where barycentric points (n, points, 3) of some cells (n,) are at rest, (n, points, 2 or 3)."""

# A curved border is cut as chords that miss it by this part of the shape's size.
_CHORD_ERROR = 1e-5
# A curved side follows a circle if it is this many times nearer to it than its chord is.
_FOLLOWS = 10
# A line lies on a curved cell if it is within this part of the cell's size of it.
_ON_SURFACE = 1e-2
# A function is tried this far inside a cell, so that a border along its sides does not count. Where
# it accepts some of the points, the cell is quartered this many times, for shares to about 1%.
_INSET, _SAMPLED_SPLITS = 1e-3, 5
# A share of a cell or a side within this of 0 or 1 is rounding.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Rounded:
    """A selector that takes all of the cells or sides that another covers in part, or none.

    The two problems that this gives lie on either side of the one that was posed.
    """

    selector: Selector
    up: bool


@dataclass(frozen=True)
class Coverage:
    """A selector on the owned cells. Arrays have an entry for each cell, or for each side.

    Attributes:
        whole, parts: What a load acts on: all of some cells or sides, and parts of others.
        nearest: The whole cells or sides that stand for the selector where parts cannot.
        shares: How much of each it covers.
        crossing: The segments of a line that run through cells, and not along their sides.
    """

    whole: Array
    parts: Parts
    nearest: Array
    shares: Array
    crossing: Parts

    @property
    def partial(self) -> Array:
        """The cells or sides that it covers only in part."""
        return (self.shares > _ROUNDING) & (self.shares < 1 - _ROUNDING)

    @property
    def loaded(self) -> Parts:
        """`whole` and `parts` together."""
        return (Parts.of_cells if self.whole.ndim == 1 else Parts.of_sides)(self.whole) + self.parts

    @property
    def loaded_shares(self) -> Array:
        """How much of each cell or side a load acts on."""
        return self.whole + _summed(self.parts, self.whole.shape)


def cover_cells(
    sheet: Sheet, selector: Selector | Rounded, place: Placing | None = None
) -> Coverage:
    """What a selector covers of each cell. Collective.

    A function picks whole cells by their barycentres, and its shares are sampled.

    Args:
        place: The cells' shape as it is solved, if that is not the sheet's own.
    """
    finder = CellFinder(sheet.mesh, to_triangles(sheet), details_of(sheet))
    surface, count = RestSurface(finder, place), len(finder.triangles.ids)
    whole, nearest = np.zeros((2, count), dtype=bool)
    sampled, shapes = np.zeros(count), []
    for entry in entries(plain(selector), "cells"):
        if isinstance(entry, Mapping):
            shape = Shape.parse(entry, "a cell selector", finder.details.dimension)
            shapes.append((shape, *surface.classify(shape)))
            whole |= shapes[-1][1]
            nearest |= finder.centred_in(shape)
            continue
        picked = finder.pick(entry)
        shares = surface.sample(entry, picked) if callable(entry) else picked
        whole |= _rounded(selector, picked, shares)
        nearest, sampled = nearest | picked, np.maximum(sampled, shares)

    cut = np.any([np.zeros(count, dtype=bool), *(each[2].any(axis=0) for each in shapes)], axis=0)
    outside = Parts.of_cells(cut & ~whole)
    parts = outside[:0]
    for shape, inside, crossed in shapes:
        # Each shape takes its parts from what the earlier ones have left, so none counts twice.
        found, outside = surface.clip(shape, crossed, outside)
        if not largest(finder.comm, inside.any() or len(found)) > 0:
            alone = surface.clip(shape, crossed, Parts.of_cells(crossed.any(axis=0)))[0]
            if not largest(finder.comm, len(alone)) > 0:
                raise InputError(f"{shape} matches no cell: it covers no area. {finder.reach}")
        parts += found
    shares = _summed(parts, (count,)) + np.where((sampled > 0) & (sampled < 1), sampled, whole)
    shares = np.minimum(np.maximum(shares, sampled), 1)
    return Coverage(whole, parts, _rounded(selector, nearest, shares), shares, parts[:0])


def cover_sides(
    sheet: Sheet,
    selector: Selector | Rounded,
    place: Placing | None = None,
    *,
    interior: bool = False,
    allow_points: bool = False,
    through_cells: bool = False,
) -> Coverage:
    """What a selector covers of each side. Collective.

    Args:
        place: The cells' shape as it is solved, if that is not the sheet's own.
        interior, allow_points: As for `select_sides`.
        through_cells: Whether a segment may run through cells and along no side, as a force may.
    """
    only: Literal["interior"] | None = "interior" if interior else None
    finder = EdgeFinder(sheet.mesh, to_triangles(sheet), details_of(sheet), only, allow_points)
    surface, whole = RestSurface(finder, place), np.zeros_like(finder.on_boundary)
    parts = crossing = Parts.of_sides(whole)
    earlier: list[Shape] = []
    for entry in entries(plain(selector), "edges"):
        shape = None
        if isinstance(entry, Mapping):
            shape = Shape.parse(entry, "an edge selector", finder.details.dimension)
        across = parts[:0]
        if shape and shape.key not in ("box", "circle") and (interior or shape.interior):
            across = surface.line(shape)
        if not shape or shape.key != "segment":
            whole, crossing = whole | finder.select(entry), crossing + across
            continue
        optional = through_cells and largest(finder.comm, len(across)) > 0
        within, touched = finder.along(shape, optional)
        found = surface.between_ends(shape, Parts.of_sides(touched & ~within)) + across
        for other in earlier:
            found = surface.beyond_ends(other, found)
        whole, parts, earlier = whole | within, parts + found, [*earlier, shape]
    parts = parts[(parts.sides < 0) | ~whole[parts.owners, parts.sides]]
    shares = whole + _summed(parts, whole.shape)
    # A segment that is shorter than its edge is still held somewhere.
    most = largest(finder.comm, shares)
    nearest = (
        shares > 0.5 + _ROUNDING if most > 0.5 + _ROUNDING else shares > (1 - _ROUNDING) * most
    )
    nearest = _rounded(selector, nearest, shares)
    if isinstance(selector, Rounded) and not largest(finder.comm, nearest) > 0:
        raise InputError("the selector covers no whole edge")
    return Coverage(whole, parts, nearest, shares, crossing + parts[parts.sides < 0])


def edge_rule_miss(sheet: Sheet, shape: Shape, interior: bool) -> float:
    """How far the edges that a box or a circle picks by their ends are from it. Collective.

    Returns:
        For a box, the length that it leaves out over the length that it picks. For a circle, the
        largest distance of an interior edge's middle from it, over its radius.
    """
    only: Literal["interior"] | None = "interior" if interior else None
    finder = EdgeFinder(sheet.mesh, to_triangles(sheet), details_of(sheet), only, True)
    picked, nodes = finder.on_shape(shape), RestSurface(finder, None).nodes
    if shape.key == "circle":
        gaps = np.abs(shape.beyond(nodes[:, 3:]))[picked & ~finder.on_boundary]
        return largest(finder.comm, gaps) / shape.width
    lengths = np.linalg.norm(np.diff(nodes[:, SIDES], axis=2)[:, :, 0], axis=2)
    return finder.cut_short(shape) / total(finder.comm, picked * lengths / cell_counts(sheet.mesh))


def plain(selector: Selector | Rounded) -> Selector:
    """The selector as the user gave it."""
    return selector.selector if isinstance(selector, Rounded) else selector


def _rounded(selector: Selector | Rounded, nearest: Array, shares: Array) -> Array:
    if not isinstance(selector, Rounded):
        return nearest
    return shares > (_ROUNDING if selector.up else 1 - _ROUNDING)


def _summed(parts: Parts, shape: tuple[int, ...]) -> Array:
    """The shares of some parts in each cell, or on each side."""
    sums = np.zeros(shape)
    if len(shape) == 1:
        np.add.at(sums, parts.owners, parts.shares)
    else:
        parts = parts[parts.sides >= 0]
        np.add.at(sums, (parts.owners, parts.sides), parts.shares)
    return sums


class RestSurface:
    """The owned cells at rest, in their curved shape, to be cut by shapes."""

    def __init__(self, finder: CellFinder | EdgeFinder, place: Placing | None) -> None:
        self.finder, self.margin = finder, finder.margin
        self._place = place or self._quadratic
        self.size = float(np.ptp(finder.extent, axis=0).max())

    @cached_property
    def nodes(self) -> Array:
        """The vertices and the middles of the sides, on the sheet's arcs or its surface."""
        triangles, details = self.finder.triangles, self.finder.details
        if triangles.in_space:
            return Patches.of(triangles).at(details.surface.quadrics, NODES)
        nodes, (cells, sides) = NODES @ triangles.corners, cells_and_sides(triangles.arcs)
        chords = np.diff(as_complex(side_ends(triangles.corners, cells, sides)), axis=1)[:, 0]
        nodes[cells, 3 + sides] -= as_pairs(0.5j * chords * np.tan(triangles.arcs[:, 2] / 2))
        return with_z(nodes, details.elevation)

    def place(self, owners: Array, points: Array) -> Array:
        """Where barycentric points of some cells are, with three coordinates."""
        return with_z(self._place(owners, points), self.finder.details.elevation)

    def _quadratic(self, owners: Array, points: Array) -> Array:
        basis = np.concatenate([points * (2 * points - 1), 4 * points[..., SIDES].prod(-1)], -1)
        return basis @ self.nodes[owners]

    def _level(self, function: Callable[[Array], Array]) -> Level:
        return lambda owners, points: function(self.place(owners, points))

    def classify(self, shape: Shape) -> tuple[Array, Array]:
        """The cells wholly in a box or a circle, and those that each of its faces may cut.

        Returns:
            A mask of the cells, and one for each of `shape.faces`. A cell that is wholly beyond
            one face is in neither.
        """
        values = np.array([face(self.nodes) for face in shape.faces()])
        if shape.key == "circle":
            # A drawn circle is not quite round, and an arc is not quite a quadratic.
            ends, middles = np.abs(values[0][:, SIDES]).max(axis=2), np.abs(values[0][:, 3:])
            chords = np.abs(shape.faces()[0](self.nodes[:, SIDES].mean(axis=2)))
            follows = (ends <= ROUNDNESS * shape.numbers[-1]) & (_FOLLOWS * middles <= chords)
            follows = follows.any(axis=1)
            inside = values[0, follows, :3].sum(axis=1, keepdims=True) < 0
            values[0, follows] = np.where(inside, -self.size, self.size)
        least, most = np.reshape(bounds(values.reshape(-1, len(NODES))), (2, *values.shape[:2]))
        within = most <= self.margin
        reached = (within | (least < -self.margin)).all(axis=0)
        return within.all(axis=0), ~within & reached

    def clip(self, shape: Shape, crossed: Array, parts: Parts) -> tuple[Parts, Parts]:
        """What is in a shape of some parts of cells, and what is not. `classify` gave `crossed`."""
        rows = crossed.any(axis=0)[parts.owners]
        inside, outside = parts[rows], parts[~rows]
        tolerance = _CHORD_ERROR * min(shape.width, self.size)
        for face, cells in zip(shape.faces(), crossed, strict=True):
            rows = cells[inside.owners]
            below, above = clip(inside[rows], self._level(face), tolerance)
            inside, outside = inside[~rows] + below, outside + above
        return inside[inside.shares > 0], outside

    def sample(self, function: Predicate, picked: Array) -> Array:
        """About how much of each cell a function accepts, where it accepts some and not all."""
        points = (1 - _INSET) * np.vstack([NODES, NODES.mean(axis=0)]) + _INSET / 3
        parts, shares = Parts.of_cells(np.ones(len(picked))), np.zeros(len(picked))
        for splits in range(_SAMPLED_SPLITS + 1):
            places = self._quadratic(parts.owners, points @ parts.corners)
            accepted = self.finder.ask(function, places)[0].mean(axis=1)
            mixed = (accepted > 0) & (accepted < 1) & (splits < _SAMPLED_SPLITS)
            shares += np.bincount(parts.owners, ~mixed * accepted * parts.shares, len(picked))
            parts = parts[mixed].quartered()
        return np.where((shares > 0) & (shares < 1), shares, picked)

    def line(self, shape: Shape) -> Parts:
        """Where a segment, or a plane of constant x, y or z, runs through the cells."""
        cells = np.arange(len(self.nodes))
        if shape.key == "segment":
            start, end = with_z(shape.numbers.astype(float), self.finder.details.elevation)
            normals = unit(np.cross(end - start, area_vectors(self.nodes[:, :3])))
        else:
            axis = np.eye(3)["xyz".index(shape.key)]
            start, normals = shape.numbers * axis, np.broadcast_to(axis, (len(cells), 3))

        def heights(owners: Array, places: Array) -> Array:
            return np.einsum("npi,ni->np", places - start, normals[owners])

        least, most = bounds(heights(cells, self.nodes))
        found = contour(
            Parts.of_cells((least < -self.margin) & (most > self.margin)),
            lambda owners, points: heights(owners, self.place(owners, points)),
            _CHORD_ERROR * self.size,
        )
        if shape.key != "segment":
            return found
        return self.between_ends(shape, found[self._on_line(shape, found)])

    def between_ends(self, segment: Shape, parts: Parts) -> Parts:
        """What lies between a segment's ends, of some parts of its line."""
        return trim(parts, segment.along(self.place(parts.owners, parts.corners)), 0, 1)

    def beyond_ends(self, segment: Shape, parts: Parts) -> Parts:
        """Some parts of lines, without what a segment covers of them."""
        rows = self._on_line(segment, parts)
        along = segment.along(self.place(parts.owners, parts.corners))[rows]
        cut = partial(trim, parts[rows], along)
        return parts[~rows] + cut(-np.inf, 0) + cut(1, np.inf)

    def _on_line(self, segment: Shape, parts: Parts) -> Array:
        nodes = self.nodes[parts.owners]
        curved = np.abs(nodes - NODES @ nodes[:, :3]).max(axis=(1, 2)) > self.margin
        reach = self.margin + _ON_SURFACE * curved * np.ptp(nodes, axis=1).max(axis=1)
        return segment.off_line(self.place(parts.owners, parts.corners)).max(axis=1) <= reach
