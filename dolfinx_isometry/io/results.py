"""Writing results as a solve goes, and loading them."""

from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io import schema
from dolfinx_isometry.io.case.reader import Case
from dolfinx_isometry.io.checkpoint import case_key, settings_of
from dolfinx_isometry.io.directory import SHEET, SOLUTION
from dolfinx_isometry.io.files import reading, strict_json
from dolfinx_isometry.io.meshes.stored import read_sheet, sheet_as_stored
from dolfinx_isometry.io.snapshots import read_index, read_snapshot
from dolfinx_isometry.io.summary import read_summary
from dolfinx_isometry.io.writer import Writer
from dolfinx_isometry.observer import Observer
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.sheet.meshes.former import older_warnings
from dolfinx_isometry.solution import Iteration, Snapshot, Solution


class Results(Observer):
    """Writes a results directory, with every reported step, as a solve goes.

    Args:
        directory: New, empty, or holding earlier results, which move to a numbered backup.
        keys: Numbers and words that tell this run from others, such as `{"angle": 30}`.
            `tabulate` shows those that differ, beside the plate's own.
    """

    _writer: Writer

    def __init__(self, directory: str | Path, *, keys: Mapping[str, Any] | None = None) -> None:
        self._directory, self._keys = Path(directory), keys or {}
        if not isinstance(self._keys, Mapping) or not all(map(_is_plain, self._keys.values())):
            raise InputError(f"keys must map names to numbers, words or lists, not {keys!r}")

    def on_start(self, plate: Plate) -> None:
        """Take the directory."""
        self._writer = Writer(self._directory, plate.sheet.mesh.comm)
        self._writer.begin(plate.sheet)
        own = case_keys(settings_of(Case(plate, Options()))[0])
        # An observer does not see the options of the solve.
        unseen = ("solver.", "output.", "modes.", "load.steps")
        own = {name: value for name, value in own.items() if not name.startswith(unseen)}
        self._writer.write_case(own | {str(name): value for name, value in self._keys.items()})

    def on_iteration(self, row: Iteration, snapshot: Callable[[], Snapshot]) -> None:
        """Add to the history."""
        self._writer.add_iteration(row)

    def on_step(self, solution: Solution) -> None:
        """Write the step."""
        self._writer.add_step(solution)

    def on_finish(self, solution: Solution) -> None:
        """Write the summary, and let go of the directory."""
        with closing(self._writer):
            self._writer.finish(solution)


def load(
    directory: str | Path, *, comm: MPI.Comm = MPI.COMM_WORLD, sheet: Sheet | None = None
) -> Solution:
    """Read the last state in a results directory, on any number of ranks.

    Args:
        directory: Written by the command, by `Results` or by `Solution.save`.
        comm: The ranks that share the solution, unless `sheet` is given.
        sheet: The same mesh as the stored one, to put the solution on. A solution that is to
            start another solve needs that plate's sheet. If the run refined this mesh, the
            solution is on the refined one. If an older version read the same source otherwise,
            it is on the sheet of that version, with a warning.

    Raises:
        InputError: If there is no result, or it is damaged, newer or of another mesh.
    """
    if sheet is not None:
        if not isinstance(sheet, Sheet):
            raise InputError(f"sheet must be a Sheet, not a {type(sheet).__name__}")
        comm = sheet.mesh.comm
    folder = Path(directory) / SOLUTION
    index = read_index(folder, comm)
    if index is None:
        raise InputError(
            f"{directory} holds no solution: it is not a results directory, or its run has not "
            "reached a reported step"
        )
    if sheet is None:
        sheet = read_sheet(Path(directory) / SHEET, comm=comm)
    else:
        sheet = sheet_as_stored(Path(directory) / SHEET, sheet)
    snapshot = read_snapshot(folder, index, sheet)
    with reading(folder):
        stored = schema.attributes(snapshot.record)
    if "obstacles" not in snapshot.record:  # Formats 1 and 2 had them in the summary alone.
        stored["_obstacles"] = (read_summary(Path(directory), comm) or {}).get("obstacles", [])
    stored["warnings"] += [each for each in older_warnings(sheet) if each not in stored["warnings"]]
    return Solution(snapshot.sheet or sheet, dict(snapshot.cells), **stored)


def case_keys(settings: dict[str, Any]) -> dict[str, Any]:
    """Those of a checkpoint's settings that are plain values, by their keys in a case file."""
    parents = {name.rpartition(".")[0] for name in settings}
    return {
        case_key(name, settings): value
        for name, value in settings.items()
        if name not in parents and _is_plain(value)
    }


def _is_plain(value: Any) -> bool:
    try:
        return bool(strict_json(value))
    except (TypeError, ValueError):
        return False
