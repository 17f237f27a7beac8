"""STEP, IGES and BREP files: what is checked in their text before OpenCASCADE reads a copy."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.drawings.reading import LARGEST_FILE
from dolfinx_isometry.io.meshes.contents import left_out
from dolfinx_isometry.io.text import MALFORMED, as_text, is_text, read_file, refusing
from dolfinx_isometry.sheet.meshes.arrays import Cleaned

_FORMATS = {".step": "STEP", ".stp": "STEP", ".iges": "IGES", ".igs": "IGES", ".brep": "BREP"}
# In millimetres, in the order of IGES's flags. The third flag stands for a unit that is named.
_UNITS = {"in": 25.4, "mm": 1, "": 0, "ft": 304.8, "mi": 1609344, "m": 1e3, "km": 1e6}
_UNITS |= {"mil": 0.0254, "um": 1e-3, "cm": 10, "uin": 2.54e-5}
_PREFIXES = {
    "$": 1e3,
    "KILO": 1e6,
    "DECI": 100,
    "CENTI": 10,
    "MILLI": 1,
    "MICRO": 1e-3,
    "NANO": 1e-6,
}
_NO_UNIT = "The file gives no unit, so its lengths stay as they are. Use scale to change them."
_ELSEWHERE = "it refers to other files, which are not opened. Export all its parts in one file"


def is_cad(path: str | os.PathLike[str]) -> bool:
    """Whether a file is named as STEP, IGES or BREP."""
    return _suffix(path) in _FORMATS


def _suffix(path: str | os.PathLike[str]) -> str:
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def cad_bytes(path: Path) -> bytes:
    """The content of a CAD file, decompressed."""
    if len(data := read_file(path, "file", LARGEST_FILE + 1)) > LARGEST_FILE:
        raise InputError(f"a CAD file may have at most {LARGEST_FILE >> 20} MB. Export less of it")
    return data


def load_cad(path: Path, **options: Any) -> Cleaned:
    """Read and mesh a CAD file on this rank, with the options of `mesh_cad`."""
    from dolfinx_isometry.sheet.building.cad import mesh_cad

    kind, notes = _FORMATS[_suffix(path)], list[str]()
    with refusing(str(path), InputError), refusing("its faces cannot be read", OSError):
        if not is_text(data := cad_bytes(path)):
            raise InputError(f"this is a binary file, and only {kind} in plain text can be read")
        with refusing(f"the {kind} file is damaged", *MALFORMED):
            reader = {"STEP": _step, "IGES": _iges, "BREP": _brep}[kind]
            text, unit, faces = reader(as_text(data, notes), notes)
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, f"copy.{kind.lower()}")).write_bytes(text.encode())
            return mesh_cad(copy, unit, faces, notes, **options)


def _check_whole(kind: str, starts: object, ends: object) -> None:
    if not starts:
        raise InputError(f"this does not start as {kind} does, so it is in another format")
    if not ends:
        raise InputError(f"the {kind} file is truncated or damaged. Save or copy it again")


def _unit_note(unit: float) -> str:
    names = (name for name, size in _UNITS.items() if abs(size - unit) < 1e-6 * unit)
    return (
        f"Lengths stay in the file's unit, {next(names, f'{unit:g} mm')}. Use scale to change it."
    )


def _step(text: str, notes: list[str]) -> tuple[str, float, int]:
    """The text for OpenCASCADE, the unit in millimetres, and how many faces are listed."""
    bare = re.sub(r"(?s)'[^']*'|/\*.*?(?:\*/|\Z)|\s+", "", text).upper()
    _check_whole("STEP", bare.startswith("ISO-10303-21;"), "END-ISO-10303-21;" in bare)
    if re.search(r"[=()](?:DOCUMENT_FILE|DCMFL|PDWAD|\w+_ASSOCIATED_DOCUMENTS)\(|#\d+=<", bare):
        raise InputError(_ELSEWHERE)
    entities = dict(re.findall(r";#(\d+)=([^;]*)", bare))
    if missing := set(re.findall(r"#(\d+)", bare)) - {"0", *entities}:
        raise InputError(f"the STEP file is damaged: #{min(missing)} is used, and is not there")

    def millimetres(number: str) -> float:
        if prefix := re.search(r"SI_UNIT\(\.?([^,.]*)", entities[number]):
            return _PREFIXES[prefix[1]]
        measure = entities[re.findall(r"CONVERSION_BASED_UNIT\(,#(\d+)", entities[number])[0]]
        size, base = re.findall(r"\(([-+.\dE]+)\)?,#(\d+)", measure)[0]
        return float(size) * millimetres(base)

    used = re.findall(r"\d+", "".join(re.findall(r"UNIT_ASSIGNED_CONTEXT\(\([^)]*", bare)))
    units = {millimetres(number) for number in used if "LENGTH_UNIT" in entities[number]}
    unit = min(units) if len(units) == 1 else 1.0
    several = "The file's parts have different units, so all lengths were turned into mm."
    notes.append([_NO_UNIT, _unit_note(unit), several][min(len(units), 2)])
    named = r"\s*\(\s*'(?!NONE'|#?\d*')"
    if re.search(f"(?:_SHELL|SURFACE_MODEL){named}", text) and not re.search(
        f"ADVANCED_FACE{named}", text
    ):
        notes.append(left_out("The names of bodies and shells"))
    if "NEXT_ASSEMBLY" in bare and re.search(f"(?:ADVANCED_FACE|EDGE_CURVE){named}", text):
        notes.append(left_out("The names of faces and edges in parts that an assembly moves"))
    # OpenCASCADE opens the documents that these name. It passes over records that it does not know.
    text = re.sub(r"(?i)APPLIED_DOCUMENT_REFERENCE|APDCRF|ASSOCIATED_DOCUMENTS|PDWAD", "NONE", text)
    return text.lstrip(), unit, len(re.findall(r"=(?:ADVANCED_FACE|FACE_SURFACE)\(", bare))


def _iges(text: str, notes: list[str]) -> tuple[str, float, int]:
    """As `_step`. A line's section is a letter before its number, in column 73."""
    # Columns count bytes, so each letter outside ASCII becomes a mark for each byte that it had.
    lines = [
        (re.sub(r"[^ -~]", "?", line if len(line) >= 72 else line.encode().decode("latin-1")), *end)
        for line, *end in re.findall(r"(?m)^(.*)([SGDPT])([ \d]{6}\d) *$", text)
    ]
    rows = {letter: [line for line, mark, _ in lines if mark == letter] for letter in "GDPT"}
    counts = dict(re.findall(r"([GDP]) *(\d+)", "".join(rows["T"])))
    _check_whole("IGES", rows["G"], all(len(rows[x]) >= int(counts.get(x, 1e9)) for x in "GDP"))
    kinds = [line[:8].strip() for line in rows["D"][::2]]
    if "416" in kinds:
        raise InputError(_ELSEWHERE)
    head, fields = "".join(rows["G"]), []
    comma = head[2] if head.startswith("1H") else ","
    for _ in range(15):
        # A string such as 3Ha,b starts with its length, and may hold the delimiter.
        string = re.match(r" *(\d+)H", head)
        start = string.end() + int(string[1]) if string else 0
        end = head.index(comma, start)
        fields.append(head[string.end() if string else 0 : end].strip())
        head = head[end + 1 :]
    flag, name = fields[13] or "1", fields[14]
    unit = list(_UNITS.values())[int(flag) - 1] or _UNITS[name.lower().replace("inch", "in")]
    notes.append(_unit_note(unit))
    return (
        "".join(f"{''.join(line)}\n" for line in lines),
        unit,
        kinds.count("144") + kinds.count("510"),
    )


def _brep(text: str, notes: list[str]) -> tuple[str, float, int]:
    """As `_step`. OpenCASCADE would wait for ever for the rest of a truncated file."""
    shapes = re.search(r"(?s)\nTShapes (\d+)(.*)\*\s+[-+ie]\d+ \d+\s*$", text)
    whole = shapes and shapes[2].count("*") + 1 == int(shapes[1])
    _check_whole("BREP", "CASCADE Topology" in text[:200], whole or "\nTShapes 0" in text)
    notes.append(_NO_UNIT)
    return "\n".join(map(str.rstrip, text.split("\n"))), 1.0, 0
