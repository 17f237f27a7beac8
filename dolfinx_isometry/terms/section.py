"""The material of each cell, and its elastic law."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.data import Datum, present
from dolfinx_isometry.fem.vectors import X, components, symmetric
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.plate.layers import expansion_tensor, mean_stiffness
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.values import Field, direction
from dolfinx_isometry.sheet import select_cells
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.laminate import SHEAR_TWICE, Laminate
from dolfinx_isometry.terms.ramped import Loading, Ramped

# No solid swells by this strain, but an expansion in parts per million gives it.
ABSURD_EXPANSION = 1.0


class Section:
    """The material of each owned cell. Matrices are in Voigt's notation, over `reference`.

    Attributes:
        reference: The plate's own D, which every energy is divided by.
        labels: Each cell's index in `materials`.
        axis: The vector in space whose projection on the sheet is the material's x axis.
        stiffness: Each cell's D over `reference`.
        bending: The bending matrix. If isotropic, it is `stiffness` times (1 − ν)X + ν tr(X) I.
        thickness: None unless it is known everywhere. Only then are there `laminates`.
        causes: The factor of the layers' own strains and the temperature, as in `Laminate`. It is
            None if there is neither.
        prefers: Which of "curvature" and "strain" may be other than zero.
    """

    def __init__(self, cells: Cells, plate: Plate, loading: Loading) -> None:
        self.cells, material = cells, plate.material
        self.materials = [material, *(region.applied_to(material) for region in plate.regions)]
        self.labels = np.zeros(cells.count, dtype=int)
        for index, region in enumerate(plate.regions, start=1):
            self.labels[select_cells(cells.sheet, region.on, what="a region")] = index
        self.reference = float(material.bending_stiffness)
        self.axis = X if material.axis is None else direction("axis", material.axis)
        self.stiffness = self.values("bending_stiffness") / self.reference
        self.thickness = None if material.thickness is None else self.values("thickness")
        if self.thickness is None:
            ratios = self.values("poisson_ratio")[:, None, None]
            unit = np.diag([1, 1, 0.5]) + ratios * np.array([[0, 1, 0], [1, 0, 0], [0, 0, -0.5]])
            self.bending = self.stiffness[:, None, None] * unit
        else:
            self.laminates = [Laminate(each) for each in self.materials]
            self.bending = self._of_laminates("bending") / self.reference

        given = [getattr(each, name) for each in self.materials for name in ("curvature", "strain")]
        self._degree = 2 * any(map(callable, [plate.temperature, *given]))
        self._given = {name: self._ramped(name, loading) for name in ("curvature", "strain")}
        self.causes = self._causes(plate, loading)
        self.prefers = {name for name, each in self._given.items() if each or self.causes}
        if not material.extensible:
            self.prefers -= {"strain"}
        self._check_strain(loading)

    def values(self, name: str) -> Array:
        """Return a numeric attribute of each cell's material."""
        return np.array([getattr(each, name) for each in self.materials], dtype=float)[self.labels]

    def _of_laminates(self, name: str) -> Array:
        return np.array([getattr(each, name) for each in self.laminates])[self.labels]

    @property
    def mass(self) -> Array:
        """The mass per area, or NaN where it is not known."""
        return self.values("mass")

    @cached_property
    def membrane(self) -> Array:
        """The membrane stiffness A − BD⁻¹B, which holds when the sheet is free to curl."""
        return self._of_laminates("membrane") / self.reference

    @cached_property
    def coupling(self) -> Array | None:
        """The matrices D⁻¹B from a strain to the curvature it causes, or None if all are zero."""
        coupled = any(each.coupling.any() for each in self.laminates)
        return self._of_laminates("coupling") if coupled else None

    @cached_property
    def moduli(self) -> Array:
        """The mean membrane stiffness over the bending stiffness: 12/thickness² for one layer."""
        return mean_stiffness(self.membrane) / self.stiffness

    @cached_property
    def compliances(self) -> tuple[Array, Array]:
        """The inverses of `bending` and `membrane`."""
        matrices = np.array([[each.bending, each.membrane] for each in self.laminates])
        inverses = self.reference * np.linalg.inv(matrices)
        return inverses[self.labels, 0], inverses[self.labels, 1]

    def moments(self, curvatures: Array) -> Array:
        """Return an isometry's moments over `reference`, for curvatures (cells, points, 2, 2)."""
        return symmetric(components(curvatures) * SHEAR_TWICE @ self.bending)

    def preferred(self, name: str, parameters: Parameters, points: Array | None = None) -> Array:
        """Return the stress-free "curvature" or "strain", at points or else at its own nodes."""
        return self._combined(name, lambda ramped: ramped(parameters), lambda same: same, points)

    def largest_preferred(self, name: str, until: float = 1.0) -> Array:
        """Return a bound on the stress-free "curvature" or "strain" per cell, up to t = `until`."""
        sizes = self._combined(
            name, lambda ramped: ramped.sizes(until), np.abs, lagrange.BARYCENTRE
        )
        return sizes.max(axis=(1, 2, 3), initial=0)

    def _combined(
        self,
        name: str,
        value: Callable[[Ramped], Array],
        measure: Callable[[Array], Array],
        points: Array | None,
    ) -> Array:
        nodal = np.zeros((self.cells.count, len(lagrange.nodes(self._degree)), 2, 2))
        if given := self._given[name]:
            nodal += value(given)
        if self.causes:
            nodal += symmetric(value(self.causes) @ measure(self._of_laminates(name)))
        return nodal if points is None else lagrange.evaluate(nodal, points)

    def locked_energy(self, parameters: Parameters) -> float:
        """Return the energy over D of the residual stress between layers. Collective."""
        if not self.causes:
            return 0.0
        points, weights = lagrange.quadrature(2, 2 * self._degree + 4 * self.cells.curved)
        causes = lagrange.evaluate(self.causes(parameters), points)
        densities = (causes @ self._of_laminates("locked") * causes).sum(axis=2)
        sizes = self.cells.sizes(self.cells.owned, np.eye(3), points)
        return total(self.cells.comm, sizes * densities @ weights) / (2 * self.reference)

    def stresses(
        self, resultants: Array, parameters: Parameters, points: Array, owners: Array | slice
    ) -> Array:
        """Return the stress on each layer's faces, in its axes, (cells, points, layers, 2, 3).

        Args:
            resultants: The moment and then the force, over the reference, at those points.
        """
        count = max(each.to_stresses.shape[1] for each in self.laminates)
        maps = np.zeros((len(self.laminates), 8, count, 2, 3))
        for own, each in zip(maps, self.laminates, strict=True):
            own[:, : each.to_stresses.shape[1]] = each.to_stresses
        maps = maps.reshape(len(maps), 8, -1)[self.labels[owners] if len(maps) > 1 else 0]
        found = resultants @ (self.reference * maps[..., :6, :])
        if self.causes:
            found += lagrange.evaluate(self.causes(parameters)[owners], points) @ maps[..., 6:, :]
        return found.reshape(*resultants.shape[:2], count, 2, 3)

    def _sampled(self, name: str, value: Field, shape: tuple[int, ...]) -> Array:
        return Datum(self.cells, name, value, shape).interpolant(self._degree, inside=True)

    def _ramped(self, name: str, loading: Loading) -> Ramped | None:
        parts = []
        for index, material in enumerate(self.materials):
            if present(value := getattr(material, name)):
                values = self._sampled(name, value, (2, 2))
                values[self.labels != index] = 0
                parts.append((material.ramp, (values + values.swapaxes(2, 3)) / 2))
        if not parts and loading.had(name):
            parts = [(None, self._sampled(name, np.zeros((2, 2)), (2, 2)))]
        return loading.field(name, parts) if parts else None

    def _causes(self, plate: Plate, loading: Loading) -> Ramped | None:
        parts, ones = [], self._sampled("layers", 1.0, ())[..., None]
        for index, material in enumerate(self.materials):
            if any(present(layer.strain) for layer in material.layers or ()):
                parts.append((material.ramp, ones * (self.labels == index)[:, None, None] * [1, 0]))
        if present(plate.temperature) or (plate.material.extensible and loading.had("causes")):
            rises = self._sampled("temperature", plate.temperature, ())
            parts.append((plate.ramp, rises[..., None] * [0, 1]))
            self._check_expansion(rises)
        return loading.field("causes", parts) if parts else None

    def _check_expansion(self, rises: Array) -> None:
        most = [
            max(np.abs(expansion_tensor(layer.expansion)).max() for layer in each.stack)
            for each in self.materials
        ]
        strains = np.abs(rises) * np.array(most)[self.labels, None]
        if (strain := largest(self.cells.comm, strains)) >= ABSURD_EXPANSION:
            raise InputError(
                f"expansion times temperature is a strain of {strain:.3g}. Give expansion as the "
                "strain for each degree, such as 23e-6 for aluminium"
            )

    def _check_strain(self, loading: Loading) -> None:
        """Refuse a preferred strain whose metric, I + 2 strain, is not positive definite."""
        for t in loading.times * ("strain" in self.prefers):
            strains = self.preferred("strain", Parameters(t), lagrange.BARYCENTRE)
            if (least := -largest(self.cells.comm, -np.linalg.eigvalsh(strains))) <= -0.5:
                raise InputError(f"strain must be above -0.5, where no length is left: {least:.3g}")
