"""Built-in shapes, against their areas and lengths by geometry."""

from mpi4py import MPI

import numpy as np
import pytest
import shapely
from drawn import area, box, length, names
from launch import run_code
from sheets import cell_count

from dolfinx_isometry import InputError, disc, polygon, rectangle
from dolfinx_isometry.sheet import from_arrays, outline_error, refine_uniformly, select_cells
from dolfinx_isometry.sheet.meshes.curves import measures
from dolfinx_isometry.sheet.meshes.model import to_triangles
from dolfinx_isometry.sheet.selection.selectors import check_on_sheet, select_points

pytestmark = pytest.mark.mpi
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize(("centre", "radius"), [((0, 0), 1), ((3e-3, -1e-3), 2e-6), ((1e6, 0), 40)])
def test_a_disc_is_round_at_any_scale_and_refinement_keeps_it_so(centre, radius):
    sheet = disc(centre, radius, size=10 * radius)
    assert np.degrees(to_triangles(sheet).arcs[:, 2]).max(initial=0) < 15.01
    for each in (sheet, refine_uniformly(sheet).fine):
        assert area(each) == pytest.approx(np.pi * radius**2, rel=1e-8)
        assert length(each, "rim") == pytest.approx(2 * np.pi * radius, rel=1e-8)
        assert outline_error(each)[1] == 0


def test_the_sides_of_a_polygon_are_numbered_as_given():
    for corners, sides in (
        ([[0, 0], [4, 0], [0, 3]], [4, 5, 3]),
        ([[0, 0], [0, 3], [4, 0]], [3, 5, 4]),
    ):
        sheet = polygon(corners)
        assert [length(sheet, side) for side in (1, 2, 3)] == pytest.approx(sides)
        assert length(sheet, "boundary") == pytest.approx(12)


def test_size_sets_the_cells():
    assert cell_count(disc(size=0.05)) == pytest.approx(np.pi / (0.433 * 0.05**2), rel=0.2)
    assert cell_count(rectangle((0, 0), (4, 1), size=0.5)) == 8 * 2 * 4
    assert 30 < cell_count(rectangle((0, 0), (4, 1))) < 200


def test_holes_are_named_in_order_and_may_be_notches():
    holes = [
        {"centre": [0, 0], "radius": 0.5},
        {"polygon": [[1, 1], [2, 1], [1, 1.5]]},
        {"centre": [3, 1], "radius": 0.001},
    ]
    sheet = rectangle((0, 0), (4, 2), holes=holes)
    assert area(sheet) == pytest.approx(8 - np.pi / 16 - 0.25 - np.pi * 1e-6, rel=1e-9)
    assert sheet.notes == ["hole-1 overlaps the outline or another hole, so its edge is not whole."]
    found = [length(sheet, name) for name in ("hole-1", "hole-2", "hole-3", "left", "top")]
    assert found == pytest.approx([np.pi / 4, 1.5 + 1.25**0.5, 0.002 * np.pi, 1.5, 4])
    assert length(sheet, {"circle": {"centre": [0, 0], "radius": 0.5}}) == pytest.approx(np.pi / 4)


@pytest.mark.parametrize(("centre", "radius"), [((0, 0), 0.99), ((0.5, 0), 0.5), ((0.3, 0), 0.69)])
@pytest.mark.slow
def test_a_hole_may_come_close_to_the_rim(centre, radius):
    sheet = disc(holes=[{"centre": centre, "radius": radius}])
    assert area(sheet) == pytest.approx(np.pi * (1 - radius**2), rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_random_holes_and_lines_leave_what_shapely_finds(seed):
    random = np.random.default_rng(seed)
    holes = [{"centre": random.uniform(0, 1, 2), "radius": r} for r in random.uniform(0.05, 0.2, 2)]
    lines = [[(-0.1, y0), (1.1, y1)] for y0, y1 in random.uniform(0, 1, (3, 2))]
    sheet = polygon(SQUARE, holes=holes, lines={"folds": lines})
    circles = [shapely.Point(hole["centre"]).buffer(hole["radius"], 512) for hole in holes]
    region = shapely.Polygon(SQUARE) - shapely.union_all(circles)
    assert area(sheet) == pytest.approx(region.area, rel=1e-5)
    inside = (shapely.MultiLineString(lines) & region).length
    assert length(sheet, "folds", interior=True) == pytest.approx(inside, rel=1e-4)


def test_curves_inside_are_groups_of_edges_and_if_closed_of_cells():
    lines = {
        "ring": {"centre": (0, 0), "radius": 0.25},
        "bow": {"centre": (0, 0), "radius": 0.75, "degrees": (200, 340)},
        "parabola": lambda t: (t - 0.5, 0.4 + (t - 0.5) ** 2),
    }
    sheet = disc(lines=lines, cuts={"slit": [(0.6, 0), (0.7, 0)]})
    assert sorted(names(sheet)) == ["bow", "parabola", "rim", "ring", "slit"]
    exact = [np.pi / 2, 0.75 * np.radians(140), (2**0.5 + np.arcsinh(1)) / 2]
    assert [length(sheet, name, True) for name in lines] == pytest.approx(exact, rel=1e-5)
    assert length(sheet, "boundary") == pytest.approx(2 * np.pi + 0.2)
    for selector in ("ring", {"circle": lines["ring"]}):
        inside = measures(sheet)[0][select_cells(sheet, selector)].sum()
        assert MPI.COMM_WORLD.allreduce(inside) == pytest.approx(np.pi / 16)
    assert length(sheet, {"circle": lines["ring"]}, True) == pytest.approx(np.pi / 2)


def test_a_cut_may_be_a_loop_with_a_narrow_bridge():
    sheet = disc(cuts={"flap": {"radius": 0.5, "degrees": (5, 355)}})
    assert area(sheet) == pytest.approx(np.pi)
    assert length(sheet, "flap") == pytest.approx(np.radians(350))


def test_a_meshs_own_boundary_group_comes_first():
    points, cells = np.array(SQUARE), [[0, 1, 2], [0, 2, 3]]
    assert (
        length(from_arrays(MPI.COMM_WORLD, points, cells, {"Boundary": [[0, 1]]}), "boundary") == 1
    )
    plain = from_arrays(MPI.COMM_WORLD, points, cells)
    assert length(plain, "Boundary") == length(refine_uniformly(plain).fine, "boundary") == 4
    assert len(select_points(plain, "boundary")) == 0


def test_a_point_between_a_cell_and_its_arc_is_on_the_sheet():
    sheet = disc(size=2)
    assert box(sheet) == pytest.approx([-1, -1, 1, 1])
    ring = np.column_stack([np.cos(np.arange(20)), np.sin(np.arange(20))])
    check_on_sheet(sheet, np.vstack([ring, 0.99 * ring, 0 * ring]), "probe")
    for point in 1.001 * ring:
        with pytest.raises(InputError, match="probe at .* is off the sheet"):
            check_on_sheet(sheet, point[None], "probe")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: disc(radius=-1), "radius of the disc must be positive"),
        (lambda: disc((0, 0, 0)), r"centre of the disc must be \[x, y\]"),
        (lambda: disc(size=0), "size must be positive"),
        (lambda: disc(size=1e-9), "would give about .* cells"),
        (lambda: disc(holes={"radius": 0.1}), "holes must be a list"),
        (lambda: disc(holes=[{"center": [0, 0], "radius": 0.1}]), "hole-1 must be { centre"),
        (lambda: disc(holes=[{"centre": [5, 0], "radius": 0.1}]), "hole-1 lies outside"),
        (lambda: disc(holes=[{"radius": 2}]), "leave nothing"),
        (lambda: disc(lines={"far": [(2, 2), (3, 3)]}), 'line "far" has no edge on the sheet'),
        (lambda: disc(lines=[[(0, 0), (1, 0)]]), "lines must map names"),
        (lambda: disc(cuts={"c": lambda t: t}), 'each value of the cut "c" must be a point'),
        (lambda: polygon([[0, 0], [1, 0]]), "3 or more points"),
        (lambda: polygon([[0, 0], [1, 1], [1, 0], [0, 1]]), r"crosses .* at \(0.5, 0.5\)"),
        (lambda: polygon([[0, 0], [1, 0], [1, 0], [0, 1]]), "same corner twice"),
        (lambda: rectangle((0, 0), (1, 1), cells=(2, 2), size=0.1), "cells cannot go with"),
    ],
)
def test_bad_shapes_are_refused_on_every_rank(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.slow
@pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="it starts its own process")
def test_without_the_mesher_a_mesh_file_is_read_and_a_disc_says_what_is_missing(tmp_path):
    (tmp_path / "netgen.py").write_text("raise ImportError('not here')")
    (tmp_path / "a.off").write_text("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n")
    source = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import dolfinx_isometry as d\n"
        "d.read_mesh('a.off'), d.rectangle((0, 0), (1, 1))\n"
        "print({'netgen', 'shapely', 'ezdxf', 'svgelements'} & set(sys.modules)); d.disc()"
    )
    done = run_code(source, cwd=tmp_path)
    assert done.stdout == "set()\n"
    assert "meshing needs netgen-mesher, which does not import: not here" in done.stderr
