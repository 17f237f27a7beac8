"""The modes of a prestressed diaphragm.

A disc of silicon nitride, of radius a = 0.25 mm and thickness d = 1 um, is clamped at its rim.
Its residual stress s gives it the tension N = s d, and its small vibrations obey

    D Lap^2 w - N Lap w = rho d omega^2 w.

A mode with n nodal diameters has omega = (p q / a^2) sqrt(D / rho d), where q^2 - p^2 = N a^2 / D
and

    p J_n+1(p) / J_n(p) + q I_n+1(q) / I_n(q) = 0.

As the tension rises, the plate becomes a drum. The modes with n = 1 and 2 come in pairs.
"""

import numpy as np
from common import Table, check, finish, new_parser
from scipy.optimize import brentq
from scipy.special import ive, jn_zeros, jv

from dolfinx_isometry import Clamp, Material, Plate, disc, solve

RADIUS, THICKNESS, MODULUS, RATIO, DENSITY = 0.25e-3, 1e-6, 250e9, 0.23, 3100
STIFFNESS = MODULUS * THICKNESS**3 / (12 * (1 - RATIO**2))
DIAMETERS = (0, 1, 1, 2, 2)


def exact(stress, n):
    """The lowest frequency with n nodal diameters."""
    tension = stress * THICKNESS * RADIUS**2 / STIFFNESS

    def mismatch(p):
        q = np.sqrt(p * p + tension)
        return p * jv(n + 1, p) + q * jv(n, p) * ive(n + 1, q) / ive(n, q)

    p = brentq(mismatch, jn_zeros(n, 1)[0], jn_zeros(n + 1, 1)[0])
    omega = p * np.sqrt((p * p + tension) * STIFFNESS / (DENSITY * THICKNESS)) / RADIUS**2
    return omega / (2 * np.pi)


arguments = new_parser(__doc__, full="an accuracy of 0.01%%, in place of 0.2%%").parse_args()
table = Table(arguments.output, MPa="3d", mode="d", kHz="8.3f", exact_kHz=".3f", cells="5d")

sheet = disc(radius=RADIUS, size=RADIUS / 2)
for megapascals in (0, 10, 100):
    stress = 1e6 * megapascals
    material = Material.elastic(
        youngs_modulus=MODULUS,
        poisson_ratio=RATIO,
        thickness=THICKNESS,
        density=DENSITY,
        strain=-stress * (1 - RATIO) / MODULUS * np.eye(2),
        extensible=True,
    )
    plate = Plate(sheet, material=material, supports=[Clamp("rim")])
    solution = solve(plate, vibration=len(DIAMETERS), accuracy=1e-4 if arguments.full else 2e-3)
    check(solution)
    for mode, (frequency, n) in enumerate(zip(solution.frequencies, DIAMETERS, strict=True), 1):
        table.add(megapascals, mode, frequency / 1e3, exact(stress, n) / 1e3, solution.cells)
solution.plot(arguments.output / "diaphragm.png", mode="vibration_mode_4")
finish(solution, arguments.output)
