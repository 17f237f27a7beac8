"""The jobs that people wait for: their answers, and the work that they take."""

import pytest

from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.io.case.reader import read_case

pytestmark = pytest.mark.slow


@pytest.fixture
def job(shared_files):
    def solved(name):
        case = read_case(shared_files / "jobs" / f"{name}.toml")
        solution = run(case.plate, case.options)
        assert solution.converged, solution.reason
        return solution

    return solved


@pytest.mark.mpi
def test_a_ball_is_followed_into_a_dome_in_a_few_factorisations_a_step(job):
    solution = job("dome")
    peak = max(-step["obstacle_forces"][0][2] for step in solution.steps)
    assert 4 * peak == pytest.approx(2.418, rel=0.01)
    assert solution.factorisations < 250


def test_a_buckle_rolls_along_between_two_walls(job):
    solution = job("walls")
    step = next(each for each in solution.steps if each["t"] == 0.6)
    assert step["reactions"][0]["force"][0] / 0.1 == pytest.approx(250.2, rel=0.01)
    assert solution.factorisations < 800


def test_a_layer_at_a_clamp_is_refined_only_where_its_stress_peaks(job):
    solution = job("diaphragm")
    assert abs(solution.max_stress / 4.464e8 - 1) < solution.errors["stress"] < 0.02
    assert solution.cells < 5000


@pytest.mark.mpi
def test_a_cluster_of_buckling_factors_takes_few_shifts(job):
    solution = job("tube")
    assert solution.buckling_factors == pytest.approx([100.8], rel=0.002)
    assert solution.factorisations < 30
