"""The `dolfinx-isometry` command. Nothing heavy loads until a subcommand needs it."""

import argparse
import importlib
import io
import os
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import Any, NoReturn

from dolfinx_isometry import _environment
from dolfinx_isometry.cli.console import say, world
from dolfinx_isometry.cli.launcher import refuse_separate_tasks
from dolfinx_isometry.cli.stopping import StopRequests
from dolfinx_isometry.errors import InputError, IsometryError

PROGRAM = "dolfinx-isometry"
COMMANDS = {
    "run": "Solve a case file.",
    "inspect": "Print what was understood of a mesh or a drawing.",
    "plot": "Draw, animate or export the results of a run.",
    "table": "Gather the results of several runs in one CSV table.",
    "info": "Print the versions, MPI library and direct solvers found, and what is missing.",
}
STATUSES = (
    "Exit status: 0 converged; 1 did not converge or was told to stop, or info found something "
    "missing; 2 bad input."
)


class _Parser(argparse.ArgumentParser):
    """Speaks once, not once for each rank."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def print_help(self, file: Any = None) -> None:
        say(self.format_help().rstrip(), file)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with the process's, and return its status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    stop = StopRequests()
    with stop.listening(restore=argv is not None) if words[:1] == ["run"] else nullcontext():
        try:
            return _dispatch(words, stop)
        except SystemExit as request:  # From --help.
            return int(request.code or 0)
        except IsometryError as error:
            say(f"{PROGRAM}: error: {error}", sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except (Exception, KeyboardInterrupt) as error:
            return _crash(error, interrupted=bool(stop.signal_number()))
        finally:
            if argv is None:
                _drop_unwritable_output()


def _dispatch(words: list[str], stop: StopRequests) -> int:
    for_petsc: list[str] = []
    if words[:1] == ["run"] and "petsc4py.PETSc" not in sys.modules:
        split = words.index("--") if "--" in words else len(words)
        # PETSc would replace our handler of SIGTERM with one that aborts.
        words, for_petsc = words[:split], ["-no_signal_handler", *words[split + 1 :]]
    parser = _Parser(
        prog=PROGRAM,
        description="Thin sheets that bend far. Runs alone or under mpirun.",
        epilog=STATUSES,
        allow_abbrev=False,
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    modules = {name: importlib.import_module(f"{__name__}.{name}") for name in COMMANDS}
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        modules[name].add_arguments(command)
    arguments = parser.parse_args(words, argparse.Namespace(stop_requests=stop))
    if arguments.command != "info":
        try:
            _environment.require_stack(for_petsc)
        except ImportError as error:
            raise InputError(str(error)) from None
    if arguments.command == "run":
        refuse_separate_tasks(world().size)
    return modules[arguments.command].execute(arguments)


def _crash(error: BaseException, interrupted: bool) -> int:
    """Report an error that may be this rank's alone, and take the other ranks down with it."""
    with suppress(OSError):
        if isinstance(error, KeyboardInterrupt):
            print(f"{PROGRAM}: interrupted", file=sys.stderr)
        elif isinstance(error, MemoryError):
            print(
                f"{PROGRAM}: error: out of memory; use more nodes or fewer cells", file=sys.stderr
            )
        elif interrupted:  # Ctrl-C reaches the form compiler too.
            print(f"{PROGRAM}: interrupted ({type(error).__name__}: {error})", file=sys.stderr)
        else:
            traceback.print_exception(error)
            print(f"{PROGRAM}: internal error; please report it with the above", file=sys.stderr)
        sys.stderr.flush()
    comm = world()
    if comm is not None and comm.size > 1:
        time.sleep(0.5)  # mpirun drops the output that it has not passed on when a rank aborts.
        comm.Abort(1)
    return 1


def _drop_unwritable_output() -> None:
    """Keep the status when the log is a closed pipe: Python would exit with 120."""
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream is not None:
                stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
