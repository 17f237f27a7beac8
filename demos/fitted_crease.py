"""A modulus and a crease's stiffness, fitted to the heights of four points.

A strip of card, 10 cm by 2 cm and 0.3 mm thick, is clamped at one end and has a crease across its
middle. It droops under its weight. The "measured" heights are made by the model itself, with a
modulus of 3 GPa and a stiffness of 0.02 N, and are then rounded to 0.01 mm. So the fit shows the
method, and does not test the model against real card.

SciPy's least_squares starts from half the modulus and three times the stiffness.
"""

from functools import lru_cache

import numpy as np
from common import Table, check, finish, rectangle_arguments, say
from scipy.optimize import least_squares

from dolfinx_isometry import Clamp, Crease, Design, Material, Plate, rectangle, solve

TRUE = {"modulus": 3e9, "stiffness": 0.02}
POINTS = [(x, 0.01) for x in (0.025, 0.05, 0.075, 0.1)]

arguments = rectangle_arguments(__doc__, quick=(4, 1), full=(20, 4))
table = Table(arguments.output, first_guess=".4e", fitted=".4e", true=".4e")
sheet = rectangle((0, 0), (0.1, 0.02), cells=arguments.cells)


def card(modulus, stiffness):
    material = Material.elastic(
        youngs_modulus=modulus, poisson_ratio=0.3, thickness=3e-4, density=800, extensible=True
    )
    crease = Crease({"x": 0.05}, stiffness=stiffness)
    return Plate(
        sheet, material=material, supports=[Clamp("left")], creases=[crease], gravity=(0, 0, -9.81)
    )


check(made := solve(card(**TRUE), probes=POINTS))
measured = np.round(np.array(made.probes)[:, 2], 5)
design = Design(card, [f"probes.{k}.2" for k in range(len(POINTS))], probes=POINTS)
guess = np.array([0.5, 3]) * list(TRUE.values())


@lru_cache(1)
def evaluated(*logarithms):
    """One call of the design gives both the residuals and their Jacobian."""
    return design(**dict(zip(TRUE, guess * np.exp(logarithms), strict=True)))


def jacobian(p):
    rates = [[each[name] for name in TRUE] for each in evaluated(*p).gradients]
    return 1e3 * guess * np.exp(p) * rates


fit = least_squares(lambda p: 1e3 * (evaluated(*p).values - measured), [0, 0], jacobian, xtol=1e-3)
for row in zip(guess, guess * np.exp(fit.x), TRUE.values(), strict=True):
    table.add(*row)
say(f"After {fit.nfev} evaluations the heights are within {np.abs(fit.fun).max():.4f} mm.")
solution = evaluated(*fit.x).solution
solution.plot(arguments.output / "fitted_crease.png", component="z", view=(-70, 20))
finish(solution, arguments.output)
