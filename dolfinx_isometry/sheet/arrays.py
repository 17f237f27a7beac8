"""A sheet from the arrays that a mesh file holds, cleaned and checked on rank 0."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, together
from dolfinx_isometry.sheet.checks import check_cells, check_flat
from dolfinx_isometry.sheet.groups import Group
from dolfinx_isometry.sheet.model import Sheet, from_triangles
from dolfinx_isometry.sheet.places import place
from dolfinx_isometry.sheet.quadrilaterals import split
from dolfinx_isometry.sheet.triangles import Triangles, mark_sides


@dataclass
class Cleaned:
    """Sound triangles, ready to be distributed."""

    triangles: Triangles
    groups: list[Group] = field(default_factory=list)
    elevation: float = 0.0
    notes: list[str] = field(default_factory=list)


def from_arrays(
    comm: MPI.Comm,
    points: ArrayLike | None,
    triangles: ArrayLike | None,
    groups: Mapping[Any, ArrayLike] | None = None,
    *,
    quadrilaterals: ArrayLike = (),
    notes: Sequence[str] = (),
) -> Sheet:
    """Build a sheet from arrays on rank 0. Those on other ranks are ignored.

    Args:
        comm: The ranks that will hold the sheet.
        points: Coordinates, (n, 2) or (n, 3). Unused ones are dropped.
        triangles: Rows of three points, in either orientation. The cell ids are the row numbers
            once repeats are dropped.
        groups: Pairs of points, (k, 2), for each name, number or `Group`.
        quadrilaterals: Rows of four points, in order around each.
        notes: Sentences to pass on to the user.
    """
    cleaned = None
    with together(comm):
        if comm.rank == 0:
            assert points is not None and triangles is not None
            cleaned = clean(points, triangles, quadrilaterals, groups or {}, notes)
    return scatter(comm, cleaned)


def scatter(comm: MPI.Comm, cleaned: Cleaned | None) -> Sheet:
    """Distribute the triangles that rank 0 holds. The other ranks give None."""
    triangles = cleaned.triangles if cleaned else Triangles.none()
    details = comm.bcast(cleaned and (cleaned.groups, cleaned.elevation, cleaned.notes), root=0)
    return from_triangles(comm, triangles, *details)


def clean(
    points: ArrayLike,
    triangles: ArrayLike,
    quadrilaterals: ArrayLike,
    groups: Mapping[Any, ArrayLike],
    notes: Sequence[str],
) -> Cleaned:
    """Check the arrays of `from_arrays` on one rank, and turn them into triangles."""
    points = np.asarray(points, dtype=np.float64)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError("the nodes must have two or three coordinates each")
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    nodes = _without_repeats(_rows(triangles, 3, len(points)))
    quads = _without_repeats(_rows(quadrilaterals, 4, len(points)))
    if len(nodes) + len(quads) == 0:
        raise InputError("the mesh has no triangles or quadrilaterals")

    used = np.zeros(len(points), dtype=bool)
    used[nodes] = used[quads] = True
    elevation, remarks = check_flat(MPI.COMM_SELF, points[used])
    if len(quads):
        nodes = np.concatenate([nodes, _split(quads, points)])
        remarks.append(f"{len(quads):,} quadrilaterals were split into triangles.")
    corners = points[:, :2][nodes]
    check_cells(MPI.COMM_SELF, nodes, corners)

    keys = [_as_group(key) for key in groups]
    lines = [_rows(pairs, 2, len(points)) for pairs in groups.values()]
    pairs = np.concatenate([np.zeros((0, 2), dtype=np.int64), *lines])
    pair_groups = np.repeat(np.arange(len(keys)), [len(rows) for rows in lines])
    marks, found = mark_sides(nodes, pairs, pair_groups)
    for index in np.unique(pair_groups[~found]):
        loose = pairs[~found & (pair_groups == index)]
        remarks.append(
            f"{len(loose):,} of the {len(lines[index]):,} lines in group {keys[index]} are not "
            f"edges of any cell and were left out, such as the one at "
            f"{place(points[loose[0], :2].mean(axis=0))}."
        )
    sound = Triangles((np.cumsum(used) - 1)[nodes], corners, np.arange(len(nodes)), marks)
    return Cleaned(sound, keys, elevation, [*notes, *remarks])


def _split(quads: Array, points: Array) -> Array:
    """Triangles for the quadrilaterals. Some formats write a triangle as one with a node twice."""
    distinct = quads != np.roll(quads, 1, axis=1)
    collapsed = distinct.sum(axis=1) == 3
    proper = quads[~collapsed]
    halves, _ = split(proper, points[:, :2][proper])
    return np.concatenate([halves, quads[collapsed][distinct[collapsed]].reshape(-1, 3)])


def _as_group(key: Group | str | int) -> Group:
    if isinstance(key, Group):
        return key
    return Group(name=key) if isinstance(key, str) else Group(number=int(key))


def _rows(cells: ArrayLike, width: int, points: int) -> Array:
    rows = np.asarray(cells, dtype=np.int64).reshape(-1, width)
    check_nodes(rows, points)
    return rows


def check_nodes(rows: Array, points: int) -> None:
    """Refuse elements with a node that is not among the points."""
    missing = (rows < 0) | (rows >= points)
    if missing.any():
        raise InputError(
            f"an element refers to node {rows[missing][0]}, counting from 0, "
            f"but there are only {points:,} nodes"
        )


def _without_repeats(cells: Array) -> Array:
    """Gmsh 2.2 writes a cell once for each group that it is in."""
    ordered = np.sort(cells, axis=1)
    order = np.lexsort(ordered.T)
    repeats = order[1:][(np.diff(ordered[order], axis=0) == 0).all(axis=1)]
    return np.delete(cells, repeats, axis=0)
