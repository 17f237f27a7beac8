"""Local refinement, and carrying data between sheets."""

from mpi4py import MPI

import numpy as np
import pytest
from sheets import (
    assert_ghosted,
    cell_count,
    corners_of,
    disc,
    measure,
    side_length,
    slit_annulus,
    unstructured,
)

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.stored import read_sheet, write_sheet
from dolfinx_isometry.sheet import (
    cell_ids,
    coarser,
    fingerprint,
    rectangle,
    refine,
    refine_marked,
    refine_uniformly,
)

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def in_parents(refinement, points):
    """The least barycentric coordinate, in its cell's parent, of each of the points (n, k, 2)."""
    parent = refinement.carry(corners_of(refinement.coarse))
    frames = (parent[:, 1:] - parent[:, :1]).transpose(0, 2, 1)
    local = np.linalg.solve(frames, (points - parent[:, :1]).transpose(0, 2, 1))
    return np.minimum(local.min(axis=1), 1 - local.sum(axis=1))


def random_levels(sheet, seed, most=4):
    random = np.random.default_rng(seed)
    count = cell_count(sheet)
    return (random.integers(1, most + 1, count) * (random.random(count) < 0.2))[cell_ids(sheet)]


@pytest.mark.parametrize("rebalance", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_random_levels(seed, rebalance):
    coarse = unstructured((0, 0), (2, 1), 60, seed, lines=[[(1, 0), (1, 1)]])
    levels = random_levels(coarse, seed)
    refinement = refine_marked(coarse, levels, rebalance=rebalance)
    fine = refinement.fine
    assert refinement.coarse is coarse
    assert_ghosted(fine, 6)
    assert measure(fine) == pytest.approx(2)
    assert (in_parents(refinement, corners_of(fine)) > -1e-12).all()
    assert sorted(WORLD.allreduce(cell_ids(fine).tolist())) == list(range(cell_count(fine)))
    children = np.bincount(WORLD.allreduce(refinement.carry(cell_ids(coarse)).tolist()))
    assert (children[cell_ids(coarse)] >= 2**levels).all()
    assert (children == 1).any()
    assert measure(fine, "top") == pytest.approx(2)
    assert side_length(fine, "line0") == pytest.approx(2)
    if not rebalance:
        assert (refinement.carry(np.full(len(levels), WORLD.rank)) == WORLD.rank).all()


def test_grading_to_a_corner_keeps_the_angles_and_the_balance():
    sheet = rectangle((0, 0), (1, 1), cells=(1, 1), diagonal="left")
    for _ in range(6):
        near = np.linalg.norm(corners_of(sheet), axis=2)
        sheet = refine_marked(sheet, 3 * (near.min(axis=1) < 0.7 * near.max(axis=1))).fine
    assert_ghosted(sheet, 4)
    assert len(cell_ids(sheet)) < 1.2 * cell_count(sheet) / WORLD.size
    corners = corners_of(sheet)
    lengths = np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2))
    assert np.allclose(lengths / lengths[:, :1], [1, 1, 2**0.5])
    assert WORLD.allreduce(lengths.min(), op=MPI.MIN) <= 2**-9


def test_no_levels_change_no_cell():
    coarse = unstructured((0, 0), (1, 1), 30)
    refinement = refine_marked(coarse, 0 * cell_ids(coarse))
    assert (refinement.carry(corners_of(coarse)) == corners_of(refinement.fine)).all()


def test_a_slit_stays_cut_and_is_stored(shared_tmp_path):
    coarse = slit_annulus(1.5)
    fine = refine_marked(coarse, random_levels(coarse, 0) + 1).fine
    write_sheet(fine, shared_tmp_path)
    alone = read_sheet(shared_tmp_path, MPI.COMM_SELF)
    by_id = corners_of(alone)[np.argsort(cell_ids(alone))]
    assert (by_id[cell_ids(fine)] == corners_of(fine)).all()
    assert fingerprint(alone) == fingerprint(fine)
    for sheet in (fine, alone):
        assert_ghosted(sheet, measure(coarse, lambda x: x[0] < 11))
        assert measure(sheet, {"y": 0, "normal": [0, 1]}) == pytest.approx(4)


def test_edges_picked_by_position_stay_the_same(shared_tmp_path):
    def on_circle(x):
        return np.isclose(np.hypot(x[0], x[1]), 1)

    selectors = [on_circle, {"box": [[0.1, 0.1], [2, 2]], "interior": True}]
    coarse = disc(1, 0.3)
    lengths = [side_length(coarse, selector) for selector in selectors]
    fine = refine_uniformly(refine_marked(coarse, random_levels(coarse, 1)).fine).fine
    write_sheet(fine, shared_tmp_path)
    for sheet in (fine, read_sheet(shared_tmp_path)):
        assert [side_length(sheet, selector) for selector in selectors] == pytest.approx(lengths)
    with pytest.raises(InputError, match="matches no"):
        refine(coarse).edges(on_circle)


@pytest.mark.parametrize("levels", [lambda n: [1] * (n + 1), lambda n: [-1] * n, np.ones])
def test_bad_levels(levels):
    sheet = rectangle((0, 0), (1, 1), cells=(2, 2))
    with pytest.raises(InputError, match="levels must"):
        refine_marked(sheet, levels(len(cell_ids(sheet))))


def test_a_refined_sheet_knows_the_coarser_ones():
    coarse = unstructured((0, 0), (1, 1), 20)
    fine = refine(refine(coarse))
    step = coarser(fine)
    assert step.fine is fine
    assert (in_parents(step, corners_of(fine)) > -1e-12).all()
    assert coarser(step.coarse).coarse is coarse
    assert coarser(coarse) is None


@pytest.mark.parametrize("diagonal", ["crossed", "left", "right"])
@pytest.mark.parametrize(("cells", "halves"), [((50, 20), 25 * 10), ((47, 23), 24 * 12)])
def test_a_large_rectangle_has_a_coarser_one(diagonal, cells, halves):
    fine = rectangle((-1, 2), (3, 3), cells=cells, diagonal=diagonal)
    step = coarser(fine)
    assert cell_count(step.coarse) == halves * (4 if diagonal == "crossed" else 2)
    points = corners_of(fine)
    if cells[0] % 2:
        points = points.mean(axis=1, keepdims=True)
    assert (in_parents(step, points) > -1e-12).all()
    assert coarser(step.coarse) is None
