"""The load scale and the check of a preferred curvature, which both models share."""

from dolfinx_isometry.parallel import largest
from dolfinx_isometry.solver.system import State
from dolfinx_isometry.terms.base import LoadScales, Term
from dolfinx_isometry.terms.body import Body


class PreferredCurvature(Term):
    """The preferred curvature Z in the bending energy ½∫(II − Z) : C(II − Z)."""

    name = "a preferred curvature"

    def __init__(self, body: Body) -> None:
        self.body, sizes = body, body.section.largest_preferred("curvature")
        self.load_scales = LoadScales(curvature=largest(body.cells.comm, sizes))

    def check(self, t: float, start: State | None) -> None:
        angles = self.body.section.largest_preferred("curvature", t) * self.body.cells.diameters
        self.body.check_resolved("the preferred curvature", angles)
