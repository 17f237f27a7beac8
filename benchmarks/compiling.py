"""The time that a first run spends compiling, beside that of another version of the package."""

import argparse
import tempfile
import time
from pathlib import Path

from harness import HERE, header, launch, row

CASE = """
mesh = { rectangle = [[0, 0], [4, 4]], cells = [10, 10] }
clamp = [{ on = ["left", "bottom"] }]
load = { force = [0, 0, 0.025] }
"""


def first_run(package: Path) -> tuple[float, float]:
    """The command's seconds with an empty form cache, and then with a full one."""
    with tempfile.TemporaryDirectory() as scratch:
        case, seconds = Path(scratch, "case.toml"), []
        case.write_text(CASE)
        for _ in range(2):
            words, began = ["-P", "-m", "dolfinx_isometry", "run", str(case)], time.perf_counter()
            launch(words, XDG_CACHE_HOME=scratch, PYTHONPATH=str(package))
            seconds.append(time.perf_counter() - began)
    return seconds[0], seconds[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of the other version")
    theirs, ours = first_run(parser.parse_args().other), first_run(HERE.parent)
    header("Version", "First run", "Second run", "Compiling", "Ratio")
    for name, (cold, warm) in (("other", theirs), ("this", ours)):
        row(name, cold, warm, cold - warm, (cold - warm) / (theirs[0] - theirs[1]))
