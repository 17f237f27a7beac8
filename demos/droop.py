"""A sheet that droops onto a floor under its own weight.

The sheet (0, 2) x (0, 1) is clamped on x = 0, at a height of 0.2 above a rigid floor with no
friction. Its weight is f = (0, 0, -w), first for w = 1 and then for w = 20.

    minimise  E(y) = 1/2 int |D^2 y|^2 - int f.y
    subject to   grad(y)^T grad(y) = I   and   y_3 >= -0.2

The light sheet touches the floor with its tip, and the heavy one lies along it. The exact
values are those of the elastica with the same floor.
"""

from common import Table, check, finish, rectangle_arguments

from dolfinx_isometry import Clamp, Plane, Plate, rectangle, solve

# For each weight: the exact energy, and the x of the tip.
EXACT = {1: (-0.19178, 1.98589), 20: (-6.0165, 1.96999)}

arguments = rectangle_arguments(__doc__, quick=(16, 8), full=(44, 22))
table = Table(
    arguments.output,
    weight="d",
    energy=".5f",
    exact_energy=".5f",
    tip_x=".5f",
    exact_tip_x=".5f",
    penetration=".1e",
    defect=".2e",
    iterations="d",
)

sheet = rectangle((0, 0), (2, 1), cells=arguments.cells)
floor = Plane(point=(0, 0, -0.2), normal=(0, 0, 1))
for weight, (energy, tip) in EXACT.items():
    plate = Plate(sheet, supports=[Clamp("left")], force=(0, 0, -weight), obstacles=[floor])
    solution = solve(plate, probes=[(2, 0.5)])
    check(solution)
    table.add(
        weight,
        solution.energy,
        energy,
        solution.probes[0][0],
        tip,
        solution.penetration,
        solution.defect,
        solution.iterations,
    )
solution.plot(arguments.output / "droop.png", field="contact_pressure", obstacles=[floor])
finish(solution, arguments.output)
