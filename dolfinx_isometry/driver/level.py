"""A plate on one mesh, with the solver's objects for it."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from dolfinx_isometry.diagnostics import gauges
from dolfinx_isometry.diagnostics.estimate import Estimate, estimate
from dolfinx_isometry.diagnostics.isometry_warnings import overstretch
from dolfinx_isometry.diagnostics.warnings import sharpest_fold
from dolfinx_isometry.errors import InputError, SolverError
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.kinematics.state import State
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import Clock
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.solver.continuation.load import follow_path
from dolfinx_isometry.solver.continuation.penalty import tighten
from dolfinx_isometry.solver.continuation.state import ContinuationState, Stage
from dolfinx_isometry.solver.continuation.thickness import thin
from dolfinx_isometry.solver.energy import Point
from dolfinx_isometry.solver.hessian import Hessian
from dolfinx_isometry.solver.loop import Loop, Watcher
from dolfinx_isometry.solver.methods.base import Method
from dolfinx_isometry.solver.methods.contact import ProximalContact
from dolfinx_isometry.solver.methods.gradient_flow import GradientFlow
from dolfinx_isometry.solver.methods.mixed import MixedGalerkin
from dolfinx_isometry.solver.methods.proximal_galerkin import ProximalGalerkin
from dolfinx_isometry.solver.methods.proximal_newton import ProximalNewton
from dolfinx_isometry.solver.problem import Problem
from dolfinx_isometry.solver.reduced_energy import ReducedEnergy
from dolfinx_isometry.solver.reduced_hessian import ReducedHessian
from dolfinx_isometry.solver.rigid_modes import find_rigid_modes
from dolfinx_isometry.solver.stretching_energy import StretchingEnergy
from dolfinx_isometry.solver.stretching_hessian import StretchingHessian
from dolfinx_isometry.solver.tether import tether
from dolfinx_isometry.terms.base import PAPER_PENALTY, Parameters, Penalty, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.catalogue import terms_of

METHODS: dict[str, Any] = {
    "proximal-newton": ProximalNewton,
    "proximal-galerkin": ProximalGalerkin,
    "proximal-galerkin-mixed": MixedGalerkin,
    "gradient-flow": GradientFlow,
}
MoreTerms = Sequence[Callable[[Body], Term]]


class Level:
    """It has a `loop` between `open` and `close`.

    Attributes:
        penalty: That of the load path.
    """

    loop: Loop

    def __init__(self, plate: Plate, sheet: Sheet, options: Options, more: MoreTerms = ()) -> None:
        self.options, self.body = options, Body(plate, sheet)
        self.cells, self.penalty = self.body.cells, PAPER_PENALTY
        if not isinstance(options.penalty, str):
            self.penalty = Penalty(*map(float, options.penalty[:2]))  # type: ignore[arg-type]
        terms = terms_of(self.body) + [make(self.body) for make in more]
        first = Parameters(penalty=self.penalty)
        self.problem = Problem(self.body.kinematics, terms, self.body.section.reference, first)
        self.probes = Points(self.cells, options.probes, "probe")
        self._stack = ExitStack()
        self._read: tuple[Point, gauges.Reading] | None = None
        self._estimated: tuple[Point, Estimate] | None = None

    def open(self, path: ContinuationState, watchers: Sequence[Watcher], clock: Clock) -> None:
        problem, options, stack = self.problem, self.options, self._stack
        kind = METHODS[options.method]
        for term in problem.terms:
            if any(each.kind not in kind.takes for each in term.integrals(problem.parameters)):
                raise InputError(f"{options.method} cannot take {term.name}: use proximal-newton")
        if kind is MixedGalerkin and any(hold.points for hold in self.body.holds):
            raise InputError(f"{options.method} cannot take a pin at a point: use proximal-newton")
        problem.start_compiling()
        gauges.prepare(self.body, path.current)
        modes = find_rigid_modes(problem)
        tether(problem, modes)
        hessian: Hessian
        if self.body.extensible:
            hessian = StretchingHessian(StretchingEnergy(problem, modes), options.petsc_options)
        else:
            reduced = ReducedEnergy(problem, modes, options.petsc_options)
            stack.callback(reduced.destroy)
            hessian = ReducedHessian(reduced, options.petsc_options)
        stack.callback(hessian.destroy)
        method: Method = (ProximalContact if problem.barrier else kind)(hessian, options)
        stack.callback(method.destroy)
        hessian.check_options()
        # This refuses a penalty that is too small. Any other failure is met again, as a result.
        with suppress(SolverError):
            hessian.energy.set(problem.parameters)
        self.loop = Loop(method, path, watchers, clock)

    def close(self) -> None:
        self._stack.close()

    def converge(self, target: float, pause: Callable[[], bool]) -> bool | None:
        """Follow the load and then the stages. Returns whether the state reached is stable.

        An extensible sheet is left at a loose tolerance, for `polish` or a finer mesh.

        Args:
            pause: Asked after each stage that is too thick, whether to return there for now.
        """
        loop, path, options, stable = self.loop, self.loop.path, self.options, None
        automatic = options.method == "proximal-newton" and isinstance(options.penalty, str)
        with self.problem.changed(t=target):
            staged = self.body.extensible or (automatic and not overstretch(self.problem))
        if not (path.stages or path.thinned):
            last = target == options.load_factors()[-1]
            stable = follow_path(loop, target, self.penalty, last, staged, self._fold)
            if self.body.extensible:
                path.thinned, path.fallback = path.thickening, path.base
                if path.thinned == 1 or pause():
                    return stable
        if self.body.extensible:
            return thin(loop, pause)
        self.problem.set(path.parameters)
        return tighten(loop, self._stage) if staged else stable

    def polish(self) -> bool | None:
        """Take an extensible sheet from a loose tolerance to the real one."""
        path = self.loop.path
        path.solving, path.settled, path.confirming = True, False, False
        return self.loop.minimise(rough=False, examine=True)

    @property
    def point(self) -> Point:
        """The path's current state, with its energy."""
        path = self.loop.path
        if not isinstance(path.current, Point):
            self.problem.set(path.parameters)
            path.current = self.loop.energy.measure(path.current)
        return path.current

    def reading(self) -> gauges.Reading:
        if self._read is None or self._read[0] is not self.point:
            self._read = self.point, gauges.read(self.body, self.point, self.loop.path.t)
        return self._read[1]

    def estimate(self) -> Estimate:
        if self._estimated is None or self._estimated[0] is not self.point:
            point, loop = self.point, self.loop
            known = self.reading(), loop.path.stages, loop.energy.rounding(point)
            self._estimated = point, estimate(self.body, self.problem, point, *known)
        return self._estimated[1]

    def _fold(self, state: State) -> float:
        return sharpest_fold(self.body, state)[0]

    def _stage(self) -> Stage:
        path, reading = self.loop.path, self.reading()
        bent = reading.squared / 2, reading.gauss_share, reading.cell_angle
        gaps = reading.strain, reading.stretch
        return Stage(path.penalty, self.point.energy, *bent, *gaps, path.tight)
