"""The text of a case file: spellings, keys, overrides and the places in messages."""

import codecs
import tomllib

import pytest

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.case.document import Document

CLEAN = """\
# Blech, 20 °C – “dünn”
[mesh]
file = "meshes/new.msh"
scale = 0.5

[[clamp]]
on = ["Wall #1", { x = 0 }]

[[clamp]]
on = 3
displacement = [
    -1.5,  # inwards
    0, 2.0,
]
rotation = { axis = [1, 0, 0], degrees = 90 }

[solver]
method = "gradient-flow"
tolerance = 1e-4

[solver.petsc_options]
snes_monitor = true
"""

SPELLINGS = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "two marks": codecs.BOM_UTF8 + CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "end of file mark": CLEAN + "\x1a",
    "no last line end": CLEAN.rstrip(),
    "letter case": CLEAN.replace("[[clamp]]", "[[Clamp]]", 1)
    .replace("scale", "SCALE")
    .replace("true", "True")
    .replace("gradient-flow", "Gradient_Flow"),
    "short numbers": CLEAN.replace("0.5", ".5").replace("2.0", "2.").replace("1e-4", "1.E-4"),
    "typography": CLEAN.replace('"Wall #1"', "“Wall #1”")
    .replace("-1.5", "−1.5")
    .replace(" = ", "\xa0= "),
}


@pytest.fixture
def read(tmp_path):
    def read(content, *overrides):
        path = tmp_path / "case.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Document.read(path, overrides)

    return read


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_clean_tables_and_lines(read, spelling):
    document = read(SPELLINGS[spelling])
    assert document.tables == tomllib.loads(CLEAN)
    assert document.lines["clamp", 1, "rotation", "degrees"] == 15


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r'"meshes\new.msh"', r"meshes\new.msh"),
        (r'"meshes\\new.msh"', r"meshes\new.msh"),
        (r"'meshes\new.msh'", r"meshes\new.msh"),
        (r'"..\Users\plate.msh"', r"..\Users\plate.msh"),
        (r'"d\u00fcnn.msh"', "dünn.msh"),
    ],
)
def test_backslashes_in_a_path_are_separators(read, typed, meant):
    assert read(f"[mesh]\nfile = {typed}").get("mesh", "file") == meant


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("scale", "scael", "line 4: unknown key 'mesh.scael'; did you mean 'scale'"),
        ("[solver]", "[solvers]", "line 17: unknown key 'solvers'; did you mean 'solver'"),
        ("degrees", "degree", "line 15: unknown key 'clamp.1.rotation.degree'"),
        ("tolerance", "steps", r"line 19: .*'steps' belongs in \[load\]"),
        ("0.5", "0,5", "line 4: .*decimals with a point"),
        ('"gradient-flow"', "gradient-flow", "line 18: .*need quotes"),
        ("tolerance = 1e-4", "Method = 'x'", "line 19: .*already given"),
        ("0, 2.0", "0, true", "line 11: clamp.1.displacement.2 cannot be true or false"),
        ("[mesh]", "[[mesh]]", "line 2: mesh must be one table"),
        ("[mesh]", "format = 2\nnovelty = 1\n[mesh]", "line 2: .*newer dolfinx-isometry"),
        ("true", "[1,", "line 22: "),
        ("0.5", "[" * 5000, "too deeply nested"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_name_the_line_and_the_cause(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN.replace(old, new, 1))


def test_a_name_in_an_unknown_code_page_is_not_guessed(read):
    with pytest.raises(InputError, match="line 7: .*save the file as UTF-8"):
        read(CLEAN.replace("Wall", "Wände").encode("cp1252"))


def test_a_mesh_is_not_taken_for_a_case(read):
    with pytest.raises(InputError, match="not a case file"):
        read("$MeshFormat\n4.1 0 8\n")


def test_a_lone_table_is_a_list_of_one(read):
    assert read("[clamp]\non = 1", "clamp.0.on=2").tables == {"clamp": [{"on": 2}]}
    with pytest.raises(InputError, match="line 3: unknown key"):
        read("[clamp]\non = 1\nof = 2")


@pytest.mark.parametrize(
    ("override", "key", "value"),
    [
        ("solver.step=0.1", ("solver", "step"), 0.1),
        ("Load.Force = [0, 0, 1]", ("load", "force"), [0, 0, 1]),
        ("solver.method=proximal-galerkin", ("solver", "method"), "proximal-galerkin"),
        ("clamp.0.on=Left side", ("clamp", 0, "on"), "Left side"),
        ('clamp.0.on="3"', ("clamp", 0, "on"), "3"),
        ("clamp.0.on={x=1}", ("clamp", 0, "on"), {"x": 1}),
        ("clamp.1.displacement.2=7", ("clamp", 1, "displacement"), [-1.5, 0, 7]),
        ("clamp.1.rotation.degrees=5", ("clamp", 1, "rotation"), {"axis": [1, 0, 0], "degrees": 5}),
        ("clamp.2.on=top", ("clamp", 2), {"on": "top"}),
        ("pin.0.on=top", ("pin",), [{"on": "top"}]),
        ("mesh.file=a=b/2.msh", ("mesh", "file"), "a=b/2.msh"),
    ],
)
def test_overrides(read, override, key, value):
    assert read(CLEAN, override).get(*key) == value


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("solver.step", "KEY=VALUE"),
        ("solver.step=", "KEY=VALUE"),
        ("solver.stpe=1", "did you mean 'step'"),
        ("solvr.step=1", "did you mean 'solver'"),
        ("clamp.on=left", "give an index"),
        ("clamp.5.on=left", "list of 2"),
        ("mesh.scale.x=1", "not a table"),
        ("clamp.0.on=[left,top]", "single quotes"),
    ],
)
def test_bad_overrides_are_named(read, override, message):
    with pytest.raises(InputError, match=message) as caught:
        read(CLEAN, override)
    assert str(caught.value).startswith(f"--set {override}: ")
