"""Several results directories as one table."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.columns import as_csv, numbered, step_columns
from dolfinx_isometry.io.directory import CASE, CHECKPOINT, HISTORY, MARKER, STEPS, SUMMARY
from dolfinx_isometry.io.files import reading, replace_file, writing
from dolfinx_isometry.io.results import case_keys
from dolfinx_isometry.io.snapshots import read_index
from dolfinx_isometry.io.summary import read_case_keys, read_record
from dolfinx_isometry.parallel import on_root

Row = dict[str, Any]
# A longer list, such as an outline, is one cell of text.
_LONGEST_SPREAD = 6


def tabulate(
    directories: Iterable[str | Path],
    path: str | Path | None = None,
    *,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> list[Row]:
    """A row for each results directory: the case keys that differ, and the main results.

    Args:
        directories: Of any format, finished or not.
        path: A CSV file to write the rows to.
        comm: The ranks that make this call. All get the rows.

    Raises:
        InputError: If one is not a results directory, or is damaged.
    """
    alone = isinstance(directories, str | os.PathLike)
    given: Any = [directories] if alone else directories
    folders = list(given) if isinstance(given, Iterable) else []
    if not folders or not all(isinstance(folder, str | os.PathLike) for folder in folders):
        raise InputError("a table needs the paths of one or more results directories")
    if path is not None and Path(path).suffix.lower() != ".csv":
        raise InputError(f"cannot write {path}: its name must end in .csv")

    def make() -> list[Row]:
        results = [_results(Path(folder)) for folder in folders]
        keys = _differing([Path(folder) for folder in folders])
        rows = [
            {"directory": str(folder), **own, **{n: v for n, v in found.items() if v is not None}}
            for folder, own, found in zip(folders, keys, results, strict=True)
        ]
        # The widest row sets the order, and the long sentences come last.
        names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
        order = sorted(names, key=lambda name: name in ("reason", "warnings"))
        rows = [{name: row.get(name) for name in order} for row in rows]
        if path is not None:
            real, text = Path(os.path.realpath(path)), table_text(rows)
            in_run = any(os.path.exists(real.parent / name) for name in (MARKER, SUMMARY))
            if in_run and real.name.lower() in (STEPS, HISTORY):
                raise InputError(f"cannot write {path}: it is a run's own. Choose another name")
            with writing(Path(path)):
                Path(path).parent.mkdir(parents=True, exist_ok=True)
            # Excel takes a file for UTF-8 only if it has a byte-order mark.
            encoding = "ascii" if text.isascii() else "utf-8-sig"
            replace_file(Path(path), text.encode(encoding, "backslashreplace"))
        return rows

    return on_root(comm, make)


def table_text(rows: list[Row]) -> str:
    """The rows of `tabulate` as CSV."""
    return as_csv([rows[0], *(row.values() for row in rows)])


def _results(directory: Path) -> Row:
    record = read_record(directory, MPI.COMM_SELF)
    if record is None:
        if not (directory / MARKER).exists() and not (directory / CASE).exists():
            raise InputError(f"{directory} is not a results directory")
        return {"converged": False, "reason": "the run had not reached a reported step"}
    with reading(directory):
        row = step_columns({**(record["steps"] or [{}])[-1], **record})
        row |= numbered("buckling_factor_{}", record.get("buckling_factors"), first=1)
        row |= numbered("frequency_{}", record.get("frequencies"), first=1)
        critical = [point["t"] for point in record.get("critical_points", [])]
        row |= numbered("critical_t_{}", critical, first=1)
        row |= numbered("snap_t_{}", [before for before, _ in record.get("snaps", [])], first=1)
        row |= {key: record.get(key) for key in ("order", "iterations", "seconds", "reason")}
        return row | {"warnings": " ".join(record["warnings"])}


def _differing(directories: list[Path]) -> list[Row]:
    """Each directory's values of the case keys that are not the same in all."""
    stored = [read_case_keys(directory) for directory in directories]
    # Formats 1 and 2 kept only a checkpoint's settings, so compare those where one is here.
    cases = [
        _flat(settings_of(directory) if None in stored else {}) | _flat(keys or {})
        for directory, keys in zip(directories, stored, strict=True)
    ]

    def differs(name: str) -> bool:
        values = [case[name] for case in cases if name in case]
        # Older formats say nothing of a mesh, and an absent key tells only between like sources.
        kinds = {(keys is None, name in case) for case, keys in zip(cases, stored, strict=True)}
        absent = any((old, not present) in kinds for old, present in kinds)
        return absent or any(value != values[0] for value in values)

    names = list(filter(differs, dict.fromkeys(name for case in cases for name in case)))
    return [{name: case.get(name) for name in names} for case in cases]


def settings_of(directory: Path) -> Row:
    index = read_index(directory / CHECKPOINT, MPI.COMM_SELF) or {}
    with reading(directory / CHECKPOINT):
        return case_keys(index.get("case", {}))


def _flat(value: Any, name: str = "") -> Row:
    """Values by their dotted keys, as `--set` spells them."""
    if isinstance(value, list):
        tables = any(isinstance(item, dict) for item in value)
        if not tables and (len(value) > _LONGEST_SPREAD or name.endswith(("steps", "ramp", "on"))):
            return {name: json.dumps(value, ensure_ascii=False)}
        value = dict(enumerate(value))
    if not isinstance(value, Mapping):
        return {} if value is None else {name: value}
    parts = (_flat(item, f"{name}.{key}" if name else str(key)) for key, item in value.items())
    return {key: item for part in parts for key, item in part.items()}
