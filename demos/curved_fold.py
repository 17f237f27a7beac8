"""A fold along a curve, which bends the sheet on both sides of it.

A free strip between the radii 0.8 and 1.2 spans half a turn. It has a stiff crease along the
circle of radius 1, whose rest angle rises to 100 degrees.

    minimise  E(y) = 1/2 int |D^2 y|^2 + k/2 int_crease (angle - rest)^2
    subject to   grad(y)^T grad(y) = I   on each side

Neither side can stretch, so a fold by an angle a tightens the crease's radius from 1 to cos(a/2),
whatever the forces (Fuchs and Tabachnikov, 1999). Both are measured at the strip's middle.
"""

import numpy as np
from common import Steps, Table, check, finish, size_arguments
from shapes import sector

from dolfinx_isometry import Crease, Plate, solve

DEGREES = 100

arguments = size_arguments(__doc__, quick=3, full=6, meaning="across each side")
table = Table(
    arguments.output, rest_degrees=".1f", degrees=".1f", radius=".4f", exact_radius=".4f", stable=""
)

n = arguments.cells
sheet = sector(np.linspace(0.8, 1.2, 2 * n + 1), np.linspace(0, np.pi, 16 * n + 1))
fold = Crease(lambda x: np.isclose(np.hypot(x[0], x[1]), 1), stiffness=200, degrees=DEGREES)
along = [(np.cos(angle), np.sin(angle)) for angle in np.pi * np.array([3, 4, 5]) / 8]
steps = Steps()
solution = solve(
    Plate(sheet, creases=[fold]), steps=2, probes=[*along, (0, 0.8), (0, 1.2)], observers=[steps]
)
check(solution)


def turn(start, middle, end):
    """The angle by which a path through three points turns."""
    first, second = middle - start, end - middle
    return np.arctan2(np.linalg.norm(np.cross(first, second)), first @ second)


for state in steps.solutions:
    before, middle, after, inside, outside = np.array(state.probes)
    angle = turn(inside, middle, outside)
    radius = np.linalg.norm(after - before) / (2 * np.sin(turn(before, middle, after)))
    table.add(state.t * DEGREES, np.degrees(angle), radius, np.cos(angle / 2), state.stable)
solution.plot(arguments.output / "curved_fold.png", field=None)
finish(solution, arguments.output)
