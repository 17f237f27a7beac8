"""Rigid parts, ties, totals, masses and imperfections, against exact answers."""

from dataclasses import replace

import numpy as np
import pytest
from plates import MODELS, Snapshots, made_of
from scipy.spatial.transform import Rotation as Turn
from sheets import pieces, unstructured

from dolfinx_isometry import (
    AreaLoad,
    Clamp,
    Crease,
    EdgeLoad,
    Imperfection,
    InputError,
    Layer,
    Mass,
    Material,
    Pin,
    Plane,
    Plate,
    RigidPart,
    Rotation,
    Symmetry,
    Tie,
    rectangle,
    solve,
)
from dolfinx_isometry.driver.level import Level
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.driver.task import Task
from dolfinx_isometry.io.case.reader import read_case
from dolfinx_isometry.parallel import dot
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock

pytestmark = [pytest.mark.mpi, pytest.mark.slow]
REAL, WIDTH = made_of(True, 0.01), 0.25
LEFT, RIGHT = {"x": 0}, {"x": 1}


def strip(**data):
    sheet = unstructured((0, 0), (1, WIDTH), 40)
    return Plate(sheet, **{"material": REAL, "supports": [Clamp("left")], **data})


def test_a_rigid_end_is_a_lever():
    end = RigidPart("right", centre=(1.5, WIDTH / 2, 0), force=(0, 0, 1e-5))
    solution = solve(strip(rigid_parts=[end]))
    moved = solution.rigid_bodies[0]["displacement"][2]
    assert moved == pytest.approx(1e-5 * (1.5**3 - 0.5**3) / (3 * WIDTH), rel=1e-5)
    assert solution.reactions[0]["moment"][1] == pytest.approx(1.5e-5, rel=1e-5)


def test_rigid_cells_are_the_same_lever_and_have_no_stress():
    end = RigidPart({"box": [[1, -1], [2, 1]]}, centre=(1.5, WIDTH / 2, 0), force=(0, 0, 1e-5))
    sheet = rectangle((0, 0), (1.5, WIDTH), cells=(6, 1))
    solution = solve(replace(strip(rigid_parts=[end]), sheet=sheet), probes=[(1.3, 0.1)])
    moved = solution.rigid_bodies[0]["displacement"][2]
    assert moved == pytest.approx(1e-5 * (1.5**3 - 0.5**3) / (3 * WIDTH), rel=1e-5)
    assert solution.probe_stresses == [0]


@pytest.mark.parametrize("hold_rotation", ["xz", ""])
def test_a_moment_on_a_rigid_end_rolls_an_arc_past_a_full_turn(hold_rotation):
    angle = np.radians(400)
    end = RigidPart("right", moment=(0, -angle * WIDTH, 0), hold_rotation=hold_rotation)
    solution = solve(strip(rigid_parts=[end]), accuracy=0.002)
    body = solution.rigid_bodies[0]
    assert solution.converged and body["rotation"] == pytest.approx([0, -400, 0], abs=0.8)
    tip = [np.sin(angle) / angle - 1, 0, (1 - np.cos(angle)) / angle]
    assert body["displacement"] == pytest.approx(tip, abs=2e-3 * np.linalg.norm(tip))


@pytest.mark.parametrize(
    "added",
    [
        {"rigid_parts": [RigidPart("right", mass=0.2)]},
        {"masses": [Mass(on="right", mass=0.2)]},
    ],
)
def test_a_mass_at_the_tip_of_a_weightless_strip(added):
    solution = solve(strip(**added), vibration=1)
    assert 2 * np.pi * solution.frequencies[0] == pytest.approx((3 * WIDTH / 0.2) ** 0.5, rel=1e-5)
    assert solution.effective_masses[0] == pytest.approx([0, 0, 0.2], abs=1e-6)
    sagged = solve(strip(gravity=(0, 0, -1e-4), **added), probes=[(1, 0.1)])
    assert sagged.probes[0][2] == pytest.approx(-2e-5 / (3 * WIDTH), rel=1e-5)


def test_a_cantilevers_modes_have_their_textbook_effective_masses():
    solution = solve(strip(material=made_of(True, 0.01, density=400)), vibration=3)
    assert [each[2] for each in solution.effective_masses] == pytest.approx(
        [0.6131, 0.1883, 0], abs=2e-4
    )


def test_a_rigid_part_that_is_held_in_every_way_is_a_clamp():
    motion = {"displacement": (-0.3, 0.02, 0.1), "rotation": Rotation((1, 2, 0), 50)}
    common = {"material": made_of(True, 0.01, poisson_ratio=0.3), "force": (0, 0, 20)}
    clamped = solve(strip(supports=[Clamp("left"), Clamp("right", **motion)], **common))
    end = RigidPart("right", hold="xyz", hold_rotation="xyz", **motion)
    held = solve(strip(rigid_parts=[end], **common))
    assert held.energy == pytest.approx(clamped.energy, rel=1e-7)
    for key in ("force", "moment", "displacement"):
        assert held.rigid_bodies[0][key] == pytest.approx(clamped.reactions[1][key], rel=1e-4)


def test_turning_the_whole_problem_changes_nothing():
    def solved(turn):
        shift = np.array([0.4, 0, 0.02])
        sheet = pieces((0.5, 20, turn.apply), (0.6, 30, lambda p: turn.apply(p + shift)))
        start, middle, end = (
            {"segment": turn.apply([[x, 0, z], [x, WIDTH, z]]).tolist()}
            for x, z in ((0, 0), (0.4, 0.02), (1, 0.02))
        )
        loads = {"force": (0.1, 0.3, 0.4), "moment": (0.1, 0, 0.05), "centre": (1.1, 0.1, 0.1)}
        part = RigidPart(end, **{name: turn.apply(each) for name, each in loads.items()})
        plate = Plate(
            sheet, material=REAL, supports=[Clamp(start)], rigid_parts=[part], ties=[Tie(middle)]
        )
        found = solve(plate, tolerance=1e-6)
        assert found.converged
        assert turn.inv().apply(found.tie_forces[0]) == pytest.approx([-0.1, -0.3, -0.4], abs=1e-5)
        return turn.inv().apply(
            [found.rigid_bodies[0][key] for key in ("displacement", "rotation")]
        )

    assert solved(Turn.from_rotvec([0.3, -1.1, 0.7])) == pytest.approx(
        solved(Turn.identity()), rel=1e-4
    )


def test_the_joints_gradient_and_matrix_are_the_energys_derivatives():
    sheet = pieces((0.5, 12, lambda p: p), (0.6, 16, lambda p: p + [0.4, 0, 0.03]))
    end = RigidPart(RIGHT, centre=(1.2, 0, 0.1), hold="y", force=(0.2, 0, 0.5))
    ties = [Tie({"x": 0.5}), Tie(at=(0.45, 0.1, 0), radius=0.04)]
    supports = [Clamp(LEFT), Pin(at=(1, 0.2, 0.03), hold="x", displacement=(-0.1, 0, 0))]
    plate = Plate(
        sheet, material=made_of(True, 0.05), supports=supports, rigid_parts=[end], ties=ties
    )
    with Level(Task.of(plate, Options(tolerance=1e-8), 28, Clock()), sheet) as level:
        model = level.open(level.starting()).model
        iterate = model.with_true_stress(level.converge(1.0).iterate)
        model.factorise(iterate, 0.0)
        # A soft direction, in which the geometric stiffness counts.
        way = model.solve(np.random.default_rng(0).normal(size=len(iterate.gradient)))
        way *= 1e-5 / model.turns(iterate, way)
        ends = [model.evaluate(model._retracted(iterate.state, side * way)) for side in (1, -1)]
        second = dot(model.comm, way, ends[0].gradient - ends[1].gradient) / 2
        assert dot(model.comm, way, model.factor.multiply(way)) == pytest.approx(second, rel=1e-3)
        away = model.evaluate(model._retracted(iterate.state, 1000 * way))
        ends = [model.evaluate(model._retracted(away.state, side * way)) for side in (1, -1)]
        first = (ends[0].energy - ends[1].energy) / 2
        assert dot(model.comm, way, away.gradient) == pytest.approx(first, rel=1e-5)


def test_supports_that_touch_a_rigid_part_hold_it():
    """Half of a strip in a mirror, and a pin under its rigid end, give a propped cantilever."""
    end = RigidPart("right", centre=(1.5, 0, 0), force=(0, 0, 1e-4))
    supports = [Clamp("left"), Pin(at=(1, 0.1), hold="z"), Symmetry("bottom")]
    solution = solve(strip(supports=supports, rigid_parts=[end]))
    forces = [each["force"][2] for each in solution.reactions]
    assert forces == pytest.approx([0.75e-4, -1.75e-4, 0], abs=1e-9)
    assert solution.rigid_bodies[0]["displacement"][2] == pytest.approx(
        0.25e-4 / (4 * WIDTH), rel=1e-4
    )


def test_a_column_with_a_rigid_tip_buckles_at_its_textbook_load_by_modes_and_by_arc_length():
    # With a rigid extension e, kL tan(kL) = L/e, whose first root for e = L is 0.86033.
    plate = strip(rigid_parts=[RigidPart("right", centre=(2, WIDTH / 2, 0), force=(-WIDTH, 0, 0))])
    assert solve(plate, steps=[0], buckling=1).buckling_factors == pytest.approx(
        [0.86033**2], rel=1e-4
    )
    path = solve(plate, path="arc-length")
    assert path.converged and path.critical_points[0]["t"] == pytest.approx(0.86033**2, rel=2e-3)


def test_a_rigid_end_comes_to_rest_on_a_floor():
    end = RigidPart("right", force=(0, 0, -0.1), hold_rotation="xz")
    solution = solve(strip(rigid_parts=[end], obstacles=[Plane((0, 0, -0.01), (0, 0, 1))]))
    assert solution.converged and solution.rigid_bodies[0]["displacement"][2] == pytest.approx(
        -0.01, rel=1e-3
    )
    assert solution.obstacle_forces[0][2] + solution.reactions[0]["force"][2] == pytest.approx(
        0.1, rel=1e-3
    )


@pytest.mark.parametrize("gap", [0.0, 0.02])
def test_strips_that_are_tied_end_to_end_bend_as_one(gap):
    sheet = pieces((0.5, 60, lambda p: p), (0.5, 22, lambda p: p + [0.5 + gap, 0, 0]))
    on = {"segment": [[0.5, 0], [0.5, WIDTH]], "normal": [1, 0]}
    plate = Plate(sheet, material=REAL, supports=[Clamp(LEFT)], ties=[Tie(on)])
    moment = EdgeLoad({"x": 1 + gap}, total_moment=(0, -np.pi * WIDTH, 0))
    solution = solve(replace(plate, edge_loads=[moment]), probes=[(1 + gap, 0.1)])
    assert solution.converged and not solution.intersects
    assert solution.probes[0] == pytest.approx([0, 0.1, 2 / np.pi + gap], abs=5e-4)


def test_a_restart_with_joints_ends_at_the_same_answer():
    sheet = pieces((0.5, 20, lambda p: p), (0.5, 30, lambda p: p + [0.51, 0, 0]))
    end = RigidPart({"x": 1.01}, moment=(0.1, -1, 0))
    plate = Plate(
        sheet, material=REAL, supports=[Clamp(LEFT)], ties=[Tie({"x": 0.51})], rigid_parts=[end]
    )
    snapshots = Snapshots()
    whole = solve(plate, observers=[snapshots], steps=2)
    again = run(plate, Options(steps=2), resume=snapshots.taken[-4])
    assert again.energy == pytest.approx(whole.energy, rel=1e-6)
    assert again.rigid_bodies[0]["rotation"] == pytest.approx(
        whole.rigid_bodies[0]["rotation"], rel=1e-3
    )


def test_spot_welds_carry_a_lap_joints_force_and_moment():
    sheet = pieces((0.6, 40, lambda p: p), (0.6, 50, lambda p: p + [0.4, 0, 0.01]))
    welds = [Tie(at=[(x, 0.06, 0), (x, 0.19, 0)], radius=0.04) for x in (0.45, 0.55)]
    load = EdgeLoad(RIGHT, total_force=(0, 0, 1e-4))
    plate = Plate(sheet, material=REAL, supports=[Clamp(LEFT)], ties=welds, edge_loads=[load])
    solution = solve(plate, probes=[(1, 0.125, 0.01)])
    assert np.sum(solution.tie_forces, axis=0) == pytest.approx([0, 0, 1e-4], abs=1e-9)
    # Between a strip with no overlap, and one whose overlap is rigid.
    assert 1 - (0.6**3 - 0.4**3) < (solution.probes[0][2] - 0.01) * 3 * WIDTH / 1e-4 < 1


def test_a_tie_that_finds_nothing_near_is_refused_with_the_distance():
    sheet = pieces((0.5, 20, lambda p: p), (0.5, 20, lambda p: p + [0.8, 0, 0]))
    with pytest.raises(
        InputError, match=r"tie 0 finds nothing within its reach of 0.1: .* is 0.3 from"
    ):
        solve(Plate(sheet, material=REAL, supports=[Clamp(LEFT)], ties=[Tie({"x": 0.8})]))


@MODELS
def test_totals_and_masses_come_back_as_reactions(extensible):
    force, moment = np.array([1, 2, 3]) * 1e-6, np.array([2, -1, 1]) * 1e-6
    patch = {"box": [[0.33, 0.05], [0.57, 0.15]]}
    totals = {"total_force": force, "total_moment": moment}
    for loads, centroid in (
        ({"edge_loads": [EdgeLoad("right", **totals)]}, [1, 0, 0]),
        ({"area_loads": [AreaLoad(patch, **totals)]}, [0.45, -0.025, 0]),
    ):
        held = solve(strip(material=made_of(extensible, 0.01), **loads)).reactions[0]
        assert held["force"] == pytest.approx(-force, rel=1e-3)
        assert held["moment"] == pytest.approx(-moment - np.cross(centroid, force), abs=2e-9)
    masses = [Mass(at=[(1, 0.1), (0.5, 0.2)], mass=1), Mass(on=patch, mass=3)]
    held = solve(
        strip(material=made_of(extensible, 0.01), masses=masses, gravity=(0, 0, -1e-6))
    ).reactions[0]
    assert (held["force"][2], held["moment"][1]) == pytest.approx((5e-6, -2.85e-6), rel=1e-3)


@pytest.mark.parametrize("given", [{"shape": "sin(pi * x) * sin(pi * y)"}, {"mode": 1}])
def test_an_imperfect_plate_deflects_by_southwells_factor(given):
    load = 0.6 * 4 * np.pi**2
    plate = Plate(
        unstructured((0, 0), (1, 1), 24),
        material=made_of(True, 0.01, poisson_ratio=0.3),
        supports=[Pin("boundary", hold="z"), Pin("left", hold="x"), Pin(at=(0, 0), hold="y")],
        edge_loads=[EdgeLoad("right", total_force=(-load, 0, 0))],
        imperfection=Imperfection(amplitude=1e-5, **given),
    )
    snapshots, options = Snapshots(), {"accuracy": 2e-4, "probes": [(0.5, 0.5)]}
    solution = solve(plate, observers=[snapshots], **options)
    assert len(solution.refinements) > 1
    assert solution.probes[0][2] == pytest.approx(1e-5 * 0.6 / 0.4, rel=2e-3)
    again = run(plate, Options(**options), resume=snapshots.taken[-1])
    assert again.probes[0][2] == pytest.approx(solution.probes[0][2], rel=1e-4)


def test_the_tsai_wu_index_is_sought_inside_the_cells():
    ply = Layer(
        thickness=0.01,
        youngs_modulus=(1.2e7, 1e6),
        poisson_ratio=0,
        shear_modulus=5e5,
        strength=(90, 50, 4, 20, 7),
    )
    load = EdgeLoad("right", force=(0, 0, 1e-3))
    plate = strip(material=Material(layers=[ply], extensible=True), edge_loads=[load])
    solution = solve(plate, probes=[(0.5, 0.1)])
    # The stress is 60 at the clamp, and the face in compression is the weaker.
    assert solution.max_tsai_wu == pytest.approx(
        60 * (1 / 50 - 1 / 90) + 60**2 / (90 * 50), rel=1e-4
    )
    assert solution.max_tsai_wu_at[0] == pytest.approx(0)
    faces = solution.probe_layer_stress_components[0][0]
    assert np.array(faces) == pytest.approx(np.array([[30, 0, 0], [-30, 0, 0]]), abs=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RigidPart("right", hold_rotation="x"), "two axes or all three"),
        (lambda: RigidPart("right", displacement=(1, 0, 0)), "would do nothing"),
        (lambda: Tie(at=(0, 0)), "both at and radius"),
        (lambda: Imperfection(amplitude=1), "a mode or a shape"),
        (lambda: strip(material=Material(), ties=[Tie("left")]), "a tie needs an extensible"),
        (
            lambda: solve(strip(rigid_parts=[RigidPart("left")])),
            "the clamp on 'left' is on rigid part 0",
        ),
        (lambda: solve(strip(rigid_parts=[RigidPart("right"), RigidPart("top")])), "share nodes"),
        (
            lambda: solve(strip(supports=[], rigid_parts=[RigidPart("right", force=(0, 0, 1))])),
            "nothing holds",
        ),
        (
            lambda: solve(strip(imperfection=Imperfection(mode=1, amplitude=1))),
            "needs buckling mode 1",
        ),
    ],
)
def test_bad_joints_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_rib_that_is_tied_on_is_the_rib_with_shared_nodes(shared_files):
    path = shared_files / "posed" / "joint_tie" / "case.toml"
    case = read_case(path, ["tie.0.on={ z = 1 }", "tie.0.to=skin"])
    solution = run(case.plate, case.options)
    assert solution.probes[0][2] == pytest.approx(-4.08e-4, rel=0.02) and not solution.warnings


@pytest.mark.parametrize(
    ("wall", "box"), [("left", [[1, -1], [3, 2]]), ("right", [[-1, -1], [1, 2]])]
)
def test_a_rigid_flap_turns_on_a_crease_on_either_side(wall, box):
    plate = Plate(
        unstructured((0, 0), (2, 1), 16, lines=[[[1, 0], [1, 1]]]),
        material=made_of(True, 0.01),
        supports=[Clamp(wall)],
        creases=[Crease({"x": 1}, stiffness=0.1)],
        rigid_parts=[RigidPart({"box": box}, moment=(0, 1e-3, 0))],
    )
    turn = np.radians(solve(plate).rigid_bodies[0]["rotation"][1])
    assert turn == pytest.approx(1e-3 / 0.1 + 1e-3, rel=1e-5)


def test_a_rigid_end_moves_with_an_imperfection():
    """At half of Euler's load, a cantilever in the shape of its mode deflects as far again."""
    end = RigidPart("right", force=(-(np.pi**2) / 8 * WIDTH, 0, 0))
    bent = Imperfection(shape="1 - cos(pi * x / 2)", amplitude=1e-3)
    solution = solve(strip(rigid_parts=[end], imperfection=bent))
    assert solution.rigid_bodies[0]["displacement"][2] == pytest.approx(1e-3, rel=5e-3)
