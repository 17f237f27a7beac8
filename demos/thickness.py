"""The paper's square as a real sheet: its energy against its thickness, down to the isometry's.

The square (0, 4)^2 is clamped on x = 0 and y = 0, with D = 1, nu = 0 and f = (0, 0, 1).

    minimise  E(y) = int (6/d^2 |strain|^2 + 1/2 |II|^2) - int f.y

As the thickness d falls, stretching retreats to a ridge along the diagonal, and the energy rises
slowly to an isometry's. The best one known keeps the triangle between the clamps flat, and rolls
the rest about the diagonal. The other reference is a Koiter plate in NGSolve, at order 4.
"""

from common import ROOT, Table, check, finish, new_parser, positive
from matplotlib.figure import Figure

from dolfinx_isometry import Clamp, Material, Plate, rectangle, solve

# For each thickness: the energy, and the free corner's height.
NGSOLVE = {
    0.04: (-3.32738, 2.16343),
    4e-3: (-2.63048, 2.03442),
    4e-4: (-2.3984, 1.9557),
    4e-5: (-2.239, 1.896),
}
ISOMETRY = -1.977255

parser = new_parser(__doc__, full="thicknesses down to 4e-5, and not to 4e-3")
parser.add_argument(
    "--accuracy", type=positive(float), default=0.01, help="in the energy (default: %(default)s)"
)
arguments = parser.parse_args()
table = Table(
    arguments.output,
    thickness=".0e",
    cells="6d",
    energy=".5f",
    ngsolve_energy=".5f",
    error_estimate=".4f",
    height=".5f",
    ngsolve_height=".5f",
)

sheet = rectangle((0, 0), (4, 4), cells=(8, 8))
energies = {}
for thickness in [0.4, *NGSOLVE][: None if arguments.full else 3]:
    plate = Plate(
        sheet,
        material=Material(thickness=thickness, extensible=True),
        supports=[Clamp(["left", "bottom"])],
        force=(0, 0, 1),
    )
    solution = solve(plate, accuracy=arguments.accuracy, probes=[(4, 4)])
    check(solution)
    energies[thickness] = solution.energy
    energy, height = NGSOLVE.get(thickness, (None, None))
    found = solution.error_estimate, solution.probes[0][2]
    table.add(thickness, solution.cells, solution.energy, energy, *found, height)

if ROOT:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.axhline(ISOMETRY, color="black", linestyle="--", label="the best isometry known")
    axes.semilogx(list(energies), list(energies.values()), ".-", label="extensible = true")
    known = [energy for energy, _ in NGSOLVE.values()]
    axes.semilogx(list(NGSOLVE), known, "o", fillstyle="none", markersize=9, label="NGSolve")
    axes.set(xlabel="thickness", ylabel="energy")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(arguments.output / "thickness.png", dpi=110)
finish(solution, arguments.output)
