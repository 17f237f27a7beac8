"""Obstacles that are smaller than the cells, against a cantilever that is pushed at one place."""

import numpy as np
import pytest
import ufl
from sheets import unstructured

from dolfinx_isometry import (
    Clamp,
    Cylinder,
    Material,
    Observer,
    Pin,
    Plate,
    SignedDistance,
    Sphere,
    disc,
    solve,
)
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.plate.options import Options

pytestmark = pytest.mark.mpi
X, Y = 0.83, 0.27
DOWN = {"displacement": (0, 0, -0.05)}
STIFFNESS = 2e11 * 1e-3**3 / (12 * (1 - 0.3**2))  # A millimetre of steel


def ring(y):
    around = ufl.sqrt((y[0] - X) ** 2 + (y[1] - Y) ** 2 + 1e-20) - 0.05
    return ufl.sqrt(around**2 + (y[2] - 0.01) ** 2) - 0.002


def cantilever(obstacle, force=0.0, extensible=False):
    material = Material(thickness=2e-3, extensible=True) if extensible else Material()
    data = {"supports": [Clamp("left")], "force": (0, 0, force), "obstacles": [obstacle]}
    return Plate(unstructured((0, 0), (1, 0.5), 16), material=material, **data)


def is_doubted(solution):
    return any("passed between" in each for each in solution.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize(
    ("obstacle", "force"),
    [
        (Sphere((X, Y, -0.1), 0.002), -6),
        (SignedDistance(ring), 6),
        (Sphere((X, Y, 0.015), 0.01, ramp=[[0, 0], [0.5, 1], [1, 0]], **DOWN), 0),
    ],
)
def test_a_body_that_has_passed_through_and_is_clear_again_is_doubted(obstacle, force, extensible):
    solution = solve(cantilever(obstacle, force, extensible))
    assert solution.converged and solution.penetration == 0 and is_doubted(solution)


@pytest.mark.parametrize("seed", range(3))
def test_a_tiny_ball_is_doubted_only_if_it_is_in_the_way(seed):
    random = np.random.default_rng(seed)
    x, y, radius = random.uniform(0.6, 0.9), random.uniform(0, 0.5), 10 ** random.uniform(-5, -2)
    # The cantilever sags by between 0.05 and 0.125 there.
    for centre, hit in (((x, y, -0.03), True), ((x, y, -0.15), False), ((x, 0.52, -0.03), False)):
        assert is_doubted(solve(cantilever(Sphere(centre, radius), -1))) == hit


def test_a_large_ball_that_touches_no_point_of_contact_is_doubted():
    assert is_doubted(solve(cantilever(Sphere((X, Y, 0.3), 0.3, displacement=(0, 0, -1e-3)))))


def test_a_sheet_that_a_ball_has_missed_is_not_called_unloaded():
    solution = solve(cantilever(Sphere((X, Y, 0.002), 0.002, **DOWN), extensible=True))
    assert is_doubted(solution) and "Nothing loads" not in "".join(solution.notes)


def test_a_restart_keeps_the_doubt():
    class Last(Observer):
        def on_iteration(self, row, snapshot):
            self.snapshot = snapshot()

    plate, last = cantilever(Sphere((X, Y, -0.01), 0.002), -1), Last()
    run(plate, Options(steps=2), observers=[last])
    assert last.snapshot.record["reached"] >= 0.5
    resumed = run(plate, Options(steps=2), resume=last.snapshot)
    assert any("passed between" in each for each in resumed.steps[-1]["warnings"])


@pytest.mark.slow
def test_a_moving_slab_does_not_step_over_the_sheet():
    slab = SignedDistance(lambda y: abs(y[2] - 0.011) - 0.01, displacement=(0, 0, -0.04))
    data = {"force": (0, 0, 0.01), "obstacles": [slab]}
    solution = solve(Plate(unstructured((0, 0), (1, 0.5), 16), **data), probes=[(X, Y)])
    assert solution.converged and not is_doubted(solution)
    assert solution.probes[0][2] == pytest.approx(-0.039, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("extensible", [False, True])
def test_accuracy_refines_for_a_thin_rod_that_props_the_sheet(extensible):
    rod = Cylinder((X, 0, -0.018), (0, 1, 0), 0.008 if extensible else 0.015)
    solution = solve(cantilever(rod, -0.5, extensible), accuracy=0.1, probes=[(X, Y)])
    gap, sag = 0.018 - rod.radius, 0.5 * X**2 * (6 - 4 * X + X**2) / 24
    assert solution.converged and not is_doubted(solution) and len(solution.refinements) > 1
    assert solution.probes[0][2] == pytest.approx(-gap, abs=0.1 * sag)
    assert solution.obstacle_forces[0][2] == pytest.approx(1.5 * (sag - gap) / X**3, rel=0.1)


def test_accuracy_refines_for_a_small_ball_that_pushes_the_sheet():
    solution = solve(cantilever(Sphere((X, Y, 0.02), 0.02, **DOWN)), accuracy=0.05, probes=[(X, Y)])
    assert solution.converged and not is_doubted(solution)
    assert solution.probes[0][2] == pytest.approx(-0.05, rel=0.05)
    assert solution.obstacle_forces[0][2] == pytest.approx(-1.5 * 0.05 / X**3, rel=0.1)


@pytest.mark.slow
def test_a_ball_as_small_as_the_thickness_has_naviers_force():
    x, y, way = 0.45, 0.47, 5e-4
    steel = Material.elastic(
        youngs_modulus=2e11, poisson_ratio=0.3, thickness=0.01, extensible=True
    )
    plate = Plate(
        unstructured((0, 0), (1, 1), 30),
        material=steel,
        supports=[Pin("boundary", hold="z"), Pin("boundary", hold="xy")],
        obstacles=[Sphere((x, y, 0.01), 0.01, displacement=(0, 0, -way))],
    )
    solution = solve(plate, accuracy=0.05, max_cells=1000)
    m, n = np.pi * np.mgrid[1:200, 1:200]
    compliance = 4 * np.sum((np.sin(m * x) * np.sin(n * y) / (m**2 + n**2)) ** 2)
    force = way * 2e11 * 0.01**3 / (12 * 0.91) / compliance
    assert solution.converged and solution.obstacle_forces[0][2] == pytest.approx(-force, rel=0.02)


def pressed_disc():
    """A clamped disc whose centre a ball moves by δ = 3e-5, with a force of 16πDδ/a²."""
    steel = Material(STIFFNESS, poisson_ratio=0.3, thickness=1e-3, extensible=True)
    ball = Sphere((0, 0, 0.01001), 0.01, displacement=(0, 0, -4e-5))
    return Plate(disc((0, 0), 0.1), material=steel, supports=[Clamp("rim")], obstacles=[ball])


def test_a_dent_too_shallow_to_reach_a_point_of_contact_is_doubted():
    assert is_doubted(solve(pressed_disc()))


@pytest.mark.slow
def test_accuracy_refines_until_a_shallow_dent_is_felt():
    solution = solve(pressed_disc(), accuracy=0.01)
    exact = 16 * np.pi * STIFFNESS * 3e-5 / 0.1**2
    assert solution.converged and not is_doubted(solution)
    assert abs(solution.obstacle_forces[0][2]) == pytest.approx(exact, rel=0.01)
