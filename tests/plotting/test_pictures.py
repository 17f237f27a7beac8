"""Pictures are judged by their pixels, against the geometry that they should show."""

from mpi4py import MPI

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image
from rolled import rolled
from scipy import ndimage

from dolfinx_isometry.errors import InputError, OutputError
from dolfinx_isometry.plate.obstacles import Plane, SignedDistance, Sphere
from dolfinx_isometry.plotting import plot, plot_steps
from dolfinx_isometry.plotting.colours import Quantity, colour_scale
from dolfinx_isometry.plotting.obstacles import patch
from dolfinx_isometry.plotting.sources import Directory
from dolfinx_isometry.sheet import rectangle

TOP, SIDE = (-90, 90), (-90, 0)


def panel(picture):
    """The pixels above the colour bar."""
    return np.asarray(picture.convert("RGB"), int)[: -picture.width // 10]


def coloured(picture):
    return np.ptp(panel(picture), axis=2) > 30


def strip(length=2.0, cells=(4, 2), corner=(0, 0)):
    return rectangle(corner, (corner[0] + length, corner[1] + length / 2), cells=cells)


@pytest.mark.mpi
@pytest.mark.parametrize(("length", "corner"), [(2, (0, 0)), (2e-6, (0, 0)), (2, (1e5, 1e5))])
def test_a_flat_sheet_is_whole_and_in_proportion_in_any_units(length, corner):
    flat = rolled(strip(length, corner=corner), 0)
    picture = plot(flat, field="defect", colormap="bwr", view=TOP, width=400)
    assert picture.width == 400
    assert picture._repr_png_().startswith(b"\x89PNG")
    rows, columns = np.nonzero(panel(picture).min(axis=2) < 128)
    assert np.ptp(columns) / np.ptp(rows) == pytest.approx(2, rel=0.02)
    left, right = panel(picture)[int(rows.mean()), [columns.min() + 8, columns.max() - 8]]
    assert left[2] > 200 > 100 > left[0] and right[0] > 200 > 100 > right[2]


def test_cells_are_drawn_curved():
    # One cell's parabola departs from its chord by κL²/8: here by a twentieth of its length.
    sheet = rectangle((-0.5, 0), (0.5, 0.2), cells=(1, 1))
    rows, columns = np.nonzero(panel(plot(rolled(sheet, 0.4), view=SIDE, width=800))[..., 1] < 150)
    assert np.ptp(rows) / np.ptp(columns) == pytest.approx(0.05, abs=0.006)


def test_the_turns_of_a_roll_do_not_speckle_each_other():
    sheet = rectangle((0, 0), (4 * np.pi, 2), cells=(61, 4))
    pixels = panel(plot(rolled(sheet, 1), field="defect", colormap="bwr", view=TOP, width=300))
    middle = pixels[60:-60, 110:-110]
    assert len(np.unique(middle[..., 0] > middle[..., 2])) == 1


def test_edges_divide_the_sheet_into_its_cells():
    flat = rolled(strip(cells=(2, 1)), 0)
    for edges, regions in ((False, 1), (True, 8)):
        pixels = panel(plot(flat, field=None, edges=edges, view=TOP, width=900))
        inside = (pixels[..., 0] > 0.9 * np.median(pixels[..., 0])) & (pixels[..., 2] < 150)
        assert ndimage.label(ndimage.binary_opening(inside, iterations=2))[1] == regions


def test_a_ball_is_drawn_to_scale_and_a_ceiling_hides_nothing():
    flat = rolled(strip(), 0)
    ball = Sphere((3, 0.5, -1), 0.5)
    picture = plot(flat, field=None, obstacles=[ball], view=TOP, width=500)
    grey = (panel(picture).max(axis=2) < 245) & ~coloured(picture)
    disc = ndimage.binary_opening(grey, iterations=2).sum()
    assert disc / coloured(picture).sum() == pytest.approx(np.pi / 8, rel=0.06)
    bodies = [Plane((0, 0, 0.1), (0, 0, -1)), SignedDistance(lambda x: x[2] + 1)]
    with pytest.warns(UserWarning, match="not drawn"):
        assert coloured(plot(flat, field=None, obstacles=bodies, view=TOP, width=300)).mean() > 0.5


def test_only_the_near_part_of_a_huge_ball_is_drawn():
    sheet = np.array([[0, 0, 0], [1, 1, 0.0]])
    grid = patch(Sphere((0, 0, -100), 100), sheet).grid
    assert np.abs(grid).max() < 1.5
    assert np.allclose(np.linalg.norm(grid - (0, 0, -100), axis=-1), 100, atol=0.02)


def test_a_directory_draws_its_own_obstacles(results):
    with_ball, without = (plot(results, obstacles=o, width=200) for o in (None, []))
    assert coloured(with_ball).sum() < 0.7 * coloured(without).sum()


def test_snapshots_share_a_camera_and_a_scale(results):
    picture = plot_steps(results, t=[0.25, 1], obstacles=[], view=TOP, component="z", width=500)
    first, last = ndimage.find_objects(ndimage.label(ndimage.binary_opening(coloured(picture)))[0])
    lengths = [box[1].stop - box[1].start for box in (first, last)]
    assert lengths[0] / lengths[1] == pytest.approx(4 * np.sin(0.75), rel=0.04)
    # The first rises to 1.07 of the last's 1.99, so its tip is mid-scale and not yellow.
    tip = panel(picture)[(first[0].start + first[0].stop) // 2, first[1].stop - 3]
    expected = np.array(colormaps["viridis"](1.07 / 1.99)[:3])
    assert tip / tip.sum() == pytest.approx(expected / expected.sum(), abs=0.05)


def test_an_animation_has_a_frame_for_each_step(results):
    plot_steps(results, results / "path.gif", obstacles=[], width=300)
    tops = []
    with Image.open(results / "path.gif") as animation:
        for index in range(animation.n_frames):
            animation.seek(index)
            tops.append(np.nonzero(coloured(animation))[0].min())
    assert len(tops) == 4
    assert tops[0] > tops[1] > tops[2]


@pytest.mark.parametrize(
    ("field", "component", "expected"),
    [
        ("mu", "zx", 4),
        ("mu", None, 55**0.5),
        ("principal_curvatures", 2, 0),
        ("curvature", None, 1),
    ],
)
def test_components_survive_the_files(results, field, component, expected):
    state = Directory(results, MPI.COMM_SELF).steps()[-1].state()
    assert Quantity(field, component).values(state, np.eye(3)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("values", "shown"),
    [((-1, 2), (-2, 2)), ((1, 1 + 1e-12), (0.9, 1.1)), ((0, 0), (0, 1)), ((1e-9, 3), (0, 3))],
)
def test_colour_scales(values, shown):
    assert colour_scale(*values, None, None).get_clim() == pytest.approx(shown)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"field": "stress"}, "choose from displacement, defect"),
        ({"component": "xy"}, "choose from x, y, z"),
        ({"field": "defect", "component": "x"}, "one number"),
        ({"t": 0.5}, "the nearest is 1"),
        ({"limits": (1, 1)}, "limits"),
        ({"view": "top"}, "azimuth"),
        ({"width": 10**6}, "width"),
        ({"colormap": "plaid"}, "colour map"),
        ({"obstacles": [3]}, "obstacles"),
        ({"colour": "red"}, "no option 'colour'"),
        ({"path": "sheet.docx"}, ".png"),
    ],
)
def test_bad_options_are_refused_on_every_rank(options, words):
    with pytest.raises(InputError, match=words):
        plot(rolled(strip(), 1), **options)


@pytest.mark.mpi
def test_an_unwritable_picture_is_an_error_on_every_rank(shared_tmp_path):
    (shared_tmp_path / "file").touch()
    with pytest.raises(OutputError, match="cannot write"):
        plot(rolled(strip(), 1), shared_tmp_path / "file" / "sheet.png", width=200)


@pytest.mark.parametrize(
    "pattern", ["deformation.pvd", "summary.json", "*/step-0003.pvtu", "*/step-0003-*.vtu"]
)
def test_a_damaged_file_is_named(results, pattern):
    (file,) = results.glob(pattern)
    file.write_bytes(file.read_bytes()[:150])
    with pytest.raises(InputError, match=f"cannot read .*{file.name}|{file.name} is damaged"):
        plot(results)


def test_only_a_step_that_failed_is_marked(results):
    (results / "summary.json").write_text(
        '{"steps": [{"t": 0.75, "converged": true}, {"t": 0.75, "converged": false},'
        ' {"t": 1, "converged": false}]}'
    )
    steps = Directory(results, MPI.COMM_SELF).steps()
    assert [step.converged for step in steps] == [True, True, True, False]


def test_newer_results_are_refused(results):
    (results / "summary.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="newer"):
        plot(results)
