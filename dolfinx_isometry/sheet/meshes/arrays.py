"""A sheet from the arrays that a mesh file holds, cleaned and checked on rank 0."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, together
from dolfinx_isometry.sheet.cleaning.checks import check_level
from dolfinx_isometry.sheet.cleaning.choices import Choices
from dolfinx_isometry.sheet.cleaning.seams import components
from dolfinx_isometry.sheet.cleaning.sides import FACES_DOWN, faces_down
from dolfinx_isometry.sheet.cleaning.tiling import Placed, Tiling
from dolfinx_isometry.sheet.geometry.details import Details
from dolfinx_isometry.sheet.geometry.groups import Group
from dolfinx_isometry.sheet.geometry.patches import Patches
from dolfinx_isometry.sheet.geometry.places import place
from dolfinx_isometry.sheet.geometry.quadrilaterals import split
from dolfinx_isometry.sheet.geometry.triangles import Triangles, flat_areas
from dolfinx_isometry.sheet.meshes.model import Sheet, from_triangles


@dataclass
class Cleaned:
    """Sound triangles, ready to be distributed."""

    triangles: Triangles
    details: Details

    def scale(self, factor: float) -> None:
        """Multiply every coordinate."""
        self.triangles.corners *= factor
        self.triangles.doubts[:, 2:] *= factor
        self.details.points["at"] *= factor
        self.triangles.patches = Patches.of(self.triangles).scaled(factor).table()
        elevation, surface = self.details.elevation * factor, self.details.surface.scaled(factor)
        self.details = replace(self.details, elevation=elevation, surface=surface)


def from_arrays(
    comm: MPI.Comm,
    points: ArrayLike | None,
    triangles: ArrayLike | None,
    groups: Mapping[Any, ArrayLike] | None = None,
    *,
    quadrilaterals: ArrayLike = (),
    notes: Sequence[str] = (),
    seams: str | None = None,
    midpoints: ArrayLike | None = None,
) -> Sheet:
    """Build a sheet from arrays on rank 0. Those on other ranks are ignored.

    Args:
        comm: The ranks that will hold the sheet.
        points: Coordinates, (n, 2) or (n, 3). Unused ones are dropped. Unless z is constant,
            the sheet is a surface in space.
        triangles: Rows of three points, in either orientation. The cell ids are the row numbers
            once repeats are dropped.
        groups: The members of each `Group`; a bare name or number is a group of edges. Edges
            are pairs of points, (k, 2). Cells are row numbers in the triangles followed by the
            quadrilaterals, repeats included. Points are indices, and need not be corners of a
            cell. An edge group's position among all the groups enters the fingerprint.
        quadrilaterals: Rows of four points, in order around each.
        notes: Sentences to pass on to the user.
        seams: "keep" leaves coincident edges apart as a cut, "merge" welds them, and None
            refuses them.
        midpoints: Rows of three points (end, end, middle), one for each side of a second-order
            cell, in any order and with any repeats. The side is the circle through them, or in
            space the nearest curve on a quadric that the cells lie on.
    """
    cleaned = None
    with together(comm):
        if comm.rank == 0:
            assert points is not None and triangles is not None
            cleaned = clean(
                points, triangles, quadrilaterals, groups or {}, notes, seams, midpoints
            )
    return scatter(comm, cleaned)


def scatter(comm: MPI.Comm, cleaned: Cleaned | None) -> Sheet:
    """Distribute the triangles that rank 0 holds. The other ranks give None."""
    details = comm.bcast(cleaned and cleaned.details, root=0)
    triangles = cleaned.triangles if cleaned else Triangles.none(details.dimension)
    return from_triangles(comm, triangles, details)


def clean(
    points: ArrayLike,
    triangles: ArrayLike,
    quadrilaterals: ArrayLike,
    groups: Mapping[Any, ArrayLike],
    notes: Sequence[str],
    seams: str | None = None,
    midpoints: ArrayLike | None = None,
    choices: Choices | None = None,
) -> Cleaned:
    """Check the arrays of `from_arrays` on one rank, and turn them into triangles.

    Only the cells of a mesh file come with choices.
    """
    points = np.asarray(points, dtype=np.float64)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError("the nodes must have two or three coordinates each")
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    nodes, triangle_of = _without_repeats(_rows(triangles, 3, len(points)))
    quads, quad_of = _without_repeats(_rows(quadrilaterals, 4, len(points)))
    if len(nodes) + len(quads) == 0:
        raise InputError("the mesh has no triangles or quadrilaterals")
    element_of = np.concatenate([triangle_of, len(nodes) + quad_of])
    elements = np.arange(len(nodes))

    used = np.zeros(len(points), dtype=bool)
    used[nodes] = used[quads] = True
    elevation, remarks = check_level(MPI.COMM_SELF, points[used])
    curves = _rows(() if midpoints is None else midpoints, 3, len(points))
    # A shell may bulge between corners that lie in a plane.
    if len(curves) and check_level(MPI.COMM_SELF, points[np.unique(curves)])[0] is None:
        elevation, remarks = None, []
    if elevation is not None and faces_down(MPI.COMM_SELF, choices, points[nodes], points[quads]):
        elevation, remarks = None, [FACES_DOWN]
    if elevation is not None:
        points = points[:, :2]
    if len(quads):
        halves, sources = _split(quads, points)
        elements = np.concatenate([elements, len(nodes) + sources])
        nodes = np.concatenate([nodes, halves])
        remarks.append(f"{len(quads):,} quadrilaterals were split into triangles.")
    tiling = Tiling(MPI.COMM_SELF, nodes, points[nodes], seams)

    members: dict[Group, Array | Placed] = {}
    for key, given in groups.items():
        group = _as_group(key)
        if group.dimension == 0:
            chosen = np.unique(_rows(given, 1, len(points)))
            members[group] = Placed(chosen, points[chosen])
        elif group.dimension == 2:
            chosen = element_of[_cell_rows(group, given, len(element_of))]
            members[group] = np.flatnonzero(np.isin(elements, chosen))
        else:
            members[group] = lines = _rows(given if group.dimension == 1 else (), 2, len(points))
            remarks += _loose_lines(group, points[lines], tiling.are_edges(lines))
    middles = Placed(curves[:, :2], points[curves[:, 2]])
    remarks = [*notes, *remarks, *(_pieces(tiling) if choices else ())]
    twins = np.flatnonzero(np.diff(elements) == 0)[:, None] + [0, 1]
    sound, details = tiling.labelled(
        np.arange(len(nodes)),
        members,
        middles,
        elevation or 0.0,
        remarks,
        choices or Choices(),
        twins,
    )
    details = details if choices else replace(details, overruled="")
    sound.nodes = (np.cumsum(used) - 1)[sound.nodes]
    return Cleaned(sound, details)


def _pieces(tiling: Tiling) -> list[str]:
    """A note if the cells are in pieces that share no node."""
    nodes = tiling.nodes
    labels = components(np.vstack([nodes[:, :2], nodes[:, 1:]]), nodes.max() + 1)[nodes[:, 0]]
    pieces = np.unique(labels, return_inverse=True)[1]
    smallest = pieces == np.bincount(pieces, flat_areas(tiling.corners)).argmin()
    return [
        f"The mesh is in {pieces.max() + 1:,} separate pieces, which only a tie can join. The "
        f"smallest passes through {place(tiling.corners[smallest][0].mean(axis=0))}."
    ] * bool(pieces.any())


def _loose_lines(group: Group, ends: Array, found: Array) -> list[str]:
    if found.all():
        return []
    return [
        f"{np.sum(~found):,} of the {len(ends):,} lines in group {group} are not edges of any "
        f"cell and were left out, such as the one at {place(ends[~found][0].mean(axis=0))}."
    ]


def _split(quads: Array, points: Array) -> tuple[Array, Array]:
    """Triangles, and the quadrilateral of each. One with a node twice is itself a triangle."""
    distinct = quads != np.roll(quads, 1, axis=1)
    collapsed = distinct.sum(axis=1) == 3
    proper = quads[~collapsed]
    halves, _ = split(proper, points[proper], proper)
    return (
        np.concatenate([halves, quads[collapsed][distinct[collapsed]].reshape(-1, 3)]),
        np.concatenate([np.repeat(np.flatnonzero(~collapsed), 2), np.flatnonzero(collapsed)]),
    )


def _cell_rows(group: Group, given: ArrayLike, count: int) -> Array:
    rows = np.asarray(given, dtype=np.int64).ravel()
    missing = (rows < 0) | (rows >= count)
    if missing.any():
        raise InputError(
            f"the group {group} refers to cell {rows[missing][0]}, counting from 0, "
            f"but there are only {count:,} cells"
        )
    return rows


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


def _without_repeats(cells: Array) -> tuple[Array, Array]:
    """The distinct cells, and the row of each given one. Gmsh 2.2 repeats one for each group."""
    ordered = np.sort(cells, axis=1)
    order = np.lexsort(ordered.T)
    new = np.diff(ordered[order], axis=0, prepend=-1).any(axis=1)
    first = np.empty_like(order)
    first[order] = order[new][np.cumsum(new) - 1]
    kept = first == np.arange(len(cells))
    return cells[kept], (np.cumsum(kept) - 1)[first]
