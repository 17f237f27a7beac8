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

# The error of a mode, and of one whose eigenvalue alone is wanted. That is a Rayleigh quotient,
# whose error is the square of this.
MODE_TOLERANCE, ROUGH_TOLERANCE = 1e-8, 1e-4
# Arnoldi's method gets a restart for each eigenvalue, up to FEW_RESTARTS, before the shift is moved
# nearer. After MOST_SHIFTS it gets MANY_RESTARTS. SPARE_VECTORS enlarge its basis, for clusters.
FEW_RESTARTS, MOST_SHIFTS, MANY_RESTARTS, SPARE_VECTORS = 6, 2, 200, 20
# A shift stops this share short of a guess at the first eigenvalue, or of a Ritz value.
GUESS_GAP, RITZ_GAP = 0.02, 0.002
# The count is checked this far above the last eigenvalue, which is clear of rounding.
MARGIN = 1e-3
# Each round finds at least one more copy of every repeated eigenvalue.
MOST_ROUNDS = 20
# An eigenvalue beyond this is an infinite one, with rounding. The lowest should be of order 1.
LARGEST = 1e24


@dataclass(frozen=True, eq=False)
class Pair:
    """An eigenvalue, and its vector over the owned unknowns, with x·W x = 1."""

    value: float
    vector: Array


class Pencil:
    """The eigenproblem K x = λ W x. It overwrites the system's matrix.

    Args:
        rough: Whether only the eigenvalues are wanted, and not accurate or complete modes.
        factorised: Whether the system holds a definite factor of K.
    """

    def __init__(
        self,
        system: System[S],
        stiffness: PETSc.Mat,
        weight: PETSc.Mat,
        rough: bool = False,
        factorised: bool = False,
    ) -> None:
        self.system, self.stiffness, self.weight, self.rough = system, stiffness, weight, rough
        self._shift: float | None = 0.0 if factorised else None
        self._counts = {0.0: 0} if factorised else {}
        self._random = np.random.default_rng(system.comm.rank)

    def times(self, matrix: PETSc.Mat, vector: Array) -> Array:
        """Return the product of K or W with a vector."""
        return self.system.factor.multiply(vector, matrix)

    def square(self, matrix: PETSc.Mat, vector: Array) -> float:
        """Return the quadratic form x·K x or x·W x."""
        return dot(self.system.comm, vector, self.times(matrix, vector))

    def factorise(self, shift: float) -> None:
        """Leave the factor of K − shift·W in the system."""
        if self._shift != shift:
            raise_if_interrupted(self.system.comm)
            self.system.factor.assign((1.0, self.stiffness), (-shift, self.weight))
            self._shift, self._counts[shift] = shift, self.system.factor.factorise()

    def count(self, shift: float) -> int:
        """Return the number of eigenvalues below a shift."""
        if shift not in self._counts:
            self.factorise(shift)
        return self._counts[shift]

    def lowest(
        self,
        wanted: int,
        floor: float,
        limit: float,
        counts: Callable[[Pair], bool],
        expected: float = np.inf,
    ) -> tuple[list[Pair], list[Pair]]:
        """Return the `wanted` lowest eigenpairs below a limit, and any that tie with the last.

        The search is repeated, with the known modes deflated, until the inertia at the last
        eigenvalue shows that none is missing.

        Args:
            floor: A shift at which the matrix is definite.
            counts: Says whether a pair counts towards `wanted`.
            expected: A guess at the first eigenvalue.

        Returns:
            The pairs that count, and the others, each in rising order.
        """
        found: list[Pair] = []
        kept: list[Pair] = []
        shift = self._nearer(floor, expected, GUESS_GAP) if expected < limit else floor
        needed, bound, moves = min(wanted, self._finite_count()), limit, 0
        for _ in range(MOST_ROUNDS + wanted):
            if needed > 0:
                restarts = min(needed, FEW_RESTARTS) if moves < MOST_SHIFTS else MANY_RESTARTS
                new, first = self._arnoldi(shift, needed, found, restarts)
                found = sorted(found + new, key=lambda pair: pair.value)
                kept = sorted([*kept, *filter(counts, new)], key=lambda pair: pair.value)
                if first is not None:
                    if moves == MOST_SHIFTS:
                        break
                    first, needed = found[0].value if found else first, needed - len(new)
                    if np.isfinite(limit) and (found or not first < limit):
                        needed = min(needed, self._missing(limit, found))
                    if needed > 0 or len(kept) < wanted and self._missing(limit, found) > 0:
                        shift, moves = self._nearer(shift, min(first, limit), RITZ_GAP), moves + 1
                        needed = max(needed, 1)
                        continue
            if needed <= 0 or not any(pair.value < bound for pair in new):
                found = [pair for pair in found if pair.value < bound]
                return [p for p in found if p in kept], [p for p in found if p not in kept]
            if len(kept) < wanted:
                # Those that do not count may be many, so the number asked for doubles.
                needed = min(wanted - 2 * len(kept) + len(found), self._missing(limit, found))
            else:
                last = kept[wanted - 1].value
                bound = min(last + (margin := MARGIN * (last - floor)), limit)
                needed = self._missing(min(last - margin, limit) if self.rough else bound, found)
        raise SolverError("the eigenvalues did not converge")

    def _missing(self, bound: float, found: list[Pair]) -> int:
        """Return the number of eigenvalues below a bound that have not been found."""
        there = self.count(bound) if np.isfinite(bound) else self._finite_count()
        return there - sum(pair.value < bound for pair in found)

    def _finite_count(self) -> int:
        """Return the number of unknowns with a weight, which bounds the finite eigenvalues."""
        self.weight.getDiagonal(diagonal := self.system.factor.left)
        return int(total(self.system.comm, diagonal.array_r > 0))

    def _nearer(self, shift: float, first: float, gap: float) -> float:
        """Return a shift just below `first`, an estimate of the lowest eigenvalue.

        It lies `gap` of the way back to the old shift, or further until K − shift·W is definite.
        """
        if not shift < first < np.inf:
            return shift
        for _ in range(MOST_ROUNDS):
            if not self.count(nearer := first - gap * (first - shift)):
                return nearer
            first, gap = nearer, min(8 * gap, 0.75)
        return shift

    def _start(self) -> Array:
        """Return the response to random forces, which differ each time."""
        noise = self._random.standard_normal(self.weight.getLocalSize()[0])
        return self.system.solve(self.times(self.weight, noise))

    def _arnoldi(
        self, shift: float, wanted: int, known: list[Pair], restarts: int
    ) -> tuple[list[Pair], float | None]:
        """Return the lowest eigenpairs besides the known ones, and an estimate or None.

        If fewer than `wanted` converged, the estimate is the Ritz value of the lowest eigenvalue.
        """
        system, room = self.system, self.weight.getSize()[0] - len(known)
        self.factorise(shift)
        largest: list[float] = []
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
            solver.setDimensions(wanted, min(2 * wanted + SPARE_VECTORS // (1 + self.rough), room))
            solver.setTolerances(ROUGH_TOLERANCE if self.rough else MODE_TOLERANCE, restarts)
            solver.setMonitor(lambda _, __, ___, values, errors: largest.append(values[0].real))
            solver.setInitialSpace(vectors[0])
            solver.setDeflationSpace(vectors[1:])
            solver.solve()
            schur = solver.getInvariantSubspace() if solver.getConverged() else []
            for vector in schur:
                stack.callback(vector.destroy)
            pairs = self._separated([each.array_r.copy() for each in schur], known)
        if len(schur) >= wanted:
            return pairs, None
        return pairs, shift + 1 / largest[-1] if largest[-1] > 0 else np.inf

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
