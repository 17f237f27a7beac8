"""Matrices of DG2 as a dense block for each pair of neighbouring cells."""

from collections.abc import Mapping

from petsc4py import PETSc

import numpy as np

from dolfinx_isometry.fem import taylor
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.factor import Factor
from dolfinx_isometry.fem.forms import Form
from dolfinx_isometry.parallel import Array


class Blocks:
    """The block sparsity of DG2. A cell's row has its own block, then one for each neighbour.

    Attributes:
        rows, columns, pointers: Each block's two cells, and the place of each row's first block.
        upper: Whether a symmetric matrix stores each block.
        to_nodes: The Taylor basis at the nodes, for ghost cells too.
    """

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._beyond = np.hstack([cells.owned[:, None], cells.neighbours // 3])
        self._places = np.cumsum(self._beyond >= 0).reshape(-1, 4) - 1
        self.rows, self.columns = np.nonzero(self._beyond >= 0)[0], self._beyond[self._beyond >= 0]
        self.pointers = np.append(self._places[:, 0], len(self.rows)).astype(np.int32)
        self.upper = cells.numbers[self.columns] >= cells.numbers[self.rows]
        self.to_nodes = cells.with_ghosts(taylor.to_nodes(cells.chart))

    def of(self, form: Form) -> tuple[Array, Array]:
        """Assemble a form, and return its blocks' places and nodal values, (n, 6, b, 6, b)."""
        matrix = form.matrix()
        size = matrix.block_size[0]
        starts = matrix.indptr[: 6 * self.cells.count + 1]
        counts = (starts[1::6] - starts[:-1:6]) // 6
        rows = self.cells.owned.repeat(counts)
        slots = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        first = starts[:-1].reshape(-1, 6)[rows] + 6 * slots[:, None]
        columns = matrix.indices[first[:, 0]] // 6
        places = self._places[rows, (self._beyond[rows] == columns[:, None]).argmax(axis=1)]
        blocks = matrix.data.reshape(-1, 6, size, size)[first // 6]
        return places, blocks.transpose(0, 1, 3, 2, 4)

    def in_taylor_basis(self, places: Array, blocks: Array) -> Array:
        """Convert blocks from the nodal basis to the Taylor basis."""
        count, size = len(blocks), blocks.shape[2]
        for cells in (self.rows[places], self.columns[places]):
            blocks = self.to_nodes[cells].swapaxes(1, 2) @ blocks.reshape(count, 6, 6 * size * size)
            blocks = blocks.reshape(count, 6 * size, 6 * size).swapaxes(1, 2)
        return blocks.reshape(count, 6, size, 6, size)

    def factor(self, size: int, prefix: str, options: Mapping[str, object]) -> Factor:
        """Return an empty symmetric matrix of this pattern, with `size` unknowns a cell."""
        cells, own = self.cells, self.columns < self.cells.count
        counts = [
            np.bincount(self.rows[self.upper & each], minlength=cells.count) for each in (own, ~own)
        ]
        room = [each.astype(PETSc.IntType) for each in counts] if cells.count else (1, 1)
        sizes = [(size * cells.count, size * cells.global_count)] * 2
        matrix = PETSc.Mat().createSBAIJ(sizes, size, nnz=room, comm=cells.comm)
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        return Factor(matrix, prefix, options)

    def add(self, factor: Factor, places: Array, blocks: Array) -> None:
        """Add blocks to the factor's matrix, at places in its upper triangle."""
        if len(places):
            rows, columns = (
                self.cells.numbers[each[places], None].astype(PETSc.IntType)
                for each in (self.rows, self.columns)
            )
            values, add = blocks.reshape(len(places), -1), PETSc.InsertMode.ADD_VALUES
            factor.matrix.setValuesBlockedRCV(rows, columns, values, add)
