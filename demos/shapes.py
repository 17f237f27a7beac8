"""Meshes for the demos that are not rectangles, made with DOLFINx alone, and measures of shape."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from common import ROOT
from dolfinx import mesh
from scipy.spatial import Delaunay

from dolfinx_isometry import Sheet

# The centre, and the six corners that a disc has on its rim whatever its size.
DISC_PROBES = [(0, 0), *((np.cos(a), np.sin(a)) for a in np.arange(6) * np.pi / 3)]


def disc(rings):
    """The unit disc, with 6k points on the k-th of its rings."""
    circles = [
        k / rings * np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) for k in range(1, rings + 1)
    ]
    points = np.concatenate([[0], *circles]).view(float).reshape(-1, 2)
    return _sheet(points, Delaunay(points).simplices)


def quarter_disc(rings):
    """The unit disc's first quadrant, with 2k + 1 points on the k-th of its rings."""
    arcs = [k / rings * 1j ** np.linspace(0, 1, 2 * k + 1) for k in range(rings + 1)]
    points = np.concatenate(arcs).view(float).reshape(-1, 2).round(14)
    return _sheet(points, Delaunay(points).simplices)


def depth(solution):
    """How far a disc's centre is from the plane of its rim, from `DISC_PROBES`."""
    centre, *rim = np.array(solution.probes)
    return np.linalg.norm(np.mean(rim, axis=0) - centre)


def median(solution, field):
    """The median over the cells of each of a field's entries. Collective."""
    domain, function = solution.sheet.mesh, solution.field(field)
    values = function.x.array.reshape(-1, function.function_space.value_size)
    owned = values[: domain.topology.index_map(2).size_local]
    return np.median(np.vstack(domain.comm.allgather(owned)), axis=0)


def sector(radii, angles):
    """Part of an annulus, with points at these radii and angles. A full turn leaves a slit."""
    points, triangles = _grid(radii, angles)
    r, angle = points.T
    return _sheet(np.column_stack([r * np.cos(angle), r * np.sin(angle)]), triangles, seams="keep")


def cut_out(xs, ys, keep):
    """The boxes between these grid lines, where `keep(x, y)` is true."""
    points, triangles = _grid(xs, ys)
    return _sheet(points, triangles[keep(*points[triangles].mean(axis=1).T)])


def _grid(xs, ys):
    """Points and triangles, two to a box, with diagonals that alternate."""
    points = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1)
    n = np.arange(len(xs) * len(ys)).reshape(len(xs), len(ys))
    boxes = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], axis=-1)
    odd = np.indices(boxes.shape[:2]).sum(axis=0) % 2 == 1
    boxes[odd] = np.roll(boxes[odd], 1, axis=-1)
    return points.reshape(-1, 2), boxes[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _sheet(points, triangles, **options):
    """DOLFINx shares out the cells that rank 0 gives it."""
    used, numbers = np.unique(triangles.ravel(), return_inverse=True)
    mine = slice(None if ROOT else 0)
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    cells = numbers.reshape(-1, 3).astype(np.int64)[mine]
    return Sheet(mesh.create_mesh(MPI.COMM_WORLD, cells, domain, points[used][mine]), **options)
