"""Self-contact and friction, against elasticas and textbook answers."""

import numpy as np
import pytest
from plates import made_of
from sheets import unstructured
from test_joints import pieces

from dolfinx_isometry import (
    AreaLoad,
    Clamp,
    Crease,
    Pin,
    Plane,
    Plate,
    Region,
)

pytestmark = [pytest.mark.mpi, pytest.mark.slow]


def pinched(cells=120):
    ends = [Clamp("left", displacement=(1.9, 0, 0)), Clamp("right", displacement=(-1.9, 0, 0))]
    sheet = unstructured((0, 0), (4, 0.25), cells)
    return Plate(
        sheet, material=made_of(True, 0.004), supports=ends, force=(0, 0, 1e-4), self_contact=True
    )


def roll(thickness, cells=64):
    return Plate(
        unstructured((0, 0), (16, 1), cells, lines=[[[2, 0], [2, 1]]]),
        material=made_of(True, thickness),
        regions=[Region({"box": [[2, 0], [16, 1]]}, curvature=[[1, 0], [0, 0]])],
        supports=[Clamp("left")],
        self_contact=True,
    )


def flap(**data):
    late = [[0, 0], [0.7, 0], [1, 1]]
    return Plate(
        unstructured((0, 0), (2, 0.5), 40, lines=[[[1, 0], [1, 0.5]]]),
        material=made_of(True, 0.005),
        supports=[Clamp("left")],
        creases=[Crease({"x": 1}, stiffness=1000, degrees=179, ramp=[[0, 0], [0.7, 1], [1, 1]])],
        area_loads=[AreaLoad({"box": [[1, 0], [2, 0.5]]}, force=(0, 0, -1), ramp=late)],
        self_contact=True,
        **data,
    )


def dragged(extensible):
    pull = Pin(
        "right", hold="xy", displacement=(0.1, 0, 0), ramp=[[0, 0], [0.2, 0], [0.6, 1], [1, 0.5]]
    )
    return Plate(
        unstructured((0, 0), (1, 0.5), 16),
        material=made_of(extensible, 0.01),
        supports=[pull],
        force=(0, 0, -2),
        ramp="constant",
        obstacles=[Plane((0, 0, 0), (0, 0, 1), friction=0.3)],
    )


def on_a_slope(share):
    angle = share * np.arctan(0.4)
    floor = Plane((0, 0, 0), (0, 0, 1), friction=0.4)
    sheet, force = unstructured((0, 0), (1, 0.5), 16), (np.sin(angle), 0, -np.cos(angle))
    return Plate(sheet, material=made_of(True, 0.01), force=force, obstacles=[floor])


def leaves(friction, gap=0.01):
    """One leaf is pressed on another at its tip, and is then drawn along it."""
    sheet = pieces((1, 24, lambda p: p), (0.5, 14, lambda p: p * [1, 0.6, 1] + [0.3, 0.05, gap]))
    pull = Pin({"x": 0.8}, hold="xy", displacement=(0.02, 0, 0), ramp=[[0, 0], [0.2, 0], [1, 1]])
    weight = AreaLoad(
        lambda x: x[2] > gap / 2, force=(0, 0, -0.01), ramp=[[0, 0], [0.2, 1], [1, 1]]
    )
    return Plate(
        sheet,
        material=made_of(True, 0.01),
        supports=[Clamp([{"x": 0}, {"x": 1}]), pull],
        area_loads=[weight],
        self_contact=True,
        self_friction=friction,
    )
