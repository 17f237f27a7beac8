"""The stiffest cantilever of a given volume.

A narrow strip of length 1 and mean thickness 0.1 is clamped at one end, with a small force at the
other. Its thickness is a continuous field, with a value at each vertex.

    minimise  the tip's deflection,  with  int d = 0.1 area

Beam theory gives d = 0.15 sqrt(1 - x), whose tip moves 16/27 as far as that of the even strip.
SciPy's L-BFGS-B takes the gradient by the whole field from one adjoint solve in each iteration.
The run warns that so thick a strip would shear, which beam theory leaves out too.
"""

import numpy as np
from common import Table, finish, rectangle_arguments, say
from dolfinx import fem
from fields import Unknowns
from scipy.optimize import minimize

from dolfinx_isometry import Clamp, Design, EdgeLoad, Material, Plate, rectangle

WIDTH, MEAN = 0.2, 0.1

arguments = rectangle_arguments(__doc__, quick=(16, 1), full=(40, 1))
table = Table(arguments.output, x=".3f", thickness=".5f", exact_thickness=".5f")
sheet = rectangle((0, 0), (1, WIDTH), cells=arguments.cells, diagonal="right")


def cantilever(thickness):
    material = Material.elastic(
        youngs_modulus=1.2e4, poisson_ratio=0, thickness=thickness, extensible=True
    )
    load = EdgeLoad("right", force=(0, 0, 3e-3))  # The even strip's tip moves by 1e-3.
    return Plate(sheet, material=material, supports=[Clamp("left")], edge_loads=[load])


design = Design(cantilever, ["probes.0.2"], probes=[(1, WIDTH / 2)])
thickness = fem.Function(fem.functionspace(sheet.mesh, ("P", 1)), name="thickness")
# The vertices across the strip share one unknown, as in a beam.
unknowns = Unknowns(thickness, lambda x: x[0])
weights = unknowns.integrals() / WIDTH
found = []


def objective(logarithms):
    """The deflection's logarithm, for a shape that is scaled to the volume, and its gradient."""
    shape = np.exp(logarithms)
    unknowns.set(values := MEAN * shape / (weights @ shape))
    found[:] = [result := design(thickness=thickness)]
    rates = values * unknowns.gathered(result.gradients[0]["thickness"]) / result.values[0]
    return np.log(result.values[0]), rates - rates.sum() * weights * values / MEAN


count = len(unknowns.places)
best = minimize(
    objective, np.zeros(count), jac=True, method="L-BFGS-B", bounds=[(-2, 1)] * count, tol=1e-6
)
shape = np.exp(best.x)
for x, value in zip(unknowns.places, MEAN * shape / (weights @ shape), strict=True):
    table.add(x, value, 0.15 * np.sqrt(1 - x))
say(f"After {best.nfev} solves the tip moves {1e3 * np.exp(best.fun):.4f} as far; 16/27 is 0.5926.")
solution = found[0].solution
solution.plot(
    arguments.output / "stiffest_cantilever.png", field=thickness, rest=True, view=(-80, 40)
)
finish(solution, arguments.output)
