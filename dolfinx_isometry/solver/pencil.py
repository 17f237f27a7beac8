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

# The error of a mode. Its eigenvalue is a Rayleigh quotient, whose error is the square of this.
MODE_TOLERANCE = 1e-8
# Arnoldi's method gets FEW_RESTARTS before the shift is moved nearer, which costs factorisations,
# and MANY_RESTARTS after. SPARE_VECTORS enlarge its basis, for clustered eigenvalues.
FEW_RESTARTS, MANY_RESTARTS, SPARE_VECTORS = 6, 200, 20
# The count is checked this far above the last eigenvalue, which is clear of rounding.
MARGIN = 1e-3
# Each round finds at least one more copy of every repeated eigenvalue.
MOST_ROUNDS = 20
# Nine bisections put the shift within 1% of the first eigenvalue, which separates a cluster.
BISECTIONS = 9
# An eigenvalue beyond this is an infinite one, with rounding. The lowest should be of order 1.
LARGEST = 1e24


@dataclass(frozen=True, eq=False)
class Pair:
    """An eigenvalue, and its vector over the owned unknowns, with x·W x = 1."""

    value: float
    vector: Array


class Pencil:
    """The eigenproblem K x = λ W x. It overwrites the system's matrix."""

    def __init__(self, system: System[S], stiffness: PETSc.Mat, weight: PETSc.Mat) -> None:
        self.system, self.stiffness, self.weight = system, stiffness, weight
        self._factorised: tuple[float, int] | None = None
        self._random = np.random.default_rng(system.comm.rank)

    def times(self, matrix: PETSc.Mat, vector: Array) -> Array:
        """Return the product of K or W with a vector."""
        return self.system.factor.multiply(vector, matrix)

    def square(self, matrix: PETSc.Mat, vector: Array) -> float:
        """Return the quadratic form x·K x or x·W x."""
        return dot(self.system.comm, vector, self.times(matrix, vector))

    def count(self, shift: float) -> int:
        """Factorise K − shift·W, and return the number of eigenvalues below the shift."""
        if self._factorised is None or self._factorised[0] != shift:
            raise_if_interrupted(self.system.comm)
            self.system.factor.assign((1.0, self.stiffness), (-shift, self.weight))
            self._factorised = shift, self.system.factor.factorise()
        return self._factorised[1]

    def lowest(
        self, wanted: int, floor: float, limit: float, counts: Callable[[Pair], bool]
    ) -> tuple[list[Pair], list[Pair]]:
        """Return the `wanted` lowest eigenpairs below a limit, and any that tie with the last.

        The search is repeated, with the known modes deflated, until the inertia at the last
        eigenvalue shows that none is missing.

        Args:
            floor: A shift at which the matrix is definite.
            counts: Says whether a pair counts towards `wanted`.

        Returns:
            The pairs that count, and the others, each in rising order.
        """
        found: list[Pair] = []
        kept: list[Pair] = []
        available = self.count(limit) if np.isfinite(limit) else self._finite_count()
        shift, restarts, needed, bound = floor, FEW_RESTARTS, min(wanted, available), limit
        for _ in range(MOST_ROUNDS + wanted):
            if needed > 0:
                new, converged = self._arnoldi(shift, needed, found, restarts)
                if not converged and restarts == MANY_RESTARTS:
                    break
                found = sorted(found + new, key=lambda pair: pair.value)
                kept += filter(counts, new)
                kept.sort(key=lambda pair: pair.value)
                if not converged:
                    shift, restarts = self._nearer_shift(floor, found, limit), MANY_RESTARTS
                    needed = max(needed - len(new), 1)
                    continue
            if needed <= 0 or not any(pair.value < bound for pair in new):
                found = [pair for pair in found if pair.value < bound]
                return [p for p in found if p in kept], [p for p in found if p not in kept]
            if len(kept) < wanted:
                # Those that do not count may be many, so the number asked for doubles.
                needed = min(wanted - 2 * len(kept) + len(found), available - len(found))
            else:
                last = kept[wanted - 1].value
                bound = min(last + MARGIN * (last - floor), limit)
                needed = self.count(bound) - sum(pair.value < bound for pair in found)
        raise SolverError("the eigenvalues did not converge")

    def _finite_count(self) -> int:
        """Return the number of unknowns with a weight, which bounds the finite eigenvalues."""
        self.weight.getDiagonal(diagonal := self.system.factor.left)
        return int(total(self.system.comm, diagonal.array_r > 0))

    def _nearer_shift(self, floor: float, found: list[Pair], limit: float) -> float:
        """Return a shift just below the first eigenvalue."""
        if not np.isfinite(high := found[0].value if found else limit):
            high = self._separated([self._start()], [])[0].value
        while self.count(low := floor + (high - floor) / 4):
            high = low
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if self.count(middle) else (middle, high)
        return low - MARGIN * (low - floor)

    def _start(self) -> Array:
        """Return the response to random forces, which differ each time."""
        noise = self._random.standard_normal(self.weight.getLocalSize()[0])
        return self.system.solve(self.times(self.weight, noise))

    def _arnoldi(
        self, shift: float, wanted: int, known: list[Pair], restarts: int
    ) -> tuple[list[Pair], bool]:
        """Return the lowest pairs besides the known ones, and whether enough converged."""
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
            solver.setTolerances(MODE_TOLERANCE, restarts)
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
        """Return the eigenpairs of Schur vectors, by Gram-Schmidt in the product with W."""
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
