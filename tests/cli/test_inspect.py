from mpi4py import MPI

import meshio
import numpy as np
import pytest
from launch import run_code, run_command

from dolfinx_isometry.sheet import from_arrays
from dolfinx_isometry.sheet.geometry.groups import Group
from dolfinx_isometry.sheet.meshes.description import describe

POINTS = np.array([[0, 0, 2], [4, 0, 2], [4, 3, 2], [0, 3, 2.0]])
TRIANGLES = [[0, 1, 2], [0, 2, 3]]


@pytest.mark.mpi
def test_the_report():
    groups = {
        Group("wall\x1b", 1): [[0, 3]],
        7: [[0, 2]],
        "both": [[0, 2], [0, 1]],
        "none": [],
        Group("plate", 1, dimension=2): [1],
        Group("tip", dimension=0): [2],
        Group("nodes", dimension=0): [0, 1],
        Group("block", dimension=3): [],
    }
    assert describe(from_arrays(MPI.COMM_WORLD, POINTS, TRIANGLES, groups)).splitlines() == [
        "Cells     2 triangles, 4 nodes",
        "Extent    (0, 0) to (4, 3), at z = 2",
        "Area      12",
        "Quality   angles from 36.9 to 90.0 degrees, edges from 3 to 5 long",
        "Boundary  4 edges, length 14",
        "Edge groups",
        '  "wall\\x1b" (1)  1 edge, length 3, within (0, 0) to (0, 3)',
        "  7               1 edge, length 5, within (0, 0) to (4, 3); an interior line",
        '  "both"          2 edges, length 9, within (0, 0) to (4, 3); 1 of them interior',
        '  "none"          no edges',
        "Cell groups",
        '  "plate" (1)  1 cell, area 6, within (0, 0) to (4, 3)',
        "Point groups",
        '  "tip"    1 point, at (4, 3)',
        '  "nodes"  2 points, spanning 1 edge, length 4, within (0, 0) to (4, 0)',
        'Groups of solids, which cannot be selected: "block"',
    ]


@pytest.mark.mpi
def test_a_thin_cell_is_pointed_out():
    sheet = from_arrays(MPI.COMM_WORLD, [[0, 0], [100, 0], [0, 1]], [[0, 1, 2]])
    assert "The sharpest angle, 0.57 degrees, is at (100, 0)" in describe(sheet)


@pytest.mark.slow
def test_the_command_speaks_once_on_several_ranks(tmp_path):
    meshio.write_points_cells(tmp_path / "p.vtu", POINTS, {"triangle": TRIANGLES})
    done = run_command("inspect", "p.vtu", ranks=3, cwd=tmp_path)
    assert (done.returncode, done.stderr, done.stdout.count("2 triangles")) == (0, "", 1)
    (tmp_path / "p.vtu").write_text("<VTKFile")
    done = run_command("inspect", "p.vtu", ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert "p.vtu: the file is truncated" in done.stderr


def test_a_gmsh_file_loads_neither_meshio_nor_gmsh(tmp_path):
    mesh = meshio.Mesh(POINTS, {"triangle": TRIANGLES})
    meshio.write(tmp_path / "p.msh", mesh, file_format="gmsh")
    source = (
        "import sys; from dolfinx_isometry.cli import main; assert main(['inspect', 'p.msh']) == 0;"
        "print({'meshio', 'gmsh', 'h5py', 'pyvista'} & set(sys.modules))"
    )
    assert run_code(source, cwd=tmp_path).stdout.endswith("set()\n")
