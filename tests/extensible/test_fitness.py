"""Warnings that the model does not fit: a stress that is left out or unsure, and a soft core."""

import re

import numpy as np
import pytest
from pytest import approx
from sheets import unstructured

from dolfinx_isometry import (
    Clamp,
    EdgeLoad,
    Layer,
    Material,
    Pin,
    Plate,
    PointLoad,
    cylinder,
    rectangle,
    solve,
)
from dolfinx_isometry.terms.material.laminate import shear_compliances, skew_coupling

pytestmark = pytest.mark.mpi
ALLOY = Material.elastic(youngs_modulus=7e4, poisson_ratio=0.3, thickness=1, extensible=True)
PULLED = [EdgeLoad("left", force=(-1, 0, 0)), EdgeLoad("right", force=(1, 0, 0))]


def numbers(found, pattern):
    """Those that a pattern finds in the warnings."""
    return [float(each) for each in re.search(pattern, " ".join(found.warnings)).groups()]


def holed(hole, loads=PULLED):
    sheet = rectangle((-60, -60), (60, 60), holes=[hole], size=40)
    return Plate(sheet, material=ALLOY, edge_loads=loads)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loads", "exact", "asked"),
    [(PULLED, 3, 0.02), ([EdgeLoad(["left", "right"], moment=1e-3)], 6e-3 * 5.9 / 3.3, 0.005)],
)
def test_a_hole_two_thicknesses_across_converges(loads, exact, asked):
    """To Kirsch's factor in tension, and to Goodier's (5 + 3ν)/(3 + ν) in bending."""
    found = solve(holed({"centre": (0, 0), "radius": 1}, loads), stress_accuracy=asked)
    assert found.max_stress == approx(exact, rel=asked) and not found.warnings


@pytest.mark.slow
def test_the_stress_that_is_left_out_at_a_square_hole_is_given():
    found = solve(holed({"polygon": [(8, 0), (0, 8), (-8, 0), (0, -8)]}), stress_accuracy=0.05)
    given, larger, x, y = numbers(found, r"is (\S+), but leaves out .*: (\S+) at \((\S+), (\S+),")
    assert given == approx(found.max_stress, rel=1e-3) and larger > 3 > given
    assert (x, abs(y)) == approx((0, 8), abs=0.5)


@pytest.mark.slow
def test_a_peak_stress_is_doubted_if_its_error_is_large():
    plate = holed({"centre": (0, 0), "radius": 3})
    coarse, fine = solve(plate), solve(plate, stress_accuracy=0.1)
    assert coarse.errors["stress"] > 0.2 > fine.errors["stress"] and not fine.warnings
    assert numbers(coarse, r"max_stress.* off by (\d+)%") == approx(
        [100 * coarse.errors["stress"]], abs=1
    )


def sandwich(core, unit=1.0):
    """With its shear stiffness as Allen gives it for thin faces, G d²/c."""
    layers = [
        Layer(thickness=unit * thickness, youngs_modulus=modulus, poisson_ratio=0, density=1e-9)
        for thickness, modulus in ((0.2, 7e4), (10, core), (0.2, 7e4))
    ]
    return Material(layers=layers, extensible=True), core / 2 * unit * 10.2**2 / 10


def test_one_layer_has_five_sixths_of_its_shear_stiffness_however_it_is_divided():
    thicknesses = np.random.default_rng(0).uniform(0.1, 1, 4)
    layers = [Layer(thickness=each, youngs_modulus=2.6, poisson_ratio=0.3) for each in thicknesses]
    assert 1 / shear_compliances(layers) == approx(5 / 6 * thicknesses.sum())


@pytest.mark.parametrize("seed", range(3))
def test_a_ply_is_skew_to_all_directions_but_its_own(seed):
    degrees = np.random.default_rng(seed).uniform(0, 180)
    own = {"youngs_modulus": (14, 1), "poisson_ratio": 0.3, "shear_modulus": 0.5}
    ply = Layer(thickness=1e-4, degrees=degrees, **own)
    angles = np.radians(degrees + np.array([0, 90, 30]))
    shares = skew_coupling([ply], np.column_stack([np.cos(angles), np.sin(angles)]))
    stiffness = (turn := Layer(thickness=1, degrees=30, **own).to_own_axes).T @ ply.stiffness @ turn
    free = 1 / np.linalg.inv(stiffness)[2, 2]
    assert shares == approx([0, 0, 1 - free / stiffness[2, 2]], abs=1e-12)


@pytest.mark.parametrize(("order", "unit", "cells"), [(3, 1.0, 30), (2, 1e-3, 60), (1, 1.0, 600)])
def test_a_soft_core_adds_timoshenkos_share_to_a_cantilever(order, unit, cells):
    material, shear = sandwich(5, unit)
    sheet = unstructured((0, 0), (400 * unit, 200 * unit), cells)
    load = EdgeLoad("right", force=(0, 0, 1e-5 * unit))
    plate = Plate(sheet, material=material, supports=[Clamp("left")], edge_loads=[load])
    exact = 300 * material.bending_stiffness / shear / (400 * unit) ** 2
    found = numbers(solve(plate, order=order), r"shear.* add about (\d+)%")
    assert found == approx([exact], rel=0.05 if order > 1 else 0.25)


def test_a_twisted_strip_yields_at_its_free_edges():
    """By Reissner's theory its stiffness falls by 2√(D₆₆/S)/b, though it has no shear force."""
    material, shear = sandwich(100)
    plate = Plate(
        unstructured((0, 0), (400, 200), 30),
        material=material,
        supports=[Pin(at=[(0, 0), (400, 0), (0, 200)])],
        point_loads=[PointLoad((400, 200), force=(0, 0, 1e-3))],
    )
    exact = 100 * np.sqrt(material.bending_stiffness / 2 / shear) * 1200 / (400 * 200)
    assert numbers(solve(plate), r"shear.* add about (\d+)%") == approx([exact], abs=1)


@pytest.mark.parametrize("core", [10, 1000])
def test_a_soft_core_lowers_a_columns_load_and_pitch_as_engesser_says(core):
    material, shear = sandwich(core)
    plate = Plate(
        unstructured((0, 0), (400, 200), 30),
        material=material,
        supports=[Pin("left"), Pin("right", hold="z")],
        edge_loads=[EdgeLoad("right", force=(-1, 0, 0))],
    )
    found = solve(plate, buckling=1, vibration=1, steps=[0])
    kept = 1 / (1 + np.pi**2 * material.bending_stiffness / shear / 400**2)
    if kept > 0.95:
        assert not found.warnings
        return
    drops = numbers(found, r"factors are too high.*? (\d+)%.*frequencies are too high.*? (\d+)%")
    assert drops == approx([100 - 100 * kept, 100 - 100 * kept**0.5], abs=1)


@pytest.mark.slow
def test_a_sandwich_tube_shears_in_its_ovals_and_not_under_pressure():
    material, shear = sandwich(5)
    tube = cylinder(radius=300, length=600)
    found = solve(Plate(tube, material=material, pressure=1e-6), vibration=1)
    kept = 1 / (1 + 4 * material.bending_stiffness / shear / 300**2)
    assert numbers(found, r"too high.*? (\d+)%") == approx([100 - 100 * kept**0.5], abs=2)
    assert not any("too stiff" in each for each in found.warnings)


def test_a_sandwich_that_is_only_pulled_has_no_shear():
    plate = Plate(unstructured((0, 0), (400, 200), 30), material=sandwich(5)[0], edge_loads=PULLED)
    assert not solve(plate).warnings
