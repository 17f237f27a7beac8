"""A dome that snaps.

A steel cap of a sphere, of radius 100 and thickness 0.2, spans 5 degrees from its pole to its
pinned rim. A pressure of up to 1 pushes it in. A quarter is solved, between two mirrors, which keep
the dome from tilting as it snaps.

The arc-length method follows it through both limit loads, and through the unstable states between
them. The default path raises the pressure and then reverses it. It jumps at those same two loads.
"""

from common import Table, check, finish, size_arguments

from dolfinx_isometry import (
    Material,
    Pin,
    Plate,
    Results,
    Symmetry,
    plot_reactions,
    solve,
    sphere,
)

RADIUS, RIM, POLE = 100, 8.7, (0, 0, 100)
CYCLE = [[0, 0], [1 / 3, 1], [1, -1]]

arguments = size_arguments(__doc__, quick=3, full=10, meaning="from the pole to the rim")
table = Table(
    arguments.output, limit_pressure=".4f", deflection=".4f", snap_from=".4f", snap_to=".4f"
)

sheet = sphere(RADIUS, latitude=(85, 90), longitude=(0, 90), size=RIM / arguments.cells)
steel = Material.elastic(youngs_modulus=2e5, poisson_ratio=0.3, thickness=0.2, extensible=True)
supports = [Pin("bottom"), Symmetry("left"), Symmetry("right")]
dome = {"material": steel, "supports": supports, "pressure": -1}

results = arguments.output / "arc"
arc = solve(Plate(sheet, **dome), path="arc-length", probes=[POLE], observers=[Results(results)])
check(arc)
cycled = solve(Plate(sheet, **dome, ramp=CYCLE))
check(cycled)

limits = [point for point in arc.critical_points if point["kind"] == "limit"]
for limit, snap in zip(limits, cycled.snaps, strict=True):
    pressures = [min(3 * t, 2 - 3 * t) for t in snap]
    table.add(limit["t"], RADIUS - limit["probes"][0][2], *pressures)
picture = arguments.output / "snapping_dome.png"
plot_reactions(results, picture, x="-probe_0_displacement_z", y="t")
finish(arc, arguments.output)
