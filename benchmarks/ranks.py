"""The default method on several ranks, under the strong load, and MUMPS's parallel options."""

import argparse

from harness import STRONG, header, ours, row

VARIANTS = {
    "ours: METIS on one rank, right-hand sides distributed": {},
    "right-hand sides gathered, ICNTL(20) = 0": {"mat_mumps_icntl_20": 0},
    "parallel analysis, ICNTL(28) = 2": {"mat_mumps_icntl_28": 2, "mat_mumps_icntl_15": 0},
    "PORD ordering, ICNTL(7) = 4": {"mat_mumps_icntl_7": 4},
    "block low-rank, 1e-10": {"mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 1e-10},
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--side", type=int, default=60)
parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4, 8])
arguments = parser.parse_args()

header("Ranks", "Energy", "Seconds", "Speed-up", "In MUMPS", "MB a rank above idle")
serial = None
for ranks in arguments.ranks:
    run = ours(arguments.side, STRONG, ranks=ranks, repeats=3 if ranks <= 2 else 1)
    serial = serial or run
    row(
        ranks, f"{run['energy']:.11g}", run["seconds"], serial["seconds"] / run["seconds"],
        f"{run['mumps_share']:.0%}", round(run["peak"] - run["idle"]),
    )  # fmt: skip

header("On 2 ranks", "Seconds", "Analysis", "Factorisation", "Solves")
for name, options in VARIANTS.items():
    run = ours(arguments.side, STRONG, ranks=2, petsc_options=options)
    analysis, numeric, *solves = run["events"].values()
    row(name, run["seconds"], analysis, numeric, sum(solves))
