"""The target metric g of an isometric sheet, in the two coordinates of its plane.

The constraint is ∇y = R U at each barycentre, where U² = g and R is in St(3, 2). The columns of
∇y U⁻¹ are orthonormal, and the forms measure curvature along them.
"""

import numpy as np

from dolfinx_isometry.fem import lagrange, taylor
from dolfinx_isometry.fem.taylor import GRADIENT
from dolfinx_isometry.fem.vectors import determinants, square_roots, tangent_axes
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.terms.body import Body


class Metric:
    """The metric at the parameters that the section last had, on the owned cells.

    Attributes:
        grows: Whether it may differ from the identity. If not, `data` is empty.
        data: What the forms read of it.
        stretch, growth: U at the barycentres, and its determinant.
        christoffel: Γ at the barycentres, with its upper index first, (cells, 2, 2, 2).
        gauss: The Gauss curvature that an isometry has.
        to_material: The rotation from the axes of ∇y U⁻¹ to those of the grown material.
        diameters: The cells' grown sizes.
    """

    def __init__(self, body: Body) -> None:
        self.section, self.cells, self.grows = body.section, body.cells, body.section.grows
        cells, count = body.cells, body.cells.count
        assert cells.plane is not None
        self._turn = (tangent_axes(cells.plane[:, 2], body.section.axis).T @ cells.plane)[:2, :2]
        self.stretch = np.broadcast_to(np.eye(2), (count, 2, 2))
        self.to_material = np.broadcast_to(self._turn, (count, 2, 2))
        self.growth, self.gauss, self.diameters = np.ones(count), np.zeros(count), cells.diameters
        self.data = {}
        if self.grows:
            self.data = {name: cells.function(each) for name, each in self._measured().items()}

    def update(self) -> None:
        """Follow the section's present strain. Collective."""
        for name, values in (self._measured() if self.grows else {}).items():
            self.cells.assign(self.data[name], values)

    def at(self, points: Array) -> Array:
        """Return g at barycentric points, (cells, points, 2, 2)."""
        strains = lagrange.evaluate(self.section.free.strain, points)
        return np.eye(2) + 2 * self._turn.T @ strains @ self._turn

    def _measured(self) -> dict[str, Array]:
        """Set the attributes, and return the nodal values of `data`."""
        cells, nodal, centre = self.cells, self.at(lagrange.nodes(3)), self.at(lagrange.BARYCENTRE)
        self.stretch = square_roots(centre[:, 0])
        self.growth, inverse = determinants(self.stretch), np.linalg.inv(self.stretch)
        self.to_material = self.section.stretches(lagrange.BARYCENTRE)[:, 0] @ self._turn @ inverse
        self._with_ghosts = cells.with_ghosts(self.stretch)

        first = self._gradient(nodal - centre, lagrange.nodes(2))
        second = self._gradient(first, lagrange.BARYCENTRE)[:, 0]
        slopes = lagrange.evaluate(first, lagrange.BARYCENTRE)[:, 0]
        lower = (np.einsum("nikj->nkij", slopes) + np.einsum("njki->nkij", slopes) - slopes) / 2
        self.christoffel = upper = np.einsum("nkl,nlij->nkij", inverse @ inverse, lower)
        riemann = second[:, 0, 1, 0, 1] - (second[:, 1, 1, 0, 0] + second[:, 0, 0, 1, 1]) / 2
        riemann += (upper[..., 0, 1] * lower[..., 0, 1] - upper[..., 0, 0] * lower[..., 1, 1]).sum(
            1
        )
        self.gauss = riemann / self.growth**2

        sides = np.diff(cells.chart[:, lagrange.SIDE_ENDS], axis=2)[:, :, 0]
        along, weights = lagrange.quadrature(1, 3)
        on_sides = self.at((along @ np.eye(3)[lagrange.SIDE_ENDS]).reshape(-1, 3))
        means = np.einsum("q,nsqab->nsab", weights, on_sides.reshape(-1, 3, len(weights), 2, 2))
        self.diameters = np.linalg.norm(sides @ self.stretch, axis=2).max(axis=1)
        cellwise = {
            "inverse_stretch": inverse,
            "christoffel": upper,
            "side_strains": np.einsum("nsa,nsab,nsb->ns", sides, means - centre, sides) / 2,
        }
        found = {name: values[:, None] for name, values in cellwise.items()}
        return found | {"local_inverse_stretch": np.linalg.inv(square_roots(nodal))}

    def _gradient(self, nodal: Array, points: Array) -> Array:
        """Return a nodal field's derivatives in the plane, (cells, points, 2, ...)."""
        chart, shape = self.cells.chart, nodal.shape[2:]
        slopes = lagrange.tangents(nodal.reshape(*nodal.shape[:2], int(np.prod(shape))), points)
        slopes = np.linalg.inv(chart[:, 1:] - chart[:, :1])[:, None] @ slopes
        return slopes.reshape(*slopes.shape[:3], *shape)

    def stretched(self, coefficients: Array, cells: Array | None = None) -> Array:
        """Return Taylor coefficients, or forces on them, with the gradient's rows times U.

        Args:
            cells: The local cells that the rows belong to, if not the owned ones.
        """
        if not self.grows:
            return coefficients
        stretch, found = (
            self.stretch if cells is None else self._with_ghosts[cells],
            coefficients.copy(),
        )
        found[:, GRADIENT] = np.einsum("nab,nb...->na...", stretch, coefficients[:, GRADIENT])
        return found

    def framed(self, coefficients: Array, frames: Array) -> Array:
        """Return the coefficients of u with the gradient that these frames give."""
        found, flat = coefficients.copy(), self.cells.axes[:, :, :2].swapaxes(1, 2)
        found[:, GRADIENT] = self.stretch @ frames[:, :, :2].swapaxes(1, 2) - flat
        return found

    def curvings(self, coefficients: Array) -> Array:
        """Return `Isometry.curving` for the coefficients of u, (cells, 3, 2, 2)."""
        hessians = taylor.hessians(coefficients).transpose(0, 3, 1, 2)
        if not self.grows:
            return hessians
        gradients = coefficients[:, GRADIENT] + self.cells.axes[:, :, :2].swapaxes(1, 2)
        inverse = np.linalg.inv(self.stretch)[:, None]
        return (
            inverse
            @ (hessians - np.einsum("nkab,nki->niab", self.christoffel, gradients))
            @ inverse
        )
