from mpi4py import MPI

import meshio
import numpy as np
import pytest
from dolfinx import fem
from dolfinx import mesh as dmesh
from dolfinx.io import XDMFFile
from sheets import cell_count, edge_ends, measure, unstructured_arrays

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import read_mesh
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.sheet import fingerprint

WORLD = MPI.COMM_WORLD
POINTS, TRIANGLES, GROUPS = unstructured_arrays((0, 0), (2, 1), 30)


def write_dolfinx(path, tags, cell_type="triangle", encoding="HDF5"):
    """A 2 by 1 plate, with facet tags given as {name: {value: (axis, level)}}."""
    mesh = dmesh.create_rectangle(
        MPI.COMM_SELF, [(0, 0), (2, 1)], (4, 2), getattr(dmesh.CellType, cell_type)
    )
    mesh.topology.create_connectivity(1, 2)
    with XDMFFile(mesh.comm, path, "w", getattr(XDMFFile.Encoding, encoding)) as file:
        file.write_mesh(mesh)
        file.write_meshtags(dmesh.meshtags(mesh, 2, np.arange(3, dtype="i"), 1), mesh.geometry)
        for name, lines in tags.items():
            values = np.zeros(mesh.topology.index_map(1).size_local, dtype=np.int32)
            for value, (axis, level) in lines.items():
                values[dmesh.locate_entities(mesh, 1, lambda x, a=axis, v=level: x[a] == v)] = value
            facets = np.flatnonzero(values).astype(np.int32)
            tagged = dmesh.meshtags(mesh, 1, facets, values[facets])
            tagged.name = name
            file.write_meshtags(tagged, mesh.geometry)
        file.write_function(fem.Function(fem.functionspace(mesh, ("Lagrange", 1))))


def write_meshio(path, **options):
    cells = [("line", GROUPS["left"]), ("triangle", TRIANGLES), ("line", GROUPS["top"])]
    data = {
        name: [np.full(len(rows), value) for (_, rows), value in zip(cells, values, strict=True)]
        for name, values in {"gmsh:physical": (1, 1, 2), "gmsh:geometrical": (2, 1, 1)}.items()
    }
    meshio.write(path, meshio.Mesh(POINTS, cells, cell_data=data), **options)


@pytest.mark.mpi
@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_dolfinx_layout(shared_tmp_path, cell_type, encoding):
    path = shared_tmp_path / "plate.xdmf"
    tags = {"facets": {1: (0, 0), 2: (1, 1)}, "tip": {3: (0, 2)}}
    on_root(WORLD, lambda: write_dolfinx(path, tags, cell_type, encoding))
    sheet = read_mesh(path)
    assert (cell_count(sheet), measure(sheet)) == (16, pytest.approx(2))
    assert [measure(sheet, key) for key in (1, 2, 3, "tip")] == [1, 2, 1, 1]
    assert (edge_ends(sheet, "tip")[..., 0] == 2).all()


def test_a_number_in_two_sets_of_tags_needs_the_set(tmp_path):
    write_dolfinx(tmp_path / "p.xdmf", {"held": {1: (0, 0), 2: (0, 2)}, "loaded": {1: (1, 1)}})
    sheet = read_mesh(tmp_path / "p.xdmf")
    assert [measure(sheet, key) for key in ("held:1", "loaded", 2)] == [1, 2, 1]
    with pytest.raises(InputError, match='no edge group 1.*"held:1"'):
        sheet.edges(1)


@pytest.mark.mpi
@pytest.mark.parametrize("storage", ["HDF", "XML", "Binary"])
def test_meshio_layout(shared_tmp_path, storage):
    path = shared_tmp_path / "plate.xdmf"
    on_root(WORLD, lambda: write_meshio(path, data_format=storage))
    sheet = read_mesh(path)
    assert [measure(sheet, key) for key in (None, 1, 2)] == pytest.approx([2, 1, 2])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    write_dolfinx(tmp_path / "a.xdmf", {"côté": {1: (0, 0)}}, encoding="ASCII")
    text = (tmp_path / "a.xdmf").read_text("utf-8")
    (tmp_path / "b.XDMF").write_text(text, encoding, newline="\r\n")
    assert fingerprint(read_mesh(tmp_path / "b.XDMF")) == fingerprint(
        read_mesh(tmp_path / "a.xdmf")
    )


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("p.xdmf", lambda data: data[:400], "XML is truncated or damaged.*line"),
        ("p.h5", lambda data: data[:2000], "p.h5 is truncated"),
        ("p.xdmf", lambda data: data.replace(b"p.h5", b"q.h5"), "q.h5 does not exist"),
        ("p.xdmf", lambda data: data.replace(b"/geometry", b"/x"), "no array /Mesh/mesh/x"),
        ("p.xdmf", lambda data: data.replace(b'"Triangle"', b'"Blob"'), "'blob' cannot be read"),
        ("p.xdmf", lambda data: b"<html/>", "no grid"),
    ],
)
def test_damage_is_named(tmp_path, name, damage, message):
    write_dolfinx(tmp_path / "p.xdmf", {"wall": {1: (0, 0)}})
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "p.xdmf")


def test_two_meshes_and_solids_are_refused(tmp_path):
    with XDMFFile(MPI.COMM_SELF, tmp_path / "two.xdmf", "w") as file:
        for cells in (1, 2):
            mesh = dmesh.create_unit_square(MPI.COMM_SELF, cells, cells)
            mesh.name = f"mesh{cells}"
            file.write_mesh(mesh)
    with pytest.raises(InputError, match="several meshes, 'mesh1', 'mesh2'"):
        read_mesh(tmp_path / "two.xdmf")
    with XDMFFile(MPI.COMM_SELF, tmp_path / "cube.xdmf", "w") as file:
        file.write_mesh(dmesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1))
    with pytest.raises(InputError, match="a solid, not a sheet: it has 6"):
        read_mesh(tmp_path / "cube.xdmf")
