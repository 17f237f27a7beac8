"""SVG as drawing programs save it, and lines as people draw them."""

import gzip

import numpy as np
import pytest
from drawn import area, box, length, names, notes, svg

from dolfinx_isometry import InputError, pattern, read_drawing

SQUARE = '<rect width="100" height="100"/>'


@pytest.fixture
def read(tmp_path):
    def read(body, *root, whole=False, **options):
        (tmp_path / "a.svg").write_text(body if whole else svg(body, *root))
        return read_drawing(tmp_path / "a.svg", **options)

    return read


@pytest.mark.parametrize(
    ("root", "side", "unit"),
    [
        ('width="5cm" height="5cm" viewBox="10 10 200 200"', 25, "millimetres"),
        ('width="2in" height="4in" viewBox="0 0 100 100"', 50.8, "millimetres"),
        ('width="100mm" height="100mm"', 100 * 25.4 / 96, "millimetres"),
        ('width="72pt" viewBox="0,0,100,100"', 25.4, "millimetres"),
        ('width="400px" height="100%" viewBox="0 0 100 100"', 100, "own units"),
    ],
)
def test_units(read, root, side, unit):
    sheet = read(SQUARE, root)
    assert box(sheet) == pytest.approx([0, 0, side, side])
    assert unit in notes(sheet)


def test_it_is_seen_as_drawn_with_its_outline_at_the_origin(read):
    body = '<path id="wall" d="M20 90 V10"/><path d="M20 10 L60 90 H20 M-5 95 h9"/>'
    sheet = read(body, width=0.2)
    assert box(sheet) == pytest.approx([0, 0, 0.2, 0.4])
    assert [length(sheet, on) for on in ("wall", {"x": 0}, {"y": 0})] == pytest.approx(
        [0.4, 0.4, 0.2]
    )
    assert "outside the sheet were left out: 1" in notes(sheet)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "exact"),
    [
        (
            '<g transform="rotate(30) scale(2,1)"><circle r="10" transform="skewX(20)"/></g>',
            200 * np.pi,
        ),
        ('<rect width="50%" height="1in" rx="5"/>', 4800 - 100 + 25 * np.pi),
        ('<path d="M0 0 Q50 100 100 0z"/>', 10000 / 3),
        ('<path d="M0 0C0 100 100 100 100 0Z"/>', 6000),
        ('<path d="M0 0h10a10 10 0 11-10-10z"/>', 75 * np.pi),
        (
            SQUARE + '<ellipse cx="50" cy="50" rx="40" ry="20"/><circle cx="50" cy="50" r="5"/>',
            1e4 - 775 * np.pi,
        ),
        (SQUARE + '<circle cx="50" cy="50" r="10" stroke="lime"/>', 1e4 - 100 * np.pi),
        (
            '<defs><symbol id="s" viewBox="0 0 1 1"><rect width="1" height="1"/></symbol></defs>'
            f'{SQUARE}<use xlink:href="#s" x="9" y="9" width="20" height="20"/>'
            '<svg x="50" y="50" width="10" height="10" viewBox="0 0 2 2">'
            '<rect width="2" height="1"/></svg>',
            1e4 - 450,
        ),
        (
            '<g stroke="none"><rect width="200" height="200" fill="#fff"/>'
            '<path fill="teal" d="M10 10h50v50h-50 M20 20v10h10"/></g>',
            2450,
        ),
        ('<polygon points="0,0 10,0 0,10" stroke="red"/>', 50),
        ('<path d="M0 0H100V100H50.05V50H50V100H0Z"/>', 1e4 - 2.5),
    ],
)
def test_shapes_have_their_areas(read, body, exact):
    assert area(read(body)) == pytest.approx(exact, rel=2e-4)


def test_styles_say_what_a_line_is(read):
    sheet = read(
        "<style>/* a } */ .st0, .st1{stroke:#ED1C24} #deep line.st1{stroke:rgb(0,0,255)!important}"
        "line{stroke:black}</style>"
        + SQUARE
        + '<line class="st0" stroke="blue" x1="10" x2="10" y2="100"/>'
        '<g id="deep" opacity="0.5">'
        '<line class="st1" x1="20" x2="20" y2="100" stroke-opacity="50%"/></g>'
        '<g inkscape:label="Slits" color="green">'
        '<path id="path12-3" d="M30 0v40" stroke="currentColor"/></g>'
        '<path d="M40 0v100" style="stroke: #f0f"/><path d="M50 0v100" stroke="yellow"/>'
        '<path d="M60 0v100" stroke="#ff8000"/><path d="M70 0v100" stroke="#00ffff"/>',
        kinds={"#FF8000": "valley 30"},
    )
    creases = pattern(sheet, stiffness=2, fold=0.5)
    assert [(c.stiffness, c.degrees) for c in creases] == [(2, -90), (2, 15), (2, 22.5), (0, 0)]
    for name in ("mountain", "valley 45", "deep", "hinge", "facet", "line"):
        assert length(sheet, name, interior=True) == pytest.approx(100)
    assert length(sheet, "cut") == length(sheet, "Slits") == pytest.approx(80)
    assert "path12-3" not in names(sheet)
    assert "#00ffff neither cut nor fold" in notes(sheet)


def test_what_is_hidden_or_is_no_line_is_left_out_and_counted(read):
    hole = '<circle cx="50" cy="50" r="9" {}/>'.format
    hidden = ('display="none"', 'style="visibility:hidden"', 'opacity="0"')
    others = ('stroke-dasharray="2 1"', 'marker-end="url(#m)"', 'stroke="none" fill="red"')
    sheet = read(
        SQUARE + "".join(map(hole, hidden + others)) + "<text>a</text>"
        f'<marker id="m">{hole("")}</marker><clipPath>{hole("")}</clipPath>'
        f'<g id="Dimensions">{hole("")}</g><image href="b.png"/><use href="b.svg#c"/>'
    )
    assert area(sheet) == pytest.approx(1e4)
    for words in ("hidden elements (3)", "text (1)", "images (1)", "not in the file (1)", "dashed"):
        assert words in notes(sheet)


@pytest.mark.parametrize("seed", range(4))
def test_lines_that_overshoot_fall_short_or_are_drawn_twice_are_joined(read, seed):
    random = np.random.default_rng(seed)
    sides = [(0, 100), (100, 100 + 100j), (100 + 100j, 100j), (100j, 0)]
    folds = [(0, 100 + 100j), (100, 100j), (50j, 100 + 50j), (50, 50 + 50j), (100 + 50j, 50j)]
    body = ""
    for row, (start, end) in enumerate(sides + folds):
        slips = random.uniform(-0.04, 0.04, 2) * (end - start) / abs(end - start)
        a, b = np.array([start, end]) + slips + (row > 3) * random.uniform(-0.02, 0.02, 2) * 1j
        colour = "red" if row > 3 else "black"
        body += f'<path stroke="{colour}" d="M{a.real} {a.imag} L{b.real} {b.imag}"/>'
    sheet = read(body)
    assert area(sheet) == pytest.approx(1e4, rel=1e-9)
    assert length(sheet, "mountain", True) == pytest.approx(150 + 200 * 2**0.5, rel=1e-3)
    assert sheet.mesh.topology.index_map(2).size_global < 100
    assert "were joined, with a tolerance of 0.1" in notes(sheet)
    assert "drawn twice" in notes(sheet)


def test_a_fold_that_stops_just_short_reaches_its_vertex(read):
    sheet = read(SQUARE + '<path stroke="blue" d="M0 80 L99.7 99.94"/>')
    assert length(sheet, "valley", True) == pytest.approx(np.hypot(100, 20))


@pytest.mark.parametrize(
    ("body", "gap"),
    [
        ('<path d="M0 0H100V100H0V2"/>', r"2 from \(0, (98|100)\) to \(0, (98|100)\)"),
        ('<path d="M0 0H100V100H0"/><circle cx="50" cy="50" r="5"/>', "100 from"),
        ('<path d="M0 0H49 M51 0H100V100H51 M49 100H0V0"/><circle cx="9" cy="9" r="5"/>', "2 from"),
        (SQUARE + '<path d="M20 20h20v20h-20v-19"/>', r"1 from \(20, (79|80)\)"),
        (SQUARE + '<path d="M10 20h80v2h-80v-1.5"/>', "0.5 from"),
    ],
)
def test_an_outline_that_does_not_close_is_refused_with_its_gap(read, body, gap):
    with pytest.raises(InputError, match=f"a.svg: the outline does not close: .* gap of {gap}"):
        read(body)


def test_stray_lines_are_no_gaps(read):
    dimension, slits = "M0 102v10 M100 102v10 M0 110h100 M3 109l-3 1 3 1", "M10 10h80 M10 12h80"
    sheet = read(f'{SQUARE}<path d="{dimension} {slits}"/>')
    assert [area(sheet), length(sheet, "boundary")] == pytest.approx([1e4, 400])
    assert "inside the sheet do not cut it: 2" in notes(sheet)


def test_a_wider_tolerance_closes_a_gap(read):
    assert area(read('<path d="M0 0H100V100H0V2"/>', tolerance=2.5)) == pytest.approx(1e4)


CLONES = "".join(f'<g id="n{i + 1}">' + f'<use href="#n{i}"/>' * 10 + "</g>" for i in range(9))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (svg(f'<path id="n0" d="M0 0h1"/>{CLONES}'), "more than 200,000 elements"),
        (svg('<g id="a"><use href="#a"/></g>'), "hold themselves"),
        (svg("<g>" * 5000 + "</g>" * 5000), "nested more than 100 deep"),
        ('<!DOCTYPE svg [<!ENTITY a "x"><!ENTITY b "&a;&a;">]>' + svg(SQUARE), "holds another"),
        ('<!DOCTYPE svg [<!ENTITY a SYSTEM "b.svg">]>' + svg("&a;"), "names another file"),
        (svg('<path d="M0 0' + "l1 1" * 200_000 + '"/>'), "more than 50,000 lines"),
        (svg('<path id="p" d="M0 0 L1 nan"/>'), "the path 'p' cannot be read"),
        (svg('<path d="M0 0 L1 1 L2"/>'), "the path cannot be read"),
        (svg('<rect width="1,5" height="1"/>'), "width=1,5"),
        (svg('<path d="M0 0L1e400 1"/>'), "not finite"),
        (svg('<rect width="1" height="1" transform="turn(3)"/>'), "transform 'turn"),
        (svg('<rect width="1" height="1" stroke="bleu"/>'), "colour 'bleu'"),
        (svg("<text>a</text>"), r"no lines. Left out: text \(1\)"),
        (svg('<path d="M0 0h1" stroke="red"/><path d="M0 0v1" stroke="blue"/>'), "no outline"),
        (svg(SQUARE)[:-9], "truncated"),
        ("<html/>", "not an SVG"),
    ],
    ids=lambda value: value[-30:],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, whole=True)


def test_illustrators_entities_and_switch_in_a_compressed_file(tmp_path):
    text = (
        '<!DOCTYPE svg [<!ENTITY ns_svg "http://www.w3.org/2000/svg">]><svg xmlns="&ns_svg;">'
        '<switch><foreignObject requiredExtensions="a"/><g id="_x31_st" stroke="#231F20">'
        f"{SQUARE}</g></switch></svg>"
    )
    (tmp_path / "a.SVGZ").write_bytes(gzip.compress(text.encode()))
    assert length(read_drawing(tmp_path / "a.SVGZ"), "1st") == pytest.approx(400)
    (tmp_path / "a.SVGZ").write_bytes(gzip.compress(bytes(2**25 + 1), 1))
    with pytest.raises(InputError, match="at most 32 MB"):
        read_drawing(tmp_path / "a.SVGZ")
