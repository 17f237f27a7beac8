"""Uniform refinement: every triangle becomes four similar ones, and groups are kept."""

import numpy as np
from dolfinx import mesh as dmesh

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.identity import cell_ids
from dolfinx_isometry.sheet.model import Sheet, details_of, from_triangles, to_triangles
from dolfinx_isometry.sheet.triangles import SIDES, Triangles, as_complex, cell_facets, inherit

# Points 0 to 2 are the parent's vertices, and 3 + i is the middle of its side i. Child k < 3 is
# the parent shrunk towards vertex k, so its side i lies on the parent's side i unless i = k.
_CHILDREN = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]])
_ON_PARENT_SIDE = np.vstack([~np.eye(3, dtype=bool), np.zeros(3, dtype=bool)])


def refine(sheet: Sheet) -> Sheet:
    """The refined sheet, partitioned afresh, since a few cells cannot be shared evenly."""
    return _refined(sheet, stay=False)


def refine_with_parents(sheet: Sheet) -> tuple[Sheet, Array]:
    """The refined sheet, left on the same ranks, and the local coarse cell of each owned cell."""
    fine = _refined(sheet, stay=True)
    order = np.argsort(cell_ids(sheet))
    return fine, order[np.searchsorted(cell_ids(sheet)[order], cell_ids(fine) // 4)].astype(
        np.int32
    )


def _refined(sheet: Sheet, stay: bool) -> Sheet:
    mesh, coarse = sheet.mesh, to_triangles(sheet)
    facets = mesh.topology.index_map(1).local_to_global(cell_facets(mesh).ravel()).reshape(-1, 3)
    nodes = np.hstack([coarse.nodes, mesh.topology.index_map(0).size_global + facets])
    points = np.hstack([coarse.corners, coarse.corners[:, SIDES].mean(axis=2)])

    # Children are numbered by where their corner lies, which no partition changes.
    places = np.argsort(np.argsort(as_complex(coarse.corners), axis=1), axis=1)
    ids = 4 * coarse.ids[:, None] + np.column_stack([places, np.full(len(places), 3)])
    parents = np.repeat(np.arange(len(ids)), 4)
    on_sides = np.tile(np.where(_ON_PARENT_SIDE, np.arange(3), -1), (len(ids), 1))
    fine = Triangles(
        nodes[:, _CHILDREN].reshape(-1, 3),
        points[:, _CHILDREN].reshape(-1, 3, 2),
        ids.ravel(),
        inherit(coarse.marks, parents, on_sides),
    )
    neighbours = None
    if stay:
        across = _ranks_across(mesh)[:, None]
        neighbours = np.where(_ON_PARENT_SIDE, across, mesh.comm.rank).reshape(-1, 3)
    return from_triangles(mesh.comm, fine, details_of(sheet), neighbours)


def _ranks_across(mesh: dmesh.Mesh) -> Array:
    """The owner of the cell across each side of each owned cell, or this rank if there is none."""
    cells = mesh.topology.index_map(2)
    ghost_facets = mesh.topology.connectivity(2, 1).array.reshape(-1, 3)[cells.size_local :]
    ranks = np.full(mesh.topology.connectivity(1, 2).num_nodes, mesh.comm.rank)
    ranks[ghost_facets] = np.asarray(cells.owners)[:, None]
    return ranks[cell_facets(mesh)]
