"""Files that Gmsh itself writes."""

import subprocess
import sys

import numpy as np
import pytest
from mesh_samples import LEFT, check
from sheets import cell_count, edge_ends, measure

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import read_mesh
from dolfinx_isometry.sheet.meshes.model import to_triangles
from dolfinx_isometry.sheet.meshes.surface import rest_points

ODD_NAME = 'Wand ä "壁" \\ <&>'
FORMATS = ["2.2-0", "2.2-1", "4.1-0", "4.1-1"]
EXPORTS = ["0.bdf", "1.bdf", "2.bdf", "x.inp", "x.med", "x.vtk", "x.mesh", "x.off", "x.stl"]
# Curves 1 to 4 are the bottom, right, top and left of a 2 by 1 plate.
SCRIPT = f"""
import sys
try:
    import gmsh
except (ImportError, OSError):
    sys.exit(77)

def save(kind, **options):
    for name, value in options.items():
        gmsh.option.setNumber("Mesh." + name, value)
    for form in {FORMATS}:
        gmsh.option.setNumber("Mesh.MshFileVersion", float(form[:3]))
        gmsh.option.setNumber("Mesh.Binary", int(form[-1]))
        gmsh.write(f"{{kind}}-{{form}}.msh")
    for name in options:
        gmsh.option.setNumber("Mesh." + name, 0)

def export(kind):
    for end in {EXPORTS}:
        gmsh.option.setNumber("Mesh.BdfFieldFormat", int(end[0]) if "bdf" in end else 1)
        gmsh.write(f"{{kind}}-{{end}}")

gmsh.initialize()
model, mesh = gmsh.model, gmsh.model.mesh
model.occ.addRectangle(0, 0, 0, 2, 1)
model.occ.synchronize()
model.addPhysicalGroup(1, [4], 1, {ODD_NAME!a})
model.addPhysicalGroup(1, [4, 1], 2, "both")
model.addPhysicalGroup(1, [1, 3], 7)
model.addPhysicalGroup(1, [-3], 8, "reversed")
model.addPhysicalGroup(2, [1], 1, "plate")
model.addPhysicalGroup(2, [1], 9, "both")
mesh.setSize(model.getEntities(0), 0.6)
mesh.generate(2)
save("plain")
save("all", SaveAll=1)
save("parametric", SaveParametric=1)
mesh.partition(2)
save("partitioned")
mesh.unpartition()
mesh.setOrder(2)
save("quadratic")
mesh.setOrder(1)
mesh.recombine()
mesh.setOrder(3)
save("quadrilaterals")

gmsh.clear()
model.occ.addRectangle(0, 0, 0, 1, 1)
model.occ.addRectangle(1, 0, 0, 1, 1)
model.occ.fragment([(2, 1)], [(2, 2)])
model.occ.synchronize()
model.addPhysicalGroup(0, [1], 3, "origin")
model.addPhysicalGroup(1, [4], 4, "wall")
model.addPhysicalGroup(2, [1], 5, "left")
model.addPhysicalGroup(2, [2], 6, "right")
mesh.setSize(model.getEntities(0), 0.6)
mesh.setRecombine(2, 2)
mesh.generate(2)
gmsh.option.setNumber("Mesh.SaveElementTagType", 2)
gmsh.option.setNumber("Mesh.SaveGroupsOfNodes", 1)
export("halves")
save("halves")
mesh.partition(2)
save("split", PartitionSplitMeshFiles=1)

gmsh.clear()
model.occ.addDisk(0, 0, 0, 1, 1)
model.occ.synchronize()
mesh.setSize(model.getEntities(0), 0.8)
for kind, incomplete in (("six", 0), ("nine", 0), ("eight", 1)):
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    mesh.clear()
    mesh.generate(2)
    mesh.setOrder(2)
    export(kind)
    save(kind)
    mesh.setRecombine(2, 1)

gmsh.clear()
model.occ.addRectangle(0, 0, 0, 1, 1)
model.occ.addRectangle(1, 0, 0, 1, 1)
model.occ.synchronize()
mesh.generate(2)
save("seam")
gmsh.clear()
model.occ.addRectangle(0, 0, 0, 1, 1)
model.occ.addDisk(0.5, 0.5, 0, 0.2, 0.2)
model.occ.synchronize()
mesh.generate(2)
save("uncut")
gmsh.clear()
model.occ.addBox(0, 0, 0, 1, 1, 0.01)
model.occ.synchronize()
mesh.generate(2)
save("skin")
mesh.generate(3)
save("solid")

gmsh.clear()
model.occ.addSphere(0, 0, 0, 1)
model.occ.synchronize()
gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5)
for kind, incomplete in (("six", 0), ("nine", 0), ("eight", 1)):
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    mesh.clear()
    mesh.generate(2)
    mesh.setOrder(2)
    export("ball-" + kind)
    save("ball-" + kind)
    mesh.setRecombine(2, 1)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmsh")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=folder, capture_output=True, text=True, timeout=120
    )
    if done.returncode == 77:
        pytest.skip("Gmsh cannot be imported")
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.parametrize(
    ("kind", "form"),
    [(k, f) for k in ("plain", "partitioned", "quadratic", "quadrilaterals") for f in FORMATS]
    + [(k, f) for k in ("all", "parametric") for f in FORMATS[2:]],
)
def test_every_group_is_kept(folder, kind, form):
    sheet = read_mesh(folder / f"{kind}-{form}.msh")
    assert measure(sheet) == pytest.approx(2)
    for selector, length in {ODD_NAME: 1, 1: 1, "both": 3, 2: 3, 7: 4, "reversed": 2}.items():
        assert measure(sheet, selector) == pytest.approx(length)
    assert (edge_ends(sheet, 8)[..., 1] == 1).all()
    notes = " ".join(sheet.notes)
    assert ("corner nodes" in notes) == kind.startswith("quadr")
    assert ("split" in notes) == (kind == "quadrilaterals")


@pytest.mark.parametrize("end", EXPORTS + [f"{form}.msh" for form in FORMATS])
def test_the_formats_that_gmsh_exports(folder, in_process, end):
    named, numbered = end.endswith(("inp", "med", "msh")), end.endswith(("bdf", "vtk", "mesh"))
    check(
        read_mesh(folder / f"halves-{end}"),
        edges={"wall": LEFT} if named else {4: LEFT} if numbered else {},
        cells={"left": 1, "right": 1} if named else {5: 1, 6: 1} if numbered else {},
        points={"origin": [[0, 0]]} if end.endswith(("med", "msh")) else {},
    )


@pytest.mark.parametrize("kind", ["six", "eight", "nine"])
@pytest.mark.parametrize("end", ["0.bdf", "2.bdf", "x.inp", "x.med", "x.vtk", "4.1-0.msh"])
def test_the_middles_of_curved_sides_are_passed_on(folder, in_process, kind, end):
    """A side of the unit circle turns through twice the angle between its chord and its arc."""
    arcs = to_triangles(read_mesh(folder / f"{kind}-{end}")).arcs
    assert 2 * np.abs(arcs[:, 2]).sum() == pytest.approx(2 * np.pi, rel=1e-4)


@pytest.mark.parametrize("kind", ["six", "eight", "nine"])
@pytest.mark.parametrize("end", ["0.bdf", "2.bdf", "x.inp", "x.med", "x.vtk", "4.1-0.msh"])
def test_a_sphere_is_round_to_the_files_rounding(folder, in_process, kind, end):
    sheet = read_mesh(folder / f"ball-{kind}-{end}", scale=3)
    radii = np.linalg.norm(rest_points(sheet, [[0.2, 0.3, 0.5], [0.2, 0.8, 0]]), axis=2)
    assert np.abs(radii / 3 - 1).max() < {"0.bdf": 2e-5, "2.bdf": 1e-8}.get(end, 1e-13)


def test_the_skin_of_a_thin_solid_gets_a_note(folder):
    assert "skin of a thin solid" in read_mesh(folder / "skin-2.2-0.msh").notes[0]


def test_groups_that_gmsh_itself_dropped_are_reported(folder):
    sheet = read_mesh(folder / "all-2.2-0.msh")
    assert "Mesh.SaveAll" in sheet.notes[0]
    with pytest.raises(InputError, match="holds no edge.*Mesh.SaveAll"):
        sheet.edges("both")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("seam-4.1-0", r"unmerged seam from \(1, 0\) to \(1, 1\)"),
        ("uncut-4.1-1", "cells overlap at"),
        ("solid-2.2-1", "a solid, not a sheet"),
        ("solid-4.1-0", "a solid, not a sheet"),
        ("split-4.1-1_1", "only partition 1"),
        ("split-2.2-0_1", "only partition 1"),
        ("split-2.2-1_2", "only partition 2"),
        ("parametric-2.2-0", "SaveParametric"),
    ],
)
def test_modelling_mistakes(folder, name, message):
    with pytest.raises(InputError, match=message):
        read_mesh(folder / f"{name}.msh")


@pytest.mark.parametrize("form", FORMATS)
def test_a_file_cut_anywhere_is_refused(folder, tmp_path, form):
    data = (folder / f"plain-{form}.msh").read_bytes().rstrip()
    for length in range(1, len(data), 7):
        (tmp_path / "cut.msh").write_bytes(data[:length])
        with pytest.raises(InputError, match="truncated"):
            read_mesh(tmp_path / "cut.msh")


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.filterwarnings("error")
def test_random_damage_gives_a_sheet_or_our_error(folder, tmp_path, form):
    data = (folder / f"plain-{form}.msh").read_bytes()
    random = np.random.default_rng(1)
    refused = 0
    for _ in range(150):
        start = random.integers(len(data))
        noise = (
            random.bytes(1) if form.endswith("1") else random.choice(list("0159-e. \n")).encode()
        )
        (tmp_path / "bad.msh").write_bytes(
            data[:start] + noise + data[start + random.integers(3) :]
        )
        try:
            assert cell_count(read_mesh(tmp_path / "bad.msh")) > 0
        except InputError:
            refused += 1
    assert refused > 50


def test_a_binary_file_copied_as_text_is_refused(folder, tmp_path):
    data = (folder / "plain-4.1-1.msh").read_bytes()
    (tmp_path / "ftp.msh").write_bytes(data.replace(b"\n", b"\r\n"))
    with pytest.raises(InputError, match="copied as text"):
        read_mesh(tmp_path / "ftp.msh")
