"""Where a solve stands: all that it needs to go on, in this process or in another."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.records import FORMAT, Iteration, Snapshot, same_names
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.terms.base import Parameters, Penalty


@dataclass(frozen=True)
class Stage:
    """A finished penalty stage. Its energies are over D.

    Attributes:
        strain, stretch: The gaps' mean strain, and its ratio to what bending draws the sheet in by.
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
class ContinuationState:
    """The load path, and the stages and meshes that lead from it to each reported answer.

    Attributes:
        current: The latest iterate, at `t`, `penalty` and `thickening`.
        base, earlier: The last two states on the load path, at `reached` and `before`.
        fallback: The last finished stage.
        increment: The next load step's size.
        spent: Iterations on the present parameters.
        settled: Whether the latest iterate met the stopping rule.
        confirming: Whether the state has been found stable, and is having its last iteration.
        memory: What the method would otherwise forget: numbers, and arrays over the cells.
        stages: The penalty stages finished at `t`. It is empty while on the load path.
        tight: Whether the present penalty is aimed at the Gauss share.
        closing: Whether the present stage is the last at `t`.
        path_thickening: That of the load path.
        thinned: The thickening of `fallback`, or 0 while on the load path.
        notes: Warnings about this load step.
        work: The Newton steps and the factorisations so far.
        sheet: The mesh of the states, if that is not the plate's own.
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
    thickening: float = 1.0
    path_thickening: float = 1.0
    thinned: float = 0.0
    memory: dict[str, Any] = field(default_factory=dict)
    stages: list[Stage] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    steps: list[dict[str, Any]] = field(default_factory=list)
    refinements: list[dict[str, Any]] = field(default_factory=list)
    history: list[Iteration] = field(default_factory=list)
    work: tuple[int, int] = (0, 0)
    sheet: Sheet | None = None

    @property
    def parameters(self) -> Parameters:
        return Parameters(self.t, self.penalty, self.thickening)

    def start_solve(self, state: State, **changes: Any) -> None:
        """Begin from a state, with some of the parameters changed."""
        new = replace(self.parameters, **changes)
        self.t, self.penalty, self.thickening = new.t, new.penalty, new.thickening
        self.current, self.solving, self.spent, self.memory = state.carrying(), True, 0, {}
        self.settled = self.confirming = False

    def snapshot(self) -> Snapshot:
        cells = {}
        for key, name in STATES.items():
            cells.update(getattr(self, name).arrays(f"{key}_"))
        arrays = {name: v for name, v in self.memory.items() if isinstance(v, np.ndarray)}
        cells.update({MEMORY + name: array for name, array in arrays.items()})
        record = {key: getattr(self, name) for key, name in NUMBERS.items()}
        record |= {key: list(getattr(self, name)) for key, name in LISTS.items()}
        record |= {
            "format": FORMAT,
            "penalty": _stored_penalty(self.penalty),
            "memory": {name: v for name, v in self.memory.items() if name not in arrays},
            "history": [row.stored() for row in self.history],
            "stages": [
                {key: getattr(stage, name) for key, name in STAGE.items()}
                | {"penalty": _stored_penalty(stage.penalty)}
                for stage in self.stages
            ],
        }
        return Snapshot(cells, record, self.sheet)

    @classmethod
    def resume(cls, snapshot: Snapshot) -> ContinuationState:
        record, cells = NOT_IN_FORMAT_1 | snapshot.record, snapshot.cells
        history = [Iteration.from_stored(row) for row in record["history"]]
        arrays = {k.removeprefix(MEMORY): v for k, v in cells.items() if k.startswith(MEMORY)}
        stages = [
            Stage(Penalty(*stage["penalty"]), **{name: stage[key] for key, name in STAGE.items()})
            for stage in record["stages"]
        ]
        values: dict[str, Any] = {name: record[key] for key, name in NUMBERS.items()}
        values |= {name: list(record[key]) for key, name in LISTS.items()}
        values |= {name: State.from_arrays(cells, f"{key}_") for key, name in STATES.items()}
        return cls(
            **values,
            penalty=Penalty(*record["penalty"]),
            memory=record["memory"] | arrays,
            stages=stages,
            history=history,
            work=(history[-1].newton_steps, history[-1].factorisations) if history else (0, 0),
            sheet=snapshot.sheet,
        )


def _stored_penalty(penalty: Penalty) -> list[float]:
    return [penalty.eta0, penalty.eta1, penalty.in_plane]


# The checkpoint's schema.
STATES = same_names("current base earlier fallback")
NUMBERS = same_names(
    "increment t reached before solving spent settled tight closing confirming thickening "
    "path_thickening thinned"
)
LISTS = same_names("notes steps refinements")
STAGE = same_names("energy bending gauss_share cell_angle strain stretch tight")
MEMORY = "memory_"
NOT_IN_FORMAT_1: dict[str, Any] = {
    "tight": False,
    "thickening": 1.0,
    "path_thickening": 1.0,
    "thinned": 0.0,
    "refinements": [],
}
