"""Errors against exact isometries, for the default penalty and the paper's."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import exact
from harness import header, row
from matplotlib.figure import Figure

from dolfinx_isometry import Clamp, Plate, solve

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from sheets import unstructured  # noqa: E402

NORMALS = {"left": (-1, 0), "right": (1, 0), "bottom": (0, -1), "top": (0, 1)}


@dataclass(frozen=True)
class Case:
    plate: Callable[[int], Plate]
    energy: float


def corner_clamped(a: float, b: float, force: float) -> Case:
    def plate(cells: int) -> Plate:
        sheet = unstructured((0, 0), (a, b), cells)
        return Plate(sheet, supports=[Clamp(["left", "bottom"])], force=(0, 0, force))

    return Case(plate, exact.corner_clamped(a, b, force).energy)


def cantilever(length: float, width: float, force: float) -> Case:
    def plate(cells: int) -> Plate:
        sheet = unstructured((0, 0), (length, width), cells)
        return Plate(sheet, supports=[Clamp("left")], force=(0, 0, force))

    return Case(plate, exact.cantilever(length, width, force).energy)


def buckled(length: float, width: float, shortening: float) -> Case:
    ends = [Clamp("left"), Clamp("right", displacement=(-shortening, 0, 0))]
    return Case(
        lambda cells: Plate(unstructured((0, 0), (length, width), cells), supports=ends),
        exact.buckled(length, width, shortening).energy,
    )


def cone(sine: float) -> Case:
    shape, corners = exact.Cone(sine), ((1.0, -1.0), (3.0, 1.0))
    sides = [
        Clamp(name, displacement=shape.displacement, slope=shape.slope(normal))
        for name, normal in NORMALS.items()
    ]
    return Case(
        lambda cells: Plate(unstructured(*corners, cells), supports=sides), shape.energy(*corners)
    )


SERIES = {
    "Square, f = 1": corner_clamped(4, 4, 1.0),
    "Square, f = 0.025": corner_clamped(4, 4, 0.025),
    "Cantilever 4×1, f = 0.025": cantilever(4, 1, 0.025),
    "Strip 4×1, ends 2.8 closer": buckled(4, 1, 2.8),
}
OTHERS = {
    "Square, f = 0.001": corner_clamped(4, 4, 1e-3),
    "0.3×0.15 on two clamps, f = 2000": corner_clamped(0.3, 0.15, 2000.0),
    "Cantilever 20×30, f = 0.001": cantilever(20, 30, 1e-3),
    "Strip 1×1, ends 0.2 closer": buckled(1, 1, 0.2),
    "Cone, clamped all round": cone(0.8),
}


def measure(name: str, case: Case, cells: int) -> list[tuple[int, float, float]]:
    """The cells, seconds and error with the paper's penalty, and then with the default."""
    plate = case.plate(cells)
    words, points = [], []
    for penalty in ((100, 100), "auto"):
        solution = solve(plate, penalty=penalty)
        ratio = solution.energy / case.energy
        points.append((solution.cells, solution.seconds, abs(ratio - 1)))
        words += [f"{ratio:.4f}", f"{solution.gauss_share:.3f}", solution.seconds]
        words.append("failed" if not solution.converged else "yes" if solution.warnings else "no")
    row(name, solution.cells, *words)
    return points


def draw(series: dict[str, list[list[tuple[int, float, float]]]], path: str) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    by_cells, by_time = figure.subplots(1, 2, sharey=True)
    for index, (name, runs) in enumerate(series.items()):
        paper, default = zip(*runs, strict=True)
        for points, style, label in ((paper, "o:", None), (default, "o-", name)):
            cells, seconds, errors = zip(*points, strict=True)
            by_cells.loglog(cells, errors, style, color=f"C{index}", label=label)
            by_time.loglog(seconds, errors, style, color=f"C{index}")
    by_cells.set(xlabel="Cells", ylabel="Relative error of the energy")
    by_cells.set_xticks(cells, [f"{count:,}" for count in cells])
    by_cells.set_xticks([], minor=True)
    by_time.set(xlabel="Seconds")
    figure.legend(loc="outside upper center", ncols=4, title="Solid: default. Dotted: [100, 100].")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs="+", default=[200, 800, 3200])
    parser.add_argument("--plot", default="accuracy.png")
    arguments = parser.parse_args()

    columns = ("Gauss share", "Seconds", "Warns")
    header("Case", "Cells", "`[100, 100]`", *columns, "Default", *columns)
    series = {
        name: [measure(name, case, n) for n in arguments.cells] for name, case in SERIES.items()
    }
    draw(series, arguments.plot)
    for name, case in OTHERS.items():
        measure(name, case, arguments.cells[len(arguments.cells) // 2])
