"""Solutions on sheets in space that come from formulas, for tests of files and pictures."""

from dataclasses import replace

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import mesh
from rolled import rolled
from scipy.spatial import ConvexHull

from dolfinx_isometry import Sheet, rectangle
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.sheet.geometry.triangles import owned_cells
from dolfinx_isometry.sheet.meshes.surface import orientations


def ball(count=150):
    """Points on the unit sphere, and triangles that face outwards."""
    k = np.arange(count) + 0.5
    z, angle = 1 - 2 * k / count, k * np.pi * (3 - 5**0.5)
    points = np.c_[np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z]
    cells = ConvexHull(points).simplices
    return points, np.where(np.linalg.det(points[cells])[:, None] > 0, cells, cells[:, ::-1])


def fins(degrees, n=5):
    """Unit squares that share the y axis as a side, at these angles from +x towards +z."""
    s, y = (a.ravel() for a in np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2, indexing="ij"))
    first = np.arange(n * (n + 1)).reshape(n, -1)[:, :-1].reshape(-1, 1)
    cells = np.concatenate([first + [0, n + 1, n + 2], first + [0, n + 2, 1]])
    turns = np.radians(degrees)
    points = np.concatenate([np.c_[s * np.cos(a), y, s * np.sin(a)] for a in turns])
    cells = [cells[:, :: -1 if k else 1] + k * len(s) for k in range(len(turns))]
    points, numbers = np.unique(points.round(12) + 0.0, axis=0, return_inverse=True)
    return points, numbers[np.concatenate(cells)]


def shell(points, cells, deformation=lambda p: p, rest=lambda p: p, comm=MPI.COMM_WORLD, **fields):
    """A cubic solution on these triangles. `rest` curves them, and leaves their corners."""
    cells = cells.astype(np.int64)
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(3,))
    share = slice(None if comm.rank == 0 else 0)
    ghosts = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 3)
    grid = mesh.create_mesh(comm, cells[share], element, points[share], ghosts, 3)
    sheet = Sheet(grid)
    corners = owned_cells(sheet.mesh)[1]
    nodes = rest(
        lagrange.vtk_nodes(3)
        @ np.where(orientations(sheet)[:, None, None] > 0, corners, corners[:, ::-1])
    )
    stored = {"rest_nodes": nodes, "displacement_nodes": deformation(nodes) - nodes}
    stored["defect"] = np.zeros(len(nodes))
    for name, function in fields.items():
        stored |= {f"{name}_nodes": function(nodes), name: function(nodes).mean(axis=1)}
    flat = rolled(rectangle((0, 0), (1, 1), cells=(2, 2), comm=comm), 0)
    return replace(flat, sheet=sheet, _cells=stored, extensible=True)


def onto_ball(p):
    return p / np.linalg.norm(p, axis=-1, keepdims=True)
