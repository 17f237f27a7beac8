"""The whole command's time with a cold and a warm form cache, and memory over fifty solves."""

import os
import tempfile
import time
from pathlib import Path

from harness import header, launch, row

from dolfinx_isometry import Clamp, Plate, rectangle, solve

CASE = """
mesh = { rectangle = [[0, 0], [4, 4]], cells = [10, 10] }
clamp = [{ on = ["left", "bottom"] }]
load = { force = [0, 0, 0.025] }
solver = { penalty = [100, 100] }
"""
NEW_NUMBERS = (
    "load.force=[0, 0.1, 1]",
    "material.bending_stiffness=3",
    "solver.penalty=[500, 50]",
    "solver.step=40",
)


def resident_megabytes() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


header("Command, 400 cells", "Seconds", "Modules compiled")
with tempfile.TemporaryDirectory() as scratch:
    case = Path(scratch, "case.toml")
    case.write_text(CASE)
    for name, changes in (
        ("cold cache", ()),
        ("warm cache", ()),
        ("new load, stiffness, penalty and τ", NEW_NUMBERS),
        ('first use of penalty = "auto"', ("solver.penalty=auto",)),
    ):
        words = ["-m", "dolfinx_isometry", "run", str(case), *(f"--set={c}" for c in changes)]
        before, started = len(list(Path(scratch).rglob("*.so"))), time.perf_counter()
        launch(words, XDG_CACHE_HOME=scratch)
        row(name, time.perf_counter() - started, len(list(Path(scratch).rglob("*.so"))) - before)

header("Solves of 1,600 cells", "Resident MB")
for count in range(1, 51):
    sheet = rectangle((0, 0), (4, 4), cells=(20, 20))
    plate = Plate(sheet, supports=[Clamp(["left", "bottom"])], force=(0, 0, count / 1000))
    solve(plate, penalty=(100, 100))
    if count in (1, 10, 30, 50):
        row(count, round(resident_megabytes()))
