"""Motion in time, against an elastica, a pendulum, Navier's series and the laws of conservation."""

import numpy as np
import pytest
from plates import made_of
from sheets import pieces, unstructured

from dolfinx_isometry import (
    Clamp,
    Dynamics,
    InputError,
    Mass,
    Material,
    Pin,
    Plane,
    Plate,
    RigidPart,
    Symmetry,
    solve,
)

pytestmark = pytest.mark.mpi
slow, approx = pytest.mark.slow, pytest.approx
TIP = [(1, 0.125)]
# The first frequency, in radians, of a cantilever of unit length, stiffness and mass.
OMEGA = 1.875104068711961**2


def strip(thickness=1e-3, cells=24, **data):
    """A strip of unit length, D and mass per area, which is 0.25 wide and clamped."""
    material = made_of(True, thickness, density=1 / thickness)
    sheet = unstructured((0, 0), (1, 0.25), cells)
    return Plate(sheet, material=material, **{"supports": [Clamp("left")]} | data)


def history(solution, axis=2):
    return np.array([[row["time"], row["probes"][0][axis]] for row in solution.motion]).T


def period(solution, axis=2, level=0.0):
    """Twice the mean time between the crossings of a level."""
    times, values = history(solution, axis)
    values = values - level
    k = np.flatnonzero(values[1:-1] * values[2:] < 0) + 1
    crossings = times[k] - values[k] * np.diff(times)[k] / np.diff(values)[k]
    return 2 * np.diff(crossings).mean()


def first_mode(x):
    b = 1.875104068711961 * x[0]
    return [0, 0, 1e-3 * (np.cosh(b) - np.cos(b) - 0.734095514 * (np.sinh(b) - np.sin(b)))]


def test_a_free_sheet_falls_as_a_stone_does():
    plate = strip(0.01, 8, supports=[], gravity=(0, 0, -10))
    solution = solve(plate, dynamics=Dynamics(2, velocity=(1, 0, 3)), probes=TIP)
    assert solution.probes[0] == approx([3, 0.125, 6 - 20], abs=1e-7)
    assert solution.momentum == approx(0.25 * np.array([1, 0, 3 - 20]), abs=1e-7)
    assert solution.energy_balance["work"] == approx(0.25 * 10 * 14)
    assert (solution.time, solution.warnings) == (2, [])


def falling(accuracy):
    """The tip's largest distance from the elastica's at four times, and the solution."""
    plate, options = strip(gravity=(0, 0, -10)), {"steps": 4, "probes": TIP}
    solution = solve(plate, dynamics=Dynamics(2), accuracy=accuracy, **options)
    tips = [step["probes"][0][::2] for step in solution.steps]
    exact = [(0.2035, -0.8718), (0.8160, -0.5455), (0.9533, -0.2889), (0.0090, -0.8429)]
    return np.linalg.norm(np.subtract(tips, exact), axis=1).max(), solution


@slow
def test_a_falling_strip_follows_the_elastica():
    error, solution = falling(0.005)
    assert error < 0.005
    assert solution.factorisations <= 600
    assert not solution.warnings


def pendulum():
    material = Material.elastic(
        youngs_modulus=2e11, poisson_ratio=0.3, thickness=0.05, density=800, extensible=True
    )
    sheet = unstructured((0, 0), (1, 0.25), 8)
    return Plate(sheet, material=material, supports=[Pin("left")], gravity=(0, 0, -9.81))


@slow
def test_a_hinged_plate_has_the_pendulums_period():
    solution = solve(pendulum(), dynamics=Dynamics(2.5), probes=TIP, accuracy=0.01)
    assert period(solution, axis=0) == approx(1.93333, rel=0.002)
    # At the bottom a rod's hinge bears 2.5 times its weight.
    most = max(row["reactions"][0]["force"][2] for row in solution.motion if row["time"] > 0.3)
    assert most == approx(2.5 * 10 * 9.81, rel=0.02)


def nafems_13t():
    steel = Material.elastic(
        youngs_modulus=2e11, poisson_ratio=0.3, thickness=0.05, density=8000, extensible=True
    )
    supports = [Pin(["left", "bottom"], hold="z"), Symmetry("right"), Symmetry("top")]
    return Plate(unstructured((0, 0), (5, 5), 32), material=steel, supports=supports, pressure=100)


@slow
def test_nafems_13t_peaks_as_naviers_series_does():
    motion = Dynamics(0.3, damping=(0.299, 1.339e-3))
    solution = solve(nafems_13t(), dynamics=motion, probes=[(5, 5)], accuracy=0.005)
    times, heights = history(solution)
    assert heights.max() == approx(3.460e-3, rel=0.005)
    assert times[heights.argmax()] == approx(0.2103, rel=0.03)
    assert abs(solution.energy_balance["lost"]) < 0.05 * solution.energy_balance["damping"]


@slow
def test_a_fixed_step_has_an_error_of_second_order():
    plate = strip(0.01, 8, gravity=(0, 0, -10), ramp=lambda t: np.sin(np.pi * t / 2) ** 2)
    tips = [
        solve(plate, dynamics=Dynamics(1.0, step=1 / count), probes=TIP).probes[0]
        for count in (16, 32, 64)
    ]
    coarse, fine = np.linalg.norm(np.diff(tips, axis=0), axis=1)
    assert coarse / fine == approx(4, rel=0.15)


def tumbling(turns, **options):
    spin = 2 * np.pi * np.array([0.3, 1.0, 0.1])

    def velocity(x):
        arms = np.array([x[0] - 0.5, x[1] - 0.125, 0 * x[0]])
        return np.cross(spin, arms.T).T + [[0.1], [0], [0]]

    return solve(
        strip(0.01, 8, supports=[]),
        dynamics=Dynamics(turns, velocity=velocity, **options),
        accuracy=0.01,
    )


@slow
def test_a_tumbling_sheet_keeps_its_momenta_and_its_energy():
    first, *_, last = tumbling(2).motion
    assert last["momentum"] == approx([0.025, 0, 0], abs=1e-9)
    size = np.linalg.norm(first["angular_momentum"])
    assert last["angular_momentum"] == approx(first["angular_momentum"], abs=0.01 * size)
    energy = last["kinetic_energy"] + last["energy_balance"]["stored"]
    assert energy == approx(first["kinetic_energy"], rel=0.01)


def test_stiffness_damping_leaves_a_spin_alone():
    spin = Dynamics(1.0, velocity=("-(y - 0.125)", "x - 0.5", 0), damping=(0, 1.0))
    first, *_, last = solve(strip(0.01, 8, supports=[]), dynamics=spin).motion
    assert last["kinetic_energy"] == approx(first["kinetic_energy"], rel=2e-3)


@slow
@pytest.mark.parametrize("damping", [(0, 0), (0.2, 0), (0, 0.02)])
def test_a_small_vibration_has_its_modes_frequency_and_rayleighs_decay(damping):
    plate, ratio = strip(0.01, 8), damping[0] / (2 * OMEGA) + damping[1] * OMEGA / 2
    solution = solve(
        plate, dynamics=Dynamics(2.0, velocity=first_mode, damping=damping), probes=TIP
    )
    times, heights = history(solution)
    omega = 2 * np.pi * solve(plate, vibration=1).frequencies[0] * np.sqrt(1 - ratio**2)
    exact = 2e-3 / omega * np.exp(-ratio * OMEGA * times) * np.sin(omega * times)
    error = np.abs(heights - exact).max() / exact.max()
    assert error < min(0.01, 2 * solution.errors["time"])
    assert abs(solution.energy_balance["lost"]) < 2e-3 * solution.motion[0]["kinetic_energy"]


def test_a_slow_ramp_gives_the_static_answer():
    plate = strip(0.01, 8, gravity=(0, 0, -3), ramp=lambda t: t * t * (3 - 2 * t))
    moving, still = (
        solve(plate, probes=TIP, **each) for each in ({"dynamics": Dynamics(1000)}, {})
    )
    assert moving.probes[0] == approx(still.probes[0], abs=1e-4)
    assert moving.reactions[0]["force"] == approx(still.reactions[0]["force"], abs=1e-3)
    assert moving.energy_balance["work"] == approx(moving.energy_balance["stored"], rel=0.01)


@slow
def test_a_loaded_sheet_is_let_go_alike_by_a_jump_and_from_a_start():
    free, motion = strip(0.01, 8), Dynamics(0.9)
    held = {
        "sheet": free.sheet,
        "material": free.material,
        "supports": free.supports,
        "force": (0, 0, 0.01),
    }
    jump = solve(Plate(**held, ramp=[[0, 1], [0, 0], [1, 0]]), dynamics=motion, probes=TIP)
    given = solve(free, start=solve(Plate(**held)), dynamics=motion, probes=TIP)
    assert history(jump)[1][0] == approx(0.01 / 8, rel=1e-4)
    assert jump.probes[0][2] == approx(-0.01 / 8, rel=0.04)
    assert given.probes[0][2] == approx(jump.probes[0][2], rel=1e-3)


@slow
@pytest.mark.parametrize("part", ["mass", "rigid"])
def test_a_heavy_tip_swings_as_on_a_spring(part):
    heavy = {"masses": [Mass(mass=100, on="right")]}
    heavy = (
        heavy
        if part == "mass"
        else {"rigid_parts": [RigidPart("right", mass=100, inertia=(0.01, 1e-3, 0.01))]}
    )
    omega = np.sqrt(0.75 / (100 + 0.25 * 33 / 140))
    solution = solve(
        strip(0.01, 8, gravity=(0, 0, -1e-5), **heavy), dynamics=Dynamics(np.pi / omega), probes=TIP
    )
    assert solution.probes[0][2] == approx(-2e-5 * (100 + 0.25 * 3 / 8) / 0.75, rel=0.005)


@slow
def test_a_moving_clamp_does_the_work_that_the_sheet_gains():
    lift = Clamp("left", displacement=(0, 0, 0.1), ramp=lambda t: t * t * (3 - 2 * t))
    solution = solve(strip(0.01, 8, supports=[lift]), dynamics=Dynamics(1.0))
    gained = solution.kinetic_energy + solution.energy_balance["stored"]
    assert solution.energy_balance["work"] == approx(gained, rel=0.02)


def dropped(**floor):
    floor = Plane((0, 0, -0.05), (0.0, 0, 1), **floor)
    return strip(0.01, 4, supports=[], gravity=(0, 0, -10), obstacles=[floor])


@slow
def test_a_dropped_sheet_stays_above_the_floor_and_gains_no_energy():
    solution = solve(dropped(), dynamics=Dynamics(0.15), probes=TIP)
    assert history(solution)[1].min() >= -0.05
    gains = [
        row["kinetic_energy"] + row["energy_balance"]["stored"] - row["energy_balance"]["work"]
        for row in solution.motion
    ]
    assert max(gains) < 1e-4 * 0.125
    assert solution.energy_balance["impact"] > 0 and not solution.warnings


@pytest.mark.parametrize(
    ("plate", "options", "message"),
    [
        ({"material": Material(thickness=0.01, extensible=True)}, {}, "dynamics needs a density"),
        ({"material": Material()}, {}, "dynamics needs an extensible"),
        ({}, {"vibration": 1}, "dynamics cannot take modes"),
        (
            {"supports": [Clamp("left", displacement=(0, 0, 1), ramp=[[0, 0], [0, 1], [1, 1]])]},
            {},
            "cannot jump",
        ),
        (
            {"force": (0, 0, 1), "ramp": [[0, 0], [0, 1], [1, 1]]},
            {"dynamics": None},
            "only with dynamics",
        ),
    ],
)
def test_what_cannot_move_is_refused_by_name(plate, options, message):
    good = strip(0.01, 4)
    with pytest.raises(InputError, match=message):
        solve(
            Plate(good.sheet, **{"material": good.material} | plate),
            **{"dynamics": Dynamics(1)} | options,
        )


@slow
def test_a_sheet_slides_to_rest_as_friction_says():
    floor = Plane((0, 0, 0), (0, 0, 1), friction=0.3)
    plate = strip(0.01, 4, supports=[], gravity=(0, 0, -10), obstacles=[floor])
    solution = solve(plate, dynamics=Dynamics(0.5, velocity=(1, 0, 0)), probes=TIP)
    assert solution.probes[0][0] - 1 == approx(1 / (2 * 0.3 * 10), rel=0.005)
    assert solution.energy_balance["friction"] == approx(0.125, rel=0.005)


@slow
def test_leaves_in_motion_touch_only_when_they_meet():
    """A sudden force swings the upper of two cantilevers by 0.8 of the air between them."""
    sheet = pieces((1, 8, lambda p: p), (1, 8, lambda p: p + [0, 0, 0.004]))
    end = RigidPart(lambda x: (x[0] > 0.999) & (x[2] > 0.002), force=(0, 0, -9e-4), mass=100)
    material, probes = made_of(True, 0.001, density=1), [(1, 0.1, 0.004), (1, 0.1, 0)]
    plate = Plate(
        sheet, material=material, supports=[Clamp({"x": 0})], rigid_parts=[end], self_contact=True
    )
    upper, lower = solve(
        plate, dynamics=Dynamics(np.pi * (100 / 0.75) ** 0.5), probes=probes
    ).probes
    assert (upper[2], lower[2]) == approx((0.004 - 2 * 9e-4 / 0.75, 0), abs=2e-5)
