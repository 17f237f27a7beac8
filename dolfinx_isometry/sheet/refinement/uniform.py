"""Uniform refinement: every triangle becomes four similar ones, and groups are kept."""

from dataclasses import replace

import numpy as np
from dolfinx import mesh as dmesh

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.triangles import (
    QUARTERS,
    SIDES,
    Triangles,
    cell_facets,
    sortable,
)
from dolfinx_isometry.sheet.meshes.curves import bend, outline_error
from dolfinx_isometry.sheet.meshes.identity import cell_ids
from dolfinx_isometry.sheet.meshes.model import (
    Sheet,
    details_of,
    from_triangles,
    to_triangles,
    with_origins,
)
from dolfinx_isometry.sheet.refinement.lineage import Refinement

# Side i of child k < 3 lies on the parent's side i unless i = k.
_ON_PARENT_SIDE = np.vstack([~np.eye(3, dtype=bool), np.zeros(3, dtype=bool)])


def refine(sheet: Sheet) -> Sheet:
    """The refined sheet, partitioned afresh, since a few cells cannot be shared evenly.

    It is a mesh of the user's own. In a plane of constant z its outline is the same polygon,
    with no curves known, unless they were rebuilt from its vertices. In space it keeps its surface.
    """
    if sheet.mesh.geometry.dim == 3 or details_of(sheet).rebuilt:
        fine = refine_on_arcs(sheet)
    else:
        coarse = replace(to_triangles(sheet), arcs=Triangles.none().arcs)
        details = replace(details_of(sheet), unknown_gap=sum(outline_error(sheet)))
        fine = from_triangles(sheet.mesh.comm, _quartered(sheet.mesh, coarse), details)
    parent_ids = cell_ids(fine) // 4
    fine._coarsen = lambda: (sheet, parent_ids)
    if former := sheet._former:
        fine._former = lambda: refine(former())
    return fine


def refine_on_arcs(sheet: Sheet) -> Sheet:
    """As `refine`, but with the new vertices on the arcs, which are kept."""
    comm, coarse, details = sheet.mesh.comm, to_triangles(sheet), details_of(sheet)
    fine = _quartered(sheet.mesh, coarse)
    lost = bend(comm, details, coarse, fine, np.arange(len(fine.ids)) // 4) or 0.0
    return from_triangles(comm, fine, replace(details, unknown_gap=details.unknown_gap + lost))


def refine_uniformly(sheet: Sheet) -> Refinement:
    """Cut every cell in four on its own rank, following curves as `refine_marked` does."""
    mesh, coarse, details = sheet.mesh, with_origins(sheet), details_of(sheet)
    triangles = _quartered(mesh, coarse)
    lost = bend(mesh.comm, details, coarse, triangles, np.arange(len(triangles.ids)) // 4) or 0.0
    details = replace(details, adapted=True, unknown_gap=details.unknown_gap + lost)
    neighbours = np.where(_ON_PARENT_SIDE, _ranks_across(mesh)[:, None], mesh.comm.rank)
    fine = from_triangles(mesh.comm, triangles, details, neighbours.reshape(-1, 3))
    return Refinement(sheet, fine, cell_ids(fine) // 4)


def _quartered(mesh: dmesh.Mesh, coarse: Triangles) -> Triangles:
    facets = mesh.topology.index_map(1).local_to_global(cell_facets(mesh).ravel()).reshape(-1, 3)
    nodes = np.hstack([coarse.nodes, mesh.topology.index_map(0).size_global + facets])
    points = np.hstack([coarse.corners, coarse.corners[:, SIDES].mean(axis=2)])
    fine = coarse.children(
        nodes[:, QUARTERS].reshape(-1, 3),
        points[:, QUARTERS].reshape(-1, 3, points.shape[2]),
        np.repeat(np.arange(len(nodes)), 4),
        np.tile(np.where(_ON_PARENT_SIDE, np.arange(3), -1), (len(nodes), 1)),
    )
    # Children are numbered by where their corner lies, which no partition changes.
    places = np.argsort(np.argsort(sortable(coarse.corners), axis=1), axis=1)
    fine.ids = 4 * fine.ids + np.column_stack([places, np.full(len(places), 3)]).ravel()
    return fine


def _ranks_across(mesh: dmesh.Mesh) -> Array:
    """The owner of the cell across each side of each owned cell, or this rank if there is none."""
    cells = mesh.topology.index_map(2)
    ghost_facets = mesh.topology.connectivity(2, 1).array.reshape(-1, 3)[cells.size_local :]
    ranks = np.full(mesh.topology.connectivity(1, 2).num_nodes, mesh.comm.rank)
    ranks[ghost_facets] = np.asarray(cells.owners)[:, None]
    return ranks[cell_facets(mesh)]
