"""A strip that an end moment rolls into a ring.

The strip (0, 12) x (0, 1) has D = 100 and is clamped on x = 0. The moment M = 50 pi t / 3 on
its free end works through the angle theta by which that end turns.

    minimise  E(y) = D/2 int |D^2 y|^2 - M theta   subject to   grad(y)^T grad(y) = I

The exact shape is an arc of curvature k = M / D, which closes at t = 1. Its tip is at

    x = sin(12 k) / k,    z = (1 - cos(12 k)) / k.
"""

from math import cos, pi, sin

from common import Steps, Table, check, finish, rectangle_arguments

from dolfinx_isometry import Clamp, EdgeLoad, Material, Plate, plot_steps, rectangle, solve

STIFFNESS, MOMENT = 100, 50 * pi / 3

arguments = rectangle_arguments(__doc__, quick=(48, 2), full=(108, 9))
table = Table(
    arguments.output,
    t=".2f",
    tip_x="7.4f",
    exact_x=".4f",
    tip_z="7.4f",
    exact_z=".4f",
    clamp_moment=".4f",
    end_moment=".4f",
    defect=".2e",
)

plate = Plate(
    rectangle((0, 0), (12, 1), cells=arguments.cells),
    material=Material(STIFFNESS),
    supports=[Clamp("left")],
    edge_loads=[EdgeLoad("right", moment=MOMENT)],
)
steps = Steps()
solution = solve(plate, steps=4, probes=[(12, 0.5)], observers=[steps])
check(solution)

for state in steps.solutions:
    k = state.t * MOMENT / STIFFNESS
    x, _, z = state.probes[0]
    table.add(
        state.t,
        x,
        sin(12 * k) / k,
        z,
        (1 - cos(12 * k)) / k,
        state.reactions[0]["moment"][1],
        state.t * MOMENT,
        state.defect,
    )
plot_steps(steps.solutions, arguments.output / "ring.png", field=None)
finish(solution, arguments.output)
