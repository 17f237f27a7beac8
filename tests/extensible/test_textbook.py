"""Plain problems of plane stress, plate theory and buckling, against their closed forms."""

import numpy as np
import pytest
from real_sheets import real
from sheets import l_shape, polygon, unstructured

from dolfinx_isometry import (
    Clamp,
    Crease,
    EdgeLoad,
    Material,
    Pin,
    Plate,
    PointLoad,
    Symmetry,
    rectangle,
    solve,
)

pytestmark = pytest.mark.mpi
SIDES = ["left", "right", "bottom", "top"]


def elastic(modulus, ratio, thickness, **more):
    return Material.elastic(
        youngs_modulus=modulus, poisson_ratio=ratio, thickness=thickness, extensible=True, **more
    )


def unit_square(cells=2):
    return rectangle((0, 0), (1, 1), cells=(cells, cells))


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("regular", [True, False])
def test_a_stretched_strip_has_hookes_reaction(regular, order):
    box = (0, 0), (254, 101.6)
    sheet = rectangle(*box, cells=(10, 4)) if regular else unstructured(*box, 60)
    ends = [Clamp("left", hold="xz"), Clamp("right", hold="xz", displacement=(0.508, 0, 0))]
    found = solve(Plate(sheet, material=elastic(1, 0.3, 0.1), supports=ends), order=order)
    exact = 0.1 * 101.6 * 1.002 * (1.002**2 - 1) / 2
    assert found.reactions[1]["force"][0] == pytest.approx(exact, rel=1e-6)
    assert found.stable and not found.warnings


def test_a_beam_bends_in_its_plane():
    plate = Plate(
        rectangle((0, 0), (200, 4), cells=(25, 1)),
        material=elastic(160000, 0.22, 2),
        supports=[Clamp("left")],
        edge_loads=[EdgeLoad("right", force=(0, -0.025, 0))],
    )
    found = solve(plate, accuracy=0.005, probes=[(200, 2), (100, 4)])
    assert 2 - found.probes[0][1] == pytest.approx(0.15625, rel=0.002)
    assert found.probe_stresses[1] == pytest.approx(3.75 / 2, rel=0.002)


@pytest.mark.slow
def test_a_stretched_film_wrinkles_with_no_imperfection():
    supports = [Symmetry("left"), Symmetry("bottom"), Clamp("right", displacement=(12.7, 0, 0))]
    sheet = rectangle((0, 0), (127, 50.8), cells=(10, 12))
    found = solve(Plate(sheet, material=elastic(1, 0.45, 0.1), supports=supports), probes=[(0, 0)])
    assert abs(found.probes[0][2]) == pytest.approx(0.30, rel=0.05)
    assert found.reactions[0]["force"][0] == pytest.approx(1.207 / 2, rel=0.002)


@pytest.mark.parametrize("ratio", [0.99, 1.01])
@pytest.mark.parametrize("shear", [False, True])
def test_a_square_buckles_at_its_load(shear, ratio):
    load = ratio * np.pi**2 * (9.3245 if shear else 4)
    forces = {"left": (load, 0, 0), "right": (-load, 0, 0)}
    if shear:
        forces = {"left": (0, -load, 0), "right": (0, load, 0)}
        forces |= {"bottom": (-load, 0, 0), "top": (load, 0, 0)}
    plate = Plate(
        unstructured((0, 0), (1, 1), 100),
        material=real(1e-3, poisson_ratio=0.3),
        supports=[
            Pin(SIDES, hold="z"),
            Pin(at=(0, 0), hold="xy"),
            Pin(at=(1, 0), hold="y"),
        ],
        edge_loads=[EdgeLoad(side, force=force) for side, force in forces.items()],
    )
    found = solve(plate, probes=[(0.5, 0.5)])
    assert found.converged and found.stable
    height = abs(found.probes[0][2]) / 1e-3
    assert 0.05 < height < 1 if ratio > 1 else height < 1e-6


def panel(thrust, force):
    return Plate(
        rectangle((0, 0), (3, 1), cells=(6, 2)),
        material=elastic(2e11, 0.3, 0.01),
        supports=[Pin(SIDES[1:], hold="z"), Pin("left", hold="xz"), Pin(at=(0, 0), hold="y")],
        edge_loads=[EdgeLoad("right", force=(-thrust, 0, 0))],
        force=(0, 0, force),
    )


def test_a_panel_below_its_buckling_load_does_not_jump_through_its_supports():
    found = solve(panel(708587, 0), accuracy=0.005, probes=[(3, 0.5)])
    assert found.stable and not found.warnings
    assert found.probes[0] == pytest.approx([3, 0.5, 0], abs=2e-3)


def test_a_compressed_panel_has_its_accuracy_in_the_deflection():
    found = solve(panel(578438, 100), accuracy=0.005, probes=[(1.5, 0.5), (0.5, 0.5)])
    assert np.array(found.probes)[:, 2] == pytest.approx([6.818e-5, 9.055e-5], rel=0.005)


def test_a_prestress_does_not_hide_the_error():
    plate = Plate(
        rectangle((0, 0), (2e-4, 2e-4), cells=(4, 4)),
        material=elastic(160e9, 0.22, 2e-6, strain=-9.75e-5 * np.eye(2)),
        supports=[Clamp(SIDES)],
        pressure=1000,
    )
    found = solve(plate, accuracy=0.005, probes=[(1e-4, 1e-4)])
    assert found.probes[0][2] == pytest.approx(1.41355e-8, rel=0.005)


def test_a_films_boundary_layer_is_not_chased():
    film = elastic(2e9, 0.3, 1e-4)
    plate = Plate(unit_square(4), material=film, supports=[Clamp(SIDES)], pressure=100)
    found = solve(plate, accuracy=0.005)
    assert found.converged and found.cells < 5000
    assert found.bounds[1][2] == pytest.approx(0.023, rel=0.02)


@pytest.mark.parametrize("degrees", [30, 45, 90])
def test_a_mirror_at_any_angle_gives_the_whole_plate(degrees):
    """An eighth of a clamped square, turned, has the whole one's deflection."""
    turn = np.exp(1j * np.radians(degrees))
    corners = [((turn * z).real, (turn * z).imag) for z in (0, 0.5, 0.5 + 0.5j)]
    sheet = polygon(corners, ["axis", "rim", "diagonal"], 0.12)
    supports = [Clamp("rim"), Symmetry("axis"), Symmetry("diagonal")]
    plate = Plate(sheet, material=real(0.01), supports=supports, force=(0, 0, 1e-3))
    found = solve(plate, probes=[(0, 0)])
    assert found.probes[0] == pytest.approx([0, 0, 0.00126532e-3], rel=1e-4, abs=1e-12)
    # A mirror bears no force across the sheet, not even at the corner that it shares.
    lifts = [each["force"][2] for each in found.reactions]
    assert lifts == pytest.approx([-1e-3 / 8, 0, 0], abs=1e-9)


def test_a_mirror_takes_no_share_of_a_clamps_pull():
    """A quarter of a stretched sheet: the mirror along it bears what its own stress says."""
    supports = [Symmetry("left"), Symmetry("bottom"), Clamp("right", displacement=(1e-4, 0, 0))]
    plate = Plate(unit_square(), material=elastic(1e6, 0, 0.01), supports=supports)
    forces = np.array([each["force"] for each in solve(plate).reactions])
    assert forces == pytest.approx(np.array([[1, 0, 0], [-1, 0, 0], [0, 0, 0]]), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("thickness", "order"), [(4e-5, 2), (0.04, 1)])
def test_a_fine_mesh_takes_the_lowest_order_that_does_not_lock(thickness, order):
    sheet = rectangle((0, 0), (4, 1), cells=(104, 26))
    plate = Plate(sheet, material=real(thickness), supports=[Clamp("left")], force=(0, 0, 0.025))
    found = solve(plate)
    assert found.energy == pytest.approx(-0.01577545, rel=0.001)
    assert found.order == order and f"order {order}" in found.notes[0] and not found.warnings


def test_order_1_says_when_it_locks():
    sheet = unstructured((0, 0), (4, 1), 200)
    plate = Plate(sheet, material=real(1e-4), supports=[Clamp("left")], force=(0, 0, 0.025))
    assert any("too thin for flat cells" in each for each in solve(plate, order=1).warnings)


def test_the_clamped_squares_edge_moment_from_two_cells():
    sheet = rectangle((0, 0), (1, 1), cells=(1, 1), diagonal="right")
    material = real(1e-3, poisson_ratio=0.3)
    plate = Plate(sheet, material=material, supports=[Clamp(SIDES)], force=(0, 0, 1e-3))
    found = solve(plate, stress_accuracy=0.01)
    # Along a clamp the other moment is ν times it.
    exact = 6 * 0.0513338e-3 / 1e-6 * np.sqrt(1 - 0.3 + 0.3**2)
    assert found.max_stress == pytest.approx(exact, rel=0.01)
    assert sorted(np.abs(np.subtract(found.max_stress_at[:2], 0.5))) == pytest.approx(
        [0, 0.5], abs=0.05
    )
    assert found.singular_points == [] and found.errors["stress"] < 0.01


def is_named(found, point):
    return any(np.allclose(each[:2], point) for each in found.singular_points)


@pytest.mark.slow
def test_an_inner_corner_is_named_as_singular():
    material = real(0.002, poisson_ratio=0.3)
    plate = Plate(l_shape(0.5), material=material, supports=[Clamp("bottom")], force=(0, 0, 1e-3))
    found = solve(plate, stress_accuracy=0.01)
    assert found.converged and is_named(found, (1, 1))
    gaps = np.linalg.norm(np.subtract(found.singular_points, found.max_stress_at), axis=1)
    assert gaps.min() > 0.999 * found.singular_radius


@pytest.mark.parametrize("asked", [None, 0.01])
def test_a_point_load_is_named_as_singular(asked):
    plate = Plate(
        unit_square(),
        material=real(0.002, poisson_ratio=0.3),
        supports=[Pin(SIDES)],
        point_loads=[PointLoad((0.5, 0.5), force=(0, 0, 1e-4))],
    )
    found = solve(plate, stress_accuracy=asked)
    assert found.converged and is_named(found, (0.5, 0.5))
    assert any("singular point" in each for each in found.warnings) == (asked is None)


@pytest.mark.slow
def test_a_vertex_that_cannot_fold_rigidly_reaches_its_accuracy():
    creases = [Crease({axis: 0.5}, stiffness=5, degrees=40) for axis in "xy"]
    plate = Plate(unit_square(), material=real(0.005, poisson_ratio=0.3), creases=creases)
    found = solve(plate, accuracy=0.01)
    assert found.converged and found.refinements[0]["cells"] == 16
    assert not any("accuracy was not met" in each for each in found.warnings)
    assert found.energy == pytest.approx(solve(plate, start=found, accuracy=0.002).energy, rel=0.01)
