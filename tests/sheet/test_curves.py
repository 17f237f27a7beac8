"""Curved edges, against the areas of circles."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import mesh as dmesh
from sheets import (
    corners_of,
    disc,
    edge_ends,
    l_shape,
    measure,
    scotch,
    side_ends,
    slit_annulus,
    unstructured,
)

from dolfinx_isometry.io.meshes.stored import read_sheet, write_sheet
from dolfinx_isometry.sheet import (
    Sheet,
    bulges,
    cell_ids,
    from_arrays,
    outline_error,
    refine,
    refine_marked,
    refine_uniformly,
    select_cells,
    select_sides,
)
from dolfinx_isometry.sheet.geometry.groups import Group

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def marked(sheet):
    return refine_marked(sheet, cell_ids(sheet) % 4).fine


def uniform(sheet):
    return refine_uniformly(sheet).fine


@pytest.mark.parametrize("step", [marked, uniform])
def test_new_vertices_are_on_the_circle_even_after_storage(step, shared_tmp_path):
    coarse = disc(2, 0.9, midpoints=True)
    write_sheet(step(coarse), shared_tmp_path)
    fine = step(read_sheet(shared_tmp_path))
    assert np.allclose(np.linalg.norm(edge_ends(fine, "rim"), axis=2), 2, rtol=1e-12)
    for sheet in (coarse, fine):
        missing = 4 * np.pi - measure(sheet)
        assert WORLD.allreduce(bulges(sheet).sum()) == pytest.approx(missing)
        assert outline_error(sheet) == pytest.approx((missing / measure(sheet), 0))
    assert outline_error(fine)[0] < outline_error(coarse)[0] / 3


def test_a_hole_is_followed_and_ghosts_move_too():
    sheet = marked(marked(slit_annulus(2.0, midpoints=True)))
    assert np.allclose(np.linalg.norm(edge_ends(sheet, "inner"), axis=2), 6, rtol=1e-12)
    assert outline_error(sheet)[1] == 0
    owned = sheet.mesh.geometry.index_map().size_local
    everyone = WORLD.allreduce([tuple(x) for x in sheet.mesh.geometry.x[:owned]])
    assert {tuple(x) for x in sheet.mesh.geometry.x} <= set(everyone)


def test_plain_refine_keeps_the_polygon():
    coarse = disc(1, 0.5, midpoints=True)
    fine = marked(refine(coarse))
    assert measure(fine) == pytest.approx(measure(coarse), rel=1e-12)
    assert outline_error(fine) == pytest.approx(outline_error(coarse)[::-1])


@pytest.mark.parametrize(
    "groups", [{"fold": [[0, 2]]}, {Group("a", dimension=2): [0]}, {}], ids=["line", "region", "no"]
)
def test_an_interior_curve_is_followed_if_it_bounds_or_is_a_group(groups):
    # The diagonal is an arc of the circle about (-2, 3), whose radius is the root of 13.
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (-2 + 6.5**0.5, 3 - 6.5**0.5)]
    coarse = from_arrays(WORLD, points, [[0, 1, 2], [0, 3, 2]], groups, midpoints=[[2, 0, 4]])
    fine = uniform(refine_marked(coarse, 0 * cell_ids(coarse) + 4).fine)
    ends = side_ends(fine, select_sides(fine, {"segment": [[0, 0], [1, 1]]}, interior=True))
    assert WORLD.allreduce(len(ends)) == 16
    if groups:
        assert np.allclose(np.linalg.norm(ends - [-2, 3], axis=2), 13**0.5)
        angle = 2 * np.arcsin((0.5 / 13) ** 0.5)
        assert outline_error(coarse)[0] == pytest.approx(13 * (angle - np.sin(angle)) / 2)
    else:
        assert np.allclose(ends[..., 0], ends[..., 1])
    assert measure(fine) == pytest.approx(1)
    assert select_cells(fine, {"box": [[0, 0], [1, 1]]}).all()


@pytest.mark.parametrize("step", [marked, uniform])
def test_a_curve_that_would_invert_a_cell_is_flattened(step):
    points = [(0, 0), (2, 0), (1, 0.4), (1, 0.5)]
    sheet = from_arrays(WORLD, points, [[0, 1, 2]], midpoints=[[0, 1, 3]])
    sheet = uniform(sheet)
    for _ in range(3):
        sheet = step(sheet)
    # Wrapping the mesh checks anew that its cells neither overlap nor are flat.
    assert measure(Sheet(sheet.mesh)) < 0.35
    assert outline_error(sheet)[1] > 1
    assert np.isfinite(corners_of(sheet)).all()


def test_rounding_and_quarter_points_are_straight():
    points = [(0, 0), (1, 0), (0, 1), (0.25, 0), (1e-7, 0.5)]
    sheet = from_arrays(WORLD, points, [[0, 1, 2]], midpoints=[[0, 1, 3], [0, 2, 4]])
    assert outline_error(sheet) == (0, 0)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_second_order_dolfinx_mesh(cell):
    element = basix.ufl.element("Lagrange", cell, 2, shape=(2,))
    points = element.basix_element.points.copy()
    # The side on y = 0 becomes a sixth of a circle of radius 1.
    points[np.isclose(points, [0.5, 0]).all(axis=1), 1] = 3**0.5 / 2 - 1
    rows = slice(None if WORLD.rank == 0 else 0)
    mesh = dmesh.create_mesh(
        WORLD, np.arange(len(points))[None][rows], element, points[rows], scotch()
    )
    assert WORLD.allreduce(bulges(Sheet(mesh)).sum()) == pytest.approx(np.pi / 6 - 3**0.5 / 4)


@pytest.mark.parametrize("h", [0.7, 0.2])
def test_the_gap_to_an_unknown_circle_is_estimated(h, shared_tmp_path):
    sheet = disc(1, h)
    error = outline_error(sheet)
    assert error == pytest.approx((0, np.pi / measure(sheet) - 1), rel=0.05)
    write_sheet(marked(refine(sheet)), shared_tmp_path)
    assert outline_error(read_sheet(shared_tmp_path)) == error


def test_arcs_that_end_at_corners_are_counted_whole():
    known, unknown = (outline_error(slit_annulus(2.0, midpoints=given)) for given in (True, False))
    assert unknown == pytest.approx(known[::-1], rel=0.01)


def test_straight_sides_have_no_gap():
    assert outline_error(l_shape(0.4)) == outline_error(unstructured((0, 0), (1, 1), 9)) == (0, 0)
