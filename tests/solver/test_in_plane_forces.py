"""Forces in the sheet's plane must not open the gaps between cells unnoticed."""

import accuracy
import exact
import pytest
from plates import PAPER, cantilever, defect, squeezed, strip
from sheets import unstructured

from dolfinx_isometry import Clamp, EdgeLoad, Material, Pin, Plate, solve, verify


@pytest.mark.parametrize("shortening", [1e-4, pytest.param(0.04, marks=pytest.mark.mpi), 0.3])
def test_a_slight_squeeze_buckles_to_the_elastica(shortening):
    expected = exact.buckled(4, 1, shortening)
    solution = solve(accuracy.buckled(4, 1, shortening).plate(500))
    assert solution.converged and solution.stable and defect(solution) < 1e-12
    assert solution.bounds[1][2] == pytest.approx(expected.height, rel=0.015)
    assert solution.energy == pytest.approx(expected.energy, rel=0.03)
    assert not solution.warnings


@pytest.mark.parametrize("shift", [0.02, 0.05])
def test_the_papers_penalty_says_that_it_swallows_a_slight_squeeze(shift):
    solution = solve(squeezed(strip((24, 3)), shift), penalty=PAPER)
    assert solution.bounds[1][2] < 0.8 * exact.buckled(4, 1, 2 * shift).height
    assert "in its plane" in solution.warnings[0] and "auto" in solution.warnings[0]


@pytest.mark.parametrize(
    ("support", "force"), [pytest.param(Pin, 0.1, marks=pytest.mark.mpi), (Pin, 1e-4), (Clamp, 10)]
)
def test_a_sheet_held_taut_says_so(support, force):
    ends = [support("left"), support("right")]
    plate = Plate(unstructured((0, 0), (4, 1), 150), supports=ends, force=(0, 0, -force))
    solution = solve(plate)
    assert len(solution.warnings) == 1 and "taut" in solution.warnings[0]
    # The exact sag is 0.
    assert solution.bounds[0][2] / solve(plate, penalty=PAPER).bounds[0][2] < 0.5


def test_a_little_slack_is_not_taken_for_none():
    ends = [Pin("left"), Pin("right", displacement=(-0.01, 0, 0))]
    solution = solve(Plate(strip((24, 2)), supports=ends, force=(0, 0, -1)))
    # A shallow arc of either a sine's or a parabola's shape sags by 0.61 to 0.64 of √(Lδ).
    assert -solution.bounds[0][2] == pytest.approx(0.625 * 0.2, rel=0.025)
    assert not solution.warnings


def test_a_pull_in_the_plane_does_not_lengthen_the_sheet():
    solution = solve(cantilever(force=(1, 0, 0)))
    assert solution.bounds[1][0] == pytest.approx(4, abs=1e-5) and not solution.warnings
    assert solution.reactions[0]["force"] == pytest.approx([-4, 0, 0], abs=1e-6)


def test_a_stiffness_in_the_wrong_units_gets_one_warning():
    solution = solve(cantilever(strip((4, 1)), material=Material(1e-9)), penalty=PAPER)
    assert len(solution.warnings) == 1 and "Check the units" in solution.warnings[0]


@pytest.mark.mpi
@pytest.mark.parametrize("load", [{"force": (0, 0, 1)}, {"moment": 0.1}])
def test_a_load_on_a_clamp_is_named(load):
    solution = solve(cantilever(edge_loads=[EdgeLoad("left", **load)]), penalty=PAPER)
    assert "around (0, 0.5) goes straight into a support" in solution.warnings[0]


def test_verify_measures_a_relaxed_bilayer_against_its_bending():
    plate = Plate(strip((12, 2)), material=Material(curvature=[[0.5, 0], [0, 0]]))
    assert abs(verify(plate, solve(plate))["energy_change"]) < 0.01
