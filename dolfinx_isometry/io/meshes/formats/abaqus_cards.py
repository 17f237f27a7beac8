"""The keywords of an Abaqus or CalculiX input file, each with its options and its data lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.text import Source

# The keywords that are read, with all the options that they may have.
_OPTIONS = {
    "NODE": "NSET INPUT SYSTEM",
    "ELEMENT": "TYPE ELSET INPUT",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "PART": "NAME",
    "INSTANCE": "NAME PART",
    "INCLUDE": "INPUT",
}
_OTHERS = ("ASSEMBLY", "ENDPART", "ENDINSTANCE", "ENDASSEMBLY", "SYSTEM", "SURFACE", "PARAMETER")
# These make or move nodes or elements. All the remaining keywords describe an analysis.
_REFUSED = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION", "ADJUST"),
    *("SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION"),
)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass
class Card:
    """A keyword in capitals and without blanks, and where it and each of its data lines stand."""

    where: str
    keyword: str
    written: str
    options: dict[str, str]
    lines: list[tuple[str, str]] = field(default_factory=list)


def fields(line: str) -> list[str]:
    """The entries of a data line, without a trailing comma."""
    words = _FIELD.findall(line) if '"' in line else line.rstrip(", \t").split(",")
    return [word.strip().replace('"', "") for word in words]


def read_cards(source: Source, notes: list[str]) -> list[Card]:
    """The cards, with includes put in their places."""
    cards: list[Card] = []
    for where, line in _lines(source, notes):
        if isinstance(line, Card):
            cards.append(line)
        elif cards:
            cards[-1].lines.append((where, line))
        else:
            raise InputError(f"{where} comes before any keyword, so this is not an Abaqus file")
    return cards


def _lines(source: Source, notes: list[str]) -> Iterator[tuple[str, Card | str]]:
    lines = [(where, line.strip()) for where, line in source.lines()]
    lines = [entry for entry in reversed(lines) if not entry[1].startswith("**")]
    while lines:
        where, line = lines.pop()
        if not line.startswith("*"):
            yield where, line
            continue
        while line.endswith(",") and lines and lines[-1][1][0].isalpha():
            line += lines.pop()[1]
        card = _card(where, line)
        if card.keyword != "INCLUDE":
            yield where, card
        if card.keyword == "INCLUDE" or card.keyword in _OPTIONS and "INPUT" in card.options:
            yield from _lines(source.include(card.options.get("INPUT", ""), where, notes), notes)


def _card(where: str, line: str) -> Card:
    written, *entries = fields(line)
    keyword = "".join(written[1:].split()).upper()
    if keyword in _REFUSED:
        raise InputError(
            f"{where}: {written} makes or moves nodes or elements, and cannot be read. "
            "Write the mesh with all of them listed, as Abaqus/CAE does"
        )
    known = (*_OPTIONS, *_OTHERS, *_REFUSED)
    if keyword not in known and any(name.startswith(keyword) for name in known):
        raise InputError(f"{where}: the keyword {written} is cut short. Spell it in full")
    options = {}
    for entry in filter(None, entries):
        option, _, value = entry.partition("=")
        option = "".join(option.split()).upper()
        meant = [name for name in _OPTIONS.get(keyword, option).split() if name.startswith(option)]
        if keyword in _OPTIONS and len(meant) != 1:
            raise InputError(f"{where}: the option {entry!r} of {written} cannot be read")
        options[meant[0] if meant else option] = value.strip()
    return Card(where, keyword, " ".join(written.upper().split()), options)
