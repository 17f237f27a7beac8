"""`table DIR...`: the results of several runs as one CSV file."""

import argparse
from pathlib import Path

from dolfinx_isometry.cli.console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("directories", metavar="DIR", type=Path, nargs="+", help="the results of a run")
    add("--output", metavar="FILE.csv", type=Path, help="where to write (default: print it)")


def execute(arguments: argparse.Namespace) -> int:
    """Write or print the table."""
    from dolfinx_isometry.io.table import table_text, tabulate

    rows = tabulate(arguments.directories, arguments.output)
    say(f"Wrote {arguments.output}" if arguments.output else table_text(rows).removesuffix("\n"))
    return 0
