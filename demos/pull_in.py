"""A cantilever that an electrode pulls in.

The strip (0, 1) x (0, 1/8) has D = 1, nu = 0 and thickness 0.001, and is clamped on x = 0. It lies
g = 0.01 above an electrode. The load b = 2 t is proportional to the square of the voltage.

    minimise  E(y) = int (stretching + bending - b g^3 / (g + u_3))

That last term is an Energy, written in UFL. It has no lower bound, and no equilibrium lies beyond a
limit load, which for a beam is b = 1.681. The arc-length method finds that load, and then follows
the unstable states back towards b = 0, until the tip is just short of the electrode. So the run
never reaches t = 1, and its reason says why.
"""

from common import Table, fail, finish, rectangle_arguments, say

from dolfinx_isometry import (
    Clamp,
    Energy,
    Material,
    Plate,
    Results,
    plot_reactions,
    rectangle,
    solve,
)

GAP, LOAD, WIDTH, BEAM = 0.01, 2, 0.125, 1.681


def electrode(sheet):
    return -sheet.factor * LOAD * GAP**3 / (GAP + sheet.u[2])


arguments = rectangle_arguments(__doc__, quick=(8, 1), full=(16, 2))
table = Table(arguments.output, pull_in=".4f", beam_pull_in=".3f", share_of_gap=".4f")

plate = Plate(
    rectangle((0, 0), (1, WIDTH), cells=arguments.cells),
    material=Material(thickness=1e-3, extensible=True),
    supports=[Clamp("left")],
    energies=[Energy(electrode)],
)
results = arguments.output / "arc"
solution = solve(plate, path="arc-length", probes=[(1, WIDTH / 2)], observers=[Results(results)])
if not solution.critical_points:
    fail(f"The solve found no limit load: {solution.reason}")

limit = solution.critical_points[0]
table.add(LOAD * limit["t"], BEAM, -limit["probes"][0][2] / GAP)
say(f"The path ended: {solution.reason}")
plot_reactions(results, arguments.output / "pull_in.png", x="-probe_0_displacement_z", y="t")
finish(solution, arguments.output)
