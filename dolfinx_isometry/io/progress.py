"""A solve's progress: one live line on a terminal, and plain lines in a log."""

import os
import shutil
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TextIO

from dolfinx_isometry.observer import Observer
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.records import other_errors
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.solution import Iteration, Snapshot, Solution

_HEADER = " iter load       t          energy  residual    defect      tau     eta0 seconds"
# After this many lines, a log gets at most one a second. history.csv has them all.
_UNTHROTTLED_LINES = 100


class Progress(Observer):
    """Prints each iteration, each mesh and each reported step, on rank 0.

    Args:
        stream: Where to print. The default is standard output.
    """

    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream = stream
        self._silent = self._live = self._compiling = False
        self._steps: Sequence[float] = ()
        self._accuracy: Mapping[str, float] = {}
        self._lines = self._cells = 0
        self._printed_at = 0.0

    def on_start(self, plate: Plate) -> None:
        """Print the headings."""
        self._silent = plate.sheet.mesh.comm.rank > 0
        self._live = _is_screen(self._stream or sys.stdout)
        self._lines = 0
        self._cells = plate.sheet.mesh.topology.index_map(2).size_global
        self._print(_HEADER)

    def on_goal(self, steps: Sequence[float], accuracy: Mapping[str, float]) -> None:
        """Keep the load factors and accuracies, to say how far along the run is."""
        self._steps, self._accuracy = steps, accuracy

    def on_compile(self) -> None:
        """Print that forms are being compiled, at most once between two iterations."""
        if not self._compiling:
            self._print("compiling forms for this kind of problem, which later runs will reuse")
        self._compiling = True

    def on_note(self, sentence: str) -> None:
        """Print it."""
        self._print(f"note: {sentence}")

    def on_iteration(self, row: Iteration, snapshot: Callable[[], Snapshot]) -> None:
        """Print the iterate."""
        self._compiling = False
        if row.cells not in (0, self._cells):
            self._cells = row.cells
            self._print(f"on a mesh of {row.cells:,} cells")
        now = time.monotonic()
        pause = 0.05 if self._live else 1.0
        if self._lines >= _UNTHROTTLED_LINES and now - self._printed_at < pause:
            return
        self._lines, self._printed_at = self._lines + 1, now
        end = self._steps[-1] if self._steps else 1.0
        self._print(
            f"{row.iteration:5d} {row.t / end if end else 1:4.0%} {row.t:7.4f} {row.energy:15.8e} "
            f"{row.residual:9.2e} {row.defect:9.2e} {row.step:8.1e} {row.eta0:8.1e} "
            f"{row.seconds:7.1f}",
            passing=True,
        )

    def on_mesh(self, sheet: Sheet, level: dict[str, Any]) -> None:
        """Print what the last mesh gave."""
        estimate = level["error_estimate"]
        if (thickening := level.get("thickening", 1)) > 1:
            self._print(f"{level['cells']:,} cells serve down to {thickening:.3g} times as thick")
            return
        self._print(
            f"{level['cells']:,} cells gave energy {level['energy']:.8g}"
            + ("" if estimate is None else f", with an estimated error of {100 * estimate:.3g}%")
            + "".join(f"; {words}" for words in other_errors(level.get("errors")))
        )
        self._print_excess(level.get("errors") or {})

    def _print_excess(self, errors: Mapping[str, float | None]) -> None:
        """Print the quantity that is furthest from its accuracy."""
        ratios = {name: (errors.get(name) or 0) / most for name, most in self._accuracy.items()}
        if ratios and ratios[name := max(ratios, key=ratios.__getitem__)] > 1:
            self._print(
                f"the error in the {name.replace('_', ' ')} is {ratios[name]:.3g} times the "
                f"{100 * self._accuracy[name]:.3g}% asked for"
            )

    def on_step(self, solution: Solution) -> None:
        """Print a line that stays."""
        steps, along = self._steps, ""
        if len(steps) > 1 and solution.t in steps:  # Arc-length chooses its own steps.
            along = f", step {steps.index(solution.t) + 1} of {len(steps)}"
        self._print(
            f"{'reached' if solution.converged else 'stopped at'} t = {solution.t:.6g}: "
            f"energy {solution.energy:.8g} at iteration {solution.iterations}{along}"
        )

    def _print(self, line: str, passing: bool = False) -> None:
        if self._silent:
            return
        if not self._live:
            line += "\n"
        elif passing:
            # The cursor returns, so that whatever comes next overwrites the line.
            line = f"\x1b[K{line[: shutil.get_terminal_size().columns - 1]}\r"
        else:
            line = f"\x1b[K{line}\n"
        # A closed pipe or a full log is no reason to lose the solve.
        with suppress(OSError):
            print(line, end="", file=self._stream or sys.stdout, flush=True)


def _is_screen(stream: TextIO) -> bool:
    # Open MPI gives every rank a terminal, of no size, even when its own output is a log.
    with suppress(OSError, AttributeError):
        return os.get_terminal_size(stream.fileno()).columns > 0
    return stream.isatty()
