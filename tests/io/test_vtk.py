"""The files are read back by VTK's own reader, which is also ParaView's."""

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from launch import run_code
from rolled import cylinder, rolled
from shells import ball, onto_ball, shell

from dolfinx_isometry.errors import OutputError
from dolfinx_isometry.io.vtk import step_name, write_collection, write_step
from dolfinx_isometry.sheet import rectangle

COMM = MPI.COMM_WORLD


@pytest.mark.mpi
def test_vtk_reads_every_cell_once_with_its_fields(shared_tmp_path):
    sheet = rectangle((0, 0), (3, 1), cells=(12, 3))
    steps = [
        (t, write_step(rolled(sheet, t), shared_tmp_path, i)) for i, t in enumerate([1 / 3, 1])
    ]
    write_collection(COMM, shared_tmp_path, steps)
    reader = pyvista.get_reader(shared_tmp_path / "deformation.pvd")
    assert reader.time_values == [1 / 3, 1]
    for t in reader.time_values:
        reader.set_active_time_value(t)
        grid = reader.read()[0]
        assert grid.n_cells == 144
        assert set(grid.celltypes) == {pyvista.CellType.QUADRATIC_TRIANGLE}
        flat = grid.points - grid["displacement"]
        assert np.abs(grid.points - cylinder(flat, t)).max() < 0.25**3 / 6
        nodes = flat.reshape(-1, 6, 3)
        assert np.allclose(nodes[:, 3:], (nodes[:, :3] + nodes[:, [1, 2, 0]]) / 2)
        assert np.allclose(grid["defect"], nodes[:, :, 0].mean(axis=1))
        assert np.allclose(grid["second_fundamental_form"], [t, 0, 0, 0])
        assert np.allclose(grid["mu"], np.arange(6))
        assert grid.GetCellData().GetArray("mu").GetComponentName(4) == "zx"


@pytest.mark.mpi
def test_the_pyvista_grid_is_what_vtk_reads_from_the_file(shared_tmp_path):
    solution = rolled(rectangle((0, 0), (3, 1), cells=(6, 2)), 1)
    stored = pyvista.read(shared_tmp_path / write_step(solution, shared_tmp_path, 0))
    grid = solution.to_pyvista()
    assert (grid is None) == (COMM.rank > 0)
    if grid is not None:
        assert sorted(grid.array_names) == sorted(stored.array_names)
        for name in grid.array_names:
            np.testing.assert_array_equal(grid[name], stored[name])
        np.testing.assert_array_equal(grid.points, stored.points)
        np.testing.assert_array_equal(grid.cells, stored.cells)
        assert grid.GetCellData().GetArray("mu").GetComponentName(4) == "zx"


@pytest.mark.mpi
def test_a_step_written_again_with_empty_ranks_leaves_no_old_piece(shared_tmp_path):
    if COMM.rank == 0:
        alone = rectangle((0, 0), (1, 1), cells=(2, 2), comm=MPI.COMM_SELF)
        write_step(rolled(alone, 0.1), shared_tmp_path, 0)
    COMM.barrier()
    sheet = rectangle((0, 0), (1, 1), cells=(1, 1), diagonal="left")
    file = shared_tmp_path / write_step(rolled(sheet, 0.1), shared_tmp_path, 0)
    assert pyvista.read(file).n_cells == 2
    others = [other for other in file.parent.iterdir() if other != file]
    assert sum(pyvista.read(other).n_cells for other in others) == 2


@pytest.mark.mpi
def test_one_ranks_failure_reaches_all_and_publishes_nothing(shared_tmp_path):
    listing = shared_tmp_path / step_name(0)
    if COMM.rank == 0:
        listing.with_name(f"{listing.stem}-{COMM.size - 1}of{COMM.size}.vtu").mkdir(parents=True)
    COMM.barrier()
    with pytest.raises(OutputError, match="cannot write .*vtu"):
        write_step(rolled(rectangle((0, 0), (1, 1), cells=(4, 4)), 1), shared_tmp_path, 0)
    assert not listing.exists()


@pytest.mark.mpi
def test_a_closed_shell_has_its_area_and_a_mode_that_warps_it(shared_tmp_path):
    solution = shell(*ball(), rest=onto_ball, buckling_mode_1=lambda p: p)
    grid = pyvista.read(shared_tmp_path / write_step(solution, shared_tmp_path, 0))
    assert len(np.unique(grid["vertices"])) == 150
    doubled = grid.warp_by_vector("buckling_mode_1").extract_surface(
        nonlinear_subdivision=3, algorithm="dataset_surface"
    )
    assert doubled.area == pytest.approx(16 * np.pi, rel=2e-3)


def test_names_stay_text(tmp_path):
    name = "deformation/a&b <\"c'> é.pvtu"
    sheet = rectangle((0, 0), (1, 1), cells=(1, 1), comm=MPI.COMM_SELF)
    (tmp_path / write_step(rolled(sheet, 1), tmp_path, 0)).rename(tmp_path / name)
    write_collection(MPI.COMM_SELF, tmp_path, [(np.float64(0.5), name)])
    (entry,) = pyvista.get_reader(tmp_path / "deformation.pvd").datasets
    assert (entry.time, entry.path) == (0.5, name)


def test_writing_loads_no_graphics():
    done = run_code(
        "import sys, dolfinx_isometry.io.vtk\n"
        "print({'vtkmodules', 'pyvista', 'matplotlib'} & set(sys.modules))"
    )
    assert done.stdout.strip() == "set()", done.stderr
