"""Algorithm 1 as the paper prints it: one three-field form, Newton's method, and an LU factor.

This is the yardstick for speed and memory. It solves the paper's square and prints JSON.
"""

import argparse
import json
import resource
import time

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from ufl import avg, dot, grad, inner, jump
from ufl.core.expr import Expr

from dolfinx_isometry.kinematics.stiefel import exponential, project

PENALTY, TOLERANCE = 100, 1e-4
NEWTON = {
    "snes_linesearch_type": "none",
    "snes_rtol": 1e-8,
    "snes_atol": 1e-9,
    "snes_stol": 1e-8,
    "snes_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
}


def plate_energy(u: Expr, force: fem.Constant, square: mesh.Mesh) -> ufl.Form:
    held = mesh.locate_entities_boundary(square, 1, lambda x: np.minimum(x[0], x[1]) < 1e-9)
    clamps = ufl.ds(1, domain=square, subdomain_data=mesh.meshtags(square, 1, held, 1))
    n, h, hessian = ufl.FacetNormal(square), ufl.CellDiameter(square), grad(grad(u))

    def on_edges(gap: Expr, kink: Expr, moment: Expr, size: Expr) -> Expr:
        penalties = inner(gap, gap) / size**3 + inner(kink, kink) / size
        return PENALTY / 2 * penalties - inner(kink, moment)

    return (
        (inner(hessian, hessian) / 2 - inner(force, u)) * ufl.dx
        + on_edges(jump(u), jump(grad(u)), dot(avg(hessian), n("+")), avg(h)) * ufl.dS
        + on_edges(u, grad(u) * n, dot(hessian, n) * n, h) * clamps
    )


def algorithm_1(side: int, load: float, step: float) -> dict[str, float]:
    comm = MPI.COMM_WORLD
    square = mesh.create_rectangle(
        comm,
        [[0, 0], [4, 4]],
        [side, side],
        diagonal=mesh.DiagonalType.crossed,
        ghost_mode=mesh.GhostMode.shared_facet,
    )
    quadratic = basix.ufl.element("DG", "triangle", 2, shape=(3,))
    matrices = basix.ufl.element("DG", "triangle", 0, shape=(3, 2))
    symmetric = basix.ufl.element("DG", "triangle", 0, shape=(3,))
    space = fem.functionspace(square, basix.ufl.mixed_element([quadratic, matrices, symmetric]))
    unknowns = fem.Function(space)
    latent, updated = (fem.Function(fem.functionspace(square, matrices)) for _ in range(2))
    latent.x.array.reshape(-1, 3, 2)[:] = np.eye(3, 2)
    tau = fem.Constant(square, step)

    u, mu, gamma = ufl.split(unknowns)
    w, v, zeta = ufl.TestFunctions(space)
    energy = plate_energy(u, fem.Constant(square, np.array([0, 0, load], dtype=float)), square)
    gamma, zeta = (ufl.as_matrix([[s[0], s[1]], [s[1], s[2]]]) for s in (gamma, zeta))
    slope = grad(u) + ufl.as_matrix([[1, 0], [0, 1], [0, 0]])
    at_barycentres = (
        inner(mu + 2 * latent * gamma, grad(w))
        + inner(exponential(latent, tau * mu) - slope, v)
        + inner(2 * latent * zeta, mu)
    )
    equations = ufl.derivative(energy, unknowns, ufl.TestFunction(space))
    equations += at_barycentres * ufl.dx(degree=1)
    newton = NonlinearProblem(equations, unknowns, petsc_options_prefix="a1_", petsc_options=NEWTON)
    compiled_energy = fem.form(energy)
    points = latent.function_space.element.interpolation_points
    next_latent = fem.Expression(exponential(latent, tau * project(latent, mu)), points)

    started = time.perf_counter()
    iterations, newton_steps, value, change = 0, 0, 0.0, np.inf
    while change / step >= TOLERANCE:
        newton.solve()
        updated.interpolate(next_latent)
        latent.x.array[:] = updated.x.array
        before, value = value, comm.allreduce(fem.assemble_scalar(compiled_energy))
        change = abs(value - before)
        iterations += 1
        newton_steps += newton.solver.getIterationNumber()
    return {
        "seconds": time.perf_counter() - started,
        "energy": value,
        "iterations": iterations,
        "newton_steps": newton_steps,
        "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("side", type=int, help="crossed squares along each side")
    parser.add_argument("load", type=float)
    parser.add_argument("step", type=float, help="tau")
    result = algorithm_1(**vars(parser.parse_args()))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
