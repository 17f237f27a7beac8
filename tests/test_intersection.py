"""Shapes whose crossings are known from plane geometry, and solves that only touch."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import graph, mesh
from launch import run_code
from rolled import cylinder, nodal, rolled
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from sheets import slit_annulus, unstructured
from shells import ball, fins, onto_ball, shell

from dolfinx_isometry import Clamp, Crease, EdgeLoad, Material, Plate, Sheet, rectangle, solve
from dolfinx_isometry.results import intersection
from dolfinx_isometry.results.nodes import node_positions

pytestmark = pytest.mark.mpi


def crossing(solution, thickness=None):
    return intersection.self_intersection(solution.sheet, *node_positions(solution), thickness)


def extruded(curve):
    """The deformation that lays x along a curve in the complex xz plane."""
    return lambda p: np.stack([curve(p[..., 0]).real, p[..., 1], curve(p[..., 0]).imag], axis=-1)


def folded(lengths, degrees, cells=12, degree=3):
    """A strip of flat panels, with creases between them."""
    ends = np.cumsum([0, *lengths])
    corners = np.cumsum([0, *(lengths * np.exp(1j * np.radians(np.cumsum([0, *degrees]))))])
    lines = [[[x, 0], [x, 1]] for x in ends[1:-1]]
    sheet = unstructured((0, 0), (ends[-1], 1), cells, lines=lines)
    return nodal(sheet, extruded(lambda x: np.interp(x, ends, corners)), degree)


@pytest.mark.parametrize("seed", range(12))
def test_a_loop_crosses_where_its_curve_does_in_any_pose_and_units(seed):
    random = np.random.default_rng(seed)
    arm, scale = random.uniform(1.2, 3), 10 ** random.uniform(-6, 3)
    cells, turn = int(10 ** random.uniform(1.5, 3.3)), Rotation.random(random_state=seed)
    sheet = unstructured((-3 * scale, 0), (3 * scale, scale), cells, seed=seed)

    def trochoid(arm):
        shape = extruded(lambda s: s - 1j * arm * np.exp(-1j * s))
        return nodal(
            sheet, lambda p: scale * (shape(p / scale) @ turn.as_matrix() + 50), 2 + seed % 2
        )

    x, y, z = np.divide(crossing(trochoid(arm)), scale)
    assert abs(x) == pytest.approx(brentq(lambda s: s - arm * np.sin(s), 0.1, 3), abs=0.03)
    assert 0 < y < 1 and z == 0
    assert crossing(trochoid(0.8)) is None


@pytest.mark.parametrize("cells", [(6, 1), (24, 2), (96, 8)])
def test_a_crossing_along_the_meshs_own_lines_is_found_alike_on_any_ranks(cells):
    shape = extruded(lambda s: s * s + 1j * s * (s * s - 1))
    whole, alone = (
        crossing(nodal(rectangle((-1.5, 0), (1.5, 1), cells=cells, comm=comm), shape))
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert whole[0] == pytest.approx(-1)
    assert whole == pytest.approx(alone)


@pytest.mark.parametrize("cells", [12, 100, 3000])
@pytest.mark.parametrize(
    ("lengths", "degrees", "places"),
    [
        ([2, 1, 1, 1.5], [90, 90, 90], [1, 5]),
        ([2, 1, 1, 1.05], [90, 90, 90], [1, 5]),
        ([2, 1, 1, 1.005], [90, 90, 90], None),
        ([1.005, 1, 1, 1.005], [90, 90, 90], None),
        ([2, 1, 1, 1.005, 0.5], [90, 90, 90, 140], None),
        ([1, 1, 1], [180, -180], None),
        ([1, 1, 1], [179.9, 180.3], None),
    ],
)
def test_panels_cross_unless_they_barely_poke_through_or_lie_flat(lengths, degrees, places, cells):
    found = crossing(folded(lengths, degrees, cells))
    assert found is None if places is None else np.isclose(found[0], places).any()


def test_ranks_with_no_cells_take_part():
    def all_to_rank_0(comm, ranks, cell_types, cells):
        return graph.adjacencylist(np.zeros((len(cells[0]) // 3, 1), np.int32))._cpp_object

    grid = mesh.create_rectangle(
        MPI.COMM_WORLD, [[-1.5, 0], [1.5, 1]], [7, 2], partitioner=all_to_rank_0
    )
    shape = extruded(lambda s: s * s + 1j * s * (s * s - 1))
    assert crossing(nodal(Sheet(grid), shape))[0] == pytest.approx(-1)


def test_an_edge_may_poke_through_by_the_thickness():
    solution = folded([2, 1, 1, 1.04], [90, 90, 90])
    assert crossing(solution, 0.01) and not crossing(solution, 0.05)


@pytest.mark.parametrize("cells", [60, 300, 3000])
@pytest.mark.parametrize("turns", [1, 1.003, 2.4])
def test_rings_and_rolls_only_touch(cells, turns):
    sheet = unstructured((0, 0), (2 * np.pi * turns, 2), cells)
    assert crossing(rolled(sheet, 1)) is None
    for degree in (2, 3):
        assert crossing(nodal(sheet, lambda p: cylinder(p, 1, 0.05), degree)) is None


def test_turns_that_cut_each_other_at_a_slight_angle_cross():
    drifting = extruded(lambda s: np.exp(1j * s) + 0.02 * s)
    assert crossing(nodal(unstructured((0, 0), (4 * np.pi, 1), 600), drifting))


@pytest.mark.parametrize(("overlap", "crosses"), [(0, False), (1e-3, False), (0.3, True)])
def test_the_lips_of_a_cut_cross_only_if_they_overlap(overlap, crosses):
    def scissors(p):
        # Each cell's own angle tells the two lips apart.
        place, middle = p[..., 0] + 1j * p[..., 1], p.mean(axis=1, keepdims=True)
        middle = middle[..., 0] + 1j * middle[..., 1]
        angle = np.angle(-middle) + np.angle(place / middle)
        place = place * np.exp(1j * overlap * angle / np.pi)
        return np.stack([place.real, place.imag, 0.1 * angle * (abs(place) - 8)], axis=-1)

    found = crossing(nodal(slit_annulus(1.0), scissors))
    assert np.hypot(*found[:2]) == pytest.approx(8, abs=0.01) if crosses else found is None


@pytest.mark.parametrize("degrees", [None, [0, 90], [0, 8], [0, 90, 180], [0, 100, 200, 300]])
def test_shells_folds_and_junctions_that_bend_a_little_do_not_cross(degrees):
    turn = Rotation.random(random_state=1).as_matrix()
    cells, rest = (fins(degrees), lambda p: p) if degrees else (ball(), onto_ball)
    for shape in (lambda p: p, lambda p: (p + 0.1 * np.sin(2 * p[..., [1, 2, 0]])) @ turn):
        assert crossing(shell(*cells, shape, rest), 0.001) is None


def test_a_ball_crosses_where_its_poles_have_passed_each_other():
    def pinched(depth):
        def shape(p):
            return p - [0, 0, depth] * p**3

        return crossing(shell(*ball(), shape, onto_ball))

    assert pinched(0.9) is None
    assert abs(pinched(1.5)[2]) == pytest.approx(1.5**-0.5, abs=0.01)


def test_a_stiffener_that_curls_through_its_panel_crosses():
    def curled(p):
        # A circle of radius 1/4 is back in the panel's plane after π/4.
        x, y, z = np.moveaxis(p, -1, 0)
        return np.stack([x + (1 - np.cos(4 * z)) / 4, y, np.sin(4 * z) / 4], axis=-1)

    x, _, z = crossing(shell(*fins([0, 90, 180]), curled))
    assert (x, z) in (pytest.approx((0.5, 0), abs=0.01), pytest.approx((0, np.pi / 4), abs=0.01))


def test_a_sheet_that_faces_one_way_is_not_searched(monkeypatch):
    monkeypatch.delattr(intersection, "_crossings")
    assert crossing(rolled(unstructured((0, 0), (2, 1), 200), 1, 0.4)) is None
    assert crossing(nodal(rectangle((0, 0), (1, 1), cells=(1, 1)), lambda p: p * np.nan)) is None


@pytest.mark.slow
@pytest.mark.parametrize("extensible", [False, True])
def test_solved_sheets(extensible):
    def solved(length, cells, lines=(), **parts):
        sheet = unstructured((0, 0), (length, 1), cells, lines=[[[x, 0], [x, 1]] for x in lines])
        material = Material(thickness=0.01, extensible=extensible)
        solution = solve(Plate(sheet, material=material, supports=[Clamp("left")], **parts))
        assert solution.converged
        return crossing(solution, 0.01)

    def creased(length, lines, degrees):
        creases = [Crease(f"line{i}", stiffness=1, degrees=degrees) for i in range(len(lines))]
        return solved(length, 60, lines, creases=creases)

    assert solved(12, 600, edge_loads=[EdgeLoad("right", moment=1)]) is None
    assert creased(2, [1], 180) is None
    assert creased(4, [1, 2, 3], 90) is None
    assert np.isclose(creased(5.5, [2, 3, 4], 90)[0], [1, 5], atol=0.01).any()


@pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="starts a process")
def test_it_loads_no_graphics():
    done = run_code(
        "import sys, dolfinx_isometry.results.intersection\n"
        "print({'vtkmodules', 'pyvista', 'matplotlib'} & set(sys.modules))"
    )
    assert done.stdout.strip() == "set()", done.stderr
