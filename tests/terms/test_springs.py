"""Springs and foundations in both models, against beams and Hertz's floating plate."""

import numpy as np
import pytest
from real_sheets import real
from sheets import unstructured

from dolfinx_isometry import (
    EdgeLoad,
    Foundation,
    InputError,
    Material,
    Pin,
    Plate,
    PointLoad,
    Sphere,
    Spring,
    Symmetry,
    rectangle,
    solve,
)

pytestmark = pytest.mark.mpi
BOTH = pytest.mark.parametrize("material", [Material(), real(0.01)], ids=["isometric", "real"])


@BOTH
def test_a_sheet_on_a_foundation_sinks_evenly(material):
    bed = Foundation(stiffness=(0, 0, 50))
    plate = Plate(
        unstructured((0, 0), (2, 1), 20), material=material, foundations=[bed], force=(0, 0, -1)
    )
    found = solve(plate, probes=[(0, 0), (1, 0.5)])
    assert np.array(found.probes)[:, 2] == pytest.approx([-0.02] * 2, rel=1e-4)
    assert found.foundation_forces[0] == pytest.approx([0, 0, 2], abs=1e-3)


@pytest.mark.slow
@BOTH
def test_a_beam_on_springs(material):
    plate = Plate(
        unstructured((0, 0), (2, 1), 300 if material.thickness is None else 20),
        material=material,
        springs=[Spring("left", stiffness=(1e3, 1e3, 2), rotation_stiffness=4)],
        edge_loads=[EdgeLoad("right", force=(0, 0, 1e-3))],
    )
    found = solve(plate, probes=[(2, 0.5)])
    assert found.probes[0][2] == pytest.approx(1e-3 * (8 / 3 + 1 / 2 + 4 / 4), rel=0.01)
    assert found.spring_forces[0] == pytest.approx([0, 0, -1e-3], abs=1e-6)


def test_a_spring_at_a_point_bears_its_share():
    plate = Plate(
        unstructured((0, 0), (2, 1), 20),
        material=real(0.01),
        supports=[Pin("left")],
        springs=[Spring(at=(1.6, 0.47), stiffness=(0, 0, 30))],
        force=(0, 0, -1e-3),
    )
    found = solve(plate, probes=[(1.6, 0.47)])
    assert found.spring_forces[0][2] == pytest.approx(2e-3 / 1.6, rel=1e-4)
    assert found.probes[0][2] == pytest.approx(-2e-3 / 1.6 / 30, rel=1e-4)


@pytest.mark.slow
def test_a_wide_plate_on_a_foundation_has_hertzs_deflection():
    plate = Plate(
        unstructured((0, 0), (10, 10), 60),
        material=real(0.01, poisson_ratio=0.3),
        supports=[Symmetry("left"), Symmetry("bottom")],
        foundations=[Foundation(stiffness=(0, 0, 1))],
        point_loads=[PointLoad((0, 0), force=(0, 0, 1e-4 / 4))],
    )
    found = solve(plate, accuracy=0.002, probes=[(0, 0)])
    assert found.probes[0][2] == pytest.approx(1e-4 / 8, rel=0.002)


@pytest.mark.slow
def test_a_ball_on_a_floating_plate_has_its_force_to_the_accuracy_from_first_touch():
    plate = Plate(
        rectangle((0, 0), (6, 6), cells=(3, 3)),
        material=real(0.01),
        supports=[Symmetry("left"), Symmetry("bottom")],
        foundations=[Foundation(stiffness=(0, 0, 1))],
        obstacles=[Sphere((0, 0, 1), 1, displacement=(0, 0, -1e-4))],
    )
    found = solve(plate, steps=[0, 1], accuracy=0.01, max_cells=500)
    assert found.steps[0]["error_estimate"] == 0 and not found.steps[0]["warnings"]
    error = abs(found.obstacle_forces[0][2] / -2e-4 - 1)
    assert error < 0.01 and error / 3 < found.errors["reactions"] < 0.01


def test_bad_springs_are_refused():
    for make, words in (
        (lambda: Spring("left", stiffness=(0, 0, -1)), "must not be negative"),
        (lambda: Spring(at=(0, 0), rotation_stiffness=1), "about an edge"),
        (lambda: Foundation(stiffness=5), "3 numbers"),
    ):
        with pytest.raises(InputError, match=words):
            make()
