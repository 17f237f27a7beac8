"""A letter fold, whose second flap comes to rest on the first.

A sheet of 3.5 x 1, with D = 1, has creases at x = 1 and 2.5, and its middle panel is held. The left
flap folds flat by t = 0.5. The right one then folds over it, and its crease of stiffness k = 0.2
prefers 200 degrees, which it cannot reach.

    minimise  E(y) = int (stretching + bending) + 1/2 int k (angle - rest angle)^2
    subject to   the sheet does not pass through itself

Both flaps end flat, at 180 degrees, so the energy is that of one crease that is 20 degrees short.
"""

import math

from common import Steps, Table, check, finish, rectangle_arguments

from dolfinx_isometry import Clamp, Crease, Material, Plate, plot_steps, rectangle, solve

STIFFNESS = 0.2

arguments = rectangle_arguments(__doc__, quick=(7, 1), full=(14, 4))
table = Table(
    arguments.output, t=".2f", height=".4f", energy=".6f", exact_energy=".6f", contact_force=".4f"
)

plate = Plate(
    rectangle((0, 0), (3.5, 1), cells=arguments.cells),
    material=Material(thickness=0.005, extensible=True),
    supports=[Clamp({"x": 1.5, "interior": True})],
    creases=[
        Crease({"x": 1}, stiffness=STIFFNESS, degrees=180, ramp=[[0, 0], [0.5, 1], [1, 1]]),
        Crease({"x": 2.5}, stiffness=STIFFNESS, degrees=200, ramp=[[0, 0], [0.5, 0], [1, 1]]),
    ],
    self_contact=True,
)
steps = Steps()
solution = solve(plate, steps=[0.3, 0.6, 0.85, 1], observers=[steps])
check(solution)

for state in steps.solutions:
    exact = STIFFNESS / 2 * math.radians(20) ** 2 if state.t == 1 else 0.0
    table.add(state.t, state.bounds[1][2], state.energy, exact, state.self_contact_force)
plot_steps(steps.solutions, arguments.output / "flat_fold.png", field=None)
finish(solution, arguments.output)
