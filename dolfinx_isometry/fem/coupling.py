"""Linear maps between the unknowns and points that may be far apart, and on other ranks."""

from petsc4py import PETSc

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from dolfinx_isometry.fem.cells import Exchange
from dolfinx_isometry.parallel import Array, reduce

Entries = tuple[Array, Array, Array]
"""The rows, columns and values of a sparse matrix, as arrays that broadcast together."""


def flattened(entries: list[Entries]) -> Entries:
    """Return several sets of entries as one, without those that are zero."""
    parts = [[each.ravel() for each in np.broadcast_arrays(*three)] for three in entries]
    rows, columns, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    return rows[values != 0].astype(int), columns[values != 0].astype(int), values[values != 0]


def sparse(entries: list[Entries], shape: tuple[int, int]) -> csr_array:
    """Return the matrix that has the sum of these entries."""
    rows, columns, values = flattened(entries)
    return csr_array((values, (rows, columns)), shape=shape)


def block_diagonal(blocks: Array) -> csr_array:
    """Return the matrix that has these dense blocks along its diagonal."""
    count, height, width = blocks.shape
    pointers = np.arange(count + 1)
    shape = count * height, count * width
    return csr_array(scipy.sparse.bsr_array((blocks, pointers[:-1], pointers), shape=shape))


def distributed(unknowns: Exchange, rows: csr_array) -> PETSc.Mat:
    """Return the PETSc matrix that has each rank's owned rows, with global columns. Collective."""
    rows.sum_duplicates()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = [(unknowns.count, unknowns.global_count)] * 2
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=unknowns.comm)


class Samples:
    """A matrix W from the unknowns to some values that every rank knows. It is collective.

    A term whose energy depends on those values has the gradient Wᵀg and the Hessian WᵀHW. Only the
    unknowns that W involves are gathered.

    Args:
        entries: This rank's part of W, with its local unknowns as columns.
    """

    def __init__(self, unknowns: Exchange, count: int, entries: list[Entries]) -> None:
        rows, columns, values = flattened(entries)
        everyone = unknowns.comm.allgather((rows, unknowns.numbers[columns], values))
        rows, columns, values = (np.concatenate(each) for each in zip(*everyone, strict=True))
        self.unknowns, (self._numbers, columns) = unknowns, np.unique(columns, return_inverse=True)
        self.matrix = csr_array((values, (rows, columns)), shape=(count, len(self._numbers)))
        local = self._numbers - unknowns.index_map.local_range[0]
        self._mine = np.flatnonzero((local >= 0) & (local < unknowns.count))
        self._local, self._back = local[self._mine], csr_array(self.matrix[:, self._mine].T)

    def __call__(self, vector: Array) -> Array:
        """Return W times a vector whose owned rows come first."""
        gathered = np.zeros((len(self._numbers), *vector.shape[1:]))
        gathered[self._mine] = vector[self._local]
        return self.matrix @ reduce(self.unknowns.comm, gathered)

    def forces(self, gradient: Array) -> Array:
        """Return Wᵀg at the owned unknowns."""
        forces = np.zeros(self.unknowns.count)
        forces[self._local] = self._back @ gradient
        return forces

    def stiffness(self, hessian: csr_array) -> csr_array:
        """Return the owned rows of WᵀHW, with global columns."""
        own = (self._back @ hessian @ self.matrix).tocoo()
        places = self._local[own.row], self._numbers[own.col]
        return csr_array(
            (own.data, places), shape=(self.unknowns.count, self.unknowns.global_count)
        )
