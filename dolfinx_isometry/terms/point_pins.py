"""Pins at points, as very stiff springs."""

from collections.abc import Callable
from functools import partial

from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import Parameters, State
from dolfinx_isometry.terms.base import Restraint, Term
from dolfinx_isometry.terms.springs import PointSprings
from dolfinx_isometry.terms.supports import Support


class PointPins(Term):
    """The springs that hold one pin's points.

    Args:
        springs: Returns the spring stiffness over D for each cell, which the model chooses.
    """

    name = "a pin at a point"

    def __init__(
        self, support: Support, points: Points, springs: Callable[[Parameters], Array]
    ) -> None:
        self.points, self._stiffness, self.load_scales = points, springs, support.load_scales()
        if not support.complete:
            self.name += " that holds only some components"
        self._target = partial(support.moved, points.points[points.which], points.owners)
        where = points.owners, points.barycentric, support.held
        self.restraints = [Restraint(*where, self._target, support=support.index)]
        self._springs = PointSprings(points, support.held.diagonal(), support.index)
        self.integrals = self._springs.integrals

    def set_parameters(self, parameters: Parameters) -> None:
        points = self.points
        self._springs.assign("target", self._target(parameters))
        self._springs.assign("spring", self._stiffness(parameters)[points.owners] * points.shares)

    def marks(self, state: State) -> list[Record]:
        return [{"kind": "pin", "points": self.points.points.tolist()}]
