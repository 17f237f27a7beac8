"""Table 1 of the paper: the gradient flow on the square, under the weak load.

The square (0, 4)^2 is clamped on x = 0 and y = 0, and f = (0, 0, 0.025).

    minimise  E(y) = 1/2 int |D^2 y|^2 - int f.y   subject to   grad(y)^T grad(y) = I

Each step solves, for d and all w tangent to the constraint at the barycentres of y,

    (d, w)_H / tau + a_h(y + d, w) = (f, w),   and then sets y = y + d,

with tau = h, until |dE| / tau < 1e-4. H is the H^2_h inner product: the paper names none.
"""

from common import Table, check, finish, largest_defect, plot_histories, rises, square_arguments

from dolfinx_isometry import Clamp, Plate, rectangle, solve

# For n x n crossed squares: the paper's energy, defect and iterations.
PAPER = {
    10: (-9.05e-3, 7.58e-4, 16),
    20: (-7.88e-3, 3.30e-4, 41),
    40: (-6.00e-3, 1.26e-4, 70),
    60: (-4.84e-3, 7.02e-5, 71),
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
    tau = 4 / n
    solution = solve(
        plate,
        method="gradient-flow",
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
    plot_histories(solutions, arguments.output / "convergence.png", "Gradient flow, weak load")
finish(solution, arguments.output)
