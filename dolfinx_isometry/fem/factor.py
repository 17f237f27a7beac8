"""The Cholesky factor of a distributed symmetric matrix, by MUMPS, with its inertia."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager

from petsc4py import PETSc

import numpy as np

from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem.reasons import describe_mumps, describe_petsc, in_words
from dolfinx_isometry.parallel import Array

WORKSPACE_ERRORS = (-8, -9, -14, -15, -17, -20)
# While the unknowns times a node's are below this, METIS takes longer than it saves. It runs
# on one rank, so on several the second limit holds.
SMALL, SMALL_SHARED = 500_000, 2_000_000
# From so many unknowns that are not in blocks, PORD saves more work than it adds to AMD's.
TINY = 50_000
AMD, PORD, METIS = 0, 4, 5
WORKSPACE_RETRIES = 6
MOST_WORKSPACE = 5000  # Per cent above the estimate.


@contextmanager
def scoped_options(
    prefix: str, defaults: Mapping[str, object], chosen: Mapping[str, object], used: set[str]
) -> Iterator[None]:
    """Put options in PETSc's database for one block, so that none leaks to another solver.

    `chosen` overrides the database, which overrides `defaults`. The names that PETSc reads are
    added to `used`.
    """
    database = PETSc.Options(prefix)
    added = {name: value for name, value in defaults.items() if not database.hasName(name)}
    # Asking for one option by name would mark it as used.
    before = {name: value for name, value in database.getAll().items() if name in chosen}
    added.update(chosen)
    for name, value in added.items():
        database[name] = value
    try:
        yield
    finally:
        for name in added:
            if PETSc.Options().used(prefix + name):
                used.add(name)
            del database[name]
        for name, value in before.items():
            database[name] = value


class Factor:
    """Owns a matrix and the KSP that factorises it.

    Args:
        prefix, options: For PETSc's options database.
        group: How many unknowns in a row share their neighbours, if more than the matrix's blocks.

    Attributes:
        is_ready: Whether there is a factor to solve with. A pivot of zero leaves none.
    """

    def __init__(
        self, matrix: PETSc.Mat, prefix: str, options: Mapping[str, object], group: int = 1
    ) -> None:
        self.matrix, self.prefix, self.options = matrix, prefix, options
        self.comm, self.size = matrix.comm.tompi4py(), matrix.getBlockSize()
        self._group = max(group, self.size)
        self.used_options: set[str] = set()
        self.factorisations, self.is_ready = 0, False
        self.right, self.left = self.matrix.createVecs()
        self._dense: list[PETSc.Mat] = []
        self.ksp = PETSc.KSP().create(self.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(self.matrix)
        self.configure(self.ksp)

    def configure(
        self, solver: PETSc.KSP | PETSc.SNES, defaults: Mapping[str, object] | None = None
    ) -> None:
        """Give a KSP or a SNES its options."""
        try:
            with self.scoped_options(defaults):
                solver.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"the PETSc options are not valid. {describe_petsc(error)}") from None

    def scoped_options(
        self, defaults: Mapping[str, object] | None = None
    ) -> AbstractContextManager[None]:
        """A context in which PETSc sees the user's options, over these defaults and our own."""
        count, small = self.right.getSize(), SMALL if self.comm.size == 1 else SMALL_SHARED
        quick = PORD if self.size == 1 and count > TINY else AMD
        ours = {
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
            # Without this the count of negative pivots is wrong on several ranks.
            "mat_mumps_icntl_13": 1,
            # Order the graph of nodes and not of unknowns.
            "mat_mumps_icntl_15": -self._group if self._group > 1 else 0,
            "mat_mumps_icntl_7": quick if self.size * count < small else METIS,
            "mat_mumps_icntl_8": 0,
        }
        return scoped_options(
            self.prefix, {**ours, **(defaults or {})}, self.options, self.used_options
        )

    def check_options(self) -> None:
        """Refuse options that would choose another factorisation."""
        pc = self.ksp.getPC()
        if pc.getType() != "cholesky" or pc.getFactorSolverType() != "mumps":
            raise InputError(
                "the PETSc options must keep pc_type cholesky with MUMPS, "
                "because the solver needs its count of negative pivots"
            )

    def factorise(self) -> int:
        """Factorise the matrix as it is now, and return the number of negative pivots."""
        self.matrix.assemble()
        # MUMPS then skips pivoting, and still counts negative pivots.
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        pc = self.ksp.getPC()
        for _ in range(WORKSPACE_RETRIES):
            self.factorisations += 1
            pc.setReusePreconditioner(False)
            with in_words(), self.scoped_options():
                pc.setUp()
            # The factor must outlive changes to the matrix.
            pc.setReusePreconditioner(True)
            factor = pc.getFactorMatrix()
            status = factor.getMumpsInfog(1)
            self.is_ready = status >= 0
            if self.is_ready:
                return factor.getMumpsInfog(12)
            detail = factor.getMumpsInfog(2)
            if status in WORKSPACE_ERRORS:
                room = 2 * max(factor.getMumpsIcntl(14), 0) + 40
                self.options = {**self.options, "mat_mumps_icntl_14": min(room, MOST_WORKSPACE)}
            # PETSc will not use a failed factor again, so start the preconditioner afresh.
            pc.setType("none")
            self.configure(self.ksp)
            if status == -10:
                return 1  # A zero pivot: not positive definite either.
            if status not in WORKSPACE_ERRORS:
                break
        raise SolverError(describe_mumps(status, detail))

    def solve(self, right: Array) -> Array:
        """The solution for one right-hand side, by the last factor."""
        if not self.is_ready:
            raise SolverError("the matrix is singular")
        self.right.array_w[:] = right.ravel()
        self.ksp.getPC().getFactorMatrix().solve(self.right, self.left)
        return self.left.array_r.reshape(right.shape).copy()

    def multiply(self, vector: Array) -> Array:
        """The product with the matrix as it is now."""
        self.right.array_w[:] = vector.ravel()
        self.matrix.mult(self.right, self.left)
        return self.left.array_r.reshape(vector.shape).copy()

    def solve_components(self, right: Array) -> Array:
        """The solutions for three right-hand sides, (nodes, size, 3)."""
        if not self._dense:
            sizes = (self.right.getSizes(), (PETSc.DECIDE, 3))
            self._dense = [PETSc.Mat().createDense(sizes, comm=self.comm) for _ in "bx"]
            for dense in self._dense:
                dense.assemble()
        source, target = self._dense
        source.getDenseArray()[:] = right.reshape(-1, 3)
        self.ksp.getPC().getFactorMatrix().matSolve(source, target)
        return np.array(target.getDenseArray(), order="C").reshape(right.shape)

    def destroy(self) -> None:
        """Free its PETSc objects."""
        for item in (self.ksp, self.matrix, self.right, self.left, *self._dense):
            item.destroy()
