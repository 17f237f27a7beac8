"""The data of a crease. Each model adds the crease's torsion spring in its own way."""

import numpy as np

from dolfinx_isometry.plate.model import Crease
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import State
from dolfinx_isometry.terms import marks
from dolfinx_isometry.terms.base import LoadScales, Term
from dolfinx_isometry.terms.body import Body


class Fold(Term):
    """A crease, with the energy ½∫ spring · (fold angle − rest angle)². `spring` is over D."""

    name = "a crease"

    def __init__(self, body: Body, crease: Crease, index: int) -> None:
        self.edges, self.degrees = body.folds[index], crease.degrees
        self.angle = body.loading.numbers(
            f"crease {index}", crease.ramp, np.radians(crease.degrees)
        )
        self.spring = crease.stiffness / body.section.reference
        self.mechanism = not self.spring
        self.load_scales = LoadScales(turn=float(self.angle.sizes()) * bool(self.spring))
        if crease.degrees and not self.spring:
            self.warnings = [
                f"The crease on {crease.on!r} has a rest angle and no stiffness, so the angle "
                "does nothing. Give it a stiffness."
            ]

    def marks(self, state: State) -> list[Record]:
        return [marks.lines("crease", self.edges) | {"degrees": float(self.degrees)}]
