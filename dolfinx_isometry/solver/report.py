"""Turns the state of a solve into a `Solution`."""

from typing import Any

import numpy as np

from dolfinx_isometry.discretisation import measures
from dolfinx_isometry.discretisation.curvature import Curvature
from dolfinx_isometry.discretisation.probes import Probes
from dolfinx_isometry.discretisation.tangent import pull_back
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.solution import Solution
from dolfinx_isometry.solver import trust
from dolfinx_isometry.solver.gauges import Gauges
from dolfinx_isometry.solver.landscape import Point
from dolfinx_isometry.solver.loop import Loop

NOT_AN_ISOMETRY = 1e-2
DEEP_PENETRATION = 5e-3  # As a part of the sheet's size.


def report(
    loop: Loop,
    gauges: Gauges,
    probes: Probes,
    stable: bool | None,
    failure: str | None = None,
) -> Solution:
    """The course's current state as a solution, which adds one entry to its steps."""
    course, problem, comm = loop.course, loop.problem, loop.cells.comm
    point = course.current
    assert isinstance(point, Point)
    curvature, stretch = gauges.read(point)
    fields = _fields(loop, point, curvature)
    moved = probes.displacements(point.coefficients)
    min_gap, penetration = measures.clearances(problem, point)
    step: dict[str, Any] = {
        "t": course.t,
        "converged": failure is None,
        "energy": problem.stiffness * point.energy,
        "defect": largest(comm, fields["defect"]),
        "bounds": measures.bounds(problem, point),
        "probes": (probes.flat + moved).tolist(),
        "reactions": measures.reactions(problem, point, point.gradient),
        "stable": stable,
        "gauss_share": curvature.gauss_share,
        "penalty": list(course.penalty[:2]),
    }
    if failure:
        warnings = [f"This is not an equilibrium: {failure}."]
    else:
        warnings = trust.accuracy_warnings(problem, point, curvature, stretch, course)
        warnings += _state_warnings(loop, stable, step["defect"], penetration)
    warnings += _unused_options(loop)
    course.steps.append({**step, "probe_displacements": moved.tolist(), "warnings": warnings})
    return Solution(
        loop.cells.sheet,
        fields,
        **step,
        reason=failure or _reason(loop),
        iterations=len(course.history),
        newton_steps=loop.method.newton_steps,
        factorisations=loop.method.hessian.factorisations,
        seconds=loop.clock.read(),
        cells=loop.cells.global_count,
        ranks=comm.size,
        method=loop.options.method,
        in_plane_penalty=course.penalty[2],
        min_gap=min_gap,
        penetration=penetration,
        warnings=warnings or _earlier_doubts(course.steps),
        steps=list(course.steps),
        history=list(course.history),
    )


def _fields(loop: Loop, point: Point, curvature: Curvature) -> dict[str, Array]:
    problem, frames, gradient = loop.problem, point.frames, point.gradient
    if loop.method.multiplier_frames is not None:
        frames = loop.method.multiplier_frames
        gradient = pull_back(frames, point.forces)
    form = curvature.second_form
    excess, ratio = form - problem.preferred_curvature(), problem.plate.material.poisson_ratio
    trace = (excess[:, 0, 0] + excess[:, 1, 1])[:, None, None]
    norms = (form**2).sum(axis=(1, 2))
    # Nearly flat cells have a share that means nothing, so it fades there.
    floor = 1e-4 * curvature.squared / loop.cells.area or np.inf
    fields = {
        **point.arrays(),
        **measures.multipliers(problem, frames, point.forces, gradient),
        "hessian": curvature.hessian,
        "defect": taylor.defects(point.coefficients),
        "gauss_share": 2 * np.abs(np.linalg.det(form)) / np.maximum(norms, floor),
        "second_fundamental_form": form,
        "principal_curvatures": np.linalg.eigvalsh(form)[:, ::-1],
        "bending_moment": problem.stiffness * ((1 - ratio) * excess + ratio * trace * np.eye(2)),
    }
    del fields["pressures"]
    if problem.contacts:
        fields["contact_pressure"] = problem.stiffness * np.maximum(point.pressures, 0).sum(axis=1)
    return fields


def _reason(loop: Loop) -> str:
    tolerance = loop.options.threshold()
    if loop.options.stop == "energy":
        return f"converged: |dE|/tau fell below {tolerance:g}"
    if loop.at_rounding:
        return f"converged as far as rounding allows, to {loop.course.history[-1].residual:.1e}"
    return f"converged: the residual fell below {tolerance:g}"


def _state_warnings(
    loop: Loop, stable: bool | None, defect: float, penetration: float | None
) -> list[str]:
    found = []
    if stable is False:
        advice = "Add a small force" if loop.method.leaves_saddles else "Use proximal-newton"
        found.append(f"The state is unstable: a saddle, not a minimum. {advice} to leave it.")
    if defect > NOT_AN_ISOMETRY:
        found.append(
            f"The defect is {defect:.2g}, so this is far from an isometry. Use a smaller step or a "
            "proximal method."
        )
    if penetration and penetration > DEEP_PENETRATION * loop.cells.length:
        found.append(
            f"The sheet enters an obstacle by {penetration:.2g} between the barycentres, where "
            "contact is not imposed. Refine the mesh where it touches."
        )
    return found


def _unused_options(loop: Loop) -> list[str]:
    used = loop.method.hessian.used_options
    unused = sorted(set(loop.options.petsc_options) - used)
    if not unused or not loop.course.history:
        return []
    return [f"PETSc did not use the options {', '.join(unused)}. Check their spelling."]


def _earlier_doubts(steps: list[dict[str, Any]]) -> list[str]:
    doubtful = [step for step in steps if step["warnings"]]
    if not doubtful:
        return []
    return [
        f"{len(doubtful)} earlier load step(s) have warnings, under `steps`. "
        f"At t = {doubtful[-1]['t']:.4g}: {doubtful[-1]['warnings'][0]}"
    ]
