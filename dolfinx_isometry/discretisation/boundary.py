"""Supported edges, with their data at the present load factor."""

import numpy as np
import ufl
from dolfinx import mesh
from scipy.linalg import expm
from ufl.core.expr import Expr

from dolfinx_isometry.discretisation.cells import Cells
from dolfinx_isometry.discretisation.kinematics import Displacement
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import Array, largest, reduce, total
from dolfinx_isometry.plate.supports import Clamp, Support
from dolfinx_isometry.plate.values import Field, direction

NEARLY_UNIT = 1e-2


class Edges:
    """The owned boundary edges that a selector picks.

    Attributes:
        ends: Their flat end points, (edges, 2, 2).
        owners: The cell of each.
    """

    def __init__(self, cells: Cells, facets: Array) -> None:
        self.cells, self.facets = cells, facets
        self.ds = cells.ds(facets)
        nodes = mesh.entities_to_geometry(cells.mesh, 1, facets).reshape(-1, 2)
        self.ends = cells.mesh.geometry.x[nodes][..., :2]
        neighbours = cells.mesh.topology.connectivity(1, 2)
        self.owners = neighbours.array[neighbours.offsets[facets]]
        self.lengths = np.linalg.norm(self.ends[:, 1] - self.ends[:, 0], axis=1)
        self.length = total(cells.comm, self.lengths)
        self.centre = self.mean(self.ends.mean(axis=1))

    def mean(self, values: Array) -> Array:
        """The mean along the edges of one vector for each."""
        return reduce(self.cells.comm, self.lengths @ values) / self.length

    def at_midpoints(self, data: Expr) -> Array:
        """The values of a constant or a function, with a row for each edge."""
        return self.cells.sample(data, self.ends.mean(axis=1), self.owners)


class HeldEdges(Edges):
    """A clamp or a pin."""

    def __init__(self, cells: Cells, support: Support, load_factor: Expr) -> None:
        super().__init__(cells, cells.sheet.edges(support.on))
        self.support = support
        self.clamped = isinstance(support, Clamp)
        self.displacement = cells.data("a support's displacement", support.displacement, (3,))
        self._turn = cells.constant(np.zeros((3, 2)))
        arm = cells.x - cells.constant(self.centre)
        self._held_at = self._turn * arm + load_factor * self.displacement
        self._slope_change = self._turn * cells.n
        if isinstance(support, Clamp) and support.slope is not None:
            self._slope_change = self._towards(support.slope, load_factor)

    def _towards(self, given: Field, load_factor: Expr) -> Expr:
        """The change of a slope on its way from the flat normal. It keeps its unit length."""
        cells = self.cells
        slope = cells.data("a clamp's slope", given, (3,))
        excess = largest(cells.comm, np.abs(np.linalg.norm(self.at_midpoints(slope), axis=1) - 1))
        if excess > NEARLY_UNIT:
            raise InputError(
                f"a clamp's slope must be a unit vector, and its length is off by {excess:.2g}"
            )
        flat = ufl.as_vector([cells.n[0], cells.n[1], 0])
        chord = flat + load_factor * (slope - flat)
        return chord / ufl.sqrt(ufl.dot(chord, chord) + 1e-30) - flat

    def rotation_vector(self) -> Array:
        """The rotation at load factor 1, in radians."""
        rotation = self.support.rotation
        if rotation is None:
            return np.zeros(3)
        return np.radians(rotation.degrees) * direction("axis", rotation.axis)

    def turn(self, t: float) -> Array:
        """The displacement per unit offset from the centre that the rotation causes, 3×2."""
        return (expm(np.cross(np.eye(3), t * self.rotation_vector())) - np.eye(3))[:, :2]

    def set_load(self, t: float) -> None:
        self._turn.value[...] = self.turn(t)

    def moved(self, points: Array, t: float) -> Array:
        """The displacement that the data asks for at one flat point on each edge."""
        displacement = self.cells.sample(self.displacement, points, self.owners)
        return (points - self.centre) @ self.turn(t).T + t * displacement

    def value_jump(self, u: Displacement) -> Expr:
        return u.value - self._held_at

    def slope_jump(self, u: Displacement) -> Expr:
        return u.gradient * self.cells.n - self._slope_change
