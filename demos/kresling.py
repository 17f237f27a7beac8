"""A Kresling tube between rigid caps, which has two states with no stress.

Two hexagons of radius 1 are a height of 1 apart, and twisted by p = 50 degrees. Twelve triangles of
thickness 0.03, with E = 1e6 and nu = 0.3, join them. Every edge is a free hinge. One cap is held.
The other is pushed down, and is free to turn about the axis.

    minimise  E(y) = int (stretching + bending), with the caps as rigid bodies

The triangles have their own shape again at the twist q = 120 degrees - p, and the height h with
h^2 = 1 + 2 (cos q - cos p). On the way they are strained, so the force rises, reverses and returns
to 0. The cap has then turned by q - p = 20 degrees.
"""

import numpy as np
from common import ROOT, Table, check, finish, new_parser

from dolfinx_isometry import Crease, Material, Plate, RigidPart, read_mesh, solve

SIDES, TWIST, STEPS = 6, np.radians(50), 8
FOLDED_TWIST = np.pi - 2 * np.pi / SIDES - TWIST
FOLDED_HEIGHT = np.sqrt(1 + 2 * (np.cos(FOLDED_TWIST) - np.cos(TWIST)))

arguments = new_parser(__doc__, full="16 cells in each panel, in place of 4").parse_args()
table = Table(
    arguments.output, height=".4f", degrees=".3f", exact_degrees=".3f", force=" .3f", energy=".5f"
)

angles = 2 * np.pi * np.arange(SIDES) / SIDES
points = [(np.cos(a + z * TWIST), np.sin(a + z * TWIST), z) for z in (0, 1) for a in angles]
points += [(0, 0, 0), (0, 0, 1)]
triangles, folds = [], []
for a in range(SIDES):
    b = (a + 1) % SIDES
    c, d = b + SIDES, a + SIDES
    triangles += [(a, b, c), (a, c, d), (b, a, 2 * SIDES), (d, c, 2 * SIDES + 1)]
    folds += [{"segment": [points[i], points[j]]} for i, j in ((a, b), (a, c), (a, d), (c, d))]

path = arguments.output / "kresling.obj"
if ROOT:
    lines = [f"v {x} {y} {z}" for x, y, z in points]
    lines += [f"f {a + 1} {b + 1} {c + 1}" for a, b, c in triangles]
    path.write_text("\n".join(lines) + "\n")

base = RigidPart(lambda x: x[2] < 1e-6, hold="xyz", hold_rotation="xyz")
lid = RigidPart(
    lambda x: x[2] > 1 - 1e-6,
    hold="xyz",
    hold_rotation="xy",
    displacement=(0, 0, FOLDED_HEIGHT - 1),
)
plate = Plate(
    read_mesh(path, refine=2 if arguments.full else 1, smooth=False),
    material=Material.elastic(
        youngs_modulus=1e6, poisson_ratio=0.3, thickness=0.03, extensible=True
    ),
    creases=[Crease(folds)],
    rigid_parts=[base, lid],
)
solution = solve(plate, steps=STEPS)
check(solution)

for step in solution.steps:
    body = step["rigid_bodies"][1]
    exact = np.degrees(FOLDED_TWIST - TWIST) if step["t"] == 1 else None
    height = 1 + body["displacement"][2]
    table.add(height, body["rotation"][2], exact, -body["force"][2], step["energy"])
solution.plot(arguments.output / "kresling.png")
finish(solution, arguments.output)
