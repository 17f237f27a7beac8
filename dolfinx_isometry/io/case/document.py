"""A case file's tables: which keys exist, `--set`, and where each value came from."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.case import text
from dolfinx_isometry.io.case.text import Key

FORMAT = 1
LARGEST_FILE = 2**24


def _keys(names: str, **tables: Any) -> dict[str, Any]:
    return {**dict.fromkeys(names.split()), **tables}


# A key maps to None for a value, to a dict for a table, and to a list for repeated tables.
_SUPPORT = _keys("on hold displacement ramp", rotation=_keys("axis degrees ramp"))
_LAYER = "thickness youngs_modulus poisson_ratio density strain expansion"
_MATERIAL = _keys(
    f"bending_stiffness {_LAYER} curvature ramp",
    layers=[_keys(f"{_LAYER} shear_modulus degrees strength")],
)
KEYS = _keys(
    "format",
    mesh=_keys(
        "file scale refine seams smooth side rectangle cells diagonal polygon size width tolerance "
        "kinds",
        disc=_keys("centre radius"),
        cylinder=_keys("radius length degrees"),
        sphere=_keys("radius latitude longitude"),
        holes=[_keys("centre radius polygon")],
    ),
    pattern=_keys("stiffness fold hinge_stiffness ramp"),
    material=_MATERIAL | _keys("extensible axis"),
    region=[_keys("on", **_MATERIAL)],
    clamp=[_keys("slope", **_SUPPORT)],
    pin=[_keys("at", **_SUPPORT)],
    symmetry=[_keys("on normal")],
    spring=[_keys("on at stiffness rotation_stiffness")],
    foundation=[_keys("on stiffness")],
    crease=[_keys("on stiffness degrees ramp")],
    load=_keys("force pressure gravity temperature ramp steps"),
    edge_load=[_keys("on force moment total_force total_moment ramp")],
    area_load=[_keys("on force pressure total_force total_moment ramp")],
    point_load=[_keys("at on force ramp")],
    rigid=[_keys("centre hold_rotation force moment mass inertia", **_SUPPORT)],
    tie=[_keys("on to at radius reach")],
    mass=[_keys("at on mass")],
    imperfection=_keys("mode shape amplitude"),
    contact=_keys("self friction"),
    obstacle=[
        _keys(
            "displacement friction ramp",
            plane=_keys("point normal"),
            sphere=_keys("centre radius"),
            cylinder=_keys("point axis radius"),
        )
    ],
    solver=_keys(
        "method penalty step stop tolerance max_iterations memory_limit petsc_options accuracy "
        "max_cells order stress_accuracy path"
    ),
    modes=_keys("buckling vibration"),
    dynamics=_keys("duration damping velocity step"),
    sensitivities=_keys("of by"),
    output=_keys("probes"),
)
_WORDS = ("method", "penalty", "stop", "diagonal", "seams", "side", "path", "ramp")
_SWITCHES = ("extensible", "interior", "smooth", "self", *_WORDS)


@dataclass
class Document:
    """The checked tables of a case file, which can say where a key was given."""

    path: Path
    tables: dict[str, Any]
    lines: dict[Key, int]
    overrides: dict[Key, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path, overrides: Sequence[str] = ()) -> Document:
        """Read the file on this rank, apply `KEY=VALUE` overrides, and check the keys."""
        try:
            with open(path, "rb") as file:
                content = file.read(LARGEST_FILE + 1)
        except OSError as error:
            raise InputError(f"cannot read the case file {path}: {error.strerror}") from None
        if len(content) > LARGEST_FILE or content.startswith((b"$MeshFormat", b"<?xml")):
            raise InputError(f"{path} is not a case file: write one that names it in [mesh] file")
        try:
            document = cls(path, *text.parse(text.decode(content)))
        except InputError as error:
            raise InputError(f"{path}, {error}") from None
        document._list_lone_tables()
        for override in overrides:
            document._override(override)
        document._check_format()
        document._check_table((), document.tables, KEYS)
        return document

    def error(self, key: Key, message: str) -> InputError:
        """An error that names the line or the override that gave `key`."""
        if layer := re.search(r"layers\.(\d+)", _dotted(key)):
            # Results count the layers from 1, though --set takes an index from 0.
            message = f"layer {int(layer[1]) + 1}: {message.replace(layer[0], 'layers')}"
        prefixes = [key[:size] for size in range(len(key), 0, -1)]
        places = [text for at, text in self.overrides.items() if at in prefixes]
        if key:
            within = [text for at, text in self.overrides.items() if at[: len(key)] == key]
            places += within
        if places:
            return InputError(f"--set {places[-1]}: {message}")
        line = next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), None)
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    @contextmanager
    def blame(self, *key: str | int) -> Iterator[None]:
        """Give errors of the block the place of `key`, or of its first entry that they name."""
        try:
            yield
        except InputError as error:
            table = self.get(*key)
            words = re.findall(r"\w+", str(error)) if isinstance(table, dict) else []
            named = [word for word in words if word in table]
            raise self.error((*key, *named[:1]), str(error)) from None

    def get(self, *key: str | int) -> Any:
        """The value at `key`, or an empty table."""
        value: Any = self.tables
        for name in key:
            value = value[name] if isinstance(name, int) else value.get(name, {})
        return value

    def table(self, *key: str | int, needs: Sequence[str] = ()) -> dict[str, Any]:
        """A copy of the table at `key`, which must hold the keys in `needs`."""
        table = dict(self.get(*key))
        if missing := [name for name in needs if name not in table]:
            raise self.error(key, f"{_dotted(key)} needs {' and '.join(missing)}")
        return table

    def _list_lone_tables(self) -> None:
        """Read [clamp] as one [[clamp]]."""
        for name, value in self.tables.items():
            if isinstance(KEYS.get(name), list) and isinstance(value, dict):
                self.tables[name] = [value]
                moved = {key: line for key, line in self.lines.items() if key[0] == name}
                self.lines |= {(name, 0, *key[1:]): line for key, line in moved.items()}

    def _override(self, override: str) -> None:
        dotted, equals, source = (part.strip() for part in override.partition("="))
        names = dotted.lower().split(".")
        if not equals or not source or not all(names):
            raise InputError(f"--set {override}: write KEY=VALUE, such as solver.step=0.1")
        if isinstance(KEYS.get(names[0]), list):
            self.tables.setdefault(names[0], [])
        key: Key = ()
        parent: Any = self.tables
        for count, name in enumerate(names, start=1):
            place: str | int = name
            if isinstance(parent, list):
                if not re.fullmatch("[0-9]{1,9}", name) or int(name) > len(parent):
                    raise InputError(
                        f"--set {override}: {_dotted(key)} is a list of {len(parent)}, "
                        f"so give an index from 0, as in {_dotted(key)}.0"
                    )
                place = int(name)
                if place == len(parent):
                    parent.append({})
            elif isinstance(parent, dict):
                parent.setdefault(name, {})
            else:
                raise InputError(
                    f"--set {override}: {_dotted(key)} is not a table or a list. To replace it by "
                    f"a table, write '{_dotted(key)}={{{name}=...}}'"
                )
            key += (place,)
            if count == len(names):
                parent[place] = _override_value(override, name, source)
            parent = parent[place]
        self.overrides[key] = override
        self._list_lone_tables()

    def _check_format(self) -> None:
        version = self.tables.get("format", FORMAT)
        if isinstance(version, int) and version > FORMAT:
            raise self.error(("format",), f"format {version} needs a newer dolfinx-isometry")
        if version != FORMAT:
            raise self.error(("format",), f"format must be the number {FORMAT}, not {version!r}")

    def _check_table(self, key: Key, table: Any, known: dict[str, Any]) -> None:
        if not isinstance(table, dict):
            raise self.error(key, f"{_dotted(key)} must be one table of {', '.join(known)}")
        for name, value in table.items():
            at = (*key, name)
            if name not in known:
                raise self.error(at, f"unknown key {_dotted(at)!r}; {_suggest(name, known)}")
            if isinstance(known[name], dict):
                self._check_table(at, value, known[name])
            elif isinstance(known[name], list):
                if not isinstance(value, list):
                    header = ".".join(part for part in at if isinstance(part, str))
                    raise self.error(at, f"write each {name} as a [[{header}]] table")
                for index, item in enumerate(value):
                    self._check_table((*at, index), item, known[name][0])
            elif name in _WORDS and isinstance(value, str):
                table[name] = re.sub("[_ ]", "-", value.strip().lower())
            else:
                self._check_value(at, value)

    def _check_value(self, key: Key, value: Any) -> None:
        if isinstance(value, dict | list):
            for name, item in value.items() if isinstance(value, dict) else enumerate(value):
                self._check_value((*key, name), item)
        elif isinstance(value, bool) and "petsc_options" not in key and key[-1] not in _SWITCHES:
            # NumPy would read [0, 0, true] as numbers.
            raise self.error(key, f"{_dotted(key)} cannot be true or false")
        elif isinstance(value, str) and text.has_unknown_bytes(value):
            raise self.error(
                key, f"{_dotted(key)} has letters in an unknown code page; save the file as UTF-8"
            )


def _override_value(override: str, name: str, source: str) -> Any:
    """A TOML value or, since shells strip quotes, a bare string."""
    try:
        tables, _ = text.parse(f"{'file' if name == 'file' else 'value'} = {source}")
        (value,) = tables.values()
    except ValueError:
        if source[0] in "[{\"'":
            raise InputError(
                f"--set {override}: the value is not valid TOML; if it holds spaces or quoted "
                "names, put the whole KEY=VALUE in single quotes"
            ) from None
        return source
    return value


def _dotted(key: Key) -> str:
    return ".".join(map(str, key))


def _homes(known: dict[str, Any], key: Key = ()) -> Iterator[Key]:
    for name, inner in known.items():
        yield (*key, name)
        if inner:
            yield from _homes(inner[0] if isinstance(inner, list) else inner, (*key, name))


def _suggest(name: str, known: dict[str, Any]) -> str:
    transposed = [word for word in known if sorted(word) == sorted(name)]
    nearest = transposed[:1] or difflib.get_close_matches(name.lower(), known, n=1)
    homes = [f"[{_dotted(key[:-1])}]" for key in _homes(KEYS) if key[1:] and key[-1] == name]
    advice = [f"did you mean {word!r}?" for word in nearest]
    if homes:
        advice.append(f"{name!r} belongs in {' or '.join(homes)}")
    return " ".join(advice) or f"the keys here are {', '.join(known)}"
