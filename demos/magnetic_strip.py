"""A magnetised strip in a vertical field, in both models.

The strip (0, 1) x (0, 1/8) has D = 1 and nu = 0, and is clamped on x = 0. Its magnetisation m is
fixed in the material, and turns by half a circle from the root to the tip. The field is B = 30 t.

    minimise  E(y) = int (bending - B m_3),    m = cos(pi x) dy/dx + sin(pi x) n

That last term is an Energy, written in UFL. The exact shape is an elastica, whose slope a(s) obeys

    a'' = -B cos(a + pi s),    a(0) = 0,    a'(1) = 0.
"""

import numpy as np
import ufl
from common import Table, check, finish, rectangle_arguments
from scipy.integrate import solve_bvp

from dolfinx_isometry import Clamp, Energy, Material, Plate, rectangle, solve

FIELD, WIDTH = 30, 0.125


def magnet(sheet):
    along, across = ufl.cos(ufl.pi * sheet.x[0]), ufl.sin(ufl.pi * sheet.x[0])
    return -sheet.factor * FIELD * (along * sheet.tangents[2, 0] + across * sheet.normal[2])


def elastica():
    """The exact tip's x and z, as the field rises. The unknowns are a, a', x and z."""
    s, state = np.linspace(0, 1, 50), np.zeros((4, 50))
    for field in np.linspace(0, FIELD, 11):

        def rates(s, u, field=field):
            return [u[1], -field * np.cos(u[0] + np.pi * s), np.cos(u[0]), np.sin(u[0])]

        curve = solve_bvp(rates, lambda a, b: [a[0], b[1], a[2], a[3]], s, state, tol=1e-7)
        state = curve.sol(s)
    return state[2:, -1]


arguments = rectangle_arguments(__doc__, quick=(8, 1), full=(32, 4))
table = Table(
    arguments.output,
    extensible="",
    cells="5d",
    tip_x=".5f",
    exact_x=".5f",
    tip_z=".5f",
    exact_z=".5f",
    stable="",
)

sheet, exact = rectangle((0, 0), (1, WIDTH), cells=arguments.cells), elastica()
for material in (Material(), Material(thickness=1e-3, extensible=True)):
    plate = Plate(sheet, material=material, supports=[Clamp("left")], energies=[Energy(magnet)])
    solution = solve(plate, accuracy=0.003, probes=[(1, WIDTH / 2)])
    check(solution)
    x, _, z = solution.probes[0]
    table.add(material.extensible, solution.cells, x, exact[0], z, exact[1], solution.stable)
solution.plot(arguments.output / "magnetic_strip.png", component="z")
finish(solution, arguments.output)
