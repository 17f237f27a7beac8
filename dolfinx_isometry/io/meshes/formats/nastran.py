"""Nastran's bulk data, in small, large or free fields.

meshio is not used, since it skips includes, coordinate systems and the elements that it does not
know.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import contents as shapes
from dolfinx_isometry.io.meshes.contents import CORNERS, Contents, left_out
from dolfinx_isometry.io.meshes.elements import Element, Nodes, cartesian
from dolfinx_isometry.io.meshes.formats.unused import say_unused
from dolfinx_isometry.io.text import Source, as_text, is_given, real, refusing, whole
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.sheet.geometry.groups import Group

# Each of these has a number, a property, and then at most this many nodes.
_ELEMENTS = {
    name: kind
    for names, kind in {
        "CTRIA3 CTRIAR CPLSTS3 CPLSTN3": (shapes.TRIANGLE, 3),
        "CTRIA6 CPLSTS6 CPLSTN6": (shapes.TRIANGLE, 6),
        "CQUAD4 CQUADR CSHEAR CPLSTS4 CPLSTN4": (shapes.QUADRILATERAL, 4),
        "CQUAD8 CPLSTS8 CPLSTN8": (shapes.QUADRILATERAL, 8),
        "CQUAD CQUAD9": (shapes.QUADRILATERAL, 9),
        "CBAR CBEAM CROD CTUBE CBEND CBUSH CBUSH1D CGAP": (shapes.LINE, 2),
        "CTETRA CPYRAM CPYRA CPENTA CHEXA": (shapes.SOLID, 4),
    }.items()
    for name in names.split()
}
# Every element's name starts with C. The exceptions here are loads, masses, springs and the like.
_UNREAD = re.compile(
    r"(?!CORD|CONM|CONROD|CONV|CONTACT|CMASS|CELAS|CDAMP|CVISC|CAERO|CSET|CLOAD|CREEP|CHBDY"
    r"|CWELD|CFAST|CSEAM|CINTC)C|GRID.|EGRID|BEGIN|SEBULK|SELOC|RELOC|INSTNCE"
)
# The field in which a cell is offset from its grids.
_ZOFFS = {"CTRIA3": 7, "CTRIAR": 7, "CQUAD4": 8, "CQUADR": 8, "CTRIA6": 10, "CQUAD8": 16}
_BULK = re.compile(r"\s*BEGIN\s+BULK\s*", re.IGNORECASE)
_INCLUDE = re.compile(r"\s*INCLUDE\b(.*)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[.\d]")
_NUMBERED_MARK = re.compile(r"\+\d+")

# Where a card starts, and its name followed by its fields.
Card = tuple[str, list[str]]


def read_nastran(path: Path, data: bytes, notes: list[str]) -> Contents:
    """Read the grids and the elements. The groups are the properties, SET1 and SET3."""
    cards = _cards(list(_lines(Source((path,), as_text(data, notes)), notes)), notes)
    systems = _Systems(cards)
    default = next((card[2] for _, card in cards if card[0] == "GRDSET"), "") or "0"
    elements: dict[int, tuple[Element, int | None]] = {}
    numbers, points, sets = [], [], []
    for where, card in cards:
        name = card[0]
        with refusing(f"{where}, {name}", InputError):
            if name == "GRID":
                if len(card) < 6:
                    raise InputError("the card lacks its second line")
                numbers.append(whole(card[1]))
                points.append(systems.basic(card[2] or default, card[3:6]))
            elif name in _ELEMENTS:
                element = _element(card), whole(card[2]) if card[2] else None
                if elements.setdefault(whole(card[1]), element) != element:
                    raise InputError(f"element {card[1]} is given twice")
            elif name in ("SET1", "SET3"):
                kind, entries = (card[2], card[3:]) if name == "SET3" else ("", card[2:])
                sets.append((f"{name}:{card[1]}", kind, _ranges(entries)))
            elif name == "SET":
                notes.append(left_out(f"SET {card[1]}"))
            elif _UNREAD.match(name):
                raise InputError(
                    "this card cannot be read, and the mesh may not be whole without it"
                )

    nodes = Nodes(numbers, points)
    contents = nodes.contents((element for element, _ in elements.values()), notes)
    properties = [number for _, number in elements.values()]
    tagged = np.array([i for i, number in enumerate(properties) if number is not None], dtype=int)
    contents.add_tags({"property": (tagged, np.array([properties[i] for i in tagged]))}, {}, {})
    for name, kind, ranges in sets:
        # SET1 does not say what it lists. That is nearly always grids.
        if kind in ("", "GRID"):
            listed = nodes.numbers[_within(nodes.numbers, ranges)]
            contents.add(Group(name, dimension=0), nodes.find(listed))
        elif kind == "ELEM":
            contents.add_set(name, _within(np.array(list(elements)), ranges))
        else:
            notes.append(left_out(f"{name}, of kind {kind},"))
    say_unused(contents, _records([card for _, card in cards]))
    return contents


def _records(cards: list[list[str]]) -> Iterator[str]:
    """The names of the cards, and of the fields that hold an offset or a support."""
    has_bars = any(re.match("PBAR|PROD", card[0]) for card in cards)
    for card in cards:
        if has_bars or card[0] not in ("CBAR", "CROD"):
            yield card[0]
        if card[0] in _ZOFFS and is_given("".join(card[_ZOFFS[card[0]] :][:1])):
            yield "ZOFFS"
        if card[0] in ("GRID", "GRDSET") and is_given("".join(card[7:8])):
            yield "PS"
        if card[0] in ("PCOMP", "PCOMPG") and card[8:] and card[2] and _is_offset(card):
            yield "Z0"


def _is_offset(card: list[str]) -> bool:
    """Whether a laminate's Z0 is other than minus half its thickness, which is the default."""
    width, total, ply = 4 if card[0] == "PCOMP" else 8, 0.0, 0.0
    try:
        for words in filter(any, (card[i : i + width] for i in range(9, len(card), width))):
            ply = real(words[width // 4]) or ply
            total += ply * (2 if card[8] == "SYM" else 1)
        return not np.isclose(real(card[2]), -total / 2, rtol=1e-3, atol=0)
    except InputError:  # OptiStruct has TOP and BOTTOM.
        return True


def _element(card: list[str]) -> Element:
    shape, most = _ELEMENTS[card[0]]
    words = [*card[3:], *[""] * most][:most]
    if card[0] in ("CBUSH", "CBUSH1D"):
        # One without a second grid is tied to the ground.
        words[1] = words[1] if words[1].strip("0") else words[0]
    if not all(words[: CORNERS[shape]]):
        raise InputError(f"element {card[1]} lacks a grid, so the file is truncated or damaged")
    return shape, [whole(word or "0") for word in words]


def _ranges(entries: list[str]) -> list[tuple[int, int]]:
    found = re.findall(r"(\S+)(?: THRU (\S+))?", " ".join(filter(None, entries)))
    return [(whole(first), whole(last or first)) for first, last in found if first != "SKIN"]


def _within(numbers: Array, ranges: list[tuple[int, int]]) -> Array:
    """The positions of the numbers that are in any of the ranges."""
    firsts, lasts = np.sort(np.sort(np.reshape(ranges, (-1, 2)), axis=1), axis=0).T
    opened = np.searchsorted(firsts, numbers, side="right")
    return np.flatnonzero(opened > np.searchsorted(lasts, numbers))


class _Systems:
    """The coordinate systems of CORD2R, CORD2C and CORD2S, each of which may rest on another."""

    def __init__(self, cards: list[Card]) -> None:
        self.cards = {c[1].lstrip("0"): c for _, c in cards if re.fullmatch("CORD2[RCS]", c[0])}
        self.frames: dict[int, tuple[str, Array, Array]] = {}

    def basic(self, system: str, words: list[str]) -> list[float]:
        point, number = [real(word) for word in words], whole(system or "0")
        if number == 0:
            return point
        if number not in self.frames:
            # Taking the card out ends a circle of systems.
            if (card := self.cards.pop(str(number), None)) is None:
                raise InputError(
                    f"coordinate system {number} is not given by a CORD2R, CORD2C or CORD2S "
                    "card, or rests on itself"
                )
            if len(card) < 12:
                raise InputError(f"the card of coordinate system {number} lacks a line")
            origin, on_z, in_xz = (
                np.array(self.basic(card[2], card[i : i + 3])) for i in (3, 6, 9)
            )
            y = np.cross(on_z - origin, in_xz - origin)
            axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
            if not y.any():
                raise InputError(f"the three points of coordinate system {number} are in line")
            self.frames[number] = card[0][-1], origin, axes / np.linalg.norm(axes, axis=1)[:, None]
        kind, origin, axes = self.frames[number]
        return (origin + cartesian(kind, point) @ axes).tolist()


def _lines(source: Source, notes: list[str]) -> Iterator[tuple[str, str]]:
    """The lines without comments, and with includes put in their places."""
    lines = source.lines()
    for where, line in lines:
        if include := _INCLUDE.match(line):
            name = include[1].strip()
            while name.count("'") == 1 and (more := next(lines, None)):
                name += more[1].strip()
            name = name.split("'")[1] if "'" in name else name.partition("$")[0].strip(' \t"')
            yield from _lines(source.include(name, where, notes), notes)
        elif (line := line.partition("$")[0]).strip() and not line.startswith(("#", "//")):
            yield where, line.upper()


def _cards(lines: list[tuple[str, str]], notes: list[str]) -> list[Card]:
    cards: list[Card] = []
    lines = _bulk_data(lines, notes)
    heads = [_head(line) for _, line in lines]
    # The marks that the next line does not take up, and the continuations that follow no mark.
    unanswered: set[str] = set()
    strays: dict[str, str] = {}
    mark = ""
    for (where, line), head, below in zip(lines, heads, [*heads[1:], "ENDDATA"], strict=False):
        if cards and _continues(head):
            stray = f"{where}: the continuation {head} does not follow its card"
            if _label(head) and not _label(mark):
                strays[_label(head)] = stray
            elif _label(head) and not _answers(head, mark):
                raise InputError(stray)
        elif re.fullmatch(r"[A-Z][A-Z0-9]*\*?", head):
            cards.append((where, [head.rstrip("*")]))
        elif other := re.match(r"(P[A-Z]{3,}|MAT\w+|MDLPRM)\s", line):
            # These do not bear on the mesh, so their columns do not matter.
            cards.append((where, [other[1]]))
        else:
            raise InputError(
                f"{where}: {line.strip()[:24]!r} cannot be read. A card has its fields in columns "
                "or between commas, and copies (=) and superelements are not read"
            )
        card = cards[-1][1]
        with refusing(f"{where}, {card[0]}", InputError):
            words, mark = _fields(card[0], line, below)
        card.extend(words)
        if not _continues(below):
            unanswered.add(_label(mark))
    for label, stray in strays.items():
        if label in unanswered:
            raise InputError(stray)
    return cards


def _bulk_data(lines: list[tuple[str, str]], notes: list[str]) -> list[tuple[str, str]]:
    start = next((i + 1 for i, (_, line) in enumerate(lines) if _BULK.fullmatch(line)), 0)
    for end, (where, line) in enumerate(lines[start:], start):
        if line.strip().startswith("ENDDATA"):
            if lines[end + 1 :]:
                notes.append(f"What follows the ENDDATA on {where} was left out, as in Nastran.")
            return lines[start:end]
    if start:
        raise InputError("the file is truncated: its bulk data do not close with ENDDATA")
    notes.append("The file does not close with ENDDATA, so check that the sheet is whole.")
    return lines


def _fields(name: str, line: str, below: str) -> tuple[list[str], str]:
    """The data on a line of the card `name`, padded to whole lines, and its continuation mark.

    Free fields may run on past the mark's place, so a number there may be either. `below`, the
    first field of the next line, tells which.
    """
    count = 4 if "*" in _head(line) else 8
    if not _is_free(line):
        line, width = line.expandtabs(8), 64 // count
        return [line[i : i + width].strip() for i in range(8, 72, width)], line[72:80].strip()
    words = [word.strip() for word in line.rstrip(", \t").split(",")[1:]]
    last, in_place = words[-1] if words else "", len(words) == count + 1
    if in_place:
        repeated = _continues(below) and _answers(below, last)
        marked = repeated or not _NUMBER.match(last) or bool(_NUMBERED_MARK.fullmatch(last))
    else:
        marked = last == below and last.startswith(("+", "*"))
    mark = words.pop() if marked else ""
    # In a set an entry means the same in any field. In these cards it would shift the others.
    if len(words) > count and (name in _ELEMENTS or name.startswith(("GRID", "CORD2"))):
        in_doubt = _continues(below) if in_place else _NUMBERED_MARK.fullmatch(words[count])
        if in_doubt:
            raise InputError(
                f"{words[count]!r} may be data or a continuation mark. End the line after "
                f"{count} fields of data, and start the next with a comma"
            )
    return words + [""] * (-len(words) % count if words else count), mark


def _is_free(line: str) -> bool:
    return "," in line[:10]


def _head(line: str) -> str:
    """The first field: the name of a card, or the mark of a continuation."""
    return (line.partition(",")[0] if _is_free(line) else line.expandtabs(8)[:8]).strip()


def _continues(head: str) -> bool:
    return head[:1] in ("", "+", "*")


def _label(mark: str) -> str:
    return mark.lstrip("+* ")


def _answers(head: str, mark: str) -> bool:
    """Whether a continuation repeats a mark. Its first character, unless a digit, may differ."""
    labels = (_label(mark), "" if _NUMBER.match(mark) else mark[1:])
    return bool(_label(head)) and _label(head) in labels
