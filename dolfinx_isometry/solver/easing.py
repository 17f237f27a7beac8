"""Definite factors of an indefinite Hessian, made by leaving out some of the compression."""

from typing import Generic

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.solver.system import Iterate, S, Stress, System

# The fractions of the compressive stress that are tried until the matrix is definite. The more it
# keeps, the sooner the steps leave a saddle. 63/64 is tried only on the way back up to 1.
KEPT_COMPRESSION = (1.0, 63 / 64, 15 / 16, 3 / 4, 0.0)
# The places in that list to fall to after one negative pivot, and after several.
AFTER_ONE, AFTER_SEVERAL = 2, 3


class Easing(Generic[S]):
    """Factorises the tangent stiffness with its compressive geometric part scaled down.

    It keeps the largest fraction of that part that recent factorisations found to be definite.

    Args:
        tension: Whether the tension is kept whole, or eased like the compression.

    Attributes:
        has_failed: Whether the last call met an indefinite matrix.
    """

    def __init__(self, system: System[S], tension: bool = True) -> None:
        self.system, self._tension = system, tension
        self.restart()

    def restart(self, index: int = 0) -> None:
        """Make the next factorisation try `KEPT_COMPRESSION[index]` first: 0 is all, -1 none."""
        self._next = index % len(KEPT_COMPRESSION)
        self.has_failed, self._successes = False, 2

    def after_saddle(self) -> None:
        """Take note that the whole Hessian is indefinite."""
        self._next = max(self._next, AFTER_ONE)

    def factorise(self, iterate: Iterate[S], shift: float) -> bool:
        """Make a definite factor, and return whether it has all the stress."""
        system, index = self.system, self._next
        while not system.factorise(
            iterate, shift, Stress(KEPT_COMPRESSION[index], self._tension or not index)
        ):
            if not KEPT_COMPRESSION[index]:
                cause = system.rounding_cause
                raise SolverError(f"rounding has made the matrix indefinite: {cause}")
            index = max(
                index + 1, AFTER_SEVERAL if system.factor.negative_pivots > 1 else AFTER_ONE
            )
        self.has_failed = index > self._next
        # Where trying to keep more fails again and again, only every other factor tries it.
        self._next = index if self.has_failed and self._successes < 2 else max(index - 1, 0)
        self._successes = 0 if self.has_failed else self._successes + 1
        return index == 0
