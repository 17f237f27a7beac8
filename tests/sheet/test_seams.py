"""Coincident edges, kept as a cut or merged."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import mesh as dmesh
from sheets import (
    assert_ghosted,
    corners_of,
    scotch,
    side_length,
    slit_annulus,
    unstructured_arrays,
)

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.sheet import (
    Sheet,
    fingerprint,
    from_arrays,
    refine,
    select_points,
    select_sides,
)
from dolfinx_isometry.sheet.geometry.groups import Group

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def two_squares(cells=40, noise=0.0):
    """Unit squares side by side, meshed apart, and the two sides of the seam at x = 1."""
    left, lower, a = unstructured_arrays((0, 0), (1, 1), 40)
    right, upper, b = unstructured_arrays((1, 0), (2, 1), cells, seed=1)
    groups = {"a": a["right"], Group("b", dimension=0): b["left"].ravel() + len(left)}
    return np.vstack([left, right - [noise, 0]]), np.vstack([lower, upper + len(left)]), groups


@pytest.mark.parametrize("noise", [0, 5e-7])
def test_a_merged_seam_is_an_interior_line(noise):
    sheet = from_arrays(WORLD, *two_squares(noise=noise), seams="merge")
    assert_ghosted(sheet, 6)
    assert side_length(sheet, "a", interior=True) == pytest.approx(2)
    assert (select_sides(sheet, "a") == select_sides(sheet, "b")).all()
    assert "merged at 5 places" in sheet.notes[0]


@pytest.mark.parametrize(("cells", "noise"), [(40, 0), (40, 5e-7), (90, 0)])
def test_a_kept_seam_has_two_sides(cells, noise):
    sheet = refine(from_arrays(WORLD, *two_squares(cells, noise), seams="keep"))
    assert_ghosted(sheet, 8)
    assert side_length(sheet, {"x": 1}) == pytest.approx(2)
    for name, normal in (("a", [1, 0]), ("b", [-1, 0])):
        assert (select_sides(sheet, name) == select_sides(sheet, {"x": 1, "normal": normal})).all()
    assert "kept as cuts" in sheet.notes[0]


def test_the_side_of_a_slit():
    sheet = slit_annulus(1.0)
    upper = select_sides(sheet, {"segment": [[6, 0], [10, 0]], "normal": [0, -1]})
    assert (upper == select_sides(sheet, "clamped")).all()
    assert (corners_of(sheet)[upper.any(axis=1), :, 1].mean(axis=1) > 0).all()
    assert side_length(sheet, "clamped") == side_length(sheet, "loaded") == pytest.approx(4)


def test_a_point_on_a_cut_lies_on_its_own_side():
    # A square, slit from its centre to the middle of its right side.
    points = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (1, -1), (1, 0)]
    triangles = [[0, k, k + 1] for k in range(1, 6)]
    groups = {Group(str(node), dimension=0): [node] for node in (0, 1, 2, 6)}
    sheet = from_arrays(WORLD, points, triangles, groups, seams="keep")
    tip, upper, corner, lower = (select_points(sheet, name)[0] for name in "0126")
    assert (tip.tolist(), corner.tolist()) == ([0, 0], [1, 1])
    assert -1e-5 < lower[1] < -2e-6 and 2e-6 < upper[1] < 1e-5
    assert 1 - 1e-5 < lower[0] == upper[0] < 1


def test_the_fingerprint_tells_a_cut_from_a_weld():
    points, triangles, _ = two_squares()
    cut, weld = (from_arrays(WORLD, points, triangles, seams=how) for how in ("keep", "merge"))
    assert fingerprint(cut) != fingerprint(weld)
    sound = unstructured_arrays((0, 0), (1, 1), 20)
    sheets = [from_arrays(WORLD, *sound, seams=how) for how in (None, "keep", "merge")]
    assert len({fingerprint(sheet) for sheet in sheets}) == 1


@pytest.mark.parametrize(("seams", "perimeter"), [("keep", 8), ("merge", 6)])
def test_in_a_dolfinx_mesh(seams, perimeter):
    points, triangles, _ = two_squares()
    rows = slice(None if WORLD.rank == 0 else 0)
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    mesh = dmesh.create_mesh(WORLD, triangles[rows], element, points[rows], scotch())
    assert_ghosted(Sheet(mesh, seams=seams), perimeter)


def test_loose_triangles_are_welded():
    points, triangles, _ = unstructured_arrays((0, 0), (1, 1), 40)
    loose = points[triangles.ravel()], np.arange(triangles.size).reshape(-1, 3)
    welded = from_arrays(WORLD, *loose, seams="merge")
    assert_ghosted(welded, 4)
    assert fingerprint(welded) == fingerprint(from_arrays(WORLD, points, triangles))


T_JUNCTION = [(0, 0), (2, 0), (1, 1), (1, 0), (1, -1)], [[0, 1, 2], [0, 4, 3], [3, 4, 1]]


@pytest.mark.parametrize(
    ("arrays", "seams", "message"),
    [
        (two_squares(), None, 'unmerged seam .*"merge".*"keep"'),
        (two_squares(), "weld", 'must be "keep" or "merge"'),
        (two_squares(90), "merge", "hanging node"),
        (two_squares(noise=0.1), "keep", "overlap"),
        (T_JUNCTION, "keep", r"hanging node at \(1, 0\)"),
    ],
)
def test_refusals(arrays, seams, message):
    with pytest.raises(InputError, match=message):
        from_arrays(WORLD, *arrays, seams=seams)
