"""Both models on 1 rank and on several, under the strong load."""

import argparse
import json

from harness import STRONG, header, in_turns, one_solve, row

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
parser.add_argument("--repeats", type=int, default=5)
parser.add_argument("--petsc", type=json.loads, default={}, help="options for PETSc, as JSON")
arguments = parser.parse_args()

header(
    "Model", "Cells", "Ranks", "Seconds", "Speed-up", "Analysis", "Factorising", "Solving",
    "Outside MUMPS", "MB above idle", "Estimated MB",
)  # fmt: skip
for model, side, thickness in (("cubic", 50, 0.04), ("isometric", 60, None)):
    options = {"petsc_options": arguments.petsc} | ({"order": 3} if thickness else {})
    solves = [one_solve(side, STRONG, thickness, ranks, **options) for ranks in arguments.ranks]
    runs = in_turns(arguments.repeats, *solves)
    for run in runs:
        analysis, numeric, *solving = run["events"].values()
        row(
            model, run["cells"], run["ranks"], run["seconds"], runs[0]["seconds"] / run["seconds"],
            analysis, numeric, sum(solving), f"{1 - run['mumps_share']:.0%}", round(run["memory"]),
            round(run["estimate"]),
        )  # fmt: skip
