"""Building a DOLFINx mesh from triangles, and sending their data after them."""

import inspect
from collections.abc import Callable

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph, has_ptscotch
from dolfinx import mesh as dmesh

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.cleaning.seams import components
from dolfinx_isometry.sheet.geometry.exchange import least, offsets, send
from dolfinx_isometry.sheet.geometry.triangles import SIDES, Triangles, connect, edge_keys


class Distribution:
    """A mesh with shared_facet ghosts, and the way that each supplied cell took to its owner.

    The cells of an edge that has three or more go to one rank, since DOLFINx's refinement takes
    an edge for complete once it has two.

    Args:
        comm: The ranks that will hold it.
        triangles: This rank's share, which may be empty.
        neighbours: The rank that holds the cell across each side, (cells, 3), or this rank on
            the boundary. If given, the cells stay where they are.
    """

    def __init__(
        self, comm: MPI.Comm, triangles: Triangles, neighbours: Array | None = None
    ) -> None:
        self.comm, self._triangles = comm, triangles
        own = np.full(len(triangles.ids), comm.rank)
        self._build(None if neighbours is None else _destinations(own, neighbours))
        if neighbours is None and triangles.in_space and comm.size > 1:
            self._gather_junctions()

    def _gather_junctions(self) -> None:
        comm, keys = self.comm, edge_keys(self._triangles.nodes[:, SIDES])
        cells = offsets(comm, len(keys))[comm.rank] + np.arange(len(keys))
        columns = keys.ravel(), np.repeat(cells, 3), np.repeat(self._owners, 3)
        sides = np.column_stack(send(comm, keys.ravel() % comm.size, *columns))
        _, edges, counts = np.unique(sides[:, 0], return_inverse=True, return_counts=True)
        sides = np.concatenate(comm.allgather(sides[counts[edges] > 2]))
        if len(sides) == 0:
            return
        # A cell may have two such edges, so whole clusters move, each to its first rank.
        edges = np.unique(sides[:, 0], return_inverse=True)[1]
        moved, rows = np.unique(sides[:, 1], return_inverse=True)
        links = np.column_stack([rows, len(moved) + edges])
        clusters = components(links, len(moved) + len(sides))[rows]
        homes, owners = np.full(len(moved) + len(sides), comm.size), self._owners.copy()
        np.minimum.at(homes, clusters, sides[:, 2])
        mine = np.isin(sides[:, 1], cells)
        owners[np.searchsorted(cells, sides[mine, 1])] = homes[clusters[mine]]
        ranks = np.repeat(owners, 3)[:, None]
        low, high = (sign * least(comm, keys.ravel(), sign * ranks, keys) for sign in (1, -1))
        self._build(_destinations(owners, (low + high)[..., 0] - owners[:, None]))

    def _build(self, destinations: graph.AdjacencyList | None) -> None:
        comm, triangles = self.comm, self._triangles
        self.mesh = _create_mesh(comm, triangles, destinations)
        connect(self.mesh)

        # Each cell tells the rank that supplied it where it went.
        owned = self.mesh.topology.index_map(2).size_local
        original = np.asarray(self.mesh.topology.original_cell_index)[:owned]
        suppliers = np.searchsorted(offsets(comm, len(triangles.ids)), original, side="right") - 1
        rows, owners, cells = send(
            comm, suppliers, original, np.full(owned, comm.rank), np.arange(owned)
        )
        order = np.argsort(rows)
        self._owners, self._cells = owners[order], cells[order]

    def rows(self, values: Array) -> Array:
        """From a row for each supplied cell to a row for each owned cell. Collective."""
        cells, values = send(self.comm, self._owners, self._cells, values)
        return values[np.argsort(cells)]

    def labels(self) -> dict[str, Array]:
        """The ids and tables of the owned cells. Collective."""
        labels = {"ids": self.rows(self._triangles.ids)}
        for name, table in self._triangles.tables().items():
            cells = table[:, 0].astype(np.int64)
            moved = np.column_stack([self._cells[cells], table[:, 1:]])
            (labels[name],) = send(self.comm, self._owners[cells], moved)
        return labels


def _create_mesh(
    comm: MPI.Comm, triangles: Triangles, destinations: graph.AdjacencyList | None
) -> dmesh.Mesh:
    points = _node_block(comm, triangles)
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=points.shape[1:], dtype=np.float64)
    # In space an edge may have any number of cells.
    links = None if triangles.in_space else 2
    options = _partitioning(destinations, links) if comm.size > 1 else {}
    domain = ufl.Mesh(element)
    return dmesh.create_mesh(
        comm, triangles.nodes, domain, points, max_facet_to_cell_links=links, **options
    )


def ghost_keyword(builder: Callable[..., object]) -> dict[str, object]:
    """DOLFINx 0.12 takes the ghost mode as a keyword, where 0.11 has it in the partitioner."""
    takes_it = "ghost_mode" in inspect.signature(builder).parameters
    return {"ghost_mode": dmesh.GhostMode.shared_facet} if takes_it else {}


def _partitioning(destinations: graph.AdjacencyList | None, links: int | None) -> dict[str, object]:
    options = ghost_keyword(dmesh.create_mesh)
    if destinations is not None:
        options["partitioner"] = lambda *_: destinations._cpp_object
        return options
    # ParMETIS, the default where there is one, fails if a rank's cells have no neighbours.
    partitioner = graph.partitioner_scotch() if has_ptscotch else graph.partitioner()
    # DOLFINx 0.12 takes a graph partitioner as it is, and 0.11 needs it wrapped.
    if "ghost_mode" not in options:
        partitioner = dmesh.create_cell_partitioner(
            partitioner, dmesh.GhostMode.shared_facet, links
        )
    return options | {"partitioner": partitioner}


def _node_block(comm: MPI.Comm, triangles: Triangles) -> Array:
    """The coordinates of this rank's block of consecutive nodes, as DOLFINx wants them."""
    nodes, first = np.unique(triangles.nodes, return_index=True)
    length = comm.allreduce(int(nodes.max(initial=0)), op=MPI.MAX) // comm.size + 1
    nodes, points = send(comm, nodes // length, nodes, triangles.corners[np.divmod(first, 3)])
    block = np.zeros((length, points.shape[1]))
    block[nodes % length] = points
    return block


def _destinations(owners: Array, neighbours: Array) -> graph.AdjacencyList:
    """For each cell its owner, and then the ranks that need it as a ghost."""
    ranks = np.column_stack([owners, np.sort(neighbours, axis=1)])
    keep = (ranks != owners[:, None]) & (ranks != np.roll(ranks, 1, axis=1))
    keep[:, 0] = True
    ends = np.concatenate([[0], np.cumsum(keep.sum(axis=1))])
    return graph.adjacencylist(ranks[keep].astype(np.int32), ends.astype(np.int32))
