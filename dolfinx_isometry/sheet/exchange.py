"""Moving and ordering the rows of distributed arrays."""

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.parallel import Array, reduce
from dolfinx_isometry.sheet.triangles import as_complex

_SAMPLES_PER_RANK = 32


def offsets(comm: MPI.Comm, rows: int) -> Array:
    """Where each rank's rows start in the whole array, and where the last ones end."""
    return np.cumsum([0, *comm.allgather(rows)])


def send(comm: MPI.Comm, destinations: Array, *arrays: Array) -> list[Array]:
    """Send row i of every array to rank `destinations[i]`, and return the rows received."""
    if comm.size == 1:
        return list(arrays)
    order = np.argsort(destinations, kind="stable")
    cuts = np.searchsorted(destinations[order], np.arange(1, comm.size))
    parcels = [[array[rows] for array in arrays] for rows in np.split(order, cuts)]
    return [np.concatenate(parts) for parts in zip(*comm.alltoall(parcels), strict=True)]


def extent(comm: MPI.Comm, points: Array) -> Array:
    """The lower and upper corner of the box around all ranks' points (..., dimensions)."""
    points = points.reshape(-1, points.shape[-1])
    lower = reduce(comm, points.min(axis=0, initial=np.inf), MPI.MIN)
    upper = reduce(comm, points.max(axis=0, initial=-np.inf), MPI.MAX)
    return np.array([lower, upper])


def ids_by_position(comm: MPI.Comm, corners: Array) -> Array:
    """Number the triangles of all ranks in the order of their centres, by a sample sort."""
    keys = np.sort(as_complex(corners), axis=1).sum(axis=1)
    stride = max(1, len(keys) // _SAMPLES_PER_RANK)
    samples = np.sort(np.concatenate(comm.allgather(np.sort(keys)[::stride])))
    splitters = samples[np.arange(1, comm.size) * len(samples) // comm.size]
    origins, rows = np.full(len(keys), comm.rank), np.arange(len(keys))
    bucket, origins, rows = send(comm, np.searchsorted(splitters, keys), keys, origins, rows)
    positions = offsets(comm, len(bucket))[comm.rank] + np.argsort(np.argsort(bucket))
    rows, positions = send(comm, origins, rows, positions)
    return positions[np.argsort(rows)]
