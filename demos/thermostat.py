"""A bimetal thermostat's blade, with the stresses in its layers.

A free strip, 40 mm by 5 mm, has 0.2 mm of brass under 0.2 mm of Invar, and is warmed by 100 K. With
m and n the ratios of their thicknesses and moduli, and d their total, Timoshenko's curvature is

    k = 6 (a_1 - a_2) T (1 + m)^2 / (d (3 (1 + m)^2 + (1 + m n) (m^2 + 1 / (m n)))).

The brass is in compression and the Invar in tension, most of all where they are bonded. A sheet
expands both ways, so these stresses are a beam's over 1 - nu.
"""

import numpy as np
from common import Table, check, finish, new_parser
from shapes import median

from dolfinx_isometry import Layer, Material, Plate, rectangle, solve

RISE, NU = 100, 0.3
THICKNESSES, MODULI, EXPANSIONS = np.array([[2e-4, 2e-4], [100e9, 140e9], [19e-6, 1.2e-6]])


def timoshenko():
    """The curvature, and the stress on each layer's bottom and top."""
    m, n, total = np.divide(*THICKNESSES), np.divide(*MODULI), THICKNESSES.sum()
    shape = (1 + m) ** 2 / (3 * (1 + m) ** 2 + (1 + m * n) * (m * m + 1 / (m * n)))
    curvature = 6 * np.subtract(*EXPANSIONS) * RISE * shape / total
    force = curvature * MODULI @ THICKNESSES**3 / (6 * total)
    means, bending = [-force, force] / THICKNESSES, MODULI * THICKNESSES * curvature / 2
    return curvature, np.column_stack([means + bending, means - bending]) / (1 - NU)


arguments = new_parser(__doc__, full="32 x 4 crossed squares, in place of 8 x 1").parse_args()
table = Table(
    arguments.output,
    layer="d",
    bottom_MPa=".2f",
    exact_bottom_MPa=".2f",
    top_MPa="7.2f",
    exact_top_MPa=".2f",
    curvature=".4f",
    exact_curvature=".4f",
)

layers = [
    Layer(thickness=d, youngs_modulus=modulus, poisson_ratio=NU, expansion=expansion)
    for d, modulus, expansion in zip(THICKNESSES, MODULI, EXPANSIONS, strict=True)
]
sheet = rectangle((0, 0), (0.04, 0.005), cells=(32, 4) if arguments.full else (8, 1))
solution = solve(Plate(sheet, material=Material(layers=layers, extensible=True), temperature=RISE))
check(solution)

curvature, (exact_curvature, exact) = median(solution, "second_fundamental_form")[0], timoshenko()
for layer, known in enumerate(exact / 1e6, 1):
    bottom, top = (
        median(solution, f"layer_{layer}_stress_{face}")[0] for face in ("bottom", "top")
    )
    table.add(layer, bottom / 1e6, known[0], top / 1e6, known[1], curvature, exact_curvature)
picture = arguments.output / "thermostat.png"
solution.plot(picture, field="layer_1_stress_top", component="xx", unit="MPa", unit_size=1e6)
finish(solution, arguments.output)
