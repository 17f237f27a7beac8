"""Our speed and memory over those of Algorithm 1 as printed, on one rank and one thread."""

import argparse

from harness import STRONG, WEAK, baseline, header, ours, row

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use meshes of a sixteenth the size")
parser.add_argument("--repeats", type=int, default=3, help="of our runs; the median is reported")
arguments = parser.parse_args()
shrink, repeats = 4 if arguments.quick else 1, arguments.repeats

header(
    "Load", "Cells", "Method", "Energy", "Seconds", "Speed-up", "Peak MB", "Memory ratio",
    "Factorisations", "In MUMPS",
)  # fmt: skip
for name, side, load, step in (("strong", 20, STRONG, 0.05), ("weak", 40, WEAK, 2.0)):
    side //= shrink
    slow = baseline(side, load, step)
    start = (name, 4 * side * side)
    row(
        *start, "as printed", f"{slow['energy']:.8g}", slow["seconds"], 1, round(slow["peak"]), 1,
        slow["newton_steps"], "",
    )  # fmt: skip
    paper = {"method": "proximal-galerkin", "step": step, "stop": "energy"}
    for options in ({}, paper):
        fast = ours(side, load, repeats=repeats, **options)
        row(
            *start, fast["method"], f"{fast['energy']:.8g}", fast["seconds"],
            slow["seconds"] / fast["seconds"], round(fast["peak"]), fast["peak"] / slow["peak"],
            fast["factorisations"], f"{fast['mumps_share']:.0%}",
        )  # fmt: skip

header("Strip", "Cells", "Energy", "Seconds", "Load steps", "Factorisations", "In MUMPS")
for name, steps in (("to t = 1", 1), ("at six times", [0.05, 0.1, 0.25, 0.6, 0.75, 1])):
    strip = ours(55 // shrink, None, steps=steps)
    row(
        name, strip["cells"], f"{strip['energy']:.7g}", strip["seconds"], strip["load_steps"],
        strip["factorisations"], f"{strip['mumps_share']:.0%}",
    )  # fmt: skip
