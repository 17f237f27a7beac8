"""The material of each cell, and its elastic law."""

from functools import cached_property

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.data import Datum, present
from dolfinx_isometry.fem.vectors import X, components, determinants, symmetric
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.layers import expansion_tensor, mean_stiffness
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.plate.values import Field, direction, varies
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.material.growth import (
    LATTICE,
    StressFree,
    check_metric,
    sampled_tensor,
    stretches,
    with_layers,
)
from dolfinx_isometry.terms.material.laminate import SHEAR_TWICE, Laminate
from dolfinx_isometry.terms.material.thickness import log_ratios, material_labels, nominal_materials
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
        has_thickness: Whether the `thickness` is known. Only then are there `laminates`.
        causes: The factor of the layers' own strains and the temperature, as in `Laminate`. It is
            None if there is neither.
        prefers: Which of "curvature" and "strain" may be other than zero.
        materials: The plate's materials, at their nominal thickness where that varies.
        taper: The nodal logarithm of the thickness over that at the cell's barycentre, to which
            the other attributes belong. It is None unless a thickness varies.
        rigid: The cells of rigid parts, which prefer nothing.
        free: The stress-free state at the parameters that were last set.
    """

    def __init__(self, cells: Cells, plate: Plate, loading: Loading, rigid: Array) -> None:
        self.cells, self.materials, self.rigid = cells, nominal_materials(plate), rigid
        self.labels, material = material_labels(cells, plate), self.materials[0]
        self.reference = float(material.bending_stiffness)
        self.axis = X if material.axis is None else direction("axis", material.axis)
        # Data follow the order, so that the comparison of two orders sees their error too.
        self.taper = log_ratios(
            cells, plate, self.materials, self.labels, (cells.degree - 1) * material.extensible
        )
        self._ratios = np.ones(cells.count)
        if self.taper is not None:
            centres = lagrange.evaluate(self.taper, lagrange.BARYCENTRE)
            self._ratios, self.taper = np.exp(centres[:, 0]), self.taper - centres
        self.stiffness = self.values("bending_stiffness") * self._ratios**3 / self.reference
        # An isometric sheet need not know its thickness, which is then NaN.
        self.thickness = self.values("thickness") * self._ratios
        self.has_thickness = material.thickness is not None
        if self.has_thickness:
            self.laminates = [Laminate(each) for each in self.materials]
            self.bending = self._of_laminates("bending", 3) / self.reference
        else:
            ratios = self.values("poisson_ratio")[:, None, None]
            unit = np.diag([1, 1, 0.5]) + ratios * np.array([[0, 1, 0], [1, 0, 0], [0, 0, -0.5]])
            self.bending = self.stiffness[:, None, None] * unit

        given = [getattr(each, name) for each in self.materials for name in ("curvature", "strain")]
        self._degree = max(2, cells.degree - 1) * any(map(varies, [plate.temperature, *given]))
        if not material.extensible and any(varies(each.strain) for each in self.materials):
            self._degree = 3  # It has the barycentre as a node, and gives the Gauss curvature.
        self._given = {name: self._ramped(name, loading) for name in ("curvature", "strain")}
        self.causes = self._causes(plate, loading)
        self.prefers = {name for name, each in self._given.items() if each or self.causes}
        for t in loading.times * ("strain" in self.prefers):
            self._stress_free(Parameters(t))
        self.free, self._set_at = self._stress_free(Parameters()), (0.0, 1.0)

    def set_parameters(self, parameters: Parameters) -> None:
        """Update `free`. It stays the same object while the loads do."""
        if self.prefers and self._set_at != (parameters.t, parameters.blend):
            self.free = self._stress_free(parameters)
            self._set_at = parameters.t, parameters.blend

    def _stress_free(self, parameters: Parameters) -> StressFree:
        cells = self.cells
        zero = np.zeros((cells.count, len(lagrange.nodes(self._degree)), 2, 2))
        own = {
            name: zero + each(parameters) if each else zero for name, each in self._given.items()
        }
        free = StressFree(own["strain"], own["curvature"])
        if self._given["strain"]:
            check_metric(cells, lagrange.evaluate(free.strain, LATTICE), LATTICE, cells.owned)
        if self.causes:
            free = with_layers(cells, free, self.causes(parameters), self.laminates, self.labels)
            check_metric(cells, lagrange.evaluate(free.strain, LATTICE), LATTICE, cells.owned)
        return free

    @property
    def grows(self) -> bool:
        """Whether the target metric may differ from the mesh's."""
        return "strain" in self.prefers

    def stretches(self, points: Array, owners: Array | slice = slice(None)) -> Array:
        """Return the maps from the material's axes at rest to the grown ones, at some points."""
        return stretches(lagrange.evaluate(self.free.strain[owners], points))

    def tapering(self, points: Array, owners: Array | slice = slice(None)) -> Array:
        """Return the thickness at some points over that at the barycentre, (cells, points, 1)."""
        if self.taper is None:
            return np.ones((1, 1, 1))
        return np.exp(lagrange.evaluate(self.taper[owners], points))[..., None]

    def values(self, name: str) -> Array:
        """Return a numeric attribute of each cell's material."""
        return np.array([getattr(each, name) for each in self.materials], dtype=float)[self.labels]

    def _of_laminates(self, name: str, power: int = 0) -> Array:
        """Return each cell's matrix from its laminate, which goes as a power of the thickness."""
        matrices = np.array([getattr(each, name) for each in self.laminates])[self.labels]
        return matrices * self._ratios[:, None, None] ** power

    @property
    def mass(self) -> Array:
        """The mass per area, or NaN where it is not known."""
        return self.values("mass") * self._ratios

    def mass_moments(self, degree: int) -> Array:
        """Return the integrals of the mass against each cell's basis of a degree."""
        cells = self.cells
        exact = cells.curved or self.taper is not None
        points, weights = lagrange.quadrature(2, degree + 2 * cells.degree * exact)
        sizes = (
            weights * cells.sizes(cells.owned, np.eye(3), points) * self.tapering(points)[..., 0]
        )
        return np.nan_to_num(self.mass)[:, None] * sizes @ lagrange.basis(degree, points)

    @cached_property
    def membrane(self) -> Array:
        """The membrane stiffness A − BD⁻¹B, which holds when the sheet is free to curl."""
        return self._of_laminates("membrane", 1) / self.reference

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
        ratios = self._ratios[:, None, None]
        return inverses[self.labels, 0] / ratios**3, inverses[self.labels, 1] / ratios

    def moments(self, curvatures: Array) -> Array:
        """Return an isometry's moments over `reference`, for curvatures (cells, points, 2, 2)."""
        return symmetric(components(curvatures) * SHEAR_TWICE @ self.bending)

    def preferred(self, name: str, parameters: Parameters, points: Array) -> Array:
        """Return the stress-free "curvature" or "strain" at barycentric points."""
        same = self._set_at == (parameters.t, parameters.blend)
        free = self.free if same else self._stress_free(parameters)
        return lagrange.evaluate(getattr(free, name), points)

    def largest_preferred(self, name: str, until: float = 1.0) -> Array:
        """Return a bound on the stress-free "curvature" or "strain" per cell, up to t = `until`."""
        nodal = np.zeros_like(self.free.strain)
        if given := self._given[name]:
            nodal += given.sizes(until)
        if self.causes:
            units = np.array([each.misfits @ getattr(each, name) for each in self.laminates])
            nodal += symmetric(self.causes.sizes(until) @ np.abs(units[self.labels]))
        return lagrange.evaluate(nodal, lagrange.BARYCENTRE).max(axis=(1, 2, 3), initial=0)

    def locked_energies(self) -> Array:
        """Return each cell's energy over D of the residual stress between layers."""
        energies = np.zeros(self.cells.count)
        if not self.causes:
            return energies
        points, weights = lagrange.quadrature(2, 2 * self._degree + 4 * self.cells.curved)
        sizes = self.cells.sizes(self.cells.owned, np.eye(3), points)
        sizes = sizes * weights * determinants(self.stretches(points))
        for index, nodal in enumerate(self.free.misfits):
            misfits = lagrange.evaluate(nodal, points)
            densities = (misfits @ self.laminates[index].locked * misfits).sum(axis=2)
            energies[self.labels == index] = (sizes[self.labels == index] * densities).sum(axis=1)
        return energies / (2 * self.reference)

    def stresses(self, resultants: Array, points: Array, owners: Array | slice) -> Array:
        """Return the stress on each layer's faces, in its axes, (cells, points, layers, 2, 3).

        Args:
            resultants: The moment and then the force, over the reference, at those points.
        """
        count = max(each.to_stresses.shape[1] for each in self.laminates)
        maps = np.zeros((len(self.laminates), 6, 6 * count))
        residual = np.zeros((*self.free.strain.shape[:2], 6 * count)) if self.causes else None
        for index, each in enumerate(self.laminates):
            own = each.to_stresses.reshape(len(each.to_stresses), -1)
            maps[index, :, : own.shape[1]] = self.reference * own[:6]
            if residual is not None:
                residual[self.labels == index, :, : own.shape[1]] = (
                    self.free.misfits[index] @ own[6:]
                )
        if self.taper is not None:
            ratios = self._ratios[owners, None, None] * self.tapering(points, owners)
            resultants = resultants / ratios ** np.repeat([2, 1], 3)
        found = resultants @ maps[self.labels[owners] if len(maps) > 1 else 0]
        if residual is not None:
            found += lagrange.evaluate(residual[owners], points)
        return found.reshape(*resultants.shape[:2], count, 2, 3)

    def _sampled(self, name: str, value: Field, shape: tuple[int, ...]) -> Array:
        return Datum(self.cells, name, value, shape).interpolant(self._degree, inside=True)

    def _ramped(self, name: str, loading: Loading) -> Ramped | None:
        cells, parts = self.cells, []
        for index, material in enumerate(self.materials):
            if present(value := getattr(material, name)):
                datum, owners = (
                    Datum(cells, name, value, (2, 2)),
                    cells.owned[(self.labels == index) & ~self.rigid],
                )
                nodal = sampled_tensor(datum, self._degree, owners, is_strain=name == "strain")
                parts.append((material.ramp, nodal))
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
        parts = [(ramp, values * ~self.rigid[:, None, None]) for ramp, values in parts]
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
