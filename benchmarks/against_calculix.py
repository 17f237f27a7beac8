"""Whole commands at the same error: ours from a coarse uniform mesh, CalculiX's from a tuned one.

Seconds are the wall time of each process on one thread, with our form cache warm. Both programs
read a file, and write their results but no picture. We set only `accuracy`. CalculiX's settings
are the cheapest that were found knowing the answer, and it has no estimate of its error.
"""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

import calculix
import numpy as np
from calculix import Increments
from harness import header, row, run_case
from real_sheets import SLIT_HEIGHTS, SQUARE

ERROR = 0.005
"""In the deflection at each probe, or in each frequency."""

DEFLECTION = f"solver = {{ accuracy = {{ displacement = {ERROR} }} }}"
HALF_SQUARE = f"""
mesh = {{ polygon = [[0, 0], [4, 0], [4, 4]], size = 1 }}
clamp = [{{ on = 1 }}]
symmetry = [{{ on = 3 }}]
load = {{ force = [0, 0, 1] }}
output = {{ probes = [[4, 4]] }}
{DEFLECTION}
"""
# The probes are just off the slit, to be on its loaded side.
SLIT = f"""
mesh = {{ file = "annulus.msh", seams = "keep" }}
clamp = [{{ on = 1 }}]
edge_load = [{{ on = 2, force = [0, 0, 0.8] }}]
output = {{ probes = [[6.0001, -1e-4], [9.9999, -1e-4]] }}
{DEFLECTION}
"""
LIGHT_LOAD = """
mesh = { rectangle = [[0, 0], [1, 1]], cells = [100, 100], diagonal = "left" }
clamp = [{ on = "boundary" }]
load = { force = [0, 0, 1] }
output = { probes = [[0.5, 0.5]] }
"""
VIBRATION = f"""
mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [4, 4] }}
clamp = [{{ on = "boundary" }}]
modes = {{ vibration = 10 }}
solver = {{ accuracy = {{ frequencies = {ERROR} }} }}
"""
CLAMPED_CENTRE = 0.00126532
"""Kirchhoff's deflection of a clamped square, in units of f·a⁴/D.

We solve the nonlinear problem, in which stretching takes 0.25% off it. That counts as our error.
"""
CLAMPED_MODES = 35.985, 73.394, 73.394, 108.22, 131.58, 132.20, 165.00, 165.00, 210.52, 210.52
"""Its ten lowest ω, in units of √(D/ρd)/a²."""


class Case(NamedTuple):
    """Our case file, CalculiX's deck, and the deflections or frequencies that both should find."""

    text: str
    deck: Callable[[], str]
    exact: tuple[float, ...]


def material(modulus: float, ratio: float, thickness: float) -> str:
    """A case file's table for a sheet with a mass of 1 per area."""
    return (
        f"[material]\nyoungs_modulus = {modulus}\npoisson_ratio = {ratio}\n"
        f"thickness = {thickness}\ndensity = {1 / thickness}\nextensible = true\n"
    )


def steel_stiffness(thickness: float) -> float:
    return 2e11 * thickness**3 / (12 * (1 - 0.3**2))


def square(
    thickness: float, cells: tuple[int, ...], grading: tuple[float, ...], increments: Increments
) -> Case:
    text = HALF_SQUARE + material(12 / thickness**3, 0, thickness)
    deck = partial(calculix.half_square, thickness, cells, grading, increments)
    return Case(text, deck, (SQUARE[1, thickness][1],))


# What was searched for CalculiX 2.20, in about 150 runs:
# - Increments. First ones of 0.01 to 1, with a patience of 4 to 100 iterations. The whole load at
#   once is the fastest in every case, though some nearby meshes then do not converge.
# - Tolerances. Its own, and up to 1,000 in the force and 1 in the correction. Looser ones save a
#   tenth and move the answer by 0.3% or far more, so they are used only where the answer is within
#   the error both with them and without.
# - Squares. Halves, as fans of 3 to 10 by 4 to 12 bricks, with gradings of 1.5 to 3.2 along the
#   rays and 1 to 2 across them. The whole thick square in uniform S8R cells and automatic
#   increments takes over 20 times as long.
# - Annulus. 1 to 3 by 12 to 48 bricks, with gradings of 0.85 to 1.3. One brick across does not
#   converge. 3 by 30 S8R cells in automatic increments take 15 times as long.
# - Light load. The mesh is given, so only the element, in one linear step. S4 has the answer of
#   C3D8I and is a little slower, S8R is far slower, and S4R is 92% off.
# - Frequencies. 12 to 30 bricks a side, with gradings of 0.5 to 0.95. S8R gives the same, and C3D8I
#   and S4 are 50% off on 30. A mirror would lose modes. At d = 1e-3 it locks and needs a finer
#   mesh, so the plate is thicker.
# Its finest runs are within 0.3% of the thin sheet's answers, so both programs are judged by those.
CASES = {
    "square-0.04": square(0.04, (4, 2, 3), (2.3, 1.5), Increments(1, tolerances=(0.5, 0.05))),
    "square-4e-3": square(4e-3, (8, 4, 4), (2.3, 1.8), Increments(1)),
    "slit": Case(
        SLIT + material(21e6, 0, 0.03),
        partial(calculix.slit, (2, 15), 1.3, Increments(1)),
        SLIT_HEIGHTS[1],
    ),
    "light-load": Case(
        LIGHT_LOAD + material(2e11, 0.3, 1e-3),
        partial(calculix.clamped_square, "C3D8I", 100, 1e-3),
        (CLAMPED_CENTRE / steel_stiffness(1e-3),),
    ),
    "frequencies": Case(
        VIBRATION + material(2e11, 0.3, 5e-3),
        partial(calculix.clamped_square, "C3D20R", 20, 5e-3, 0.75, modes=10),
        tuple(each * steel_stiffness(5e-3) ** 0.5 / (2 * np.pi) for each in CLAMPED_MODES),
    ),
}


def annulus(across: int = 2, around: int = 16) -> str:
    """A Gmsh file of uniform, curved triangles. The slit's sides are the groups 1 and 2."""
    sites = list(product(range(2 * across + 1), range(2 * around + 1)))
    numbers = {site: number for number, site in enumerate(sites, 1)}

    def place(i: int, j: int) -> complex:
        if i % 2:  # Only the sides that go round are curved.
            return (place(i - 1, j - j % 2) + place(i + 1, j + j % 2)) / 2
        return (6 + 2 * i / across) * np.exp(1j * np.pi * (j % (2 * around)) / around)

    def element(kind: int, group: int, i: int, j: int, *offsets: tuple[int, int]) -> str:
        nodes = " ".join(str(numbers[i + a, j + b]) for a, b in offsets)
        return f"{kind} 2 {group} {group} {nodes}"

    cells = [
        element(8, group, i, j, (0, 0), (2, 0), (1, 0))
        for group, j in ((1, 0), (2, 2 * around))
        for i in range(0, 2 * across, 2)
    ]
    for i, j in product(range(0, 2 * across, 2), range(0, 2 * around, 2)):
        cells.append(element(9, 3, i, j, (0, 0), (2, 0), (2, 2), (1, 0), (2, 1), (1, 1)))
        cells.append(element(9, 3, i, j, (0, 0), (2, 2), (0, 2), (1, 1), (1, 2), (0, 1)))
    nodes = [f"{place(*site).real} {place(*site).imag} 0" for site in sites]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in (("Nodes", nodes), ("Elements", cells)):
        numbered = (f"{number} {text}" for number, text in enumerate(rows, 1))
        lines += [f"${name}", str(len(rows)), *numbered, f"$End{name}"]
    return "\n".join([*lines, ""])


def run_ours(file: Path) -> tuple[float, list[float]]:
    """The command's wall seconds, and its frequencies or its probes' deflections."""
    run = run_case(file)
    if not run["converged"]:
        sys.exit(f"{file.stem} did not converge: {run['reason']}")
    moves = run["steps"][-1]["probe_displacements"]
    return run["wall"], run["frequencies"] or [move[2] for move in moves]


def compare(name: str, folder: str, repeats: int) -> tuple[float, float]:
    """Print a case's row, and return its speed-up and the larger error."""
    case, file = CASES[name], Path(folder, f"{name}.toml")
    file.write_text(case.text)
    deck = case.deck()
    run_ours(file)  # This one may compile.
    runs = [(run_ours(file), calculix.run(deck)) for _ in range(repeats)]
    seconds, errors = [], []
    for own in zip(*runs, strict=True):
        seconds.append(median(wall for wall, _ in own))
        errors.append(max(abs(a / b - 1) for a, b in zip(own[-1][1], case.exact, strict=True)))
    speed_up = seconds[1] / seconds[0]
    row(name, f"{errors[0]:.3%}", seconds[0], f"{errors[1]:.3%}", seconds[1], speed_up)
    return speed_up, max(errors)


def main(names: list[str], repeats: int) -> None:
    header("Case", "Error", "Seconds", "CalculiX's error", "Seconds", "Speed-up")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "annulus.msh").write_text(annulus())
        found = {name: compare(name, folder, repeats) for name in names}
    mean = geometric_mean(speed_up for speed_up, _ in found.values())
    print(f"\nGeometric mean of the {len(found)} speed-ups: {mean:.3g}")
    if missed := [name for name, (_, error) in found.items() if error > ERROR]:
        sys.exit(f"an error is above {ERROR:.1%} in: {', '.join(missed)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    if not shutil.which("ccx"):
        parser.error("CalculiX's ccx is not on the PATH. Debian's package is calculix-ccx.")
    main(arguments.cases, arguments.repeats)
