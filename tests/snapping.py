"""Sheets that snap."""

import numpy as np
from plates import made_of

from dolfinx_isometry import EdgeLoad, Material, Pin, Plate, PointLoad, Symmetry, cylinder

MIDDLE = (2, 0.5)
# In the shallow theory, a pinned arch tilts once its thrust is 4π²/L². It is then the shape that
# a force P makes under that thrust, whose slope is P(1 - cos(2πx/L))/2N on its left half.
THRUST = np.pi**2 / 4


def tilting_force(squeeze):
    """The force at the middle at which that shape takes up a squeeze of the ends."""
    return 2 * THRUST * np.sqrt((squeeze - 4 * THRUST * 1e-4 / 12) / 3)


ARCH_BUCKLES = tilting_force(0.01)


def arch(sheet, extensible, force, ramp=None, squeeze=0.01):
    """A strip of length 4 that is buckled between pins, and then pressed down along its middle."""
    return Plate(
        sheet,
        material=made_of(extensible, 0.01),
        supports=[Pin("left"), Pin("right", displacement=(-squeeze, 0, 0), ramp="constant")],
        edge_loads=[EdgeLoad({"x": 2, "interior": True}, force=(0, 0, -force), ramp=ramp)],
    )


def roof(thickness, force=3000, size=85):
    """A quarter of the hinged roof of Sze, Liu and Lo (2004)."""
    material = Material.elastic(
        youngs_modulus=3102.75, poisson_ratio=0.3, thickness=thickness, extensible=True
    )
    return Plate(
        cylinder(2540, 254, (0, np.degrees(0.1)), size),
        material=material,
        supports=[Pin("right"), Symmetry("left"), Symmetry("bottom")],
        point_loads=[PointLoad((0, 0, 2540), force=(0, 0, -force / 4))],
    )


def table(solution):
    """Each step's t, energy, and first probe's displacement."""
    steps = solution.steps
    return np.array(
        [[each["t"], each["energy"], *each["probe_displacements"][0]] for each in steps]
    )
