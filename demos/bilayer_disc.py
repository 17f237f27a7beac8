"""A free bilayer disc that passes from a bowl to a roll.

The disc has radius 1, thickness 0.01 and nu = 0.3. It prefers the curvature Z = k I of a sphere,
which it can take only by stretching. A grain of 0.5% makes Z larger along x, and picks the roll.

    minimise  E(y) = int (stretching + D/2 ((1 - nu) |II - Z|^2 + nu tr(II - Z)^2))

For small k it is a bowl, whose depth is set beside that of von Karman's axisymmetric equations.
For large k stretching costs too much, and it nears a cylinder of curvature (1 + nu) k.
The quick mesh is for the shape, and a warning says that it does not resolve the stress at the rim.
"""

import numpy as np
from common import Steps, Table, check, finish, size_arguments
from shapes import DISC_PROBES, depth, disc, median

from dolfinx_isometry import Material, Plate, solve

LAST, NU = 1.0, 0.3
CURVATURES = [0.02, 0.04, 0.1, 0.3, 1.0]
VON_KARMAN = {0.02: 0.008406, 0.04: 0.013470}

arguments = size_arguments(__doc__, quick=10, full=24, meaning="from the centre to the rim")
table = Table(
    arguments.output,
    k=".2f",
    depth=".6f",
    bowl_depth=".6f",
    curvature_1=".4f",
    curvature_2=".4f",
    roll_curvature=".4f",
    stable="",
)

curvature = LAST * np.diag([1.005, 0.995])
material = Material(poisson_ratio=NU, thickness=0.01, curvature=curvature, extensible=True)
steps = Steps()
solution = solve(
    Plate(disc(arguments.cells), material=material),
    steps=[k / LAST for k in CURVATURES],
    probes=DISC_PROBES,
    observers=[steps],
)
check(solution)

for k, state in zip(CURVATURES, steps.solutions, strict=True):
    curvatures = median(state, "principal_curvatures")
    table.add(k, depth(state), VON_KARMAN.get(k), *curvatures, (1 + NU) * k, state.stable)
steps.solutions[0].plot(arguments.output / "bowl.png", component="z")
solution.plot(arguments.output / "roll.png", component="z")
finish(solution, arguments.output)
