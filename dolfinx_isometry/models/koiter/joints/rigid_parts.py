"""Rigid parts as exact constraints on a shell's unknowns.

A part's nodes and directors follow its pose. In a step, its six motions take the places of the
unknowns of two of its nodes, and its other unknowns are zero. P is the matrix from such a step to
the change of every unknown, so the gradient is Pᵀg and the matrix is PᵀHP plus the turning of P.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from petsc4py import PETSc

import numpy as np
from scipy.spatial.transform import Rotation

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.coupling import Entries, distributed, sparse
from dolfinx_isometry.fem.edges import Edges
from dolfinx_isometry.fem.transfer import Stored
from dolfinx_isometry.fem.vectors import angle_about, cross, unit
from dolfinx_isometry.models.koiter.geometry import Geometry, ShellState
from dolfinx_isometry.models.koiter.joints.pose import Pose, RigidBody, turning_stiffness
from dolfinx_isometry.models.rigid.modes import FREE, null_projections
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.records import Record
from dolfinx_isometry.solver.system import Parameters, State
from dolfinx_isometry.terms import marks
from dolfinx_isometry.terms.base import LoadScales, Restraint, Term
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.edge_moment import STEADYING

# The name of the parts' `Pose.turned` among stored arrays, in which every cell has a copy.
STORED_TURNS = "rigid_turns"


class Part(RigidBody):
    """A rigid body with its unknowns on this rank.

    Attributes:
        sides: The mask of the cells' side points that belong to it.
        node_dofs, turn_dofs: Its owned unknowns.
        slots: The global numbers of the six unknowns that hold its motion.
        anchor: One of its cells, and a node in that, on one rank alone.
    """

    def __init__(self, body: Body, geometry: Geometry, index: int) -> None:
        cells, unknowns, marked = body.cells, geometry.unknowns, body.rigid_places[index]
        sides = marked if marked.ndim == 2 else marked[:, None].repeat(3, axis=1)
        on_sides = np.eye(cells.rest.shape[1])[lagrange.side_nodes(cells.degree)].sum(axis=1)
        nodes = (sides @ on_sides > 0) | (marked.ndim == 1 and marked[:, None])
        nodes = unknowns.shared(geometry.node_dofs[..., 0], nodes) > 0
        super().__init__(body, body.plate.rigid_parts[index], index, nodes)
        self.sides = unknowns.shared(geometry.turn_dofs, geometry.at_points(sides)) > 0

        rows = unknowns.assembled(
            geometry.node_dofs[nodes][:, 0],
            np.insert(cells.rest[nodes] - self.centre, 3, 1.0, axis=1),
        )
        triples = geometry.space.dofmap.list[:, : 3 * nodes.shape[1]].reshape(-1, 3)
        triples = triples[triples[:, 0] < unknowns.count]
        self.node_dofs = np.unique(triples[rows[triples[:, 0], 3] > 0], axis=0)
        self.arms = (rows := rows[self.node_dofs[:, 0]])[:, :3] / rows[:, 3:]
        leads = self.sides & geometry.leads
        frames = np.stack(
            [unit(geometry.rest_sides[leads]), geometry.rest_directors[leads]], axis=1
        )
        frames = unknowns.assembled(geometry.turn_dofs[leads], frames)
        self.turn_dofs = np.flatnonzero(frames.any(axis=(1, 2)))
        self.tangents, self.directors = frames[self.turn_dofs].swapaxes(0, 1)

        self.slots = np.vstack(cells.comm.allgather(unknowns.numbers[self.node_dofs[:2]]))[
            :2
        ].ravel()
        local = self.slots - unknowns.index_map.local_range[0]
        self.mine = np.flatnonzero((local >= 0) & (local < unknowns.count))
        self.own_slots = local[self.mine]
        first = -largest(cells.comm, -cells.numbers[: cells.count][nodes.any(axis=1)])
        self.anchor = np.argwhere(nodes & (cells.numbers[: cells.count, None] == first))[:1].T

    @property
    def dofs(self) -> Array:
        """All of its owned unknowns."""
        return np.append(self.node_dofs, self.turn_dofs)

    def rates(self, pose: Pose) -> Array:
        """Return the rows of P for `dofs`. A turn is minus the rotation about its side."""
        turns = np.hstack([0 * self.tangents, -pose.rotated(self.tangents) / self.length])
        return np.vstack([self.motions(pose.rotated(self.arms)).reshape(-1, 6), turns])


class RigidParts(Term):
    """All the rigid parts of a shell. With none, every method leaves its argument as it is.

    Attributes:
        masses: Each part's mass and its second moments along x, y and z, over D. They are the
            masses of its four `places`.
        rate, centres: In a stage of a motion, as for `Inertia.pull`.
    """

    name, rate = "a rigid part", 0.0

    def __init__(self, body: Body, geometry: Geometry) -> None:
        self.body, self.cells, self.geometry, self.comm = (
            body,
            body.cells,
            geometry,
            body.cells.comm,
        )
        self.parts = [Part(body, geometry, index) for index in range(len(body.rigid_places))]
        self.dofs = np.concatenate([[], *(each.dofs for each in self.parts)]).astype(int)
        self.sides = np.any([geometry.sense == 0, *(each.sides for each in self.parts)], axis=0)
        if self.parts and total(self.comm, len(self.dofs) - len(np.unique(self.dofs))):
            raise InputError("two rigid parts share nodes: make them one part, or keep them apart")
        self.at_rest = tuple(Pose() for _ in self.parts)
        self._free, self._poses = [each.free(Pose()) for each in self.parts], self.at_rest
        masses = [
            [each.mass, *(np.sum(each.inertia) / 2 - np.array(each.inertia))]
            for each in body.plate.rigid_parts
        ]
        self.masses = np.reshape(masses, (-1, 4, 1)) / body.section.reference
        self.centres = self.places(self.at_rest)
        self.restraints = [each for part in self.parts for each in self._restraints(part)]
        twisted = [each for each in self.parts if each.moment.sizes().any()]
        self.follower = "rigid parts' moments" * bool(twisted)
        self.is_conservative = all(each.given.hold_rotation for each in twisted)
        for part, free in zip(self.parts, self._free, strict=True):
            self.load_scales += self._load_scales(part)
            moving = part.motions(part.arms) @ free
            squares = reduce(self.comm, np.einsum("nia,nja->ij", moving, moving))
            body.immobile.append((part.nodes, null_projections(squares[None], FREE)[0]))

    def _restraints(self, part: Part) -> list[Restraint]:
        (owners, nodes), given = part.anchor, part.given
        where = owners, lagrange.nodes(self.cells.degree)[nodes]
        offset = part.centre - reduce(self.comm, self.cells.rest[owners, nodes].sum(axis=0))

        def shift(parameters: Parameters) -> Array:
            return np.tile(part.displacement(parameters), (len(owners), 1))

        found = [Restraint(*where, given.held, shift, offset=offset)] * bool(given.hold)
        axes = np.eye(3)[:2] if len(given.hold_rotation) == 3 else np.eye(3) - given.held_axes
        for axis in axes[axes.any(axis=1)] if given.hold_rotation else ():
            directions = np.tile(axis, (len(owners), 1))
            found.append(
                Restraint(*where, np.eye(3), lambda at: 0 * shift(at), directions=directions)
            )
        return found

    def _load_scales(self, part: Part) -> LoadScales:
        signs = np.sign(sum(part.displacement.parts.values()))
        shift = np.where(part.given.held.diagonal(), signs * part.displacement.sizes(), np.nan)
        turn = float(np.linalg.norm(part.rotation.sizes()))
        moment = np.linalg.norm(part.moment.sizes()) / self.body.section.reference
        return LoadScales(
            turn=turn,
            moments=float(moment / part.width),
            force=float(part.largest_force / self.cells.area),
            shifts=(shift,),
            moves=bool(turn or part.displacement.sizes().any()),
        )

    def set_parameters(self, parameters: Parameters) -> None:
        for part in self.parts:
            part.set_parameters(parameters)

    def set_state(self, state: State) -> None:
        self._free = [part.free(pose) for part, pose in self._posed(state)]
        self._poses = tuple(pose for _, pose in self._posed(state))

    @staticmethod
    def places(poses: Sequence[Pose]) -> Array:
        """Return the displacement of each part's centre and of its three axes, (parts, 4, 3)."""
        return np.reshape([[pose.shift, *pose.turn.T] for pose in poses], (-1, 4, 3))

    def _posed(self, state: State) -> list[tuple[Part, Pose]]:
        assert isinstance(state, ShellState)
        return list(zip(self.parts, state.poses, strict=True))

    def links(self, labels: Array) -> Array:
        pairs = [np.zeros((0, 2), dtype=int)]
        for part in self.parts:
            touched = np.concatenate(self.comm.allgather(np.unique(labels[part.nodes.any(axis=1)])))
            pairs.append(np.column_stack([touched, np.roll(touched, 1)]))
        return np.vstack(pairs)

    def motions(self, vector: Array) -> Array:
        """Return each part's six entries of a step or of a gradient, (parts, 6)."""
        found = np.zeros((len(self.parts), 6))
        for row, part in zip(found, self.parts, strict=True):
            row[part.mine] = vector[part.own_slots]
        return reduce(self.comm, found) if self.parts else found

    def with_motions(self, vector: Array, motions: Sequence[Array] | Array) -> Array:
        """Set the parts' entries of a vector in place, and return it."""
        vector[self.dofs] = 0
        for motion, part in zip(motions, self.parts, strict=True):
            vector[part.own_slots] = motion[part.mine]
        return vector

    def release(self, vector: Array) -> Array:
        """Set a vector's held motions to zero in place, at the state that was last set."""
        free = [
            each @ motion for each, motion in zip(self._free, self.motions(vector), strict=True)
        ]
        return self.with_motions(vector, free)

    def expanded(self, state: ShellState, step: Array) -> Array:
        """Return P times a step."""
        found = step.copy() if self.parts else step
        for (part, pose), motion in zip(self._posed(state), self.motions(step), strict=True):
            found[part.dofs] = part.rates(pose) @ motion
        return found

    def reduced(self, state: ShellState, forces: Array) -> Array:
        """Return Pᵀ times forces on the unknowns."""
        if not self.parts:
            return forces
        sums = [forces[part.dofs] @ part.rates(pose) for part, pose in self._posed(state)]
        return self.with_motions(forces.copy(), reduce(self.comm, sums))

    def loads(self) -> Array:
        """Return the parts' own loads and inertial forces, as a vector like a gradient."""
        loads = np.reshape([each.loads for each in self.parts], (-1, 6))
        if self.rate:
            pulls = self.rate * self.masses * (self.centres - (places := self.places(self._poses)))
            torques = cross(np.eye(3) + places[:, 1:], pulls[:, 1:]).sum(axis=1)
            loads = loads + np.hstack([pulls[:, 0], torques / self.cells.length])
        return self.with_motions(np.zeros(self.geometry.unknowns.count), loads)

    def work(self, poses: Sequence[Pose]) -> float:
        """Return the work over D that `loads` have done."""
        pairs = zip(self.parts, poses, strict=True)
        work = sum(part.force @ pose.shift + part.torque @ pose.turned for part, pose in pairs)
        return float(
            work - self.rate / 2 * (self.masses * (self.places(poses) - self.centres) ** 2).sum()
        )

    def cell_loads(self, state: ShellState, moments: bool) -> tuple[Array, Array]:
        """Return the parts' forces, or else their moments, as `Model.loads` on their anchors."""
        forces, couples = np.zeros_like(state.nodes), np.zeros((self.cells.count, 3))
        for part, pose in self._posed(state):
            at = tuple(part.anchor)
            arms = part.centre + pose.shift - self.cells.rest[at] - state.nodes[at]
            forces[at] += part.force * (not moments)
            couples[at[0]] += part.torque if moments else cross(arms, part.force)
        return forces, couples

    def moved(self, state: ShellState, step: Array) -> tuple[Pose, ...]:
        """Return the poses after a step, with the holds met."""
        pairs = zip(self._posed(state), self.motions(step), strict=True)
        return tuple(part.moved(pose, motion) for (part, pose), motion in pairs)

    def exact(self, state: ShellState, step: Array, poses: Sequence[Pose]) -> Array:
        """Return the change of every unknown in a step that takes the parts to these poses."""
        found = step.copy() if self.parts else step
        for (part, old), new in zip(self._posed(state), poses, strict=True):
            found[part.node_dofs] = new.shift - old.shift + part.arms @ (new.turn - old.turn).T
            directors = (each.rotated(part.directors) for each in (new, old))
            found[part.turn_dofs] = angle_about(new.rotated(part.tangents), *directors)
        return found

    def place(self, poses: Sequence[Pose], nodes: Array, directors: Array) -> None:
        """Put the parts' nodes and directors where the poses have them."""
        for part, pose in zip(self.parts, poses, strict=True):
            nodes[part.nodes] = (
                pose.shift + (self.cells.rest[part.nodes] - part.centre) @ pose.turn.T
            )
            directors[part.sides] = pose.rotated(self.geometry.rest_directors[part.sides])

    def fitted(self, state: ShellState, arrays: Stored) -> ShellState:
        """Return a state with its parts put in the poses that best fit their nodes."""
        if not self.parts:
            return state
        poses, turns = [], np.zeros((len(self.parts), 3))
        if stored := np.shape(arrays.get(STORED_TURNS, ()))[1:] == turns.shape:
            turns = (
                reduce(self.comm, self.cells.areas @ arrays[STORED_TURNS].swapaxes(0, 1))
                / self.cells.area
            )
        for part, turned in zip(self.parts, turns, strict=True):
            rest, moved = self.cells.rest[part.nodes] - part.centre, state.nodes[part.nodes]
            own = np.hstack([rest, moved, state.turns[np.nonzero(part.nodes)[0]]])
            middle, shift, guess = np.split(
                reduce(self.comm, own.sum(axis=0)) / total(self.comm, len(own)), 3
            )
            overlap = (rest + moved - middle - shift).T @ (rest - middle)
            # The directors settle the turn about a straight edge.
            directors = state.directors[part.sides].T @ self.geometry.rest_directors[part.sides]
            left, _, right = np.linalg.svd(
                reduce(self.comm, overlap + (part.width / 100) ** 2 * directors)
            )
            turn = left * [1, 1, np.linalg.det(left @ right)] @ right - np.eye(3)
            pose = Pose(shift - turn @ middle, turn, guess)
            poses.append(replace(pose, turned=turned if stored else pose.rotation_vector))
        nodes, directors = state.nodes.copy(), state.directors.copy()
        self.place(poses, nodes, directors)
        return replace(state, nodes=nodes, directors=directors, poses=tuple(poses))

    def stored(self, state: ShellState) -> Mapping[str, Array]:
        """Return what `fitted` cannot find from the shape."""
        turns = [pose.turned for pose in state.poses]
        return {STORED_TURNS: np.tile(turns, (self.cells.count, 1, 1))} if turns else {}

    def shortfall(self, state: ShellState, step: Array) -> Array:
        """Put the motions that meet the holds in a step, and return it."""
        return self.with_motions(step, [part.shortfall(pose) for part, pose in self._posed(state)])

    def stiffness(self, state: ShellState, forces: Array, loads: Array, kept: float = 1.0) -> Array:
        """Return each part's geometric stiffness, with its negative part times `kept`.

        Args:
            forces, loads: The energy's gradient by every unknown, and the parts' own loads.
        """
        found, gradients = (
            np.zeros((len(self.parts), 6, 6)),
            self.motions(self.reduced(state, forces) - loads),
        )
        for block, (part, pose), gradient in zip(found, self._posed(state), gradients, strict=True):
            tangents, directors = pose.rotated(part.tangents), pose.rotated(part.directors)
            # To second order a director turns about its side by ω·t + (ω·d)(ω·d×t)/2.
            twists = -(forces[part.turn_dofs, None] * cross(directors, tangents)).T @ directors
            products = reduce(
                self.comm, forces[part.node_dofs].T @ pose.rotated(part.arms) + twists
            )
            values, axes = np.linalg.eigh(
                turning_stiffness(products + part.hold_stiffness(pose, gradient))
            )
            block[3:, 3:] = axes * np.maximum(values, kept * values) @ axes.T / part.length**2
        return found

    def steadying(self) -> Array:
        """Return the springs that keep the matrix definite under a moment, as on an edge."""
        found = np.zeros((len(self.parts), 6, 6))
        for block, part in zip(found, self.parts, strict=True):
            if not part.given.hold_rotation and (size := np.linalg.norm(part.torque)):
                across = np.eye(3) - np.outer(part.torque, part.torque) / size**2
                block[3:, 3:] = STEADYING * size * across / part.length**2
        return found

    def left_out(self, step: Array, transposed: bool) -> Array:
        """Return the parts' share of (J − H)·step: a moment's skew part, less its `steadying`."""
        motions = self.motions(step)
        found = -(self.steadying() @ motions[..., None])[..., 0]
        for row, part, motion in zip(found, self.parts, motions, strict=True):
            row[3:] += (-1) ** transposed * cross(motion[3:], part.torque) / (2 * part.length**2)
        return self.with_motions(np.zeros_like(step), found)

    def inertia(self, state: ShellState) -> Array:
        """Return each part's own mass matrix over D, (parts, 6, 6)."""
        found = np.zeros((len(self.parts), 6, 6))
        for block, (part, pose) in zip(found, self._posed(state), strict=True):
            axes = pose.rotated(np.eye(3))
            block[:3, :3] = part.given.mass * np.eye(3)
            block[3:, 3:] = axes.T * np.asarray(part.given.inertia) @ axes / part.length**2
        return found / self.body.section.reference

    def projected(
        self, state: ShellState, matrix: PETSc.Mat, blocks: Array, diagonal: float
    ) -> PETSc.Mat:
        """Return a new matrix PᵀAP plus a block for each part, with `diagonal` where held."""
        unknowns = self.geometry.unknowns
        rows, numbers = np.arange(unknowns.count), unknowns.numbers[: unknowns.count]
        others, held = np.ones(unknowns.count), np.zeros(unknowns.count)
        others[self.dofs], held[self.dofs] = 0, diagonal
        rates: list[Entries] = []
        added: list[Entries] = []
        for (part, pose), block in zip(self._posed(state), blocks, strict=True):
            free, held[part.own_slots] = part.free(pose), 0
            rates.append((part.dofs[:, None], part.slots, part.rates(pose) @ free))
            block = free @ block @ free + diagonal * (np.eye(6) - free)
            added.append((part.own_slots[:, None], part.slots, block[part.mine]))
        p, more = (
            distributed(
                unknowns, sparse([(rows, numbers, own), *each], (len(rows), unknowns.global_count))
            )
            for own, each in ((others, rates), (held, added))
        )
        found = matrix.ptap(p)
        more.axpy(1.0, found, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        for each in (p, found):
            each.destroy()
        return more

    def reactions(self, state: ShellState, gradient: Array) -> list[dict[int | None, Array]]:
        """Return `RigidBody.reactions` for each part, from the gradient by every unknown."""
        gradients = self.motions(self.reduced(state, gradient) - self.loads())
        pairs = zip(self._posed(state), gradients, strict=True)
        return [part.reactions(pose, own) for (part, pose), own in pairs]

    def measures_of(self, state: ShellState, gradient: Array) -> list[Record]:
        """Return the summary's `rigid_bodies`, from the gradient by every unknown."""
        found = []
        for pose, shares in zip(state.poses, self.reactions(state, gradient), strict=True):
            force, moment = self.body.section.reference * shares[None].reshape(2, 3) + 0.0
            values = {"displacement": pose.shift, "rotation": np.degrees(pose.rotation_vector)}
            found.append(
                {k: v.tolist() for k, v in (values | {"force": force, "moment": moment}).items()}
            )
        return found

    def displaced(self, state: ShellState, shifts: Array, turns: Array) -> tuple[Pose, ...]:
        """Return the poses after `Model.displaced`, which moves each part with its cells."""
        found = []
        for part, pose in self._posed(state):
            shift, turn = (
                reduce(self.comm, each[part.anchor[0]].sum(axis=0)) for each in (shifts, turns)
            )
            omega = Rotation.from_matrix(np.eye(3) + turn).as_rotvec()
            found.append(pose.then(shift + turn @ (part.centre + pose.shift), omega))
        return tuple(found)

    def lifted(self, step: Array) -> Array:
        """Give each part the longest of its nodes' shifts in a step, and return that step."""
        motions = np.zeros((len(self.parts), 6))
        for motion, part in zip(motions, self.parts, strict=True):
            own = max([[0.0] * 3, *step[part.node_dofs].tolist()], key=np.linalg.norm)
            motion[:3] = max(self.comm.allgather(own), key=np.linalg.norm)
        return self.with_motions(step, motions)

    def weighed(self, metric: Array) -> Array:
        """Give each part's motions the weight in the diagonal M of all its unknowns, in place."""
        sums = [metric[part.dofs] @ part.rates(Pose()) ** 2 for part in self.parts]
        weights = reduce(self.comm, sums).reshape(-1, 2, 3).mean(axis=2).repeat(3, axis=1)
        return self.with_motions(metric, weights)

    def marks(self, state: State) -> list[Record]:
        found = []
        for part, marked in zip(self.parts, self.body.rigid_places, strict=True):
            if marked.ndim == 1:
                marked = marked[:, None] & (
                    ~self.cells.across(marked) | (self.cells.neighbours < 0)
                )
            if total(self.comm, marked):
                found.append(mark := marks.lines("rigid", Edges(self.cells, marked)))
                if part.force.any():
                    force = self.body.section.reference * part.force
                    at = [mark["segments"][len(mark["segments"]) // 2][0]]
                    found.append({"kind": "point_force", "points": at, "vectors": [force.tolist()]})
        return found
