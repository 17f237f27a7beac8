"""Local refinement, by DOLFINx's bisection of longest edges."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as dmesh
from numpy.typing import ArrayLike

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, together, total
from dolfinx_isometry.sheet.building.rectangles import check_count
from dolfinx_isometry.sheet.geometry.exchange import ids_by_position, least, offsets
from dolfinx_isometry.sheet.geometry.triangles import (
    SIDES,
    Triangles,
    cell_facets,
    connect,
    flat_areas,
    owned_cells,
)
from dolfinx_isometry.sheet.meshes.curves import bend
from dolfinx_isometry.sheet.meshes.distribution import Distribution, ghost_keyword
from dolfinx_isometry.sheet.meshes.model import Sheet, details_of, from_mesh, with_origins
from dolfinx_isometry.sheet.refinement.lineage import Refinement

# Partitioning costs a fraction of one factorisation, whose time the fullest rank sets.
_MOST_IMBALANCE = 1.15
_MOST_LEVELS = 40


def refine_marked(sheet: Sheet, levels: ArrayLike, *, rebalance: bool = True) -> Refinement:
    """Refine some cells, and those around them as far as conformity needs. Collective.

    Groups and cuts carry over, new vertices follow the known curves, and selectors of edges keep
    their meaning. Where a cell's longest edges tie, the result may depend on the partition.

    Args:
        sheet: The sheet, which is not changed.
        levels: A whole number k for each owned cell, which is cut into at least 2^k.
        rebalance: Partition afresh if the ranks' shares have grown uneven. Otherwise children
            stay on their parent's rank.
    """
    mesh, comm, details = sheet.mesh, sheet.mesh.comm, details_of(sheet)
    # Until the end, a cell's id is that of its ancestor in `sheet`.
    triangles = with_origins(sheet)
    wanted = _checked(comm, levels, len(triangles.ids))
    lost = 0.0
    while comm.allreduce(int(wanted.max(initial=0))):
        mesh, parents, on_sides = _bisected(mesh, _sides_to_split(triangles.corners, wanted))
        fine = triangles.children(*owned_cells(mesh), parents, on_sides)
        shrinkage = flat_areas(triangles.corners)[parents] / flat_areas(fine.corners)
        wanted = np.maximum(wanted[parents] - np.rint(np.log2(shrinkage)).astype(int), 0)
        if (gap := bend(comm, details, triangles, fine, parents)) is not None:
            move(mesh, fine)
            lost += gap
        triangles = fine

    parent_ids = triangles.ids
    triangles = replace(triangles, ids=ids_by_position(comm, triangles.corners))
    labels = {"ids": triangles.ids, **triangles.tables()}
    shares = np.diff(offsets(comm, len(parent_ids)))
    if rebalance and shares.max() > _MOST_IMBALANCE * shares.mean() + 1:
        moved = Distribution(comm, triangles)
        mesh, labels, parent_ids = moved.mesh, moved.labels(), moved.rows(parent_ids)
    details = replace(details, adapted=True, unknown_gap=details.unknown_gap + lost)
    return Refinement(sheet, from_mesh(mesh, labels, details), parent_ids)


def _checked(comm: MPI.Comm, levels: ArrayLike, cells: int) -> Array:
    with together(comm):
        wanted = np.asarray(levels)
        whole = wanted.dtype.kind in "biu" or wanted.size == 0
        if wanted.shape != (cells,) or not whole or np.any((wanted < 0) | (wanted > _MOST_LEVELS)):
            raise InputError(
                f"levels must be a whole number from 0 to {_MOST_LEVELS} for each owned cell"
            )
    check_count(comm, int(total(comm, 2.0**wanted)))
    return wanted.astype(np.int64)


def _sides_to_split(corners: Array, levels: Array) -> Array:
    """The longest side of a cell that is to be halved, and all three if it is to be quartered."""
    sides = np.repeat(levels[:, None] > 1, 3, axis=1)
    halved = np.flatnonzero(levels == 1)
    chords = np.diff(corners[halved][:, SIDES], axis=2)[:, :, 0]
    lengths = np.abs(chords[..., 0] + 1j * chords[..., 1])
    sides[halved, np.hypot(lengths, chords[..., 2:].sum(axis=2)).argmax(axis=1)] = True
    return sides


def _bisected(mesh: dmesh.Mesh, sides: Array) -> tuple[dmesh.Mesh, Array, Array]:
    """The finer mesh on the same ranks, each cell's parent, and the parent's side under each."""
    edges = np.flatnonzero(np.bincount(cell_facets(mesh)[sides])).astype(np.int32)
    option = dmesh.RefinementOption.parent_cell_and_facet
    fine, parents, on_sides = dmesh.refine(
        mesh, edges, option=option, **ghost_keyword(dmesh.refine)
    )
    connect(fine)
    # DOLFINx lists the parents in the order in which it made the cells, and then reorders those.
    cells = fine.topology.index_map(2)
    made = np.asarray(fine.topology.original_cell_index)[: cells.size_local] - cells.local_range[0]
    return fine, np.asarray(parents)[made].astype(np.int64), np.reshape(on_sides, (-1, 3))[made]


def move(mesh: dmesh.Mesh, triangles: Triangles) -> None:
    """Put the mesh's vertices where the owned triangles have them, ghosts included."""
    vertices = mesh.topology.index_map(0).local_to_global(mesh.topology.connectivity(2, 0).array)
    corners = triangles.corners.reshape(-1, mesh.geometry.dim)
    points = least(mesh.comm, triangles.nodes.ravel(), corners, vertices)
    mesh.geometry.x[mesh.geometry.dofmaps[0].ravel(), : mesh.geometry.dim] = points
