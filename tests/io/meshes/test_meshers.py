"""Files as Netgen and Gmsh write them, and cells that lack middle nodes."""

import subprocess
import sys

import numpy as np
import pytest
from mesh_samples import UNV, check, dataset, save
from sheets import measure

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import read_mesh
from dolfinx_isometry.io.meshes.formats import read_contents
from dolfinx_isometry.sheet import select_points

pytestmark = pytest.mark.usefixtures("in_process")
NETGEN = """
from netgen.occ import Cylinder, Glue, MoveTo, OCCGeometry, X, Y, Z
left, right = (MoveTo(x, 0).Rectangle(1, 1).Face() for x in (0, 1))
left.name, right.name = "steel", "soft core"
left.edges.Min(Y).name = right.edges.Min(Y).name = "floor"
right.vertices.Max(X + Y).name = "tip"
OCCGeometry(Glue([left, right]), dim=2).GenerateMesh(maxh=0.6).Save("flat.vol.gz")
wall = Cylinder((0, 0, 0), Z, r=1, h=1).faces[0]
wall.name, wall.edges.Min(Z).name = "wall", "foot"
for name, quads in (("triangles", False), ("quads", True)):
    mesh = OCCGeometry(wall).GenerateMesh(maxh=0.5, quad_dominated=quads)
    mesh.SecondOrder()
    mesh.Save(name + ".vol")
"""
OLDER_VOL = """mesh3d
dimension
3
surfaceelementsgi
2
2 1 0 0 3 1 2 3 1 1 1
2 1 0 0 3 1 3 4 1 1 1
# surfid 0 p1 p2 trignum1 trignum2 surfnr1 surfnr2 ednr1 dist1 ednr2 dist2
edgesegmentsgi2
2
1 0 1 2 -1 -1 0 0 1 0 1 1
1 0 2 3 -1 -1 0 0 2 0 2 1
points
4
0 0 0
2 0 0
2 1 0
0 1 0
cd2names
2
1 floor
2 tip
endmesh
"""


@pytest.mark.slow
def test_netgens_own_files(tmp_path):
    subprocess.run([sys.executable, "-c", NETGEN], cwd=tmp_path, check=True, capture_output=True)
    flat = read_mesh(tmp_path / "flat.vol.gz")
    check(flat, edges={"floor": [[0, 0], [2, 0]]}, cells={"steel": 1, "soft core": 1})
    assert np.allclose(select_points(flat, "tip", every=True), [[2, 1]])
    for name in ("triangles", "quads"):
        contents = read_contents(tmp_path / f"{name}.vol")
        assert_middles_follow_corners(contents)
        tube = read_mesh(tmp_path / f"{name}.vol")
        sizes = [measure(tube), measure(tube, "foot")]
        assert sizes == pytest.approx([2 * np.pi] * 2, rel=0.02)


def assert_middles_follow_corners(contents):
    cells = [rows for _, rows in contents.blocks if rows.shape[1] > 4]
    assert cells
    for rows in cells:
        corners = contents.points[rows[:, : rows.shape[1] // 2]]
        sides = np.roll(corners, -1, axis=1) - corners
        middles = contents.points[rows[:, corners.shape[1] : 2 * corners.shape[1]]]
        bows = np.linalg.norm(middles - corners - sides / 2, axis=2)
        assert (bows < 0.15 * np.linalg.norm(sides, axis=2)).all()


def test_an_older_netgen_names_the_edges_of_a_surface_by_their_own_numbers(tmp_path):
    edges = {"floor": [[0, 0], [2, 0]], "tip": [[2, 0], [2, 1]]}
    for text in (OLDER_VOL, OLDER_VOL.replace("points", "POINTS").replace("\n", " \r\n")):
        check(read_mesh(save(tmp_path / "p.vol", text)), edges=edges)


@pytest.mark.parametrize(("quads", "incomplete"), [(0, 0), (1, 0), (1, 1)])
def test_gmshs_unv_of_second_order(tmp_path, quads, incomplete):
    gmsh = pytest.importorskip("gmsh")
    gmsh.initialize(interruptible=False)
    try:
        options = {"MeshSizeMin": 0.5, "RecombineAll": quads, "SecondOrderIncomplete": incomplete}
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in (options | {"ElementOrder": 2}).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        for dimension, name in enumerate(("tip", "rim", "skin")):
            gmsh.model.addPhysicalGroup(dimension, [1], name=name)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "p.unv"))
    finally:
        gmsh.finalize()
    contents = read_contents(tmp_path / "p.unv")
    assert_middles_follow_corners(contents)
    assert not contents.warnings
    assert '"tip" (1), which is empty' in contents.notes[0]
    assert measure(read_mesh(tmp_path / "p.unv"), "rim") == pytest.approx(2 * np.pi, rel=0.02)


def test_unv_keeps_its_units_and_the_parts_coordinates(tmp_path):
    units = dataset(164, "5mm (milli newton)  2", "1.0D+03 1.0D+03 1.0D+00", "2.7315D+02")
    path = save(tmp_path / "p.unv", units + UNV.replace("0 0 0\n    -1", "5 0 0\n    -1", 1))
    contents = read_contents(path)
    assert "1000 make a metre" in contents.notes[0]
    assert "coordinate system 1" in contents.warnings[0]
    check(read_mesh(path))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  2412", "   780", "dataset 780: this old form"),
        ("1 2 5\n", "1 2\n", "dataset 2412: a record has"),
        ("1 2 5\n", "1 2 55\n", "node 55, which is not"),
        ("3 45 ", "3 115 ", "a solid, not a sheet"),
        (UNV, UNV[:-8], "does not close with -1"),
    ],
    ids=range(5),
)
def test_a_unv_record_that_cannot_be_read_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_mesh(save(tmp_path / "p.unv", UNV.replace(old, new)))


@pytest.mark.parametrize("card", ["CTRIA6", "CQUAD8", "CQUAD"])
def test_a_side_without_its_middle_node_is_straight(tmp_path, card):
    count = 3 if card == "CTRIA6" else 4
    random = np.random.default_rng(count)
    points = random.random((2 * count, 3)).round(3)
    grids = "".join(f"GRID,{n},,{x},{y},{z}\n" for n, (x, y, z) in enumerate(points, 1))
    chords = (points[:count] + np.roll(points[:count], -1, axis=0)) / 2
    for mask in range(1, 2**count):
        given = mask >> np.arange(count) & 1
        middles = [
            str(count + 1 + i) if given[i] else random.choice(["", "0"]) for i in range(count)
        ]
        nodes = [*map(str, range(1, count + 1)), *middles]
        text = f"{grids}{card},1,1,{','.join(nodes[:6])}\n,{','.join(nodes[6:])}\nENDDATA\n"
        contents = read_contents(save(tmp_path / "p.bdf", text))
        found = contents.points[contents.blocks[0][1][0]]
        assert np.allclose(found[count:], np.where(given[:, None], points[count:], chords))


def test_hundreds_of_faces_are_groups_in_netgen_and_are_named_elsewhere(tmp_path):
    count = 300
    points = [(i // 2, i % 2) for i in range(count + 2)]
    cells = [(i + 1, i + 2 + (1 - i % 2), i + 2 + i % 2) for i in range(count)]
    vol = f"mesh3d\ndimension\n2\nsurfaceelements\n{count}\n"
    vol += "".join(f"{i} {i} 0 0 3 {a} {b} {c}\n" for i, (a, b, c) in enumerate(cells, 1))
    vol += f"points\n{len(points)}\n" + "".join(f"{x} {y} 0\n" for x, y in points)
    contents = read_contents(save(tmp_path / "p.vol", vol + "materials\n1\n300 last\nendmesh\n"))
    assert len(contents.groups) == count
    assert [group.number for group in contents.groups if group.name == "last"] == [count]

    bdf = "".join(f"GRID,{i},,{x}.,{y}.,0.\n" for i, (x, y) in enumerate(points, 1))
    bdf += "".join(f"CTRIA3,{i},{i},{a},{b},{c}\n" for i, (a, b, c) in enumerate(cells, 1))
    contents = read_contents(save(tmp_path / "p.bdf", bdf + "ENDDATA\n"))
    assert not contents.groups
    assert "'property', with over 256 values" in contents.notes[0]
