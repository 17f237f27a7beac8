"""CSS in an SVG: the cascade through cssselect2, and values such as colours and lengths."""

import re
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from math import comb, hypot, inf, pi
from xml.etree.ElementTree import Element

import cssselect2
import svgelements
import tinycss2
from tinycss2.color5 import parse_color

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.drawings.kinds import check_effort

Style = dict[str, str]
NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
MILLIMETRES = {"mm": 1.0, "cm": 10.0, "in": 25.4, "pt": 25.4 / 72, "pc": 25.4 / 6, "q": 0.25}
PIXEL = 25.4 / 96
_PIXELS = {"px": 1.0} | {unit: size / PIXEL for unit, size in MILLIMETRES.items()}
_DEGREES = {"deg": 1.0, "rad": 180 / pi, "grad": 0.9, "turn": 360.0}
_INHERITED = ("stroke", "fill", "color", "visibility", "marker", "--")
# Transforms that are properties of their own. An attribute of such a name means something else.
_SINGLES = ("translate", "rotate", "scale")
MOVES = {"transform", *_SINGLES}
_ARGUMENTS = dict.fromkeys(("skew", *_SINGLES), (1, 2)) | {"matrix": (6,), "rotate": (1, 3)}
_PLACES = {"left": "0", "top": "0", "center": "50%", "right": "100%", "bottom": "100%"}
_SEARCH = re.compile(r"[^\s>+]\s+(?=[^\s>+~])|~|:has|-of-")
_VARIABLE = re.compile(r"var\(\s*(--[\w-]+)\s*(?:,((?:[^()]|\([^()]*\))*))?\)")


class Styles:
    """The style sheets of a document."""

    def __init__(self, root: Element, left_out: Counter[str]) -> None:
        self._matcher, self._left_out = cssselect2.Matcher(), left_out
        self._layers: dict[str, int] = {}
        self._searches: Counter[tuple[int, bool]] = Counter()
        tree = cssselect2.ElementWrapper.from_xml_root(root)
        self._nodes = {node.etree_element: node for node in tree.iter_subtree()}
        for element, node in self._nodes.items():
            if node.local_name == "style" and _on_screen(element.get("media", "")):
                self._add(tinycss2.parse_stylesheet("".join(element.itertext()), True, True))
        # Each step of a selector searches an element's ancestors, or even all the elements.
        depths = Counter(len(node.ancestors) for node in self._nodes.values())
        tests = sum(
            rules * nodes * max(comb(len(self._nodes) if wide else depth, steps), 1)
            for (steps, wide), rules in self._searches.items()
            for depth, nodes in depths.items()
        )
        check_effort(tests // 100, 0)

    def _add(self, rules: list, layer: tuple[float, ...] = (), prefix: str = "") -> None:
        for rule in rules:
            keyword = getattr(rule, "lower_at_keyword", "")
            text = tinycss2.serialize(getattr(rule, "prelude", [])).strip()
            content = getattr(rule, "content", None) or []
            inner = tinycss2.parse_blocks_contents(content, True, True)
            if keyword == "layer":
                names = [prefix + (x.strip() or str(len(self._layers))) for x in text.split(",")]
                ranks = [self._layers.setdefault(name, len(self._layers)) for name in names]
                self._add(inner, (*layer, ranks[0]), f"{names[0]}.")
            elif {"media": _on_screen(text), "supports": text[:1] == "("}.get(keyword):
                self._add(inner, layer, prefix)
            elif keyword not in ("font-face", "charset", "namespace"):
                try:
                    selectors = cssselect2.compile_selector_list("" if keyword else text)
                except cssselect2.SelectorError:
                    self._left_out[f"the style rule {f'{keyword} {text}'.strip()[:40]!r}"] += 1
                    continue
                steps = max(len(_SEARCH.findall(part.strip())) for part in text.split(","))
                self._searches[steps, bool(re.search("~|:has|-of-", text))] += len(selectors)
                self._left_out.update("nested style rules" for x in inner if "rule" in x.type)
                block = False, layer, tinycss2.serialize(content)
                for selector in selectors:
                    self._matcher.add_selector(selector, block)

    def of(self, element: Element, outer: Style) -> Style:
        """An element's attributes and properties, with what it inherits from the outer style."""
        blocks = [x[3] for x in self._matcher.match(self._nodes[element]) if x[2] is None]
        # Later layers win, and rules in none win over those. Importance reverses both.
        declared = [
            ((important, inline, [-x if important else x for x in (*layer, inf)]), name, value)
            for inline, layer, text in (*blocks, (True, (), element.get("style", "")))
            for important, name, value in _declared(text)
        ]
        own = {name: value for name, value in element.items() if name not in _SINGLES}
        for _, name, value in sorted(declared, key=lambda each: each[0]):
            # A colour beyond sRGB follows one within it, for the programs that need that.
            if name not in own or not re.match(r"(color|(ok)?l(ab|ch)|device-cmyk)\(", value):
                own[name] = value
        style = {name: value for name, value in outer.items() if name.startswith(_INHERITED)}
        known = style | own
        for name, value in own.items():
            for _ in range(8 * ("var(" in value)):  # Bounded, since variables may hold each other.
                value = _VARIABLE.sub(lambda x: known.get(x[1], x[2] or x[0])[:200], value[:999])
            word = value.strip().lower()
            if word == "inherit" or (name, word) == ("color", "currentcolor"):
                style |= {name: outer[name]} if name in outer else {}
            elif word == "initial":
                style.pop(name, None)
            elif word not in ("unset", "auto", ""):
                style[name] = value.strip() if name in ("d", "id") or "url(" in word else word
        # The sizes of the fonts from the root down. They are read only for a length in em.
        size = style.get("font", style.get("font-size", "1em"))
        return style | {"fonts": f"{outer.get('fonts', '')};{size[:40]}"}


def colour(text: str) -> tuple[int, int, int, float]:
    """Red, green and blue up to 255, and the opacity."""
    try:
        found = parse_color(re.sub(r"\s+(icc-|device-).*", "", text))
        *shares, opacity = found if found.space == "display-p3" else found.to("srgb")
    except (AttributeError, NotImplementedError, ValueError):
        raise InputError(f"the colour {text[:40]!r} is not known") from None
    red, green, blue = (round(255 * min(max(share, 0), 1)) for share in shares)
    return red, green, blue, opacity


def number(text: str, name: str, units: Mapping[str, float]) -> float:
    """A number with one of these units, or with none."""
    found = re.fullmatch(rf"({NUMBER})\s*(|{'|'.join(units)})", text)
    if found is None or abs(float(found[1])) > 1e30:
        raise InputError(f"{name}={text[:40]} cannot be read as a number")
    return float(found[1]) * units.get(found[2], 1.0)


def share(style: Style, name: str) -> float:
    """An opacity."""
    return min(max(number(style.get(name, "1"), name, {"%": 0.01}), 0), 1)


def length(style: Style, name: str, viewport: tuple[float, ...], default: str = "0") -> float:
    """A length in user units. Per cent is of the viewport's width, height or mean size."""
    whole = hypot(*viewport) / 2**0.5 if name == "r" else viewport["y" in name or name == "height"]
    text, em = style.get(name, default), 16.0
    for size in style.get("fonts", "").split(";")[1:] if text.endswith("em") else ():
        em = number(size, "font-size", _PIXELS | {"em": em, "%": em / 100})
    return number(text, name, _PIXELS | {"em": em, "%": whole / 100})


def transform(style: Style, box: tuple[float, ...]) -> svgelements.Matrix:
    """An element's own transform. The box has the x, y, width and height that it refers to."""
    singles = (k for k in _SINGLES if style.get(k, "none") != "none")
    text = "".join(f"{k}({style[k]})" for k in singles) + style.get("transform", "")
    matrix, function = svgelements.Matrix(), r"\b([a-z]+?)([xy]?)\s*\(([^()]*)\)"
    for name, axis, inner in re.findall(function, text):
        words = re.findall(rf"{NUMBER}[a-z%]*|[^\s,]+", inner)
        if len(words) not in _ARGUMENTS.get(name, ()) or (axis and (words[1:] or name == "rotate")):
            raise InputError(f"the transform {text[:60]!r} cannot be read")
        if axis or (name == "skew" and not words[1:]):
            words.insert(axis != "y", "1" if name == "scale" else "0")
        units = _DEGREES if name in ("rotate", "skew") else {"%": 0.01}
        values = [
            length(style | {k: word}, k, box[2:])
            if name == "translate"
            else number(word, name, units)
            for k, word in zip("xyxyxy", words, strict=False)
        ]
        matrix = svgelements.Matrix(f"{name}({' '.join(map(str, values))})") * matrix
    if re.sub(function, "", text).strip(", \t\n") not in ("", "none"):
        raise InputError(f"the transform {text[:60]!r} cannot be read")
    words = [*style.get("transform-origin", "0 0").split(), "center"][:2]
    words = words[::-1] if words[0] in ("top", "bottom") or words[1] in ("left", "right") else words
    origin = style | {k: _PLACES.get(word, word) for k, word in zip("xy", words, strict=True)}
    x, y = (box[axis] + length(origin, k, box[2:]) for axis, k in enumerate("xy"))
    return svgelements.Matrix.translate(-x, -y) * matrix * svgelements.Matrix.translate(x, y)


def _on_screen(media: str) -> bool:
    return bool(re.search(r"(?i)(^|,)\s*(only )?(screen|all|)\s*(,|$)", media))


@lru_cache(1000)
def _declared(text: str) -> list[tuple[bool, str, str]]:
    """Whether each declaration is important, its name and its value."""
    found = (x for x in tinycss2.parse_blocks_contents(text, True) if x.type == "declaration")
    named = ((x, x.name if x.name.startswith("--") else x.lower_name) for x in found)
    return [(x.important, name, tinycss2.serialize(x.value).strip()) for x, name in named]
