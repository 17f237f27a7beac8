"""The matrix of an isometric sheet's quadratic terms, by the Taylor coefficients."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from dolfinx_isometry.kinematics.displacement import Displacement
from dolfinx_isometry.kinematics.integral import AlongX, Kind
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.profiling import event
from dolfinx_isometry.solver.problem import Problem

ALL_ROWS = list(range(6))


class QuadraticPart:
    """Three copies of a scalar matrix A, and blocks in the cells of terms that mix components.

    Attributes:
        scalar: The owned rows of A, in 6×6 blocks.
        upper: The blocks of A that a symmetric matrix stores, with their `rows` and `columns`.
        mixed_cells, mixed: Those cells, and their blocks, (cells, 6, 3, 6, 3).
        isotropic: Whether there are no such terms.
    """

    @event("IsoScalarMatrix")
    def __init__(self, problem: Problem) -> None:
        self.cells = cells = problem.cells
        state = problem.complete(State.flat(cells.count))
        # A row has the cell's own block, and then one for each side that has a neighbour.
        beyond = np.hstack([cells.owned[:, None], cells.neighbours // 3])
        places = np.cumsum(beyond >= 0).reshape(-1, 4) - 1
        blocks = np.zeros(((beyond >= 0).sum(), 6, 6))
        for integral in problem.of_kind(Kind.ISOTROPIC):
            found, over = integral.hessian(cells, AlongX, state)(part=slice(None)), integral.over
            sides = over.cells.shape[1]
            found = found.reshape(-1, sides, 6, sides, 6)
            for row, column in np.ndindex(sides, sides):
                own = over.cells[:, row] < cells.count
                slots = 0 if row == column else 1 + over.facets[own, row]
                _add_at(blocks, places[over.cells[own, row], slots], found[own, row, :, column])
        rows, columns = np.nonzero(beyond >= 0)[0], beyond[beyond >= 0]
        pointers = np.append(places[:, 0], len(blocks)).astype(np.int32)
        shape = (6 * cells.count, 6 * cells.local_count)
        self.scalar = scipy.sparse.bsr_array(
            (blocks, columns.astype(np.int32), pointers), shape=shape, blocksize=(6, 6)
        )
        self.upper = np.flatnonzero(cells.numbers[columns] >= cells.numbers[rows])
        self.rows, self.columns = rows[self.upper], columns[self.upper]
        self.diagonal = np.einsum("nii->ni", blocks[places[:, 0]]).copy()

        mixing = problem.of_kind(Kind.QUADRATIC)
        if any(integral.over.cells.shape[1] > 1 for integral in mixing):
            raise TypeError("an integral over joints must be ISOTROPIC or NONLINEAR")
        self.isotropic, owners = not mixing, [each.over.cells[:, 0] for each in mixing]
        self.mixed_cells = np.unique(np.concatenate([cells.owned[:0], *owners]))
        self.mixed = np.zeros((len(self.mixed_cells), 6, 3, 6, 3))
        for integral, own in zip(mixing, owners, strict=True):
            found = integral.hessian(cells, Displacement, state)(part=slice(None))
            _add_at(self.mixed, self.mixed_cells.searchsorted(own), found)
        self.times = self.product(ALL_ROWS, ALL_ROWS)

    def product(self, rows: list[int], columns: list[int]) -> Callable[[Array], Array]:
        """Multiplication by the same rows and columns of every block."""
        cells, matrix = self.cells, self.scalar
        if len(rows) < 6 or len(columns) < 6:
            blocks = np.ascontiguousarray(matrix.data[:, rows][:, :, columns])
            shape = (cells.count * len(rows), cells.local_count * len(columns))
            matrix = scipy.sparse.bsr_array(
                (blocks, matrix.indices, matrix.indptr), shape=shape, blocksize=blocks.shape[1:]
            )
        mixed, owners = self.mixed[:, rows][:, :, :, columns], self.mixed_cells

        @event("IsoScalarProduct")
        def times(values: Array) -> Array:
            result = (matrix @ cells.with_ghosts(values).reshape(-1, 3)).reshape(-1, len(rows), 3)
            if len(owners):
                result[owners] += np.einsum("naibj,nbj->nai", mixed, values[owners])
            return result

        return times

    def upper_blocks(self, kept: list[int]) -> Array:
        """Some rows and columns of the stored blocks: scalar ones if `isotropic`, else whole."""
        blocks = self.scalar.data[np.ix_(self.upper, kept, kept)]
        if self.isotropic:
            return blocks
        whole = np.einsum("nab,ij->naibj", blocks, np.eye(3))
        own = np.flatnonzero(self.rows == self.columns)[self.mixed_cells]
        whole[own] += self.mixed[:, kept][:, :, :, kept]
        return whole.reshape(-1, 3 * len(kept), 3 * len(kept))


def _add_at(target: Array, places: Array, values: Array) -> None:
    """As `np.add.at`, which is slow on blocks."""
    count, size = len(places), int(np.prod(target.shape[1:]))
    gather = scipy.sparse.csc_array(
        (np.ones(count), places, np.arange(count + 1)), shape=(len(target), count)
    )
    target += (gather @ values.reshape(count, size)).reshape(target.shape)
