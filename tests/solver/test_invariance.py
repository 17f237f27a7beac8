"""The answer must not depend on the observer, the units or the partition."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from plates import PAPER, cantilever, squeezed
from scipy.spatial import transform
from sheets import unstructured_arrays

from dolfinx_isometry import Clamp, EdgeLoad, Material, Plane, Plate, Rotation, rectangle, solve
from dolfinx_isometry.sheet import from_arrays

WORLD = MPI.COMM_WORLD
CORNER = ["left", "bottom"]


def everything(kind, length=1.0, stiffness=1.0, comm=WORLD):
    """One plate of each kind, in any units."""
    lower, upper = (0, 0), (4 * length, (4 if kind == "square" else 1) * length)
    points, triangles, groups = unstructured_arrays(lower, np.divide(upper, length), 50)
    sheet = from_arrays(comm, length * points, triangles, groups)
    data = {"material": Material(stiffness), "supports": [Clamp("left")]}
    data["force"] = (0, 0, 0.1 * stiffness / length**3)
    if kind == "square":
        data["supports"] = [Clamp(CORNER)]
    elif kind == "buckle":
        data |= {"supports": squeezed(sheet, 0.2 * length).supports, "force": (0, 0, 0)}
    elif kind == "curl":
        force = (0, 0, -0.05 * stiffness / length**2)
        data["edge_loads"] = [EdgeLoad("right", force=force, moment=0.1 * stiffness / length)]
        data["material"] = Material(stiffness, curvature=np.diag([0.2 / length, 0]))
    else:
        data["obstacles"] = [Plane((0, 0, 0.5 * length), (0, 0, -1))]
    return Plate(sheet, **data)


@cache
def alone(kind, **options):
    return solve(everything(kind, comm=MPI.COMM_SELF), probes=[(3, 1)], **options)


@pytest.mark.parametrize("kind", ["square", "buckle", "curl", "ceiling"])
@pytest.mark.parametrize(("length", "stiffness"), [(1e-3, 1e6), (1e3, 1e-9)])
def test_a_change_of_units(kind, length, stiffness):
    expected = alone(kind)
    solution = solve(everything(kind, length, stiffness), probes=[(3 * length, length)])
    assert solution.converged and solution.stable
    assert solution.penalty == expected.penalty
    assert solution.energy / stiffness == pytest.approx(expected.energy, rel=1e-7)
    assert np.divide(solution.probes[0], length) == pytest.approx(expected.probes[0], abs=1e-4)
    assert solution.factorisations <= 1.3 * expected.factorisations + 2
    assert solution.defect < 1e-12


@pytest.mark.parametrize("method", ["proximal-galerkin", "gradient-flow"])
def test_a_change_of_units_for_the_papers_methods(method):
    solution = solve(everything("square", 1e-3, 1e-9), method=method)
    assert solution.converged
    assert solution.energy / 1e-9 == pytest.approx(alone("square", method=method).energy, rel=1e-7)


@pytest.mark.parametrize("penalty", [PAPER, "auto"])
def test_a_rigid_motion_of_the_supports_and_the_load(penalty):
    axis, shift, force = np.array([2, -1, 2]) / 3, np.array([5.0, -3.0, 2.0]), np.array([0, 0, 0.1])
    turn = transform.Rotation.from_rotvec(130 * axis, degrees=True)
    clamp = Clamp(CORNER, displacement=shift, rotation=Rotation(axis, 130))
    plate = Plate(everything("square").sheet, supports=[clamp], force=turn.apply(force))
    solution, expected = (
        solve(plate, penalty=penalty, probes=[(3, 1)]),
        alone("square", penalty=penalty),
    )

    def move(point):
        centre = np.array([1.0, 1.0, 0.0])
        return turn.apply(point - centre) + centre + shift

    work = 16 * turn.apply(force) @ (move([2, 2, 0]) - [2, 2, 0])
    assert solution.converged
    assert solution.penalty == expected.penalty
    assert solution.energy + work == pytest.approx(expected.energy, rel=1e-5)
    assert solution.probes[0] == pytest.approx(move(expected.probes[0]), abs=1e-4)


def test_a_rigid_motion_of_the_mesh_in_its_plane():
    points, triangles, groups = unstructured_arrays((0, 0), (4, 1), 50)
    found = []
    for degrees, shift in ((0, np.zeros(3)), (70, np.array([300.0, -200.0, 7.0]))):
        turn = transform.Rotation.from_euler("z", degrees, degrees=True).as_matrix()
        flat = turn[:, :2]
        # The second mesh's triangles are clockwise as well.
        cells = triangles[:, ::-1] if degrees else triangles
        plate = cantilever(
            from_arrays(WORLD, points @ flat.T + shift, cells, groups),
            material=Material(curvature=flat[:2] @ [[0.2, 0.05], [0.05, 0]] @ flat[:2].T),
            force=turn @ [0.02, 0.01, 0.05],
            edge_loads=[EdgeLoad("right", moment=-0.1)],
        )
        solution = solve(plate, penalty=PAPER, probes=[(flat @ [3, 1] + shift)[:2]])
        moment = solution.reactions[0]["moment"] @ turn
        found.append((solution.energy, [*(solution.probes[0] - shift) @ turn, *moment]))
    assert found[1][0] == pytest.approx(found[0][0], rel=1e-7)
    assert found[1][1] == pytest.approx(found[0][1], abs=1e-4)


@pytest.mark.mpi
@pytest.mark.skipif(WORLD.size == 1, reason="compares several ranks with one")
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("square", {"penalty": PAPER}),
        ("square", {"penalty": "auto"}),
        ("square", {"method": "proximal-galerkin"}),
        ("square", {"method": "gradient-flow", "stop": "energy"}),
        ("buckle", {}),
        ("curl", {}),
        ("ceiling", {}),
    ],
)
def test_several_ranks_agree_with_one(kind, options):
    solution, expected = solve(everything(kind), probes=[(3, 1)], **options), alone(kind, **options)
    assert solution.converged and solution.ranks == WORLD.size
    assert (solution.penalty, solution.stable) == (expected.penalty, expected.stable)
    assert solution.energy == pytest.approx(expected.energy, rel=1e-7)
    assert solution.gauss_share == pytest.approx(expected.gauss_share, abs=1e-4)
    np.testing.assert_allclose(solution.probes, expected.probes, atol=1e-4)
    np.testing.assert_allclose(solution.bounds, expected.bounds, atol=1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("options", "data"),
    [
        ({"method": "proximal-galerkin"}, {"force": lambda x: (0, 0, x[0])}),
        ({"method": "gradient-flow", "stop": "energy"}, {}),
        ({}, {"edge_loads": [EdgeLoad("right", force=(-4, 0, 0))], "force": (0, 0, 0)}),
        ({}, {"edge_loads": [EdgeLoad("right", moment=0.1)]}),
        ({}, {"obstacles": [Plane((0, 0, 0.003), (0, 0, -1))]}),
        (
            {},
            {"supports": [], "force": (0, 0, 0), "material": Material(curvature=np.diag([0.3, 0]))},
        ),
    ],
)
def test_fewer_cells_than_ranks(options, data):
    energies = []
    for comm in (MPI.COMM_SELF, WORLD):
        sheet = rectangle((0, 0), (1, 1), cells=(1, 1), diagonal="right", comm=comm)
        solution = solve(cantilever(sheet, **data), probes=[(1, 1)], **options)
        assert solution.converged, solution.reason
        assert np.isfinite(solution.deformation.x.array).all()
        assert np.isfinite(solution.hessian.x.array).all()
        energies.append(solution.energy)
    assert energies[1] == pytest.approx(energies[0], rel=1e-7)


@pytest.mark.mpi
def test_a_tight_stage_with_a_rank_that_has_no_cells():
    def solved(**where):
        sheet = rectangle((0, 0), (4, 4), cells=(1, 1), diagonal="left", **where)
        return solve(Plate(sheet, supports=[Clamp(CORNER)], force=(0, 0, 0.1)))

    shared, whole = solved(), solved(comm=MPI.COMM_SELF)
    assert max(row.eta0 for row in shared.history) > 100
    assert shared.energy == pytest.approx(whole.energy, rel=1e-6)
