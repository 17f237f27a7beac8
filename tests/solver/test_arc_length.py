"""Paths through limit points and bifurcations."""

from dataclasses import replace

import numpy as np
import pytest
from plates import Snapshots, across, made_of, strip
from pytest import approx
from scipy.optimize import brentq
from scipy.special import ellipk
from sheets import unstructured
from snapping import ARCH_BUCKLES, MIDDLE, arch, roof, table

from dolfinx_isometry import Clamp, EdgeLoad, InputError, Pin, Plane, Plate, solve, verify
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.plate.options import Options

ARC = {"path": "arc-length"}


def critical(solution, load=1.0):
    points = solution.critical_points
    return [each["kind"] for each in points], [load * each["t"] for each in points]


@pytest.mark.mpi
@pytest.mark.slow
def test_the_hinged_roof_has_its_limit_loads():
    solution = solve(roof(12.7), probes=[(0, 0, 2540)], order=2, **ARC)
    assert solution.converged and solution.t == 1
    assert critical(solution, 3000) == (["limit"] * 2, approx([2226, 519], rel=0.02))
    t, stable = (np.array([step[key] for step in solution.steps]) for key in ("t", "stable"))
    assert t[~stable].max() == approx(solution.critical_points[0]["t"], rel=1e-3)
    assert np.count_nonzero(np.diff(stable)) == 2 and np.abs(np.diff(t)).max() < 0.07


@pytest.mark.slow
def test_the_thin_roof_snaps_back_and_ends_where_the_stable_path_does():
    plate, options = roof(6.35, 900), {"probes": [(0, 0, 2540)], "order": 2}
    solution, jumped = solve(plate, **options, **ARC), solve(plate, **options)
    heights = table(solution)[:, -1]
    assert solution.t == 1 and np.diff(heights).max() > 0.5 and table(solution)[:, 0].min() < 0
    assert solution.energy == approx(jumped.energy, rel=1e-7)
    ((before, after),) = jumped.snaps
    assert before <= solution.critical_points[0]["t"] <= after < 1.01 * before


def column(load):
    return Plate(
        unstructured((0, 0), (4, 1), 24),
        material=made_of(True, 0.01),
        supports=[Pin("left"), Pin("right", hold="yz")],
        edge_loads=[EdgeLoad("right", force=(-load * np.pi**2 / 16, 0, 0))],
    )


def elastica_height(load):
    m = brentq(lambda m: (2 * ellipk(m) / np.pi) ** 2 - load, 0, 0.9)
    return 4 * np.sqrt(m) / ellipk(m)


def test_eulers_column_takes_the_elastica():
    solution = solve(column(1.1), probes=[MIDDLE], steps=[0, 0.5, 1], **ARC)
    assert critical(solution, 1.1) == (["bifurcation"], approx([1], rel=2e-4))
    assert {0, 0.5, 1} < {step["t"] for step in solution.steps}
    assert all(step["stable"] for step in solution.steps) and not solution.warnings
    assert solution.probes[0][2] == approx(elastica_height(1.1), rel=2e-3)


@pytest.mark.slow
def test_accuracy_refines_along_the_arc():
    plate = replace(column(1.05), sheet=strip((2, 1)))
    solution = solve(plate, probes=[MIDDLE], order=2, accuracy=0.02, **ARC)
    assert solution.t == 1 and solution.cells > 8
    assert critical(solution, 1.05) == (["bifurcation"], approx([1], rel=0.02))
    assert solution.probes[0][2] == approx(elastica_height(1.05), rel=0.02)


@pytest.mark.slow
def test_an_arch_on_a_rough_mesh_finds_its_way_to_the_other_side():
    sheet = unstructured((0, 0), (4, 1), 40, seed=2, lines=[across(2)])
    solution = solve(arch(sheet, True, 1.1 * ARCH_BUCKLES), probes=[MIDDLE], order=2, **ARC)
    assert critical(solution, 1.1)[1] == approx([1, -1], rel=0.01)
    assert solution.t == 1 and solution.stable and solution.probes[0][2] < 0


@pytest.mark.mpi
@pytest.mark.slow
def test_an_arc_goes_on_from_any_iteration_to_the_same_table():
    ends = [Clamp("left"), Clamp("right", displacement=(-2e-3, 0, 0))]
    plate = Plate(strip((6, 1)), material=made_of(True, 0.04), supports=ends)
    options, seen = Options(probes=[MIDDLE], order=2, **ARC), Snapshots()
    whole = run(plate, options, observers=[seen])
    assert critical(whole, 2e-3 / 4) == (
        ["bifurcation"],
        approx([np.pi**2 * 0.01**2 / 3], rel=0.02),
    )
    for snapshot in seen.taken[-30::20]:
        again = run(plate, options, resume=snapshot)
        assert table(again) == approx(table(whole), rel=1e-6, abs=1e-10)
        assert critical(again)[1] == approx(critical(whole)[1])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"material": made_of(False)}, {}, "an isometric sheet"),
        ({"obstacles": [Plane((0, 0, -1), (0, 0, 1))]}, {}, "an obstacle"),
        ({}, {"stop": "energy"}, "stop"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(changes, options, words):
    with pytest.raises(InputError, match=f"arc-length.* cannot take {words}"):
        solve(replace(column(1), **changes), **options, **ARC)


def test_a_path_that_does_not_end_says_why(monkeypatch):
    monkeypatch.setattr("dolfinx_isometry.solver.arc_length.MOST_STEPS", 2)
    solution = solve(column(1.1), **ARC)
    assert not solution.converged and "does not reach t = 1" in solution.reason
    assert solution.t == solution.steps[-2]["t"] < 1


def test_verify_solves_at_the_last_load_factor():
    plate, options = column(0.5), {"steps": [0.2], "order": 1, **ARC}
    found = verify(plate, solve(plate, **options), **options)
    assert found["converged"] and abs(found["energy_change"]) < 1e-6
