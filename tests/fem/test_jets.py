"""The shell's blocks from derivatives at points, against UFL's derivatives of the whole forms."""

from petsc4py import PETSc

import numpy as np
import pytest
from dolfinx.fem import petsc
from sheets import disc

from dolfinx_isometry import Material, Plate
from dolfinx_isometry.fem.factor import Factor
from dolfinx_isometry.models.koiter.matrices import Layout
from dolfinx_isometry.models.koiter.retraction import ShellSystem
from dolfinx_isometry.plate.options import Options

pytestmark = pytest.mark.mpi


def bent(order):
    """A model with curved cells, in a random state, and random stresses."""
    plate = Plate(disc(1, 0.5, midpoints=True), material=Material(thickness=0.1, extensible=True))
    model = ShellSystem(plate, plate.sheet, Options(order=order))
    random = np.random.default_rng(model.comm.rank)
    step = 0.01 * random.standard_normal(model.geometry.unknowns.count)
    state = model._retracted(model.restored(), step)
    model.load(state)
    return model, state, random.standard_normal(state.carried.shape)


def assembled(model, stresses, upper):
    layout = Layout(model.geometry, upper)
    matrix = layout.empty()
    for part, blocks in model.elasticity.stiffnesses(None, stresses):
        layout.add(matrix, part, blocks)
    matrix.assemble()
    return layout, matrix


def times(matrix):
    x, y = matrix.createVecs()
    x.array[:] = np.sin(np.arange(*x.getOwnershipRange()))
    matrix.mult(x, y)
    return y.array_r.copy()


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_forces_are_those_of_the_form(order):
    model, state, stresses = bent(order)
    expected = model.elasticity.forces(stresses)
    assert model._forces(state, stresses) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("order", [1, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("upper", [False, True])
def test_the_geometric_stiffness_is_that_of_the_form(order, upper):
    model, _, stresses = bent(order)
    layout, matrix = assembled(model, stresses, upper)
    form = model.named_forms()["geometric_stiffness"]
    expected = times(petsc_matrix(form))
    assert times(matrix) == pytest.approx(expected, abs=1e-9)
    assert layout.group == (3 if order == 3 else 1)
    assert matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["mallocs"] == 0


def petsc_matrix(form):
    matrix = petsc.assemble_matrix(form)
    matrix.assemble()
    return matrix


def test_a_sum_of_upper_triangles_has_all_their_blocks():
    model, _, stresses = bent(3)
    matrix = assembled(model, stresses, upper=True)[1]
    factor = Factor(matrix.duplicate(), "test_", {})
    factor.assign((3.0, matrix), (-1.0, matrix))
    assert times(factor.matrix) == pytest.approx(2 * times(matrix), abs=1e-9)
    factor.destroy()
