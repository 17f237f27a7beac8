"""A tape spring that snaps into a fold.

A steel tape, 120 mm long and d = 0.1 mm thick, has a section of radius R = 10 mm that subtends
a = 60 degrees. Stiff plugs at its ends are turned so that its edges are in tension, and are free to
draw together. A quarter is solved, between two mirrors.

    minimise  E(y) = int (stretching + D/2 ((1 - nu) |II - II_0|^2 + nu tr(II - II_0)^2))

It is a stiff beam until it snaps into a fold of radius R. Turning it further only lengthens the
fold, at the steady moment D (1 + nu) a. The fold's free edges curl over a width 1/b, where
b^4 = 3 (1 - nu^2) / (R d)^2, which lowers that by the share (1 + nu) / (b R a).
"""

import numpy as np
from common import Table, check, finish, new_parser

from dolfinx_isometry import Clamp, Material, Plate, Region, Rotation, Symmetry, cylinder, solve

RADIUS, DEGREES, HALF, THICKNESS, NU = 0.01, 60, 0.06, 1e-4, 0.3
TURNS = np.array([2, 6, 10, 12, 30, 45])  # Of each end.

arguments = new_parser(__doc__, full="cells of 1.3 mm, in place of 2.7 mm").parse_args()
table = Table(arguments.output, degrees="d", moment=".5f", steady=".5f", with_edges=".5f")

steel = Material.elastic(
    youngs_modulus=2e11, poisson_ratio=NU, thickness=THICKNESS, extensible=True
)
end = Clamp("top", hold="z", rotation=Rotation((1, 0, 0), TURNS[-1]))
plate = Plate(
    cylinder(RADIUS, HALF, degrees=(0, DEGREES / 2), size=1.3e-3 if arguments.full else 2.7e-3),
    material=steel,
    regions=[Region(lambda x: x[1] > 0.92 * HALF, thickness=10 * THICKNESS)],
    supports=[end, Symmetry("left"), Symmetry("bottom")],
)
solution = solve(plate, steps=TURNS / TURNS[-1])
check(solution)

steady = steel.bending_stiffness * (1 + NU) * np.radians(DEGREES)
widths = (3 * (1 - NU**2)) ** 0.25 * np.sqrt(RADIUS / THICKNESS) * np.radians(DEGREES)
for turn, step in zip(TURNS, solution.steps, strict=True):
    moment = 2 * step["reactions"][0]["moment"][0]
    table.add(2 * turn, moment, steady, steady * (1 - (1 + NU) / widths))
picture = arguments.output / "tape_spring.png"
solution.plot(picture, field="von_mises", mirror=True, unit="MPa", unit_size=1e6, view=(-20, 40))
finish(solution, arguments.output)
