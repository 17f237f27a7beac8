"""Smooth outlines and surfaces from first-order meshes, against the shapes that made them."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from faceted import arc, drawn_out, grid, joined, read, swept, twisted
from scipy.spatial import ConvexHull, Delaunay

from dolfinx_isometry import InputError, Sheet, polygon
from dolfinx_isometry.io.meshes.stored import read_sheet, write_sheet
from dolfinx_isometry.parallel import largest, total
from dolfinx_isometry.sheet import (
    Refinement,
    cell_ids,
    fingerprint,
    outline_error,
    rebuilt_otherwise,
    refine_marked,
    select_sides,
)
from dolfinx_isometry.sheet.meshes.curves import measures
from dolfinx_isometry.sheet.meshes.model import details_of, to_triangles
from dolfinx_isometry.sheet.meshes.surface import facet_angle, is_curved, rest_points

COMM, span = MPI.COMM_WORLD, np.linspace
INSIDE = np.array([[2, 2, 0], [2, 0, 2], [0, 2, 2], [1, 3, 0], [0, 1, 3], [2, 1, 1]]) / 4


def fan(outline):
    """Triangles from the middle of an outline to its edges."""
    k = np.arange(len(outline))
    return np.vstack([outline, np.mean(outline, axis=0)]), np.c_[k, np.roll(k, -1), 0 * k + len(k)]


def area(sheet):
    return total(COMM, measures(sheet)[0])


def ellipse(count):
    angles = span(0, 2 * np.pi, count + 1)[:-1]
    return np.c_[1.5 * np.cos(angles), np.sin(angles)]


def slot(edges):
    """Two half circles of radius 1, joined by sides of length 0.6 with so many edges."""
    half = np.vstack([arc((0.3, 0), 1, -90, 90, 10), span((0.3, 1), (-0.3, 1), edges + 1)[1:-1]])
    return np.vstack([half, -half])


OUTLINES = {
    "circle": (arc(0, 1, 0, 360, 18)[:-1], np.pi),
    "slot": (slot(1), np.pi + 1.2),
    "slot of two edges": (slot(2), np.pi + 1.2),
    "slot of five edges": (slot(5), np.pi + 1.2),
    "half disc": (arc(0, 1, 0, 180, 9), np.pi / 2),
    "lens": (
        np.vstack([arc((0, -0.1), 1, 5.739170477, 174.260829523, 30)[:-1]] * 2)
        * np.repeat([1, -1], 30)[:, None],
        2 * (np.arccos(0.1) - 0.1 * np.sqrt(0.99)),
    ),
}


@pytest.mark.parametrize("name", OUTLINES)
def test_arcs_and_straight_parts_are_rebuilt_exactly(name):
    outline, exact = OUTLINES[name]
    sheet = read(*fan(outline))
    assert area(sheet) == pytest.approx(exact, rel=1e-8)
    assert rebuilt_otherwise(sheet) is None and outline_error(sheet)[1] == 0
    (warning,) = details_of(sheet).warnings
    assert "smooth = true" in warning and "smooth = false" in warning


@pytest.mark.mpi
def test_an_outline_is_followed_when_refined_scaled_and_tilted():
    points, cells = fan(slot(1))
    assert area(read(points, cells, refine=2, scale=3)) == pytest.approx(9 * (np.pi + 1.2))
    tilted = points @ [[0.6, 0, 0.8], [0, 1, 0]]
    assert area(read(tilted, cells, refine=1)) == pytest.approx(np.pi + 1.2)


@pytest.mark.parametrize(
    ("count", "smooth", "round_", "warns"),
    [(24, False, 0, 0), (24, True, 1, 0), (17, None, 0, 0), (7, True, 1, 0), (6, True, 0, 0)],
)
def test_smooth_settles_what_a_polygon_stands_for(count, smooth, round_, warns):
    sheet = read(*fan(arc(0, 1, 0, 360, count)[:-1]), smooth=smooth)
    assert area(sheet) == pytest.approx(np.pi if round_ else count / 2 * np.sin(2 * np.pi / count))
    assert len(details_of(sheet).warnings) == warns


def test_one_shallow_corner_or_two_stay():
    for top in ([(2, 1.1)], [(3, 1.1), (1, 1.1)]):
        outline = [(0, 0), (4, 0), (4, 1), *top, (0, 1)]
        for smooth in (None, True):
            assert not details_of(read(*fan(outline), smooth=smooth)).rebuilt
        roof = drawn_out(outline[2:], span(0, 1, 3))
        assert not is_curved(read(*roof)) and not is_curved(read(*roof, smooth=True))


@pytest.mark.mpi
@pytest.mark.parametrize("triangles", [False, True])
def test_three_even_facets_are_an_arc_if_asked(triangles):
    panel = drawn_out(arc(0, 5, 80, 110, 3), span(0, 2, 5), triangles=triangles)
    assert area(read(*panel, smooth=True)) == pytest.approx(5 * np.pi / 3, rel=1e-6)
    segment = fan(arc(0, 1, 0, 150, 3))
    assert area(read(*segment, smooth=True)) == pytest.approx(5 * np.pi / 12 - 1 / 4)
    assert not details_of(read(*panel)).rebuilt


@pytest.mark.parametrize(
    "profile",
    [
        [(0, 0), (1, 0.1), (2, 0)],
        [(0, 0), (1, 0), (1.96, 0.28), (2.96, 0.28)],
        [(0, 0), (1, 0), (2, 0), (2.8, 0.6), (3.08, 1.56), (3.36, 2.52)],
    ],
    ids=["fold", "joggle", "chamfer"],
)
def test_a_note_says_that_smooth_rebuilt_nothing(profile):
    for mesh in (drawn_out(profile, span(0, 2, 3)), fan([*profile, (3, 9), (-1, 9)])):
        details = details_of(read(*mesh, smooth=True))
        assert not details.rebuilt and "rebuilt nothing" in details.notes[-1]
        assert "rebuilt nothing" not in "".join(details_of(read(*mesh)).notes)


@pytest.mark.mpi
def test_a_rim_that_the_surface_makes_round_is_no_polygon():
    # The narrow end turns by 22.5 degrees at each vertex, and the facets by less than 20.
    rings = [arc(0, count / 32, 0, 360, count)[:-1] for count in range(16, 33, 4)]
    points = np.vstack(rings)
    cells = Delaunay(points).simplices
    cells = cells[cells.max(axis=1) >= 16]
    cone, ring = read(np.c_[points, 2 * np.hypot(*points.T)], cells), read(points, cells)
    assert area(cone) == pytest.approx(0.75 * np.pi * np.sqrt(5), rel=1e-6)
    assert not details_of(cone).cornered and details_of(cone).unknown_gap == 0
    assert details_of(ring).cornered


def test_no_facet_of_an_ellipse_is_taken_for_a_straight_part():
    angles = span(0, 2 * np.pi, 2001)
    lengths = np.cumsum(np.hypot(np.sin(angles), 0.4 * np.cos(angles)))
    for count in range(28, 36):
        at = np.interp(span(lengths[0], lengths[-1], count + 1)[:-1], lengths, angles)
        sheet = read(*fan(np.c_[np.cos(at), 0.4 * np.sin(at)]), smooth=True)
        assert total(COMM, len(to_triangles(sheet).arcs)) == count


@pytest.mark.mpi
def test_the_border_of_a_region_is_rebuilt_and_a_named_line_only_if_asked():
    parts = {
        name: swept([(r, 0), (r + 1, 0)], 24, triangles=True) for name, r in (("a", 1), ("b", 2))
    }
    points, sets = joined(**parts)
    ring = np.flatnonzero(np.isclose(np.hypot(*points[:, :2].T), 2))
    ring = ring[np.argsort(np.arctan2(points[ring, 1], points[ring, 0]))]
    named = sets | {"crease": np.c_[ring, np.roll(ring, 1)]}

    def inner(sheet):
        within = np.linalg.norm(to_triangles(sheet).corners.mean(axis=1), axis=1) < 2
        return total(COMM, measures(sheet)[0][within])

    assert inner(read(points, sets)) == pytest.approx(3 * np.pi)
    assert inner(read(points, named, smooth=True)) == pytest.approx(3 * np.pi)
    assert inner(read(points, named)) == pytest.approx(48 * np.sin(np.pi / 12) - np.pi)


def test_folds_that_may_be_creases_stay():
    points, cells = drawn_out(arc(0, 1, 0, 75, 5), [0, 1])
    folds = {"panels": cells, "folds": cells[1:, [0, 3]]}
    assert is_curved(read(points, cells)) and not is_curved(read(points, folds))


@pytest.mark.mpi
def test_shapes_and_a_users_own_mesh_are_smoothed_only_if_asked():
    assert area(polygon(arc(0, 1, 0, 360, 24)[:-1].tolist())) < 3.11
    own = dmesh.create_unit_square(COMM, 8, 2, dmesh.CellType.quadrilateral)
    angles, radii = own.geometry.x[:, 0].copy(), 1 + own.geometry.x[:, 1]
    own.geometry.x[:, :2] = radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    assert area(Sheet(own)) == pytest.approx(12 * np.sin(1 / 8))
    assert area(Sheet(own, smooth=True)) == pytest.approx(1.5)
    own.geometry.x[:] = np.c_[np.cos(angles), np.sin(angles), radii]
    assert facet_angle(Sheet(own)) == pytest.approx(1 / 8)
    assert area(Sheet(own, smooth=True)) == pytest.approx(1)


@pytest.mark.mpi
def test_bad_choices_are_refused():
    for options in ({"smooth": "yes"}, {"smooth": 1}, {"side": "top"}, {"side": True}):
        with pytest.raises(InputError, match=f"{next(iter(options))} must be"):
            read(*fan(slot(1)), **options)


def fillet(count, flats):
    ends = span((1, -1), (1, 0), flats + 1)[:-1]
    return np.vstack([ends, arc(0, 1, 0, 90, count), ends[::-1, ::-1]])


def scattered_ball():
    points = np.random.default_rng(0).normal(size=(300, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points, ConvexHull(points).simplices


def ribbed_tube():
    skin, rib = [(1, -0.3), (1, 0), (1, 0.3)], [(0.8, 0), (1, 0)]
    return joined(skin=swept(skin, 24), rib=swept(rib, 24))


TAPER = 0.1  # A cone meets its tube at under 6 degrees.
EXACT = {
    "tube of one cell": (lambda: swept([(1, 0), (1, 3)], 20, triangles=True), 6 * np.pi),
    "cone of one cell": (lambda: swept([(1, 0), (0.25, 1)], 24), 1.25**2 * np.pi),
    "hemisphere": (lambda: swept(arc(0, 1, 0, 72, 8), 8, np.pi / 2), np.pi / 2 * 0.9510565163),
    "scattered ball": (scattered_ball, 4 * np.pi),
    "fillet": (lambda: drawn_out(fillet(6, 3), span(0, 1, 4)), 2 + np.pi / 2),
    "fillet between single cells": (lambda: drawn_out(fillet(6, 1), [0, 1]), 2 + np.pi / 2),
    "S-bend": (
        lambda: drawn_out([*arc(0, 1, 180, 90, 6), *arc((0, 3), 2, -90, 0, 6)[1:]], span(0, 1, 4)),
        1.5 * np.pi,
    ),
    "capsule": (lambda: swept([*fillet(6, 4)[:-4]], 24), 4 * np.pi),
    "shallow fold": (
        lambda: swept([(1 - TAPER * max(z, 0), z) for z in span(-1, 1, 7)], 24),
        np.pi * (2 + (2 - TAPER) * np.hypot(1, TAPER)),
    ),
    "ribbed tube": (ribbed_tube, np.pi * (1.2 + 0.36)),
}


@pytest.mark.parametrize("name", EXACT)
def test_quadrics_planes_and_their_joints_are_rebuilt_exactly(name):
    make, exact = EXACT[name]
    sheet = read(*make(), smooth=True if name == "scattered ball" else None)
    assert area(sheet) == pytest.approx(exact, rel=1e-6)
    assert rebuilt_otherwise(sheet) is None and facet_angle(sheet) == 0


def test_a_tube_with_five_digits_is_a_quadric_and_a_tilted_plane_is_flat():
    points, cells = swept([(100, z) for z in span(0, 100, 5)], 30)
    tube = read(np.char.mod("%.5g", points).astype(float), cells)
    assert area(tube) == pytest.approx(2e4 * np.pi, rel=2e-5)
    assert len(details_of(tube).surface.quadrics) == 1
    sloping = lambda x, y: (x + 0 * y, y, np.abs(x) / 3 + y / 7)  # noqa: E731
    points, cells = grid(sloping, span(-50, 50, 31), span(0, 90, 30))
    assert not details_of(read(points.round(3), cells)).rebuilt


def torus(u, v):
    return (3 + np.cos(v)) * np.cos(u), (3 + np.cos(v)) * np.sin(u), np.sin(v)


def wave(x, y):
    return 0.2 * np.sin(x) * np.cos(0.8 * y)


def off_the_twist(x, y, z):
    return z * np.cos(np.pi * x / 24) - y * np.sin(np.pi * x / 24)


GENERAL = {
    "torus": (
        (torus, span(0, 1.6, 9), span(0, 2 * np.pi, 21)),
        lambda x, y, z: np.hypot(np.hypot(x, y) - 3, z) - 1,
    ),
    "wavy": (
        (lambda x, y: (x, y, wave(x, y)), span(0, 6, 13), span(0, 5, 11)),
        lambda x, y, z: z - wave(x, y),
    ),
    "twisted": ((twisted, span(0, 12, 13), span(-0.55, 0.55, 3)), off_the_twist),
    "twisted, of one cell": ((twisted, span(0, 12, 13), [-0.55, 0.55]), off_the_twist),
}


@pytest.mark.parametrize("triangles", [False, True])
@pytest.mark.parametrize("name", GENERAL)
def test_the_second_opinion_is_about_as_far_off_as_the_true_surface(name, triangles):
    shape, distance = GENERAL[name]
    sheet = read(*grid(*shape, triangles))
    own, other, facets = (
        distance(*points.T)
        for points in (
            rest_points(sheet, INSIDE),
            rest_points(rebuilt_otherwise(sheet), INSIDE),
            INSIDE @ to_triangles(sheet).corners,
        )
    )
    error, doubt, before = (total(COMM, each**2) ** 0.5 for each in (own, other - own, facets))
    assert error < before / 10 and error < doubt < 15 * error


@pytest.mark.parametrize("in_space", [False, True])
@pytest.mark.mpi
def test_the_second_opinion_survives_refining_and_storing(in_space, tmp_path):
    first = read(*(grid(*GENERAL["wavy"][0]) if in_space else fan(ellipse(32))), scale=2)
    change = area(rebuilt_otherwise(first)) - area(first)
    if not in_space:
        assert abs(area(first) - 6 * np.pi) < abs(change) < 1e-3 * area(first)
    write_sheet(refine_marked(first, cell_ids(first) % 4).fine, folder := COMM.bcast(tmp_path))
    sheet = read_sheet(folder)
    before, other = fingerprint(sheet, whole=True), rebuilt_otherwise(sheet)
    assert area(other) - area(sheet) == pytest.approx(change, rel=0.02)
    assert fingerprint(sheet, whole=True) == before != fingerprint(other, whole=True)
    # Its cells are in another order, and may be on other ranks.
    theirs = Refinement(other, sheet, cell_ids(sheet)).carry
    moves = theirs(to_triangles(other).corners.mean(axis=1)) - to_triangles(sheet).corners.mean(1)
    assert 1e-5 < largest(COMM, np.abs(moves)) < 2e-2
    for selector in ("boundary", {"x": 0})[: 1 + in_space]:
        own, others = (select_sides(each, selector).sum(axis=1) for each in (sheet, other))
        assert np.array_equal(own, theirs(others))


@pytest.mark.mpi
def test_a_lone_warped_quadrilateral_is_a_hypar_if_asked():
    cell = grid(lambda x, y: (x, y, 0.1 * x * y), [-1, 1], [-1, 1])
    x, y, z = rest_points(read(*cell, smooth=True), INSIDE).T
    assert largest(COMM, np.abs(z - 0.1 * x * y)) < 1e-3 and not is_curved(read(*cell))


def test_noise_on_slivers_is_not_blown_up():
    random = np.random.default_rng(2)
    for triangles in (False, True) * 4:
        x = np.cumsum(random.uniform(0.03, 0.6, 6))
        points, cells = grid(lambda x, y: (x, y, wave(x, y)), x, span(0, 0.1, 8), triangles)
        points += random.normal(scale=3e-4, size=points.shape)
        facets, sheet = (read(points, cells, smooth=smooth) for smooth in (False, None))
        for each in (sheet, rebuilt_otherwise(sheet) or sheet):
            assert area(each) == pytest.approx(area(facets), rel=0.05)


def test_moving_and_renumbering_change_nothing():
    points, cells = grid(*GENERAL["torus"][0], triangles=True)
    random = np.random.default_rng(1)
    order = random.permutation(len(points))
    moved = points[order] + 7, random.permutation(np.argsort(order)[cells])
    one, other = (
        np.concatenate(COMM.allgather(rest_points(read(*mesh), [[1 / 3] * 3])[:, 0]))
        for mesh in ((points, cells), moved)
    )
    gaps = (np.sort(GENERAL["torus"][1](*each.T)) for each in (one, other - 7))
    assert np.allclose(*gaps, atol=1e-8)
