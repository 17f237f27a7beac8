"""Magnification, the peak stress, mirrors, folds' colours and units, on known shapes."""

import json
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from rolled import nodal, rolled
from sheets import polygon, unstructured

from dolfinx_isometry import InputError, Plane, export_surface, plot, rectangle
from dolfinx_isometry.cli import main
from dolfinx_isometry.plotting import layout, marks
from dolfinx_isometry.plotting.mirrors import Mirrors
from dolfinx_isometry.plotting.scene import Scene, Style
from dolfinx_isometry.plotting.sources import open_source
from dolfinx_isometry.plotting.state import gather, join

SELF = MPI.COMM_SELF
LEFT, RIGHT, BOTTOM = [[0, 0], [0, 1]], [[2, 0], [2, 1]], [[0, 0], [2, 0]]


def scene(source, **style):
    results = open_source(source, SELF)
    return Scene(results.steps(), Style(**style), results)


def bowl(depth):
    return lambda p: p + depth * np.sum(p**2, axis=-1, keepdims=True) * [0, 0, 1]


def strip(depth=0.0, mirrors=(), **fields):
    solution = nodal(rectangle((0, 0), (2, 1), cells=(2, 1), comm=SELF), bowl(depth), **fields)
    return with_mirrors(solution, mirrors)


def with_mirrors(solution, lines):
    return replace(solution, _marks=[{"kind": "symmetry", "segments": [ends]} for ends in lines])


def hill(p):
    return 5e6 - 1e6 * ((p[..., 0] - 4 / 3) ** 2 + p[..., 1] ** 2)


@pytest.mark.parametrize(
    ("depth", "style", "factor"),
    [
        (1e-5, {}, 2000),
        (1e-2, {}, 1),
        (0, {}, 1),
        (1e-5, {"magnify": 1}, 1),
        (1e-2, {"magnify": 2.5}, 2.5),
        (1e-5, {"obstacles": [Plane((0, 0, 0), (0, 0, 1))]}, 1),
    ],
)
def test_only_the_invisible_is_magnified_and_the_page_says_so(depth, style, factor):
    shown = scene(strip(depth), **style)
    texts = [text.get_text() for text in layout.Page(shown, 1, 400, False).figure.texts]
    assert texts == ([] if factor == 1 else [f"displacements × {factor}"])
    assert shown.scale.norm.vmax == pytest.approx(5 * depth or 1)


def test_a_magnified_sheet_has_that_height():
    picture = plot(strip(1e-5), magnify=1e4, view=(-90, 0), width=400)
    rows, columns = np.nonzero(np.ptp(np.asarray(picture, int)[:-40], axis=2) > 30)
    assert np.ptp(rows) / np.ptp(columns) == pytest.approx(0.5 / 2, abs=0.02)


def test_the_peak_is_ringed_where_it_is_in_the_bars_unit():
    solution, look = strip(von_mises=hill), {"field": "von_mises", "view": (-90, 90)}
    shown = scene(solution, unit="MPa", unit_size=1e6, **look)
    ((point, words),) = shown.peaks
    assert (words, shown.label) == ("peak stress 5 MPa", "von Mises stress (MPa)")
    assert shown.scale.norm.vmax == pytest.approx(5)
    assert point == pytest.approx([4 / 3, 0, 0], abs=1e-9)
    marked, plain = (np.asarray(plot(solution, peak=p, width=600, **look)) for p in (None, False))
    sheet = np.nonzero(np.ptp(plain[:-60].astype(int), axis=2) > 30)
    below = np.nonzero((marked != plain)[sheet[0].max() + 2 :].any(axis=2))[1]
    assert (below.mean() - sheet[1].min()) / np.ptp(sheet[1]) == pytest.approx(2 / 3, abs=0.01)


def test_the_summarys_peak_comes_before_the_fields(tmp_path):
    strip(0.1, von_mises=hill).save(tmp_path)
    file = tmp_path / "summary.json"
    peak = {"max_stress": 7, "max_stress_at": [0.3, 0.4, 0]}
    file.write_text(json.dumps(json.loads(file.read_text()) | peak))
    ((point, words),) = scene(tmp_path, peak=True, magnify=2, unit="m").peaks
    assert (words, point) == ("peak stress 7", pytest.approx([0.3, 0.4, 0.05]))


def test_mountains_are_red_and_valleys_blue():
    folds = [(0.5, {"degrees": -90}), (1, {"degrees": 0}), (1.5, {"degrees": 30}), (1.8, {})]
    stored = [{"kind": "crease", "segments": [[[x, 0], [x, 1]]], **angle} for x, angle in folds]
    solution = replace(strip(), _marks=stored)
    assert list(scene(solution).legend) == ["mountain", "crease", "valley"]
    row = np.asarray(plot(solution, field=None, view=(-90, 90), width=600), int)[150]
    red, green, blue = row.T
    assert np.flatnonzero(red > green + blue + 100).mean() == pytest.approx(162, abs=5)
    assert np.flatnonzero(blue > red + green + 50).mean() == pytest.approx(438, abs=5)


@pytest.mark.mpi
@pytest.mark.parametrize("sides", [2, 3, 4, 6])
def test_a_wedge_becomes_one_whole_polygon(shared_tmp_path, sides):
    def turned(angle, radius=1):
        return [5 + radius * np.cos(0.3 + angle), 3 + radius * np.sin(0.3 + angle)]

    centre, a, b = turned(0, 0), turned(0), turned(np.pi / sides)
    sheet = polygon([centre, a, b], ["a", "b", "c"], 0.4)
    solution = with_mirrors(nodal(sheet, lambda p: p), [[centre, a], [b, centre]])
    export_surface(solution, shared_tmp_path / "whole.ply", mirror=True)
    mesh = pyvista.read(shared_tmp_path / "whole.ply")
    assert mesh.area == pytest.approx(sides * np.sin(np.pi / sides), rel=1e-5)
    assert mesh.n_points - mesh.extract_all_edges().n_cells + mesh.n_cells == 1
    p, q, r = mesh.points[mesh.regular_faces].transpose(1, 0, 2)
    assert (np.cross(q - p, r - p)[:, 2] > 0).all()


@pytest.mark.parametrize("degree", [2, 3])
def test_mirrored_fields_and_loads_keep_their_symmetry(degree):
    def radial(p):
        return p[..., :2, None] * p[..., None, :2]

    sheet = unstructured((0, 0), (2, 1), 10, comm=SELF)
    solution = with_mirrors(nodal(sheet, bowl(0.1), degree, strain=radial), [LEFT, BOTTOM])
    force = {"kind": "point_force", "points": [[1, 0.5]], "vectors": [[2, 1, 3]]}
    state = join(gather(solution))
    flat = marks.at_rest([*solution._marks, force], lambda: state)
    mirrors = Mirrors(flat, state)
    whole, forces = mirrors.whole(state), mirrors.marks(flat)[-1]
    np.testing.assert_allclose(whole.deformed, bowl(0.1)(whole.flat), atol=1e-12)
    np.testing.assert_allclose(whole.node_fields["strain"], radial(whole.flat), atol=1e-12)
    np.testing.assert_allclose(whole.fields["strain"], radial(whole.flat).mean(axis=1), atol=1e-12)
    assert len(np.unique(forces.points.round(9), axis=0)) == 4
    np.testing.assert_allclose(forces.vectors, np.c_[2 * forces.points[:, :2], [3] * 4])


def test_a_crack_on_the_mirror_stays_open_and_facing_mirrors_are_not_used(tmp_path):
    export_surface(strip(mirrors=[[[0, 0], [1, 0]], LEFT, RIGHT]), tmp_path / "a.ply", mirror=True)
    mesh = pyvista.read(tmp_path / "a.ply")
    assert mesh.bounds[:4] == pytest.approx((0, 2, -1, 1), abs=1e-6)
    assert mesh.n_points - len(np.unique(mesh.points.round(5) + 0.0, axis=0)) == 3


@pytest.mark.parametrize(
    "lines", [[LEFT, RIGHT], [BOTTOM, [[0, 0], [-1, 3**0.5]]], [BOTTOM, [[0, 0], [1, 7]]]]
)
def test_mirrors_that_make_no_whole_are_refused(lines):
    with pytest.raises(InputError, match="no end, or overlap"):
        plot(strip(mirrors=lines), mirror=True)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"magnify": 0}, "magnify must be positive"),
        ({"magnify": "much"}, "magnify must be a number"),
        ({"peak": True}, "comes with the extensible model"),
        ({"mirror": True}, "no symmetry edge"),
        ({"unit": 3}, "a name such as"),
        ({"unit_size": 1e6}, "needs the unit's name"),
    ],
)
def test_bad_options_are_refused_on_every_rank(options, words):
    with pytest.raises(InputError, match=words):
        plot(rolled(rectangle((0, 0), (2, 1), cells=(2, 2)), 1), **options)


def test_the_command_draws_what_python_does(tmp_path):
    strip(1e-4, [LEFT], von_mises=hill).save(tmp_path)
    words = "--field von_mises --magnify 30 --no-peak --mirror --unit $\\x$ --unit-size 1e6"
    assert main(["plot", str(tmp_path), "--width", "300", *words.split()]) == 0
    style = {"magnify": 30, "peak": False, "mirror": True, "unit": "$\\x$", "unit_size": 1e6}
    plot(tmp_path, tmp_path / "python.png", field="von_mises", width=300, **style)
    assert (tmp_path / "deformation.png").read_bytes() == (tmp_path / "python.png").read_bytes()
    assert main(["plot", str(tmp_path), "--surface", "--mirror"]) == 0
    assert pyvista.read(tmp_path / "deformation.stl").area == pytest.approx(4, rel=1e-4)
