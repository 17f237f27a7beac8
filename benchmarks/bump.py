"""The isometric sheet with the metric of a bump, against that bump: the table of docs/paper.md.

The square (-1, 1)^2 is clamped all round, and has the metric of the graph of
z = 0.3 (1 - x^2)^2 (1 - y^2)^2. Every run starts from the flat sheet. That is a saddle, which
Algorithm 1 leaves only under a small vertical --force.
"""

import argparse

from harness import header, row

from dolfinx_isometry import Clamp, Material, Plate, rectangle, solve

HEIGHT = 0.3


def strain(x):
    a, b = 1 - x[0] ** 2, 1 - x[1] ** 2
    zx, zy = -4 * HEIGHT * x[0] * a * b * b, -4 * HEIGHT * x[1] * b * a * a
    return [[zx * zx / 2, zx * zy / 2], [zx * zy / 2, zy * zy / 2]]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--method", default="proximal-newton")
parser.add_argument("--force", type=float, default=0.0)
parser.add_argument("--meshes", type=int, nargs="+", default=[4, 8, 16, 31], metavar="N")
arguments = parser.parse_args()

warnings = []
header("Cells", "Height over 0.3", "Largest defect", "Iterations", "Seconds", "Warnings")
for n in arguments.meshes:
    sheet = rectangle((-1, -1), (1, 1), cells=(n, n))
    force = (0, 0, arguments.force)
    plate = Plate(
        sheet, material=Material(strain=strain), supports=[Clamp("boundary")], force=force
    )
    found = solve(plate, method=arguments.method, probes=[(0, 0)])
    height, defect = abs(found.probes[0][2]) / HEIGHT, max(each.defect for each in found.history)
    said = found.warnings + [f"Not converged: {found.reason}"] * (not found.converged)
    row(found.cells, f"{height:.3f}", f"{defect:.1e}", found.iterations, found.seconds, len(said))
    warnings += [f"{found.cells:,} cells: {each}" for each in said]
print("", *warnings, sep="\n")
