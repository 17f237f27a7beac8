"""Conversion of a run's position and log to a snapshot, and back from one of any format."""

from dataclasses import asdict

from dolfinx_isometry.fem.transfer import Stored
from dolfinx_isometry.models.base import Model
from dolfinx_isometry.records import FORMAT, Iteration, Log, Record, Snapshot
from dolfinx_isometry.solver.path import Arc, Ledger, LoadPath, Position, Stages, Start
from dolfinx_isometry.solver.system import S

# Defaults for the keys that some of formats 1 to 3 lack. Those formats also store a method's inner
# variables, which are ignored. The key "doubt" holds `LoadPath.suspected`.
_DEFAULTS: Record = {"order": None, "origin": 0.0, "blend": 1.0, "thickening": 1.0, "arc": None}
_DEFAULTS |= dict.fromkeys(("doubt", "critical_points", "snaps", "slips", "refinements"), ())
_DEFAULTS |= {"ledger": None, "motion": ()}


def snapshot_of(model: Model[S], position: Position[S], log: Log) -> Snapshot:
    """Return the snapshot that a run needs to resume from this position. Collective."""
    stored = position.converted(model.stored)
    path, latest = stored.path, stored.latest
    stages = latest.stages or Stages(path.base, ())
    states = {"current": latest.state, "base": path.base, "earlier": path.earlier}
    cells = {
        f"{key}_{name}": array
        for key, arrays in (states | {"fallback": stages.state}).items()
        for name, array in arrays.items()
    }
    record = {
        "format": FORMAT,
        "order": model.order,
        **latest.parameters.stored(),
        "first": path.first.stored(),
        "reached": path.reached,
        "before": path.before,
        "increment": path.increment,
        "origin": path.origin,
        "doubt": list(path.suspected),
        "snaps": list(path.snaps),
        "arc": path.arc and _renamed(asdict(path.arc), "points", "reported"),
        "critical_points": list(path.critical_points),
        "ledger": path.ledger and asdict(path.ledger),
        "motion": list(log.motion),
        "stages": list(stages.finished),
        "closing": stages.closing,
        "notes": list(stages.notes),
        "slips": list(log.slips),
        "steps": list(log.steps),
        "refinements": list(log.refinements),
        "history": [row.stored() for row in log.history],
    }
    return Snapshot(cells, record, None if model.cells.as_given else model.cells.sheet)


def resumed(model: Model[S], snapshot: Snapshot) -> tuple[Position[S], Log]:
    """Return the position and the log in a snapshot, for a model on the snapshot's mesh."""
    record = _DEFAULTS | snapshot.record

    def arrays(key: str) -> Stored:
        own = (name for name in snapshot.cells if name.startswith(f"{key}_"))
        return {name.removeprefix(f"{key}_"): snapshot.cells[name] for name in own}

    path = LoadPath(
        arrays("base"),
        arrays("earlier"),
        reached=record["reached"],
        before=record["before"],
        increment=record["increment"],
        first=model.first.restored(record.get("first", model.first.stored())),
        origin=record["origin"],
        suspected=record["doubt"],
        snaps=record["snaps"],
        arc=record["arc"] and Arc(**_renamed(record["arc"], "reported", "points")),
        critical_points=record["critical_points"],
        ledger=record["ledger"] and Ledger(**record["ledger"]),
    )
    stages = Stages(
        arrays("fallback"), tuple(record["stages"]), record["closing"], tuple(record["notes"])
    )
    parameters = model.first.restored(record)
    # An iterate of another element, as format 2 had, is only a start.
    same = record["order"] == model.order
    latest = Start(arrays("current"), parameters, stages if stages.finished else None, same)
    history = [Iteration.from_stored(row) for row in record["history"]]
    log = Log(history, list(record["steps"]), list(record["refinements"]), list(record["slips"]))
    log.motion += record["motion"]
    return restored(model, Position(path, latest)), log


def restored(model: Model[S], position: Position[Stored]) -> Position[S]:
    """Return a position's arrays as states. Their stresses are in the axes of the grown sheet."""
    parameters = position.latest.parameters
    with model.changed(t=parameters.t, blend=parameters.blend):
        return position.converted(model.restored)


def _renamed(record: Record, old: str, new: str) -> Record:
    return {new if key == old else key: value for key, value in record.items()}
