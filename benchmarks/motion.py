"""Motions that have exact answers, with nothing set but the accuracy. Also runs under mpirun."""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from harness import header, row

from dolfinx_isometry import Dynamics, Solution, solve

TESTS = Path(__file__).parents[1] / "tests"
sys.path += [str(TESTS), str(TESTS / "extensible")]
import test_motion as cases  # noqa: E402


def report(case: str, figure: str, error: float, solution: Solution) -> None:
    if MPI.COMM_WORLD.rank == 0:
        row(case, figure, f"{error:.2g}", len(solution.motion) - 1, solution.factorisations)


if __name__ == "__main__":
    if MPI.COMM_WORLD.rank == 0:
        header("Case", "Figure", "Error", "Time steps", "Factorisations")
    for accuracy in (0.01, 0.005):
        error, found = cases.falling(accuracy)
        report(f"A falling strip, accuracy {accuracy}", "The tip's place", error, found)
    found = solve(cases.pendulum(), dynamics=Dynamics(2.5), probes=cases.TIP, accuracy=0.01)
    report("A hinged plate", "Period", cases.period(found, axis=0) / 1.93333 - 1, found)
    damped = Dynamics(0.3, damping=(0.299, 1.339e-3))
    found = solve(cases.nafems_13t(), dynamics=damped, probes=[(5, 5)], accuracy=0.005)
    report("NAFEMS 13T", "Peak", cases.history(found)[1].max() / 3.460e-3 - 1, found)
    first, *_, last = (found := cases.tumbling(10)).motion
    last["kinetic_energy"] += last["energy_balance"]["stored"]
    for name in ("momentum", "angular_momentum", "kinetic_energy"):
        change = np.linalg.norm(np.subtract(last[name], first[name])) / np.linalg.norm(first[name])
        report("Ten turns of a free sheet", name.replace("kinetic_", ""), change, found)
