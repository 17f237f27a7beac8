"""Contact with obstacles by the proximal Galerkin method (Keith and Surowiec, 2024).

Each proximal step adds the Bregman distance of Burg's entropy, −ln(gap), over a step size α. That
keeps every gap positive. With the latent variable ψ = −1/gap, and its last value ψᵏ, the contact
pressure is (ψᵏ − ψ)/α.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.forms import Symbols
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import Parameters, State
from dolfinx_isometry.terms.base import Integral, LoadScales, Restraint, Term, Unknowns
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.contact.distances import Distance
from dolfinx_isometry.terms.contact.sweep import deepest, sweep
from dolfinx_isometry.terms.deformation import Deformation

# A support that holds this much of an obstacle's normal decides the gap there by itself.
HELD_SHARE = 0.99
# Two places are on the same side of a body if the cosine between its normals is above this.
SAME_SIDE = 0.5
# An obstacle has slipped between the contact points if their least gap is over this share of the
# depth to which it penetrates the cells.
CLEARANCE = 0.1
# A depth below this part of the sheet's size is within the solver's error.
LEAST_DEPTH = 1e-6
# A sheet that touches an obstacle is lifted clear of it by this fraction of its size.
LEAST_GAP = 1e-7
# A step that would pass an obstacle is cut to close this share of the gap.
CLOSING = 0.9


def _gap(sheet: Deformation, s: Symbols) -> Expr:
    """Return the gap's Taylor expansion about `frozen`, so that one form serves every obstacle."""
    motion = sheet.u - sheet.frozen.u
    return s.gap + ufl.dot(s.normal + s.bend * motion / 2, motion)


def energy(sheet: Deformation, s: Symbols) -> ufl.Form:
    """Return the Bregman distance of the gap from that of the last proximal step, over α."""
    ratio = ufl.conditional(s.softness > 0, -s.anchor * _gap(sheet, s), 1.0)
    return s.active * s.softness * (ratio - 1 - ufl.ln(ratio)) * s.dx


def approximation(sheet: Deformation, s: Symbols) -> ufl.Form:
    """Return the energy whose Hessian replaces the barrier's in the matrix.

    It uses the expected pressure in place of the present one, as a primal-dual interior point
    method does, so that one Newton step finds the new gap.
    """
    gap, stiffness = _gap(sheet, s), (s.pressure - s.softness * s.anchor) / s.gap
    return s.active * (stiffness / 2 * (gap - s.gap) ** 2 - s.kept * s.pressure * gap) * s.dx


def _changes_side(
    before: Sequence[Array], after: Sequence[Array], distances: Array | float
) -> Array:
    """Return which points end on an obstacle's other side, from their gaps, normals and moves."""
    (gaps, normals), (new_gaps, new_normals) = before, after
    sizes = np.linalg.norm([normals, new_normals], axis=-1) + 1e-300
    far = distances > gaps / sizes[0] + new_gaps / sizes[1]
    return far & ((normals * new_normals).sum(axis=-1) < SAME_SIDE * sizes.prod(axis=0))


@dataclass(frozen=True, eq=False)
class BarrierStep:
    """A proximal step of the barrier: 1/α, ψᵏ, and the pressures expected at its end."""

    softness: float
    anchors: Array
    pressures: Array


class Contact(Term):
    """The term for all the obstacles. Gaps and pressures are arrays (cells, obstacles, points).

    Its energy is zero except within `proximal`.

    Args:
        restraints: The restraints of all the other terms.
        divisions: Contact is imposed at the nodes of this degree, so with 0 at the barycentres.

    Attributes:
        key: The name among a state's extras of the pressures over D.
        points: The barycentric points at which contact is imposed.
        rubbing: Gives the forces of friction, which count among the obstacles' forces.
        areas: The area that each gap stands for.
        normals: The obstacles' normals if all of them are planes, and else None.
    """

    name, key, is_smooth = "an obstacle", "pressures", False

    def __init__(self, body: Body, restraints: Sequence[Restraint], divisions: int) -> None:
        self.body, self._restraints, cells = body, restraints, body.cells
        self.distances = [Distance(body, each, i) for i, each in enumerate(body.plate.obstacles)]
        for each in self.distances:
            if (motion := each.motion.sizes()).any():
                signs = np.sign(sum(each.motion.parts.values()) - each.motion.earlier)
                radii = float(np.linalg.norm(motion) / (each.radius or np.inf))
                # An obstacle's motion loads the sheet as the opposite motion of its supports would.
                self.load_scales += LoadScales(
                    shifts=(-signs * motion,), moves=True, obstacle_motion=radii
                )
        planes = [each.normal for each in self.distances]
        self.normals = None if any(each is None for each in planes) else np.array(planes)
        self.load_scales += LoadScales(walls=tuple(planes))
        self.points, self._between = map(lagrange.nodes, (divisions, max(4, 2 * divisions)))
        self._shape = (cells.count, len(self.distances), len(self.points))
        self._supported = self._held(restraints)
        self.areas = cells.areas[:, None, None] / len(self.points) * ~self._supported
        self.names = [each.name for each in self.distances]
        self._spacings = cells.diameters / (divisions or 1)

        self.rubbing: Callable[[State], Array] = lambda _: np.zeros(3)
        # A step asks many times for the gaps at its two ends.
        self._sampled: deque[tuple[Array, Array, list[Array]]] = deque(maxlen=2)
        self._softness, self.integrals = cells.constant(0.0), []
        for _ in self.distances:
            data = {name: self.at_points() for name in ("active", "gap", "anchor", "pressure")}
            data |= {
                "normal": self.at_points(3),
                "bend": self.at_points(3, 3),
                "softness": self._softness,
            }
            self.integrals.append(
                Integral(energy, data, nonlinear_in=Unknowns.POSITION, approximation=approximation)
            )
        self._assign(active=~self._supported)

    def at_points(self, *shape: int) -> fem.Function:
        """Return a new function that has a value at each point of contact."""
        weights = np.full(len(self.points), 0.5 / len(self.points))
        rule = {"points": self.points[:, 1:].copy(), "weights": weights}
        return self.body.cells.function(
            np.zeros(0), basix.ufl.quadrature_element("triangle", shape, **rule)
        )

    def _assign(self, **arrays: Array) -> None:
        for index, integral in enumerate(self.integrals):
            for name, values in arrays.items():
                self.body.cells.assign(integral.data[name], values[:, index])

    def _held(self, restraints: Sequence[Restraint]) -> Array:
        """Return a mask of the gaps that a support prescribes, where contact is not imposed."""
        cells, held = self.body.cells, np.zeros(self._shape, dtype=bool)
        rest = lagrange.evaluate(cells.rest, self.points)
        normals = np.stack([each.sample(rest)[1] for each in self.distances], axis=1)
        for each in restraints:
            if each.directions is None and each.support is not None:
                here = np.abs(self.points - each.points[:, None]).max(axis=2) < 1e-9
                if each.sides is not None:
                    here |= self.points.T[each.sides] < 1e-9
                across = np.linalg.norm(normals[each.owners] @ each.held, axis=3) > HELD_SHARE
                np.logical_or.at(held, each.owners, here[:, None] & across)
        for nodes, fixed in self.body.immobile:
            here = ~nodes @ np.abs(lagrange.basis(cells.degree, self.points)).T < 1e-9
            held |= here[:, None] & (np.linalg.norm(normals @ fixed, axis=3) > HELD_SHARE)
        if len(self.points) > 1:  # A cell may touch a support at a vertex alone.
            counts = cells.vertex_sums(held[..., :3].swapaxes(1, 2))
            held[..., :3] = counts.swapaxes(1, 2) > 0
        return held

    def _positions(self, state: State, points: Array) -> Array:
        return lagrange.evaluate(self.body.cells.rest + state.nodes, points)

    def _sample(self, state: State) -> list[Array]:
        """Return the gaps and their first two derivatives, which the caller must not change."""
        shifts = np.array([each.shift for each in self.distances])
        for nodes, at, known in self._sampled:
            if nodes is state.nodes and np.array_equal(at, shifts):
                return known
        found = [each.sample(self._positions(state, self.points)) for each in self.distances]
        gaps, normals, bends = (np.stack(parts, axis=1) for parts in zip(*found, strict=True))
        gaps[self._supported], normals[self._supported] = self.body.cells.length, 0.0
        self._sampled.appendleft((state.nodes, shifts, [gaps, normals, bends]))
        return [gaps, normals, bends]

    def sample(self, state: State) -> tuple[Array, Array]:
        """Return the gaps, and their gradients in space."""
        gaps, normals, _ = self._sample(state)
        return gaps, normals

    def rates(self, state: State, change: Array) -> Array:
        """Return the first-order change of the gaps for a change of the nodal displacements."""
        return np.einsum(
            "nbpi,npi->nbp", self.sample(state)[1], lagrange.evaluate(change, self.points)
        )

    def largest_share(self, state: State, change: Array) -> float:
        if not self._softness.value:
            return 1.0
        closing = largest(self.body.cells.comm, -self.rates(state, change) / self.gaps(state))
        return 1.0 if closing < 1 else CLOSING / closing

    def crosses(self, before: State, after: State) -> bool:
        if self.normals is not None:
            return False
        moves = lagrange.evaluate(after.nodes - before.nodes, self.points)
        distances = np.linalg.norm(moves, axis=2)
        crossed = _changes_side(self.sample(before), self.sample(after), distances[:, None])
        return largest(self.body.cells.comm, crossed) > 0

    def steps_over(self, index: int, state: State, before: Parameters, after: Parameters) -> bool:
        """Return whether an obstacle's own motion takes it right past some point of a state."""
        each = self.distances[index]
        motion = each.motion(after) - each.motion(before)
        # Load steps are sized for a ball or a rod already.
        if each.normal is not None or each.radius or not motion.any():
            return False
        old = self._positions(state, self.points) + each.shift - each.motion(before)
        ends = each.sample(old)[:2], each.sample(old - motion)[:2]
        crossed = _changes_side(*ends, float(np.linalg.norm(motion))) & ~self._supported[:, index]
        return largest(self.body.cells.comm, crossed) > 0

    def passage(self, index: int, *ends: tuple[State, Parameters]) -> tuple[Array, Array]:
        """Return masks of the cells that a narrow obstacle enters, and of the too coarse ones."""
        each, rest = self.distances[index], self.body.cells.rest
        start, end = (rest + state.nodes - each.motion(parameters) for state, parameters in ends)
        return sweep(each, start, end, self._spacings)[1:]

    def unfelt(self, index: int, state: State) -> Array:
        """Return each cell's depth in a curved obstacle that has slipped between contact points."""
        each, cells = self.distances[index], self.body.cells
        if each.normal is not None:
            return np.zeros(cells.count)
        nodes, gap = cells.rest + state.nodes - each.shift, self.gaps(state)[:, index]
        depths = np.maximum(
            self._depths(state)[:, index], sweep(each, nodes, nodes, self._spacings)[0]
        )
        if (least := -largest(cells.comm, -gap)) > CLEARANCE * LEAST_DEPTH * cells.length:
            near = gap.min(axis=1) < cells.diameters
            depths[near] = np.maximum(depths[near], deepest(each, nodes[near]))
        clear = least > CLEARANCE * largest(cells.comm, depths)
        return depths * (clear & (depths > LEAST_DEPTH * cells.length))

    def stored(self, values: Array) -> Array:
        """Reorder values at the contact points into (cells, columns), the same on any partition."""
        ordered = self.body.cells.stored(values.swapaxes(1, 2)).swapaxes(1, 2)
        return ordered.reshape(-1, self._shape[1] * self._shape[2])

    def restored(self, values: Array) -> Array:
        """Reorder stored values back into (cells, obstacles, points)."""
        return self.body.cells.restored(values.reshape(self._shape).swapaxes(1, 2)).swapaxes(1, 2)

    def set_parameters(self, parameters: Parameters) -> None:
        for each in self.distances:
            each.shift = each.motion(parameters)

    @contextmanager
    def proximal(self, step: BarrierStep) -> Iterator[None]:
        """Give the barrier the energy of a proximal step, for one block."""
        self._softness.value[...] = step.softness
        self._assign(anchor=step.anchors, pressure=step.pressures)
        try:
            yield
        finally:
            self._softness.value[...] = 0.0
            self._assign(anchor=np.zeros(self._shape), pressure=np.zeros(self._shape))

    def holding(self, state: State) -> AbstractContextManager[None]:
        """For one block, give each point the stiffness of its pressure over its gap."""
        pressures = np.maximum(self.pressures(state), 0)
        return self.proximal(BarrierStep(0.0, 0 * pressures, pressures))

    def gaps(self, state: State) -> Array:
        """Return the gaps at the contact points."""
        return self.sample(state)[0]

    def pressures(self, state: State) -> Array:
        """Return a state's contact pressures over D. Some may be slightly negative."""
        return self.restored(state.extras[self.key])

    def pushes(self, state: State) -> Array:
        """Return the size of the force at each contact point, over D."""
        return self.areas * np.abs(self.pressures(state))

    def constraint_force(self, state: State) -> float:
        return total(self.body.cells.comm, self.pushes(state))

    def constraint_forces(self, state: State) -> list[list[float]]:
        pushes, normals = self.areas * self.pressures(state), self.sample(state)[1]
        forces = reduce(self.body.cells.comm, np.einsum("nbp,nbpi->bi", pushes, normals))
        return (self.body.section.reference * (forces + self.rubbing(state))).tolist()

    def noise(self, state: State) -> float:
        return LEAST_GAP * self.body.cells.length * self.constraint_force(state)

    def set_state(self, state: State) -> None:
        gaps, normals, bends = self._sample(state)
        self._assign(gap=gaps, normal=normals, bend=bends)

    def initial(self, state: State) -> Mapping[str, Array]:
        return {self.key: self.stored(np.zeros(self._shape))}

    def check(self, t: float, start: State | None) -> None:
        shifts = [each.shift for each in self.distances]
        if start is not None:
            points = self._positions(start, np.vstack([np.eye(3), self.points]))
            for each in self.distances:
                each.shift = np.zeros(3)
                each.check_clear(points, "the sheet starts", "the sheet")
        for held in self._restraints:
            if held.directions is None and held.support is not None and held.held.trace() > 2.5:
                rest = lagrange.evaluate(self.body.cells.rest[held.owners], held.points[:, None])
                for time in (*(each for each in self.body.loading.times if each < t), t):
                    points = rest[:, 0] + held.target(Parameters(time))
                    for each in self.distances:
                        each.shift = each.motion(Parameters(time))
                        each.check_clear(points, "a support ends", "the support")
        for each, shift in zip(self.distances, shifts, strict=True):
            each.shift = shift

    def _depths(self, state: State) -> Array:
        """Return how deep each cell penetrates each obstacle, (cells, obstacles)."""
        points = self._positions(state, self._between)
        gaps = np.stack([each.sample(points)[0] for each in self.distances], axis=1)
        return np.maximum(-gaps.min(axis=2), 0)

    def errors(self, state: State) -> Array:
        """Return the work that the pressures would do in pushing each whole cell clear."""
        pushes = self.areas * np.maximum(self.pressures(state), 0)
        return np.einsum("nbp,nb->n", pushes, self._depths(state))

    def fields(self, state: State) -> Mapping[str, Array]:
        pushes = self.areas * self.pressures(state)
        pressures = np.maximum(pushes.sum(axis=(1, 2)), 0) / self.body.cells.areas
        return {"contact_pressure": self.body.section.reference * pressures}

    def measures(self, state: State) -> Record:
        """Return the least gap, the deepest penetration, and the obstacles' motions and forces."""
        comm, gaps = self.body.cells.comm, self.gaps(state)
        return {
            "min_gap": 0.0 - largest(comm, -gaps),
            "penetration": max(0.0, largest(comm, self._depths(state))),
            "obstacle_displacements": [each.shift.tolist() for each in self.distances],
            "obstacle_forces": self.constraint_forces(state),
        }


def contact_in(terms: Sequence[Term]) -> Contact | None:
    """Return the term for the obstacles, if there are any."""
    return next((term for term in terms if isinstance(term, Contact)), None)


def without_pressures(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Return a stored state as the start of another problem, whose obstacles may be others."""
    return {name: array for name, array in arrays.items() if name != Contact.key}
