"""The sides, points and cells of a sheet that a selector picks. Every function is collective.

Each raises `InputError` if an entry of the selector picks nothing. The message starts with
`what`, such as "the crease", if that is given.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.sheet.geometry.arcs import Arcs
from dolfinx_isometry.sheet.geometry.exchange import extent
from dolfinx_isometry.sheet.geometry.groups import find_groups, is_boundary
from dolfinx_isometry.sheet.geometry.patches import NODES
from dolfinx_isometry.sheet.geometry.places import TOLERANCE, place
from dolfinx_isometry.sheet.geometry.triangles import (
    QUARTERS,
    as_complex,
    cells_and_sides,
    distances,
    own_origins,
    side_ends,
)
from dolfinx_isometry.sheet.meshes.finders import Selector, entries
from dolfinx_isometry.sheet.meshes.model import Sheet, details_of, to_triangles
from dolfinx_isometry.sheet.meshes.surface import rest_points
from dolfinx_isometry.sheet.selection.coverage import Rounded, cover_cells, cover_sides, plain

# Over the sheet's size: how far a point may be from the surface and still mean its nearest point.
_NEAR = 0.05


def select_sides(
    sheet: Sheet,
    selector: Selector | Rounded,
    *,
    interior: bool = False,
    allow_points: bool = False,
    what: str = "",
) -> Array:
    """A mask (owned cells, 3) of sides, where side i is opposite vertex i.

    An interior edge is marked in both of its cells. On a sheet from `refine_marked` or
    `refine_uniformly`, the result is the pieces of the edges picked on the user's own mesh.
    A segment picks the sides that it covers more than half of.

    Args:
        sheet: The sheet.
        selector: Groups of edges or points, tables and functions.
        interior: Pick interior edges only, as a crease needs.
        allow_points: A group of points that spans no edge picks nothing, and is no error.
        what: The thing that is being placed.
    """
    with naming(what):
        return cover_sides(sheet, selector, interior=interior, allow_points=allow_points).nearest


def select_points(
    sheet: Sheet, selector: Selector | Rounded, every: bool = False, *, what: str = ""
) -> Array:
    """The distinct coordinates (k, 2 or 3) of groups of points, the same on every rank.

    By default this completes `select_sides`: it takes any selector of edges, and gives only the
    points that lie on no edge that their group spans, so perhaps none. With `every`, the
    selector must name groups of points, and all their points are given. A point on one side
    of a cut is given just inside that side.
    """
    details = details_of(sheet)
    chosen = np.zeros(len(details.points), dtype=bool)
    with naming(what):
        for entry in entries(plain(selector), "points" if every else "edges"):
            if isinstance(entry, str | int) and (every or not is_boundary(details.groups, entry)):
                found = find_groups(details.groups, entry, [0] if every else [1, 0])
                members = np.isin(details.points["group"], found)
                if every and not members.any():
                    raise InputError(f"the point group {details.groups[found[0]]} holds no point")
                chosen |= members
    return np.unique(details.points["at"][chosen & (every | details.points["alone"])], axis=0)


def select_cells(sheet: Sheet, selector: Selector | Rounded, *, what: str = "") -> Array:
    """A mask of the owned cells in a group, or whose barycentres a box or a function accepts."""
    with naming(what):
        return cover_cells(sheet, selector).nearest


def is_cells_or_edges(selector: Selector) -> bool:
    """Whether a selector is a box, a circle or a function, which can pick either."""
    first = next(entries(selector, "edges"))
    return callable(first) or (isinstance(first, Mapping) and set(first) <= {"box", "circle"})


def selects_cells(sheet: Sheet, selector: Selector | Rounded) -> bool:
    """Whether the selector of something that can be on cells or on edges means cells.

    A name does if no edges or points have it. A box, a circle or a function does if it holds a
    cell's barycentre, or no edge. So a generous box round an end, or a hole's circle, means edges.
    """
    selector, groups = plain(selector), details_of(sheet).groups
    if isinstance(first := next(entries(selector, "edges")), str | int):
        dimensions = [] if is_boundary(groups, first) else find_groups(groups, first, [1, 0, 2])
        return any(groups[index].dimension == 2 for index in dimensions)
    if not is_cells_or_edges(selector):
        return False
    try:
        select_sides(sheet, selector)
    except InputError:
        return True
    with suppress(InputError):
        return largest(sheet.mesh.comm, select_cells(sheet, selector)) > 0
    return False


def check_on_sheet(sheet: Sheet, points: Array, name: str) -> None:
    """Refuse a point (k, 2 or 3) that is in no cell, nor between a cell and one of its arcs.

    In space a point means the nearest one of the surface, and is refused only if that is far.
    """
    comm, triangles = sheet.mesh.comm, to_triangles(sheet)
    low, high = extent(comm, triangles.corners)
    margin, near = TOLERANCE * np.max(high - low), _NEAR * np.max(high - low)
    if points.shape[1] < len(low) and len(points):
        raise InputError(
            f"the {name} at {place(points[0])} needs three coordinates, [x, y, z], since the "
            "sheet is not in a plane of constant z"
        )
    quarters = rest_points(sheet, NODES)[:, QUARTERS] if triangles.in_space else None
    for point in points if points.shape[1] == 3 else ():
        gap = abs(point[2] - sheet.elevation)
        if quarters is not None:
            gap = -largest(comm, -distances(point, quarters))
        if gap > near:
            raise InputError(f"the {name} at {place(point)} is off the sheet, by {gap:.2g}")
    if triangles.in_space:
        return
    start, end = as_complex(own_origins(triangles.corners)[:, 2:].reshape(-1, 3, 2, 2)).T
    directions = (end - start) / np.abs(end - start)
    bulging = triangles.arcs[triangles.arcs[:, 2] > 0]
    ends = as_complex(side_ends(triangles.corners, *cells_and_sides(bulging)))
    arcs = Arcs(ends[:, 0], ends[:, 1], bulging[:, 2])
    for point in as_complex(points):
        in_cell = (((point - start) / directions).imag >= -margin).all(axis=0)
        # From within its segment, an arc's chord is seen under a wider angle than from the arc.
        seen = np.angle((arcs.end - point) * np.conj(point - arcs.start))
        in_arc = (seen >= 0) & (seen <= arcs.angle) | (arcs.distance(point) <= margin)
        if not largest(comm, in_cell.any() or in_arc.any()):
            raise InputError(
                f"the {name} at ({point.real:g}, {point.imag:g}) is off the sheet, which lies "
                f"within [{low[0]:g}, {high[0]:g}] by [{low[1]:g}, {high[1]:g}]"
            )


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Start the message of an `InputError` with the thing that is being placed."""
    try:
        yield
    except InputError as error:
        if what:
            raise InputError(f"{what}: {error}") from None
        raise
