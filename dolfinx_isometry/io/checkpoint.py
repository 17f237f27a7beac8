"""The checkpoint of a run, which only the same case may go on from."""

from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.case.reader import Case
from dolfinx_isometry.io.directory import CHECKPOINT
from dolfinx_isometry.io.snapshots import read_index, read_snapshot, write_snapshot
from dolfinx_isometry.sheet import fingerprint
from dolfinx_isometry.solution import Snapshot

# These steer how far a run may go, and not where it leads.
_MAY_CHANGE = ("max_iterations", "memory_limit", "petsc_options")
_CASE_KEYS = {
    "edge_loads": "edge_load",
    "obstacles": "obstacle",
    "force": "load.force",
    "steps": "load.steps",
    "probes": "output.probes",
}


def write_checkpoint(directory: Path, case: Case, snapshot: Snapshot) -> None:
    """Replace the checkpoint in a results directory. Collective."""
    write_snapshot(directory / CHECKPOINT, case.plate.sheet, snapshot, case=_settings(case))


def read_checkpoint(directory: Path, case: Case) -> Snapshot | None:
    """The checkpoint in a results directory, or None if it has none. Collective.

    Raises:
        InputError: If it is of another mesh or case, damaged, or of a newer format.
    """
    folder, sheet = directory / CHECKPOINT, case.plate.sheet
    try:
        index = read_index(folder, sheet.mesh.comm)
        if index is None:
            return None
        if index["mesh"] != fingerprint(sheet):
            raise InputError(f"the checkpoint in {directory} belongs to another mesh")
        then, now = index.get("case", {}), _settings(case)
        # A setting that a later version adds cannot have been used by an earlier one.
        for name, value in then.items():
            if now.get(name) != value:
                raise InputError(
                    f"the checkpoint in {directory} belongs to another case: "
                    f"{_case_key(name, then)} was {_show(value)} and is now {_show(now.get(name))}"
                )
        return read_snapshot(folder, index, sheet)
    except InputError as error:
        raise InputError(
            f"{error}. To start afresh, leave out --restart or choose another --output"
        ) from None


def _settings(case: Case) -> dict[str, Any]:
    """What decides the answer, by dotted name, however the case file spelled it."""
    settings: dict[str, Any] = {}

    def add(name: str, value: Any) -> None:
        if is_dataclass(value):
            settings[name] = type(value).__name__.lower()
            for entry in fields(value):
                add(f"{name}.{entry.name}", getattr(value, entry.name))
        elif isinstance(value, list) and any(map(is_dataclass, value)):
            settings[name] = f"a list of {len(value)}"
            for index, item in enumerate(value):
                add(f"{name}.{index}", item)
        else:
            settings[name] = list(value) if isinstance(value, tuple) else value

    for source in (case.plate, case.options):
        for entry in fields(source):
            if entry.name not in ("sheet", *_MAY_CHANGE):
                add(entry.name, getattr(source, entry.name))
    return settings | {"steps": case.options.load_factors(), "tolerance": case.options.threshold()}


def _case_key(name: str, settings: dict[str, Any]) -> str:
    """A setting's name as the case file spells it."""
    head, _, rest = name.partition(".")
    if head == "supports" and rest:
        index, dot, rest = rest.partition(".")
        kinds = [settings[f"supports.{i}"] for i in range(int(index) + 1)]
        return f"{kinds[-1]}.{kinds.count(kinds[-1]) - 1}{dot}{rest}"
    if head in _CASE_KEYS:
        return name.replace(head, _CASE_KEYS[head], 1)
    return name if head in ("material", "supports") else f"solver.{name}"


def _show(value: Any) -> str:
    text = "absent" if value in (None, []) else str(value)
    return text if len(text) < 60 else f"{text[:56]} ..."
