"""The connected pieces of a sheet, and whether the supports hold each against its loads."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.boundary import Edges
from dolfinx_isometry.discretisation.cells import Cells
from dolfinx_isometry.discretisation.problem import Problem
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, largest, reduce
from dolfinx_isometry.plate.obstacles import Plane
from dolfinx_isometry.plate.values import direction
from dolfinx_isometry.sheet.exchange import extent

BALANCED = 1e-9


@dataclass(frozen=True)
class Pieces:
    """The piece of each owned cell, and how many there are. Cells join along edges."""

    comm: MPI.Comm
    labels: Array
    count: int

    def sum(self, owners: Array, values: Array) -> Array:
        """The total on each piece of values that belong to the cells `owners`."""
        sums = np.zeros((self.count, *values.shape[1:]))
        np.add.at(sums, self.labels[owners], values)
        return reduce(self.comm, sums)


@dataclass(frozen=True)
class Freedom:
    """The rigid motions that the supports leave.

    Attributes:
        loose_pieces: Whether each piece can translate, or swing on a straight hinge.
        floating: Some piece has no support.
        may_fall: Only curved obstacles oppose some piece's net force, so it may slide off them.
    """

    pieces: Pieces
    loose_pieces: Array
    floating: bool = False
    may_fall: bool = False

    @property
    def loose(self) -> bool:
        return bool(self.loose_pieces.any())


def label_pieces(cells: Cells) -> Pieces:
    neighbours = cells.mesh.topology.connectivity(1, 2)
    starts = neighbours.offsets[:-1][np.diff(neighbours.offsets) == 2]
    size = cells.count + cells.index_map.num_ghosts
    pairs = (neighbours.array[starts], neighbours.array[starts + 1])
    graph = scipy.sparse.coo_array((np.ones(len(starts)), pairs), shape=(size, size))
    count, local = connected_components(graph, directed=False) if size else (0, cells.owned)
    labels = cells.function(())
    rows = cells.assign(labels, cells.index_map.local_range[0] + cells.owned.astype(float))
    while True:
        lowest = np.full(count, np.inf)
        np.minimum.at(lowest, local, rows)
        changed = (lowest[local] != rows)[: cells.count]
        if largest(cells.comm, changed) <= 0:
            break
        cells.assign(labels, lowest[local][: cells.count])
    names = np.unique(np.concatenate(cells.comm.allgather(np.unique(rows[: cells.count]))))
    return Pieces(cells.comm, np.searchsorted(names, rows[: cells.count]), len(names))


def check_held(problem: Problem) -> Freedom:
    """Refuse a load that could carry a piece away, or spin it, for ever."""
    cells = problem.cells
    pieces = label_pieces(cells)
    count, by_piece = pieces.count, pieces.sum
    clamped, pinned = np.zeros(count), np.zeros((count, 3, 3))
    for edges in problem.supports:
        if edges.clamped:
            clamped += by_piece(edges.owners, edges.lengths)
        else:
            ends = np.insert((edges.ends - cells.centroid) / cells.length, 2, 1.0, axis=2)
            pinned += by_piece(edges.owners, ends.transpose(0, 2, 1) @ ends)
    # The rank of the pinned points' moments is 0 for no pin, 2 for one line and 3 otherwise.
    ranks = np.linalg.matrix_rank(pinned, rtol=1e-12, hermitian=True)
    loose = (clamped == 0) & (ranks < 3)
    if not loose.any():
        return Freedom(pieces, loose)

    problem.set_load(1.0)
    problem.assembler.load(State.flat(cells.count))
    loads = -problem.stiffness * problem.assembler.gradient(problem.dead_loads, (6, 3))[:, 0]
    net, gross = by_piece(cells.owned, loads), by_piece(cells.owned, np.abs(loads)).sum(axis=1)
    torque, gross_torque = np.zeros((count, 2)), np.zeros(count)
    for loaded, moment in problem.edge_moments:
        torques = _outward(loaded) * (loaded.lengths * loaded.at_midpoints(moment))[:, None]
        torque += by_piece(loaded.owners, torques)
        gross_torque += by_piece(loaded.owners, np.abs(torques).sum(axis=1))

    curved = any(not isinstance(obstacle, Plane) for obstacle in problem.plate.obstacles)
    may_fall = False
    for piece in np.flatnonzero(loose).tolist():
        escapes = ranks[piece] == 0 and _escapes(problem, net[piece], BALANCED * gross[piece])
        may_fall |= bool(escapes)
        if escapes and not curved:
            force = ", ".join(f"{value:.3g}" for value in net[piece] + 0.0)
            raise InputError(
                f"nothing holds {_name(cells, pieces, piece)} against its net force "
                f"({force}): add a clamp, a pin or an obstacle in its way"
            )
        spin = torque[piece]
        if ranks[piece] == 2:
            across = np.linalg.eigh(pinned[piece])[1][:2, 0]
            spin = spin @ across / np.linalg.norm(across)
        unopposed = not gross[piece] and not problem.contacts
        if unopposed and np.linalg.norm(spin) > BALANCED * gross_torque[piece]:
            raise InputError(
                f"nothing holds {_name(cells, pieces, piece)} against its edge moments, "
                "which would spin it for ever: add a clamp"
            )
    return Freedom(pieces, loose, bool((ranks[loose] == 0).any()), may_fall)


def _outward(edges: Edges) -> Array:
    along = edges.ends[:, 1] - edges.ends[:, 0]
    normals = along[:, ::-1] * [1, -1] / edges.lengths[:, None]
    away = edges.ends[:, 0] - edges.cells.centres[edges.owners]
    return normals * np.sign((normals * away).sum(axis=1, keepdims=True))


def _escapes(problem: Problem, force: Array, negligible: float) -> bool:
    """Whether no plane can oppose a force."""
    planes = [obstacle for obstacle in problem.plate.obstacles if isinstance(obstacle, Plane)]
    if not planes:
        return bool(np.linalg.norm(force) > negligible)
    from scipy.optimize import nnls  # Slow to import, and seldom needed.

    normals = np.array([direction("normal", plane.normal) for plane in planes])
    return bool(nnls(normals.T, -force)[1] > negligible)


def _name(cells: Cells, pieces: Pieces, piece: int) -> str:
    if pieces.count == 1:
        return "the sheet"
    low, high = extent(cells.comm, cells.centres[pieces.labels == piece])
    x, y = (low + high) / 2
    return f"the piece around ({x:.6g}, {y:.6g}), one of {pieces.count} that share no edge,"
