"""The whole cost of a small run with its output, against the number of reported steps."""

import tempfile
import time
from pathlib import Path

from harness import header, row

from dolfinx_isometry import Clamp, Plate, Results, rectangle, solve

sheet = rectangle((0, 0), (4, 1), cells=(8, 2))
plate = Plate(sheet, supports=[Clamp("left")], force=(0, 0, 0.025))
options = {"penalty": (100, 100), "probes": [(4, 0.5)]}
solve(plate, **options)

header("Steps", "Seconds", "Processor ms a step", "Over that of 100 steps")
costs = []
with tempfile.TemporaryDirectory() as scratch:
    for steps in (100, 400, 1600):
        began, used = time.perf_counter(), time.process_time()
        solve(plate, steps=steps, observers=[Results(Path(scratch, str(steps)))], **options)
        costs.append(1000 * (time.process_time() - used) / steps)
        row(steps, time.perf_counter() - began, costs[-1], costs[-1] / costs[0])
