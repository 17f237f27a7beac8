"""One run of a case: restart, solve, checkpoints, verification and the exit status."""

import argparse
import os
import signal
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

from mpi4py import MPI

from dolfinx_isometry.cli import report
from dolfinx_isometry.cli.console import say
from dolfinx_isometry.cli.stopping import StopRequests
from dolfinx_isometry.driver.gradients import with_sensitivities
from dolfinx_isometry.driver.outputs import check_outputs
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.driver.task import Task
from dolfinx_isometry.driver.verify import refined_task, verify
from dolfinx_isometry.io.case.reader import Case, read_case
from dolfinx_isometry.io.checkpoint import asks_another_accuracy, read_checkpoint, write_checkpoint
from dolfinx_isometry.io.directory import CHECKPOINT, SHEET
from dolfinx_isometry.io.progress import Progress
from dolfinx_isometry.io.results import load
from dolfinx_isometry.io.summary import read_summary
from dolfinx_isometry.io.writer import Writer
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.parallel import largest, on_root, reduce
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.profiling import Clock
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.sheet.meshes.former import older_warnings
from dolfinx_isometry.solution import Iteration, Snapshot, Solution


class Stopper(Observer):
    """Stops a solve once any rank has a signal, or when another iteration may not fit."""

    def __init__(self, comm: MPI.Comm, requests: StopRequests, max_time: float) -> None:
        self.comm, self.requests, self.max_time = comm, requests, max_time
        self._previous: float | None = None

    def on_iteration(self, row: Iteration, snapshot: Callable[[], Snapshot]) -> str | None:
        now = time.monotonic()
        next_ends = now + (now - (self._previous or now)) - self.requests.began
        self._previous = now
        number, next_ends = reduce(self.comm, [self.requests.signal_number(), next_ends], MPI.MAX)
        if number:
            return f"stopped by the signal {signal.Signals(int(number)).name}"
        if next_ends >= self.max_time:
            return f"stopped at the time limit, --max-time {self.max_time:g}"
        return None


class Recorder(Observer):
    """Writes results, and checkpoints: at first, periodically, between meshes, at an early end."""

    def __init__(
        self, writer: Writer, case: Case, resumed: Snapshot | None, period: float, stopper: Stopper
    ) -> None:
        self.writer, self.case, self.period, self.stopper = writer, case, period, stopper
        self._history = None if resumed is None else resumed.record["history"]
        self._due = 0.0
        self._unsaved: Callable[[], Snapshot] | None = None

    def on_start(self, plate: Plate) -> None:
        if self._history is None:
            self.writer.begin(plate.sheet)
        else:
            self.writer.resume(plate.sheet, map(Iteration.from_stored, self._history))
        self.writer.write_case(self.case.tables)

    def on_iteration(self, row: Iteration, snapshot: Callable[[], Snapshot]) -> str | None:
        self.writer.add_iteration(row)
        reason = self.stopper.on_iteration(row, snapshot)
        self._unsaved = snapshot
        if largest(self.writer.comm, time.monotonic() - self._due) >= 0 or reason:
            self._checkpoint()
        return reason and f"{reason}; run again with --restart to go on"

    def on_mesh(self, sheet: Sheet, level: dict[str, Any]) -> None:
        self._checkpoint()

    def on_step(self, solution: Solution) -> None:
        self.writer.add_step(solution)

    def on_finish(self, solution: Solution) -> None:
        if not solution.converged:
            self._checkpoint()

    def _checkpoint(self) -> None:
        if self._unsaved is not None:
            write_checkpoint(self.writer.path, self.case, self._unsaved())
        self._unsaved, self._due = None, time.monotonic() + self.period


def run_job(arguments: argparse.Namespace) -> int:
    """Do what the arguments of `run` say, and return the exit status."""
    comm = MPI.COMM_WORLD
    directory = arguments.output or arguments.case.with_name(f"{arguments.case.stem}-results")
    goes_on = arguments.restart and on_root(comm, lambda: os.path.isdir(directory / CHECKPOINT))
    stored = directory / SHEET if goes_on else None
    case = read_case(arguments.case, arguments.overrides, comm=comm, stored=stored)
    if case.outputs:
        check_outputs(case.outputs, case.plate, case.options)
    sheet = case.plate.sheet
    cells = sheet.mesh.topology.index_map(2).size_global
    if arguments.verify:
        order = Task.of(case.plate, case.options, cells, Clock()).options.order
        refined_task(case.plate, case.options.changed(order=order), cells)
    stopper = Stopper(comm, arguments.stop_requests, arguments.max_time)
    with closing(Writer(directory, comm)) as writer:
        writer.check()
        resumed = read_checkpoint(directory, case) if arguments.restart else None
        same = resumed is not None and not asks_another_accuracy(directory, case)
        summary = read_summary(directory, comm) if same else None
        method = case.options.method + ", extensible" * case.plate.material.extensible
        say(report.heading(arguments.case, cells, comm.size, method, sheet.notes))
        if summary and summary["converged"]:
            say("This run has finished already.")
            known = [*summary["warnings"], *older_warnings(sheet)]
            summary["warnings"] = list(dict.fromkeys(known))
        else:
            if resumed is not None:
                say(report.restarting(resumed.record))
            elif arguments.restart:
                say(f"There is no checkpoint in {directory}, so the run starts afresh.")
            recorder = Recorder(writer, case, resumed, arguments.checkpoint_every, stopper)
            observers = [recorder, Progress()]
            solution = run(case.plate, case.options, resume=resumed, observers=observers)
            summary = writer.finish(solution)
        if case.outputs and summary["converged"]:
            summary = _add_sensitivities(writer, case)
        status = int(
            not summary["converged"] or bool(case.outputs and not summary["sensitivities"])
        )
        verified = summary.get("verification", {}).get("converged")
        if arguments.verify and summary["converged"] and not verified:
            status = _verify(writer, case, summary, stopper)
        say(report.outcome(summary, directory))
    return status


def _add_sensitivities(writer: Writer, case: Case) -> dict[str, Any]:
    """Return the summary with the gradients added. The results are safe on disk by now."""
    solution = load(writer.path, sheet=case.plate.sheet)
    asked = case.outputs, case.parameters
    return writer.finish(with_sensitivities(case.plate, case.options, solution, *asked))


def _verify(writer: Writer, case: Case, summary: dict[str, Any], stopper: Stopper) -> int:
    """Add the refined solve to the summary. The coarse results are safe on disk by now."""
    say("Verifying on a refined mesh.")
    solution = load(writer.path, sheet=case.plate.sheet)
    plate = replace(case.plate, sheet=solution.sheet)
    found = verify(plate, solution, observers=[stopper, Progress()], **vars(case.options))
    summary["verification"] = found
    summary["warnings"] = [*solution.warnings, *report.doubts(found, solution)]
    writer.write_summary(summary)
    return 0 if found["converged"] else 1
