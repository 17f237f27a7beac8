"""`run`: its arguments. The work is in `job.py`, which needs DOLFINx."""

import argparse
import math
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `run`."""
    parser.epilog = (
        "Whatever follows -- goes to PETSc, as in: run case.toml -- -log_view. SIGTERM, SIGUSR1 "
        "and Ctrl-C stop the run after its current iteration, with a checkpoint and status 1."
    )
    parser.add_argument("case", type=_path, metavar="CASE.toml", help="the case file")
    parser.add_argument(
        "--output",
        type=_path,
        metavar="DIR",
        help="the results directory (default: CASE-results beside the case file)",
    )
    parser.add_argument(
        "--set",
        dest="overrides",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key, such as solver.step=0.1 or clamp.0.on=left; may be repeated",
    )
    parser.add_argument(
        "--restart",
        action="store_true",
        help="go on from the checkpoint in DIR, or start afresh if there is none",
    )
    parser.add_argument(
        "--max-time",
        type=_seconds,
        default=math.inf,
        metavar="SECONDS",
        help="stop, with a checkpoint, before the command has run this long",
    )
    parser.add_argument(
        "--checkpoint-every",
        type=_seconds,
        default=60.0,
        metavar="SECONDS",
        help="the time between checkpoints (default: 60; 0 for every iteration)",
    )
    parser.add_argument(
        "--verify",
        action="store_true",
        help="solve again on a refined mesh, and report how far the answer moves",
    )


def execute(arguments: argparse.Namespace) -> int:
    """Solve the case, and return the exit status."""
    from dolfinx_isometry.cli.job import run_job

    return run_job(arguments)


def _path(text: str) -> Path:
    # An unset shell variable would otherwise mean the working directory.
    if not text.strip():
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


def _seconds(text: str) -> float:
    try:
        if float(text) >= 0:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give a number of seconds, such as 3600, not {text!r}")
