"""How a plate is to be solved."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plate.dynamics import Dynamics
from dolfinx_isometry.plate.values import count, finite, points_of, positive

METHODS = ("proximal-newton", "proximal-galerkin", "proximal-galerkin-mixed", "gradient-flow")
PATHS = ("stable", "arc-length")
QUANTITIES = ("energy", "displacement", "reactions", "stress", "buckling_factors", "frequencies")
DEFAULT_TOLERANCES = {"residual": 1e-4, "energy": 1e-4}
MOST_LOAD_STEPS = 1_000_000
# Time steps and self-contact aim at this accuracy if none is asked for.
USUAL_ACCURACY = 0.01


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `solve` that steer the solver.

    Attributes:
        method: One of `METHODS`.
        penalty: "auto", or (eta0, eta1) for exactly the paper's discretisation.
        step: τ, used as it is. The solver chooses and adapts it when it is None.
        stop: "residual", or "energy" for the paper's |ΔE|/τ.
        tolerance: For the stopping rule, with a default from `DEFAULT_TOLERANCES`.
        max_iterations: For each load step and penalty stage.
        steps: How many equal load steps to report, or their load factors.
        probes: Points of the sheet at rest whose deformed positions are reported.
        memory_limit: Gigabytes for each node, in place of the memory found to be free.
        petsc_options: For the SNES and its factorisation, without a prefix.
        accuracy: The mesh is refined until the energy, the displacements and the reactions have it.
            A mapping from some of `QUANTITIES` asks for those alone.
        stress_accuracy: The same for the peak stress, away from singular points.
        order: Of an extensible sheet's element. By default 3, or lower on a large mesh.
        max_cells: Where refinement gives up. By default, what memory allows.
        path: "stable" jumps where stable states end. "arc-length" follows unstable ones too.
        buckling, vibration: How many buckling factors and frequencies to find, with their modes.
        dynamics: A motion in time, in place of a path of equilibria.
    """

    method: str = "proximal-newton"
    penalty: str | Sequence[float] = "auto"
    step: float | None = None
    stop: str = "residual"
    tolerance: float | None = None
    max_iterations: int = 1000
    steps: int | Sequence[float] = 1
    probes: Sequence[Sequence[float]] = ()
    memory_limit: float | None = None
    petsc_options: Mapping[str, Any] = field(default_factory=dict)
    accuracy: float | Mapping[str, float] | None = None
    max_cells: int | None = None
    order: int | None = None
    stress_accuracy: float | None = None
    path: str = "stable"
    buckling: int = 0
    vibration: int = 0
    dynamics: Dynamics | None = None

    def __post_init__(self) -> None:
        _check_choice("method", self.method, METHODS)
        _check_choice("stop", self.stop, tuple(DEFAULT_TOLERANCES))
        _check_choice("path", self.path, PATHS)
        for name in ("buckling", "vibration"):
            if finite(name, getattr(self, name)):
                count(name, getattr(self, name))
            object.__setattr__(self, name, int(getattr(self, name)))
        if isinstance(self.penalty, str):
            if self.penalty != "auto":
                raise InputError(f'penalty must be "auto" or [eta0, eta1], not {self.penalty!r}')
        elif finite("penalty", self.penalty, (2,)).min() <= 0:
            raise InputError(f"penalty must be positive, not {self.penalty!r}")
        for name in ("step", "tolerance", "memory_limit"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        # The solver squares it, and divides by that.
        if not 1e-100 <= self.threshold() <= 1e100:
            raise InputError(f"tolerance must be between 1e-100 and 1e100, not {self.tolerance!r}")
        count("max_iterations", self.max_iterations)
        self.load_factors()
        if not isinstance(self.probes, list | tuple | np.ndarray):
            raise InputError(f"probes must be a list of points [x, y], not {self.probes!r}")
        for probe in self.probes:
            if not isinstance(probe, list | tuple | np.ndarray):
                raise InputError(
                    f"a probe must be 2 numbers, or 3 on a shell, not {probe!r}: probes is a list "
                    "of points, such as [[1, 0.5]]"
                )
        if len(self.probes):
            points_of(self.probes, "a probe")
        if not isinstance(self.petsc_options, Mapping):
            raise InputError(f"petsc_options must map names to values: {self.petsc_options!r}")
        if self.stress_accuracy is not None:
            _fraction("stress_accuracy", self.stress_accuracy)
        if isinstance(self.accuracy, Mapping):
            self._read_accuracies(self.accuracy)
        elif self.accuracy is not None:
            if isinstance(self.accuracy, str | list | tuple | set):
                raise InputError(
                    "accuracy must be a number, or a table such as { displacement = 0.001 }, "
                    f"not {self.accuracy!r}"
                )
            _fraction("accuracy", self.accuracy)
        if self.order is not None:
            object.__setattr__(self, "order", count("order", self.order))
            if self.order > 3:
                raise InputError(f"order must be 1, 2 or 3, not {self.order}")
        if self.max_cells is not None:
            object.__setattr__(self, "max_cells", count("max_cells", self.max_cells))
            if not self.refines:
                raise InputError("max_cells limits refinement, so it needs accuracy")

        if not isinstance(self.dynamics, Dynamics | None):
            raise InputError(f"dynamics must be a Dynamics(duration), not {self.dynamics!r}")
        if self.dynamics and (self.buckling or self.vibration or self.path != "stable"):
            raise InputError(
                "dynamics cannot take modes or arc-length, which belong to equilibria: give those "
                "a run of their own"
            )

    def _read_accuracies(self, given: Mapping[str, float]) -> None:
        """Check a table of accuracies, and move its entry for the stress to `stress_accuracy`."""
        if not given:
            raise InputError(
                f"accuracy names nothing: give a number, or some of {', '.join(QUANTITIES)}"
            )
        for name in given:
            if name not in QUANTITIES:
                raise InputError(
                    f"accuracy has no quantity {name!r}: it takes {', '.join(QUANTITIES)}"
                )
        asked = {name: _fraction(f"accuracy.{name}", value) for name, value in given.items()}
        for name, kind in (("buckling_factors", "buckling"), ("frequencies", "vibration")):
            if name in asked and not getattr(self, kind):
                raise InputError(f"accuracy.{name} needs modes: set {kind} to their number")
        stress = asked.pop("stress", self.stress_accuracy)
        if self.stress_accuracy not in (None, stress):
            raise InputError("accuracy.stress and stress_accuracy differ: give only one of them")
        object.__setattr__(self, "stress_accuracy", stress)
        object.__setattr__(self, "accuracy", asked or None)

    def accuracy_of(self, *names: str) -> float | None:
        """Return the smallest error asked of the named quantities, or None if none was.

        With no names, all quantities count except the stress.
        """
        asked = self.accuracy
        if not isinstance(asked, Mapping):
            asked = dict.fromkeys(QUANTITIES, asked or 0.0)
        found = (
            self.stress_accuracy if name == "stress" else asked.get(name)
            for name in names or set(QUANTITIES) - {"stress"}
        )
        return min(filter(None, found), default=None)

    @property
    def refines(self) -> bool:
        """Whether any accuracy is asked for."""
        return bool(self.accuracy or self.stress_accuracy)

    @property
    def aimed_accuracy(self) -> float:
        """The finest accuracy that was asked for, or else `USUAL_ACCURACY`."""
        return self.accuracy_of() or USUAL_ACCURACY

    def changed(self, **changes: Any) -> "Options":
        """A copy for the package's own solves, which may go beyond what users can ask for."""
        other = copy(self)
        vars(other).update(changes)
        return other

    def load_factors(self) -> list[float]:
        """The load factors to report, rising. The run ends at the last."""
        if not isinstance(self.steps, list | tuple | np.ndarray):
            number = count("steps", self.steps)
            if number > MOST_LOAD_STEPS:
                raise InputError(f"steps must be at most {MOST_LOAD_STEPS:,}, not {number:,}")
            return [(index + 1) / number for index in range(number)]
        factors = [float(finite("a load factor in steps", t)) for t in self.steps]
        if not factors or factors[0] < 0 or factors[-1] > 1 or (np.diff(factors) <= 0).any():
            raise InputError(f"steps must be rising load factors from 0 to 1, not {factors}")
        return factors

    def threshold(self) -> float:
        """The tolerance in force."""
        return self.tolerance or DEFAULT_TOLERANCES[self.stop]


def _fraction(name: str, value: Any) -> float:
    if not 0 < (number := float(finite(name, value))) < 1:
        raise InputError(f"{name} must be between 0 and 1, such as 0.005 for 0.5%, not {value!r}")
    return number


def _check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; not {value!r}")
