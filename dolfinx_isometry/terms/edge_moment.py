"""The data of a follower moment about an edge. Each model adds its work in its own way."""

import numpy as np

from dolfinx_isometry.fem.data import Datum
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.moments import moments
from dolfinx_isometry.parallel import largest, total
from dolfinx_isometry.plate.loads import EdgeLoad
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import Parameters, State
from dolfinx_isometry.terms import marks
from dolfinx_isometry.terms.base import LoadScales, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.forces import supported_load_warning

# The matrix has a spring of this many times the moment against a change of the edge's tangent. The
# spring is always at rest, so it adds no force. It outweighs the skew part of the true Jacobian,
# which a Cholesky factor cannot hold.
STEADYING = 20.0


class EdgeMoment(Term):
    """A moment per length about an edge.

    On an interior line it acts on the cells that lie towards −x of the line, or else towards −y.

    Attributes:
        moments: On each of `edges`, ∫ moment · basis over D, (sides, nodes).
        factor: The constant in the forms that scales `moments` by the ramp.
    """

    name = "an edge moment"
    follower = "edge moments"

    def __init__(self, body: Body, load: EdgeLoad, index: int) -> None:
        self.body, cells = body, body.cells
        segments = body.line_under(load.on, through_cells=False)
        segments = segments[(segments.sides >= 0) & cells.leading[segments.owners, segments.sides]]
        moment = Datum(cells, "an edge load's moment", load.moment, ())
        found = moments(moment, segments.owners, segments.corners)
        sides, sums = np.zeros_like(cells.leading), np.zeros((cells.count, 3, cells.rest.shape[1]))
        sides[segments.owners, segments.sides] = True
        np.add.at(sums, (segments.owners, segments.sides), found.values[..., 0])
        self.edges = edges = Edges(cells, sides)
        self.moments = sums[sides] / body.section.reference
        self._means = self.moments.sum(axis=1) / cells.side_lengths[edges.marked]
        # The ramped number is the moment's size, so that a restart can blend from another moment.
        self._size = max(largest(cells.comm, np.abs(self._means)), 0.0) or 1.0
        self._size *= np.sign(total(cells.comm, self.moments)) or 1.0
        self._ramped = body.loading.numbers(f"moment {index}", load.ramp, self._size)
        self.factor = cells.constant(0.0)
        self._curvatures = np.abs(self._means / self._size) / body.section.stiffness[edges.owners]
        most = max(largest(cells.comm, self._curvatures), 0.0)
        self.load_scales = LoadScales(moments=most * float(self._ramped.sizes()))
        free = total(cells.comm, edges.marked & ~body.clamped)
        self.warnings = found.warnings if free else [supported_load_warning("moment", edges)]

    def set_parameters(self, parameters: Parameters) -> None:
        self.factor.value[...] = self._ramped(parameters) / self._size

    def check(self, t: float, start: State | None) -> None:
        sizes = self.body.cells.diameters[self.edges.owners]
        self.body.check_resolved(self.name, self._ramped.sizes(t) * self._curvatures * sizes)

    def marks(self, state: State) -> list[Record]:
        edges = self.edges
        axes = -state.rotations[edges.owners] @ edges.tangents[..., None]
        vectors = self.body.section.reference * self._means[:, None] * axes[..., 0]
        arrows = marks.arrows("edge_moment", edges.cells, edges.midpoints, vectors)
        return [marks.lines("edge_moment", edges) | arrows]
