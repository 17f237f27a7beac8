"""Files that PyVista and DOLFINx write."""

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from dolfinx import mesh as dmesh
from dolfinx.io import VTKFile
from mesh_samples import BOTTOM, FACES, LEFT, POINTS, SAMPLES, check, save
from sheets import cell_count, measure

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes import read_mesh
from dolfinx_isometry.parallel import on_root


def plate():
    faces = np.concatenate([[len(face), *face] for face in FACES])
    surface = pyvista.PolyData(np.array(POINTS, float), faces, lines=[3, 0, 1, 2], verts=[1, 5])
    surface.cell_data["tag"] = [9, 4, 1, 1, 2]
    surface.cell_data["stress"] = np.linspace(0, 1, 5)
    surface.point_data["wall"] = [1, 0, 0, 1, 0, 0]
    return surface


@pytest.mark.parametrize("name", ["p.vtp", "p.vtk", "grid.vtk", "grid.vtu", "grid.vtkhdf"])
@pytest.mark.parametrize("binary", [True, False])
def test_groups_of_every_dimension(tmp_path, in_process, name, binary):
    data = plate().cast_to_unstructured_grid() if name.startswith("grid") else plate()
    data.save(tmp_path / name, binary=binary or name.endswith("hdf"))
    edges, cells = {4: BOTTOM, "wall": LEFT}, {1: 1, 2: 1}
    check(read_mesh(tmp_path / name), edges=edges, cells=cells, points={9: [[2, 1]]})


IMAGE = pyvista.ImageData(dimensions=(5, 3, 1), spacing=(0.5, 0.5, 1))
OTHERS = {
    "p.vti": lambda: IMAGE,
    "p.vtr": IMAGE.cast_to_rectilinear_grid,
    "p.vts": IMAGE.cast_to_structured_grid,
    "strips.vtp": lambda: plate().triangulate(pass_lines=False).strip(),
    "p.stl": lambda: plate().triangulate(),
    "p.ply": plate,
    "p.obj": plate,
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_kinds_of_data(tmp_path, in_process, name):
    OTHERS[name]().save(tmp_path / name)
    check(read_mesh(tmp_path / name))


def test_blocks_are_joined_and_named(tmp_path, in_process):
    halves = {"left": plate().extract_cells([2, 3]), "right": plate().extract_cells([4])}
    pyvista.MultiBlock(halves).save(tmp_path / "p.vtm")
    sheet = read_mesh(tmp_path / "p.vtm")
    check(sheet, cells={"left": 1, "right": 1})
    assert sheet.mesh.topology.index_map(0).size_global == 6
    next((tmp_path / "p").glob("*1.vtu")).unlink()
    with pytest.raises(InputError, match=r"p_1\.vtu"):
        read_mesh(tmp_path / "p.vtm")


def test_cells_that_are_hidden_or_unknown(tmp_path, in_process):
    grid = plate().cast_to_unstructured_grid()
    grid.cell_data["vtkGhostType"] = np.array([0, 0, 0, 0, 32], dtype=np.uint8)
    grid.save(tmp_path / "p.vtu")
    check(read_mesh(tmp_path / "p.vtu"), area=1, box=[[0, 0], [1, 1]])
    pyvista.UnstructuredGrid([3, 0, 1, 4], [76], grid.points).save(tmp_path / "p.vtu")
    with pytest.raises(InputError, match="VTK's type 76"):
        read_mesh(tmp_path / "p.vtu")


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["triangle", "quadrilateral"])
def test_the_pieces_that_dolfinx_writes(shared_tmp_path, in_process, kind):
    comm, folder = MPI.COMM_WORLD, shared_tmp_path
    mesh = dmesh.create_rectangle(comm, [(0, 0), (2, 1)], (6, 3), getattr(dmesh.CellType, kind))
    with VTKFile(comm, folder / "p.pvd", "w") as file:
        file.write_mesh(mesh)
    comm.barrier()
    for name in ("p.pvd", "p000000.pvtu"):
        sheet = read_mesh(folder / name)
        assert (cell_count(sheet), measure(sheet)) == (36, pytest.approx(2))
        assert sheet.mesh.topology.index_map(0).size_global == 28
    if comm.size == 1:
        listing = (folder / "p000000.pvtu").read_text()
        save(folder / "p000000.pvtu", listing.replace("<Piece", '<Piece Source="b.vtu"/><Piece'))
    with pytest.raises(InputError, match="one piece of .* Give p000000.pvtu"):
        read_mesh(folder / "p_p0_000000.vtu")
    on_root(comm, (folder / "p_p0_000000.vtu").unlink)
    with pytest.raises(InputError, match=r"piece .*\.vtu does not exist"):
        read_mesh(folder / "p.pvd")


def test_a_list_that_names_itself(tmp_path):
    text = '<VTKFile><Collection><DataSet file="p.pvd"/></Collection></VTKFile>'
    with pytest.raises(InputError, match="circular"):
        read_mesh(save(tmp_path / "p.pvd", text))


@pytest.mark.mpi
def test_vtk_runs_apart_so_that_a_crash_is_a_message(shared_tmp_path, capfd):
    comm, whole = MPI.COMM_WORLD, SAMPLES["little.ply"][0]
    path = on_root(comm, lambda: save(shared_tmp_path / "whole.ply", whole))
    assert cell_count(read_mesh(path)) == 4
    path = on_root(comm, lambda: save(shared_tmp_path / "cut.ply", whole[:-50]))
    with pytest.raises(InputError, match="truncated or damaged"):
        read_mesh(path)
    assert capfd.readouterr() == ("", "")
