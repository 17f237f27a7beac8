"""Where a run stands: one small record for each loop, which a checkpoint stores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from dolfinx_isometry.models.base import Iterate, Model
from dolfinx_isometry.records import FORMAT, Iteration, Snapshot
from dolfinx_isometry.terms.base import Parameters, Penalty

MEMORY = "memory_"


@dataclass(frozen=True)
class LoadPath:
    """The last two states on the load path, at `reached` and `before`, and the next step's size.

    Attributes:
        origin: The load factor at which the data are blended in, in the unit of time before it.
        doubt: If a step may have snapped: the time at its end, and the motion left until then.
        penalty: That of its last state, if the model has made it firmer than its first.
    """

    base: Any
    earlier: Any
    reached: float
    before: float
    increment: float
    origin: float = 0.0
    doubt: Sequence[float] = ()
    penalty: Penalty | None = None

    def parameters(self, first: Parameters, time: float | None = None) -> Parameters:
        """A model's `first` parameters at a time, by default that which has been reached."""
        time = self.reached if time is None else time
        blend = 1.0 if time >= self.origin else max(time - self.origin + 1, 0.0)
        return replace(
            first, t=max(time, self.origin), blend=blend, penalty=self.penalty or first.penalty
        )


@dataclass(frozen=True)
class Arc:
    """What the arc-length method knows at the load path's last state.

    Attributes:
        reported: How many steps there are once all that it has given are reported.
        size, load: The largest displacement and load factor so far, which scale the arc length.
        pivots, sense: The negative pivots, and the sign of the change of t.
        passed: Whether the last step passed the last of the critical points.
        eigenvalues: If unstable: the size of H's nearest to 0, now and at its last dip.
    """

    reported: int
    size: float
    load: float
    pivots: int = 0
    sense: float = 1.0
    passed: bool = False
    eigenvalues: Sequence[float] = ()


@dataclass(frozen=True)
class Stages:
    """A model's own stages at a reported load factor.

    Attributes:
        state: The result of the last.
        finished: What the model noted of each, fit for JSON.
        closing: Whether no other is to come.
        notes: Warnings about them.
    """

    state: Any
    finished: tuple[dict[str, Any], ...]
    closing: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Attempt:
    """A minimisation at fixed parameters.

    Attributes:
        spent: Its iterations so far.
        residual, slope: What the two stopping rules compare with their tolerances.
        confirming: Whether the state has been found stable, and has had one more iteration.
        escapes: How many saddles it has left.
        memory: What the method would otherwise forget: numbers, and arrays over the cells.
        iterate: The state with its energy, once the method has begun.
        stable: None until that is examined.
    """

    state: Any
    parameters: Parameters
    spent: int = 0
    residual: float = np.inf
    slope: float = np.inf
    at_rounding: bool = False
    confirming: bool = False
    escapes: int = 0
    memory: dict[str, Any] = field(default_factory=dict)
    iterate: Iterate | None = None
    stable: bool | None = None


@dataclass
class Journal:
    """The records of the loops that are under way, and the lists that the results report.

    A loop that is entered again works out its next step from its record. If that is the attempt
    which was interrupted, it goes on with it.

    Attributes:
        interrupted: Whether `attempt` was read from a checkpoint, and has not been taken up.
        slips: Warnings of obstacles that have passed through the sheet.
    """

    model: Model
    path: LoadPath
    attempt: Attempt
    stages: Stages | None = None
    interrupted: bool = False
    arc: Arc | None = None
    critical_points: list[dict[str, Any]] = field(default_factory=list)
    snaps: list[list[float]] = field(default_factory=list)
    slips: list[str] = field(default_factory=list)
    steps: list[dict[str, Any]] = field(default_factory=list)
    refinements: list[dict[str, Any]] = field(default_factory=list)
    history: list[Iteration] = field(default_factory=list)

    def snapshot(self) -> Snapshot:
        """All of it, as a checkpoint stores it. Collective."""
        path, attempt, model = self.path, self.attempt, self.model
        stages, parameters = self.stages or Stages(path.base, ()), attempt.parameters
        states = {"current": attempt.state, "base": path.base, "earlier": path.earlier}
        cells = {
            f"{key}_{name}": array
            for key, state in (states | {"fallback": stages.state}).items()
            for name, array in model.stored(state).items()
        }
        arrays = {name: v for name, v in attempt.memory.items() if isinstance(v, np.ndarray)}
        penalty = parameters.penalty
        record = {
            "format": FORMAT,
            "order": model.order,
            "reached": path.reached,
            "before": path.before,
            "increment": path.increment,
            "origin": path.origin,
            "doubt": list(path.doubt),
            "path_penalty": path.penalty and [path.penalty.eta0, path.penalty.eta1],
            "arc": self.arc and asdict(self.arc),
            "critical_points": list(self.critical_points),
            "snaps": list(self.snaps),
            "slips": list(self.slips),
            "stages": list(stages.finished),
            "closing": stages.closing,
            "notes": list(stages.notes),
            "t": parameters.t,
            "blend": parameters.blend,
            "penalty": [penalty.eta0, penalty.eta1, penalty.in_plane],
            "thickening": parameters.thickening,
            "spent": attempt.spent,
            "residual": 0.0 if attempt.at_rounding else min(attempt.residual, 1e300),
            "slope": min(attempt.slope, 1e300),
            "confirming": attempt.confirming,
            "memory": {name: v for name, v in attempt.memory.items() if name not in arrays},
            "steps": list(self.steps),
            "refinements": list(self.refinements),
            "history": [row.stored() for row in self.history],
        }
        cells |= {MEMORY + name: array for name, array in arrays.items()}
        return Snapshot(cells, record, None if model.cells.as_given else model.cells.sheet)

    @classmethod
    def resume(cls, model: Model, snapshot: Snapshot) -> Journal:
        """The journal that a snapshot of any format holds."""
        record = _migrated(snapshot.record)

        def arrays(prefix: str) -> dict[str, Any]:
            own = (name for name in snapshot.cells if name.startswith(prefix))
            return {name.removeprefix(prefix): snapshot.cells[name] for name in own}

        current, base, earlier, fallback = (
            model.restored(arrays(f"{key}_")) for key in ("current", "base", "earlier", "fallback")
        )
        penalty, blend = Penalty(*record["penalty"]), record["blend"]
        parameters = Parameters(record["t"], penalty, record["thickening"], blend=blend)
        times = (record[key] for key in ("reached", "before", "increment", "origin", "doubt"))
        attempt, firm = Attempt(current, parameters), record["path_penalty"]
        # Another element's iterate is only a start.
        if record["order"] == model.order:
            progress = {key: record[key] for key in ("spent", "residual", "slope", "confirming")}
            attempt = Attempt(
                current, parameters, **progress, memory=record["memory"] | arrays(MEMORY)
            )
        stages = Stages(
            fallback, tuple(record["stages"]), record["closing"], tuple(record["notes"])
        )
        return cls(
            model,
            replace(LoadPath(base, earlier, *times), penalty=firm and Penalty(*firm)),
            attempt,
            stages if stages.finished else None,
            interrupted=True,
            arc=record["arc"] and Arc(**record["arc"]),
            critical_points=list(record["critical_points"]),
            snaps=list(record["snaps"]),
            slips=list(record["slips"]),
            steps=list(record["steps"]),
            refinements=list(record["refinements"]),
            history=[Iteration.from_stored(row) for row in record["history"]],
        )


def _migrated(record: dict[str, Any]) -> dict[str, Any]:
    """Format 3 had no ramps and no arcs.

    Formats 1 and 2 had no order either, and said only whether an attempt had met its rule.
    """
    empty: dict[str, Any] = {key: [] for key in ("doubt", "critical_points", "snaps", "slips")}
    record = {"origin": 0.0, "blend": 1.0, "arc": None, "path_penalty": None, **empty, **record}
    if "residual" in record:
        return record
    residual = record["history"][-1]["residual"] if record["spent"] else np.inf
    progress = {"residual": residual, "slope": 0.0 if record["settled"] else np.inf}
    return {"thickening": 1.0, "refinements": [], "order": None, **record, **progress}
