"""The experiment behind the paper's four tables, which table1.py to table4.py run."""

from common import ROOT, Table, check, finish, largest_defect, new_parser
from matplotlib.figure import Figure

from dolfinx_isometry import Clamp, Plate, rectangle, solve

PROBLEM = """
The square (0, 4)^2 is clamped on x = 0 and y = 0, and f = (0, 0, {force:g}).

    minimise  E(y) = 1/2 int |D^2 y|^2 - int f.y   subject to   grad(y)^T grad(y) = I
"""
FLOW = """
Each step solves, for d and all w tangent to the constraint at the barycentres of y,

    (d, w)_H / tau + a_h(y + d, w) = (f, w),   and then sets y = y + d,

with tau = h, until |dE| / tau < 1e-4. H is the H^2_h inner product: the paper names none.
"""
ALGORITHM_1 = """
Each step solves by Newton's method, with mu tangent to the constraint at G and a multiplier gamma,

    a_h(y, w) + (mu, grad w) + l_h(G; grad w, gamma) = (f, w)   for all w,
    grad y = Exp_G(tau mu)   at the barycentres,

and then sets G = grad y, with tau = {tau:g}, until |dE| / tau < 1e-4.
"""
COLUMNS = {
    "cells": "6d",
    "tau": ".4f",
    "energy": ".5e",
    "paper_energy": ".2e",
    "defect": ".2e",
    "paper_defect": ".2e",
    "iterations": "d",
    "paper_iterations": "d",
    "energy_rises": "d",
}
NEWTON_COLUMNS = {"subiterations": "d", "paper_subiterations": "d"}


def reproduce(title, paper, *, force, quick, tau=None):
    """Print one table beside the paper's: of Algorithm 1 with this tau, or else of the flow."""
    equations = (PROBLEM + (ALGORITHM_1 if tau else FLOW)).format(force=force, tau=tau)
    arguments = _arguments(f"{title}\n{equations}", tuple(paper), tau)
    table = Table(arguments.output, **COLUMNS, **(NEWTON_COLUMNS if tau else {}))
    solutions = []
    for n in arguments.meshes or (paper if arguments.full else quick):
        sheet = rectangle((0, 0), (4, 4), cells=(n, n))
        plate = Plate(sheet, supports=[Clamp(["left", "bottom"])], force=(0, 0, force))
        step = tau or 4 / n
        solution = solve(
            plate,
            method=arguments.method,
            penalty=(100, 100),
            step=step,
            stop="energy",
            tolerance=1e-4,
        )
        check(solution)
        energy, defect, iterations, *subiterations = paper[n]
        row = [solution.cells, step, solution.energy, energy, largest_defect(solution), defect]
        row += [solution.iterations, iterations, _rises(solution)]
        if tau:
            as_printed = solution.method == "proximal-galerkin-mixed"
            row += [solution.newton_steps if as_printed else None, *subiterations]
        table.add(*row)
        solutions.append(solution)
        name = "Algorithm 1" if tau else "Gradient flow"
        _plot_histories(solutions, arguments.output / "convergence.png", f"{name}, f = {force:g}")
    finish(solution, arguments.output)


def _arguments(description, meshes, tau):
    parser = new_parser(description, full="all four of the paper's meshes")
    parser.add_argument(
        "--meshes",
        type=int,
        nargs="+",
        choices=meshes,
        metavar="N",
        help="just these meshes, of N x N crossed squares: 10, 20, 40 or 60",
    )
    if tau:
        parser.add_argument(
            "--condensed",
            dest="method",
            action="store_const",
            const="proximal-galerkin",
            help="the same iterates many times faster, with no Newton subiterations to count",
        )
    parser.set_defaults(method="proximal-galerkin-mixed" if tau else "gradient-flow")
    return parser.parse_args()


def _rises(solution):
    """How many iterations raised the energy, for a solve in one load step from energy 0."""
    energies = [0.0, *(row.energy for row in solution.history)]
    return sum(after > before for before, after in zip(energies, energies[1:], strict=False))


def _plot_histories(solutions, path, title):
    """Chart the energy and the defect at each iteration, with a line for each mesh."""
    if not ROOT:
        return
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    energy, defect = figure.subplots(1, 2)
    for solution in solutions:
        rows = solution.history
        style = {"marker": "." if len(rows) < 50 else None, "label": f"{solution.cells:,} cells"}
        energy.plot(range(len(rows) + 1), [0, *(row.energy for row in rows)], **style)
        defect.semilogy(range(1, len(rows) + 1), [row.defect for row in rows], **style)
    energy.set(xlabel="iteration", ylabel="energy")
    defect.set(xlabel="iteration", ylabel="isometry defect", ylim=(1e-17, 10))
    for axes in (energy, defect):
        axes.locator_params("x", integer=True)
        axes.grid(alpha=0.3)
    energy.legend()
    figure.suptitle(title)
    figure.savefig(path, dpi=110)
