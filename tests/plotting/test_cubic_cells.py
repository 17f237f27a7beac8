"""Few, large cells keep their shape and their fields, judged by VTK and by exact polynomials."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from rolled import corners, cylinder, nodal
from sheets import unstructured
from vtkmodules.vtkCommonDataModel import vtkLagrangeTriangle

from dolfinx_isometry import export_surface, plot, rectangle
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.io.vtk import write_step
from dolfinx_isometry.plotting import marks
from dolfinx_isometry.plotting.colours import Quantity
from dolfinx_isometry.plotting.sources import Directory
from dolfinx_isometry.plotting.state import gather, join
from dolfinx_isometry.results.nodes import corner_order

COMM = MPI.COMM_WORLD


def height(p):
    x, y = p[..., 0], p[..., 1]
    return 0.3 * x * (x - 1) * (x - 2) + 0.2 * x * y * y


def wave(p):
    return p + height(p)[..., None] * [0, 0, 1]


def stress(p):
    return 1 + p[..., 0] ** 2 + p[..., 1]


def moment(p):
    return p[..., :1, None] * np.array([[1, 2], [3, 4]])


def quarter_ring(p):
    """Bends the rectangle from (1, 0) to (2, π/2)."""
    return p[..., :1] * np.stack([np.cos(p[..., 1]), np.sin(p[..., 1]), p[..., 2]], axis=-1)


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 7])
def test_the_nodes_and_their_polynomials_are_vtks(degree):
    cell, size = vtkLagrangeTriangle(), len(lagrange.vtk_nodes(degree))
    cell.GetPointIds().SetNumberOfIds(size)
    cell.GetPoints().SetNumberOfPoints(size)
    cell.Initialize()
    theirs = np.reshape(cell.GetParametricCoords(), (-1, 3))[:, :2]
    np.testing.assert_allclose(lagrange.vtk_nodes(degree)[:, 1:], theirs, atol=1e-14)
    values = [0.0] * size
    cell.InterpolateFunctions([0.21, 0.33, 0], values)
    ours = lagrange.vtk_basis(degree, np.array([[0.46, 0.21, 0.33]]))
    np.testing.assert_allclose(ours, [values], atol=1e-12)


@pytest.mark.mpi
def test_corners_run_anticlockwise_from_the_least():
    for sheet in (unstructured((0, 0), (2, 1), 40), rectangle((0, 0), (1, 1), cells=(3, 3))):
        for cell, order in zip(corners(sheet).tolist(), corner_order(sheet), strict=True):
            a, b, c = (complex(*cell[k]) for k in order)
            assert cell[order[0]] == min(cell)
            assert ((c - a) / (b - a)).imag > 0


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [2, 3])
def test_vtk_interpolates_the_shape_and_the_fields(shared_tmp_path, degree):
    sheet = unstructured((0, 0), (2, 1), 12)
    solution = nodal(sheet, wave, degree, von_mises=stress, bending_moment=moment)
    stored = pyvista.read(shared_tmp_path / write_step(solution, shared_tmp_path, 0))
    for grid in filter(None, (stored, solution.to_pyvista())):
        assert grid.n_cells == len(grid["von_mises"]) == solution.cells
        assert set(grid.celltypes) == {22 if degree == 2 else 69}
        assert grid.GetPointData().GetArray("bending_moment").GetComponentName(1) == "xy"
        fine = grid.extract_surface(nonlinear_subdivision=3, algorithm="dataset_surface")
        assert fine.n_points > 2 * grid.n_points
        # Its points are in single precision.
        assert np.abs(fine.points[:, 2] - height(fine.points)).max() < [0.02, 1e-6][degree - 2]
        np.testing.assert_allclose(fine.point_data["von_mises"], stress(fine.points), rtol=1e-6)


@pytest.mark.mpi
def test_a_directory_gives_the_fields_inside_cells(shared_tmp_path):
    sheet = unstructured((0, 0), (2, 1), 12)
    nodal(sheet, wave, von_mises=stress, bending_moment=moment).save(shared_tmp_path)
    state = Directory(shared_tmp_path, COMM).steps()[-1].state()
    weights = np.random.default_rng(0).dirichlet(np.ones(3), 5)
    places = weights @ state.flat[:, :3]
    for quantity, expected in {
        Quantity("von_mises", None): stress(places),
        Quantity("bending_moment", "yx"): 3 * places[..., 0],
        Quantity("displacement", "z"): height(places),
    }.items():
        np.testing.assert_allclose(quantity.values(state, weights), expected, atol=1e-12)


@pytest.mark.mpi
def test_the_surface_follows_a_cubic_with_no_cracks(shared_tmp_path):
    export_surface(nodal(unstructured((0, 0), (2, 1), 6), wave), shared_tmp_path / "wave.ply")
    mesh = pyvista.read(shared_tmp_path / "wave.ply")
    centres = mesh.cell_centers().points
    assert np.abs(centres[:, 2] - height(centres)).max() < 2e-3
    assert mesh.n_points - mesh.extract_all_edges().n_cells + mesh.n_cells == 1


def test_an_arc_is_round_and_marks_lie_on_it(tmp_path):
    sheet = rectangle((1, 0), (2, np.pi / 2), cells=(1, 3), comm=MPI.COMM_SELF)
    ring = nodal(sheet, lambda p: p, rest=quarter_ring)
    export_surface(ring, tmp_path / "ring.ply")
    assert pyvista.read(tmp_path / "ring.ply").area == pytest.approx(3 * np.pi / 4, rel=1e-3)
    state, points = join(gather(ring)), [[1.9, 0.55], [1.2, 1.1]]
    stored = [{"kind": "pin", "segments": [[[2, 0], [3**0.5, 1]]]}]
    stored.append({"kind": "pin", "points": points})
    line, dots = marks.drawings(marks.at_rest(stored, lambda: state), state)
    assert np.linalg.norm(line.lines[0], axis=1) == pytest.approx(2, abs=1e-3)
    np.testing.assert_allclose(dots.points[:, :2], points, atol=1e-4)


def test_colours_vary_inside_a_cell_and_jump_between_cells():
    sheet = rectangle((0, 0), (2, 1), cells=(2, 1), diagonal="left")
    flat = nodal(sheet, lambda p: cylinder(p, 0), von_mises=lambda p: (p[..., 0] % 2 - 0.5) ** 2)
    right = flat._cells["rest_nodes"][..., 0].mean(axis=1, keepdims=True) > 1
    values = np.where(right, 0, flat._cells["von_mises_nodes"])
    flat = replace(flat, _cells={**flat._cells, "von_mises_nodes": values})
    picture = plot(flat, field="von_mises", colormap="gray", view=(-90, 90), width=500)
    row = np.asarray(picture, float)[130, :, 0]
    start, stop = np.nonzero(row < 128)[0][[0, -1]]
    x = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 1.05, 1.5])
    shades = np.interp(x, np.linspace(0, 2, stop + 1 - start), row[start : stop + 1])
    shades = (shades - shades[2]) / (shades[0] - shades[2])
    assert shades == pytest.approx([1, 0.39, 0, 0.39, 1, 0, 0], abs=0.06)
