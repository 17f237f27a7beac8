"""The sides, points and cells of a sheet that a selector picks. Every function is collective.

Each raises `InputError` if an entry of the selector picks nothing. The message starts with
`what`, such as "the crease", if that is given.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.finders import CellFinder, EdgeFinder, Selector, entries
from dolfinx_isometry.sheet.groups import find_groups
from dolfinx_isometry.sheet.model import Sheet, details_of, to_triangles


def select_sides(
    sheet: Sheet,
    selector: Selector,
    *,
    interior: bool = False,
    allow_points: bool = False,
    what: str = "",
) -> Array:
    """A mask (owned cells, 3) of sides, where side i is opposite vertex i.

    An interior edge is marked in both of its cells. On a sheet from `refine_marked` or
    `refine_uniformly`, the result is the pieces of the edges picked on the user's own mesh.

    Args:
        sheet: The sheet.
        selector: Groups of edges or points, tables and functions.
        interior: Pick interior edges only, as a crease needs.
        allow_points: A group of points that spans no edge picks nothing, and is no error.
        what: The thing that is being placed.
    """
    triangles, details = to_triangles(sheet), details_of(sheet)
    with _naming(what):
        return EdgeFinder(
            sheet.mesh, triangles, details, "interior" if interior else None, allow_points
        ).select(selector)


def select_points(
    sheet: Sheet, selector: Selector, every: bool = False, *, what: str = ""
) -> Array:
    """The distinct flat coordinates (k, 2) of groups of points, the same on every rank.

    By default this completes `select_sides`: it takes any selector of edges, and gives only the
    points that lie on no edge that their group spans, so perhaps none. With `every`, the
    selector must name groups of points, and all their points are given. A point on one side
    of a cut is given just inside that side.
    """
    details = details_of(sheet)
    chosen = np.zeros(len(details.points), dtype=bool)
    with _naming(what):
        for entry in entries(selector, "points" if every else "edges"):
            if isinstance(entry, str | int):
                found = find_groups(details.groups, entry, [0] if every else [1, 0])
                members = np.isin(details.points["group"], found)
                if every and not members.any():
                    raise InputError(f"the point group {details.groups[found[0]]} holds no point")
                chosen |= members
    return np.unique(details.points["at"][chosen & (every | details.points["alone"])], axis=0)


def select_cells(sheet: Sheet, selector: Selector, *, what: str = "") -> Array:
    """A mask of the owned cells in a group, or whose barycentres a box or a function accepts."""
    with _naming(what):
        return CellFinder(sheet.mesh, to_triangles(sheet), details_of(sheet)).select(selector)


@contextmanager
def _naming(what: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if what:
            raise InputError(f"{what}: {error}") from None
        raise
