"""The paper's buckling strip, with its six snapshots.

The strip (-2, 2) x (0, 1) is clamped at both ends, and each end moves in by 1.4 t as t goes
from 0 to 1. A small force f = (0, 0, 1e-5) picks the side.

    minimise  E(y) = 1/2 int |D^2 y|^2 - int f.y   subject to   grad(y)^T grad(y) = I

With f = 0 the exact shape is the first mode of Euler's elastica. For a length L = 4, complete
elliptic integrals K(m) and E(m), and m such that 2 L (1 - E / K) = 2.8 t,

    energy = 32 K (E - (1 - m) K) / L,    height = L sqrt(m) / K.

The paper gives pictures and the last defect, 1.92e-13, but no energies.
"""

from common import Steps, Table, check, finish, largest_defect, positive, rectangle_arguments, say
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk

from dolfinx_isometry import Clamp, Plate, plot_convergence, plot_steps, rectangle, solve

TIMES = [0.05, 0.1, 0.25, 0.6, 0.75, 1.0]


def elastica(t):
    """The exact energy and height."""
    m = brentq(lambda m: 8 * (1 - ellipe(m) / ellipk(m)) - 2.8 * t, 0, 0.99)
    return 8 * ellipk(m) * (ellipe(m) - (1 - m) * ellipk(m)), 4 * m**0.5 / ellipk(m)


flags = {
    "--recipe": {
        "action": "store_true",
        "help": "solve as the paper does: Algorithm 1, 1000 load steps, |dE| / tau < 1e-3",
    },
    "--tau": {
        "type": positive(float),
        "default": 0.05,
        "help": "the recipe's tau, which the paper does not state (default: %(default)s)",
    },
}
arguments = rectangle_arguments(__doc__, quick=(32, 8), full=(55, 17), extra=flags)
table = Table(
    arguments.output,
    t=".2f",
    energy=".6f",
    exact_energy=".6f",
    height=".6f",
    exact_height=".6f",
    defect=".2e",
    paper_defect=".2e",
    load_steps="d",
    iterations="d",
    factorisations="d",
)

sheet = rectangle((-2, 0), (2, 1), cells=arguments.cells)
ends = [Clamp("left", displacement=(1.4, 0, 0)), Clamp("right", displacement=(-1.4, 0, 0))]
plate = Plate(sheet, supports=ends, force=(0, 0, 1e-5))
options = {"steps": TIMES}
if arguments.recipe:
    options = {
        "method": "proximal-galerkin",
        "steps": 1000,
        "step": arguments.tau,
        "stop": "energy",
        "tolerance": 1e-3,
    }
snapshots = Steps(TIMES)
solution = solve(plate, penalty=(100, 100), observers=[snapshots], **options)

for state in snapshots.solutions:
    energy, height = elastica(state.t)
    table.add(
        state.t,
        state.energy,
        energy,
        state.bounds[1][2],
        height,
        largest_defect(state),
        1.92e-13 if state.t == 1 else None,
        len({row.t for row in state.history}),
        state.iterations,
        state.factorisations,
    )
check(solution)
say(f"The last state is {'stable' if solution.stable else 'unstable'}.")
plot_steps(snapshots.solutions, arguments.output / "buckling.png", component="x")
plot_convergence(solution, arguments.output / "convergence.png")
finish(solution, arguments.output)
