"""Curvatures, moments and the discrete Hessian, against an exact cylinder."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from plates import PAPER, cantilever, square, strip
from sheets import unstructured

from dolfinx_isometry import EdgeLoad, Material, solve

CURVATURE, STIFFNESS, RATIO = 0.8, 5.0, 0.3


def errors(sheet):
    """The root mean square errors of four fields, relative to the cylinder's curvature."""
    plate = cantilever(
        sheet,
        force=(0, 0, 0),
        material=Material(STIFFNESS, poisson_ratio=RATIO),
        edge_loads=[EdgeLoad("right", moment=STIFFNESS * CURVATURE)],
    )
    solution, comm = solve(plate, penalty=PAPER), sheet.mesh.comm
    assert solution.converged
    angle, along = CURVATURE * ufl.SpatialCoordinate(sheet.mesh)[0], np.diag([1.0, 0.0])
    normal = ufl.as_vector([-ufl.sin(angle), 0, ufl.cos(angle)])
    difference = solution.hessian / CURVATURE - ufl.outer(normal, ufl.as_matrix(along.tolist()))
    squares = [fem.assemble_scalar(fem.form(ufl.inner(difference, difference) * ufl.dx(degree=4)))]
    count = sheet.mesh.topology.index_map(2).size_local
    for name, exact, scale in (
        ("second_fundamental_form", along.ravel(), CURVATURE),
        ("principal_curvatures", [1, 0], CURVATURE),
        ("bending_moment", [1, 0, 0, RATIO], STIFFNESS * CURVATURE),
    ):
        values = solution.field(name).x.array.reshape(-1, len(exact))[:count] / scale
        squares.append(2 * ((values - exact) ** 2).sum() / solution.cells)
    return np.sqrt(comm.allreduce(np.array(squares)) / 2)


@pytest.mark.parametrize(
    "sheet",
    [
        pytest.param(lambda n: strip((2 * n, n), 2), id="crossed", marks=pytest.mark.mpi),
        pytest.param(lambda n: unstructured((0, 0), (2, 1), 8 * n * n), id="unstructured"),
    ],
)
def test_the_fields_converge_to_a_cylinders(sheet):
    coarse, medium, fine = (errors(sheet(n)) for n in (2, 4, 8))
    assert (medium < 0.65 * coarse).all(), (coarse, medium)
    assert (fine < 0.65 * medium).all(), (medium, fine)
    assert (fine < 0.03).all(), fine


@pytest.mark.mpi
def test_the_discrete_hessian_integrates_by_parts():
    """With the lifting, ∫H_h is the integral of ∇u⊗n over the boundary, however large the kinks."""
    sheet = strip()
    solution = solve(cantilever(sheet, force=(0, 0.2, 0.5)), penalty=(20, 20))
    n, x = ufl.FacetNormal(sheet.mesh), ufl.SpatialCoordinate(sheet.mesh)
    free = ufl.conditional(x[0] > 1e-9, 1, 0)
    inside, around = (
        sheet.mesh.comm.allreduce(fem.assemble_scalar(fem.form(form)))
        for form in (
            solution.hessian[2, 0, 0] * ufl.dx,
            free * solution.displacement[2].dx(0) * n[0] * ufl.ds,
        )
    )
    assert inside > 0.5
    assert inside == pytest.approx(around, rel=1e-10)


def test_the_gauss_share_tells_a_cylinder_from_a_doubly_curved_sheet():
    assert solve(cantilever(), penalty=PAPER).gauss_share < 0.012
    assert solve(square(6, 0.025), penalty=PAPER).gauss_share > 0.2
