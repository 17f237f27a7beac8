"""Obstacles, against the heavy elastica under a ceiling and against statics."""

from mpi4py import MPI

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


def crossed(n, comm=MPI.COMM_WORLD):
    return rectangle((0, 0), (2, 1), cells=(2 * n, n), comm=comm)


def lifted(sheet, force, obstacle=CEILING):
    return Plate(sheet, supports=[Clamp("left")], force=(0, 0, force), obstacles=[obstacle])


def contact_force(solution):
    form = fem.form(solution.field("contact_pressure") * ufl.dx)
    return solution.sheet.mesh.comm.allreduce(fem.assemble_scalar(form))


class Snapshots(Observer):
    def __init__(self):
        self.taken = []

    def on_iteration(self, row, snapshot):
        self.taken.append(snapshot())


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("force", "energy", "tip"), [(1, -0.19178, 1.98589), (20, -6.0165, 1.96999)]
)
def test_a_cantilever_under_a_ceiling(force, energy, tip):
    solution = solve(lifted(unstructured((0, 0), (2, 1), 250), force), probes=[(2, 0.5)])
    assert solution.converged and solution.stable
    assert solution.energy == pytest.approx(energy, rel=0.01)
    assert solution.probes[0][0] == pytest.approx(tip, abs=2e-3)
    assert solution.iterations <= 100
    assert defect(solution) < 1e-11
    assert (at_barycentres(solution.sheet.mesh, solution.deformation)[:, 2] < 0.2).all()
    held = solution.reactions[0]["force"][2]
    assert contact_force(solution) - held == pytest.approx(2 * force, rel=1e-3)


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


@pytest.mark.mpi
def test_a_solve_goes_on_from_a_snapshot_in_load_steps():
    plate, options = lifted(crossed(2), 20), Options(penalty=PAPER, steps=2)
    watcher = Snapshots()
    whole = run(plate, options, observers=[watcher])
    for snapshot in (watcher.taken[3], watcher.taken[-3], watcher.taken[-1]):
        resumed = run(plate, options, resume=snapshot)
        assert [step["energy"] for step in resumed.steps] == pytest.approx(
            [step["energy"] for step in whole.steps], rel=1e-7
        )


def test_a_signed_distance_is_the_ball_that_it_describes():
    centre = np.array([1.2, 0.5, -0.8])

    def distance(y):
        arm = y - ufl.as_vector(centre)
        return ufl.sqrt(ufl.dot(arm, arm)) - 0.7

    ball, written = (
        solve(lifted(crossed(3), -2, obstacle), penalty=PAPER)
        for obstacle in (Sphere(centre, 0.7), SignedDistance(distance))
    )
    assert ball.converged and contact_force(ball) > 1
    assert written.energy == pytest.approx(ball.energy, rel=1e-7)
    points = at_barycentres(ball.sheet.mesh, ball.deformation)
    assert np.linalg.norm(points - centre, axis=1).min() == pytest.approx(0.7, abs=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("drop", [0, 1])
def test_a_free_sheet_comes_to_rest_on_a_floor(drop):
    floor = Plane((0, 0, -drop), (0, 0, 1))
    solution = solve(Plate(crossed(3), force=(0, 0, -1), obstacles=[floor]))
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
        ({"obstacles": [FLOOR], "force": (0.1, 0, -1)}, "nothing holds the sheet"),
    ],
)
def test_refusals(data, words):
    with pytest.raises(InputError, match=words):
        solve(Plate(crossed(2), **data))
