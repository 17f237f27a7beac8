"""Solutions made from an exact cylinder and not by a solve, for tests of files and pictures."""

from dataclasses import replace

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.results.nodes import corner_order
from dolfinx_isometry.solution import Iteration, Solution


def cylinder(flat, curvature, angle=0.0):
    """Where flat points (..., 2) go when the sheet curls towards +z along the direction `angle`."""
    along = np.array([np.cos(angle), np.sin(angle), 0.0])
    s = (flat[..., :2] @ along[:2])[..., None]
    points = np.concatenate([flat[..., :2], np.zeros_like(s)], axis=-1)
    if curvature == 0:
        return points
    turn = curvature * s
    rise = (1 - np.cos(turn)) / curvature
    return points + (np.sin(turn) / curvature - s) * along + rise * [0, 0, 1]


def corners(sheet):
    """The owned cells' flat corners, (cells, 3, 2)."""
    owned = sheet.mesh.topology.index_map(2).size_local
    return sheet.mesh.geometry.x[:, :2][sheet.mesh.geometry.dofmaps[0][:owned]]


def nodal(sheet, deformation, degree=3, rest=lambda flat: flat, **fields):
    """A solution of order 2 or 3 that interpolates functions of the points at rest (..., 3).

    `rest` bends the straight cells. The Taylor coefficients are those of the flat sheet.
    """
    ordered = np.take_along_axis(corners(sheet), corner_order(sheet)[..., None], axis=1)
    nodes = rest(np.pad(lagrange.vtk_nodes(degree) @ ordered, [(0, 0), (0, 0), (0, 1)]))
    flat = rolled(sheet, 0)
    cells = {**flat._cells, "rest_nodes": nodes, "displacement_nodes": deformation(nodes) - nodes}
    for name, function in fields.items():
        cells |= {f"{name}_nodes": function(nodes), name: function(nodes).mean(axis=1)}
    return replace(flat, _cells=cells)


def rolled(sheet, curvature, angle=0.0, t=1.0):
    """The cylinder's Taylor polynomial in each cell. `defect` holds the barycentre's flat x."""
    centres = corners(sheet).mean(axis=1)
    a = np.array([np.cos(angle), np.sin(angle)])
    along, up = np.append(a, 0), np.array([0, 0, 1])
    turn = curvature * (centres @ a)[:, None]
    first = (np.cos(turn) - 1) * along + np.sin(turn) * up
    second = curvature * (np.cos(turn) * up - np.sin(turn) * along)
    value = cylinder(centres, curvature, angle) - cylinder(centres, 0)
    rows = [value, *(a[i] * first for i in (0, 1))]
    rows += [a[i] * a[j] * second for i, j in ((0, 0), (0, 1), (1, 1))]
    count = len(centres)
    cells = {
        "coefficients": np.stack(rows, axis=1),
        "defect": centres[:, 0],
        "principal_curvatures": np.tile([curvature, 0.0], (count, 1)),
        "second_fundamental_form": np.tile(curvature * np.outer(a, a), (count, 1, 1)),
        "mu": np.tile(np.arange(6.0).reshape(3, 2), (count, 1, 1)),
    }
    history = [
        Iteration(k, t, 1 + 0.5**k, 1e-15 * (1 + k % 3), 10.0**-k, 2.0**k, 100, k, k, 0.1 * k)
        for k in range(1, 9)
    ]
    # Pulling with the force 3 u² through the distance u.
    steps = [
        {
            "t": u,
            "probes": [[0, 0, u]],
            "reactions": [
                {"force": [-3 * u * u, 0, 0], "moment": [0, 0, 0], "displacement": [0, 0, 0]},
                {"force": [3 * u * u, 0, 0], "moment": [0, u, 0], "displacement": [2 * u, 0, 0]},
            ],
        }
        for u in (0.25, 0.5, 0.75, 1.0)
    ]
    comm = sheet.mesh.comm
    return Solution(
        sheet,
        cells,
        converged=True,
        reason="exact",
        t=t,
        energy=0.0,
        defect=0.0,
        iterations=len(history),
        newton_steps=0,
        factorisations=0,
        seconds=0.0,
        cells=comm.allreduce(count),
        ranks=comm.size,
        method="exact",
        penalty=[100.0, 100.0],
        in_plane_penalty=100.0,
        bounds=[],
        probes=[],
        reactions=steps[-1]["reactions"],
        stable=True,
        gauss_share=0.0,
        min_gap=None,
        penetration=None,
        warnings=[],
        steps=steps,
        history=history,
    )
