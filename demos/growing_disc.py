"""A free disc of gel that swells into a cap or a saddle, in both models.

The disc has radius 1, thickness 0.01 and nu = 0.3. Its lengths grow by 1 / (1 + K r^2 / 4), which
no flat shape allows: that metric has the Gauss curvature K everywhere.

    minimise  E(y) = int (stretching + bending), in the metric  g = I / (1 + K r^2 / 4)^2

The isometric model has grad(y)^T grad(y) = g in place of the stretching. For K = 1 the rim shrinks
by a fifth, and the disc is a cap of the unit sphere, of depth 0.4. For K = -1 the rim grows by a
third, and the disc is a saddle. For K = 0.01 bending holds the cap well back from its metric, and
its depth is set beside that of von Karman's axisymmetric equations.
"""

from common import Table, check, finish, size_arguments
from shapes import DISC_PROBES, depth, disc, median

from dolfinx_isometry import Material, Plate, solve

CAP_DEPTHS = {0.01: 0.044902, 1: 0.4}

arguments = size_arguments(__doc__, quick=4, full=16, meaning="from the centre to the rim")
table = Table(
    arguments.output,
    extensible="",
    metric_curvature=".2f",
    gauss_curvature=".4f",
    depth=".6f",
    cap_depth=".6f",
    energy=".4f",
    stable="",
)

sheet = disc(arguments.cells)
for extensible, k in ((True, 0.01), (True, 1), (True, -1), (False, 1), (False, -1)):

    def strain(x, k=k):
        growth = ((1 + k * (x[0] ** 2 + x[1] ** 2) / 4) ** -2 - 1) / 2
        return [[growth, 0], [0, growth]]

    real = {"thickness": 0.01, "extensible": True} if extensible else {}
    material = Material(poisson_ratio=0.3, strain=strain, **real)
    solution = solve(Plate(sheet, material=material), probes=DISC_PROBES)
    check(solution)
    gauss = median(solution, "principal_curvatures").prod()
    depths = (depth(solution), CAP_DEPTHS[k]) if k > 0 else (None, None)
    table.add(extensible, k, gauss, *depths, solution.energy, solution.stable)
    if extensible and abs(k) == 1:
        solution.plot(arguments.output / ("cap.png" if k > 0 else "saddle.png"), component="z")
finish(solution, arguments.output)
