"""The files of a results directory, written as a run goes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_isometry.io import schema, vtk
from dolfinx_isometry.io.columns import as_csv, motion_table, step_columns
from dolfinx_isometry.io.directory import (
    CASE,
    HISTORY,
    MOTION,
    SHEET,
    SOLUTION,
    STEPS,
    SUMMARY,
    ResultsDirectory,
)
from dolfinx_isometry.io.files import append_file, replace_file, strict_json, writing
from dolfinx_isometry.io.meshes.stored import write_sheet
from dolfinx_isometry.io.snapshots import Log, write_snapshot
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.records import FORMAT, HISTORY_COLUMNS, Iteration, Record, SolutionData
from dolfinx_isometry.sheet import Sheet


class Writer:
    """Fills one results directory. Every method is collective.

    `summary.json` is written last, so a directory without it holds a run that has not ended.
    A step costs the same however many came before it: files that list the steps are written whole
    at this writer's first step, and then added to.
    """

    _first_sheet: Sheet
    _log: Log

    def __init__(self, path: str | Path, comm: MPI.Comm) -> None:
        self.path, self.comm = Path(path), comm
        self._directory = ResultsDirectory(path)
        self._steps = self._iterations = 0
        self._columns: list[str] = []
        self._rises = True

    def check(self) -> None:
        """Refuse a directory that is in use or is not for results, and change nothing."""
        on_root(self.comm, self._directory.check)

    def begin(self, sheet: Sheet) -> None:
        """Move earlier results to a backup, and start on new ones."""
        backup = on_root(self.comm, self._directory.claim)
        if backup is not None and self.comm.rank == 0:
            with suppress(OSError):
                print(f"Earlier results in {self.path} moved to the backup {backup}", flush=True)
        self._first_sheet = sheet
        self._write_history([])
        write_sheet(sheet, self.path / SHEET)

    def resume(self, sheet: Sheet, history: Iterable[Iteration]) -> None:
        """Go on with the results that are there, from the end of this history."""

        def reopen() -> None:
            self._directory.claim(keep=True)
            with writing(self.path / SUMMARY):
                (self.path / SUMMARY).unlink(missing_ok=True)

        on_root(self.comm, reopen)
        self._first_sheet = sheet
        self._write_history(history)

    def write_case(self, keys: Mapping[str, Any]) -> None:
        """Replace `case.json`."""
        content = strict_json({"format": FORMAT, "keys": dict(keys)}).encode()
        on_root(self.comm, lambda: replace_file(self.path / CASE, content))

    def add_iteration(self, row: Iteration) -> None:
        """Append to `history.csv`."""
        line = _csv([row.stored().values()])
        on_root(self.comm, lambda: append_file(self.path / HISTORY, line, sync=False))

    def add_step(self, solution: SolutionData) -> None:
        """Write a step of a run that goes on, so that it loads even if the run is killed."""
        steps = solution.steps
        if len(steps) != self._steps + 1 or not self._steps:
            self._steps = self._iterations = 0
            self._log = Log(self.path / SOLUTION, self.comm)
        vtk.write_step(solution, self.path, len(steps) - 1)
        self._list(steps)
        self._write_steps(steps, last_only=bool(self._steps))
        history = [row.stored() for row in solution.history[self._iterations :]]
        log = self._log.add(steps=steps[self._steps :], history=history)
        self._write_motion(solution.motion)
        reason = f"the run had reached t = {solution.t:.6g}, and had not ended"
        unfinished = replace(
            solution, converged=False, reason=reason, steps=[], history=[], motion=[]
        )
        snapshot = schema.snapshot(unfinished)
        write_snapshot(self.path / SOLUTION, self._first_sheet, snapshot, log=log)
        self._steps, self._iterations = len(steps), len(solution.history)

    def finish(self, solution: SolutionData) -> dict[str, Any]:
        """Write the final state, and return the summary."""
        write_snapshot(self.path / SOLUTION, self._first_sheet, schema.snapshot(solution))
        self._write_history(solution.history)
        self._write_steps(solution.steps)
        self._write_motion(solution.motion)
        summary = {**schema.summary(solution), "obstacles": solution._obstacles}
        self.write_summary(summary)
        return summary

    def write_summary(self, summary: dict[str, Any]) -> None:
        """Replace `summary.json`."""
        on_root(self.comm, lambda: replace_file(self.path / SUMMARY, strict_json(summary).encode()))

    def close(self) -> None:
        """Let other runs use the directory."""
        self._directory.release()

    def _list(self, steps: Sequence[dict[str, Any]]) -> None:
        """Put the last of the steps in the collection."""
        t, count = steps[-1]["t"], len(steps)
        before = steps[-2]["t"] if count > 1 else -math.inf
        # A run may stop at the load factor of its last step, which is then listed once.
        repeats = t == before and not steps[-1]["converged"]
        if not self._steps or (self._rises and t <= before):
            listed = [(step["t"], vtk.step_name(k)) for k, step in enumerate(steps)]
            self._rises = vtk.write_collection(self.comm, self.path, listed[: count - repeats])
        elif not repeats:
            number = None if self._rises else count - 1
            vtk.extend_collection(self.comm, self.path, t, vtk.step_name(count - 1), number)

    def _write_steps(self, steps: Sequence[dict[str, Any]], last_only: bool = False) -> None:
        def row(index: int) -> dict[str, Any]:
            return {"step": index, **step_columns(steps[index])}

        if last_only and (last := row(len(steps) - 1)).keys() <= set(self._columns):
            line = as_csv([map(last.get, self._columns)]).encode()
            on_root(self.comm, lambda: append_file(self.path / STEPS, line))
            return
        rows = [row(index) for index in range(len(steps))]
        self._columns = list(dict.fromkeys(name for each in rows for name in each))
        text = as_csv([self._columns, *(map(each.get, self._columns) for each in rows)])
        on_root(self.comm, lambda: replace_file(self.path / STEPS, text.encode()))

    def _write_motion(self, motion: Sequence[Record]) -> None:
        if motion:
            on_root(
                self.comm, lambda: replace_file(self.path / MOTION, motion_table(motion).encode())
            )

    def _write_history(self, history: Iterable[Iteration]) -> None:
        def write() -> None:
            rows = [row.stored().values() for row in history]
            replace_file(self.path / HISTORY, _csv([HISTORY_COLUMNS, *rows]))

        on_root(self.comm, write)


def save(solution: SolutionData, directory: str | Path) -> None:
    """Write a results directory that holds this one state. Collective."""
    with closing(Writer(directory, solution.sheet.mesh.comm)) as writer:
        writer.begin(solution.sheet)
        name = vtk.write_step(solution, directory, 0)
        vtk.write_collection(writer.comm, directory, [(solution.t, name)])
        writer.finish(solution)


def _csv(rows: Iterable[Iterable[Any]]) -> bytes:
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()
