"""Koiter's shell on one mesh: its energy, its gradient and its matrix."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

from petsc4py import PETSc

import numpy as np
from dolfinx import fem

from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.factor import Factor
from dolfinx_isometry.fem.forms import Form
from dolfinx_isometry.fem.transfer import Stored
from dolfinx_isometry.fem.vectors import inner
from dolfinx_isometry.models import derivatives
from dolfinx_isometry.models.base import CANCELLATION, PREFIX, Model, MoreTerms
from dolfinx_isometry.models.koiter import forms
from dolfinx_isometry.models.koiter.constraints import Constraints
from dolfinx_isometry.models.koiter.dirichlet import HeldEdges
from dolfinx_isometry.models.koiter.edge_moment import TurningMoment
from dolfinx_isometry.models.koiter.elasticity import Elasticity, matvec
from dolfinx_isometry.models.koiter.element import element_of
from dolfinx_isometry.models.koiter.forms import Shell, eased_torsion, torsion
from dolfinx_isometry.models.koiter.geometry import Geometry, ShellState
from dolfinx_isometry.models.koiter.inertia import Inertia, Viscosity
from dolfinx_isometry.models.koiter.joints.pose import Pose
from dolfinx_isometry.models.koiter.joints.ties import TieSprings
from dolfinx_isometry.models.koiter.joints.welds import weld
from dolfinx_isometry.models.koiter.matrices import Layout
from dolfinx_isometry.models.koiter.parameters import ShellParameters, thickening_of
from dolfinx_isometry.models.koiter.storage import Storage
from dolfinx_isometry.models.koiter.stresses import Stresses
from dolfinx_isometry.models.koiter.touching.barrier import SelfContact
from dolfinx_isometry.models.rigid.modes import label_pieces
from dolfinx_isometry.models.shared_terms import add_shared_terms
from dolfinx_isometry.parallel import Array, dot, largest, reduce, total
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.options import DEFAULT_TOLERANCES, Options
from dolfinx_isometry.profiling import event
from dolfinx_isometry.records import Record, SolutionData
from dolfinx_isometry.sheet import Sheet
from dolfinx_isometry.solver.system import (
    ALL_STRESS,
    ROUNDING_MARGIN,
    ExactSystem,
    Iterate,
    Parameters,
    Stress,
)
from dolfinx_isometry.terms.base import Coupling, Integral, Kind, LoadScales, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.conflicts import check_compatible
from dolfinx_isometry.terms.crease import Fold
from dolfinx_isometry.terms.imperfection import offsets
from dolfinx_isometry.terms.material.curvature import PreferredCurvature

# A pin's spring is this many times the sheet's stiffness in its plane, and at least the second
# number times D/L². It then yields by less than a millionth of what the sheet does in bending.
MEMBRANE_SPRING, LEAST_SPRING = 100.0, 1e8
# With free rigid motions, the matrix is shifted by this many times the rounding error of its
# membrane stiffness, so that it stays definite.
ROUNDING_SHIFT = 30.0
# A sheet that has reached its preferred shape has no bending energy to measure errors by. This
# fraction of the energy that it would have if flat is used instead.
RELAXED = 0.01
# On fewer cells than this, B is kept for two states.
REMEMBERING_CELLS = 10_000


@dataclass(frozen=True, eq=False)
class ShellIterate(Iterate[ShellState]):
    """An iterate with each cell's `strains` s, and the `elastic` bending and membrane energies."""

    strains: Array
    elastic: tuple[float, float]


def evaluated(iterate: Iterate[ShellState]) -> ShellIterate:
    """Narrow an iterate's type to the `ShellIterate` that `evaluate` returns."""
    assert isinstance(iterate, ShellIterate)
    return iterate


class ShellEnergy(Model[ShellState], ExactSystem[ShellState]):
    """Koiter's energy, whose unknowns are displacements and turns. `ShellSystem` adds its steps."""

    deformation = Shell
    largest_turn = 0.7
    is_tethered = True
    first = ShellParameters()
    order: int
    rounding_cause = "the sheet is too thin"
    viscosity: Viscosity | None = None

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
        if plate.imperfection:
            cells.displace(offsets(cells, plate.imperfection))
        self.geometry = geometry = Geometry(body, element)
        self.set_up(body, options, fem.Function(geometry.space))
        at_sides = {"along": geometry.along, "sense": geometry.sense, "branch": geometry.rest_kinks}
        for name, values in (at_sides | {"director": geometry.rest_directors}).items():
            self.data[name] = cells.function(values, element.at_sides(*values.shape[2:]))
        self.data["direction"] = fem.Function(geometry.space)
        self.folds = [Fold(body, each, index) for index, each in enumerate(plate.creases)]
        self.elasticity = Elasticity(body, geometry, self.data, self.folds)
        self.elasticity.set_parameters(self.parameters)
        self.constraints = Constraints(body, geometry)
        self.dirichlet, self.rigid = self.constraints.dirichlet, self.constraints.rigid
        self.layout = Layout(geometry, not (body.is_coupled or self.dirichlet.is_oblique))
        pieces = label_pieces(cells).labels if plate.ties else cells.owned
        self.ties = [
            TieSprings(
                body, geometry, weld(body, geometry, each, f"tie {i}", pieces), i, self._springs
            )
            for i, each in enumerate(plate.ties)
        ]
        self.couplings: list[Coupling] = [*self.ties]
        self.add(*self.couplings, *[self.rigid] * bool(plate.rigid_parts))
        self.storage = Storage(body, geometry)
        self._linearised: list[tuple[Array, Array, Array]] = []
        self._pushing: Array | None = None
        self.add(
            *self.folds, *(HeldEdges(each, each.edges) for each in body.supports if each.edges)
        )
        loads = body.edge_moments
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
        self.touches_itself = bool(plate.self_contact)
        self.contact = SelfContact(body, geometry, self.load_scales) if plate.self_contact else None
        if self.contact:
            self.couplings.append(self.contact)
            self.add(self.contact)
        self.inertia = Inertia(body) if options.dynamics else None
        self.add(*filter(None, [self.inertia]))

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
            self.storage, self._linearised = Storage(self.body, self.geometry), []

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
        # The cells go in a matrix of their own where couplings will widen the factor's pattern.
        self.assembled = matrix = self.layout.empty()
        if self.body.is_coupled:
            size = self.layout.dofs.shape[1]
            for part in self.elasticity.parts:
                self.layout.add(matrix, part, np.zeros((len(cells.owned[part]), size, size)))
            matrix.assemble()
            matrix = matrix.duplicate()
        self.factor = Factor(matrix, PREFIX, self.options.petsc_options, self.layout.group)
        # M measures turns about the edges. With loose pieces it measures displacements too, since
        # a turn in the sheet's plane is none of those.
        weights = np.zeros(geometry.space.dofmap.list[: cells.count].shape)
        nodes = cells.rest.shape[1]
        weights[:, : 3 * nodes] = bool(least_shift) * 12 / (nodes * cells.length**2)
        weights[:, 3 * nodes :] = 2 / 3 * geometry.element.weights
        dofs = geometry.space.dofmap.list[: cells.count]
        self.metric = self.rigid.weighed(
            geometry.unknowns.assembled(dofs, cells.areas[:, None] * weights)
        )
        if least_shift:  # Rounding in the membrane's stiffness must not pass for a rigid motion's.
            noise = np.finfo(float).eps * largest(self.comm, self.elasticity.moduli)
            noise *= np.sqrt(geometry.unknowns.global_count) * cells.length**2 / cells.area
            self.least_shift = least_shift + ROUNDING_SHIFT * noise / 12

    def shed(self) -> None:
        super().shed()
        self._linearised = []

    def close(self) -> None:
        super().close()
        self.assembled.destroy()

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
        tied = tuple(each.unloaded for each in self.ties)
        state = replace(self.storage.restored(arrays), poses=self.rigid.at_rest, tied=tied)
        state = self.with_extras(
            self.rigid.fitted(state, arrays) if arrays else state, arrays or {}
        )
        return self.inertia.with_rates(state, arrays or {}) if self.inertia else state

    def stored(self, state: ShellState) -> dict[str, Array]:
        return {**self.storage.stored(state), **self.rigid.stored(state)}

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

    @property
    def values(self) -> Array:
        """The unknowns as the forms see them now."""
        return self.data["state"].x.array

    @contextmanager
    def displaced_by(self, state: ShellState, step: Array) -> Iterator[tuple[Pose, ...]]:
        """For one block, let the forms see a state plus a step. Yield the rigid parts' poses."""
        self.load(state)
        start, poses = self.data["frozen"].x.array, self.rigid.moved(state, step)
        self.values[:] = start + self.geometry.unknowns.with_ghosts(
            self.rigid.exact(state, step, poses)
        )
        try:
            yield poses
        finally:
            self.values[:] = start

    def named_forms(self) -> dict[str, fem.Form]:
        recipes = (
            forms.strains,
            forms.strain_rates,
            forms.internal_forces,
            forms.geometric_stiffness,
        )
        own = {each.__name__: Form(self.cells, (each,), self.elasticity.data) for each in recipes}
        return {name: form.dolfinx for name, form in own.items()} | super().named_forms()

    def _energy(self, poses: Sequence[Pose]) -> tuple[float, Array, Array, Array]:
        """Return the loaded state's energy, its bending and membrane parts, s and K s."""
        strains, size = self.elasticity.strains(), self.elasticity.size
        stresses = self.elasticity.stresses(strains, thickening_of(self.parameters))
        parts = reduce(self.comm, (strains * stresses).reshape(-1, 2, size).sum(axis=(0, 2)) / 2)
        energy = float(parts.sum()) + self.elasticity.locked + self.value(self.integrals())
        energy += sum(each.energy(self.values) for each in self.couplings) - self.rigid.work(poses)
        if self.viscosity:
            past = self.resultants(self.viscosity.past)
            energy += self.viscosity.ratio * dot(self.comm, strains, stresses / 2 - past)
            stresses = stresses + self.viscosity.ratio * (stresses - past)
        return energy, parts, strains, stresses

    def evaluate(self, state: ShellState) -> ShellIterate:
        self.load(state)
        energy, (bending, stretching), strains, stresses = self._energy(state.poses)
        gradient = self._forces(state, stresses) + self.residual(self.integrals())
        gradient = sum((each.gradient(self.values) for each in self.couplings), gradient)
        if self.rigid.parts:
            gradient = self.rigid.reduced(state, gradient) - self.rigid.loads()
        # A prestress has much energy and no error, so the bending energy is the better measure.
        whole = max(abs(energy), CANCELLATION * (bending + stretching))
        # A curved shell can bear any load with no bending at all.
        least = CANCELLATION**2 if self.cells.plane is not None else 0.1
        scale = min(whole, max(bending, least * whole))
        gradient = self.constraints.release(gradient)
        return ShellIterate(state, energy, scale, gradient, strains, (bending, stretching))

    def is_at_rest(self, iterate: Iterate[ShellState]) -> bool:
        # Only modes are asked of an unloaded sheet, and they make factors of their own.
        if not (self.options.buckling or self.options.vibration):
            return False
        if self.body.is_coupled or not (self.is_smooth and self.is_bounded):
            return False
        if sum(evaluated(iterate).elastic) > ROUNDING_MARGIN * self.rounding(iterate.state):
            return False
        self.load(iterate.state)
        return largest(self.comm, self.residual(self.integrals()) != 0) <= 0

    def bending_scale(self, iterate: Iterate[ShellState]) -> float:
        """Return the bending energy, but at least a fraction of what the sheet has when flat."""
        preferred = self.elasticity.preferred[:, : self.elasticity.size]
        flat = total(self.comm, preferred * matvec(self.elasticity.bending, preferred)) / 2
        return max(evaluated(iterate).elastic[0], RELAXED * flat)

    def error_scale(self, iterate: Iterate[ShellState]) -> float:
        """Return the energy that errors are relative to."""
        return max(abs(iterate.energy), self.bending_scale(iterate), self.energy_scale(iterate))

    def energy_scale(
        self, iterate: Iterate[ShellState], tolerance: float = DEFAULT_TOLERANCES["residual"]
    ) -> float:
        # The layers of a roll that nearly has the shape it prefers slide at almost no cost.
        least = self.bending_scale(iterate) if self.contact and self.contact.is_pressed else 0.0
        least = max(least, self.inertia.scale) if self.inertia else least
        return max(super().energy_scale(iterate, tolerance), least)

    @property
    def _stiffening(self) -> float:
        """The factor by which damping raises the elastic stiffness in a stage."""
        return 1 + self.viscosity.ratio if self.viscosity else 1.0

    def carried_gradient(self, state: ShellState) -> Array:
        """Return the gradient by every unknown, with the stress that the last step predicted.

        That stress balances the loads, where the true one has rounding in it.
        """
        self.load(state)
        gradient = self._forces(state, self.resultants(state.carried)) + self.residual(
            self.integrals()
        )
        return sum((each.gradient(self.values, state) for each in self.couplings), gradient)

    def strains_of(self, iterate: Iterate[ShellState]) -> list[Array]:
        """Return the cells' strains s at an iterate, and then those of each tie."""
        self.load(iterate.state)
        return [evaluated(iterate).strains, *(each.strains(self.values) for each in self.ties)]

    def strain_changes(self, iterate: Iterate[ShellState], step: Array) -> list[Array]:
        """Return the first-order change of `strains_of` in a step."""
        rates, dofs = self.strain_rates(iterate.state), self.layout.dofs
        local = self.constraints.local(iterate.state, step)
        of_ties = (each.rates(self.values) @ each.samples(local) for each in self.ties)
        return [matvec(rates, local[dofs]), *of_ties]

    def stressed_by(
        self, state: ShellState, strains: Sequence[Array], old: float = 0.0
    ) -> ShellState:
        """Return the state carrying the stress of some `strains_of`, plus `old` times its own."""
        size, thickening = self.elasticity.size, thickening_of(self.parameters)
        moments = matvec(self.elasticity.bending, strains[0][:, :size])
        carried = np.hstack([moments, strains[0][:, size:] / thickening**2])
        if self.viscosity:
            carried += self.viscosity.ratio * (carried - (1 - old) * self.viscosity.past)
        carried += old * state.carried
        carried[self.body.rigid_cells] = 0
        ties = zip(self.ties, strains[1:], state.tied, strict=True)
        tied = tuple(each.stiffness * own + old * forces for each, own, forces in ties)
        return replace(state, carried=carried, tied=tied)

    def resultants(self, carried: Array) -> Array:
        """Return the generalised stresses K s that `ShellState.carried` stands for."""
        size = self.elasticity.size
        return np.hstack([carried[:, :size], matvec(self.elasticity.membrane, carried[:, size:])])

    def with_true_stress(self, iterate: Iterate[ShellState]) -> Iterate[ShellState]:
        return replace(iterate, state=self.stressed_by(iterate.state, self.strains_of(iterate)))

    def strain_rates(self, state: ShellState) -> Array:
        """Return B, the derivative of each cell's strains by its `layout.dofs`."""
        self.load(state)
        matches = [a is state.nodes and b is state.directors for a, b, _ in self._linearised]
        if any(matches):
            self._linearised.append(self._linearised.pop(matches.index(True)))
            return self._linearised[-1][2]
        # A line search returns to its start, but on a large mesh memory counts for more.
        del self._linearised[: -1 if self.cells.global_count < REMEMBERING_CELLS else None]
        self._linearised.append((state.nodes, state.directors, self.elasticity.rates(self.layout)))
        return self._linearised[-1][2]

    def _forces(self, state: ShellState, stresses: Array) -> Array:
        """Return the internal forces Bᵀ·stresses at the owned unknowns."""
        forces = (stresses[:, None] @ self.strain_rates(state))[:, 0]
        return self.geometry.unknowns.assembled(self.layout.dofs, forces)

    @event("IsoHessian")
    def assemble(self, iterate: Iterate[ShellState], shift: float, stress: Stress) -> None:
        matrix, elasticity, state = self.assembled, self.elasticity, iterate.state
        rates, stresses = self.strain_rates(state), self.resultants(state.carried)
        matrix.zeroEntries()
        eased = elasticity.eased(stresses, stress.kept)
        if self.viscosity:
            rates = np.sqrt(self._stiffening) * rates
        for part, blocks in elasticity.stiffnesses(rates, eased, thickening_of(self.parameters)):
            self.layout.add(matrix, part, blocks)
        self.data["kept"].value[...] = stress.kept
        for each in self.integrals(Kind.ISOTROPIC, Kind.QUADRATIC, Kind.NONLINEAR):
            self.layout.assemble(matrix, self.hessian_form(each))
        matrix.assemble()
        rigid, blocks = (
            self.rigid,
            self.rigid.steadying() + self.rigid.rate * self.rigid.inertia(state),
        )
        if rigid.parts:
            blocks += rigid.stiffness(
                state, self.carried_gradient(state), rigid.loads(), stress.kept
            )
        found = [each.hessian(self.values, state, stress.kept) for each in self.couplings]
        with ExitStack() as stack:
            matrix = self.constraints.coupled(
                matrix, [each for each in found if each is not None], stack
            )
            if (held := self._pushing) is not None:
                self._pushed = rigid.reduced(
                    state, self.factor.multiply(rigid.expanded(state, held), matrix)
                )
                self._pushed += rigid.with_motions(0 * held, matvec(blocks, rigid.motions(held)))
            diagonal = largest(self.comm, elasticity.moduli)
            matrix = self.constraints.applied(state, matrix, blocks, diagonal, stack)
            if matrix is not self.factor.matrix:
                self.factor.assign((1.0, matrix), same_pattern=matrix is self.assembled)
        self.factor.right.array_w[:] = shift * self.metric
        self.factor.matrix.setDiagonal(self.factor.right, PETSc.InsertMode.ADD_VALUES)

    def solve(self, forces: Array) -> Array:
        release = self.constraints.release
        return release(self.factor.solve(release(forces.copy())))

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
        return self.constraints.shortfall(state, self.parameters)[0]

    def pushed(self, held: Array, make: Callable[[], object]) -> Array:
        """Return H times a step of the held unknowns, where calling `make` assembles H."""
        self._pushing = held
        try:
            make()
        finally:
            self._pushing = None
        return self._pushed

    def assemble_pushed(self, iterate: Iterate[ShellState], held: Array, shift: float) -> Array:
        """Assemble H + shift·M, and return the forces caused by a step of the held unknowns."""
        return self.pushed(held, lambda: self.assemble(iterate, shift, ALL_STRESS))

    def nodal(self, state: ShellState, step: Array) -> Array:
        return self.constraints.local(state, step)[self.geometry.node_dofs]

    def generalised(self, state: ShellState, forces: Array) -> Array:
        return self.rigid.reduced(
            state, self.geometry.unknowns.assembled(self.geometry.node_dofs, forces)
        )

    def loads(self, integrals: Sequence[Integral], state: ShellState) -> tuple[Array, Array]:
        self.load(state)
        return self.constraints.on_cells(state, -self.residual(integrals))

    def dead_loads(self, state: ShellState) -> tuple[Array, Array]:
        own, more = super().dead_loads(state), self.rigid.cell_loads(state, moments=False)
        return own[0] + more[0], own[1] + more[1]

    def follower_loads(self, state: ShellState) -> tuple[Array, Array]:
        own, more = super().follower_loads(state), self.rigid.cell_loads(state, moments=True)
        return own[0] + more[0], own[1] + more[1]

    def support_loads(self, iterate: Iterate[ShellState], about: Array) -> tuple[Array, Array]:
        return self.constraints.support_loads(
            iterate.state, self.carried_gradient(iterate.state), about
        )

    def joints(self, iterate: Iterate[ShellState]) -> Record:
        state, reference = iterate.state, self.body.section.reference
        found: Record = {
            "tie_forces": [(reference * each.force(state)).tolist() for each in self.ties]
        }
        if self.rigid.parts:
            found["rigid_bodies"] = self.rigid.measures_of(state, self.carried_gradient(state))
        return found

    def left_out(
        self, iterate: Iterate[ShellState], step: Array, transposed: bool = False
    ) -> Array:
        self.load(iterate.state)
        self.data["direction"].x.array[:] = self.constraints.local(iterate.state, step)
        recipe = derivatives.left_out_transposed if transposed else derivatives.left_out
        forces = self.residual([each for each in self.integrals() if each.follows], recipe)
        return self.rigid.reduced(iterate.state, forces) + self.rigid.left_out(step, transposed)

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
