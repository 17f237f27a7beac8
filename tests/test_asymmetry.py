"""What is not symmetric about a mirror is named, and nothing else is."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from sheets import unstructured

from dolfinx_isometry import (
    AreaLoad,
    Clamp,
    Cylinder,
    EdgeLoad,
    Layer,
    Material,
    Pin,
    Plane,
    Plate,
    PointLoad,
    Region,
    Rotation,
    SignedDistance,
    Sphere,
    Symmetry,
    solve,
)
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.task import Task
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock
from dolfinx_isometry.results.asymmetry import mirror_warnings

pytestmark = pytest.mark.mpi
HELD = [Clamp("left"), Symmetry("bottom")]
FAR = {"box": [[0, 0.3], [1, 0.5]]}


def plies(*angles, **more):
    own = {"youngs_modulus": (14e9, 1e9), "poisson_ratio": 0.3, "shear_modulus": 5e8}
    layers = [Layer(thickness=1e-3, degrees=each, **own) for each in angles]
    return Material(layers=layers, extensible=True, **more)


def half(**given):
    return Plate(unstructured((0, 0), (1, 0.5), 40), **{"supports": HELD} | given)


def said(plate):
    task = Task.of(plate, Options(), 40, Clock())
    return " ".join(mirror_warnings(Level(task, plate.sheet).model))


def ball(y):
    return SignedDistance(lambda p: ufl.sqrt(p[0] ** 2 + (p[1] - y) ** 2 + (p[2] + 1) ** 2) - 0.5)


def turned(axis):
    return [*HELD, Pin("right", hold="z", rotation=Rotation(axis, 5))]


# Each has the words, what is not symmetric, and something like it that is.
BOTH = [
    ("the force", "force", (0, 1, 1), lambda x: (1, x[1], 1)),
    ("gravity", "gravity", (0, 1, -9), (1, 0, -9)),
    (
        "an area",
        "area_loads",
        *([AreaLoad(on, force=(0, 1, 0))] for on in (lambda x: x[0] > 0.5, FAR)),
    ),
    ("an edge", "edge_loads", *([EdgeLoad(on, force=(0, 1, 0))] for on in ("right", "top"))),
    ("a point", "point_loads", *([PointLoad((1, y), force=(0, 1, 1))] for y in (0, 0.2))),
    ("the motion", "supports", turned((1, 0, 0)), turned((0, 1, 0))),
    ("obstacle 0", "obstacles", *([Sphere((0.5, y, -1), 0.3)] for y in (0.1, 0))),
    ("obstacle 0", "obstacles", [ball(0.2)], [ball(0)]),
    ("obstacle 0", "obstacles", [Plane((0, 0, -1), (0, 0.2, 1))], [Plane((0, 1, 0), (0, -1, 0))]),
    ("obstacle 0", "obstacles", *([Cylinder((0, 0.3, -1), (1, y, 0), 0.1)] for y in (1, 0))),
    (
        "obstacle 0",
        "obstacles",
        *([Sphere((0.5, 0, -1), 0.3, displacement=(0, y, 0.8))] for y in (0.1, 0)),
    ),
    (
        "preferred curvature",
        "regions",
        *([Region(on, curvature=[[0, 1], [1, 0]])] for on in (lambda x: x[0] > 0.5, FAR)),
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize(("words", "key", "skew", "sound"), BOTH)
def test_in_both_models(words, key, skew, sound, extensible):
    material = Material(thickness=1e-3, density=1.0, extensible=extensible)
    assert words in said(half(material=material, **{key: skew}))
    assert not said(half(material=material, **{key: sound}))


@pytest.mark.parametrize(
    ("words", "skew", "sound"),
    [
        ("the layers", plies(20), plies(0, 90)),
        ("the layers", plies(45, -45, -45, 45), plies(*[45, -45] * 8, *[-45, 45] * 8)),
        ("the layers", plies(0, axis=(1, 1, 0)), plies(45, axis=(1, 1, 0))),
        ("strain", *(plies(0, strain=np.array([[1, xy], [xy, 2]]) / 1e4) for xy in (1, 0))),
        ("strain", *(plies(0, expansion=[[1e-5, xy], [xy, 0]]) for xy in (1e-5, 0))),
    ],
)
def test_materials(words, skew, sound):
    warm = {"temperature": 1.0} if skew.expansion else {}
    assert words in said(half(material=skew, **warm))
    assert not said(half(material=sound, **warm))


def test_a_run_gives_the_warning():
    plate = half(material=plies(20), force=(0, 0, 1e-4))
    assert any("not symmetric" in each for each in solve(plate).warnings)
    assert not any(
        "symmetric" in each for each in solve(replace(plate, supports=HELD[:1])).warnings
    )
