"""One rigid part as a body with six motions: its pose, what holds it, and its loads.

A motion is the centre's shift, and the rotation vector times the sheet's size. All is the same on
every rank.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.vectors import cross, hats, turn_matrices
from dolfinx_isometry.parallel import Array, total
from dolfinx_isometry.plate.joints import RigidPart
from dolfinx_isometry.plate.values import direction
from dolfinx_isometry.sheet.geometry.clipping import Parts
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.supports import Support
from dolfinx_isometry.terms.totals import Spread

# A lever that is shorter than this share of the sheet's size holds nothing, and is rounding.
SHORTEST_LEVER = 1e-6
# Gauss-Newton steps meet the holds to rounding in this many, from an eighth of a turn away.
MEETING_STEPS = 8
# Where the part's own holds and a support hold the same motion, the support bears this share.
SUPPORT_SHARE = 1e-3


@dataclass(frozen=True)
class Pose:
    """The centre's displacement, the rotation less the identity, and the sum of all its turns."""

    shift: Array = field(default_factory=lambda: np.zeros(3))
    turn: Array = field(default_factory=lambda: np.zeros((3, 3)))
    turned: Array = field(default_factory=lambda: np.zeros(3))

    def rotated(self, vectors: Array) -> Array:
        """Return vectors at rest as they are now."""
        return vectors + vectors @ self.turn.T

    def then(self, shift: Array, omega: Array) -> "Pose":
        """Return the pose after a further shift and rotation vector."""
        more = turn_matrices(omega)
        return Pose(self.shift + shift, self.turn + more + more @ self.turn, self.turned + omega)

    @property
    def rotation_vector(self) -> Array:
        """The rotation's axis times its angle, with the whole turns that `turned` shows."""
        least = Rotation.from_matrix(np.eye(3) + self.turn).as_rotvec()
        # Near a whole turn, rounding decides the axis of what is left.
        axis = least if np.linalg.norm(least) > 1e-3 else self.turned
        axis = axis / (np.linalg.norm(axis) or 1.0)
        return least + 2 * np.pi * np.round((self.turned - least) @ axis / (2 * np.pi)) * axis


@dataclass(frozen=True)
class Hold:
    """Some components of points or of directions of the part, which are prescribed.

    Attributes:
        wanted: Gives their vectors at rest, from the centre, and their changes. Collective.
        support: The index of the support that holds them, or None for the part's own holds.
    """

    is_point: bool
    held: Array
    wanted: Callable[[Parameters], tuple[Array, Array]]
    support: int | None = None


class RigidBody:
    """A rigid part on one mesh.

    Args:
        nodes: The mask of the cells' nodes that belong to it.
    """

    def __init__(self, body: Body, given: RigidPart, index: int, nodes: Array) -> None:
        cells, loading, name = body.cells, body.loading, f"rigid part {index}"
        self.given, self.name, self.nodes, self.length = given, name, nodes, cells.length
        marked = body.rigid_places[index]
        spread = Spread.over(
            cells, (Parts.of_cells if marked.ndim == 1 else Parts.of_sides)(marked)
        )
        centroid = spread.mean(spread.places)
        self.centre = centroid if given.centre is None else np.array(given.centre, dtype=float)
        # A centre is given on the perfect sheet. Left there, it would make a force eccentric.
        offsets = lagrange.evaluate((cells.rest - cells.perfect)[spread.owners], spread.points)
        self.centre = self.centre + spread.mean(offsets)
        self.width = float(np.sqrt(12 * spread.mean(((spread.places - centroid) ** 2).sum(axis=2))))
        self._force = loading.numbers(f"{name} force", given.ramp, given.force)
        self.moment = loading.numbers(f"{name} moment", given.ramp, given.moment)
        gravity = np.zeros(3) if body.plate.gravity is None else np.array(body.plate.gravity)
        self._weight = loading.numbers(f"{name} weight", body.plate.ramp, given.mass * gravity)
        self.displacement = loading.numbers(name, given.ramp, given.held @ given.displacement)
        ramp, vector = given.ramp, np.zeros(3)
        if turn := given.rotation:
            vector = np.radians(turn.degrees) * direction("axis", turn.axis) @ given.held_axes
            ramp = ramp if turn.ramp is None else turn.ramp
        self.rotation = loading.numbers(f"{name} rotation", ramp, vector)
        self._reference = body.section.reference
        self.largest_force = (
            np.linalg.norm(self._force.sizes() + self._weight.sizes()) / self._reference
        )
        self.holds = [
            Hold(True, given.held, lambda at: (np.zeros((1, 3)), self.displacement(at)[None]))
        ]
        self.holds += [Hold(False, np.eye(3), self._held_directions)] * bool(given.hold_rotation)
        self.holds += [hold for each in body.supports for hold in self._held_by(body, each)]
        self.set_parameters(Parameters())

    def _held_directions(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return all three axes, or the one that the prescribed turn takes to the free axis."""
        turn, axes = turn_matrices(self.rotation(parameters)), self.length * np.eye(3)
        if len(self.given.hold_rotation) == 3:
            return axes, axes @ turn.T
        free = axes[self.given.held_axes.diagonal() == 0]
        return free + free @ turn, -free @ turn

    def _held_by(self, body: Body, support: Support) -> list[Hold]:
        """Return the holds of a support that shares nodes with the part, and so holds all of it."""
        cells, found = body.cells, list[tuple[Array, Array]]()
        if edges := support.edges:
            on_sides = lagrange.side_nodes(cells.degree)[edges.facets]
            shared = self.nodes[edges.owners[:, None], on_sides]
            if support.kind == "clamp" and total(cells.comm, shared.all(axis=1)):
                raise InputError(
                    f"the clamp {support.in_words()} is on {self.name}: take it off that part, and "
                    "give the part hold and hold_rotation"
                )
            rows, columns = np.nonzero(shared)
            found.append((edges.owners[rows], np.eye(self.nodes.shape[1])[on_sides[rows, columns]]))
        if points := support.points:
            weights = lagrange.basis(cells.degree, points.barycentric)
            inside = (np.abs(weights) * ~self.nodes[points.owners]).sum(axis=1) < SHORTEST_LEVER
            found.append((points.owners[inside], weights[inside]))
        owners, weights = (np.concatenate(each) for each in zip(*found, strict=True))
        if not total(cells.comm, len(owners)):
            return []
        places = np.einsum("na,nai->ni", weights, cells.rest[owners])

        def wanted(parameters: Parameters) -> tuple[Array, Array]:
            moved = support.moved(places[:, : cells.dimension], owners, parameters)
            rows = np.vstack(cells.comm.allgather(np.hstack([places - self.centre, moved])))
            return rows[:, :3], rows[:, 3:]

        holds = [Hold(True, support.held, wanted, support.index)]
        if support.kind == "symmetry":
            normal = self.length * support.normal[None]
            holds.append(Hold(False, np.eye(3), lambda _: (normal, 0 * normal), support.index))
        return holds

    def set_parameters(self, parameters: Parameters) -> None:
        """Update the loads and what the holds prescribe. Collective."""
        self.force = (self._force(parameters) + self._weight(parameters)) / self._reference
        self.torque = self.moment(parameters) / self._reference
        vectors, changes = zip(*(each.wanted(parameters) for each in self.holds), strict=True)
        which = np.arange(len(self.holds)).repeat([len(each) for each in vectors])
        self._vectors, self._changes, self._which = np.vstack(vectors), np.vstack(changes), which
        self._points = np.array([float(each.is_point) for each in self.holds])[which, None]
        self._held = np.array([each.held for each in self.holds])[which]

    @property
    def loads(self) -> Array:
        """The forces over D of its loads, on its six motions."""
        return np.append(self.force, self.torque / self.length)

    def motions(self, arms: Array) -> Array:
        """Return how the six motions move points at some arms from the centre, (points, 3, 6)."""
        return np.dstack([np.broadcast_to(np.eye(3), (len(arms), 3, 3)), -hats(arms) / self.length])

    def _misses(self, pose: Pose) -> tuple[Array, Array]:
        """Return by how much the holds are missed, and the derivative of that by the motions."""
        misses = self._points * pose.shift + self._vectors @ pose.turn.T - self._changes
        rates = self.motions(pose.rotated(self._vectors))
        rates[..., :3] *= self._points[..., None]
        return (self._held @ misses[..., None]).ravel(), (self._held @ rates).reshape(-1, 6)

    def free(self, pose: Pose) -> Array:
        """Return the projection on the motions that nothing holds."""
        rates = self._misses(pose)[1]
        return np.round(np.eye(6) - np.linalg.pinv(rates, SHORTEST_LEVER) @ rates, 14)

    def moved(self, pose: Pose, motion: Array) -> Pose:
        """Return the pose after a motion, and after the least further one that meets the holds."""
        pose = pose.then(motion[:3], motion[3:] / self.length)
        for _ in range(MEETING_STEPS):
            misses, rates = self._misses(pose)
            if not misses.any():
                break
            motion = -np.linalg.pinv(rates, SHORTEST_LEVER) @ misses
            pose = pose.then(motion[:3], motion[3:] / self.length)
            if np.abs(motion[3:]).max() < 1e-9 * self.length:  # The next would be its square.
                break
        return pose

    def shortfall(self, pose: Pose) -> Array:
        """Return the motion that meets the holds."""
        met = self.moved(pose, np.zeros(6))
        if np.abs(self._misses(met)[0]).max() > SHORTEST_LEVER * self.length:
            raise InputError(
                f"{self.name} cannot meet its own holds and the supports that touch it"
            )
        return np.append(met.shift - pose.shift, (met.turned - pose.turned) * self.length)

    def _hold_forces(self, pose: Pose, gradient: Array) -> Array:
        """Return the least forces at the held points and directions that balance a gradient."""
        own = np.array([each.support is None for each in self.holds])[self._which]
        weights = np.where(own, 1.0, SUPPORT_SHARE).repeat(3)
        rates = weights[:, None] * self._misses(pose)[1]
        inverse = np.linalg.pinv(rates.T, SHORTEST_LEVER * SUPPORT_SHARE)
        return (weights * (inverse @ (gradient - self.free(pose) @ gradient))).reshape(-1, 3)

    def reactions(self, pose: Pose, gradient: Array) -> dict[int | None, Array]:
        """Return the force and the moment about the centre, of each support and its own holds."""
        forces, found = self._hold_forces(pose, gradient), dict[int | None, Array]()
        loads = np.hstack([self._points * forces, cross(pose.rotated(self._vectors), forces)])
        for index, hold in enumerate(self.holds):
            found[hold.support] = found.get(hold.support, 0) + loads[self._which == index].sum(
                axis=0
            )
        return found

    def hold_stiffness(self, pose: Pose, gradient: Array) -> Array:
        """Return Σ f⊗a for the holds' forces f on their arms a, as `turning_stiffness` takes it."""
        return -self._hold_forces(pose, gradient).T @ pose.rotated(self._vectors)


def turning_stiffness(products: Array) -> Array:
    """Return the second derivative of Σ f·(R a) by the rotation vector, given Σ f⊗a."""
    return (products + products.T) / 2 - products.trace() * np.eye(3)
