"""A wide bilayer that rolls up.

The sheet (-5, 5) x (-2, 2) is clamped on x = -5. It prefers the curvature Z = t I, that of a
sphere, which no isometry can have.

    minimise  E(y) = 1/2 int |II - Z|^2   subject to   grad(y)^T grad(y) = I

II is the second fundamental form. An exact roll of radius 1 / t has the energy t^2 / 2 times
the area, which is 20 at t = 1. There are other local minima, such as rolls that wind off to one
side. An isometric sheet may pass through itself. spiral.py has self-contact.
"""

from common import Steps, Table, check, finish, rectangle_arguments

from dolfinx_isometry import Clamp, Material, Plate, plot_steps, rectangle, solve

arguments = rectangle_arguments(__doc__, quick=(20, 8), full=(50, 20))
table = Table(
    arguments.output,
    t=".2f",
    energy="8.4f",
    exact_energy=".4f",
    height=".4f",
    defect=".2e",
    stable="",
)

sheet = rectangle((-5, -2), (5, 2), cells=arguments.cells)
plate = Plate(sheet, material=Material(curvature=[[1, 0], [0, 1]]), supports=[Clamp("left")])
steps = Steps()
solution = solve(plate, steps=4, observers=[steps])
check(solution)

for state in steps.solutions:
    height = state.bounds[1][2]
    table.add(state.t, state.energy, 20 * state.t**2, height, state.defect, state.stable)
plot_steps(steps.solutions, arguments.output / "bilayer_roll.png", field=None)
finish(solution, arguments.output)
