"""A tape spring that is folded, let go, and snaps straight.

The tape is that of tape_spring.py: steel, 120 mm long and 0.1 mm thick, with a section of radius
10 mm that subtends 60 degrees. A quarter is solved, between two mirrors. Each end is a rigid part
that carries 20 g. A static solve folds the tape by 40 degrees, with its edges in tension, and the
motion starts from that state with the ends free to turn.

The fold drives the ends with a nearly steady moment, so the angle falls as a parabola in time. The
fold then snaps out, and the tape is nearly straight after 50 ms, with its ends at full speed.
"""

from common import Table, check, finish, new_parser, positive

from dolfinx_isometry import (
    Dynamics,
    Material,
    Plate,
    RigidPart,
    Rotation,
    Symmetry,
    cylinder,
    plot_reactions,
    solve,
)

RADIUS, DEGREES, HALF, TURN = 0.01, 60, 0.06, 20

parser = new_parser(__doc__, full="cells of 2.7 mm, in place of 5 mm")
parser.add_argument("--duration", type=positive(float), default=0.05, help="default: 0.05 seconds")
arguments = parser.parse_args()
table = Table(arguments.output, milliseconds=".1f", degrees=" .3f", kinetic=".3e", stored=".3e")

steel = Material.elastic(
    youngs_modulus=2e11, poisson_ratio=0.3, thickness=1e-4, density=7800, extensible=True
)
sheet = cylinder(RADIUS, HALF, degrees=(0, DEGREES / 2), size=2.7e-3 if arguments.full else 5e-3)
tape = {"material": steel, "supports": [Symmetry("left"), Symmetry("bottom")]}

held = RigidPart("top", hold="z", hold_rotation="xyz", rotation=Rotation((1, 0, 0), TURN))
folded = solve(Plate(sheet, **tape, rigid_parts=[held]))
check(folded)

free = RigidPart("top", hold_rotation="yz", mass=0.01, inertia=(4e-5, 4e-5, 4e-5))
motion = Dynamics(arguments.duration, damping=(0, 1e-4))
solution = solve(Plate(sheet, **tape, rigid_parts=[free]), start=folded, dynamics=motion, steps=5)
check(solution)

for step in solution.steps:
    energies = 4 * step["kinetic_energy"], 4 * step["energy_balance"]["stored"]
    table.add(1e3 * step["time"], 2 * step["rigid_bodies"][0]["rotation"][0], *energies)
plot_reactions(solution, arguments.output / "deploying_tape.png", y="rigid_0_rotation_x")
finish(solution, arguments.output)
