"""`read_mesh` on a small Gmsh file, as people save it, damage it or mistake it."""

import codecs

from mpi4py import MPI

import pytest
from sheets import assert_ghosted, cell_count, measure

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import read_mesh
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.sheet import fingerprint

pytestmark = pytest.mark.mpi

# A 2 by 1 plate at z = 3, with sparse node numbers, an unused node and a cell in two groups.
PLATE = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
1 1 "Rückwand"
2 1 "plate"
$EndPhysicalNames
$Nodes
7
10 0 0 3
20 1 0 3
30 2 0 3
99 7 7 7
60 2 1 3
50 1 1 3
40 0 1.0 3
$EndNodes
$Elements
7
1 1 2 1 1 10 40
2 1 2 8 1 10 40
3 1 2 8 2 10 20
4 2 2 1 1 10 20 50
5 2 2 2 1 10 20 50
6 2 2 1 1 10 40 50
7 3 2 1 2 20 30 60 50
$EndElements
"""


@pytest.fixture
def save(shared_tmp_path):
    def write(data, name="plate.msh"):
        path = shared_tmp_path / name
        MPI.COMM_WORLD.barrier()
        on_root(
            MPI.COMM_WORLD,
            lambda: path.write_bytes(data.encode() if isinstance(data, str) else data),
        )
        return path

    return write


def test_scale_and_refine(save):
    sheet = read_mesh(str(save(PLATE)), scale=1e-3, refine=2)
    assert cell_count(sheet) == 64
    assert sheet.elevation == pytest.approx(3e-3)
    assert measure(sheet) == pytest.approx(2e-6)
    assert measure(sheet, "Rückwand") == pytest.approx(1e-3)
    assert measure(sheet, 8) == measure(sheet, {"y": 1e-3}) == pytest.approx(2e-3)
    assert_ghosted(sheet, 6e-3)


WINDOWS = PLATE.replace("\n", "\r\n")
SAVED = {
    "bom": PLATE.encode("utf-8-sig"),
    "two boms": codecs.BOM_UTF8 + WINDOWS.encode("utf-8-sig"),
    "utf-16": WINDOWS.encode("utf-16"),
    "utf-16 big": codecs.BOM_UTF16_BE + PLATE.encode("utf-16-be"),
    "utf-16 unmarked": PLATE.encode("utf-16-le"),
    "utf-32": PLATE.encode("utf-32"),
    "cp1252": WINDOWS.encode("cp1252"),
    "cr": PLATE.replace("\n", "\r"),
    "crcrlf": PLATE.replace("\n", "\r\r\n"),
    "spaces": PLATE.replace("\n", " \t\n\n  "),
    "tabs": PLATE.replace(" ", "\t"),
    "no last newline": PLATE.rstrip(),
    "comments": "$Comments\nmade by hand\n$EndComments\n" + PLATE,
}


@pytest.mark.parametrize("how", SAVED)
def test_as_people_save_it(save, how):
    sheet = read_mesh(save(SAVED[how], "SAVED.MSH.txt"))
    assert fingerprint(sheet) == fingerprint(read_mesh(save(PLATE)))
    assert any("Windows-1252" in note for note in sheet.notes) == (how == "cp1252")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.2 0 8", "3 0 8", "format 3 cannot be read"),
        ("2.2 0 8", "2.2 1 8", "binary file"),
        ("0 1.0 3", "0 1,0 3", "line 17, in .Nodes: '1,0' is not a number. Decimals take a point"),
        ("0 1.0 3", "0 nan 3", r"not finite: \(0, nan, 3\)"),
        ("0 1.0 3", "0 1e999 3", "not finite"),
        ("99 7 7 7\n", "", r"Nodes section, from line 9, is damaged: it is truncated"),
        ("99 7 7 7", "10 7 7 7", "node 10 is given twice"),
        ("$Elements\n7", "$Elements\n6", "more numbers than it announces"),
        ("10 40 50", "10 41 50", "node 41, which is not in"),
        ("10 40 50", "10 40.5 50", "whole number"),
        ("7 3 2", "7 4 2", "a solid, not a sheet"),
        ("7 3 2", "7 77 2", "element type 77"),
        ('1 1 "Rückwand"', '1 "Rückwand"', "line 6"),
        ("$EndElements\n", "", r"truncated: its .Elements section, from line 19"),
    ],
)
def test_damage_is_named(save, old, new, message):
    with pytest.raises(InputError, match=f"plate.msh: .*{message}"):
        read_mesh(save(PLATE.replace(old, new)))


def test_a_file_of_curves_only_says_what_gmsh_needs(save):
    curves = PLATE.partition("4 2 2")[0].replace("$Elements\n7", "$Elements\n3") + "$EndElements"
    with pytest.raises(InputError, match="Physical Surface"):
        read_mesh(save(curves))


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("plate.msh", "", "empty"),
        ("plate.msh", "$Mesh", "does not start with"),
        ("plate.msh", "version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("plate.geo", "Point(1) = {0, 0, 0};", "a geometry, not a mesh"),
        ("plate.h5", "x", "the .xdmf file"),
        ("plate.docx", "x", "'.docx' is not that of a known mesh format"),
    ],
)
def test_the_wrong_file(save, name, data, message):
    with pytest.raises(InputError, match=message):
        read_mesh(save(data, name))


def test_no_file(shared_tmp_path):
    with pytest.raises(InputError, match="absent.msh: the mesh file does not exist"):
        read_mesh(shared_tmp_path / "absent.msh")
    with pytest.raises(InputError, match="a directory"):
        read_mesh(shared_tmp_path)
    with pytest.raises(InputError, match="needs the path"):
        read_mesh(None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": 0}, "scale must be"),
        ({"scale": float("nan")}, "scale must be"),
        ({"scale": "1"}, "scale must be"),
        ({"scale": 1e308}, "across"),
        ({"seams": "weld"}, "seams must be"),
        ({"refine": -1}, "refine must be"),
        ({"refine": 1.5}, "refine must be"),
        ({"refine": 10**9}, "refine must be"),
        ({"refine": 15}, "GB"),
        ({"refine": 6, "memory_limit": 0.01}, "GB"),
        ({"refine": 1, "memory_limit": "8"}, "memory_limit"),
    ],
)
def test_bad_options(save, options, message):
    with pytest.raises(InputError, match=message):
        read_mesh(save(PLATE), **options)
