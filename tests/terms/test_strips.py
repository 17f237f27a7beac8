"""Strips of width 1 that bend about one axis, against the elastica, in both models."""

import numpy as np
import pytest
from plates import MODELS, across, made_of
from sheets import unstructured

from dolfinx_isometry import Clamp, Crease, EdgeLoad, Pin, Plate, Region, Symmetry, solve

pytestmark = [pytest.mark.mpi, MODELS]
ROOT = [Clamp("left")]


def strip(length, *lines, cells=400):
    return unstructured((0, 0), (length, 1), cells, lines=[across(x) for x in lines])


def solved(length, sheet, extensible, **data):
    plate = Plate(sheet, material=made_of(extensible), **data)
    solution = solve(plate, probes=[(length, 0.5), (length / 2, 0.5)])
    assert solution.converged, solution.reason
    return solution, np.array(solution.probes)[:, [0, 2]]


def test_a_pin_and_a_roller(extensible):
    supports = [Pin("left"), Pin("right", hold="yz")]
    solution, (end, middle) = solved(4, strip(4), extensible, supports=supports, force=(0, 0, 0.5))
    found = solution.energy, middle[1], end[0]
    assert found == pytest.approx((-0.811591, 1.059302, 3.208727), rel=0.01)
    for reaction in solution.reactions:
        assert reaction["force"] == pytest.approx([0, 0, -1], abs=0.01)
        assert reaction["moment"] == pytest.approx([0, 0, 0], abs=0.01)
    assert solution.reactions[1]["displacement"] == pytest.approx([end[0] - 4, 0, 0], abs=1e-3)


@pytest.mark.slow
def test_a_quarter_of_that_strip(extensible):
    data = {"material": made_of(extensible), "force": (0, 0, 0.5)}
    ends, mirrors = [Pin("left"), Pin("right", hold="yz")], [Symmetry("right"), Symmetry("top")]
    whole = solve(Plate(strip(4), supports=ends, **data))
    sheet = unstructured((0, 0), (2, 0.5), 100)
    quarter = solve(Plate(sheet, supports=[*mirrors, Pin("left", hold="z")], **data))
    assert quarter.converged
    assert 4 * quarter.energy == pytest.approx(whole.energy, rel=0.005)
    assert 4 * quarter.energy == pytest.approx(-0.811591, rel=0.005)
    assert quarter.reactions[0]["force"] == pytest.approx([0, 0, -0.5], abs=1e-6)


@pytest.mark.slow
def test_pressure_follows_the_sheet(extensible):
    _, (tip, _) = solved(4, strip(4, cells=700), extensible, supports=ROOT, pressure=0.15)
    assert tip == pytest.approx((1.565334, 3.283862), rel=0.01)


def test_a_stiffer_half(extensible):
    stiffer = Region({"box": [[1, 0], [2, 1]]}, bending_stiffness=4)
    data = {"supports": ROOT, "regions": [stiffer], "edge_loads": [EdgeLoad("right", moment=1)]}
    solution, (tip, _) = solved(2, strip(2, 1), extensible, **data)
    assert (solution.energy, *tip) == pytest.approx((-0.625, 1.271526, 1.359617), rel=0.01)


@pytest.mark.slow
def test_a_bilayer_hinge(extensible):
    hinge = Region({"box": [[1, 0], [2, 1]]}, curvature=[[np.pi / 2, 0], [0, 0]])
    sheet = strip(3, 1, 2, cells=900)
    solution, (tip, _) = solved(3, sheet, extensible, supports=ROOT, regions=[hinge])
    assert tip == pytest.approx((1.636620, 1.636620), rel=0.01)
    assert abs(solution.energy) < 0.01 * (np.pi / 2) ** 2 / 2


def test_a_crease_under_a_moment(extensible):
    data = {
        "creases": [Crease("line0", stiffness=1)],
        "edge_loads": [EdgeLoad("right", moment=0.5)],
    }
    solution, (tip, _) = solved(2, strip(2, 1), extensible, supports=ROOT, **data)
    assert (solution.energy, *tip) == pytest.approx((-0.375, 1.270899, 1.183965), rel=0.01)
