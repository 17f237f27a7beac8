"""Sheets in space: their shape, their positive side, their folds, and refining them."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import mesh as dmesh
from scipy.spatial.transform import Rotation
from sheets import scotch, unstructured_arrays

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.stored import read_sheet, write_sheet
from dolfinx_isometry.sheet import (
    Sheet,
    bulges,
    cell_ids,
    cylinder,
    fingerprint,
    from_arrays,
    outline_error,
    rectangle,
    refine,
    refine_marked,
    refine_uniformly,
    select_cells,
    select_points,
    select_sides,
    sphere,
)
from dolfinx_isometry.sheet.geometry.groups import Group
from dolfinx_isometry.sheet.geometry.triangles import (
    SIDES,
    angles_between,
    area_vectors,
    cell_counts,
)
from dolfinx_isometry.sheet.meshes.curves import measures
from dolfinx_isometry.sheet.meshes.description import describe
from dolfinx_isometry.sheet.meshes.model import details_of, to_triangles
from dolfinx_isometry.sheet.meshes.surface import (
    facet_angle,
    is_curved,
    orientations,
    plane_normal,
    rest_points,
)
from dolfinx_isometry.sheet.selection.selectors import check_on_sheet

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
UV, CELLS, EDGES = unstructured_arrays((0, 0), (1, 1), 120)
SAMPLES = np.random.default_rng(0).dirichlet(np.ones(3), 8)
TURN = Rotation.from_rotvec([0.4, -1.1, 0.7])
# A map of the unit square, and a function that vanishes on its image.
QUADRICS = {
    "sphere": (
        lambda u, v: (np.cos(u) * np.cos(v), np.sin(u) * np.cos(v), np.sin(v)),
        lambda x, y, z: x**2 + y**2 + z**2 - 1,
    ),
    "cut tube": (
        lambda u, v: (np.cos(2 * u), np.sin(2 * u), v + np.cos(2 * u) / 2),
        lambda x, y, z: x**2 + y**2 - 1,
    ),
    "cone": (
        lambda u, v: ((1 + v) * np.cos(u), (1 + v) * np.sin(u), v),
        lambda x, y, z: x**2 + y**2 - (1 + z) ** 2,
    ),
    "hypar": (
        lambda u, v: (u, v, (u - 0.5) ** 2 - (v - 0.5) ** 2),
        lambda x, y, z: (x - 0.5) ** 2 - (y - 0.5) ** 2 - z,
    ),
}


def arrays(shape, uv=UV, cells=CELLS):
    """Points on the image of a flat mesh, and the rows (end, end, middle) of its sides."""
    sides = cells[:, SIDES].reshape(-1, 2)
    points = np.column_stack(shape(*np.vstack([uv, uv[sides].mean(axis=1)]).T))
    return points, np.column_stack([sides, len(uv) + np.arange(len(sides))])


def mapped(shape, uv=UV, cells=CELLS, groups=None, move=lambda x: x, comm=WORLD, order=2):
    points, midpoints = arrays(shape, uv, cells)
    return from_arrays(
        comm, move(points), cells, groups, midpoints=midpoints[: 10**9 * (order - 1)]
    )


def grid(columns, rows):
    """A structured mesh of the unit square."""
    uv = np.mgrid[: columns + 1, : rows + 1].reshape(2, -1).T / [columns, rows]
    first = (np.arange(columns)[:, None] * (rows + 1) + np.arange(rows)).ravel()
    return uv, (first[:, None] + [0, rows + 1, rows + 2, 0, rows + 2, 1]).reshape(-1, 3)


def whole(sheet, rows):
    """The rows of every rank, in the order of the cells' ids."""
    parts = sheet.mesh.comm.allgather((cell_ids(sheet), rows))
    ids, rows = map(np.concatenate, zip(*parts, strict=True))
    return rows[np.argsort(ids)]


def area(sheet, selector=None):
    areas = measures(sheet)[0]
    return WORLD.allreduce(areas[select_cells(sheet, selector) if selector else ...].sum())


def length(sheet, selector):
    lengths = measures(sheet)[1] / cell_counts(sheet.mesh)
    return WORLD.allreduce(lengths[select_sides(sheet, selector)].sum())


def normals(sheet):
    vectors = orientations(sheet)[:, None] * area_vectors(to_triangles(sheet).corners)
    return whole(sheet, vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def centres(sheet):
    return whole(sheet, rest_points(sheet, np.full((1, 3), 1 / 3))[:, 0])


def graded(sheet):
    return refine_marked(sheet, 3 * (cell_ids(sheet) % 7 == 0)).fine


def assert_watertight(sheet):
    """Cells have their vertices where the mesh does, and agree along their edges."""
    triangles = to_triangles(sheet)
    assert np.allclose(rest_points(sheet, np.eye(3)), triangles.corners, rtol=0, atol=1e-13)
    near_ends = np.array([[0.7, 0.3], [0.3, 0.7]]) @ np.eye(3)[SIDES]
    points = whole(sheet, rest_points(sheet, near_ends.reshape(-1, 3))).reshape(-1, 3)
    pairs = whole(sheet, triangles.nodes[:, SIDES])
    directed = np.stack([pairs, pairs[..., ::-1]], axis=2).reshape(-1, 2)
    _, first, rows, counts = np.unique(directed, True, True, True, axis=0)
    assert np.allclose(points, points[first][rows.ravel()], rtol=0, atol=1e-13)
    assert (counts[rows.ravel()][::2] == whole(sheet, cell_counts(sheet.mesh)).ravel()).all()


@pytest.mark.parametrize(
    ("make", "exact", "lengths"),
    [
        (lambda: sphere(2), 16 * np.pi, {}),
        (lambda: sphere(1, size=9), 4 * np.pi, {}),
        (
            lambda: sphere(1, (0, 90), (0, 90)),
            np.pi / 2,
            dict.fromkeys(["left", "right", "bottom"], np.pi / 2),
        ),
        (
            lambda: sphere(1, (-30, 60)),
            np.pi * (1 + 3**0.5),
            {"bottom": 3**0.5 * np.pi, "top": np.pi},
        ),
        (lambda: cylinder(1, 3), 6 * np.pi, {"bottom": 2 * np.pi, "top": 2 * np.pi}),
        (
            lambda: cylinder(9, 5, (-20, 20)),
            10 * np.pi,
            {"left": 5, "right": 5, "bottom": 2 * np.pi, "top": 2 * np.pi},
        ),
    ],
)
def test_built_in_shapes_are_exact_and_face_outwards(make, exact, lengths):
    coarse = make()
    assert 90 <= len(centres(coarse)) <= 300
    assert coarse.notes == []
    assert {group.name for group in details_of(coarse).groups} == set(lengths)
    for sheet in (coarse, graded(coarse)):
        assert area(sheet) == pytest.approx(exact, rel=1e-7)
        assert {name: length(sheet, name) for name in lengths} == pytest.approx(lengths, rel=1e-7)
        assert (np.sum(normals(sheet) * centres(sheet), axis=1) > 0).all()
    assert outline_error(sheet)[1] == 0
    assert 0 < outline_error(sheet)[0] < outline_error(coarse)[0]


@pytest.mark.parametrize("name", QUADRICS)
def test_cells_lie_on_their_quadric_however_they_are_refined(name):
    shape, function = QUADRICS[name]
    coarse = mapped(shape)
    assert (is_curved(coarse), plane_normal(coarse), facet_angle(coarse)) == (True, None, 0)
    for sheet in (coarse, refine(graded(coarse)), refine_uniformly(coarse).fine):
        assert np.abs(function(*whole(sheet, rest_points(sheet, SAMPLES)).T)).max() < 1e-12
        assert_watertight(sheet)


@pytest.mark.parametrize("latitude", [(-89, 89.9), (85, 90), (0, 72)])
def test_a_spheres_cells_keep_their_shape_near_a_pole(latitude):
    sheet = sphere(1, latitude)
    corners = whole(sheet, to_triangles(sheet).corners)
    angles = angles_between(*(np.roll(corners, k, axis=1) - corners for k in (1, 2)))
    assert np.degrees(angles).min() > 12
    assert area(sheet) == pytest.approx(2 * np.pi * np.ptp(np.sin(np.radians(latitude))))


def test_an_edge_stays_in_its_plane():
    sheet = refine(refine(mapped(QUADRICS["cut tube"][0], groups=EDGES)))
    on_ellipse = select_sides(sheet, lambda x: np.abs(x[2] - x[0] / 2) < 1e-13)
    assert (on_ellipse == select_sides(sheet, "bottom")).all()


def test_rounded_nodes_still_find_their_quadric():
    shape, function = QUADRICS["sphere"]
    sheet = mapped(shape, *grid(3, 3), move=lambda x: TURN.apply(x).round(6))
    assert np.abs(function(*whole(sheet, rest_points(sheet, SAMPLES)).T)).max() < 4e-6
    assert_watertight(sheet)


def test_a_dome_and_its_tube_each_have_their_own_quadric():
    def capsule(u, v):
        up = np.maximum(2 * v - 1, 0)
        return np.cos(u) * np.cos(up), np.sin(u) * np.cos(up), np.sin(up) + np.minimum(2 * v - 1, 0)

    sheet = graded(mapped(capsule, *grid(4, 8)))
    x, y, z = whole(sheet, rest_points(sheet, SAMPLES)).T
    assert np.abs(x**2 + y**2 + np.maximum(z, 0) ** 2 - 1).max() < 1e-12
    assert details_of(sheet).surface.fold_length == 0
    assert_watertight(sheet)


def test_any_other_surface_is_followed_closely():
    def torus(u, v):
        return (2 + np.cos(2 * v)) * np.cos(u), (2 + np.cos(2 * v)) * np.sin(u), np.sin(2 * v)

    errors = []
    for count in (5, 10):
        sheet = mapped(torus, *grid(count, count))
        x, y, z = whole(sheet, rest_points(sheet, SAMPLES)).T
        errors.append(np.abs(np.hypot(np.hypot(x, y) - 2, z) - 1).max())
        assert_watertight(sheet)
    assert errors[1] < min(errors[0] / 7, 1e-4)


@pytest.mark.parametrize("name", ["cone", "hypar"])
def test_turning_moving_and_reversing_change_nothing(name):
    shape, shift = QUADRICS[name][0], [30, -20, 10]
    # A saddle has no outside, so most of its cells must keep their sense.
    flipped = np.arange(len(CELLS))[:, None] % (3 if name == "hypar" else 2) == 0
    anticlockwise = np.where(
        area_vectors(np.pad(UV, [(0, 0), (0, 1)])[CELLS])[:, 2:] > 0, CELLS, CELLS[:, ::-1]
    )
    cells = np.roll(np.where(flipped, anticlockwise[:, ::-1], anticlockwise), 1, axis=1)
    plain = mapped(shape, cells=anticlockwise)
    moved = mapped(shape, cells=cells, move=lambda x: TURN.apply(x) + shift)
    assert np.allclose(TURN.apply(centres(plain)) + shift, centres(moved), rtol=0, atol=1e-11)
    assert np.allclose(TURN.apply(normals(plain)), normals(moved))
    assert (normals(plain)[:, 2] * (1 if name == "hypar" else -1) > 0).all()


@pytest.mark.parametrize("sense", [1, -1])
def test_a_flat_sheet_in_any_plane_follows_its_outline_and_its_cells_sense(sense):
    uv, cells = grid(4, 2)
    sector = lambda u, v: ((2 - v) * np.cos(u), (2 - v) * np.sin(u), 0 * u)  # noqa: E731
    sheet = mapped(sector, uv, cells[:, ::sense], move=TURN.apply)
    assert plane_normal(sheet) == pytest.approx(TURN.apply([0, 0, sense]))
    fine = graded(sheet)
    assert np.allclose(normals(fine), plane_normal(fine))
    assert area(fine) == pytest.approx(1.5)
    assert length(fine, {"circle": {"radius": 2, "axis": TURN.apply([0, 0, 1])}}) == pytest.approx(
        2
    )
    level = mapped(sector, uv, cells[:, ::sense])
    assert (level.mesh.geometry.dim, *plane_normal(level)) == (2, 0, 0, 1)
    assert WORLD.allreduce(int(orientations(level).sum())) == 16 * sense


def test_facets_stay_facets_and_folds_stay_sharp():
    tube = mapped(lambda u, v: (np.cos(2 * u), v, np.sin(2 * u)), *grid(8, 3), order=1)
    assert facet_angle(refine(tube)) == pytest.approx(0.25)
    assert "about 14 degrees apart" in tube.notes[0]
    assert area(graded(tube)) == pytest.approx(16 * np.sin(1 / 8))
    for slope in (0.1, 2):
        roof = mapped(lambda u, v, s=slope: (u, v, -s * abs(u - 0.5)), *grid(4, 3))
        assert (facet_angle(roof), is_curved(roof), roof.notes) == (0, False, [])
        x, _, z = whole(fine := graded(roof), rest_points(fine, SAMPLES)).T
        assert np.allclose(z, -slope * abs(x - 0.5))
        assert (normals(fine)[:, 2] > 0).all()
        assert not bulges(fine).any()
        assert "Folds     length 1\nPositive  the outside" in describe(fine)


def stiffened(welded=True):
    """A unit square with a web of height 1/2 along x = 1/2."""
    uv, cells = grid(4, 4)
    points = np.vstack([np.pad(uv, [(0, 0), (0, 1)]), uv @ [[0, 0, 0.5], [0, 1, 0]] + [0.5, 0, 0]])
    web = np.where((cells < 5) & welded, cells + 10, cells + 25)
    return points, np.vstack([cells, web])


def test_an_edge_may_have_three_cells():
    sheet = from_arrays(WORLD, *stiffened())
    line = {"segment": [[0.5, 0, 0], [0.5, 1, 0]], "interior": True}
    for step in (lambda s: s, graded, lambda s: refine_uniformly(s).fine, refine):
        sheet = step(sheet)
        assert (cell_counts(sheet.mesh)[select_sides(sheet, line)] == 3).all()
        assert (area(sheet), length(sheet, line), length(sheet, "boundary")) == pytest.approx(
            (1.5, 1, 6)
        )
        assert np.allclose(normals(sheet) @ [-1, 0, 1], 1)
        assert_watertight(sheet)
    assert "three or more cells, length 1\n" in describe(sheet)


def test_a_moebius_strip_is_refused():
    def strip(u, v):
        radius = 2 + (v - 0.5) * np.cos(np.pi * u)
        return (
            radius * np.cos(2 * np.pi * u),
            radius * np.sin(2 * np.pi * u),
            (v - 0.5) * np.sin(np.pi * u),
        )

    uv, cells = grid(12, 2)
    with pytest.raises(InputError, match="only one side, like a Möbius strip"):
        from_arrays(WORLD, arrays(strip, uv, cells)[0], cells, seams="merge")


def test_the_seam_of_a_tube():
    uv, cells = grid(12, 3)
    tube = lambda u, v: (np.cos(2 * np.pi * u), np.sin(2 * np.pi * u).round(15), v)  # noqa: E731
    points, midpoints = arrays(tube, uv, cells)
    with pytest.raises(InputError, match=r"unmerged seam from \(1, 0, 0\) to \(1, 0, 1\)"):
        from_arrays(WORLD, points, cells, midpoints=midpoints)
    closed = from_arrays(WORLD, points, cells, midpoints=midpoints, seams="merge")
    assert length(closed, "boundary") == pytest.approx(4 * np.pi)
    slit = graded(from_arrays(WORLD, points, cells, midpoints=midpoints, seams="keep"))
    lip = {"segment": [[1, 0, 0], [1, 0, 1]], "normal": [0, -1, 0]}
    assert length(slit, lip) == pytest.approx(1)
    assert (to_triangles(slit).corners[select_sides(slit, lip).any(axis=1), :, 1] >= 0).all()


def test_selectors_and_points_in_space():
    sheet = graded(sphere(2, (0, 90)))
    equator = {"circle": {"radius": 2, "axis": [0, 0, 1]}}
    for rim in ({"z": 0}, equator, {"box": [[-2, -2, 0], [2, 2, 0]]}, lambda x: x[2] < 1e-9):
        assert length(sheet, rim) == pytest.approx(4 * np.pi)
    assert area(sheet, lambda x: np.isclose(np.linalg.norm(x, axis=0), 2)) == pytest.approx(
        8 * np.pi
    )
    check_on_sheet(sheet, np.array([[0, 0, 2.1], [1.15, 1.15, 1.15]]), "probe")
    with pytest.raises(InputError, match=r"probe at \(0, 0, 2.5\) is off the sheet, by 0.5"):
        check_on_sheet(sheet, np.array([[0, 0, 2.5]]), "probe")
    with pytest.raises(InputError, match="needs three coordinates"):
        check_on_sheet(sheet, np.zeros((1, 2)), "probe")
    with pytest.raises(InputError, match=r"\[x1, y1, z1\]\] on a sheet in space"):
        select_cells(sheet, {"box": [[0, 0], [1, 1]]})
    flat = rectangle((0, 0), (2, 1), cells=(2, 2))
    assert length(flat, {"z": 0}) == 6
    assert length(flat, {"box": [[0, 0, -1], [2, 0, 1]]}) == 2
    check_on_sheet(flat, np.array([[1, 1, 0]]), "probe")


def test_a_stored_sheet_is_the_same_on_any_ranks(shared_tmp_path):
    groups = EDGES | {Group("tip", dimension=0): [5]}
    sheet, alone = (
        refine_uniformly(refine(mapped(QUADRICS["cone"][0], groups=groups, comm=comm))).fine
        for comm in (WORLD, MPI.COMM_SELF)
    )
    assert fingerprint(sheet, whole=True) == fingerprint(alone, whole=True)
    write_sheet(sheet, shared_tmp_path)
    stored = read_sheet(shared_tmp_path)
    assert (centres(stored) == centres(alone)).all()
    assert describe(stored) == describe(alone)
    assert select_points(stored, "tip", every=True)[0] == pytest.approx(QUADRICS["cone"][0](*UV[5]))


@pytest.mark.parametrize("degree", [1, 2])
def test_a_dolfinx_mesh_in_space(degree):
    shape = QUADRICS["sphere"][0]
    points, midpoints = arrays(shape)
    _, first, edges = np.unique(np.sort(midpoints[:, :2]), True, True, axis=0)
    cells = np.hstack([CELLS, len(UV) + edges.reshape(-1, 3)])[:, : 3 * degree]
    points = np.vstack([points[: len(UV)], points[midpoints[first, 2]]])[: cells.max() + 1]
    element = basix.ufl.element("Lagrange", "triangle", degree, shape=(3,))
    rows = slice(None if WORLD.rank == 0 else 0)
    mesh = dmesh.create_mesh(WORLD, cells[rows], ufl.Mesh(element), points[rows], scotch())
    sheet = Sheet(mesh)
    assert is_curved(sheet) == (degree == 2)
    assert area(graded(sheet)) == pytest.approx(area(mapped(shape, order=degree)))
    assert (np.sum(normals(sheet) * centres(sheet), axis=1) > 0).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cylinder(0, 1), "radius must be positive"),
        (lambda: cylinder(1, "2"), "length must be one number"),
        (lambda: cylinder(1, 1, (0, 361)), "degrees must rise, by at most 360"),
        (lambda: cylinder(1, 1, size=1e-9), "too large"),
        (lambda: sphere(1, (0, 91)), r"within \[-90, 90\]"),
        (lambda: sphere(1, longitude=90), r"longitude must be \[from, to\]"),
        (lambda: sphere(1, size=0), "size must be positive"),
        (lambda: sphere(1e200), "outside the range"),
    ],
)
def test_bad_shapes_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_loose_web_is_refused_merged_or_kept():
    points, cells = stiffened(welded=False)
    # The web stops short of the plate's outline, so that only interior nodes touch it.
    cells = cells[(cells < 25).all(axis=1) | (np.abs(points[cells, 1] - 0.5) < 0.3).all(axis=1)]
    with pytest.raises(InputError, match=r"seam from \(0.5, 0.25, 0\) to \(0.5, 0.75, 0\)"):
        from_arrays(WORLD, points, cells)
    merged, kept = (from_arrays(WORLD, points, cells, seams=s) for s in ("merge", "keep"))
    assert (length(merged, "boundary"), length(kept, "boundary")) == (5.5, 6)
    assert "left unjoined" in kept.notes[0]
    points[25:, 0] += 0.1
    with pytest.raises(InputError, match=r"hanging node at \(0.6, 0.25, 0\)"):
        from_arrays(WORLD, points, cells, seams="merge")


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ([[0, 0], [1, 0], [0, 1]], "cover the same area"),
        ([[0.1, 0.1], [0.3, 0.1], [0.1, 0.3]], "cells overlap"),
        ([[0.2, 0.2], [2, 0.2], [0.2, 2]], "cells overlap"),
        ([[1, 0], [1, 1], [0, 1]], "unmerged seam"),
        ([[2, 0], [3, 0], [4, 0]], "degenerate"),
    ],
)
def test_faults_are_found_in_a_tilted_plane(second, message):
    points = TURN.apply(np.pad([[0, 0], [1, 0], [0, 1], *second], [(0, 0), (0, 1)]))
    with pytest.raises(InputError, match=message):
        from_arrays(WORLD, points, [[0, 1, 2], [5, 4, 3]])


def test_a_side_that_would_turn_its_cell_over_is_flattened():
    points = TURN.apply([[0, 0, 0], [1, 0, 0], [0.5, 0.2, 0], [0.5, 0.3, 0]])
    sheet = from_arrays(WORLD, points, [[0, 1, 2]], midpoints=[[0, 1, 3]])
    assert "would turn a cell inside out" in sheet.notes[0]
    assert np.allclose(normals(refine(refine(sheet))), plane_normal(sheet))
    assert 0 < area(sheet) < 0.1


def test_second_order_quadrilaterals_of_dolfinx_keep_their_tags():
    u, v = np.mgrid[:7, :7].reshape(2, -1) / 6
    first = (14 * np.arange(3)[:, None] + 2 * np.arange(3)).reshape(-1, 1)
    cells, rows = first + [0, 14, 2, 16, 7, 1, 15, 9, 8], slice(None if WORLD.rank == 0 else 0)
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "quadrilateral", 2, shape=(3,)))
    points = np.column_stack(QUADRICS["sphere"][0](u, v))
    mesh = dmesh.create_mesh(WORLD, cells[rows], domain, points[rows], scotch())
    equator = dmesh.locate_entities(mesh, 1, lambda x: x[2] == 0)
    sheet = Sheet(mesh, dmesh.meshtags(mesh, 1, equator, 4))
    assert (area(sheet), length(sheet, 4)) == pytest.approx((np.sin(1), 1))
