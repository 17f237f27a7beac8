"""Supports, creases and loads are drawn where the exact cylinder carries them."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from rolled import cylinder, rolled
from sheets import unstructured

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.plotting import marks, plot
from dolfinx_isometry.plotting.state import State, gather, join
from dolfinx_isometry.sheet import rectangle

MARKS = [
    {"kind": "clamp", "segments": [[[0, 0], [0, 1]]]},
    {"kind": "crease", "segments": [[[0.5, 0], [0.5, 1]]], "points": []},
    {"kind": "pin", "points": [[1.5, 0.5]]},
    {"kind": "point_force", "points": [[1, 0.5]], "vectors": [[0, 3, 4]]},
    {"kind": "symmetry"},
]


def drawn(stored, state, last=None):
    return marks.drawings(marks.at_rest(stored, lambda: last or state), state)


def test_marks_follow_the_sheet_and_pressure_its_normal():
    state, last = (join(gather(rolled(unstructured((0, 0), (2, 1), 400), k))) for k in (1, 1.5))
    points = np.random.default_rng(0).random((30, 2)) * [2, 1]
    sucked = 7 * (cylinder(points, 1.5) - [0, 0, 1 / 1.5]) * [1, 0, 1]
    pressure = {"kind": "pressure", "points": points, "vectors": sucked}
    clamp, _, pin, force, suction = drawn([*MARKS, pressure], state, last)
    np.testing.assert_allclose(clamp.lines[0, [0, -1]], [[0, 0, 0], [0, 1, 0]], atol=1e-3)
    np.testing.assert_allclose(pin.points, [[np.sin(1.5), 0.5, 1 - np.cos(1.5)]], atol=1e-3)
    np.testing.assert_allclose(force.arrows / np.linalg.norm(force.arrows), [[0, 0.6, 0.8]])
    np.testing.assert_allclose(suction.points, cylinder(points, 1.0), atol=1e-3)
    outwards = (suction.points - [0, 0, 1]) * [1, 0, 1]
    np.testing.assert_allclose(
        suction.arrows / np.linalg.norm(suction.arrows[0]), outwards, atol=0.02
    )


def test_an_arrow_stays_on_the_viewers_side():
    state = join(gather(rolled(rectangle((0, 0), (2, 1), cells=(2, 1), comm=MPI.COMM_SELF), 0)))
    (force,) = drawn(MARKS[3:], state)
    np.testing.assert_allclose(force.ends(np.array([0, 0, 1]))[0], [[1, 0.5, 0]], atol=1e-12)
    np.testing.assert_allclose(force.ends(np.array([0, 0, -1]))[1], [[1, 0.5, 0]], atol=1e-12)


@pytest.mark.parametrize(("ends", "height"), [([[1, 0], [0, 1]], 0), ([[0, 1], [1, 0]], 1)])
def test_on_a_slit_a_mark_is_on_the_lip_to_its_left(ends, height):
    corners = np.array([[[0, 0, 0], [1, 0, 0], [0, 1, 0]], [[0, 1, 0], [1, 0, 0], [1, 1, 0]]])
    flat = np.hstack([corners, (corners + np.roll(corners, -1, axis=1)) / 2])
    state = State(flat, flat + [[[0, 0, 0]], [[0, 0, 1]]], {}, None)
    mark = {"kind": "edge_force", "segments": [ends], "points": ends, "vectors": [[0, 0, 1]] * 2}
    (load,) = drawn([mark], state)
    assert np.append(load.lines[0, :, 2], load.points[:, 2]) == pytest.approx(height, abs=1e-12)


def test_a_dense_load_gets_a_few_arrows_all_over_it():
    state = join(gather(rolled(rectangle((0, 0), (2, 1), cells=(2, 1), comm=MPI.COMM_SELF), 0)))
    points = np.random.default_rng(1).random((5000, 2)) * [2, 1]
    load = {"kind": "area_force", "points": points, "vectors": [[0, 0, 1]] * 5000}
    (drawing,) = drawn([load], state)
    assert len(drawing.points) == 40
    assert np.linalg.norm(points[:, None] - drawing.points[:, :2], axis=2).min(axis=1).max() < 0.25


@pytest.mark.mpi
@pytest.mark.slow
def test_a_solution_and_its_directory_show_them_in_place(shared_tmp_path):
    flat = replace(rolled(rectangle((0, 0), (2, 1), cells=(4, 2)), 0), _marks=MARKS)
    flat.save(shared_tmp_path)

    def places(source, **options):
        picture = plot(
            source, field="defect", colormap="Greens", view=(-90, 90), width=500, **options
        )
        pixels = np.asarray(picture, float)[:-60] / 255
        hues = pixels / (pixels.sum(axis=2, keepdims=True) + 1e-9)
        for kind in ("crease", "point_force", "pin"):
            colour = np.array(to_rgb(marks.LOOKS[kind][1]))
            yield np.nonzero(np.abs(hues - colour / colour.sum()).max(axis=2) < 0.03)[1] / 500

    for source in (flat, shared_tmp_path):
        found = [np.median(columns) for columns in places(source)]
        assert found == pytest.approx([0.27, 0.5, 0.73], abs=0.015)
    assert not any(map(len, places(flat, marks=False)))


def test_damaged_marks_are_named():
    flat = rolled(rectangle((0, 0), (2, 1), cells=(2, 1)), 0)
    with pytest.raises(InputError, match="supports and loads are damaged"):
        plot(replace(flat, _marks=[{"kind": "pin", "points": [1, 2, 3]}]))
