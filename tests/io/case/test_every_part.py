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
    Cylinder,
    EdgeLoad,
    Foundation,
    InputError,
    Layer,
    Material,
    Pin,
    Plate,
    PointLoad,
    Region,
    Rotation,
    Spring,
    Symmetry,
    rectangle,
)
from dolfinx_isometry.io.case.reader import Case, read_case
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.plate.options import Options

pytestmark = pytest.mark.mpi
TEXT = Path(__file__).with_name("every_part.toml").read_text()
SHELL = Path(__file__).with_name("layered_shell.toml").read_text()


def plain(value):
    if is_dataclass(value):
        names = [entry.name for entry in fields(value) if entry.name not in ("sheet", "tables")]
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
        ('hold = "z"', "at = [1, 1]", r"'at' belongs in \[pin\] or \[spring\] or \[point_load\]"),
        ('on = "left"', 'hold = "x"', r"'hold' belongs in \[clamp\] or \[pin\]"),
        ("{ segment = [[2, 0], [2, 2]] }", '"bottom"', "boundary"),
        ("stiffness = 0.5", "stiffness = -1", "must not be negative"),
        ("degrees = 90", 'degrees = "90°"', "degrees must be a number"),
        ("gravity = [0, 0, -9.81]", "gravity = 9.81", "gravity must be 3 numbers"),
        ("pressure = 0.1", "pressure = 0,1", "write decimals with a point"),
        ("pressure = 0.1", "pressure = [0, 0, 1]", "pressure must be a number"),
        ("at = [2.5, 1.5]", "at = [2.5]", "a point in at must be 2 numbers"),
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
        ("youngs_modulus = 4e9\npoisson_ratio = 0.3\nthickness = 1e-4", "extensible needs youngs"),
        ("accuracy = 0.005", "max_cells limits refinement, so it needs accuracy"),
        ("at = [2.5, 1.5]", "a point load needs on"),
    ],
)
def test_a_key_that_needs_another_says_so(read, removed, message):
    with pytest.raises(InputError, match=rf"line \d+: {message}"):
        read(TEXT.replace(removed, ""))


def test_layers_ramps_springs_and_modes_say_what_python_does(read):
    steel = {"youngs_modulus": 2e11, "poisson_ratio": 0.3, "expansion": 1.2e-5, "density": 7800}
    ply = {"youngs_modulus": [1.4e11, 1e10], "poisson_ratio": 0.25, "shear_modulus": 5e9}
    layers = [
        Layer(thickness=0.01, **steel),
        Layer(thickness=0.02, degrees=45, density=1600, strain=[[1e-3, 0], [0, 0]], **ply),
    ]
    own = [Layer(thickness=0.05, youngs_modulus=7e10, poisson_ratio=0.33, density=2700)]
    turn = Rotation([1, 0, 0], 5, ramp=[[0, 0], [0.5, 0], [1, 1]])
    motion = {"displacement": [0, 0, 0.8], "ramp": [[0, 0], [0.75, 1], [1, 1]]}
    plate = Plate(
        rectangle((0, 0), (1, 1), cells=(1, 1)),
        material=Material(
            layers=layers, extensible=True, axis=[0, 1, 0], expansion=2e-6, ramp="constant"
        ),
        regions=[Region({"box": [[-1, 0, 0], [3, 1.5, 3]]}, layers=own, ramp=[[0, 0], [1, 2]])],
        supports=[
            Clamp("bottom", rotation=turn, ramp=[[0, 0], [0.5, 1], [1, 1]]),
            Symmetry("left", normal=[1, 0, 0]),
        ],
        springs=[
            Spring("right", stiffness=[0, 0, 1e3], rotation_stiffness=5),
            Spring(at=[[0, 1.5, 2]], stiffness=[1, 2, 3]),
        ],
        foundations=[Foundation(stiffness=[0, 0, 1e4])],
        temperature=50,
        ramp=[[0, 0], [0.25, 1], [1, 0]],
        edge_loads=[EdgeLoad("top", force=[0, 0, 0.5], ramp=[[0, 1], [1, 0]])],
        area_loads=[
            AreaLoad({"box": [[-1, 1.5, 0], [3, 3, 3]]}, pressure=2, ramp=[[0, 2], [1, 0]])
        ],
        point_loads=[PointLoad([0, 3, 2], force=[0, 0, -1], ramp=[[0, 3], [1, 0]])],
        obstacles=[Cylinder([1, 0, -1], [0, 1, 0], 0.5, **motion)],
    )
    options = Options(path="arc-length", buckling=3, vibration=4, probes=[[0, 3, 2]])
    assert read(SHELL) == plain(Case(plate, options))
    typed = SHELL.replace("arc-length", "Arc Length").replace("= 45", "= 0").replace("\n", "\r\n")
    typed = typed.replace("constant", "Constant")
    assert read(typed, "material.layers.1.degrees=45") == plain(Case(plate, options))


def test_a_creases_ramp_reaches_the_api(read):
    _, case = read(TEXT, "crease.0.ramp=constant")
    assert case["plate"][1]["creases"][0][1]["ramp"] == "constant"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("thickness = 0.02", "thickness = -1", "thickness must be positive"),
        ("thickness = 0.02, ", "", "layer 2: material.layers needs thickness"),
        ("poisson_ratio = 0.25", "poisson_ratio = 4", "not positive definite"),
        ("1.2e-5", "[[1, 2], [3, 4]]", "expansion must be symmetric"),
        ("poisson_ratio = 0.3,", "poisson_ratio = 0.3,\n", "must stay on one line"),
        ("thickness = 0.05", "thickness = 0", "thickness must be positive"),
        ("[[region.layers]]", "[region.layers]", r"as a \[\[region.layers\]\] table"),
        ("axis = [0, 1, 0]", "thickness = 1", "give layers or thickness"),
        ("axis = [0, 1, 0]", "axis = [0, 0, 0]", "axis must not be the zero vector"),
        ('"constant"', '"linear"', 'ramp must be "constant", or'),
        ("[[0, 0], [0.5, 0], [1, 1]]", "[[0, 0], [0.5, 1]]", "must cover t from 0 to 1"),
        ("[[0, 0], [0.25, 1], [1, 0]]", "[[0, 0], [0, 1], [1, 1]]", "rising times"),
        ("[[0, 0], [0.75, 1], [1, 1]]", "[0, 1]", "each point of ramp"),
        ("normal = [1, 0, 0]", "normal = [1, 0]", "normal must be 3 numbers"),
        ("[0, 0, 1e3]", "[0, 0, -1]", "stiffness must not be negative"),
        ("[[spring]]\nat = [[0, 1.5, 2]]\nstiffness = [1, 2, 3]", "[[spring]]", "needs stiffness"),
        ("[[0, 1.5, 2]]", "[[0, 1.5]]", "needs three coordinates"),
        ("[0, 0, 1e4]", "1e4", "stiffness must be 3 numbers"),
        ("temperature = 50", 'temperature = "50 K"', "temperature: at character 4 of the formula"),
        ("radius = 0.5", "radius = 0", "radius must be positive"),
        ("[0, 0, 0.8]", "0.8", "displacement must be 3 numbers"),
        ('"arc-length"', '"riks"', "path must be one of stable, arc-length"),
        ("vibration = 4", "vibration = 2.5", "vibration must be a whole number"),
        ("[[0, 3, 2]]", "[0, 3, 2]", "probes is a list of points"),
    ],
)
def test_a_slip_in_a_shell_is_named_with_its_line(read, old, new, message):
    line = SHELL[: SHELL.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: .*{message}"):
        read(SHELL.replace(old, new, 1))
