"""The gradient of a shell's outputs by the data of each cell, from one adjoint solve for each.

An output J changes with the data p as J − λᵀR does at a fixed state, where R is the residual and
(∂R/∂x)ᵀλ = ∂J/∂x. Each cell's share of J − λᵀR depends on that cell's data alone. So one
difference, with the data of all cells changed at once, gives the gradient by a whole field.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.points import Points
from dolfinx_isometry.models import derivatives
from dolfinx_isometry.models.koiter.analyses.modes import Perturbations
from dolfinx_isometry.models.koiter.analyses.spectra import linear_response
from dolfinx_isometry.models.koiter.energy import ShellEnergy
from dolfinx_isometry.models.koiter.geometry import ShellState
from dolfinx_isometry.models.koiter.inertia import Inertia
from dolfinx_isometry.models.koiter.stresses import Stresses, von_mises
from dolfinx_isometry.models.rigid.modes import RigidModes, following
from dolfinx_isometry.parallel import Array, dot, largest, total
from dolfinx_isometry.solver.skew import corrected
from dolfinx_isometry.solver.system import Iterate
from dolfinx_isometry.terms.base import Integral, Kind

# Derivatives along a step are differences over a turn of this size. Its square is their error, and
# second differences are still far above rounding.
TURN = 1e-3
# The smooth stand-in for the peak stress is the mean of this power of it.
STRESS_POWER = 8
# The relative change of the strains by which a stress is differentiated.
NUDGE = 1e-6
# An adjoint solve under follower loads is corrected at most this many times, down to this residual.
GMRES_ITERATIONS, GMRES_TOLERANCE = 60, 1e-10

Shares = Callable[[ShellEnergy], Array]
"""Gives each cell's share of J − λᵀR, in the user's units, for a model with other data."""


def stress_powers(model: ShellEnergy, state: ShellState, strains: Array, unit: float) -> Array:
    """Return each cell's part of the mean of (von Mises's stress / unit) ** STRESS_POWER."""
    cells = model.cells
    points, weights = lagrange.quadrature(2, 2 * model.order)
    carried = model.stressed_by(state, [strains, *state.tied]).carried
    layers = von_mises(Stresses(model.geometry, model.body.section, points).in_layers(carried))
    return cells.areas / cells.area * (((layers / unit) ** STRESS_POWER).sum(axis=2) @ weights)


def stress_norm(model: ShellEnergy, state: ShellState) -> float:
    """Return the STRESS_POWER-th root of the mean of that power of von Mises's stress."""
    model.load(state)
    unit = model.body.section.reference / model.least_thickness**2 / model.cells.length
    powers = stress_powers(model, state, model.elasticity.strains(), unit)
    return unit * total(model.comm, powers) ** (1 / STRESS_POWER)


def _loads(model: ShellEnergy) -> list[Integral]:
    opaque = model.opaque_integrals()
    return list(dict.fromkeys([*model.integrals(Kind.LINEAR), *following(model), *opaque]))


def _in_cells(model: ShellEnergy) -> tuple[Array, Array]:
    """Return each cell's strains and the potential of its loads, as the forms see them now."""
    potentials = (model.form(derivatives.cell_values, each).cellwise() for each in _loads(model))
    return model.elasticity.strains(), sum(potentials, np.zeros(model.cells.count))


class Along:
    """Each cell's strains and potential, with their first two derivatives along a step."""

    def __init__(self, model: ShellEnergy, state: ShellState, step: Array, length: float) -> None:
        self.model, found = model, []
        for sign in (-1, 0, 1):
            with model.displaced_by(state, sign * length * step):
                found.append(_in_cells(model))
        self.strains, self.potentials = (
            (here, (ahead - behind) / (2 * length), (ahead + behind - 2 * here) / length**2)
            for behind, here, ahead in zip(*found, strict=True)
        )

    def work(self, strains: Array, order: int) -> Array:
        """Return the work of some strains' stress on a derivative of the strains along the step."""
        return (self.model.elasticity.stresses(strains, 1.0) * self.strains[order]).sum(axis=1)

    def derivative(self, order: int) -> Array:
        """Return the first or the second derivative of each cell's energy over D."""
        found = self.work(self.strains[0], order) + self.potentials[order]
        return found + self.work(self.strains[1], 1) if order == 2 else found


class Adjoint:
    """The adjoint solves at a closely converged equilibrium, with a method for each output."""

    def __init__(self, model: ShellEnergy, iterate: Iterate[ShellState]) -> None:
        self.model, self.iterate = model, model.with_true_stress(iterate)
        self.state, self.reference = self.iterate.state, model.body.section.reference
        # The solve's last factor serves, if it is of this very matrix.
        same = model.is_smooth and model.proves_stable(iterate, rough=False)
        self.zero, self._factorised = (
            0 * iterate.gradient,
            model.factor.factorisations if same else -1,
        )

    def drop_factor(self) -> None:
        """Make the next solve factorise afresh."""
        self._factorised = -1

    def _along(self, step: Array) -> Callable[[ShellEnergy], Along]:
        return partial(Along, state=self.state, step=step, length=self._length(step))

    def _length(self, step: Array) -> float:
        moves = largest(self.model.comm, np.abs(self.model.nodal(self.state, step)))
        return TURN / (
            max(self.model.turns(self.iterate, step), moves / self.model.cells.length) or 1
        )

    def _solve(self, forces: Array) -> Array:
        """Return λ for a derivative ∂J/∂x."""
        model = self.model
        if self._factorised != model.factor.factorisations:
            with model.holding(self.state):
                if not model.factorise(self.iterate, 0.0):
                    raise InputError("there is no gradient at a critical point or beyond one")
            self._factorised = model.factor.factorisations
        found = model.solve(forces)
        if model.is_conservative:
            return found

        def missing(step: Array) -> Array:
            return model.left_out(self.iterate, step, transposed=True)

        return corrected(model, found, missing, GMRES_TOLERANCE, GMRES_ITERATIONS)

    def shares(self, by_state: Array, own: Shares | None = None, held: Array | float = 0) -> Shares:
        """Return the shares of an output, from its derivative by the state and its own shares.

        Args:
            held: A step on which the residual does work that belongs to the output.
        """
        along = self._along(held - self._solve(by_state / self.reference))
        return lambda other: (
            other.body.section.reference * along(other).derivative(1) + (own(other) if own else 0)
        )

    def energy(self) -> Shares:
        """Return the shares of the energy, which is stationary and so needs no solve."""

        def shares(other: ShellEnergy) -> Array:
            other.load(self.state)
            (strains, potentials), section = _in_cells(other), other.body.section
            elastic = (strains * other.elasticity.stresses(strains, 1.0)).sum(axis=1) / 2
            return section.reference * (elastic + potentials + section.locked_energies())

        return shares

    def probe(self, probes: Points, index: int, axis: int) -> Shares:
        """Return the shares of one coordinate of a probe."""
        forces, mine = 0 * self.state.nodes, probes.which == index
        weights = lagrange.basis(self.model.order, probes.barycentric[mine])
        forces[probes.owners[mine], :, axis] = probes.shares[mine, None] * weights
        return self.shares(self.model.generalised(self.state, forces))

    def rigid_motion(self, index: int, turns: bool, axis: int) -> Shares:
        """Return the shares of a component of a rigid part's shift, or rotation in degrees."""
        rigid, length, pose = self.model.rigid, self.model.cells.length, self.state.poses[index]
        rates = np.zeros((len(rigid.parts), 6))
        if turns:
            ends = [
                [pose.then(0 * each, way * each).rotation_vector[axis] for way in (TURN, -TURN)]
                for each in np.eye(3)
            ]
            rates[index, 3:] = np.degrees(ends) @ [1, -1] / (2 * TURN * length)
        else:
            rates[index, axis] = 1
        return self.shares(rigid.with_motions(self.zero.copy(), rates))

    def reaction(self, index: int, axis: int) -> Shares:
        """Return the shares of a component of a support's force."""
        model, geometry = self.model, self.model.geometry
        holds = [hold.support for part in model.rigid.parts for hold in part.holds]
        if index in holds or total(model.comm, model.body.junctions()):
            raise InputError("a field's gradient of a reaction needs supports that do not meet")
        local = np.zeros(geometry.unknowns.local_count)
        local[geometry.node_dofs[..., axis]] = 1
        shift, held = local[: geometry.unknowns.count], self.zero
        for support, share in zip(
            model.dirichlet.supports, model.dirichlet.reactions(shift), strict=True
        ):
            held = share if support.index == index else held
        with model.holding(self.state):
            forces = model.assemble_pushed(self.iterate, held, 0.0)
        self.drop_factor()
        forces = forces + model.left_out(self.iterate, held, transposed=True)
        # A pin at a point is a linear spring.
        pins = [each for each in model.integrals() if each.support == index]
        forces += model.rigid.reduced(self.state, model.residual(pins))
        model.values[:] += geometry.unknowns.with_ghosts(shift)
        forces -= model.rigid.reduced(self.state, model.residual(pins))
        model.values[:] = model.data["frozen"].x.array
        return self.shares(self.reference * forces, held=held)

    def functional(self, integrals: Sequence[Integral]) -> Shares:
        """Return the shares of a user's integral of the deformation."""
        self.model.load(self.state)
        forces = self.model.rigid.reduced(self.state, self.model.residual(integrals))
        return self.shares(self.reference * forces)

    def stress(self) -> Shares:
        """Return the shares of `stress_norm`, the smooth stand-in for the peak stress."""
        model, state, norm = self.model, self.state, stress_norm(self.model, self.state)
        strains, size = model.elasticity.strains(), model.elasticity.size

        def own(other: ShellEnergy, change: Array | float = 0.0) -> Array:
            return norm / STRESS_POWER * stress_powers(other, state, strains + change, norm or 1.0)

        # A curvature strains a face by half the thickness, which gives both kinds one scale.
        units = np.repeat([1.0, model.least_thickness], size)
        nudges = NUDGE * units * (largest(model.comm, np.abs(strains / units)) or 1.0)
        rates = [
            (own(model, each) - own(model, -each)) / (2 * each.max()) for each in np.diag(nudges)
        ]
        forces = model.rigid.reduced(state, model.elasticity.forces(np.column_stack(rates)))

        def shares(other: ShellEnergy) -> Array:
            other.load(state)
            return own(other, other.elasticity.strains() - strains)

        return self.shares(forces, shares)

    def _refuse_rigid_parts(self) -> None:
        if self.model.rigid.parts:
            raise InputError("a field's gradient of an eigenvalue cannot take rigid parts")

    def frequency(self, value: float, mode: Array) -> Shares:
        """Return the shares of a natural frequency, from its mode's Rayleigh quotient."""
        self._refuse_rigid_parts()
        model, along, length = self.model, self._along(mode), self._length(mode)
        moves = lagrange.evaluate(model.nodal(self.state, mode), lagrange.nodes(2 * model.order))
        square = (2 * np.pi * value) ** 2

        def masses(other: ShellEnergy) -> Array:
            return (Inertia(other.body).weights * (moves**2).sum(axis=2)).sum(axis=1)

        def gradient(step: Array) -> Array:
            with model.displaced_by(self.state, step):
                stresses = model.elasticity.stresses(model.elasticity.strains(), 1.0)
                forces = model.elasticity.forces(stresses) + model.residual(_loads(model))
                return sum((each.gradient(model.values) for each in model.ties), forces)

        rate = value / (2 * square * total(model.comm, masses(model)))
        bend = gradient(length * mode) + gradient(-length * mode) - 2 * gradient(self.zero)

        def own(other: ShellEnergy) -> Array:
            unit = other.body.section.reference / self.reference
            return rate * unit * (along(other).derivative(2) - square * masses(other))

        return self.shares(rate * bend / length**2, own)

    def buckling_factor(self, value: float, mode: Array, rigid: RigidModes) -> Shares:
        """Return the shares of a buckling factor. The state must be the unloaded one at t = 0.

        The mode's stiffness, plus the factor times that of the linear response's stress, is zero.
        """
        self._refuse_rigid_parts()
        model, along = self.model, self._along(mode)
        if model.body.loading.distance(0.0):
            raise InputError("a field's gradient of a buckling factor cannot take a load at t = 0")
        response = self._along(linear_response(model, rigid, self.iterate)[1])
        model.load(self.state)
        pulls = model.elasticity.forces(model.elasticity.stresses(along(model).strains[2], 1.0))
        adjoint = self._along(model.solve(pulls))

        def stiffnesses(other: ShellEnergy) -> tuple[Array, Array]:
            by_t, unit = Perturbations(other).by_t, other.body.section.reference / self.reference
            modal, dual = along(other), adjoint(other)
            strains = response(other).strains[1] + by_t(other.elasticity.strains)
            loads = by_t(lambda: along(other).potentials[2] - adjoint(other).potentials[1])
            geometric = modal.work(strains, 2) - dual.work(strains, 1) + loads
            return unit * modal.derivative(2), unit * geometric

        rate = value / dot(model.comm, mode, model.factor.multiply(mode, model.factor.matrix))
        return lambda other: rate * np.array([1, value]) @ stiffnesses(other)
