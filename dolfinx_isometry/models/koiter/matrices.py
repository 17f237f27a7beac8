"""The storage of a shell's PETSc matrices, and the insertion of its cells' dense blocks."""

from petsc4py import PETSc

import numpy as np
from dolfinx.fem import petsc

from dolfinx_isometry.fem.forms import Form
from dolfinx_isometry.models.koiter.geometry import Geometry
from dolfinx_isometry.parallel import Array, largest


class Layout:
    """Where each cell's unknowns lie in the shell's matrices. Collective.

    Args:
        upper: Whether to store only the upper triangle, which PETSc cannot multiply by a matrix.

    Attributes:
        dofs: Each cell's local unknowns, in the order of its blocks.
        reversed_sides: For each side, the cells whose `dofs` list its turns backwards.
        group: The number of consecutive unknowns that share a sparsity pattern.
    """

    def __init__(self, geometry: Geometry, upper: bool) -> None:
        self.geometry, self.upper, order = geometry, upper, geometry.element.order
        turns = geometry.turn_dofs.reshape(-1, 3, order)
        backwards = (turns[..., 0] > turns[..., -1]) & (order == 3)
        self.reversed_sides = [np.flatnonzero(each) for each in backwards.T]
        turns = np.where(backwards[..., None], turns[..., ::-1], turns).reshape(-1, 3 * order)
        nodal = geometry.node_dofs.reshape(len(turns), 3 * geometry.node_dofs.shape[1])
        self.dofs = np.hstack([nodal, turns])
        # At order 3 an edge has as many turns as a node has unknowns, and DOLFINx numbers both in
        # runs. Whole 3×3 blocks are inserted seven times as fast as their entries.
        numbers, self.group = geometry.unknowns.numbers[self.dofs], 1
        if order == 3:
            runs = numbers.reshape(len(numbers), numbers.shape[1] // 3, 3)
            apart = runs != runs[..., :1] // 3 * 3 + np.arange(3)
            self.group = 1 if largest(geometry.cells.comm, apart) > 0 else 3
        self._size = self.group if upper else 1
        self._rows = (numbers[:, :: self._size] // self._size).astype(PETSc.IntType)

    def empty(self) -> PETSc.Mat:
        """Return a matrix with room for all cells' blocks. The caller must destroy it."""
        unknowns, comm, size = self.geometry.unknowns, self.geometry.cells.comm, self._size
        # Each cell at an unknown adds all of its own but those of one side, which it shares.
        shared = 4 * self.geometry.element.order + 3
        cells = unknowns.assembled(self.dofs, np.ones(self.dofs.shape))
        room = (cells * (self.dofs.shape[1] - shared) + shared)[::size] // size
        has_ghosts = (self.dofs >= unknowns.count).any(axis=1, keepdims=True)
        beyond = unknowns.assembled(self.dofs, np.broadcast_to(has_ghosts, self.dofs.shape))
        counts = (
            np.minimum(room, unknowns.count // size),
            np.minimum(
                room * (beyond[::size] > 0), (unknowns.global_count - unknowns.count) // size
            ),
        )
        nnz = [each.astype(PETSc.IntType) for each in counts] if unknowns.count else (1, 1)
        sizes = [(unknowns.count, unknowns.global_count)] * 2
        create = PETSc.Mat().createSBAIJ if self.upper else PETSc.Mat().createAIJ
        matrix, Option = create(sizes, size, nnz=nnz, comm=comm), PETSc.Mat.Option
        mapping = PETSc.LGMap().create(unknowns.numbers.astype(PETSc.IntType), comm=comm)
        matrix.setLGMap(mapping, mapping)
        mapping.destroy()
        matrix.setOption(
            Option.IGNORE_LOWER_TRIANGULAR if self.upper else Option.KEEP_NONZERO_PATTERN, True
        )
        matrix.setOption(Option.NEW_NONZERO_ALLOCATION_ERR, False)  # A term may have its own `dS`.
        return matrix

    def add(self, matrix: PETSc.Mat, part: slice, blocks: Array) -> None:
        """Add the dense matrices of a slice of cells to a matrix."""
        insert = matrix.setValuesBlockedRCV if self._size > 1 else matrix.setValuesRCV
        rows = self._rows[part]
        insert(rows, rows, blocks.reshape(len(rows), -1), PETSc.InsertMode.ADD_VALUES)

    def assemble(self, matrix: PETSc.Mat, form: Form) -> None:
        """Add a bilinear form to a matrix."""
        if self._size == 1:
            petsc.assemble_matrix(matrix, form.dolfinx)
            return
        # DOLFINx would take its unknowns for blocks, so it gets a view that has none.
        every = PETSc.IS().createStride(self.geometry.unknowns.local_count, 0, 1, matrix.comm)
        view = matrix.getLocalSubMatrix(every, every)
        petsc.assemble_matrix(view, form.dolfinx)
        matrix.restoreLocalSubMatrix(every, every, view)
        every.destroy()
