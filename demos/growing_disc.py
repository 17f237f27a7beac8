"""A free disc that grows into a cap or a saddle.

The disc has radius 1, thickness 0.01 and nu = 0.3. It prefers the strain g r^2 I, which no flat
shape has: the Gauss curvature of that metric is K = -4 g at the centre.

    minimise  E(y) = int (stretching(strain - g r^2 I) + bending)

If the rim grows less than the centre (g < 0) it buckles to a cap, whose depth for g = -0.0025 is
set beside that of von Karman's axisymmetric equations. If it grows more, it buckles to a saddle.
Bending holds both back a little from the metric's curvature, and less so as |g| rises.
"""

from common import Table, check, finish, size_arguments
from shapes import DISC_PROBES, depth, disc, median

from dolfinx_isometry import Material, Plate, solve

VON_KARMAN = {-0.0025: 0.044902}

arguments = size_arguments(__doc__, quick=10, full=24, meaning="from the centre to the rim")
table = Table(
    arguments.output,
    g=".4f",
    depth=".6f",
    cap_depth=".6f",
    gauss_curvature=".5f",
    metric_curvature=".5f",
    stable="",
)

sheet = disc(arguments.cells)
for g, picture in ((-0.0025, None), (-0.04, "cap.png"), (0.04, "saddle.png")):

    def strain(x, g=g):
        growth = g * (x[0] ** 2 + x[1] ** 2)
        return [[growth, 0], [0, growth]]

    material = Material(poisson_ratio=0.3, thickness=0.01, strain=strain, extensible=True)
    solution = solve(Plate(sheet, material=material), probes=DISC_PROBES)
    check(solution)
    gauss = median(solution, "principal_curvatures").prod()
    table.add(g, depth(solution), VON_KARMAN.get(g), gauss, -4 * g, solution.stable)
    if picture:
        solution.plot(arguments.output / picture, component="z")
finish(solution, arguments.output)
