"""A dome that pops under a pressure that it could bear at rest.

The dome is that of snapping_dome.py, in mm, tonnes and seconds: a steel cap of radius 100 and
thickness 0.2, which spans 5 degrees from its pole to its pinned rim. A quarter is solved, between
two mirrors.

Each pressure acts at once and stays. That demo finds the static limit pressure, 0.528 MPa. At half
of it the dome only rings. At nine tenths of it, inertia carries the dome through to the other side.
"""

from common import Table, check, finish, size_arguments

from dolfinx_isometry import Dynamics, Material, Pin, Plate, Symmetry, plot_reactions, solve, sphere

RADIUS, RIM, POLE = 100, 8.7, (0, 0, 100)
LIMIT = 0.528

arguments = size_arguments(__doc__, quick=3, full=8, meaning="from the pole to the rim")
table = Table(
    arguments.output, share_of_limit=".2f", pressure=".4f", static=".4f", deepest=".4f", last=".4f"
)

sheet = sphere(RADIUS, latitude=(85, 90), longitude=(0, 90), size=RIM / arguments.cells)
steel = Material.elastic(
    youngs_modulus=2e5, poisson_ratio=0.3, thickness=0.2, density=7.8e-9, extensible=True
)
dome = {"material": steel, "supports": [Pin("bottom"), Symmetry("left"), Symmetry("right")]}

for share in (0.5, 0.9):
    plate = Plate(sheet, **dome, pressure=-share * LIMIT)
    check(still := solve(plate, probes=[POLE]))
    check(solution := solve(plate, dynamics=Dynamics(2e-4, damping=(4e3, 1e-6)), probes=[POLE]))
    depths = [RADIUS - row["probes"][0][2] for row in solution.motion]
    table.add(share, share * LIMIT, RADIUS - still.probes[0][2], max(depths), depths[-1])

plot_reactions(solution, arguments.output / "popping_dome.png")
finish(solution, arguments.output)
