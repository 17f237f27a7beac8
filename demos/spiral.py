"""A bilayer that rolls up past one turn, and lies on itself as a spiral.

A strip of 12 x 1 and thickness d = 0.05 is clamped on x = 0. Beyond a flat lead of length 2, it
prefers the curvature t along its length, which at t = 1 is 1.6 turns of a circle.

    minimise  E(y) = int (stretching + bending)   subject to   the faces do not overlap

Until the tip comes round, the roll is a circle of height 2 / t. After that each turn lies on the
one before, so the outer turn is wider by about d.
"""

import math

from common import Steps, Table, check, finish, rectangle_arguments

from dolfinx_isometry import Clamp, Material, Plate, Region, plot_steps, rectangle, solve

arguments = rectangle_arguments(__doc__, quick=(12, 1), full=(48, 2))
table = Table(
    arguments.output, t=".2f", turns=".2f", height=".4f", free_height=".4f", contact_force=".5f"
)

plate = Plate(
    rectangle((0, 0), (12, 1), cells=arguments.cells),
    material=Material(thickness=0.05, extensible=True),
    regions=[Region({"box": [[2, 0], [12, 1]]}, curvature=[[1, 0], [0, 0]])],
    supports=[Clamp("left")],
    self_contact=True,
)
steps = Steps()
solution = solve(plate, steps=[0.4, 0.6, 0.8, 1], observers=[steps])
check(solution)

for state in steps.solutions:
    turns = 10 * state.t / (2 * math.pi)
    table.add(state.t, turns, state.bounds[1][2], 2 / state.t, state.self_contact_force)
plot_steps(steps.solutions, arguments.output / "spiral.png", field=None)
finish(solution, arguments.output)
