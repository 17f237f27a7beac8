"""The two measures of how far a state is from an isometry between its barycentres."""

from dolfinx_isometry.discretisation.assembly import State
from dolfinx_isometry.discretisation.curvature import Curvature, DiscreteHessian
from dolfinx_isometry.discretisation.problem import Problem
from dolfinx_isometry.discretisation.stretch import Stretch, StretchGauge


class Gauges:
    """Keeps their compiled forms for the length of a solve."""

    def __init__(self, problem: Problem) -> None:
        self._hessian, self._stretch = DiscreteHessian(problem), StretchGauge(problem)

    def read(self, state: State) -> tuple[Curvature, Stretch]:
        return self._hessian.curvature(state), self._stretch.read(state)
