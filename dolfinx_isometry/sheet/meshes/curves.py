"""Curved edges and cells: the area that straight ones miss, and following them in refinement."""

from mpi4py import MPI

import basix
import numpy as np

from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.sheet.geometry.details import Details
from dolfinx_isometry.sheet.geometry.exchange import least
from dolfinx_isometry.sheet.geometry.patches import NODES, Patches
from dolfinx_isometry.sheet.geometry.triangles import (
    SIDES,
    Triangles,
    as_complex,
    as_pairs,
    cell_facets,
    cells_and_sides,
    flat_areas,
    has_one_cell,
    look_up,
    side_ends,
    signed_areas,
)
from dolfinx_isometry.sheet.meshes.model import Sheet, details_of, to_triangles

# Above a half, so that a cell's angles cannot dwindle to nothing as it is refined again and again.
_LEAST_AREA_KEPT = 0.6
_FLATTENINGS = 6
# A polynomial of this degree has the area of a patch of 30 degrees to nine digits.
_DEGREE = 6


def bulges(sheet: Sheet) -> Array:
    """The area between each owned cell's sides and their arcs. Two cells share an edge's.

    In space, it is by how much a cell's area differs from that of its straight triangle.
    """
    triangles = to_triangles(sheet)
    if triangles.in_space:
        areas, straight = measures(sheet)[0], flat_areas(triangles.corners)
        return np.abs(areas - straight)
    cells, sides = cells_and_sides(triangles.arcs)
    shares = np.where(has_one_cell(sheet.mesh)[cell_facets(sheet.mesh)[cells, sides]], 1, 0.5)
    chords = np.diff(as_complex(side_ends(triangles.corners, cells, sides)), axis=1)[:, 0]
    areas = shares * _segment_areas(chords, triangles.arcs[:, 2])
    return np.bincount(cells, areas, len(triangles.ids)).astype(np.float64)


def measures(sheet: Sheet) -> tuple[Array, Array]:
    """The area of each cell and the lengths of its sides, (cells, 3), in their curved shape."""
    triangles, details = to_triangles(sheet), details_of(sheet)
    areas = flat_areas(triangles.corners)
    lengths = np.linalg.norm(np.diff(triangles.corners[:, SIDES], axis=2)[:, :, 0], axis=2)
    if triangles.in_space:
        patches = Patches.of(triangles)
        curved = patches.curved
        areas[curved], lengths[curved] = _integrated(patches[curved], details.surface.quadrics)
        return areas, lengths
    (cells, sides), angles = cells_and_sides(triangles.arcs), triangles.arcs[:, 2]
    segments = np.sign(angles) * _segment_areas(lengths[cells, sides], angles)
    lengths[cells, sides] /= np.sinc(angles / np.pi)
    return areas + np.bincount(cells, segments, len(areas)), lengths


def _integrated(patches: Patches, quadrics: Array) -> tuple[Array, Array]:
    """The areas and the lengths of the sides, from polynomials through points of the patches."""
    cell = basix.CellType.triangle
    element = basix.create_element(
        basix.ElementFamily.P, cell, _DEGREE, basix.LagrangeVariant.gll_warped
    )
    at = np.asarray(element.points)
    nodes = patches.at(quadrics, np.column_stack([1 - at.sum(axis=1), at]))
    nodes = nodes - nodes[:, :1]

    def slopes(points: Array) -> Array:
        return np.asarray(element.tabulate(1, points))[1:, None, :, :, 0] @ nodes

    points, weights = map(np.asarray, basix.make_quadrature(cell, 2 * _DEGREE))
    areas = np.linalg.norm(np.cross(*slopes(points)), axis=2) @ weights
    steps, weights = map(np.asarray, basix.make_quadrature(basix.CellType.interval, 2 * _DEGREE))
    speeds = [
        np.linalg.norm(np.tensordot(end - start, slopes(start + steps * (end - start)), 1), axis=2)
        for start, end in np.eye(3)[SIDES, 1:]
    ]
    return areas, np.stack(speeds, axis=1) @ weights


def outline_error(sheet: Sheet) -> tuple[float, float]:
    """Two areas by which the polygon misses the shape, over the sheet's area. Collective.

    Returns:
        The area up to the known curves, which refining reduces, and an estimate of the area that
        it cannot reduce. That is up to the smooth outline that the first polygon seems to follow
        where no curve is known. It changes only when a known curve is given up: by `refine`, or
        where following it would spoil a cell.
    """
    comm = sheet.mesh.comm
    area = total(comm, flat_areas(to_triangles(sheet).corners))
    return total(comm, bulges(sheet)) / area, details_of(sheet).unknown_gap


def bend(
    comm: MPI.Comm, details: Details, coarse: Triangles, fine: Triangles, parents: Array
) -> float | None:
    """Move the new vertices of one refinement onto their arcs or patches. Collective.

    Args:
        comm: The ranks that hold the cells.
        details: Of the sheet.
        coarse: The cells that were refined, with no side cut in more than two.
        fine: Their children, with their parents' tables. Its corners and tables are changed.
        parents: The row in `coarse` of each child.

    Returns:
        The area that was given up where an arc would squeeze a cell too much, over the sheet's.
        None if nothing moved.
    """
    if not fine.in_space:
        return _onto_arcs(comm, coarse, fine, parents)
    candidates = (NODES @ coarse.corners)[parents]
    gaps = np.linalg.norm(fine.corners[:, :, None] - candidates[:, None], axis=3)
    patches, nodes = Patches.of(fine), gaps.argmin(axis=2)
    patches.within = NODES[nodes] @ patches.within
    fine.patches = patches.table()
    if not comm.allreduce(int(patches.curved.any())):
        return None
    points = patches.at(details.surface.quadrics, np.eye(3))
    points = np.where(nodes[..., None] < 3, fine.corners, points)
    # A node's cells differ by rounding, and which one counts must not depend on the partition.
    fine.corners = least(comm, fine.nodes.ravel(), points.reshape(-1, 3), fine.nodes)
    return 0.0


def _onto_arcs(comm: MPI.Comm, coarse: Triangles, fine: Triangles, parents: Array) -> float | None:
    split, new, middles, chords = _split_arcs(coarse, fine, parents)
    columns = (new, middles, chords, fine.arcs[split, 2])
    # The curves have few nodes, and a node's cells may be on any rank.
    everyone = [np.concatenate(parts) for parts in zip(*comm.allgather(columns), strict=True)]
    nodes, first = np.unique(everyone[0], return_index=True)
    if len(nodes) == 0:
        return None
    middles, chords, angles = (column[first] for column in everyone[1:])

    rows, moves = look_up(nodes, fine.nodes)
    touched = np.flatnonzero(moves.any(axis=1))
    rows, moves, straight = rows[touched], moves[touched], fine.corners[touched]
    shares = np.ones(len(angles))
    while True:
        tops = as_pairs(middles - 0.5j * chords * np.tan(shares * angles / 2))
        bent = np.where(moves[..., None], tops[rows], straight)
        squeezed = signed_areas(bent) / signed_areas(straight) < _LEAST_AREA_KEPT
        blamed = np.zeros(len(angles), dtype=bool)
        blamed[rows[squeezed][moves[squeezed]]] = True
        comm.Allreduce(MPI.IN_PLACE, blamed, op=MPI.LOR)
        blamed &= shares > 0
        if not blamed.any():
            break
        shares[blamed] = np.maximum(shares[blamed] - 1 / _FLATTENINGS, 0)

    fine.corners[touched] = bent
    fine.arcs[split, 2] *= shares[np.searchsorted(nodes, new)] / 2
    lost = _segment_areas(chords, angles) - _segment_areas(chords, shares * angles)
    return float(lost.sum()) / total(comm, flat_areas(fine.corners))


def _split_arcs(coarse: Triangles, fine: Triangles, parents: Array) -> tuple[Array, ...]:
    """The rows of `fine.arcs` that are half a side, their new node, and that side as a chord.

    Returns:
        The rows, the nodes, and as complex numbers the chords' middles and their vectors, which
        have the cell on their left.
    """
    cells, sides = cells_and_sides(fine.arcs)
    ends = as_complex(fine.corners[cells[:, None], SIDES[sides]])
    chords = np.diff(as_complex(side_ends(fine.corners, cells, sides)), axis=1)[:, 0]
    old = as_complex(coarse.corners[parents[cells]])
    is_new = np.abs(ends[..., None] - old[:, None]).min(axis=2) > 0
    split = np.flatnonzero(is_new.any(axis=1))
    end = is_new[split].argmax(axis=1)
    new = fine.nodes[cells[split], SIDES[sides[split], end]]
    return split, new, ends[split, end], 2 * chords[split]


def _segment_areas(chords: Array, angles: Array) -> Array:
    """The areas between chords and the arcs that leave them at these angles."""
    angles = np.abs(angles)
    # The exact form cancels at small angles.
    wide = np.maximum(angles, 1e-3)
    exact = (wide - np.sin(2 * wide) / 2) / np.sin(wide) ** 2
    return np.abs(chords) ** 2 / 4 * np.where(angles < wide, 2 * angles / 3, exact)
