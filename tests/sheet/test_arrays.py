"""What is cleaned up, and what is refused with its cause and place."""

from mpi4py import MPI

import numpy as np
import pytest
from sheets import assert_ghosted, cell_count, measure, unstructured_arrays

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.sheet import cell_ids, fingerprint, from_arrays

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
HALVES = np.array([[0, 1, 2], [0, 2, 3]])
POINTS, TRIANGLES, GROUPS = unstructured_arrays((0, 0), (2, 1), 60)


def test_cell_ids_are_the_rows():
    sheet = from_arrays(WORLD, POINTS, TRIANGLES)
    ids, geometry = cell_ids(sheet), sheet.mesh.geometry
    assert (geometry.x[geometry.dofmaps[0][: len(ids)], :2] == POINTS[TRIANGLES[ids]]).all()


def test_unused_nodes_orientation_and_repeats_change_nothing():
    points = np.vstack([[[np.nan, 0, 5], [9, 9, 9]], np.pad(POINTS, [(0, 0), (0, 1)])])
    flipped = np.random.default_rng(0).permuted(TRIANGLES + 2, axis=1)
    groups = {name: np.vstack([pairs, pairs[:, ::-1]]) + 2 for name, pairs in GROUPS.items()}
    sheet = from_arrays(WORLD, points, np.vstack([flipped, TRIANGLES[5:20] + 2]), groups)
    assert fingerprint(sheet) == fingerprint(from_arrays(WORLD, POINTS, TRIANGLES, GROUPS))
    assert measure(sheet, "top") == pytest.approx(2)
    assert sheet.notes == []
    assert_ghosted(sheet, 6)


def test_constant_z_is_kept_and_rounding_is_noted():
    z = np.full(len(POINTS), -3.5)
    sheet = from_arrays(WORLD, np.column_stack([POINTS, z]), TRIANGLES)
    assert (sheet.elevation, sheet.notes) == (-3.5, [])
    z[3] += 1e-7
    assert "varies by 1e-07" in from_arrays(WORLD, np.column_stack([POINTS, z]), TRIANGLES).notes[0]


@pytest.mark.parametrize("start", range(4))
@pytest.mark.parametrize("way", [1, -1])
def test_a_dart_is_cut_along_its_inner_diagonal(start, way):
    dart = [[0, 0], [4, -1], [3, 0], [4, 1]]
    sheet = from_arrays(WORLD, dart, [], quadrilaterals=[np.roll(range(4), start)[::way]])
    assert measure(sheet) == pytest.approx(3)
    assert "split" in sheet.notes[0]


def test_a_collapsed_quadrilateral_is_a_triangle():
    sheet = from_arrays(WORLD, SQUARE, [], quadrilaterals=[[0, 1, 2, 2], [0, 2, 3, 0]])
    assert (cell_count(sheet), measure(sheet)) == (2, pytest.approx(1))


def test_lines_off_the_cells_are_noted():
    sheet = from_arrays(WORLD, SQUARE, HALVES, {"wall": [[0, 3], [1, 3]]})
    assert measure(sheet, "wall") == pytest.approx(1)
    assert '1 of the 2 lines in group "wall"' in sheet.notes[0]


def two_squares(second):
    return np.vstack([SQUARE, second]), np.vstack([HALVES, HALVES + 4])


@pytest.mark.parametrize("second", [SQUARE + [1.0001, 0], SQUARE * 1e-4 + 2])
def test_separate_pieces_are_sound(second):
    assert cell_count(from_arrays(WORLD, *two_squares(second))) == 4


def test_an_island_in_a_hole_is_sound():
    points = np.vstack([SQUARE * 5, SQUARE * 3 + 1, SQUARE + 2])
    ring = [[i, (i + 1) % 4, 4 + (i + 1) % 4, 4 + i] for i in range(4)]
    sheet = from_arrays(WORLD, points, HALVES + 8, quadrilaterals=ring)
    assert measure(sheet) == pytest.approx(17)


FLAT = np.pad(POINTS, [(0, 0), (0, 1)])
FAULTS = {
    "not finite": (np.where(SQUARE == 1, np.inf, 0), HALVES, r"not finite: \(inf, 0, 0\)"),
    "no area": ([[0, 0], [1, 0], [2, 0]], [[0, 1, 2]], r"\(1, 0\) and \(2, 0\) is degenerate"),
    "node twice": (SQUARE, [[0, 1, 2], [0, 3, 3]], "degenerate"),
    "no cells": (SQUARE, [], "no triangles"),
    "missing node": (SQUARE, [[0, 1, 4]], "node 4"),
    "seam": (*two_squares(SQUARE + [1, 0]), r"unmerged seam from \(1, 0\) to \(1, 1\)"),
    "seam with rounding": (*two_squares(SQUARE + [1 + 1e-8, 0]), "unmerged seam"),
    "offset seam": (*two_squares(SQUARE + [1, 0.5]), r"hanging node at \(1, (0.5|1)\)"),
    "hanging node": (
        np.vstack([SQUARE, [0.5, 0.5]]),
        [[0, 1, 2], [0, 4, 3], [4, 2, 3]],
        r"hanging node at \(0.5, 0.5\)",
    ),
    "three cells": (
        np.vstack([SQUARE, [0.2, 0.6]]),
        [*HALVES, [0, 2, 4]],
        r"edge from \(1, 1\) to \(0, 0\) belongs to 3 cells",
    ),
    "folded": (SQUARE, [[0, 1, 2], [0, 1, 3]], r"overlap at the edge from \(0, 0\) to \(1, 0\)"),
    "crossing": (*two_squares(SQUARE + 0.5), r"overlap at \((1, 0.5|0.5, 1)\)"),
    "two layers": (*two_squares(SQUARE), "cover the same area"),
    "nested": (*two_squares(SQUARE / 4 + 0.5), r"overlap at \(0.5, 0.625\)"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_are_named(fault):
    points, triangles, message = FAULTS[fault]
    with pytest.raises(InputError, match=message):
        from_arrays(WORLD, points, triangles)


def test_a_twisted_quadrilateral_is_refused():
    with pytest.raises(InputError, match=r"at \(0.5, 0.5\) crosses itself"):
        from_arrays(WORLD, SQUARE, [], quadrilaterals=[[0, 1, 3, 2]])
