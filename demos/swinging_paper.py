"""A sheet of paper that is let go from level, and swings.

A strip of office paper, 15 cm by 4 cm and 0.1 mm thick, is clamped along a short side. Gravity acts
in full from the start. Half of it is solved, beside a mirror. Damping in proportion to the mass
stands in for the air, so the tip swings past its static droop and settles towards it.

    rho d (y'' + alpha y') = -dE/dy

The table has the tip's place, the static droop, and where the work of gravity has gone.
"""

from common import Table, check, finish, positive, rectangle_arguments

from dolfinx_isometry import (
    Clamp,
    Dynamics,
    Material,
    Plate,
    Results,
    Symmetry,
    plot_reactions,
    plot_steps,
    rectangle,
    solve,
)

LENGTH, TIP = 0.15, (0.15, 0)

flags = {
    "--animate": {"action": "store_true", "help": "also write a GIF"},
    "--duration": {"type": positive(float), "default": 1.0, "help": "in seconds (default: 1)"},
}
arguments = rectangle_arguments(__doc__, quick=(5, 1), full=(15, 2), extra=flags)
table = Table(
    arguments.output,
    time=".2f",
    tip_x=".5f",
    tip_z=".5f",
    static_z=".5f",
    work=".3e",
    kinetic=".3e",
    stored=".3e",
    damping=".3e",
)

paper = Material.elastic(
    youngs_modulus=4e9, poisson_ratio=0.3, thickness=1e-4, density=800, extensible=True
)
plate = Plate(
    rectangle((0, 0), (LENGTH, 0.02), cells=arguments.cells),
    material=paper,
    supports=[Clamp("left"), Symmetry("bottom")],
    gravity=(0, 0, -9.81),
)
still = solve(plate, probes=[TIP])
check(still)

results, motion = arguments.output / "motion", Dynamics(arguments.duration, damping=(3, 0))
steps = 50 if arguments.animate else 10
solution = solve(plate, dynamics=motion, steps=steps, probes=[TIP], observers=[Results(results)])
check(solution)

for step in solution.steps[steps // 10 - 1 :: steps // 10]:
    (x, _, z), balance = step["probes"][0], step["energy_balance"]
    energies = balance["work"], step["kinetic_energy"], balance["stored"], balance["damping"]
    table.add(step["time"], x, z, still.probes[0][2], *energies)
plot_reactions(results, arguments.output / "tip.png")
style = {"mirror": True, "marks": False, "component": "z", "view": (-65, 20)}
plot_steps(results, arguments.output / "swinging_paper.png", t=[0.1, 0.2, 0.4, 0.5], **style)
if arguments.animate:
    plot_steps(results, arguments.output / "swinging_paper.gif", **style)
finish(solution, arguments.output)
