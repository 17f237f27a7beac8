"""How the default method's time and memory grow with the cells, under the weak load."""

import argparse

import numpy as np
from harness import WEAK, header, ours, row
from matplotlib.figure import Figure

from dolfinx_isometry.memory import estimate_gigabytes

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--sides", type=int, nargs="+", default=[20, 40, 60, 120, 190])
parser.add_argument("--plot", default="scaling.png")
arguments = parser.parse_args()

header(
    "Cells", "Energy", "Seconds", "In MUMPS", "Factorisations", "Solves", "MB above idle",
    "Estimated MB", "Gflop a factor", "Millions of entries",
)  # fmt: skip
runs = []
for side in arguments.sides:
    run = ours(side, WEAK, repeats=3 if side <= 40 else 1)
    runs.append(run | {"memory": run["peak"] - run["idle"]})
    row(
        run["cells"], f"{run['energy']:.7g}", run["seconds"], f"{run['mumps_share']:.0%}",
        run["factorisations"], run["newton_steps"], round(runs[-1]["memory"]),
        round(1e3 * estimate_gigabytes(run["cells"])), run["flops"] / 1e9, run["fill"] / 1e6,
    )  # fmt: skip

cells = np.array([run["cells"] for run in runs], dtype=float)
figure = Figure(figsize=(8, 3.2), layout="constrained")
laws = (
    ("seconds", "Seconds", cells**1.5, "N^1.5"),
    ("memory", "MB", cells * np.log(cells), "N log N"),
)
for axes, (key, label, law, name) in zip(figure.subplots(1, 2), laws, strict=True):
    values = np.array([run[key] for run in runs])
    axes.loglog(cells, values, "o-", label="measured")
    axes.loglog(cells, law * values[0] / law[0], "k:", label=name)
    axes.set(xlabel="Cells, N", ylabel=label)
    axes.legend()
    print(f"\n{label} grow like N^{np.polyfit(np.log(cells), np.log(values), 1)[0]:.2f}")
figure.savefig(arguments.plot, dpi=110)

# Nested dissection in the plane needs N^1.5 flops and N log N entries.
header("Cells", "Tflop a factor", "Factor's GB", "Estimated GB", "Core-hours a factor")
last = runs[-1]
entries = np.polyfit(np.log(cells), [run["fill"] / run["cells"] for run in runs], 1)
for size in (10**6, 10**7):
    growth = (size / last["cells"]) ** 1.5
    seconds = last["events"]["MatCholFctrNum"] * last["flops"] / last["all_flops"]
    row(
        size, last["flops"] * growth / 1e12, 8e-9 * size * np.polyval(entries, np.log(size)),
        estimate_gigabytes(size, ranks=2), seconds * growth / 3600,
    )  # fmt: skip
