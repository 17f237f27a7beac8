"""Turns the state of a solve into a `Solution`."""

from dataclasses import dataclass
from typing import Any

from dolfinx_isometry.diagnostics import warnings
from dolfinx_isometry.diagnostics.estimate import Estimate
from dolfinx_isometry.diagnostics.fields import cell_fields, stretching_measures
from dolfinx_isometry.diagnostics.gauges import Reading
from dolfinx_isometry.diagnostics.isometry_warnings import isometry_warnings
from dolfinx_isometry.diagnostics.reactions import reactions
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.sheet.exchange import extent
from dolfinx_isometry.solution import Solution
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.loop import Loop
from dolfinx_isometry.terms.body import Body


@dataclass
class Ending:
    """How a load step ended.

    Attributes:
        failure: Why the state is no equilibrium.
        shortfall: Why an equilibrium is not as accurate as was asked.
        comparison: What a sheet of the real thickness showed, if one was solved.
    """

    stable: bool | None = None
    failure: str | None = None
    shortfall: str | None = None
    comparison: list[str] | None = None


def report(
    body: Body,
    loop: Loop,
    probes: Points,
    reading: Reading,
    estimate: Estimate | None,
    ending: Ending,
) -> Solution:
    """The path's current state as a solution, which adds one entry to its steps."""
    path, problem, cells, point = loop.path, loop.problem, loop.cells, loop.path.current
    assert isinstance(point, Point)
    fields = cell_fields(body, loop.method, point, reading)
    if estimate:
        fields["error"] = estimate.errors
    moved = probes.displacements(point.coefficients)
    measures: dict[str, Any] = {"min_gap": None, "penetration": None, "obstacle_forces": []}
    for term in problem.terms:
        measures |= term.measures(point)
    angle, place = warnings.sharpest_fold(body, point)
    if angle > warnings.FOLDED and not ending.failure:
        ending.stable = False
        ending.failure = (
            f"the sheet is folded on the scale of its cells, by {angle:.0f} degrees at {place}. "
            "Refine the mesh, use more load steps, or put a crease there"
        )
    corners = taylor.basis(cells.corners - cells.centres[:, None]) @ point.coefficients
    step: dict[str, Any] = {
        "t": path.t,
        "converged": not (ending.failure or ending.shortfall),
        "energy": problem.stiffness * point.energy,
        "defect": largest(cells.comm, fields["defect"]),
        "bounds": extent(cells.comm, cells.in_space(cells.corners) + corners).tolist(),
        "probes": (cells.in_space(probes.points) + moved).tolist(),
        "reactions": reactions(body, problem, point),
        "stable": ending.stable,
        "gauss_share": reading.gauss_share,
        "penalty": None if body.extensible else [path.penalty.eta0, path.penalty.eta1],
        **stretching_measures(body, fields),
        "error_estimate": estimate and estimate.total,
        "obstacle_forces": measures.pop("obstacle_forces"),
        "cells": cells.global_count,
    }
    if ending.failure:
        doubts = [f"This is not an equilibrium: {ending.failure}."]
    else:
        doubts = _doubts(body, loop, reading, step, fields, ending)
        if angle > warnings.SHARP:
            doubts.append(f"Cells meet at {angle:.0f} degrees at {place}. Refine the mesh there.")
        doubts += warnings.state_warnings(loop, step, measures["penetration"])
    doubts += warnings.unused_options(loop)
    path.steps.append({**step, "probe_displacements": moved.tolist(), "warnings": doubts})
    return Solution(
        cells.sheet,
        fields,
        **step,
        **measures,
        reason=ending.failure or ending.shortfall or _reason(loop),
        iterations=len(path.history),
        newton_steps=loop.method.newton_steps,
        factorisations=loop.method.hessian.factorisations,
        seconds=loop.clock.read(),
        ranks=cells.comm.size,
        method=loop.options.method,
        in_plane_penalty=None if body.extensible else path.penalty.in_plane,
        warnings=doubts or warnings.earlier_doubts(path.steps),
        steps=list(path.steps),
        history=list(path.history),
        extensible=body.extensible,
        refinements=list(path.refinements),
        _marks=[mark for term in problem.terms for mark in term.marks(point)],
    )


def _doubts(
    body: Body,
    loop: Loop,
    reading: Reading,
    step: dict[str, Any],
    fields: dict[str, Array],
    ending: Ending,
) -> list[str]:
    problem, path = loop.problem, loop.path
    found = [f"The accuracy was not met: {ending.shortfall}."] if ending.shortfall else []
    if body.extensible:
        own = warnings.stretching_warnings(body, loop, step, fields)
    else:
        compared = ending.comparison is not None
        own, fatal = isometry_warnings(problem, path.current, reading, path.stages, compared)
        found += ending.comparison or []
        if fatal:
            return found + own
    found += [sentence for term in problem.terms for sentence in term.warnings] + path.notes + own
    estimate = None if ending.shortfall else step["error_estimate"]
    return found + warnings.error_warnings(body, estimate, loop.options.accuracy)


def _reason(loop: Loop) -> str:
    tolerance = loop.options.threshold()
    if loop.options.stop == "energy":
        return f"converged: |dE|/tau fell below {tolerance:g}"
    if loop.at_rounding:
        return f"converged as far as rounding allows, to {loop.path.history[-1].residual:.1e}"
    return f"converged: the residual fell below {tolerance:g}"
