"""The slit annulus of Sze, Liu and Lo's benchmarks for shells (2004).

The annulus has radii 6 and 10, E = 21e6, nu = 0 and a thickness d = 0.03. It is slit along the
x axis. One lip is clamped, and the other is lifted by a force q = 0.8 t for each length.

    minimise  E(y) = int (E d/2 |strain|^2 + E d^3/24 |II|^2) - int_lip q y_3

The heights of the lifted lip's ends are set beside those of a Koiter shell in NGSolve. At full
load the published ones are 13.891 and 17.528. A sheet that cannot stretch is a tenth lower.
"""

import numpy as np
from common import Steps, Table, check, finish, size_arguments
from shapes import sector

from dolfinx_isometry import Clamp, EdgeLoad, Material, Plate, solve

# For each load factor: the heights of the inner and the outer end.
NGSOLVE = {
    0.1: (4.2634, 5.8593),
    0.2: (6.7085, 9.1410),
    0.5: (10.4401, 13.7400),
    0.8: (12.6040, 16.1636),
    1.0: (13.847, 17.484),
}

arguments = size_arguments(__doc__, quick=10, full=20, meaning="from rim to rim")
table = Table(
    arguments.output,
    t=".1f",
    inner="7.4f",
    ngsolve_inner=".4f",
    outer="7.4f",
    ngsolve_outer=".4f",
    max_strain=".1e",
)

n, slit = arguments.cells, [[6, 0], [10, 0]]
plate = Plate(
    sector(np.linspace(6, 10, n + 1), np.linspace(0, 2 * np.pi, 12 * n + 1)),
    material=Material.elastic(
        youngs_modulus=21e6, poisson_ratio=0, thickness=0.03, extensible=True
    ),
    supports=[Clamp({"segment": slit, "normal": [0, -1]})],
    edge_loads=[EdgeLoad({"segment": slit, "normal": [0, 1]}, force=(0, 0, 0.8))],
)
# A point on the slit has no side, so these are just inside the lifted lip.
ends = [(6.001, -0.001), (9.999, -0.001)]
steps = Steps()
solution = solve(plate, steps=list(NGSOLVE), probes=ends, observers=[steps])
check(solution)

for state in steps.solutions:
    inner, outer = NGSOLVE[state.t]
    table.add(state.t, state.probes[0][2], inner, state.probes[1][2], outer, state.max_strain)
solution.plot(arguments.output / "slit_annulus.png", component="z")
finish(solution, arguments.output)
