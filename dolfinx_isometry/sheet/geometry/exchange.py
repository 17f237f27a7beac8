"""Moving and ordering the rows of distributed arrays."""

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.parallel import Array, reduce
from dolfinx_isometry.sheet.geometry.triangles import in_order, sortable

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


def ask(comm: MPI.Comm, ranks: Array, rows: Array, values: Array) -> Array:
    """Row `rows[i]` of the `values` that rank `ranks[i]` holds, for each i."""
    if comm.size == 1:
        return values[rows]
    askers, rows = send(comm, ranks, np.full(len(rows), comm.rank), rows)
    (answers,) = send(comm, askers, values[rows])
    return answers[_ranked(ranks)]


def least(comm: MPI.Comm, keys: Array, rows: Array, wanted: Array) -> Array:
    """For each wanted key, the least of the rows (k, n) that any rank gives for that key."""
    keys, rows = send(comm, keys % comm.size, keys, rows)
    order = np.lexsort([*rows.T[::-1], keys])
    brokers = wanted.ravel() % comm.size
    askers, asked = send(comm, brokers, np.full(wanted.size, comm.rank), wanted.ravel())
    (answers,) = send(comm, askers, rows[order[np.searchsorted(keys[order], asked)]])
    return answers[_ranked(brokers)].reshape(*wanted.shape, rows.shape[1])


def lowest(comm: MPI.Comm, points: Array) -> Array:
    """The point (k, 2 or 3) of all ranks that is least in x, then y, then z, as 1 row or none."""
    return in_order(np.concatenate(comm.allgather(in_order(points)[:1])))[:1]


def extent(comm: MPI.Comm, points: Array) -> Array:
    """The lower and upper corner of the box around all ranks' points (..., dimensions)."""
    points = points.reshape(-1, points.shape[-1])
    lower = reduce(comm, points.min(axis=0, initial=np.inf), MPI.MIN)
    upper = reduce(comm, points.max(axis=0, initial=-np.inf), MPI.MAX)
    return np.array([lower, upper])


def ids_by_position(comm: MPI.Comm, corners: Array) -> Array:
    """Number the triangles of all ranks in the order of their centres, by a sample sort."""
    keys = sortable(in_order(corners).sum(axis=1))
    if comm.size == 1:
        return _ranked(keys)
    stride = max(1, len(keys) // _SAMPLES_PER_RANK)
    samples = np.sort(np.concatenate(comm.allgather(np.sort(keys)[::stride])))
    splitters = samples[np.arange(1, comm.size) * len(samples) // comm.size]
    buckets = np.searchsorted(splitters, keys)
    (bucket,) = send(comm, buckets, keys)
    positions = offsets(comm, len(bucket))[comm.rank] + _ranked(bucket)
    # A bucket holds the keys in the order of the ranks that sent them.
    sizes = np.array(comm.alltoall(np.bincount(buckets, minlength=comm.size).tolist()))
    (positions,) = send(comm, np.repeat(np.arange(comm.size), sizes), positions)
    return positions[_ranked(buckets)]


def _ranked(keys: Array) -> Array:
    """Each key's place in a stable sort."""
    places = np.empty(len(keys), dtype=np.int64)
    places[np.argsort(keys, kind="stable")] = np.arange(len(keys))
    return places
