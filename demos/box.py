"""A cross that folds itself into a box, by hinges of bilayer.

The base is the square (-0.5, 0.5)^2. On each side is a hinge of width 0.2, and then a wall of
height 0.7. The panels are a hundred times stiffer than the hinges, which alone prefer a
curvature Z: a quarter turn across their width, when t = 1.

    minimise  E(y) = 1/2 int D |II - t Z|^2   subject to   grad(y)^T grad(y) = I

Each hinge becomes an arc of angle a = t pi/2 and radius r = 0.2 / a. The top of a wall is then
0.5 + r sin(a) + 0.7 cos(a) from the axis, and r (1 - cos(a)) + 0.7 sin(a) above the base.
"""

import numpy as np
from common import Steps, Table, check, finish, size_arguments
from shapes import cut_out

from dolfinx_isometry import Material, Plate, Region, plot_steps, solve

HALF, HINGE, WALL = 0.5, 0.2, 0.7
TOP = HALF + HINGE + WALL

arguments = size_arguments(__doc__, quick=6, full=16, meaning="across a hinge")
table = Table(
    arguments.output, t=".2f", reach=".4f", exact_reach=".4f", height=".4f", exact_height=".4f"
)

n = arguments.cells
lines = np.interp(np.arange(3 * n + 1), n * np.arange(4), [0, HALF, HALF + HINGE, TOP])
lines = np.union1d(-lines, lines)
sheet = cut_out(lines, lines, lambda x, y: np.minimum(abs(x), abs(y)) < HALF)
hinges = [
    Region(
        lambda x, axis=axis: abs(abs(x[axis]) - HALF - HINGE / 2) < HINGE / 2,
        bending_stiffness=1,
        curvature=np.diag(np.eye(2)[axis]) * np.pi / 2 / HINGE,
    )
    for axis in (0, 1)
]
plate = Plate(sheet, material=Material(100), regions=hinges)
steps = Steps()
tops = [(TOP, 0), (0, TOP), (-TOP, 0), (0, -TOP)]
solution = solve(plate, steps=4, probes=[(0, 0), *tops], observers=[steps])
check(solution)

for state in steps.solutions:
    centre, *walls = np.array(state.probes)
    middle = np.mean(walls, axis=0)
    angle = state.t * np.pi / 2
    radius = HINGE / angle
    table.add(
        state.t,
        np.linalg.norm(walls - middle, axis=1).mean(),
        HALF + radius * np.sin(angle) + WALL * np.cos(angle),
        np.linalg.norm(middle - centre),
        radius * (1 - np.cos(angle)) + WALL * np.sin(angle),
    )
plot_steps(steps.solutions, arguments.output / "box.png", field=None)
finish(solution, arguments.output)
