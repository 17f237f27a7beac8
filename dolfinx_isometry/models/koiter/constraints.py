"""What a shell's steps must keep: the supports on edges, and the rigid parts."""

from contextlib import ExitStack

from petsc4py import PETSc

import numpy as np
from scipy.sparse import csr_array

from dolfinx_isometry.fem.coupling import distributed
from dolfinx_isometry.fem.vectors import cross, inner
from dolfinx_isometry.models.koiter.dirichlet import Dirichlet
from dolfinx_isometry.models.koiter.geometry import Geometry, ShellState
from dolfinx_isometry.models.koiter.joints.rigid_parts import RigidParts
from dolfinx_isometry.parallel import Array, reduce
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.body import Body


class Constraints:
    """Maps between a solver's steps and the unknowns, and finds the forces that this takes."""

    def __init__(self, body: Body, geometry: Geometry) -> None:
        self.body, self.cells, self.geometry = body, body.cells, geometry
        self.rigid = RigidParts(body, geometry)
        self.dirichlet = Dirichlet(body, geometry, self.rigid.dofs, self.rigid.sides)

    def local(self, state: ShellState, step: Array) -> Array:
        """Return the first-order change of the owned and the ghost unknowns in a step."""
        return self.geometry.unknowns.with_ghosts(self.rigid.expanded(state, step))

    def release(self, vector: Array) -> Array:
        """Set the held components of a step or a gradient to zero, in place, and return it."""
        return self.rigid.release(self.dirichlet.release(vector))

    def shortfall(self, state: ShellState, parameters: Parameters) -> tuple[Array, Array]:
        """Return the step of the held unknowns that meets the supports, and the new directors."""
        step, directors = self.dirichlet.shortfall(state, parameters)
        return self.rigid.shortfall(state, step), directors

    def coupled(self, matrix: PETSc.Mat, couplings: list[csr_array], stack: ExitStack) -> PETSc.Mat:
        """Return a matrix plus those of some couplings. The stack frees it, if it is a new one."""
        if not couplings:
            return matrix
        whole = distributed(self.geometry.unknowns, csr_array(sum(couplings[1:], couplings[0])))
        stack.callback(whole.destroy)
        whole.axpy(1.0, matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        return whole

    def applied(
        self, state: ShellState, matrix: PETSc.Mat, blocks: Array, diagonal: float, stack: ExitStack
    ) -> PETSc.Mat:
        """Return a matrix as it acts on free steps, with `diagonal` for what is held.

        It changes the matrix, and the stack frees the result if that is a new one.

        Args:
            blocks: What the rigid parts add, on their six motions.
        """
        self.dirichlet.apply(matrix, diagonal, whole_nodes=not self.body.is_coupled)
        if self.rigid.parts:
            stack.callback(
                (matrix := self.rigid.projected(state, matrix, blocks, diagonal)).destroy
            )
        return matrix

    def on_cells(self, state: ShellState, vector: Array) -> tuple[Array, Array]:
        """Share a force vector out among the cells, and return their nodal forces and couples."""
        geometry, dofs = self.geometry, self.geometry.space.dofmap.list[: self.cells.count]
        counts = geometry.unknowns.assembled(dofs, np.ones(dofs.shape))
        local = geometry.unknowns.with_ghosts(vector / np.maximum(counts, 1))
        outward = cross(geometry.tangents(state.nodes), state.directors)
        axes = cross(outward, state.directors) / inner(outward, outward)[..., None]
        couples = (geometry.sense * local[geometry.turn_dofs])[..., None] * axes
        return local[geometry.node_dofs], couples.sum(axis=1)

    def support_loads(
        self, state: ShellState, gradient: Array, about: Array
    ) -> tuple[Array, Array]:
        """Return `Model.support_loads`, from the energy's gradient by every unknown."""

        def resultant(vector: Array) -> Array:
            forces, couples = self.on_cells(state, vector)
            moments = cross(self.cells.rest + state.nodes - about, forces).sum(axis=1) + couples
            return reduce(self.cells.comm, np.append(forces.sum(axis=(0, 1)), moments.sum(axis=0)))

        loads, dirichlet = np.zeros((len(self.body.supports), 6)), self.dirichlet
        for each, share in zip(dirichlet.supports, dirichlet.reactions(gradient), strict=True):
            loads[each.index] = resultant(share)
        held = zip(
            self.rigid.parts, state.poses, self.rigid.reactions(state, gradient), strict=True
        )
        for part, pose, shares in held:
            for index, load in shares.items():
                if index is not None:
                    loads[index] += load
                    loads[index, 3:] += cross(part.centre + pose.shift - about, load[:3])
        gradient[self.rigid.dofs] = 0
        return loads, resultant(dirichlet.release(gradient))
