"""Plates and options that cannot be solved are refused in words, on every rank."""

from mpi4py import MPI

import numpy as np
import pytest
from plates import PAPER, cantilever, squeezed, strip
from sheets import unstructured_arrays

from dolfinx_isometry import (
    Clamp,
    EdgeLoad,
    InputError,
    Material,
    Observer,
    Pin,
    Plane,
    Plate,
    SignedDistance,
    Sphere,
    solve,
)
from dolfinx_isometry.sheet import from_arrays

pytestmark = pytest.mark.mpi

IDLE = {"force": (0, 0, 0)}
CURL = [EdgeLoad("right", moment=0.1)]
FLOOR = [Plane((0, 0, -1), (0, 0, 1))]


class Undisturbed(Observer):
    def on_start(self, plate):
        raise AssertionError("an observer saw a plate that is refused")


def assert_refused(plate, words, **options):
    with pytest.raises(InputError, match=words) as caught:
        solve(plate, observers=[Undisturbed()], **options)
    assert len(set(MPI.COMM_WORLD.allgather(str(caught.value)))) == 1


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"supports": []}, r"nothing holds the sheet against its net force \(0, 0, 0.4\)"),
        ({"supports": [], "obstacles": FLOOR}, "nothing holds the sheet"),
        ({"supports": [], "edge_loads": CURL, **IDLE}, "spin it for ever"),
        ({"supports": [Pin("left")], "edge_loads": CURL, **IDLE}, "spin it for ever"),
        ({"supports": [Clamp(["left", "top"]), Pin({"x": 0})]}, r"same edge at \(0, 0.[27]5\)"),
        ({"material": Material(curvature=[[500, 0], [0, 0]])}, "curvature .* 40 full turns"),
        ({"edge_loads": [EdgeLoad("right", moment=-500)]}, "moment .* 40 full turns"),
        ({"supports": [Clamp("lefft")]}, "left"),
        ({"obstacles": [Sphere((4, 1, 0), 0.2)]}, r"inside the sphere .*, by 0.2 at \(4, 1\)"),
        ({"obstacles": [SignedDistance(lambda y: y)]}, "one number"),
        ({"obstacles": [SignedDistance(lambda y: (y[0] - 1) ** 0.5)]}, "no finite distance"),
    ],
)
def test_bad_plates(data, words):
    assert_refused(cantilever(**data), words)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"probes": [(4.01, 0.5)]}, r"probe at \(4.01, 0.5\) is off the sheet, .* \[0, 4\] by"),
        ({"probes": (4, 0.5)}, "probe must be 2 numbers"),
        ({"penalty": (100, 0.1)}, "without a lower bound"),
        ({"penalty": (100, 0.1), "method": "gradient-flow"}, "without a lower bound"),
        ({"penalty": (100, -1)}, "penalty must be positive"),
        ({"penalty": "automatic"}, "penalty must be"),
        ({"memory_limit": 1e-6}, r"64 cells need about .* GB"),
        ({"method": "newton"}, "proximal-newton"),
        ({"stop": "never"}, "residual"),
        ({"step": 0}, "step must be positive"),
        ({"tolerance": np.nan}, "tolerance must be finite"),
        ({"max_iterations": 2.5}, "whole number"),
        ({"steps": [0.5, 0.2]}, "rising"),
        ({"steps": [2.0]}, "from 0 to 1"),
        ({"steps": 10**9}, "at most"),
        ({"tolerence": 1e-3}, "the nearest is 'tolerance'"),
        ({"tolerence": 1, "metod": 1, "stepp": 1, "prob": 1}, "there is no option"),
        ({"start": "results"}, "start must be a Solution"),
        ({"petsc_options": "-snes_monitor"}, "must map names to values"),
    ],
)
def test_bad_options(options, words):
    assert_refused(cantilever(), words, **options)


@pytest.mark.parametrize("method", ["proximal-galerkin", "gradient-flow"])
@pytest.mark.parametrize(
    ("data", "term"),
    [
        ({"edge_loads": CURL}, "an edge moment"),
        ({"obstacles": FLOOR}, "an obstacle"),
    ],
)
def test_a_method_that_cannot_take_a_term(method, data, term):
    assert_refused(cantilever(**data), f"{method} cannot take {term}", method=method)


def test_each_piece_of_a_sheet_must_be_held():
    points, triangles, _ = unstructured_arrays((0, 0), (2, 1), 30)
    both = np.vstack([points, points + [10, 0]]), np.vstack([triangles, triangles + len(points)])
    sheet = from_arrays(MPI.COMM_WORLD, *both)
    assert_refused(cantilever(sheet, supports=[Clamp({"x": 0})]), r"piece around \(1[01].*one of 2")
    held = solve(cantilever(sheet, supports=[Clamp({"x": 0}), Clamp({"x": 10})]), penalty=PAPER)
    single = cantilever(from_arrays(MPI.COMM_WORLD, points, triangles), supports=[Clamp({"x": 0})])
    assert held.energy == pytest.approx(2 * solve(single, penalty=PAPER).energy, rel=1e-7)


def test_loads_in_balance_need_no_support():
    plate = Plate(strip((16, 2)), edge_loads=[EdgeLoad(["left", "right"], moment=0.25)])
    solution = solve(plate, penalty=PAPER, probes=[(0, 0.5), (4, 0.5)])
    assert solution.converged and solution.stable
    assert solution.energy == pytest.approx(-(0.25**2) * 4 / 2, rel=0.005)
    assert np.linalg.norm(np.subtract(*solution.probes)) == pytest.approx(8 * np.sin(0.5), rel=1e-3)


@pytest.mark.parametrize("penalty", ["auto", PAPER])
def test_supports_that_are_pulled_apart_are_flagged(penalty):
    solution = solve(squeezed(strip(), -0.05), penalty=penalty)
    assert "No isometry satisfies the supports" in solution.warnings[0]
    assert "apart by 0.1," in solution.warnings[0]


@pytest.mark.parametrize("name", ["curvature", "strain"])
def test_the_gradient_flow_takes_no_preferred_shape(name):
    plate = cantilever(material=Material(**{name: np.eye(2) / 10}))
    assert_refused(plate, f"gradient-flow cannot take a preferred {name}", method="gradient-flow")
