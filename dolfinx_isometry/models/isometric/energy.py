"""The isometric model on one mesh: its energy along the constraint, and its matrix."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem import lagrange, taylor
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.forms import Form, at_barycentres
from dolfinx_isometry.fem.taylor import FREE, GRADIENT, HESSIAN, VALUE
from dolfinx_isometry.fem.transfer import Stored, nodal_record
from dolfinx_isometry.fem.vectors import cross
from dolfinx_isometry.models import derivatives
from dolfinx_isometry.models.base import CANCELLATION, PREFIX, Model, MoreTerms
from dolfinx_isometry.models.isometric import frames as rotations
from dolfinx_isometry.models.isometric.bilayer import Bilayer
from dolfinx_isometry.models.isometric.blocks import Blocks
from dolfinx_isometry.models.isometric.crease import CreaseSpring
from dolfinx_isometry.models.isometric.edge_moment import CellMoment
from dolfinx_isometry.models.isometric.elimination import Elimination
from dolfinx_isometry.models.isometric.forms import Isometry, eased_torsion, torsion
from dolfinx_isometry.models.isometric.frames import (
    METRIC,
    UNKNOWNS,
    TaylorState,
)
from dolfinx_isometry.models.isometric.in_plane import FAR_SAMPLE, NEAR_SAMPLE, InPlanePenalty
from dolfinx_isometry.models.isometric.metric import Metric
from dolfinx_isometry.models.isometric.parameters import Penalty, PenaltyParameters, penalty_of
from dolfinx_isometry.models.isometric.quadratic import ALL_ROWS
from dolfinx_isometry.models.isometric.terms import Bending, PenalisedEdges, weights
from dolfinx_isometry.models.shared_terms import add_shared_terms
from dolfinx_isometry.parallel import Array, dot, largest, reduce, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import event
from dolfinx_isometry.records import SolutionData
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.solver.system import Iterate, Parameters, Stress
from dolfinx_isometry.terms.base import Integral, Kind, LoadScales, Term, Unknowns
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.conflicts import check_compatible

QUADRATIC = (Kind.LINEAR, Kind.ISOTROPIC, Kind.QUADRATIC)
# A step that gains this fraction of what its quadratic model predicted needs no correction.
SUFFICIENT_GAIN = 0.95
# A load history must snap where the sheet does. At the paper's η₀ a shallow arch snaps ten times
# too early, and at this one within 2%.
HISTORY_PENALTY = Penalty(1e4, 100.0)
# From this η₀ on, the gaps that a step opens at second order cut the plain steps short.
STIFF_ETA0 = 3e3
BLOCKS_AT_ONCE = 256  # Few enough for the temporaries to stay in cache.


@dataclass(frozen=True)
class Prediction:
    """The stresses that a step's linearisation predicts, without its second-order strain.

    Attributes:
        membrane: The quadratic terms' forces on the gradient, in each cell's frame, (cells, 2, 3).
        start, change: The coefficients that the step began at, and their change to first order.
        scale: A factor on the other terms' stresses.
    """

    membrane: Array
    start: Array
    change: Array
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Condensed(Iterate[TaylorState]):
    """An iterate whose gradient is by the 15 unknowns of each cell.

    Attributes:
        quadratic_energy: The part of the energy that the quadratic terms give.
        forces: The derivative of `quadratic_energy` by the coefficients, (cells, 6, 3).
        all_forces: That of the whole energy.
        prediction: The stresses that the matrix uses under an in-plane penalty.
    """

    quadratic_energy: float
    forces: Array
    all_forces: Array
    prediction: Prediction | None = None

    @property
    def membrane(self) -> Array:
        """The forces on the gradient that the matrix uses, in each cell's frame."""
        own = self.prediction
        return own.membrane if own else self.forces[:, GRADIENT] @ self.state.frames


def condensed(iterate: Iterate[TaylorState]) -> Condensed:
    """Narrow an iterate's type to `Condensed`, which every iterate of this model has."""
    assert isinstance(iterate, Condensed)
    return iterate


class CondensedEnergy(Model[TaylorState]):
    """The isometric model's energy, as a function of 15 unknowns in each cell.

    Forms are assembled in DG2³. Steps are taken in each cell's Taylor basis and frame, where the
    constraint leaves a rotation vector and 12 free coefficients.

    Attributes:
        target: The target metric.
    """

    deformation = Isometry
    largest_turn = 1.5
    first = PenaltyParameters()
    rounding_cause = "the penalty is too large"

    def __init__(
        self,
        plate: Plate,
        sheet: Sheet,
        options: Options,
        more: MoreTerms = (),
        earlier: SolutionData | None = None,
    ) -> None:
        body = Body(plate, cells := Cells(sheet, plate.sheet), earlier)
        check_compatible(body, exact=False)
        self.set_up(body, options, cells.function(0 * cells.rest))
        self.data |= {
            name: self.data["state"].copy() for name in ("near", "far", "end", "direction")
        }
        self.data |= {name: cells.constant(0.0) for name in weights(cells, Penalty())}
        cellwise = {
            "centre": cells.centres,
            "h": cells.diameters,
            "stiffness": body.section.stiffness,
        }
        cellwise |= {"frames": np.zeros((cells.count, 3, 3)), "turned": np.zeros((cells.count, 3))}
        self.data |= {name: cells.function(values[:, None]) for name, values in cellwise.items()}
        assert cells.plane is not None
        self.axes, self.data["plane"] = cells.plane, cells.constant(cells.plane[:, :2])
        self.pattern, self.target = Blocks(cells), Metric(body)
        self.data |= self.target.data
        self._target_of: object = None
        self._gauss_energy = 0.0
        self._to_nodes = self.pattern.to_nodes[: cells.count]
        self._turning = {"frames": cells.cellwise(0.0, (3, 3)), "omega": cells.cellwise(0.0, (3,))}
        self._exponentials: dict[object, Form] = {}
        self._scalar_test_failed = False

        self.held = held = [
            PenalisedEdges(each, each.edges) for each in body.supports if each.edges
        ]
        self.add(Bending(body), InPlanePenalty(cells, held), *held)
        loads = body.edge_moments
        self.add(*(CellMoment(body, self.target, each, index) for index, each in enumerate(loads)))
        if "curvature" in body.section.prefers:
            self.add(Bilayer(body, self.target, held))
        if self.target.grows:
            growth = Term()
            growth.load_scales = LoadScales(moves=True)  # Growing strains it as moved supports do.
            self.add(growth)
        self.add(*(CreaseSpring(body, each, index) for index, each in enumerate(plate.creases)))
        add_shared_terms(self, more, self._springs, self._torsion, divisions=0)
        if not isinstance(options.penalty, str):
            self.first = PenaltyParameters(penalty=Penalty(*map(float, options.penalty)))  # type: ignore[arg-type]
        elif options.method == "proximal-newton" and body.loading.is_history:
            self.first = PenaltyParameters(penalty=HISTORY_PENALTY)
        self.set(self.first)

    def _springs(self, parameters: Parameters) -> Array:
        """Return the stiffness of a point pin in each cell, which follows the penalty."""
        own = weights(self.cells, penalty_of(parameters))
        return (own["eta0"] + own["ends"]) / self.cells.diameters**2 * self.body.section.stiffness

    def _torsion(self, edges: Edges, stiffness: float) -> Integral:
        data, unknowns = (
            {"spring": self.cells.constant(stiffness)},
            Unknowns.ROTATION | Unknowns.HESSIAN,
        )
        over = {"ds": edges.entities}
        return Integral(
            torsion, data, over=over, nonlinear_in=unknowns, approximation=eased_torsion
        )

    def open(self, least_shift: float, floating: bool) -> None:
        cells, self.least_shift = self.cells, least_shift
        self.metric = np.zeros((cells.count, UNKNOWNS))
        self.metric[:, :3] = cells.areas[:, None] * METRIC
        self.metric[:, 3:6] = floating * cells.areas[:, None] / cells.length**2
        self._elimination = Elimination(self, self.pattern, floating)
        self.factor = self.pattern.factor(UNKNOWNS, PREFIX, self.options.petsc_options)

    def check(self) -> None:
        # This refuses a penalty that is too small. Any other failure is met again, as a result.
        with suppress(SolverError):
            self._elimination.update()

    def close(self) -> None:
        self._elimination.destroy()
        super().close()

    @property
    def elimination(self) -> Elimination:
        """The elimination of the free coefficients, factorised for the present penalty."""
        self._elimination.update()
        return self._elimination

    @property
    def carries_stress(self) -> bool:
        # A bilayer has no in-plane penalty, but its raised η₀ is as stiff.
        curls = self.load_scales.curvature > 0 and self.penalty.eta0 >= STIFF_ETA0
        return self.penalty.in_plane > 0 or curls

    def step_space(self) -> fem.FunctionSpace:
        return self.cells.space(lagrange.element(0, (UNKNOWNS,)))

    @property
    def penalty(self) -> Penalty:
        """The penalty in the present parameters."""
        return penalty_of(self.parameters)

    def set(self, parameters: Parameters) -> None:
        for name, value in weights(self.cells, penalty_of(parameters)).items():
            self.data[name].value[...] = value
        (section := self.body.section).set_parameters(parameters)
        if self.target.grows and section.free is not self._target_of:
            self._target_of, target = section.free, self.target
            target.update()
            self.cells.assign(self.data["h"], target.diameters)
            # Poisson's ratio adds ν det II to the density, which the metric alone decides.
            gauss = section.bending[:, 0, 1] * target.gauss * target.growth
            self._gauss_energy = total(self.comm, self.cells.areas * gauss)
        super().set(parameters)

    def push_forward(self, frames: Array, step: Array) -> Array:
        """Return the change of the Taylor coefficients that a step makes, to first order."""
        return self.target.stretched(rotations.push_forward(frames, step))

    def pull_back(self, frames: Array, forces: Array) -> Array:
        """Return the forces on the unknowns, from those on the Taylor coefficients."""
        return rotations.pull_back(frames, self.target.stretched(forces))

    def _tangent_maps(self, frames: Array, cells: Array) -> Array:
        return self.target.stretched(rotations.tangent_maps(frames[cells]), cells)

    def assign(self, function: fem.Function, nodes: Array) -> None:
        self.cells.assign(function, nodes)

    def load(self, state: TaylorState) -> None:
        if state is not self._loaded:
            self.cells.assign(self.data["frames"], state.frames)
            self.cells.assign(self.data["turned"], state.turned)
        super().load(state)

    def state_of(self, coefficients: Array, like: TaylorState, **changes: Array) -> TaylorState:
        """Return a state with other coefficients."""
        moved = replace(like, nodes=self._to_nodes @ coefficients, coefficients=coefficients)
        return replace(moved, **changes)  # type: ignore[arg-type]

    def restored(self, arrays: Stored | None = None) -> TaylorState:
        zeros, axes = 0 * self.cells.rest, self.axes
        state = TaylorState(zeros, self.cells.axes.copy(), zeros[:, 0], {}, zeros, axes=axes)
        if arrays is not None:
            frames, turned = arrays["frames"] @ axes, arrays["turned"] @ axes
            coefficients = arrays["coefficients"]
            nearest = taylor.nearest_frames(coefficients[:, GRADIENT] + axes.T[:2])
            if largest(self.comm, np.abs(nearest - frames)) > 1e-12:
                turn = frames.transpose(0, 2, 1) @ nearest
                turned = turned + (turn - turn.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2
                coefficients, frames = self.target.framed(coefficients, nearest), nearest
            state = self.state_of(coefficients, state, frames=frames, turned=turned)
        return self.with_extras(state, arrays or {})

    def stored(self, state: TaylorState) -> dict[str, Array]:
        own = {"coefficients": state.coefficients, "frames": state.rotations, "turned": state.turns}
        own |= nodal_record(self.cells, state.nodes) if self.cells.dimension == 3 else {}
        return own | dict(state.extras)

    def forces(
        self, integrals: Sequence[Integral], state: TaylorState, *recipe: Callable[..., ufl.Form]
    ) -> Array:
        """Return the derivatives of some integrals by the Taylor coefficients."""
        self.load(state)
        return self._by_coefficients(self.residual(integrals, *recipe))

    def _by_coefficients(self, nodal: Array) -> Array:
        return self._to_nodes.transpose(0, 2, 1) @ nodal.reshape(-1, 6, 3)

    def evaluate(self, state: TaylorState) -> Condensed:
        forces = self.forces(self.integrals(*QUADRATIC), state)
        energy = self.value(self.integrals(*QUADRATIC)) + self._gauss_energy
        return self._completed(state, energy, forces)

    def refresh(self, iterate: Iterate[TaylorState]) -> Condensed:
        """Evaluate a moved iterate by the forms, which round less than products with A."""
        return replace(self.evaluate(iterate.state), prediction=condensed(iterate).prediction)

    def _completed(self, state: TaylorState, quadratic: float, forces: Array) -> Condensed:
        energy, whole = quadratic, forces
        if nonlinear := self.integrals(Kind.NONLINEAR):
            whole = forces + self.forces(nonlinear, state)
            energy += self.value(nonlinear)
        scale = max(abs(energy), CANCELLATION * abs(quadratic))
        return Condensed(
            state, energy, scale, self.pull_back(state.frames, whole), quadratic, forces, whole
        )

    def relax(self, state: TaylorState) -> Condensed:
        """Return the state in the present metric, with the best of the eliminated coefficients."""
        iterate = self.evaluate(state)
        if self.elimination.exact or self.target.grows:
            return self.retract(iterate, 0 * iterate.gradient)
        return iterate

    def stiffened(self, iterate: Condensed, before: Penalty, balanced: TaylorState) -> Condensed:
        """Return the iterate with the stress that `balanced` had under the earlier penalty.

        Just after the penalty is raised, a state's own stress is far too large, while the true
        stress has hardly changed.
        """
        now = self.penalty
        if not (self.carries_stress and before.eta0 < now.eta0):
            return iterate
        with self.changed(penalty=before):
            forces = self.forces(self.integrals(*QUADRATIC), balanced)
        membrane, start = forces[:, GRADIENT] @ balanced.frames, balanced.coefficients
        prediction = Prediction(
            membrane, start, 0 * start, before.in_plane / now.in_plane if now.in_plane else 1.0
        )
        return replace(iterate, prediction=prediction)

    def follow_supports(
        self, iterate: Iterate[TaylorState], lift: Callable[[TaylorState], TaylorState]
    ) -> Iterate[TaylorState]:
        """Shift the cells after the supports by one linear solve, so the sheet is not torn."""
        state, inner = iterate.state, self.elimination.inner
        pulls = self.forces([each for each in self.integrals() if each.support is not None], state)
        coefficients = state.coefficients.copy()
        coefficients[:, inner] -= self.elimination.solve(pulls[:, inner])
        shifted = self.evaluate(lift(self.state_of(coefficients, state)))
        return (
            shifted
            if shifted.energy < iterate.energy and not self.crosses(state, shifted.state)
            else iterate
        )

    @event("IsoExponential")
    def turned_frames(self, frames: Array, omega: Array, geodesic: bool = False) -> Array:
        """Return the frames after the exponential of these rotation vectors."""
        exponential = rotations.along_geodesic if geodesic else rotations.about_axis
        if exponential not in self._exponentials:
            self._exponentials[exponential] = Form(
                self.cells, (at_barycentres, exponential), self._turning
            )
        self.cells.assign(self._turning["frames"], frames)
        self.cells.assign(self._turning["omega"], omega)
        return self._exponentials[exponential].cellwise(3, 3)

    @event("IsoMove")
    def retract(self, iterate: Condensed, step: Array, geodesic: bool = False) -> Condensed:
        """Rotate the frames by a step, and then solve for the eliminated coefficients."""
        elimination, before, omega = self.elimination, iterate.state, step[:, :3]
        inner, outer = elimination.inner, elimination.outer
        pose = {
            "frames": self.turned_frames(before.frames, omega, geodesic),
            "turned": before.turned + omega,
        }
        coefficients = self.target.framed(before.coefficients, pose["frames"])
        if inner == VALUE and not geodesic:
            # Turning these with the frame keeps a normal curvature normal.
            local = before.coefficients[:, HESSIAN] @ before.frames
            local += step[:, 6:].reshape(-1, 3, 3) - cross(omega[:, None], local)
            coefficients[:, HESSIAN] = local @ pose["frames"].transpose(0, 2, 1)
        change = coefficients[:, outer] - before.coefficients[:, outer]
        if elimination.exact:
            residual = iterate.forces[:, inner] + elimination.coupling(change)
            if inner == FREE and (nonlinear := self.integrals(Kind.NONLINEAR)):
                residual += self.forces(nonlinear, self.state_of(coefficients, before, **pose))[
                    :, FREE
                ]
        else:
            # Follow the step, and correct only for what the turn adds to it at second order.
            linear = self.push_forward(before.frames, step)
            coefficients[:, inner] += linear[:, inner]
            residual = elimination.coupling(change - linear[:, outer])
        coefficients[:, inner] -= elimination.solve(residual)
        state = self.follow(before, self.state_of(coefficients, before, **pose))

        # From the iterate nearby, so that rounding is in proportion to the distance.
        change = coefficients - before.coefficients
        forces = iterate.forces + elimination.quadratic.times(change)
        rise = dot(self.comm, iterate.forces + forces, change) / 2
        return self._completed(state, iterate.quadratic_energy + rise, forces)

    def move(self, iterate: Iterate[TaylorState], step: Array, share: float = 1.0) -> Condensed:
        iterate = condensed(iterate)
        moved, frames = self.retract(iterate, step), iterate.state.frames
        if not (self.carries_stress and share and largest(self.comm, np.abs(step)) > 0):
            return moved
        change = self.push_forward(frames, step)
        forces = self.elimination.quadratic.times(change)
        gain = -dot(self.comm, step, iterate.gradient) * (1 - share / 2)
        if iterate.energy - moved.energy < SUFFICIENT_GAIN * gain:
            moved = self._corrected(iterate, moved, change, forces)
        # The stress takes the whole of Newton's step, however little of it the sheet does.
        membrane = (iterate.forces + forces / share)[:, GRADIENT] @ frames
        prediction = Prediction(membrane, iterate.state.coefficients, change / share)
        return replace(moved, prediction=prediction)

    def _assign_samples(self, start: Array, change: Array) -> None:
        """Set the data `near` and `far`, from which the forms linearise a step's strain."""
        for name, along in (("near", NEAR_SAMPLE), ("far", FAR_SAMPLE)):
            self.assign(self.data[name], self._to_nodes @ (start + along * change))

    def _corrected(
        self, start: Condensed, end: Condensed, change: Array, forces: Array
    ) -> Condensed:
        """Return a step's end, corrected for the strain that it has added at second order.

        The strain's derivatives are those at the start, which the factor has too.
        """
        self._assign_samples(start.state.coefficients, change)
        self.assign(self.data["end"], end.state.nodes)
        self.load(start.state)
        excess = end.forces - start.forces - forces
        for each in self.integrals():
            if each.excess_work:
                excess += self._by_coefficients(
                    self.form(derivatives.residual, each, each.excess_work).vector()
                )
        correction = self.solve(-self.pull_back(start.state.frames, excess))
        if not self.turns(end, correction) < self.largest_turn:
            return end
        corrected = self.retract(end, correction)
        return corrected if corrected.energy < end.energy else end

    @event("IsoHessian")
    def assemble(self, iterate: Iterate[TaylorState], shift: float, stress: Stress) -> None:
        """Assemble Tᵀ(A⊗I₃)T, the nonlinear terms likewise, and the geometric stiffness K."""
        iterate = condensed(iterate)
        pattern, quadratic, state = self.pattern, self.elimination.quadratic, iterate.state
        frames = self.cells.with_ghosts(state.frames)
        self.project(quadratic.scalar, partial(self._tangent_maps, frames))
        self._add_projected(pattern.pointers[quadratic.mixed_cells], quadratic.mixed, frames)
        stiffness = rotations.geometric_stiffness(self.target.stretch @ iterate.membrane)
        if not stress.tension:
            stiffness *= stress.kept
        elif stress.kept < 1:
            values, axes = np.linalg.eigh(stiffness)
            eased = np.maximum(values, stress.kept * values)
            stiffness = (axes * eased[:, None]) @ axes.transpose(0, 2, 1)

        own = iterate.prediction or Prediction(
            stiffness, state.coefficients, 0 * state.coefficients
        )
        self.load(state)
        self._assign_samples(own.start, own.change)
        self.data["kept"].value[...] = kept = stress.kept * own.scale
        for each in self.integrals(Kind.NONLINEAR):
            if each.approximation or kept:
                places, blocks = pattern.of(self.hessian_form(each))
                upper = pattern.upper[places]
                self._add_projected(places[upper], blocks[upper], frames, nodal=True)
            if kept:
                forces = self.form(
                    derivatives.residual, each, each.approximation or each.energy
                ).vector()
                membrane = self._by_coefficients(forces)[:, GRADIENT] @ state.frames
                stiffness += rotations.geometric_stiffness(
                    self.target.stretch @ membrane * (1 if each.approximation else kept)
                )
        self.add_to_diagonal(shift, stiffness)

    def project(self, blocks: Array, maps: Callable[[Array], Array]) -> None:
        """Set the matrix to Tᵀ(A⊗I₃)T, from the blocks of A and with T = maps(cells)."""
        pattern, upper = self.pattern, np.flatnonzero(self.pattern.upper)
        self.factor.matrix.zeroEntries()
        for start in range(0, len(upper), BLOCKS_AT_ONCE):
            part = upper[start : start + BLOCKS_AT_ONCE]
            left = maps(pattern.rows[part]).reshape(-1, 18, UNKNOWNS).swapaxes(1, 2)
            right = maps(pattern.columns[part]).reshape(-1, 6, 3 * UNKNOWNS)
            pattern.add(self.factor, part, left @ (blocks[part] @ right).reshape(-1, 18, UNKNOWNS))

    def _add_projected(
        self, places: Array, blocks: Array, frames: Array, nodal: bool = False
    ) -> None:
        pattern = self.pattern

        def maps(cells: Array) -> Array:
            own = self._tangent_maps(frames, cells).reshape(-1, 6, 3 * UNKNOWNS)
            return (pattern.to_nodes[cells] @ own if nodal else own).reshape(-1, 18, UNKNOWNS)

        for start in range(0, len(places), BLOCKS_AT_ONCE):
            part = slice(start, start + BLOCKS_AT_ONCE)
            left, right = maps(pattern.rows[places[part]]), maps(pattern.columns[places[part]])
            pattern.add(
                self.factor,
                places[part],
                left.swapaxes(1, 2) @ blocks[part].reshape(-1, 18, 18) @ right,
            )

    def add_to_diagonal(self, shift: float, stiffness: Array | None = None) -> None:
        """Add shift·M to the matrix, and any 3×3 stiffness of each cell's rotation."""
        for start in range(0, self.cells.count, 4 * BLOCKS_AT_ONCE):
            part = slice(start, start + 4 * BLOCKS_AT_ONCE)
            blocks = shift * self.metric[part, None] * np.eye(UNKNOWNS)
            if stiffness is not None:
                blocks[:, :3, :3] += stiffness[part]
            self.pattern.add(self.factor, self.pattern.pointers[:-1][part], blocks)

    def proves_stable(self, iterate: Iterate[TaylorState], rough: bool) -> bool:
        """Return whether a cheaper, scalar matrix shows H to be positive definite.

        H is the restriction to the tangent space of three copies of A plus the membrane stress.
        That matrix has 6 unknowns a cell, and its factor takes a fifteenth of the flops.
        """
        if super().proves_stable(iterate, rough):
            return True
        if (
            self._scalar_test_failed
            or self.least_shift
            or self.integrals(Kind.QUADRATIC, Kind.NONLINEAR)
        ):
            return False
        places, blocks, own = self.elimination.quadratic.upper_blocks(ALL_ROWS)
        stress = self.multipliers(condensed(iterate).forces, iterate.state.frames)
        blocks[own, GRADIENT, GRADIENT] -= stress
        factor = self.pattern.factor(6, "isometry_scalar_", self.elimination.options)
        try:
            self.pattern.add(factor, places, blocks)
            self._scalar_test_failed = factor.factorise() > 0
        finally:
            factor.destroy()
        self.factor.factorisations += factor.factorisations
        return not self._scalar_test_failed

    def multipliers(self, forces: Array, frames: Array) -> Array:
        """Return the symmetric Λ for which Λ∇yᵀ is the part of the forces on ∇y that g bears."""
        stress = forces[:, GRADIENT] @ frames[:, :, :2] @ np.linalg.inv(self.target.stretch)
        return (stress + stress.swapaxes(1, 2)) / 2

    def turns(self, iterate: Iterate[TaylorState], step: Array) -> float:
        return largest(self.comm, np.nan_to_num(np.abs(step[:, :3]), nan=np.inf))

    def nodal(self, state: TaylorState, step: Array) -> Array:
        return self._to_nodes @ self.push_forward(state.frames, step)

    def generalised(self, state: TaylorState, forces: Array) -> Array:
        return self.pull_back(state.frames, self._by_coefficients(forces))

    def loads(self, integrals: Sequence[Integral], state: TaylorState) -> tuple[Array, Array]:
        self.load(state)
        return -self.residual(integrals).reshape(-1, 6, 3), np.zeros((self.cells.count, 3))

    def support_loads(self, iterate: Iterate[TaylorState], about: Array) -> tuple[Array, Array]:
        """Return zeros and the residual, since every support is a penalty with its own term."""
        state, gradient = iterate.state, iterate.gradient.reshape(-1, 5, 3)
        torques, *forces = (gradient @ state.frames.transpose(0, 2, 1)).swapaxes(0, 1)
        arms = state.coefficients[:, FREE]
        arms[:, 0] += self.cells.in_space(self.cells.centres) - about
        moments = torques + cross(arms, np.stack(forces, axis=1)).sum(axis=1)
        residual = reduce(self.comm, np.append(forces[0].sum(axis=0), moments.sum(axis=0)))
        return np.zeros((len(self.body.supports), 6)), residual

    def left_out(self, iterate: Iterate[TaylorState], step: Array) -> Array:
        self.assign(self.data["direction"], self.nodal(iterate.state, step))
        following = [each for each in self.integrals() if each.follows]
        return self.pull_back(
            iterate.state.frames, self.forces(following, iterate.state, derivatives.left_out)
        )

    def displaced(self, state: TaylorState, shifts: Array, turns: Array) -> TaylorState:
        vectors = state.coefficients.copy()
        vectors[:, 0] += self.cells.in_space(self.cells.centres)
        vectors[:, GRADIENT] += self.axes.T[:2]
        coefficients = state.coefficients + vectors @ turns.transpose(0, 2, 1)
        coefficients[:, 0] += shifts
        return self.state_of(coefficients, state, frames=state.frames + turns @ state.frames)

    def lifted(self, state: TaylorState, shifts: Array) -> TaylorState:
        coefficients = state.coefficients.copy()
        coefficients[:, :1] += shifts
        return self.state_of(coefficients, state)

    def membrane_stress(self, iterate: Iterate[TaylorState]) -> Array:
        return condensed(iterate).membrane.reshape(-1, 6) / self.cells.areas[:, None]

    def rounding(self, state: TaylorState) -> float:
        sizes = np.einsum("nai,nai->na", state.coefficients, state.coefficients)
        sizes[:, GRADIENT] += 1
        return float(np.finfo(float).eps) ** 2 * dot(
            self.comm, sizes, self._elimination.quadratic.diagonal
        )

    def defects(self, iterate: Iterate[TaylorState]) -> Array:
        gradients, metric = iterate.state.gradients, self.target.at(lagrange.BARYCENTRE)[:, 0]
        return np.linalg.norm(gradients @ gradients.swapaxes(1, 2) - metric, axis=(1, 2))

    def kinks(self, state: TaylorState) -> Array:
        """Return the angles between frames, about any axis, since cells can crumple in plane."""
        frames = state.frames.reshape(-1, 9)
        cosines = (np.einsum("nsi,ni->ns", self.cells.across(frames), frames) - 1) / 2
        return np.arccos(cosines.clip(-1, 1)) * ~self.body.creased
