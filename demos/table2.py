"""Table 2 of the paper: Algorithm 1 on the square, under the weak load.

The square (0, 4)^2 is clamped on x = 0 and y = 0, and f = (0, 0, 0.025).

    minimise  E(y) = 1/2 int |D^2 y|^2 - int f.y   subject to   grad(y)^T grad(y) = I

Each step solves, with mu tangent to the constraint at G and with a multiplier gamma,

    a_h(y, w) + (mu, grad w) + l_h(G; grad w, gamma) = (f, w)   for all w,
    grad y = Exp_G(tau mu)   at the barycentres,

and then sets G = grad y, with tau = 2, until |dE| / tau < 1e-4.
"""

from common import Table, check, finish, largest_defect, plot_histories, rises, square_arguments

from dolfinx_isometry import Clamp, Plate, rectangle, solve

# For n x n crossed squares: the paper's energy, defect and iterations.
PAPER = {
    10: (-9.80e-3, 3.24e-14, 4),
    20: (-9.49e-3, 6.37e-14, 4),
    40: (-8.59e-3, 1.45e-13, 3),
    60: (-7.82e-3, 1.99e-13, 3),
}

arguments = square_arguments(__doc__, quick=(10, 20))
table = Table(
    arguments.output,
    cells="6d",
    tau=".4f",
    energy=".5e",
    paper_energy=".2e",
    defect=".2e",
    paper_defect=".2e",
    iterations="d",
    paper_iterations="d",
    energy_rises="d",
)
solutions = []
for n in arguments.meshes:
    sheet = rectangle((0, 0), (4, 4), cells=(n, n))
    plate = Plate(sheet, supports=[Clamp(["left", "bottom"])], force=(0, 0, 0.025))
    tau = 2.0
    solution = solve(
        plate,
        method="proximal-galerkin",
        penalty=(100, 100),
        step=tau,
        stop="energy",
        tolerance=1e-4,
    )
    check(solution)
    energy, defect, iterations = PAPER[n]
    table.add(
        solution.cells,
        tau,
        solution.energy,
        energy,
        largest_defect(solution),
        defect,
        solution.iterations,
        iterations,
        rises(solution),
    )
    solutions.append(solution)
    plot_histories(solutions, arguments.output / "convergence.png", "Algorithm 1, weak load")
finish(solution, arguments.output)
