"""Each kind of support, load and region on a beam under a small load, against beam theory."""

from mpi4py import MPI

import numpy as np
import pytest
from plates import MODELS, across, made_of
from scipy.spatial.transform import Rotation
from sheets import unstructured, unstructured_arrays

from dolfinx_isometry import (
    AreaLoad,
    Clamp,
    EdgeLoad,
    Pin,
    Plate,
    PointLoad,
    Region,
    Symmetry,
    solve,
)
from dolfinx_isometry.sheet import from_arrays

pytestmark = [pytest.mark.mpi, MODELS]
P = 0.01
UP, OUTER = (0, 0, P), {"box": [[1, 0], [2, 1]]}
ROOT, AT_TIP = [Clamp("left")], {"edge_loads": [EdgeLoad("right", force=UP)]}
WEIGHED = {"supports": ROOT, "gravity": (0, 0, 10)}
# The data, the rise at x = 2, and each support's force along z and moment about y, all over P.
BEAMS = {
    "sliding clamp": (
        {"supports": [Clamp("right", hold=""), *ROOT], **AT_TIP},
        2 / 3,
        [0, 1, -1, 1],
    ),
    "inner clamp": ({"supports": [Clamp("line0")], **AT_TIP}, 1 / 3, [-1, 1]),
    "overhang": (
        {"supports": [Pin("left"), Pin({"x": 1, "interior": True}, hold="z")], **AT_TIP},
        2 / 3,
        [1, 0, -2, 0],
    ),
    "mirror": (
        {"supports": [Symmetry("right"), Pin("left", hold="yz")], **AT_TIP},
        8 / 3,
        [-1, 0, 0, 2],
    ),
    "inner force": (
        {"supports": ROOT, "edge_loads": [EdgeLoad("line0", force=UP)]},
        5 / 6,
        [-1, 1],
    ),
    "inner moment": ({"supports": ROOT, "edge_loads": [EdgeLoad("line0", moment=P)]}, 1.5, [0, 1]),
    "area force": (
        {"supports": ROOT, "area_loads": [AreaLoad(OUTER, force=UP)]},
        41 / 24,
        [-1, 1.5],
    ),
    "area pressure": (
        {"supports": ROOT, "area_loads": [AreaLoad(OUTER, pressure=P)]},
        41 / 24,
        [-1, 1.5],
    ),
    # Twice the thickness is twice the weight, and eight times the stiffness.
    "weight": ({**WEIGHED, "regions": [Region(OUTER, thickness=0.02)]}, 3.5 - 1 / 96, [-3, 3.5]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BEAMS)
def test_a_beam(extensible, name):
    data, rise, reactions = BEAMS[name]
    sheet = unstructured((0, 0), (2, 1), 300, lines=[across(1)])
    material = made_of(extensible, 0.01, density=0.1)
    solution = solve(Plate(sheet, material=material, **data), probes=[(2, 0.5)])
    assert solution.converged and solution.stable
    assert solution.probes[0][2] == pytest.approx(rise * P, rel=0.02)
    found = [(each["force"][2], each["moment"][1]) for each in solution.reactions]
    assert np.ravel(found) / P == pytest.approx(reactions, abs=0.01)


def test_three_points_share_a_force_by_the_lever_rule(extensible):
    feet, place = np.array([(0, 0), (0.23, 0.91), (1.9, 0.5)]), (0.7, 0.45)
    pins = [Pin(at=foot, hold=hold) for foot, hold in zip(feet, ["xyz", "xz", "z"], strict=True)]
    data = {"supports": pins, "point_loads": [PointLoad(place, force=UP)]}
    solution = solve(
        Plate(unstructured((0, 0), (2, 1), 80), material=made_of(extensible, 0.01), **data)
    )
    shares = np.linalg.solve(np.vstack([feet.T, np.ones(3)]), [*place, 1])
    found = np.array([each["force"] + each["moment"] for each in solution.reactions]) / P
    assert found == pytest.approx(np.outer(shares, [0, 0, -1, 0, 0, 0]), abs=1e-3)


def test_a_mirror_need_not_lie_along_an_axis(extensible):
    points, *rest = unstructured_arrays((0, 0), (2, 1), 80)
    supports = [Pin("left"), Symmetry("top"), Pin("right", hold="z")]
    data = {"material": made_of(extensible, 0.01), "supports": supports, "force": (0, 0, 1)}
    turn = Rotation.from_euler("z", 0.6).as_matrix()
    straight, slanted = (
        solve(Plate(from_arrays(MPI.COMM_WORLD, each, *rest), **data))
        for each in (points, points @ turn[:2, :2].T)
    )
    assert slanted.energy == pytest.approx(straight.energy, rel=1e-5)
    for key in ("force", "moment"):
        wanted = turn @ straight.reactions[2][key]
        assert slanted.reactions[2][key] == pytest.approx(wanted, abs=2e-3)
