"""The elastic energy ½ sᵀK s of each cell, with its derivatives."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from dolfinx_isometry.fem.forms import Data, Form
from dolfinx_isometry.fem.vectors import components, symmetric
from dolfinx_isometry.models.koiter import forms
from dolfinx_isometry.models.koiter.geometry import Geometry
from dolfinx_isometry.models.koiter.jets import Jets
from dolfinx_isometry.models.koiter.matrices import Layout
from dolfinx_isometry.parallel import Array, largest, total
from dolfinx_isometry.solver.system import Parameters
from dolfinx_isometry.terms.body import Body
from dolfinx_isometry.terms.crease import Fold

# The diagonal is raised by this share, so that rounding cannot make a definite matrix fail
# Cholesky.
DIAGONAL_BOOST = 1e-14


def matvec(matrices: Array, vectors: Array) -> Array:
    """Return each cell's matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


class Elasticity:
    """The generalised strains s of each cell, its stiffness K, and B = ds/d(unknowns).

    s lists the curvature and then the membrane strain, each integrated against the stress basis,
    less their stress-free values. In a laminate or a curved sheet, the curvature that the strain
    causes is subtracted too, so that K is block diagonal.

    Methods that need a state use the one in the forms' data, which at first is the rest state.

    Attributes:
        bending, membrane: The two blocks of K, the second at the real thickness.
        moduli: Each cell's membrane stiffness over its bending stiffness.
        preferred: The stress-free s, at the parameters that were last set.
        parts: The slices of cells that are worked on at once, to stay in cache.
        locked: The energy of the residual stress between layers, which remains at that s.
    """

    def __init__(self, body: Body, geometry: Geometry, data: Data, folds: Sequence[Fold]) -> None:
        self.geometry, self.cells, element = geometry, body.cells, geometry.element
        cells, section, self.size = body.cells, body.section, element.size
        self.section, self.moduli, self._folds = section, section.moduli, folds
        self._coupling: Array | None = None
        self._stress = cells.function(np.zeros(0), element.stress)
        self._weights = cells.function(geometry.side_measures()[1], element.at_sides())
        data = {**data, "stress": self._stress, "kink_weight": self._weights}
        self.data = data
        self._strains = Form(cells, (forms.strains,), data)
        self._jets = Jets(cells, element, data)
        self.parts = self._jets.parts
        if section.grows:  # The kinks at rest are weighed anew as the metric changes.
            at_rest = {name: data[name].copy() for name in ("state", "director", "branch")}
            self._rest_strains = Form(cells, (forms.strains,), data | at_rest)
        else:
            self._rest_strains = self._strains
        self._free = {"Z": cells.function(section.free.curvature)}
        self._free |= {"e0": cells.function(section.free.strain)} if section.grows else {}
        if section.prefers:
            self._preferred = Form(cells, (forms.preferred_strains,), data | self._free)
        matrices = {"flexibility": section.compliances[0], "A": section.membrane}
        matrices["coupling"] = np.zeros((3, 3)) if section.coupling is None else section.coupling
        self._law = data | {name: cells.cellwise(each, (3, 3)) for name, each in matrices.items()}
        self._law |= {"e0": self._free["e0"]} if section.grows else {}
        self._law |= {} if section.taper is None else {"taper": cells.function(section.taper)}
        self._set_at, self._strain = (np.nan, np.nan), section.free.strain
        self._build()

    def _build(self) -> None:
        """Make K and the strains at rest, in the section's present target metric."""
        cells, element, n = self.cells, self.geometry.element, self.size
        lengths, weights = self.geometry.side_measures()
        cells.assign(self._weights, weights)
        self._at_rest = self._rest_strains.cellwise(2 * n)
        law = Form(cells, (forms.law,), self._law).at_points()

        def block(index: int) -> Array:
            found = np.empty((cells.count, n, n))
            for part in self.parts:
                found[part] = self._jets.tables.law(law[part, :, index])
            return found

        # As a product with its own transpose, which stays definite in very thin cells.
        flexibility = block(0) * (1 + DIAGONAL_BOOST * np.eye(n))
        root = np.linalg.inv(np.linalg.cholesky(flexibility))
        self.bending, self.membrane = (
            root.swapaxes(1, 2) @ root,
            element.from_regge.T @ block(1) @ element.from_regge,
        )
        if self._folds:
            self._condense(root, lengths)
        if self.section.coupling is not None or (cells.curved and cells.plane is None):
            self._coupling = block(2) @ element.from_regge

    def set_parameters(self, parameters: Parameters) -> bool:
        """Update the stress-free strains and the rest angles. Return whether K has changed."""
        if self._set_at == (parameters.t, parameters.blend):
            return False
        self._set_at, found = (parameters.t, parameters.blend), np.zeros_like(self._at_rest)
        section, grown = self.section, False
        if section.prefers:
            self.cells.assign(self._free["Z"], section.free.curvature)
            if section.grows:
                grown = largest(self.cells.comm, section.free.strain != self._strain) > 0
            if grown:
                self.cells.assign(self._free["e0"], strain := section.free.strain)
                self._strain = strain
                self._build()
            found = self._preferred.cellwise(2 * self.size)
        if self._folds:
            angles = np.array([0.0, *(fold.angle(parameters) for fold in self._folds)])
            owners, folding, labels = self._folding
            found[owners, : self.size] += matvec(folding, angles[labels])
        self.preferred, self.locked = found, total(self.cells.comm, section.locked_energies())
        return grown

    def _condense(self, root: Array, lengths: Array) -> None:
        """Put each crease's spring in series with the cell that bears it, whose K is rootᵀroot."""
        geometry, folds, n = self.geometry, self._folds, self.size
        labels = np.zeros(geometry.hinges.shape, dtype=int)
        for index, fold in enumerate(folds, start=1):
            labels[geometry.at_points(fold.edges.marked)] = index
        springs = np.array([0.0, *(fold.spring for fold in folds)])[labels]
        owners = np.flatnonzero(geometry.hinges.any(axis=1))
        hinges = geometry.hinges[owners]
        folding = self._jets.rates()[owners, :n, -hinges.shape[1] :]
        folding *= (geometry.sense[owners] * hinges)[:, None]
        springs = springs * lengths * geometry.element.weights
        springs = np.where(hinges, springs[owners], 1.0)[:, None] * np.eye(hinges.shape[1])
        root = root[owners]
        basis = np.linalg.qr(np.hstack([root @ folding, np.sqrt(springs)]), mode="complete")[0]
        root = root.swapaxes(1, 2) @ basis[:, :n, hinges.shape[1] :]
        self.bending[owners] = root @ root.swapaxes(1, 2)
        self._folding = owners, folding, labels[owners]

    def strains(self) -> Array:
        """Return the generalised strains s, (cells, 2·size)."""
        found = self._strains.cellwise(2 * self.size) - self._at_rest - self.preferred
        found[self.section.rigid] = 0
        return self._uncoupled(found[..., None])[..., 0]

    def _uncoupled(self, strains: Array) -> Array:
        """Subtract the curvature that the membrane strain causes from each column, in place."""
        if self._coupling is not None:
            strains[:, : self.size] -= self._coupling @ strains[:, self.size :]
        return strains

    def _resultants(self, stresses: Array, sign: float = 1.0) -> Array:
        """Convert K s to the true moment and membrane force, or back if the sign is −1."""
        if self._coupling is None:
            return stresses
        moments, forces = np.hsplit(stresses, 2)
        return np.hstack([moments, forces - sign * matvec(self._coupling.swapaxes(1, 2), moments)])

    def stresses(self, strains: Array, thickening: float) -> Array:
        """Return the generalised stresses K s, with the membrane stiffness over thickening²."""
        bending, membrane = strains[:, : self.size], strains[:, self.size :] / thickening**2
        return np.hstack([matvec(self.bending, bending), matvec(self.membrane, membrane)])

    def forces(self, stresses: Array) -> Array:
        """Return the internal forces Bᵀ·stresses at the owned unknowns, without making B."""
        self.cells.assign(self._stress, self._resultants(stresses))
        return self._forces.vector()

    @cached_property
    def _forces(self) -> Form:
        return Form(self.cells, (forms.internal_forces,), self.data)

    def rates(self, layout: Layout) -> Array:
        """Return B for each cell, with its columns in the layout's order."""
        rates, order = self._jets.rates(), self.geometry.element.order
        for side, owners in enumerate(layout.reversed_sides):
            turns = rates[:, : self.size, (side - 3) * order :][..., :order]
            turns[owners] = turns[owners, :, ::-1]
        return self._uncoupled(rates)

    def stiffnesses(
        self, rates: Array | None, stresses: Array, thickening: float = 1.0
    ) -> Iterator[tuple[slice, Array]]:
        """Yield each slice of cells, with its cells' tangent stiffness matrices.

        Each is the geometric stiffness of `stresses`, plus BᵀK B if `rates` gives B.
        """
        self.cells.assign(self._stress, self._resultants(stresses))
        n, width = self.size, self.geometry.element.state.dim
        for part, geometric in zip(self.parts, self._jets.geometric_stiffness(), strict=True):
            count, blocks = geometric.shape[1], np.zeros((len(geometric), width, width))
            if rates is not None:
                pulls = np.empty_like(b := rates[part])
                np.matmul(self.bending[part], b[:, :n], out=pulls[:, :n])
                np.matmul(self.membrane[part] / thickening**2, b[:, n:], out=pulls[:, n:])
                np.matmul(b.swapaxes(1, 2), pulls, out=blocks)
            blocks[:, :count, :count] += geometric
            yield part, blocks

    def eased(self, stresses: Array, kept: float) -> Array:
        """Return stresses whose moments and compressions are scaled by `kept`, from 0 to 1.

        Those are the parts that can make the geometric stiffness indefinite. Tension is kept whole.
        """
        if kept == 1:
            return stresses
        n, m = self.size, self.size + len(self.geometry.element.points)
        stresses = self._resultants(stresses)
        moments, tensions, inside = stresses[:, :n], stresses[:, n:m], stresses[:, m:]
        to_weights = self.geometry.element.to_bernstein
        weights = to_weights @ inside.reshape(len(inside), len(to_weights), 3)
        values, axes = np.linalg.eigh(symmetric(weights))
        taut = (axes * np.maximum(values, kept * values)[..., None, :]) @ axes.swapaxes(2, 3)
        taut = np.linalg.inv(to_weights) @ components(taut)
        parts = kept * moments, np.maximum(tensions, kept * tensions), taut.reshape(inside.shape)
        return self._resultants(np.hstack(parts), -1.0)
