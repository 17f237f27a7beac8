"""What pictures are made from: solutions, gathered on rank 0, or a results directory."""

from __future__ import annotations

import csv
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mpi4py import MPI

from dolfinx import fem

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io import schema
from dolfinx_isometry.io.columns import motion_table
from dolfinx_isometry.io.directory import HISTORY, MOTION, SOLUTION, SUMMARY
from dolfinx_isometry.io.files import reading
from dolfinx_isometry.io.snapshots import read_index
from dolfinx_isometry.io.summary import read_record
from dolfinx_isometry.io.vtk import COLLECTION, LOAD_FACTOR, step_name
from dolfinx_isometry.plate.obstacles import SHAPES, Obstacle
from dolfinx_isometry.plate.values import finite
from dolfinx_isometry.plotting.state import State, gather, join, read_piece
from dolfinx_isometry.records import SolutionData

Source = SolutionData | Sequence[SolutionData] | str | os.PathLike[str]


@dataclass(frozen=True)
class Step:
    """A reported step. Its state is read on demand, since a long path may not fit in memory.

    `record` is its entry of the summary's `steps`, with the summary itself for the last state.
    """

    t: float
    state: Callable[[], State]
    record: dict[str, Any] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        """Whether it is an equilibrium."""
        return self.record.get("converged", True)

    @property
    def when(self) -> str:
        """Its time in a motion, and otherwise its load factor, for a caption."""
        time = self.record.get("time")
        return f"t = {self.t:.4g}" if time is None else f"time = {time:.4g}"

    @property
    def doubt(self) -> str:
        """What a caption must say against it, if anything."""
        unstable = self.record.get("stable") is False
        return "unstable" * unstable if self.converged else "not converged"


class Solutions:
    """Solutions in memory. Making this is collective, and rank 0 alone may then use it."""

    def __init__(
        self,
        solutions: Sequence[SolutionData],
        with_states: bool,
        function: fem.Function | None = None,
    ) -> None:
        self.comm: MPI.Comm = solutions[-1].sheet.mesh.comm
        self._last = solutions[-1]
        self._steps = [
            Step(solution.t, partial(join, gather(solution, function)), schema.summary(solution))
            for solution in (solutions if with_states else ())
        ]

    def steps(self) -> list[Step]:
        """One step for each solution."""
        return self._steps

    def summary(self) -> dict[str, Any]:
        """That of the last solution."""
        return schema.summary(self._last)

    def history(self) -> list[dict[str, float]]:
        """A row for each iteration."""
        return [asdict(row) for row in self._last.history]

    def motion(self) -> list[dict[str, float]]:
        """A row for each time step, as in `motion.csv`. A static run has none."""
        return _rows(motion_table(self._last.motion)) if self._last.motion else []

    def obstacles(self) -> list[Obstacle | None]:
        """The obstacles before they move, with None for one that was not stored."""
        return _obstacles(self._last._obstacles)

    def marks(self) -> list[dict[str, Any]]:
        """The supports, creases and loads."""
        return self._last._marks


class Directory:
    """A results directory, finished or still being written. Only its methods read files."""

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        self.comm = comm
        self._path = path

    def steps(self) -> list[Step]:
        """The steps that `deformation.pvd` lists, in the order of the path."""
        with self._reading(COLLECTION) as file:
            entries = [entry.attrib for entry in ElementTree.parse(file).iter("DataSet")]
            listed = [(float(e.get(LOAD_FACTOR, e["timestep"])), e["file"]) for e in entries]
        if not listed:
            raise InputError(f"{file} lists no steps")
        summary = self._record()
        with reading(self._path / SUMMARY):
            found = {(r["t"], step_name(k)): r for k, r in enumerate(summary.get("steps", []))}
            # A saved solution lists its last step alone, as the first.
            at_t = {t: r for (t, _), r in reversed(found.items()) if len(listed) > 1}
            records = [found.get(step) or at_t.get(step[0], {}) for step in listed]
            # The summary is of the last step, which is not listed if the run stopped at that t.
            if summary.get("t") == listed[-1][0]:
                last = records[-1]
                if last.get("converged") in (
                    None,
                    (summary.get("steps") or [{}])[-1].get("converged"),
                ):
                    records[-1] = summary | last
        return [
            Step(t, partial(self._state, name), record)
            for (t, name), record in zip(listed, records, strict=True)
        ]

    def summary(self) -> dict[str, Any]:
        """The summary, or that of the last reported step if the run has not ended."""
        if not (summary := self._record()):
            raise self._missing(SUMMARY)
        return summary

    def history(self) -> list[dict[str, float]]:
        """The rows of `history.csv`, but for one that a killed job cut short."""
        with self._reading(HISTORY) as file:
            return _rows(file.read_text(encoding="utf-8-sig"))

    def motion(self) -> list[dict[str, float]]:
        """The rows of `motion.csv`. A static run has none."""
        if not (self._path / MOTION).is_file():
            return []
        with self._reading(MOTION) as file:
            return _rows(file.read_text(encoding="utf-8-sig"))

    def obstacles(self) -> list[Obstacle | None]:
        """The obstacles before they move, with None for one that was not stored."""
        with reading(self._path / SUMMARY):
            return _obstacles(self._record().get("obstacles", []))

    def marks(self) -> list[dict[str, Any]]:
        """The supports, creases and loads that the stored solution lists, if there is one."""
        folder = self._path / SOLUTION
        index = read_index(folder, MPI.COMM_SELF)
        with reading(folder):
            return schema.attributes(index["record"])["_marks"] if index else []

    def _record(self) -> dict[str, Any]:
        return read_record(self._path, MPI.COMM_SELF) or {}

    def _state(self, name: str) -> State:
        with self._reading(name) as file:
            names = [entry.attrib["Source"] for entry in ElementTree.parse(file).iter("Piece")]
        pieces = []
        for piece in names:
            with self._reading(Path(name).parent / piece) as file:
                pieces.append(read_piece(file))
        return join(pieces)

    def _missing(self, name: str | Path) -> InputError:
        if not self._path.is_dir():
            return InputError(f"{self._path} is not a directory; give the results of a run")
        return InputError(f"{self._path} has no {name}; give the results of a run that has ended")

    @contextmanager
    def _reading(self, name: str | Path) -> Iterator[Path]:
        file = self._path / name
        if not file.is_file():
            raise self._missing(name)
        try:
            yield file
        except InputError:
            raise
        except Exception as error:  # The parsers raise every kind of error on a damaged file.
            raise InputError(f"cannot read {file}: {str(error) or 'it is damaged'}") from error


def open_source(
    source: Source,
    comm: MPI.Comm,
    *,
    with_states: bool = True,
    function: fem.Function | None = None,
) -> Solutions | Directory:
    """Make a source ready for rank 0. Collective."""
    if isinstance(source, str | os.PathLike):
        if function is not None:
            raise InputError("a function can be drawn on a Solution, and not on a directory")
        return Directory(Path(source), comm)
    solutions: list[Any] = list(source) if isinstance(source, Sequence) else [source]
    if not solutions or not all(isinstance(solution, SolutionData) for solution in solutions):
        raise InputError(
            "pictures are made from a Solution, a list of them or a results directory, "
            f"not from this {type(source).__name__}"
        )
    return Solutions(solutions, with_states, function)


def step_at(steps: list[Step], t: float | None) -> Step:
    """The step with this load factor, to the three digits that messages show, or the last."""
    if t is None:
        return steps[-1]
    wanted = float(finite("the load factor t", t))
    nearest = min(reversed(steps), key=lambda step: abs(step.t - wanted))
    if abs(nearest.t - wanted) > 5e-3 * abs(wanted):
        raise InputError(f"no step was reported at t = {t:g}; the nearest is {nearest.t:.3g}")
    return nearest


def _rows(table: str) -> list[dict[str, float]]:
    rows = csv.DictReader(line for line in table.splitlines(keepends=True) if line.endswith("\n"))
    return [{key: float(value or "nan") for key, value in row.items()} for row in rows]


def _obstacles(entries: list[dict[str, Any]]) -> list[Obstacle | None]:
    return [next((SHAPES[key](**e[key]) for key in SHAPES if key in e), None) for e in entries]
