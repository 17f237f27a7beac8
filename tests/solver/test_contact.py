"""Obstacles, against the heavy elastica under a ceiling and against statics."""

from mpi4py import MPI

import contact
import exact
import numpy as np
import pytest
import ufl
from dolfinx import fem
from plates import PAPER, at_barycentres, defect
from sheets import unstructured

from dolfinx_isometry import (
    Clamp,
    InputError,
    Material,
    Observer,
    Pin,
    Plane,
    Plate,
    SignedDistance,
    Sphere,
    rectangle,
    solve,
)
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.plate.options import Options

CEILING = Plane((0, 0, 0.2), (0, 0, -1))
FLOOR = Plane((0, 0, 0), (0, 0, 1))
both_models = pytest.mark.parametrize("extensible", [False, True])


def crossed(n, comm=MPI.COMM_WORLD):
    return rectangle((0, 0), (2, 1), cells=(2 * n, n), comm=comm)


def material(extensible):
    return Material(thickness=1e-3, extensible=True) if extensible else Material()


def lifted(sheet, force, obstacle=CEILING, extensible=False):
    data = {"supports": [Clamp("left")], "force": (0, 0, force), "obstacles": [obstacle]}
    return Plate(sheet, material=material(extensible), **data)


def on_a_floor(sheet, support, floor=FLOOR, extensible=False):
    data = {"supports": [support], "force": (0, 0, -1), "obstacles": [floor]}
    return Plate(sheet, material=material(extensible), **data)


def contact_force(solution):
    form = fem.form(solution.field("contact_pressure") * ufl.dx)
    return solution.sheet.mesh.comm.allreduce(fem.assemble_scalar(form))


class Snapshots(Observer):
    def __init__(self):
        self.taken = []

    def on_iteration(self, row, snapshot):
        self.taken.append(snapshot())


@pytest.mark.slow
@both_models
@pytest.mark.parametrize(
    ("force", "energy", "tip"),
    [(1, -0.19178, 1.98589), pytest.param(20, -6.0165, 1.96999, marks=pytest.mark.mpi)],
)
def test_a_cantilever_under_a_ceiling(force, energy, tip, extensible):
    sheet = unstructured((0, 0), (2, 1), 80 if extensible else 250)
    solution = solve(lifted(sheet, force, extensible=extensible), probes=[(2, 0.5)])
    assert solution.converged and solution.stable
    assert solution.energy == pytest.approx(energy, rel=0.01)
    assert solution.probes[0][0] == pytest.approx(tip, abs=2e-3)
    assert solution.iterations <= 100
    if extensible:
        # The bounds look between the points where contact is imposed.
        assert solution.min_gap > 0 and solution.bounds[1][2] < 0.2 + 1e-4
    else:
        assert defect(solution) < 1e-11
        assert (at_barycentres(solution.sheet.mesh, solution.deformation)[:, 2] < 0.2).all()
    held = solution.reactions[0]["force"][2]
    assert contact_force(solution) - held == pytest.approx(2 * force, rel=1e-3)


@pytest.mark.slow
@both_models
@pytest.mark.parametrize(
    ("kind", "energy", "end"),
    [pytest.param(Pin, 1.6741, 5.2856, marks=pytest.mark.mpi), (Clamp, 2.6960, 5.5055)],
)
def test_a_strip_lifted_off_a_floor(kind, energy, end, extensible):
    sheet, support = (
        unstructured((0, 0), (6, 1), 60 if extensible else 240),
        kind("left", displacement=(0, 0, 1.5)),
    )
    solution = solve(on_a_floor(sheet, support, extensible=extensible), probes=[(6, 0.5)])
    assert solution.converged and solution.stable
    assert solution.energy == pytest.approx(energy, rel=0.01)
    assert solution.probes[0] == pytest.approx([end, 0.5, 0], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_seeded_problems_meet_the_elastica(seed):
    """One of each kind. `benchmarks/contact.py` has the rest."""
    solution, errors = contact.check(seed, extensible=seed % 2 == 1)
    assert contact.is_right(solution, errors), errors


@pytest.mark.slow
@both_models
def test_a_sheet_does_not_jump_through_a_thin_obstacle(extensible):
    shelf = SignedDistance(lambda y: abs(y[2] + 0.21) - 0.01)
    solution = solve(lifted(unstructured((0, 0), (2, 1), 100), -1, shelf, extensible))
    assert solution.converged and solution.energy == pytest.approx(-0.19178, rel=0.03)


@pytest.mark.slow
@pytest.mark.mpi
def test_a_ball_that_is_smaller_than_the_cells_is_doubted():
    small, large = (Sphere((1.3, 0.42, -0.1 - radius), radius) for radius in (0.003, 2))
    for ball in (small, large):
        warnings = solve(lifted(crossed(3), -1, ball, extensible=True)).warnings
        assert any("passed between" in each for each in warnings) == (ball is small)


@pytest.mark.slow
@pytest.mark.mpi
def test_a_roller_that_is_pushed_into_a_ramp_keeps_its_height():
    supports = [Pin("left", displacement=(0.3, 0, 0)), Pin("right", hold="z")]
    ramp, thick = Plane((2.1, 0, 0), (-1, 0, 1)), Material(thickness=0.02, extensible=True)
    plate = Plate(crossed(4), material=thick, supports=supports, obstacles=[ramp])
    solution = solve(plate, probes=[(2, 0.5)])
    assert solution.converged and solution.stable
    assert solution.probes[0][::2] == pytest.approx([2.1, 0], abs=1e-7)
    # Half of the clamped elastica of twice the length.
    assert solution.energy == pytest.approx(exact.buckled(4, 1, 0.4).energy / 2, rel=0.03)


@pytest.mark.mpi
@pytest.mark.parametrize(("extensible", "accuracy"), [(False, 0.02), (True, 0.001)])
@pytest.mark.slow
def test_refinement_meets_an_accuracy_over_a_cylinder(extensible, accuracy):
    sheet, cylinder = unstructured((-1.3, 0), (1.5, 0.5), 40), SignedDistance(contact.cylinder)
    solution = solve(lifted(sheet, -1, cylinder, extensible), accuracy=accuracy)
    right = exact.draped(2.8, (1.3, -contact.DEPTH), contact.RADIUS)
    assert solution.converged and len(solution.refinements) > 1
    assert abs(2 * solution.energy / right.energy - 1) < solution.error_estimate < accuracy
    assert solution.obstacle_forces[0][2] == pytest.approx(right.push[1] / 2, rel=0.02)


@pytest.mark.mpi
def test_every_iterate_is_feasible_and_lower_than_the_last():
    watcher = Snapshots()
    solution = solve(lifted(crossed(3), 20), penalty=PAPER, observers=[watcher])
    for snapshot in watcher.taken:
        assert (snapshot.cells["current_coefficients"][:, 0, 2] < 0.2).all()
    assert np.diff([row.energy for row in solution.history]).max() < 1e-8


def test_refinement_adds_no_steps_and_lessens_the_penetration():
    coarse, fine = (solve(lifted(crossed(n), 20), penalty=PAPER) for n in (4, 10))
    assert fine.iterations <= coarse.iterations + 1
    assert 0 < fine.penetration < coarse.penetration / 2 < 0.001
    # Vertices are among the places searched.
    assert fine.penetration >= fine.bounds[1][2] - 0.2 - 1e-12


@pytest.mark.mpi
def test_several_ranks_agree_with_one():
    alone, together = (solve(lifted(crossed(3, c), 20)) for c in (MPI.COMM_SELF, MPI.COMM_WORLD))
    assert together.energy == pytest.approx(alone.energy, rel=1e-7)


@pytest.mark.slow
@pytest.mark.mpi
@both_models
def test_a_solve_goes_on_from_a_snapshot_in_load_steps(extensible):
    plate = lifted(crossed(2), 20, extensible=extensible)
    options = Options(steps=2) if extensible else Options(penalty=PAPER, steps=2)
    watcher = Snapshots()
    whole = run(plate, options, observers=[watcher])
    for snapshot in (watcher.taken[3], watcher.taken[-3], watcher.taken[-1]):
        resumed = run(plate, options, resume=snapshot)
        assert [step["energy"] for step in resumed.steps] == pytest.approx(
            [step["energy"] for step in whole.steps], rel=1e-7
        )


@pytest.mark.slow
@both_models
def test_a_signed_distance_is_the_ball_that_it_describes(extensible):
    centre = np.array([1.2, 0.5, -0.8])

    def distance(y):
        arm = y - ufl.as_vector(centre)
        return ufl.sqrt(ufl.dot(arm, arm)) - 0.7

    ball, written = (
        solve(lifted(crossed(3), -2, obstacle, extensible), penalty="auto" if extensible else PAPER)
        for obstacle in (Sphere(centre, 0.7), SignedDistance(distance))
    )
    assert ball.converged and contact_force(ball) > 1
    assert written.energy == pytest.approx(ball.energy, rel=1e-7)
    assert 0 < ball.min_gap < 1e-6
    if not extensible:
        points = at_barycentres(ball.sheet.mesh, ball.deformation)
        assert np.linalg.norm(points - centre, axis=-1).min() == pytest.approx(0.7, abs=1e-6)


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("drop", [0, 1])
@both_models
def test_a_free_sheet_comes_to_rest_on_a_floor(drop, extensible):
    floor = Plane((0, 0, -drop), (0, 0, 1))
    solution = solve(
        Plate(crossed(3), material=material(extensible), force=(0, 0, -1), obstacles=[floor])
    )
    assert solution.converged and solution.stable and not solution.warnings
    assert solution.energy == pytest.approx(-2 * drop, abs=1e-5)
    assert contact_force(solution) == pytest.approx(2, rel=1e-3)


def test_a_light_bilayer_curls_up_from_a_floor():
    bilayer = Material(curvature=[[1, 0], [0, 0]])
    plate = Plate(crossed(4), material=bilayer, force=(0, 0, -0.01), obstacles=[FLOOR])
    solution = solve(plate)
    assert solution.converged and solution.min_gap > 0
    assert solution.bounds[1][2] == pytest.approx(1 - np.cos(1), rel=0.02)


@pytest.mark.mpi
def test_a_sheet_that_slides_off_a_ball_says_so():
    plate = Plate(crossed(2), force=(0, 0, -1), obstacles=[Sphere((-0.3, 0.5, -1), 1)])
    solution = solve(plate, penalty=PAPER)
    assert not solution.converged and "slid off" in solution.reason


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("data", "words"),
    [
        (
            {"obstacles": [Plane((0, 0, 0.2), (0, 0, 1))]},
            r"starts inside the plane through \(0, 0, 0.2\), by 0.2.*normal points",
        ),
        (
            {"obstacles": [CEILING, Sphere((2, 1, 0), 0.1)]},
            r"the sphere about \(2, 1, 0\), by 0.1 at \(2, 1\): move it clear of the sheet$",
        ),
        (
            {"obstacles": [FLOOR], "supports": [Pin("left", displacement=(0, 0, -0.1))]},
            r"a support ends inside the plane through \(0, 0, 0\), by 0.1",
        ),
        ({"obstacles": [FLOOR], "force": (0.1, 0, -1)}, "nothing holds the sheet"),
    ],
)
def test_refusals(data, words):
    with pytest.raises(InputError, match=words):
        solve(Plate(crossed(2), **data))
