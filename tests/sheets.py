"""Unstructured meshes for tests, made without Gmsh, and measures of a sheet."""

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import entities_to_geometry
from scipy.spatial import Delaunay

from dolfinx_isometry.sheet import from_arrays


def unstructured(lower, upper, cells, seed=0, comm=MPI.COMM_WORLD):
    """A rectangle of about `cells` well-shaped triangles, with edges left, right, bottom, top."""
    if comm.rank != 0:
        return from_arrays(comm, None, None)
    return from_arrays(comm, *unstructured_arrays(lower, upper, cells, seed))


def unstructured_arrays(lower, upper, cells, seed=0):
    """The points, triangles and edge groups of `unstructured`."""
    size = np.subtract(upper, lower, dtype=float)
    spacing = np.sqrt(size.prod() / cells * 4 / np.sqrt(3))
    nx, ny = np.maximum(np.round(size / spacing), 1).astype(int)
    x, y = np.linspace(0, size[0], nx + 1), np.linspace(0, size[1], ny + 1)
    rim = np.concatenate(
        [
            np.column_stack([x[:-1], np.zeros(nx)]),
            np.column_stack([np.full(ny, size[0]), y[:-1]]),
            np.column_stack([x[:0:-1], np.full(nx, size[1])]),
            np.column_stack([np.zeros(ny), y[:0:-1]]),
        ]
    )
    count = max(1, round((cells - len(rim) + 2) / 2))
    inner = _spread(rim, count, size, spacing, np.random.default_rng(seed))
    points = np.concatenate([rim, inner])
    triangles = Delaunay(points).simplices

    around = np.column_stack([np.arange(len(rim)), np.roll(np.arange(len(rim)), -1)])
    sides = np.split(around, np.cumsum([nx, ny, nx]))
    groups = dict(zip(["bottom", "right", "top", "left"], sides, strict=True))
    return np.where(points == size, upper, points + lower), triangles, groups


def _spread(rim, count, size, spacing, random):
    """Scatter points evenly, then let each edge that is too short push its ends apart."""
    margin = np.minimum(0.6 * spacing, size / 2)
    # The R2 sequence covers a square evenly and has no rows or columns.
    side = size.max()
    steps = np.arange(int(3 * count * side**2 / size.prod()) + 100)[:, None]
    square = (random.random(2) + steps * [0.7548776662466927, 0.5698402909980532]) % 1 * side
    inner = square[(square < size).all(axis=1)][:count] / size
    inner = margin + inner * (size - 2 * margin)
    inner += random.uniform(-0.25, 0.25, inner.shape) * spacing
    for sweep in range(48):
        inner = np.clip(inner, margin, size - margin)
        points = np.concatenate([rim, inner])
        if sweep % 6 == 0:
            starts, ends = Delaunay(points).vertex_neighbor_vertices
            starts = np.repeat(np.arange(len(points)), np.diff(starts))
        edges = points[starts] - points[ends]
        lengths = np.linalg.norm(edges, axis=1)
        push = np.maximum(1.15 * spacing / np.maximum(lengths, 1e-9 * spacing) - 1, 0)
        for axis in range(2):
            inner[:, axis] += 0.2 * np.bincount(starts, push * edges[:, axis])[len(rim) :]
    return np.clip(inner, margin, size - margin)


def measure(sheet, selector=None):
    """The area of the sheet, or the length of the selected edges, as DOLFINx sees them."""
    grid = sheet.mesh
    if selector is None:
        owned = np.arange(grid.topology.index_map(2).size_local)
        corners = grid.geometry.x[grid.geometry.dofmaps[0][owned]]
        sizes = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    else:
        ends = edge_ends(sheet, selector)
        sizes = ends[:, 1] - ends[:, 0]
    return grid.comm.allreduce(np.linalg.norm(sizes, axis=1).sum())


def edge_ends(sheet, selector):
    """The two ends of each selected facet on this rank, as (facets, 2, 3)."""
    nodes = entities_to_geometry(sheet.mesh, 1, sheet.edges(selector))
    return sheet.mesh.geometry.x[nodes.reshape(-1, 2)]


def cell_count(sheet):
    """The number of cells on all ranks."""
    return sheet.mesh.topology.index_map(2).size_global


def assert_ghosted(sheet, perimeter):
    """The edges of owned cells that have no second cell must be just the boundary."""
    topology = sheet.mesh.topology
    facets = topology.connectivity(2, 1).array[: 3 * topology.index_map(2).size_local]
    lonely = facets[np.diff(topology.connectivity(1, 2).offsets)[facets] == 1]
    ends = sheet.mesh.geometry.x[entities_to_geometry(sheet.mesh, 1, lonely).reshape(-1, 2)]
    length = sheet.mesh.comm.allreduce(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum())
    assert np.isclose(length, perimeter, rtol=1e-6)
    assert (lonely < topology.index_map(1).size_local).all()
