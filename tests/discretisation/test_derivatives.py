"""Taylor tests of each term's gradient and assembled Hessian, along curves made with SciPy."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from scipy.spatial import transform
from sheets import unstructured

from dolfinx_isometry import (
    Clamp,
    EdgeLoad,
    Material,
    Pin,
    Plane,
    Plate,
    Rotation,
    SignedDistance,
    Sphere,
)
from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.pieces import Freedom, label_pieces
from dolfinx_isometry.discretisation.problem import PAPER_PENALTY, Problem
from dolfinx_isometry.solver.hessian import Hessian, Stress
from dolfinx_isometry.solver.landscape import Landscape

pytestmark = pytest.mark.mpi

FREE = [0, 3, 4, 5]
STEPS = 0.008 / 2.0 ** np.arange(3)
MOVED = {"displacement": (0.1, -0.2, 0.3), "rotation": Rotation((1, 2, 3), 40)}
HELD = {"supports": [Clamp("left", **MOVED), Pin("right")]}


def varying_curvature(x):
    return [[1 + x[0], x[0] * x[1]], [x[0] * x[1], -x[1]]]


def bowl(y):
    return y[2] + 3 + 0.2 * y[0] * y[1] - ufl.cos(y[0])


def bilayer(curvature):
    return {**HELD, "material": Material(poisson_ratio=0.3, curvature=curvature)}


# The plate with the term, and the one whose energy is taken off so that it hides nothing.
TERMS = {
    "bending": ({}, None),
    "clamp": ({"supports": [Clamp("left", **MOVED)]}, {}),
    "pin": ({"supports": [Pin("left", **MOVED)]}, {}),
    "force": ({"force": (3, -2, 5)}, {}),
    "edge force": ({"edge_loads": [EdgeLoad("right", force=(3, -2, 5))]}, {}),
    "edge moment": ({"edge_loads": [EdgeLoad(["right", "top"], moment=7)]}, {}),
    "bilayer": (bilayer([[1, -1.5], [-1.5, 2]]), HELD),
    "varying bilayer": (bilayer(varying_curvature), HELD),
    "plane": ({"obstacles": [Plane((0, 0, -2), (0.2, 0.1, 1))]}, {}),
    "sphere": ({"obstacles": [Sphere((1, 0, -3), 1.5)]}, {}),
    "signed distance": ({"obstacles": [SignedDistance(bowl)]}, {}),
    "edge stretch": ({**HELD, "penalty": (100.0, 100.0, 1e3)}, HELD),
    "sliding": ({**HELD, "penalty": (1e16, 100.0, 1.0)}, HELD),
}


@pytest.fixture(scope="module")
def sheet():
    return unstructured((0, 0), (2, 1), 24)


def noise(centres, seed, size):
    """Numbers in [−1, 1] for each cell, which are the same on any partition."""
    waves, phases = np.split(np.random.default_rng(seed).normal(size=(3, size)), [2])
    return np.sin(50 * centres @ waves + 9 * phases)


def moved(state, step):
    """The state after a step in the 15 unknowns, each cell's in its own frame."""
    frames = state.frames @ transform.Rotation.from_rotvec(step[:, :3]).as_matrix()
    coefficients = state.coefficients.copy()
    coefficients[:, 1:3] = frames.transpose(0, 2, 1)[:, :2] - np.eye(2, 3)
    coefficients[:, FREE] += step[:, 3:].reshape(-1, 4, 3) @ state.frames.transpose(0, 2, 1)
    return State(coefficients, frames, state.turned + step[:, :3], state.pressures)


def expansion(sheet, penalty=PAPER_PENALTY, **data):
    """The energy, its slope and its curvature along a curve, and then the energy at ±STEPS."""
    problem = Problem(Plate(sheet, **data))
    problem.set_load(0.8)
    landscape = Landscape(problem, Freedom(label_pieces(problem.cells), np.zeros(1, bool)), {})
    landscape.assemble(penalty)
    cells = problem.cells
    state = moved(
        State.flat(cells.count), noise(cells.centres, 0, 15) * np.repeat([1, 0.3], [3, 12])
    )
    for contact in problem.contacts:
        inverse_step, anchor = 40.0, -0.1 + 0.05 * noise(cells.centres, 1, 1)[:, 0]
        pressure = inverse_step * (anchor + 1 / contact.gaps(state.coefficients))
        contact.press(inverse_step, anchor, pressure)
    point, way = landscape.measure(state), noise(cells.centres, 2, 15)
    hessian = Hessian(landscape, {})
    hessian.assemble(point, 0.0, Stress.ALL)
    hessian.matrix.assemble()
    local = np.array([np.vdot(way, point.gradient), np.vdot(way, hessian.multiply(way))])
    hessian.destroy()
    energies = [landscape.measure(moved(state, s * way)).energy for s in (*STEPS, *-STEPS)]
    return np.array([point.energy, *MPI.COMM_WORLD.allreduce(local), *energies])


@pytest.mark.parametrize("name", TERMS)
def test_the_remainders_fall_at_the_orders_of_exact_derivatives(sheet, name):
    plate, without = TERMS[name]
    values = expansion(sheet, **plate) - (0 if without is None else expansion(sheet, **without))
    (energy, slope, curvature), ahead, behind = values.reshape(3, 3)
    # The odd and the even part each leave a remainder two orders higher.
    size = abs(slope) + abs(curvature)
    first = ((ahead - behind) / (2 * STEPS) - slope) / size
    second = ((ahead - 2 * energy + behind) / STEPS**2 - curvature) / size
    for errors, rounding in ((first, 1e-8), (second, 1e-5)):
        assert errors[1:] == pytest.approx(errors[:-1] / 4, rel=0.01, abs=rounding)
