"""Rigid motions that supports leave free, and loads that would drive them."""

import numpy as np
import pytest
from plates import MODELS, PAPER, across, made_of
from sheets import unstructured

from dolfinx_isometry import Clamp, Crease, EdgeLoad, Pin, Plate, solve

pytestmark = [pytest.mark.mpi, MODELS]
ROLLERS = [Pin(["left", "right"], hold="z")]


def solved(extensible, penalty="auto", **data):
    sheet = unstructured((0, 0), (2, 1), 80, lines=[across(1)])
    plate = Plate(sheet, material=made_of(extensible, 0.01), **data)
    return solve(plate, probes=[(0, 0.5), (2, 0.5)], max_iterations=100, penalty=penalty)


@pytest.mark.parametrize("load", [{"force": (0, 0, 1)}, {"pressure": 1}], ids=["force", "pressure"])
def test_a_strip_on_rollers_stays_where_it_was(extensible, load):
    """The mesh's lack of symmetry gives the pressure a net force and torque in the plane."""
    free = solved(extensible, supports=ROLLERS, **load)
    held = solved(extensible, supports=[Pin("left"), Pin("right", hold="yz")], **load)
    assert free.converged and free.stable
    assert free.energy == pytest.approx(held.energy, rel=2e-3)
    assert np.array(free.probes) == pytest.approx(
        np.array(held.probes) + [(2 - held.probes[1][0]) / 2, 0, 0], abs=1e-3
    )


def test_moments_in_balance_bend_a_free_strip_to_an_arc(extensible):
    solution = solved(extensible, edge_loads=[EdgeLoad(["left", "right"], moment=1)])
    assert solution.converged and solution.stable
    assert np.diff(solution.probes, axis=0)[0] == pytest.approx([2 * np.sin(1), 0, 0], abs=0.015)


def test_pressure_lifts_a_hanging_flap(extensible):
    solution = solved(extensible, supports=[Pin("left")], pressure=0.5, force=(0, 0, -1))
    assert solution.converged and solution.stable
    assert solution.probes[1] == pytest.approx([1, 0.5, -np.sqrt(3)], abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"supports": [Clamp("left", hold="z")]}, "its pressure, and it would slide for ever"),
        ({"supports": [Pin("left")], "force": (0, 0, -0.1)}, "spins the sheet without end: clamp"),
        ({"supports": [Clamp("left")], "creases": [Crease("line0")]}, "its creases a stiffness"),
    ],
    ids=["slider", "light flap", "hinge"],
)
def test_a_pressure_that_nothing_stops_ends_the_run_soon(extensible, data, words):
    solution = solved(extensible, pressure=0.3, **data)
    assert not solution.converged and words in solution.reason
    assert solution.iterations < 100


def test_a_push_that_swings_the_sheet_round_is_flagged(extensible):
    data = {"supports": [Pin("left")], "edge_loads": [EdgeLoad("right", force=(-0.1, 0, 0))]}
    solution = solved(extensible, "auto" if extensible else PAPER, **data)
    assert solution.probes[1] == pytest.approx([-2, 0.5, 0], abs=1e-3)
    assert any("swung the sheet right round" in warning for warning in solution.warnings)
