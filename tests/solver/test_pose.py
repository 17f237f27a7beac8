"""A sheet that can move rigidly at no cost must not wander."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from plates import PAPER, defect
from scipy.spatial.transform import Rotation
from sheets import unstructured

from dolfinx_isometry import Material, Pin, Plane, Plate, SignedDistance, rectangle, solve
from dolfinx_isometry.models.rigid.pose import _best_turns

CORNERS = [(0, 0), (2, 0), (2, 1), (0, 1)]
OBLIQUE = Material(curvature=[[1, -1.5], [-1.5, 1]])


@pytest.mark.mpi
@pytest.mark.parametrize(
    "floor", [Plane((0, 0, -0.3), (0, 0, 1)), SignedDistance(lambda y: y[2] + 0.3)]
)
def test_a_dropped_sheet_lands_straight_below(floor):
    plate = Plate(unstructured((0, 0), (2, 1), 120), force=(0, 0, -1), obstacles=[floor])
    solution = solve(plate, probes=CORNERS)
    assert solution.converged and solution.min_gap > 0
    assert solution.probes == pytest.approx(
        np.insert(np.array(CORNERS, float), 2, -0.3, 1), abs=1e-5
    )


def test_a_sheet_that_slid_down_a_slope_is_not_put_back_inside_it():
    def ramp_then_floor(y):
        return ufl.min_value(y[2] + 0.3, (y[2] + y[0] - 0.2 + 0.25) / np.sqrt(2))

    sheet = rectangle((0, 0), (2, 1), cells=(6, 3))
    plate = Plate(sheet, force=(0, 0, -1), obstacles=[SignedDistance(ramp_then_floor)])
    solution = solve(plate, penalty=PAPER)
    assert solution.min_gap > 0 and solution.bounds[0][0] > 0.1


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("supports", [[], [Pin("left")]])
def test_a_bilayers_pose_is_the_same_on_any_number_of_ranks(supports):
    poses = []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        sheet = rectangle((0, 0), (2, 1), cells=(8, 4), comm=comm)
        plate = Plate(sheet, material=OBLIQUE, supports=supports)
        solution = solve(plate, probes=CORNERS, penalty=PAPER, steps=5)
        assert solution.converged and defect(solution) < 1e-12
        poses.append(np.array(solution.probes))
    assert poses[1] == pytest.approx(poses[0], abs=1e-3)
    if not supports:
        # The case is symmetric under a half turn about the vertical through its centre.
        assert poses[1][:2] == pytest.approx(poses[1][2:] * [-1, -1, 1] + [2, 1, 0], abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_turn_recovers_a_rotation(seed):
    random = np.random.default_rng(seed)
    points, vector = random.normal(size=(7, 3)), random.normal(size=3)
    rotation = Rotation.from_rotvec(vector).as_matrix()
    axes = np.array([np.eye(3), np.outer(vector, vector) / (vector @ vector), np.zeros((3, 3))])
    turns = _best_turns(np.tile(points.T @ points @ rotation.T, (3, 1, 1)), axes)
    assert turns[:2] + np.eye(3) == pytest.approx(np.array([rotation, rotation]), abs=1e-12)
    assert not turns[2].any()
