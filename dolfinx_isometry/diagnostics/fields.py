"""The cellwise fields of the results, and the summary's measures of them."""

from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_isometry.diagnostics.gauges import Reading, determinants
from dolfinx_isometry.fem import taylor
from dolfinx_isometry.kinematics.base import METRIC
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.methods.base import Method
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.section import law, symmetric


def cell_fields(body: Body, method: Method, point: Point, reading: Reading) -> dict[str, Array]:
    problem, section, form = method.problem, body.section, reading.second_form
    excess = form
    if section.curvature is not None:
        excess = form - problem.parameters.t * section.at_barycentres(section.curvature)
    moments = np.array(law(*_components(excess), section.poisson_ratio))
    fields = {
        **point.arrays(),
        "defect": method.energy.defects(point),
        "hessian": reading.hessian,
        "second_fundamental_form": form,
        "principal_curvatures": principal_values(form),
        "bending_moment": symmetric(*(section.reference * section.stiffness * moments)),
    }
    for term in problem.terms:
        fields |= term.fields(point, problem.parameters)
    if section.thickness is not None:
        fields["thickness"] = np.full(body.cells.count, section.thickness)
    if body.extensible:
        return fields | _stresses(fields)
    # Nearly flat cells have a share that means nothing, so it fades there.
    floor = 1e-4 * reading.squared / body.cells.area or np.inf
    share = 2 * np.abs(determinants(form)) / np.maximum((form**2).sum(axis=(1, 2)), floor)
    return fields | {"gauss_share": share} | _multipliers(method, point)


def stretching_measures(body: Body, fields: dict[str, Array]) -> dict[str, Any]:
    if not body.extensible:
        return dict.fromkeys(("membrane_energy", "max_strain", "max_stress"))
    comm, strain = body.cells.comm, fields["strain"]
    densities = np.einsum("nab,nab->n", strain, fields["membrane_force"]) / 2
    return {
        "membrane_energy": total(comm, body.cells.areas * densities),
        "max_strain": largest(comm, np.abs(principal_values(strain))),
        "max_stress": largest(comm, fields["von_mises"]),
    }


def principal_values(tensors: Array) -> Array:
    """Of symmetric 2×2 tensors, the greater first."""
    xx, yy, xy = _components(tensors)
    return ((xx + yy) / 2)[:, None] + np.hypot((xx - yy) / 2, xy)[:, None] * [1, -1]


def _components(tensors: Array) -> tuple[Array, Array, Array]:
    return tensors[:, 0, 0], tensors[:, 1, 1], tensors[:, 0, 1]


def _stresses(fields: dict[str, Array]) -> dict[str, Array]:
    """The greater of the two faces' von Mises stresses."""
    thickness = fields["thickness"][:, None, None]
    mean, bending = (
        fields["membrane_force"] / thickness,
        6 * fields["bending_moment"] / thickness**2,
    )
    faces = [_components(mean + side * bending) for side in (-1, 1)]
    squares = [xx * xx - xx * yy + yy * yy + 3 * xy * xy for xx, yy, xy in faces]
    return {"von_mises": np.sqrt(np.maximum(*squares))}


def _multipliers(method: Method, point: Point) -> dict[str, Array]:
    """μ and γ, from the derivatives by the coefficients and by the rotation vectors."""
    frames, gradient, areas = point.frames, point.gradient, method.cells.areas[:, None]
    if method.multiplier_frames is not None:
        frames = method.multiplier_frames
        earlier = replace(point, frames=frames)
        gradient = method.energy.kinematics.pull_back(earlier, point.forces)
    omega = -gradient[:, :3] / (areas * METRIC)
    mu = frames @ np.cross(omega[:, None], np.eye(2, 3)).transpose(0, 2, 1)
    stress = (point.forces[:, taylor.GRADIENT] @ frames)[:, :, :2]
    return {"mu": mu, "gamma": -(stress + stress.transpose(0, 2, 1)) / (4 * areas[:, None])}
