"""Koiter's shell on one mesh: its energy, its matrix and its retraction.

A step that turns a thin sheet stretches it at second order, which would make a spurious stress.
So the matrix uses the stress that the last step predicted (Magisano, Leonetti and Garcea, 2017),
and each step is corrected until its strain is the predicted one.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

from petsc4py import PETSc

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.data import present
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.factor import Factor
from dolfinx_isometry.fem.transfer import Stored
from dolfinx_isometry.fem.vectors import cross, inner
from dolfinx_isometry.models import derivatives
from dolfinx_isometry.models.base import CANCELLATION, PREFIX, Model, MoreTerms
from dolfinx_isometry.models.koiter.dirichlet import Dirichlet, HeldEdges
from dolfinx_isometry.models.koiter.edge_moment import TurningMoment
from dolfinx_isometry.models.koiter.elasticity import Elasticity, matvec
from dolfinx_isometry.models.koiter.element import element_of
from dolfinx_isometry.models.koiter.forms import Shell, eased_torsion, torsion
from dolfinx_isometry.models.koiter.geometry import Geometry, ShellState
from dolfinx_isometry.models.koiter.storage import Storage
from dolfinx_isometry.models.koiter.stresses import Stresses
from dolfinx_isometry.models.shared_terms import add_shared_terms
from dolfinx_isometry.parallel import Array, dot, largest, reduce, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import Options
from dolfinx_isometry.profiling import event
from dolfinx_isometry.records import Record, SolutionData
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.solver.system import ALL_STRESS, ExactSystem, Iterate, Parameters, Stress
from dolfinx_isometry.terms.base import Integral, Kind, LoadScales, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.conflicts import check_compatible
from dolfinx_isometry.terms.crease import Fold
from dolfinx_isometry.terms.curvature import PreferredCurvature

# A pin's spring is this many times the sheet's stiffness in its plane, and at least the second
# number times D/L². It then yields by less than a millionth of what the sheet does in bending.
MEMBRANE_SPRING, LEAST_SPRING = 100.0, 1e8
# Second-order corrections cost a solve each. They stop after this many, or once the spurious
# membrane strain has less than this share of the energy that the step gains.
MOST_CORRECTIONS, SPURIOUS_SHARE = 3, 0.02
# If meeting the supports rotates no side by more than this angle, only the held unknowns are moved.
# The energy is quadratic in the turns, so the first Newton step makes up for any change in those.
NEARLY_MET = 0.01
# With free rigid motions, the matrix is shifted by this many times the rounding error of its
# membrane stiffness, so that it stays definite.
ROUNDING_SHIFT = 30.0


@dataclass(frozen=True, eq=False)
class ShellIterate(Iterate[ShellState]):
    """An iterate with each cell's `strains` s, and the `elastic` bending and membrane energies."""

    strains: Array
    elastic: tuple[float, float]


@dataclass(frozen=True)
class ShellParameters(Parameters):
    """Parameters with a `thickening`: the thickness over the real one, at the same D."""

    thickening: float = 1.0

    @property
    def is_real(self) -> bool:
        return self.thickening == 1

    def stored(self) -> Record:
        return super().stored() | {"thickening": self.thickening}

    def restored(self, record: Record) -> Self:
        return replace(super().restored(record), thickening=record["thickening"])


def thickening_of(parameters: Parameters) -> float:
    """Return the thickening in a shell's parameters."""
    assert isinstance(parameters, ShellParameters)
    return parameters.thickening


def evaluated(iterate: Iterate[ShellState]) -> ShellIterate:
    """Narrow an iterate's type to the `ShellIterate` that `evaluate` returns."""
    assert isinstance(iterate, ShellIterate)
    return iterate


class ShellEnergy(Model[ShellState], ExactSystem[ShellState]):
    """Koiter's energy as a system for the solvers. The unknowns are displacements and turns."""

    deformation = Shell
    largest_turn = 0.7
    is_tethered = True
    first = ShellParameters()
    order: int
    rounding_cause = "the sheet is too thin"

    def __init__(
        self,
        plate: Plate,
        sheet: Sheet,
        options: Options,
        more: MoreTerms = (),
        earlier: SolutionData | None = None,
    ) -> None:
        assert options.order is not None
        self.order, element = options.order, element_of(options.order)
        body = Body(plate, cells := Cells(sheet, plate.sheet, self.order, curved=True), earlier)
        check_compatible(body, exact=True)
        self.geometry = geometry = Geometry(body, element)
        self.set_up(body, options, fem.Function(geometry.space))
        at_sides = {"along": geometry.along, "sense": geometry.sense, "branch": geometry.rest_kinks}
        for name, values in (at_sides | {"director": geometry.rest_directors}).items():
            self.data[name] = cells.function(values, element.at_sides(*values.shape[2:]))
        self.data["direction"] = fem.Function(geometry.space)
        self.folds = [Fold(body, each, index) for index, each in enumerate(plate.creases)]
        self.elasticity = Elasticity(body, geometry, self.data, self.folds)
        self.elasticity.set_parameters(self.parameters)
        self.dirichlet = Dirichlet(body, geometry)
        self.storage = Storage(body, geometry)
        self._linearised: tuple[Array, tuple[Array, Array]] | None = None
        self._pushing: Array | None = None
        self.add(
            *self.folds, *(HeldEdges(each, each.edges) for each in body.supports if each.edges)
        )
        loads = [each for each in plate.edge_loads if present(each.moment)]
        self.add(*(TurningMoment(body, geometry, each, i) for i, each in enumerate(loads)))
        if "curvature" in body.section.prefers:
            self.add(PreferredCurvature(body))
        if body.section.grows:
            stresses = body.section.moduli * body.section.stiffness
            growth, stresses = Term(), stresses * body.section.largest_preferred("strain")
            growth.load_scales = LoadScales(stress=largest(cells.comm, stresses))
            self.add(growth)
        # Two points for each degree of a side keep a cell from bulging through between them.
        add_shared_terms(
            self, more, self._springs, self._torsion, 2 * self.order if self.order > 1 else 1
        )

    def _torsion(self, edges: Edges, stiffness: float) -> Integral:
        geometry, at_sides = self.geometry, self.geometry.element.at_sides
        springs = stiffness * geometry.at_points(edges.marked) * geometry.rest_lengths
        data = {"spring": self.cells.function(springs, at_sides())}
        data["upright"] = self.cells.function(geometry.rest_directors, at_sides(3))
        over = {"dx": np.unique(edges.owners)}
        return Integral(torsion, data, over=over, approximation=eased_torsion)

    def set(self, parameters: Parameters) -> None:
        super().set(parameters)
        if self.elasticity.set_parameters(parameters):
            self.storage, self._linearised = Storage(self.body, self.geometry), None

    @property
    def centres(self) -> Stresses:
        """The evaluator of the stresses at the barycentres."""
        return self.storage.centres

    def _springs(self, parameters: Parameters) -> Array:
        membrane = MEMBRANE_SPRING * self.elasticity.moduli / thickening_of(parameters) ** 2
        return self.body.section.stiffness * np.maximum(
            membrane, LEAST_SPRING / self.cells.length**2
        )

    def open(self, least_shift: float, floating: bool) -> None:
        cells, geometry = self.cells, self.geometry
        matrix = petsc.create_matrix(self.elasticity.forms["geometric_stiffness"].dolfinx)
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)  # A term's own `dS`.
        # At order 3 an edge has as many turns as a node has unknowns.
        group = 3 if self.order == 3 else 1
        self.factor = Factor(matrix, PREFIX, self.options.petsc_options, group)
        # M measures turns about the edges. With loose pieces it measures displacements too, since
        # a turn in the sheet's plane is none of those.
        weights = np.zeros(geometry.space.dofmap.list[: cells.count].shape)
        nodes = cells.rest.shape[1]
        weights[:, : 3 * nodes] = bool(least_shift) * 12 / (nodes * cells.length**2)
        weights[:, 3 * nodes :] = 2 / 3 * geometry.element.weights
        dofs = geometry.space.dofmap.list[: cells.count]
        self.metric = geometry.unknowns.assembled(dofs, cells.areas[:, None] * weights)
        if least_shift:  # Rounding in the membrane's stiffness must not pass for a rigid motion's.
            noise = np.finfo(float).eps * largest(self.comm, self.elasticity.moduli)
            noise *= np.sqrt(geometry.unknowns.global_count) * cells.length**2 / cells.area
            self.least_shift = least_shift + ROUNDING_SHIFT * noise / 12

    @property
    def carries_stress(self) -> bool:
        return True

    @property
    def steadying_shift(self) -> float:
        return (self.least_shift > 0) * self.load_scales.moments**2

    @property
    def least_thickness(self) -> float:
        return -largest(self.comm, -self.body.section.thickness)

    def restored(self, arrays: Stored | None = None) -> ShellState:
        return self.with_extras(self.storage.restored(arrays), arrays or {})

    def stored(self, state: ShellState) -> dict[str, Array]:
        return self.storage.stored(state)

    def shape(self, state: ShellState) -> Array:
        return self.storage.shape(state)

    def assign(self, function: fem.Function, nodes: Array) -> None:
        function.x.array[self.geometry.turn_dofs] = 0
        function.x.array[self.geometry.node_dofs] = nodes
        if self.comm.size > 1:
            function.x.scatter_forward()

    def load(self, state: ShellState) -> None:
        if state is not self._loaded:
            self.cells.assign(self.data["director"], state.directors)
            self.cells.assign(self.data["branch"], state.branches)
        super().load(state)

    @contextmanager
    def displaced_by(self, step: Array) -> Iterator[None]:
        """For one block, let the forms see the loaded state plus a step, with no retraction."""
        start, values = self.data["frozen"].x.array, self.data["state"].x.array
        values[:] = start + self.geometry.unknowns.with_ghosts(step)
        try:
            yield
        finally:
            values[:] = start

    def named_forms(self) -> dict[str, fem.Form]:
        return {
            name: form.dolfinx for name, form in self.elasticity.forms.items()
        } | super().named_forms()

    def _energy(self) -> tuple[float, Array, Array, Array]:
        """Return the loaded state's energy, its bending and membrane parts, s and K s."""
        strains, size = self.elasticity.strains(), self.elasticity.size
        stresses = self.elasticity.stresses(strains, thickening_of(self.parameters))
        parts = (strains * stresses).reshape(-1, 2, size).sum(axis=(0, 2)) / 2
        parts = reduce(self.comm, parts)
        return (
            float(parts.sum()) + self.elasticity.locked + self.value(self.integrals()),
            parts,
            strains,
            stresses,
        )

    def evaluate(self, state: ShellState) -> ShellIterate:
        self.load(state)
        energy, (bending, stretching), strains, stresses = self._energy()
        gradient = self.dirichlet.release(self._gradient(stresses))
        # A prestress has much energy and no error, so the bending energy is the better measure.
        whole = max(abs(energy), CANCELLATION * (bending + stretching))
        # A curved shell can bear any load with no bending at all.
        least = CANCELLATION**2 if self.cells.plane is not None else 0.1
        scale = min(whole, max(bending, least * whole))
        return ShellIterate(state, energy, scale, gradient, strains, (bending, stretching))

    def _gradient(self, stresses: Array) -> Array:
        return self.elasticity.forces(stresses) + self.residual(self.integrals())

    def carried_for(self, strains: Array) -> Array:
        """Return `ShellState.carried` for these generalised strains."""
        size, thickening = self.elasticity.size, thickening_of(self.parameters)
        moments = matvec(self.elasticity.bending, strains[:, :size])
        return np.hstack([moments, strains[:, size:] / thickening**2])

    def resultants(self, carried: Array) -> Array:
        """Return the generalised stresses K s that `ShellState.carried` stands for."""
        size = self.elasticity.size
        return np.hstack([carried[:, :size], matvec(self.elasticity.membrane, carried[:, size:])])

    def with_true_stress(self, iterate: Iterate[ShellState]) -> Iterate[ShellState]:
        return replace(
            iterate,
            state=replace(iterate.state, carried=self.carried_for(evaluated(iterate).strains)),
        )

    def strain_rates(self, iterate: Iterate[ShellState]) -> tuple[Array, Array]:
        """Return B, the derivative of each cell's strains, and the local unknown of each column."""
        self.load((iterate := evaluated(iterate)).state)
        if self._linearised is None or self._linearised[0] is not iterate.strains:
            self._linearised = iterate.strains, self.elasticity.rates()
        return self._linearised[1]

    @event("IsoHessian")
    def assemble(self, iterate: Iterate[ShellState], shift: float, stress: Stress) -> None:
        matrix, elasticity, parameters = self.factor.matrix, self.elasticity, self.parameters
        rates, stresses = self.strain_rates(iterate), self.resultants(iterate.state.carried)
        matrix.zeroEntries()
        eased = elasticity.eased(stresses, stress.kept)
        elasticity.add_stiffness(matrix, rates, eased, thickening_of(parameters))
        self.data["kept"].value[...] = stress.kept
        for each in self.integrals(Kind.ISOTROPIC, Kind.QUADRATIC, Kind.NONLINEAR):
            petsc.assemble_matrix(matrix, self.hessian_form(each).dolfinx)
        matrix.assemble()
        if self._pushing is not None:
            self._pushed = self.factor.multiply(self._pushing)
        self.factor.right.array_w[:] = shift * self.metric
        matrix.setDiagonal(self.factor.right, PETSc.InsertMode.ADD_VALUES)
        self.dirichlet.apply(matrix, largest(self.comm, elasticity.moduli))

    def solve(self, forces: Array) -> Array:
        return self.dirichlet.release(self.factor.solve(self.dirichlet.release(forces.copy())))

    def meet_supports(
        self, iterate: Iterate[ShellState], factorise: Callable[[Iterate[ShellState]], object]
    ) -> Iterate[ShellState]:
        step, directors = self.dirichlet.shortfall(iterate.state, self.parameters)
        if largest(self.comm, np.abs(step)) <= 0:
            return iterate
        swing = self.turns(iterate, self.geometry.without_turns(step))
        if swing < NEARLY_MET and self.turns(iterate, step) < self.largest_turn:
            state = self._retracted(iterate.state, step, iterate.state.carried)
        else:
            self._pushing = step
            try:
                factorise(iterate)
            finally:
                self._pushing = None
            step = step - self.solve(self._pushed)
            if not self.turns(iterate, step) < 2 * self.largest_turn:
                raise SolverError("the supports turn the sheet too far at once")
            state = self._retracted(iterate.state, *self._corrected(evaluated(iterate), step, 1.0))
        return self._clamped(iterate.state, state, directors)

    def _clamped(
        self, before: ShellState, state: ShellState, directors: Array
    ) -> Iterate[ShellState]:
        """Evaluate `state` as the successor of `before`, with these directors at the clamps."""
        directors = np.where(self.dirichlet.fixed[..., None], directors, state.directors)
        return self.evaluate(self.follow(before, replace(state, directors=directors)))

    def load_change(
        self, iterate: Iterate[ShellState], change: float, shift: float
    ) -> tuple[Array, Array]:
        held = -self.shortfall(iterate.state)
        with self.changed(t=self.parameters.t + change):
            held += self.shortfall(iterate.state)
            forces = self.evaluate(iterate.state).gradient - iterate.gradient
        return held, forces + self.assemble_pushed(iterate, held, shift)

    def shortfall(self, state: ShellState) -> Array:
        """Return the step of the held unknowns alone that meets the supports."""
        return self.dirichlet.shortfall(state, self.parameters)[0]

    def assemble_pushed(self, iterate: Iterate[ShellState], held: Array, shift: float) -> Array:
        """Assemble H + shift·M, and return the forces caused by a step of the held unknowns."""
        self._pushing = held
        try:
            self.assemble(iterate, shift, ALL_STRESS)
        finally:
            self._pushing = None
        return self._pushed

    def advance(self, iterate: Iterate[ShellState], step: Array) -> Iterate[ShellState]:
        (rates, dofs), before = self.strain_rates(iterate), iterate.state
        predicted = self._energy()[2] + matvec(
            rates, self.geometry.unknowns.with_ghosts(step)[dofs]
        )
        held, directors = self.dirichlet.shortfall(before, self.parameters)
        step = self.dirichlet.release(step.copy()) + held
        state = self._retracted(before, step, self.carried_for(predicted))
        return self._clamped(before, state, directors)

    @event("IsoMove")
    def move(
        self, iterate: Iterate[ShellState], step: Array, share: float = 1.0
    ) -> Iterate[ShellState]:
        state = self._retracted(iterate.state, *self._corrected(evaluated(iterate), step, share))
        return self.evaluate(self.follow(iterate.state, state))

    def _corrected(self, iterate: ShellIterate, step: Array, share: float) -> tuple[Array, Array]:
        """Return a step with second-order corrections, and the stress that it predicts.

        Each correction solves, with the same factor, for the forces of the membrane strain beyond
        the linear prediction. `share` is the fraction of Newton's full step that `step` is.
        """
        (rates, dofs), unknowns = self.strain_rates(iterate), self.geometry.unknowns
        size, thickening = self.elasticity.size, thickening_of(self.parameters)
        predicted = iterate.strains + matvec(rates, unknowns.with_ghosts(step)[dofs])
        # The part of Newton's step that is not taken leaves its part of the old stress.
        carried = self.carried_for(predicted - (1 - share) * iterate.strains)
        carried += (1 - share) * iterate.state.carried

        enough = SPURIOUS_SHARE * abs(dot(self.comm, step, iterate.gradient))
        best, trial = np.inf, step
        for corrections in range(MOST_CORRECTIONS + 1):
            with self.displaced_by(trial):
                energy, _, strains, _ = self._energy()
            # Near a soft mode a correction can raise the energy.
            if corrections and not energy < best:
                break
            best, step = np.nan_to_num(energy, nan=np.inf), trial
            excess = strains[:, size:] - predicted[:, size:]
            spurious = matvec(self.elasticity.membrane, excess) / thickening**2
            if corrections == MOST_CORRECTIONS or not dot(self.comm, spurious, excess) / 2 > enough:
                break
            trial = step - self.solve(
                unknowns.assembled(dofs, (spurious[:, None] @ rates[:, size:])[:, 0])
            )
        return step, carried

    def _retracted(self, state: ShellState, step: Array, carried: Array) -> ShellState:
        """Return the state after a step, with the turns absorbed into the directors."""
        geometry, local = self.geometry, self.geometry.unknowns.with_ghosts(step)
        nodes = state.nodes + local[geometry.node_dofs]
        directors = geometry.turned_directors(state.directors, nodes, local[geometry.turn_dofs])
        directors[self.dirichlet.fixed] = state.directors[self.dirichlet.fixed]
        frames, turned = geometry.framed(nodes, state.frames, state.turned)
        moved = ShellState(nodes, frames, turned, state.extras, directors, state.branches, carried)
        return replace(moved, branches=geometry.branches(moved))

    def turns(self, iterate: Iterate[ShellState], step: Array) -> float:
        geometry, local = self.geometry, self.geometry.unknowns.with_ghosts(step)
        swings = geometry.sides(local[geometry.node_dofs]) / geometry.rest_lengths[..., None]
        sizes = [np.abs(each).max(initial=0) for each in (swings, local[geometry.turn_dofs])]
        return largest(self.comm, np.nan_to_num(sizes, nan=np.inf))

    def nodal(self, state: ShellState, step: Array) -> Array:
        return self.geometry.unknowns.with_ghosts(step)[self.geometry.node_dofs]

    def generalised(self, state: ShellState, forces: Array) -> Array:
        return self.geometry.unknowns.assembled(self.geometry.node_dofs, forces)

    def _on_cells(self, state: ShellState, vector: Array) -> tuple[Array, Array]:
        """Share a force vector out among the cells, and return their nodal forces and couples."""
        geometry, dofs = self.geometry, self.geometry.space.dofmap.list[: self.cells.count]
        counts = geometry.unknowns.assembled(dofs, np.ones(dofs.shape))
        local = geometry.unknowns.with_ghosts(vector / np.maximum(counts, 1))
        outward = cross(geometry.tangents(state.nodes), state.directors)
        axes = cross(outward, state.directors) / inner(outward, outward)[..., None]
        couples = (geometry.sense * local[geometry.turn_dofs])[..., None] * axes
        return local[geometry.node_dofs], couples.sum(axis=1)

    def loads(self, integrals: Sequence[Integral], state: ShellState) -> tuple[Array, Array]:
        self.load(state)
        return self._on_cells(state, -self.residual(integrals))

    def support_loads(self, iterate: Iterate[ShellState], about: Array) -> tuple[Array, Array]:
        self.load(state := iterate.state)
        # The predicted stress balances the loads, where the true one has rounding in it.
        gradient = self._gradient(self.resultants(state.carried))

        def resultant(vector: Array) -> Array:
            forces, couples = self._on_cells(state, vector)
            moments = cross(self.cells.rest + state.nodes - about, forces).sum(axis=1) + couples
            return reduce(self.comm, np.append(forces.sum(axis=(0, 1)), moments.sum(axis=0)))

        loads = np.zeros((len(self.body.supports), 6))
        for each, share in zip(
            self.dirichlet.supports, self.dirichlet.reactions(gradient), strict=True
        ):
            loads[each.index] = resultant(share)
        return loads, resultant(self.dirichlet.release(gradient))

    def left_out(self, iterate: Iterate[ShellState], step: Array) -> Array:
        self.load(iterate.state)
        self.data["direction"].x.array[:] = self.geometry.unknowns.with_ghosts(step)
        return self.residual(
            [each for each in self.integrals() if each.follows], derivatives.left_out
        )

    def displaced(self, state: ShellState, shifts: Array, turns: Array) -> ShellState:
        nodes = (
            state.nodes + shifts[:, None] + (self.cells.rest + state.nodes) @ turns.swapaxes(1, 2)
        )
        directors = state.directors + state.directors @ turns.swapaxes(1, 2)
        directors[self.dirichlet.fixed] = state.directors[self.dirichlet.fixed]
        frames = state.frames + turns @ state.frames
        return replace(
            state, nodes=self.geometry.continuous(nodes), frames=frames, directors=directors
        )

    def lifted(self, state: ShellState, shifts: Array) -> ShellState:
        """Move each node by 1.5 times a mean of its cells' shifts, which favours the longest."""
        geometry, lengths = self.geometry, np.sqrt(inner(shifts, shifts))
        longest = shifts[self.cells.owned, lengths.argmax(axis=1)]
        weights = (lengths.max(axis=1, keepdims=True) / self.cells.length) ** 4
        values = np.hstack([weights * longest, weights])[:, None].repeat(
            state.nodes.shape[1], axis=1
        )
        sums = geometry.unknowns.shared(geometry.node_dofs[..., 0], values)
        step = np.zeros(geometry.unknowns.local_count)
        step[geometry.node_dofs] = 1.5 * sums[..., :3] / np.maximum(sums[..., 3:], 1e-300)
        step = self.dirichlet.release(step[: geometry.unknowns.count])
        return self._retracted(state, step, state.carried)

    def membrane_stress(self, iterate: Iterate[ShellState]) -> Array:
        return self.centres.forces(iterate.state.carried)[:, 0]

    def rounding(self, state: ShellState) -> float:
        cells, moduli = self.cells, self.elasticity.moduli
        noise = inner(state.nodes[:, 0], state.nodes[:, 0]) / cells.diameters**2
        densities = moduli * noise + (1 + noise) / cells.diameters**2
        return float(np.finfo(float).eps * 3**self.order) ** 2 * total(
            self.comm, cells.areas * densities
        )

    def defects(self, iterate: Iterate[ShellState]) -> Array:
        return 2 * np.sqrt(self.centres.strains(iterate.state.carried)[:, 0] ** 2 @ [1, 1, 2])

    def kinks(self, state: ShellState) -> Array:
        kinks = np.abs(self.geometry.kinks(state) - self.geometry.rest_kinks)
        kinks = kinks.reshape(-1, 3, self.order).max(axis=2)
        return 2 * kinks * ~self.body.creased
