"""Supports, loads and materials that cannot be solved are refused, naming the place."""

from mpi4py import MPI

import pytest
from plates import MODELS, across, made_of
from sheets import unstructured

from dolfinx_isometry import (
    AreaLoad,
    Clamp,
    Crease,
    EdgeLoad,
    InputError,
    Pin,
    Plate,
    PointLoad,
    Region,
    Rotation,
    Symmetry,
    solve,
)

pytestmark = pytest.mark.mpi
UP, ROOT, BEYOND = (0, 0, 0.1), Clamp("left"), {"box": [[3, 0], [4, 1]]}


@pytest.fixture(scope="module")
def sheet():
    return unstructured((0, 0), (2, 1), 60, lines=[across(1)])


def assert_refused(sheet, material, data, words, **options):
    with pytest.raises(InputError, match=words) as caught:
        solve(Plate(sheet, material=material, **{"supports": [ROOT], **data}), **options)
    assert len(set(MPI.COMM_WORLD.allgather(str(caught.value)))) == 1


@MODELS
@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"point_loads": [PointLoad((3, 0.5), force=UP)]}, r"point load at \(3, 0.5\) is off"),
        ({"creases": [Crease("right")]}, r"a crease: .* on the boundary, such as at \(2, "),
        ({"creases": [Crease("line0"), Crease({"x": 1})]}, r"two creases .* around \(1, 0.5\)"),
        ({"regions": [Region(BEYOND, bending_stiffness=2)]}, r"a region: .*\[4, 1\].* no cell"),
        ({"area_loads": [AreaLoad(BEYOND, pressure=1)]}, r"an area load: .*\[4, 1\].* no cell"),
        ({"edge_loads": [EdgeLoad({"x": 3}, moment=1)]}, "an edge load: { x = 3 } matches no"),
        ({"supports": [Pin("left", hold="z")], "force": (1, 0, 1)}, r"net force \(2, 0, 0\)"),
        ({"supports": [Symmetry("left")], "force": (1, 0, 1)}, r"net force \(0, 0, 2\)"),
        ({"supports": [Pin("left")], "pressure": 1}, "pressure, which would spin it for ever"),
        ({"supports": [], "pressure": 1}, r"net force \(0, 0, 2\)"),
    ],
)
def test_bad_loads_and_places(sheet, extensible, data, words):
    assert_refused(sheet, made_of(extensible), data, words)


@MODELS
@pytest.mark.parametrize(
    ("supports", "words"),
    [
        ([Pin(at=(1, -0.1))], r"pin at \(1, -0.1\) is off the sheet"),
        ([Pin("lefft")], 'a pin: the mesh has no edge .*"lefft"'),
        ([Symmetry(["left", "top"])], r"is bent: \(0, 0\) is 0.62\d off its line"),
        ([ROOT, Symmetry("left")], r"hold the same edge at \(0, "),
        ([ROOT, Pin(at=(0, 0.3), displacement=UP)], r"contradict each other at \(0, 0.3\)"),
        ([ROOT, Pin("top", hold="z", displacement=UP)], r"contradict each other at \(0, 1\)"),
        ([Pin(at=(1, 0.3)), Pin(at=(1, 0.3), displacement=UP)], r"each other at \(1, 0.3\)"),
        ([Clamp("left", rotation=Rotation((1, 0, 0), 360)), Symmetry("top")], r"at \(0, 1\)"),
    ],
)
def test_bad_supports(sheet, extensible, supports, words):
    assert_refused(sheet, made_of(extensible), {"supports": supports}, words)


def test_a_strain_function_that_leaves_no_length(sheet):
    material = made_of(True, strain=lambda x: [[-x[0], 0], [0, 0]])
    assert_refused(sheet, material, {}, "strain must be above -0.5")


@pytest.mark.parametrize(
    ("method", "data", "term"),
    [
        ("proximal-galerkin", {"pressure": 1}, "a pressure"),
        ("proximal-galerkin", {"creases": [Crease("line0")]}, "a crease"),
        ("gradient-flow", {"supports": [Symmetry("left")]}, "a symmetry edge"),
        ("gradient-flow", {"supports": [Pin("left", hold="z")]}, "a support that holds only some"),
        ("gradient-flow", {"supports": [Pin(at=(1, 1), hold="z")]}, "a pin at a point that holds"),
        ("proximal-galerkin-mixed", {"supports": [Pin(at=(1, 1))]}, "a pin at a point"),
    ],
)
def test_what_the_other_methods_cannot_take(sheet, method, data, term):
    assert_refused(sheet, made_of(False), data, f"{method} cannot take {term}", method=method)


def test_what_an_extensible_sheet_cannot_take(sheet):
    assert_refused(sheet, made_of(True), {}, "flow cannot take extensible", method="gradient-flow")
    assert_refused(sheet, made_of(True), {}, "has no penalty", penalty=(100, 100))
