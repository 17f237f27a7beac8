"""Edge loads, pins and reactions, against the elastica, circular arcs and statics."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from plates import PAPER, cantilever, defect, strip
from sheets import unstructured

from dolfinx_isometry import Clamp, EdgeLoad, Material, Pin, Plate, Rotation, solve

# The elastica of length 10 and stiffness 100, under vertical end forces of 1, 2, 3 and 4.
TIPS = [(9.43567, 3.01721), (8.39358, 4.93457), (7.45580, 6.03253), (6.71059, 6.69964)]


def test_the_heavy_cantilever():
    plate = cantilever(unstructured((0, 0), (4, 1), 200), force=(0, 0, 0.025))
    solution = solve(plate, probes=[(4, 0.5)])
    assert solution.energy == pytest.approx(-0.01577545, rel=0.005)
    assert solution.probes[0][::2] == pytest.approx([3.912988, 0.775766], rel=0.005)
    assert solution.warnings == []


@pytest.mark.mpi
def test_an_end_force():
    load = EdgeLoad("right", force=(0, 0, 4))
    plate = Plate(
        strip((20, 2), 10), material=Material(100), supports=[Clamp("left")], edge_loads=[load]
    )
    solution = solve(plate, steps=4, probes=[(10, 0.5)])
    assert solution.converged
    for force, (step, tip) in enumerate(zip(solution.steps, TIPS, strict=True), start=1):
        x, _, z = step["probes"][0]
        assert np.hypot(x - tip[0], z - tip[1]) < 0.005 * 10
        (reaction,) = step["reactions"]
        assert reaction["force"] == pytest.approx([0, 0, -force], abs=1e-6 * force)
        assert reaction["moment"] == pytest.approx([0, force * x, 0], abs=1e-3 * force * x)
        assert step["defect"] < 1e-11


def test_an_end_moment_rolls_a_strip_into_a_ring():
    moment = 50 * np.pi / 3
    plate = Plate(
        strip((48, 2), 12),
        material=Material(100),
        supports=[Clamp("left")],
        edge_loads=[EdgeLoad("right", moment=moment)],
    )
    solution = solve(plate, steps=4, probes=[(12, 0.5)])
    assert solution.converged and len(solution.steps) == 4
    for step in solution.steps:
        angle = 2 * np.pi * step["t"]
        tip = 12 / angle * np.array([np.sin(angle), 0, 1 - np.cos(angle)]) + [0, 0.5, 0]
        assert np.linalg.norm(step["probes"][0] - tip) < 0.005 * 12
        assert step["energy"] == pytest.approx(-step["t"] * moment * angle / 2, rel=0.005)
        (reaction,) = step["reactions"]
        assert reaction["force"] == pytest.approx([0, 0, 0], abs=1e-6 * moment / 12)
        assert reaction["moment"] == pytest.approx([0, step["t"] * moment, 0], abs=1e-3 * moment)
    assert defect(solution) < 1e-11


@pytest.mark.mpi
def test_pins_leave_the_slope_free():
    """Under a load this small a beam's linear theory holds."""
    force = 1e-5
    plate = Plate(strip((16, 2)), supports=[Pin("right"), Clamp("left")], force=(0, 0, force))
    solution = solve(plate, penalty=PAPER, probes=[(2, 0.5)])
    assert solution.probes[0][2] == pytest.approx(force * 4**4 / 192, rel=0.02)
    clamp, pin = solution.reactions
    assert clamp["force"][2] == pytest.approx(-5 / 8 * 4 * force, rel=0.005)
    assert pin["force"][2] == pytest.approx(-3 / 8 * 4 * force, rel=0.005)
    assert clamp["moment"][1] == pytest.approx(force * 4**2 / 8, rel=0.01)
    assert abs(pin["moment"][1]) < 1e-3 * clamp["moment"][1]


@pytest.mark.mpi
def test_a_flap_on_one_hinge_hangs_straight_down():
    plate = Plate(strip(), supports=[Pin("left")], force=(0, 0, -0.01))
    solution = solve(plate, probes=[(4, 0.5)])
    assert solution.converged and solution.stable
    assert solution.probes[0] == pytest.approx([0, 0.5, -4], abs=1e-3)
    assert solution.energy == pytest.approx(-0.01 * 4 * 2, rel=1e-4)


@pytest.mark.parametrize("penalty", [PAPER, "auto"])
def test_reactions_balance_the_loads_in_the_deformed_shape(penalty):
    sheet, force = unstructured((0, 0), (4, 1), 80), np.array([0.3, -0.2, 2.0])
    supports = [
        Clamp("left", rotation=Rotation((0.3, -1, 0), 20)),
        Pin("right", displacement=(-0.6, 0, 0.2)),
    ]
    plate = Plate(sheet, material=Material(3), supports=supports, force=force)
    solution = solve(plate, penalty=penalty)
    assert solution.converged
    weights = fem.Constant(sheet.mesh, np.zeros(3))
    form, first_moment = fem.form(ufl.dot(weights, solution.deformation) * ufl.dx), []
    for weights.value in np.eye(3):
        first_moment.append(sheet.mesh.comm.allreduce(fem.assemble_scalar(form)))
    load, torque = 4 * force, np.cross(first_moment, force)
    forces, moments = (
        np.array([r[key] for r in solution.reactions]) for key in ("force", "moment")
    )
    moments += np.cross([(0, 0.5, 0), (3.4, 0.5, 0.2)], forces)
    assert np.linalg.norm(forces.sum(axis=0) + load) < 1e-6 * np.linalg.norm(load)
    assert np.linalg.norm(moments.sum(axis=0) + torque) < 1e-3 * np.linalg.norm(torque)
