"""A spring of two leaves, whose friction makes it stiffer on the way down than on the way up.

Two cantilevers of width b = 0.5 and thickness d = 0.06, with D = 1, lie on each other. The upper
one has the length L = 1, and the lower one is longer. The upper tip is pushed down by w = 0.03, and
let up again. The faces rub with mu = 1.

    minimise in each step  int (stretching + bending) + int mu (contact pressure) |slip|

In beam theory the leaves touch at that tip, and each bears half the force F. Friction at their
faces gives each the moment mu F d / 4, against the motion. So on the way down and up,

    F = 6 D b w / L^3 / (1 -+ 3 mu d / 4L)
"""

from common import ROOT, Table, check, finish, size_arguments

from dolfinx_isometry import Clamp, Material, Pin, Plate, Results, plot_reactions, read_mesh, solve

WIDTH, THICKNESS, STROKE, FRICTION = 0.5, 0.06, 0.03, 1.0

arguments = size_arguments(__doc__, quick=3, full=12, meaning="along the upper leaf")
table = Table(arguments.output, t=".2f", deflection=".4f", force=".5f", beam_force=".5f")

lines = []
for length, z in ((1.2, 0), (1, THICKNESS)):
    for i in range(arguments.cells + 1):
        lines += [f"v {length * i / arguments.cells} {y} {z}" for y in (0, WIDTH)]
        lines += ["f -4 -2 -1", "f -4 -1 -3"] if i else []
path = arguments.output / "leaves.obj"
if ROOT:
    path.write_text("\n".join(lines) + "\n")

tip = {"segment": [[1, 0, THICKNESS], [1, WIDTH, THICKNESS]]}
push = Pin(tip, hold="z", displacement=(0, 0, -STROKE), ramp=[[0, 0], [0.5, 1], [1, 0.1]])
plate = Plate(
    read_mesh(path, smooth=False),
    material=Material(thickness=THICKNESS, extensible=True),
    supports=[Clamp({"x": 0}), push],
    self_contact=True,
    self_friction=FRICTION,
)
results = arguments.output / "cycle"
solution = solve(plate, steps=10, observers=[Results(results)])
check(solution)

for step in solution.steps:
    pin, way = step["reactions"][1], 1 if step["t"] <= 0.5 else -1
    deflection = -pin["displacement"][2]
    beam = 6 * WIDTH * deflection / (1 - way * 3 * FRICTION * THICKNESS / 4)
    table.add(step["t"], deflection, -pin["force"][2], beam)
picture = arguments.output / "leaf_spring.png"
plot_reactions(results, picture, x="-reaction_1_displacement_z", y="-reaction_1_force_z")
finish(solution, arguments.output)
