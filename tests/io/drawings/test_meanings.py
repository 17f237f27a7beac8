"""What SVG, CSS, DXF and FOLD say that a file means, and what its lines are taken for."""

import json
import sys
from pathlib import Path

import ezdxf
import numpy as np
import pytest
from drawn import area, box, length, notes, svg
from ezdxf.math import Matrix44
from ezdxf.xclip import XClip

from dolfinx_isometry import InputError, cylinder, disc, read_drawing, rectangle, sphere
from dolfinx_isometry.io.drawings.reading import load_drawing
from dolfinx_isometry.plotting.rest import draw_sheet
from dolfinx_isometry.sheet.building import meshing
from dolfinx_isometry.sheet.building.drawing import Drawing
from dolfinx_isometry.sheet.meshes.model import details_of

SQUARE = '<rect width="100" height="100"/>'
CORNERS = [(0, 0), (100, 0), (100, 100), (0, 100)]
FOLD = {"vertices_coords": CORNERS, "edges_vertices": [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]]}
DIAGONAL = 100 * 2**0.5


def write(folder, content):
    if isinstance(content, str):
        (path := folder / "a.svg").write_text(svg(content))
    elif isinstance(content, dict):
        (path := folder / "a.fold").write_text(json.dumps(content))
    else:
        content.doc.saveas(path := folder / "a.dxf")
    return path


@pytest.fixture
def measure(tmp_path, monkeypatch):
    """The sheet's area, the length of each kind of line and what is said, with no meshing."""

    def unmeshed(drawing: Drawing, **_):
        said = drawing.notes + drawing.warnings
        network, sides, region = meshing._sheet_of(drawing, None, False, said, said)
        groups = meshing._edge_groups(network, sides, False, said)
        found = {group.name: network.arcs.lengths[rows].sum() for group, rows in groups.items()}
        return found | {"area": region.area, "said": " ".join(said)}

    monkeypatch.setattr(meshing, "mesh_drawing", unmeshed)
    return lambda content, **kinds: load_drawing(write(tmp_path, content), kinds)


def check(found, expected):
    assert expected.get("said", "") in found["said"]
    numbers = {name: value for name, value in expected.items() if name != "said"}
    assert {name: found.get(name, 0) for name in numbers} == pytest.approx(numbers, rel=5e-4)


def plate(layer="0", **style):
    space = ezdxf.new().modelspace()
    space.add_lwpolyline(CORNERS, close=True, dxfattribs={"layer": layer, **style})
    return space


# Ways to write a red stroke of half opacity, a fold at x = 30, and a round hole.
PAINTS = [
    ("", 'stroke="rgba(255,0,0,0.5)"'),
    ("", 'stroke="RGB(100% 0% 0% / 50%)"'),
    ("", 'stroke="hsl(0 100% 50%)" style="STROKE-OPACITY: /* half */ 50%"'),
    ("", 'stroke="blue" opacity=".5" style="stroke: light-dark(red, var(--dark, #99f))"'),
    ("", 'opacity=".5" style="stroke:#F00;stroke:color(display-p3 1 0 0)"'),
    ("", 'opacity=".5" color="red" stroke="currentColor" stroke-dasharray="5 0"'),
    ("", 'opacity=".5" stroke="#ff0000 icc-color(print, 0, 1, 1, 0)" translate="no"'),
    ("", 'opacity=".5" stroke="url(#gone) red"'),
    ("<style>[k]{stroke:red} @layer a{g [k]{stroke:blue;opacity:.5}}</style>", 'k=""'),
    (
        "<style>@layer a,b; @layer b{[k]{stroke:red;opacity:1!important}}"
        "@layer a{g [k]{stroke:blue;opacity:.5!important}}</style>",
        'k=""',
    ),
    (
        "<style>@layer{[k]{stroke:blue!important;opacity:.5}}</style>",
        'k="" style="stroke:red!important"',
    ),
    ("<style>@supports not (fill:red){[k]{stroke:blue}}</style>", 'k="" stroke="red" opacity=".5"'),
    ("<style>.m{stroke:red!important;opacity:.5}</style>", 'class="a m" style="stroke:blue"'),
    ("<style>g [k]{stroke:red;opacity:.5} svg > [k]{stroke:blue}</style>", 'k=""'),
    (
        "<style>:root{--Ink:#ff000080} [k]{stroke:var(--Ink);stroke-opacity:.99609375}</style>",
        'k=""',
    ),
    (
        "<style>@media screen{[k='a']:not(.b){stroke:red}} @media print{[k]{stroke:blue!important}}"
        "[k]::before{stroke:blue}</style>",
        'k="a" opacity=".5"',
    ),
    (
        '<linearGradient id="s"><stop style="stop-color:red;stop-opacity:.5"/></linearGradient>'
        '<linearGradient id="t" xlink:href="#s"/>',
        "stroke=\"url('#t')\"",
    ),
]
FOLDS = [
    '<line x1="30%" x2="30" y2="75pt" {}/>',
    '<path d="M 30. 0 L30,50. M30 50.v.5e2" {}/>',
    '<g font-size="5"><g font-size="200%"><line x1="3em" x2="3em" y2="10em" {}/></g></g>',
    '<g style="font-size:1.25em;translate:1.5em"><path d="M0 0V100" {}/></g>',
    '<polyline points="30-0 30,100" {}/>',
    '<path d="M30 0A0 0 0 0 0 30 100" {}/>',
    '<path d="M30 0H130" transform="rotate(90 30 0)" {}/>',
    '<g style="transform:rotate(.25turn);transform-origin:30px top"><path d="M30 0h100" {}/></g>',
    '<g style="transform: translateX(30%) skew(-45deg)"><path d="M0 0L100 100" {}/></g>',
    '<g transform="scale(-1,1)" transform-origin="center"><path d="M70 0V100" {}/></g>',
    '<g transform="translate(30)scaleY(2) skewY(10)"><path d="M0 0V50" {}/></g>',
    '<switch><desc/><g systemLanguage="fr"/><path d="M30 0V100" {}/><circle r="9"/></switch>',
]
HOLES = [
    '<circle cx="70" cy="40" r="10%"/>',
    '<ellipse cx="70%" cy="40" ry="10" rx="auto"/>',
    '<circle style="cx:70px;cy:40px;r:10px"/><circle cx="9" cy="9"/>',
    '<rect x="60" y="30" width="20" height="20" rx="50"/>',
    "<path style=\"d:path('M60 40a10 10 0 1020 0 10 10 0 10-20 0')\"/>",
    '<circle cx="70" cy="40" r="5" transform="scale(2)" '
    'style="transform-box:fill-box;transform-origin:center"/>',
    '<circle cx="70" cy="40" r="5" style="scale:2;transform-box:fill-box;transform-origin:50%"/>',
    '<symbol id="h" width="3" height="3" viewBox="0 0 2 2"><circle cx="1" cy="1" r="1"/></symbol>'
    '<use href="#h" x="60" y="30" width="20" height="20"/>',
    '<defs><circle id="c" r="10%"/></defs><use href="#c" x="70" y="40" width="5" height="5"/>',
    '<svg x="60" y="30" width="40" height="20"><circle cx="25%" cy="50%" r="10"/></svg>',
]


@pytest.mark.parametrize("seed", range(2))
def test_every_spelling_gives_the_same_lines(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(meshing, "mesh_drawing", lambda drawing: drawing)
    choices = (np.resize(random.permutation(len(x)), len(PAINTS)) for x in (PAINTS, FOLDS, HOLES))
    for paint, fold, hole in zip(*choices, strict=True):
        styles, attributes = PAINTS[paint]
        parts = [styles, SQUARE, FOLDS[fold].format(attributes), HOLES[hole]]
        text = svg("\n".join(random.permutation(parts))).replace(
            "\n", random.choice(["\r\n", "\r"])
        )
        (tmp_path / "a.SVG").write_bytes(text.encode(random.choice(["utf-8-sig", "utf-16"])))
        drawing = load_drawing(tmp_path / "a.SVG")
        arcs, folds = drawing.arcs(), np.array([x.fold == "mountain 90" for x in drawing.labels])
        rim = (arcs.angle != 0) & ~folds
        assert arcs.at(0.3)[folds].real == pytest.approx(30), text
        assert np.abs(arcs.at(0.3)[rim] - (70 + 60j)) == pytest.approx(10), text
        lengths = [arcs.lengths[rows].sum() for rows in (folds, rim, ~folds & ~rim)]
        assert lengths == pytest.approx([100, 20 * np.pi, 400]), text


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ('<path d="M0 0H100V50H0Z M40 10H60V40H40Z"/>', 5000),
        ('<path d="M0 0H100V50H0Z M40 10H60V40H40Z" fill-rule="evenodd"/>', 4400),
        ('<path d="M0 0H60V40H0Z M40 20H100V60H40Z" fill-rule="evenodd"/>', 4000),
        ('<path d="M0 0H100V50H0 M40 10V40H60V10"/>', 4400),
        ('<rect width="60" height="50"/><rect x="40" width="60" height="50" fill="red"/>', 5000),
        ('<rect width="50" height="50"/><circle cx="50" cy="25" r="10"/>', 2500 + 50 * np.pi),
        (
            SQUARE + '<circle cx="50" cy="50" r="20" fill="#fff"/><circle cx="50" cy="50" r="10"/>',
            1e4 - 300 * np.pi,
        ),
        (SQUARE + '<circle cx="50" cy="50" r="9" stroke="#000" stroke-width="0"/>', 1e4),
        (SQUARE + '<path d="M50 0V50" fill="none" stroke="lime"/>', 1e4),
        ('<circle r="9" fill="#fff"/><circle r="3"/>', 72 * np.pi),
    ],
)
def test_fills_follow_their_rules(measure, body, expected):
    check(measure(f'<g stroke="none" fill="black">{body}</g>'), {"area": expected})


WINDOW = '<rect x="40" y="40" width="20" height="20"/>'
RED = f'<g stroke="red">{SQUARE}{WINDOW}</g><path d="M20 0V100" stroke="blue"/>'
FOLDED = '<path d="M20 0V100" {}/>'.format


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (SQUARE + WINDOW + '<path d="M50 0V40 M50 60V100"/>', {"area": 9600, "said": "for holes"}),
        (SQUARE + WINDOW + '<path d="M50 0V100"/>', {"area": 9600}),
        (SQUARE + WINDOW + '<path d="M45 0V100 M55 0V100"/>', {"area": 9600}),
        (SQUARE + WINDOW + '<path d="M0 0L40 40 M60 60L100 100"/>', {"area": 9600}),
        (SQUARE + '<path d="M30 0V100 M60 0V100 M0 30H100 M0 60H100"/>', {"area": 1e4}),
        (RED, {"area": 9600, "valley": 100, "said": "red lines enclose the rest"}),
        (RED + '<circle cx="80" cy="20" r="5"/>', {"area": 9600, "said": "engraving"}),
        (RED + '<circle cx="80" cy="20" r="5" stroke="none" fill="#000"/>', {"area": 9600}),
        (RED + '<path d="M9 0V100" stroke="red" stroke-dasharray="2"/>', {"mountain": 100}),
        (f'{SQUARE}<g id="Cut" stroke="red">{WINDOW}</g>', {"area": 9600}),
        (f'<g id="Cut and fold">{SQUARE}<path d="M9 0V100" stroke="red"/></g>', {"mountain": 100}),
        (SQUARE + '<rect x="-5" y="-5" width="110" height="110" stroke="red"/>', {"area": 1e4}),
        (f'{SQUARE}<g stroke="blue">{WINDOW}</g>', {"valley": 80, "said": "Closed loops"}),
        (SQUARE + FOLDED('id="valley-12" opacity=".5"'), {"valley 90": 100}),
        (SQUARE + FOLDED('id="valley-12deg"'), {"valley 12": 100}),
        (SQUARE + '<g id="Valley_60">' + FOLDED('id="fold-12"') + "</g>", {"valley 60": 100}),
        (SQUARE + '<style>@import "a.css"; a:b{}</style>', {"said": "the style rule 'import"}),
    ],
)
def test_what_a_line_is(measure, body, expected):
    check(measure(body), expected)


def test_a_loop_of_folds_that_meets_the_edge_needs_no_note(measure):
    found = measure(SQUARE + '<path d="M50 0L100 50L50 100L0 50Z" stroke="blue"/>')
    assert found["valley"] == pytest.approx(2 * DIAGONAL)
    assert "Closed loops" not in found["said"]


def test_kinds_name_classes_and_hidden_layers(measure):
    hidden = FOLDED('display="none"').replace("20", "30")
    body = f'<g display="none"><g id="A">{SQUARE}{hidden}</g>{WINDOW}</g>' + FOLDED('class="x b"')
    check(measure(body, a="outline", b="valley 30"), {"area": 1e4, "valley 30": 100, "line": 0})
    space = plate()
    space.doc.layers.add("A").freeze()
    space.add_line((5, 0), (5, 100), {"layer": "A"})
    check(measure(space, A="hinge"), {"hinge": 100})
    with pytest.raises(InputError, match="up to 180"):
        measure(space, A="valley 200")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (FOLDED('stroke="rgb(1,2)"'), "colour 'rgb"),
        (FOLDED('stroke="var(--a)" style="--a:var(--a)var(--a)"'), "colour 'var"),
        (FOLDED('stroke="url(#gone)"'), "colour 'url"),
        (FOLDED('opacity="0,5"'), "opacity=0,5"),
        (FOLDED('transform="rotate(1,2)"'), "transform"),
        (FOLDED('transform="translate(1ex)"'), "1ex"),
        (FOLDED('transform="translate(1em)" font-size="large"'), "font-size=large"),
        (FOLDED('transform="translate(1em)" style="font:9px serif"'), "font-size=9px serif"),
        (FOLDED('style="transform:rotateX(60deg)"'), "transform"),
        ('<path d="M0 0A5 5 0 2 1 9 9"/>', "path cannot be read"),
        ('<path d="0 0L9 9"/>', "path cannot be read"),
        ('<circle r="-1"/>', "negative size"),
        (f"<style>a{' g' * 12}{{}}</style>" + "<g>" * 90 + "</g>" * 90, "more than 200,000"),
    ],
    ids=lambda text: text[-30:],
)
def test_what_cannot_be_read_is_named(measure, body, message):
    with pytest.raises(InputError, match=message):
        measure(SQUARE + body)


LAYERS = {
    "valley 180": [
        "IV_BEND",
        "SHEETMETAL_BEND_LINES_UP",
        "UP_CENTERLINES",
        "Valley 2",
        "10_Valley",
    ],
    "mountain 180": ["IV_BEND_DOWN", "SHEETMETAL_BEND_LINES_DOWN", "BendDown", "Mountain_0012345"],
    "valley 22.5": [
        "Valley 22,5",
        "22.5deg valley",
        "valley (22.5)",
        "Valley_22.5_1_",
        "Bend up 22.5 R1.5",
    ],
    "hinge": ["Bending", "BENDLINES", "Bend centerline", "Scoring", "Biegelinien"],
    "line": ["Sketch 200"],
}
UNDRAWN = ["IV_FEATURE_PROFILES_DOWN", "IV_TOOL_CENTER", "IV_ROLL", "SHEETMETAL_BEND_TANGENT_LINES"]


def test_the_layers_of_cad_programs(measure):
    space = plate("IV_OUTER_PROFILE")
    for x, layer in enumerate([*(x for each in LAYERS.values() for x in each), *UNDRAWN], start=1):
        space.add_line((3 * x, 0), (3 * x, 100), {"layer": layer})
    expected = {kind: 100 * len(layers) for kind, layers in LAYERS.items()}
    check(measure(space), expected | {"said": "taken as 180°"})


@pytest.mark.parametrize("name", ["Valley 270", "valley 190deg", "Valley 1.5rad", "Valley 22_5"])
def test_an_angle_that_is_unreadable_or_too_large_is_refused(measure, name):
    with pytest.raises(InputError, match=f"{name}' states an angle"):
        measure(SQUARE + f'<g id="{name}">{FOLDED("")}</g>')


@pytest.mark.parametrize("bulge", [1e-16, -1e-11, 2e-6])
def test_a_bulge_of_rounding_size_is_straight(measure, bulge):
    space = plate()
    space.add_lwpolyline([(30, 0, bulge), (30, 100, 0)], "xyb", dxfattribs={"color": 1})
    space.add_polyline2d([(60, 0, bulge), (60, 100, 0)], "xyb", dxfattribs={"color": 5})
    check(measure(space), {"mountain": 100, "valley": 100})


def test_dashes_come_from_the_pattern(measure):
    space = plate()
    space.doc.linetypes.add("Strich", [2, 1, -1])
    space.doc.linetypes.add("ISO_SOLID", [0])
    space.add_circle((30, 50), 5, {"linetype": "STRICH"})
    space.add_circle((70, 50), 10, {"linetype": "ISO_SOLID"})
    check(measure(space), {"area": 1e4 - 100 * np.pi, "said": "dashed lines (1)"})


def test_closed_splines_close(measure):
    # A cubic B-spline on a square takes 61/90 of it. One through its corners is 3/2 as wide.
    corners = [(40, 40), (60, 40), (60, 60), (40, 60)]
    for fitted, hole in ((True, 610), (False, 400 * 61 / 90)):
        space = plate()
        spline = space.add_spline(corners) if fitted else space.add_open_spline(corners)
        spline.closed = True
        assert 1e4 - measure(space)["area"] == pytest.approx(hole, rel=1e-3)


@pytest.mark.parametrize("inverted", [False, True])
def test_a_clipped_block_shows_only_its_part(measure, inverted):
    space = plate()
    block = space.doc.blocks.new("b", base_point=(5, 0))
    block.add_line((5, 0), (5, 100), {"color": 1})
    block.add_circle((25, 50), 10, {"color": 1})
    clip = XClip(space.add_blockref("b", (20, 0)))
    clip.set_block_clipping_path([(0, -10), (25, 30 if inverted else 50)])
    if inverted:
        clip.invert_clipping_path([(-50, -50), (200, 200)], ignore_acad_compatibility=True)
    shown = 70 + 20 * np.pi if inverted else 50 + 5 * np.pi
    check(measure(space), {"mountain": shown})


def test_a_drawing_in_any_plane_is_laid_flat(tmp_path):
    space = plate()
    space.add_arc((0, 0), 50, 0, 90, dxfattribs={"layer": "Bend up"})
    for entity in space:
        entity.transform(Matrix44.x_rotate(1.2) @ Matrix44.z_rotate(0.3))
    sheet = read_drawing(write(tmp_path, space))
    found = [area(sheet), length(sheet, "valley", True), *np.ptp(box(sheet).reshape(2, 2), axis=0)]
    assert found == pytest.approx([1e4, 25 * np.pi, 100, 100], rel=1e-4)
    assert "turned into the plane z = 0" in notes(sheet)
    assert "taken as 180°" in details_of(sheet).warnings[0]


VALLEY = {"edges_assignment": list("BBBBV")}
CLOCKWISE = {"faces_vertices": [[2, 1, 0], [3, 2, 0]]}
CHILD = {"frame_inherit": True, "frame_parent": 2}


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (FOLD | {"edges_foldAngle": [0, 0, 0, 0, -60]}, "mountain 60"),
        (FOLD | {"edges_assignment": list("UUUUU")}, "hinge"),
        (FOLD | VALLEY | CLOCKWISE, "mountain 180"),
        (
            FOLD | VALLEY | CLOCKWISE | {"vertices_coords": [(x, 1, y) for x, y in CORNERS]},
            "valley",
        ),
        ({"file_frames": [CHILD | VALLEY, FOLD]}, "valley"),
        (
            {"vertices_coords": CORNERS, "file_frames": [{"frame_inherit": True} | FOLD | VALLEY]},
            "valley",
        ),
    ],
)
def test_fold_frames_angles_and_faces(measure, content, kind):
    check(measure(content), {"area": 1e4, kind: DIAGONAL})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FOLD | VALLEY | {"edges_foldAngle": [0, 0]}, "edges_foldAngle has 2 entries, for 5"),
        (FOLD | VALLEY | {"edges_foldAngle": [0, 0, 0, 0, 200]}, "up to 180"),
        (FOLD | {"file_frames": [CHILD, CHILD | {"frame_parent": 1}]}, "in a circle"),
        (FOLD | {"file_frames": [CHILD]}, "is no frame"),
    ],
)
def test_fold_refusals(measure, content, message):
    with pytest.raises(InputError, match=message):
        measure(content)


@pytest.mark.filterwarnings("error")
def test_a_path_in_sys_path_and_a_name_in_japanese(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, Path(tmp_path)])
    draw_sheet(disc(lines={"折り目": {"radius": 0.5}}), tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e-300, np.float64(5e-324), np.float64(-1), 2e-4])
def test_a_size_that_cannot_be_meshed_is_refused_plainly(monkeypatch, size):
    monkeypatch.setattr("dolfinx_isometry.memory.available_gigabytes", lambda: 1.0)
    shapes = [(disc,), (rectangle, (0, 0), (1, 1)), (cylinder, 1, 1), (sphere, 0.5)]
    for shape, *arguments in shapes:
        with pytest.raises(InputError, match="cells|size") as caught:
            shape(*arguments, size=size)
        assert not any(word in str(caught.value) for word in ("np.", "inf", "degenerate"))
        assert str(caught.value).count(",000") <= 4


def test_a_nested_style_rule_is_named(measure):
    body = SQUARE + "<style>g{stroke:black; path{stroke:blue}}</style>" + FOLDED('stroke="red"')
    check(measure(body), {"said": "nested style rules (1)"})


@pytest.mark.parametrize("layer", ["Bend 90", "FOLD-45", "30° crease"])
def test_an_angle_without_a_direction_is_not_lost_in_silence(measure, layer):
    (space := plate()).add_line((20, 0), (20, 100), {"layer": layer})
    check(measure(space), {"hinge": 100, "said": f'"{layer}" does not say which way'})
    assert "which way" not in measure(space, **{layer: "hinge"})["said"]


@pytest.mark.parametrize(
    ("layer", "expected"),
    [
        ("BEND_DN 90", {"mountain 90": 100}),
        ("Do not cut", {"cut": 0, "said": "Left out"}),
        ("NO_CUT", {"cut": 0, "said": "Left out"}),
        ("Score 50%", {"hinge": 100}),
        ("Piano cut", {"cut": 100}),
    ],
)
def test_short_and_negative_names_of_layers(measure, layer, expected):
    (space := plate()).add_line((20, 0), (20, 100), {"layer": layer})
    check(measure(space), expected)


@pytest.mark.parametrize(("step", "kind"), [(1, "valley"), (-1, "mountain")])
def test_faces_that_are_listed_by_their_edges_have_a_sense(measure, step, kind):
    faces = [face[::step] for face in ([0, 1, 4], [4, 2, 3])]
    content = FOLD | {"edges_assignment": list("BBBBV"), "faces_edges": faces}
    check(measure(content), {kind: DIAGONAL, "area": 1e4})
