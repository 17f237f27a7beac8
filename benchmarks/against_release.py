"""Both models' times, and the time spent compiling, beside another version's."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import exact
import numpy as np
from harness import HERE, STRONG, WEAK, header, in_turns, launch, row

sys.path.append(str(HERE.parent / "tests"))
from sheets import unstructured_arrays  # noqa: E402

CASE = """
mesh = { rectangle = [[0, 0], [4, 4]], cells = [10, 10] }
clamp = [{ on = ["left", "bottom"] }]
load = { force = [0, 0, 0.025] }
"""
REAL = """
material = { youngs_modulus = 187500, poisson_ratio = 0, thickness = 0.04, extensible = true }
"""
SOLVE = """
import json, sys
from mpi4py import MPI
import numpy as np
from dolfinx_isometry import Clamp, Plate, solve
from dolfinx_isometry.sheet.meshes.arrays import from_arrays

mesh, (force, penalty) = np.load(sys.argv[1]), json.loads(sys.argv[2])
sheet = from_arrays(MPI.COMM_WORLD, mesh["points"], mesh["triangles"])
plate = Plate(sheet, supports=[Clamp({"x": 0}), Clamp({"y": 0})], force=(0, 0, force))
print(json.dumps(solve(plate, penalty=penalty).summary()))
"""
REAL_SQUARE = """
import json
from dolfinx_isometry import Clamp, Material, Plate, rectangle, solve

sheet = rectangle((0, 0), (4, 4), cells=(120, 120))
material = Material(thickness=0.04, extensible=True)
plate = Plate(sheet, material=material, supports=[Clamp(["left", "bottom"])], force=(0, 0, 1))
print(json.dumps(solve(plate).summary()))
"""


def compare_solves(packages: list[Path], repeats: int, penalties: list[str]) -> None:
    columns = "Seconds", "Factorisations", "Energy over the best isometry's"
    header("Load", "Penalty", *columns, *columns, "Speed-up")
    with tempfile.TemporaryDirectory() as scratch:
        mesh = str(Path(scratch, "mesh.npz"))
        points, triangles, _ = unstructured_arrays((0, 0), (4, 4), 3200)
        np.savez(mesh, points=points, triangles=triangles)
        for penalty in penalties:
            for force in (STRONG, WEAK):
                words = ["-P", "-c", SOLVE, mesh, f"[{force}, {penalty}]"]
                runs = in_turns(
                    repeats, *({"words": words, "PYTHONPATH": str(p)} for p in packages)
                )
                best = exact.corner_clamped(4, 4, force).energy
                found = [
                    (r["seconds"], r["factorisations"], f"{r['energy'] / best:.5f}") for r in runs
                ]
                row(force, penalty, *found[0], *found[1], runs[0]["seconds"] / runs[1]["seconds"])


def compare_real_squares(packages: list[Path], repeats: int) -> None:
    header("Cells", *("Seconds", "Factorisations", "Energy") * 2, "Speed-up")
    words = ["-P", "-c", REAL_SQUARE]
    runs = in_turns(repeats, *({"words": words, "PYTHONPATH": str(p)} for p in packages))
    found = [(r["seconds"], r["factorisations"], f"{r['energy']:.5f}") for r in runs]
    row(runs[0]["cells"], *found[0], *found[1], runs[0]["seconds"] / runs[1]["seconds"])


def first_run(package: Path, text: str) -> tuple[float, float]:
    """The command's seconds with an empty form cache, and then with a full one."""
    with tempfile.TemporaryDirectory() as scratch:
        case, seconds = Path(scratch, "case.toml"), []
        case.write_text(text)
        for _ in range(2):
            words, began = ["-P", "-m", "dolfinx_isometry", "run", str(case)], time.perf_counter()
            launch(words, XDG_CACHE_HOME=scratch, PYTHONPATH=str(package))
            seconds.append(time.perf_counter() - began)
    return seconds[0], seconds[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of the other version")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only-compiling", action="store_true")
    parser.add_argument("--only-default", action="store_true", help="the isometric default alone")
    arguments = parser.parse_args()
    packages = [arguments.other.resolve(), HERE.parent]
    if arguments.only_default:
        sys.exit(compare_solves(packages, arguments.repeats, ['"auto"']))
    if not arguments.only_compiling:
        compare_solves(packages, arguments.repeats, ['"auto"', "[100, 100]"])
        compare_real_squares(packages, arguments.repeats)
    header("Model", *("First run", "Second run", "Compiling") * 2)
    for model, case in (("isometric", CASE), ("extensible", CASE + REAL)):
        runs = [
            [first_run(package, case) for package in packages] for _ in range(arguments.repeats)
        ]
        (cold, warm), (our_cold, our_warm) = np.median(runs, axis=0)
        row(model, cold, warm, cold - warm, our_cold, our_warm, our_cold - our_warm)
