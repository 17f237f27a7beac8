"""The lowest eigenpairs of K x = λ W x, by SLEPc, with their count checked by inertia.

W may be singular or indefinite. With a shift σ at which K − σW is definite, the wanted λ give the
largest 1/(λ − σ) of W against K − σW, whose Cholesky factor the system's own solver makes.
Arnoldi's method finds them. Lanczos's needs that matrix as an inner product, which rounding spoils
on a thin sheet with a rigid motion.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from petsc4py import PETSc

import numpy as np
from slepc4py import SLEPc

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.interrupts import raise_if_interrupted
from dolfinx_isometry.parallel import Array, dot, total
from dolfinx_isometry.solver.stability import eigensolver
from dolfinx_isometry.solver.system import S, System

# Of a mode. Its eigenvalue is a Rayleigh quotient, whose error is the square of that.
TOLERANCE = 1e-8
# Restarts before the shift is moved nearer, and after.
FEW_RESTARTS, MANY_RESTARTS, SPARE_VECTORS = 6, 200, 20
# The count is checked this far above the last eigenvalue, which is clear of rounding.
MARGIN = 1e-3
# Each round finds at least one more copy of every repeated eigenvalue.
MOST_ROUNDS = 20
# These bring the shift within 1% of the first eigenvalue, which parts a shell's cluster.
BISECTIONS = 9
# An eigenvalue beyond this is an infinite one, with rounding. The lowest should be of order 1.
LARGEST = 1e24
SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


@dataclass(frozen=True, eq=False)
class Pair:
    """An eigenvalue, and its vector over the owned unknowns, with x·W x = 1."""

    value: float
    vector: Array


class Pencil:
    """Two matrices with the pattern of the system's own, which it overwrites and factorises."""

    def __init__(self, system: System[S], stiffness: PETSc.Mat, weight: PETSc.Mat) -> None:
        self.system, self.stiffness, self.weight = system, stiffness, weight
        self._factorised: tuple[float, int] | None = None
        self._random = np.random.default_rng(system.comm.rank)

    def times(self, matrix: PETSc.Mat, vector: Array) -> Array:
        """The product of one of the two and a vector."""
        factor = self.system.factor
        factor.right.array_w[:] = vector
        matrix.mult(factor.right, factor.left)
        return factor.left.array_r.copy()

    def square(self, matrix: PETSc.Mat, vector: Array) -> float:
        """Its quadratic form."""
        return dot(self.system.comm, vector, self.times(matrix, vector))

    def count(self, shift: float) -> int:
        """Factorise K − shift·W, whose negative pivots count the eigenvalues that it has passed."""
        if self._factorised is None or self._factorised[0] != shift:
            raise_if_interrupted(self.system.comm)
            self.stiffness.copy(matrix := self.system.factor.matrix, SAME_PATTERN)
            matrix.axpy(-shift, self.weight, SAME_PATTERN)
            self._factorised = shift, self.system.factor.factorise()
        return self._factorised[1]

    def lowest(
        self, wanted: int, floor: float, limit: float, counts: Callable[[Pair], bool]
    ) -> tuple[list[Pair], list[Pair]]:
        """All pairs below a limit up to the wanted number and a margin, rising.

        Args:
            floor: A shift at which the matrix is definite.
            counts: Whether a pair is one of that number.

        Returns:
            Those that count, and the others.
        """
        found: list[Pair] = []
        kept: list[Pair] = []
        there_are = self.count(limit) if np.isfinite(limit) else self._weighty()
        shift, restarts, needed, bound = floor, FEW_RESTARTS, min(wanted, there_are), limit
        for _ in range(MOST_ROUNDS + wanted):
            if needed > 0:
                new, converged = self._arnoldi(shift, needed, found, restarts)
                if not converged and restarts == MANY_RESTARTS:
                    break
                found = sorted(found + new, key=lambda pair: pair.value)
                kept += filter(counts, new)
                kept.sort(key=lambda pair: pair.value)
                if not converged:
                    shift, restarts = self._nearer(floor, found, limit), MANY_RESTARTS
                    needed = max(needed - len(new), 1)
                    continue
            if needed <= 0 or not any(pair.value < bound for pair in new):
                found = [pair for pair in found if pair.value < bound]
                return [p for p in found if p in kept], [p for p in found if p not in kept]
            if len(kept) < wanted:
                # Those that do not count may be many, so the number asked for doubles.
                needed = min(wanted - 2 * len(kept) + len(found), there_are - len(found))
            else:
                last = kept[wanted - 1].value
                bound = min(last + MARGIN * (last - floor), limit)
                needed = self.count(bound) - sum(pair.value < bound for pair in found)
        raise SolverError("the eigenvalues did not converge")

    def _weighty(self) -> int:
        """How many unknowns have a weight."""
        self.weight.getDiagonal(diagonal := self.system.factor.left)
        return int(total(self.system.comm, diagonal.array_r > 0))

    def _nearer(self, floor: float, found: list[Pair], limit: float) -> float:
        """A shift just below the first eigenvalue."""
        if not np.isfinite(high := found[0].value if found else limit):
            high = self._separated([self._start()], [])[0].value
        while self.count(low := floor + (high - floor) / 4):
            high = low
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if self.count(middle) else (middle, high)
        return low - MARGIN * (low - floor)

    def _start(self) -> Array:
        """The response to random forces, which differ each time."""
        noise = self._random.standard_normal(self.weight.getLocalSize()[0])
        return self.system.solve(self.times(self.weight, noise))

    def _arnoldi(
        self, shift: float, wanted: int, known: list[Pair], restarts: int
    ) -> tuple[list[Pair], bool]:
        """The lowest pairs besides those that are known, and whether as many converged."""
        system, room = self.system, self.weight.getSize()[0] - len(known)
        self.count(shift)
        with ExitStack() as stack:
            shape = self.weight.getLocalSize()[:1]
            solver = stack.enter_context(
                eigensolver(system, self.weight, system.factor.matrix, shape)
            )
            vectors = []
            for values in (self._start(), *(pair.vector for pair in known)):
                vectors.append(vector := self.weight.createVecRight())
                stack.callback(vector.destroy)
                vector.array_w[:] = values
            solver.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
            solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
            solver.setDimensions(wanted, min(2 * wanted + SPARE_VECTORS, room))
            solver.setTolerances(TOLERANCE, restarts)
            solver.setInitialSpace(vectors[0])
            solver.setDeflationSpace(vectors[1:])
            solver.solve()
            schur = solver.getInvariantSubspace() if solver.getConverged() else []
            for vector in schur:
                stack.callback(vector.destroy)
            return self._separated([each.array_r.copy() for each in schur], known), len(
                schur
            ) >= wanted

    def _separated(self, vectors: list[Array], known: list[Pair]) -> list[Pair]:
        """The pairs of Schur vectors, by making each W-orthogonal to those before it."""
        comm, pairs = self.system.comm, []
        before = [(each.vector, self.times(self.weight, each.vector)) for each in known]
        for vector in vectors:
            for other, weights in before:
                vector -= dot(comm, weights, vector) / dot(comm, weights, other) * other
            weights = self.times(self.weight, vector)
            if weight := dot(comm, weights, vector):
                before.append((vector, weights))
            # The others have no weight, or belong to the reversed load.
            if weight > abs(stiffness := self.square(self.stiffness, vector)) / LARGEST:
                pairs.append(Pair(stiffness / weight, vector / np.sqrt(weight)))
        return pairs
