"""The data that the load factor scales."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.transfer import displacement_at
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.ramps import Ramp, RampLike
from dolfinx_isometry.records import Record, SolutionData
from dolfinx_isometry.solver.system import Parameters

STORED = "loading_"
# Loads that follow a function of t are checked at these times.
SOME_TIMES = (0.2, 0.45, 0.7)


class Ramped:
    """A sum of arrays that each follow a ramp, and the earlier value that `blend` leads from."""

    def __init__(self, parts: Iterable[tuple[RampLike, Any]], earlier: Any = 0.0) -> None:
        self.parts: dict[Ramp, Array] = {}
        for given, value in parts:
            ramp = Ramp.of(given)
            self.parts[ramp] = self.parts.get(ramp, 0.0) + np.asarray(value, dtype=float)
        self.earlier = np.asarray(earlier, dtype=float)

    def __call__(self, parameters: Parameters) -> Array:
        now = sum(parameters.factor(ramp) * value for ramp, value in self.parts.items())
        return now + (1 - parameters.blend) * self.earlier

    def sizes(self, until: float = 1.0) -> Array:
        """A bound on each entry's size up to a load factor, and on how far it is from earlier."""
        sizes = (ramp.peak(until) * np.abs(value) for ramp, value in self.parts.items())
        return sum(sizes, np.abs(self.earlier))


class Loading:
    """All of a plate's `Ramped` data on one mesh, by name.

    Attributes:
        earlier: A solution on this mesh, whose loads the solve leads away from.
        displacement: Its displacement at the cells' nodes.
        supports: Those that lead away from it.
    """

    def __init__(self, cells: Cells, earlier: SolutionData | None) -> None:
        self.cells, self.earlier = cells, earlier if earlier and earlier._loading else None
        self.displacement = displacement_at(self.earlier._cells, cells) if self.earlier else None
        self.supports: list[Any] = []
        self._numbers: dict[str, Ramped] = {}
        self._fields: dict[str, Ramped] = {}
        self._ramps: dict[Ramp, None] = {}

    def numbers(self, name: str, ramp: RampLike, value: Any) -> Ramped:
        """Numbers that are the same on every rank."""
        known = self.earlier._loading["numbers"] if self.earlier and self.earlier._loading else {}
        self._numbers[name] = found = Ramped([(ramp, value)], known.get(name, 0.0))
        self._note(found)
        return found

    def field(self, name: str, parts: Iterable[tuple[RampLike, Array]]) -> Ramped:
        """Values at the nodes of one degree in each cell."""
        self._fields[name] = found = Ramped(parts)
        if self.earlier and self.had(name):
            nodes = lagrange.nodes(lagrange.degree_of(next(iter(found.parts.values())).shape[1]))
            before = self.cells.restored(self.earlier._cells[STORED + name])
            found.earlier = lagrange.evaluate(before, nodes)
        self._note(found)
        return found

    def had(self, name: str) -> bool:
        """Whether the earlier solution had this field."""
        return bool(self.earlier and STORED + name in self.earlier._cells)

    def _note(self, ramped: Ramped) -> None:
        for ramp, value in ramped.parts.items():
            if largest(self.cells.comm, value.any()) > 0:
                self._ramps[ramp] = None

    @property
    def ramps(self) -> list[Ramp]:
        """Those that scale something."""
        return list(self._ramps)

    @property
    def is_history(self) -> bool:
        """Whether anything follows another ramp than t itself."""
        return any(ramp != Ramp() for ramp in self._ramps)

    @property
    def times(self) -> list[float]:
        """Load factors between which the loads are only mixtures of those at them."""
        found = {1.0}
        for ramp in self.ramps:
            found |= {*(SOME_TIMES if ramp.function else ramp.corners), *[0.0] * (ramp(0.0) != 0)}
        return sorted(t for t in found if 0 <= t <= 1)

    def distance(self, t: float) -> float:
        """How far the data at t are from the earlier ones, as a share of their largest sizes."""
        shares = [each.distance(t) for each in self.supports]
        for each in (*self._numbers.values(), *self._fields.values()):
            size = largest(self.cells.comm, each.sizes())
            change = largest(self.cells.comm, np.abs(each(Parameters(t)) - each.earlier))
            shares.append(change / size if size > 0 else 0.0)
        return max(shares)

    def stored(self, parameters: Parameters) -> tuple[Mapping[str, Array], Record]:
        """The values at some parameters: arrays over the cells, and a record."""
        arrays = {
            STORED + name: self.cells.stored(values)
            for name, ramped in self._fields.items()
            if largest(self.cells.comm, (values := ramped(parameters)).any()) > 0
        }
        numbers = {name: ramped(parameters).tolist() for name, ramped in self._numbers.items()}
        return arrays, {"numbers": numbers}
