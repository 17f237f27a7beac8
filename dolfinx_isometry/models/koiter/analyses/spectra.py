"""Buckling factors and natural frequencies, with their modes."""

from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from dolfinx_isometry.errors import SolverError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.vectors import cross, principal_values, symmetric
from dolfinx_isometry.models.discretisation import Spectrum
from dolfinx_isometry.models.koiter.analyses.modes import Perturbations
from dolfinx_isometry.models.koiter.energy import ShellEnergy
from dolfinx_isometry.models.koiter.geometry import ShellState
from dolfinx_isometry.models.koiter.shear import shear_energy
from dolfinx_isometry.models.koiter.survey import jump_energies
from dolfinx_isometry.models.rigid.modes import (
    FREE,
    RIGID_SHIFT,
    RigidModes,
    follower_names,
    least_shift,
    null_projections,
    resistances,
)
from dolfinx_isometry.models.rigid.tether import untethered
from dolfinx_isometry.parallel import Array, dot, largest, reduce, total
from dolfinx_isometry.plate.ramps import SAMPLES
from dolfinx_isometry.profiling import event
from dolfinx_isometry.solver.pencil import Pair, Pencil
from dolfinx_isometry.solver.stability import scatter
from dolfinx_isometry.solver.system import ALL_STRESS, Iterate

# Buckling factors are sought only until the linear response turns the sheet by this angle, or
# strains it by this much. Higher ones come from rounding, or lie outside the theory.
MOST_LINEAR_TURN, MOST_LINEAR_STRAIN = 2 * np.pi, 0.2
# A mode counts as rigid if a rigid motion accounts for this share of its mean square displacement.
RIGID_SHARE = 0.95
# Eigenvalues that agree to this relative tolerance are one repeated eigenvalue.
REPEATED = 1e-7
# A smaller effect of loads that have no potential, or that do not balance, is not worth a warning.
SMALL_EFFECT = 0.005
# The multiples of the usual shift that are tried, since rounding grows with the order.
SHIFT_MULTIPLES = 4.0 ** np.arange(5)
# A mode whose jumps have this part of its energy is too coarse to show where the true one lies.
UNRESOLVED = 0.05
# Shear that changes an answer by less than this is no more than plate theory usually leaves out.
LARGE_SHEAR = 0.05
# A cell cannot represent a wave that has more than this many radians across it.
MOST_PHASE = 10.0
UNSTABLE = "the state at t = 0 is unstable already"


@event("IsoBuckling")
def buckling(
    model: ShellEnergy,
    rigid: RigidModes,
    iterate: Iterate[ShellState],
    wanted: int,
    beside: Spectrum | None = None,
) -> Spectrum:
    """Return the lowest t > 0 at which H + t·(the linear response's stiffness) is singular."""
    comm, flat = model.comm, _flat_starts(model)
    warnings = [
        "The buckling factors leave out each load whose ramp starts flat, since a load counts with "
        "its slope at t = 0. The sheet may still buckle under it: take that ramp away to find out."
    ] * any(flat)
    nothing = Spectrum([], [], model.cells.areas / model.cells.area, warnings=warnings)
    if flat and all(flat):
        return nothing
    with untethered(model), ExitStack() as stack:
        shift, response, forces = linear_response(model, rigid, iterate)
        stack.callback((stiffness := model.factor.matrix.copy()).destroy)
        # Whatever of the load does not balance has moved the sheet rigidly against the shift.
        unbalanced = shift * model.metric * response
        response = response - model.solve(unbalanced)
        drift = model.nodal(iterate.state, unbalanced), model.nodal(iterate.state, forces)
        if total(comm, abs(drift[0])) > SMALL_EFFECT * total(comm, abs(drift[1])):
            warnings.append(
                "The loads do not balance, and would swing the sheet as a rigid body. The buckling "
                "factors leave that out: hold the sheet against turning."
            )
        moves = largest(comm, abs(model.nodal(iterate.state, response))) / model.cells.length
        strain = (
            largest(comm, model.defects(Perturbations(model).stressed(iterate, response, 1.0))) / 2
        )
        reach = max(
            max(moves, model.turns(iterate, response)) / MOST_LINEAR_TURN,
            strain / MOST_LINEAR_STRAIN,
        )
        if not reach:
            note = "There is no buckling under this load, since nothing changes as t rises from 0."
            return replace(nothing, notes=[note] * (not any(flat)))
        # In units of the limit, so that the size of the load does not matter.
        limit = 1 / reach
        stressed = Perturbations(model).stressed(iterate, limit * response, limit)
        stack.callback(
            (
                weight := Perturbations(model).geometric_matrix(stressed, limit * response, limit)
            ).destroy
        )
        weight.scale(-1.0)
        pencil = Pencil(model, stiffness, weight, rough=beside is not None, factorised=True)
        problem = _Problem(pencil, model, rigid, iterate, shift)
        expected = beside.values[0] / limit if beside and beside.values else np.inf
        pairs, others = problem.lowest(wanted, 0.0, 1.0, expected)
        values = [limit * pair.value for pair in pairs]
        if values and values[0] <= 0:  # Only the shift had held it.
            raise SolverError(UNSTABLE)
        warnings += problem.follower_warnings(pairs, 0.0, "buckling factors", values)
        warnings += problem.shear_warnings(pairs, "buckling factors", 1.0)
        shares = problem.error_shares(pairs, stressed)
        # On a foundation, say, long waves need a far higher load than the short ones that buckle.
        hidden = _phases(model, stressed, dominant=True) > MOST_PHASE
        if too_coarse := len(values) < wanted and total(comm, hidden) > 0:
            shares = _wave_errors(model, stressed)
    notes = []
    if len(values) < wanted and not any(flat) and not too_coarse:
        notes.append(
            f"There is no {'further ' * bool(values)}buckling under this load, up to t = "
            f"{limit:.3g}, where its linear response becomes too large to mean anything."
        )
    if others and others[0].value < SMALL_EFFECT:  # The rest are due to the shift itself.
        notes.append(
            "The load can tip or spin the sheet as a rigid body, which its supports do not "
            "prevent. The buckling factors leave that out."
        )
    found = Spectrum(values, problem.shapes(pairs), shares, limit, notes, warnings, too_coarse)
    return replace(found, vectors=[pair.vector for pair in pairs])


@event("IsoVibration")
def vibration(
    model: ShellEnergy,
    rigid: RigidModes,
    iterate: Iterate[ShellState],
    wanted: int,
    beside: Spectrum | None = None,
) -> Spectrum:
    """Return the lowest natural frequencies and their modes, from H x = ω² (mass) x."""
    cells, section, shift = model.cells, model.body.section, _rigid_shift(model, rigid)
    # Of ω². A square cantilever's first is about 50 of these.
    masses, parts = (
        model.body.masses.moments(cells.degree),
        [each.given for each in model.rigid.parts],
    )
    whole = total(model.comm, masses) + sum(
        each.mass + sum(each.inertia) / cells.length**2 for each in parts
    )
    unit = section.reference / cells.length**4 / (whole / cells.area)
    with untethered(model), ExitStack() as stack:
        stack.enter_context(model.holding(iterate.state))
        model.assemble(iterate, shift, ALL_STRESS)
        stack.callback((stiffness := model.factor.matrix.copy()).destroy)
        stack.callback((mass := Perturbations(model).mass_matrix(iterate.state)).destroy)
        mass.scale(unit)
        pencil, floor = Pencil(model, stiffness, mass, rough=beside is not None), -1.0
        while pencil.count(floor):
            if (floor := 16 * floor) < -1e30:
                raise SolverError(
                    f"rounding has made the matrix indefinite: {model.rounding_cause}"
                )
        problem = _Problem(pencil, model, rigid, iterate, shift)
        pairs, others = problem.lowest(wanted, 2 * floor, np.inf)
        warnings = problem.follower_warnings(pairs, 2 * floor, "frequencies")
        warnings += problem.shear_warnings(pairs, "frequencies", 0.5)
        shares = problem.error_shares(pairs)
        growing = sum(not problem.is_rigid(pair) for pair in others)
    if growing:
        warnings.append(
            f"The state is unstable, and {growing} of its modes would grow instead of vibrating. "
            "The frequencies are those of the others."
        )
    notes = []
    if len(pairs) < wanted:
        notes.append(f"The mesh has only {len(pairs)} modes of vibration: refine it for more.")
    if not model.is_smooth:
        notes.append("In the modes, what touches an obstacle slides on it and never lifts off.")
    values = [float(np.sqrt(unit * pair.value) / (2 * np.pi)) for pair in pairs]
    effective = []
    for pair in pairs:  # Each has x·M x = D/unit.
        momentum = reduce(
            model.comm, np.einsum("na,nai->i", masses, model.nodal(iterate.state, pair.vector))
        )
        momentum += [each.mass for each in parts] @ model.rigid.motions(pair.vector)[:, :3]
        effective.append((momentum**2 * unit / section.reference).tolist())
    measures = {"effective_masses": effective}
    found = Spectrum(values, problem.shapes(pairs), shares, np.inf, notes, warnings)
    return replace(found, measures=measures, vectors=[pair.vector for pair in pairs])


def _rigid_shift(model: ShellEnergy, rigid: RigidModes) -> float:
    """Return the shift that makes rigid motions regular: 1% of the solver's, plus rounding."""
    softest = -largest(model.comm, -model.body.section.stiffness)
    noise = model.least_shift - least_shift(model, rigid)
    return rigid.loose * softest * RIGID_SHIFT / 100 / model.cells.length**2 + noise


def _flat_starts(model: ShellEnergy) -> list[bool]:
    """Return, for each ramp that is not constant, whether its slope at t = 0 is about zero."""
    times = [*np.linspace(0, 1, SAMPLES + 1), *(t for ramp in model.ramps for t in ramp.corners)]
    spans = np.array([np.ptp([ramp(t) for t in times]) for ramp in model.ramps])
    slopes = Perturbations(model).by_t(
        lambda: np.array([ramp(model.parameters.t) for ramp in model.ramps])
    )
    # The difference quotient of a function such as t³ is not quite zero.
    least = SMALL_EFFECT * spans * [bool(ramp.function) for ramp in model.ramps]
    return (np.abs(slopes) <= least)[spans > 0].tolist()


def _phases(model: ShellEnergy, stressed: Iterate[ShellState], dominant: bool = False) -> Array:
    """Return each cell's diameter times √(N/D), the wavenumber that its compression N can cause.

    Args:
        dominant: Leave out cells whose tension is over twice their compression.
    """
    most, least = principal_values(symmetric(model.membrane_stress(stressed))).T
    compression = np.where(dominant & (most > -2 * least), 0, np.maximum(-least, 0))
    return np.sqrt(compression / model.body.section.stiffness) * model.cells.diameters


def _wave_errors(model: ShellEnergy, stressed: Iterate[ShellState]) -> Array:
    """Return each cell's share of the error in resolving the waves that compression can cause."""
    errors = model.cells.areas * _phases(model, stressed) ** (2 * (model.order or 1))
    return errors / (total(model.comm, errors) or 1.0)


def linear_response(
    model: ShellEnergy, rigid: RigidModes, iterate: Iterate[ShellState]
) -> tuple[float, Array, Array]:
    """Return the least shift that makes the matrix definite, the linear response and its forces."""
    for shift in np.unique(_rigid_shift(model, rigid) * SHIFT_MULTIPLES).tolist():
        if found := Perturbations(model).linear_response(iterate, shift):
            return shift, *found
    raise SolverError(UNSTABLE)


@dataclass
class _Problem:
    """An eigenproblem whose stiffness matrix is H + shift·M at an iterate."""

    pencil: Pencil
    model: ShellEnergy
    rigid: RigidModes
    iterate: Iterate[ShellState]
    shift: float

    def lowest(
        self, wanted: int, floor: float, limit: float, expected: float = np.inf
    ) -> tuple[list[Pair], list[Pair]]:
        """Return H's lowest positive, non-rigid eigenpairs, and the other pairs below them."""
        pairs, others = self.pencil.lowest(
            wanted, floor, limit, lambda pair: pair.value > 0 and not self.is_rigid(pair), expected
        )
        values = [pair.value - self._due_to_shift(pair) for pair in pairs]
        pairs = [Pair(values[k], pairs[k].vector) for k in np.argsort(values)]
        ends = np.flatnonzero(np.diff(np.sort(values)) > REPEATED * np.sort(values)[1:]) + 1
        clusters = (pairs[a:b] for a, b in zip([0, *ends], [*ends, len(pairs)], strict=True))
        return [pair for each in clusters if each for pair in self._canonical(each)][
            :wanted
        ], others

    def _due_to_shift(self, pair: Pair) -> float:
        """Return the part of an eigenvalue that is due to the shift."""
        return self.shift * dot(self.model.comm, pair.vector, self.model.metric * pair.vector)

    def _canonical(self, cluster: list[Pair]) -> list[Pair]:
        """Return one eigenvalue's modes, in a basis and with signs that no partition changes."""
        cells, probes = self.model.cells, []
        for index in range(len(cluster)):
            weights = scatter(cells, 7.0 + 3.1 * index) + scatter(cells, 997.0 + index) / 10
            probes.append(cells.areas[:, None] * (weights + 2 * (index == 0) * cells.axes[:, :, 2]))
        means = [self._nodal(pair).mean(axis=1) for pair in cluster]
        basis, upper = np.linalg.qr(reduce(cells.comm, np.einsum("mni,pni->mp", means, probes)))
        vectors = np.array([pair.vector for pair in cluster])
        vectors = (basis * np.where(upper.diagonal() < 0, -1, 1)).T @ vectors
        return [Pair(pair.value, each) for pair, each in zip(cluster, vectors, strict=True)]

    def _stress(self, pair: Pair) -> Array:
        return Perturbations(self.model).stressed(self.iterate, pair.vector).state.carried

    def _nodal(self, pair: Pair) -> Array:
        return self.model.nodal(self.iterate.state, pair.vector)

    def shapes(self, pairs: list[Pair]) -> list[Array]:
        """Return each mode's nodal displacements, scaled so that the largest is 1."""
        nodal = map(self._nodal, pairs)
        return [each / largest(self.model.comm, np.linalg.norm(each, axis=2)) for each in nodal]

    def is_rigid(self, pair: Pair) -> bool:
        """Return whether a mode is a free hinge's swing, or a rigid motion the supports allow."""
        if not self.rigid.loose:
            return False
        unheld = abs(pair.value / self._due_to_shift(pair) - 1) < 1
        if self.rigid.unsure or (self.rigid.hinged and unheld):
            return unheld
        cells, pieces, state = self.model.cells, self.rigid.pieces, self.iterate.state
        resisted = np.zeros((pieces.count, 6, 6))
        for each in self.model.restraints:
            resisted += pieces.sum(each.owners, resistances(cells, each, state))
        free = null_projections(resisted, FREE * np.einsum("pii->p", resisted)[:, None])
        points, weights = lagrange.quadrature(2, 2 * cells.degree)
        arms = lagrange.evaluate(cells.rest + state.nodes, points) - cells.in_space(cells.centroid)
        turns = cross(np.eye(3), arms[:, :, None] / cells.length)
        motions = np.concatenate([np.broadcast_to(np.eye(3), turns.shape), turns], axis=2)
        motions = free[pieces.labels, None] @ motions
        moved = lagrange.evaluate(self._nodal(pair), points)
        both = np.concatenate([motions, moved[:, :, None]], axis=2)
        products = np.einsum("n,q,nqai,nqbi->nab", cells.areas, weights, both, both, optimize=True)
        gram = pieces.sum(cells.owned, products)
        inverse = np.linalg.pinv(gram[:, :6, :6], FREE, hermitian=True)
        fitted = np.einsum("pa,pab,pb->", gram[:, 6, :6], inverse, gram[:, 6, :6])
        return bool(fitted > RIGID_SHARE * gram[:, 6, 6].sum())

    def error_shares(self, pairs: list[Pair], response: Iterate[ShellState] | None = None) -> Array:
        """Return each cell's part of the relative error in the modes, and in a linear response."""
        model = self.model
        errors = 1e-300 * model.cells.areas / model.cells.area
        for pair in pairs:
            errors += jump_energies(model, self._stress(pair)) / pair.value
        if response and pairs:
            # An unresolved mode gathers in a few cells, and moves on to others once those are
            # refined. So every cell that is as large for its compression shares the error.
            error = total(model.comm, errors)
            errors += (
                error * min(error / len(pairs) / UNRESOLVED, 1) * _wave_errors(model, response)
            )
        if response and response.energy > 0:
            errors += jump_energies(model, response.state.carried) / response.energy
        return errors

    def shear_warnings(self, pairs: list[Pair], name: str, power: float) -> list[str]:
        """Warn if transverse shear would lower values that go as eigenvalue ** power."""
        model, drops = self.model, []
        for pair in pairs:
            share = 2 * shear_energy(model, self._stress(pair)) / pair.value
            drops.append(1 - (1 + abs(share)) ** -power)
        if (most := max(drops, default=0.0)) < LARGE_SHEAR:
            return []
        others = f", and another by {most:.0%}" * bool(most > drops[0] + 0.01)
        return [
            f"The {name} are too high, since the model leaves out transverse shear, in which the "
            f"layers are soft. It would lower the first by about {drops[0]:.0%}{others}."
        ]

    def follower_warnings(
        self, pairs: list[Pair], floor: float, name: str, factors: list[float] | None = None
    ) -> list[str]:
        """Warn if the unsymmetric load stiffness, which H leaves out, would change the values."""
        model, pencil, worst = self.model, self.pencil, 0.0
        if model.is_conservative or pencil.rough:
            return []
        pencil.factorise(floor)
        for index, pair in enumerate(pairs):

            def left_out(vector: Array = pair.vector) -> Array:
                return model.left_out(self.iterate, vector)

            forces = left_out() + (
                factors[index] * Perturbations(model).by_t(left_out) if factors else 0
            )
            # Its effects of first and of second order.
            effect = sum(
                abs(dot(model.comm, forces, x)) for x in (pair.vector, model.solve(forces))
            )
            worst = max(worst, effect / pair.value)
        warning = (
            f"The {name} are not to be trusted, since the sheet's {follower_names(model)} can do "
            "work round a closed path here. That is left out, and so is any flutter."
        )
        return [warning] if worst > SMALL_EFFECT else []
