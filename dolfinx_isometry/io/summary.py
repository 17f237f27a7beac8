"""Reading the numbers of a results directory, without its fields."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_isometry.io.directory import CASE, SOLUTION, SUMMARY
from dolfinx_isometry.io.files import read_json, reading
from dolfinx_isometry.io.snapshots import read_index
from dolfinx_isometry.parallel import on_root


def read_summary(directory: Path, comm: MPI.Comm) -> dict[str, Any] | None:
    """The contents of `summary.json`, or None if the run has not ended. Collective."""
    return on_root(comm, lambda: read_json(directory / SUMMARY))


def read_record(directory: Path, comm: MPI.Comm) -> dict[str, Any] | None:
    """The summary, or else that of the last reported step, if there is one. Collective."""
    summary = read_summary(directory, comm)
    return summary or (read_index(directory / SOLUTION, comm) or {}).get("record")


def read_case_keys(directory: Path) -> dict[str, Any] | None:
    """The keys in `case.json`, on this rank. Formats 1 and 2 have none."""
    stored = read_json(directory / CASE)
    with reading(directory / CASE):
        return None if stored is None else dict(stored["keys"])
