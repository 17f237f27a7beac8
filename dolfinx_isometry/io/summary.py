"""Reading the numbers of a results directory, without its fields."""

import json
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.directory import CASE, SOLUTION, SUMMARY
from dolfinx_isometry.io.snapshots import read_index, reading
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.records import FORMAT


def read_summary(directory: Path, comm: MPI.Comm) -> dict[str, Any] | None:
    """The contents of `summary.json`, or None if the run has not ended. Collective."""

    return on_root(comm, lambda: _read_json(directory / SUMMARY))


def read_record(directory: Path, comm: MPI.Comm) -> dict[str, Any] | None:
    """The summary, or else that of the last reported step, if there is one. Collective."""
    summary = read_summary(directory, comm)
    return summary or (read_index(directory / SOLUTION, comm) or {}).get("record")


def read_case_keys(directory: Path) -> dict[str, Any] | None:
    """The keys in `case.json`, on this rank. Formats 1 and 2 have none."""
    stored = _read_json(directory / CASE)
    with reading(directory / CASE):
        return None if stored is None else dict(stored["keys"])


def _read_json(path: Path) -> dict[str, Any] | None:
    with reading(path):
        if not path.exists():
            return None
        stored = json.loads(path.read_bytes())
        if stored.get("format", 1) > FORMAT:
            raise InputError(f"{path} is from a newer dolfinx-isometry; upgrade to read it")
        return stored
