"""A sheet as plain distributed arrays, from which every DOLFINx mesh here is built."""

from dataclasses import dataclass

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx import mesh as dmesh

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.exchange import offsets, send

# Side i of a triangle is opposite vertex i, as in DOLFINx.
SIDES = np.array([[1, 2], [2, 0], [0, 1]])


@dataclass
class Triangles:
    """One rank's share of the cells.

    Attributes:
        nodes: Global node numbers, (cells, 3). Numbers may go unused.
        corners: Their coordinates, (cells, 3, 2).
        ids: Each cell's number, which does not depend on the partition.
        marks: A row (local cell, side, group) for each side of a cell in an edge group.
    """

    nodes: Array
    corners: Array
    ids: Array
    marks: Array

    @classmethod
    def none(cls) -> "Triangles":
        """The share of a rank that has no cells."""
        rows = np.zeros((0, 3), dtype=np.int64)
        return cls(rows, np.zeros((0, 3, 2)), rows[:, 0], rows)


def as_complex(points: Array) -> Array:
    """Points (..., 2) as x + iy, which NumPy sorts by x and then by y."""
    return points[..., 0] + 1j * points[..., 1]


def cross(a: Array, b: Array) -> Array:
    """The cross product of plane vectors (..., 2)."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def signed_areas(corners: Array) -> Array:
    """The areas of triangles (..., 3, 2), negative where they run clockwise."""
    first = corners[..., 0, :]
    return cross(corners[..., 1, :] - first, corners[..., 2, :] - first) / 2


def edge_keys(pairs: Array) -> Array:
    """One integer for each pair of nodes (..., 2), in either order."""
    first, second = pairs[..., 0].astype(np.int64), pairs[..., 1].astype(np.int64)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def mark_sides(nodes: Array, pairs: Array, groups: Array) -> tuple[Array, Array]:
    """The marks that put each pair of nodes in its group, and which pairs are sides at all."""
    keys = edge_keys(nodes[:, SIDES]).ravel()
    wanted = edge_keys(pairs)
    candidates = np.flatnonzero(np.isin(keys, wanted))
    candidates = candidates[np.argsort(keys[candidates])]
    first = np.searchsorted(keys[candidates], wanted, side="left")
    last = np.searchsorted(keys[candidates], wanted, side="right") - 1
    found = last >= first
    cells, sides = np.divmod(candidates[np.concatenate([first[found], last[found]])], 3)
    marks = np.column_stack([cells, sides, np.tile(groups[found], 2)])
    return np.unique(marks.astype(np.int64), axis=0), found


def owned_cells(mesh: dmesh.Mesh) -> tuple[Array, Array]:
    """The global vertex numbers and the (x, y) of the vertices of each owned cell."""
    topology = mesh.topology
    count = 3 if topology.cell_type == dmesh.CellType.triangle else 4
    owned = topology.index_map(2).size_local
    vertices = topology.connectivity(2, 0).array[: owned * count]
    nodes = topology.index_map(0).local_to_global(vertices).reshape(owned, count)
    corners = mesh.geometry.x[:, :2][mesh.geometry.dofmaps[0][:owned, :count]]
    return nodes, corners.astype(np.float64)


def cell_facets(mesh: dmesh.Mesh) -> Array:
    """The local facet on each side of each owned triangle."""
    owned = mesh.topology.index_map(2).size_local
    return mesh.topology.connectivity(2, 1).array.reshape(-1, 3)[:owned]


def has_one_cell(mesh: dmesh.Mesh) -> Array:
    """Which local facets have one local cell. With ghosts, an owned cell's are the boundary."""
    return np.diff(mesh.topology.connectivity(1, 2).offsets) == 1


def connect(mesh: dmesh.Mesh) -> None:
    """Create the facets, and their connections to cells and vertices."""
    for dimensions in ((1, 2), (2, 1), (1, 0)):
        mesh.topology.create_connectivity(*dimensions)


def distribute(
    comm: MPI.Comm, triangles: Triangles, neighbours: Array | None = None
) -> tuple[dmesh.Mesh, Array, Array]:
    """Build a mesh with shared_facet ghosts.

    Args:
        comm: The ranks that will hold it.
        triangles: This rank's share, which may be empty.
        neighbours: The rank that holds the cell across each side, (cells, 3), or this rank on
            the boundary. If given, the cells stay where they are.

    Returns:
        The mesh, and the ids and marks of its owned cells.
    """
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,), dtype=np.float64)
    if comm.size == 1:
        partitioner = None
    elif neighbours is None:
        partitioner = dmesh.create_cell_partitioner(dmesh.GhostMode.shared_facet, 2)
    else:
        destinations = _staying(comm.rank, neighbours)

        def partitioner(*_: object) -> object:
            return destinations._cpp_object

    points = _node_block(comm, triangles)
    mesh = dmesh.create_mesh(comm, triangles.nodes, ufl.Mesh(element), points, partitioner)
    connect(mesh)

    # Each cell tells the rank that supplied it where it went, and is sent its id and marks.
    owned = mesh.topology.index_map(2).size_local
    original = np.asarray(mesh.topology.original_cell_index)[:owned]
    starts = offsets(comm, len(triangles.ids))
    suppliers = np.searchsorted(starts, original, side="right") - 1
    rows, owners, cells = send(
        comm, suppliers, original, np.full(owned, comm.rank), np.arange(owned)
    )
    order = np.argsort(rows)
    owners, cells = owners[order], cells[order]
    arrived, ids = send(comm, owners, cells, triangles.ids)
    marked = triangles.marks[:, 0]
    (marks,) = send(comm, owners[marked], np.column_stack([cells[marked], triangles.marks[:, 1:]]))
    return mesh, ids[np.argsort(arrived)], marks


def _node_block(comm: MPI.Comm, triangles: Triangles) -> Array:
    """The coordinates of this rank's block of consecutive nodes, as DOLFINx wants them."""
    nodes, first = np.unique(triangles.nodes, return_index=True)
    length = comm.allreduce(int(nodes.max(initial=0)), op=MPI.MAX) // comm.size + 1
    nodes, points = send(comm, nodes // length, nodes, triangles.corners.reshape(-1, 2)[first])
    block = np.zeros((length, 2))
    block[nodes % length] = points
    return block


def _staying(rank: int, neighbours: Array) -> graph.AdjacencyList:
    """For each cell its owner, which is this rank, and then the ranks that need it as a ghost."""
    others = np.sort(neighbours, axis=1)
    ranks = np.column_stack([np.full(len(others), rank), others])
    keep = (ranks != rank) & (ranks != np.roll(ranks, 1, axis=1))
    keep[:, 0] = True
    ends = np.concatenate([[0], np.cumsum(keep.sum(axis=1))])
    return graph.adjacencylist(ranks[keep].astype(np.int32), ends.astype(np.int32))
