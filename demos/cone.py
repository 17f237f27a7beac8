"""A disc of liquid-crystal elastomer that becomes a cone.

The disc has radius 1, thickness 0.01 and nu = 0.3. Its director runs in circles round the centre.
When it is heated, those circles shrink by the factor s = 0.7, and its radii grow by 1/sqrt(s).

    minimise  E(y) = int (stretching + bending), in the metric  g = dr^2 / s + s^2 r^2 dphi^2

A circle of length 2 pi s r then lies r / sqrt(s) from the centre, as on a cone with the half angle
arcsin(s^1.5). The strain has no limit at the centre, and is smoothed within ten thicknesses of it.
That rounds the tip, so the angle is measured between r = 0.4 and r = 0.8.
"""

import numpy as np
from common import Table, check, finish, new_parser

from dolfinx_isometry import Material, Plate, disc, solve

STRETCH = 0.7


def strain(x):
    angle = np.arctan2(x[1], x[0])
    c, s, radial, hoop = np.cos(angle), np.sin(angle), (1 / STRETCH - 1) / 2, (STRETCH**2 - 1) / 2
    shear = (radial - hoop) * c * s
    return [[radial * c * c + hoop * s * s, shear], [shear, radial * s * s + hoop * c * c]]


arguments = new_parser(__doc__, full="an accuracy of 0.2%%, in place of 1%%").parse_args()
table = Table(
    arguments.output,
    cells="5d",
    half_angle=".3f",
    exact_half_angle=".3f",
    energy=".4f",
    error_estimate=".4f",
    stable="",
)

material = Material(poisson_ratio=0.3, thickness=0.01, strain=strain, extensible=True)
solution = solve(
    Plate(disc(size=0.3), material=material),
    accuracy=0.002 if arguments.full else 0.01,
    probes=[(0.4, 0), (-0.4, 0), (0.8, 0), (-0.8, 0)],
)
check(solution)

a, b, c, d = np.array(solution.probes)
sine = (np.linalg.norm(c - d) - np.linalg.norm(a - b)) / 2 / np.linalg.norm(c - a)
angles = np.degrees(np.arcsin([sine, STRETCH**1.5]))
table.add(solution.cells, *angles, solution.energy, solution.error_estimate, solution.stable)
solution.plot(arguments.output / "cone.png", component="z")
finish(solution, arguments.output)
