"""A deformation, in the same form for every kinematics."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_isometry.fem.kernels import Cellwise
from dolfinx_isometry.parallel import Array

_POSE = ("coefficients", "frames", "turned")


@dataclass(frozen=True)
class State:
    """A deformation on the owned cells. No entry depends on the order of a cell's vertices.

    Attributes:
        coefficients: The displacement's Taylor coefficients, (cells, 6, 3).
        frames: The rotations nearest to the barycentres' ∇y, (cells, 3, 3).
        turned: The sum of each cell's turns, in its own frame, (cells, 3).
        extras: What terms carry along, under the names that it is stored by. All are densities,
            which a finer cell can take from its parent.
    """

    coefficients: Array
    frames: Array
    turned: Array
    extras: Mapping[str, Array]

    @staticmethod
    def flat(count: int) -> State:
        frames = np.tile(np.eye(3), (count, 1, 1))
        return State(np.zeros((count, 6, 3)), frames, np.zeros((count, 3)), {})

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array], prefix: str = "") -> State:
        own = {
            name.removeprefix(prefix): np.ascontiguousarray(array)
            for name, array in arrays.items()
            if name.startswith(prefix)
        }
        coefficients, frames, turned = (own.pop(name) for name in _POSE)
        return State(coefficients, frames, turned, own)

    def arrays(self, prefix: str = "") -> dict[str, Array]:
        named = {name: getattr(self, name) for name in _POSE} | dict(self.extras)
        return {prefix + name: array for name, array in named.items()}

    def data(self) -> dict[str, Any]:
        """What a `Displacement` reads."""
        return {name: Cellwise(getattr(self, name)) for name in _POSE}

    def stepping(self, start: Array, change: Array, end: Array) -> State:
        """The state with a step in the coefficients: its change to first order, and its end."""
        return self.carrying({"start": start, "change": change, "end": end})

    def step_data(self) -> dict[str, Any]:
        """That step, or else one of no length from here."""
        if "change" not in self.extras:
            here = Cellwise(self.coefficients)
            return {"start": here, "change": np.zeros((6, 3)), "end": here}
        return {name: Cellwise(self.extras[name]) for name in ("start", "change", "end")}

    def carrying(self, extras: Mapping[str, Array] | None = None) -> State:
        """The bare state, with some of its extras replaced."""
        return State(self.coefficients, self.frames, self.turned, {**self.extras, **(extras or {})})
