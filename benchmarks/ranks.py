"""Both models on 1 rank and on several, under the strong load.

Cores share memory and caches, so a speed-up is set beside what as many separate jobs gain when they
run side by side, each on 1 rank.
"""

import argparse
import json

from harness import STRONG, header, in_turns, one_solve, row

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--ranks", type=int, nargs="+", default=[2], help="to compare with 1")
parser.add_argument("--repeats", type=int, default=3)
parser.add_argument(
    "--sides", type=int, nargs=2, default=[50, 60], metavar=("CUBIC", "ISOMETRIC"),
    help="crossed squares along a side",
)  # fmt: skip
parser.add_argument("--petsc", type=json.loads, default={}, help="options for PETSc, as JSON")
arguments = parser.parse_args()
counts = [count for count in arguments.ranks if count > 1]

header(
    "Model", "Cells", "Ranks", "Seconds", "Speed-up", "Separate jobs gain", "Share of that",
    "Analysis", "Factorising", "Solving", "Outside MUMPS", "MB above idle", "Estimated MB",
)  # fmt: skip
for model, side, thickness in zip(
    ("cubic", "isometric"), arguments.sides, (0.04, None), strict=True
):
    options = {"petsc_options": arguments.petsc} | ({"order": 3} if thickness else {})
    solves = [one_solve(side, STRONG, thickness, ranks, **options) for ranks in (1, *counts)]
    runs = in_turns(arguments.repeats, *solves, *(solves[0] | {"jobs": n} for n in counts))
    alone = runs[0]["seconds"]
    gains = [n * alone / run["seconds"] for n, run in zip(counts, runs[len(solves) :], strict=True)]
    for run, gain in zip(runs[: len(solves)], [1.0, *gains], strict=True):
        analysis, numeric, *solving = run["events"].values()
        speed_up = alone / run["seconds"]
        row(
            model, run["cells"], run["ranks"], run["seconds"], speed_up, gain, speed_up / gain,
            analysis, numeric, sum(solving), f"{1 - run['mumps_share']:.0%}", round(run["memory"]),
            round(run["estimate"]),
        )  # fmt: skip
