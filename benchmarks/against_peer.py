"""Our solves beside those of a shell code in NGSolve, which is tuned knowing the answer.

The first table is of the peer's own triangles, with the same order and tolerance. The second is of
the seconds to a given error: we start from three coarse uniform meshes, set only `accuracy`, and
count set-up and refinement. The peer compiles once for each case, and runs before and after us.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean
from threading import Timer
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from harness import HERE, ONE_THREAD, TIMEOUT_SECONDS, header, launch, row, run_case
from real_sheets import SLIT_ENERGY, SQUARE, half_square, real, slit, slit_on
from standard_shells import hemisphere

from dolfinx_isometry import Clamp, Plate, Solution, Symmetry, solve
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.sheet import from_arrays

Run = dict[str, Any]

DEFLECTIONS = 4.0744, -8.1496
"""The hemisphere's, from the peer at order 5 on 200 cells. Order 4 on 128 is within 0.002%."""
ORDER, TOLERANCE = 3, 1e-4
"""On the same mesh. The tolerance is our default, and bounds √(gᵀH⁻¹g / |E|) in both programs."""


class Case(NamedTuple):
    """`exact` is the whole sheet's energy, or with `probes` their deflections along x and y.

    `plate` takes each of `sizes`, and `twin` takes the peer's mesh.
    """

    plate: Callable[[float], Plate]
    sizes: tuple[float, ...]
    accuracy: dict[str, float]
    exact: tuple[float, ...]
    peer: tuple[Any, ...]
    twin: Callable[[Run], Plate] | None = None
    copies: int = 1
    probes: tuple[tuple[float, float, float], ...] = ()


def twin_square(thickness: float, mesh: Run) -> Plate:
    sheet = from_arrays(MPI.COMM_WORLD, mesh["points"], mesh["triangles"], mesh["groups"])
    supports = [Clamp("clamp"), Symmetry("mirror")]
    return Plate(sheet, material=real(thickness), supports=supports, force=(0, 0, 1))


def twin_slit(mesh: Run) -> Plate:
    """Its rims are arcs, as the peer's are."""
    points, groups = np.array(mesh["points"]), mesh["groups"]
    rims = np.array(groups["left"] + groups["right"])
    middles = points[rims].mean(axis=1)
    middles *= (np.hypot(*points[rims[:, 0]].T) / np.hypot(*middles.T))[:, None]
    sheet = from_arrays(
        MPI.COMM_WORLD,
        np.vstack([points, middles]),
        mesh["triangles"],
        {"clamped": groups["bottom"], "loaded": groups["top"]},
        seams="keep",
        midpoints=np.column_stack([rims, len(points) + np.arange(len(rims))]),
    )
    return slit_on(sheet)


def square(thickness: float, *settings: float) -> Case:
    return Case(
        partial(half_square, 1, thickness),
        (1.4, 1.0, 0.7),
        {"energy": 0.001},
        (SQUARE[1, thickness][0],),
        ("square", thickness, ORDER, *settings),
        partial(twin_square, thickness),
        copies=2,
    )


CASES = {
    "square-0.04": square(0.04, 0.5, 5, 0, 1, 0.03),
    "square-4e-3": square(4e-3, 0.7, 5, 2, 1, 0.03),
    "square-4e-4": square(4e-4, 0.3, 5, 4, 1, 0.03),
    "slit": Case(
        slit,
        (4, 3, 2),
        {"energy": 0.001},
        (SLIT_ENERGY,),
        ("slit", ORDER, 3, 24, (0.05, 0.15, 0.35, 0.55, 0.7, 0.85, 1), 0.3, 0.03),
        twin_slit,
    ),
    # On these 12 cells the peer's errors cancel: with a grading of (0.2, 2) it is 3% off.
    "hemisphere": Case(
        lambda size: hemisphere(size)[0],
        (5.5, 4, 3),
        {"displacement": 0.005},
        DEFLECTIONS,
        ("hemisphere", 2, (3, 2), (0.4, 2.45), (0.25, 0.4, 0.9, 1), 1),
        probes=((10, 0, 0), (0, 10, 0)),
    ),
}


def timed(
    case: Case, plate: Callable[[], Plate], solver: Callable[[Plate], Solution], repeats: int
) -> Run:
    """The solve of median time, each of a new plate. The kernels must be loaded."""
    runs = []
    for _ in range(repeats):
        posed, began = plate(), time.perf_counter()
        found = solver(posed)
        seconds = time.perf_counter() - began
        assert found.converged, found.reason
        moves = found.steps[-1]["probe_displacements"]
        runs.append(
            {
                "seconds": seconds,
                "first_cells": posed.sheet.mesh.topology.index_map(2).size_global,
                "cells": found.cells,
                "factorisations": found.factorisations,
                "energy": case.copies * found.energy,
                "deflections": [move[axis] for axis, move in enumerate(moves)],
            }
        )
    return sorted(runs, key=lambda run: run["seconds"])[repeats // 2]


def solve_ours(case: Case, mesh: Run, repeats: int) -> Run:
    """Our solves from each first mesh, and on the peer's mesh with and without the error check."""
    refined = partial(solve, accuracy=case.accuracy, probes=case.probes)
    refined(case.plate(case.sizes[0]))  # This one loads the kernels.
    found: Run = {
        "refined": [timed(case, partial(case.plate, h), refined, repeats) for h in case.sizes]
    }
    if case.twin:
        twin, options = partial(case.twin, mesh), {"order": ORDER, "tolerance": TOLERANCE}
        solve(twin(), **options)
        found["same"] = timed(case, twin, partial(solve, **options), repeats)
        unchecked = partial(run, options=Options(**options), compares=False)
        found["unchecked"] = timed(case, twin, unchecked, repeats)
    return found


@contextmanager
def peer_process(python: str, case: Case) -> Iterator[Callable[..., Run]]:
    """A function that gives `peer.answer` for this case, from its other arguments."""
    path = os.pathsep.join([str(Path(python).parent), os.environ["PATH"]])  # For its compiler.
    with subprocess.Popen(
        [python, str(HERE / "peer.py")],
        env=os.environ | ONE_THREAD | {"PATH": path},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def ask(*arguments: Any) -> Run:
            request = json.dumps([case.peer[0], case.peer[1:], *arguments])
            print(request, file=process.stdin, flush=True)
            for line in process.stdout:
                if line.startswith("{"):
                    return json.loads(line)
            sys.exit("the peer gave no answer")

        (timer := Timer(TIMEOUT_SECONDS, process.kill)).start()
        try:
            yield ask
        finally:
            timer.cancel()


def measure(name: str, python: str, repeats: int) -> Run:
    """Both programs' solves. The peer's seconds are the mean of those before and after ours.

    "script" is the wall time of the peer's process to the end of its first solve.
    """
    case, began = CASES[name], time.perf_counter()
    residuals = {"tuned": None} | ({"matched": TOLERANCE} if case.twin else {})
    with peer_process(python, case) as ask:
        mesh = ask(1)["mesh"]
        script = time.perf_counter() - began
        before = {key: ask(repeats, residual) for key, residual in residuals.items()}
        words = [__file__, "--ours", name, json.dumps(mesh), "--repeats", str(repeats)]
        found = json.loads(launch(words).splitlines()[-1])
        for key, residual in residuals.items():
            seconds = fmean([before[key]["seconds"], ask(repeats, residual)["seconds"]])
            found[key] = before[key] | {"seconds": seconds}
    print(f"{name} is measured", file=sys.stderr)
    return found | {"script": script}


def error(name: str, solved: Run) -> float:
    case = CASES[name]
    found = solved["deflections"] if case.probes else [solved["energy"]]
    return max(abs(a / b - 1) for a, b in zip(found, case.exact, strict=True))


def print_same_mesh(found: dict[str, Run]) -> None:
    header(
        "Same mesh", "Cells", "Error", "Factorisations", "Seconds", "In the check", "Peer's error",
        "Factorisations", "Seconds", "Speed-up",
    )  # fmt: skip
    speed_ups = []
    for name, runs in found.items():
        ours, peer = runs["same"], runs["matched"]
        check = 1 - runs["unchecked"]["seconds"] / ours["seconds"]
        speed_ups.append(peer["seconds"] / ours["seconds"])
        row(
            name, ours["cells"], f"{error(name, ours):.3%}", ours["factorisations"],
            ours["seconds"], f"{check:.0%}", f"{error(name, peer):.3%}", peer["newton_steps"],
            peer["seconds"], speed_ups[-1],
        )  # fmt: skip
    print(f"\nGeometric mean of the {len(found)} speed-ups: {geometric_mean(speed_ups):.3g}")


def print_tuned(found: dict[str, Run]) -> None:
    def each(values: Iterable[Any], form: str) -> str:
        return ", ".join(format(value, form) for value in values)

    header(
        "Tuned peer", "`accuracy`", "First cells", "Last cells", "Errors", "Seconds",
        "Peer's cells", "Error", "Seconds", "Speed-ups", "Their geometric mean",
    )  # fmt: skip
    means = []
    for name, runs in found.items():
        ours, peer = runs["refined"], runs["tuned"]
        [(quantity, accuracy)] = CASES[name].accuracy.items()
        speed_ups = [peer["seconds"] / one["seconds"] for one in ours]
        means.append(geometric_mean(speed_ups))
        row(
            name, f"{quantity} {accuracy}", each((one["first_cells"] for one in ours), "d"),
            each((one["cells"] for one in ours), "d"),
            each((error(name, one) for one in ours), ".3%"),
            each((one["seconds"] for one in ours), ".3g"), peer["cells"],
            f"{error(name, peer):.3%}", peer["seconds"], each(speed_ups, ".2g"), means[-1],
        )  # fmt: skip
    print(f"\nGeometric mean of the {len(found)} rows: {geometric_mean(means):.3g}")


def print_commands(found: dict[str, Run]) -> None:
    """The README's first example on an empty form cache and a warm one, beside the peer."""
    quickest = min(found, key=lambda name: found[name]["script"])
    script = found[quickest]["script"]
    header("Whole command", "Seconds", "Over the peer's")
    row(f"The peer's quickest script with its compiler ({quickest})", script, 1.0)
    text = re.findall(r"```toml\n(.*?)```", (HERE.parent / "README.md").read_text(), re.DOTALL)[0]
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "case.toml")).write_text(text)
        for cache in ("cold", "warm"):
            ended = run_case(file, XDG_CACHE_HOME=folder)
            assert ended["converged"], ended["reason"]
            row(f"The README's example, {cache} form cache", ended["wall"], ended["wall"] / script)


def main(names: list[str], python: str, repeats: int) -> None:
    found = {name: measure(name, python, repeats) for name in names}
    if twins := {name: runs for name, runs in found.items() if "same" in runs}:
        print_same_mesh(twins)
    print_tuned(found)
    print_commands(found)
    missed = [
        name
        for name, runs in found.items()
        if max(error(name, one) for one in (*runs["refined"], runs["tuned"]))
        > max(CASES[name].accuracy.values())
    ]
    if missed:
        sys.exit(f"an error is above `accuracy` in: {', '.join(missed)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--peer-python", default=sys.executable, help="one that has NGSolve")
    parser.add_argument("--repeats", type=int, default=3, help="of each solve")
    parser.add_argument("--ours", nargs=2, metavar=("CASE", "MESH"), help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    if arguments.ours:
        name, mesh = arguments.ours
        print(json.dumps(solve_ours(CASES[name], json.loads(mesh), arguments.repeats)))
    else:
        main(arguments.cases, arguments.peer_python, arguments.repeats)
