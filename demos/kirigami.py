"""A kirigami strip that pops out of its plane when it is pulled.

Staggered slots part a sheet into 6 ribbons, joined in turn at their middles and at their ends.
It has a thickness d = 0.04, E = 1e6 and nu = 0.3. Two tabs are pulled apart by 2 t.

    minimise  E(y) = int (stretching + bending)

At first the sheet stays flat, and each ribbon bends in the plane as two beams of length l = 4
and depth b = 0.9. With rigid joints and no shear, a pull u would then need a force of
2 E d b^3 u / (6 l^3), which is too stiff. Soon the ribbons tilt out of the plane, with no
imperfection to start them, and the force all but stops rising.
"""

import numpy as np
from common import Steps, Table, check, finish, size_arguments
from shapes import cut_out

from dolfinx_isometry import Clamp, Material, Plate, solve

RIBBONS, SLOT, PULL, MODULUS, THICKNESS = 6, 0.1, 2.0, 1e6, 0.04
BEAMS = 2 * MODULUS * THICKNESS * (1 - SLOT) ** 3 / (RIBBONS * 4**3)

arguments = size_arguments(__doc__, quick=3, full=8, meaning="across a ribbon")
table = Table(
    arguments.output,
    pull=".3f",
    force="7.4f",
    flat_beams_force=".4f",
    height=".4f",
    energy="8.5f",
    stable="",
)


def is_paper(x, y):
    line = np.round(x)
    return (abs(x - line) > SLOT / 2) | np.where(line % 2, abs(y) > 5, abs(y) < 1)


n = arguments.cells
xs = (np.arange(RIBBONS)[:, None] + np.linspace(SLOT / 2, 1 - SLOT / 2, n + 1)).ravel()
plate = Plate(
    cut_out(np.r_[0, xs, RIBBONS], np.linspace(-6, 6, 12 * n + 1), is_paper),
    material=Material.elastic(
        youngs_modulus=MODULUS, poisson_ratio=0.3, thickness=THICKNESS, extensible=True
    ),
    supports=[Clamp({"x": 0}), Clamp({"x": RIBBONS}, displacement=(PULL, 0, 0))],
)
steps = Steps()
solution = solve(plate, steps=[0.002, 0.1, 0.5, 0.75, 1], observers=[steps])
check(solution)

for state in steps.solutions:
    pull, (lower, upper) = state.t * PULL, state.bounds
    force = state.reactions[1]["force"][0]
    table.add(pull, force, BEAMS * pull, upper[2] - lower[2], state.energy, state.stable)
solution.plot(arguments.output / "kirigami.png", component="z", view=(-70, 35))
finish(solution, arguments.output)
