"""Table 3 of the paper: the gradient flow on the square, under the strong load.

The square (0, 4)^2 is clamped on x = 0 and y = 0, and f = (0, 0, 1).

    minimise  E(y) = 1/2 int |D^2 y|^2 - int f.y   subject to   grad(y)^T grad(y) = I

Each step solves, for d and all w tangent to the constraint at the barycentres of y,

    (d, w)_H / tau + a_h(y + d, w) = (f, w),   and then sets y = y + d,

with tau = h, until |dE| / tau < 1e-4. H is the H^2_h inner product: the paper names none.
"""

from common import Table, check, finish, largest_defect, plot_histories, rises, square_arguments

from dolfinx_isometry import Clamp, Plate, rectangle, solve

# For n x n crossed squares: the paper's energy, defect and iterations.
PAPER = {
    10: (-12.3, 7.56e-1, 1000),
    20: (-7.06, 2.69e-1, 1000),
    40: (-4.11, 8.45e-2, 1000),
    60: (-3.46, 4.57e-2, 1000),
}

arguments = square_arguments(__doc__, quick=(10,))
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
    plate = Plate(sheet, supports=[Clamp(["left", "bottom"])], force=(0, 0, 1))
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
    plot_histories(solutions, arguments.output / "convergence.png", "Gradient flow, strong load")
finish(solution, arguments.output)
