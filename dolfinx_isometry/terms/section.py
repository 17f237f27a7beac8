"""The material of each cell, and its elastic law."""

from functools import cached_property

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.data import Datum, present
from dolfinx_isometry.fem.vectors import components, symmetric
from dolfinx_isometry.parallel import Array, largest
from dolfinx_isometry.plate.model import Plate
from dolfinx_isometry.sheet import select_cells

SHEAR_TWICE = np.array([1.0, 1.0, 2.0])
"""Takes a strain's xx, yy and xy to Voigt's vector."""


class Section:
    """Material data, with a row for each owned cell.

    Attributes:
        reference: The plate's own D, which every energy is divided by.
        labels: Each cell's place in `materials`.
        stiffness: D over the reference.
        bending: That times C(X) = (1 − ν)X + ν tr(X) I, as Voigt's 3×3 matrix.
        thickness: None unless it is known everywhere.
    """

    def __init__(self, cells: Cells, plate: Plate) -> None:
        self.cells = cells
        self.materials = [plate.material, *(r.applied_to(plate.material) for r in plate.regions)]
        self.labels = np.zeros(cells.count, dtype=int)
        for index, region in enumerate(plate.regions, start=1):
            self.labels[select_cells(cells.sheet, region.on, what="a region")] = index
        self.reference = float(plate.material.bending_stiffness)
        self.stiffness = self.values("bending_stiffness") / self.reference
        self.thickness = None if plate.material.thickness is None else self.values("thickness")
        ratios = self.values("poisson_ratio")[:, None, None]
        unit = np.diag([1, 1, 0.5]) + ratios * np.array([[0, 1, 0], [1, 0, 0], [0, 0, -0.5]])
        self.bending = self.stiffness[:, None, None] * unit

    def values(self, name: str) -> Array:
        """One of the materials' numbers."""
        return np.array([getattr(each, name) for each in self.materials], dtype=float)[self.labels]

    @property
    def mass(self) -> Array:
        """The mass per area, or NaN where it is not known."""
        return self.values("density") * self.values("thickness")

    def moments(self, curvatures: Array) -> Array:
        """The bending moments over the reference, from curvatures (cells, points, 2, 2)."""
        return symmetric(components(curvatures) * SHEAR_TWICE @ self.bending)

    @cached_property
    def curvature(self) -> Array | None:
        """The preferred curvature at the nodes of degree 0 or 2, unless it is zero everywhere."""
        return self._preferred("curvature")

    @cached_property
    def strain(self) -> Array | None:
        """The preferred strain, likewise."""
        strain = self._preferred("strain")
        if strain is not None:
            # The preferred metric is I + 2 strain.
            values = np.linalg.eigvalsh(lagrange.evaluate(strain, lagrange.BARYCENTRE))
            if (least := -largest(self.cells.comm, -values)) <= -0.5:
                raise InputError(f"strain must be above -0.5, where no length is left: {least:.3g}")
        return strain

    def _preferred(self, name: str) -> Array | None:
        values = [getattr(material, name) for material in self.materials]
        if not any(map(present, values)):
            return None
        parts = [
            Datum(self.cells, name, value if present(value) else np.zeros((2, 2)), (2, 2))
            for value in values
        ]
        degree = 2 * any(part.uniform is None for part in parts)
        result = np.zeros((self.cells.count, len(lagrange.nodes(degree)), 2, 2))
        for index, part in enumerate(parts):
            here = self.labels == index
            result[here] = part.interpolant(degree, inside=True)[here]
        return (result + result.swapaxes(2, 3)) / 2
