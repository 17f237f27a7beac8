"""The knock-down of a compressed cylinder by an imperfection.

A long cylinder has radius R = 1, thickness d = 1/400 and nu = 0.3. If it is perfect, it buckles
under the stress E d / (c R), where c^2 = 3 (1 - nu^2). Its imperfection is the axisymmetric
buckling mode, -a d cos(p y) with p^2 = 2 c / (R d). It buckles into n = 18 waves round its axis.
A piece of one wave along it and half a wave round it is solved, and its ends are pushed together.

The arc-length method finds the first bifurcation. The knock-down k is the load there over the
perfect cylinder's. Koiter's theory takes the mode cos(p y / 2) cos(n phi), and gives

    P - k/2 + (1/4 - s)^2 / P + s^2 / Q - k s = 0,

with b = n / (p R), s = c a b^2 / (1 - k), P = (1/4 + b^2)^2 and Q = (9/4 + b^2)^2.
"""

import numpy as np
from common import Table, fail, finish, size_arguments
from scipy.optimize import brentq

from dolfinx_isometry import (
    Clamp,
    Imperfection,
    Material,
    Observer,
    Plate,
    Symmetry,
    cylinder,
    solve,
)

THICKNESS, NU, MODULUS, WAVES = 1 / 400, 0.3, 2e11, 18
C = np.sqrt(3 * (1 - NU**2))
WAVENUMBER = np.sqrt(2 * C / THICKNESS)
LENGTH, STRAIN = 2 * np.pi / WAVENUMBER, THICKNESS / C


class UntilItBuckles(Observer):
    """Stops the run at the first step beyond a critical point."""

    buckled = None

    def on_step(self, solution):
        if solution.critical_points and self.buckled is None:
            self.buckled = solution

    def on_iteration(self, row, snapshot):
        return "it has buckled" if self.buckled else None


def koiter(amplitude):
    b = WAVES / WAVENUMBER
    first, third = (1 / 4 + b**2) ** 2, (9 / 4 + b**2) ** 2

    def stiffness(k):
        s = C * amplitude * b**2 / (1 - k)
        return first - k / 2 + (1 / 4 - s) ** 2 / first + s**2 / third - k * s

    loads = np.linspace(0, 0.99, 100)
    return brentq(stiffness, 0, loads[np.argmax(stiffness(loads) < 0)])


arguments = size_arguments(__doc__, quick=4, full=10, meaning="along the wave")
table = Table(arguments.output, amplitude=".2f", knock_down=".4f", koiter=".4f")

sheet = cylinder(1, LENGTH, degrees=(0, 180 / WAVES), size=LENGTH / arguments.cells)
steel = Material.elastic(
    youngs_modulus=MODULUS, poisson_ratio=NU, thickness=THICKNESS, extensible=True
)
end = Clamp("top", hold="y", displacement=(0, -STRAIN * LENGTH, 0))
supports = [end, Symmetry("bottom"), Symmetry("left"), Symmetry("right")]
classical = MODULUS * STRAIN * THICKNESS * np.pi / WAVES

for amplitude in (0.02, 0.1, 0.5):
    wave = Imperfection(shape=f"-cos({WAVENUMBER} * y)", amplitude=amplitude * THICKNESS)
    plate = Plate(sheet, material=steel, supports=supports, imperfection=wave)
    solution = solve(plate, path="arc-length", observers=[watcher := UntilItBuckles()])
    if not solution.critical_points:
        fail(f"The solve found no buckling load: {solution.reason}")
    critical = solution.critical_points[0]["t"]
    nearest = min(solution.steps, key=lambda step: abs(step["t"] - critical))
    force = -nearest["reactions"][0]["force"][1] * critical / nearest["t"]
    table.add(amplitude, force / classical, koiter(amplitude))
picture = arguments.output / "imperfect_cylinder.png"
watcher.buckled.plot(picture, mirror=True, magnify=30, marks=False)
finish(watcher.buckled, arguments.output)
