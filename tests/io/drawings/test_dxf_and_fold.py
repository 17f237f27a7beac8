"""DXF and FOLD, and the three formats against each other."""

import json
import re
from contextlib import suppress

from mpi4py import MPI

import ezdxf
import numpy as np
import pytest
from drawn import area, box, length, names, notes, write_card

from dolfinx_isometry import InputError, pattern, read_drawing, read_mesh
from dolfinx_isometry.parallel import on_root

SQUARE = [(0, 0), (10, 0), (10, 10), (0, 10)]
FOLD = {
    "vertices_coords": SQUARE,
    "edges_vertices": [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]],
    "edges_assignment": list("BBBBM"),
}


@pytest.fixture
def document():
    return ezdxf.new(units=4)


@pytest.fixture
def read(tmp_path):
    def read(content, fmt="asc", **options):
        path = tmp_path / ("a.fold" if isinstance(content, dict | list) else "a.dxf")
        if path.suffix == ".fold":
            path.write_text(json.dumps(content))
        else:
            content.saveas(path, fmt=fmt)
        return read_drawing(path, **options)

    return read


@pytest.mark.mpi
@pytest.mark.parametrize("suffix", [".svg", ".dxf", ".fold"])
def test_each_format_gives_the_same_card(shared_tmp_path, suffix):
    sheet = read_mesh(on_root(MPI.COMM_WORLD, lambda: write_card(shared_tmp_path / f"a{suffix}")))
    assert [area(sheet), *box(sheet)] == pytest.approx([450, 0, 0, 30, 20])
    creases = pattern(sheet, stiffness=1)
    assert [crease.degrees for crease in creases] == [-45, 90]
    assert [length(sheet, c.on, True) for c in creases] == pytest.approx([40 / 3, 50 / 3])


@pytest.mark.parametrize("fmt", ["asc", "bin"])
def test_bulges_arcs_ellipses_and_splines(document, read, fmt):
    space = document.modelspace()
    space.add_lwpolyline([(0, 0, 0), (10, 0, 1), (10, 10, 0), (0, 10, 0)], "xyb", close=True)
    space.add_ellipse((3, 7), (2, 0), 0.5)
    # Seen from below, as CAD programs save what was mirrored.
    space.add_arc((-10, 5), 2, 270, 90, dxfattribs={"extrusion": (0, 0, -1)})
    space.add_line((10, 3), (10, 7))
    space.add_open_spline([(1, 1), (3, 5), (5, 1)], degree=2)
    space.add_line((1, 1), (5, 1))
    space.add_rational_spline([(7, 1), (7, 2), (6, 2)], [1, 0.5**0.5, 1], degree=2)
    space.add_polyline2d([(6, 2), (6, 1), (7, 1)])
    sheet = read(document, fmt)
    assert area(sheet) == pytest.approx(100 + np.pi * (12.5 - 2 - 2 - 0.25) - 16 / 3, rel=1e-4)
    assert "in millimetres" in notes(sheet)


def test_blocks_are_placed_and_pass_on_their_layer_and_colour(document, read):
    document.blocks.new("hole", base_point=(1, 1)).add_circle((1, 1), 0.25)
    document.blocks.new("pair").add_blockref("hole", (0, 0)).grid((1, 2), (1, 1))
    document.blocks.new("rule").add_line((0, 0), (1, 0), {"color": 0})
    space = document.modelspace()
    space.add_lwpolyline(SQUARE, close=True)
    space.add_blockref("pair", (2, 2), {"xscale": 4, "yscale": -2, "layer": "Bolts"})
    space.add_blockref("rule", (9, 0), {"xscale": 10, "rotation": 90, "color": 5})
    sheet = read(document)
    assert area(sheet) == pytest.approx(100 - np.pi, rel=1e-5)
    assert length(sheet, "Bolts") == length(sheet, "pair")
    assert length(sheet, "valley 180", True) == pytest.approx(length(sheet, {"x": 9}, True)) == 10


def test_layers_and_colours_say_what_a_line_is(document, read):
    space = document.modelspace()
    space.add_lwpolyline(SQUARE, close=True, dxfattribs={"layer": "CUT", "color": 1})
    space.add_lwpolyline([(-5, -5), (20, -5), (20, 20), (-5, 20)], close=True).dxf.layer = "Frame"
    document.layers.add("Red", color=1)
    document.layers.add("Off").off()
    document.layers.add("Frozen").freeze()
    for x, layer in enumerate(["Red", "IV_BEND_DOWN", "Valley 2", "valley_60", "Bend"], start=1):
        space.add_line((x, 0), (x, 10), {"layer": layer})
    space.add_line((6, 0), (6, 10), {"true_color": 0x0000FF}).transparency = 0.5
    for style in ({"layer": "Off"}, {"layer": "Frozen"}, {"linetype": "HIDDEN"}, {"layer": "DIM"}):
        space.add_circle((8, 5), 1, style)
    space.add_text("a")
    space.add_linear_dim((0, -2), (0, 0), (10, 0)).render()
    sheet = read(document, kinds={"frame": "ignore"})
    assert area(sheet) == pytest.approx(100)
    found = {c.degrees: length(sheet, c.on, True) for c in pattern(sheet, stiffness=1)}
    assert found == pytest.approx({-180: 20, 180: 10, 60: 10, 90: 10, 0: 10})
    for words in ("TEXT (1)", "DIMENSION (1)", "hidden entities (2)", "dashed lines (1)", '"DIM"'):
        assert words in notes(sheet)
    with pytest.raises(InputError, match="kinds names 'frane'.* has .*frame"):
        read(document, kinds={"frane": "ignore"})


def test_a_reference_to_another_file_is_not_followed(document, read, tmp_path):
    write_card(tmp_path / "other.dxf")
    document.add_xref_def(str(tmp_path / "other.dxf"), "other")
    document.modelspace().add_blockref("other", (20, 20))
    document.modelspace().add_lwpolyline(SQUARE, close=True)
    sheet = read(document)
    assert area(sheet) == pytest.approx(100)
    assert "references to other files (1)" in notes(sheet)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda block: block.add_blockref("b", (0, 0)), "hold themselves"),
        (lambda block: block.add_blockref("c", (0, 0)), "block 'c' .* is not defined"),
        (
            lambda block: block.add_polyline3d([(0, 0, 0), *np.eye(3)]),
            "not flat: z runs from 0 to 1",
        ),
        (lambda block: [block.add_point((0, 0)) for _ in range(30)], "more than 200,000"),
    ],
)
def test_dxf_refusals(document, read, add, message):
    add(document.blocks.new("b"))
    copies = 100 if "200" in message else 1
    document.modelspace().add_blockref("b", (0, 0)).grid((copies, copies), (1, 1))
    with pytest.raises(InputError, match=message):
        read(document)


@pytest.mark.parametrize("suffix", [".svg", ".dxf", ".fold"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix):
    path = write_card(tmp_path / f"a{suffix}")
    whole = path.read_bytes()
    for share in (0, 0.1, 0.5, 0.8, 0.95):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError, match="truncated|empty"):
            read_drawing(path)


@pytest.mark.parametrize("suffix", [".svg", ".dxf", ".fold"])
def test_utf_16_with_padded_windows_lines_reads_the_same(tmp_path, suffix):
    path = write_card(tmp_path / f"a{suffix}")
    path.write_bytes(path.read_text().replace("\n", "  \r\n").encode("utf-16"))
    assert area(read_drawing(path)) == pytest.approx(450)


@pytest.mark.parametrize("suffix", [".svg", ".dxf", ".fold"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_changed_word_gives_a_sheet_or_a_refusal(tmp_path, suffix, seed):
    path, random = write_card(tmp_path / f"a{suffix}"), np.random.default_rng(seed)
    whole = path.read_text()
    words = list(re.compile(r"[\w.]+").finditer(whole, max(whole.find("ENTITIES"), 0)))[:150]
    for index in random.integers(len(words), size=20):
        word = random.choice(["", "0", "-1", "1e-300", "1e29", "1e300", "nan", "null", "x", "[]"])
        path.write_text(whole[: words[index].start()] + word + whole[words[index].end() :])
        with suppress(InputError):
            assert area(read_drawing(path)) > 0


def test_a_folded_form_gives_way_to_its_pattern(read):
    folded = FOLD | {"frame_classes": ["foldedForm"], "vertices_coords": [[0, 0]] * 4}
    flat = {"frame_inherit": True, "frame_classes": ["creasePattern"], "vertices_coords": SQUARE}
    sheet = read(folded | {"file_frames": [flat]})
    assert length(sheet, "mountain 180", True) == pytest.approx(200**0.5)


def test_faces_alone_give_the_outline_and_a_slits_lips_stay_apart(read):
    faces = {"vertices_coords": SQUARE, "faces_vertices": [[0, 1, 2], [0, 2, 3]]}
    assert names(read(faces)) == ["outline", "facet"]
    slit = {
        "vertices_coords": [*SQUARE, (5, 5), (0, 0)],
        "faces_vertices": [[0, 1, 2, 4], [5, 4, 2, 3]],
    }
    assert length(read(slit), "cut") == pytest.approx(200**0.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FOLD | {"frame_classes": ["foldedForm"]}, "folded form"),
        (FOLD | {"vertices_coords": [[0, 0, 1], *SQUARE[1:]]}, "folded form"),
        (FOLD | {"vertices_coords": [[None, 0], *SQUARE[1:]]}, "finite numbers"),
        (FOLD | {"edges_assignment": list("BBBB")}, "edges_assignment has 4 entries, for 5"),
        (FOLD | {"edges_assignment": list("BBBBX")}, "edge 4 is 'X'"),
        (FOLD | {"edges_foldAngle": [0, 0, 0, 0, 90]}, "edge 4 is 'M' with an angle of 90"),
        (FOLD | {"edges_vertices": [[0, -1]] * 5}, "edge 0 must be two of the 4 vertices"),
        (FOLD | {"edges_assignment": list("BBBVM")}, "does not close"),
        ({}, "no vertices_coords"),
        ([1], "not laid out as a FOLD file"),
    ],
)
def test_fold_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
