"""How each model's time and memory grow with the cells."""

import argparse
from typing import Any

import numpy as np
from harness import STRONG, WEAK, header, ours, row
from matplotlib.figure import Figure


def measure(
    model: str, sides: list[int], load: float, thickness: float | None, **options: Any
) -> list[Any]:
    header(
        model, "Energy", "Seconds", "Outside MUMPS", "Factorisations", "MB above idle",
        "Estimated MB", "Gflop a factor",
    )  # fmt: skip
    runs = []
    for side in sides:
        runs.append(run := ours(side, load, thickness=thickness, **options))
        row(
            run["cells"], f"{run['energy']:.7g}", run["seconds"], f"{1 - run['mumps_share']:.0%}",
            run["factorisations"], round(run["memory"]), round(run["estimate"]),
            run["flops"] / 1e9,
        )  # fmt: skip
    if len(runs) == 1:
        return runs
    first, last = runs[max(len(runs) - 3, 0)], runs[-1]
    cells, seconds = (np.log(last[key] / first[key]) for key in ("cells", "seconds"))
    print(f"\nFrom {first['cells']:,} cells, time grows like N^{seconds / cells:.2f}.")
    return runs


parser = argparse.ArgumentParser(description=__doc__)
for order, sides in ((1, [60, 120, 240]), (2, [30, 60]), (3, [25, 50, 150])):
    parser.add_argument(f"--order-{order}", type=int, nargs="+", default=sides)
parser.add_argument("--isometric", type=int, nargs="+", default=[20, 60])
parser.add_argument("--plot", default="scaling.png")
arguments = parser.parse_args()

figure = Figure(figsize=(8, 3.2), layout="constrained")
by_time, by_memory = figure.subplots(1, 2)
cases = [
    (f"Order {k}", getattr(arguments, f"order_{k}"), STRONG, 0.04, {"order": k}) for k in (1, 2, 3)
]
# An accuracy that is met at once shows the memory of a run that refines, with its next order.
cases += [
    (f"Orders {k} and {k + 1}", [90 // k], STRONG, 0.04, {"order": k, "accuracy": 0.5})
    for k in (1, 2, 3)
]
for model, *case, options in (*cases, ("Isometric", arguments.isometric, WEAK, None, {})):
    if len(runs := measure(model, *case, **options)) == 1:
        continue
    for axes, key, label in ((by_time, "seconds", "Seconds"), (by_memory, "memory", "MB")):
        axes.loglog([run["cells"] for run in runs], [run[key] for run in runs], "o-", label=model)
        axes.set(xlabel="Cells", ylabel=label)
by_time.legend()
figure.savefig(arguments.plot, dpi=110)
