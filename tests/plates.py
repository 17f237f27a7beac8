"""Small plates that the tests of the numerical core share, and measures made with plain UFL."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

from dolfinx_isometry import Clamp, Material, Observer, Plate, rectangle

PAPER = (100, 100)
WEAK, STRONG = 0.025, 1.0
MODELS = pytest.mark.parametrize("extensible", [False, True], ids=["isometric", "extensible"])


class Snapshots(Observer):
    """Keeps what a restart could go on from, at every iteration."""

    def __init__(self):
        self.taken = []

    def on_iteration(self, row, snapshot):
        self.taken.append(snapshot())


def made_of(extensible, thickness=1e-3, **data):
    """A material of unit stiffness. An isometric one knows its thickness only for its weight."""
    known = extensible or "density" in data
    return Material(thickness=thickness if known else None, extensible=extensible, **data)


def across(x):
    """The line across a strip of width 1."""
    return [[x, 0], [x, 1]]


def square(n, force, comm=MPI.COMM_WORLD):
    """The paper's square, clamped on two adjacent sides."""
    sheet = rectangle((0, 0), (4, 4), cells=(n, n), comm=comm)
    return Plate(sheet, supports=[Clamp(["left", "bottom"])], force=(0, 0, force))


def strip(cells=(8, 2), length=4, comm=MPI.COMM_WORLD):
    """The sheet (0, length) × (0, 1)."""
    return rectangle((0, 0), (length, 1), cells=cells, comm=comm)


def cantilever(sheet=None, **data):
    """A strip clamped on the left, under a vertical force unless told otherwise."""
    data = {"supports": [Clamp("left")], "force": (0, 0, 0.1), **data}
    return Plate(sheet or strip(), **data)


def squeezed(sheet, shift, force=0.0):
    """A strip whose clamped ends each move inwards."""
    ends = [Clamp("left", displacement=(shift, 0, 0)), Clamp("right", displacement=(-shift, 0, 0))]
    return Plate(sheet, supports=ends, force=(0, 0, force))


def at_barycentres(mesh, expression):
    """An expression's values on the owned cells."""
    owned = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    compiled = fem.Expression(expression, np.array([[1 / 3, 1 / 3]]), comm=mesh.comm)
    values = compiled.eval(mesh, owned) if len(owned) else np.zeros(0)
    return values.reshape(-1, *expression.ufl_shape)


def defect(solution):
    """The largest |∇yᵀ∇y − I| at a barycentre, from the DOLFINx function alone."""
    mesh = solution.sheet.mesh
    slopes = at_barycentres(mesh, ufl.grad(solution.deformation))
    norms = np.linalg.norm(slopes.transpose(0, 2, 1) @ slopes - np.eye(2), axis=(1, 2))
    return mesh.comm.allreduce(norms.max(initial=0), op=MPI.MAX)


def distance(first, second):
    """The largest difference between two functions' values, relative to the second's largest."""
    comm = first.function_space.mesh.comm
    error, size = (
        comm.allreduce(np.abs(values).max(initial=0), op=MPI.MAX)
        for values in (first.x.array - second.x.array, second.x.array)
    )
    return error / size
