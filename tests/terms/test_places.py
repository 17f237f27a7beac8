"""Loads, regions and supports at places that the mesh does not follow, against beams and plates."""

import numpy as np
import pytest
from plates import MODELS, made_of
from sheets import disc, unstructured

from dolfinx_isometry import (
    AreaLoad,
    Clamp,
    Crease,
    EdgeLoad,
    Foundation,
    Material,
    Pin,
    Plate,
    Region,
    Spring,
    rectangle,
    solve,
)
from dolfinx_isometry.driver import comparison
from dolfinx_isometry.errors import SolverError

pytestmark = pytest.mark.mpi
REAL = made_of(True, 0.01)


def beam(material=REAL, cells=40, **data):
    sheet = unstructured((0, 0), (4, 1), cells)
    return Plate(sheet, material=material, **{"supports": [Clamp("left")], **data})


def said(solution, words):
    return [each for each in solution.warnings if words in each]


@pytest.mark.slow
@MODELS
@pytest.mark.parametrize("load", [{"force": (0, 0, 1e-3)}, {"pressure": 1e-3}])
def test_a_patch_within_one_cell_has_its_own_force_and_moment(extensible, load):
    patch = AreaLoad({"box": [[2.51, 0.22], [2.55, 0.27]]}, **load)
    found = solve(beam(made_of(extensible, 0.01), area_loads=[patch]))
    (reaction,), force = found.reactions, 1e-3 * 0.04 * 0.05
    assert reaction["force"][2] == pytest.approx(-force, rel=1e-4)
    assert reaction["moment"][:2] == pytest.approx([0.255 * force, 2.53 * force], rel=1e-3)
    assert not said(found, "follow")


@MODELS
def test_line_loads_end_within_edges_and_cross_cells(extensible):
    loads = [
        EdgeLoad({"segment": [[4, 0.1], [4, 0.3]]}, force=(0, 0, 1e-4)),
        EdgeLoad({"segment": [[2.1, 0.1], [2.5, 0.4]], "interior": True}, force=(0, 0, 1e-4)),
    ]
    (reaction,) = solve(beam(made_of(extensible, 0.01), edge_loads=loads)).reactions
    assert reaction["force"][2] == pytest.approx(-0.7e-4, rel=1e-4)
    assert reaction["moment"][1] == pytest.approx((0.2 * 4 + 0.5 * 2.3) * 1e-4, rel=1e-4)


@MODELS
def test_a_moment_on_a_part_of_an_edge(extensible):
    load = EdgeLoad({"segment": [[4, 0.1], [4, 0.3]]}, moment=1e-3)
    (reaction,) = solve(beam(made_of(extensible, 0.01), edge_loads=[load])).reactions
    assert abs(reaction["moment"][1]) == pytest.approx(0.2e-3, rel=1e-3)


def test_a_disc_under_a_circle_of_pressure():
    load = AreaLoad({"circle": {"radius": 0.25}}, pressure=1e-3)
    plate = Plate(disc(1, 0.35, True), material=REAL, supports=[Clamp("rim")], area_loads=[load])
    found, force = solve(plate, probes=[(0, 0)]), 1e-3 * np.pi / 16
    assert found.reactions[0]["force"][2] == pytest.approx(-force, rel=1e-5)
    right = force / (16 * np.pi) * (1 - 3 / 64 + np.log(0.25) / 16)
    assert found.probes[0][2] == pytest.approx(right, rel=2e-3)


@pytest.mark.slow
@MODELS
def test_a_foundation_under_just_the_loaded_patch_lets_the_sheet_sink_evenly(extensible):
    on = [{"box": [[0.31, 0.13], [1.57, 0.77]]}, {"circle": {"centre": [3, 0.5], "radius": 0.1}}]
    data = {"foundations": [Foundation(on, stiffness=(50, 50, 50))], "supports": []}
    plate = beam(made_of(extensible, 0.01), area_loads=[AreaLoad(on, force=(0, 0, -1))], **data)
    found = solve(plate, probes=[(0, 0), (4, 1)])
    assert np.array(found.probes)[:, 2] == pytest.approx([-0.02] * 2, rel=1e-3)
    assert found.foundation_forces[0][2] == pytest.approx(1.26 * 0.64 + np.pi / 100, rel=1e-4)


def stepped(material, on, **options):
    """A cantilever that is eight times as stiff up to x = 1.37, and its tip's relative error."""
    region = Region(on, **{"thickness": 0.02} if material.extensible else {"bending_stiffness": 8})
    plate = beam(material, regions=[region], edge_loads=[EdgeLoad("right", force=(0, 0, 1e-4))])
    found = solve(plate, probes=[(4, 0.5)], **options)
    return found, abs(found.probes[0][2] / (1e-4 * (2.63**3 / 3 + (64 - 2.63**3) / 24)) - 1)


@pytest.mark.parametrize("on", [lambda x: x[0] < 1.37, {"box": [[-1, -1], [1.37, 2]]}])
def test_a_region_that_the_mesh_does_not_follow_warns_with_its_size(on):
    found, error = stepped(REAL, on)
    assert error > 2 * found.errors["displacement"]
    (warning,) = said(found, "does not follow the region")
    assert 4 < float(warning.split("by ")[1].split("%")[0]) < 7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("material", "on", "accuracy"),
    [
        (Material(), {"box": [[-1, -1], [1.37, 2]]}, 0.01),
        (REAL, lambda x: x[0] < 1.37, 0.005),
        (REAL, {"box": [[-1, -1], [1.37, 2]]}, 0.001),
    ],
)
def test_accuracy_refines_to_a_region(material, on, accuracy):
    found, error = stepped(material, on, accuracy=accuracy)
    assert error <= max(2 * found.errors["displacement"], 1e-4) and error <= accuracy
    assert found.converged and found.cells < 600 and not said(found, "follow")


def test_a_region_that_cannot_be_refined_to_is_counted_in_the_errors():
    found, error = stepped(REAL, {"box": [[-1, -1], [1.37, 2]]}, accuracy=0.005, max_cells=41)
    assert error < found.errors["displacement"] < 0.3
    assert said(found, "accuracy was not met")


@pytest.mark.slow
def test_a_clamp_that_ends_within_edges_is_that_of_a_mesh_with_nodes_there():
    def sag(sheet, **options):
        clamp = Clamp({"segment": [[0, 0.2], [0, 0.7]]})
        plate = Plate(sheet, material=REAL, supports=[clamp], force=(0, 0, 1e-4))
        return (found := solve(plate, probes=[(1, 1)], **options)).probes[0][2], found

    coarse = unstructured((0, 0), (1, 1), 20)
    assert said(sag(coarse)[1], "does not follow the clamp")
    right, follows = sag(rectangle((0, 0), (1, 1), cells=(3, 10)), accuracy=0.004)
    assert sag(coarse, accuracy=0.004)[0] == pytest.approx(right, rel=0.004)
    assert not said(follows, "follow")


def test_a_crease_says_how_much_of_its_line_has_no_edges():
    sheet = unstructured((0, 0), (2, 1), 150, lines=[[(1, 0), (1, 0.5)]])
    crease = Crease({"segment": [[1, 0], [1, 1]]}, stiffness=1)
    plate = Plate(sheet, material=REAL, supports=[Clamp("left")], creases=[crease])
    assert said(solve(plate), "50.0% of its line runs through cells")


def rolled(turns, cells, **options):
    """An isometric strip of length 10, whose end comes back to the clamp after whole turns."""
    material = Material(curvature=[[np.pi * turns / 5, 0], [0, 0]])
    sheet = rectangle((0, 0), (10, 1), cells=cells)
    return solve(Plate(sheet, material=material, supports=[Clamp("left")]), **options)


@pytest.mark.slow
def test_a_roll_says_that_its_end_is_in_doubt():
    found = rolled(2, (40, 2), probes=[(10, 0.5)])
    miss = np.linalg.norm(np.subtract(found.probes[0], (0, 0.5, 0))) * np.pi * 2 / 5
    (warning,) = said(found, "roll's radius")
    assert miss == pytest.approx(float(warning.split("by ")[2].split("%")[0]) / 100, rel=0.5)


@pytest.mark.slow
def test_accuracy_holds_an_isometrys_displacement_too():
    found = rolled(1, (20, 2), probes=[(10, 0.5)], accuracy=0.02)
    miss = np.linalg.norm(np.subtract(found.probes[0], (0, 0.5, 0))) / 10
    assert miss <= found.errors["displacement"] <= 0.02
    assert found.errors["reactions"] <= 0.02 and not found.warnings


@pytest.mark.slow
def test_a_fixed_penalty_is_refined_for_its_displacement_once_its_energy_is_met():
    sheet, curl = rectangle((0, 0), (4, 1), cells=(8, 2)), EdgeLoad("right", moment=1.5)
    plate = Plate(sheet, supports=[Clamp("left")], edge_loads=[curl], force=(0, 0, 0.05))
    found = solve(plate, accuracy=0.05, penalty=(1e4, 100), probes=[(1, 0.5)])
    assert found.errors["displacement"] <= 0.05 and not said(found, "accuracy was not met")


def test_an_accuracy_that_cannot_be_judged_is_not_claimed(monkeypatch):
    def finds_nothing(level, *_):
        level.open(level.starting())
        raise SolverError("a made-up failure")

    monkeypatch.setattr(comparison, "_solve_beside", finds_nothing)
    found = solve(beam(Material(), 300, force=(0, 0, 1e-3)), accuracy=0.05)
    assert found.errors["displacement"] is None
    assert said(found, "no estimate of the error in the displacement or the reactions")


@pytest.mark.parametrize(
    ("box", "missed"),
    [
        ([[0.99, 0.2], [1.01, 0.9]], ["ove"]),
        ([[0.7, -0.3], [1.3, 1.3]], []),
        ([[0.99, -0.05], [1.01, 0.7]], []),
    ],
)
def test_a_box_that_ends_well_within_an_edge_of_its_line_says_so(box, missed):
    load = EdgeLoad({"box": box}, force=(0, 0, 1e-4))
    sheet = rectangle((0, 0), (1, 1), cells=(3, 3))
    found = said(
        solve(Plate(sheet, supports=[Clamp("left")], material=REAL, edge_loads=[load])), "box"
    )
    assert [each.split("holds ")[1][:3] for each in found] == missed
    assert all(each.startswith(f"The edge load on {{ box = {box} }}") for each in found)


def test_a_circle_that_picks_the_sides_of_a_square_says_so():
    ring = {"circle": {"centre": [0.5, 0.5], "radius": 2**0.5 / 6}, "interior": True}
    sheet, load = rectangle((0, 0), (1, 1), cells=(3, 3)), EdgeLoad(ring, force=(0, 0, 1e-4))
    found = solve(Plate(sheet, supports=[Clamp("left")], material=REAL, edge_loads=[load]))
    assert said(found, "of its radius from it")


@pytest.mark.slow
def test_a_round_region_within_one_cell_has_no_singular_points():
    thin = Region({"circle": {"centre": [0.4, 0.45], "radius": 0.03}}, thickness=0.005)
    sheet = rectangle((0, 0), (1, 1), cells=(7, 7))
    plate = Plate(sheet, supports=[Clamp("boundary")], material=REAL, regions=[thin], pressure=1e-3)
    assert not said(solve(plate, accuracy=0.01), "singular")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["spring", "pin", "clamp"])
def test_a_support_that_covers_no_whole_edge_is_that_of_a_mesh_with_nodes_there(kind):
    on = {"segment": [[1, 0.3], [1, 0.7]]}
    more = {"supports": [Clamp("left"), (Pin if kind == "pin" else Clamp)(on)]}
    if kind == "spring":
        more = {"supports": [Clamp("left")], "springs": [Spring(on, stiffness=(0, 0, 30))]}

    def solved(cells):
        sheet = rectangle((0, 0), (1, 1), cells=(2, cells))
        return solve(Plate(sheet, material=REAL, force=(0, 0, 1e-3), **more), accuracy=0.02)

    found, right = solved(2), solved(10)
    assert found.energy == pytest.approx(right.energy, rel=0.03)
    assert found.converged and not said(found, "accuracy was not met")
