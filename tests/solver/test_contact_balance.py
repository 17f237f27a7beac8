"""Reactions and obstacle forces balance the loads, on the deformed sheet."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from sheets import unstructured

from dolfinx_isometry import Clamp, Material, Pin, Plane, Plate, PointLoad, Sphere, solve


def integral(solution, vector):
    comm = solution.sheet.mesh.comm
    parts = [fem.assemble_scalar(fem.form(vector[i] * ufl.dx)) for i in range(3)]
    return comm.allreduce(np.array(parts))


@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, pytest.param(5, marks=pytest.mark.mpi)])
@pytest.mark.slow
def test_forces_and_moments_balance(seed, extensible):
    random = np.random.default_rng(seed)
    stiffness, shift = 10 ** random.uniform(-2, 2), (0, 0, random.uniform(0, 0.1))
    supports = [
        [Clamp("left", displacement=shift)],
        [Pin("left", displacement=shift)],
        [Pin(at=[(0, 0.5)], displacement=shift), Pin("left", hold="x")],
    ][seed % 3]
    pivots = [(0, 0.5, 0)] * len(supports)
    normal = np.array([*random.uniform(-0.08, 0.08, 2), 1])
    normal /= np.linalg.norm(normal)
    centre = np.array([random.uniform(1, 1.3), random.uniform(0.4, 0.6), -1.05])
    obstacle = Sphere(centre, 1) if seed % 2 else Plane((1, 0.5, -0.2), normal)
    weight = stiffness * np.array([*random.uniform(-0.2, 0.2, 2), -random.uniform(1, 3)])
    at, poke = random.uniform((1, 0.2), (1.8, 0.8)), stiffness * random.uniform(-0.3, 0.3, 3)
    plate = Plate(
        unstructured((0, 0), (2, 1), 90, seed),
        material=Material(stiffness, thickness=0.02 if extensible else None, extensible=extensible),
        supports=supports,
        force=weight,
        point_loads=[PointLoad(at, force=poke)],
        obstacles=[obstacle],
    )
    found = solve(plate, probes=[at])
    assert found.converged and found.stable

    (push,), y = np.array(found.obstacle_forces), found.deformation
    assert push[2] > 0.3 * stiffness
    force = 2 * weight + poke + push
    moment = np.cross(integral(found, y), weight) + np.cross(found.probes[0], poke)
    if isinstance(obstacle, Sphere):
        moment += np.cross(centre, push)
    else:
        moment += np.cross(integral(found, found.field("contact_pressure") * y), normal)
    for pivot, reaction in zip(pivots, found.reactions, strict=True):
        force += reaction["force"]
        moment += np.cross(np.add(pivot, reaction["displacement"]), reaction["force"])
        moment += reaction["moment"]
    scale = np.linalg.norm(2 * weight)
    assert np.abs(force).max() < 1e-5 * scale
    # An extensible sheet is loaded and pushed at its vertices, which these integrals smear out.
    smeared = 1e-3 if isinstance(obstacle, Sphere) else 1e-2
    assert np.abs(moment).max() < (smeared if extensible else 1e-5) * scale
