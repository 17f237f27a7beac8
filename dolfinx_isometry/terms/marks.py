"""The lines and arrows that show terms in pictures. They are the same on every rank."""

import numpy as np

from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.records import Record

# About this many arrows span the sheet. More would hide it.
ARROWS_ACROSS = 12


def lines(kind: str, edges: Edges) -> Record:
    """Return a mark that lists the edges as segments, each once."""
    ends = np.concatenate(edges.cells.comm.allgather(edges.ends))
    backwards = (np.sign(ends[:, 1] - ends[:, 0]) @ [4, 2, 1][: ends.shape[2]] < 0)[:, None, None]
    segments = np.unique(np.where(backwards, ends[:, ::-1], ends), axis=0)
    return {"kind": kind, "segments": segments.tolist()}


def arrows(kind: str, cells: Cells, points: Array, vectors: Array) -> Record:
    """Return a mark of the nonzero vectors, thinned to one in each square of a grid."""

    offsets = [0.31, 0.43, 0.17][: cells.dimension]  # So that a regular mesh has no tie.

    def thinned(rows: Array) -> Array:
        places = (rows[:, :-3] - cells.centroid) * ARROWS_ACROSS / cells.length + offsets
        squares = np.round(places) @ [1, 1e4, 1e8][: cells.dimension]
        order = np.lexsort((np.linalg.norm(places - np.round(places), axis=1), squares))
        return rows[order[np.unique(squares[order], return_index=True)[1]]]

    own = thinned(np.hstack([points, vectors])[vectors.any(axis=1)])
    rows = thinned(np.concatenate(cells.comm.allgather(own)))
    return {"kind": kind, "points": rows[:, :-3].tolist(), "vectors": rows[:, -3:].tolist()}
