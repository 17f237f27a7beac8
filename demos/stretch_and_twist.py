"""A ribbon that is stretched, and then twisted.

The ribbon (0, 6) x (0, 1) has the thickness d = 0.01, unit bending stiffness and nu = 0. Until
t = 0.2 its right end is pulled out by 0.5% of the length. Then that end is turned by 90 degrees.

It becomes a helicoid, whose fibres are longer than its axis. With the strain e of the axis, the
twist q per length and the membrane stiffness K = 12 / d^2, a long ribbon has

    force = 1.005 K (e + q^2 / 24)        torque = q (2 + K (e / 12 + q^2 / 160))

The clamps keep this one from being a helicoid at its ends.
"""

import numpy as np
from common import Table, check, finish, rectangle_arguments

from dolfinx_isometry import Clamp, Material, Plate, Rotation, rectangle, solve

LENGTH, THICKNESS, STRETCH, DEGREES, PULLED = 6, 0.01, 1.005, 90, 0.2

arguments = rectangle_arguments(__doc__, quick=(12, 2), full=(36, 6))
table = Table(
    arguments.output,
    t=".1f",
    degrees=".1f",
    force=".1f",
    helicoid_force=".1f",
    torque=".3f",
    helicoid_torque=".3f",
)

end = Clamp(
    "right",
    displacement=((STRETCH - 1) * LENGTH, 0, 0),
    ramp=[[0, 0], [PULLED, 1], [1, 1]],
    rotation=Rotation((1, 0, 0), DEGREES, ramp=[[0, 0], [PULLED, 0], [1, 1]]),
)
plate = Plate(
    rectangle((0, 0), (LENGTH, 1), cells=arguments.cells),
    material=Material(thickness=THICKNESS, extensible=True),
    supports=[Clamp("left"), end],
)
solution = solve(plate, steps=5)
check(solution)

stiffness, strain = 12 / THICKNESS**2, (STRETCH**2 - 1) / 2
for step in solution.steps:
    degrees = DEGREES * (step["t"] - PULLED) / (1 - PULLED)
    twist, reaction = np.radians(degrees) / LENGTH, step["reactions"][1]
    force = STRETCH * stiffness * (strain + twist**2 / 24)
    torque = twist * (2 + stiffness * (strain / 12 + twist**2 / 160))
    table.add(step["t"], degrees, reaction["force"][0], force, reaction["moment"][0], torque)
solution.plot(arguments.output / "stretch_and_twist.png", field="von_mises")
finish(solution, arguments.output)
