"""Exported surfaces, judged by VTK's readers and filters and by the exact cylinder."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from rolled import rolled
from sheets import unstructured

from dolfinx_isometry.plotting import export_surface
from dolfinx_isometry.plotting.state import State
from dolfinx_isometry.plotting.surface import weld
from dolfinx_isometry.sheet import rectangle


def boundary_length(mesh):
    edges = mesh.extract_feature_edges(
        boundary_edges=True, feature_edges=False, manifold_edges=False, non_manifold_edges=True
    )
    return edges.compute_cell_sizes()["Length"].sum()


def euler_characteristic(mesh):
    faces = mesh.regular_faces
    edges = np.sort(np.stack([faces, np.roll(faces, 1, axis=1)], axis=-1).reshape(-1, 2))
    return mesh.n_points - len(np.unique(edges, axis=0)) + mesh.n_cells


@pytest.mark.mpi
@pytest.mark.parametrize("suffix", ["stl", "obj", "PLY"])
def test_the_surface_is_one_oriented_piece_of_the_cylinder(shared_tmp_path, suffix):
    file = shared_tmp_path / f"roll.{suffix}"
    export_surface(rolled(unstructured((0, 0), (4, 1), 200), 1.0), file)
    mesh = pyvista.read(file)
    assert euler_characteristic(mesh) == 1
    assert boundary_length(mesh) == pytest.approx(10, rel=2e-3)
    assert mesh.area == pytest.approx(4, rel=2e-3)
    a, b, c = mesh.points[mesh.regular_faces].transpose(1, 0, 2)
    inwards = ([0, 0, 1] - (a + b + c) / 3) * [1, 0, 1]
    assert np.abs(np.linalg.norm(inwards, axis=1) - 1).max() < 2e-3
    assert (np.sum(np.cross(b - a, c - a) * inwards, axis=1) > 0).all()


def test_ends_that_touch_in_space_are_not_joined(tmp_path):
    ring = rolled(rectangle((0, 0), (2 * np.pi, 1), cells=(200, 1), comm=MPI.COMM_SELF), 1.0)
    export_surface(ring, tmp_path / "ring.ply", subdivisions=2)
    mesh = pyvista.read(tmp_path / "ring.ply")
    assert (mesh.n_cells, euler_characteristic(mesh)) == (4 * 800, 1)


@pytest.mark.parametrize(("numbers", "points", "outer"), [([2, 1, 3], 16, 4), ([4, 1, 3], 19, 6)])
def test_the_lips_of_a_slit_are_not_joined(numbers, points, outer):
    corners = np.array([[[0, 0, 0], [1, 0, 0], [0, 1, 0]], [[0, 1, 0], [1, 0, 0], [1, 1, 0]]])
    nodes = np.hstack([corners, (corners + np.roll(corners, -1, axis=1)) / 2])
    surface = weld(State(nodes, nodes, {}, np.array([[0, 1, 2], numbers])), 3)
    assert (len(surface.points), surface.boundary.sum()) == (points, outer)
    np.testing.assert_allclose(3 * surface.points, np.round(3 * surface.points), atol=1e-14)


def test_results_of_format_1_are_welded_by_position(tmp_path):
    export_surface(Path(__file__).parents[1] / "io/format_1/finished", tmp_path / "old.ply")
    assert euler_characteristic(pyvista.read(tmp_path / "old.ply")) == 1


def test_a_directory_gives_the_chosen_step_without_cracks(results):
    export_surface(results, results / "half.obj", t=0.5)
    mesh = pyvista.read(results / "half.obj")
    assert euler_characteristic(mesh) == 1
    assert mesh.bounds[5] == pytest.approx(2 * (1 - np.cos(1.5)), abs=0.01)
