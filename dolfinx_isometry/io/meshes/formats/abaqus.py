"""Abaqus and CalculiX input files: nodes, elements and sets, in parts that instances place.

meshio is not used: it keeps only the last part, swaps sets, and ends a list at a comment.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import contents as shapes
from dolfinx_isometry.io.meshes.contents import Contents, left_out
from dolfinx_isometry.io.meshes.elements import blocks_of, cartesian
from dolfinx_isometry.io.meshes.formats.abaqus_cards import Card, fields, read_cards
from dolfinx_isometry.io.meshes.formats.unused import say_unused
from dolfinx_isometry.io.text import Source, as_text, is_given, real, whole
from dolfinx_isometry.sheet.geometry.groups import Group

_FLAT = "(?:S|DS|STRI|M3D|SFM3D|R3D|CPS|CPEG?|CG?AX|DC2D|DCAX|AC2D)"
# The shape and the number of nodes for element types that start like this.
_TYPES = {
    f"{_FLAT}{n}": (shapes.TRIANGLE if n in (3, 6) else shapes.QUADRILATERAL, n)
    for n in (3, 4, 6, 8, 9)
}
_TYPES |= {
    "(?:T|R|RB|CONN)[23]D2|(?:B|PIPE)[23][13]|DC1D2|(?:SPRING|DASHPOT)[2A]": (shapes.LINE, 2),
    "T[23]D3|(?:B|PIPE)[23]2|DC1D3": (shapes.LINE, 3),
    "MASS|ROTARYI|HEATCAP|SPRING1|DASHPOT1|DCOUP[23]D": (shapes.POINT, 1),
}

# Nodes, elements and sets belong to an instance, named in capitals, or to "" outside any.
Label = tuple[str, int]
# An instance, numbers in it, and whether those are of nodes ("NSET") or of elements ("ELSET").
Members = tuple[str, range, str]


def read_abaqus(path: Path, data: bytes, notes: list[str]) -> Contents:
    """Read every instance of every part, with the sets."""
    cards, model = read_cards(Source((path,), as_text(data, notes)), notes), _Model(notes)
    try:
        model.read(cards)
    except InputError as error:
        raise InputError(f"{model.where}: {error}") from None
    return model.contents()


def _with_whole_connectors(card: Card) -> Card:
    """The card with one connector on each line, since the number of nodes cannot divide them."""
    lines: list[tuple[str, str]] = []
    for where, line in card.lines:
        above = lines[-1][1] if lines else ""
        # A number alone is the last node, unless the commas say that a connector starts with it.
        last = len(fields(line)) == 1 and (above.endswith(",") or not line.endswith(","))
        if above and len(fields(above)) <= (2 if last else 1):
            where, line = lines.pop()[0], f"{above.removesuffix(',')},{line}"
        lines.append((where, line))
    return replace(card, lines=lines)


class _Model:
    def __init__(self, notes: list[str]) -> None:
        self.notes, self.where = notes, ""
        self.instances = {"": ""}
        self.nodes: dict[Label, list[float]] = {}
        self.elements: dict[Label, tuple[int, list[Label]]] = {}
        # Sets are known by their kind, their instance and their name in capitals.
        self.sets: dict[tuple[str, str, str], set[Members]] = {}
        self.names: dict[tuple[str, str, str], str] = {}
        self.declared: list[tuple[str, str, str]] = []
        self.records, self.sections = list[str](), set[str]()

    def read(self, cards: list[Card]) -> None:
        parts: dict[str, list[Card]] = {}
        keywords = Counter(card.keyword for card in cards)
        remaining = iter(cards)
        for card in remaining:
            self.where, name = card.where, card.options.get("NAME", "")
            closing = f"END{card.keyword}"
            opens = card.keyword in ("PART", "INSTANCE", "ASSEMBLY")
            if opens and keywords[card.keyword] != keywords[closing]:
                raise InputError(f"the file is truncated: a *{card.keyword} has no *END")
            if card.keyword not in ("PART", "INSTANCE"):
                self._take(card, "")
                continue
            body = list(takewhile(lambda inner, end=closing: inner.keyword != end, remaining))  # type: ignore[misc]
            if card.keyword == "INSTANCE":
                if (part := card.options.get("PART", "")).upper() not in parts:
                    raise InputError(f"the instance's part {part!r} is not in the file")
                self._place(card, name, parts[part.upper()] + body)
            elif name.upper() in parts:
                raise InputError(f"there are two parts called {name!r}")
            else:
                parts[name.upper()] = body
                if not keywords["INSTANCE"]:
                    self._place(card, name, body)

    def _place(self, card: Card, name: str, body: list[Card]) -> None:
        """Add an instance. Its data lines are a translation, and then a turn about an axis."""
        from scipy.spatial.transform import Rotation

        if name.upper() in self.instances:
            raise InputError(f"the instance {name!r} needs a name of its own")
        self.instances[name.upper()] = name
        rows = [[real(word) for word in row] for row in self._rows(card)]
        if len(rows) > 2 or any(len(row) > most for row, most in zip(rows, (3, 7), strict=False)):
            raise InputError("an instance takes a translation, and then an axis and an angle")
        shift, turn = (np.array([*row, *[0.0] * 7]) for row in [*rows, [], []][:2])
        first = len(self.nodes)
        for inner in body:
            self._take(inner, name.upper())
        labels = list(self.nodes)[first:]
        points = np.array([self.nodes[label] for label in labels]).reshape(-1, 3) + shift[:3]
        if turn[6]:
            axis = turn[3:6] - turn[:3]
            vector = axis / np.linalg.norm(axis) * np.radians(turn[6] % 360)
            if not np.isfinite(vector).all():
                raise InputError(f"the instance {name!r} is turned about no axis")
            points = turn[:3] + (points - turn[:3]) @ Rotation.from_rotvec(vector).as_matrix().T
        self.nodes.update(zip(labels, points.tolist(), strict=True))

    def _rows(self, card: Card) -> Iterator[list[str]]:
        for self.where, line in card.lines:  # noqa: B020
            yield fields(line)

    def _take(self, card: Card, instance: str) -> None:
        self.where = card.where
        self.records.append(card.written)
        if "SECTION" in card.keyword and is_given(card.options.get("OFFSET", "")):
            self.records.append("OFFSET")
        if card.keyword in ("NODE", "ELEMENT"):
            kind = "NSET" if card.keyword == "NODE" else "ELSET"
            chosen = self._set(kind, instance, card) if kind in card.options else set()
            read = self._nodes if card.keyword == "NODE" else self._elements
            chosen.update((instance, range(n, n + 1), kind) for n in read(card, instance))
        elif card.keyword in ("NSET", "ELSET"):
            self._set(card.keyword, instance, card).update(list(self._members(card, instance)))
        elif card.keyword == "SOLIDSECTION":
            self.sections.add(card.options.get("ELSET", "").upper().rpartition(".")[2])
        elif card.keyword == "SURFACE":
            self.notes.append(left_out(f"The *SURFACE {card.options.get('NAME', '')!r}"))
        elif card.keyword in ("PART", "INSTANCE"):
            raise InputError(f"this *{card.keyword} is within another part or instance")
        elif card.keyword == "SYSTEM" and card.lines:
            raise InputError("the coordinate system of *SYSTEM cannot be read. Use global axes")

    def _nodes(self, card: Card, instance: str) -> Iterator[int]:
        system = card.options.get("SYSTEM", "R").upper()
        if system not in ("R", "C"):
            raise InputError(f"the coordinate system SYSTEM={system} cannot be read")
        for number, *words in self._rows(card):
            point = cartesian(system, [real(word) for word in [*words, "", "", ""][:3]])
            if self.nodes.setdefault((instance, whole(number)), point) != point:
                raise InputError(f"node {number} is given twice, at different places")
            yield int(number)

    def _elements(self, card: Card, instance: str) -> Iterator[int]:
        name = card.options.get("TYPE", "").upper()
        kinds = [kind for start, kind in _TYPES.items() if re.match(start, name)]
        if solid := re.match(r"(?:[AD]?C3D|SC|CSS|COH3D)(\d\d?)", name):
            kinds = [(shapes.SOLID, int(solid[1]))]
        if not kinds:
            raise InputError(f"elements of type {name!r} cannot be read")
        self.records.append(f"TYPE={name}")
        connector = name.startswith("CONN")
        words: list[str] = []
        for row in self._rows(_with_whole_connectors(card) if connector else card):
            shape, count = kinds[0]
            words += row
            # A connector's end that is left out is the ground, so it marks only a point.
            if connector and len(words) <= 3 and len(ends := list(filter(None, words[1:]))) == 1:
                (shape, count), words = (shapes.POINT, 1), [words[0], *ends]
            if len(words) <= count:
                continue
            # A beam may have one more node, which only orients it.
            if len(words) > 1 + count + name.startswith(("B", "PIPE")):
                break
            nodes = [self._label(word, instance) for word in words[1 : 1 + count]]
            # A line's middle node stands between its ends.
            element = shape, nodes[:: count - 1] if shape == shapes.LINE else nodes
            if self.elements.setdefault((instance, whole(words[0])), element) != element:
                raise InputError(f"element {words[0]} is given twice, with different nodes")
            yield int(words[0])
            words = []
        if words:
            raise InputError(f"element {words[0]} does not have the {count} nodes of type {name}")

    def _label(self, word: str, instance: str) -> Label:
        owner, _, number = word.upper().rpartition(".")
        return (
            (owner, whole(number)) if owner and owner in self.instances else (instance, whole(word))
        )

    def _set(self, kind: str, instance: str, card: Card) -> set[Members]:
        if not (name := card.options.get(kind)):
            raise InputError(f"the set has no name: give it with {kind}=")
        key = kind, instance, name.upper()
        self.names.setdefault(key, name)
        if card.keyword == kind:
            self.declared.append(key)
        return self.sets.setdefault(key, set())

    def _members(self, card: Card, instance: str) -> Iterator[Members]:
        kind, instance = card.keyword, card.options.get("INSTANCE", instance).upper()
        if instance not in self.instances:
            raise InputError(f"the set's instance {instance!r} is not in the file")
        if kind == "NSET" and "ELSET" in card.options:
            yield from self._named("ELSET", instance, card.options["ELSET"])
        for row in self._rows(card):
            if "GENERATE" in card.options:
                first, last, step = (whole(word or "1") for word in [*row, "", ""][:3])
                if len(row) not in (2, 3) or step < 1 or last < first:
                    raise InputError("GENERATE takes a first number, a last one and a step")
                yield instance, range(first, last + 1, step), kind
                continue
            for word in filter(None, row):
                if (
                    word.rpartition(".")[2].isdecimal()
                    and (kind, instance, word.upper()) not in self.sets
                ):
                    owner, number = self._label(word, instance)
                    yield owner, range(number, number + 1), kind
                else:
                    yield from self._named(kind, instance, word)

    def _named(self, kind: str, instance: str, name: str) -> set[Members]:
        owner, _, rest = name.upper().partition(".")
        for key in ((kind, instance, name.upper()), (kind, owner, rest)):
            if key in self.sets:
                return self.sets[key]
        raise InputError(f"{name!r} is not a number, or an earlier *{kind}")

    def contents(self) -> Contents:
        rows = {label: row for row, label in enumerate(self.nodes)}
        try:
            nodes = [[rows[label] for label in labels] for _, labels in self.elements.values()]
        except KeyError as error:
            missing = ".".join(filter(None, map(str, error.args[0])))
            raise InputError(
                f"an element refers to node {missing}, which is not in the file"
            ) from None
        kinds = [shape for shape, _ in self.elements.values()]
        blocks = blocks_of(kinds, list(map(len, nodes)), [n for row in nodes for n in row])
        contents = Contents(np.reshape(list(self.nodes.values()), (-1, 3)), blocks, self.notes)
        index = {"NSET": rows, "ELSET": {label: row for row, label in enumerate(self.elements)}}
        owners = Counter(name for _, name in {key[1:] for key in self.sets})
        # Stored results are matched by the positions of the edge groups, in this order.
        for key in sorted(dict.fromkeys([*self.declared, *self.sets]), key=lambda key: key[0]):
            kind, instance, capitals = key
            prefix = f"{self.instances[instance]}." if instance and owners[capitals] > 1 else ""
            name, members, absent = prefix + self.names[key], [], 0
            for owner, numbers, of in self.sets[key]:
                # A range may have gaps, and may be far longer than the mesh.
                tried = (
                    numbers
                    if len(numbers) <= len(index[of])
                    else [n for _, n in index[of] if n in numbers]
                )
                found = [index[of][owner, n] for n in tried if (owner, n) in index[of]]
                members += found if of == kind else [n for row in found for n in nodes[row]]
                absent += not found
            if absent:
                self.notes.append(f"The set {name!r} lists numbers that are not in the file.")
            if kind == "NSET":
                contents.add(Group(name, dimension=0), members)
            else:
                contents.add_set(name, np.unique(members))
                # Gmsh marks edges with trusses, which are real only with a section.
                if capitals in self.sections and shapes.LINE in contents.shapes[members]:
                    self.records.append("trusses")
        say_unused(contents, self.records)
        return contents
