"""Run the command, or any Python, on several ranks and with a time limit."""

import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

PROJECT = Path(__file__).resolve().parents[1]
COMMAND = ("-m", "dolfinx_isometry")
TIMEOUT = 300.0
OPEN_MPI = MPI.get_vendor()[0] == "Open MPI"
# What Open MPI's launcher adds to any status but 0. No setting of version 5 turns it off.
STATUS_NOTICE = re.compile(
    r"^-+\n.*(exited with non-zero status|non-zero exit code)(?s:.*?)^-+\n"
    r"|^\[.*\] PMIX ERROR: PMIX_ERR_UNREACH .*\n",
    re.M,
)


def environment(changes=None):
    """Our environment, with this interpreter's programs first. A value of None unsets a name."""
    variables = {
        **os.environ,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
        # Open MPI, unlike MPICH, must be allowed more ranks than cores, and to run as root.
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        **(changes or {}),
    }
    return {name: str(value) for name, value in variables.items() if value is not None}


def mpirun():
    """The launcher beside this interpreter, or else the one on PATH."""
    found = shutil.which("mpirun", path=environment()["PATH"])
    if found is None:
        raise FileNotFoundError("there is no mpirun beside this Python or on PATH")
    return found


def python_line(*arguments, ranks=1):
    """The words that run this interpreter. One rank runs without mpirun."""
    launcher = [mpirun(), "-n", str(ranks)] if ranks > 1 else []
    if ranks > (os.cpu_count() or 1):
        # A waiting MPICH rank must give up its core.
        launcher = ["env", "MPIR_CVAR_ENABLE_HEAVY_YIELD=1", *launcher]
    return [*launcher, sys.executable, *map(str, arguments)]


class _Process(subprocess.Popen):
    def communicate(self, *arguments, **options):
        out, err = super().communicate(*arguments, **options)
        return out, err and STATUS_NOTICE.sub("", err)


@contextmanager
def started(words, *, cwd=None, env=None, **streams):
    """Start a program in its own process group, and end what is left of it afterwards."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with _Process(
        [str(word) for word in words],
        cwd=cwd,
        env=environment(env),
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
        **(pipes | streams),
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                _kill(process)


def run_program(words, *, cwd=None, env=None, timeout=TIMEOUT):
    """Run a program to its end and return a CompletedProcess. A hang fails the test."""
    with started(words, cwd=cwd, env=env) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            _kill(process)
            out, err = process.communicate(timeout=10)
            raise AssertionError(f"{words} hung for {timeout} s:\n{out}\n{err}") from None
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run_python(*arguments, ranks=1, **options):
    """Run `python ARGUMENTS`, such as a script's path. Options are those of `run_program`."""
    return run_program(python_line(*arguments, ranks=ranks), **options)


def run_code(source, *arguments, ranks=1, **options):
    """Run Python source, which may be indented."""
    return run_python("-c", textwrap.dedent(source), *arguments, ranks=ranks, **options)


def run_command(*arguments, ranks=1, **options):
    """Run `dolfinx-isometry ARGUMENTS`."""
    return run_python(*COMMAND, *arguments, ranks=ranks, **options)


def start_command(*arguments, ranks=1, **options):
    """Start `dolfinx-isometry ARGUMENTS`, for `with start_command(...) as process:`."""
    return started(python_line(*COMMAND, *arguments, ranks=ranks), **options)


def signal_job(process, number):
    """Send a signal so that it reaches the ranks of a started job, as a scheduler's does."""
    # Open MPI's launcher follows SIGTERM with SIGKILL, and its ranks outlive its own SIGKILL.
    ranks = _followers(process) if OPEN_MPI and number != signal.SIGUSR1 else []
    if not ranks or number == signal.SIGKILL:
        process.send_signal(number)
    for rank in ranks:
        with suppress(ProcessLookupError):
            os.kill(rank, number)


def _followers(process):
    """The other processes in the session that we began for this one."""
    listed = subprocess.run(["ps", "-A", "-o", "pid="], capture_output=True, check=True).stdout
    found = []
    for pid in map(int, listed.split()):
        with suppress(OSError):
            if pid != process.pid and os.getsid(pid) == process.pid:
                found.append(pid)
    return found


def _kill(process):
    signal_job(process, signal.SIGKILL)
    # MPICH's proxies end their ranks when they lose its launcher.
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
