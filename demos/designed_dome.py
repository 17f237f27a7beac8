"""The growth that turns a flat disc into a given dome.

A free disc of radius 1 and thickness 0.02 is to become the paraboloid z = -0.3 r^2. Its growth is
the same in all directions, and is a continuous field with one unknown for each ring of vertices. A
quarter is solved, between two mirrors, with its centre held. The rim's growth stays 0, since a disc
of any size can fit the target, and a preferred curvature of -0.2 picks the side of the bulge.

    minimise  int (y_z + 0.3 (y_x^2 + y_y^2))^2

The misfit is a UFL functional. Its gradient by the whole field takes one adjoint solve. The first
guess is the growth of a shallow sheet that has no bending stiffness, 0.09 (1 - r^2).
"""

import numpy as np
import ufl
from common import Table, finish, say, size_arguments
from dolfinx import fem
from fields import Unknowns
from scipy.optimize import minimize
from shapes import quarter_disc

from dolfinx_isometry import Design, Energy, Material, Pin, Plate, Symmetry

DEPTH = 0.3

arguments = size_arguments(__doc__, quick=4, full=10, meaning="from the centre to the rim")
table = Table(arguments.output, radius=".3f", growth=" .5f", z=" .5f", target_z=" .5f")
sheet = quarter_disc(arguments.cells)
supports = [Symmetry({"x": 0}), Symmetry({"y": 0}), Pin(at=(0, 0), hold="z")]


def disc(growth):
    material = Material(
        poisson_ratio=0.3,
        thickness=0.02,
        extensible=True,
        strain=growth * ufl.Identity(2),
        curvature=-0.2 * np.eye(2),
    )
    return Plate(sheet, material=material, supports=supports)


growth = fem.Function(fem.functionspace(sheet.mesh, ("P", 1)), name="growth")
unknowns = Unknowns(growth, lambda x: np.hypot(x[0], x[1]))
radii, found = unknowns.places, []
misfit = Energy(lambda sheet: (sheet.y[2] + DEPTH * (sheet.y[0] ** 2 + sheet.y[1] ** 2)) ** 2)
design = Design(disc, [misfit], probes=[(r, 0) for r in radii])


def objective(percent):
    """The misfit's logarithm and its gradient, by the inner rings' growth in percent."""
    unknowns.set(np.append(percent / 100, 0))
    found.append(result := design(growth=growth))
    rates = unknowns.gathered(result.gradients[0]["growth"])[:-1] / 100
    return np.log(result.values[0]), rates / result.values[0]


guess = 100 * DEPTH**2 * (1 - radii[:-1] ** 2)
best = minimize(objective, guess, jac=True, method="SLSQP", bounds=[(0, 20)] * len(guess), tol=1e-2)
solution = found[-1].solution
for r, value, (x, _, z) in zip(radii, [*best.x / 100, 0], solution.probes, strict=True):
    table.add(r, value, z, -DEPTH * x**2)
first, last = (np.sqrt(each.values[0] / (np.pi / 4)) for each in (found[0], found[-1]))
say(f"In {len(found)} solves the misfit's root mean square fell from {first:.2e} to {last:.2e}.")
solution.plot(arguments.output / "designed_dome.png", field=growth, mirror=True, marks=False)
finish(solution, arguments.output)
