"""The stable path: ramps, starts and snaps."""

import numpy as np
import pytest
from plates import MODELS, Snapshots, cantilever, made_of, strip
from pytest import approx
from sheets import unstructured
from snapping import ARCH_BUCKLES, MIDDLE, arch, table

from dolfinx_isometry import (
    Clamp,
    Cylinder,
    EdgeLoad,
    Pin,
    Plate,
    Region,
    Rotation,
    Sphere,
    Symmetry,
    cylinder,
    solve,
)
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.plate.options import Options

THERE_AND_BACK = [[0, 0], [0.5, 1], [1, 0]]
TIP = (4, 0.5)


def times(solution):
    return {row.t for row in solution.history}


@pytest.mark.mpi
@MODELS
def test_a_sheet_that_is_unloaded_is_flat_again(extensible):
    sheet = unstructured((0, 0), (4, 1), 24 if extensible else 60)
    plate = cantilever(
        sheet, material=made_of(extensible), force=(0, 0, 0.025), ramp=THERE_AND_BACK
    )
    solution = solve(plate, probes=[TIP], steps=2)
    assert solution.steps[0]["probes"][0][2] == approx(0.775766, rel=0.03)
    assert np.abs(table(solution)[1, 1:]).max() < 1e-9
    assert solution.snaps == solution.warnings == []


def test_no_corner_and_no_pulse_is_stepped_over():
    random, sheet = np.random.default_rng(3), strip((4, 1))
    ramp = np.c_[[0, *np.sort(random.random(5)), 1], random.uniform(-1, 1, 7)]
    solution = solve(cantilever(sheet, force=(0, 0, 1e-3), ramp=ramp), probes=[TIP], steps=[0, 1])
    assert set(ramp[:, 0]) <= times(solution)
    assert table(solution)[:, -1] == approx(1e-3 * 4**4 / 8 * ramp[[0, -1], 1], rel=0.03)
    pulse = solve(cantilever(sheet, ramp=lambda t: max(0, 1 - ((t - 0.3) / 0.01) ** 2)))
    assert min(abs(t - 0.3) for t in times(pulse)) < 1e-3


@pytest.mark.slow
def test_an_arch_shows_its_hysteresis_and_restarts():
    cycle = [[0, 0], [0.25, 1], [0.75, -1], [1, 0]]
    plate, seen = arch(strip((6, 1)), True, 2 * ARCH_BUCKLES, cycle), Snapshots()
    options = Options(probes=[MIDDLE], steps=[0, 0.5, 1], order=2)
    whole = run(plate, options, observers=[seen])
    assert table(whole)[:, -1] == approx(np.array([1, -1, 1]) * 0.4 / np.pi, rel=0.01)
    assert np.array(whole.snaps) == approx(np.array([[0.125] * 2, [0.625] * 2]), abs=0.004)
    assert "snapped to another stable state between t = 0.12" in whole.warnings[0]
    again = run(plate, options, resume=seen.taken[-40])
    assert table(again) == approx(table(whole), rel=1e-6) and again.snaps == whole.snaps


@pytest.mark.slow
def test_an_isometric_arch_stays_snapped():
    plate = arch(strip((24, 2)), False, 3, THERE_AND_BACK, squeeze=0.4)
    solution = solve(plate, probes=[MIDDLE], steps=[0, 1])
    up, down = table(solution)[:, -1]
    assert up > 0.7 and down == approx(-up, rel=1e-3) and len(solution.snaps) == 1
    real = solve(arch(strip((6, 1)), True, 3, THERE_AND_BACK, squeeze=0.4), steps=[0, 1])
    assert solution.snaps[0] == approx(real.snaps[0], rel=0.03)


@pytest.mark.mpi
@MODELS
def test_a_run_goes_on_from_within_the_loads_that_come_first(extensible):
    plate, seen = arch(strip((6, 1)), extensible, 0.3, squeeze=0.6), Snapshots()
    options = Options(probes=[MIDDLE], steps=[0, 1], order=2 if extensible else None)
    whole = run(plate, options, observers=[seen])
    assert seen.taken[1].record["blend"] < 1 and whole.snaps == []
    again = run(plate, options, resume=seen.taken[1])
    assert table(again) == approx(table(whole), rel=1e-4, abs=1e-8)


@pytest.mark.slow
def test_a_snap_is_seen_under_a_support_that_moves_the_sheet_as_much():
    tape = Plate(
        cylinder(0.01, 0.06, degrees=(0, 30), size=5e-3),
        material=made_of(True, 1e-4, poisson_ratio=0.3),
        regions=[Region(lambda x: x[1] > 0.055, thickness=1e-3)],
        supports=[
            Clamp("top", hold="z", rotation=Rotation((1, 0, 0), 14)),
            *map(Symmetry, ("left", "bottom")),
        ],
    )
    solution = solve(tape, steps=6)
    moments = [step["reactions"][0]["moment"][0] for step in solution.steps]
    ((before, after),) = solution.snaps
    assert moments[int(6 * before)] < moments[int(6 * before) - 1] / 2 and after < 1.01 * before


def test_buckling_is_no_snap_and_takes_no_more_steps():
    plate = Plate(
        strip((4, 1)),
        material=made_of(True, 0.01),
        supports=[Pin("left"), Pin("right", hold="yz")],
        force=(0, 0, 1e-3),
        edge_loads=[EdgeLoad("right", force=(-1.5 * np.pi**2 / 16, 0, 0))],
    )
    solution = solve(plate, steps=10)
    assert solution.snaps == [] and len(times(solution)) == 10


@pytest.mark.slow
def test_a_moving_cylinder_gives_the_force_of_three_point_bending():
    rods = [Cylinder((x, 0, -0.2), (0, 1, 0), 0.2) for x in (0.5, 3.5)]
    rods.append(Cylinder((2, 0, 0.2), (0, 1, 0), 0.2, displacement=(0, 0, -0.01)))
    held = [Pin({"x": 2, "interior": True}, hold="xy")]
    solution = solve(
        Plate(strip((8, 1)), material=made_of(True, 0.01), supports=held, obstacles=rods)
    )
    assert solution.obstacle_forces[2][2] == approx(-48 * 0.01 / 3**3, rel=2e-3)


def test_a_ribbon_is_pulled_and_then_twisted():
    twist = Rotation((1, 0, 0), 20, ramp=[[0, 0], [0.5, 0], [1, 1]])
    end = Clamp("right", displacement=(0.04, 0, 0), rotation=twist, ramp=[[0, 0], [0.5, 1], [1, 1]])
    plate = Plate(strip((8, 2)), material=made_of(True, 0.01), supports=[Clamp("left"), end])
    pulled, twisted = (step["reactions"][1] for step in solve(plate, steps=2).steps)
    stiffness, rate, strain = 12e4, np.radians(20) / 4, (1.01**2 - 1) / 2
    assert (
        pulled["force"][0] == approx(1.01 * stiffness * strain) and abs(pulled["moment"][0]) < 1e-9
    )
    # The fibres of a helicoid are longer than its axis.
    assert twisted["force"][0] == approx(1.01 * stiffness * (strain + rate**2 / 24), rel=2e-3)
    torque = rate * (2 + stiffness * (strain / 12 + rate**2 / 160))
    assert twisted["moment"][0] == approx(torque, rel=0.02)


def test_a_constant_tension_stiffens_a_strip_against_a_rising_pressure():
    plate = Plate(
        strip((8, 1)),
        material=made_of(True, 0.01),
        supports=[Pin("left"), Pin("right", hold="yz")],
        edge_loads=[EdgeLoad("right", force=(1, 0, 0), ramp="constant")],
        pressure=1e-3,
    )
    sag = 1e-3 * (2 - 1 + 1 / np.cosh(2))
    assert table(solve(plate, probes=[MIDDLE], steps=2))[:, -1] == approx([sag / 2, sag], rel=1e-3)


@MODELS
def test_a_start_turns_a_clamp_on_to_a_full_circle(extensible):
    sheet = strip((8, 1) if extensible else (16, 2))

    def curled(degrees, squeeze):
        end = Clamp("right", displacement=(-squeeze, 0, 0), rotation=Rotation((0, -1, 0), degrees))
        return Plate(sheet, material=made_of(extensible, 0.01), supports=[Clamp("left"), end])

    ring = solve(curled(360, 4), start=solve(curled(90, 0.4)), probes=[MIDDLE])
    assert ring.probes[0] == approx([0, 0.5, 4 / np.pi], abs=0.01)


@pytest.mark.slow
def test_an_unloaded_sheet_is_not_refined_and_keeps_its_earlier_warnings():
    ball = Sphere((2, 0.5, 1), 1, displacement=(0, 0, -0.05), ramp=THERE_AND_BACK)
    plate = Plate(
        strip((4, 1)),
        material=made_of(True, 0.01),
        supports=[Pin("left"), Pin("right", hold="yz")],
        obstacles=[ball],
    )
    solution = solve(plate, steps=2, order=2)
    assert max(solution.errors[name] for name in ("energy", "displacement")) < 0.01
    assert solution.steps[1]["warnings"] == []
    assert len(solution.warnings) == bool(solution.steps[0]["warnings"])


def test_ramps_that_cannot_act_are_warned_of():
    sheet, material = unstructured((0, 0), (2, 1), 10), made_of(True)
    own = {"material": material, "ramp": [[0, 0], [1, 1], [2, 0]]}
    late = solve(Plate(sheet, supports=[Clamp("left")], force=(0, 0, 1e-3), **own))
    idle = solve(Plate(sheet, supports=[Clamp("left", displacement=(0, 0, 0.1))], **own))
    assert [each[:21] for each in late.warnings] == ["A ramp turns at t = 1"]
    assert [each[:28] for each in idle.warnings] == ["The load's ramp does nothing"]
