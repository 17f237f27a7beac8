"""Files written from the formats' descriptions. Each is read rightly, or refused by name."""

import gzip

import numpy as np
import pytest
from mesh_samples import (
    ELEMENTS,
    FACES,
    LEFT,
    NASTRAN,
    NODES,
    POINTS,
    SAMPLES,
    XDMF,
    check,
    save,
    stl_solid,
)
from sheets import corners_of

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import read_mesh
from dolfinx_isometry.sheet import fingerprint

pytestmark = pytest.mark.usefixtures("in_process")
TEXTS = {name: text for name, (text, _) in SAMPLES.items() if isinstance(text, str)}
TEXTS["text.ply"] = SAMPLES["text.ply"][0].decode()


@pytest.mark.parametrize("name", SAMPLES)
def test_the_sheet_and_its_groups(tmp_path, name):
    content, expected = SAMPLES[name]
    check(read_mesh(save(tmp_path / name, content)), **expected)


@pytest.mark.parametrize("name", TEXTS)
def test_as_people_save_it(tmp_path, name):
    text = TEXTS[name]
    plain = fingerprint(read_mesh(save(tmp_path / name, text)), whole=True)
    for saved, data in [
        (name.upper(), text.replace("\n", " \r\n").encode("utf-16")),
        (name, text.replace("\n", "\r").rstrip().encode("utf-8-sig")),
        (f"{name}.gz", gzip.compress(text.encode())),
    ]:
        assert fingerprint(read_mesh(save(tmp_path / saved, data)), whole=True) == plain


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("plate.inp", "*Node Output", "*NGen", r"line 37: \*NGen makes or moves nodes"),
        ("plate.inp", "*Node Output", "*System", r"coordinate system of \*SYSTEM"),
        ("plate.inp", "*element,", "*elem,", r"\*elem is cut short"),
        ("plate.inp", "type=cpe4r", "type=U1", "type 'U1' cannot be read"),
        ("plate.inp", "type=cpe4r", "type=C3D4", "a solid, not a sheet"),
        ("plate.inp", "type=cpe4r", "type=S4, offset=9", "option 'offset=9'"),
        ("plate.inp", "3,2,3,6,5", "3,2,3,6", "line 18: element 3 does not have the 4 nodes"),
        ("plate.inp", "3,2,3,6,5", "3,2,3,7,5", "node 7, which is not in the file"),
        ("plate.inp", "3,2,3,6,5", "2,2,3,6,5", "element 2 is given twice"),
        ("plate.inp", "3, 2., 0.", "3, <width>, 0.", "line 6: '<width>' is not a number"),
        ("plate.inp", 'hinge, "', 'fold, "', "'fold' is not a number, or an earlier"),
        ("assembly.inp", "*End Assembly", "", r"truncated: a \*ASSEMBLY has no"),
        ("assembly.inp", "part=PLATE", "part=Lid", "part 'Lid' is not in the file"),
        ("plate.bdf", "CONM2 ", "CQUADX", "line 26, CQUADX: this card cannot be read"),
        ("plate.bdf", "CORD2S", "CORD1S", "coordinate system 9 is not given"),
        ("plate.bdf", "CORD2R,7,,", "CORD2R,7,8,", "rests on itself"),
        ("plate.bdf", "CONM2   6 ", "=,*1,=,*1 $", r"copies \(=\)"),
        ("plate.bdf", "PSHELL  1 ", "BEGIN SUPER=1 $", "superelements"),
        ("plate.bdf", "*G4     90.", "*G9     90.", r"continuation \*G9 does not follow"),
        ("plate.bdf", "CROD    5 ", "CROD    4 ", "element 4 is given twice"),
        ("plate.bdf", "ENDDATA", "", "truncated"),
        ("plate.obj", "p 6", "surf 0 1 0 1 1 2 4 5", "line 21: the statement 'surf"),
        ("plate.obj", "p 6", "call more.obj", "the statement 'call more.obj'"),
        ("plate.obj", "p 6", "f 1 2 9", "node that is not in the file"),
        ("plate.obj", "p 6", "f 1 2 3 6 4", "polygon cells of 5 nodes"),
        ("plate.off", "6 3 0", "6 2 0", "6 lines of vertices and 2 of faces"),
        ("plate.xml", 'cells size="4"', 'cells size="5"', "as many <triangle>"),
        ("plate.xdmf", "BaseOffset", "Order", "Order of nodes"),
        ("plate.xdmf", "<Set ", '<include href="tip.xmf"/><Set ', "include of 'tip.xmf'"),
        ("plate.xdmf", '"6 3"', '"6 3" ItemType="HyperSlab"', "is a HyperSlab"),
        ("plate.stl", "endsolid Right half", "", "does not close with endsolid"),
        ("text.ply", "face 3", "face 2", "does not hold what its header says"),
        ("text.ply", "short flags", "list uchar int holes", "'property list uchar int holes'"),
    ],
)
def test_a_record_that_cannot_be_read_is_named(tmp_path, name, old, new, message):
    assert old in TEXTS[name]
    with pytest.raises(InputError, match=message):
        read_mesh(save(tmp_path / name, TEXTS[name].replace(old, new)))


@pytest.mark.parametrize(
    ("name", "note"),
    [("plate.inp", "*SURFACE 'Top' cannot be selected"), ("text.ply", "edge elements")],
)
def test_groups_that_are_left_out_are_named(tmp_path, name, note):
    assert note in " ".join(read_mesh(save(tmp_path / name, TEXTS[name])).notes)


def test_includes_nest_and_may_stand_within_a_list(tmp_path):
    save(tmp_path / "mesh/nodes.txt", NODES.partition("\n")[2])
    save(tmp_path / "mesh/last.txt", "3, 2, 3, 6, 5\n")
    cells = ELEMENTS.replace("3, 2, 3, 6, 5", "*INCLUDE, INPUT=last.txt")
    save(tmp_path / "mesh/Cells, all.inp", cells)
    main = '*Node, input=mesh\\nodes.txt\n*Include, input="mesh/Cells, all.inp"\n'
    check(read_mesh(save(tmp_path / "p.inp", main)))

    head, card, tail = NASTRAN.partition("CTRIA3")
    save(tmp_path / "mesh/Cells.blk", card + tail)
    check(read_mesh(save(tmp_path / "p.dat", head + "include 'mesh/\n   Cells.blk'\n")))


@pytest.mark.parametrize(
    ("suffix", "line"), [("inp", "*Include, input={}"), ("bdf", "INCLUDE '{}'")]
)
def test_a_missing_or_circular_include(tmp_path, suffix, line):
    path = save(tmp_path / f"a.{suffix}", "\n" + line.format("b.txt"))
    with pytest.raises(InputError, match="line 2: the included file 'b.txt' does not exist"):
        read_mesh(path)
    save(tmp_path / "b.txt", line.format(path.name))
    with pytest.raises(InputError, match=f"circular: a.{suffix} includes b.txt includes a"):
        read_mesh(path)


def test_seams_between_parts(tmp_path):
    text = TEXTS["assembly.inp"].replace(" 3., 0., 0.\n", "2, 0, 0\n").replace("-90.", "0")
    path = save(tmp_path / "p.inp", text)
    with pytest.raises(InputError, match="unmerged seam"):
        read_mesh(path)
    sheets = [read_mesh(path, seams=seams) for seams in ("merge", "keep")]
    assert [sheet.mesh.topology.index_map(0).size_global for sheet in sheets] == [10, 12]


def test_facets_are_joined_in_spite_of_rounding_and_keep_their_digits(tmp_path):
    text = stl_solid("", FACES[:2], 0.1) + stl_solid("", [(1, 2, 5), (1, 5, 4)], 0.1 + 1e-9)
    sheet = read_mesh(save(tmp_path / "p.stl", text))
    assert sheet.mesh.topology.index_map(0).size_global == 6
    assert corners_of(sheet).min() == 0.1
    with pytest.raises(InputError, match="cannot tell a cut from a joint"):
        read_mesh(tmp_path / "p.stl", seams="keep")


def test_xdmf_arrays_share_a_binary_file(tmp_path):
    save(tmp_path / "p.bin", b"title" + np.array(POINTS, ">f8").tobytes() + b"and more arrays")
    head, _, tail = XDMF.partition('Dimensions="6 3">')
    item = 'Dimensions="6 3" Format="Binary" Precision="8" Endian="Big" Seek="5">p.bin'
    text = head + item + tail[tail.index("</") :]
    check(read_mesh(save(tmp_path / "p.xdmf", text)), edges={"wall": LEFT})
    with pytest.raises(InputError, match="Seek of 500 is outside"):
        read_mesh(save(tmp_path / "p.xdmf", text.replace('Seek="5"', 'Seek="500"')))


def test_dolfin_regions_beside_the_mesh(tmp_path):
    entities = "".join(f'<entity index="{n}" value="{1 + n // 3}"/>' for n in range(4))
    for name in ("physical", "facet"):
        text = f"<dolfin><mesh_function>{entities}</mesh_function></dolfin>"
        save(tmp_path / f"p_{name}_region.xml", text)
    sheet = read_mesh(save(tmp_path / "p.xml", TEXTS["plate.xml"]))
    check(sheet, cells={1: 1.5, 2: 0.5})
    assert "p_facet_region.xml cannot be selected" in sheet.notes[0]
