"""Preferred curvature, against rolls, a helix and a spiral."""

from mpi4py import MPI

import numpy as np
import pytest
from plates import PAPER, defect, strip
from scipy.special import fresnel
from sheets import unstructured

from dolfinx_isometry import Clamp, Material, Pin, Plate, rectangle, solve

ALONG_X = [[1, 0], [0, 0]]


@pytest.mark.mpi
def test_a_strip_rolls_up_to_the_preferred_radius():
    sheet = unstructured((0, 0), (4, 0.5), 300)
    plate = Plate(sheet, material=Material(curvature=ALONG_X), supports=[Clamp("left")])
    solution = solve(plate, probes=[(np.pi, 0.25)])
    assert solution.converged and solution.stable and defect(solution) < 1e-11
    assert solution.probes[0] == pytest.approx([0, 0.25, 2], abs=0.02)
    assert solution.energy == pytest.approx(0, abs=0.01)


def test_the_papers_penalty_gives_an_independent_models_roll():
    plate = Plate(strip((48, 8), 6), material=Material(curvature=ALONG_X), supports=[Clamp("left")])
    solution = solve(plate, penalty=PAPER)
    assert solution.energy == pytest.approx(0.030, abs=5e-4)
    assert solution.bounds[1][2] == pytest.approx(2.04, abs=5e-3)


@pytest.mark.mpi
def test_a_free_strip_becomes_a_helix_on_any_number_of_ranks():
    """Z has eigenvalues 1.25 and −0.25, so the sheet rolls at 1.25 and keeps ½·0.25² per area."""
    energies = []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        sheet = rectangle((-1, -0.25), (1, 0.25), cells=(16, 4), comm=comm)
        solution = solve(Plate(sheet, material=Material(curvature=[[0.5, -0.75], [-0.75, 0.5]])))
        energies.append(solution.energy)
    assert solution.converged and solution.stable
    assert energies[1] == pytest.approx(energies[0], rel=1e-7)
    assert solution.energy == pytest.approx(0.25**2 / 2, rel=0.15)
    largest = solution.field("principal_curvatures").x.array[::2]
    assert np.median(largest) == pytest.approx(1.25, rel=0.03)


@pytest.mark.slow
def test_a_curvature_that_grows_along_the_strip_gives_a_clothoid():
    material = Material(curvature=lambda x: [[np.pi * x[0], 0], [0, 0]])
    sheet = rectangle((0, 0), (1, 0.125), cells=(16, 2))
    solution = solve(Plate(sheet, material=material, supports=[Clamp("left")]), probes=[(1, 0)])
    rise, run = fresnel(1)
    assert solution.probes[0] == pytest.approx([run, 0, rise], abs=3e-3)


@pytest.mark.mpi
def test_a_flap_on_a_hinge_curls_without_loading_it():
    plate = Plate(strip((12, 3), 2), material=Material(curvature=ALONG_X), supports=[Pin("left")])
    solution = solve(plate, probes=[(2, 0.5)])
    assert solution.converged and solution.stable
    x, _, z = solution.probes[0]
    assert np.hypot(x, z) == pytest.approx(2 * np.sin(1), rel=3e-3)
    assert solution.reactions[0]["force"] == pytest.approx([0, 0, 0], abs=1e-6)


@pytest.mark.slow
def test_poissons_ratio_adds_the_cross_curvature_to_the_roll():
    """The minimum of (κ − a)² + b² − 2νb(κ − a) is at κ = a + νb."""
    material = Material(2.0, poisson_ratio=0.4, curvature=[[1, 0], [0, 0.25]])
    errors = []
    for across in (6, 12):
        sheet = rectangle((0, 0), (1, 0.5), cells=(2 * across, across))
        plate = Plate(sheet, material=material, supports=[Clamp("left")])
        height = solve(plate, probes=[(1, 0.25)]).probes[0][2]
        errors.append(abs(height * 1.1 / (1 - np.cos(1.1)) - 1))
    assert errors[1] < min(0.02, errors[0] / 3)
