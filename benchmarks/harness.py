"""Runs a benchmark's solves, each in a fresh process with one thread a rank."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path
from statistics import harmonic_mean
from typing import Any

HERE = Path(__file__).parent
WEAK, STRONG = 0.025, 1.0
TIMEOUT_SECONDS = 3600
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def launch(words: list[str], ranks: int = 1, **variables: str) -> str:
    """The output of Python run with these arguments."""
    command = [sys.executable, *words]
    if ranks > 1:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        command = [shutil.which("mpirun", path=path) or "mpirun", "-n", str(ranks), *command]
    environment = os.environ | ONE_THREAD | variables
    return subprocess.run(
        command,
        env=environment,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        timeout=TIMEOUT_SECONDS,
    ).stdout


def run_case(
    case: Path, package: Path = HERE.parent, limit: float = TIMEOUT_SECONDS, **variables: str
) -> dict[str, Any]:
    """The summary of a checkout's `run` command, with the process's wall seconds as "wall".

    The results go to a new folder beside the case. A run stops after about `limit` seconds.
    """
    results = tempfile.mkdtemp(dir=case.parent)
    words = ["run", str(case), "--output", results, "--max-time", str(limit)]
    # An installed package has its bytecode, so a checkout may keep its own too.
    variables = {"PYTHONPATH": str(package), "PYTHONDONTWRITEBYTECODE": ""} | variables
    began = time.perf_counter()
    try:
        ended = subprocess.run(
            [sys.executable, "-P", "-m", "dolfinx_isometry", *words],
            env=os.environ | ONE_THREAD | variables,
            capture_output=True,
            text=True,
            timeout=limit + 60,
        )
    except subprocess.TimeoutExpired:
        return {"converged": False, "reason": "it did not stop at its time limit"}
    wall, summary = time.perf_counter() - began, Path(results, "summary.json")
    if not summary.exists():
        return {"converged": False, "reason": ended.stderr.strip()}
    return json.loads(summary.read_text()) | {"wall": wall}


def baseline(side: int, load: float, step: float) -> dict[str, Any]:
    """The yardstick for speed and memory: Algorithm 1 as the paper prints it."""
    return ours(side, load, method="proximal-galerkin-mixed", step=step, stop="energy")


def side_by_side(jobs: int = 1, **arguments: Any) -> dict[str, Any]:
    """The JSON that `launch` prints. Several jobs run at once, and their rates are averaged."""
    with ThreadPoolExecutor(jobs) as pool:
        outputs = list(pool.map(lambda _: launch(**arguments), range(jobs)))
    runs = [json.loads(output.splitlines()[-1]) for output in outputs]
    return runs[0] | {"seconds": harmonic_mean([run["seconds"] for run in runs])}


def in_turns(repeats: int, *launches: dict[str, Any]) -> list[dict[str, Any]]:
    """For each set of arguments to `side_by_side`, the JSON that its run of median time printed.

    They take turns, so that a machine whose speed drifts slows them alike.
    """
    runs = [[side_by_side(**each) for each in launches] for _ in range(repeats)]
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
