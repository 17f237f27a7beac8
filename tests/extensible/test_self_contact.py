"""Self-contact and friction, against the elastica, beam theory and Coulomb's law."""

from dataclasses import replace

import pytest
import touching
from plates import Snapshots, made_of
from pytest import approx
from sheets import unstructured

from dolfinx_isometry import (
    Clamp,
    EdgeLoad,
    InputError,
    Material,
    Plate,
    RigidPart,
    Symmetry,
    Tie,
    rectangle,
    solve,
)
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.plate.options import Options

pytestmark = pytest.mark.slow
pytest.importorskip("ipctk")
TIP = {"segment": [[0.5, 0, 0.01], [0.5, 0.5, 0.01]]}


def solved(plate, **options):
    solution = solve(plate, **options)
    assert solution.converged and not solution.intersects
    return solution


def test_a_pinched_strip_is_the_elastica():
    solution = solve(touching.pinched(), accuracy=0.01, max_cells=900)
    assert solution.energy / 0.25 == approx(19.7334, rel=0.01)
    assert solution.bounds[1][2] == approx(1.67595, rel=0.01)
    assert solution.self_contact_force / 0.25 == approx(68.967, rel=0.01)


def test_a_flap_rests_on_the_layer_that_it_would_pass_through():
    solution = solved(touching.flap(cells=24))
    assert solution.reactions[0]["force"][2] == approx(0.5, rel=1e-3)
    assert 0 < solution.self_contact_force < 0.5
    assert any("mid-surface" in note for note in solution.notes)
    crossed = solve(touching.flap(False, cells=24))
    assert crossed.intersects
    assert any("self = true in [contact]" in each for each in crossed.warnings)


@pytest.mark.mpi
def test_stacked_leaves_share_a_rigid_tips_force_and_a_restart_agrees():
    tip = RigidPart({"segment": [[0.5, 0, 0.012], [0.5, 0.5, 0.012]]}, force=(0, 0, -0.2))
    plate, snapshots = replace(touching.stack(0, 0.012), rigid_parts=[tip]), Snapshots()
    solution = solved(plate, steps=2, observers=[snapshots])
    share = touching.share_of_the_stack(0.2, 0.012)
    assert solution.reactions[0]["force"][2] == approx(share, rel=0.03)
    assert solution.self_contact_force == approx(share, rel=0.03)
    again = run(plate, Options(steps=2), resume=snapshots.taken[-4])
    assert again.self_contact_force == approx(solution.self_contact_force, rel=1e-3)


def test_tied_faces_may_touch_at_rest():
    plate = replace(touching.stack(0.2), ties=[Tie(TIP)])
    assert solved(plate).energy == approx(
        solve(replace(plate, self_contact=False)).energy, rel=0.02
    )


def test_a_cuts_lips_may_touch_at_rest():
    sheet = rectangle((0, 0), (1, 0.5), cuts={"slit": [[(0.5, 0.25), (1, 0.25)]]}, size=0.2)
    load = EdgeLoad("top", force=(0, 0, 1))
    plate = Plate(sheet, material=made_of(True, 0.01), supports=[Clamp("left")], edge_loads=[load])
    assert solved(replace(plate, self_contact=True)).energy == approx(solve(plate).energy, rel=1e-4)


def test_faces_touch_at_a_thickness_that_varies():
    tapered = Material.elastic(
        youngs_modulus=1.2e7, poisson_ratio=0, thickness="0.01 * (1.5 - x)", extensible=True
    )
    solution = solved(
        touching.stack(0.5, 0.02, material=tapered), probes=[(0.5, 0.25, 0), (0.5, 0.25, 0.02)]
    )
    lower, upper = solution.probes
    assert upper[2] - lower[2] == approx(0.01, rel=0.05)  # The thinnest part has 0.005.


def test_nothing_changes_where_nothing_touches_and_a_mirror_is_noted():
    sheet, supports = unstructured((0, 0), (1, 0.5), 24), [Clamp("left"), Symmetry("top")]
    plate = Plate(sheet, material=made_of(True, 0.01), supports=supports, force=(0, 0, 5))
    solution = solved(replace(plate, self_contact=True))
    assert solution.energy == approx(solve(plate).energy, rel=1e-9)
    assert solution.self_contact_force == 0
    assert any("its own image" in note for note in solution.notes)


@pytest.mark.mpi
def test_surfaces_that_cross_at_rest_are_refused_with_the_place():
    sheet = touching.two_leaves(lambda points: points[:, [0, 2, 1]] + [0.3, 0.21, -0.13])
    plate = Plate(
        sheet, material=made_of(True, 0.01), supports=[Clamp({"x": 0})], self_contact=True
    )
    with pytest.raises(InputError, match=r"through itself at rest, at \(0.3\d*, 0.21, "):
        solve(plate)


def test_an_isometric_sheet_is_refused_by_name():
    with pytest.raises(InputError, match="self.contact.*extensible"):
        solve(Plate(unstructured((0, 0), (1, 1), 8), supports=[Clamp("left")], self_contact=True))


def test_a_dragged_sheet_resists_with_mu_times_its_weight_both_ways():
    solution = solved(touching.dragged(True), steps=[0.6, 1])
    forces = [step["reactions"][0]["force"][0] for step in solution.steps]
    assert forces == approx([0.3, -0.3], rel=0.01)


def test_a_slope_holds_a_sheet_only_below_the_angle_of_friction():
    assert solved(touching.on_a_slope(0.95)).bounds[1][0] == approx(1, abs=1e-4)
    steeper = solve(touching.on_a_slope(1.05))
    assert not steeper.converged and "slide" in steeper.reason


def test_leaves_rub_with_mu_times_their_load():
    solution = solved(touching.stack(0.2, 0.012, self_friction=0.3))
    share = touching.share_of_the_stack(0.2, 0.012)
    assert solution.self_friction_force == approx(0.3 * share, rel=0.03)
