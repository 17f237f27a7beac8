"""Case files against the Python API."""

import copy
import json
import tomllib
from contextlib import suppress

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.case.reader import Case, read_case
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.plate.obstacles import Plane, Sphere
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.plate.supports import Clamp, Pin
from dolfinx_isometry.sheet import fingerprint, rectangle, refine

EVERY_KEY = """\
format = 1
[mesh]
rectangle = [[0, 0], [4, 2]]
cells = [2, 1.0]
diagonal = "left"
refine = 1
[material]
youngs_modulus = 9e3
poisson_ratio = 0.5
thickness = 0.1
curvature = [[1, 0], [0, 0]]
[[pin]]
on = { x = 4 }
[[clamp]]
on = ["left", { box = [[0, 0], [2, 0]] }]
displacement = [1.4, 0, 0]
rotation = { axis = [1, 0, 0], degrees = 90 }
[load]
force = [0, 0, 0.025]
steps = 4
[[edge_load]]
on = "top"
force = [0, 0, 1]
moment = 0.5
[[obstacle]]
plane = { point = [0, 0, 0.2], normal = [0, 0, -1] }
[[obstacle]]
sphere = { centre = [0, 0, -1], radius = 0.9 }
[solver]
method = "proximal-galerkin"
penalty = [100, 50]
step = 2
stop = "energy"
tolerance = 1e-3
max_iterations = 7
memory_limit = 0.5
petsc_options = { snes_rtol = 1e-3 }
[output]
probes = [[4, 2]]
"""
SQUARE = """\
$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
1 7 "wall"
$EndPhysicalNames
$Nodes
4
1 0 0 0
2 1000 0 0
3 1000 1000 0
4 0 1000 0
$EndNodes
$Elements
3
1 1 2 7 1 4 1
2 2 2 1 1 1 2 3
3 2 2 1 1 1 3 4
$EndElements
"""
WORLD = MPI.COMM_WORLD


@pytest.fixture
def read(shared_tmp_path):
    def read(content, *overrides):
        path = shared_tmp_path / "case.toml"
        data = content if isinstance(content, bytes) else content.encode()
        on_root(WORLD, lambda: path.write_bytes(data))
        return read_case(path, overrides)

    return read


@pytest.mark.mpi
def test_every_key_reaches_the_api(read):
    case = read(EVERY_KEY)
    plate = case.plate
    expected = refine(rectangle((0, 0), (4, 2), cells=(2, 1), diagonal="left"))
    assert fingerprint(plate.sheet) == fingerprint(expected)
    assert plate.material.bending_stiffness == pytest.approx(1.0)
    assert (plate.material.poisson_ratio, plate.material.curvature) == (0.5, [[1, 0], [0, 0]])
    clamp, pin = plate.supports
    assert (type(clamp), type(pin), pin.on) == (Clamp, Pin, {"x": 4})
    assert clamp.displacement == [1.4, 0, 0]
    assert vars(clamp.rotation) == {"axis": [1, 0, 0], "degrees": 90, "ramp": None}
    assert plate.force == [0, 0, 0.025]
    assert [vars(load) for load in plate.edge_loads] == [
        {"on": "top", "force": [0, 0, 1], "moment": 0.5, "ramp": None}
        | dict.fromkeys(("total_force", "total_moment"), (0, 0, 0))
    ]
    still = {"displacement": (0, 0, 0), "friction": 0, "ramp": None}
    assert [(type(body), vars(body)) for body in plate.obstacles] == [
        (Plane, {"point": [0, 0, 0.2], "normal": [0, 0, -1]} | still),
        (Sphere, {"centre": [0, 0, -1], "radius": 0.9} | still),
    ]
    assert case.options == Options(steps=4, probes=[[4, 2]], **tomllib.loads(EVERY_KEY)["solver"])


@pytest.mark.parametrize("name", ["Meshes/new.msh", r"Meshes\new.msh", r".\meshes\NEW.MSH"])
def test_a_mesh_file_is_found_beside_the_case_and_scaled(read, shared_tmp_path, name):
    on_root(WORLD, (shared_tmp_path / "Meshes").mkdir)
    on_root(WORLD, lambda: (shared_tmp_path / "Meshes/new.msh").write_text(SQUARE))
    case = read(f'[mesh]\nfile = "{name}"\nscale = 1e-3\nrefine = 2\n[[clamp]]\non = "Wall"')
    sheet = case.plate.sheet
    assert sheet.mesh.topology.index_map(2).size_global == 32
    assert WORLD.allreduce(len(sheet.edges("wall"))) == 4
    assert np.array_equal(sheet.edges({"x": 0}), sheet.edges(7))
    assert WORLD.allreduce(len(sheet.edges({"x": 1}))) == 4
    with pytest.raises(InputError, match="memory"):
        read(f'[mesh]\nfile = "{name}"\nrefine = 14')


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rectangle = [[0, 0], [4, 2]]", "", "line 2: .*one of file, rectangle, disc, polygon"),
        ("rectangle = [[0, 0], [4, 2]]", "file = 'a.msh'", "line 4: cells belongs to a rectangle"),
        ("cells = [2, 1.0]", "size = 0", "line 4: size must be positive"),
        ("[2, 1.0]", "[2, 1.5]", "line 4: cells must be a whole number"),
        ("[2, 1.0]", "[3000, 3000]", "line 4: .*memory"),
        ("[2, 1.0]", "[1e300, 1e300]", "line 4: .*memory"),
        ("refine = 1", "refine = 12", "memory"),
        ("refine = 1", "refine = -1", "line 6: refine must be"),
        ('"left"', '"up"', "line 5: diagonal must be"),
        ("thickness = 0.1", "thickness = -1", "line 10: thickness must be positive"),
        ("thickness = 0.1", "", "line 7: material needs thickness"),
        ("thickness = 0.1", "bending_stiffness = 1", "line 8: .*not both"),
        ("on = { x = 4 }", "", "line 12: a pin needs on"),
        ("{ x = 4 }", "{ x = 5 }", "line 13: .*matches no boundary edge"),
        ('"top"', '"tpo"', "line 22: .*top"),
        ("[1.4, 0, 0]", "[1,4, 0, 0]", "line 16: displacement must be 3 numbers"),
        ("0.025", "nan", "line 19: force must be finite"),
        ("steps = 4", "steps = [0.5, 0.2]", "line 20: steps must be rising"),
        ("moment = 0.5", "moment = [0.5]", "line 24: .*must be a number"),
        ("[[obstacle]]\nsphere", "sphere", "line 25: .*one plane or one sphere"),
        ("step = 2", "step = 0", "line 32: step must be positive"),
        ("rtol = 1e-3", "rtol = [1]", "line 37: snes_rtol must be"),
    ],
)
def test_bad_values_name_their_line_on_every_rank(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(EVERY_KEY.replace(old, new, 1))


def test_seams_reach_the_mesh_reader(read, shared_tmp_path):
    corners = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 1 0 0\nv 0 1 0\nv 1 1 0\nv -1 0 0\n"
    faces = "f 1 2 3\nf 4 6 5\nf 1 3 7\n"
    on_root(WORLD, lambda: (shared_tmp_path / "a.obj").write_text(corners + faces))
    for word, vertices in (("Keep", 7), ("merge", 5)):
        mesh = read(f'[mesh]\nfile = "a.obj"\nseams = "{word}"').plate.sheet.mesh
        assert mesh.topology.index_map(0).size_global == vertices
    with pytest.raises(InputError, match="line 3: seams must be"):
        read('[mesh]\nfile = "a.obj"\nseams = "weld"')


@pytest.mark.parametrize(("key", "allowed"), [("side", "outside"), ("seams", "merge")])
def test_true_in_place_of_a_word_is_refused_with_the_allowed_words(read, key, allowed):
    with pytest.raises(InputError, match=f"line 3: {key} must be .*{allowed}"):
        read(f'[mesh]\nfile = "a.obj"\n{key} = true')


def test_a_bad_override_is_blamed_and_not_the_file(read):
    with pytest.raises(InputError, match="^--set load.force.2=inf: force must be finite"):
        read(EVERY_KEY, "load.force.2=inf")


def test_scale_multiplies_a_rectangle(read):
    case = read("[mesh]\nrectangle = [[0, 0], [4, 2]]\ncells = [1, 1]\nscale = 0.5")
    assert case.plate.sheet.mesh.geometry.x.max(axis=0).tolist() == [2, 1, 0]


def _keys(value, key=()):
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*key, name)
            yield from _keys(item, (*key, name))


def _toml(value):
    if isinstance(value, dict):
        return f"{{{', '.join(f'{json.dumps(k)} = {_toml(v)}' for k, v in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


TABLES = tomllib.loads(EVERY_KEY.replace("memory_limit = 0.5", ""))
KEYS = st.sampled_from(list(_keys(TABLES)))
# No middling number, which would make a large mesh that does fit.
NUMBERS = st.sampled_from([0, 1, 2, -1, 0.5, 1e-320, 1e308, 10**30, np.inf, np.nan, True])
VALUES = st.recursive(
    NUMBERS | st.text(max_size=4) | st.sampled_from(["left", "auto"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["x", "box", "on", "axis", "file"]), inner, max_size=2)
    ),
    max_leaves=6,
)
SEEDED = settings(
    max_examples=250,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.mark.slow
@SEEDED
@given(key=KEYS, value=VALUES, remove=st.sampled_from([False, False, False, True]))
def test_any_value_gives_a_case_or_our_error(read, key, value, remove):
    parent = tables = copy.deepcopy(TABLES)
    for name in key[:-1]:
        parent = parent[name]
    parent[key[-1]] = value
    if remove:
        del parent[key[-1]]
    with suppress(InputError):
        assert isinstance(read("\n".join(f"{k} = {_toml(v)}" for k, v in tables.items())), Case)


@SEEDED
@given(key=KEYS, tail=st.text("0x.=", max_size=2), value=VALUES.map(_toml) | st.text(max_size=5))
@pytest.mark.slow
def test_any_override_gives_a_case_or_our_error(read, key, tail, value):
    with suppress(InputError):
        assert isinstance(read(EVERY_KEY, f"{'.'.join(map(str, key))}{tail}={value}"), Case)


@SEEDED
@given(
    at=st.integers(0, len(EVERY_KEY)),
    cut=st.integers(0, 30),
    noise=st.binary(max_size=3) | st.text("[]{}\"'=#\\.,\n“”", max_size=3).map(str.encode),
    encoding=st.sampled_from(["utf-8", "utf-8", "utf-8", "utf-16"]),
)
def test_any_damage_gives_a_case_or_our_error(read, at, cut, noise, encoding):
    content = EVERY_KEY.encode(encoding)
    with suppress(InputError):
        assert isinstance(read(content[:at] + noise + content[at + cut :]), Case)


def test_a_table_of_accuracies_may_name_the_modes_of_another_table(read):
    case = EVERY_KEY + "[modes]\nvibration = 3\n"
    options = read(case, "solver.accuracy={frequencies=0.01}").options
    assert options.accuracy_of("frequencies") == 0.01
    with pytest.raises(InputError, match=r"--set solver.accuracy.*needs modes: set buckling"):
        read(case, "solver.accuracy={buckling_factors=0.01}")
