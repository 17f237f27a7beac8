"""The isometric model's bending and supports, both of which use interior penalties."""

import numpy as np

from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.models.isometric import forms
from dolfinx_isometry.models.isometric.parameters import Penalty
from dolfinx_isometry.parallel import total
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.base import Integral, Kind, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.supports import LineSupport, Support

PAPER_PENALTY = Penalty()


def largest_eta0(cells: Cells) -> float:
    """Return the largest power of ten for η₀ whose rounding leaves the softest mode intact."""
    noise = np.finfo(float).eps * np.sqrt(total(cells.comm, cells.diameters**-4.0))
    return float(10 ** np.floor(np.log10(cells.area / cells.length**4 / noise)))


def weights(cells: Cells, penalty: Penalty) -> dict[str, float]:
    """Return the forms' constants: η₀, η₁, and the additions to η₀ at the ends of edges.

    The part of that addition whose rounding would drown the bending stiffness is `sliding`, and
    acts only in the sheet's plane.
    """
    everywhere = PAPER_PENALTY.eta0 if penalty.in_plane else penalty.eta0
    at_ends = penalty.eta0
    if penalty.in_plane and penalty.eta0 > (most := largest_eta0(cells)):
        at_ends = max(everywhere, most / 100)
    return {
        "eta0": everywhere,
        "eta1": penalty.eta1,
        "ends": at_ends - everywhere,
        "sliding": penalty.eta0 - at_ends,
        "in_plane": penalty.in_plane,
        "consistency": float(penalty.consistent),
    }


class Bending(Term):
    """The bending energy. It has no Poisson's ratio, whose term is zero on an isometry."""

    name = "bending"

    def __init__(self, body: Body) -> None:
        cells = body.cells
        smooth = {"dS": cells.interior_facets(~body.hinged)}
        self.integrals = [Integral(forms.bending, {}, Kind.ISOTROPIC, over=smooth)]
        if total(cells.comm, body.hinged):
            hinged = {"dS": cells.interior_facets(body.hinged)}
            self.integrals.append(Integral(forms.hinge, {}, Kind.ISOTROPIC, over=hinged))


class PenalisedEdges(LineSupport):
    """A support on edges, imposed by the same penalties that join the cells.

    Attributes:
        data, over: What `value_jump` and `slope_jump` read, and the sides that they are on.
    """

    def __init__(self, support: Support, edges: Edges) -> None:
        super().__init__(support, edges)
        cells = edges.cells

        self._uniform = support.displacement.uniform is not None and support.start is None
        numbers = {"held": support.held, "slope_held": support.slope_held, "pivot": support.centre}
        self.data = {name: cells.constant(value) for name, value in numbers.items()}
        self.data["turn"] = cells.constant(np.zeros((3, cells.dimension)))
        self.data["shift"] = (
            cells.constant([0, 0, 0]) if self._uniform else cells.function(cells.rest)
        )
        if support.slope:
            self.data["slope"] = cells.function(support.slope.interpolant())
            self.data["factor"] = cells.constant(0.0)
        self.over, kind = (
            {"ds": edges.entities},
            Kind.ISOTROPIC if support.complete else Kind.QUADRATIC,
        )
        self.integrals = [
            Integral(forms.support, self.data, kind, over=self.over, support=support.index)
        ]

    def set_parameters(self, parameters: Parameters) -> None:
        support, cells = self.support, self.edges.cells
        self.data["turn"].value[...] = support.turn(parameters)
        if support.slope:
            self.data["factor"].value[...] = support.factor(parameters)
        if self._uniform:
            self.data["shift"].value[...] = (
                support.factor(parameters) * support.displacement.uniform
            )
            return
        owners, shifts = np.unique(self.edges.owners), np.zeros_like(cells.rest)
        places = cells.rest[owners].reshape(-1, 3)[:, : cells.dimension]
        shifts[owners] = support.shifts(places, owners.repeat(6), parameters).reshape(-1, 6, 3)
        cells.assign(self.data["shift"], shifts)
