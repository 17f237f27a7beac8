"""Runs a benchmark's solves one at a time, each in a fresh process with one thread a rank."""

import json
import os
import shutil
import subprocess
import sys
from itertools import chain
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
WEAK, STRONG = 0.025, 1.0
TIMEOUT_SECONDS = 3600


def launch(words: list[str], ranks: int = 1, **variables: str) -> str:
    """The output of Python run with these arguments."""
    command = [sys.executable, *words]
    if ranks > 1:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        command = [shutil.which("mpirun", path=path) or "mpirun", "-n", str(ranks), *command]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | variables
    return subprocess.run(
        command,
        env=environment,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        timeout=TIMEOUT_SECONDS,
    ).stdout


def baseline(side: int, load: float, step: float) -> dict[str, Any]:
    """The yardstick for speed and memory: Algorithm 1 as the paper prints it."""
    return ours(side, load, method="proximal-galerkin-mixed", step=step, stop="energy")


def in_turns(repeats: int, *launches: dict[str, Any]) -> list[dict[str, Any]]:
    """For each set of arguments to `launch`, the JSON that its run of median time printed.

    They take turns, so that a machine whose speed drifts slows them alike.
    """
    runs = [
        [json.loads(launch(**each).splitlines()[-1]) for each in launches] for _ in range(repeats)
    ]
    for run in chain(*runs):
        if not run.get("converged", True):
            sys.exit(f"a solve did not converge: {run['reason']}")
    by_time = (sorted(own, key=lambda run: run["seconds"]) for own in zip(*runs, strict=True))
    return [own[repeats // 2] for own in by_time]


def one_solve(
    side: int, load: float | None, thickness: float | None = None, ranks: int = 1, **options: Any
) -> dict[str, Any]:
    """The arguments to `launch` for the square, or with no load the strip."""
    words = [str(HERE / "one_solve.py"), str(side), "--options", json.dumps(options)]
    words += [] if load is None else ["--load", str(load)]
    words += [] if thickness is None else ["--thickness", str(thickness)]
    return {"words": words, "ranks": ranks}


def ours(side: int, load: float | None, *, repeats: int = 1, **options: Any) -> dict[str, Any]:
    """The run of median time."""
    return in_turns(repeats, one_solve(side, load, **options))[0]


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*values: Any) -> None:
    """A line of a Markdown table."""
    words = [
        f"{v:.3g}" if isinstance(v, float) else f"{v:,}" if type(v) is int else v for v in values
    ]
    print(f"| {' | '.join(words)} |", flush=True)
