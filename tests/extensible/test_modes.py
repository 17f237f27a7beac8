"""Buckling factors and frequencies, against the classical values (Timoshenko and Gere; Leissa)."""

from contextlib import closing
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.special import i0, i1, j0, j1
from sheets import unstructured

from dolfinx_isometry import (
    Clamp,
    Crease,
    EdgeLoad,
    Foundation,
    InputError,
    Layer,
    Material,
    Pin,
    Plane,
    Plate,
    Symmetry,
    cylinder,
    disc,
    rectangle,
    solve,
)
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.task import Task
from dolfinx_isometry.models.koiter.analyses import spectra
from dolfinx_isometry.parallel import largest
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock
from dolfinx_isometry.solver.minimiser import Problem

SIDES = ["left", "right", "bottom", "top"]
HINGED, PI2, THIN = Pin(SIDES, hold="z"), np.pi**2, 1e-3
STRETCHING = 12 / THIN**2
mpi = pytest.mark.mpi


def material(ratio=0.3, **more):
    """D and the mass per area are 1."""
    return Material(poisson_ratio=ratio, thickness=THIN, density=1 / THIN, extensible=True, **more)


def square(*supports, cells=30, of=None, **more):
    sheet = unstructured((0, 0), (1, 1), cells)
    return Plate(sheet, material=of or material(), supports=supports, **more)


def strip(*supports, **more):
    sheet = rectangle((0, 0), (1, 0.2), cells=(6, 1), diagonal="right")
    return Plate(sheet, material=material(0.0), supports=supports, **more)


def pushed(load, **more):
    return [
        EdgeLoad("left", force=(load, 0, 0), **more),
        EdgeLoad("right", force=(-load, 0, 0), **more),
    ]


def buckled(plate, count=1, **options):
    found = solve(plate, buckling=count, steps=[0], **options)
    assert found.converged and not found.warnings
    return found


def omegas(found):
    return 2 * np.pi * np.array(found.frequencies)


def said(found, words):
    return any(words in each for each in found.notes + found.warnings)


@mpi
def test_a_compressed_square_buckles_in_a_sine_and_its_spin_is_left_out():
    plate = square(HINGED, edge_loads=pushed(1.0))
    found = buckled(plate, 2)
    assert found.buckling_factors == approx([4 * PI2, 6.25 * PI2], rel=0.002)
    assert said(found, "rigid body") and not said(found, "past")
    assert abs(found.buckling_factors[1] / (6.25 * PI2) - 1) < found.errors["buckling_factors"]
    x, y, _ = np.moveaxis(found._cells["rest_nodes"], 2, 0)
    exact = np.multiply.outer(np.sin(np.pi * x) * np.sin(np.pi * y), [0, 0, 1])
    mode, comm = found._cells["buckling_mode_1_nodes"], plate.sheet.mesh.comm
    assert largest(comm, mode) == approx(1)
    assert largest(comm, abs(mode - exact / largest(comm, exact))) < 0.005


@mpi
def test_a_square_on_point_pins_buckles_in_shear():
    forces = {"left": (0, -1, 0), "right": (0, 1, 0), "bottom": (-1, 0, 0), "top": (1, 0, 0)}
    pins = Pin(at=(0, 0), hold="xy"), Pin(at=(1, 0), hold="y")
    loads = [EdgeLoad(side, force=force) for side, force in forces.items()]
    found = buckled(square(HINGED, *pins, cells=50, edge_loads=loads))
    assert found.buckling_factors == approx([9.3245 * PI2], rel=0.002)


@pytest.mark.parametrize("factor", [1e-3, 1e6])
@pytest.mark.parametrize("cause", ["force", "support", "strain"])
def test_eulers_column_under_any_load_of_any_size(cause, factor):
    load, ends = 4 * PI2 / factor, [Clamp("left"), Clamp("right", hold="yz")]
    plate = strip(*ends, edge_loads=pushed(load)[1:])
    if cause == "support":
        plate = strip(ends[0], Clamp("right", displacement=(-load / STRETCHING, 0, 0)))
    if cause == "strain":
        grown = material(0.0, strain=[[load / STRETCHING, 0], [0, 0]])
        plate = replace(strip(ends[0], Clamp("right")), material=grown)
    assert buckled(plate).buckling_factors == approx([factor], rel=0.002)


@pytest.mark.parametrize(
    "load",
    [
        {"edge_loads": pushed(-1.0)[1:]},
        {"force": (0, 0, 1)},
        {"pressure": 1.0},
        {},
    ],
)
def test_tension_and_bending_do_not_buckle(load):
    found = buckled(strip(Clamp("left"), **load), 3)
    assert found.buckling_factors == [] and said(found, "no buckling under this load")


def test_a_run_past_buckling_has_the_factor_of_the_flat_state_at_its_last_step(monkeypatch):
    calls, real = [], spectra.buckling
    monkeypatch.setattr(spectra, "buckling", lambda *all: calls.append(all[0].order) or real(*all))
    found = solve(strip(Clamp("left"), edge_loads=pushed(2.6)[1:]), buckling=1, steps=2)
    assert found.buckling_factors == approx([PI2 / 4 / 2.6], rel=1e-4)
    assert said(found, "steps = [0]") and calls == [3, 4]
    assert "buckling_factors" not in found.steps[0]["errors"]


@mpi
def test_a_clamped_square_is_refined_for_its_frequencies_though_it_has_no_energy():
    found = solve(square(Clamp(SIDES), cells=8), vibration=3, accuracy=0.002)
    assert omegas(found) == approx([35.985, 73.394, 73.394], rel=0.002)
    assert found.errors["frequencies"] <= 0.002 and len(found.refinements) > 1
    assert "buckling_factors" not in found.errors and not found.warnings


@mpi
def test_repeated_frequencies_are_all_found_and_their_modes_do_not_depend_on_the_partition():
    means = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        sheet = rectangle((0, 0), (1, 1), cells=(3, 3), comm=comm)
        found = solve(Plate(sheet, material=material(), supports=[HINGED]), vibration=3)
        assert omegas(found) == approx(np.array([2, 5, 5]) * PI2, rel=0.002)
        places = found._cells["rest_nodes"].mean(axis=1)
        means.append(
            [comm.allreduce(places.T @ found._cells[f"vibration_mode_{k}"]) for k in "123"]
        )
    assert np.array(means[0]) == approx(np.array(means[1]), abs=1e-5)


@mpi
def test_tension_raises_the_frequencies():
    tension = 300.0
    shrunk = material(strain=-tension / STRETCHING / 1.3 * np.eye(2))
    found = solve(square(Pin(SIDES), of=shrunk), vibration=3)
    q = PI2 * np.array([2, 5, 5])
    assert omegas(found) == approx(np.sqrt(q**2 + tension * q), rel=0.002)


def test_a_prestressed_disc_that_does_not_move_is_not_refined_for_its_displacement():
    """The frequency is the root of the clamped disc's equation in Bessel functions."""
    shrunk = material(strain=-100 / STRETCHING / 1.3 * np.eye(2))
    plate = Plate(disc(size=0.5), material=shrunk, supports=[Clamp("rim")])
    found = solve(plate, vibration=1, accuracy=0.002, max_cells=200)
    q = lambda p: np.sqrt(p * p + 100)  # noqa: E731
    p = brentq(lambda p: p * j1(p) / j0(p) + q(p) * i1(q(p)) / i0(q(p)), 2.41, 3.2)
    assert omegas(found) == approx([p * q(p)], rel=0.002) and not found.warnings


@mpi
def test_a_free_square_has_no_rigid_motions_among_its_modes():
    found = solve(square(), vibration=5)
    assert omegas(found) == approx([13.468, 19.596, 24.270, 34.801, 34.801], rel=0.002)


def test_the_spin_that_a_pull_resists_is_left_out():
    found = solve(square(HINGED, edge_loads=pushed(-100.0)), vibration=1)
    assert omegas(found) == approx([np.sqrt(4 * PI2**2 + 100 * PI2)], rel=0.002)


def test_the_swing_of_a_free_hinge_is_left_out():
    """Each half is a beam with two pins, and then one with a pin and a free end."""
    plate = strip(Pin("left"), Pin("right", hold="z"), creases=[Crease({"x": 0.5}, stiffness=0.0)])
    assert omegas(solve(plate, vibration=2)) == approx([4 * PI2, 4 * 15.4182], rel=0.002)


def test_units_do_not_matter():
    """Silicon, 200 by 40 by 1 micrometres, in metres."""
    silicon = Material.elastic(
        youngs_modulus=160e9, poisson_ratio=0, thickness=1e-6, density=2330, extensible=True
    )
    sheet, stiffness = rectangle((0, 0), (2e-4, 4e-5), cells=(5, 1)), silicon.bending_stiffness
    plate = Plate(sheet, material=silicon, supports=[Clamp("left")], edge_loads=pushed(1.0)[1:])
    found = buckled(plate, vibration=1)
    assert found.buckling_factors == approx([PI2 / 4 * stiffness / 2e-4**2], rel=1e-4)
    assert omegas(found) == approx([3.51602 * np.sqrt(stiffness / 2330e-6) / 2e-4**2], rel=1e-4)


def test_mirrors_leave_the_symmetric_modes():
    supports = Symmetry(["left"]), Symmetry("bottom"), Pin(["right", "top"])
    found = solve(square(*supports), vibration=2)
    assert omegas(found) == approx([PI2 / 2, 2.5 * PI2], rel=0.002) and said(found, "mirrors")


def test_a_far_obstacle_changes_nothing():
    plate = strip(Clamp("left"), obstacles=[Plane((0, 0, -1), (0, 0, 1))], force=(0, 0, -0.01))
    assert omegas(solve(plate, vibration=1)) == approx([3.51602], rel=0.002)


@mpi
def test_what_has_no_modes_is_refused():
    plate = strip(Clamp("left"))
    light = replace(plate, material=Material(thickness=THIN, extensible=True))
    for refused, option, words in [
        (replace(plate, material=Material()), "buckling", "buckling needs an extensible"),
        (replace(plate, material=Material()), "vibration", "vibration needs an extensible"),
        (light, "vibration", "needs a density"),
        (replace(plate, obstacles=[Plane((0, 0, -1), (0, 0, 1))]), "buckling", "obstacle"),
    ]:
        with pytest.raises(InputError, match=words):
            solve(refused, **{option: 1})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_any_hinged_rectangle_has_naviers_values_and_misses_none(seed):
    rng = np.random.default_rng(seed)
    length, across, count = rng.uniform(1, 2), rng.uniform(-1, 1), int(rng.integers(2, 5))
    loads = [*pushed(10.0), EdgeLoad("bottom", force=(0, 10 * across, 0))]
    loads.append(EdgeLoad("top", force=(0, -10 * across, 0)))
    sheet = unstructured((0, 0), (length, 1), 110, seed)
    supports = [HINGED, Pin("left", hold="x")]
    plate = Plate(sheet, material=material(), supports=supports, edge_loads=loads)
    found = solve(plate, buckling=count, vibration=count)
    x, y = np.meshgrid(PI2 * (np.arange(1, 12) / length) ** 2, PI2 * np.arange(1, 12) ** 2)
    bending, work = (x + y).ravel() ** 2, 10 * (x + across * y).ravel()
    factors = np.sort(bending[work > 0] / work[work > 0])
    assert found.buckling_factors == approx(factors[:count], rel=0.002)
    assert omegas(found) == approx(np.sqrt(np.sort(bending - work)[:count]), rel=0.002)


def test_an_unstable_state_says_so_and_has_its_other_frequencies():
    plate = strip(Pin("left"), Pin("right", hold="z"), edge_loads=pushed(2 * PI2)[1:])
    level = Level(Task.of(plate, Options(), 12, Clock()), plate.sheet)
    rest = level.model.stored(level.model.restored())
    with closing(level.open(level.starting(rest, 1.0))):
        flat = level.minimiser.minimise(Problem(level.latest, escape=False))
        found = spectra.vibration(level.model, level.rigid, flat.iterate, 1)
    assert 2 * np.pi * found.values[0] == approx(np.sqrt(16 - 8) * PI2, rel=0.002)
    assert "unstable, and 1 of its modes" in found.warnings[0]


def test_a_follower_moment_is_warned_of():
    found = solve(strip(Clamp("left"), edge_loads=[EdgeLoad("right", moment=0.5)]), vibration=3)
    assert said(found, "not to be trusted")


@mpi
def test_a_constant_preload_counts_once_and_a_ramp_by_its_first_slope():
    """A pull of 1 stays, while a push rises at a rate of 4 and then falls."""
    ramp = [[0, 0], [1e-5, 4e-5], [1, 0]]
    loads = pushed(-1.0, ramp="constant")[1:] + pushed(1.0, ramp=ramp)[1:]
    for steps in ([0], [1]):
        found = solve(strip(Clamp("left"), edge_loads=loads), buckling=1, steps=steps)
        assert found.buckling_factors == approx([(PI2 / 4 + 1) / 4], rel=1e-4)


def test_heat_buckles_a_laminate_between_walls():
    half = {"thickness": THIN / 2, "youngs_modulus": STRETCHING / THIN, "poisson_ratio": 0.0}
    layers = [Layer(**half, expansion=each) for each in (1e-6, 3e-6)]
    laminate = Material(layers=layers, extensible=True)
    found = buckled(replace(strip(Clamp(["left", "right"])), material=laminate, temperature=1.0))
    assert found.buckling_factors == approx([4 * PI2 / STRETCHING / 2e-6], rel=0.002)


def test_a_bounce_on_a_foundation_is_a_mode_three_times_over():
    found = solve(square(foundations=[Foundation(stiffness=(0, 0, 400))]), vibration=4)
    assert omegas(found) == approx([20, 20, 20, np.hypot(20, 13.468)], rel=0.002)


@pytest.mark.slow
@mpi
def test_a_free_tube_buckles_and_rings_in_ovals():
    """A pressure that did not follow the tube would give 4 in place of 3."""
    tube, ends = cylinder(1, 0.4, size=0.4), [Symmetry("bottom"), Symmetry("top")]
    found = buckled(Plate(tube, material=material(), supports=ends, pressure=-1.0), 2, vibration=2)
    assert found.buckling_factors == approx([3, 3], rel=0.002)
    assert omegas(found) == approx([6 / np.sqrt(5)] * 2, rel=0.002)


@mpi
@pytest.mark.parametrize(
    ("length", "modulus", "supports"),
    [(1.0, 2e11, []), (1500.0, 7e4, [Pin(["left", "right"], hold="z")])],
)
def test_rigid_motions_cost_a_thin_column_neither_its_factor_nor_its_estimate(
    length, modulus, supports
):
    foil = Material.elastic(
        youngs_modulus=modulus, poisson_ratio=0, thickness=1e-5 * length, extensible=True
    )
    sheet = unstructured((0, 0), (length, length / 15), 40)
    euler = PI2 * foil.bending_stiffness / length**2
    found = buckled(Plate(sheet, material=foil, supports=supports, edge_loads=pushed(euler)))
    assert found.buckling_factors == approx([1], rel=1e-3)
    assert found.errors["buckling_factors"] < 1e-3


def on_a_foundation(sheet, half_waves):
    """A beam at its buckling load of 2√(kD)."""
    k = (half_waves * np.pi) ** 4
    return Plate(
        sheet,
        material=material(0.0),
        supports=[Pin(["left", "right"], hold="z"), Symmetry("top"), Symmetry("bottom")],
        foundations=[Foundation(stiffness=(0, 0, k))],
        edge_loads=pushed(2 * np.sqrt(k)),
    )


@mpi
@pytest.mark.slow
def test_a_mode_that_is_far_finer_than_the_first_mesh_is_refined_for():
    plate = on_a_foundation(unstructured((0, 0), (1, 0.1), 6), 24)
    assert buckled(plate, accuracy=0.01).buckling_factors == approx([1], rel=0.01)


@mpi
def test_cells_too_large_for_any_mode_are_no_finding_of_no_buckling():
    plate = on_a_foundation(rectangle((0, 0), (1, 0.03), cells=(1, 1)), 70)
    found = solve(plate, buckling=1, steps=[0])
    assert found.buckling_factors == [] and found.errors["buckling_factors"] == 1
    assert said(found, "too coarse") and not said(found, "no buckling")


@mpi
@pytest.mark.parametrize("ramp", [[[0, 0], [0.5, 0], [1, 1]], lambda t: t**3])
@pytest.mark.parametrize("pull", [0, 1])
def test_a_ramp_that_starts_flat_is_no_finding_of_no_buckling(ramp, pull):
    loads = [EdgeLoad("right", force=(-50, 0, 0), ramp=ramp), EdgeLoad("right", force=(pull, 0, 0))]
    found = solve(strip(Clamp("left"), edge_loads=loads), buckling=1, steps=[0])
    assert found.buckling_factors == [] and not said(found, "no buckling")
    assert "ramp starts flat" in found.warnings[0]
