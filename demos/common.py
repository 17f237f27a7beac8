"""What the demos share: their command line and their tables."""

import argparse
import csv
import math
import sys
from pathlib import Path

from mpi4py import MPI

from dolfinx_isometry import Observer

ROOT = MPI.COMM_WORLD.rank == 0


class _Silent(argparse.ArgumentParser):
    """Ends as rank 0's parser does, and leaves the help and the errors to it."""

    def print_help(self, file=None):
        pass

    def error(self, message):
        self.exit(2)


def new_parser(description, full):
    """A parser with --output and --full, whose help is `full`."""
    parser = (argparse.ArgumentParser if ROOT else _Silent)(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--full", action="store_true", help=full)
    parser.add_argument(
        "--output",
        type=Path,
        default=f"{Path(sys.argv[0]).stem}-results",
        metavar="DIR",
        help="where the table and the pictures go (default: %(default)s)",
    )
    return parser


def rectangle_arguments(description, quick, full, extra=None):
    """The arguments of a demo on one rectangle, with the `cells` to solve on.

    `extra` maps the demo's own flags to the keywords of `add_argument`.
    """
    parser = new_parser(description, full=f"{full[0]} x {full[1]} crossed squares")
    parser.add_argument(
        "--cells",
        type=positive(int),
        nargs=2,
        metavar=("NX", "NY"),
        help=f"any other mesh (default: {quick[0]} {quick[1]})",
    )
    for flag, keywords in (extra or {}).items():
        parser.add_argument(flag, **keywords)
    arguments = parser.parse_args()
    arguments.cells = arguments.cells or (full if arguments.full else quick)
    return arguments


def size_arguments(description, quick, full, meaning):
    """The arguments of a demo whose mesh is set by one number of `cells`, with this meaning."""
    parser = new_parser(description, full=f"{full} cells {meaning}")
    parser.add_argument(
        "--cells", type=positive(int), metavar="N", help=f"cells {meaning} (default: {quick})"
    )
    arguments = parser.parse_args()
    arguments.cells = arguments.cells or (full if arguments.full else quick)
    return arguments


def positive(kind):
    """An argument type: a finite int or float above zero."""

    def positive_number(text):
        if not 0 < kind(text) < math.inf:
            raise ValueError(text)
        return kind(text)

    return positive_number


def say(text):
    """Print once, however many ranks there are."""
    if ROOT:
        print(text, flush=True)


def fail(message):
    """End every rank with status 1. Collective."""
    if ROOT:
        print(message, file=sys.stderr, flush=True)
    sys.exit(1)


def check(solution):
    """End the demo if a solve did not converge."""
    if not solution.converged:
        fail(f"The solve stopped short: {solution.reason}")


def finish(solution, directory):
    """Show the last solution's warnings, and where the results are."""
    for warning in solution.warnings:
        say(f"Warning: {warning}")
    say(f"The results are in {directory}")


class Table:
    """Prints rows as they come, and keeps them in DIR/table.csv with all their digits.

    Each keyword is a column's name, and its value is the format in which it is printed.
    """

    def __init__(self, directory, **formats):
        self.path, self.formats = directory / "table.csv", formats
        self.widths = [max(len(name), len(format(-1, spec))) for name, spec in formats.items()]
        self._write(formats, "w")
        self._print(formats)

    def add(self, *values):
        """Add a row. None leaves a cell empty. Collective."""
        self._write(values, "a")
        pairs = zip(values, self.formats.values(), strict=True)
        self._print("-" if value is None else format(value, spec) for value, spec in pairs)

    def _print(self, cells):
        say("  ".join(cell.rjust(width) for cell, width in zip(cells, self.widths, strict=True)))

    def _write(self, cells, mode):
        problem = None
        if ROOT:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                with self.path.open(mode, newline="") as file:
                    csv.writer(file).writerow(cells)
            except OSError as error:
                problem = f"Cannot write {self.path}: {error.strerror}"
        if problem := MPI.COMM_WORLD.bcast(problem):
            fail(problem)


class Steps(Observer):
    """Keeps the solutions at the given load factors, or at all that are reported."""

    def __init__(self, times=None):
        self.times, self.solutions = times, []

    def on_step(self, solution):
        if self.times is None or solution.t in self.times:
            self.solutions.append(solution)


def largest_defect(solution):
    """The largest isometry defect of any iterate."""
    return max(row.defect for row in solution.history)
