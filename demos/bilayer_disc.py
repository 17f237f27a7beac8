"""A free bilayer disc that passes from a bowl to a roll.

The disc has radius 1, thickness 0.01 and nu = 0.3. It prefers the curvature Z = k I of a sphere,
which it can take only by stretching.

    minimise  E(y) = int (stretching + D/2 ((1 - nu) |II - Z|^2 + nu tr(II - Z)^2))

For small k it is a bowl, whose depth is set beside that of von Karman's axisymmetric equations.
For large k stretching costs too much, and it nears a cylinder of curvature (1 + nu) k.
"""

import numpy as np
from common import Steps, Table, check, finish, size_arguments
from shapes import disc

from dolfinx_isometry import Material, Plate, plot_steps, solve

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

material = Material(
    poisson_ratio=NU, thickness=0.01, curvature=[[LAST, 0], [0, LAST]], extensible=True
)
# The centre, and the six corners that the mesh has on its rim whatever its size.
probes = [(0, 0), *((np.cos(a), np.sin(a)) for a in np.arange(6) * np.pi / 3)]
steps = Steps()
solution = solve(
    Plate(disc(arguments.cells), material=material),
    steps=[k / LAST for k in CURVATURES],
    probes=probes,
    observers=[steps],
)
check(solution)

for k, state in zip(CURVATURES, steps.solutions, strict=True):
    centre, *rim = np.array(state.probes)
    cells = state.sheet.mesh.topology.index_map(2).size_local
    owned = state.field("principal_curvatures").x.array.reshape(-1, 2)[:cells]
    median = np.median(np.vstack(state.sheet.mesh.comm.allgather(owned)), axis=0)
    depth = np.linalg.norm(np.mean(rim, axis=0) - centre)
    table.add(k, depth, VON_KARMAN.get(k), *median, (1 + NU) * k, state.stable)
plot_steps(steps.solutions[1:], arguments.output / "bilayer_disc.png", component="z")
finish(solution, arguments.output)
