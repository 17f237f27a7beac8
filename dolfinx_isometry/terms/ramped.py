"""Load data that follow ramps in the load factor t."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.transfer import displacement_at
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.ramps import Ramp, RampLike
from dolfinx_isometry.records import Record, SolutionData
from dolfinx_isometry.solver.system import Parameters

STORED = "loading_"
# A ramp that is a function has no known extremes, so its loads are checked at these values of t.
SOME_TIMES = (0.2, 0.45, 0.7)


class Ramped:
    """A sum of arrays that each follow a ramp.

    The homotopy parameter `blend` takes it from `earlier`, its value in the solution that the solve
    starts from, to that sum.
    """

    def __init__(
        self, parts: Iterable[tuple[RampLike, ArrayLike]], earlier: ArrayLike = 0.0
    ) -> None:
        self.parts: dict[Ramp, Array] = {}
        for given, value in parts:
            ramp = Ramp.of(given)
            self.parts[ramp] = self.parts.get(ramp, 0.0) + np.asarray(value, dtype=float)
        self.earlier = np.asarray(earlier, dtype=float)

    def __call__(self, parameters: Parameters) -> Array:
        now = sum(parameters.factor(ramp) * value for ramp, value in self.parts.items())
        return now + (1 - parameters.blend) * self.earlier

    def sizes(self, until: float = 1.0) -> Array:
        """Return a bound on each entry, and on its change from `earlier`, up to a load factor."""
        sizes = (ramp.peak(until) * np.abs(value) for ramp, value in self.parts.items())
        return sum(sizes, np.abs(self.earlier))


class Loading:
    """All of a plate's `Ramped` data on one mesh, by name.

    Attributes:
        earlier: The solution on this mesh that the solve starts from, if it stored its loads.
        displacement: That solution's displacement at the cells' nodes.
        support_distances: `Support.distance` of each support that starts from that displacement.
    """

    def __init__(self, cells: Cells, earlier: SolutionData | None) -> None:
        self.cells, self.earlier = cells, earlier if earlier and earlier._loading else None
        self.displacement = displacement_at(self.earlier._cells, cells) if self.earlier else None
        self.support_distances: list[Callable[[float], float]] = []
        self._numbers: dict[str, Ramped] = {}
        self._fields: dict[str, Ramped] = {}
        self._ramps: dict[Ramp, None] = {}

    def numbers(self, name: str, ramp: RampLike, value: ArrayLike) -> Ramped:
        """Register and return ramped numbers that are the same on every rank."""
        known = self.earlier._loading["numbers"] if self.earlier and self.earlier._loading else {}
        self._numbers[name] = found = Ramped([(ramp, value)], known.get(name, 0.0))
        self._note(found)
        return found

    def field(self, name: str, parts: Iterable[tuple[RampLike, Array]]) -> Ramped:
        """Register and return a ramped field, from its parts' nodal values in each cell."""
        self._fields[name] = found = Ramped(parts)
        if self.earlier and self.had(name):
            nodes = lagrange.nodes(lagrange.degree_of(next(iter(found.parts.values())).shape[1]))
            before = self.cells.restored(self.earlier._cells[STORED + name])
            found.earlier = lagrange.evaluate(before, nodes)
        self._note(found)
        return found

    def had(self, name: str) -> bool:
        """Return whether the earlier solution had this field."""
        return bool(self.earlier and STORED + name in self.earlier._cells)

    def _note(self, ramped: Ramped) -> None:
        for ramp, value in ramped.parts.items():
            if largest(self.cells.comm, value.any()) > 0:
                self._ramps[ramp] = None

    @property
    def ramps(self) -> list[Ramp]:
        """The ramps that scale some data other than zero."""
        return list(self._ramps)

    @property
    def is_history(self) -> bool:
        """Whether any load follows a ramp other than the proportional one."""
        return any(ramp != Ramp() for ramp in self._ramps)

    @property
    def times(self) -> list[float]:
        """The load factors at which to check the loads, which are linear in between."""
        found = {1.0}
        for ramp in self.ramps:
            found |= {*(SOME_TIMES if ramp.function else ramp.corners), *[0.0] * (ramp(0.0) != 0)}
        return sorted(t for t in found if 0 <= t <= 1)

    def distance(self, t: float) -> float:
        """Return the largest change of any datum from `earlier` to t, relative to its size."""
        shares = [distance(t) for distance in self.support_distances]
        for each in (*self._numbers.values(), *self._fields.values()):
            size = largest(self.cells.comm, each.sizes())
            change = largest(self.cells.comm, np.abs(each(Parameters(t)) - each.earlier))
            shares.append(change / size if size > 0 else 0.0)
        return max(shares)

    def stored(self, parameters: Parameters) -> tuple[Mapping[str, Array], Record]:
        """Return the loads at some parameters for storing: the cellwise arrays and the numbers."""
        arrays = {
            STORED + name: self.cells.stored(values)
            for name, ramped in self._fields.items()
            if largest(self.cells.comm, (values := ramped(parameters)).any()) > 0
        }
        numbers = {name: ramped(parameters).tolist() for name, ramped in self._numbers.items()}
        return arrays, {"numbers": numbers}
