"""Self-contact by the barrier of Li and others' incremental potential contact (2020, 2021).

The barrier sets in where two mid-surfaces are the thickness plus a reach apart, and has no bound as
they meet. Its stiffness is chosen so that the forces squeeze it by about that reach, which leaves
the faces touching. A long reach lets layers slide, and a short one is exact.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.coupling import block_diagonal
from dolfinx_isometry.fem.vectors import inner
from dolfinx_isometry.models.koiter.geometry import Geometry
from dolfinx_isometry.models.koiter.parameters import ShellParameters
from dolfinx_isometry.models.koiter.touching.collisions import Collisions, Pairs
from dolfinx_isometry.models.koiter.touching.facets import Facets, toolkit
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import Parameters, State
from dolfinx_isometry.terms.base import Coupling, LoadScales
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.contact.friction import Coulomb

# The longest reach, as a share of the facets' spacing and of the sheet's size. With less, the
# facets of two curved layers catch on each other as they slide.
REACH, REACH_OF_SIZE = 0.25, 0.01
# The pressure over D that bends a sheet into a loop, times the cube of its size.
LOOP_PRESSURE = 100.0


class SelfContact(Coupling):
    """The barrier between the sheet's faces, and the friction there.

    Attributes:
        thickness: At each of the facets' points. It is 0 if the sheet touches at its mid-surface.
        scales: Those of all the other terms, which set the barrier's first stiffness.
    """

    name, bears_pieces = "self-contact", True

    def __init__(self, body: Body, geometry: Geometry, scales: LoadScales) -> None:
        self.body, self.facets, cells, section = body, Facets(geometry), body.cells, body.section
        toolkit()
        self.has_memory, nodes = bool(body.plate.self_friction), lagrange.nodes(cells.degree)
        thickness = (
            section.thickness[:, None] * section.tapering(nodes)[..., 0] * np.ones(len(nodes))
        )
        self.thickness = self.facets.means(thickness) * (not body.folds)
        self._longest = min(REACH * self.facets.spacing, REACH_OF_SIZE * cells.length)
        bending = (scales.moments + scales.curvature) * cells.length + LOOP_PRESSURE
        self._pressure = scales.force + bending / cells.length**3
        self._found: tuple[Array, Any] | None = None
        self._start = self.facets.rest
        self._friction: tuple[csr_array, Coulomb] | None = None
        self.notes = [
            "With creases, the sheet touches itself at its mid-surface, since a sharp fold has no "
            "room for a thickness."
        ] * bool(body.folds)
        if any(each.kind == "symmetry" for each in body.supports):
            self.notes.append(
                "The sheet does not meet its own image in a mirror, unless an obstacle stands "
                "there."
            )
        if (
            not self.facets.is_clear(self.facets.rest, self._widest)
            and self.collisions.distance < 0.99 * self.thickness.min()
        ):
            self.notes.append(
                f"Some faces overlap at rest, with mid-surfaces {self.collisions.distance:.3g} "
                "apart. All faces touch at that distance, and not at the thickness."
            )

    @property
    def _widest(self) -> float:
        return float(self.thickness.max() + self._longest)

    @cached_property
    def collisions(self) -> Collisions:
        """The toolkit's mesh, which is not made until something comes near."""
        found = Collisions(self.facets, self._widest, float(self.thickness.min()))
        self.thickness = np.minimum(self.thickness, found.distance)
        return found

    def set_parameters(self, parameters: Parameters) -> None:
        assert isinstance(parameters, ShellParameters)
        self.parameters, self._found = parameters, None

    @property
    def reach(self) -> float:
        """By how much the barrier is wider than the thickness, or may be squeezed."""
        return self._longest * self.parameters.reach

    @property
    def _width(self) -> float:
        """The distance at which the thinnest faces repel. Thicker ones add a hard core."""
        return min(self.thickness.min() + self.reach, self.collisions.distance)

    def _barrier(self) -> Any:
        squeeze = min(self.reach / self._width, 0.5)
        stiffness = self._pressure * self.parameters.barrier / squeeze**2
        return toolkit().BarrierPotential(self._width, stiffness, True)

    def _touching(self, points: Array) -> Any:
        """Return the toolkit's collisions at some positions, or None if there are none."""
        if self._found is None or not np.array_equal(self._found[0], points):
            found = None
            if not self.facets.is_clear(points, self._widest):
                collisions = self.collisions  # Making them may lower the thickness.
                cores = self.thickness - self.thickness.min()
                found = collisions.within(points, self._width + cores.max())
                if cores.max() > 1e-9 * self._width:
                    for index, core in enumerate(cores[collisions.points_of(found)].mean(axis=1)):
                        found[index].dmin = core
            self._found = points, found if found is not None and len(found) else None
        return self._found[1]

    @property
    def is_pressed(self) -> bool:
        """Whether any facets repelled each other in the state that was last evaluated."""
        return self._found is not None and self._found[1] is not None

    def energy(self, values: Array) -> float:
        points, energy = self.facets.at(values), 0.0
        if found := self._touching(points):
            energy = float(self._barrier()(found, self.collisions.mesh, points))
        return energy + self._lost(points)

    def _lost(self, points: Array) -> float:
        return float(self._friction[1].work(self._slid(points)).sum()) if self._friction else 0.0

    def _slid(self, points: Array) -> Array:
        assert self._friction is not None
        return (self._friction[0] @ (points - self._start).ravel()).reshape(-1, 3)

    def _rubbing(self, points: Array) -> Array:
        """Return the gradient of the work that is lost, by the points."""
        if not self._friction:
            return np.zeros(points.size)
        return self._friction[1].forces(self._slid(points)).ravel() @ self._friction[0]

    def gradient(self, values: Array, carried: State | None = None) -> Array:
        gradient = self._rubbing(points := self.facets.at(values))
        if found := self._touching(points):
            gradient += self._barrier().gradient(found, self.collisions.mesh, points)
        return self.facets.samples.forces(gradient)

    def hessian(self, values: Array, state: State, kept: float) -> csr_array | None:
        points, parts, Projection = self.facets.at(values), [], toolkit().PSDProjectionMethod
        if found := self._touching(points):
            projection = Projection.NONE if kept == 1 else Projection.CLAMP
            parts.append(
                csr_array(self._barrier().hessian(found, self.collisions.mesh, points, projection))
            )
        if self._friction:
            matrix, law = self._friction
            parts.append(matrix.T @ block_diagonal(law.stiffness(self._slid(points))) @ matrix)
        return self.facets.samples.stiffness(csr_array(sum(parts[1:], parts[0]))) if parts else None

    def _points(self, state: State) -> Array:
        return self.facets.rest + self.facets.moves(state.nodes)

    def free_share(self, before: Array, after: Array) -> float:
        """Return the share of the straight way between two sets of positions that is free."""
        if not np.isfinite(after).all():
            return 0.0
        return (
            1.0
            if self.facets.stays_clear(before, after, self._widest)
            else self.collisions.free_share(before, after)
        )

    def largest_share(self, state: State, change: Array) -> float:
        return self.free_share(points := self._points(state), points + self.facets.moves(change))

    def crosses(self, before: State, after: State) -> bool:
        return self.free_share(self._points(before), self._points(after)) < 1

    def admits(self, state: State) -> bool:
        points = self._points(state)
        if self.facets.is_clear(points, self._widest):
            return True
        found = self._touching(points)
        finite = not found or np.isfinite(self._barrier()(found, self.collisions.mesh, points))
        return bool(finite) and not self.collisions.intersect(points)

    def pairs(self, state: State) -> Pairs | None:
        """Return the facets that repel each other in a state, or None if none do."""
        found = self._touching(points := self._points(state))
        pairs = self.collisions.pairs(found, points, self._barrier()) if found else None
        return pairs if pairs and pairs.forces.any() else None

    def _pressing(self, pairs: Pairs, state: State) -> Array:
        """Return the part of each pair's force that is normal to one of its faces.

        Within the reach a point also repels facets that lie aslant, whose sideways forces cancel.
        Where two rims meet there is no face, and all of the force counts.
        """
        normals = self.facets.normals(self._points(state))[pairs.points]
        cosines = np.abs(inner(normals, pairs.ways[:, None])).max(axis=1) / pairs.distances
        return pairs.forces * np.where(self.facets.on_rim[pairs.points].all(axis=1), 1, cosines)

    def misses(self, pairs: Pairs) -> Array:
        """Return by how much each pair's faces are apart, or overlap."""
        return np.abs(pairs.distances - pairs.between(self.thickness))

    def tuned(self, pairs: Pairs, shortening: float) -> ShellParameters:
        """Return parameters with a shorter reach, which the present forces just squeeze shut."""
        cores = pairs.between(self.thickness) - self.thickness.min()
        squeeze = np.average(self._width + cores - pairs.distances, weights=pairs.forces)
        # The force grows as the square of a small squeeze, and as one over a small gap.
        ratio = (squeeze / min(self.reach, self._width / 2)) ** 2 * max(
            1, self._width / 2 / (self._width - squeeze)
        )
        barrier = self.parameters.barrier * float(np.clip(ratio, 0.1, 100))
        return replace(self.parameters, reach=self.parameters.reach / shortening, barrier=barrier)

    def begin_step(self, state: State, parameters: Parameters) -> None:
        self._start = self._points(state) if self.has_memory else self._start

    def lag(self, state: State, creep: float) -> float:
        """Give friction a state's normal forces, and return the relative change of its forces."""
        points = self._points(state)
        before, self._friction = self._rubbing(points), None
        if pairs := self.pairs(state):
            limits = self.body.plate.self_friction * self._pressing(pairs, state)
            law = Coulomb(limits, pairs.ways / pairs.distances[:, None], creep)
            self._friction = pairs.slips(self.facets, points), law
        forces = before, self._rubbing(points)
        return float(np.abs(forces[1] - forces[0]).sum() / (np.abs(forces).sum() / 2 or 1.0))

    def slide(self, state: State) -> float:
        """Return how far any point has moved since the load step began."""
        return float(np.abs(self._points(state) - self._start).max())

    def dissipation(self, state: State) -> float:
        return self._lost(self._points(state))

    def _on_cells(self, pairs: Pairs, values: Array) -> Array:
        """Share each pair's value out among this rank's cells, once for each of its faces."""
        facets = self.facets
        sums = np.bincount(
            pairs.points.ravel(),
            (np.abs(pairs.weights) * values[:, None]).ravel(),
            len(facets.rest),
        )
        return (sums / np.bincount(facets.nodes.ravel()))[facets.own].sum(axis=1)

    def errors(self, state: State) -> Array | float:
        """Return the work that the forces would do in making the faces just touch."""
        pairs = self.pairs(state)
        return self._on_cells(pairs, pairs.forces * self.misses(pairs)) / 2 if pairs else 0.0

    def fields(self, state: State) -> Mapping[str, Array]:
        pairs, areas = self.pairs(state), self.body.cells.areas
        forces = self._on_cells(pairs, self._pressing(pairs, state)) if pairs else 0 * areas
        return {"contact_pressure": self.body.section.reference * forces / areas}

    def measures(self, state: State) -> Record:
        pairs, reference, rubbing = self.pairs(state), self.body.section.reference, 0.0
        if self._friction:
            rubbing = np.linalg.norm(
                self._friction[1].forces(self._slid(self._points(state))), axis=1
            ).sum()
        pressing = self._pressing(pairs, state).sum() if pairs else 0.0
        return {
            "self_contact_force": float(reference * pressing),
            "self_friction_force": float(reference * rubbing),
        }
