"""Seconds to a given error: ours from a coarse uniform mesh, the peer's from a graded one.

We set only `accuracy`, and count set-up and refinement. The peer's arguments are the fastest found
knowing the answer. It compiles once for each case, and we run just before and after it.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

from petsc4py import PETSc

from harness import HERE, TIMEOUT_SECONDS, header, launch, row
from one_solve import MUMPS_EVENTS, event_seconds
from real_sheets import SLIT_ENERGY, SQUARE, half_square, slit
from standard_shells import hemisphere

from dolfinx_isometry import Plate, solve

DEFLECTIONS = 4.0744, -8.1496
"""The hemisphere's, from the peer at order 5 on 200 cells. Order 4 on 128 is within 0.002%."""


class Case(NamedTuple):
    """`exact` is the whole sheet's energy, or with `probes` their deflections along x and y."""

    plate: Callable[[], Plate]
    accuracy: float
    exact: tuple[float, ...]
    peer: tuple[Any, ...]
    copies: int = 1
    probes: tuple[tuple[float, float, float], ...] = ()


def square(thickness: float, *settings: float) -> Case:
    plate, peer = partial(half_square, 1, thickness, 1.0), ("square", thickness, *settings)
    return Case(plate, 0.001, (SQUARE[1, thickness][0],), peer, copies=2)


CASES = {
    "square-0.04": square(0.04, 3, 0.5, 5, 0, 1, 0.03),
    "square-4e-3": square(4e-3, 3, 0.7, 5, 2, 1, 0.03),
    "square-4e-4": square(4e-4, 3, 0.3, 5, 4, 1, 0.03),
    "slit": Case(
        partial(slit, 3),
        0.001,
        (SLIT_ENERGY,),
        ("slit", 3, 3, 24, (0.05, 0.15, 0.35, 0.75, 1), 0.3, 0.03),
    ),
    # On these 12 cells the peer's errors cancel: with a grading of (0.2, 2) it is 3% off.
    "hemisphere": Case(
        lambda: hemisphere(4)[0],
        0.005,
        DEFLECTIONS,
        ("hemisphere", 2, (3, 2), (0.4, 2.45), (0.25, 0.4, 0.9, 1), 1),
        probes=((10, 0, 0), (0, 10, 0)),
    ),
}
PLATES = [name for name, case in CASES.items() if not case.probes]


def solve_ours(case: Case) -> dict[str, Any]:
    """The second solve of this process, since the first loads the kernels."""
    solve(case.plate(), accuracy=case.accuracy, probes=case.probes)
    PETSc.Log.begin()
    plate, began = case.plate(), time.perf_counter()
    found = solve(plate, accuracy=case.accuracy, probes=case.probes)
    seconds = time.perf_counter() - began
    assert found.converged, found.reason
    answer: dict[str, Any] = {"energy": case.copies * found.energy}
    if case.probes:
        moves = found.steps[-1]["probe_displacements"]
        answer = {"deflections": [move[axis] for axis, move in enumerate(moves)]}
    mumps = sum(map(event_seconds, MUMPS_EVENTS))
    return {"seconds": seconds, "cells": found.cells, "mumps": mumps, **answer}


def run_ours(name: str) -> dict[str, Any]:
    return json.loads(launch([__file__, "--ours", name]).splitlines()[-1])


def run_peer(case: Case, python: str, repeats: int) -> dict[str, Any]:
    """Its solve of median time, and as "script" the wall time of its process with one solve."""
    words = [python, str(HERE / "peer.py"), case.peer[0], json.dumps(case.peer[1:]), str(repeats)]
    path = os.pathsep.join([str(Path(python).parent), os.environ["PATH"]])  # For its compiler.
    variables = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PATH": path}
    began = time.perf_counter()
    output = subprocess.check_output(words, env=variables, text=True, timeout=TIMEOUT_SECONDS)
    found = json.loads(output.splitlines()[-1])
    return found | {"script": time.perf_counter() - began - found["repeating"]}


def error(case: Case, run: dict[str, Any]) -> float:
    found = run["deflections"] if case.probes else [run["energy"]]
    return max(abs(a / b - 1) for a, b in zip(found, case.exact, strict=True))


def compare(name: str, python: str, repeats: int) -> dict[str, Any]:
    """Print a case's row. Our seconds are the mean of the runs before and after the peer's."""
    case = CASES[name]
    before, peer, after = run_ours(name), run_peer(case, python, repeats), run_ours(name)
    seconds, mumps = (fmean([before[key], after[key]]) for key in ("seconds", "mumps"))
    errors = max(error(case, before), error(case, after)), error(case, peer)
    ours = after["cells"], f"{errors[0]:.3%}", seconds, f"{mumps / seconds:.0%}"
    theirs = peer["cells"], f"{errors[1]:.3%}", peer["seconds"]
    row(name, case.accuracy, *ours, *theirs, speed_up := peer["seconds"] / seconds)
    return {"speed_up": speed_up, "script": peer["script"], "missed": max(errors) > case.accuracy}


def readme_seconds() -> list[float]:
    """Wall times of the README's first example on one rank: on an empty form cache, then again."""
    text = re.findall(r"```toml\n(.*?)```", (HERE.parent / "README.md").read_text(), re.DOTALL)[0]
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for name in ("cold", "warm"):
            (file := Path(folder, f"{name}.toml")).write_text(text)
            began = time.perf_counter()
            launch(["-m", "dolfinx_isometry", "run", str(file)], XDG_CACHE_HOME=folder)
            seconds.append(time.perf_counter() - began)
    return seconds


def main(names: list[str], python: str, repeats: int) -> None:
    columns = "Cells", "Error", "Seconds", "In MUMPS", "Peer's cells", "Error", "Seconds"
    header("Case", "`accuracy`", *columns, "Speed-up")
    found = {name: compare(name, python, repeats) for name in names}
    if plates := [name for name in PLATES if name in found]:
        mean = geometric_mean(found[name]["speed_up"] for name in plates)
        print(f"\nGeometric mean of the speed-ups of {', '.join(plates)}: {mean:.3g}")

    quickest = min(found, key=lambda name: found[name]["script"])
    script = found[quickest]["script"]
    header("Whole command", "Seconds", "Over the peer's")
    row(f"The peer's quickest script with its compiler ({quickest})", script, 1.0)
    for cache, seconds in zip(("cold", "warm"), readme_seconds(), strict=True):
        row(f"The README's example, {cache} form cache", seconds, seconds / script)
    if missed := [name for name in found if found[name]["missed"]]:
        sys.exit(f"an error is above `accuracy` in: {', '.join(missed)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--peer-python", default=sys.executable, help="one that has NGSolve")
    parser.add_argument("--repeats", type=int, default=5, help="of the peer's solve")
    parser.add_argument("--ours", choices=CASES, help="only solve this case, and print JSON")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    if arguments.ours:
        print(json.dumps(solve_ours(CASES[arguments.ours])))
    else:
        main(arguments.cases, arguments.peer_python, arguments.repeats)
