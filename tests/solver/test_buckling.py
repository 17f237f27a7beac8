"""Buckling without an imperfection, against Euler's elastica."""

import numpy as np
import pytest
from plates import PAPER, cantilever, defect, squeezed, strip
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk
from sheets import unstructured

from dolfinx_isometry import EdgeLoad, solve

LENGTH = 4
EULER_LOAD = (np.pi / (2 * LENGTH)) ** 2


def first_mode(shift):
    """The energy and the height of a strip whose clamped ends each move in by `shift`."""
    m = brentq(lambda m: 1 - ellipe(m) / ellipk(m) - shift / LENGTH, 1e-12, 0.99)
    k, e = ellipk(m), ellipe(m)
    return 32 * k * (e - (1 - m) * k) / LENGTH, np.sqrt(m) * LENGTH / k


@pytest.mark.mpi
def test_a_strip_with_no_force_and_no_steps_buckles_to_the_first_mode():
    sheet = unstructured((0, 0), (LENGTH, 1), 700)
    solution = solve(squeezed(sheet, 0.35), probes=[(2, 0.5), (1, 0.5), (3, 0.5)])
    energy, height = first_mode(0.35)
    assert solution.converged and solution.stable
    assert solution.energy == pytest.approx(energy, rel=0.02)
    heights = np.abs(solution.probes)[:, 2]
    assert heights == pytest.approx([height, height / 2, height / 2], rel=0.02)
    assert defect(solution) < 1e-12
    assert [step["t"] for step in solution.steps] == [1]


def test_a_strip_buckles_until_its_ends_nearly_meet():
    solution = solve(squeezed(strip((32, 8)), 1.4, 1e-5), penalty=PAPER, steps=[0.25, 0.6, 1])
    for step in solution.steps:
        energy, height = first_mode(1.4 * step["t"])
        assert step["stable"]
        assert step["energy"] == pytest.approx(energy, rel=0.1)
        assert np.ptp(step["bounds"], axis=0)[2] == pytest.approx(height, rel=0.03)
    assert solution.energy == pytest.approx(9.250921, rel=1e-5)  # From a NumPy model.
    assert len({row.t for row in solution.history}) <= 40


@pytest.mark.parametrize("force", [1e-5, pytest.param(-1e-5, marks=pytest.mark.mpi)])
def test_a_small_force_picks_the_side(force):
    solution = solve(squeezed(strip((16, 4)), 0.35, force), penalty=PAPER, probes=[(2, 0.5)])
    assert solution.stable
    assert solution.probes[0][2] == pytest.approx(np.sign(force) * first_mode(0.35)[1], rel=0.02)


@pytest.mark.mpi
def test_algorithm_1_says_that_the_flat_squeezed_strip_is_unstable():
    solution = solve(squeezed(strip((16, 4)), 0.1), method="proximal-galerkin")
    assert solution.converged
    assert np.abs(solution.bounds)[:, 2].max() < 1e-10
    assert solution.stable is False
    assert any("unstable" in text for text in solution.warnings)


def column(ratio, cells=(16, 2), **options):
    thrust = EdgeLoad("right", force=(-ratio * EULER_LOAD, 0, 0))
    plate = cantilever(strip(cells), force=(0, 0, 0), edge_loads=[thrust])
    return solve(plate, probes=[(LENGTH, 0.5)], **options)


@pytest.mark.mpi
@pytest.mark.parametrize("ratio", [0.99, 1.01])
def test_a_straight_column_loses_stability_at_eulers_load(ratio):
    assert column(ratio, method="proximal-galerkin").stable is (ratio < 1)
    solution = column(ratio)
    assert solution.converged and solution.stable
    assert (abs(solution.probes[0][2]) > 0.1) == (ratio > 1)


@pytest.mark.parametrize("ratio", [1.2, 12.0])
def test_a_column_beyond_eulers_load_is_the_first_elastica(ratio):
    m = brentq(lambda m: ellipk(m) - np.pi / 2 * np.sqrt(ratio), 0, 1 - 1e-12)
    tip = LENGTH * np.array([2 * ellipe(m) - ellipk(m), 2 * np.sqrt(m)]) / ellipk(m)
    x, _, z = column(ratio, (40, 4)).probes[0]
    assert [x, abs(z)] == pytest.approx(tip, abs=0.01 * LENGTH)
