"""Taylor tests of each term's gradient and assembled matrix, and of what that matrix leaves out."""

from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace

import numpy as np
import pytest
import ufl
from scipy.spatial import transform
from sheets import disc, polygon, unstructured

from dolfinx_isometry import (
    Clamp,
    Crease,
    EdgeLoad,
    Material,
    Pin,
    Plane,
    Plate,
    Region,
    Rotation,
    SignedDistance,
    Sphere,
    Symmetry,
)
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.models.isometric.energy import CondensedEnergy
from dolfinx_isometry.models.isometric.parameters import Penalty, PenaltyParameters
from dolfinx_isometry.models.isometric.terms import PAPER_PENALTY
from dolfinx_isometry.models.koiter.parameters import ShellParameters
from dolfinx_isometry.models.koiter.retraction import ShellSystem
from dolfinx_isometry.parallel import dot
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.solver.system import ALL_STRESS
from dolfinx_isometry.terms.contact.barrier import BarrierStep, contact_in

pytestmark = [pytest.mark.mpi, pytest.mark.slow]  # Each is quick, once its forms are compiled.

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


def creased(stiffness):
    return {"creases": [Crease("line0", stiffness=stiffness, degrees=40)]}


ON_DISC = {"on": "disc"}
GROWING = {"material": Material(curvature=varying_curvature), "strain": [[0.2, 0.1], [0.1, -0.1]]}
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
    "edge stretch": ({**HELD, "penalty": Penalty(100.0, 100.0, 1e3)}, HELD),
    "sliding": ({**HELD, "penalty": Penalty(1e16, 100.0, 1.0)}, HELD),
    "roller": ({"supports": [Clamp("left", hold="yz", **MOVED)]}, {}),
    "symmetry": ({"supports": [Symmetry("left")]}, {}),
    "point pin": ({"supports": [Pin(at=(0.3, 0.4), hold="xz", **MOVED)]}, {}),
    "region": ({"regions": [Region({"box": [(0, 0), (1, 1)]}, bending_stiffness=3)]}, None),
    "pressure": ({"pressure": 7}, {}),
    "crease": (creased(9.0), creased(0.0)),
    "preferred strain": ({"strain": lambda x: np.divide(varying_curvature(x), 4)}, {}),
    "free hinge": (creased(0.0), None),
    "supports": (HELD, None),
    "curved cells": ({"on": "disc", "supports": [Pin("rim", hold="z")]}, None),
    "curved bilayer": (ON_DISC | GROWING, ON_DISC),
    "oblique mirror": ({"on": "wedge", "supports": [Symmetry("slant"), Symmetry("bottom")]}, None),
    "thickened": ({"thickening": 3.0}, None),
}
PENALTIES = ["clamp", "pin", "roller", "symmetry", "edge stretch", "sliding"]
SHELL_ONLY = ["preferred strain", "curved cells", "curved bilayer", "thickened"]
# These are written once for any element, so one order shows them right.
SHARED = ["force", "edge force", "plane", "sphere", "signed distance", "point pin", "pressure"]


def orders(name):
    """None stands for the isometric model."""
    shell = [] if name in PENALTIES else [3] if name in SHARED else [1, 2, 3]
    return shell if name in SHELL_ONLY else [None, *shell]


def cases(names):
    return [
        pytest.param(name, order, id=f"{name}-{order or 'isometric'}")
        for name in names
        for order in orders(name)
    ]


@pytest.fixture(scope="module")
def sheets():
    return {
        "strip": unstructured((0, 0), (2, 1), 24, lines=[((1, 0), (1.2, 1))]),
        "disc": disc(1.0, 0.6, midpoints=True),
        "wedge": polygon([(0, 0), (2, 0), (1.5, 1)], ["bottom", "right", "slant"], 0.45),
    }


def noise(places, seed, size):
    """Numbers in [−1, 1] for each place, which are the same on any partition."""
    waves, phases = np.split(np.random.default_rng(seed).normal(size=(3, size)), [2])
    return np.sin(50 * places[..., :2] @ waves + 9 * phases)


def direction(model, seed):
    """A step that is the same on any partition. A shell's bends it, and is rough on top of that."""
    cells = model.cells
    if not model.order:
        return noise(cells.centres, seed, 15)
    geometry, step = model.geometry, np.zeros(model.geometry.unknowns.local_count)
    smooth = noise(cells.rest / 50, seed, 3) * [0.1, 0.1, 0.3]
    step[geometry.node_dofs] = smooth + noise(cells.rest, seed, 3) / (60 * model.order**2)
    places = lagrange.evaluate(cells.rest, geometry.element.points)
    step[geometry.turn_dofs] = noise(places, seed, 1)[..., 0] / 3
    return model.dirichlet.release(step[: geometry.unknowns.count])


def moved(model, state, step):
    """The state after a step. An isometry's 15 unknowns are each in their cell's own frame."""
    if model.order:
        return model.follow(state, model._retracted(state, step))
    frames = state.frames @ transform.Rotation.from_rotvec(step[:, :3]).as_matrix()
    coefficients = state.coefficients.copy()
    coefficients[:, 1:3] = frames.transpose(0, 2, 1)[:, :2] - np.eye(2, 3)
    coefficients[:, FREE] += step[:, 3:].reshape(-1, 4, 3) @ state.frames.transpose(0, 2, 1)
    after = model.state_of(coefficients, state, frames=frames, turned=state.turned + step[:, :3])
    return model.follow(state, after)


@contextmanager
def deformed(sheets, order, on="strip", penalty=PAPER_PENALTY, thickening=1.0, **data):
    """A model, and an iterate far from rest and from equilibrium, with its matrix assembled."""
    if order:
        material = {"thickness": 0.5, "extensible": True, "strain": data.pop("strain", None)}
        data["material"] = replace(data.get("material", Material(poisson_ratio=0.3)), **material)
    plate = Plate(sheets[on], **data)
    model = (ShellSystem if order else CondensedEnergy)(plate, plate.sheet, Options(order=order))
    assert bool(model.cells.curved) == (on == "disc" and order > 1)
    model.set(
        ShellParameters(0.8, 1.0, thickening) if order else PenaltyParameters(0.8, 1.0, penalty)
    )
    size = 1.0 if order else np.repeat([1, 0.3], [3, 12])
    state, pressed = moved(model, model.restored(), direction(model, 0) * size), nullcontext()
    if contact := contact_in(model.terms):
        gaps = contact.gaps(state)
        anchors = -0.1 + 0.05 * np.sin(50 * gaps)
        pressed = contact.proximal(BarrierStep(40.0, anchors, 40 * (anchors + 1 / gaps)))
    model.open(0.0, floating=True)
    with closing(model), pressed:
        iterate = model.evaluate(state)
        iterate = model.with_true_stress(iterate) if order else iterate
        model.assemble(iterate, 0.0, ALL_STRESS)
        model.factor.matrix.assemble()
        yield model, iterate


def expansion(sheets, order, **data):
    """The energy, its slope and its curvature along a curve, and then the energy at ±STEPS."""
    with deformed(sheets, order, **data) as (model, iterate):
        way = direction(model, 2)
        # The spring that steadies an edge moment is in the matrix alone, and `left_out` cancels it.
        second = model.factor.multiply(way) + model.left_out(iterate, way)
        derivatives = [dot(model.comm, way, each) for each in (iterate.gradient, second)]
        states = [moved(model, iterate.state, s * way) for s in (*STEPS, *-STEPS)]
        return np.array([iterate.energy, *derivatives, *(model.evaluate(s).energy for s in states)])


@pytest.mark.parametrize(("name", "order"), cases(TERMS))
def test_the_remainders_fall_at_the_orders_of_exact_derivatives(sheets, name, order):
    plate, without = TERMS[name]
    values = expansion(sheets, order, **plate)
    values -= 0 if without is None else expansion(sheets, order, **without)
    (energy, slope, curvature), ahead, behind = values.reshape(3, 3)
    # The odd and the even part each leave a remainder two orders higher.
    size = abs(slope) + abs(curvature)
    assert size > 1e-2
    first = ((ahead - behind) / (2 * STEPS) - slope) / size
    second = ((ahead - 2 * energy + behind) / STEPS**2 - curvature) / size
    for errors, rounding in ((first, 1e-8), (second, 1e-5)):
        assert errors[1:] == pytest.approx(errors[:-1] / 4, rel=0.01, abs=rounding)


def jacobian_entries(sheets, order, **data):
    """Between two directions: the matrix, what it leaves out, and differences of the gradient.

    The gradient at a moved state is by that state's own unknowns. So it is taken here as the work
    on a short way from there, between two states that are both steps from the first.
    """
    with deformed(sheets, order, **data) as (model, iterate):
        way, across, start = direction(model, 2), direction(model, 3), iterate.state

        def energy_after(before, step):
            after = moved(model, start, step)
            turn = transform.Rotation.from_matrix(before.frames.transpose(0, 2, 1) @ after.frames)
            after = replace(after, turned=before.turned + turn.as_rotvec(), extras=before.extras)
            return model.evaluate(model.follow(before, after)).energy

        def gradient(s, h):
            there = moved(model, start, s * way)
            ahead, behind = (energy_after(there, s * way + e * across) for e in (h, -h))
            return (ahead - behind) / (2 * h)

        parts = model.factor.multiply(way), model.left_out(iterate, way)
        differences = [(gradient(h, h) - gradient(-h, h)) / (2 * h) for h in STEPS]
        return np.array([*(dot(model.comm, across, each) for each in parts), *differences])


@pytest.mark.parametrize(("name", "order"), cases(["pressure", "edge moment"]))
def test_the_true_jacobian_is_the_matrix_and_what_that_leaves_out(sheets, name, order):
    if name == "pressure" and not order:
        pytest.skip("an isometry's steps use only the symmetric part of a pressure's Jacobian")
    with_load, without = (jacobian_entries(sheets, order, **plate) for plate in TERMS[name])
    matrix, left_out, *differences = with_load - without
    size = abs(matrix) + abs(left_out)
    errors = (np.array(differences) - matrix - left_out) / size
    assert errors[1:] == pytest.approx(errors[:-1] / 4, rel=0.01, abs=1e-5)
    assert abs(left_out) > 0.01 * size
