"""Sheets of real thickness on unstructured meshes, against the elastica and von Kármán."""

import numpy as np
import pytest
from plates import MODELS, made_of
from real_sheets import SLIT_HEIGHTS, real, slit
from sheets import disc, unstructured

from dolfinx_isometry import Clamp, EdgeLoad, Plate, solve

pytestmark = pytest.mark.mpi


def strip(length, cells, material=None, supports=None, **data):
    sheet = unstructured((0, 0), (length, 1), cells)
    return Plate(
        sheet, material=material or real(1e-3), supports=supports or [Clamp("left")], **data
    )


def sound(plate, **options):
    solution = solve(plate, **options)
    # These meshes are for the energy and the shape. Some are too coarse for the stress, and say so.
    others = [each for each in solution.warnings if "If you need the stress" not in each]
    assert (solution.converged, solution.stable, others) == (True, True, [])
    return solution


def tips(solution):
    return np.array([step["probes"][0] for step in solution.steps])[:, [0, 2]]


def test_a_cantilever_under_its_weight():
    solution = sound(strip(4, 60, force=(0, 0, 0.025)), probes=[(4, 0.5)])
    assert solution.energy == pytest.approx(-0.01577545, rel=0.01)
    assert tips(solution)[0] == pytest.approx([3.912988, 0.775766], rel=0.01)


def test_a_cantilever_under_an_end_force():
    material, load = real(1e-3, bending_stiffness=100), EdgeLoad("right", force=(0, 0, 4))
    solution = sound(strip(10, 60, material, edge_loads=[load]), steps=4, probes=[(10, 0.5)])
    exact = [(9.43567, 3.01721), (8.39358, 4.93457), (7.45580, 6.03253), (6.71059, 6.69964)]
    assert tips(solution) == pytest.approx(np.array(exact), rel=0.01)


@pytest.mark.slow
def test_an_end_moment_rolls_a_ring():
    material, load = real(1e-3, bending_stiffness=100), EdgeLoad("right", moment=50 * np.pi / 3)
    solution = sound(strip(12, 100, material, edge_loads=[load]), steps=4, probes=[(12, 0.5)])
    exact = [(7.639, 7.639), (0, 7.639), (-2.546, 2.546), (0, 0)]
    assert tips(solution) == pytest.approx(np.array(exact), abs=0.01 * 7.639)
    assert solution.energy == pytest.approx(-((50 * np.pi / 3) ** 2) * 12 / 200, rel=0.01)


@MODELS
@pytest.mark.slow
def test_a_moment_past_a_full_turn_does_not_send_the_end_round_in_circles(extensible):
    load = EdgeLoad("right", moment=3 * np.pi / 12)
    solution = sound(
        strip(12, 100 if extensible else 600, made_of(extensible), edge_loads=[load]),
        probes=[(12, 0.5)],
    )
    assert solution.energy == pytest.approx(-9 * np.pi**2 / 24, rel=0.01)
    assert solution.probes[0] == pytest.approx([0, 0.5, 8 / np.pi], abs=0.12)


@pytest.mark.slow
def test_a_strip_buckles_with_no_imperfection():
    ends = [Clamp("left"), Clamp("right", displacement=(-2.8, 0, 0))]
    solution = sound(strip(4, 150, supports=ends))
    assert solution.energy == pytest.approx(8.581943, rel=0.01)
    assert solution.bounds[1][2] == pytest.approx(1.598922, rel=0.01)


@pytest.mark.slow
def test_a_bilayer_rolls_to_its_preferred_radius():
    solution = sound(strip(6, 150, real(1e-3, curvature=[[1, 0], [0, 0]])))
    assert solution.bounds[1][2] == pytest.approx(2, rel=0.01)
    assert abs(solution.energy) < 0.01 * 3  # The flat sheet has 3.


@pytest.mark.parametrize(("force", "exact"), [(1e-4, 1.5625e-6), (1, 0.0100070), (10, 0.0276477)])
@pytest.mark.slow
def test_a_clamped_disc_stiffens_as_it_stretches(force, exact):
    material = real(0.01, poisson_ratio=0.3)
    plate = Plate(
        disc(1, 0.25, midpoints=True),
        material=material,
        supports=[Clamp("rim")],
        force=(0, 0, force),
    )
    assert sound(plate, probes=[(0, 0)]).probes[0][2] == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(("k", "exact"), [(1e-4, 5e-5), (0.02, 0.008406), (0.04, 0.013470)])
def test_a_free_bilayer_disc_is_a_bowl(k, exact):
    material = real(0.01, poisson_ratio=0.3, curvature=k * np.eye(2))
    places = [(0, 0), (0.999, 0), (-0.999, 0), (0, 0.999), (0, -0.999)]
    centre, *rim = sound(
        Plate(disc(1, 0.25, midpoints=True), material=material), probes=places
    ).probes
    assert np.mean(rim, axis=0)[2] - centre[2] == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
def test_the_slit_annulus_at_five_loads():
    ends = [(6, -1e-3), (10, -1e-3)]
    solution = sound(slit(gap=1e-3), steps=list(SLIT_HEIGHTS), probes=ends, accuracy=0.005)
    for step in solution.steps:
        assert np.array(step["probes"])[:, 2] == pytest.approx(SLIT_HEIGHTS[step["t"]], rel=0.005)


def test_the_slit_annulus_takes_few_factorisations():
    assert sound(slit(gap=1e-3)).factorisations <= 60
