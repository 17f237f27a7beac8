"""Flaps that are folded flat, and then pressed through their other layer or lifted off it."""

import numpy as np
import pytest
from sheets import unstructured

from dolfinx_isometry import Clamp, Crease, EdgeLoad, Material, Plate, solve

pytestmark = pytest.mark.mpi
FIRST, THEN = [[0, 0], [0.7, 1], [1, 1]], [[0, 0], [0.7, 0], [1, 1]]


def folded(degrees, push=0.0, extensible=False, slant=0.0):
    """Whether a strip intersects once it is folded, and once its end has then been pushed up."""
    length = len(degrees) + 1
    lines = [[[x - slant, 0], [x + slant, 0.5]] for x in range(1, length)]
    creases = [
        Crease(f"line{i}", stiffness=1000, degrees=each, ramp=FIRST)
        for i, each in enumerate(degrees)
    ]
    plate = Plate(
        unstructured((0, 0), (length, 0.5), 20 * length, lines=lines),
        material=Material(thickness=0.005, extensible=True) if extensible else Material(),
        supports=[Clamp("left")],
        creases=creases,
        edge_loads=[EdgeLoad("right", force=(0, 0, push), ramp=THEN)],
    )
    solution = solve(plate, steps=[0.7, 1])
    assert solution.converged
    assert any("through itself" in each for each in solution.warnings) == solution.intersects
    return [step["intersects"] for step in solution.steps]


@pytest.mark.parametrize(
    ("degrees", "extensible", "slant"),
    [
        (179, False, 0),
        pytest.param(-179.5, True, 0.05, marks=pytest.mark.slow),
        pytest.param(-180, False, 0.05, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("pressed", [True, False])
def test_a_flap_intersects_only_if_it_is_pressed_down(degrees, extensible, slant, pressed):
    # The end goes 0.1 past the other layer, which is level at the clamp.
    push = 0.15 * np.sign(degrees) * (-1 if pressed else 1)
    assert folded([degrees], push, extensible, slant) == [False, pressed]


@pytest.mark.slow
def test_the_outer_layers_of_a_pleat_are_not_taken_for_a_flap():
    assert folded([178, -180, 178]) == [False, False]
