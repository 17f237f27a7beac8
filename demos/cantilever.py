"""Force against displacement for a cantilever with a load on its end.

The strip (0, 10) x (0, 1) has D = 100 and is clamped on x = 0. Its free end carries the
vertical force P = 4 t.

    minimise  E(y) = D/2 int |D^2 y|^2 - P y_3(tip)   subject to   grad(y)^T grad(y) = I

The exact shape is an elastica, whose slope a(s) obeys

    D a'' = -P cos(a),    a(0) = 0,    a'(10) = 0.

The published tips, for a shell model, are from K. Y. Sze, X. H. Liu and S. H. Lo's benchmarks
for the geometrically nonlinear analysis of shells (2004).
"""

import numpy as np
from common import ROOT, Table, check, finish, rectangle_arguments
from matplotlib.figure import Figure
from scipy.integrate import solve_bvp

from dolfinx_isometry import Clamp, EdgeLoad, Material, Plate, rectangle, solve

LENGTH, STIFFNESS, FORCE = 10, 100, 4
# For each force: how far the tip moves back, and up.
SZE_LIU_LO = {1: (0.563, 3.015), 2: (1.604, 4.933), 3: (2.541, 6.031), 4: (3.286, 6.698)}


def elastica(force):
    """How far the exact tip moves back, and up. The unknowns are a, a', x and z."""
    curve = solve_bvp(
        lambda s, u: [u[1], -force / STIFFNESS * np.cos(u[0]), np.cos(u[0]), np.sin(u[0])],
        lambda root, tip: [root[0], tip[1], root[2], root[3]],
        np.linspace(0, LENGTH, 50),
        np.zeros((4, 50)),
        tol=1e-8,
    )
    return LENGTH - curve.y[2, -1], curve.y[3, -1]


arguments = rectangle_arguments(__doc__, quick=(30, 3), full=(100, 10))
table = Table(
    arguments.output,
    force=".2f",
    reaction=".6f",
    back=".4f",
    exact_back=".4f",
    published_back=".3f",
    up=".4f",
    exact_up=".4f",
    published_up=".3f",
)

plate = Plate(
    rectangle((0, 0), (LENGTH, 1), cells=arguments.cells),
    material=Material(STIFFNESS),
    supports=[Clamp("left")],
    edge_loads=[EdgeLoad("right", force=(0, 0, FORCE))],
)
solution = solve(plate, steps=16, probes=[(LENGTH, 0.5)])
check(solution)

curve = [(0, 0, 0)]
for step in solution.steps:
    force, reaction = FORCE * step["t"], step["reactions"][0]["force"][2]
    x, _, z = step["probes"][0]
    exact, published = elastica(force), SZE_LIU_LO.get(force, (None, None))
    table.add(force, reaction, LENGTH - x, exact[0], published[0], z, exact[1], published[1])
    curve.append((LENGTH - x, z, -reaction))

if ROOT:
    back, up, forces = zip(*curve, strict=True)
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(back, forces, label="back along the strip")
    axes.plot(up, forces, label="up")
    tips, loads = np.ravel(list(SZE_LIU_LO.values())), np.repeat(list(SZE_LIU_LO), 2)
    axes.plot(tips, loads, "ko", fillstyle="none", label="Sze, Liu and Lo (2004)")
    axes.set(xlabel="displacement of the tip", ylabel="force on the clamp")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(arguments.output / "cantilever.png", dpi=110)
finish(solution, arguments.output)
