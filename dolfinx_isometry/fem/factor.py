"""The Cholesky factor of a distributed symmetric matrix, by MUMPS, with its inertia."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager

from petsc4py import PETSc

import numpy as np

from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem.reasons import describe_mumps, describe_petsc, translated_errors
from dolfinx_isometry.parallel import Array

# These values of MUMPS's INFOG(1) mean that a larger workspace may succeed.
WORKSPACE_ERRORS = (-8, -9, -14, -15, -17, -20)
# METIS takes longer than it saves while the unknowns times the block size are below the first
# limit. It runs on one rank, so on several ranks the second limit holds.
METIS_FROM, METIS_FROM_IN_PARALLEL = 500_000, 2_000_000
# Above this many unknowns in blocks of up to three, PORD's ordering gives a cheaper factor than
# AMD's. It costs about one factorisation, so a matrix changes to it only after PORD_AFTER of them.
# Such blocks count as single unknowns for METIS's limits.
PORD_FROM, PORD_AFTER = 10_000, 4
# These are the orderings' codes in MUMPS's ICNTL(7).
AMD, PORD, METIS = 0, 4, 5
# Each retry more than doubles the extra workspace. The cap, in per cent, stops it running away.
WORKSPACE_RETRIES = 6
MOST_WORKSPACE = 5000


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
    """A symmetric matrix and the KSP that factorises it. `destroy` frees both.

    Args:
        prefix, options: The prefix and the user's entries for PETSc's options database.
        group: The number of consecutive unknowns that share a sparsity pattern, if that is more
            than the matrix's block size.

    Attributes:
        negative_pivots: Their number in the last factor.
        is_ready: Whether there is a factor to solve with. A pivot of zero leaves none.
    """

    def __init__(
        self, matrix: PETSc.Mat, prefix: str, options: Mapping[str, object], group: int = 1
    ) -> None:
        self.matrix, self.prefix, self.options = matrix, prefix, options
        self.comm, self.size = matrix.comm.tompi4py(), matrix.getBlockSize()
        self._group = max(group, self.size)
        self.used_options: set[str] = set()
        self.factorisations, self.negative_pivots, self.is_ready = 0, 0, False
        self._widened = self._new_pattern = False
        self._made = 0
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
        """Return a context in which PETSc sees the user's options, over the defaults."""
        ours = {
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
            # Without this the count of negative pivots is wrong on several ranks.
            "mat_mumps_icntl_13": 1,
            # Order the graph of nodes and not of unknowns.
            "mat_mumps_icntl_15": -self._group if self._group > 1 else 0,
            "mat_mumps_icntl_7": self._ordering(),
            "mat_mumps_icntl_8": 0,
        }
        return scoped_options(
            self.prefix, {**ours, **(defaults or {})}, self.options, self.used_options
        )

    def _ordering(self) -> int:
        count, size = self.right.getSize(), self.size if self.size > 3 else 1
        if size * count >= (METIS_FROM if self.comm.size == 1 else METIS_FROM_IN_PARALLEL):
            return METIS
        return PORD if size == 1 and count > PORD_FROM and self._made > PORD_AFTER else AMD

    def check_options(self) -> None:
        """Refuse options that would choose another factorisation."""
        pc = self.ksp.getPC()
        if pc.getType() != "cholesky" or pc.getFactorSolverType() != "mumps":
            raise InputError(
                "the PETSc options must keep pc_type cholesky with MUMPS, "
                "because the solver needs its count of negative pivots"
            )

    def assign(self, *terms: tuple[float, PETSc.Mat], same_pattern: bool = True) -> None:
        """Set the matrix to a sum of multiples of others, and widen its pattern if they need that.

        Args:
            same_pattern: Whether they all have the pattern that the matrix began with.
        """
        matrix, Structure = self.matrix, PETSc.Mat.Structure
        self._widened |= not same_pattern
        structure = Structure.SAME_NONZERO_PATTERN
        if self._widened:
            structure = Structure.DIFFERENT_NONZERO_PATTERN
        elif matrix.getType() == "mpisbaij" and self.size > 1:
            # With the same pattern, PETSc 3.25 adds only some of such a matrix's entries.
            structure = Structure.SUBSET_NONZERO_PATTERN
        before = matrix.getInfo()["nz_used"]
        matrix.zeroEntries()
        for multiple, other in terms:
            matrix.axpy(multiple, other, structure)
        self._new_pattern |= matrix.getInfo()["nz_used"] != before

    def factorise(self) -> int:
        """Factorise the matrix as it is now, and return the number of negative pivots."""
        self.matrix.assemble()
        # MUMPS then skips pivoting, and still counts negative pivots.
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        pc = self.ksp.getPC()
        ordering, self._made = self._ordering(), self._made + 1
        # PETSc does not see that the old analysis no longer holds.
        if self._new_pattern or self._ordering() != ordering:
            self.forget()
            self._new_pattern = False
        for _ in range(WORKSPACE_RETRIES):
            self.factorisations += 1
            pc.setReusePreconditioner(False)
            with translated_errors(), self.scoped_options():
                pc.setUp()
            # The factor must outlive changes to the matrix.
            pc.setReusePreconditioner(True)
            factor = pc.getFactorMatrix()
            status = factor.getMumpsInfog(1)
            self.is_ready = status >= 0
            if self.is_ready:
                self.negative_pivots = factor.getMumpsInfog(12)
                return self.negative_pivots
            detail = factor.getMumpsInfog(2)
            if status in WORKSPACE_ERRORS:
                room = 2 * max(factor.getMumpsIcntl(14), 0) + 40
                self.options = {**self.options, "mat_mumps_icntl_14": min(room, MOST_WORKSPACE)}
            # PETSc will not use a failed factor again, so start the preconditioner afresh.
            self.forget()
            if status == -10:
                self.negative_pivots = 1
                return 1  # A zero pivot: not positive definite either.
            if status not in WORKSPACE_ERRORS:
                break
        raise SolverError(describe_mumps(status, detail))

    def forget(self) -> None:
        """Free the factor and its analysis, which the next factorisation makes anew."""
        self.ksp.getPC().setType("none")
        self.configure(self.ksp)
        self.is_ready = False

    def solve(self, right: Array) -> Array:
        """Return the solution for one right-hand side, using the last factorisation."""
        if not self.is_ready:
            raise SolverError("the matrix is singular")
        self.right.array_w[:] = right.ravel()
        self.ksp.getPC().getFactorMatrix().solve(self.right, self.left)
        return self.left.array_r.reshape(right.shape).copy()

    def multiply(self, vector: Array, matrix: PETSc.Mat | None = None) -> Array:
        """Return the matrix as it is now, or another of its size, times a vector."""
        self.right.array_w[:] = vector.ravel()
        (matrix or self.matrix).mult(self.right, self.left)
        return self.left.array_r.reshape(vector.shape).copy()

    def solve_components(self, right: Array) -> Array:
        """Return the solutions for three right-hand sides at once, (nodes, size, 3)."""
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
        """Free the matrix, the KSP and the work vectors."""
        for item in (self.ksp, self.matrix, self.right, self.left, *self._dense):
            item.destroy()
