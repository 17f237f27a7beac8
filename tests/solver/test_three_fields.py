"""The condensed Algorithm 1, iterate by iterate, against the three-field equations themselves.

The reference keeps y, μ and γ as unknowns in DOLFINx's nodal basis. It uses SciPy for the
exponential and for Newton's method, and nothing of the package.
"""

from mpi4py import MPI

import numpy as np
import pytest
import scipy.sparse
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from dolfinx.mesh import locate_entities_boundary, meshtags
from plates import PAPER, STRONG, WEAK, defect, square
from scipy.linalg import expm
from scipy.sparse.linalg import splu

from dolfinx_isometry import solve

SYMMETRIC = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]], dtype=float)


def exponential(points, tangents):
    product = tangents @ points.transpose(0, 2, 1)
    spin = points.transpose(0, 2, 1) @ tangents
    return expm(product - product.transpose(0, 2, 1)) @ points @ expm(-spin)


def blocks(values):
    return scipy.sparse.block_diag([scipy.sparse.coo_array(block) for block in values])


def matrix(form):
    assembled = assemble_matrix(fem.form(form))
    assembled.assemble()
    return scipy.sparse.csr_array(assembled.getValuesCSR()[::-1], shape=assembled.size)


def operators(grid, force):
    """a_h, the load, the integral of ∇y over each cell, and the cells' areas."""
    space = fem.functionspace(grid, ("DG", 2, (3,)))
    y, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    v = ufl.TestFunction(fem.functionspace(grid, ("DG", 0, (3, 2))))
    walls = locate_entities_boundary(grid, 1, lambda x: x[:2].min(axis=0) < 1e-12)
    wall = ufl.ds(7, subdomain_data=meshtags(grid, 1, np.sort(walls), 7))
    n, h = ufl.FacetNormal(grid), ufl.CellDiameter(grid)

    def hessian(field):
        return ufl.grad(ufl.grad(field))

    def inside(field):
        return ufl.jump(field), ufl.jump(ufl.grad(field)), ufl.dot(ufl.avg(hessian(field)), n("-"))

    def outside(field):
        return field, ufl.grad(field) * n, -ufl.dot(hessian(field), n) * n

    form = ufl.inner(hessian(y), hessian(w)) * ufl.dx
    for traces, size, edges in ((inside, ufl.avg(h), ufl.dS), (outside, h, wall)):
        (y0, y1, y2), (w0, w1, w2) = traces(y), traces(w)
        penalties = PAPER[0] * ufl.inner(y0, w0) / size**3 + PAPER[1] * ufl.inner(y1, w1) / size
        form += (penalties + ufl.inner(y1, w2) + ufl.inner(y2, w1)) * edges
    stiffness, slopes = matrix(form), matrix(ufl.inner(ufl.grad(y), v) * ufl.dx)
    load = force * fem.assemble_vector(fem.form(w[2] * ufl.dx)).array
    flat = fem.Function(space)
    flat.interpolate(lambda x: x)
    return stiffness, load, slopes, (slopes @ flat.x.array)[::6], flat.x.array.copy()


def iterates(grid, force, tau):
    """y, μ, γ and the energy after each proximal step."""
    stiffness, load, slopes, areas, flat = operators(grid, force)
    count, weights = len(areas), areas[:, None, None]
    points = np.tile(np.eye(3, 2), (count, 1, 1))
    unknowns = np.zeros(27 * count)
    u, mu, gamma = np.split(unknowns, [18 * count, 24 * count])
    mu = mu.reshape(-1, 3, 2)
    while True:
        normals = blocks(2 * (points[:, None] @ SYMMETRIC).reshape(-1, 3, 6).transpose(0, 2, 1))
        for _ in range(12):
            reached = (weights * exponential(points, tau * mu)).ravel()
            residual = np.concatenate(
                [
                    stiffness @ u + slopes.T @ (mu.ravel() + normals @ gamma) - load,
                    slopes @ (flat + u) - reached,
                    normals.T @ mu.ravel(),
                ]
            )
            if np.abs(residual).max() < 1e-11:
                break
            # A complex step gives the exponential's derivative to rounding.
            columns = [
                (weights * exponential(points, tau * (mu + 1e-30j * unit))).imag / 1e-30
                for unit in np.eye(6).reshape(6, 3, 2)
            ]
            rates = blocks(np.stack(columns, axis=-1).reshape(-1, 6, 6))
            rows = [[stiffness, slopes.T, slopes.T @ normals], [slopes, -rates, None]]
            jacobian = scipy.sparse.bmat([*rows, [None, normals.T, None]], format="csc")
            unknowns -= splu(jacobian).solve(residual)
        else:
            raise AssertionError("the reference did not converge")
        points = exponential(points, tau * mu)
        tensors = np.tensordot(gamma.reshape(-1, 3), SYMMETRIC, 1)
        yield u.copy(), mu.ravel().copy(), tensors.ravel(), u @ (stiffness @ u / 2 - load)


@pytest.mark.parametrize(("force", "tau"), [(WEAK, 2.0), (STRONG, 0.05)])
def test_every_iterate_solves_the_three_field_equations(force, tau):
    plate = square(3, force, MPI.COMM_SELF)
    reference = iterates(plate.sheet.mesh, force, tau)
    for count in range(1, 6):
        *fields, energy = next(reference)
        options = {"method": "proximal-galerkin", "step": tau, "max_iterations": count}
        # By default each step is solved less exactly than this comparison could tell.
        usual = solve(plate, **options)
        assert usual.energy == pytest.approx(energy, rel=1e-5)
        solution = solve(plate, **options, petsc_options={"snes_rtol": 1e-9})
        assert solution.iterations == count
        assert solution.energy == pytest.approx(energy, rel=1e-8)
        assert defect(solution) < 1e-12
        for name, expected in zip(("displacement", "mu", "gamma"), fields, strict=True):
            error = np.linalg.norm(getattr(solution, name).x.array - expected)
            assert error < 1e-7 * np.linalg.norm(expected), f"{name} in iteration {count}"
