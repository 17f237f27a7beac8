"""SVG: its tree, paints and units. svgelements reads paths and basic shapes.

Its own walk of the tree is not used: that draws symbols and markers, skips what it cannot
parse, and follows clones without limit.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import svgelements

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.drawings import css
from dolfinx_isometry.io.drawings.css import NUMBER, Style, length
from dolfinx_isometry.io.drawings.kinds import Identifier, Kinds, check_effort
from dolfinx_isometry.io.text import MALFORMED, as_xml, narrowed, refusing
from dolfinx_isometry.sheet.building.drawing import Drawing, check_lines
from dolfinx_isometry.sheet.building.outlines import Fill, add_fills

_SHAPES = {
    "line": svgelements.SimpleLine,
    "rect": svgelements.Rect,
    "circle": svgelements.Circle,
    "ellipse": svgelements.Ellipse,
}
_PATHS = ("path", "polyline", "polygon")
_GROUPS = ("svg", "g", "a", "switch", "use")
_LEFT_OUT = {
    "text": "text",
    "flowRoot": "text",
    "foreignObject": "text",
    "image": "images",
    "script": "scripts",
}
_LENGTHS = ("x", "y", "width", "height", "x1", "y1", "x2", "y2", "cx", "cy", "r", "rx", "ry")
_LABELS = ("{http://www.inkscape.org/namespaces/inkscape}label", "data-name", "id")
# The ids that editors make up.
_AUTOMATIC = re.compile(
    r"(?i)(?:svg|g|use|path|rect|line|circle|ellipse|polyline|polygon|svg_|xmlid_)[\d_-]+"
)


@dataclass(frozen=True)
class _Context:
    """An element's place and style, and its names after those of the elements around it."""

    matrix: svgelements.Matrix
    viewport: tuple[float, ...]
    style: Style
    tags: tuple[str, ...] = ()
    opacity: float = 1.0
    hidden: bool = False
    names: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()


def read(data: bytes, kinds: Kinds) -> Drawing:
    """The visible lines, with y upwards."""
    # Illustrator declares plain entities. One that holds another can expand without end.
    if re.search(
        rb"<!ENTITY(?![^<>&%\"']{1,200}(?:\"[^\"&]{0,999}\"|'[^'&]{0,999}')\s*>)", narrowed(data)
    ):
        raise InputError("the file declares an XML entity that is long, or holds another")
    if re.search(rb"<!ENTITY\s+\S+\s+(?:SYSTEM|PUBLIC)", narrowed(data)):
        raise InputError("the file declares an XML entity that names another file")
    check_effort(data.count(b"<") // 2, 0)
    drawing = Drawing()
    root = as_xml(data, drawing.notes)
    if _tag(root) != "svg":
        raise InputError(f"this is not an SVG drawing: it starts with <{_tag(root)[:40]}>")
    with refusing("a style or a transform cannot be read", *MALFORMED):
        tree = _Tree(root, drawing, kinds)
        filled = []
        for shape in tree.shapes(root, _page(root, tree.styles.of(root, {}), drawing)):
            pen = tree.paint(shape.style, "stroke")
            if pen and re.fullmatch(r"[0.]+[a-z%]*", shape.style.get("stroke-width", "1")):
                drawing.left_out["lines of no width"] += 1
                pen = None
            if pen:
                tree.draw(drawing, shape, pen)
            elif shape.tags[-1] != "line" and shape.style.get("fill") != "none":
                filled.append(shape)
        fills = (
            Fill(
                tree.draw(Drawing(), x, None), x.style.get("fill-rule") == "evenodd", _white(paint)
            )
            for x in filled
            if (paint := tree.paint(x.style, "fill"))
        )
        if filled and not add_fills(drawing, fills):
            drawing.left_out["filled shapes with no stroke"] += len(filled)
    return drawing


class _Tree:
    def __init__(self, root: Element, drawing: Drawing, kinds: Kinds) -> None:
        self.left_out, self.kinds, self.drawing = drawing.left_out, kinds, drawing
        self.ids = {f"#{e.get('id')}": e for e in reversed(list(root.iter()))}
        self._counts: dict[Element, int] = {}
        self.count(root, 0)
        self.styles = css.Styles(root, drawing.left_out)

    def linked(self, element: Element) -> list[Element]:
        link = element.get("href") or element.get("{http://www.w3.org/1999/xlink}href", "")
        return [self.ids[link.strip()]] if link.strip() in self.ids else []

    def children(self, element: Element) -> list[Element]:
        if _tag(element) == "switch":
            drawn = (x for x in element if _tag(x) in (*_SHAPES, *_PATHS, *_GROUPS, *_LEFT_OUT))
            usable = (x for x in drawn if "requiredExtensions" not in x.attrib)
            return [x for x in usable if re.search(r"\ben\b", x.get("systemLanguage", "en"))][:1]
        return self.linked(element) if _tag(element) == "use" else list(element)

    def count(self, element: Element, depth: int) -> int:
        """The elements within one, with their clones. It refuses too many before any is drawn."""
        check_effort(0, depth)
        if element not in self._counts:
            inner = sum(self.count(child, depth + 1) for child in self.children(element))
            # A segment of a path or a selector costs about as much as an element.
            text = element.get("d") or element.get("points") or ""
            rules = sum(map((element.text or "").count, "{,"))
            self._counts[element] = 1 + inner + len(text) // 30 + rules
            check_effort(self._counts[element], depth)
        return self._counts[element]

    def shapes(self, element: Element, outer: _Context) -> Iterator[_Context]:
        """The shapes within an element that are visible, or hidden but named in `kinds`."""
        tag, cloned = _tag(element), outer.tags[-1:] == ("use",)
        check_effort(0, len(outer.tags))
        if tag in _LEFT_OUT and not outer.hidden:
            self.left_out[_LEFT_OUT[tag]] += 1
        if tag not in (*_SHAPES, *_PATHS, *_GROUPS) and not (tag == "symbol" and cloned):
            return
        style = self.styles.of(element, outer.style)
        name = next(filter(None, map(element.get, _LABELS)), "")
        name = re.sub(r"_x([0-9A-F]{2})_", lambda code: chr(int(code[1], 16)), name)
        hidden = outer.hidden or style.get("display") == "none"
        if name in self.kinds:
            hidden, style["visibility"] = False, "visible"
        is_shape, opacity = tag in (*_SHAPES, *_PATHS), outer.opacity * css.share(style, "opacity")
        unseen = hidden or style.get("visibility") in ("hidden", "collapse")
        if opacity == 0 or (unseen and is_shape):
            self.left_out["hidden elements"] += 1
            return
        if style.get("clip-path", "none") != "none" or style.get("mask", "none") != "none":
            self.left_out["clips and masks, so that their lines are whole"] += 1
        viewport, box = outer.viewport, (0, 0, *outer.viewport)
        if style.get("transform-box") in ("fill-box", "stroke-box") and css.MOVES & set(style):
            if not is_shape:
                raise InputError(f"the transform-box of a <{tag}> cannot be followed")
            x0, y0, x1, y1 = _path(tag, style, viewport).bbox() or (0, 0, 0, 0)
            box = (x0, y0, x1 - x0, y1 - y0)
        matrix = css.transform(style, box) * outer.matrix
        if tag in ("use", "svg", "symbol") and outer.tags:
            matrix.pre_translate(*(length(style, axis, viewport) for axis in "xy"))
        if tag in ("svg", "symbol") and outer.tags:
            sized = style | outer.style if cloned else style
            viewport = tuple(length(sized, n, viewport, "100%") for n in ("width", "height"))
            if view := _view_box(element):
                aspect = element.get("preserveAspectRatio")
                fitted = svgelements.Viewbox.viewbox_transform(0, 0, *viewport, *view, aspect)
                matrix, viewport = svgelements.Matrix(fitted) * matrix, view[2:]
        classes = [dot + each for each in element.get("class", "").split() for dot in (".", "")]
        aliases = (*outer.aliases, *classes, *filter(None, [name]))
        if name == element.get("id") and (is_shape or tag == "use"):
            name = Identifier(name)
        names = outer.names + (name,) * bool(name and outer.tags and not _AUTOMATIC.fullmatch(name))
        tags = (*outer.tags, tag)
        context = _Context(matrix, viewport, style, tags, opacity, hidden, names, aliases)
        if tag == "use" and not self.children(element):
            self.left_out["clones of what is not in the file"] += 1
        yield from [context] * is_shape
        for child in () if is_shape else self.children(element):
            yield from self.shapes(child, context)

    def paint(self, style: Style, name: str) -> tuple | None:
        """The red, green, blue and opacity of the stroke or the fill, or None if it has none."""
        text, opacity = style.get(name, "none" if name == "stroke" else "black"), 1.0
        if link := re.fullmatch(r"""(?i)url\(\s*["']?(.*?)["']?\s*\)\s*(.*)""", text):
            # A swatch is a gradient of one colour, whose stops may be in another that it links to.
            servers = [self.ids[link[1]]] if link[1] in self.ids else []
            servers += [x for server in servers if not len(server) for x in self.linked(server)]
            stops = [self.styles.of(x, {}) for each in servers for x in each if _tag(x) == "stop"]
            if len({css.colour(stop.get("stop-color", "black")) for stop in stops}) == 1:
                text, opacity = (
                    stops[0].get("stop-color", "black"),
                    css.share(stops[0], "stop-opacity"),
                )
            else:
                text = link[2].lower() or (text if name == "stroke" else "gray")
        if text == "none":
            return None
        *rgb, alpha = css.colour(style.get("color", "black") if text == "currentcolor" else text)
        opacity *= alpha * css.share(style, f"{name}-opacity")
        return (*rgb, opacity) if opacity else None

    def draw(self, drawing: Drawing, shape: _Context, pen: tuple | None) -> Drawing:
        """The drawing with a shape's stroke, or without a pen the edge of its fill."""
        style, doubt, m = shape.style if pen else {}, "", shape.matrix
        gaps = (2 * re.findall(NUMBER, style.get("stroke-dasharray", "")))[1::2]
        if any(style.get(f"marker{end}", "none") != "none" for end in ("", "-start", "-end")):
            doubt = "lines with arrows"
        elif any(map(float, gaps)):
            doubt = "dashed black lines"
        elif pen and _white(pen):
            doubt = "white lines"
        *rgb, opacity = pen or (0, 0, 0, 1)
        options: dict = {"doubt": doubt, "by_name": False, "aliases": shape.aliases}
        label = self.kinds.label(self.drawing, shape.names, rgb, shape.opacity * opacity, **options)
        if label is None:
            return drawing
        first = len(drawing.rows)
        for part in (*_path(shape.tags[-1], shape.style, shape.viewport), svgelements.Move()):
            if isinstance(part, svgelements.Move):
                first = first if pen else drawing.close(first)
            elif isinstance(part, svgelements.Linear):
                drawing.add_polyline([complex(part.start * m), complex(part.end * m)], label)
            else:
                drawing.add_curve(lambda t, s=part: complex(*(s.point(t) * m)), label)  # type: ignore[misc]
        return drawing


def _page(root: Element, style: Style, drawing: Drawing) -> _Context:
    """The context of the root, in which lengths are millimetres if a physical size is stated."""
    box, sizes = _view_box(root), {}
    for axis, name in enumerate(("width", "height")):
        found = re.fullmatch(rf"({NUMBER})\s*([a-z]+)", style.get(name, ""))
        if found and found[2] in css.MILLIMETRES:
            sizes[axis] = float(found[1]) * css.MILLIMETRES[found[2]]
    factors = [size / box[2 + axis] if box else css.PIXEL for axis, size in sizes.items()] or [1.0]
    aspect = root.get("preserveAspectRatio", "")
    if "none" not in aspect:
        factors = [max(factors) if "slice" in aspect else min(factors)]
    drawing.notes.append(
        "Before any scaling, lengths are in millimetres, from the size that the SVG states."
        if sizes
        else "Before any scaling, lengths are in the SVG's own units: it states no physical size."
    )
    size = box[2:] or tuple(length(style, n, (100, 100), "100%") for n in ("width", "height"))
    return _Context(svgelements.Matrix.scale(factors[0], -factors[-1]), size, {})


def _path(tag: str, style: Style, viewport: tuple[float, ...]) -> svgelements.Path:
    if tag in _SHAPES:
        values = {"r": 0.0} if tag == "circle" or not {"rx", "ry"} & set(style) else {}
        values |= {name: length(style, name, viewport) for name in _LENGTHS if name in style}
        if radii := [values[name] for name in ("rx", "ry") if name in values]:
            values = {"rx": radii[0], "ry": radii[0]} | values
        if any(values.get(name, 0) < 0 for name in ("width", "height", "r", "rx", "ry")):
            raise InputError(f"a <{tag}> has a negative size")
        return svgelements.Path(*_SHAPES[tag](values).segments(transformed=False))
    text = style.get("d" if tag == "path" else "points", "none")
    text = re.sub(r"""^none$|^path\(\s*["']|["']\s*\)$""", "", text)
    check_lines(len(re.findall(NUMBER, text)) // 7)  # No segment has more numbers.
    whole = f"M{text}{'z' * (tag == 'polygon')}" if text and tag != "path" else text
    try:
        if re.sub(rf"(?i){NUMBER}|[\s,mlhvcsqtaz]", "", whole) or whole.strip()[:1] not in "Mm":
            raise ValueError
        # svgelements would stop at a number that ends in its point.
        path = svgelements.Path(re.sub(r"(?<=\d)\.(?!\d)", ".0", whole))
        if any(None in (s.start, s.end) for s in path if not isinstance(s, svgelements.Move)):
            raise ValueError
    except (ValueError, TypeError, IndexError, AttributeError, ArithmeticError):
        named = f" {style['id']!r}" if "id" in style else ""
        raise InputError(f"the {tag}{named} cannot be read: {text[:60]!r}") from None
    return path


def _tag(element: Element) -> str:
    return element.tag.removeprefix("{http://www.w3.org/2000/svg}")


def _white(paint: tuple) -> bool:
    return min(paint[:3]) > 250


def _view_box(element: Element) -> tuple[float, ...]:
    box = tuple(map(float, re.findall(NUMBER, element.get("viewBox", ""))))
    if box and (len(box) != 4 or min(box[2:]) <= 0):
        raise InputError(f"the viewBox {element.get('viewBox', '')[:60]!r} is not a rectangle")
    return box
