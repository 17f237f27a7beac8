"""The checkpoint of a run, which only the same case may go on from."""

import math
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import Any

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.case.reader import Case
from dolfinx_isometry.io.directory import CHECKPOINT, SHEET
from dolfinx_isometry.io.meshes.stored import stored_details
from dolfinx_isometry.io.snapshots import read_index, read_snapshot, write_snapshot
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.sheet import fingerprint
from dolfinx_isometry.sheet.meshes.former import warn_of_change
from dolfinx_isometry.solution import Snapshot
from dolfinx_isometry.terms.placement import placed_differently

# These steer how far a run may go, and not where it leads.
_MAY_CHANGE = ("max_iterations", "memory_limit", "petsc_options", "max_cells")
_ACCURACIES = ("accuracy", "stress_accuracy")
_CASE_KEYS = {
    "edge_loads": "edge_load",
    "obstacles": "obstacle",
    "regions": "region",
    "creases": "crease",
    "springs": "spring",
    "rigid_parts": "rigid",
    "ties": "tie",
    "self_contact": "contact.self",
    "self_friction": "contact.friction",
    "masses": "mass",
    "foundations": "foundation",
    "temperature": "load.temperature",
    "ramp": "load.ramp",
    "area_loads": "area_load",
    "point_loads": "point_load",
    "force": "load.force",
    "pressure": "load.pressure",
    "gravity": "load.gravity",
    "steps": "load.steps",
    "probes": "output.probes",
    "buckling": "modes.buckling",
    "vibration": "modes.vibration",
}


def write_checkpoint(directory: Path, case: Case, snapshot: Snapshot) -> None:
    """Replace the checkpoint in a results directory. Collective."""
    sheet = case.plate.sheet
    labels = {"case": settings_of(case)[0], "groups": fingerprint(sheet, whole=True)}
    write_snapshot(directory / CHECKPOINT, sheet, snapshot, **labels)


def read_checkpoint(directory: Path, case: Case) -> Snapshot | None:
    """The checkpoint in a results directory, or None if it has none. Collective.

    The case's sheet gains a warning for what an older version read differently.

    Raises:
        InputError: If it is of another mesh or case, damaged, or of a newer format.
    """
    folder, sheet = directory / CHECKPOINT, case.plate.sheet
    try:
        index = read_index(folder, sheet.mesh.comm)
        if index is None:
            return None
        if index["first_mesh"] != fingerprint(sheet):
            raise InputError(f"the checkpoint in {directory} belongs to another mesh")
        if "groups" in index and index["groups"] != fingerprint(sheet, whole=True):
            raise InputError(
                f"the checkpoint in {directory} belongs to a mesh with other groups or curves"
            )
        now, defaults = settings_of(case)
        then = index.get("case", {})
        if index["format"] == 1:  # It kept only the stiffness that the thickness gave.
            defaults["material.thickness"] = now["material.thickness"]
        # A setting that a later version added had its default in an earlier one.
        then |= {name: value for name, value in defaults.items() if name not in then}
        for name, value in then.items():
            if name not in _ACCURACIES and not _same(now.get(name), value):
                raise InputError(
                    f"the checkpoint in {directory} belongs to another case: "
                    f"{case_key(name, then)} was {_show(value)} and is now {_show(now.get(name))}"
                )
        _warn_of_changes(directory, case.plate)
        return read_snapshot(folder, index, sheet)
    except InputError as error:
        raise InputError(
            f"{error}. To start afresh, leave out --restart or choose another --output"
        ) from None


def _warn_of_changes(directory: Path, plate: Plate) -> None:
    """Have a run that an older version began say what else it now reads differently."""
    rules = stored_details(directory / SHEET, plate.sheet.mesh.comm).rules
    if rules < 4 and (names := placed_differently(plate, plate.sheet)):
        what = "acts on just the shape that is given, where it took whole cells or edges"
        warn_of_change(plate.sheet, f"each of these now {what}: {', '.join(names)}")


def asks_another_accuracy(directory: Path, case: Case) -> bool:
    """Whether the checkpoint in a results directory was made for another one. Collective."""
    then = (read_index(directory / CHECKPOINT, case.plate.sheet.mesh.comm) or {}).get("case", {})
    return any(then.get(name) != getattr(case.options, name) for name in _ACCURACIES)


def settings_of(case: Case) -> tuple[dict[str, Any], dict[str, Any]]:
    """What decides the answer, by dotted name, however it was spelled; and the defaults."""
    settings: dict[str, Any] = {}
    defaults: dict[str, Any] = {}

    def add_fields(prefix: str, source: Any) -> None:
        for entry in fields(source):
            if entry.name not in ("sheet", *_MAY_CHANGE):
                if entry.default is not MISSING:
                    defaults[prefix + entry.name] = _listed(entry.default)
                add(prefix + entry.name, getattr(source, entry.name))

    def add(name: str, value: Any) -> None:
        if is_dataclass(value):
            settings[name] = type(value).__name__.lower()
            add_fields(f"{name}.", value)
        elif isinstance(value, list) and any(map(is_dataclass, value)):
            settings[name] = f"a list of {len(value)}"
            for index, item in enumerate(value):
                add(f"{name}.{index}", item)
        else:
            settings[name] = _listed(value)

    add_fields("", case.plate)
    add_fields("", case.options)
    settings |= {"steps": case.options.load_factors(), "tolerance": case.options.threshold()}
    return settings, defaults


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def _same(one: Any, other: Any) -> bool:
    """Equal, but for the rounding in a derived number such as the stiffness."""
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-14)
    return one == other


def case_key(name: str, settings: dict[str, Any]) -> str:
    """A setting's name as the case file spells it."""
    head, _, rest = name.partition(".")
    if head == "supports" and rest:
        index, dot, rest = rest.partition(".")
        kinds = [settings[f"supports.{i}"] for i in range(int(index) + 1)]
        return f"{kinds[-1]}.{kinds.count(kinds[-1]) - 1}{dot}{rest}"
    if head in _CASE_KEYS:
        return name.replace(head, _CASE_KEYS[head], 1)
    return (
        name if head in ("material", "supports", "imperfection", "dynamics") else f"solver.{name}"
    )


def _show(value: Any) -> str:
    text = "absent" if value in (None, []) else str(value)
    return text if len(text) < 60 else f"{text[:56]} ..."
