import meshio
import numpy as np
import pytest
from sheets import cell_area, cell_count, measure, unstructured_arrays

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import read_mesh
from dolfinx_isometry.sheet import fingerprint, select_points
from dolfinx_isometry.sheet.meshes.surface import rest_points

pytestmark = pytest.mark.usefixtures("in_process")
FLAT, TRIANGLES, GROUPS = unstructured_arrays((0, 0), (2, 1), 20)
POINTS = np.pad(FLAT, [(0, 0), (0, 1)], constant_values=0.5)
CELLS = [("triangle", TRIANGLES), ("line", np.vstack([GROUPS["left"], GROUPS["top"]]))]
IS_LEFT = np.arange(len(CELLS[1][1])) < len(GROUPS["left"])
TEXT = {
    "p.stl": {"binary": False},
    "p.ply": {"binary": False},
    "p.vtk": {"binary": False},
    "p.msh": {"binary": False, "file_format": "ansys"},
} | {f"p.{end}": {} for end in ("obj", "off", "inp", "mesh", "bdf", "avs", "vol", "mdpa", "dat")}
TEXT |= {"p.post": {}, "p.xml": {}}
BINARY = {
    "b.stl": {"binary": True},
    "b.ply": {},
    "b.vtk": {},
    "b.vtu": {},
    "b.med": {},
    "b.meshb": {},
}


def write(path):
    # Nastran's fields hold only a few digits.
    meshio.write(path, meshio.Mesh(POINTS.round(4), CELLS[:1]), **(TEXT | BINARY)[path.name])
    return path


@pytest.mark.parametrize("name", TEXT | BINARY)
def test_formats(tmp_path, name):
    sheet = read_mesh(write(tmp_path / name))
    assert (cell_count(sheet), sheet.elevation) == (20, 0.5)
    assert [measure(sheet), measure(sheet, {"x": 0})] == pytest.approx([2, 1])


@pytest.mark.parametrize("name", TEXT)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_as_windows_saves_it(tmp_path, name, encoding):
    path = write(tmp_path / name)
    clean = fingerprint(read_mesh(path))
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert fingerprint(read_mesh(path)) == clean


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("p.dat", "ZONE", 'ZONE T="a"\nZONE', "line 4, 'ZONE', cannot be read"),
        ("p.mdpa", "End Nodes", "End Nodes\nBegin Geometries Triangle3D3", "'Begin Geometries'"),
        ("p.mdpa", "\n 1 ", "\n 99 ", "numbered in order"),
        ("p.mesh", "Triangles", "TrianglesP2", "'TrianglesP2', cannot be read"),
        ("p.post", "$END STRUCTURE", "! tip\n 21 1 2 3\n$END STRUCTURE", "'! tip', cannot be"),
        ("p.post", "$FIN", "", "truncated"),
    ],
)
def test_records_that_meshio_would_skip_are_refused(tmp_path, name, old, new, message):
    path = write(tmp_path / name)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_mesh(path)


def test_a_cut_su2_file_is_refused(tmp_path):
    text = "NDIME= 2\nNPOIN= 4\n0 0\n2 0\n2 1\n0 1\nNELEM= 2\n5 0 1 2\n5 0 2 3\n"
    (tmp_path / "p.su2").write_text(text)
    assert measure(read_mesh(tmp_path / "p.su2")) == pytest.approx(2)
    (tmp_path / "p.su2").write_text(text[:-8])
    with pytest.raises(InputError, match="fewer elements than it announces"):
        read_mesh(tmp_path / "p.su2")


@pytest.mark.slow
def test_meshio_runs_apart_so_that_it_cannot_print_or_hang(tmp_path, monkeypatch, capfd):
    monkeypatch.undo()
    path = write(tmp_path / "p.dat")
    assert cell_count(read_mesh(path)) == 20
    path.write_bytes(path.read_bytes()[:-30])
    capfd.readouterr()
    with pytest.raises(InputError, match="truncated.*did not end"):
        read_mesh(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["p.vtu", "p.vtk", "p.mesh"])
def test_numbers_on_lines_are_groups(tmp_path, name):
    data = {"tag": [np.zeros(20, dtype=int), np.where(IS_LEFT, 4, 5)]}
    meshio.write(tmp_path / name, meshio.Mesh(POINTS, CELLS, cell_data=data))
    sheet = read_mesh(tmp_path / name)
    assert [measure(sheet, 4), measure(sheet, 5)] == pytest.approx([1, 2])


def test_abaqus_sets_are_groups(tmp_path):
    sets = {"WALL": [[], np.flatnonzero(IS_LEFT)], "SKIN": [np.arange(20), []]}
    sets = {name: [np.array(rows, dtype=int) for rows in blocks] for name, blocks in sets.items()}
    mesh = meshio.Mesh(POINTS, CELLS, cell_sets=sets, point_sets={"TIP": np.arange(2)})
    meshio.write(tmp_path / "p.inp", mesh)
    sheet = read_mesh(tmp_path / "p.inp")
    assert measure(sheet, "wall") == pytest.approx(1)
    assert cell_area(sheet, "SKIN") == pytest.approx(2)
    assert np.allclose(select_points(sheet, "TIP", every=True), FLAT[:2])


def test_med_families_are_groups(tmp_path):
    families = [np.zeros(20, dtype=int), np.where(IS_LEFT, -1, -2)]
    mesh = meshio.Mesh(POINTS, CELLS, cell_data={"cell_tags": families})
    mesh.cell_tags = {-1: ["wall", "held"], -2: ["held"]}
    meshio.write(tmp_path / "p.med", mesh)
    sheet = read_mesh(tmp_path / "p.med")
    assert [measure(sheet, "wall"), measure(sheet, "held")] == pytest.approx([1, 3])


def test_other_cells_are_refused(tmp_path):
    corners = "v 0 0 0\nv 2 0 0\nv 2 1 0\nv 1 3 0\nv 0 1 0\n"
    (tmp_path / "p.obj").write_text(corners + "f 1 2 3 4 5\n")
    with pytest.raises(InputError, match=r"polygon cells of 5 nodes, such as the one at \(1, 1, 0"):
        read_mesh(tmp_path / "p.obj")
    meshio.write_points_cells(tmp_path / "p.vtu", np.eye(4, 3), {"tetra": [[0, 1, 2, 3]]})
    with pytest.raises(InputError, match="a solid, not a sheet"):
        read_mesh(tmp_path / "p.vtu")


@pytest.mark.parametrize("end", ["vtu", "xdmf", "vol", "mdpa", "post"])
def test_a_shell_that_bulges_between_flat_corners_is_in_space(tmp_path, end):
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, 0, 0], [0.5, 0.5, 0.2], [0, 0.5, 0]]
    meshio.write_points_cells(tmp_path / f"p.{end}", points, {"triangle6": [list(range(6))]})
    middles = rest_points(read_mesh(tmp_path / f"p.{end}"), (1 - np.eye(3)) / 2)
    assert np.allclose(middles[0], np.array(points)[[4, 5, 3]])


def test_the_nine_nodes_of_a_quadrilateral_in_permas(tmp_path):
    x, y = np.array([[-1, 1, 1, -1, 0, 1, 0, -1, 0], [-1, -1, 1, 1, -1, 0, 1, 0, 0]])
    points = np.column_stack([x, y, (x * x + y * y) / 9])
    meshio.write_points_cells(tmp_path / "p.post", points, {"quad9": [list(range(9))]})
    middles = rest_points(read_mesh(tmp_path / "p.post"), (1 - np.eye(3)) / 2).reshape(-1, 3)
    assert np.allclose(np.unique(middles.round(9), axis=0), np.unique(points[4:], axis=0))
