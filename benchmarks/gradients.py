"""Two designs whose answers are known, and the cost of a gradient by a field beside the solve.

Times are the process's CPU time. Run it twice, since the first run also compiles the forms.
"""

import argparse
import resource
import sys
import tempfile
from pathlib import Path
from time import process_time

import numpy as np
import ufl
from dolfinx import fem
from harness import header, launch, row
from scipy.optimize import minimize

from dolfinx_isometry import Clamp, Design, Energy, Material, Plate, rectangle

DEMOS = Path(__file__).parents[1] / "demos"
sys.path.append(str(DEMOS))
from fields import Unknowns  # noqa: E402

# The errors are taken up to here, away from the tip, where both answers vanish.
REACH = 0.8


def worst_error(places: np.ndarray, found: np.ndarray, exact: np.ndarray) -> str:
    near = places <= REACH
    return f"{np.abs(found[near] / exact[near] - 1).max():.2%}"


def stiffest_cantilever() -> None:
    """The demo, with its start and its picture."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as folder:
        launch([str(DEMOS / "stiffest_cantilever.py"), "--output", folder])
        table = np.loadtxt(Path(folder) / "table.csv", delimiter=",", skiprows=1)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    row("The stiffest cantilever", len(table), worst_error(*table.T), f"{seconds:.1f}")


def flat_cantilever() -> None:
    """The preferred curvature that keeps a strip level under f = D = L = 1 is (1 - x)²/2."""
    began, sheet = process_time(), rectangle((0, 0), (1, 0.2), cells=(5, 1), diagonal="right")

    def strip(curvature: fem.Function) -> Plate:
        preferred = ufl.as_matrix([[curvature, 0], [0, 0]])
        material = Material(thickness=0.01, extensible=True, curvature=preferred)
        return Plate(sheet, material=material, supports=[Clamp("left")], force=(0, 0, -1))

    curvature = fem.Function(fem.functionspace(sheet.mesh, ("P", 2)))
    unknowns = Unknowns(curvature, lambda x: x[0])
    design = Design(strip, [Energy(lambda sheet: 1e4 * sheet.tangents[2, 0] ** 2)])

    def slopes(values: np.ndarray) -> tuple[float, np.ndarray]:
        unknowns.set(values)
        result = design(curvature=curvature)
        return result.values[0], unknowns.gathered(result.gradients[0]["curvature"])

    x = unknowns.places
    best = minimize(slopes, 0 * x, jac=True, method="BFGS", tol=1e-4)
    error = worst_error(x, best.x, (1 - x) ** 2 / 2)
    row("The flat cantilever", len(x), error, f"{process_time() - began:.1f}")


def cost(across: int) -> None:
    """The tip's height by a thickness in each cell, for a cantilever in a large deflection."""
    sheet = rectangle((0, 0), (1, 0.5), cells=(2 * across, across))
    thickness = fem.Function(fem.functionspace(sheet.mesh, ("DG", 0)))
    thickness.x.array[:] = 0.01

    def plate(thickness: fem.Function) -> Plate:
        material = Material.elastic(
            youngs_modulus=1.092e7, poisson_ratio=0.3, thickness=thickness, extensible=True
        )
        return Plate(sheet, material=material, supports=[Clamp("left")], force=(0, 0, 10))

    design, ends = Design(plate, ["probes.0.2"], probes=[(1, 0.25)]), []
    solved = design._solved

    def timed(plate: Plate) -> object:
        solution = solved(plate)
        ends.append(process_time())
        return solution

    design._solved, began = timed, process_time()
    result = design(thickness=thickness)
    solve, gradient = ends[0] - began, process_time() - ends[0]
    times = f"{solve:.1f}", f"{gradient:.1f}", f"{gradient / solve:.2f}"
    row(result.solution.cells, f"{result.values[0]:.3f}", result.solution.factorisations, *times)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="designs, cost, or by default both")
    parser.add_argument("--across", type=int, default=25, help="the cost's mesh has 8·N² cells")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {"designs", "cost"}:
        parser.error(f"there is no part {unknown.pop()!r}")
    if "designs" in (arguments.parts or ["designs"]):
        header("Design", "Unknowns", f"Largest error for x ≤ {REACH}", "CPU s")
        stiffest_cantilever()
        flat_cantilever()
    if "cost" in (arguments.parts or ["cost"]):
        header("Cells", "Tip's height", "Factorisations", "Solve, s", "Gradient, s", "Ratio")
        cost(arguments.across)
