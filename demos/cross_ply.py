"""A cooled [0/90] cross-ply, with its two stable shapes.

A free square of side 160 mm has two plies of carbon fibre, each 0.25 mm thick, which shrink only
across their fibres. Cooled a little, it is the saddle of lamination theory. A saddle must stretch,
so cooled by 150 K it is nearly a cylinder, about x or about y. With A, B and D the laminate's
matrices, and N and M its thermal force and moment, the cylinder's curvature minimises

    1/2 e.A e - e.B k + 1/2 k.D k - N.e + M.k,   with k = (k_xx, 0, 0) and any e.

Moments on two edges choose the shape while it cools, and are then taken off. The mesh is for
the shape, and a warning says that it does not resolve the stress at the edges.
"""

import numpy as np
from common import Table, check, finish, new_parser
from shapes import median

from dolfinx_isometry import EdgeLoad, Layer, Material, Plate, rectangle, solve

SIDE, PLY, ALONG, ACROSS, NU, EXPANSION = 0.16, 2.5e-4, 140e9, 10e9, 0.3, 3e-5


def lamination_theory(rise, free):
    """The curvatures xx and yy of uniform strain, if only the `free` ones may differ from 0."""
    own = np.array([[ALONG, NU * ACROSS], [NU * ACROSS, ACROSS]]) / (1 - NU**2 * ACROSS / ALONG)
    stress, matrix, load = own @ [0, EXPANSION * rise], 0, 0
    for side, turn in ((-1, np.eye(2)), (1, np.eye(2)[::-1])):
        moments = np.array([[PLY, -side * PLY**2 / 2], [-side * PLY**2 / 2, PLY**3 / 3]])
        matrix += np.kron(moments, turn @ own @ turn)
        load += np.kron(moments[0], turn @ stress)
    kept, found = np.array([True, True, *free]), np.zeros(4)
    found[kept] = np.linalg.solve(matrix[kept][:, kept], load[kept])
    return found[2:]


arguments = new_parser(__doc__, full="10 x 10 crossed squares, in place of 4 x 4").parse_args()
table = Table(
    arguments.output,
    kelvin=".1f",
    xx="8.4f",
    theory_xx=".4f",
    yy="8.4f",
    theory_yy=".4f",
    stable="",
)

carbon = {"youngs_modulus": (ALONG, ACROSS), "poisson_ratio": NU, "shear_modulus": 5e9}
plies = [Layer(thickness=PLY, degrees=a, expansion=(0, EXPANSION), **carbon) for a in (0, 90)]
material = Material(layers=plies, extensible=True)
sheet = rectangle((0, 0), (SIDE, SIDE), cells=(10, 10) if arguments.full else (4, 4))
on_and_off = [[0, 0], [0.3, 1], [1, 0]]
for name, rise, free, nudges in (
    ("saddle", -0.2, (True, True), []),
    ("about_y", -150, (True, False), [EdgeLoad(["left", "right"], moment=0.5, ramp=on_and_off)]),
    ("about_x", -150, (False, True), [EdgeLoad(["bottom", "top"], moment=-0.5, ramp=on_and_off)]),
):
    solution = solve(Plate(sheet, material=material, temperature=rise, edge_loads=nudges))
    check(solution)
    xx, _, _, yy = median(solution, "second_fundamental_form")
    theory = lamination_theory(rise, free)
    table.add(rise, xx, theory[0], yy, theory[1], solution.stable)
    solution.plot(arguments.output / f"{name}.png", component="z", marks=False, view=(-60, 25))
finish(solution, arguments.output)
