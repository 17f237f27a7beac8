"""An edge moment on an isometry. It does work on its cell's rotation and on its curvature."""

from typing import Any

import numpy as np
import ufl
from ufl import cross, dot
from ufl.core.expr import Expr

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.fem.vectors import unit
from dolfinx_isometry.models.isometric.forms import Isometry
from dolfinx_isometry.models.isometric.metric import Metric
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.loads import EdgeLoad
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.base import Integral, Unknowns
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.deformation import columns
from dolfinx_isometry.terms.edge_moment import STEADYING, EdgeMoment


def _spin(sheet: Isometry, s: Symbols) -> Expr:
    """Return the rotation vector since the datum `frames`, in that frame, to second order."""
    turn = s.frames.T * columns(sheet.unit_tangents[:, 0], sheet.unit_tangents[:, 1], sheet.normal)
    return ufl.as_vector([turn[k, j] - turn[j, k] for j, k in ((1, 2), (2, 0), (0, 1))]) / 2


def energy(sheet: Isometry, s: Symbols) -> ufl.Form:
    """Return the negative of the moment's work.

    `torque` is the load on a cell in its own frame. `lever` is its first moment about the
    barycentre, which works on the curvature between there and the edge.
    """
    before, after = _spin(sheet.frozen, s), _spin(sheet, s)
    turned = s.turned + after - cross(before, after) / 2
    out_to_edge = ufl.inner(dot(sheet.normal, sheet.hessian), s.lever)
    return s.at_barycentre(-s.factor * (dot(s.torque, turned) + out_to_edge))


def steadying(sheet: Isometry, s: Symbols) -> ufl.Form:
    """Return a spring's energy that resists the edge's swing, and keeps the matrix definite."""
    swing = _spin(sheet, s) - _spin(sheet.frozen, s)
    return s.at_barycentre(STEADYING / 2 * abs(s.factor) * dot(swing, s.swings * swing))


class CellMoment(EdgeMoment):
    """An edge moment on an isometric sheet, summed over each cell's loaded sides."""

    def __init__(self, body: Body, metric: Metric, load: EdgeLoad, index: int) -> None:
        super().__init__(body, load, index)
        self.metric, owners = metric, self.edges.owners
        data = {name: body.cells.function(values) for name, values in self._cellwise().items()}
        self._data = data = data | {"factor": self.factor}
        own: dict[str, Any] = {"nonlinear_in": Unknowns.ROTATION, "follows": True}
        own["over"] = {"dx": np.unique(owners)}
        self.integrals = [
            Integral(energy, data, **own),
            Integral(steadying, data, approximation=steadying, **own),
        ]

    def _cellwise(self) -> dict[str, Array]:
        cells, owners, found = self.body.cells, self.edges.owners, {}
        sums, outward = self.moments.sum(axis=1), self.edges.normals @ cells.plane
        inverse = np.linalg.inv(self.metric.stretch[owners])
        outward[:, :2] = unit(np.einsum("nab,nb->na", inverse, outward[:, :2]))
        arms = self.moments[:, None] @ (lagrange.nodes(2) - 1 / 3) @ cells.chart[owners]
        swings = outward[:, None] * outward[..., None] + np.diag([0, 0, 1])
        for name, values in {
            "torque": sums[:, None] * outward[:, [1, 0, 2]] * [1, -1, 0],
            "lever": inverse @ outward[:, :2, None] * arms,
            "swings": np.abs(sums)[:, None, None] * swings,
        }.items():
            found[name] = np.zeros((cells.count, 1, *values.shape[1:]))
            np.add.at(found[name][:, 0], owners, values)
        return found

    def set_parameters(self, parameters: Parameters) -> None:
        super().set_parameters(parameters)
        for name, values in (self._cellwise() if self.metric.grows else {}).items():
            self.body.cells.assign(self._data[name], values)
