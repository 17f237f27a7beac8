"""What a drawn line is, from the user's word, its layer's name and its colour."""

import colorsys
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import dropwhile, filterfalse

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.sheet.building.drawing import FOLD_GROUP, KINDS, Drawing, Label

DEEPEST_NESTING = 100
MOST_ELEMENTS = 200_000
_CHOICES = (*(kind for kind in KINDS if kind != "hole"), "ignore")
# Hues in degrees. They are wide enough for the palettes of drawing programs and for print.
_HUES = {
    "mountain": (-20, 20),
    "facet": (48, 70),
    "cut": (80, 165),
    "valley": (195, 265),
    "hinge": (285, 335),
}
_BEND = "bend(?:ing)?|fold(?:ing)?|creas(?:e|ing)|scor(?:e|ing)|biege(?:linien?)?|pliage|plegado"
_AXIS = "(?: ?(?:cent(?:er|re))? ?lines?)?"
# The first that matches counts. Inventor's layers start with IV, and its IV_BEND is upwards.
_WORDS = {
    "ignore": "dim|dimension|annotation|text|title ?block|defpoint|construction|hidden|hatch|"
    "(?<!bend )(?<!up )(?<!down )cent(?:er|re) ?(?:line|mark)|(?:arc|tool) center|tangent|"
    "bend extent|bounding box|engrav(?:e|ing)|etch(?:ing)?|iv (?:feature|altrep|unconsumed|roll)|"
    "(?:not?|don.?t) ?cut",
    "mountain": f"mountain|(?:{_BEND})s?{_AXIS} ?(?:down|dn)|down ?(?:{_BEND}|center ?line)",
    "valley": f"valley|(?:{_BEND})s?{_AXIS} ?up|up ?(?:{_BEND}|center ?line)|iv bend",
    "hinge": "hinge",
    "facet": "facet|triangulation",
    "cut": "cut(?:ting|out)?|slit",
    "outline": "outline|boundary|contour|profile|hole|(?:outer|interior) loop",
    "fold": _BEND,
}
# Such a name counts before any colour, where "Cut and fold" or "Paper cut" does not.
_PLAINLY_CUT = r"(?i)(laser|outer|inner)?.?(cut(ting|out)?|outline)s?.?(line|layer|path)?s?[\W\d_]*"
# Serial numbers, lengths and ordinals.
_NO_DEGREES = re.compile(r"\d{4,}|0\d+|.*(mm|in|pt|st|nd|rd|th|d)(?<!rad)")
_LIKE_DEGREES = re.compile(r"(?<!\S)[1-9]\d\d?(?!\d| ?(%|mm))|\d ?deg")
_NO_ANGLE = 'Bends with no angle were taken as 180°. Give one in kinds, such as "valley 90".'
_NO_WAY = '"{}" does not say which way it folds, so it is a free hinge. Give its kind in kinds.'


class Identifier(str):
    """The id of one element, in which a bare number only tells it from the others."""


class Kinds:
    """Labels lines."""

    def __init__(self, given: Mapping[str, str]) -> None:
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise InputError(f"kinds must map layers or colours to kinds of line, not {given!r}")
        for name, kind in given.items():
            if not isinstance(kind, str) or not (
                kind.lower() in _CHOICES or FOLD_GROUP.fullmatch(kind)
            ):
                raise InputError(
                    f"in kinds, {name!r} must be one of {', '.join(_CHOICES)}; not {kind!r}"
                )
            _angle(f"{kind}°", "")
        self._given = {name.casefold(): kind.lower() for name, kind in given.items()}
        self._seen: set[str] = set()
        self._unknown: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self._given

    def label(
        self,
        drawing: Drawing,
        names: Sequence[str],
        colour: Sequence[int] = (0, 0, 0),
        opacity: float = 1.0,
        *,
        doubt: str = "",
        by_name: bool = True,
        known: str = "",
        aliases: Sequence[str] = (),
    ) -> Label | None:
        """The label of a line, or None if it is left out, which the drawing then counts.

        Args:
            drawing: What the line would be added to.
            names: Of its layers, groups and itself, from the outside in.
            colour: Red, green and blue, up to 255.
            opacity: The share of 180 degrees by which it folds.
            doubt: What it is, if its style says that it is no outline, such as "dashed lines".
            by_name: Whether a name counts before a colour other than black.
            known: Its kind, if the format states one.
            aliases: The names, with all else that the user may call it by, such as classes.
        """
        code = "#" + bytes(colour).hex()
        keys = [*(name.casefold() for name in reversed(aliases or names)), code]
        self._seen.update(keys)
        told = next((self._given[key] for key in keys if key in self._given), "")
        kind, _, angle = told.partition(" ")
        # A name such as "fold" yields to one further out that says which way.
        meant = sorted(filter(None, map(_named, reversed(names))), key=lambda x: x[0] == "fold")
        (named, name, _), coloured = (meant or [("", "", "")])[0], known or _coloured(colour)
        if not told:
            plain = by_name or coloured in ("outline", "line", named)
            named = named if plain or re.fullmatch(_PLAINLY_CUT, name) else ""
            kind = named or coloured
            if kind == "fold":
                kind = coloured if coloured in ("mountain", "valley") else "hinge"
                if kind == "hinge" and ("°" in name or _LIKE_DEGREES.search(meant[0][2])):
                    drawing.warnings += {_NO_WAY.format(name)} - set(drawing.warnings)
            self._unknown |= {code} if kind == "line" else set()
        if kind in ("mountain", "valley") and not (angle or known):
            stated = (_angle(*x[1:]) for x in meant if x[0] in (kind, "fold") and not told)
            angle, bend = next(filter(None, stated), ""), "bend" in name.lower()
            said = drawing.warnings if bend else drawing.notes
            if not angle and opacity == 1 and (bend or by_name) and _NO_ANGLE not in said:
                said.append(_NO_ANGLE)
        if kind == "ignore" or (doubt and kind == "outline" and not told):
            what = f'lines of "{names[-1]}"' if names and by_name else "ignored lines"
            drawing.left_out[what if kind == "ignore" else doubt] += 1
            return None
        # A name that a kind has would be a second group, with other edges.
        own = (n for n in names if n.strip().lower() not in KINDS and not FOLD_GROUP.fullmatch(n))
        guessed = not (told or named or known or doubt or (meant and meant[0][0] == "fold"))
        return Label(kind, (*dict.fromkeys(map(str, own)),), float(angle or 180 * opacity), guessed)

    def note_unknown(self, drawing: Drawing) -> None:
        """Say which colours have no meaning, unless they became the outline."""
        if self._unknown and any(label.kind == "line" for label in drawing.labels):
            drawing.notes.append(
                f"Lines in {', '.join(sorted(self._unknown)[:6])} neither cut nor fold, since the "
                "colour has no meaning. Give it one in kinds."
            )

    def check_used(self) -> None:
        """Refuse an entry that no line has."""
        if missing := sorted(self._given.keys() - self._seen):
            raise InputError(
                f"kinds names {missing[0]!r}, which is no layer, element, class or colour of a "
                f"line. The drawing has {', '.join(sorted(self._seen)[:20])}"
            )


def check_effort(elements: int, depth: int) -> None:
    """Refuse a drawing whose copies of copies would never end."""
    if depth > DEEPEST_NESTING:
        raise InputError(
            f"groups, blocks or clones are nested more than {DEEPEST_NESTING} deep, or hold "
            "themselves"
        )
    if elements > MOST_ELEMENTS:
        raise InputError(
            f"the drawing has more than {MOST_ELEMENTS:,} elements and segments, with its copies"
        )


@lru_cache(1000, typed=True)
def _named(name: str) -> tuple[str, str, str] | None:
    """The kind that a name states, the name, and its words after the kind's."""
    words = re.sub(r"_\d+_$|[\s_()\[\]=:+-]+|(?<=[a-z])(?=[A-Z])", " ", name[:200]).lower()
    for kind, pattern in _WORDS.items():
        if found := re.search(rf"(?<![a-z])(?:{pattern})(?:s|lines?)?(?![a-z])", words):
            return kind, name, "" if isinstance(name, Identifier) else words[found.end() :]
    return None


def _angle(name: str, rest: str) -> str:
    """The degrees that the name of a fold states, if any."""
    found = re.findall(r"(?i)(?<![\d.,/])([\d.,/]+)[ _]?(?:°|º|deg)", name[:200])
    bare = filterfalse(_NO_DEGREES.fullmatch, re.findall(r"(?<!\S)\d\S*(?: (?:rad|%|mm))?", rest))
    found = found or list(dropwhile(lambda x: len(x) == 1, bare))  # One digit counts layers.
    angle = " ".join(found).replace(",", ".")
    if angle and not (re.fullmatch(r"\d*\.?\d+", angle) and float(angle) <= 180):
        raise InputError(
            f"{name[:60]!r} states an angle that is not one number of degrees, up to 180. Rename "
            'it, or say in kinds what it is, such as "valley 90"'
        )
    return angle


def _coloured(colour: Sequence[int]) -> str:
    if max(colour) - min(colour) < 50:
        return "outline"
    hue = (360 * colorsys.rgb_to_hsv(*colour)[0] + 20) % 360 - 20
    return next((kind for kind, (low, high) in _HUES.items() if low <= hue <= high), "line")
