"""Clamps, pins and mirrors on edges, as Dirichlet conditions along any axes."""

from petsc4py import PETSc

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.vectors import angle_about, cross, unit
from dolfinx_isometry.models.koiter.geometry import Geometry, ShellState
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.base import Restraint
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.supports import LineSupport, Support, edges_turn, towards

# A symmetry edge has this weight in sharing a corner force: almost none, but well above rounding.
MIRROR_SHARE = 1e-4


class HeldEdges(LineSupport):
    """A support on edges. A clamp holds only the rotation about its edge, not that in the plane."""

    def slope_restraint(self) -> Restraint:
        if self.support.kind == "symmetry":
            return super().slope_restraint()
        return edges_turn(self.edges, self.support.rotation, self.support.index)


class Dirichlet:
    """The Dirichlet conditions of all the supports on edges, on one mesh.

    Args:
        rigid_dofs, rigid_sides: The unknowns and the side points that are left to rigid parts.

    Attributes:
        nodes: The three unknowns of each owned node that is held in some way.
        held: The 3×3 projection on the held components of each of those nodes.
        turns: The owned rotation unknowns that are held.
        is_oblique: Whether any node is held along other axes than x, y and z.
        fixed: The side points whose directors a clamp prescribes.
    """

    def __init__(
        self, body: Body, geometry: Geometry, rigid_dofs: Array, rigid_sides: Array
    ) -> None:
        self.geometry, self.cells, unknowns = geometry, body.cells, geometry.unknowns
        self.supports = [each for each in body.supports if each.edges]
        counts = [self._sum(each, 1.0) for each in self.supports]
        touched = sum(counts, np.zeros(unknowns.count)) > 0
        touched[rigid_dofs] = False
        triples = geometry.space.dofmap.list[:, : 3 * body.cells.rest.shape[1]].reshape(-1, 3)
        triples = triples[triples[:, 0] < unknowns.count]
        self.nodes = np.unique(triples[touched[triples[:, 0]]], axis=0)
        self._counts = [count[self.nodes[:, :1]] for count in counts]
        total = np.zeros((len(self.nodes), 3, 3))
        for each, count in zip(self.supports, self._counts, strict=True):
            total += (count > 0)[..., None] * each.held
        # Supports that meet share a node's components through this.
        self._inverse = np.linalg.pinv(total, 1e-9, hermitian=True)
        self.held = np.round(self._inverse @ total, 14)

        self._sloped = [
            (each, geometry.at_points(each.edges.marked) & ~rigid_sides)
            for each in self.supports
            if each.edges and each.slope_held.any()
        ]
        self.turns = np.flatnonzero(self._at_turns(geometry.at_points(body.clamped) & ~rigid_sides))
        self.fixed = np.zeros(geometry.sense.shape, dtype=bool)
        for each, here in self._sloped:
            self.fixed |= here & (each.kind == "clamp")
        diagonal = np.einsum("nii->ni", self.held)
        self._rows = np.append(self.nodes[diagonal == 1], self.turns).astype(PETSc.IntType)
        self._oblique = (diagonal % 1 != 0).any(axis=1)
        self.is_oblique = largest(self.cells.comm, self._oblique) > 0

    def _slots(self, support: Support) -> tuple[Array, Array]:
        """Return the cell and the local number of each node on a support's edges."""
        assert support.edges is not None
        nodes = lagrange.side_nodes(self.cells.degree)[support.edges.facets]
        return support.edges.owners.repeat(nodes.shape[1]), nodes.ravel()

    def _sum(self, support: Support, values: Array | float) -> Array:
        dofs = self.geometry.node_dofs[self._slots(support)]
        return self.geometry.unknowns.assembled(dofs, np.broadcast_to(values, dofs.shape))

    def _at_turns(self, values: Array) -> Array:
        """Return the leading cells' values at the side points, as a vector of owned unknowns."""
        return self.geometry.unknowns.assembled(
            self.geometry.turn_dofs, values * self.geometry.leads
        )

    def release(self, vector: Array) -> Array:
        """Set a vector's held components to zero, in place, and return it."""
        with np.errstate(invalid="ignore"):  # A trial step beyond a barrier has infinite forces.
            vector[self.nodes] -= (self.held @ vector[self.nodes][..., None])[..., 0]
        vector[self.turns] = 0
        return vector

    def apply(self, matrix: PETSc.Mat, diagonal: float, whole_nodes: bool = True) -> None:
        """Zero the held components' rows and columns, and put `diagonal` on their diagonal.

        Args:
            whole_nodes: Whether the pattern has whole 3×3 blocks between nodes.
        """
        if matrix.getType().endswith("sbaij"):  # It has no way to zero rows on several ranks.
            free = matrix.createVecLeft()
            free.set(1.0)
            free.array[self._rows] = 0
            matrix.diagonalScale(free, free)
            free.array[:] = diagonal * (1 - free.array)
            matrix.setDiagonal(free, PETSc.InsertMode.ADD_VALUES)
            free.destroy()
            return
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        within = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
        within = within if whole_nodes else PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN
        if self.is_oblique:
            # With H the projection on them, (I − H)A(I − H) = A − C − Cᵀ, where C has few rows.
            nodes, blocks = self.nodes[self._oblique], self.held[self._oblique]
            held = PETSc.Mat().createAIJ(matrix.getSizes(), nnz=(3, 0), comm=matrix.comm)
            _add(held, nodes + matrix.getOwnershipRange()[0], blocks)
            held.assemble()
            both = (rows := held.matMult(matrix)).matMult(held)
            both.axpy(diagonal, held, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            rows.axpy(-0.5, both, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            both.destroy()
            for each in (rows, columns := rows.transpose(PETSc.Mat())):
                matrix.axpy(-1.0, each, within)
            for each in (held, rows, columns):
                each.destroy()
        matrix.zeroRowsColumns(self._rows + matrix.getOwnershipRange()[0], diagonal)

    def shortfall(self, state: ShellState, parameters: Parameters) -> tuple[Array, Array]:
        """Return the step of the held unknowns that meets the supports, and the new directors."""
        geometry, wanted = self.geometry, np.zeros((len(self.nodes), 3))
        for each, count in zip(self.supports, self._counts, strict=True):
            slots = self._slots(each)
            missing = (
                each.moved(self.cells.rest[slots][:, : self.cells.dimension], slots[0], parameters)
                - state.nodes[slots]
            )
            wanted += self._sum(each, missing)[self.nodes] / np.maximum(count, 1) @ each.held
        step = np.zeros(geometry.unknowns.count)
        step[self.nodes] = (self._inverse @ wanted[..., None])[..., 0]
        moved = state.nodes + geometry.unknowns.with_ghosts(step)[geometry.node_dofs]
        tangents, directors = geometry.tangents(moved), state.directors.copy()
        for each, here in self._sloped:
            directors[here] = self._directors(
                each, here, tangents[here], directors[here], parameters
            )
        turns = self._at_turns(angle_about(tangents, directors, state.directors) * geometry.sense)
        step[self.turns] = turns[self.turns]
        return step, directors

    def _directors(
        self,
        support: Support,
        here: Array,
        tangents: Array,
        directors: Array,
        parameters: Parameters,
    ) -> Array:
        if support.kind == "symmetry":
            return unit(directors @ support.slope_held)
        if support.slope is None:
            return self.geometry.rest_directors[here] @ support.rotation(parameters).T
        geometry = self.geometry
        places = self.cells.place(self.cells.owned, geometry.element.points)[here]
        outward = unit(cross(geometry.rest_sides[here], geometry.rest_directors[here]))
        change = towards(
            outward.T, support.slope(places, np.nonzero(here)[0]).T, support.factor(parameters)
        ).T
        return unit(cross(outward + change, tangents))

    def reactions(self, gradient: Array) -> list[Array]:
        """Split the energy's gradient at the held unknowns into one vector for each support.

        At a vertex where supports meet, each first takes the force that its own traction explains.
        The rest is a corner force, which a symmetry edge bears only if nothing else can.
        """
        local, found = self.geometry.unknowns.with_ghosts(gradient), []
        explained = [self._tractions(each, local)[self.nodes] @ each.held for each in self.supports]
        weights = [
            (count > 0)[..., None] * each.held * (MIRROR_SHARE if each.kind == "symmetry" else 1)
            for each, count in zip(self.supports, self._counts, strict=True)
        ]
        inverse = np.linalg.pinv(sum(weights, 0 * self.held), MIRROR_SHARE**2, hermitian=True)
        left = inverse @ (gradient[self.nodes] - sum(explained))[..., None]
        for support, own, weight in zip(self.supports, explained, weights, strict=True):
            found.append(share := np.zeros_like(gradient))
            share[self.nodes] = own + (weight @ left)[..., 0]
            for each, here in self._sloped:
                share += (each is support) * gradient * (self._at_turns(here) > 0)
        return found

    def _tractions(self, support: Support, local: Array) -> Array:
        """Return the forces at a support's vertices, extrapolated from the nodes between them."""
        assert support.edges is not None
        degree, (points, weights) = self.cells.degree, lagrange.quadrature(1, 2 * self.cells.degree)
        basis = lagrange.basis(degree, points @ np.eye(3)[:2])[:, lagrange.side_nodes(degree)[2]]
        moments = basis.T * weights @ np.vander(points[:, 1], degree - 1)
        dofs = self.geometry.node_dofs[self._slots(support)].reshape(-1, degree + 1, 3)
        forces = moments[:2] @ np.linalg.pinv(moments[2:]) @ local[dofs[:, 2:]]
        return self.geometry.unknowns.assembled(
            dofs[:, :2], support.edges.shares[:, None, None] * forces
        )


def _add(matrix: PETSc.Mat, rows: Array, blocks: Array) -> None:
    if len(rows):
        rows = rows.astype(PETSc.IntType)
        matrix.setValuesRCV(rows, rows, blocks.reshape(len(rows), -1), PETSc.InsertMode.ADD_VALUES)
