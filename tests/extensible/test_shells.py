"""Sheets that are curved or folded at rest, against membrane theory, beams and published tables."""

import numpy as np
import pytest
import standard_shells as shells
from meshed import ball, extruded, tube
from scipy.spatial.transform import Rotation as Turn
from standard_shells import elastic

from dolfinx_isometry import (
    Clamp,
    Crease,
    EdgeLoad,
    InputError,
    Material,
    Pin,
    Plane,
    Plate,
    PointLoad,
    Rotation,
    Symmetry,
    cylinder,
    load,
    solve,
    sphere,
)
from dolfinx_isometry.sheet import from_arrays

pytestmark = [pytest.mark.mpi, pytest.mark.slow]
pytest.importorskip("gmsh")
TURN, SHIFT = Turn.from_rotvec([0.7, -1.9, 0.4]).as_matrix(), np.array([3.0, -8, 5])


def moves(found):
    return np.array(found.steps[-1]["probe_displacements"])


def patch(surface, turn=np.eye(3), shift=0.0, reverse=False, count=3):  # noqa: B008
    """Second-order cells of a map from the unit square, with the edge u = 0 named "root"."""
    from mpi4py import MPI

    u, v = np.mgrid[: 2 * count + 1, : 2 * count + 1].reshape(2, -1) / (2 * count)
    points = np.column_stack(surface(u, v)) @ turn.T + shift
    grid = np.arange(len(u)).reshape(2 * count + 1, -1)
    a, b, c, d = (
        each.ravel()
        for each in (grid[:-2:2, :-2:2], grid[2::2, :-2:2], grid[2::2, 2::2], grid[:-2:2, 2::2])
    )
    cells = np.vstack([np.c_[a, b, c], np.c_[a, c, d]])
    if reverse:
        cells[1::2] = cells[1::2, ::-1]
    ends = cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    lines = {"root": grid[0, ::2], "tip": grid[-1, ::2], "side": grid[::2, 0]}
    groups = {name: np.c_[line[:-1], line[1:]] for name, line in lines.items()}
    middles = np.c_[ends, ends.sum(axis=1) // 2]
    return from_arrays(MPI.COMM_WORLD, points, cells, groups, midpoints=middles)


def gutter(u, v):
    return 2 * u, np.sin(0.6 * v), np.cos(0.6 * v)


@pytest.mark.parametrize(
    ("case", "within"),
    [(shells.roof, 0.005), (shells.bracket, 1e-4), (shells.hemisphere, 0.02)],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_published_shells(case, within):
    found, pairs = shells.measured(case, 0.005)
    assert found.converged and found.stable
    assert [own for own, _ in pairs] == pytest.approx([known for _, known in pairs], rel=within)


def test_cells_under_a_heavy_point_load_stay_too_large_for_a_spike():
    plate, probes = shells.pull_out()
    found = solve(plate, stress_accuracy=0.02, max_cells=260)
    corners = found._cells["rest_nodes"][:, :3]
    touching = corners[(np.linalg.norm(corners - probes[0][0], axis=2) < 1e-9).any(axis=1)]
    sizes = np.linalg.norm(touching - np.roll(touching, 1, axis=1), axis=2).max(axis=1)
    assert found.cells > 100 and (sizes > 1.5 * 0.094).all()


def test_an_unloaded_shell_has_no_energy_and_no_stress():
    sheet = sphere(1, latitude=(0, 60), size=0.45)
    found = solve(Plate(sheet, material=elastic(1e9, 0.3, 0.01), supports=[Clamp("bottom")]))
    assert found.converged and abs(found.energy) < 1e-15 and found.max_stress < 1e-4
    assert not found.warnings
    radii = found.field("principal_curvatures").x.array
    assert radii == pytest.approx(-np.ones_like(radii), rel=0.02)


def test_a_closed_sphere_under_pressure_has_its_membrane_stress():
    plate = Plate(ball(1, 0.3), material=elastic(2e11, 0.3, 1e-3), pressure=1e3)
    found = solve(plate, probes=[(0.6, 0, 0.8), (-0.6, 0, -0.8)])
    assert found.converged and found.errors["stress"] > found.max_stress / 5e5 - 1
    assert [found.max_stress, *found.probe_stresses] == pytest.approx([5e5] * 3, rel=0.005)


def test_a_tube_under_pressure_has_its_hoop_stress():
    plate = Plate(tube(1, 0.5, 360, 0.25), material=elastic(2e11, 0.3, 1e-3), pressure=1e3)
    found = solve(plate, accuracy=0.005, probes=[(0.6, 0.4, 0.8), (-0.6, 0.4, -0.8)])
    assert found.converged
    assert [found.max_stress, *found.probe_stresses] == pytest.approx([1e6] * 3, rel=0.005)
    assert np.linalg.norm(np.diff(moves(found), axis=0)) == pytest.approx(1e-5, rel=0.005)


def test_a_tube_that_swells_does_not_bend():
    # Counting the change of II as bending would tilt the hoop stress by ±2.7%, the wrong way.
    material = Material.elastic(
        youngs_modulus=2e11, poisson_ratio=0.3, thickness=0.05, extensible=True, axis=(0, 1, 0)
    )
    found = solve(Plate(tube(1, 0.5, 360, 0.25), material=material, pressure=5e4))
    for face in ("bottom", "top"):
        stresses = found._cells[f"layer_1_stress_{face}"]
        assert np.abs(stresses - np.diag([0, 1e6])).max(initial=0) < 3e3


def test_a_free_shell_that_is_warmed_has_no_stress():
    material = Material.elastic(
        youngs_modulus=2e11, poisson_ratio=0.3, thickness=0.05, extensible=True, expansion=1e-5
    )
    found = solve(Plate(ball(1, 0.5), material=material, temperature=10), tolerance=1e-8)
    assert found.converged and found.max_stress < 1e-4 * 2e11 * 1e-4


@pytest.mark.parametrize("reverse", [False, True])
def test_turning_a_problem_or_reversing_its_cells_changes_nothing(reverse):
    def solved(turn, shift, reverse):
        tip = turn @ np.array(gutter(1.0, 1.0)) + shift
        material = Material.elastic(
            youngs_modulus=1e6, poisson_ratio=0.3, thickness=0.02, extensible=True,
            curvature=[[0.1, 0.05], [0.05, 0]], axis=turn[:, 0],
        )  # fmt: skip
        plate = Plate(
            patch(gutter, turn, shift, reverse),
            material=material,
            supports=[Clamp("root", rotation=Rotation(turn[:, 1], 10)), Symmetry("side")],
            pressure=0.2,
            edge_loads=[EdgeLoad("tip", moment=0.05)],
            point_loads=[PointLoad(tip, force=turn @ [0, 0.05, 0.1])],
        )
        found = solve(plate, probes=[tip], tolerance=1e-6)
        assert found.converged
        vectors = [moves(found)[0], *(each["force"] for each in found.reactions)]
        return [found.max_stress, found.energy, *np.ravel(np.array(vectors) @ turn)]

    moved = solved(np.eye(3), 0.0, True) if reverse else solved(TURN, SHIFT, False)
    assert moved == pytest.approx(solved(np.eye(3), 0.0, False), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("extensible", [False, True])
def test_a_flat_sheet_in_any_plane_is_the_level_one(extensible):
    def solved(turn, shift):
        material = Material(curvature=[[0.3, 0.1], [0.1, 0]], axis=turn[:, 0], **thick)
        plate = Plate(
            patch(lambda u, v: (2 * u, v, 0 * u), turn, shift),
            material=material,
            supports=[Clamp("root")],
            force=turn @ [0, 0, 0.1],
        )
        found = solve(plate, probes=[turn @ [2, 1, 0] + shift], tolerance=1e-6, **penalty)
        return [found.energy, *moves(found)[0] @ turn, *found.reactions[0]["moment"] @ turn]

    thick = {"thickness": 0.02, "extensible": True} if extensible else {}
    penalty = {} if extensible else {"penalty": [100, 100]}
    assert solved(TURN, SHIFT) == pytest.approx(solved(np.eye(3), 0.0), rel=1e-4, abs=1e-6)


def test_a_curved_sheet_cannot_be_an_isometry():
    with pytest.raises(InputError, match="curved or folded.*extensible = true"):
        solve(Plate(cylinder(1, 1, degrees=(0, 30)), supports=[Clamp("left")]))


def test_a_fold_at_rest_may_be_a_crease():
    sheet = extruded([((0, 0), (1, 0)), ((1, 0), (1, 1))], 1, 0.6)
    fold = {"segment": [[1, 0, 0], [1, 1, 0]]}
    common = {"material": elastic(12e6, 0, 0.01), "supports": [Clamp({"x": 0})]}
    pushed = Plate(
        sheet,
        creases=[Crease(fold, stiffness=2)],
        edge_loads=[EdgeLoad({"z": 1}, force=(1e-5, 0, 0))],
        **common,
    )
    assert moves(solve(pushed, probes=[(1, 0.5, 1)]))[0, 0] == pytest.approx(11e-5 / 6, rel=1e-3)
    # The outside of the bend is positive, so a positive angle opens it.
    opened = solve(
        Plate(sheet, creases=[Crease(fold, stiffness=2, degrees=90)], **common),
        probes=[(1, 0.5, 1)],
    )
    assert opened.probes[0] == pytest.approx([2, 0.5, 0], abs=1e-3) and not opened.warnings


def test_a_stiffened_panel_bends_as_a_t_beam():
    lines = [((-0.5, 0), (0, 0)), ((0, 0), (0.5, 0)), ((0, 0), (0, 1))]
    modulus, thickness, length, stress = 1e9, 0.02, 2, 100
    # A linear stress over the web, and the opposite force on the flange, make a pure moment.
    plate = Plate(
        extruded(lines, length, 0.6),
        material=elastic(modulus, 0, thickness),
        supports=[Clamp({"y": 0})],
        edge_loads=[
            EdgeLoad({"y": length}, force=lambda x: (0, stress * thickness * (x[2] - 0.25), 0))
        ],
    )
    found = solve(plate, probes=[(0, length, 0)])
    assert moves(found)[0, 2] == pytest.approx(-stress / modulus * length**2 / 2, rel=0.005)


def test_a_half_ring_on_a_floor_bears_its_weight():
    sheet = cylinder(1, 0.5, degrees=(90, 270), size=0.45)
    plate = Plate(
        sheet,
        material=elastic(1e7, 0, 0.02),
        supports=[Pin(["left", "right"], hold="xy")],
        force=(0, 0, -1),
        obstacles=[Plane((0, 0, -1.001), (0, 0, 1))],
    )
    found = solve(plate)
    assert found.converged and found.obstacle_forces[0][2] == pytest.approx(np.pi / 2, rel=2e-3)


@pytest.mark.parametrize(("size", "words"), [(0.3, "was rebuilt"), (0.8, "flat facets")])
def test_facets_that_stand_for_a_smooth_surface_say_so(size, words):
    plate = Plate(
        tube(1, 1.8, 180, size, order=1),
        material=elastic(1e7, 0, 0.02),
        supports=[Clamp({"y": 0})],
        force=(0, 0, -1),
    )
    assert any(words in each for each in solve(plate).warnings)


def test_a_shell_is_stored_whole_and_starts_another_solve(shared_tmp_path):
    sheet = patch(gutter, TURN, SHIFT)
    plate = Plate(sheet, material=elastic(1e6, 0.3, 0.02), supports=[Clamp("root")], pressure=0.1)
    found = solve(plate)
    found.save(shared_tmp_path / "out")
    stored = load(shared_tmp_path / "out", sheet=sheet)
    assert stored.deformation.x.array == pytest.approx(found.deformation.x.array)
    again = solve(plate, start=stored)
    assert again.energy == pytest.approx(found.energy, rel=1e-6) and again.iterations <= 4


def test_a_light_load_swings_a_bracket_on_a_hinge_until_it_hangs():
    plate = Plate(
        extruded([((0, 0), (0, 4)), ((0, 4), (3, 4))], 1, 2),
        material=elastic(1e9, 0, 0.1),
        supports=[Pin({"z": 0})],
        point_loads=[PointLoad((3, 0.5, 4), force=(0, 0, -1))],
    )
    found = solve(plate, probes=[(3, 0.5, 4)])
    assert found.converged and found.probes[0] == pytest.approx([0, 0.5, -5], abs=5e-3)
