"""A case file with regions, creases, partial supports and every load, however it is typed."""

import re
from dataclasses import fields, is_dataclass
from pathlib import Path

from mpi4py import MPI

import pytest

from dolfinx_isometry import (
    AreaLoad,
    Clamp,
    Crease,
    EdgeLoad,
    InputError,
    Material,
    Pin,
    Plate,
    PointLoad,
    Region,
    Symmetry,
    rectangle,
)
from dolfinx_isometry.io.case.reader import Case, read_case
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.plate.options import Options

pytestmark = pytest.mark.mpi
TEXT = Path(__file__).with_name("every_part.toml").read_text()


def plain(value):
    if is_dataclass(value):
        names = [entry.name for entry in fields(value) if entry.name != "sheet"]
        return [type(value).__name__, {name: plain(getattr(value, name)) for name in names}]
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


@pytest.fixture(scope="module")
def expected():
    material = Material.elastic(
        youngs_modulus=4e9,
        poisson_ratio=0.3,
        thickness=1e-4,
        extensible=True,
        density=800,
        strain=[[1e-3, 0], [0, 0]],
    )
    plate = Plate(
        rectangle((0, 0), (4, 2), cells=(4, 2)),
        material=material,
        regions=[Region({"box": [[1, 0], [2, 2]]}, thickness=5e-5)],
        supports=[
            Clamp("top", hold="z"),
            Pin("right", hold="yz"),
            Pin(at=[[0.5, 0.25], [1.5, 0.25]]),
            Symmetry("left"),
        ],
        creases=[Crease({"segment": [[2, 0], [2, 2]]}, stiffness=0.5, degrees=90)],
        gravity=(0, 0, -9.81),
        pressure=0.1,
        edge_loads=[EdgeLoad({"x": 3, "interior": True}, force=(0, 0, 0.5))],
        area_loads=[AreaLoad({"box": [[3, 0], [4, 1]]}, force=(0, 0, 1), pressure=-0.2)],
        point_loads=[PointLoad((2.5, 1.5), force=(0, 0, 1))],
    )
    return plain(Case(plate, Options(accuracy=0.005, max_cells=200000)))


@pytest.fixture
def read(shared_tmp_path):
    def read(text, *overrides, encoding="utf-8"):
        path = shared_tmp_path / "case.toml"
        on_root(MPI.COMM_WORLD, lambda: path.write_bytes(text.encode(encoding)))
        return plain(read_case(path, overrides))

    return read


SPELLINGS = {
    "as it is": lambda text: text,
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "capitals": lambda text: re.sub(r'(?m)^[^"\n]*', lambda found: found[0].upper(), text),
    "a word processor": lambda text: (
        re.sub('"(.*?)"', r"“\1”", text).replace("-", "−").replace(" = ", "\xa0=\xa0")
    ),
    "no leading zeros": lambda text: re.sub(r"\b0\.", ".", text),
    "whole numbers as floats": lambda text: re.sub(r"(?<=[ \[])(\d+)(?=[,\]\n])", r"\1.0", text),
    "single brackets": lambda text: re.sub(r"(?m)^\[(\[(?!pin)\w+\])\]", r"\1", text),
    "hold in another order": lambda text: text.replace('"yz"', '"Z, Y"'),
    "hold as a list": lambda text: text.replace('"yz"', '["y", "z"]'),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_it_says_what_python_does(read, expected, spelling):
    assert read(SPELLINGS[spelling](TEXT)) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_in_any_encoding(read, expected, encoding):
    assert read(f"# 800 kg/m³, at 90°\n{TEXT}", encoding=encoding) == expected


def test_overrides_reach_the_new_keys(read, expected):
    text = TEXT.replace("extensible = true", "").replace('"yz"', '"x"').replace("= 90", "= 10")
    assert (
        read(text, "material.extensible=True", "pin.0.hold=yz", "crease.0.degrees=90") == expected
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cells = [4, 2]", 'seams = "keep"\ncells = [4, 2]', "seams belongs to a file"),
        ("extensible = true", 'extensible = "yes"', "extensible must be true or false"),
        ("extensible = true", "extensible = 1", "extensible must be true or false"),
        ("density = 800", "density = true", "material.density cannot be true or false"),
        ("density = 800", "gravity = [0, 0, 1]", r"'gravity' belongs in \[load\]"),
        ("strain = [[1e-3, 0], [0, 0]]", "strain = 1e-3", "strain must be a 2×2 matrix"),
        ("thickness = 5e-5", "extensible = false", r"'extensible' belongs in \[material\]"),
        ("thickness = 5e-5", "thickness = 0", "thickness must be positive"),
        ("[[1, 0], [2, 2]] }", "[[7, 0], [8, 2]] }", "no cell"),
        ('hold = "yz"', 'hold = "uv"', "hold must be some of the letters"),
        ('hold = "z"', "at = [1, 1]", r"'at' belongs in \[pin\] or \[point_load\]"),
        ('on = "left"', 'hold = "x"', r"'hold' belongs in \[clamp\] or \[pin\]"),
        ("{ segment = [[2, 0], [2, 2]] }", '"bottom"', "boundary"),
        ("stiffness = 0.5", "stiffness = -1", "must not be negative"),
        ("degrees = 90", 'degrees = "90°"', "degrees must be a number"),
        ("gravity = [0, 0, -9.81]", "gravity = 9.81", "gravity must be 3 numbers"),
        ("pressure = 0.1", "pressure = 0,1", "write decimals with a point"),
        ("pressure = 0.1", "pressure = [0, 0, 1]", "pressure must be a number"),
        ("at = [2.5, 1.5]", "at = [2.5, 1.5, 0]", "a point in at must be 2 numbers"),
        ("accuracy = 0.005", "accuracy = 5", "such as 0.005 for 0.5%"),
        ("accuracy = 0.005", 'accuracy = "0.5%"', "accuracy must be a number"),
        ("max_cells = 200000", "max_cells = 0.5", "max_cells must be a whole number"),
    ],
)
def test_a_slip_is_named_with_its_line(read, old, new, message):
    line = TEXT[: TEXT.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: .*{message}"):
        read(TEXT.replace(old, new, 1))


@pytest.mark.parametrize(
    ("removed", "message"),
    [
        ("density = 800", "gravity needs the material's density"),
        ("extensible = true", "strain needs an extensible material"),
        ("youngs_modulus = 4e9\npoisson_ratio = 0.3\nthickness = 1e-4", "extensible needs youngs"),
        ("accuracy = 0.005", "max_cells limits refinement, so it needs accuracy"),
        ("at = [2.5, 1.5]", "a point load needs on"),
    ],
)
def test_a_key_that_needs_another_says_so(read, removed, message):
    with pytest.raises(InputError, match=rf"line \d+: {message}"):
        read(TEXT.replace(removed, ""))
