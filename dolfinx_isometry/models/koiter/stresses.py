"""A shell's bending moment and membrane force at points of its cells, in the grown sheet's axes."""

import numpy as np

from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.vectors import determinants
from dolfinx_isometry.models.koiter.geometry import Geometry
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.terms.material.laminate import SHEAR_TWICE
from dolfinx_isometry.terms.material.section import Section


class Stresses:
    """Evaluates `ShellState.carried` at some barycentric points. Tensors are xx, yy and xy.

    Attributes:
        growth: The area of the grown sheet over that at rest, at each point.
    """

    def __init__(
        self,
        geometry: Geometry,
        section: Section,
        points: Array,
        owners: Array | slice = slice(None),
    ) -> None:
        self.element, self.points, self.owners = geometry.element, points, owners
        uniform = not (
            geometry.cells.curved or (section.grows and section.free.strain.shape[1] > 1)
        )
        to_axes = geometry.to_axes(lagrange.BARYCENTRE if uniform else points, owners)
        # A moment is a density along the axes, and a strain is covariant.
        roots = np.sqrt(np.abs(determinants(to_axes)))[..., None, None]
        self._moment = to_axes / roots
        self._strain = to_axes[..., ::-1, ::-1] * [[1, -1], [-1, 1]] / roots**2
        self.growth = determinants(section.stretches(points, owners)) if section.grows else 1.0
        self._taper = section.tapering(points, owners)
        self.section = section
        self._coupling = None if section.coupling is None else section.coupling[owners]

    def _in_axes(self, matrices: Array, nodal: Array) -> Array:
        values = lagrange.evaluate(
            nodal.reshape(len(nodal), self.element.size // 3, 3), self.points
        )
        return _congruent(matrices, values)

    def moments(self, carried: Array) -> Array:
        """Return the bending moment over D, (cells, points, 3)."""
        return self._in_axes(self._moment, carried[self.owners, : self.element.size])

    def strains(self, carried: Array) -> Array:
        """Return the elastic membrane strain that `carried` holds, (cells, points, 3)."""
        nodal = carried[self.owners, self.element.size :] @ self.element.from_regge.T
        return self._in_axes(self._strain, nodal)

    def forces(self, carried: Array) -> Array:
        """Return the membrane force over D, (cells, points, 3)."""
        forces = (
            self.strains(carried) * SHEAR_TWICE @ self.section.membrane[self.owners] * self._taper
        )
        return forces if self._coupling is None else forces - self.moments(carried) @ self._coupling

    def deformations(self, moments: Array, forces: Array) -> tuple[Array, Array]:
        """Return the elastic curvature and strain that give these moments and forces."""
        bending, membrane = (each[self.owners] for each in self.section.compliances)
        moments, forces = moments / self._taper**3, forces / self._taper
        if self._coupling is None:
            return moments @ bending / SHEAR_TWICE, forces @ membrane / SHEAR_TWICE
        strains = (forces + moments @ self._coupling) @ membrane
        curvatures = moments @ bending + strains @ self._coupling.swapaxes(1, 2)
        return curvatures / SHEAR_TWICE, strains / SHEAR_TWICE

    def curvatures(self, carried: Array) -> Array:
        """Return the elastic curvature, (cells, points, 3)."""
        return self.deformations(self.moments(carried), self.forces(carried))[0]

    def energies(self, moments: Array, forces: Array) -> Array:
        """Return twice the energy per area at rest of a moment and a force at each point."""
        curvatures, strains = self.deformations(moments, forces)
        return (moments * curvatures + forces * strains) @ SHEAR_TWICE * self.growth

    def in_layers(self, carried: Array) -> Array:
        """Return the stress on each layer's faces, in its axes, (cells, points, layers, 2, 3)."""
        resultants = np.dstack([self.moments(carried), self.forces(carried)])
        return self.section.stresses(resultants, self.points, self.owners)

    def carried(self, moments: Array, forces: Array) -> Array:
        """Return `ShellState.carried` for moments and forces. The points must be Lagrange nodes."""
        element, strains = self.element, self.deformations(moments, forces)[1]
        nodes = lagrange.nodes(lagrange.degree_of(element.size // 3))
        bending, membrane = (
            lagrange.evaluate(_congruent(np.linalg.inv(matrices), values), nodes).reshape(
                -1, element.size
            )
            for matrices, values in ((self._moment, moments), (self._strain, strains))
        )
        return np.hstack([bending, membrane @ np.linalg.inv(element.from_regge).T])


def _congruent(maps: Array, tensors: Array) -> Array:
    """Return map·X·mapᵀ for symmetric tensors X, (cells, points, 3), as their xx, yy and xy."""
    a, b, c, d = (maps[..., i, j] for i in (0, 1) for j in (0, 1))
    if maps.shape[1] == 1:  # A straight cell has one map for all its points.
        rows = a * a, c * c, a * c, b * b, d * d, b * d, 2 * a * b, 2 * c * d, a * d + b * c
        return tensors @ np.stack(rows, axis=-1).reshape(-1, 3, 3)
    xx, yy, xy = np.moveaxis(tensors, -1, 0)
    first, second = a * xx + b * xy, a * xy + b * yy
    along = c * (c * xx + 2 * d * xy) + d * d * yy
    return np.stack([a * first + b * second, along, c * first + d * second], axis=-1)


def von_mises(faces: Array) -> Array:
    """Return each layer's von Mises stress on the face where it is larger, from `in_layers`."""
    xx, yy, xy = np.moveaxis(faces, -1, 0)
    squares = xx * xx - xx * yy + yy * yy + 3 * xy * xy
    return np.sqrt(np.maximum(squares[..., 0], squares[..., 1]))
