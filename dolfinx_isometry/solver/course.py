"""Where a solve stands: all that it needs to go on, in this process or in another."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.problem import Penalty
from dolfinx_isometry.io.schema import FORMAT
from dolfinx_isometry.solution import Iteration, Snapshot

STATES = ("current", "base", "earlier", "fallback")
MEMORY = "memory_"


@dataclass(frozen=True)
class Stage:
    """A finished penalty stage. Its energies are over D.

    Attributes:
        strain, stretch: The strain and the ratio of its `Stretch`.
        tight: Whether it was aimed at the Gauss share.
    """

    penalty: Penalty
    energy: float
    bending: float
    gauss_share: float
    cell_angle: float
    strain: float
    stretch: float
    tight: bool


@dataclass
class Course:
    """The load path and the penalty stages so far.

    Attributes:
        current: The latest iterate, at load factor `t`.
        base, earlier: The last two states on the load path, at `reached` and `before`.
        fallback: The last finished penalty stage.
        increment: The next load step's size.
        spent: Iterations on the present load and penalty.
        settled: Whether the latest iterate met the stopping rule.
        confirming: Whether the state has been found stable, and is having its last iteration.
        memory: What the method would otherwise forget: numbers, and arrays over the cells.
        stages: The penalty stages finished at `t`. It is empty while on the load path.
        tight: Whether the present penalty is aimed at the Gauss share.
        closing: Whether the present penalty is the last at `t`.
        notes: Warnings about this load step.
    """

    current: State
    base: State
    earlier: State
    fallback: State
    penalty: Penalty
    increment: float
    t: float = 0.0
    reached: float = 0.0
    before: float = 0.0
    solving: bool = False
    spent: int = 0
    settled: bool = False
    tight: bool = False
    closing: bool = False
    confirming: bool = False
    memory: dict[str, Any] = field(default_factory=dict)
    stages: list[Stage] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    steps: list[dict[str, Any]] = field(default_factory=list)
    history: list[Iteration] = field(default_factory=list)

    def start_solve(self, t: float, penalty: Penalty, state: State) -> None:
        self.t, self.penalty, self.current = t, penalty, state
        self.solving, self.spent, self.memory = True, 0, {}
        self.settled = self.confirming = False

    def snapshot(self) -> Snapshot:
        cells = {}
        for name in STATES:
            cells.update(getattr(self, name).arrays(f"{name}_"))
        record = {e.name: getattr(self, e.name) for e in fields(self) if e.name not in STATES}
        arrays = {name: v for name, v in self.memory.items() if isinstance(v, np.ndarray)}
        cells.update({MEMORY + name: array for name, array in arrays.items()})
        record["memory"] = {name: v for name, v in self.memory.items() if name not in arrays}
        record["stages"] = [asdict(stage) for stage in self.stages]
        record["history"] = [asdict(row) for row in self.history]
        copies = {"notes": list(self.notes), "steps": list(self.steps)}
        return Snapshot(cells, {**record, **copies, "format": FORMAT})

    @classmethod
    def resume(cls, snapshot: Snapshot) -> Course:
        record = {name: value for name, value in snapshot.record.items() if name != "format"}
        record["penalty"] = tuple(record["penalty"])
        record["notes"], record["steps"] = list(record["notes"]), list(record["steps"])
        record["stages"] = [
            Stage(**{**stage, "penalty": tuple(stage["penalty"])}) for stage in record["stages"]
        ]
        record["history"] = [Iteration(**row) for row in record["history"]]
        record["memory"] = record["memory"] | {
            name.removeprefix(MEMORY): array
            for name, array in snapshot.cells.items()
            if name.startswith(MEMORY)
        }
        record |= {name: State.from_arrays(snapshot.cells, f"{name}_") for name in STATES}
        return cls(**record)
