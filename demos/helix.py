"""A free bilayer strip that curls into a helix.

Nothing holds the strip (-8, 8) x (-0.5, 0.5). It prefers the curvature Z = [[1, -1.5],
[-1.5, 1]], whose principal values are 2.5 and -0.5 along the diagonals.

    minimise  E(y) = 1/2 int |II - Z|^2   subject to   grad(y)^T grad(y) = I

II is the second fundamental form. An isometry can take only one of the two curvatures, so the
strip winds round a cylinder of radius 1 / 2.5, and its energy is 0.5^2 / 2 times the area: 2.
"""

from common import Table, check, finish, rectangle_arguments

from dolfinx_isometry import Material, Plate, rectangle, solve

arguments = rectangle_arguments(__doc__, quick=(64, 4), full=(128, 8))
table = Table(
    arguments.output, cells="d", energy=".5f", exact_energy=".5f", defect=".2e", stable=""
)

sheet = rectangle((-8, -0.5), (8, 0.5), cells=arguments.cells)
plate = Plate(sheet, material=Material(curvature=[[1, -1.5], [-1.5, 1]]))
solution = solve(plate)
check(solution)

table.add(solution.cells, solution.energy, 2.0, solution.defect, solution.stable)
solution.plot(arguments.output / "helix.png", field=None)
finish(solution, arguments.output)
